"""dE/dp = (ψ| ∂H/∂p |ψ) / (ψ|ψ) in the c-product, with the eigenvectors of the search.

Every integral is taken by two quadratures, and a derivative on which they disagree is not given.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from resonator.bases.elements.geometry import ElementWaves
from resonator.bases.elements.line.details import LineDetails
from resonator.bases.gradients.elements import LineWave, in_elements, is_continued
from resonator.bases.gradients.integrals import ALONE, UNKNOWN, Integral, Integrals, Pairs, Sources, add
from resonator.bases.interface import Problem, Solution, Stage
from resonator.matrices.levels import clusters
from resonator.tolerances import MINOR, ROUGH, SIGNIFICANT, SLIGHT

Gradient = dict[str, complex | None]

_NORM = "(ψ|ψ)"
_POTENTIAL = "(ψ|V|ψ)"


def gradients(
    sources: Sources, problem: Problem, stage: Stage, solution: Solution, order: Sequence[int]
) -> list[Gradient]:
    """Collective. Of each column, in hartree for each unit of a parameter.

    The copies of a level get the eigenvalues of ∂H/∂p within it, which ascend in the `order` of the columns.
    """
    energies = solution.energies
    levels = clusters(energies, np.minimum(SIGNIFICANT * solution.errors, ROUGH * np.abs(energies)))
    pairs = np.transpose([(i, j) for level in levels for i in level for j in level])
    with np.errstate(all="ignore"):
        best, *others = _integrals(sources, problem, stage, solution, (pairs[0], pairs[1]))
    found: list[Gradient] = [dict.fromkeys(sources.job.potential.parameters, 0j) for _ in energies]
    stop = 0
    for level in levels:
        own = slice(stop, stop := stop + len(level) ** 2)
        columns = sorted(level, key=[*order, *level].index)
        for name in best.keys() - {_NORM, _POTENTIAL}:
            slopes = level_slopes([one.get(name, UNKNOWN) for one in (best, *others)], best.get(_NORM), own)
            for number, column in enumerate(columns):
                found[column][name] = slopes[number] if slopes else None
    return found


def sharpened(
    sources: Sources, problem: Any, stage: Stage, gradient: Gradient, energy: complex, gap: float
) -> Gradient:
    """Of a narrow resonance on a line, with imaginary parts that keep their digits."""
    details = LineDetails(problem.profile, problem.terms, stage.region, stage.scale)
    with np.errstate(all="ignore"):
        plan, waves = details.real_waves(energy, gap)
        found = [LineWave(sources, *wave, ALONE).integrals(is_continued(plan)) for wave in waves]

    def slope(name: str, rough: complex | None) -> complex | None:
        if not rough or len(found) < 2:
            return None if rough else rough
        fine, coarse = (one.get(name, UNKNOWN) for one in found)
        doubt = fine.doubt[0] + abs(fine.value[0].imag - coarse.value[0].imag)
        # What moves the energy by the stage's scale changes the width by about itself, or by symmetry not.
        allowed = SLIGHT * max(abs(fine.value[0].imag), -energy.imag * fine.size[0] / stage.scale)
        return complex(rough.real, fine.value[0].imag) if doubt <= allowed else None

    return {name: slope(name, rough) for name, rough in gradient.items()}


def level_slopes(parts: Sequence[Integral], norm: Integral | None, pairs: slice) -> list[complex] | None:
    """Those of one level, if they are certain."""
    if not all(np.isfinite(part.doubt).all() for part in parts if len(part.doubt) < pairs.stop):
        return None
    values = parts[0].value[pairs]
    doubt = np.max(parts[0].doubt[pairs] + np.abs(parts[-1].value[pairs] - values))
    # A derivative may vanish by symmetry.
    if not doubt <= ROUGH * max(np.abs(values).max(), MINOR**2 * parts[0].size[pairs].max()) < np.inf:
        return None
    count = round(len(values) ** 0.5)
    matrix = values.reshape(count, count)
    with suppress(np.linalg.LinAlgError):
        if norm is not None:
            matrix = np.linalg.solve(norm.value[pairs].reshape(count, count), matrix)
        return [
            complex(one) for one in (np.sort_complex(np.linalg.eigvals(matrix)) if count > 1 else matrix[0])
        ]
    return None


def _integrals(
    sources: Sources, problem: Problem, stage: Stage, solution: Solution, pairs: Pairs
) -> list[Integrals]:
    """By each quadrature, the best first."""
    waves: Any = solution.waves
    samples = problem.samples
    line = problem.replicated and samples.crystal is None
    if line and isinstance(waves, ElementWaves):
        return in_elements(sources, waves, pairs, {})
    from resonator.bases.gradients.wavelets import on_line, on_product

    # A constant mass m changes the energy by −(E − V) dm/m.
    job = sources.job
    mass = sources.at(sources.mass, np.zeros((3, 1))) if sources.mass else None
    terms = getattr(problem, "terms", None)
    local = not (job.potential.field or job.potential.pseudopotentials or terms)
    whole = local and samples.closed_form and not samples.imaginary
    extra: dict[str, Any] = {_NORM: lambda points: 1.0} if mass or not line else {}
    if mass and whole and not np.ndim(mass.value) and (function := samples.function):
        axes = np.linalg.inv(samples.crystal.directions.T) if samples.crystal else np.eye(len(samples.axes))
        extra[_POTENTIAL] = lambda points: function(list(axes @ points))
    found = None
    if line:
        found = on_line(sources, waves, pairs, extra, is_continued(stage.plan))
    elif isinstance(waves, ElementWaves) and not samples.cusps:
        found = in_elements(sources, waves, pairs, extra)
    elif not (samples.cusps or samples.survey.broken):
        found = on_product(sources, waves, pairs, extra)
    if found is None:
        return [dict.fromkeys(set().union(*map(sources.names_in, [*sources.entries, sources.mass])), UNKNOWN)]
    energies = solution.energies[pairs[1]] + problem.asymptotics.origin
    for total in found:
        for name in sources.names_in(sources.mass):
            if mass is None or (potential := total.get(_POTENTIAL)) is None:
                add(total, name, UNKNOWN)
                continue
            share = mass.slopes.get(name, 0.0) / mass.value
            kinetic = energies * total[_NORM].value - potential.value
            add(
                total, name, Integral(-share * kinetic, abs(share) * potential.doubt, np.abs(share * kinetic))
            )
    return found
