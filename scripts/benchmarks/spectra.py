#!/usr/bin/env python3
"""What a thousand photon energies of `absorb` cost, against ten; and its two bases against each other.

Times are those of the call on a kept solver, and the best of as many runs. Needs one idle core, and takes
about three minutes.
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from processes import yardstick

import resonator

WELL = "-2.8 * exp(-((x - 0.4)**2 + y**2 + z**2) / 2)"
PAIR = "-3 * exp(-(x - 1)**2 - y**2 - z**2) - 4 * exp(-(x + 1)**2 - (y - 0.5)**2 - z**2)"
JOBS = {  # each with its range of photon energies
    "hydrogen, radial": (
        {"potential": {"formula": "-1 / r"}, "particle": {"angular_momentum": 0}},
        (0.51, 5),
    ),
    "a 1D well": ({"potential": {"formula": "-2.8 * exp(-x**2 / 2)"}}, (2.1, 4)),
    "a 3D well": ({"potential": {"formula": WELL}}, (0.81, 1.8)),
    "two unlike 3D wells": ({"potential": {"formula": PAIR}}, (1.0, 2.0)),
}


def best(call: Callable[[Any], Any], job: dict[str, Any], repeats: int) -> tuple[float, Any]:
    """The least CPU seconds, and the answer."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        answer = call(job)
        times.append(time.process_time() - start)
    return min(times), answer


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=2)
    repeats = parser.parse_args().repeats
    print(f"a yardstick takes {yardstick():.2f} s")
    with resonator.Solver() as solver:
        for name, (job, (start, stop)) in JOBS.items():
            few, many = (
                job | {"absorption": {"energies": {"start": start, "stop": stop, "count": count}}}
                for count in (10, 1000)
            )
            runs = {"10": few, "1,000": many}
            if "particle" not in job:
                runs["10 in wavelets"] = few | {"numerics": {"basis": "wavelets"}}
            first = None
            for label, own in runs.items():
                seconds, spectrum = best(solver.absorb, own, repeats)
                first = first or seconds
                error = np.median(spectrum["cross_section_error"] / spectrum["cross_section"])
                print(
                    f"{name:20} {label:15} {spectrum.basis} {seconds:6.2f} s, {seconds / first:4.1f} times "
                    f"the first; median error {error:.0e}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
