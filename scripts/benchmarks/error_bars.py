#!/usr/bin/env python3
"""How honest the error bars are, over seeded families of random potentials.

smooth        1D and radial tables of wells and barriers, rounded and with noise
dimer         tables of a heavy dimer with a C6 + C8 + C10 tail, round the top of its centrifugal barrier
core-formula  a hard core that is written as a huge step
core-table    the same from a table

The truth of the first is `analytic` on the formula. That of the others is independent: radial_poles.py.
"""

import argparse
import json
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from families import FAMILIES, Case, Truth

import resonator

_BARS = 3  # a true error of more is a fault


@dataclass
class Tally:
    ratios: list[float] = field(default_factory=list)  # true error over `error`
    width_ratios: list[float] = field(default_factory=list)  # the same for widths
    top_widths: list[float] = field(default_factory=list)  # `width_error` / width of each last resonance
    jobs: int = 0
    false: int = 0
    expected: int = 0
    missed: int = 0
    missed_silently: int = 0  # in a result that says it is complete
    incomplete: int = 0
    failed: int = 0  # jobs that raised an error

    def __str__(self) -> str:
        lines = [
            f"{self.jobs} jobs: {self.incomplete} incomplete, {self.failed} failed",
            f"{self.false} false states; {self.missed} of {self.expected} missed, "
            f"{self.missed_silently} of them in complete results",
        ]
        for name, ratios in (("energies", np.array(self.ratios)), ("widths", np.array(self.width_ratios))):
            if len(ratios):
                lines.append(
                    f"{len(ratios)} {name} judged: {np.mean(ratios <= _BARS):.1%} within {_BARS} errors "
                    f"(worst {ratios.max():.2g}), median overestimate {1 / np.median(ratios):.1f}"
                )
        if self.top_widths:
            lines.append(
                f"error of the highest resonance's width, over that width: "
                f"median {np.median(self.top_widths):.0e}, worst {max(self.top_widths):.0e}"
            )
        return "\n".join(f"  {line}" for line in lines)


def compare(result: resonator.Result, case: Case, tally: Tally) -> list[str]:
    """Add a result to the tally, and describe its faults."""
    faults, left = [] if result.complete else [f"incomplete: {'; '.join(result.warnings)}"], list(case.truths)
    tally.incomplete += not result.complete
    for state in sorted(result.states, key=lambda state: state.error):
        true = min(left, key=lambda true: abs(true.energy - state.energy), default=None)
        if true and abs(true.energy - state.energy) <= max(10 * state.error + 3 * true.error, case.near):
            left.remove(true)
            faults += _judge(state, true, case.exact, tally)
        else:
            tally.false += 1
            faults.append(f"false state {state.energy:.6g} ± {state.error:.0e}")
    if result.states and (top := result.states[-1]).width and top.width_error is not None:
        tally.top_widths.append(top.width_error / top.width)
    missed = [true for true in left if true.expected]
    tally.missed += len(missed)
    tally.missed_silently += len(missed) * result.complete
    return faults + [f"missed {true.energy:.6g}" + ", though complete" * result.complete for true in missed]


def _judge(state: resonator.State, true: Truth, exact: float, tally: Tally) -> list[str]:
    faults, cause = [], max(state.budget, key=lambda cause: state.budget[cause])
    trials = [("energy", abs(true.energy - state.energy), state.error, true.error, exact, tally.ratios)]
    if state.kind == "resonance" and state.width_error:
        miss = 2 * abs(true.energy.imag - state.im)
        trials.append(("width", miss, state.width_error, 2 * true.error, 0.0, tally.width_ratios))
    for name, miss, claimed, doubt, enough, ratios in trials:
        if doubt < max(claimed, enough, miss / 10):  # otherwise the truth cannot judge it
            ratios.append(max(miss - doubt, miss / 2) / claimed)
            if ratios[-1] > _BARS:
                faults.append(
                    f"the {name} of {state.energy:.6g} is off by {miss:.1e}, claims {claimed:.1e} ({cause})"
                )
    return faults


def as_toml(job: dict[str, Any]) -> str:
    tables = [(f"[{name}]", keys) for name, keys in job.items() if name != "window"]
    tables += [("[[window]]", window) for window in job["window"]]
    return "\n".join(
        f"{title}\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
        for title, keys in tables
    )


def measure(
    seeds: range, methods: list[str], verbose: bool = False, family: str = "smooth", keep: Path | None = None
) -> dict[str, Tally]:
    """A tally for each method. Jobs with a fault are written to the folder `keep`, with their tables."""
    tallies = {method: Tally() for method in methods}
    with resonator.Solver() as solver, tempfile.TemporaryDirectory() as scratch:
        for seed in seeds:
            table, clean = (keep or Path(scratch)) / f"{family}-{seed}.dat", True
            case = FAMILIES[family](solver, seed, table)
            for method, tally in tallies.items():
                job = case.job | {"scaling": case.job.get("scaling", {}) | {"method": method}}
                tally.jobs += 1
                tally.expected += (expected := sum(true.expected for true in case.truths))
                try:
                    faults = compare(solver.solve(job, arrays=False), case, tally)
                except resonator.ResonatorError as error:
                    tally.failed += 1
                    tally.missed += expected
                    faults = [f"failed: {error}"]
                clean &= not faults
                if faults and verbose:
                    print(f"{family} {seed}, {method}, {case.setting}:", *faults, sep="\n  ", flush=True)
                if faults and keep:
                    (keep / f"{family}-{seed}-{method}.toml").write_text(as_toml(job))
            if clean:
                table.unlink(missing_ok=True)
    return tallies


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--first", type=int, default=0, help="first seed")
    parser.add_argument("--count", type=int, default=100, help="number of potentials in each family")
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    parser.add_argument("--methods", nargs="+", choices=["auto", "similarity", "exterior"], default=["auto"])
    parser.add_argument("--verbose", action="store_true", help="print each fault")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="write the jobs that have a fault there")
    args = parser.parse_args()
    seeds, keep = range(args.first, args.first + args.count), args.keep and args.keep.absolute()
    if keep:
        keep.mkdir(parents=True, exist_ok=True)
    for family in args.families:
        for method, tally in measure(seeds, args.methods, args.verbose, family, keep).items():
            print(f"{family}, {method}\n{tally}", flush=True)


if __name__ == "__main__":
    main()
