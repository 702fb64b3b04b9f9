#!/usr/bin/env python3
"""The time and memory of a wire, an adatom, a grating and Hénon-Heiles, as whole processes."""

import argparse
import tempfile
from pathlib import Path

from processes import yardstick
from volume import show, solve

# A formula, the two ends of its window, and further sections.
JOBS = {
    "wire": ("y**2 / 2 - 0.8 * (1 + 0.4 * y) / cosh(x)**2", [-0.5, 1.4], ""),
    "adatom": ("-0.5 / (1 + exp(2 * z)) - 2.1 * exp(-(x**2 + y**2 + (z - 4)**2) / 1.5)", [-0.4, -0.1], ""),
    "grating": (
        "-exp(-y**2 / 2) * (1 + 0.5 * cos(pi * x / 2))",
        [-1.5, 0.5],
        "[lattice]\nvectors = [[4, 0]]\nk = [0.25]\n",
    ),
    "Hénon-Heiles": ("(x**2 + y**2) / 2 + 0.2 * (x**2 * y - y**3 / 3)", [0.5, 3.2], ""),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="of each job, of which the best counts")
    repeats = parser.parse_args().repeats
    unit = yardstick()
    with tempfile.TemporaryDirectory() as folder:
        job = Path(folder, "job.toml")
        for name, (formula, ends, more) in JOBS.items():
            window = f"[[window]]\nreal = {ends}\nimag = [-0.05, 0.01]\n"
            job.write_text(f'[potential]\nformula = "{formula}"\n{window}{more}')
            done = solve(job, repeats)
            show(name, done, f"{done.seconds / unit:.1f} yardsticks")


if __name__ == "__main__":
    main()
