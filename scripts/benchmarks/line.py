#!/usr/bin/env python3
"""The 1D solver against dense diagonalisation in wavelets, and against itself on ten times the samples.

Each measurement is made in a fresh process, after its imports, so nothing is cached. The solver returns
its wavefunctions, but not the continuum that it computes only for pictures.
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
        result = solver.solve(job, continuum=False)
        seconds = time.perf_counter() - start
    return {"seconds": seconds, "states": len(result.states)}


def dense(vectors: bool) -> dict:
    """The paper's wavelet Hamiltonian on the job's grid and at its angles, built outside the timing."""
    sys.path.insert(0, str(CONFIGS.parent / "scripts" / "paper"))
    from hamiltonian import WaveletHamiltonian
    from scipy.linalg import eig

    import resonator

    result, seconds = resonator.solve(JOB, engine="scipy"), 0.0
    (x,) = result.axes
    for theta in result.thetas:
        matrix = WaveletHamiltonian.of(result.potential, x[1] - x[0], theta).dense()
        start = time.perf_counter()
        found = eig(matrix, right=vectors, check_finite=False)
        seconds += time.perf_counter() - start
        energies = found[0] if vectors else found
        if max(abs(energies - state.energy).min() for state in result.states[:3]) > 1e-6:  # the narrow ones
            sys.exit(f"the dense matrix has other states at θ = {theta}")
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
