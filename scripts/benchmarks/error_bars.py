#!/usr/bin/env python3
"""How honest the error bars are, over a seeded family of random potentials.

Each potential is written to a table with a random spacing, box, number of digits and added noise,
and solved from that file. The reference is `analytic` on a fine grid in a large box.
"""

import argparse
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import resonator
from resonator.formulas.formula import Formula

WINDOW = {"real": [-4.0, 3.0], "imag": [-0.5, 0.01]}
WIDER = {"real": [-4.5, 3.6], "imag": [-0.9, 0.01]}


@dataclass
class Tally:
    ratios: list[float] = field(default_factory=list)  # true error over `error`
    false: int = 0
    expected: int = 0
    missed: int = 0
    missed_silently: int = 0
    incomplete: int = 0


def random_formula(random: np.random.Generator, radial: bool) -> str:
    """A well between or beside barriers, from Gaussians and sech² bumps."""
    x = "r" if radial else "x"
    bumps = [(-random.uniform(0.3, 3), random.uniform(0, 0.7) * (not radial), random.uniform(1, 2.5))]
    for side in (1,) if radial else (1, -1)[: random.integers(1, 3)]:
        width = random.uniform(1.2, 2.2)
        bumps.append((random.uniform(0.3, 3), side * width * random.uniform(1, 1.8), width))
    shapes = ("{:.3f} * exp(-(({} - {:.3f}) / {:.3f})**2)", "{:.3f} / cosh(({} - {:.3f}) / {:.3f})**2")
    # sech² has poles at ±iπ/2 widths, which the reference's rotation must not cross.
    return " + ".join(
        shapes[int(abs(center) < width and random.random() < 0.4)].format(height, x, center, width)
        for height, center, width in bumps
    )


def write_table(path: Path, formula: str, random: np.random.Generator, radial: bool) -> str:
    length, spacing = random.uniform(20, 60), random.choice([0.05, 0.1, 0.15, 0.2, 0.3, 0.4])
    digits, noise = random.choice([4, 5, 6, 8, 12, 16]), random.choice([0, 0, 0, 1e-9, 1e-7, 1e-5, 1e-4])
    count = round(length / spacing) + 1
    x = np.arange(1, count // 2 + 9) * spacing if radial else (np.arange(count) - (count - 1) / 2) * spacing
    values = Formula(formula, {})(**{"r" if radial else "x": x}) + noise * random.standard_normal(len(x))
    np.savetxt(path, np.column_stack([x, values]), fmt=["%.12f", f"%.{digits - 1}e"])
    return f"length {length:.0f}, spacing {spacing}, {digits} digits, noise {noise:g}"


def try_one(
    solver: resonator.Solver, seed: int, folder: Path, tallies: dict[str, Tally], verbose: bool
) -> None:
    random = np.random.default_rng(seed)
    radial = seed % 4 == 3
    formula = random_formula(random, radial)
    particle = {"mass": random.choice([0.5, 1.0, 1.0, 2.0, 4.0])}
    particle |= {"angular_momentum": int(random.integers(0, 3))} if radial else {}
    reference = solver.solve(
        {
            "potential": {"formula": formula, "threshold": 0.0},
            "particle": particle,
            "grid": {"length": 60.0 if radial else 120.0, "spacing": 0.08},
            "scaling": {"thetas": [0.4, 0.6], "method": "analytic"},
            "window": [WIDER],
        },
        arrays=False,
    )
    setting = write_table(folder / "table.dat", formula, random, radial)
    thetas = [[0.3, 0.4], [0.25, 0.35, 0.45], [0.4], [0.4, 0.5]][random.integers(4)]
    for method, tally in tallies.items():
        job = {"potential": {"file": str(folder / "table.dat")}, "particle": particle, "window": [WINDOW]}
        result = solver.solve(job | {"scaling": {"thetas": thetas, "method": method}}, arrays=False)
        for fault in compare(result, reference, tally):
            if verbose:
                print(f"seed {seed}, {method} ({result.method}), {setting}: {fault}")


def compare(result: resonator.Result, reference: resonator.Result, tally: Tally) -> list[str]:
    faults, left = [], list(reference.states)
    tally.incomplete += not result.complete
    for state in sorted(result.states, key=lambda state: state.error):
        true = min(left, key=lambda true: abs(true.energy - state.energy), default=None)
        if true is None or abs(true.energy - state.energy) > max(10 * state.error + 3 * true.error, 0.02):
            tally.false += 1
            faults.append(f"false state {state.energy:.5f} ± {state.error:.0e}")
            continue
        left.remove(true)
        if true.error < state.error or true.error < 1e-11:  # otherwise the reference cannot judge it
            miss = abs(true.energy - state.energy)
            tally.ratios.append(max(miss - true.error, miss / 2) / state.error)
            if tally.ratios[-1] > 3:
                cause = max(state.budget, key=lambda cause: state.budget[cause])
                faults.append(f"{state.energy:.5f} is off by {miss:.0e}, claims {state.error:.0e} ({cause})")
    # Any method should find a state that is well inside the window and decays well inside the box.
    for true in reference.states:
        k = np.sqrt(2 * result.job.particle.mass * true.energy + 1e-300j)
        decay = (k * np.exp(1j * result.thetas[-1])).imag
        if WINDOW["real"][0] + 0.05 < true.re < WINDOW["real"][1] - 0.05 and true.im > -0.2 and decay > 0.4:
            tally.expected += 1
            if true in left:
                tally.missed += 1
                warned = any("not reported" in warning or "missing" in warning for warning in result.warnings)
                tally.missed_silently += not warned
                faults.append(f"missed {true.energy:.5f}" + ("" if warned else " without a warning"))
    return faults


def measure(seeds: range, methods: list[str], verbose: bool = False) -> dict[str, Tally]:
    tallies = {method: Tally() for method in methods}
    with resonator.Solver() as solver, tempfile.TemporaryDirectory() as folder:
        for seed in seeds:
            try_one(solver, seed, Path(folder), tallies, verbose)
    return tallies


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="first seed")
    parser.add_argument("--count", type=int, default=100, help="number of potentials")
    parser.add_argument("--methods", nargs="+", default=["auto", "similarity", "exterior"])
    parser.add_argument("--verbose", action="store_true", help="print each fault")
    args = parser.parse_args()
    for method, tally in measure(
        range(args.first, args.first + args.count), args.methods, args.verbose
    ).items():
        ratios = np.array(tally.ratios)
        print(
            f"{method:10} {len(ratios)} states: {np.mean(ratios <= 3):.1%} within 3 errors "
            f"(worst {ratios.max():.1f}), median overestimate {1 / np.median(ratios):.1f}, "
            f"{tally.false} false, {tally.missed} of {tally.expected} missed "
            f"({tally.missed_silently} without a warning), {tally.incomplete} jobs incomplete"
        )


if __name__ == "__main__":
    main()
