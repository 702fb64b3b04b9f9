"""The resident solver: one line of JSON out for each line of JSON in."""

import json
import time
import traceback
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, BinaryIO

from resonator.job import Job, as_job
from resonator.job.limits import MAX_DEPTH
from resonator.messages.errors import InputError, ResonatorError
from resonator.messages.text import shown
from resonator.parallel.communicator import Communicator
from resonator.results import to_dict
from resonator.scattering.energies import resolving_energies
from resonator.solving.combined import curve_fields, curves_of, joined
from resonator.solving.kinds import UNSAVED_MAPS
from resonator.solving.solver import Solver
from resonator.tolerances import BATCH, MINOR

MAX_LINE = 64 * 2**20  # bytes: a few million samples as text; more belong in a file
_LONGEST_PAUSE = 0.02  # seconds between the polls of an idle rank


def serve(solver: Solver, requests: BinaryIO, reply: Callable[[dict[str, Any]], None]) -> None:
    """Answer until `requests` ends. Collective; only rank 0 reads and replies."""
    mpi = solver.mpi
    failure = None
    if mpi.rank == 0:
        try:
            for line in _lines(requests):
                reply(_respond(solver, line))
        except ResonatorError as error:  # from `reply`, while the other ranks wait for a request
            failure = error
        _share(mpi, None)
    else:
        while (job := _share(mpi, None)) is not None:
            _answer(solver, job)
    if failure := mpi.broadcast(failure):
        raise failure


def _respond(solver: Solver, line: bytes) -> dict[str, Any]:
    request: dict[str, Any] = {}
    try:
        request = _decode(line)
        job = _job_of(request)
    except InputError as error:
        return {"id": request.get("id"), "error": str(error)}
    return {"id": request.get("id"), **_answer(solver, _share(solver.mpi, job))}


def _lines(stream: BinaryIO) -> Iterator[bytes]:
    """The lines that are not blank. Of one over the limit, only enough to see that is kept."""
    while line := stream.readline(MAX_LINE + 1):
        rest = line
        while rest and not rest.endswith(b"\n") and len(line) > MAX_LINE:
            rest = stream.readline(BATCH)
        if not line.isspace():
            yield line


def _too_deep(value: Any) -> bool:
    level = [value]
    for _ in range(MAX_DEPTH):
        inside = (item.values() if isinstance(item, dict) else item for item in level)
        level = [part for parts in inside for part in parts if isinstance(part, dict | list)]
    return bool(level)


def _decode(line: bytes) -> dict[str, Any]:
    """A request whose `id` can be sent back."""
    if len(line) > MAX_LINE:
        raise InputError(f"the request is longer than {MAX_LINE} bytes; put the potential in a file")
    nested = InputError(f"the request is nested more than {MAX_DEPTH} levels deep")
    try:
        request = json.loads(line.decode("utf-8-sig"))
    except UnicodeDecodeError as error:
        raise InputError(f"the request is not UTF-8 at byte {error.start}") from error
    except ValueError as error:
        raise InputError(f"the request is not one line of JSON: {error}") from error
    except RecursionError:
        raise nested from None
    if not isinstance(request, dict):
        raise InputError('a request is an object, {"id": ..., "job": {...}}')
    if _too_deep(request):
        raise nested
    try:
        json.dumps(request.get("id"), allow_nan=False)
    except ValueError as error:
        raise InputError("id: NaN and Infinity are not JSON") from error
    return request


def _job_of(request: dict[str, Any]) -> dict[str, Any]:
    if unknown := sorted(request.keys() - {"id", "job"}):
        raise InputError(f"unknown key {shown(unknown[0])} in the request; its keys are 'id' and 'job'")
    if not isinstance(request.get("job"), dict):
        raise InputError("job: the request needs one, as an object shaped like the job file")
    return request["job"]


def _share(mpi: Communicator, job: Any) -> Any:
    """Rank 0's job. The others sleep until there is one: waiting inside MPI would keep a core busy."""
    if mpi.size > 1:
        arrived = mpi.comm.Ibarrier()
        since = time.monotonic()
        while not arrived.Test():
            # A quick next request is answered at once, and a long wait costs little.
            time.sleep(min(MINOR * (time.monotonic() - since), _LONGEST_PAUSE))
    return mpi.broadcast(job)


def _answer(solver: Solver, mapping: dict[str, Any]) -> dict[str, Any]:
    try:
        with solver.mpi.agreeing():
            job = as_job(mapping, need_windows=False)
        return {"result": _result(solver, job, mapping.get("scattering") is not None)}
    except ResonatorError as error:
        return {"error": str(error)}
    except Exception as error:
        if solver.mpi.size > 1:  # the ranks may be out of step, so they cannot go on
            raise
        traceback.print_exc()
        return {"error": f"internal error: {error!r}"}


def _result(solver: Solver, job: Job, scatters: bool) -> dict[str, Any]:
    result = None
    if job.windows or not (scatters or job.absorption or job.ldos):
        result = solver.solve(job, arrays=False, continuum=False)
    if scatters and not job.scattering.energies:
        if result is None:
            raise InputError("the job needs scattering.energies, or a [[window]] for them to cover")
        energies = solver.mpi.broadcast(resolving_energies(result))
        job = replace(job, scattering=replace(job.scattering, energies=tuple(energies.tolist())))
    found = curves_of(solver, job)
    result = joined(result, found)
    if job.ldos and job.ldos.points == "grid":
        result = replace(result, warnings=(*result.warnings, UNSAVED_MAPS))
    return to_dict(result) | curve_fields(result, found)
