"""The differential cross section of a radial job: the sum over partial waves, and the Coulomb amplitude.

f(ϑ) = f_C(ϑ) + Σ (2ℓ + 1) e^{2iσ_ℓ} (S_ℓ − 1) P_ℓ(cos ϑ) / 2ik, with σ_ℓ the Coulomb phases.
"""

from dataclasses import replace
from sys import float_info

import numpy as np
from scipy.special import eval_legendre, loggamma

from resonator.bases.elements.line.geometry import LineProblem
from resonator.bases.interface import Report
from resonator.job import Job
from resonator.messages.errors import InputError
from resonator.parallel.communicator import Communicator
from resonator.potentials.line.continuation import ROUNDED
from resonator.potentials.line.profile import Profile
from resonator.scattering.estimates import Estimate, Findings
from resonator.scattering.exits import CHARGE_DISTANCES, OuterRegion
from resonator.scattering.line import scatter_on_line
from resonator.tolerances import COARSEST_AIM, HALF_PRECISION, MINOR, SAFETY, VOLUME_AIM

_MOST_IN_TAIL = 100  # waves that pass beyond the last feature; what a slow tail adds to the rest is error


def scatter_by_angle(
    job: Job, line: LineProblem, energies: np.ndarray, mpi: Communicator, report: Report
) -> Findings:
    """Collective. `line` is the job's s wave, and the energies are absolute."""
    profile = line.profile
    outer = OuterRegion(profile, 1)
    radius = outer.radius(energies)
    (far,) = outer.exits(radius)
    k = np.sqrt(2 * far.mass * (energies - far.level))[:, None]
    eta = far.mass * far.charge / k
    angles = np.radians(job.scattering.angles)
    if far.charge and not angles.all():
        raise InputError("scattering.angles holds 0, where a Coulomb tail makes the cross section infinite")
    reach = max(_last_feature(profile, far.charge), profile.domain.start)
    grazing = int(np.sqrt(np.maximum(k * reach * (k * reach - 2 * eta), 0)).max()) + 1
    coulomb = _coulomb_amplitude(k, eta, angles)
    amplitude = coulomb.copy()
    doubt = np.zeros(amplitude.shape)
    sums = np.zeros((4, len(k)))  # Σ (2ℓ + 1) of |1 − S|² and of 1 − |S|², and the errors of both
    before = np.full(k.shape, np.inf)
    for degree in range(grazing + _MOST_IN_TAIL):
        report(degree / (degree + grazing), f"scattering the partial wave ℓ = {degree}")
        s, error = _partial_wave(job, line, degree, energies, mpi)
        weight = 2 * degree + 1
        legendre = eval_legendre(degree, np.cos(angles))
        amplitude += (
            weight * np.exp(2j * loggamma(degree + 1 + 1j * eta).imag) * (s - 1) * legendre / (2j * k)
        )
        doubt += weight * error * np.abs(legendre) / (2 * k)
        change = np.abs(s - 1)
        terms = change**2, 1 - np.abs(s) ** 2, error * (2 * change + error), error * (2 * np.abs(s) + error)
        sums += weight * np.hstack(terms).T
        # Beyond the last feature the terms fall ever more slowly, but at least as the power that they show.
        term = weight * change + float_info.min
        with np.errstate(divide="ignore", invalid="ignore"):
            power = np.where(change > error, np.log(before / term) * degree, np.inf)
            rest = SAFETY * term * np.where(power > 1, 1 + degree / (power - 1), np.inf)
            # Away from the forward direction they alternate.
            left_out = np.minimum(rest, SAFETY * term / np.sin(angles / 2)) / (2 * k)
        before = term
        allowed = VOLUME_AIM if degree < grazing + MINOR * _MOST_IN_TAIL else COARSEST_AIM
        if degree > grazing and np.all(left_out < allowed * np.abs(amplitude) + doubt):
            break
    charges = [
        own.charge for changes in outer.changes() for one in changes for own in outer.exits(radius, one)
    ]
    charges += [own.charge for distance in CHARGE_DISTANCES for own in outer.exits(radius, None, distance)]
    other = _coulomb_amplitude(k, eta + far.mass * np.ptp(charges) / k, angles)
    doubt += left_out + np.abs(other - coulomb) + ROUNDED * np.abs(coulomb)
    area = np.pi / k[:, 0] ** 2
    estimate = Estimate({})

    def add(name: str, values: np.ndarray, errors: np.ndarray) -> None:
        estimate.values[name] = values
        estimate.errors[name] = errors

    if not far.charge:
        add(
            "cross_section",
            area * sums[0],
            area * (sums[2] + (np.minimum(rest, degree * term) * change)[:, 0]),
        )
    if profile.imaginary:
        lost = np.abs(terms[1]) * weight * np.minimum(rest / term, degree)
        add("reaction_cross_section", area * sums[1], area * (sums[3] + lost[:, 0]))
    section = np.abs(amplitude) ** 2
    spread = doubt * (2 * np.abs(amplitude) + doubt)
    add("differential_cross_section", section, spread)
    if far.charge:
        add("rutherford_ratio", section / np.abs(coulomb) ** 2, spread / np.abs(coulomb) ** 2)
    return Findings(estimate)


def _partial_wave(
    job: Job, line: LineProblem, degree: int, energies: np.ndarray, mpi: Communicator
) -> tuple[np.ndarray, np.ndarray]:
    """S and its error, as columns."""
    own = replace(job, particle=replace(job.particle, angular_momentum=degree))
    wave = LineProblem(own, Profile(own, line.profile.samples), line.terms) if degree else line
    estimate = scatter_on_line(wave, energies, mpi, lambda *_: None, with_matrix=True).estimate
    return estimate.values["s_matrix"][:, 0], estimate.errors["s_matrix"][:, 0]


def _coulomb_amplitude(k: np.ndarray, eta: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """[energy, angle]."""
    squares = np.sin(angles / 2) ** 2 + (angles == 0)
    return -eta / (2 * k * squares) * np.exp(2j * loggamma(1 + 1j * eta).imag - 1j * eta * np.log(squares))


def _last_feature(profile: Profile, charge: float) -> float:
    """The radius from which on r |V| only falls, without its level and its Coulomb tail."""
    r = profile.curves.x
    level = profile.levels(1)[0]
    real = profile.components[0](r) - level
    sizes = r * (np.abs(real - charge / r) + sum(np.abs(own(r)) for own in profile.imaginary))
    noise = r * (HALF_PRECISION * (np.abs(real) + abs(profile.origin)) + SAFETY**2 * profile.noise(r))
    rises = np.diff(sizes) > noise[1:] + VOLUME_AIM * sizes.max()
    return float(max([*r[1:][rises][-1:], *profile.breaks, 0.0]))
