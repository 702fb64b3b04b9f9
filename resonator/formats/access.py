"""Opening a file that may be packed, and failing on all ranks at once."""

import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import IO

from resonator.messages.errors import InputError
from resonator.parallel.communicator import Communicator
from resonator.tolerances import BATCH

PIECE = BATCH  # bytes that are read and parsed at once. The first piece tells the format.
UNPACKED = 1 << 28  # bytes to which any packed file may unpack: a second's work
EXPANSION = 100  # times its size to which a larger one may; tables and grids give 2 to 20
COPIES = 3  # of the data that a reader holds: as stored, as numbers, and in their order
_PACKINGS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ": "lzma"}


@contextmanager
def together(mpi: Communicator, blamed: str = "") -> Iterator[None]:
    """Raise on every rank the error of the first rank that fails to read. The block must not communicate.

    Libraries raise errors of many kinds for a damaged file. If one reads, `blamed` names the file for them.
    """
    mine: Exception | None = None
    try:
        yield
    except Exception as error:
        mine = error
    if mine and blamed and not isinstance(mine, InputError | MemoryError):
        mine = InputError(f"{blamed} is truncated or damaged: {mine}")
    elif isinstance(mine, OSError | EOFError | zlib.error) or type(mine).__name__ == "LZMAError":
        reason = getattr(mine, "strerror", None) or f"it is truncated or damaged ({mine})"
        mine = InputError(f"cannot read it: {reason}")
    told = mine
    if mine and not isinstance(mine, InputError):  # it may not survive pickling
        told = RuntimeError(f"rank {mpi.rank} failed to read the potential: {mine!r}")
    for rank, failure in enumerate(mpi.gather_all(told)):
        if failure:
            raise mine if mine and rank == mpi.rank else failure


class OpenFile:
    """The unpacked `stream` of a file, and its first bytes. If it is packed, to seek in it is to read it."""

    def __init__(self, path: Path, mpi: Communicator, closing: ExitStack) -> None:
        self.path = path
        self.mpi = mpi
        self.closing = closing
        raw = closing.enter_context(path.open("rb"))  # noqa: SIM115
        self.size = path.stat().st_size
        packing = next((name for mark, name in _PACKINGS.items() if raw.peek().startswith(mark)), None)
        self.is_packed = packing is not None
        self.stream: IO[bytes] = closing.enter_context(import_module(packing).open(raw)) if packing else raw
        self.head = self.stream.read(PIECE)
        self.stream.seek(0)

    def pieces(self, one_line: bool = False) -> Iterator[bytes]:
        """Read on to the end of the file or of the line, unless the file proves too large."""
        limit = max(UNPACKED, EXPANSION * self.size)
        while True:
            piece = self.stream.readline(PIECE) if one_line else self.stream.read(PIECE)
            if self.stream.tell() > limit:
                raise InputError(
                    f"it unpacks to more than {limit >> 20:,} MiB. The limit is {UNPACKED >> 20} MiB or "
                    f"{EXPANSION} times the packed size, whichever is more; unpack it if it is that large"
                )
            self.require_room(max(self.size, self.stream.tell()) // self.mpi.size)
            yield piece
            if not piece or one_line and piece.endswith(b"\n"):
                return

    def replace_by(self, pieces: Iterable[bytes]) -> None:
        """Go on with a temporary file of these bytes in place of the stream."""
        from tempfile import SpooledTemporaryFile

        copy = self.closing.enter_context(SpooledTemporaryFile(PIECE))  # noqa: SIM115
        for piece in pieces:
            copy.write(piece)
        copy.seek(0)
        self.stream = copy

    def require_room(self, size: int) -> None:
        """Raise if this rank cannot work on so many bytes of the file."""
        if size > PIECE and COPIES * size > self._free:
            free = gigabytes(self._free)
            raise InputError(f"its {gigabytes(size)} or more cannot be read in the {free} of free memory")

    @cached_property
    def _free(self) -> int:
        from resonator.parallel.memory import available

        return available()


@contextmanager
def opened(path: Path, mpi: Communicator) -> Iterator[OpenFile]:
    """Open a file on every rank, and name it in any `InputError` of the block. Collective."""
    try:
        with ExitStack() as closing:
            with together(mpi):
                file = OpenFile(path, mpi, closing)
            if len(set(mpi.gather_all((file.size, zlib.crc32(file.head))))) > 1:
                raise InputError("the ranks see different files by this name; put it where all nodes see it")
            yield file
    except InputError as error:
        raise type(error)(f"{path}{', ' if str(error).startswith('line ') else ': '}{error}") from None


def gigabytes(size: float) -> str:
    """Word a number of bytes for a message."""
    return f"{size / 10**9:,.1f} GB"
