#!/usr/bin/env python3
"""The 3D solver against a sparse direct one, on two ranks, and on ten times the unknowns.

Times and memory are those of whole processes. Needs two idle cores and 4 GB, for about 3 minutes.
"""

import argparse
import json
import sys
import time
from pathlib import Path

from processes import CONFIGS, RESONATOR, Run, run

TRIPLET = 1.3878453537049 - 0.0126588521848j


def solve(name: str, *options: str, ranks: int = 1, repeats: int = 1) -> Run:
    command = [*RESONATOR, "solve", str(CONFIGS / f"{name}.toml"), "--json", "--quiet", *options]
    return min((run(command, ranks) for _ in range(repeats)), key=lambda done: done.seconds)


def triplet_error(done: Run) -> float:
    states = json.loads(done.output)["states"]
    assert len(states) == 3, states
    return max(abs(complex(state["re"], state["im"]) - TRIPLET) for state in states)


def operator_rates() -> dict[str, float]:
    """The operator's share of an in-process solve, and its rates in GFlop/s beside BLAS's own."""
    import numpy as np
    from resonator.hamiltonian.factored import FactoredHamiltonian

    import resonator

    seconds, flops, apply = {True: 0.0, False: 0.0}, {True: 0.0, False: 0.0}, FactoredHamiltonian.apply

    def timed(self: FactoredHamiltonian, vector: np.ndarray, rough: bool = False) -> np.ndarray:
        flops[rough] += self.flops(rough)
        start = time.perf_counter()
        image = apply(self, vector, rough)
        seconds[rough] += time.perf_counter() - start
        return image

    def bare(dtype: type) -> float:
        matrix, times = np.ones((1200, 1200), dtype), []
        for _ in range(5):
            start = time.perf_counter()
            np.matmul(matrix, matrix)
            times.append(time.perf_counter() - start)
        return 2 * 1200**3 / min(times) / 1e9

    FactoredHamiltonian.apply = timed  # type: ignore[method-assign]
    with resonator.Solver() as solver:
        start = time.perf_counter()
        solver.solve(CONFIGS / "shell_triplet.toml", arrays=False)
        whole = time.perf_counter() - start
    return {
        "share": sum(seconds.values()) / whole,
        "all": sum(flops.values()) / sum(seconds.values()) / 1e9,
        "single": flops[True] / seconds[True] / 1e9,
        "double": flops[False] / seconds[False] / 1e9,
        "dgemm": bare(np.float64),
        "sgemm": bare(np.float32),
    }


def show(name: str, done: Run, remark: str = "") -> None:
    print(f"{name:34} {done.seconds:7.2f} s {done.megabytes:6.0f} MB  {remark}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-baseline", action="store_true", help="leave out the sparse direct solver")
    parser.add_argument("--rates", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.rates:
        print(json.dumps(operator_rates()))
        return

    ours = solve("shell_triplet", repeats=3)
    show("triplet, 48³ points", ours, f"error {triplet_error(ours):.1e}")
    if not args.no_baseline:
        theirs = run([sys.executable, str(Path(__file__).with_name("finite_differences.py"))])
        ratios = f"{theirs.seconds / ours.seconds:.0f} times the time, "
        ratios += f"{theirs.megabytes / ours.megabytes:.0f} times the memory"
        show("finite differences with MUMPS", theirs, f"error {triplet_error(theirs):.1e}; {ratios}")
    fine = solve("shell_triplet", "--set", f"grid.spacing={22.56 / 103!r}")
    show(
        "triplet, 104³ points",
        fine,
        f"error {triplet_error(fine):.1e}; {fine.seconds / ours.seconds:.1f} times the time",
    )
    one, two = (solve("shell_all", ranks=ranks, repeats=2) for ranks in (1, 2))
    show("ten states, 64³ points, one rank", one)
    show("ten states, 64³ points, two ranks", two, f"{one.seconds / two.seconds:.2f} times as fast")
    rate = json.loads(run([sys.executable, __file__, "--rates"]).output)
    print(
        f"operator: {rate['share']:.0%} of the triplet's solve, at {rate['all']:.0f} GFlop/s, "
        f"{rate['all'] / rate['dgemm']:.2f} of dgemm's {rate['dgemm']:.0f}. In double precision "
        f"{rate['double'] / rate['dgemm']:.2f} of dgemm, "
        f"in single {rate['single'] / rate['sgemm']:.2f} of sgemm"
    )


if __name__ == "__main__":
    main()
