"""The frame and the far field of a 2D or 3D potential, from its samples."""

from collections.abc import Sequence

import numpy as np

from resonator.parallel.slabs import Slabs
from resonator.potentials.samples import Samples
from resonator.potentials.volume.far_field import FarField, fit_far_field
from resonator.potentials.volume.frame import Frame, find_frame
from resonator.potentials.volume.vacuum import Vacuum, fit_vacuum
from resonator.tables.noise import scatter

_SKETCH = {2: 90, 3: 20}  # points an axis from which the far field is fitted
_CLOSER = 30.0  # data that an isolated far field fits this much better than the images do have no images
_SETTLED = 1e-4  # of the potential's size: the doubt of a level that needs no other fit


def outline(
    slabs: Slabs,
    axes: Sequence[np.ndarray],
    values: np.ndarray,
    rounding: np.ndarray | None,
    level: float | None,
    center: Sequence[float] | None = None,
    axis: np.ndarray | None = None,
) -> tuple[Frame, FarField, float]:
    """Collective. Also gives the scatter of the samples along the grid's edges."""

    def whole(array: np.ndarray, indices: Sequence[np.ndarray]) -> np.ndarray:
        return np.asarray(slabs.gather(slabs.take(array, indices), everywhere=True))

    frame = find_frame(slabs, axes, values, center)
    frame = frame if axis is None else frame.along(axis)
    thin = [np.unique(np.linspace(0, n - 1, _SKETCH[len(axes)]).round().astype(int)) for n in slabs.shape]
    measured = scatter(
        whole(values, [np.arange(slabs.shape[0]), *(indices[[0, -1]] for indices in thin[1:])])
    )
    coordinates = np.meshgrid(
        *(axis[indices] for axis, indices in zip(axes, thin, strict=True)), indexing="ij"
    )
    points = np.array(coordinates).reshape(len(axes), -1)
    outer = frame.polar(points)[0] > 0.7 * frame.nearest_face
    digits = 0.0 if rounding is None else float(np.sqrt(np.mean(whole(rounding, thin).ravel()[outer] ** 2)))
    far = fit_far_field(frame, points, whole(values, thin).ravel(), max(measured, digits), level)
    return frame, slabs.mpi.broadcast(far), measured


def vacuum_of(samples: Samples, isolated: FarField) -> Vacuum | None:
    """Collective. That of a periodic cell, unless its data show no images."""
    vacuum = fit_vacuum(samples)
    return None if vacuum is None or isolated.explains(vacuum.misfit / _CLOSER) else vacuum


def is_settled(samples: Samples, far: FarField) -> bool:
    """Collective. Whether the data leave no doubt of a far field's level."""
    return far.uncertainty <= _SETTLED * samples.slabs.largest(samples.values - far.level)


def vacuum_level(samples: Samples) -> tuple[float, float] | None:
    """The vacuum level of a periodic 3D cell, as a solve finds it. Collective.

    Parameters
    ----------
    samples : Samples

    Returns
    -------
    tuple of float, or None
        The level and its uncertainty, in hartree. None for other data, and for a cell with too little vacuum.
    """
    if samples.cell is None or len(samples.axes) != 3:
        return None
    far = outline(samples.slabs, samples.axes, samples.values, samples.noise, None)[1]
    if (vacuum := vacuum_of(samples, far)) is not None:
        return vacuum.level, vacuum.uncertainty
    return (far.level, far.uncertainty) if is_settled(samples, far) else None
