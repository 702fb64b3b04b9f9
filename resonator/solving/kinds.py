"""The kinds of curves, in one table for the commands, sweeps, `serve` and plots; and their folders."""

import json
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from resonator.job import Job
from resonator.messages.errors import InputError
from resonator.results import arrays
from resonator.results.folder import ARRAYS, Layout
from resonator.results.origin import digest, provenance
from resonator.results.tables import Tables, curve_table
from resonator.scattering.folder import CURVE_FILES, TABLE, all_columns, curve_tables
from resonator.scattering.model import Curves, curves_from
from resonator.scattering.report import report
from resonator.spectra.folder import ABSORPTION_FILES, DENSITY_FILES, absorption_tables, density_tables
from resonator.spectra.model import AbsorptionSpectrum, LocalDensity, absorption_from, density_from
from resonator.spectra.report import absorption_report, density_report

AnyCurves = Curves | AbsorptionSpectrum | LocalDensity
UNSAVED_MAPS = "of each map only the largest value is given; `resonator ldos JOB -o DIR` saves the maps"


@dataclass(frozen=True, eq=False)
class Kind:
    """What one command computes at real energies."""

    command: str  # and the method of `Solver`
    table: str  # of the job; also the name of the picture
    attribute: str  # of a sweep's `Point`
    returns: type
    files: Layout
    parse: Callable[[Mapping[str, Any], Job], AnyCurves]
    tables: Callable[[Mapping[str, Any]], Tables]  # from a saved document
    report: Callable[[Any], str]


SCATTER = Kind("scatter", "scattering", "curves", Curves, CURVE_FILES, curves_from, curve_tables, report)
ABSORB = Kind(
    "absorb",
    "absorption",
    "absorption",
    AbsorptionSpectrum,
    ABSORPTION_FILES,
    absorption_from,
    absorption_tables,
    absorption_report,
)
LDOS = Kind("ldos", "ldos", "ldos", LocalDensity, DENSITY_FILES, density_from, density_tables, density_report)
KINDS = (SCATTER, ABSORB, LDOS)


def kind_of(curves: AnyCurves) -> Kind:
    """Give the kind of some curves."""
    for kind in KINDS:
        if isinstance(curves, kind.returns):
            return kind
    raise InputError(f"curves are what scatter, absorb or ldos returns, and not a {type(curves).__name__}")


def saved_in(path: Path) -> dict[Kind, Path]:
    """Find the documents in a folder, or the kind of the one that is named. Another file holds none."""
    if os.path.isfile(path):
        return {kind: path for kind in KINDS if path.name == kind.files.document}
    return {kind: own for kind in KINDS if os.path.isfile(own := path / kind.files.document)}


def save_curves(
    curves: AnyCurves,
    directory: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    origin: Mapping[str, Any] | None = None,
) -> None:
    """Write curves into a folder, as their command does with ``-o``. Each kind has its own files there.

    Under MPI, call it on rank 0 only.

    Parameters
    ----------
    curves : Curves, AbsorptionSpectrum or LocalDensity
    directory : str or path
        The folder, which is made if need be.
    overwrite : bool
        Whether the curves of another job may be replaced.
    origin : mapping, optional
        The job's provenance as taken beforehand, in case its input has changed since.

    Raises
    ------
    InputError
        If the folder cannot be written, or holds files that would be lost.
    """
    kind = kind_of(curves)
    folder = Path(directory)
    content = {**(origin or provenance(curves.job)), **curves.to_dict(), "space": curves.dimension}
    maps: list[Callable[[Path], None] | None] = []
    if isinstance(curves, LocalDensity):
        if curves.maps is None and not len(curves.points):
            raise InputError("this density lacks its maps: only rank 0 has them, and a sweep's folder")
        content["stamp"] = digest(content)
        maps.append(arrays.maps_writer(folder / ARRAYS, curves.datasets(), content))
    tables = {TABLE: all_columns(curves)} if isinstance(curves, Curves) else kind.tables(content)
    texts = (curve_table(columns, content["units"]) for columns in tables.values())
    document = json.dumps(content, allow_nan=False) + "\n"
    kind.files.write(folder, content["fingerprint"], overwrite, document, *texts, *maps)


def load_curves(directory: str | os.PathLike[str]) -> AnyCurves:
    """Read what `save_curves` wrote, or the option ``-o`` of ``scatter``, ``absorb`` or ``ldos``.

    Parameters
    ----------
    directory : str or path
        The folder, or its `scattering.json`, `absorption.json` or `ldos.json`. A folder that holds several
        stands for the first of these.

    Returns
    -------
    Curves, AbsorptionSpectrum or LocalDensity

    Raises
    ------
    InputError
        If the folder holds no curves, is damaged, or was written in a newer format.
    """
    path = Path(directory)
    if not (found := saved_in(path)):
        if not os.path.isfile(path):
            names = ", ".join(kind.files.document for kind in KINDS)
            raise InputError(f"{path} holds no saved curves: it has none of {names}")
        found = {SCATTER: path}
    kind, path = next(iter(found.items()))
    return kind.files.read(path, partial(_with_maps, path.with_name(ARRAYS)) if kind is LDOS else kind.parse)


def _with_maps(path: Path, document: Mapping[str, Any], job: Job) -> LocalDensity:
    density = density_from(document, job)
    if len(density.points):
        return density
    if datasets := arrays.read_maps(path, document["stamp"]):
        return density.with_datasets(datasets)
    warning = f"{path} is missing, damaged or from another run, so there are no maps"
    return replace(density, warnings=(*density.warnings, warning))
