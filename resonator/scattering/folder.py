"""Curves on disk: `scattering.json` and `curves.csv`, which may share a folder with a solve's result."""

import json
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from resonator.formats.atomic import DRAFT_PREFIX, atomic_path, writing
from resonator.messages.errors import InputError
from resonator.results.origin import provenance, restore_job
from resonator.results.tables import csv_text
from resonator.scattering.model import FORMAT, Curves, from_dict

CURVES, TABLE = "scattering.json", "curves.csv"
_SIGNATURES = tuple(f"energy,{name},{name}_error,".encode() for name in ("transmission", "phase_shift"))


def _would_overwrite(folder: Path, fingerprint: str) -> str | None:
    if (folder / CURVES).exists():
        try:
            saved = json.loads((folder / CURVES).read_bytes())["fingerprint"]
        except (ValueError, KeyError, TypeError):
            return f"a {CURVES} that resonator did not write"
        return None if saved == fingerprint else "the curves of another job"
    if (folder / TABLE).exists() and not (folder / TABLE).read_bytes().startswith(_SIGNATURES):
        return f"a {TABLE} that resonator did not write"
    return None


def check_folder(folder: Path, fingerprint: str, *, overwrite: bool = False) -> None:
    """Raise `InputError` unless the curves of the job with this fingerprint can be saved there."""
    with writing(folder):
        nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise InputError(f"cannot save in {folder}: {nearest} is not a folder")
        with tempfile.TemporaryFile(dir=nearest, prefix=DRAFT_PREFIX):
            pass
        if not overwrite and (other := _would_overwrite(folder, fingerprint)):
            raise InputError(
                f"{folder} holds {other}; choose another folder, "
                "or replace it with --force (in Python, overwrite=True)"
            )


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
    folder, origin = Path(directory), origin or provenance(curves.job)
    check_folder(folder, origin["fingerprint"], overwrite=overwrite)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    content = {**origin, **curves.to_dict(), "space": curves.dimension}
    with atomic_path(folder / CURVES) as draft:
        draft.write_bytes(json.dumps(content, allow_nan=False).encode() + b"\n")
        with atomic_path(folder / TABLE) as draft:
            draft.write_bytes(_table(curves).encode())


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
    path = Path(directory) if os.path.isfile(directory) else Path(directory) / CURVES
    try:
        content = json.loads(path.read_bytes())
        if content["format"] > FORMAT:
            raise InputError(f"it has format {content['format']}, which needs a newer resonator")
        return from_dict(content, restore_job(content), content["space"])
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except KeyError as error:
        raise InputError(f"{path} was not saved with -o, or is damaged: it lacks {error}") from error
    except (ValueError, TypeError, IndexError) as error:
        raise InputError(f"cannot read {path}: {error}") from error


def _table(curves: Curves) -> str:
    """A row for each energy. S has its upper triangle, with empty cells where a channel is closed."""
    columns: dict[str, list[Any]] = {"energy": curves.energies.tolist()}
    for name in curves.values:
        if name != "s_matrix":
            columns |= {key: curves[key].tolist() for key in (name, f"{name}_error")}
    for i, j in zip(*np.triu_indices(len(curves.channels)), strict=True):
        entry, error = curves["s_matrix"][:, i, j], curves["s_matrix_error"][:, i, j]
        opens = curves.energies > max(curves.channels[i].threshold, curves.channels[j].threshold)
        for part, values in (("re", entry.real), ("im", entry.imag), ("error", error)):
            columns[f"s_{i + 1}_{j + 1}_{part}"] = np.ma.array(values, mask=~opens).tolist()
    constants = {
        "energy_unit": curves.job.units.energy,
        "length_unit": curves.job.units.length,
        "format": FORMAT,
    }
    rows = ([*row, *constants.values()] for row in zip(*columns.values(), strict=True))
    return csv_text([*columns, *constants], rows)
