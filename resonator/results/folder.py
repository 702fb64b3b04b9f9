"""Answers on disk: a JSON document with files beside it, which are written whole or not at all."""

import json
import os
import tempfile
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from resonator.formats.atomic import DRAFT_PREFIX, atomic_path, writing
from resonator.job import Job
from resonator.messages.errors import InputError
from resonator.results import tables
from resonator.results.arrays import is_ours, read_arrays, read_stamp, write_arrays
from resonator.results.document import from_dict, require_format, to_dict
from resonator.results.model import Result
from resonator.results.origin import digest, provenance, restore_job
from resonator.results.pieces import Piece

T = TypeVar("T")

RESULT = "result.json"
STATES = "states.csv"
ARRAYS = "arrays.h5"
SWEEP = "sweep.json"
USE_FORCE = "choose another folder, or pass --force (in Python, overwrite=True)"


def read_json(path: Path) -> dict[str, Any]:
    """Read a document, which is empty if the file is missing or damaged."""
    try:
        content = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return {}
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    return content if isinstance(content, dict) else {}


def begins_with(*headers: str) -> Callable[[Path], bool]:
    """Make a test of whether a table has one of these beginnings."""
    return lambda path: path.read_bytes().startswith(tuple(header.encode() for header in headers))


@dataclass(frozen=True)
class Layout:
    """The files in which one kind of answer is saved. Several kinds may share a folder."""

    kind: str  # as messages call it, in the plural
    document: str  # the JSON file, which holds the job and its fingerprint
    beside: Mapping[str, Callable[[Path], object]]  # each other file, with a test of whether we wrote it
    beside_sweep: bool = False  # whether it may lie in a sweep's folder

    def check(self, folder: Path, fingerprint: str, overwrite: bool) -> None:
        """Raise `InputError` unless this job's answer can be saved there. Leaves nothing behind."""
        with writing(folder):
            nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
            if not nearest.is_dir():
                raise InputError(f"cannot save in {folder}: {nearest} is not a folder")
            tempfile.TemporaryFile(dir=nearest, prefix=DRAFT_PREFIX).close()
            if not self.beside_sweep and (folder / SWEEP).exists():
                raise InputError(f"{folder} holds a sweep; choose another folder")
            if overwrite or (saved := read_json(folder / self.document).get("fingerprint")) == fingerprint:
                return
            if saved is not None:
                raise InputError(f"{folder} holds the {self.kind} of another job; {USE_FORCE}")
            # A save that was killed leaves no document, but may leave files of ours beside it.
            for name, test in {self.document: None, **self.beside}.items():
                if (folder / name).exists() and not (test and test(folder / name)):
                    raise InputError(f"{folder} holds {name}, which resonator did not write; {USE_FORCE}")

    def write(
        self, folder: Path, fingerprint: str, overwrite: bool, *contents: str | Callable[[Path], None] | None
    ) -> None:
        """Save the document and the files beside it, each from its text or by a function that writes it.

        Nothing is replaced until all are written, and the document is replaced last. None skips a file.
        """
        self.check(folder, fingerprint, overwrite)
        with writing(folder), ExitStack() as drafts:
            folder.mkdir(parents=True, exist_ok=True)
            for name, content in zip((self.document, *self.beside), contents, strict=True):
                if content is None:
                    continue
                draft = drafts.enter_context(atomic_path(folder / name))
                if callable(content):
                    content(draft)
                else:
                    draft.write_bytes(content.encode())
            self.check(folder, fingerprint, overwrite)  # another run may have ended meanwhile

    def read(self, path: Path, parse: Callable[[dict[str, Any], Job], T]) -> T:
        """Parse the document at `path` with its job, or raise an `InputError` that says what is wrong."""
        try:
            content = json.loads(path.read_bytes())
            require_format(content["format"], "it")
            return parse(content, restore_job(content))
        except (FileNotFoundError, NotADirectoryError) as error:
            raise InputError(f"{path.parent} holds no saved {self.kind}: there is no {path}") from error
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from error
        except KeyError as error:
            raise InputError(f"{path} was not saved with -o, or is damaged: it lacks {error}") from error
        except (ValueError, TypeError, IndexError) as error:
            raise InputError(f"cannot read {path}: {error}") from error


RESULT_FILES = Layout(
    "results",
    RESULT,
    {STATES: begins_with(",".join(("state", *tables.FIRST_COLUMNS))), ARRAYS: is_ours},
)


def check_folder(directory: str | os.PathLike[str], fingerprint: str, *, overwrite: bool = False) -> None:
    """Raise `InputError` unless the result of the job with this fingerprint can be saved there."""
    RESULT_FILES.check(Path(directory), fingerprint, overwrite)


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
    content = {**to_dict(result), **(origin or provenance(result.job))}
    content["stamp"] = digest(content)
    unit = result.job.units.energy
    rows = [{"state": n} | tables.state_row(state, unit) for n, state in enumerate(result.states, 1)]
    RESULT_FILES.write(
        Path(directory),
        content["fingerprint"],
        overwrite,
        json.dumps(content, indent=1, allow_nan=False) + "\n",
        tables.csv_text(rows, ("state", *tables.STATE_COLUMNS)),
        lambda path: write_arrays(path, result, content["stamp"], pieces, Path(directory) / ARRAYS),
    )


def load_result(
    directory: str | os.PathLike[str], *, arrays: bool = True, most_points: int | None = None
) -> Result:
    """Read what `save` wrote, or without `arrays` only `result.json`. `most_points` thins their grid."""
    path = Path(directory) / ARRAYS
    result, stamp = RESULT_FILES.read(
        path.with_name(RESULT), lambda content, job: (from_dict(content, job), content["stamp"])
    )
    if not arrays:
        return result
    if read_stamp(path) != stamp:
        warning = f"{path} is missing, damaged or from another run, so the result has no arrays"
        return replace(result, warnings=(*result.warnings, warning))
    try:
        return read_arrays(path, result, most_points)
    except (OSError, KeyError, RuntimeError) as error:
        raise InputError(f"{path} is damaged: {error}") from error
