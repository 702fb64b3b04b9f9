"""The error that a sampled mass puts into each eigenvalue: δE = ∫ δ(1/2m) (∇ψ)², with no credit for signs."""

import numpy as np

from resonator.bases.elements.functions.waves import PartialWaveBasis
from resonator.potentials.line.profile import Profile
from resonator.tolerances import SAFETY


def mass_errors(profile: Profile, basis: PartialWaveBasis, vectors: np.ndarray) -> np.ndarray:
    """One for each column. A radial job's functions are rψ."""
    axis = basis.axis
    domain = profile.domain
    s = basis.elements.inner_points.ravel()
    values = axis.values(vectors.reshape(-1, basis.components * vectors.shape[1]), basis.waves[0].nodes)
    shape = (len(s), basis.components, -1)
    slopes = axis.gradients(values).reshape(shape)
    squares = np.abs(slopes) ** 2
    if domain.radial:
        ratios = values.reshape(shape) / s[:, None, None]
        degrees = np.resize(profile.given.degrees, basis.components)[:, None]
        squares = np.abs(slopes - ratios) ** 2 + degrees * (degrees + 1) * np.abs(ratios) ** 2
    weights = np.abs(axis.measure.ravel()) * domain.mass_doubt(s) / (2 * domain.mass(s))
    return SAFETY * weights @ squares.sum(axis=1)
