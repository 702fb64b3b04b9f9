"""What the spaces on elements share, on a line and in partial waves."""

from functools import cached_property

import numpy as np

from resonator.bases.elements.geometry import Family
from resonator.bases.elements.hamiltonian import Hamiltonian
from resonator.spectra.space import Space


class ElementSpace(Space):
    """One level of a plan."""

    plan: Family
    level: int

    name = "elements"

    @cached_property
    def h(self) -> Hamiltonian:  # type: ignore[override]
        return self.plan.hamiltonian(self.level, self.needs.scaled)

    @cached_property
    def size(self) -> int:  # type: ignore[override]
        return self.plan.size(self.level)

    def nonlocal_part(self, vectors: np.ndarray) -> np.ndarray:
        return sum((term.couple(vectors) for term in self.h.terms[1:] if term.couples), 0 * vectors)
