"""The search in 1D: cover the windows with shifts, then polish what is not continuum."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from resonator.engines import Engine
from resonator.hamiltonian.banded import BandedHamiltonian
from resonator.regions.windows import Box, Window
from resonator.spectrum.budget import error_budget
from resonator.spectrum.continuum import Continuum
from resonator.spectrum.covering import Covering
from resonator.spectrum.findings import Candidate, Findings
from resonator.spectrum.levels import clusters
from resonator.spectrum.polishing import polish

_TOO_FAST = 2.0  # times the continuum's virial residual


@dataclass(frozen=True, eq=False)
class Level:
    """Eigenpairs too close together to be polished one by one."""

    energy: complex
    vectors: np.ndarray  # as columns
    gap: float  # to the nearest other eigenvalue
    wanted: bool = False  # among those nearest to a target


@dataclass
class LineSearch:
    """The work at one angle. Methods are collective on the engine's team."""

    engine: Engine
    hamiltonian: BandedHamiltonian
    continuum: Continuum
    levels: list[Level] = field(default_factory=list)  # polished, for other angles to start from

    def search(self, windows: Sequence[Window]) -> Findings:
        h, findings = self.hamiltonian, self._no_findings()
        covering = Covering(self.engine, h, self.continuum)
        boxes = []
        for window in windows:
            if isinstance(window, Box):
                # An eigenvalue just outside may be a state just inside. None lies far above the axis.
                margin = 0.01 * max(window.width, min(window.height, abs(window.low.imag)))
                boxes.append(box := window.grown(margin).below(margin))
                if findings.theta == 0:
                    boxes[-1] = box = self.continuum.short_of_ray(Box(box.low.real + 0j, box.high.real + 0j))
                complete = box.height < 0 or covering.cover(box, margin)
            else:
                radius, complete = covering.surround(window)
                findings.reaches.append((window, radius))
            if not complete:
                findings.gaps.append(f"the eigensolver did not converge everywhere at θ = {findings.theta:g}")
        if not covering.energies:
            return findings

        energies, vectors = np.array(covering.energies), np.array(covering.vectors).T
        blurs = 3 * np.array(covering.blurs)
        cvts = np.abs(h.slopes(h.on_grid(vectors), energies)) / 2
        wanted = np.zeros(len(energies), bool)
        for target, radius in findings.reaches:
            wanted |= np.abs(energies - target.point) <= radius
        # Nothing moves much faster than the continuum: such a vector has not converged, and may be a state's.
        rough = (self.continuum.ratio(energies, cvts) > _TOO_FAST) & ~self.continuum.hides(energies)
        rough &= findings.theta > 0
        inside = np.any([wanted, *(box.distance(energies) <= blurs for box in boxes)], axis=0)
        size = min(radius for _, radius in covering.discs if radius)
        for level in clusters(energies, blurs):
            # Within a level the vectors are any mixture, and their residuals mean nothing yet.
            if inside[level].any() and (
                len(level) > 1 or rough[level[0]] or self.continuum.admits(*energies[level], *cvts[level])
            ):
                gap = np.abs(np.delete(energies, level) - energies[level[0]]).min(initial=size)
                self._add(
                    Level(energies[level].mean(), vectors[:, level], gap, wanted[level].any()), findings, True
                )
            else:
                findings.others += [(complex(energies[i]), float(cvts[i])) for i in level]
        return findings

    def follow(self, levels: Sequence[Level]) -> Findings:
        """Levels from another angle, as they appear at this one."""
        findings = self._no_findings()
        for level in levels:
            self._add(level, findings, False)
        return findings

    def _no_findings(self) -> Findings:
        scaled = self.hamiltonian.scaled
        return Findings(scaled.theta, self.continuum, scaled.defect, potential=scaled.values)

    def _add(self, level: Level, findings: Findings, with_copies: bool) -> None:
        h = self.hamiltonian
        energies, block, change = polish(h, level.energy, level.vectors, level.gap, with_copies)
        self.levels.append(Level(energies.mean(), block, level.gap))
        values = h.on_grid(block)
        for energy, w, cvt in zip(energies, values, np.abs(h.slopes(values, energies)) / 2, strict=True):
            if self.continuum.admits(energy, cvt):
                budget = error_budget(h, w, energy, cvt, change)
                findings.candidates.append(
                    Candidate(findings.theta, complex(energy), float(cvt), budget, w, w, bool(level.wanted))
                )
            else:
                findings.others.append((complex(energy), float(cvt)))
