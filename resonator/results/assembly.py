"""From what the search found to a result, in the job's units."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache, cached_property
from operator import attrgetter, itemgetter
from typing import Any
from weakref import ref

import numpy as np

from resonator.bases.elements.flux import needs_flux
from resonator.bases.interface import Details, Found, Solution, Stage
from resonator.job import Job
from resonator.parallel.slabs import Slabs
from resonator.potentials.atoms import pseudopotential_warnings
from resonator.regions.searched import searched_disc, searched_polygon
from resonator.regions.windows import Box
from resonator.results.deferred import Backlog, Later, derived
from resonator.results.model import Eigenvalue, Result, State, TrajectoryPoint
from resonator.results.pieces import Arrays, Piece, Place
from resonator.states.spectrum import Spectrum
from resonator.states.verdicts import Verdict
from resonator.states.warnings import warnings_on
from resonator.tolerances import CERTAIN, EPSILON

_BATCH = 1 << 23  # values of wavefunctions that a rank works on at once
_PEAK = 0.9  # of a wavefunction's largest value: the first point above it sets the sign
_POINT_BYTES = 3500  # that a search on a line holds for each point of the grid, beside its vectors
_BACKLOG = Backlog()


@dataclass(frozen=True, eq=False)
class Assembler:
    """Methods are collective on the ranks that share the grid.

    Given a `setting`, what is dear is left until it is read, and is then computed within that context.
    """

    job: Job
    spectrum: Spectrum
    setting: Callable[[], AbstractContextManager[None]] | None = None

    def result(self, engine: str, ranks: int, continuum: bool) -> Result:
        """Without wavefunctions and potentials. With `continuum`, it holds some eigenvalues of that."""
        job = self.job
        spectrum = self.spectrum
        plan = spectrum.plan
        samples = plan.problem.samples
        asymptotics = plan.problem.asymptotics
        crystal = samples.crystal
        hartree = job.units.hartree
        units, directions = samples.unstretched(job)
        found = {verdict: state for stage in spectrum.search.stages for verdict, state in self._states(stage)}
        states = tuple(found[verdict] for verdict in spectrum.states)
        unresolved = [
            verdict
            for verdict, state in zip(spectrum.states, states, strict=True)
            if state.width_error is not None and not verdict.bound and state.width < state.width_error
        ]
        thresholds = tuple(self._absolute(level).real for level in asymptotics.thresholds)
        return Result(
            job=job,
            engine=engine,
            ranks=ranks,
            basis=plan.basis.name,
            basis_reason=plan.basis_reason,
            method=plan.method.name,
            method_reason=plan.method_reason,
            thetas=plan.thetas,
            threshold=min(thresholds, default=asymptotics.edge / hartree),
            thresholds=thresholds,
            complete=spectrum.complete and not samples.survey.doubts,
            warnings=(
                *samples.warnings,
                *samples.survey.doubts,
                *pseudopotential_warnings(job, samples),
                *warnings_on(spectrum, job, unresolved),
            ),
            states=states,
            eigenvalues=self._deferred(self._eigenvalues, continuum),
            axes=tuple(axis / unit for axis, unit in zip(samples.axes, units, strict=True)),
            searched=self._deferred(self._searched),
            threshold_radius=spectrum.radius / hartree,
            file_units=samples.reading,
            center=tuple(np.divide(plan.problem.center, units).tolist()),
            directions=tuple(map(tuple, directions.tolist())) if crystal else (),
            periods=tuple(np.divide(crystal.periods, units).tolist()) if crystal else (),
            k=crystal.k if crystal else (),
            vacuum_level=self._absolute(-asymptotics.above_vacuum).real if asymptotics.vacuum else None,
            vacuum_level_error=asymptotics.uncertainty / hartree if asymptotics.vacuum else None,
        )

    def gathered(self) -> Arrays | Later:
        """The potentials and wavefunctions, whole on rank 0."""
        arrays: Arrays | Later = self._deferred(
            lambda: {place: self._whole(part) for place, part in self._arrays()}
        )
        return arrays

    def pieces(self) -> Iterator[Piece]:
        """The same, a few planes at a time. Every rank runs it to its end, and rank 0 gets them."""
        for place, part in self._arrays():
            if part.ndim == len(self._slabs.shape):
                for start, planes in self._slabs.pieces(part):
                    yield Piece(place, self._slabs.shape, start, planes)
            elif (whole := self._whole(part)) is not None:
                yield Piece(place, whole.shape, 0, whole)

    def _whole(self, part: np.ndarray) -> np.ndarray | None:
        """On rank 0. An array with axes for the channels lies on a line, which is not split."""
        if part.ndim == len(self._slabs.shape):
            return self._slabs.gather(part)
        return part if self._slabs.mpi.rank == 0 else None

    @property
    def _slabs(self) -> Slabs:
        return self.spectrum.problem.samples.slabs

    def _absolute(self, energy: complex) -> complex:
        return complex(energy + self.spectrum.problem.asymptotics.origin) / self.job.units.hartree

    def _deferred(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Its value, or a `Later` for that."""
        if self.setting is None:
            return function(*arguments)
        value = Later(_within, self.setting, function, *arguments)
        self._pending.append(ref(value))
        return value

    @cached_property
    def _pending(self) -> list[ref[Later]]:
        solutions = (solution for stage in self.spectrum.search.stages for solution in stage.solutions)
        vectors = sum(getattr(solution.waves, "vectors", np.zeros(0)).nbytes for solution in solutions)
        points = len(self.spectrum.problem.samples.axes[0])
        return _BACKLOG.opened(4 * vectors + points * (_POINT_BYTES + 32 * (self.job.channels or 1) ** 2))

    def _searched(self) -> tuple[tuple[complex, ...], ...]:
        spectrum = self.spectrum
        left_out = spectrum.search.theta, spectrum.radius, spectrum.problem.asymptotics.branch_points
        polygons = (
            searched_polygon(w, *left_out)
            if isinstance(w, Box)
            else searched_disc(w.point, spectrum.reaches[w], *left_out)
            for w in spectrum.plan.windows
        )
        return tuple(tuple(map(self._absolute, polygon)) for polygon in polygons)

    def _states(self, stage: Stage) -> Iterator[tuple[Verdict, State]]:
        """The details cannot wait if the flux may better a width."""
        verdicts = [verdict for verdict in self.spectrum.states if verdict.stage is stage]
        if not verdicts:
            return
        found = [Found(verdict.energy, verdict.error, *verdict.best) for verdict in verdicts]
        describe = self.spectrum.plan.basis.details
        narrow = not stage.region.bound and any(needs_flux(one.energy, one.error) for one in found)
        details = describe(stage, found) if narrow else self._deferred(describe, stage, found)
        gradients: Any = [{} for _ in verdicts]
        if self.job.potential.parameters:
            widths = [own.width for own in details] if narrow else [None] * len(verdicts)
            gradients = self._deferred(self._gradients, stage, verdicts, widths)
        for number, verdict in enumerate(verdicts):
            pick = itemgetter(number)
            yield verdict, self._state(verdict, derived(pick, details), derived(pick, gradients))

    def _gradients(
        self, stage: Stage, verdicts: list[Verdict], widths: list[Any]
    ) -> list[dict[str, complex | None]]:
        """A bound state's is taken on the real axis, where any formula has its meaning."""
        from resonator.bases.gradients.integrals import Sources
        from resonator.bases.gradients.theorem import gradients, sharpened

        sources = Sources(self.job)
        problem = self.spectrum.problem

        @cache
        def found(solution: Solution) -> list[dict[str, complex | None]]:
            order = [column for one in verdicts for own, column in one.trajectory if own is solution]
            return gradients(sources, problem, stage, solution, order)

        hartree = self.job.units.hartree
        rows = []
        for verdict, width in zip(verdicts, widths, strict=True):
            solution, column = verdict.best if verdict.trajectory[0][0].theta else verdict.trajectory[0]
            is_real = verdict.bound and verdict.hermitian
            slopes = found(solution)[column]
            for other, place in verdict.trajectory:  # ∂V/∂p explodes later on a path that turns less.
                if None in slopes.values() and other.theta < solution.theta:
                    slopes = found(other)[place] | {name: z for name, z in slopes.items() if z is not None}
            if width and problem.replicated:
                others = (
                    abs(own.energy - verdict.energy) for own in self.spectrum.verdicts if own is not verdict
                )
                gap = min(stage.scale, float(problem.asymptotics.distance(verdict.energy)), *others)
                if gap > CERTAIN * verdict.error:
                    slopes = sharpened(
                        sources, problem, stage, slopes, verdict.energy.real - 0.5j * width[0], gap
                    )
            rows.append(
                {name: z and complex(z.real if is_real else z) / hartree for name, z in slopes.items()}
            )
        return rows

    def _arrays(self) -> Iterator[tuple[Place, np.ndarray]]:
        """This rank's part of one array after another."""
        search = self.spectrum.search
        states = self.spectrum.states
        hartree = self.job.units.hartree
        samples = self.spectrum.problem.samples
        origin = np.array(self.spectrum.problem.asymptotics.origin)
        if samples.values.ndim > len(samples.axes):
            origin = origin * np.eye(len(samples.values))[:, :, None]
        yield Place(), samples.whole / hartree
        for order, theta in enumerate(
            sorted({*search.plan.thetas, *(state.best[0].theta for state in states)})
        ):
            values = search.sweep.at(theta).values
            yield Place(theta, order), (samples.whole + 0j if values is None else values + origin) / hartree
        wanted: dict[Solution, list[tuple[Place, int]]] = {}
        for number, state in enumerate(states):
            for order, (solution, column) in enumerate(_shown(state)):
                wanted.setdefault(solution, []).append((Place(solution.theta, order, number), column))
        batch = max(_BATCH * self._slabs.mpi.size // int(np.prod(self._slabs.shape)), 1)
        for solution, every in wanted.items():
            for start in range(0, len(every), batch):
                yield from self._wavefunctions(solution, dict(every[start : start + batch]))

    def _wavefunctions(
        self, solution: Solution, columns: dict[Place, int]
    ) -> Iterator[tuple[Place, np.ndarray]]:
        """Each with a positive real part at its peak."""
        slabs = self._slabs
        parts = solution.waves.on_grid(list(columns.values()))
        unit = self.job.units.bohr ** (len(slabs.shape) / 2)
        for place, part in zip(columns, parts, strict=True):
            # The first of the peaks, so that mirror images do not trade places with rounding.
            wave = part.ravel() if len(slabs.shape) == 1 else part
            peak = slabs.first_above(wave, _PEAK * slabs.largest(wave))
            yield place, part * (-unit if peak.real < 0 else unit)

    def _state(self, verdict: Verdict, details: Details | Later, gradient: Any) -> State:
        hartree = self.job.units.hartree
        asymptotics = self.spectrum.problem.asymptotics
        vacuum = asymptotics.vacuum
        budget = verdict.budget | {"solver": verdict.budget["solver"] + 2 * EPSILON * abs(asymptotics.origin)}
        error = float(sum(budget.values()))
        best, column = verdict.best
        is_real = verdict.bound and verdict.hermitian
        from_flux = details.width if isinstance(details, Details) else None
        width, width_error = from_flux or (-2 * verdict.energy.imag, 2 * error * (not is_real))
        trajectory = (
            TrajectoryPoint(
                solution.theta,
                self._absolute(solution.energies[i]),
                float(solution.errors[i]) / hartree,
                float(solution.cvts[i]) / hartree,
            )
            for solution, i in _shown(verdict)
        )
        return State(
            kind="bound" if verdict.bound else "resonance",
            energy=complex(self._absolute(verdict.energy).real, 0.0 - width / 2 / hartree),
            error=error / hartree,
            cvt=float(best.cvts[column]) / hartree,
            theta=best.theta,
            lifetime=1 / width if width > 1e-300 else None,
            budget={cause: float(size) / hartree for cause, size in budget.items()},
            trajectory=tuple(trajectory),
            width_error=float(width_error) / hartree,
            nodes=derived(attrgetter("nodes"), details),
            partial_widths=derived(
                lambda own: own.shares and {way: part * width / hartree for way, part in own.shares.items()},
                details,
            ),
            channel_weights=derived(lambda own: own.weights and tuple(map(float, own.weights)), details),
            gradient=gradient,
            re_from_vacuum=(verdict.energy.real + asymptotics.above_vacuum) / hartree if vacuum else None,
            error_from_vacuum=(error + asymptotics.uncertainty) / hartree if vacuum else None,
        )

    def _eigenvalues(self, continuum: bool) -> tuple[Eigenvalue, ...]:
        search = self.spectrum.search
        rows = [
            (solution.theta, solution.energies[i], solution.cvts[i], verdict.objection is None)
            for verdict in self.spectrum.verdicts
            for solution, i in _shown(verdict)
        ]
        for found in search.plan.basis.continuum(search.stages, search.sweep) if continuum else ():
            rows += [(found.theta, *pair, False) for pair in zip(found.energies, found.cvts, strict=True)]
        hartree = self.job.units.hartree
        values = (
            Eigenvalue(theta, self._absolute(e), float(cvt) / hartree, kept) for theta, e, cvt, kept in rows
        )
        return tuple(sorted(values, key=lambda value: (value.theta, value.energy.real)))


def _within(
    setting: Callable[[], AbstractContextManager[None]], function: Callable[..., Any], *arguments: Any
) -> Any:
    with setting():
        return function(*arguments)


def _shown(verdict: Verdict) -> list[tuple[Solution, int]]:
    """θ = 0 is none of the job's angles, and shows only if the state is reported there."""
    return [point for point in verdict.trajectory if point[0].theta or point[0] is verdict.best[0]]
