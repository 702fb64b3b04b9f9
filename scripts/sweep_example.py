"""A sweep from Python: how the levels of a well move and narrow as it gets deeper.

    .venv/bin/python scripts/sweep_example.py scan
    mpirun -n 2 .venv/bin/python -m mpi4py scripts/sweep_example.py scan

Stop it at any time: run again, it continues.
"""

import argparse

import resonator
from resonator.cli.progress import Progress
from resonator.parallel.communicator import launched_rank

DEPTH = "potential.parameters.a"

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("folder", help="where the points are kept")
parser.add_argument("--count", type=int, default=25, help="how many depths")
args = parser.parse_args()

job = {
    "potential": {"formula": "(x**2/2 - a) * exp(-0.1 * x**2)"},
    "grid": {"length": 60.0, "spacing": 0.15},
    "scaling": {"thetas": [0.3, 0.4]},
    "window": {"real": [-1.1, 2.0], "imag": [-0.2, 0.01]},
    "sweep": {DEPTH: {"start": 0.3, "stop": 1.5, "count": args.count}},
}
with Progress() as progress:
    result = resonator.sweep(job, args.folder, progress=progress)

# Every rank has the result. One prints: a block for each track, as gnuplot's `index` expects.
if launched_rank() == 0:
    for number, track in result.tracks.items():
        print(f"# track {number}: depth, position, width")
        for point, state in track:
            print(f"{point.parameters[DEPTH]:.4f} {state.re:14.10f} {state.width:.4e}")
        print("\n")
raise SystemExit(0 if result.complete else 3)
