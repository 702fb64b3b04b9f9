"""How a command ends: with one message and one exit status on any number of ranks, and never by hanging."""

import signal
import traceback
from collections.abc import Callable
from typing import Any

from resonator.cli import console
from resonator.messages.errors import ResonatorError, SolverError
from resonator.parallel.communicator import all_arrive

DONE = 0
FAULT = 1
BAD_INPUT = 2
IN_PART = 3
INTERRUPTED = 128 + signal.SIGINT
PIPE_CLOSED = 141


def exit_status(command: Callable[[], int]) -> int:
    """The exit status of `command`, which every rank calls."""
    try:
        return command()
    except SystemExit as request:
        return request.code if isinstance(request.code, int) else DONE
    except ResonatorError as error:
        return _report_error(error)
    except BrokenPipeError:
        return _abort(PIPE_CLOSED)
    except MemoryError:
        console.tell("error: out of memory; use fewer grid points or more nodes", from_any_rank=True)
        return _abort(BAD_INPUT)
    except BaseException as error:
        if _interrupted(error):
            return _abort(INTERRUPTED)
        world = _world()
        place = f" on rank {world.Get_rank()}" if world else ""
        console.tell(f"internal error{place}\n{traceback.format_exc().rstrip()}", from_any_rank=True)
        return _abort(FAULT)


def _interrupted(error: BaseException | None) -> bool:
    """Ctrl-C inside a callback comes out of PETSc wrapped in another exception."""
    return error is not None and (isinstance(error, KeyboardInterrupt) or _interrupted(error.__context__))


def _world() -> Any:
    mpi = console.running_mpi()
    return mpi.COMM_WORLD if mpi and mpi.COMM_WORLD.Get_size() > 1 else None


def _report_error(error: ResonatorError) -> int:
    """Print the error once. mpirun kills the job when any rank fails, so none may exit before that."""
    status = IN_PART if isinstance(error, SolverError) else BAD_INPUT
    first, world = console.is_first_rank(), _world()
    console.tell(f"error: {error}")
    if world is None:
        return status if first else DONE
    if all_arrive(world):
        return status
    if not first:
        console.tell(f"error on rank {world.Get_rank()}: {error}", from_any_rank=True)
    return _abort(status)


def _abort(status: int) -> int:
    """End the other ranks too: they may be waiting for this one."""
    if world := _world():
        world.Abort(status)
    return status
