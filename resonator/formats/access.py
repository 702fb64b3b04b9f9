"""Opening a file that may be packed, and failing on all ranks at once."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import IO

from resonator.messages.errors import InputError
from resonator.parallel.team import Team

PIECE = 1 << 18  # bytes that are read at once: few beside a rank's share, many beside the cost of a call
PIECES_A_CHECK = 64  # of the free memory, while a file of unknown size is unpacked
SMALL = 1 << 26  # bytes that are not worth asking for
_COPIES = 3  # a text, its numbers, and the array that they go into
_PACKED = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ": "lzma"}


class Unreadable(InputError):
    """The bytes of the file cannot be had."""


@contextmanager
def together(team: Team) -> Iterator[None]:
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
        told = RuntimeError(f"rank {team.rank} failed to read the potential: {mine!r}")
    for rank, failure in enumerate(team.gather_all(told)):
        if failure is not None:
            raise mine if mine is not None and rank == team.rank else failure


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
    packing = marked(head_of(stream, 8), _PACKED)
    return stream if packing is None else import_module(packing).open(stream)


def require_room(size: int) -> None:
    """Raise if so many bytes of a file are too many to work on."""
    if size > SMALL:
        from resonator.parallel.memory import available

        if _COPIES * size > (free := available()):
            raise InputError(
                f"its {size / 1e9:,.1f} GB or more cannot be read in the {free / 1e9:,.1f} GB of free memory"
            )
