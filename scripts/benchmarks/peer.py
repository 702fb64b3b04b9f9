"""Time resonator against quantumgrid (finite elements, dense) on both resonances of Bain's 7.5 r² exp(−r).

    .venv/bin/python scripts/benchmarks/peer.py

Each side's settings are searched for the fastest that has both energies within 1e-8, on one thread.
resonator chooses its own basis, so only its engine and its angle are searched (None: its own choice), with
and without a tolerance. As in a fit, each timed call follows one whose potential is 1% stronger.
quantumgrid is installed on first use, in an environment of its own, since it needs NumPy below 1.24.

quantumgrid is given its best case. Its own Hamiltonian() takes V at real points only, so the complex
values are added to its kinetic matrix here, which allows a small box and a rotation from the
origin (r0 = 0) or from the end of the first element (r0 = 0.1).
Its quadrature nodes are kept between repeated calls. It only lists eigenvalues, and the right two are
picked with the known answer; resonator finds them in a window and estimates their errors.
"""

import argparse
import contextlib
import functools
import io
import itertools
import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

EXACT = (3.4263903101482 - 0.0127744805929j, 4.8348068410965 - 1.1178766688679j)
STRENGTH = 7.5
TOLERANCE = 1e-8
PEER = "quantumgrid==2.0.30"
PEER_NEEDS = ("numpy==1.23.5", "matplotlib<3.9", "sympy")

Settings = dict[str, Any]
Solve = Callable[..., list[complex]]


def with_resonator() -> Solve:
    import resonator

    open_solver = functools.cache(lambda engine: resonator.Solver(engine=engine))

    def solve(strength: float, engine: str, tolerance: float | None, theta: float | None) -> list[complex]:
        job = {
            "potential": {"formula": "a * r**2 * exp(-r)", "parameters": {"a": strength}, "threshold": 0.0},
            "numerics": {"tolerance": tolerance} if tolerance else {},
            "particle": {"angular_momentum": 0},
            "scaling": {"thetas": [theta], "method": "analytic"} if theta else {},
            "window": [{"real": [3.0, 5.5], "imag": [-1.5, 0.01]}],
        }
        return [state.energy for state in open_solver(engine).solve(job, arrays=False).states]

    return solve


def with_quantumgrid() -> Solve:
    import numpy as np
    from quantumgrid import femdvr

    femdvr.gauss_lobatto = functools.cache(femdvr.gauss_lobatto)

    def solve(
        strength: float, order: int, r0: float, theta: float, length: float, grading: float, elements: int
    ) -> list[complex]:
        edges = list(length * np.linspace(0, 1, elements + 1) ** grading)
        with contextlib.redirect_stdout(io.StringIO()):
            grid = femdvr.FEM_DVR(order, edges, Complex_scale=np.exp(1j * theta), R0_scale=r0)
        r = grid.x_pts[1:-1]
        return list(np.linalg.eigvals(grid.KE_mat + np.diag(strength * r**2 * np.exp(-r))))

    return solve


SIDES = {"resonator": with_resonator, "quantumgrid": with_quantumgrid}


def combinations(**choices: tuple[Any, ...]) -> list[Settings]:
    return [dict(zip(choices, values, strict=True)) for values in itertools.product(*choices.values())]


def families(side: str) -> Iterator[tuple[list[Settings], list[Settings]]]:
    """Shapes, and sizes from small to large. A family's members share a start-up cost."""
    if side == "quantumgrid":
        for order in (10, 13, 16):
            shapes = combinations(
                order=(order,),
                r0=(0.0, 0.1),
                theta=(0.6, 0.8, 1.0),
                length=(8, 10, 12, 15),
                grading=(1, 1.4, 1.8),
            )
            yield shapes, combinations(elements=tuple(range(2, 110 // order + 1)))
    else:
        from resonator.eigen.engines import communicator_for

        angles = (0.4, 0.6, 0.8)
        for engine in sorted({"scipy", communicator_for("auto", None)[0]}):
            yield combinations(engine=(engine,), tolerance=(None,), theta=angles), [{}]
            yield combinations(engine=(engine,), tolerance=(TOLERANCE,), theta=angles), [{}]
            yield combinations(engine=(engine,), tolerance=(TOLERANCE,), theta=(None,)), [{}]


def attempt(solve: Solve, settings: Settings) -> tuple[float, float]:
    """Seconds, and the larger error of the two energies."""
    start = time.perf_counter()
    found = solve(STRENGTH, **settings)
    seconds = time.perf_counter() - start
    return seconds, max(min((abs(value - exact) for value in found), default=1.0) for exact in EXACT)


def repeated(solve: Solve, settings: Settings, repeats: int) -> float:
    """The median time of a call in a fit. Its answer is checked too."""
    seconds = []
    for _ in range(repeats):
        solve(1.01 * STRENGTH, **settings)
        own, error = attempt(solve, settings)
        seconds.append(own if error < TOLERANCE else float("inf"))
    return statistics.median(seconds)


def search(side: str, repeats: int) -> list[Settings]:
    """Of each family, the fastest among the smallest sizes that are accurate, with its time when repeated."""
    solve, winners = SIDES[side](), []
    for shapes, sizes in families(side):
        for size in sizes:
            tried = [(*attempt(solve, shape | size), shape | size) for shape in shapes]
            passed = sorted((entry for entry in tried if entry[1] < TOLERANCE), key=lambda entry: entry[0])
            if passed:
                timed: list[Settings] = [
                    {"repeated": repeated(solve, s, 10 * repeats), "error": error, "settings": s}
                    for _, error, s in passed[:3]
                ]
                winners.append(min(timed, key=lambda entry: entry["repeated"]))
                break
    return winners


def peer_python(folder: Path) -> Path:
    python, ready = folder / "bin" / "python", folder / "ready"
    if not ready.exists():
        if sys.version_info >= (3, 12):
            sys.exit("quantumgrid needs NumPy 1.23, which has no wheel for this Python; run this under 3.11")
        print(f"installing {PEER} into {folder}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        for packages in (PEER_NEEDS, ("--no-deps", PEER)):
            subprocess.run([python, "-m", "pip", "install", "--quiet", *packages], check=True)
        ready.touch()
    return python


def in_child(python: Path, *arguments: str) -> tuple[float, Any]:
    """The time of the whole process, and what it answered."""
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [str(python), "-W", "ignore", __file__, *arguments]
    start = time.perf_counter()
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True)
    return time.perf_counter() - start, json.loads(done.stdout)


def measure(side: str, python: Path, repeats: int) -> list[Settings]:
    _, winners = in_child(python, "--side", side, "--repeats", str(repeats))
    if not winners:
        sys.exit(f"no setting of {side} reached {TOLERANCE:g}")
    for winner in winners:
        once = ("--side", side, "--once", json.dumps(winner["settings"]))
        winner["process"] = min(in_child(python, *once)[0] for _ in range(repeats))
        settings = " ".join(f"{key}={value}" for key, value in winner["settings"].items())
        print(
            f"{side:<12} {1e3 * winner['repeated']:8.1f} ms {winner['process']:11.2f} s "
            f"{winner['error']:9.1e}   {settings}",
            flush=True,
        )
    return winners


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    default = Path(__file__).resolve().parents[2] / ".venv-quantumgrid"
    parser.add_argument("--venv", type=Path, default=default, help="quantumgrid's environment")
    parser.add_argument("--repeats", type=int, default=3, help="of a whole process; ten times as many calls")
    parser.add_argument("--side", choices=SIDES, help=argparse.SUPPRESS)
    parser.add_argument("--once", type=json.loads, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.repeats < 1:
        parser.error("--repeats must be at least 1")
    if args.side:
        answer = attempt(SIDES[args.side](), args.once) if args.once else search(args.side, args.repeats)
        print(json.dumps(answer))
        return

    peer = peer_python(args.venv.absolute())
    print(f"{'':<12} {'in process':>11} {'whole process':>13} {'error':>9}   settings")
    ours = measure("resonator", Path(sys.executable), args.repeats)
    theirs = measure("quantumgrid", peer, args.repeats)
    for key, name in (("repeated", "in process"), ("process", "whole process")):
        ratio = min(row[key] for row in theirs) / min(row[key] for row in ours)
        verdict = f"{ratio:.2f} times as fast" if ratio >= 1 else f"{1 / ratio:.2f} times as slow"
        print(f"{name}, each at its best: resonator is {verdict}")


if __name__ == "__main__":
    main()
