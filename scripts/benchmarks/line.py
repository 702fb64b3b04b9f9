#!/usr/bin/env python3
"""The 1D solver against dense diagonalisation, and against itself on ten times the points.

Each measurement is made in a fresh process, after its imports, so nothing is cached.
"""

import argparse
import json
import resource
import sys
import time

from processes import CONFIGS, run

JOB = CONFIGS / "predissociation.toml"


def sparse(refinement: int, engine: str) -> dict:
    import resonator

    job = resonator.as_job(JOB, {"grid.spacing": 0.075 / refinement})
    with resonator.Solver(engine=engine) as solver:
        start = time.perf_counter()
        result = solver.solve(job)
        seconds = time.perf_counter() - start
    return {"seconds": seconds, "states": len(result.states)}


def dense(vectors: bool) -> dict:
    """The same three pencils, reduced to ordinary matrices outside the timing."""
    import numpy as np
    from scipy.linalg import eig

    import resonator
    from resonator.hamiltonian.banded import BandedHamiltonian
    from resonator.parallel.team import Team
    from resonator.problem import pose
    from resonator.wavelets.operators import dense as full

    problem, seconds = pose(resonator.as_job(JOB), Team()), 0.0
    for theta in problem.thetas:
        a, b = BandedHamiltonian(problem.scheme.at(theta), problem.filters, 1.0).bands(slice(None))
        matrix = np.linalg.solve(full(b), full(a))
        start = time.perf_counter()
        eig(matrix, right=vectors, check_finite=False)
        seconds += time.perf_counter() - start
    return {"seconds": seconds}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--engine", default="auto")
    parser.add_argument("--repeats", type=int, default=3, help="the fastest counts")
    parser.add_argument("--part", help=argparse.SUPPRESS)
    args = parser.parse_args()
    parts = {
        "sparse": lambda: sparse(1, args.engine),
        "fine": lambda: sparse(10, args.engine),
        "dense": lambda: dense(True),
        "values": lambda: dense(False),
    }
    if args.part:
        found = parts[args.part]()
        print(json.dumps(found | {"megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024}))
        return

    def best(part: str) -> dict:
        command = [sys.executable, __file__, "--engine", args.engine, "--part", part]
        return min((json.loads(run(command).output) for _ in range(args.repeats)), key=lambda r: r["seconds"])

    ours, fine, pairs, values = map(best, parts)
    base = ours["seconds"]
    print(f"801 points, S_θ included     {base:6.3f} s  {ours['states']} states")
    print(
        f"dense, with eigenvectors     {pairs['seconds']:6.3f} s  {pairs['seconds'] / base:.1f} times as long"
    )
    ratio = values["seconds"] / base
    print(f"dense, eigenvalues only      {values['seconds']:6.3f} s  {ratio:.1f} times as long")
    print(
        f"8,001 points                 {fine['seconds']:6.3f} s  {fine['seconds'] / base:.1f} times as long, "
        f"{fine['megabytes']:.0f} MB, {fine['states']} states"
    )


if __name__ == "__main__":
    main()
