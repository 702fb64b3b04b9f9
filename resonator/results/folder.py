"""A result on disk: `result.json`, `states.csv` and `arrays.h5` in one folder."""

import json
import os
import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from resonator.formats.atomic import DRAFT_PREFIX, atomic_path, writing
from resonator.messages.errors import InputError
from resonator.results import document, tables
from resonator.results.model import Result
from resonator.results.origin import digest, provenance, restore_job
from resonator.results.pieces import Piece

RESULT = "result.json"
STATES = "states.csv"
ARRAYS = "arrays.h5"
SWEEP = "sweep.json"


def saved_fingerprint(folder: Path) -> str | None:
    """The fingerprint of the job whose result is in the folder, as it was when saved."""
    try:
        return json.loads((folder / RESULT).read_bytes())["fingerprint"]
    except (ValueError, KeyError, TypeError):
        return None


def _would_overwrite(folder: Path, fingerprint: str) -> str | None:
    """What saving this job would destroy. A save that was killed half-way leaves nothing of that kind."""
    if (folder / RESULT).exists():
        if (saved := saved_fingerprint(folder)) is None:
            return f"a {RESULT} that resonator did not write"
        return None if saved == fingerprint else "the results of another job"
    if (folder / STATES).exists() and not (folder / STATES).read_bytes().startswith(tables.SIGNATURE):
        return f"a {STATES} that resonator did not write"
    if (folder / ARRAYS).exists():
        from resonator.results.arrays import read_stamp

        if read_stamp(folder / ARRAYS) is None:
            return f"an {ARRAYS} that resonator did not write"
    return None


def check_folder(directory: str | os.PathLike[str], fingerprint: str, *, overwrite: bool = False) -> None:
    """Raise `InputError` unless the job with this fingerprint can be saved there. Leaves nothing behind."""
    folder = Path(directory)
    with writing(folder):
        nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise InputError(f"cannot save in {folder}: {nearest} is not a folder")
        with tempfile.TemporaryFile(dir=nearest, prefix=DRAFT_PREFIX):
            pass
        if (folder / SWEEP).exists():
            raise InputError(f"{folder} holds a sweep; choose another folder")
        if not overwrite and (other := _would_overwrite(folder, fingerprint)):
            raise InputError(
                f"{folder} holds {other}; choose another folder, "
                "or replace it with --force (in Python, overwrite=True)"
            )


def save(
    result: Result,
    directory: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    origin: Mapping[str, Any] | None = None,
    pieces: Iterable[Piece] = (),
) -> None:
    """Write a result into a folder, as `result.json`, `states.csv` and `arrays.h5`.

    Under MPI, call it on rank 0 only.

    Parameters
    ----------
    result : Result
        What a solve returned.
    directory : str or path
        The folder, which is made if need be.
    overwrite : bool
        Whether the results of another job may be replaced.
    origin : mapping, optional
        The job's provenance as taken before the solve, in case its input has changed since.
    pieces : iterable, optional
        The arrays that `Solver.solve_in_pieces` left out of the result.

    Raises
    ------
    InputError
        If the folder cannot be written, or holds files that would be lost. Those stay as they were.

    See Also
    --------
    load : Read the folder back.
    """
    from resonator.results.arrays import write_arrays

    folder, origin = Path(directory), origin or provenance(result.job)
    check_folder(folder, origin["fingerprint"], overwrite=overwrite)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    content = {**document.to_dict(result), **origin}
    content["stamp"] = digest(content)
    # Nothing is replaced until all three are written, and result.json is replaced last.
    with atomic_path(folder / RESULT) as draft:
        draft.write_bytes(json.dumps(content, indent=1, allow_nan=False).encode() + b"\n")
        with atomic_path(folder / STATES) as draft:
            draft.write_bytes(tables.states_csv(result).encode())
            with atomic_path(folder / ARRAYS) as draft:
                write_arrays(draft, result, content["stamp"], pieces)
                check_folder(folder, origin["fingerprint"], overwrite=overwrite)  # another run may have ended


def load_result(
    directory: str | os.PathLike[str], *, arrays: bool = True, most_points: int | None = None
) -> Result:
    """What `save` wrote. Without `arrays`, only `result.json` is read; `most_points` thins their grid."""
    folder = Path(directory)
    path = folder / RESULT
    try:
        content = json.loads(path.read_bytes())
        if content["format"] > document.FORMAT:
            raise InputError(f"it has format {content['format']}, which needs a newer resonator")
        result, stamp = document.from_dict(content, restore_job(content)), content["stamp"]
    except (FileNotFoundError, NotADirectoryError) as error:
        raise InputError(f"{folder} is not a folder with a saved result: there is no {path}") from error
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except KeyError as error:
        raise InputError(f"{path} was not saved with -o, or is damaged: it lacks {error}") from error
    except (ValueError, TypeError) as error:
        raise InputError(f"cannot read {path}: {error}") from error
    return _with_arrays(result, folder / ARRAYS, stamp, most_points) if arrays else result


def _with_arrays(result: Result, path: Path, stamp: str, most_points: int | None) -> Result:
    from resonator.results.arrays import read_arrays, read_stamp

    if read_stamp(path) != stamp:
        warning = f"{path} is missing, damaged or from another run, so the result has no arrays"
        return replace(result, warnings=(*result.warnings, warning))
    try:
        return read_arrays(path, result, most_points)
    except (OSError, KeyError, RuntimeError) as error:
        raise InputError(f"{path} is damaged: {error}") from error
