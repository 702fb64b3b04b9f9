#!/usr/bin/env python3
"""The lowest miniband of a GaAs/AlGaAs superlattice of 601 layers, and of 151: the time and the peak memory.

Between two thick barriers its states are bound. Between two contacts they are resonances. Each time is that
of a whole process, which reads the energies, their errors and the numbers of nodes if it is asked to.
"""

import argparse
import json
import sys

from processes import run, yardstick

WELL = {"potential": 0.0}
BARRIER = {"potential": 300.0, "mass": 0.092}


def job(layers: int, ends: str) -> dict:
    pair = [WELL | {"thickness": 5.0}, BARRIER | {"thickness": 2.0}]
    outer = BARRIER if ends == "barriers" else WELL
    inner = [pair[(i + (ends == "contacts")) % 2] for i in range(layers - 2)]
    return {
        "layer": [outer, *inner, outer],
        "particle": {"mass": 0.067},
        "units": {"energy": "meV", "length": "nm"},
        "window": [{"real": [20.0, 150.0], "imag": [-5.0, 1.0]}],
    }


def solve(layers: int, ends: str, engine: str, nodes: bool) -> dict:
    import resonator

    with resonator.Solver(engine=engine) as solver:
        result = solver.solve(job(layers, ends))
        return {
            "states": len(result.states),
            "error": max(state.error for state in result.states),
            "complete": result.complete,
            "nodes": [state.nodes for state in result.states if nodes],
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--engine", default="auto")
    parser.add_argument("--layers", type=int, default=601)
    parser.add_argument("--nodes", action="store_true", help="read each state's nodes too")
    parser.add_argument("--part", choices=["barriers", "contacts"], help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.part:
        print(json.dumps(solve(args.layers, args.part, args.engine, args.nodes)))
        return
    unit = yardstick()
    print(f"a yardstick, the eigenvalues of a complex matrix of 1,000 rows, takes {unit:.2f} s")
    for ends in "barriers", "contacts":
        options = ["--engine", args.engine, "--part", ends, *["--nodes"] * args.nodes]
        base = None
        for layers in args.layers // 8 * 2 + 1, args.layers // 2 * 2 + 1:
            done = run([sys.executable, __file__, *options, "--layers", str(layers)])
            found = json.loads(done.output)
            base = base or done.seconds
            print(
                f"{layers:4} layers between {ends}  {done.seconds:5.1f} s  "
                f"{done.seconds / unit:4.1f} yardsticks  {done.seconds / base:4.1f} times as long  "
                f"{done.megabytes:5.0f} MB  {found['states']} states within {found['error']:.0e} meV"
                + ", incomplete"
                * (not found["complete"])
            )


if __name__ == "__main__":
    main()
