"""The two ways in which the poles of a 2D or 3D problem are counted and located. All is collective.

Many centres have a separable model on the basis itself. Partial waves serve where the potential is an
expansion about one centre anyway.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from resonator.bases.elements.census import censuses
from resonator.bases.elements.errors import kinetic_energies
from resonator.bases.elements.volume.wavefunctions import evaluate
from resonator.bases.interface import Report, Solution
from resonator.bases.wavelets.axes.even import Axis
from resonator.bases.wavelets.volume.discretisation import MOST_TRIES, VolumeDiscretisation
from resonator.bases.wavelets.volume.field import FieldKernel, field_occupation, taper_tail
from resonator.bases.wavelets.volume.free_space import FreeKernel, contour_of, model_step
from resonator.bases.wavelets.volume.hamiltonian import ProductHamiltonian
from resonator.bases.wavelets.volume.kinetic import ECHO
from resonator.bases.wavelets.volume.layout import FAINT, VolumeLayout
from resonator.bases.wavelets.volume.occupation import Occupation
from resonator.bases.wavelets.volume.separable import CUT, Embedding, Kernel, OwnPlan, SeparableModel
from resonator.bases.wavelets.volume.states import ProductWaves
from resonator.eigen.pairs import Converged, Eigenpairs, levels_of, ritz_pairs
from resonator.regions.sectors import Sector
from resonator.tolerances import MINOR, ROUGH, SAFETY, SIGNIFICANT

_PAD = 0.12  # of |E|: how far the contour keeps from the windows, and significantly more than a pole moves


class ModelSearch(VolumeDiscretisation):
    """By a separable model; by a richer one if its remainder is no contraction, or a pole moves far."""

    _level = 0
    _model: SeparableModel | None = None

    @cached_property
    def _sectors(self) -> list[Sector]:
        return [replace(sector, least_pad=_PAD) for sector in cast(OwnPlan, self.stage.plan).sectors]

    @cached_property
    def _anywhere(self) -> Occupation:
        if self.volume.in_field:
            return field_occupation(self.designer.planes, self.stage)
        return Occupation.anywhere(self.designer.planes, self.stage.region.samples(1.0), self.stage.scale)

    @property
    def _slowest(self) -> float:
        """The energy of a wave as long as the box, which is as good as any longer one."""
        return 1 / (2 * self.volume.mass * self.stage.plan.reach**2)

    def locate(self, report: Report) -> Iterator[VolumeLayout | None]:
        stage = self.stage
        step_at = partial(model_step, self.designer, self._anywhere.energies)
        step = step_at(self.aim)
        before = np.inf
        for self._level in range(MOST_TRIES):
            stage.solutions = []
            self._model = None
            checks, probes = self._probes()
            layout = self.designer.lay(self._anywhere, probes, step, self.counting_aim, FAINT)
            if not self.fits(layout, 0) or (model := self._model_on(layout, report)) is None:
                return
            report(1.0, "counting the resonances")
            h = self.assemble(layout, self.scaled)
            self._counted_on = Embedding(model, h.kinetic)
            growth = self._counted_on.growth(h, checks)
            del h
            if 0 < growth < (1 - MINOR) * before and self._level + 1 < MOST_TRIES:
                before = growth
                continue
            poles = model.poles(self._sectors)
            stage.counted = poles.counted and not growth and model.kernel.sound
            self._located, sizes, slack = self._near(model, Eigenpairs(poles.energies, poles.vectors))
            energies = self._located.energies
            stands = poles.counted
            if len(energies):
                states = self._escaping(energies, np.maximum(sizes, stage.scale), layout.even)
                step = min(step, self.take_aim(self._anywhere, states, step_at))
                # A width is the flux through all faces together, so the ends need no margin at first.
                yield self.begin(self._anywhere, states, step, self.aim / MINOR)
                if not stage.solutions or self.layout is None:
                    return
                step = min(step, self.layout.even[0].step)
                stage.blind = self._blind(model, float(np.abs(stage.solutions[0].energies - energies).max()))
                stands &= bool(np.all(stage.solutions[0].settled & self.has_stayed(energies, slack)))
            if stands or growth:  # With a growth that is left, no richer model would help.
                return
        stage.counted = False

    def first_starts(self, h: ProductHamiltonian) -> Eigenpairs:
        located = self._located
        counted_on = self._counted_on
        if counted_on.model is self._model:
            return Eigenpairs(located.energies.copy(), Embedding(counted_on.model, h.kinetic).states(located))
        waves = ProductWaves(counted_on.states(located), np.zeros(0), counted_on.product, self.volume.samples)
        return Eigenpairs(located.energies.copy(), waves.carried(h, located.energies).T)

    def starts(self, h: ProductHamiltonian, source: Solution | None) -> Eigenpairs:
        """At the first angle they are unmixed by Rayleigh-Ritz, but for broad poles, whose c-norm is lost."""
        starts = super().starts(h, source)
        if h.scaled.theta == self.scaled.theta:
            vectors = starts.vectors
            norms = np.abs(h.basis.dots(vectors, vectors))
            narrow = h.mpi.broadcast(norms > MINOR * h.basis.norms(vectors) ** 2)
            pairs = ritz_pairs(h, h.working(vectors[:, narrow]), starts.energies[narrow])[0]
            starts.energies[narrow] = pairs.energies
            vectors[:, narrow] = pairs.vectors
        return starts

    def converge(self, h: ProductHamiltonian, source: Solution | None, report: Report) -> Converged:
        """The model of the even part preconditions the solves, if it fits in memory."""
        if (model := self._model_on(h.layout, lambda *_: None)) is not None:
            h.model = Embedding(model, h.kinetic).resolvent
        return super().converge(h, source, report)

    def _probes(self) -> tuple[np.ndarray, Occupation]:
        """The energies at which the remainder is measured, and the waves that the ends must then absorb."""
        sectors = self._sectors[:1] if self.volume.in_field else self.stage.region.sectors
        checks = np.concatenate([sector.checkpoints for sector in sectors])
        lower = checks.imag < 0  # G₀ is largest on that edge of the contour.
        if self.volume.in_field:
            return checks[lower], self._escaping(checks, np.full(len(checks), self.stage.scale), ())
        self.echo = ECHO
        checks = checks[lower & (np.abs(checks) >= min(self._slowest, np.abs(checks).max() / 2))]
        # An echo joins the remainder, so it is to stay significantly below the model's cut.
        return checks, self._anywhere.escaping(checks, np.abs(checks) * CUT / FAINT, SIGNIFICANT)

    def _escaping(self, energies: np.ndarray, sizes: np.ndarray, even: Sequence[Axis]) -> Occupation:
        """Some poles' waves, as the ends of some axes must absorb them. Also sets the echo that they bear."""
        if self.volume.in_field:
            # The field would turn an echo back, and make poles of it. No wave has more flux than the highest.
            self.echo = 0.0
            return replace(self._anywhere, energies=energies - self.volume.offset, sizes=sizes)
        phases = even[0].step * np.sqrt(2 * self.volume.mass * energies)
        gains = np.exp(-phases.imag * max(axis.count for axis in even))
        # An echo that a wave's growth has magnified must not make the preconditioner another operator.
        self.echo = min(ECHO, float(np.min(CUT / (np.abs(phases) * gains**2))))
        return self._anywhere.escaping(energies, sizes, gains)

    def _model_on(self, layout: VolumeLayout, report: Report) -> SeparableModel | None:
        """The model of a layout's even part, or None if it has no room."""
        if self._model is None or self._model.box.layout.even != layout.even:
            self._model = None
            box = ProductHamiltonian(layout.box(), self.sweep.at(0.0), self.stage.scale, True)
            kernel: Kernel
            if self.volume.in_field:
                taper_tail(box)
                kernel = FieldKernel(layout, self.scaled, self.stage, self._sectors[0])
            else:
                # The first model follows waves up to half the kinetic energy of the basis' shortest.
                most = np.inf if self._level else np.pi / np.sqrt(2) / box.product.step
                contours = [sector.energy(contour_of(sector, sector.pad)) for sector in self._sectors]
                kernel = FreeKernel(np.concatenate(contours), self._level, most)
            model = SeparableModel(box, kernel, self._level)
            if self.fits(layout, 0, model.memory):
                model.build(report)
                self._model = model
        return self._model

    def _near(self, model: SeparableModel, poles: Eigenpairs) -> tuple[Eigenpairs, np.ndarray, np.ndarray]:
        """The poles that may move into the windows, their kinetic energies, and how far each may move."""
        distances = self.volume.asymptotics.distance(poles.energies)
        sizes = distances + model.kinetic(poles)
        # The model ends a tail at the box, whose echo moves a broad pole.
        far = self.volume.field.far
        share = _PAD if far.terms or far.multipoles or self._level else _PAD / SIGNIFICANT
        slack = share * distances + SAFETY * ROUGH * sizes
        near = self.sweep.distance(poles.energies) + self.stage.region.distance(poles.energies) <= slack
        for group in levels_of(poles.energies, self.stage.scale):
            near[group] = near[group].any()
        return poles.subset(near), sizes[near], slack[near]

    def _blind(self, model: SeparableModel, move: float) -> float:
        """The distance from the threshold within which a pole that moves so far may have been lost."""
        if not isinstance(model.kernel, FreeKernel):
            return 0.0
        doubt = SAFETY * ROUGH * self.volume.well + _PAD / SIGNIFICANT * self._slowest
        return move * model.binds_between(-model.kernel.shallowest, -doubt)


class PartialWaveSearch(VolumeDiscretisation):
    """By the count of the elements. If a state moves far, that is taken again in a finer basis."""

    echo = 0.0  # With G₀ alone GMRES takes many steps, which single precision does not last.

    def locate(self, report: Report) -> Iterator[VolumeLayout | None]:
        stage = self.stage
        for census in censuses(self.volume, stage, self.sweep, report):
            stage.solutions = []
            self._census = census
            pairs = census.pairs
            if not len(pairs.energies):
                return
            waves = census.hamiltonian.basis
            sizes = kinetic_energies(census.hamiltonian, pairs)
            weights = waves.elements.nodes, waves.profiles(pairs.vectors)
            states = Occupation.radial(self.volume.center, pairs.energies, sizes, *weights)
            step = self.take_aim(states, states, partial(self.designer.step, pairs.energies))
            yield self.begin(states, states, step, self.aim)
            if not stage.solutions:
                return
            stage.counted &= bool(self.has_stayed(pairs.energies, census.slack).all())
            if stage.counted and stage.solutions[0].settled.all():
                return

    def first_starts(self, h: ProductHamiltonian) -> Eigenpairs:
        """The two paths part where V is small, so the partial waves are evaluated only where it is not."""
        product = h.product
        pairs = self._census.pairs
        sizes = np.abs(h.potential.values)
        felt = (sizes > FAINT * product.slabs.largest(sizes)) | product.real
        places = np.broadcast_arrays(*product.slabs.spread([points.s for points in product.points], 0))
        points = np.array([place[felt] for place in places])
        waves = self._census.hamiltonian.basis
        values = evaluate(waves, self.volume.field.frame, pairs.vectors, points, FAINT)
        vectors = np.zeros((len(values), *product.shape), complex)
        for vector, energy, own in zip(vectors, pairs.energies, values, strict=True):
            vector[felt] = own
            vector[...] = h.outgoing(vector * product.outer(np.multiply, product.roots), energy)
        return Eigenpairs(pairs.energies, vectors.reshape(len(values), -1).T)
