"""Curves on disk: `scattering.json` and `curves.csv`, which may share a folder with a solve's result."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from resonator.results.folder import Layout, begins_with
from resonator.results.tables import Tables
from resonator.scattering.model import Curves, curve_names, flat_columns, with_errors

CURVES = "scattering.json"
TABLE = "curves.csv"
_HEADERS = (f"energy,{name},{name}_error," for name in ("transmission", "phase_shift", "conductance"))
CURVE_FILES = Layout(
    "curves", CURVES, {TABLE: begins_with(*_HEADERS, "energy,angle,", "energy,s_1_1_re,")}, beside_sweep=True
)


def curve_tables(document: Mapping[str, Any]) -> Tables:
    """Give the curves of a document but for S, whose size may vary from one document to the next."""
    named = {key: document[key] for key in with_errors(curve_names(document))}
    return {TABLE: flat_columns(document["energies"], document.get("angles", ()), named)}


def all_columns(curves: Curves) -> dict[str, list[Any]]:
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
