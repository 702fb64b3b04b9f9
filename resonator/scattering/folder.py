"""Curves on disk: `scattering.json` and `curves.csv`, which may share a folder with a solve's result."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from resonator.results.folder import Layout, begins_with
from resonator.results.origin import provenance
from resonator.results.tables import csv_text, curve_rows
from resonator.scattering.model import Curves, curves_from, flat_columns, with_errors

CURVES = "scattering.json"
TABLE = "curves.csv"
_HEADERS = (f"energy,{name},{name}_error," for name in ("transmission", "phase_shift", "conductance"))
CURVE_FILES = Layout("curves", CURVES, {TABLE: begins_with(*_HEADERS, "energy,angle,", "energy,s_1_1_re,")})


def save_curves(
    curves: Curves,
    directory: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    origin: Mapping[str, Any] | None = None,
) -> None:
    """Write curves into a folder, as `scattering.json` and `curves.csv`.

    Under MPI, call it on rank 0 only.

    Parameters
    ----------
    curves : Curves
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
    content = {**(origin or provenance(curves.job)), **curves.to_dict(), "space": curves.dimension}
    document = json.dumps(content, allow_nan=False) + "\n"
    table = csv_text(curve_rows(_columns(curves), content["units"]))
    CURVE_FILES.write(Path(directory), content["fingerprint"], overwrite, document, table)


def load_curves(directory: str | os.PathLike[str]) -> Curves:
    """Read what `save_curves` or ``resonator scatter -o`` wrote.

    Parameters
    ----------
    directory : str or path

    Returns
    -------
    Curves

    Raises
    ------
    InputError
        If the folder holds no curves, is damaged, or was written in a newer format.
    """
    path = Path(directory)
    return CURVE_FILES.read(path if os.path.isfile(path) else path / CURVES, curves_from)


def _columns(curves: Curves) -> dict[str, list[Any]]:
    """S has its upper triangle, with empty cells where a channel is closed."""
    named = {key: curves[key] for key in with_errors(curves.values)}
    columns = flat_columns(curves.energies.tolist(), curves.angles, named)
    for i, j in zip(*np.triu_indices(len(curves.channels)), strict=True):
        entry = curves["s_matrix"][:, i, j]
        error = curves["s_matrix_error"][:, i, j]
        opens = curves.energies > max(curves.channels[i].threshold, curves.channels[j].threshold)
        for part, values in (("re", entry.real), ("im", entry.imag), ("error", error)):
            columns[f"s_{i + 1}_{j + 1}_{part}"] = np.ma.array(values, mask=~opens).tolist()
    return columns
