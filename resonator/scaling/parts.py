"""Uniform scaling of a potential in a field, or of coupled channels: entry by entry, and only the data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from resonator.job import Job
from resonator.potentials.asymptotics import Asymptotics
from resonator.potentials.samples import Samples
from resonator.scaling.choice import UniformScaling
from resonator.scaling.method import Method, ScaledPotential


def uniform_scaling(
    job: Job, samples: Samples, asymptotics: Asymptotics, center: tuple[float, ...]
) -> UniformScaling:
    """The methods that turn the whole grid, for any potential."""
    if asymptotics.plateaus:
        return _PartScaling(job, samples, asymptotics, center)
    return UniformScaling(job, samples, asymptotics.origin, center)


class _PartScaling(UniformScaling):
    def __init__(
        self, job: Job, samples: Samples, asymptotics: Asymptotics, center: tuple[float, ...]
    ) -> None:
        super().__init__(job, samples, asymptotics.origin, center)
        parts = zip(
            [entry.samples for entry in samples.entries] or [samples], asymptotics.plateaus, strict=True
        )
        self._parts = [UniformScaling(job, own, plateau, center) for own, plateau in parts]
        self._asymptotics = asymptotics

    def choose(self, theta: float, energy: float, tail: str | None) -> tuple[Method | None, str]:
        """What all entries can take: a formula's own continuation, or else S_θ."""
        methods, reasons = zip(*(part.choose(theta, energy, tail) for part in self._parts), strict=True)
        if None in methods:
            return None, reasons[methods.index(None)]
        if len({method.name for method in methods}) > 1:
            return None, "the entries of the matrix need different methods"
        return _Parts(methods[0].name, methods, self._samples, self._asymptotics), reasons[0]

    def wavelets(self) -> Method:
        return _Parts(
            "similarity", [part.similarity for part in self._parts], self._samples, self._asymptotics
        )

    def is_usable(self, theta: float, tail: str | None) -> bool:
        return all(part.is_usable(theta, tail) for part in self._parts)


@dataclass(eq=False)
class _Parts:
    name: str
    methods: Sequence[Method]
    samples: Samples
    asymptotics: Asymptotics

    def at(self, theta: float) -> ScaledPotential:
        parts, entries = tuple(method.at(theta) for method in self.methods), self.samples.entries
        own = [part.values for part in parts if part.values is not None]
        if not own:
            return ScaledPotential(self.name, theta, parts[0].center)
        plateaus, origin = self.asymptotics.plateaus, self.asymptotics.origin
        values = np.zeros(self.samples.values.shape, complex) if entries else own[0] + plateaus[0] - origin
        for entry, scaled, plateau in zip(entries, own, plateaus, strict=False):
            for i, j in entry.places:
                values[i, j] = values[j, i] = scaled + plateau - origin * (i == j)
        defect, errors = max(part.defect for part in parts), None if entries else parts[0].errors
        return ScaledPotential(self.name, theta, parts[0].center, values, defect, errors, parts)
