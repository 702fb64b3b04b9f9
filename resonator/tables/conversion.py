"""The rounding of values that were converted to another unit after they were rounded.

Such values no longer show their digits, but they still lie on a lattice: c + q × integer, where q is the
last place times the factor of conversion. With significant digits, q steps by ten from decade to decade,
and with single precision by two. Euclid's algorithm finds q from the gaps between the sorted values,
whatever the factor and the constant c. Values that were printed again with few more digits are too coarse
for that, and are tried against the usual factors between units of energy.
"""

from functools import reduce

import numpy as np

from resonator.tables.places import Places

_ARITHMETIC = 2e-14  # relative error that a few operations leave, the subtraction of a constant among them
_FEWEST = 17  # distinct values; fewer may be the levels of a model
_RUN = 32  # neighbouring values in which a lattice is sought
_RUNS = 6  # spread over the range, since only some decades may show the lattice
_ROUNDS = 10  # of Euclid's algorithm; each gains about a digit
_LEVELS = 1000  # at which the lattice is then measured
_RESOLVED = 0.2  # of the lattice's step: a gap known worse than this says nothing about it
_EVIDENCE = 30.0  # −log of the largest chance that unrounded values lie on the lattice by accident
_AGREEING = 4  # successive gaps that must share a step, since one gap in ten has a spare zero
_PARTS = np.array([1, 2, 5])  # a run with few values in its finest decade may give such multiples of the step
_BINARY_MARGIN = 0.3  # mean log step by which powers of two must win, as they gain that by chance

_ELECTRONVOLTS = (  # in a hartree: CODATA 2022 back to 1986, and as they are commonly shortened
    *(27.211386245981, 27.211386245988, 27.21138602, 27.21138505, 27.21138386, 27.2113845, 27.2113834),
    *(27.2113961, 27.211386246, 27.21138625, 27.2113862, 27.211386, 27.211385, 27.211396, 27.21139),
    *(27.21138, 27.2114, 27.2116, 27.211, 27.21, 27.2, 2 * 13.605693, 2 * 13.6057, 2 * 13.6058),
)
_OTHERS = (219474.6313632, 219474.63, 627.5094741, 627.5095, 627.509, 2625.499639, 2625.5, 8065.543937, 2.0)
_FACTORS = np.array([*_ELECTRONVOLTS, *(f / 2 for f in _ELECTRONVOLTS), *_OTHERS])
_TRIED = 48  # values against each factor
_SAME_STEP = 0.9  # a step of at least this share of another is the same, and not a divisor of it
_GAIN = 1.01  # in precision, below which a fit has converged
_STRIDES = 4 ** np.arange(6)  # between the values of ever wider runs, up to the size of a sample
_TINY = 1e-280  # values below this would underflow in units of their last digit
_DIGITS = range(2, 14)  # that a table may have had; more are lost in the rounding of the conversion
_POWERS = (-200, 140)  # of the base, between which last digits are tabulated


def converted_places(levels: np.ndarray, shown: Places) -> Places | None:
    """The places that ascending distinct values had before a conversion, given those they have now."""
    if len(levels) < _FEWEST:
        return None
    sizes, now = np.abs(levels), np.broadcast_to(shown(levels), levels.shape)
    tolerance = now / 2 + _ARITHMETIC * (sizes + np.sort(sizes)[3 * len(sizes) // 4])
    own_tolerance = now / 2 + _ARITHMETIC * sizes
    known = (
        _by_factor(levels, own_tolerance, np.append(_FACTORS, 1 / _FACTORS))
        if now.max() > tolerance.min()
        else None
    )
    for start in np.unique(np.linspace(0, max(len(levels) - _RUN, 0), _RUNS).astype(int)):
        run = slice(start, start + _RUN)
        if (
            found := _common_step(np.diff(levels[run]), tolerance[run][1:] + tolerance[run][:-1])
        ) is not None:
            step, uncertainty = _refined(levels, tolerance, start + min(_RUN, len(levels)) // 2, found)
            # Shifted values may fit a finer lattice through 0 by accident, all at once.
            for unshifted in (known, _by_factor(levels, own_tolerance + uncertainty * sizes, _PARTS / step)):
                if unshifted is not None and np.max(unshifted(levels[run])) > _SAME_STEP * step:
                    return unshifted
            return _measured(levels, tolerance, step, uncertainty)
    return known


def _common_step(gaps: np.ndarray, errors: np.ndarray) -> tuple[float, float] | None:
    """The step of which all gaps are multiples within their errors, and its relative error.

    The differences of the sorted gaps are multiples too, and much smaller. So are theirs, down to the step.
    """
    numbers, uncertainties = gaps, errors
    all_numbers, all_errors = gaps, errors
    for _ in range(_ROUNDS):
        clear = np.flatnonzero(_RESOLVED * numbers > uncertainties)
        if len(clear) < 2:
            return None
        order = clear[np.argsort(numbers[clear])]
        numbers, uncertainties = numbers[order], uncertainties[order]
        if (fit := _fitted(all_numbers, all_errors, numbers[0], uncertainties[0] / numbers[0])) is not None:
            chances = 2 * (errors + gaps * fit[1]) / fit[0]
            if -np.log(chances[(chances < 2 * _RESOLVED) & (gaps > fit[0] / 2)]).sum() > _EVIDENCE:
                return fit
        numbers = np.append(numbers[0], np.diff(numbers))
        uncertainties = np.append(uncertainties[0], uncertainties[1:] + uncertainties[:-1])
        all_numbers, all_errors = np.append(all_numbers, numbers), np.append(all_errors, uncertainties)
    return None


def _fitted(
    numbers: np.ndarray, errors: np.ndarray, step: float, uncertainty: float
) -> tuple[float, float] | None:
    """The step and its relative error, from ever larger multiples; None if a number is no multiple."""
    while True:
        allowed, counts = errors + numbers * uncertainty, np.rint(numbers / step)
        resolved = allowed < _RESOLVED * step
        if (resolved & (np.abs(numbers - counts * step) > allowed)).any():
            return None
        precisions = np.where(resolved, counts * step / errors, 0)
        best = precisions.argmax()
        if precisions[best] * uncertainty < _GAIN:
            return step, uncertainty
        step, uncertainty = numbers[best] / counts[best], 1 / precisions[best]


def _refined(
    levels: np.ndarray, tolerance: np.ndarray, at: int, fit: tuple[float, float]
) -> tuple[float, float]:
    """The step and its relative error from ever wider ranges around a value, as far as the step holds."""
    for direction in (1, -1):
        for stride in _STRIDES:
            others = np.clip(at + direction * stride * np.arange(1, _RUN), 0, len(levels) - 1)
            wider = _fitted(np.abs(levels[others] - levels[at]), tolerance[others] + tolerance[at], *fit)
            if wider is None:
                break
            fit = wider
    return fit


def _measured(levels: np.ndarray, tolerance: np.ndarray, step: float, uncertainty: float) -> Places:
    """The lattice at each value, given its step at one. The constant c is not needed."""
    ends = np.r_[: min(_RUN, len(levels)), max(len(levels) - _RUN, 0) : len(levels)]
    # Evenly by rank and evenly by value, since few points of a volume lie in its wells.
    by_value = np.searchsorted(levels, np.linspace(levels[0], levels[-1], _LEVELS // 4)[:-1])
    chosen = reduce(np.union1d, [np.linspace(0, len(levels) - 1, _LEVELS).astype(int), by_value, ends])
    # Values that differ only by the rounding of the arithmetic are one.
    chosen = chosen[np.append(True, np.diff(levels[chosen]) > 2 * tolerance[chosen][1:])]
    levels, tolerance = levels[chosen], tolerance[chosen]
    gaps, errors = np.diff(levels), tolerance[1:] + tolerance[:-1]
    ways = [_steps(gaps, errors, step / part, uncertainty, 10.0) for part in _PARTS]
    ways.append(_steps(gaps, errors, step, uncertainty, 2.0))
    merits = np.log(np.maximum(ways, errors)).mean(axis=1) - [0, 0, 0, _BINARY_MARGIN]
    steps = ways[merits.argmax()]
    # A gap has the finer step of its two ends, so a value has the coarser of its two gaps.
    units = np.maximum(np.append(steps[0], steps), np.append(steps, steps[-1]))
    changes = np.flatnonzero(units[1:] != units[:-1])
    rising = units[changes + 1] > units[changes]
    edges = np.where(
        rising, levels[changes] + tolerance[changes], levels[changes + 1] - tolerance[changes + 1]
    )
    return Places(edges, units[np.append(0, changes + 1)])


def _steps(gaps: np.ndarray, errors: np.ndarray, step: float, uncertainty: float, base: float) -> np.ndarray:
    """For each gap, the largest step × baseⁿ that divides it and its neighbours, or 0."""
    allowed = errors + gaps * uncertainty
    exponents = np.ceil(np.log(allowed / (_RESOLVED**2 * step)) / np.log(base))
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


def _by_factor(levels: np.ndarray, tolerance: np.ndarray, factors: np.ndarray) -> Places | None:
    """The most convincing way in which the values, times one of the factors, are rounded, if any is."""
    usable = np.flatnonzero(np.abs(levels) > _TINY)
    if len(usable) < _FEWEST:
        return None
    chosen = usable[np.unique(np.linspace(0, len(usable) - 1, _TRIED).astype(int))]
    sizes, allowed = np.abs(levels[chosen]) * factors[:, None], tolerance[chosen] * factors[:, None]
    decades, octaves = 10.0 ** np.floor(np.log10(sizes)), 2.0 ** np.floor(np.log2(sizes))
    top = np.broadcast_to(decades.max(axis=1, keepdims=True), sizes.shape)
    forms = [(10.0, digits, leading) for leading in (decades, top) for digits in _DIGITS]
    best, most = None, _EVIDENCE
    for base, digits, leading in (*forms, (2.0, np.finfo("f4").nmant + 1, octaves)):
        unit = leading * base ** (1 - digits)
        fits = (np.abs(sizes - np.rint(sizes / unit) * unit) <= allowed).all(axis=1)
        if fits.any():
            evidence = fits * np.log(np.maximum(unit / (2 * allowed), 1)).sum(axis=1)
            if evidence.max() > most:
                most, back = evidence.max(), 1 / factors[evidence.argmax()]
                fixed = Places.fixed(unit[evidence.argmax(), 0] * back)
                best = fixed if leading is top else Places.floating(base, digits, *_POWERS, back)
    return best
