"""Where a file's points lie: a lattice in a Cartesian frame of its own, or axes that may be uneven."""

from dataclasses import replace

import numpy as np

from resonator.formats.field import FileAtom, FilePotential
from resonator.messages.errors import InputError
from resonator.tables.digits import SHORT, last_place
from resonator.tables.noise import ORDER
from resonator.tables.thinning import CHEAP_POINTS
from resonator.tolerances import EPSILON, MINOR, SINGLE_PRECISION, VOLUME_AIM

SAME_POINT = VOLUME_AIM  # of a step: such a shift changes an energy by less than that share
_PRINTED = 0.75  # of the last digit: half from a coordinate's own rounding, and a quarter from the fit
_JITTER = 0.2  # of a step: a point that is farther off was put there on purpose


def is_even(x: np.ndarray) -> bool:
    """Whether the steps are equal but for the rounding of the arithmetic."""
    return bool(np.ptp(np.diff(x)) < SAME_POINT * (x[1] - x[0]) + 5 * EPSILON * np.abs(x).max())


def is_skewed(steps: np.ndarray) -> bool:
    """Whether any two step vectors are not at a right angle, beyond their printed digits."""
    lengths = np.linalg.norm(steps, axis=1)
    return bool((np.abs(np.triu(steps @ steps.T, 1)) > SHORT * np.outer(lengths, lengths)).any())


def without_jitter(x: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The even axis that `x` is, up to the digits it was written with; or else `x`. Only 1D values matter."""
    if len(x) < 3:
        return x
    even, step = np.linspace(x[0], x[-1], len(x), retstep=True)
    miss = np.abs(x - even).max()
    if miss <= SAME_POINT * step + 2 * EPSILON * np.abs(x).max():
        return even
    index = np.arange(len(x)) - (len(x) - 1) / 2
    fitted = x.mean() + index * (index @ (x - x.mean()) / (index @ index))
    if np.abs(x - fitted).max() < (1 - MINOR) * miss:
        even = fitted
    printed = max(_PRINTED * np.max(last_place(x)), 2 * float(np.finfo("f4").eps) * np.abs(x).max())
    if np.abs(x - even).max() > min(printed, _JITTER * step):
        return x
    if values.ndim == 1 and len(values) >= 2 * ORDER and np.isfinite(values).all():
        # If the values belong to the coordinates as printed, moving them back halves their roughness.
        moved = values - (x - even) * np.gradient(values, step)
        if np.abs(np.diff(moved, ORDER)).sum() < np.abs(np.diff(values, ORDER)).sum() / 2:
            return x
    return even


def covering_axis(x: np.ndarray, dimension: int) -> np.ndarray:
    """An even axis over the range of `x`, as fine as its densest stretch, but for the memory of that."""
    if is_even(x):
        return x
    run = min(ORDER, len(x) - 1)  # so that one close pair does not set the spacing
    count = round((x[-1] - x[0]) / ((x[run:] - x[:-run]).min() / run)) + 1
    has_every_row = np.diff(x).max() < (2 - _JITTER) * np.median(np.diff(x))
    if has_every_row and count < (1 + _JITTER) * len(x):
        count = len(x)
    most = 2 * len(x) if dimension > 1 else max(2**3 * len(x), CHEAP_POINTS + 1)  # as much more as in 3D
    return np.linspace(x[0], x[-1], min(count, most))


def as_lattice(field: FilePotential) -> FilePotential:
    """The field without axes of one point, with square `steps` if its points are evenly spaced. Collective.

    The steps are diagonal and positive unless the cell is skewed. The file's frame is kept where the cell
    fills it or lies along its axes. Else it is turned with the cell.
    """
    if field.axes is not None:
        values = field.values.squeeze()
        if not values.ndim:
            raise InputError("it has a single point")
        axes = tuple(without_jitter(x, values.local) for x in field.axes if len(x) > 1)
        steps = np.diag([np.ptp(x) / (len(x) - 1) for x in axes]) if all(map(is_even, axes)) else None
        return replace(field, values=values, axes=axes, steps=steps, origin=np.array([x[0] for x in axes]))
    assert field.steps is not None and field.origin is not None
    values = field.values
    for axis, n in enumerate(values.shape if field.closed else ()):
        values = values.take(np.arange(n - 1), axis)
    is_long = np.array(values.shape) > 1
    steps = field.steps[is_long]
    values = values.squeeze()
    origin = field.origin
    warnings = field.warnings
    lengths = np.linalg.norm(steps, axis=1)
    if not (len(steps) and lengths.all()) or np.linalg.norm(steps / lengths[:, None], -2) < SINGLE_PRECISION:
        raise InputError("the grid's step vectors do not span a volume")
    if len(steps) < len(field.steps):
        warnings += (f"the grid is a single point thick, so the problem is solved in {len(steps)}D",)
    frame = np.eye(3)
    if (np.abs(steps).max(axis=1) > lengths * (1 - SHORT**2 / 2)).all():
        nearest = np.abs(steps).argmax(axis=1)
        for axis, along in enumerate(nearest):
            if steps[axis, along] < 0:
                origin = origin + (values.shape[axis] - 1) * steps[axis]
                values = values.take(np.arange(values.shape[axis])[::-1], axis)
        order = np.argsort(nearest)
        values = values.transpose(order.tolist())
        frame = frame[:, nearest[order]]
        steps = np.diag(lengths[order])
    elif len(steps) < 3 or not is_skewed(steps):
        frame, triangle = np.linalg.qr(steps.T)
        frame = frame * np.sign(np.diag(triangle))
        steps = steps @ frame if is_skewed(steps) else np.diag(lengths)
        warnings += ("the grid is tilted; coordinates are counted along its own edges",)
    atoms = tuple(FileAtom(number, tuple((position @ frame).tolist())) for number, position in field.atoms)
    edges = is_long[:, None] * field.steps @ frame
    field = replace(field, values=values, closed=False, steps=steps, edges=edges)
    return replace(field, origin=origin @ frame, atoms=atoms, warnings=warnings)
