"""The rounding of values that were converted to another unit after they were rounded.

Such values no longer show their digits, but they still lie on a lattice: c + q × integer, where q is the
last place times the factor of conversion. With significant digits, q steps by ten from decade to decade,
and with single precision by two. Euclid's algorithm finds q from the gaps between the sorted values,
whatever the factor and the constant c. Values that were printed again with few more digits are too blurred
for that, and are tried against the usual factors between units of energy.
"""

from functools import reduce

import numpy as np

from resonator.tables.places import Places

_ARITHMETIC = 2e-14  # relative error that a few operations leave, the subtraction of a constant among them
_FEWEST = 17  # distinct values; fewer may be the levels of a model
_RUN = 32  # neighbouring values in which a lattice is sought
_RUNS = 6
_ROUNDS = 10  # of Euclid's algorithm; each gains about a digit
_LEVELS = 1000  # at which the lattice is then measured
_SHARP = 0.2  # of the lattice's step: a gap known worse than this says nothing about it
_EVIDENCE = 30.0  # −log of the largest chance that unrounded values lie on the lattice by accident
_AGREEING = 4  # successive gaps that must share a step, since one gap in ten has a spare zero
_PARTS = np.array(
    [1, 2, 5]
)  # a run with few values in its finest decade may give such a multiple of the step
_BINARY_MARGIN = 0.3  # mean log step by which powers of two must win, as they gain that by chance

_ELECTRONVOLTS = (  # in a hartree: CODATA 2022 back to 1986, and as they are commonly shortened
    *(27.211386245981, 27.211386245988, 27.21138602, 27.21138505, 27.21138386, 27.2113845, 27.2113834),
    *(27.2113961, 27.211386246, 27.21138625, 27.2113862, 27.211386, 27.211385, 27.211396, 27.21139),
    *(27.21138, 27.2114, 27.2116, 27.211, 27.21, 27.2, 2 * 13.605693, 2 * 13.6057, 2 * 13.6058),
)
_OTHERS = (219474.6313632, 219474.63, 627.5094741, 627.5095, 627.509, 2625.499639, 2625.5, 8065.543937, 2.0)
_FACTORS = np.array([*_ELECTRONVOLTS, *(f / 2 for f in _ELECTRONVOLTS), *_OTHERS])
_TRIED = 48  # values against each factor


def converted_places(levels: np.ndarray, shown: Places) -> Places | None:
    """The places that ascending distinct values had before a conversion, given those they have now."""
    if len(levels) < _FEWEST:
        return None
    sizes, now = np.abs(levels), np.broadcast_to(shown(levels), levels.shape)
    blur = now / 2 + _ARITHMETIC * (sizes + np.sort(sizes)[3 * len(sizes) // 4])
    own_blur = now / 2 + _ARITHMETIC * sizes
    known = (
        _by_factor(levels, own_blur, np.append(_FACTORS, 1 / _FACTORS)) if now.max() > blur.min() else None
    )
    for start in np.unique(np.linspace(0, max(len(levels) - _RUN, 0), _RUNS).astype(int)):
        run = slice(start, start + _RUN)
        if (found := _common_step(np.diff(levels[run]), blur[run][1:] + blur[run][:-1])) is not None:
            step, doubt = _sharpened(levels, blur, start + min(_RUN, len(levels)) // 2, found)
            # Shifted values may fit a finer lattice through 0 by accident, all at once.
            for unshifted in (known, _by_factor(levels, own_blur + doubt * sizes, _PARTS / step)):
                if unshifted is not None and np.max(unshifted(levels[run])) > 0.9 * step:
                    return unshifted
            return _measured(levels, blur, step, doubt)
    return known


def _common_step(gaps: np.ndarray, errors: np.ndarray) -> tuple[float, float] | None:
    """The step of which all gaps are multiples within their errors, and its relative error.

    The differences of the sorted gaps are multiples too, and much smaller. So are theirs, down to the step.
    """
    numbers, doubts = gaps, errors
    every, every_doubt = gaps, errors
    for _ in range(_ROUNDS):
        clear = np.flatnonzero(_SHARP * numbers > doubts)
        if len(clear) < 2:
            return None
        order = clear[np.argsort(numbers[clear])]
        numbers, doubts = numbers[order], doubts[order]
        if (fit := _fitted(every, every_doubt, numbers[0], doubts[0] / numbers[0])) is not None:
            chances = 2 * (errors + gaps * fit[1]) / fit[0]
            if -np.log(chances[(chances < 2 * _SHARP) & (gaps > fit[0] / 2)]).sum() > _EVIDENCE:
                return fit
        numbers = np.append(numbers[0], np.diff(numbers))
        doubts = np.append(doubts[0], doubts[1:] + doubts[:-1])
        every, every_doubt = np.append(every, numbers), np.append(every_doubt, doubts)
    return None


def _fitted(numbers: np.ndarray, errors: np.ndarray, step: float, doubt: float) -> tuple[float, float] | None:
    """The step and its relative error, from ever larger multiples; None if a number is no multiple."""
    while True:
        allowed, counts = errors + numbers * doubt, np.rint(numbers / step)
        sharp = allowed < _SHARP * step
        if (sharp & (np.abs(numbers - counts * step) > allowed)).any():
            return None
        precisions = np.where(sharp, counts * step / errors, 0)
        best = precisions.argmax()
        if precisions[best] * doubt < 1.01:
            return step, doubt
        step, doubt = numbers[best] / counts[best], 1 / precisions[best]


def _sharpened(
    levels: np.ndarray, blur: np.ndarray, at: int, fit: tuple[float, float]
) -> tuple[float, float]:
    """The step and its relative error from ever wider ranges around a value, as far as the step holds."""
    for direction in (1, -1):
        for stride in 4 ** np.arange(6):
            others = np.clip(at + direction * stride * np.arange(1, _RUN), 0, len(levels) - 1)
            wider = _fitted(np.abs(levels[others] - levels[at]), blur[others] + blur[at], *fit)
            if wider is None:
                break
            fit = wider
    return fit


def _measured(levels: np.ndarray, blur: np.ndarray, step: float, doubt: float) -> Places:
    """The lattice at each value, given its step at one. The constant c is not needed."""
    ends = np.r_[: min(_RUN, len(levels)), max(len(levels) - _RUN, 0) : len(levels)]
    # Evenly by rank and evenly by value, since few points of a volume lie in its wells.
    by_value = np.searchsorted(levels, np.linspace(levels[0], levels[-1], _LEVELS // 4)[:-1])
    chosen = reduce(np.union1d, [np.linspace(0, len(levels) - 1, _LEVELS).astype(int), by_value, ends])
    # Values that differ only by the rounding of the arithmetic are one.
    chosen = chosen[np.append(True, np.diff(levels[chosen]) > 2 * blur[chosen][1:])]
    levels, blur = levels[chosen], blur[chosen]
    gaps, errors = np.diff(levels), blur[1:] + blur[:-1]
    ways = [_steps(gaps, errors, step / part, doubt, 10.0) for part in _PARTS]
    ways.append(_steps(gaps, errors, step, doubt, 2.0))
    merits = np.log(np.maximum(ways, errors)).mean(axis=1) - [0, 0, 0, _BINARY_MARGIN]
    steps = ways[merits.argmax()]
    # A gap has the finer step of its two ends, so a value has the coarser of its two gaps.
    units = np.maximum(np.append(steps[0], steps), np.append(steps, steps[-1]))
    changes = np.flatnonzero(units[1:] != units[:-1])
    rising = units[changes + 1] > units[changes]
    edges = np.where(rising, levels[changes] + blur[changes], levels[changes + 1] - blur[changes + 1])
    return Places(edges, units[np.append(0, changes + 1)])


def _steps(gaps: np.ndarray, errors: np.ndarray, step: float, doubt: float, base: float) -> np.ndarray:
    """For each gap, the largest step × baseⁿ that divides it and its neighbours, or 0."""
    allowed = errors + gaps * doubt
    exponents = np.ceil(np.log(allowed / (_SHARP**2 * step)) / np.log(base))
    found, active = np.zeros(len(gaps)), np.arange(len(gaps))
    while len(active):
        unit = step * base ** exponents[active]
        counts = np.rint(gaps[active] / unit)
        divides = (counts > 0) & (np.abs(gaps[active] - counts * unit) <= allowed[active])
        active = active[divides]
        found[active] = unit[divides]
        exponents += 1
    if len(found) < _AGREEING:
        return found
    windows = np.lib.stride_tricks.sliding_window_view
    # Only the outermost gaps stand alone, since a well's deepest decade may hold few values.
    padded = np.pad(np.pad(found, 1, "reflect"), _AGREEING - 2, "edge")
    return windows(windows(padded, _AGREEING).min(axis=1), _AGREEING).max(axis=1)


def _by_factor(levels: np.ndarray, blur: np.ndarray, factors: np.ndarray) -> Places | None:
    """The most convincing way in which the values, times one of the factors, are rounded, if any is."""
    usable = np.flatnonzero(np.abs(levels) > 1e-280)
    if len(usable) < _FEWEST:
        return None
    chosen = usable[np.unique(np.linspace(0, len(usable) - 1, _TRIED).astype(int))]
    sizes, allowed = np.abs(levels[chosen]) * factors[:, None], blur[chosen] * factors[:, None]
    decades, octaves = 10.0 ** np.floor(np.log10(sizes)), 2.0 ** np.floor(np.log2(sizes))
    top = np.broadcast_to(decades.max(axis=1, keepdims=True), sizes.shape)
    forms = [(10.0, digits, leading) for leading in (decades, top) for digits in range(2, 14)]
    best, most = None, _EVIDENCE
    for base, digits, leading in (*forms, (2.0, 24, octaves)):
        unit = leading * base ** (1 - digits)
        fits = (np.abs(sizes - np.rint(sizes / unit) * unit) <= allowed).all(axis=1)
        if fits.any():
            evidence = fits * np.log(np.maximum(unit / (2 * allowed), 1)).sum(axis=1)
            if evidence.max() > most:
                most, back = evidence.max(), 1 / factors[evidence.argmax()]
                fixed = Places.fixed(unit[evidence.argmax(), 0] * back)
                best = fixed if leading is top else Places.floating(base, digits, -200, 140, back)
    return best
