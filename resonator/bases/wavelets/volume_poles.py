"""The resonances of a 2D or 3D problem: counted and located by a model, and converged by the engine.

Many centres have a separable model on the basis itself. Partial waves serve where the potential is an
expansion about one centre anyway: under uniform scaling, with a Coulomb tail, and if it is nearly central
in 3D.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from resonator.bases.elements.census import Census, censuses
from resonator.bases.elements.errors import kinetic_energies
from resonator.bases.elements.geometry import Family
from resonator.bases.elements.volume.wavefunctions import evaluate
from resonator.bases.interface import Report, Solution
from resonator.bases.wavelets.discretisation import Discretisation, carried
from resonator.bases.wavelets.free_space import MOST_PHASE
from resonator.bases.wavelets.occupation import Occupation
from resonator.bases.wavelets.product import ECHO, ProductHamiltonian
from resonator.bases.wavelets.separable import Embedding, Model
from resonator.bases.wavelets.volume_axes import VolumeLayout
from resonator.bases.wavelets.volume_states import ProductWaves
from resonator.eigen import iterative
from resonator.eigen.engines import Engine
from resonator.eigen.pairs import Converged, Eigenpairs, levels_of, ritz_pairs
from resonator.regions.sectors import Sector

_ROUGH = 1e-4  # the coefficients of a located state that count, and the share of V where it is evaluated
_ROUGH_ENDS = 3e-4  # the accuracy of the ends on which the remainder is measured
_ECHO = 0.3  # the amplitude with which a wave may come back from those ends
_PAD = 0.12  # of |E|: how far the contour keeps from the windows
_MOVE = 0.035  # and how far a pole of the model is expected to move
_MODEL_ERROR = 2e-3  # of its kinetic energy: how much further
_STEP = 0.9  # in log E, between the energies that stand for a region
_EASED = 10.0  # by which the ends may aim less high, since a width is the flux through all faces together
_DENSE = 4000  # points of a contour, among which the model chooses those that stand for it
_C_NORM = 0.05  # of the squared length of a vector: the least with which it is mixed with others
_FOLLOWED = 2.2  # radians a step: the shortest wave that the first model follows
_MOST_COUNTS = 3
_IMPROVED = 0.8  # of the growth: what a richer model must leave, for a still richer one to be worth trying


class ModelSearch:
    """In free space. Methods are collective."""

    def __init__(self, engine: Engine, basis: Discretisation, sectors: Sequence[Sector]) -> None:
        self._engine = engine
        self._basis = basis
        self._model: tuple[VolumeLayout, Model] | None = None
        self._level = 0
        self._growth = np.inf  # of the last model's remainder
        self._sectors = [replace(sector, least_pad=_PAD) for sector in sectors]

    def run(self, report: Report) -> None:
        """Converge what was counted. If it moves far, it is counted again with a richer model."""
        basis, stage = self._basis, self._basis.stage
        anywhere = self._anywhere()
        step = self._step_for(anywhere, basis.aim)
        for self._level in range(_MOST_COUNTS):
            self._model = None
            if self._search(anywhere, step, report) or not stage.fits:
                return
            step = basis.layout.step if basis.layout else step
        stage.counted = False

    def attach(self, h: ProductHamiltonian, layout: VolumeLayout, report: Report = lambda *_: None) -> None:
        """Give a Hamiltonian the model of its even part, if that fits in memory."""
        if (model := self._model_on(layout, report)) is not None:
            h.model = Embedding(model, h).resolvent

    def _anywhere(self) -> Occupation:
        stage = self._basis.stage
        return Occupation.anywhere(self._basis.planes, stage.region.samples(_STEP), stage.scale)

    def _step_for(self, anywhere: Occupation, aim: float) -> float:
        fastest = np.sqrt(2 * self._basis.volume.mass * np.abs(anywhere.energies).max())
        return min(self._basis.step_for(anywhere.energies, aim), MOST_PHASE / fastest)

    @property
    def _slowest(self) -> float:
        """The energy of a wave as long as the box, which is as good as any longer one."""
        return 1 / (2 * self._basis.volume.mass * self._basis.stage.plan.reach**2)

    def _count_probes(self, anywhere: Occupation) -> tuple[np.ndarray, Occupation]:
        """The energies at which the remainder is measured, and the waves that the ends must then absorb."""
        self._basis.echo = ECHO
        checks = np.concatenate([sector.checkpoints for sector in self._basis.stage.region.sectors])
        # G₀ is largest on the lower edge of the contour.
        checks = checks[(checks.imag < 0) & (np.abs(checks) >= min(self._slowest, np.abs(checks).max() / 2))]
        return checks, anywhere.escaping(checks, np.abs(checks) * _ECHO / _ROUGH_ENDS, 3.0)

    def _escaping(
        self, anywhere: Occupation, energies: np.ndarray, sizes: np.ndarray, even: VolumeLayout
    ) -> Occupation:
        """Some poles' waves, as the ends of these axes must absorb them."""
        basis = self._basis
        phases = even.step * np.sqrt(2 * basis.volume.mass * energies)
        gains = np.exp(-phases.imag * max(axis.count for axis in even.axes))
        # An echo that a wave's growth has magnified must not make the preconditioner another operator.
        basis.echo = min(ECHO, float(np.min(_ECHO / (np.abs(phases) * gains**2))))
        return anywhere.escaping(energies, sizes, gains)

    def _new_model(self, layout: VolumeLayout, energies: np.ndarray) -> Model:
        most = np.inf if self._level else _FOLLOWED / layout.step
        return Model(self._basis.box(layout.even_part), energies, self._level, most)

    def _is_counted(self, model: Model) -> bool:
        """Whether the model's poles can stand for all."""
        return True

    def _blind(self, model: Model, move: float) -> float:
        """The distance from the threshold within which a pole that moves so far may have been lost."""
        return move * model.binds_within(_MODEL_ERROR * self._basis.volume.well + _MOVE * self._slowest)

    def _model_on(self, layout: VolumeLayout, report: Report) -> Model | None:
        even = layout.even_part
        if self._model is None or self._model[0].axes != even.axes:
            self._model = None
            contours = [s.energy(s.outline(*s.ends, _DENSE, s.pad)) for s in self._sectors]
            model = self._new_model(layout, np.concatenate(contours))
            if not self._basis.fits(layout, 0, model.memory):
                return None
            model.build(report)
            self._model = even, model
        return self._model[1]

    def _search(self, anywhere: Occupation, step: float, report: Report) -> bool:
        """Whether the count stands, or else no richer model would help."""
        basis, stage = self._basis, self._basis.stage
        stage.solutions = []
        checks, probes = self._count_probes(anywhere)
        layout = basis.axes(anywhere, probes, step, _ROUGH_ENDS)
        if not basis.fits(layout, 0):
            return False
        model = self._model_on(layout, lambda share, text: report(0.3 * share, text))
        if model is None:
            return False
        report(0.3, "counting the resonances")
        rough = Embedding(model, basis.hamiltonian(layout))
        growth = rough.growth(checks)
        if 0 < growth < _IMPROVED * self._growth and self._level + 1 < _MOST_COUNTS:
            self._growth = growth
            return False
        poles = model.poles(self._sectors)
        stage.counted = poles.counted and not growth and self._is_counted(model)
        located, sizes, slack = self._near(model, Eigenpairs(poles.energies, poles.vectors))
        if not len(located.energies):
            return poles.counted or growth > 0
        states = self._escaping(anywhere, located.energies, np.maximum(sizes, stage.scale), layout)
        step = min(step, basis.take_aim(anywhere, states, partial(self._step_for, anywhere)))
        basis.refine(anywhere, states, step, partial(self._converge, rough, layout, located, report), _EASED)
        if not stage.solutions:
            return False
        (solution,) = stage.solutions
        moves = np.abs(solution.energies - located.energies)
        stage.blind = self._blind(model, float(moves.max()))
        stayed = solution.settled.all() and np.all(moves < slack + solution.errors)
        return bool(growth > 0 or poles.counted and stayed)

    def _near(self, model: Model, poles: Eigenpairs) -> tuple[Eigenpairs, np.ndarray, np.ndarray]:
        """The poles that may move into the windows, their kinetic energies, and how far each may move."""
        basis, stage = self._basis, self._basis.stage
        distances = basis.volume.asymptotics.distance(poles.energies)
        sizes = distances + model.kinetic(poles)
        # The model ends a tail at the box, whose echo moves a broad pole.
        far = basis.volume.field.far
        share = _PAD if far.terms or far.multipoles or self._level else _MOVE
        slack = share * distances + _MODEL_ERROR * sizes
        near = basis.sweep.distance(poles.energies) + stage.region.distance(poles.energies) <= slack
        for group in levels_of(poles.energies, stage.scale):
            near[group] = near[group].any()
        return poles.subset(near), sizes[near], slack[near]

    def _converge(
        self,
        rough: Embedding,
        counted_on: VolumeLayout,
        located: Eigenpairs,
        report: Report,
        h: ProductHamiltonian,
        layout: VolumeLayout,
        before: Solution | None,
    ) -> Converged:
        self.attach(h, layout)
        if before is not None:
            starts = Eigenpairs(before.energies.copy(), carried(before.waves, before.energies, h).T)
        elif layout.even_part.axes == counted_on.even_part.axes:
            starts = Embedding(rough.model, h).states(located)
        else:
            found = ProductWaves(
                self._basis.volume.field, rough.h, rough.states(located).vectors, np.zeros(0)
            )
            starts = Eigenpairs(located.energies.copy(), carried(found, located.energies, h).T)
        _unmix(h, starts)
        text = f"converging {len(located.energies)} resonances"
        return iterative.converge(
            self._engine, h, starts, self._basis.tolerance, lambda share: report(0.4 + 0.35 * share, text)
        )


def _unmix(h: ProductHamiltonian, starts: Eigenpairs) -> None:
    """In place, by Rayleigh-Ritz. A broad pole is left out, since its c-norm is lost in its error."""
    vectors = starts.vectors
    narrow = h.mpi.broadcast(np.abs(h.basis.dots(vectors, vectors)) > _C_NORM * h.basis.norms(vectors) ** 2)
    pairs = ritz_pairs(h, h.working(vectors[:, narrow]), starts.energies[narrow])[0]
    starts.energies[narrow] = pairs.energies
    vectors[:, narrow] = pairs.vectors


def in_partial_waves(engine: Engine, basis: Discretisation, report: Report) -> None:
    """Collective. Converge what was counted. If it moves far, it is counted again in a finer basis."""
    stage = basis.stage
    _count_and_converge(engine, basis, report)
    # With no state there is nothing by which to measure what the count has left out of the potential.
    if not (stage.solutions and stage.counted) and (whole := cast(Family, stage.plan).whole()) is not None:
        stage.plan = whole
        _count_and_converge(engine, basis, report)


def _count_and_converge(engine: Engine, basis: Discretisation, report: Report) -> None:
    stage = basis.stage
    strayed = False
    for census in censuses(basis.volume, stage, basis.sweep, report):
        stage.solutions = []
        strayed = False
        if not len(census.pairs.energies):
            break
        _converge(engine, basis, census, report)
        if not stage.solutions:
            break
        (solution,) = stage.solutions
        strayed = not np.all(
            np.abs(solution.energies - census.pairs.energies) < census.slack + solution.errors
        )
        if stage.counted and solution.settled.all() and not strayed:
            break
    stage.counted &= not strayed


def _converge(engine: Engine, basis: Discretisation, census: Census, report: Report) -> None:
    waves, pairs = census.hamiltonian.basis, census.pairs
    sizes = kinetic_energies(census.hamiltonian, pairs)
    states = Occupation.radial(
        basis.volume.center, pairs.energies, sizes, waves.elements.nodes, waves.profiles(pairs.vectors)
    )
    text = f"converging {len(pairs.energies)} {basis.stage.region.kind}"

    def converge(h: ProductHamiltonian, layout: VolumeLayout, before: Solution | None) -> Converged:
        if before is None:
            starts = Eigenpairs(pairs.energies, _located(h, basis, census))
        else:
            starts = Eigenpairs(before.energies, carried(before.waves, before.energies, h).T)
        return iterative.converge(
            engine, h, starts, basis.tolerance, lambda share: report(0.4 + 0.35 * share, text)
        )

    step = basis.take_aim(states, states, lambda aim: basis.step_for(pairs.energies, aim))
    basis.refine(states, states, step, converge)


def _located(h: ProductHamiltonian, basis: Discretisation, census: Census) -> np.ndarray:
    """The partial waves on these axes. The two paths part where V is small, so only V ψ is taken over."""
    places = np.broadcast_arrays(*(h.spread(points.s, axis) for axis, points in enumerate(h.points)))
    sizes = np.abs(h.potential)
    felt = (sizes > _ROUGH * h.slabs.largest(sizes)) | h.real
    pairs = census.pairs
    points = np.array([place[felt] for place in places])
    values = evaluate(census.hamiltonian.basis, basis.volume.field.frame, pairs.vectors, points, _ROUGH)
    vectors = np.zeros((len(values), *h.shape), complex)
    for vector, energy, own in zip(vectors, pairs.energies, values, strict=True):
        vector[felt] = own
        vector *= h.roots
        if not h.real:
            vector[...] = -h.free(energy)(h.couple(vector))
    return vectors.reshape(len(values), -1).T
