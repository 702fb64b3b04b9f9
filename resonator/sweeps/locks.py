"""One run at a time in a folder. The locks are the kernel's, so they end with the process that holds them.

Rank 0 holds `run.lock`. Every rank that saves points shares `writers.lock`, which keeps a new run out
for as long as any rank of a killed one lives on.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from resonator.formats.atomic import writing
from resonator.messages.errors import InputError

TIMEOUT = 5.0  # seconds for the ranks of a killed run to end
_POLL_INTERVAL = 0.05  # seconds; short beside the start of a run


@contextmanager
def _locked(path: Path, *, shared: bool = False) -> Iterator[bool]:
    """False where the system has no locks, as on some cluster file systems."""
    with writing(path):
        stream = path.open("a+b")
    with stream:
        yield _acquire(stream.fileno(), shared, path.parents[1])


def _acquire(descriptor: int, shared: bool, folder: Path) -> bool:
    deadline = time.monotonic() + TIMEOUT
    while True:
        try:
            import fcntl

            fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
            return True
        except BlockingIOError:
            if time.monotonic() > deadline:
                raise InputError(
                    f"another sweep is running in {folder}; wait for it, or choose another folder"
                ) from None
            time.sleep(_POLL_INTERVAL)
        except (ImportError, OSError):
            return False


@contextmanager
def owning(work: Path) -> Iterator[bool]:
    """Keep other runs out of the folder that `work` is in. Yields whether that can be enforced."""
    with _locked(work / "run.lock") as enforced:
        with _locked(work / "writers.lock"):
            pass
        yield enforced


@contextmanager
def joining(work: Path) -> Iterator[None]:
    """Count as a writer of the run that owns the folder."""
    with _locked(work / "writers.lock", shared=True):
        yield
