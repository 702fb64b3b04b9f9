"""The bound states of a 2D or 3D problem, from the lowest up, in real arithmetic.

A block of vectors grows on coarse axes until it holds them, and is carried to fine ones. Their number is
then proved on axes that reach as far as a state at the windows' top would. All is collective.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import prod

import numpy as np

from resonator.bases.elements.volume.geometry import VolumeProblem
from resonator.bases.interface import Report, Solution
from resonator.bases.wavelets.volume.discretisation import VolumeDiscretisation
from resonator.bases.wavelets.volume.hamiltonian import ProductHamiltonian
from resonator.bases.wavelets.volume.layout import FAINT, VolumeLayout
from resonator.bases.wavelets.volume.occupation import Occupation
from resonator.bases.wavelets.volume.states import measured
from resonator.eigen.lobpcg import SPARE, all_below, another_below, lowest_pairs, noise_rows
from resonator.eigen.pairs import Converged, Eigenpairs
from resonator.parallel.columns import dot
from resonator.potentials.asymptotics import weyl_density
from resonator.tolerances import COARSEST_AIM, MINOR, MOST_ROUNDS, ROUGH, SIGNIFICANT

_COARSE = 1.6  # times the step that should meet the aim: that of the axes on which the block grows


def weyl_levels(volume: VolumeProblem, energy: float) -> float:
    """Estimate the number of levels of the local potential below an energy."""
    return phase_space(volume, energy - volume.field.unscaled[volume.field.unscaled < energy])


def phase_space(volume: VolumeProblem, kinetic: np.ndarray) -> float:
    """Give the number of states up to these kinetic energies at some of the samples, by Weyl's law."""
    samples = volume.samples
    cells = samples.slabs.mpi.sum(np.sum(weyl_density(kinetic, volume.mass, len(samples.axes))))
    return float(samples.slabs.mpi.broadcast(cells)) * prod(samples.spacings)


class LevelSearch(VolumeDiscretisation):
    """For all levels up to the top of a bound region."""

    def locate(self, report: Report) -> Iterator[VolumeLayout | None]:
        stage = self.stage
        sector = stage.region.sectors[0]
        top = -np.exp(sector.start - sector.pad / 2)
        self._kept = -np.exp(sector.start - sector.pad)  # the energy up to which levels are converged
        # Coarse levels may be a little too high. Very shallow ones need long axes, and are left to the proof.
        coarse_top = min(top + MINOR * min(-top, abs(top + self.volume.well)), -ROUGH * stage.scale)
        anywhere = Occupation.anywhere(self.designer.planes, np.array([top + 0j]), stage.scale)
        compact = Occupation.anywhere(self.designer.planes, np.array([coarse_top + 0j]), stage.scale)
        step = self.designer.step(anywhere.energies, COARSEST_AIM)
        layout = self.designer.lay(anywhere, compact, _COARSE * step, self.aim, ROUGH)
        expected = int(weyl_levels(self.volume, top)) + SPARE
        if not self.fits(layout, expected):
            return
        h = self.assemble(layout, self.scaled)

        def counting(share: float) -> None:
            report(share, "counting the bound states")

        pairs = all_below(h, noise_rows(h, range(expected)), coarse_top, np.sqrt(FAINT), counting)
        for _ in range(MOST_ROUNDS):
            if len(pairs.energies):
                self._rough = rough = measured(h, pairs)
                states = Occupation.of(h.product, rough.energies, rough.sizes, pairs.vectors)
                fine = self.take_aim(states, states, partial(self.next_step, rough))
                yield self.begin(states, states, fine, self.aim)
                del self._rough
            if not stage.fits:
                return
            report(1.0, "proving the number of bound states")
            # A state that was not found may lie where V is sharper than it is for those that were.
            step = min(self.layout.even[0].step, step) if stage.solutions and self.layout else step
            h = self.assemble(
                self.designer.lay(anywhere, anywhere, step, self.counting_aim, ROUGH), self.scaled
            )
            known = Eigenpairs(
                np.zeros(0), np.zeros((h.potential.values.size, 0), h.working(np.zeros(0)).dtype)
            )
            for solution in stage.solutions:
                known = self.starts(h, solution)
            another, stage.counted = another_below(h, known, top)
            if another is None:
                return
            starts = np.concatenate([known.vectors.T, another[None]])
            pairs = all_below(h, starts, self._kept, np.sqrt(FAINT), counting)
        stage.counted = False

    def first_starts(self, h: ProductHamiltonian) -> Eigenpairs:
        return self.starts(h, self._rough)

    def converge(self, h: ProductHamiltonian, source: Solution | None, report: Report) -> Converged:
        """At θ = 0 all are converged at once, and their Rayleigh quotients are taken in double precision."""
        if h.scaled.theta:
            return super().converge(h, source, report)
        starts = self.starts(h, source).vectors.T
        text = f"converging {len(starts)} bound states"
        pairs = lowest_pairs(h, starts, self._kept, self.tolerance, lambda share: report(share, text))
        pairs = pairs.subset(pairs.energies.real < self._kept)
        # The preconditioner of a deep level does not know the small gaps to its neighbours.
        pairs.errors[[h.is_deep(energy) for energy in pairs.energies.real]] *= SIGNIFICANT
        if not h.product.rough:
            return pairs
        states = (vector.astype(float).reshape(h.product.shape) for vector in pairs.vectors.T)
        energies = [np.divide(*h.mpi.sum([dot(u, h.times(u)), dot(u, u)])) for u in states]
        return replace(pairs, energies=h.mpi.broadcast(np.array(energies, complex)))
