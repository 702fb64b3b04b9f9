"""Opening a file that may be packed, and failing on all ranks at once."""

import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import IO, cast

from resonator.messages.errors import InputError
from resonator.parallel.communicator import Communicator

PIECE = 1 << 18  # bytes that are read at once: few beside a rank's share, many beside the cost of a call
PIECES_A_CHECK = 64  # of the free memory, while a file of unknown size is unpacked
SMALL = 1 << 26  # bytes that are not worth asking for
_COPIES = 3  # a text, its numbers, and the array that they go into
UNPACKED = 1 << 28  # bytes to which any packed file may unpack: a second's work
EXPANSION = 100  # times its size to which a larger one may; tables and grids give 2 to 20
_PACKED = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ": "lzma"}


class Unreadable(InputError):
    """The bytes of the file cannot be had."""


@contextmanager
def together(mpi: Communicator) -> Iterator[None]:
    """Raise on every rank the error of the first rank that fails to read. The block must not communicate."""
    mine: Exception | None = None
    try:
        yield
    except Exception as error:
        mine = error
    # By name, since lzma is imported only for a file that needs it.
    if isinstance(mine, OSError | EOFError | zlib.error) or type(mine).__name__ == "LZMAError":
        mine = Unreadable(getattr(mine, "strerror", None) or f"it is truncated or damaged ({mine})")
    told = mine
    if mine is not None and not isinstance(mine, InputError):  # it may not survive pickling
        told = RuntimeError(f"rank {mpi.rank} failed to read the potential: {mine!r}")
    for rank, failure in enumerate(mpi.gather_all(told)):
        if failure is not None:
            raise mine if mine is not None and rank == mpi.rank else failure


def marked(head: bytes, marks: dict[bytes, str]) -> str | None:
    """The name of the mark that a file starts with."""
    return next((name for mark, name in marks.items() if head.startswith(mark)), None)


def head_of(stream: IO[bytes], size: int) -> bytes:
    """The first bytes of a stream that is at its start, and is left there."""
    head = stream.read(size)
    stream.seek(0)
    return head


def unpacked(stream: IO[bytes]) -> IO[bytes]:
    """The content as a stream. If it is packed, seeking in it costs as much as reading."""
    packing = marked(head_of(stream, max(map(len, _PACKED))), _PACKED)
    if packing is None:
        return stream
    limit = max(UNPACKED, EXPANSION * size_of(stream))
    return cast(IO[bytes], _Limited(import_module(packing).open(stream), limit))


class _Limited(io.BufferedIOBase):
    """A stream that fails once it has given more than so many bytes."""

    def __init__(self, stream: IO[bytes], limit: int) -> None:
        self._stream, self._limit = stream, limit

    def read(self, size: int | None = -1) -> bytes:
        room = self._limit + 1 - self._stream.tell()
        data = self._stream.read(room if size is None or size < 0 else min(size, room))
        self._check()
        return data

    def seek(self, offset: int, whence: int = 0) -> int:
        self._stream.seek(min(offset, self._limit + 1), whence)
        return self._check()

    def close(self) -> None:
        self._stream.close()

    def _check(self) -> int:
        if self._stream.tell() > self._limit:
            raise InputError(
                f"it unpacks to more than {self._limit >> 20:,} MiB. The limit is {UNPACKED >> 20} MiB or "
                f"{EXPANSION} times the packed size, whichever is more; unpack it first if it is that large"
            )
        return self._stream.tell()


def size_of(stream: IO[bytes]) -> int:
    """The bytes in a plain file that is at its start, and is left there."""
    size = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    return size


def require_room(size: int) -> None:
    """Raise if so many bytes of a file are too many to work on."""
    if size > SMALL:
        from resonator.parallel.memory import available

        if _COPIES * size > (free := available()):
            raise InputError(
                f"its {size / 1e9:,.1f} GB or more cannot be read in the {free / 1e9:,.1f} GB of free memory"
            )
