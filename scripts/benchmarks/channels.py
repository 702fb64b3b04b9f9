#!/usr/bin/env python3
"""Fifty coupled channels on 2,000 points, and on ten times as many: the time and the peak memory.

Every channel is coupled to every other. Three are open, and the windows hold the lowest Feshbach
resonances. Each measurement is made in a fresh process, and the wavefunctions are returned.
"""

import argparse
import json
import sys
import time

import numpy as np
from processes import run

LENGTH = 20.0


def job(channels: int, points: int, source: str) -> dict:
    rng = np.random.default_rng(0)
    strengths = rng.normal(0, 0.03, (channels, channels))
    strengths = strengths + strengths.T - np.diag(rng.uniform(2.5, 3.0, channels))
    levels = np.diag(np.append([0.0, 0.2, 0.4], 2.0 + 0.25 * np.arange(channels - 3)))

    def matrix(r: np.ndarray) -> np.ndarray:
        return np.exp(-(r[:, None, None] ** 2) / 4) * strengths + levels

    formulas = [
        [f"{c!r} * exp(-r**2 / 4) + {level!r}" for c, level in zip(*row, strict=True)]
        for row in zip(strengths.tolist(), levels.tolist(), strict=True)
    ]
    given = matrix(np.linspace(0, LENGTH, points)) if source == "array" else matrix
    return {
        "potential": {"matrix": formulas if source == "formulas" else given},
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
    error = max((state.error for state in result.states), default=0.0)
    return {"seconds": seconds, "states": len(result.states), "error": error, "complete": result.complete}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--engine", default="auto")
    parser.add_argument("--channels", type=int, default=50)
    parser.add_argument("--points", type=int, default=2000)
    parser.add_argument("--source", choices=["formulas", "callable", "array"], default="formulas")
    parser.add_argument("--part", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.part:
        print(json.dumps(solve(args.channels, args.points, args.source, args.engine)))
        return
    options = ["--engine", args.engine, "--channels", str(args.channels), "--source", args.source, "--part"]
    base = None
    for points in args.points, 10 * args.points:
        done = run([sys.executable, __file__, *options, "--points", str(points)])
        found = json.loads(done.output)
        base = base or found["seconds"]
        print(
            f"{args.channels} channels, {points:6,} points  {found['seconds']:6.1f} s  "
            f"{found['seconds'] / base:4.1f} times as long  {done.megabytes:5.0f} MB  "
            f"{found['states']} states within {found['error']:.0e}" + ", incomplete" * (not found["complete"])
        )


if __name__ == "__main__":
    main()
