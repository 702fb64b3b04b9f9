"""A potential on the ray along which a path leaves the real axis, and the waves that must die there.

Distances r run outwards from the centre of the potential, and energies are absolute.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from resonator.matrices.harmonics import gauss
from resonator.potentials.line.tails import Tail
from resonator.tolerances import MINOR, MOST_GROWTH, ROUGH, UNDERFLOW

Curve = Callable[[np.ndarray], np.ndarray]

ROUNDED = 1e-14  # relative: what a value of V has lost in the few steps of a formula
PANELS = np.append(0, np.geomspace(1e-2, 1e5, 50))  # of a ray, over the distance of its bend
_NODES = 12  # of Gauss's rule on each, which then integrates an analytic V to the aim

RAY = (PANELS[:-1, None] + np.outer(np.diff(PANELS), gauss(_NODES)[0] + 1) / 2).ravel()
RAY_WEIGHTS = np.outer(np.diff(PANELS) / 2, gauss(_NODES)[1]).ravel()


@dataclass(frozen=True, eq=False)
class Continuation:
    """What stands in for the data from `reach` on."""

    reach: float
    function: Curve  # of complex r
    alternatives: tuple[Tail, ...] = ()  # other fits; they differ by the uncertainty
    mismatch: float = 0.0  # by which it misses the data at `reach`
    error: float = 0.0  # about the relative error that it leaves in an energy
    bend: float = 0.0  # the least r at which the path may bend, if that is beyond `reach`


@dataclass(frozen=True, eq=False)
class OutgoingWaves:
    """The waves that a path must carry at one end."""

    wavenumbers: np.ndarray  # k, far out
    energies: np.ndarray  # |E − level|
    r: np.ndarray
    growths: np.ndarray  # the e-folds by which each has grown along the real axis: [r, wave]
    angle: float  # of the path beyond the bend
    earliest: float  # the least r of a bend
    scale: float  # the range of the energies
    # k² [r, wave] from r and V there, unless V is a coupling or belongs to a closed channel.
    squares: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None

    def gains(self, r: np.ndarray | float) -> np.ndarray:
        """The factors by which the densities have grown: [*r, wave]."""
        rows = np.minimum(np.searchsorted(self.r, r), len(self.r) - 1)
        return np.exp(np.minimum(2 * self.growths[rows], UNDERFLOW))

    def errors(self, r: np.ndarray | float, unknown: np.ndarray | float = 0.0) -> np.ndarray:
        """The largest relative error of an energy, if V is off at r by rounding and `unknown` [*r, wave]."""
        energies = np.maximum(self.energies, ROUGH * self.scale)
        errors = np.max((unknown + ROUNDED * self.scale) * self.gains(r) / energies, axis=-1)
        return np.fmin(errors, np.inf)

    def ray(self, bend: np.ndarray | float, lengths: np.ndarray = RAY) -> np.ndarray:
        """Complex r at some lengths beyond a bend, which are in units of its distance."""
        return bend * (1 + lengths * np.exp(1j * self.angle))

    def die(self, bend: float, values: np.ndarray) -> bool:
        """Whether by WKB every wave dies out on the `ray`, where V has these values, and hardly grows.

        A complex potential that is stronger than a wave can make it grow, and a wall would then pick
        the wrong solution.
        """
        if self.squares is None:
            return True
        squares = self.squares(self.ray(bend), values)[::-1] * np.exp(2j * self.angle)
        rates = np.sqrt(np.abs(squares)) * np.sin(np.unwrap(np.angle(squares), axis=0) / 2)
        rises = np.cumsum(-rates * np.sign(rates[0]) * (bend * RAY_WEIGHTS[::-1, None]), axis=0)
        return bool(np.max(rises - np.minimum.accumulate(rises, axis=0)) < MOST_GROWTH)


def before_cut(values: np.ndarray) -> np.ndarray:
    """Where V − level is kept along rays, on the last axis: all of it, or up to its least if it explodes."""
    with np.errstate(over="ignore"):
        sizes = np.fmin(np.abs(values), np.inf)
    tame = (MINOR * sizes[..., -1] <= sizes[..., 0]) & np.isfinite(sizes).all(axis=-1)
    return tame[..., None] | (np.arange(sizes.shape[-1]) < np.argmin(sizes, axis=-1)[..., None])


def cut_off(values: np.ndarray) -> np.ndarray:
    """V − level along rays, set to 0 from where it is least if it then explodes, as a Gaussian does."""
    return np.where(before_cut(values), values, 0)
