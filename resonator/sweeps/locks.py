"""One run at a time in a folder.

The kernel's locks end with the process that holds them, but some file systems enforce them on each node
alone, as Lustre does with `localflock`. So a run also holds a lease: a file that it touches every second.

Rank 0 holds `run.lock`. Every rank that saves points shares `writers.lock`, which keeps a new run out
for as long as any rank of a killed one lives on.
"""

import os
import random
import secrets
import socket
import threading
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from resonator.formats.atomic import writing
from resonator.messages.errors import InputError

TIMEOUT = 5.0  # seconds for the ranks of a killed run to end
EXPIRY = 30.0  # seconds for which a lease must stay untouched before its run counts as dead
BEAT = 1.0  # seconds between two touches
_SKEW = 600.0  # seconds by which the clocks of two nodes may differ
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
                raise _in_use(folder) from None
            time.sleep(_POLL_INTERVAL)
        except (ImportError, OSError):
            return False


def _in_use(folder: Path, where: str = "") -> InputError:
    return InputError(f"another sweep is running in {folder}{where}; wait for it, or choose another folder")


def _process_table() -> str:
    """A name that two processes share only if they see the same process numbers."""
    parts = [socket.gethostname()]
    with suppress(OSError):
        parts += [Path("/proc/sys/kernel/random/boot_id").read_text(), os.readlink("/proc/self/ns/pid")]
    return f"{zlib.crc32(repr(parts).encode()):08x}"


def _has_ended(lease: Path) -> bool:
    """Whether the process that took a lease is known to be gone, as it can be only on its own node."""
    _, table, process, *_ = lease.name.split("-")
    if table != _process_table() or os.name != "posix":
        return False
    try:
        os.kill(int(process), 0)
        return Path(f"/proc/{process}/stat").read_bytes().rpartition(b")")[2].startswith(b" Z")
    except OSError as error:
        return isinstance(error, ProcessLookupError)


def _touched(lease: Path) -> float | None:
    """When; None if it is gone. Opening a file makes NFS ask its server."""
    try:
        with lease.open("rb") as stream:
            return os.fstat(stream.fileno()).st_mtime
    except FileNotFoundError:
        return None


def _outlast(lease: Path, deadline: float) -> None:
    """Wait until another run's lease has ended or expired. Refuse if it is touched after the deadline."""
    seen = _touched(lease)
    expires = time.monotonic() + EXPIRY
    while seen is not None and time.time() - seen < EXPIRY + _SKEW and not _has_ended(lease):
        late = time.monotonic() > deadline
        time.sleep(_POLL_INTERVAL)
        if (touched := _touched(lease)) != seen:
            if late and touched is not None:
                raise _in_use(lease.parents[1], f", on {lease.name.split('-', 4)[-1]}")
            seen = touched
            expires = time.monotonic() + EXPIRY
        elif time.monotonic() > expires:
            break
    lease.unlink(missing_ok=True)


def _take(lease: Path) -> None:
    """Each run shows its lease before it looks for others, so two cannot both find none."""
    deadline = time.monotonic() + TIMEOUT
    while True:
        lease.touch()
        others = [other for other in lease.parent.glob("lease-*-*-*") if other != lease]
        if not others:
            return
        lease.unlink(missing_ok=True)
        for other in others:
            _outlast(other, deadline)
        time.sleep(random.SystemRandom().uniform(0, _POLL_INTERVAL))  # or the two might meet again


@contextmanager
def _leased(work: Path) -> Iterator[None]:
    lease = work / f"lease-{_process_table()}-{os.getpid()}-{secrets.token_hex(4)}-{socket.gethostname()}"
    ended = threading.Event()

    def beat() -> None:
        while not ended.wait(BEAT):
            with suppress(OSError):
                os.utime(lease)

    try:
        with writing(work):
            _take(lease)
        threading.Thread(target=beat, daemon=True).start()
        yield
    finally:
        ended.set()
        with suppress(OSError):
            lease.unlink()


@contextmanager
def owning(work: Path) -> Iterator[bool]:
    """Keep other runs out of the folder that `work` is in. Yields whether the kernel helps."""
    with _locked(work / "run.lock") as enforced:
        with _locked(work / "writers.lock"):
            pass
        with _leased(work):
            yield enforced


@contextmanager
def joining(work: Path) -> Iterator[None]:
    """Count as a writer of the run that owns the folder."""
    with _locked(work / "writers.lock", shared=True):
        yield
