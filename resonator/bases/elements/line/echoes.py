"""How much of a wave's growth along the real axis magnifies the errors of the data and of the basis."""

from sys import float_info

import numpy as np

from resonator.potentials.line.profile import SIGNS, Profile


def past_the_last_step(
    profile: Profile, side: int, energies: np.ndarray, r: np.ndarray, growths: np.ndarray
) -> np.ndarray:
    """The `growths` [r, wave] that count. To make a pole, an echo must drown what the last step reflects."""
    if profile.coupled or not len(profile.breaks) or not len(r):
        return growths
    curves = profile.curves.outward(side)
    step = np.max(SIGNS[side] * (profile.breaks - profile.center))
    past = np.searchsorted(curves.x, step, "right")
    if not 1 < past < len(curves.x):
        return growths
    both = [np.searchsorted(curves.x, step) - 1, past]
    inner, outer = np.sqrt((energies - curves.values[both] + 0j) / curves.masses[both, None])
    reflected = np.abs(inner - outer) / (np.abs(inner) + np.abs(outer) + float_info.min) + float_info.min
    spared = np.maximum(growths[np.searchsorted(r[:-1], step)] + np.log(reflected) / 2, 0)
    return np.maximum(growths - spared, 0)
