"""The non-local parts of the atoms' pseudopotentials, Σ λ |β Y_ℓm⟩⟨β Y_ℓm|, in the frame of the waves.

Each channel's matrix D is diagonalised, so that its projectors β are orthonormal and λ are its
eigenvalues.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import gamma
from sys import float_info

import numpy as np
from scipy.special import spherical_jn

from resonator.formats.pseudo.model import ProjectorChannel
from resonator.potentials.atoms import Site
from resonator.potentials.volume.frame import Frame
from resonator.tolerances import HALF_PRECISION, MINOR, SAFETY, SLIGHT, VOLUME_AIM

_POINTS = 1500  # of the midpoint rule over a projector
_HIGHEST = 60.0  # over the core's radius: the wavenumber up to which a projector's spectrum is sampled
_OSCILLATORS = 16  # functions in the series that continues a projector


@dataclass(frozen=True, eq=False)
class Projector:
    """β(s), with ∫ β² s² ds = 1. It is 0 from `reach` on."""

    degree: int
    strength: float  # λ
    spline: Callable[[np.ndarray], np.ndarray]
    reach: float

    def __call__(self, s: np.ndarray) -> np.ndarray:
        values = np.zeros(s.shape)
        values[s < self.reach] = self.spline(s[s < self.reach])
        return values

    @cached_property
    def _quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """Points, and β s² ds there."""
        s = _midpoints(self.reach)
        return s, self(s) * s**2 * (self.reach / _POINTS)

    @cached_property
    def radius(self) -> float:
        """Of its core, which holds all but a slight share of its weight."""
        s, weighted = self._quadrature
        return float(np.interp(1 - SLIGHT / SAFETY, np.cumsum(weighted * self(s)), s))

    def _overlaps(self, wavenumbers: np.ndarray) -> np.ndarray:
        """∫ j_ℓ(q s) β s² ds."""
        s, weighted = self._quadrature
        return spherical_jn(self.degree, np.outer(wavenumbers, s)) @ weighted

    @cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """Wavenumbers q, and ∫ |β(q′)|² dq′ from each on."""
        q = np.arange(1, 2 * _HIGHEST + 1) / (2 * self.radius)
        return q, np.cumsum((2 / np.pi * self._overlaps(q) ** 2 * q[0])[::-1])[::-1]

    def bandwidth(self, mass: float, tolerance: float) -> float:
        """The wavenumber above which it shifts no energy by `tolerance`: in second order, over q²/2m.

        Only a minor share of a state lies in any one projector.
        """
        q, above = self._spectrum
        return float(q[2 * mass * MINOR * self.strength**2 * above > tolerance].max(initial=q[0]))

    def born_phase(self, mass: float, wavenumbers: np.ndarray) -> np.ndarray:
        """What it adds to the sum of the phases in first order, over all its m."""
        return (
            -2 * mass * wavenumbers * (2 * self.degree + 1) * self.strength * self._overlaps(wavenumbers) ** 2
        )

    def beyond(self, wavenumber: float) -> float:
        """∫ |β(q)|² / q² d³q from a wavenumber on."""
        q, above = self._spectrum
        return float(np.exp(np.interp(wavenumber, q, np.log(above + float_info.min))))

    def continued(self, s: np.ndarray, rough: bool = False) -> np.ndarray:
        """At complex s, as a series of a harmonic oscillator's functions: exact for the GTH form.

        The `rough` series lacks the last quarter of the terms.
        """
        weights = self._series(self._width)[: _OSCILLATORS - rough * _OSCILLATORS // 4]
        terms = zip(weights, self._oscillators(s, self._width), strict=False)
        return sum((weight * function for weight, function in terms if abs(weight) > HALF_PRECISION), 0 * s)

    def _series(self, width: float) -> np.ndarray:
        s, weighted = self._quadrature
        return np.array([function @ weighted for function in self._oscillators(s, width)])

    @cached_property
    def _width(self) -> float:
        """That at which the series needs the fewest terms."""
        from scipy.optimize import minimize_scalar

        def terms(width: float) -> float:
            return float(np.sum(1 - np.cumsum(self._series(width) ** 2)))

        widths = self.radius * np.exp(np.arange(np.log(SLIGHT), 0, MINOR))
        best = int(np.clip(np.argmin([terms(width) for width in widths]), 1, len(widths) - 2))
        return float(minimize_scalar(terms, bounds=widths[[best - 1, best + 1]], method="bounded").x)

    def _oscillators(self, s: np.ndarray, width: float) -> Iterator[np.ndarray]:
        """Orthonormal functions s^ℓ L_n(x) exp(−x/2) with x = (s/width)², by Laguerre's recurrence."""
        order = self.degree + 0.5
        x = (s / width) ** 2
        before = 0 * x
        last = np.sqrt(2 / (gamma(order + 1) * width**3)) * (s / width) ** self.degree * np.exp(-x / 2)
        for n in range(_OSCILLATORS):
            yield last
            rest = (2 * n + 1 + order - x) * last - np.sqrt(n * (n + order)) * before
            before = last
            last = rest / np.sqrt((n + 1) * (n + 1 + order))


@dataclass(frozen=True, eq=False)
class Core:
    """One atom's projectors."""

    distance: float  # from the centre
    direction: np.ndarray  # a unit vector
    projectors: tuple[Projector, ...]
    place: np.ndarray  # in the grid's coordinates

    @property
    def degree(self) -> int:
        return max(projector.degree for projector in self.projectors)

    @property
    def reach(self) -> float:
        return max(projector.reach for projector in self.projectors)

    @property
    def radius(self) -> float:
        return max(projector.radius for projector in self.projectors)

    @property
    def attraction(self) -> float:
        """The most by which it can lower an energy."""
        return -min(0.0, *(projector.strength for projector in self.projectors))


def cores_of(sites: Sequence[Site], frame: Frame | None = None) -> list[Core]:
    """Of the atoms that have projectors. Only partial waves need a `frame`."""
    kinds = {id(site.pseudopotential): site.pseudopotential.channels for site in sites}
    projectors = {
        kind: tuple(projector for channel in channels for projector in _orthonormal(channel))
        for kind, channels in kinds.items()
    }
    cores = []
    for site in sites:
        if own := projectors[id(site.pseudopotential)]:
            place = np.array(site.position, float)
            distance, direction = frame.polar(place[:, None]) if frame else (np.zeros(1), np.eye(3))
            cores.append(Core(float(distance[0]), direction[:, 0], own, place))
    return cores


def _orthonormal(channel: ProjectorChannel) -> Iterator[Projector]:
    from scipy.interpolate import CubicSpline  # slow to load, and only pseudopotentials need it

    sizes = np.abs(channel.projectors)
    alive = np.flatnonzero((sizes > MINOR * VOLUME_AIM * sizes.max(axis=1, keepdims=True)).any(axis=0))
    if not len(alive):
        return
    radii = channel.radii[: alive[-1] + 2]
    table = channel.projectors[:, : len(radii)].T
    s = _midpoints(radii[-1])
    triangle = np.linalg.qr(CubicSpline(radii, table)(s) * (s * np.sqrt(2 * s[0]))[:, None])[1]
    strengths, vectors = np.linalg.eigh(triangle @ channel.coupling @ triangle.T)
    for strength, vector in zip(strengths, vectors.T, strict=True):
        if abs(strength) > VOLUME_AIM * np.abs(strengths).max():
            mix = channel.coupling @ triangle.T @ vector / strength
            yield Projector(
                channel.degree, float(strength), CubicSpline(radii, table @ mix), float(radii[-1])
            )


def _midpoints(reach: float) -> np.ndarray:
    return (np.arange(_POINTS) + 0.5) * (reach / _POINTS)
