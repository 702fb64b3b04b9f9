"""Units of energy, length and mass. Inside the solver everything is in atomic units."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from resonator.messages.errors import InputError
from resonator.messages.text import suggestion


class _Unit(NamedTuple):
    """A unit whose size in atomic units is `multiple` divided by the CODATA constant `per`."""

    multiple: float
    per: str | None = None
    spellings: tuple[str, ...] = ()  # other than its name, in lower case
    molar: bool = False


_EV, _HZ, _JOULE = "Hartree energy in eV", "hartree-hertz relationship", "Hartree energy"
_METRE = "Bohr radius"
_CALORIE = 4.184  # joules in the thermochemical calorie, by definition


def _metric(prefix: str) -> tuple[str, ...]:
    return tuple(prefix + word for word in ("metre", "metres", "meter", "meters"))


def _per_mole(unit: str) -> tuple[str, ...]:
    return tuple(unit + ending for ending in ("/mole", " mol-1", " mol^-1", "_mol", "mol"))


_ENERGIES = {
    "hartree": _Unit(1.0, None, ("ha", "hartrees", "eh", "e_h")),
    "rydberg": _Unit(0.5, None, ("ry", "ryd", "rydbergs")),
    "eV": _Unit(1.0, _EV, ("electronvolt", "electronvolts")),
    "meV": _Unit(1e-3, _EV),
    "keV": _Unit(1e3, _EV),
    "MeV": _Unit(1e6, _EV),
    "cm-1": _Unit(
        100.0, "hartree-inverse meter relationship", ("cm^-1", "1/cm", "cm⁻¹", "wavenumber", "wavenumbers")
    ),
    "K": _Unit(1.0, "hartree-kelvin relationship", ("kelvin", "kelvins")),
    "Hz": _Unit(1.0, _HZ, ("hertz",)),
    "kHz": _Unit(1e3, _HZ, ("kilohertz",)),
    "MHz": _Unit(1e6, _HZ, ("megahertz",)),
    "GHz": _Unit(1e9, _HZ, ("gigahertz",)),
    "THz": _Unit(1e12, _HZ, ("terahertz",)),
    "kcal/mol": _Unit(1e3 * _CALORIE, _JOULE, _per_mole("kcal"), molar=True),
    "kJ/mol": _Unit(1e3, _JOULE, _per_mole("kj"), molar=True),
    "J": _Unit(1.0, _JOULE, ("joule", "joules")),
}
_LENGTHS = {
    "bohr": _Unit(1.0, None, ("a0", "a_0", "bohrs")),
    "angstrom": _Unit(1e-10, _METRE, ("ang", "å", "ångström", "angstroms", "ångströms", "angstroem")),
    "m": _Unit(1.0, _METRE, _metric("")),
    "um": _Unit(
        1e-6,
        _METRE,
        ("\N{MICRO SIGN}m", "\N{GREEK SMALL LETTER MU}m", "micron", "microns", *_metric("micro")),
    ),
    "nm": _Unit(1e-9, _METRE, _metric("nano")),
    "pm": _Unit(1e-12, _METRE, _metric("pico")),
    "fm": _Unit(1e-15, _METRE, ("fermi", *_metric("femto"))),
}
_MASSES = {
    "electron": _Unit(
        1.0, None, ("me", "m_e", "m0", "m_0", "electron mass", "electron masses", "electron_mass")
    ),
    "amu": _Unit(1.0, "electron mass in u", ("u", "da", "dalton", "daltons")),
}


@dataclass(frozen=True)
class Units:
    """The units of every number in a job and in its result: the ``[units]`` table.

    Attributes
    ----------
    energy : str
        hartree, rydberg, eV, meV, keV, MeV, cm-1, K (E = kT), Hz, kHz, MHz, GHz, THz (E = hf),
        kcal/mol, kJ/mol or J.
    length : str
        bohr, angstrom, m, um, nm, pm or fm.
    mass : str
        electron (the electron's mass) or amu (the dalton).

    Examples
    --------
    >>> from resonator import Units
    >>> round(1 / Units(energy="eV").hartree, 4)
    27.2114
    >>> round(Units(mass="Da").electron_masses, 3)
    1822.888
    """

    energy: str = "hartree"
    length: str = "bohr"
    mass: str = "electron"

    @property
    def hartree(self) -> float:
        """One unit of energy, in hartree."""
        return _size(_ENERGIES[energy_unit(self.energy)])

    @property
    def bohr(self) -> float:
        """One unit of length, in bohr."""
        return _size(_LENGTHS[length_unit(self.length)])

    @property
    def electron_masses(self) -> float:
        """One unit of mass, in electron masses."""
        return _size(_MASSES[mass_unit(self.mass)])


def energy_unit(name: object, key: str = "units.energy") -> str:
    """The standard spelling of a unit of energy. Case is free, except where it tells milli from mega."""
    text = name.strip() if isinstance(name, str) else ""
    if text.lower() == "mev" and text not in _ENERGIES:
        raise InputError(f"{key} = {name!r} could be 'meV' or 'MeV'; write one of those")
    if text == "mHz":
        raise InputError(f"{key} = {name!r} is not a known unit; write 'MHz' for megahertz, or use 'Hz'")
    return _standard(name, key, _ENERGIES)


def length_unit(name: object, key: str = "units.length") -> str:
    """The standard spelling of a unit of length."""
    return _standard(name, key, _LENGTHS)


def mass_unit(name: object, key: str = "units.mass") -> str:
    """The standard spelling of a unit of mass."""
    return _standard(name, key, _MASSES)


def _standard(name: object, key: str, units: Mapping[str, _Unit]) -> str:
    if isinstance(name, str):
        text = " ".join(name.split())
        if text in units:
            return text
        for standard, unit in units.items():
            if text.lower() in (standard.lower(), *unit.spellings):
                return standard
    raise InputError(f"{key} = {name!r} is not a known unit; {suggestion(str(name), units)}")


@cache
def _size(unit: _Unit) -> float:
    if unit.per is None:
        return unit.multiple
    from scipy.constants import Avogadro, value

    return unit.multiple / float(value(unit.per)) / (Avogadro if unit.molar else 1.0)
