"""Whether one formula is so like another that the same path and elements serve for both."""

import numpy as np

from resonator.formulas.formula import Formula
from resonator.job import Job
from resonator.potentials.features import bounds_of, features_of
from resonator.potentials.functions import Function, window_energies
from resonator.potentials.line.profile import Profile
from resonator.tolerances import CERTAIN, LINE_AIM, ROUNDING, VOLUME_AIM

CHANGE = 0.25  # of a kinetic energy: by how much it may change, so that a wavelength does by an eighth
_TAIL = 30.0  # by which a faint tail may rise, as an exponential does if its range changes by a tenth


class Likeness:
    """Of a job with one real channel. Its survey's boxes and the probes of its profile are kept."""

    def __init__(self, job: Job, profile: Profile) -> None:
        features = features_of(job)
        assert features is not None and profile.samples.function is not None
        boxes = features.boxes
        self._corners = list(boxes.corners), list(boxes.corners + boxes.sides)
        self._x = x = np.union1d(boxes.points, profile.curves.x)
        values = profile.samples.function([x]).real
        energies = window_energies(job)
        scale = features.surveyor.span
        # Far up a wall or down a singularity, only the place counts at which V gets there.
        self._range = energies.min() - scale / VOLUME_AIM, energies.max() + _TAIL * max(scale, profile.size)
        self._values = np.clip(np.nan_to_num(values, nan=np.inf), *self._range)
        allowed = CHANGE * np.abs(np.subtract.outer(self._values, energies)).max(axis=1)
        for side, end in enumerate(profile.ends):
            if np.isfinite(end.level):
                outwards = slice(None, None, 2 * side - 1)
                tail = np.maximum.accumulate(np.abs(self._values - end.level)[outwards][::-1])[::-1][outwards]
                slowest = max(energies.min() - end.level, end.level - energies.max(), 0)
                faint = LINE_AIM * scale + ROUNDING * abs(end.level)
                allowed = np.minimum(
                    allowed, np.minimum(CHANGE * np.maximum(tail, slowest), _TAIL * tail) + faint
                )
        self._allowed = allowed
        self._hidden = CERTAIN * boxes.hidden + VOLUME_AIM * scale
        self._ceiling = features.surveyor.ceiling
        self._text = job.potential.formula
        self._branches = self._branches_of(job)

    def lowest(self, job: Job, function: Function) -> float | None:
        """Give the least value of another job's potential, or None if that is too unlike."""
        potential = job.potential
        values = function([self._x])
        if np.iscomplexobj(values):
            return None
        values = np.minimum(np.maximum(values, self._range[0]), self._range[1])
        if (np.abs(values - self._values) > self._allowed).any():
            return None
        bounds = bounds_of(job, potential.formula or "", potential.factor * job.units.hartree)(*self._corners)
        if ((bounds.hidden > self._hidden) & (bounds.low < self._ceiling)).any():
            return None
        may_step = len(self._branches) or potential.formula != self._text
        if may_step and not np.array_equal(self._branches_of(job), self._branches):
            return None
        return float(np.fmin.reduce(values))

    def _branches_of(self, job: Job) -> np.ndarray:
        """The probes lie on both sides of each step, so that these change if one moves."""
        x = self._x / job.units.bohr
        return Formula(job.potential.formula or "", job.potential.parameters).branches(x, np.abs(x))
