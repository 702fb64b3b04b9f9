"""The frame and the far field of a 2D or 3D potential, from its samples."""

from collections.abc import Sequence

import numpy as np

from resonator.parallel.slabs import Slabs
from resonator.potentials.volume.far_field import FarField, fit_far_field
from resonator.potentials.volume.frame import Frame, find_frame
from resonator.tables.noise import scatter

_SKETCH = {2: 90, 3: 20}  # points an axis from which the far field is fitted


def outline(
    slabs: Slabs,
    axes: Sequence[np.ndarray],
    values: np.ndarray,
    rounding: np.ndarray | None,
    level: float | None,
    center: Sequence[float] | None = None,
) -> tuple[Frame, FarField, float]:
    """Collective. Also gives the scatter of the samples along the grid's edges."""

    def whole(array: np.ndarray, indices: Sequence[np.ndarray]) -> np.ndarray:
        return np.asarray(slabs.gather(slabs.take(array, indices), everywhere=True))

    frame = find_frame(slabs, axes, values, center)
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
