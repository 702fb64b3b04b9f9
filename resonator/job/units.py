"""Units of energy and length. Inside the solver everything is in hartree and bohr."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

from resonator.messages.errors import InputError
from resonator.messages.text import suggestion

# Each unit's size: as a number in atomic units, or as a multiple of a CODATA constant's reciprocal.
_ENERGIES: dict[str, tuple[float, str | None]] = {
    "hartree": (1.0, None),
    "rydberg": (0.5, None),
    "eV": (1.0, "Hartree energy in eV"),
    "meV": (1e-3, "Hartree energy in eV"),
    "MeV": (1e6, "Hartree energy in eV"),
    "cm-1": (100.0, "hartree-inverse meter relationship"),
}
_LENGTHS: dict[str, tuple[float, str | None]] = {
    "bohr": (1.0, None),
    "angstrom": (1e-10, "Bohr radius"),
    "nm": (1e-9, "Bohr radius"),
    "fm": (1e-15, "Bohr radius"),
}
_ENERGY_SPELLINGS = {"ha": "hartree", "ry": "rydberg", "ev": "eV", "cm^-1": "cm-1", "1/cm": "cm-1"}
_LENGTH_SPELLINGS = {"a0": "bohr", "ang": "angstrom", "å": "angstrom", "ångström": "angstrom"}

ENERGY_UNITS = tuple(_ENERGIES)
LENGTH_UNITS = tuple(_LENGTHS)


@dataclass(frozen=True)
class Units:
    energy: str = "hartree"
    length: str = "bohr"

    @property
    def hartree(self) -> float:
        """One unit of energy, in hartree."""
        return _size(*_ENERGIES[energy_unit(self.energy)])

    @property
    def bohr(self) -> float:
        """One unit of length, in bohr."""
        return _size(*_LENGTHS[length_unit(self.length)])


def energy_unit(name: object, key: str = "units.energy") -> str:
    """The standard spelling of a unit of energy. Case is free, except that meV is not MeV."""
    if isinstance(name, str) and name.strip().lower() == "mev" and name.strip() not in _ENERGIES:
        raise InputError(f"{key} = {name!r} could be 'meV' or 'MeV'; write one of those")
    return _standard(name, key, ENERGY_UNITS, _ENERGY_SPELLINGS)


def length_unit(name: object, key: str = "units.length") -> str:
    """The standard spelling of a unit of length."""
    return _standard(name, key, LENGTH_UNITS, _LENGTH_SPELLINGS)


def _standard(name: object, key: str, units: tuple[str, ...], spellings: Mapping[str, str]) -> str:
    if isinstance(name, str):
        for spelling in (name.strip(), name.strip().lower()):
            if spelling in units or spelling in spellings:
                return spellings.get(spelling, spelling)
    raise InputError(f"{key} = {name!r} is not a known unit; {suggestion(str(name), units)}")


@cache
def _size(multiple: float, constant: str | None) -> float:
    if constant is None:
        return multiple
    from scipy.constants import value

    return multiple / float(value(constant))
