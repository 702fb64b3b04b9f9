"""S_θ for a plain array."""

from collections.abc import Sequence
from warnings import warn

import numpy as np

from resonator.messages.errors import InputError
from resonator.parallel.slabs import Slabs
from resonator.parallel.team import Team
from resonator.potentials.samples import Samples, fixed_point, require_points, with_tails
from resonator.scaling.scheme import poorly_continued
from resonator.scaling.similarity import Similarity
from resonator.wavelets.filters import daubechies


def complex_scale(
    values: np.ndarray,
    spacing: float | Sequence[float],
    theta: float,
    center: float | Sequence[float] | None = None,
    *,
    order: int = 16,
) -> np.ndarray:
    """V(r₀ + (r − r₀) e^{iθ}) from real samples V(r) on a 1D, 2D or 3D grid that is centred on 0.

    `spacing` and `center` (r₀, by default 0) are one number, or one an axis. The potential must
    level off towards the edges. Warns if the samples cannot be continued as far as `theta`.
    """
    values = np.asarray(values)
    if values.dtype.kind not in "fiu" or not 1 <= values.ndim <= 3:
        raise InputError(
            f"values must be a real array of 1 to 3 dimensions, not {values.ndim}D of {values.dtype}"
        )
    if not np.isfinite(values).all():
        raise InputError(
            f"values holds NaN or infinity at index {tuple(map(int, np.argwhere(~np.isfinite(values))[0]))}"
        )
    steps = np.atleast_1d(np.asarray(spacing, float))
    if steps.shape not in ((1,), (values.ndim,)) or not np.all((steps > 0) & np.isfinite(steps)):
        raise InputError(
            f"spacing must be one positive number, or one for each of {values.ndim} axes, not {spacing}"
        )
    if not abs(theta) < np.pi / 2:
        raise InputError(f"theta must lie between −π/2 and π/2 radians, not {theta}")
    filters = daubechies(order)
    require_points(values.shape, order)
    if theta == 0:
        return values.astype(complex)
    steps = np.broadcast_to(steps, values.ndim)
    axes = tuple((np.arange(n) - (n - 1) / 2) * h for n, h in zip(values.shape, steps, strict=True))
    samples = with_tails(Samples(axes, Slabs(Team(), values.shape), values.astype(float, order="C")), None)
    fixed = fixed_point(samples, None if center is None else tuple(np.atleast_1d(center)))
    scaled = Similarity(samples, fixed, filters).at(theta)
    if poorly_continued("similarity", scaled.defect):
        warn(
            f"the samples cannot be continued to θ = {theta:g}: expect errors of {scaled.defect:.0%}",
            RuntimeWarning,
            stacklevel=2,
        )
    return scaled.values + samples.threshold
