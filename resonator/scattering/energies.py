"""Energies that show what a job's windows hold."""

import numpy as np

from resonator.job import Rectangle
from resonator.messages.errors import InputError
from resonator.results.model import Result
from resonator.tolerances import MINOR, ROUNDING

_EVEN = 200  # steps across each window
_ACROSS = 40  # steps across each resonance, which are even in its phase

NO_THRESHOLD = (
    "the potential confines or falls for ever on every side, so no wave comes in from afar; use solve"
)


def beside(levels: np.ndarray, energies: np.ndarray, nearest: float) -> tuple[np.ndarray, np.ndarray]:
    """The nearest energies below and above that keep clear of some ascending levels. Most are themselves."""
    below = above = energies
    for rising, falling in zip(levels, levels[::-1], strict=True):
        above = np.where(np.abs(above - rising) < nearest, rising + nearest, above)
        below = np.where(np.abs(below - falling) < nearest, falling - nearest, below)
    return below, above


def resolving_energies(result: Result, key: str = "scattering.energies") -> np.ndarray:
    """Choose ascending energies above the lowest threshold, in the job's units.

    They are even across each window, and crowd round each resonance and each threshold.
    """
    poles = [state for state in result.states if state.kind == "resonance"]
    # E − E₀ = (Γ/2) tan δ, at even steps of the phase δ
    offsets = np.tan(np.arange(_ACROSS // 2) * np.pi / _ACROSS) / 2
    ranges = [window.real for window in result.job.windows if isinstance(window, Rectangle)]
    ranges += [
        (pole.re - offsets[-1] * pole.width, pole.re + offsets[-1] * pole.width)
        for pole in poles
        if not any(low <= pole.re <= high for low, high in ranges)
    ]
    if not result.thresholds:
        raise InputError(NO_THRESHOLD)
    lowest = min(result.thresholds)
    ranges = [(max(low, lowest), high) for low, high in ranges if high > lowest]
    if not ranges:
        raise InputError(f"no window reaches above a threshold, where there is scattering; give {key}")
    parts = [np.linspace(low, high, _EVEN + 1)[int(low == lowest) :] for low, high in ranges]
    step = max(high - low for low, high in ranges) / _EVEN
    crowds = [(level, np.array([MINOR * step])) for level in result.thresholds]
    crowds += [(pole.re, pole.width * offsets) for pole in poles if pole.width > ROUNDING * abs(pole.re)]
    for center, near in crowds:
        # Further out the distances double, until the even steps are finer.
        distances = np.append(near, near[-1] * 2 ** np.arange(1, np.log2(4 * step / near[-1])))
        distances = distances[np.gradient(distances) < step]
        parts += [center - distances, center + distances]
    points = np.unique(np.concatenate(parts))
    inside = np.any([(low <= points) & (points <= high) for low, high in ranges], axis=0)
    return points[inside & (points > lowest)]
