"""What a command prints: results on stdout, everything else on stderr, from the first rank only."""

import json
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, TextIO

from resonator.messages.errors import InputError
from resonator.parallel.communicator import launched_rank, started_by_mpirun

_reserved: TextIO | None = None


def running_mpi() -> Any:
    """mpi4py's `MPI` module if MPI is running in this process, else None. Never starts it."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi if mpi is not None and mpi.Is_initialized() and not mpi.Is_finalized() else None


def is_first_rank() -> bool:
    """Whether this process prints. Each task of srun does, unless MPI has joined it to the others."""
    if mpi := running_mpi():
        return mpi.COMM_WORLD.Get_rank() == 0
    return not started_by_mpirun() or launched_rank() == 0


def reserve_stdout() -> None:
    """Keep stdout for `emit`. Whatever else is printed there, also by PETSc at exit, goes to stderr.

    Does nothing if the caller of `main` has replaced `sys.stdout`: the process is then not ours.
    """
    global _reserved
    if _reserved is None and sys.stdout is sys.__stdout__ and sys.stdout and sys.stderr:
        sys.stdout.flush()
        _reserved = os.fdopen(os.dup(1), "w", encoding="utf-8")
        os.dup2(2, 1)


def _print(text: str, stream: TextIO | None) -> None:
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding) + "\n")
        stream.flush()
    except OSError:
        # Python would try the buffered text again at exit, and complain.
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise


def emit(text: str) -> None:
    """Print a result."""
    if not is_first_rank():
        return
    try:
        _print(text, _reserved or sys.stdout)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write to stdout: {error.strerror}") from error


def emit_json(document: Any) -> None:
    """Print a result as one line of JSON."""
    emit(json.dumps(document, allow_nan=False))


def tell(text: str, *, from_any_rank: bool = False) -> None:
    """Print a remark or an error on stderr."""
    if from_any_rank or is_first_rank():
        with suppress(OSError):
            _print(f"resonator: {text}", sys.stderr)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        tell(f"warning: {warning}")
