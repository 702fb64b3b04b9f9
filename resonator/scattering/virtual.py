"""Virtual states: the real poles below the lowest threshold, on the sheet that is reached through it.

There ψ grows as e^{κr} at each end whose level is that threshold, and dies at any other. No angle below π/2
uncovers such a pole, so they are found as the zeros in κ of the Jost function, the Wronskian of the two
solutions that meet those conditions.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from resonator.job import Job, Rectangle
from resonator.messages.errors import InputError
from resonator.potentials.line.profile import Profile
from resonator.results.deferred import amended
from resonator.results.model import Result, State, TrajectoryPoint
from resonator.scattering.shooting import Shooting, Shot, Start, ends_of
from resonator.scattering.zeros import Cluster, real_zeros
from resonator.tolerances import EPSILON, MINOR, ROUGH, ROUNDING, SAFETY, SLIGHT, UNDERFLOW

_METHOD = "virtual states are the real zeros of the Jost function, with no scaling"


def require_defined(profile: Profile, with_terms: bool) -> None:
    """Refuse a potential whose virtual states cannot be sought."""
    obstacles = {
        "a static field, or a potential that falls for ever": profile.field or profile.asymptotics.falls,
        "coupled channels": profile.coupled,
        "a complex potential, which moves them off the real axis": bool(profile.imaginary),
        "a term that is not a local potential": with_terms,
    }
    for obstacle in (name for name, holds in obstacles.items() if holds):
        raise InputError(f"window.virtual cannot be combined with {obstacle}")


def with_virtual_states(result: Result, profile: Profile) -> Result:
    """Add those in the windows that ask for them, with their wavefunctions."""
    job = result.job
    hartree = job.units.hartree
    threshold = min(end.level for end in profile.ends)
    spans = [w.real for w in job.windows if isinstance(w, Rectangle) and w.virtual]
    depths = np.array([np.maximum(threshold - hartree * np.array(span[::-1]), 0) for span in spans])
    if np.isinf(threshold) or not depths.any():
        return result
    with np.errstate(all="ignore"):
        search = _Search(job, profile, depths[depths[:, 1] > 0], result.threshold_radius * hartree)
    return amended(
        result,
        states=tuple(sorted((*result.states, *search.states), key=lambda state: state.re)),
        complete=result.complete and search.complete,
        warnings=(*result.warnings, *search.warnings),
        method_reason="; ".join(filter(None, (result.method_reason, _METHOD))),
    )


class _Search:
    """`depths` [window, 2] lie below the threshold, and `radius` round it is not vouched for.

    The variable is q = √depth, since the two ends may have different masses.
    """

    def __init__(self, job: Job, profile: Profile, depths: np.ndarray, radius: float) -> None:
        self.job = job
        self.profile = profile
        self.states: list[State] = []
        self.warnings: list[str] = []
        self.complete = True
        self._windows = np.sqrt(depths)
        decays, sides = ends_of(profile)
        self._decays = {side: decays[side] for side in sides}
        self._threshold = decays[sides[0]].end.level
        self._factors = {side: np.sqrt(2 * decays[side].mass) for side in sides}  # κ / q
        if power := min((own.power for own in self._decays.values() if own.is_power), default=0):
            tail = "Coulomb" if round(power) == 1 else f"1/r^{power:.2g}"
            self._miss(
                f"virtual states are ill defined, and were not sought: the {tail} tail of the potential cuts "
                "the second sheet all along the real axis"
            )
            return
        self._series = {side: series for side, own in self._decays.items() if (series := own.series())}
        limit = min(
            (self._series[side].limit if side in self._series else (1 - SLIGHT) * own.rate / 2)
            / self._factors[side]
            for side, own in self._decays.items()
        )
        if limit < self._windows.max():
            self._miss(
                f"virtual states below {self._energy(limit):.4g} are ill defined, and were not sought: they "
                "grow faster than the tail of the potential dies, and that cannot be continued"
            )
        low = (1 - ROUGH) * self._windows.min()
        self._top = min((1 + ROUGH) * self._windows.max(), limit)
        if self._top <= low:
            return
        self._cuts = {
            side: (self._series[side].radius, 0.0)
            if side in self._series
            else own.cut(2 * self._factors[side] * self._top, 0)
            for side, own in self._decays.items()
        }
        self._line = Shooting(profile, decays, {s: cut[0] for s, cut in self._cuts.items()}, self._top**2)
        clusters = [Cluster(low, self._top, ())]
        if self._line.resolved:
            clusters = real_zeros(self._jost, low, self._top)
        vague = [own for own in clusters if not self._settle(own) and own.high**2 > radius]
        if vague:
            cause = (
                "rounding" if profile.table is None else "noise in the data, or what is not known of the tail"
            )
            self._miss(
                f"virtual states between {self._energy(vague[-1].high):.4g} and "
                f"{self._energy(vague[0].low):.4g} may be missing: their growth amplifies {cause} too much"
            )

    def _miss(self, warning: str) -> None:
        self.complete = False
        self.warnings.append(warning)

    def _energy(self, q: float) -> float:
        return float(self._threshold - q**2) / self.job.units.hartree

    def _asked(self, low: float, high: float) -> bool:
        return bool(np.any((self._windows[:, 0] <= high) & (low <= self._windows[:, 1])))

    def _shoot(self, q: np.ndarray) -> tuple[Shot, dict[str, np.ndarray]]:
        """The solutions, and bounds on the error of their Wronskian by cause."""
        line = self._line
        starts = []
        errors = {}
        for side in range(2):
            if side not in self._decays:
                starts.append(line.closed(side, -(q**2)))
            elif series := self._series.get(side):
                pair, errors[side] = self._continued(side, np.array([series.radius]), q)
                starts.append(Start(pair[..., 0]))
            else:
                starts.append(Start(free=partial(self._decays[side].growing, kappas=self._factors[side] * q)))
        shot = line.shoot(-(q**2), starts)
        inner = np.sum(np.abs(shot.waves.prod(axis=0)) * line.doubts, axis=(1, 2))
        bounds = {"solver": shot.rounding, "tail": 0 * q, "noise": 0 * q}
        bounds["solver" if self.profile.table is None else "noise"] += inner
        for side, own in self._decays.items():
            radius, size = self._cuts[side]
            w = radius**2 if self.profile.domain.radial else 1.0
            kappas = self._factors[side] * q
            psi, flux = np.abs(shot.pairs[..., -side]).swapaxes(0, 1)
            # Beyond the cut the other solution grows too, from its value and its slope.
            other = psi[1 - side] + flux[1 - side] * 2 * own.mass / (w * (kappas + own.rate))
            if side in errors:
                bounds["solver"] += errors[side] * other * w * (kappas + own.rate) / own.mass
            elif size:
                bounds["tail"] += SAFETY * size * w * psi[side] * other / (own.rate - 2 * kappas)
        return shot, bounds

    def _continued(self, side: int, r: np.ndarray, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._series[side].growing(r, self._factors[side] * q, self._factors[side] * self._top)

    def _jost(self, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shot, bounds = self._shoot(q)
        return shot.wronskian, np.sum(list(bounds.values()), axis=0)

    def _poles(self) -> Iterator[float]:
        for side, series in self._series.items():
            yield from series.poles(self._factors[side] * self._top) / self._factors[side]

    def _settle(self, cluster: Cluster) -> bool:
        """Add the states of a cluster, and tell whether it can hide no others."""
        # A zero on a pole comes from the factor that has removed the pole.
        poles = sum(cluster.low - ROUNDING * q <= q <= cluster.high + ROUNDING * q for q in self._poles())
        zeros = [q for q in cluster.zeros[poles:] if self._asked(q, q)]
        narrow = cluster.high - cluster.low < (MINOR if len(cluster.zeros) == 1 else SLIGHT) * self._top
        if narrow or len(cluster.zeros) == 1:
            self.states += [self._state(q, cluster) for q in zeros]
        if narrow and len(zeros) > 1:
            self.warnings.append(
                f"virtual states merge at {self._energy(zeros[0]):.6g}: within their error they may as well "
                "be a pair of complex poles"
            )
        return narrow and bool(cluster.zeros) or not self._asked(cluster.low, cluster.high)

    def _state(self, q: float, cluster: Cluster) -> State:
        hartree = self.job.units.hartree
        shot, bounds = self._shoot(np.array([q]))
        spread = max(cluster.high**2 - q**2, q**2 - cluster.low**2)
        total = sum(bounds.values())
        budget = {cause: float((spread * size / total)[0]) for cause, size in bounds.items() if size[0]}
        budget["solver"] += 2 * EPSILON * (abs(self._threshold) + q**2)
        if uncertainty := self.profile.asymptotics.uncertainty:
            budget["tail"] = budget.get("tail", 0.0) + uncertainty
        budget = {cause: size / hartree for cause, size in budget.items()}
        error = sum(budget.values())
        energy = complex(self._energy(q))
        if spread > SLIGHT * q**2:
            self.warnings.append(f"the virtual state at {energy.real:.6g} is uncertain by {error:.1g}")
        elif error > (self.job.numerics.tolerance or np.inf):
            cause = "rounding" if self.profile.table is None else "the errors of the data"
            self.warnings.append(
                f"the virtual state at {energy.real:.6g} has an error of {error:.2g}, above "
                f"numerics.tolerance: its growth amplifies {cause}"
            )
        wave, nodes = self._wave(q, shot, cluster.slope, self.profile.samples.axes[0])
        point = TrajectoryPoint(0.0, energy, error, 0.0, wave)
        state = State(
            "virtual", energy, error, 0.0, 0.0, None, budget, (point,), width_error=0.0, nodes=nodes
        )
        return (
            amended(state, gradient=self._gradient(q, shot, cluster))
            if self.job.potential.parameters
            else state
        )

    def _gradient(self, q: float, shot: Shot, cluster: Cluster) -> dict[str, complex | None]:
        from resonator.bases.gradients.virtual import virtual_gradient

        def wave(x: np.ndarray) -> np.ndarray:
            return self._wave(q, shot, cluster.slope, x)[0] / np.sqrt(self.job.units.bohr)

        if len(cluster.zeros) > 1:  # Where two merge, their derivatives are infinite.
            return dict.fromkeys(self.job.potential.parameters)
        rates = {
            side: max(
                np.sqrt(2 * own.mass * (own.level - self._line.threshold + q**2)),
                np.nan_to_num(own.rate / 2, posinf=0),
            )
            for side, own in self._line.decays.items()
        }
        lengths = {side: 1 / rate for side, rate in rates.items()}
        return virtual_gradient(self.job, wave, self._line.edges, lengths, max(self._decays))

    def _wave(self, q: float, shot: Shot, slope: float, x: np.ndarray) -> tuple[np.ndarray, int]:
        """ψ at some points, and its nodes. The continued ∫ψ² is the Wronskian's derivative by the energy."""
        line = self._line
        profile = self.profile
        left, right = shot.pairs[:, :, 0, line.match] / [1, line.scales[line.match, 0]]
        shares = 1.0, left @ right / (right @ right)
        values = np.vstack([shot.waves[0, 0, : line.match], shares[1] * shot.waves[1, 0, line.match :]])
        wave = line.between(values, x) * ((line.edges[0] < x) & (x <= line.edges[-1]))
        signs: list[np.ndarray] = [x[:0], values.ravel(), x[:0]]
        for side, own in line.decays.items():
            r = own.sign * (x - profile.center)
            cut = own.sign * (line.edges[-side] - profile.center)
            beyond = r >= cut
            if side not in self._decays:
                rate = np.sqrt(2 * own.mass * (own.level - line.threshold + q**2))
                far = shot.pairs[side, 0, 0, -side] * np.exp(rate * (cut - r[beyond]))
            else:
                kappa = self._factors[side] * q
                r = np.minimum(np.append(r[beyond], np.inf), max(cut, UNDERFLOW / 2 / kappa))
                if side in self._series:
                    far = self._continued(side, r, np.array([q]))[0][0, 0]
                else:
                    far = own.growing(own.place(r), np.array([kappa]))[0, 0]
                signs[2 * side] = shares[side] * far[-1:]
                far = far[:-1]
            wave[beyond] = shares[side] * far
        # The free solution of an odd ℓ has a node of its own.
        nodes = np.count_nonzero(np.diff(np.concatenate(signs) > 0)) - profile.given.degrees[0] % 2
        norm = -shares[1] * slope / (2 * q) or 1.0
        wave = wave * (x if profile.domain.radial else 1) * np.sqrt(self.job.units.bohr / norm + 0j)
        return wave, max(int(nodes), 0)
