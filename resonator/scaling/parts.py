"""Uniform scaling of a potential in a field, or of several functions: one by one, and only the data."""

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
    if not asymptotics.plateaus:
        return UniformScaling(job, samples, asymptotics.origin, center)
    parts = []
    for own, level in zip(_each(samples), asymptotics.plateaus, strict=True):
        levelled = replace(own, values=own.values - own.slope * own.axes[0]) if own.slope else own
        parts.append(UniformScaling(job, levelled, level, center))
    return _ScalingByParts(job, samples, asymptotics.origin, center, parts)


def _each(samples: Samples) -> list[Samples]:
    real = [entry.samples for entry in samples.entries] or [samples]
    return real + [entry.samples for entry in samples.imaginary]


@dataclass(eq=False)
class _ScalingByParts(UniformScaling):
    """Chooses the method that all parts can take."""

    parts: list[UniformScaling]

    def choose(self, theta: float, energy: float, tail: str | None) -> tuple[Method | None, str]:
        methods, reasons = zip(*(part.choose(theta, energy, tail) for part in self.parts), strict=True)
        if None in methods:
            return None, reasons[methods.index(None)]
        if len({method.name for method in methods}) > 1:
            return None, "the parts of the potential need different methods"
        return _MethodByParts(methods[0].name, methods, self), reasons[0]

    def wavelets(self) -> Method:
        return _MethodByParts("similarity", [part.wavelets() for part in self.parts], self)

    def is_usable(self, theta: float, tail: str | None) -> bool:
        return all(part.is_usable(theta, tail) for part in self.parts)


@dataclass(eq=False)
class _MethodByParts:
    """Scales each part, and adds its plateau and its field, which are known exactly."""

    name: str
    methods: Sequence[Method]
    whole: _ScalingByParts

    def at(self, theta: float) -> ScaledPotential:
        whole = self.whole
        parts = tuple(method.at(theta) for method in self.methods)
        if parts[0].values is None:
            return ScaledPotential(self.name, theta, whole.center)
        z = whole.center[0] + (whole.samples.axes[0] - whole.center[0]) * np.exp(1j * theta)
        scaled = [
            np.asarray(part.values) + own.level + (own.samples.slope and own.samples.slope * z)
            for part, own in zip(parts, whole.parts, strict=True)
        ]
        entries = whole.samples.entries
        values = np.zeros(whole.samples.values.shape, complex) if entries else scaled[0] - whole.level
        for entry, own_values in zip(entries, scaled, strict=False):
            for (i, j), weight in zip(entry.places, entry.weights, strict=True):
                values[i, j] = values[j, i] = weight * own_values - whole.level * (i == j)
        values = whole.samples.with_imaginary(values, scaled[len(entries) or 1 :])
        defect = max(part.defect for part in parts)
        errors = None if entries else parts[0].errors
        return ScaledPotential(self.name, theta, whole.center, values, defect, errors, parts)
