"""The axes of a crystal: its lattice vectors, and the open directions at right angles to them."""

from dataclasses import dataclass
from itertools import permutations
from typing import Self

import numpy as np


@dataclass(frozen=True, eq=False)
class Crystal:
    """A point with the coordinates s lies at s @ `directions`. Each field has one entry an axis."""

    directions: np.ndarray  # unit vectors, as rows
    periods: tuple[float, ...]  # in bohr; 0 along an open axis
    k: tuple[float, ...]  # the Bloch vector: ψ gains the phase 2πk over a period

    @classmethod
    def spanned(cls, vectors: np.ndarray, k: tuple[float, ...]) -> Self:
        """From lattice vectors, as rows in bohr. In turn they replace the nearest Cartesian axes."""
        lengths = np.linalg.norm(vectors, axis=1)
        units = vectors / lengths[:, None]
        directions = np.eye(vectors.shape[1])
        choices = map(list, permutations(range(len(directions)), len(units)))
        places = max(choices, key=lambda own: round(abs(np.linalg.det(units[:, own])), 6))
        others = np.delete(np.arange(len(directions)), places)
        basis, triangle = np.linalg.qr(np.concatenate([units, directions[others]]).T)
        directions[others] = (basis * np.sign(np.diag(triangle))).T[len(units) :]
        directions[places] = units
        periods, phases = np.zeros((2, len(directions)))
        periods[places] = lengths
        phases[places] = k or 0.0
        return cls(directions, tuple(periods.tolist()), tuple(phases.tolist()))
