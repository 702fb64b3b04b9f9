"""The steps that every search of a 2D or 3D region shares. They differ in how they locate the states."""

from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np

from resonator.bases.interface import Report, Solution, Stage, Sweep
from resonator.bases.wavelets.axes.even import Axis
from resonator.bases.wavelets.axes.open import AxisEnd
from resonator.bases.wavelets.volume.hamiltonian import ProductHamiltonian
from resonator.bases.wavelets.volume.kinetic import ECHO
from resonator.bases.wavelets.volume.layout import Designer, VolumeLayout, step_ratio
from resonator.bases.wavelets.volume.occupation import Occupation, Planes
from resonator.bases.wavelets.volume.product import Product
from resonator.bases.wavelets.volume.resumable import Resumable
from resonator.bases.wavelets.volume.states import ProductWaves, measured
from resonator.eigen import iterative
from resonator.eigen.engines import Engine
from resonator.eigen.pairs import Converged, Eigenpairs
from resonator.parallel.memory import has_room
from resonator.scaling.method import ScaledPotential
from resonator.tolerances import COARSEST_AIM, MINOR, ROUGH, SIGNIFICANT, SINGLE_PRECISION, VOLUME_AIM
from resonator.wavelets.filters import Filters

MOST_TRIES = 3  # finer axes, or models, each of which costs several times the last
_LEAST_RATIO = 0.45  # of one step to the one before, since an error is not extrapolated far
_UNSURE_AIM = 2e-4  # the coarsest for the resonances of a periodic cell
_CHEAP = {2: 6e5, 3: 2e5}  # by dimension: points times bound states, up to which the aim is made finer
_COMPLEX = 10  # bound states that cost as much as one resonance
# Bytes a point: of a Hamiltonian with its work arrays, and of each state. For bound states and resonances.
_BYTES = {True: (250, 80), False: (1300, 100)}


class VolumeDiscretisation(Resumable[VolumeLayout, ProductHamiltonian]):
    """A subclass gives `locate`, and the `first_starts` that go with it."""

    echo = ECHO  # of G₀. With a much fainter one its modes need double precision.

    def __init__(self, engine: Engine, planes: Planes, stage: Stage, sweep: Sweep, filters: Filters) -> None:
        super().__init__(engine, planes.volume, stage, sweep)
        self.volume = planes.volume
        narrowest = sweep.thetas[0] * (sweep.given or not stage.region.bound)
        self.designer = Designer(planes, filters, stage.scale, self.scaled, narrowest)
        self._coarsest = COARSEST_AIM
        if self.volume.field.isolation is not None and not stage.region.bound:
            # A resonance is no surer than the threshold, which a periodic cell leaves in doubt.
            doubt = MINOR * self.volume.asymptotics.uncertainty / stage.scale
            self._coarsest = float(np.clip(doubt, COARSEST_AIM, _UNSURE_AIM))
        self.aim = self._coarsest

    @property
    def tolerance(self) -> float:
        """That of an eigenvector. The energy errs by its square."""
        return MINOR * np.sqrt(self.aim)

    @property
    def counting_aim(self) -> float:
        """A count does not follow a loose tolerance."""
        return min(self.aim, self._coarsest)

    def describe(self) -> dict[str, Any]:
        layout = cast(VolumeLayout, self.layout)
        return {"echo": self.echo, "even": layout.even, "ends": layout.ends}

    def resume(self, notes: dict[str, Any]) -> None:
        self.echo = notes["echo"]
        even = tuple(Axis(**axis) for axis in notes["even"])
        ends = tuple(AxisEnd(**end) for end in notes["ends"])
        self.layout = VolumeLayout(self.volume, self.designer.filters, even, ends, self.stage.region.bound)

    def product_at(self, theta: float) -> Product:
        return cast(VolumeLayout, self.layout).product(self.sweep.at(theta))

    def next_step(self, solution: Solution, aim: float) -> float:
        """Give the step at which the measured errors would meet an aim."""
        allowed = self.allowed(solution, self.aims(solution) * aim / self.aim)
        errors, aims = np.clip([solution.truncation, allowed] / solution.sizes, VOLUME_AIM**2, MINOR)
        return cast(ProductWaves, solution.waves).product.step * max(step_ratio(errors, aims), _LEAST_RATIO)

    def fits(self, layout: VolumeLayout, states: int, more: float = 0.0) -> bool:
        """Tell whether so many states, and `more` bytes, have room on some axes. The stage notes a lack."""
        stage = self.stage
        room, needed = self._room(layout, states, more)
        if not room and not stage.solutions:
            stage.fits = stage.counted = False
            stage.needs = needed
        return room

    def _room(self, layout: VolumeLayout, states: int, more: float = 0.0) -> tuple[bool, float]:
        mpi = self.volume.samples.slabs.mpi
        fixed, each = _BYTES[self.stage.region.bound]
        needed = layout.size * (fixed + each * states) + more
        room = has_room(needed / mpi.size, mpi)
        self.stage.cramped |= not room
        return room, needed

    def take_aim(self, where: Occupation, states: Occupation, step_at: Callable[[float], float]) -> float:
        """Aim as finely as is cheap or the job asks, but not below the noise. Gives the step for that."""

        def laid(aim: float) -> VolumeLayout:
            return self.designer.lay(where, states, step_at(aim), aim, aim)

        floor = float(np.clip(self.volume.noise / (SIGNIFICANT * self.stage.scale), VOLUME_AIM, COARSEST_AIM))
        cost = len(states.energies) * (1 if self.stage.region.bound else _COMPLEX)
        best = self._coarsest
        while best > floor:
            self.aim = max(best / 10, floor)
            if cost * laid(self.aim).size > _CHEAP[len(where.places)]:
                break
            best = self.aim
        sizes = np.maximum(states.sizes, self.stage.scale * (not self.stage.region.bound))
        self.aim = self.tolerated(
            best, states.energies, sizes, lambda aim: self._room(laid(aim), len(sizes))[0]
        )
        return step_at(self.aim)

    def begin(self, where: Occupation, states: Occupation, step: float, end: float) -> VolumeLayout | None:
        """Begin a refinement with the layout that `Designer.lay` gives for these, if that has room."""
        self._occupied = where, states
        self._accuracies: list[float] = []  # of the ends of each layout
        return self._next_layout(step, end)

    def finer(self, layout: VolumeLayout, solution: Solution, grid: float, box: float) -> VolumeLayout | None:
        if len(self._accuracies) > MOST_TRIES:
            return None
        step = self.next_step(solution, self.aim / SIGNIFICANT) if grid > 1 else layout.even[0].step
        return self._next_layout(step, self._accuracies[-1] / np.clip(SIGNIFICANT * box, 1, 1 / ROUGH))

    def _next_layout(self, step: float, accuracy: float) -> VolumeLayout | None:
        self._accuracies.append(accuracy)
        layout = self.designer.lay(*self._occupied, step, self.aim, accuracy)
        return layout if self.fits(layout, len(self._occupied[1].energies)) else None

    def aims(self, solution: Solution) -> np.ndarray:
        """A broad resonance has little kinetic energy, and is held against the windows' scale."""
        return self.aim * np.maximum(solution.sizes, self.stage.scale * (not self.stage.region.bound))

    def angles(self) -> Sequence[float]:
        """Bound states go only to the smallest that the job sets."""
        return self.sweep.thetas[: int(self.sweep.given) if self.stage.region.bound else None]

    def assemble(self, layout: VolumeLayout, scaled: ScaledPotential) -> ProductHamiltonian:
        """Single precision serves if the aim, the condition of G₀ and the depth of the well allow it."""
        rough = self.aim >= SINGLE_PRECISION and self.echo ** len(layout.even) >= ECHO**3
        rough &= bool(np.finfo(np.float32).eps * self.volume.well < COARSEST_AIM * self.stage.scale)
        return ProductHamiltonian(layout, scaled, self.stage.scale, rough, self.echo)

    def first_starts(self, h: ProductHamiltonian) -> Eigenpairs:
        """Give the states that were located, on the axes of a Hamiltonian."""
        raise NotImplementedError

    def starts(self, h: ProductHamiltonian, source: Solution | None) -> Eigenpairs:
        """Give rough eigenpairs: those that were located, or a source's, carried or turned."""
        if source is None:
            return self.first_starts(h)
        waves = cast(ProductWaves, source.waves)
        if source.theta == h.scaled.theta:
            return Eigenpairs(source.energies.copy(), waves.carried(h, source.energies).T)
        turning = waves.product.turning(h.scaled.theta - source.theta)
        turned = waves.product.each(lambda u: turning(h.working(u)), waves.vectors)
        return Eigenpairs(source.energies - waves.shifts, turned)

    def converge(self, h: ProductHamiltonian, source: Solution | None, report: Report) -> Converged:
        starts = self.starts(h, source)
        text = f"converging {len(starts.energies)} {self.stage.region.kind}"
        if h.scaled.theta != self.scaled.theta:
            text = f"following {self.stage.region.kind} to θ = {h.scaled.theta:g}"
        return iterative.converge(self.engine, h, starts, self.tolerance, lambda share: report(share, text))

    def estimate(self, h: ProductHamiltonian, pairs: Converged, source: Solution | None) -> Solution | None:
        if not len(pairs.energies):
            return None
        return measured(h, pairs, None if h.scaled.theta == self.scaled.theta else source)

    def has_stayed(self, located: np.ndarray, slack: np.ndarray) -> np.ndarray:
        """Tell which states lie so near to their poles that no other can have crossed the contour."""
        (solution,) = self.stage.solutions
        return np.abs(solution.energies - located) < slack + solution.errors
