"""What the potential round a file's atoms shows: which are dummies, its sign, and what it leaves out.

Round a bare nucleus V = a − q/r, where q is the charge within r. A pseudopotential levels off instead.
In the vacuum, an electrostatic potential has a constant ∇²V. Exchange, the density's cube root, spoils that.
Every function is collective.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from resonator.formats.field import FileAtom, FilePotential
from resonator.formats.writers import NO_POTCAR
from resonator.job import Potential, Units
from resonator.job.elements import atomic_number, symbol_of
from resonator.messages.errors import InputError
from resonator.tables.cell import ATOM_RADIUS
from resonator.tables.conversion import ENOUGH
from resonator.tolerances import BATCH, CERTAIN, MINOR, ROUGH

_CORE = 0.5  # bohr: the size of an ion's well, and more than that of a plane-wave code's ripples
_SHALLOW = 0.15  # hartree from the median: less than at any ion, and more than a hydrogen bond's length away
_PEAK = 3  # a peak this many times higher than the deepest well sets the sign of the potential
_CUSP = 0.6  # of the charge that a neutral atom has there: the hardest pseudopotentials show less
_SCREENING = 0.6057  # per bohr: the a of a fit to the Thomas-Fermi atom's charge, Z / (1 + a Z^(1/3) r)²
_SKIN = 3.0, 4.0  # bohr from the nearest atom, where a molecule still has electrons
_VACUUM = 5.0, 7.0  # and where it has next to none
_UNIFORM = 7e-4  # hartree/bohr²: the median deviation of ∇²V in the vacuum; exchange gives 1e-3 or more
_DENSITY = 1e-3, 5e-2  # 4πρ in the skin of a molecule, unlike that of a model well


def identified(field: FilePotential, potential: Potential, units: Units) -> FilePotential:
    """The field without its dummies, and with the elements that the atoms' valences tell.

    Programs write the atomic number 0 both for a dummy and for an atom whose label they do not know.
    """
    from resonator.formats.pseudo.reading import read_pseudopotential

    is_named = all(symbol_of(atom.number) != "X" for atom in field.atoms)
    with field.values.mpi.agreeing():
        files = {} if is_named else potential.pseudopotentials
        valences = {name: read_pseudopotential(f.file, name, f.name).valence for name, f in files.items()}
    atoms = []
    warnings = list(field.ghosts)
    for atom, charge in zip(field.atoms, field.charges or (0.0,) * len(field.atoms), strict=True):
        place = ", ".join(f"{x:g}" for x in atom.position)
        in_vacuum = _is_in_vacuum(field, atom, units)
        if symbol_of(atom.number) != "X":
            atoms.append(atom)
            if in_vacuum:
                warnings.append(
                    f"the potential has no well at the atom at ({place}), which gets projectors all the "
                    "same. If it is a ghost, give the others as [[atom]]"
                )
        elif in_vacuum and not charge:
            warnings.append(f"the atom at ({place}) has no element and no well, and is left out as a dummy")
        elif len(fitting := [name for name, q in valences.items() if abs(q - charge) < ROUGH * q]) == 1:
            atoms.append(atom._replace(number=atomic_number(fitting[0])))
            warnings.append(
                f"the atoms that have no element and the charge {charge:g} are taken as {fitting[0]}, whose "
                "pseudopotential has that valence. If they are not, give all the atoms as [[atom]]"
            )
        else:
            raise InputError(
                f"it does not name the elements of all its atoms, such as that at ({place}), so their "
                "projectors are unknown. Give every atom as an [[atom]] with element and position"
            )
    return replace(field, atoms=tuple(atoms), warnings=(*field.warnings, *dict.fromkeys(warnings)))


def _near(field: FilePotential, atom: FileAtom, offsets: np.ndarray, wraps: bool) -> tuple[np.ndarray, ...]:
    """The values at the points nearest to some offsets from an atom, and their distances; none if outside."""
    assert field.steps is not None and field.origin is not None
    indices = np.rint((atom.position + offsets - field.origin) @ np.linalg.inv(field.steps))
    distances = np.linalg.norm(field.origin + indices @ field.steps - atom.position, axis=1)
    if not wraps and not ((indices >= 0) & (indices < field.values.shape)).all():
        return np.empty(0), np.empty(0)
    return field.values.at(list((indices % field.values.shape).astype(int).T)), distances


def _block(reach: int) -> np.ndarray:
    """The indices of a cube of points round 0, as rows."""
    return np.indices((2 * reach + 1,) * 3).reshape(3, -1).T - reach


def _is_in_vacuum(field: FilePotential, atom: FileAtom, units: Units) -> bool:
    """Whether the potential is shallow all round an atom. False if that is not among the data."""
    if field.steps is None or field.values.ndim != 3:
        return False
    values, _ = _near(field, atom, _block(1) * _CORE / units.bohr, field.whole_cell)
    depths = np.abs(values - np.median(field.values.sample)) * units.hartree
    return len(depths) > 0 and depths.max() < _SHALLOW


def sign_warnings(field: FilePotential, factor: float, bohr: float) -> tuple[str, ...]:
    """An electrostatic potential peaks upwards at the nuclei; an electron's potential energy dips there."""
    nuclei = [atom.position for atom in field.atoms if atom.number]
    if not nuclei or field.steps is None or field.origin is None:
        return ()
    lowest, highest = sorted(field.values.range, key=lambda value: value * factor)
    peak = field.origin + np.array(field.values.first_at(highest)) @ field.steps
    reach = max(ATOM_RADIUS / bohr, np.linalg.norm(field.steps, axis=1).max())
    level = np.median(field.values.sample)
    is_high = factor * (highest - level) > _PEAK * factor * (level - lowest)
    if not is_high or np.linalg.norm(peak - nuclei, axis=1).min() >= reach:
        return ()
    return (
        "the potential peaks upwards at the nuclei, as an electrostatic potential does. "
        f"For the potential energy of an electron, set potential.factor = {-factor:g}",
    )


def missing_parts(field: FilePotential, units: Units, has_projectors: bool = False) -> tuple[str, ...]:
    """Warnings of a potential without exchange and correlation, or without its projectors."""
    is_volume = field.steps is not None and field.values.ndim == 3 and min(field.values.shape) > 1
    warnings: tuple[str, ...] = ()
    if field.part or is_volume and _is_electrostatic(field, units):
        sign = field.part or "the values in the vacuum are those of an electrostatic potential"
        total = field.writer.total if field.writer else "Give the total local potential"
        warnings += (
            f"{sign}: that is only part of the potential of an electron. The levels are the molecule's only "
            "with the ions, Hartree, and exchange and correlation together. "
            + ("Set LVTOT, and not LVHAR" if field.paw else total),
        )
    atoms = field.atoms if is_volume and not has_projectors else ()
    if smooth := [atom.number for atom in atoms if field.pseudised or _lacks_cusp(field, atom, units)]:
        names = ", ".join(symbol_of(number) for number in dict.fromkeys(smooth) if number > 0) or "its atoms"
        warnings += (
            f"the potential has no nuclear cusp at {names}, so it seems to be only the local part of "
            "pseudopotentials. Without their non-local projectors, levels can be wrong by tenths of a "
            "hartree, and `error` does not count that. "
            + (NO_POTCAR if field.paw else "Name the files of the DFT run in potential.pseudopotentials"),
        )
    return warnings


def _lacks_cusp(field: FilePotential, atom: FileAtom, units: Units) -> bool:
    """Whether V rises from the nearest point to those a step further out by less than in a neutral atom."""
    assert field.steps is not None
    values, r = _near(field, atom, _block(3) @ field.steps, wraps=False)
    if atom.number <= 0 or not len(r):
        return False
    step = np.linalg.norm(field.steps, axis=1).max()
    inner = np.where(r > MINOR * step, r, np.inf).argmin()  # closer in, programs write a stand-in for −∞
    shell = np.rint((r - r[inner]) / step) == 1
    r = r.clip(r[inner]) * units.bohr
    screened = atom.number / r / (1 + _SCREENING * r * atom.number ** (1 / 3)) ** 2
    rise = abs(values[inner] - values[shell].mean()) * units.hartree
    return bool(rise < _CUSP * (screened[inner] - screened[shell].mean()))


def _is_electrostatic(field: FilePotential, units: Units) -> bool:
    """Whether the cell of a DFT run shows electrons round its atoms, and no exchange beyond."""
    if not field.whole_cell or not field.atoms:
        return False
    from scipy.ndimage import gaussian_filter1d

    assert field.steps is not None and field.origin is not None
    values = field.values
    steps = field.steps * units.bohr
    cell = (np.array(values.shape) - field.closed)[:, None] * steps
    if np.linalg.norm(cell, axis=1).max() <= _VACUUM[0] or not np.linalg.det(cell):
        return False
    widths = _CORE / np.linalg.norm(steps, axis=1)
    strides = np.maximum(np.rint(widths), 1).astype(int)
    for axis in np.roll(range(3), -values.axis - 1).tolist():  # the split one last, when it is smallest
        blur = partial(gaussian_filter1d, sigma=widths[axis], axis=axis, output=float, mode="wrap")
        values = values.along(axis, partial(blur, truncate=CERTAIN))
        values = values.take(np.arange(0, values.shape[axis], strides[axis]), axis)
    steps = steps * strides[:, None]
    chosen = np.arange(0, values.size, values.size * len(field.atoms) // BATCH + 1)
    points = np.transpose(np.unravel_index(chosen, values.shape))
    nuclei = ([atom.position for atom in field.atoms] - field.origin) * units.bohr
    apart = (points @ steps - nuclei[:, None]) @ np.linalg.inv(cell)
    away = np.linalg.norm((apart - np.rint(apart)) @ cell, axis=2).min(axis=0)
    points = points[away < _VACUUM[1]]
    away = away[away < _VACUUM[1]]
    laplacian = np.zeros(len(points))
    for (i, j), weight in np.ndenumerate(np.linalg.inv(steps @ steps.T) * units.hartree):
        ahead, behind = np.eye(3, dtype=int)[[i, j]]
        for offset, sign in ((ahead, 1), (0, -1), (ahead - behind, -1), (-behind, 1)):
            laplacian += sign * weight * values.at(list(((points + offset) % values.shape).T))
    skin, vacuum = (laplacian[(low < away) & (away < high)] for low, high in (_SKIN, _VACUUM))
    if min(len(skin), len(vacuum)) < ENOUGH:
        return False
    jellium = np.median(vacuum)
    is_uniform = np.median(np.abs(vacuum - jellium)) < _UNIFORM
    return bool(is_uniform and _DENSITY[0] < abs(np.median(skin) - jellium) < _DENSITY[1])
