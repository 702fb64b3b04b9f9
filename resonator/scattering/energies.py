"""Energies that show what a job's windows hold."""

import numpy as np

from resonator.job import Rectangle
from resonator.messages.errors import InputError
from resonator.results.model import Result

_EVEN = 200  # points across each window
_ROOTS = 4  # of those steps, on either side of a threshold, get more points
_ACROSS = 40  # points across each resonance, at even steps of its phase
_WINGS = 1.6  # the ratio of neighbouring distances from it, beyond those
_TARGET = 5.0  # widths on either side of the resonances of a target
_FINEST = 1e3 * np.finfo(float).eps  # of its energy: the least width that can be drawn

NO_THRESHOLD = (
    "the potential confines or falls for ever on every side, so no wave comes in from afar; use solve"
)


def resolving_energies(result: Result) -> np.ndarray:
    """Ascending, above the lowest threshold, and in the job's units."""
    poles = [state for state in result.states if state.kind == "resonance"]
    ranges = [window.real for window in result.job.windows if isinstance(window, Rectangle)]
    ranges += [
        (pole.re - _TARGET * pole.width, pole.re + _TARGET * pole.width)
        for pole in poles
        if not any(low <= pole.re <= high for low, high in ranges)
    ]
    if not result.thresholds:
        raise InputError(NO_THRESHOLD)
    lowest = min(result.thresholds)
    ranges = [(max(low, lowest), high) for low, high in ranges if high > lowest]
    if not ranges:
        raise InputError(
            "no window reaches above a threshold, where there is scattering; give scattering.energies"
        )
    parts = [np.linspace(low, high, _EVEN + 1)[int(low == lowest) :] for low, high in ranges]
    step = max(high - low for low, high in ranges) / _EVEN
    # Round a threshold the curves follow the square root of the distance.
    roots = step * _ROOTS * np.linspace(0, 1, 2 * _ROOTS + 1)[1:-1] ** 2
    parts += [level + sign * roots for level in result.thresholds for sign in (-1, 1)]
    for pole in poles:
        if pole.width > _FINEST * abs(pole.re):
            near = pole.width / 2 * np.tan(np.linspace(0, np.pi / 2, _ACROSS // 2 + 1)[:-3])
            count = np.log(max(2 * step / near[-1], 1)) / np.log(_WINGS)
            distances = np.append(near, near[-1] * _WINGS ** np.arange(1, count + 1))
            distances = distances[np.gradient(distances) < step]
            parts += [pole.re - distances, pole.re + distances]
    points = np.unique(np.concatenate(parts))
    inside = np.any([(low <= points) & (points <= high) for low, high in ranges], axis=0)
    return points[inside & (points > lowest)]
