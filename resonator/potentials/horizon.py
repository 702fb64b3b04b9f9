"""What a formula does far away, from the boxes at the horizon of its survey."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from resonator.formulas.enclosures import Enclosure, enclosed
from resonator.job import Job
from resonator.messages.errors import InputError
from resonator.potentials.survey import FAINT, HORIZON, Boxes, Surveyor

_LEVEL = 1e-3  # of the windows' span: by how much values at the horizon may differ, and be one level
_ROUNDING = 1e-13  # of a value
_NEARER = 1e-5  # of the horizon: where the level of a slope is read


def less_slope(surveyor: Surveyor) -> Surveyor:
    """For the function less its uniform slope, if it tends to one."""
    horizon = surveyor.outermost()
    points, values = horizon.points.reshape(surveyor.dimension, -1), horizon.values.ravel()
    if not (np.isfinite(values).all() and np.ptp(values) > surveyor.scale):
        return surveyor
    design = np.vstack([points / HORIZON, np.ones(len(values))]).T
    weights = np.linalg.lstsq(design, values, rcond=None)[0]
    if np.abs(design @ weights - values).max() > FAINT * np.ptp(values):
        return surveyor
    slopes = weights[:-1] / HORIZON
    # The horizon is too far for the constant to keep its digits.
    level = float(np.median(surveyor.function(list(points * _NEARER)).real - slopes @ points * _NEARER))

    def function(x: Sequence[np.ndarray]) -> np.ndarray:
        values = surveyor.function(x)
        left = values - sum(slope * own for slope, own in zip(slopes, x, strict=True))
        return np.where(np.abs(left - level) < _ROUNDING * np.abs(values), level, left)

    def bounds(lows: Sequence[np.ndarray], highs: Sequence[np.ndarray]) -> Enclosure:
        ends = np.sort(slopes[:, None] * np.array([lows, highs]), axis=0).sum(axis=1)
        return enclosed("-", [surveyor.bounds(lows, highs), Enclosure.between(*ends)])

    # On a slope a well of any depth may lie at the windows' energies.
    return replace(surveyor, function=function, bounds=bounds, energies=(level - surveyor.span, level))


def refuse_oscillation(surveyor: Surveyor, ends: Boxes) -> None:
    """On a line, given its outermost boxes."""
    least, most = np.fmin.reduce(ends.values), np.fmax.reduce(ends.values)
    with np.errstate(all="ignore"):
        swings = (ends.hidden > _LEVEL * surveyor.span) & (most - least > _LEVEL * surveyor.span)
    if np.any(swings & (ends.low < surveyor.ceiling) & (-(HORIZON**0.5) * surveyor.scale < least)):
        raise InputError("potential.formula goes on oscillating for ever. Crystals are not supported")


def far_level(surveyor: Surveyor, horizon: Boxes, job: Job) -> float:
    """In 2D and 3D: ∞ if the function confines, and NaN if its grid must decide."""
    known = ~np.isnan(horizon.values)
    points, values = horizon.points[:, known], horizon.values[known]
    if not len(values):  # It overflows to no value, and its grid must show what it does.
        return np.nan
    low, high = values.min(), values.max()
    if np.isfinite([low, high]).all() and high - low <= _LEVEL * surveyor.span + _ROUNDING * abs(low):
        return float(np.median(values))
    if low > surveyor.ceiling:
        return np.inf
    # Below the continuum of a wire there are bound states, and the faces of a given grid show how far.
    if job.grid is not None and low > -(HORIZON**0.5) * surveyor.scale:
        return np.nan

    def towards(choose: Callable[[np.ndarray], np.intp]) -> str:
        point, value = points[:, choose(values)], values[choose(values)]
        direction = ", ".join(f"{x:g}" for x in np.round(point / np.linalg.norm(point), 2) + 0.0)
        endless = abs(value - surveyor.energies[1]) > HORIZON**0.5 * surveyor.scale
        does = (
            f"{'rises' if value > 0 else 'falls'} for ever"
            if endless
            else f"is {value / job.units.hartree + 0.0:.4g}"
        )
        return f"towards ({direction}) it {does}"

    raise InputError(
        f"potential.formula has no one threshold: far {towards(np.argmin)}, and {towards(np.argmax)}. Wires, "
        "slabs, surfaces, crystals and saddles are not supported; a potential must level off, or confine, in "
        "all directions"
    )
