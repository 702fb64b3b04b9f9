"""A rate of field ionisation from the outgoing flux.

From a sphere on which the state is known, it is continued through the barrier at its real energy, with
outgoing waves, on a path that turns only beyond the barrier.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from resonator.bases.elements.flux import Boundary, needs_flux, width_with_error
from resonator.bases.elements.geometry import ElementWaves
from resonator.bases.elements.hamiltonian import Hamiltonian
from resonator.bases.elements.terms.stark import FieldResolvent
from resonator.bases.elements.volume.plan import VolumePlan, driven
from resonator.bases.interface import Found
from resonator.scaling.method import ScaledPotential
from resonator.tolerances import COARSEST_AIM, MINOR, MOST_ITERATIONS, ROUGH, SAFETY, SLIGHT, decay

_THICKEST = 120.0  # ∫ κ dr of a barrier through which the flux is followed
_PAST = 3.0  # Airy lengths beyond the barrier: where it is taken
_SPARE_ORDERS = 3  # of |m| above a state's own; each is weaker by the field over κ³


def flux_width(state: Found) -> tuple[float, float] | None:
    """Collective. Γ and its error, if the flux gives it better than the energy does."""
    waves = cast(ElementWaves, state.solution.waves)
    plan = cast(VolumePlan, waves.family)
    volume = plan.volume
    wkb = volume.wkb
    real = state.energy.real - volume.offset
    end, action, delay = wkb.barrier(real, plan.reach)
    if action > _THICKEST:  # No state tries the barrier more often than its energy allows.
        return 0.0, abs(real - wkb.lowest(0)) * np.exp(-2 * (1 - MINOR) * action)
    if waves.basis.axis.path.angles[1] or action < decay(SLIGHT) or not needs_flux(state.energy, state.error):
        return None
    vector = waves.vectors[:, [state.column]]
    inner = plan.family.edges[plan.family.edges <= plan.bend]
    edge = int(np.clip(waves.basis.edge_beyond(vector, MINOR * ROUGH), 1, len(inner) - 1))
    order = waves.basis.occupied(vector, SLIGHT)[1] + _SPARE_ORDERS
    scaled = ScaledPotential("exterior", np.pi / 2)  # so that the path turns as far as it may
    bend = max(end + _PAST / wkb.airy, plan.bend)
    outer = wkb.waves(np.array([real + 0j]), bend, volume.outer_angle(scaled.theta))
    family = driven(replace(plan.family, edges=volume.following(outer.continued(inner.tolist()))), outer)
    widths = []
    for finer, (basis, vectors) in enumerate(
        [(waves.basis, waves.vectors), (waves.finer_basis, waves.refined)]
    ):
        long = replace(plan, family=family, bend=bend, holds=True, most_order=order + finer)
        h = long.hamiltonian(waves.level + finer, scaled)
        known = h.basis.taken_from(basis, vectors[:, [state.column]])
        widths.append(_continued_width(h, known, edge, state.energy.real, float(wkb.mass_at(bend))))
    # The state takes up to half of the basis' ℓ. So the rest is all that is surely left for the potential.
    resolution = family.at(waves.level + 1)
    cuts = np.minimum(resolution.kept // 2, resolution.sampled)[[0, volume.dimension - 2]]
    lowerings = [
        s.lowering(cuts[:, resolution.elements.element_of(np.array(s.radius))])
        for s in volume.spheres
        if s.radius <= end and wkb.along(np.array(s.radius), -1) > real
    ]
    doubt = state.error + SAFETY * max(lowerings, default=0.0) + volume.field.asymptotics.uncertainty
    return width_with_error(widths[0], widths[1], state.error, widths[1] * delay, doubt * delay)


def _continued_width(h: Hamiltonian, state: np.ndarray, edge: int, energy: float, mass: float) -> float:
    """Solve (H − E) ψ = 0 beyond the edge, taking ΔV in by iteration, and give Γ; NaN if that fails."""
    assert h.field is not None
    basis = h.basis
    resolvent = FieldResolvent(h.field, h.dense, energy, edge * basis.elements.order + 1)
    boundary = Boundary(basis.axis, 0.0, basis.axis.path.bends[1])
    state = state * basis.spread(lambda _: basis.elements.nodes <= basis.elements.edges[edge])
    before = 0.0
    for _ in range(MOST_ITERATIONS):
        state = state - resolvent(h.apply(state) - energy * state)
        blocks = [(block, wave.nodes) for block, wave in zip(basis.blocks(state), basis.mine, strict=True)]
        flux = h.mpi.sum(float(sum(boundary.currents(*both, 1).imag.sum() for both in blocks)))
        width = flux / (mass * h.mpi.sum(float(sum(boundary.norm(*both) for both in blocks))))
        if abs(width - before) < COARSEST_AIM * width:
            return float(width)
        before = width
    return np.nan
