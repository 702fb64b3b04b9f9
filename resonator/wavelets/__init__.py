"""Daubechies filters, and the 1D operators that they define on a uniform grid.

Lengths are in units of the grid spacing. The basis is the least asymmetric family of Daubechies (1992),
sampled by the quadrature of Neelov and Goedecker (2006). The generator of complex scaling in it is that of
Cerioni et al. (2013).
"""

from resonator.wavelets.basis import filter_bank, generator_matrix, scaling_function, wavelet
from resonator.wavelets.filters import Filters

__all__ = ["Filters", "filter_bank", "generator_matrix", "scaling_function", "wavelet"]
