"""Uniform scaling of a potential in a field, or of coupled channels: entry by entry, and only the data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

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


def _each(samples: Samples) -> list[Samples]:
    return [entry.samples for entry in samples.entries] or [samples]


class _PartScaling(UniformScaling):
    def __init__(
        self, job: Job, samples: Samples, asymptotics: Asymptotics, center: tuple[float, ...]
    ) -> None:
        super().__init__(job, samples, asymptotics.origin, center)
        self._parts = [
            UniformScaling(
                job,
                replace(own, values=own.values - own.slope * own.axes[0]) if own.slope else own,
                level,
                center,
            )
            for own, level in zip(_each(samples), asymptotics.plateaus, strict=True)
        ]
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
        center, origin, scaled = parts[0].center, self.asymptotics.origin, []
        if parts[0].values is None or center is None:
            return ScaledPotential(self.name, theta, center)
        for part, own, plateau in zip(parts, _each(self.samples), self.asymptotics.plateaus, strict=True):
            slope = own.slope and own.slope * (center[0] + (own.axes[0] - center[0]) * np.exp(1j * theta))
            scaled.append(np.asarray(part.values) + plateau + slope)
        values = np.zeros(self.samples.values.shape, complex) if entries else scaled[0] - origin
        for entry, whole in zip(entries, scaled, strict=False):
            for i, j in entry.places:
                values[i, j] = values[j, i] = whole - origin * (i == j)
        defect, errors = max(part.defect for part in parts), None if entries else parts[0].errors
        return ScaledPotential(self.name, theta, parts[0].center, values, defect, errors, parts)
