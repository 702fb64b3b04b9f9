#!/usr/bin/env python3
"""Fifty coupled channels on 2,000 points, then half the channels, then ten times the points.

Every channel is coupled to every other. Three are open, and the windows hold the lowest Feshbach
resonances. Each measurement is made in a fresh process, and the wavefunctions are returned. The couplings
are multiples of one Gaussian, but with `--source unlike` each is a formula with a width of its own.
"""

import argparse
import json
import sys
import time

import numpy as np
from processes import run, yardstick

LENGTH = 20.0


def job(channels: int, points: int, source: str) -> dict:
    rng = np.random.default_rng(0)
    strengths = rng.normal(0, 0.03, (channels, channels))
    strengths = strengths + strengths.T - np.diag(rng.uniform(2.5, 3.0, channels))
    levels = np.diag(np.append([0.0, 0.2, 0.4], 2.0 + 0.25 * np.arange(channels - 3)))

    def matrix(r: np.ndarray) -> np.ndarray:
        return np.exp(-(r[:, None, None] ** 2) / 4) * strengths + levels

    widths = rng.uniform(1.9, 2.1, strengths.shape) if source == "unlike" else np.full(strengths.shape, 2)
    formulas = [
        [f"{c!r} * exp(-r**2 / {width!r}) + {level!r}" for c, width, level in zip(*row, strict=True)]
        for row in zip(strengths.tolist(), (widths + widths.T).tolist(), levels.tolist(), strict=True)
    ]
    given = matrix(np.linspace(0, LENGTH, points)) if source == "array" else matrix
    return {
        "potential": {"matrix": given if source in ("callable", "array") else formulas},
        "particle": {"angular_momentum": 0},
        "grid": {"length": LENGTH, "spacing": LENGTH / (points - 1)},
        "window": [{"real": [0.6, 1.4], "imag": [-0.05, 0.01]}],
    }


def solve(channels: int, points: int, source: str, engine: str) -> dict:
    import resonator

    asked = job(channels, points, source)
    with resonator.Solver(engine=engine) as solver:
        start = time.perf_counter()
        result = solver.solve(asked, continuum=False)
        seconds = time.perf_counter() - start
        weights = [state.channel_weights for state in result.states]
        whole = time.perf_counter() - start
    error = max((state.error for state in result.states), default=0.0)
    return {
        "seconds": seconds,
        "whole": whole,
        "states": len(weights),
        "error": error,
        "complete": result.complete,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--engine", default="auto")
    parser.add_argument("--channels", type=int, default=50)
    parser.add_argument("--points", type=int, default=2000)
    parser.add_argument("--source", choices=["formulas", "unlike", "callable", "array"], default="formulas")
    parser.add_argument("--part", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.part:
        print(json.dumps(solve(args.channels, args.points, args.source, args.engine)))
        return
    unit = yardstick()
    print(f"a yardstick takes {unit:.2f} s")

    def measure(channels: int, points: int) -> float:
        options = ["--engine", args.engine, "--source", args.source, "--part"]
        done = run([sys.executable, __file__, *options, "--channels", str(channels), "--points", str(points)])
        found = json.loads(done.output)
        print(
            f"{channels} channels, {points:6,} points  {found['seconds']:5.1f} s  "
            f"{found['seconds'] / unit:4.1f} yardsticks ({found['whole'] / unit:.1f} with partial widths)  "
            f"{done.megabytes:5.0f} MB  {found['states']} states within {found['error']:.0e}"
            + ", incomplete"
            * (not found["complete"])
        )
        return found["seconds"]

    base = measure(args.channels, args.points)
    half = max(args.channels // 2, 4)
    ratio = base / measure(half, args.points)
    cube = (args.channels / half) ** 3
    print(f"  {args.channels} channels take {ratio:.1f} times as long as {half}; the cube is {cube:.1f}")
    ratio = measure(args.channels, 10 * args.points) / base
    print(f"  ten times the points take {ratio:.1f} times as long")


if __name__ == "__main__":
    main()
