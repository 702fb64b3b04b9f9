"""Scattering in a 2D or 3D job: finer and finer bases, until their error is below that of the data."""

from sys import float_info

import numpy as np

from resonator.bases.interface import Report, part_of
from resonator.messages.errors import InputError
from resonator.parallel.communicator import Communicator
from resonator.potentials.volume.field import VolumePotential
from resonator.scattering.ball import AIM, Ball
from resonator.scattering.born import Anisotropy
from resonator.scattering.estimates import Estimate, Findings, Values
from resonator.scattering.far_fields import Mean, hidden_phase, slow_power
from resonator.scattering.reduced import SAMPLES
from resonator.scattering.waves import RMatrix
from resonator.tolerances import MOST_ROUNDS, ROUGH, ROUNDING, SAFETY, SIGNIFICANT

_CHEAP = 1e6  # coefficients of the reduced basis, up to which six digits are aimed at
_DEAR = 2e10  # a basis' size times the reduced one's square
_PASSABLE = 0.05  # radians: only a larger error is worth so much
_MOST_COEFFICIENTS = 6e7  # on a rank: with their images, a gigabyte
_MOST_FUNCTIONS = 3000  # of the reduced basis, whose matrix is dense
_STEEPEST = 3.0  # the highest power of the energy with which what is left out is taken to rise


def scatter_in_volume(ball: Ball, energies: np.ndarray, mpi: Communicator, report: Report) -> Findings:
    """Collective. The energies are absolute. The ranks share each basis, and then the energies."""
    energies = energies - ball.asymptotics.origin
    ball.prepare(float(energies.max()))
    bands = mpi.broadcast(ball.bands(energies))
    parts = []
    last = []
    for number, band in enumerate(bands):
        coarse, fine, shifts = _converged(ball, energies[band], mpi, part_of(report, number, len(bands)))
        last.append((fine.coupled, fine.last))
        if len(mine := band[mpi.rank :: mpi.size]):
            parts.append((mine, _estimate(ball, coarse, fine, shifts, energies[mine])[0]))
    estimate = Estimate.joined([part for own in mpi.gather_all(parts) for part in own])
    if ball.absorption:
        del estimate.values["time_delay"], estimate.errors["time_delay"]
    coupled, highest = np.max(last, axis=0)
    reaches = f"in the partial waves up to ℓ = {coupled}", f"up to ℓ = {highest}"
    warnings = divergences(ball.field, ball.anisotropy, estimate, *reaches)
    return Findings(estimate, charged=bool(ball.asymptotics.charge), warnings=warnings)


def _converged(
    ball: Ball, energies: np.ndarray, mpi: Communicator, report: Report
) -> tuple[RMatrix, RMatrix, list[np.ndarray]]:
    """The last two bases, and how far the levels of the first of them may be off."""
    top = float(energies.max())
    probes = np.unique(energies[np.linspace(0, len(energies) - 1, 2 * SAMPLES).round().astype(int)])
    models: list[RMatrix] = []
    shifts: list[np.ndarray] = []
    least = None
    coefficients = _MOST_COEFFICIENTS * mpi.size / (1.5 if ball.absorption else 1)
    for level in range(MOST_ROUNDS - 1):
        plan, coupled = ball.ball_plan(top, level, least)
        size = plan.size(level)
        waves = 2 * coupled + 1 if ball.dimension == 2 else (coupled + 1) ** 2
        most = int(min(coefficients / size, _MOST_FUNCTIONS))
        # A wave has a level for each half wavelength, and each basis is half as large again as the last.
        each = max(SAMPLES / 2 + 1, np.sqrt(2 * ball.mass * top) * plan.bend / np.pi - coupled / 4)
        needed = max(each * waves, 1.5 * models[-1].functions if level > 1 else 0)
        if level < 2 and needed > most:
            raise InputError(
                f"scattering.energies: at the highest, the potential is too many wavelengths across: its "
                f"{waves} coupled partial waves would need {needed:.0f} vectors of {size} coefficients"
            )
        aim = ROUGH**2 if size * needed < _CHEAP else AIM
        if level > 1:
            estimate, basis = _estimate(ball, models[0], models[1], shifts, probes)
            allowed = {n: aim * np.abs(own) for n, own in estimate.values.items() if "cross_section" in n}
            if ball.absorption:
                area = models[1].area(np.sqrt(2 * ball.mass * probes))
                radians = sum(basis[n] for n in allowed) / area
            else:
                allowed["phase_shift"] = aim
                radians = basis["phase_shift"]
            good = all(np.all(2 * basis[n] <= estimate.errors[n] + 2 * allowed[n]) for n in allowed)
            dear = size * needed**2 > _DEAR and np.max(radians) < _PASSABLE
            if needed > most or mpi.broadcast(good or dear):
                break
        if models:
            shifts, least = models[-1].weigh(aim, lambda wider: wider * needed <= coefficients)  # noqa: B023
            size = ball.ball_plan(top, level, least)[0].size(level)
            most = int(min(coefficients / size, _MOST_FUNCTIONS))
        report(1 - 0.5**level, f"partial waves in a basis of {size} functions")
        models = [*models[-1:], RMatrix(ball, float(energies.min()), top, level, most, least)]
    return models[0], models[1], shifts


def _estimate(
    ball: Ball, coarse: RMatrix, fine: RMatrix, shifts: list[np.ndarray], energies: np.ndarray
) -> tuple[Estimate, Values]:
    """The curves with their errors, and the part of those that is due to the basis."""
    mean, *alternatives = ball.readings
    best = fine.curves(energies, mean, fine.outside(energies, mean), counted=True)

    def near(curves: Values) -> Values:
        if ball.absorption:
            return curves
        turns = np.round((curves["phase_shift"] - best["phase_shift"]) / np.pi)
        return curves | {"phase_shift": curves["phase_shift"] - np.pi * turns}

    estimate = Estimate(best)
    outside = coarse.outside(energies, mean)
    reference = near(coarse.curves(energies, mean, outside))
    estimate.add(best, [reference])
    basis = {name: error.copy() for name, error in estimate.errors.items()}
    estimate.add(reference, [near(coarse.curves(energies, mean, outside, shifts))], 1.0)
    if ball.absorption:  # The samples hold only a share of the errors of Im V.
        damped = [1j * own / ball.samples.share for own in shifts]
        estimate.add(reference, [coarse.curves(energies, mean, outside, damped)], 1.0)

    def read_as(other: Mean) -> Values:
        """An energy that may lie below the threshold has no curves."""
        moved = energies + (mean.far.level - other.far.level)
        opened = np.where(moved > 0, moved, energies)
        curves = near(coarse.curves(opened, other, coarse.outside(opened, other)))
        return {name: np.where(moved > 0, curve, np.nan) for name, curve in curves.items()}

    # Far beyond the data, fits of one family differ by less than they err.
    estimate.add(reference, map(read_as, alternatives), SIGNIFICANT)
    for name, error in _left_out(ball, fine, energies, best).items():
        estimate.errors[name] += error
    return estimate, basis


def _left_out(ball: Ball, waves: RMatrix, energies: np.ndarray, curves: Values) -> Values:
    """The errors from the reduced basis, and from the anisotropy beyond the sphere and in higher waves."""
    k = np.sqrt(2 * ball.mass * energies)
    anisotropy = ball.anisotropy
    found = []
    for knot in (knots := np.sqrt(2 * ball.mass * np.geomspace(waves.low, waves.top, SAMPLES))):
        beyond = np.interp(waves.radius, anisotropy.radii, np.log(anisotropy.beyond(knot)))
        found.append((np.log(anisotropy.left_out(max(waves.coupled, 0), knot)[-1] + float_info.min), beyond))
    squares, phases = (np.exp(np.interp(np.log(k), np.log(knots), row)) for row in np.transpose(found))
    # The reduced basis may also misplace a narrow resonance.
    moved = SAFETY * waves.residual * energies * np.abs(curves["time_delay"]) / 2
    phases += SAFETY * waves.residual * ball.slowness(k) + np.minimum(moved, np.pi)
    phases += ROUNDING * (waves.last + 1) ** (ball.dimension - 1)
    area = waves.area(k)
    if ball.absorption:
        size = np.sqrt(curves["cross_section"] / area)
        phases += ball.absorption.beyond(waves.radius, k, curves["cross_section"]) / area
        gain = area * (1 + 2 * size * ball.absorption.gains) ** 2  # a bound on |S|²
        return {
            "cross_section": gain * (squares + 2 * phases * np.minimum(size + phases, 1)),
            "reaction_cross_section": gain * (squares + phases),
        }
    hidden = hidden_phase(ball.field, ball.readings, k)
    return {
        "phase_shift": squares + phases + hidden,
        "cross_section": area
        * (squares + 2 * phases * np.minimum(np.sqrt(curves["cross_section"] / area), 1)),
        "time_delay": (2 * _STEEPEST * (squares + phases) + hidden) / energies
        + 2 * waves.residual_slopes(energies) * ball.slowness(k)
        + moved * np.abs(curves["time_delay"]),
    }


def divergences(
    field: VolumePotential, anisotropy: Anisotropy, estimate: Estimate, coupled: str, last: str
) -> tuple[str, ...]:
    """Say which sums over ℓ have no limit, and take the bounds off their errors.

    `coupled` and `last` say how far an anisotropic and a central tail were held.
    """
    dimension = anisotropy.dimension
    warnings = []
    dipole = field.mass * anisotropy.radii[-1] ** 2 * anisotropy.sizes[-1]
    if dimension == 3 and dipole > AIM:
        estimate.errors["cross_section"][:] = np.inf
        warnings.append(
            "the potential has a dipole's tail, with which the cross section of a fixed target is infinite; "
            f"cross_section holds the dipole {coupled} only"
        )
    if (power := slow_power(field)) is not None:
        names = ["phase_shift", "time_delay", *["cross_section"] * (2 * power <= dimension + 1)]
        names = [name for name in names if name in estimate.errors]
        for name in names:
            estimate.errors[name][:] = np.inf
        if names:
            warnings.append(
                f"the potential has a 1/r^{power} tail, with which the sums over the partial waves in "
                f"{', '.join(names)} diverge; they hold that tail {last} only"
            )
    return tuple(warnings)
