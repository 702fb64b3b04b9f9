"""Coupled channels on a line: a symmetric matrix of potentials, and its eigenchannels at each end."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce

import numpy as np

from resonator.job import Job
from resonator.messages.errors import InputError
from resonator.potentials.functions import window_energies
from resonator.potentials.line.ends import Continuation, End, Waves
from resonator.potentials.line.profile import Profile
from resonator.potentials.line.trace import (
    EXACT,
    SAME_LEVEL,
    SIGNS,
    STEP_SHARE,
    Trace,
    field_of,
    threshold_of,
)
from resonator.potentials.samples import Samples

Places = tuple[np.ndarray, np.ndarray]  # the rows and the columns of an entry, on or above the diagonal

_BATCH = 1 << 21  # entries of matrices that are held at once
_WALL = 1e5  # times the rest of the matrix: the height at which a channel is cut off, lest it drown the rest
_NO_CHARGE = 1e-8  # of the largest
_ROUNDING = 2e-15  # of a matrix's largest entry: the error of its eigenvalues
_FAR = 1e3  # times the grid's reach: where a matrix whose couplings grow for ever is diagonalised
_FEW_ENTRIES = 21  # those of six channels
_ELSEWHERE = 1e-8  # the weight that a rough vector has in channels that are not coupled to its own
_GROWING = 1.3  # over a doubling of the distance: an eigenvalue that has no limit


class Coupled(Profile):
    """A matrix of `count` channels that is made of `traces`. Called, it gives its lowest curve."""

    traces: Sequence[Trace]
    places: Sequence[Places]
    degrees: np.ndarray

    def refined(self, level: int) -> "Coupled":
        """With as many channels as a basis of that level needs."""
        return self

    def with_count(self, count: int) -> "Coupled":
        """With so many channels, where their number is the solver's to choose."""
        return self

    def is_embedded(self, weights: np.ndarray, low: float) -> bool:
        """Whether a state with these weights is bound, though channels are open up to the level `low`."""
        return False

    def assembled(self, values: Iterator[np.ndarray], z: np.ndarray) -> np.ndarray:
        """[*point, channel, channel] from the values of each trace at the points z."""
        matrix = np.zeros((*z.shape, self.count, self.count), z.dtype)
        for (rows, columns), own in zip(self.places, values, strict=True):
            matrix[..., rows, columns] = matrix[..., columns, rows] = own[..., None]
        return matrix

    def matrix(self, x: np.ndarray) -> np.ndarray:
        """At real points, without the centrifugal part."""
        return self.assembled((trace(x) for trace in self.traces), x)

    def barriers(self, z: np.ndarray) -> np.ndarray:
        """The centrifugal part: [point, channel]."""
        if not self.degrees.any():
            return np.zeros((len(z), self.count))
        return self.degrees * (self.degrees + 1) / (2 * self.mass(z.real) * z**2)[:, None]

    def batches(self, x: np.ndarray) -> list[np.ndarray]:
        return np.array_split(x, len(x) * self.count**2 // _BATCH + 1)

    def adiabatic(self, matrix: np.ndarray, z: np.ndarray) -> np.ndarray:
        """About the eigenvalues with the centrifugal part, ascending. Imaginary parts are of first order."""
        each = np.arange(self.count)
        diagonal = matrix[:, each, each] + self.barriers(z)
        matrix[:, each, each] = 0
        cap = (
            _WALL * (self.size + np.abs(matrix).max(axis=(1, 2)) + np.abs(diagonal.real.min(axis=1)))[:, None]
        )
        matrix[:, each, each] = np.where(diagonal.real > cap, cap, diagonal)
        matrix = np.nan_to_num(matrix)
        curves = np.linalg.eigvalsh(matrix.real).astype(matrix.dtype)
        if (turned := matrix.imag.any(axis=(1, 2))).any():
            vectors = np.linalg.eigh(matrix.real[turned])[1]
            curves[turned] += 1j * np.sum(vectors * (matrix.imag[turned] @ vectors), axis=1)
        # Rounding must not open a channel that is closed.
        return curves + _ROUNDING * np.abs(curves).max(axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class ChannelEnd(End):
    """Its `level` is that of the lowest eigenchannel."""

    parts: Sequence[End] = ()  # of each trace
    outlets: Sequence[End] = ()  # the level of each eigenchannel, ascending
    frame: np.ndarray | None = None  # [channel, eigenchannel]; None if the limit is diagonal
    order: Sequence[int] = ()  # of the channels by their level, if it is
    # For each trace: the k² of its own channel, if it is the potential of one that is open.
    squares: Callable[[Waves], list[Callable[[np.ndarray, np.ndarray], np.ndarray] | None]] | None = None

    @property
    def eigenchannels(self) -> np.ndarray:
        """[channel, eigenchannel]."""
        return np.eye(len(self.order))[:, self.order] if self.frame is None else self.frame

    def angle(self, wanted: float) -> float:
        return min(part.angle(wanted) for part in self.parts)

    def far(self) -> Continuation | None:
        parts = tuple(part.far() for part in self.parts)
        reaches = [part.reach for part in parts if part]
        return Continuation(min(reaches), np.zeros_like, parts=parts) if reaches else None

    def continued(self, waves: Waves) -> Continuation:
        """All entries leave their data at one place, and bend at one."""
        assert self.squares is not None
        parts = []
        for end, squares in zip(self.parts, self.squares(waves), strict=True):
            parts.append(part := end.continued(replace(waves, squares=squares or partial(_free, waves))))
            waves = replace(waves, earliest=max(waves.earliest, part.reach, part.bend))
        reach = max(min(waves.earliest, end.extent) for end in self.parts)
        rows = zip(parts, self.parts, strict=True)
        moved = tuple(replace(part, reach=min(reach, end.extent)) for part, end in rows)
        rise = waves.gains(np.array([waves.earliest])).max()
        echo = max(
            part.echo * rise / waves.gains(np.array([max(part.reach, part.bend)])).max() for part in parts
        )
        return Continuation(reach, np.zeros_like, echo=echo, bend=waves.earliest, parts=moved)


def _free(waves: Waves, z: np.ndarray, _: np.ndarray) -> np.ndarray:
    return waves.wavenumbers[:1] ** 2 + 0 * z[:, None]


class Channels(Coupled):
    """The job's own matrix. A static field is added to every channel."""

    def __init__(self, job: Job, samples: Samples) -> None:
        entries, self.count = samples.entries, len(samples.values)
        self.places = [
            (np.array(rows), np.array(columns))
            for rows, columns in (zip(*e.places, strict=True) for e in entries)
        ]
        self._diagonal = [rows[0] == columns[0] for rows, columns in self.places]
        self.traces = traces = [
            Trace(entry.job, entry.samples, field_of(job) * diagonal)
            for entry, diagonal in zip(entries, self._diagonal, strict=True)
        ]
        first, self.degrees = traces[0], np.array(job.particle.degrees(self.count))
        if first.radial and first.field:
            raise InputError(
                "potential.field cannot be combined with potential.matrix in a radial job, where it couples "
                "the partial waves itself. Write its matrix elements into potential.matrix"
            )
        self.samples, self.table, self.mass, self.radial = samples, None, first.mass, first.radial
        self.wall, self.start, self.rows, self.probes = first.wall, first.start, first.rows, first.probes
        self.field, self.degree = first.field, 0
        self.size = max((trace.size for trace in traces if np.ptp(trace.values)), default=first.size)
        self.breaks = np.unique(np.concatenate([trace.breaks for trace in traces]))
        ceiling = max(window_energies(job).max(), 0) + self.size
        changes = (trace.changes(ceiling) for trace in traces)
        self.center = first.middle(reduce(np.add, changes))
        for trace, entry, diagonal in zip(traces, entries, self._diagonal, strict=True):
            # A fit lets the path turn earlier, which broad resonances need, but is dear for many entries.
            negligible = -1.0 if diagonal or len(traces) <= _FEW_ENTRIES else EXACT * self.size
            trace.anchor(self.center, threshold_of(entry.job), not diagonal, negligible)
            if diagonal:
                trace.refuse_collapse(min(self.degrees[i] for i, _ in entry.places))
        self.ends = self._joined([self._limit(side) for side in range(2)])
        outlets = [*self.outlets(0), *self.outlets(1)]
        self.values = np.min([t(self.rows) for t, d in zip(traces, self._diagonal, strict=True) if d], axis=0)
        self.edge = min((end.level for end in outlets if np.isfinite(end.level)), default=np.inf)
        self.edge = self.edge if job.potential.threshold is None else min(t.edge for t in self._potentials)
        asymptotics = self._asymptotics(job, outlets, self.values)
        self.asymptotics = replace(asymptotics, plateaus=tuple(trace.plateau for trace in traces))
        self.origin = asymptotics.origin
        for trace in self._potentials:
            trace.origin = self.origin

    @property
    def _potentials(self) -> list[Trace]:
        return [trace for trace, diagonal in zip(self.traces, self._diagonal, strict=True) if diagonal]

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.curves(x)[:, 0]

    def curves(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([self.adiabatic(self.matrix(part), part) for part in self.batches(x)])

    def noise(self, x: np.ndarray) -> np.ndarray:
        return reduce(np.maximum, (trace.noise(x) for trace in self.traces))

    def outlets(self, side: int) -> Sequence[End]:
        end = self.ends[side]
        return end.outlets if isinstance(end, ChannelEnd) else [end] * self.count

    @property
    def unbounded(self) -> bool:
        return any(end.plateau == -np.inf for trace in self._potentials for end in trace.ends)

    @property
    def irregularity(self) -> str | None:
        """Only a table can gain from S_θ, for broad resonances, and each entry has to go through it."""
        if self.samples.closed_form or len(self.traces) > _FEW_ENTRIES:
            return "the channels are coupled"
        return super().irregularity if self.field or len(self.breaks) else None

    @property
    def tail(self) -> str | None:
        return next(filter(None, (trace.tail for trace in self.traces)), None)

    def is_embedded(self, weights: np.ndarray, low: float) -> bool:
        """It is if nothing couples its own channels to one that is open."""
        leaking = np.zeros(self.count, bool)
        for end in self.ends:
            if isinstance(end, ChannelEnd):
                opened = [one.level - self.origin <= low for one in end.outlets]
                leaking |= end.eigenchannels[:, opened].any(axis=1)
        for _ in range(self.count):
            leaking |= self._links @ leaking > 0
        return bool(np.abs(weights[leaking]).sum() < _ELSEWHERE)

    @cached_property
    def _links(self) -> np.ndarray:
        there = (np.array([trace.values.any() or trace(trace.probes).any()]) for trace in self.traces)
        return self.assembled(there, np.zeros(1))[0]

    def _limit(self, side: int) -> End:
        """The matrix at infinity, diagonalised."""
        parts = [trace.ends[side] for trace in self.traces]
        if parts[0].is_wall:
            return parts[0]
        levels, doubts, charges = (
            self.assembled((np.array([getattr(end, name)]) for end in parts), np.zeros(1))[0]
            for name in ("level", "uncertainty", "charge")
        )
        finite, frame = np.isfinite(np.diag(levels)), np.eye(self.count)
        values, couplings = np.diag(levels).copy(), levels.copy()
        np.fill_diagonal(couplings, 0)
        mixes = bool(np.any(np.abs(couplings[np.ix_(finite, finite)]) > EXACT * self.size))
        if not np.isfinite(couplings).all():
            mixes, (values, frame, spread) = True, self._far_out(side)
            doubts = doubts + spread.max() * np.eye(self.count)
        elif mixes:
            values[finite], frame[np.ix_(finite, finite)] = np.linalg.eigh(levels[np.ix_(finite, finite)])
        doubts = np.sum(np.abs(frame) * (doubts @ np.abs(frame)), axis=0)
        doubts += mixes * _ROUNDING * np.abs(values[np.isfinite(values)]).max(initial=0)
        charges, order = frame.T @ charges @ frame, np.argsort(values, kind="stable")
        outlets = []
        for i in order:
            alike = np.isclose(values, values[i], 0, SAME_LEVEL * doubts[i] + EXACT * self.size)
            charge = np.linalg.eigvalsh(charges[np.ix_(alike, alike)])[0]
            charge *= abs(charge) > _NO_CHARGE * np.abs(charges).max()
            outlets.append(End(np.inf, float(values[i]), float(doubts[i]), float(charge)))
        return ChannelEnd(
            parts=parts,
            outlets=outlets,
            frame=frame[:, order] if mixes else None,
            order=order.tolist(),
            squares=partial(self._squares, side, mixes),
        )

    def _far_out(self, side: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Levels, eigenchannels, and the levels' errors, where even the couplings have no limit."""
        x = self.center + SIGNS[side] * _FAR * np.ptp(self.rows) * np.array([0.5, 1])
        (near, far), frames = np.linalg.eigh(self.matrix(x))
        noise = _ROUNDING * np.abs(far).max()
        grows = np.abs(far) > _GROWING * np.abs(near) + self.size + noise
        return np.where(grows, np.sign(far) * np.inf, far), frames[1], (np.abs(far - near) + noise) * ~grows

    def _joined(self, ends: list[End]) -> tuple[End, ...]:
        """With one threshold for levels that cannot be told apart, at either end."""
        outlets = [one for end in ends if isinstance(end, ChannelEnd) for one in end.outlets]
        levels, same = list[End](), dict[End, End]()
        for one in sorted(
            (one for one in outlets if np.isfinite(one.level)), key=lambda one: one.uncertainty
        ):
            blurs = (
                min(SAME_LEVEL * (one.uncertainty + o.uncertainty), STEP_SHARE * self.size) for o in levels
            )
            pairs = zip(levels, blurs, strict=True)
            near = [o.level for o, blur in pairs if abs(o.level - one.level) <= max(blur, EXACT * self.size)]
            if near:
                same[one] = replace(
                    one, level=near[0], uncertainty=one.uncertainty + abs(near[0] - one.level)
                )
            else:
                levels.append(one)
        for side, end in enumerate(ends):
            if isinstance(end, ChannelEnd):
                own = [same.get(one, one) for one in end.outlets]
                ends[side] = replace(end, outlets=own, level=min(one.level for one in own))
        return tuple(ends)

    def _squares(
        self, side: int, mixes: bool, waves: Waves
    ) -> list[Callable[[np.ndarray, np.ndarray], np.ndarray] | None]:
        def own(trace: Trace, channel: int, r: np.ndarray, values: np.ndarray) -> np.ndarray:
            z = self.center + SIGNS[side] * r
            return waves.squares(r, values + (trace.field - self.field) * z + self.barriers(z)[:, channel])

        return [
            partial(own, trace, rows[0])
            if diagonal and not mixes and trace.ends[side].level - self.origin <= waves.low
            else None
            for trace, diagonal, (rows, _) in zip(self.traces, self._diagonal, self.places, strict=True)
        ]
