"""The projectors of Goedecker, Teter and Hutter, and of Hartwigsen, Goedecker and Hutter.

β_i(r) ∝ r^(ℓ + 2i) exp(−r² / 2 r_ℓ²) for i = 0, 1, 2, with ∫ β² r² dr = 1.
"""

from math import gamma, sqrt

import numpy as np

from resonator.formats.pseudo.model import Channel
from resonator.formats.pseudo.radial import require_degree
from resonator.formats.pseudo.words import Lines
from resonator.messages.errors import InputError

MOST_PROJECTORS = 3  # of a channel
_REACH = 10.0  # times r_ℓ: the widest projector, r⁷ exp(−r²/2), is below 1e-12 of its peak there
_STEPS = 100  # to r_ℓ: a cubic spline through them is good to 1e-9
_NEGLIGIBLE = 1e-12  # of a projector's peak
SCALAR_PART = "its spin-orbit coefficients are left out, as they are in a run without spin-orbit coupling"


def gaussian(degree: int, radius: float, coupling: np.ndarray) -> tuple[Channel, ...]:
    """The channel, or none if every coefficient is 0."""
    used = np.flatnonzero(coupling.any(axis=1))
    if not len(used):
        return ()
    require_degree(degree)
    if radius <= 0:
        raise InputError(
            f"the radius of its projectors with l = {degree} is {radius:g}, but must be positive"
        )
    x, powers = np.arange(_REACH * _STEPS + 1) / _STEPS, degree + 2 * used
    betas = np.array([sqrt(2 / gamma(n + 1.5) / radius**3) * x**n * np.exp(-(x**2) / 2) for n in powers])
    end = np.flatnonzero((betas > _NEGLIGIBLE * betas.max(axis=1)[:, None]).any(axis=0))[-1] + 2
    return (Channel(degree, radius * x[:end], betas[:, :end], coupling[np.ix_(used, used)]),)


def triangle(lines: Lines, first: list[float], count: int, what: str) -> np.ndarray:
    """A symmetric matrix from its upper triangle, a row a line, of which the first is read already."""
    matrix = np.zeros((count, count))
    for i in range(count):
        row = lines.row(count - i, what) if i else first
        if len(row) < count - i:
            raise InputError(f"the first row of {what} has {len(row)} of its {count} numbers")
        matrix[i, i:] = matrix[i:, i] = row[: count - i]
    return matrix
