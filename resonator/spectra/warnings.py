"""What a user should know of a spectrum, besides its errors."""

import numpy as np

from resonator.bases.choice import Posed
from resonator.bases.interface import Problem
from resonator.potentials.atoms import pseudopotential_warnings
from resonator.tolerances import MINOR, ROUGH


def warnings_of(
    posed: Posed, problem: Problem, name: str, values: np.ndarray, errors: np.ndarray, energies: np.ndarray
) -> list[str]:
    """Those on the potential, and on a curve [energy, ...] that is uncertain where it is not negligible."""
    samples = problem.samples
    warnings = [*samples.warnings, *samples.survey.doubts, *pseudopotential_warnings(posed.job, samples)]
    poor = errors > MINOR * values + ROUGH * values.max(initial=0)
    if len(chosen := energies[poor.any(axis=tuple(range(1, poor.ndim)))]):
        warnings.append(
            f"the {name} is uncertain by more than {MINOR:.0%} at {len(chosen)} of the energies, "
            f"from {chosen.min():g} to {chosen.max():g} {posed.job.units.energy}"
        )
    return warnings
