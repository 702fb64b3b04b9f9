"""What samples miss between their points, as at a step or a cusp."""

from math import comb

import numpy as np

HIGH_PASS = np.array([(-1) ** j * comb(16, j) for j in range(17)]) / 2**16  # sin¹⁶(kh/2)

_TOP, _BELOW = (0.85, 1.0), (0.6, 0.75)  # two bands of wavenumbers, in units of π/h
_TILT = 0.22  # by how much the filter has weakened the lower band, against the upper, with a margin
_BANDS_APART = 4  # times the distance between the bands, from the upper one to 2π/h
_FEWEST = 256  # points of the Fourier transform


def aliasing(integrand: np.ndarray) -> float:
    """The error of a sum as an integral: the spectrum at 2π/h of its high-passed terms, extrapolated.

    That is next to nothing for a smooth potential. For a step it is the effect of moving it by half
    a spacing, and for noise it is the effect of the noise.
    """
    size = max(1 << len(integrand).bit_length(), _FEWEST)
    power, k = np.abs(np.fft.fft(integrand, size)) ** 2, 2 * np.abs(np.fft.fftfreq(size, 1.0))
    top, below = (np.sqrt(power[(low < k) & (k <= high)].mean()) for low, high in (_TOP, _BELOW))
    return float(top * min(_TILT * top / (below or 1.0), 1.0) ** _BANDS_APART)
