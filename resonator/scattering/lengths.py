"""The scattering length a and the effective range r of k^(2ℓ+1) cot δ = −1/a + r k²/2 + …

They follow from the solution at the threshold and its derivative by the energy, for which a tiny imaginary
energy serves. With a tail 1/r^p, a exists for p > 2ℓ + 3 and r for p > 2ℓ + 5.
"""

from functools import partial
from math import prod
from typing import Any

import numpy as np

from resonator.potentials.line.profile import Profile
from resonator.scattering.shooting import Shooting, Start, ends_of
from resonator.tolerances import EPSILON, MINOR, ROUNDING, SAFETY

_NAMES = "scattering_length", "effective_range"


def low_energy_fields(profile: Profile, bohr: float, with_terms: bool) -> dict[str, Any]:
    """Those of `Curves`, in a unit of length of so many bohr."""
    obstacles = {
        "the channels are coupled": profile.coupled,
        "the potential is complex": bool(profile.imaginary),
        "a term is not a local potential": with_terms,
        "the potential falls for ever": profile.asymptotics.falls,
    }
    for obstacle in (name for name, holds in obstacles.items() if holds):
        return {"low_energy_reason": obstacle}
    with np.errstate(all="ignore"):
        found, reason = _expansion(profile)
    degree = int(profile.given.degrees[0])
    fields: dict[str, Any] = {"low_energy_reason": reason}
    for name, power, (value, error) in zip(_NAMES, (1 + 2 * degree, 1 - 2 * degree), found, strict=False):
        unit = np.float64(bohr) ** power
        if not np.isfinite(value / unit) or np.isnan(error):
            return fields | {"low_energy_reason": f"the {name.replace('_', ' ')} is not finite"}
        fields |= {name: float(value / unit), f"{name}_error": float(error / unit)}
    return fields


def _expansion(profile: Profile) -> tuple[list[tuple[float, float]], str]:
    """Those of a and r that exist, each with its error, and why any does not."""
    decays, sides = ends_of(profile)
    if len(sides) > 1:
        return [], "the line is open at both ends"
    (side,) = sides
    own = decays[side]
    degree = int(profile.given.degrees[0])
    powers = [power for power in (2 * degree + 2, 2 * degree + 4) if own.power > power + 1 + MINOR]
    reason = "" if len(powers) == 2 else f"the tail falls only as 1/r^{own.power:.2g}"
    if not powers:
        return [], reason
    radius, size = own.cut(0, powers[-1])
    line = Shooting(profile, decays, {side: radius}, 0.0)
    if not line.resolved:
        return [], "the potential is too many wavelengths long"
    inertia = 2 * own.mass
    step = EPSILON**2 / (inertia * (radius + abs(profile.center)) ** 2)
    energies = np.array([1j * step])

    def free(power: int, x: np.ndarray) -> np.ndarray:
        """The solution that begins as r^power, to first order in the energy."""
        r = own.sign * x
        bend = -inertia * energies[0] / (4 * power + 2)
        if not profile.domain.radial:
            slope = power + bend * (power + 2) * r ** (power + 1)
            return np.array([r**power * (1 + bend * r**2), own.sign * slope / inertia])[:, None]
        pair = (1 + bend * r**2) / r, (power - 1 + bend * (power + 1) * r**2) / inertia
        return (r**power * np.array(pair))[:, None]

    shots = []
    for power in degree + 1, -degree:
        starts = line.closed(1 - side, energies), Start(free=partial(free, power))
        shots.append(line.shoot(energies, starts if side else starts[::-1]))
    regular, irregular = (shot.wronskian[0] for shot in shots)
    factor = prod(range(1, 2 * degree, 2)) ** 2 * (2.0 * degree + 1)
    # A change of V changes the ratio of the two Wronskians by its integral with ψ².
    edge = shots[0].pairs[1 - side, 0, 0, -side] * (radius if profile.domain.radial else 1)
    squares = np.append(shots[0].waves[1 - side] ** 2, edge**2) * (2 * degree + 1) / inertia

    def doubts(power: int) -> np.ndarray:
        return SAFETY * np.append(line.doubts, size and size * radius / (own.power - power - 1))

    losses = [shot.rounding[0] for shot in shots]
    length = (regular / irregular).real / factor
    error = doubts(powers[0]) @ np.abs(squares / irregular**2) / factor
    error += (losses[0] / factor + abs(length) * losses[1]) / abs(irregular)
    # Beside a pole of a, its inverse is what changes in first order.
    blur = losses[1] + np.sum(line.doubts * np.abs(shots[1].waves.prod(axis=0)))
    found = [(length, error / max(1 - blur / abs(irregular), np.float64(0)))]
    if len(powers) == 2 and not error < abs(length) and blur < MINOR * abs(irregular):
        return found, "the scattering length cannot be told from 0"
    if len(powers) == 2:
        unit = 2 * factor / (inertia * step)
        reach = -unit * (irregular / regular).imag
        spread = unit * doubts(powers[1]) @ np.abs((squares / regular**2).imag)
        # The two terms of the quotient's derivative may cancel.
        terms = (abs(irregular.imag * regular) + abs(regular.imag * irregular)) / abs(regular) ** 2
        spread += unit * terms * (ROUNDING + SAFETY * losses[0] / abs(regular))
        spread += unit * losses[1] * abs(regular.imag / regular**2)
        found.append((reach, spread / max(1 - error / abs(length), MINOR) ** 2))
    return found, reason
