"""NumPy's .npy and .npz files. Nothing is ever unpickled."""

import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from math import prod
from tokenize import TokenError
from typing import IO

import numpy as np
from numpy.lib import format as header

from resonator.formats.access import PIECE, together
from resonator.formats.field import Field, Selection, dimensions
from resonator.formats.named import Entry, field_of, pick
from resonator.messages.errors import InputError
from resonator.parallel.communicator import Communicator

Opener = Callable[[int], AbstractContextManager[IO[bytes]]]  # of an .npy file's bytes from an offset on
_MEMBER_HEADER = struct.Struct("<26xHH")  # in a zip archive; it ends in the lengths of two more fields


def read_npy(stream: IO[bytes], selection: Selection, mpi: Communicator) -> Field:
    """Collective."""
    with together(mpi):
        entry, _ = _entry(partial(_in_place, stream, 0), stream.seek(0, 2))
    return field_of("the array", entry, {}, selection, mpi)


def read_npz(stream: IO[bytes], selection: Selection, mpi: Communicator) -> Field:
    """Collective."""
    with together(mpi), _intact():
        archive = zipfile.ZipFile(stream)
        entries = {
            item.filename.removesuffix(".npy"): _member(stream, archive, item)
            for item in archive.infolist()
            if item.filename.endswith(".npy")
        }
    if not entries:
        raise InputError(
            "this is a spreadsheet or a zip archive, not an .npz file; save it as CSV, or unpack it"
        )
    name = pick(entries, selection.dataset)
    beside = {key: entry for key, entry in entries.items() if key != name and not entry.dtype.hasobject}
    return field_of(name, entries[name], beside, selection, mpi)


def _entry(opener: Opener, size: int) -> tuple[Entry, int]:
    """The array, and the offset of its values."""
    with opener(0) as stream:
        start = stream.tell()
        try:
            first = header.read_magic(stream) == (1, 0)
            reader = header.read_array_header_1_0 if first else header.read_array_header_2_0
            shape, fortran, dtype = reader(stream)
        except (ValueError, SyntaxError, TokenError) as error:
            raise InputError(f"the array's header is damaged: {error}") from None
        offset = stream.tell() - start
    if not dtype.hasobject and prod(shape) * dtype.itemsize > size - offset:
        raise InputError(
            f"the header promises {dimensions(shape)} values, but the file is truncated at {size:,} bytes"
        )

    def load(part: slice) -> np.ndarray:
        count, *plane = (shape[::-1] if fortran else shape) or (1,)
        start, stop, _ = part.indices(count)
        values = np.empty((stop - start, *plane), dtype)
        buffer = values.reshape(-1).view(np.uint8)
        with opener(offset + start * prod(plane) * dtype.itemsize) as stream:
            for piece in np.split(buffer, range(PIECE, len(buffer), PIECE)):
                if stream.readinto(piece.data) < len(piece):  # type: ignore[attr-defined]
                    raise EOFError("it ends within an array")
        return values if shape else values.reshape(())

    return Entry(shape, dtype, load, fortran), offset


def _member(stream: IO[bytes], archive: zipfile.ZipFile, item: zipfile.ZipInfo) -> Entry:
    """An array of an archive. A large one that is not compressed is read in place, each rank its slice."""
    entry, offset = _entry(partial(_inflated, archive, item), item.file_size)
    exact = item.file_size == offset + prod(entry.shape) * entry.dtype.itemsize
    if item.compress_type != zipfile.ZIP_STORED or len(entry.shape) < 2 or not exact:
        return entry
    stream.seek(item.header_offset)
    start = (
        item.header_offset
        + _MEMBER_HEADER.size
        + sum(_MEMBER_HEADER.unpack(stream.read(_MEMBER_HEADER.size)))
    )
    stream.seek(start)
    of_header = zlib.crc32(stream.read(offset))

    def verify(mpi: Communicator, values: np.ndarray) -> None:
        checksum = of_header
        for rank in range(mpi.size):
            if rank == mpi.rank:
                checksum = zlib.crc32(values.reshape(-1).view(np.uint8).data, checksum)
            checksum = mpi.broadcast(checksum, rank)
        if checksum != item.CRC:
            raise _damaged(f"Bad CRC-32 for file {item.filename!r}")

    return _entry(partial(_in_place, stream, start), item.file_size)[0]._replace(verify=verify)


@contextmanager
def _in_place(stream: IO[bytes], start: int, offset: int) -> Iterator[IO[bytes]]:
    stream.seek(start + offset)
    yield stream


@contextmanager
def _inflated(archive: zipfile.ZipFile, item: zipfile.ZipInfo, offset: int) -> Iterator[IO[bytes]]:
    """The rank that reads to the end checks the checksum."""
    with _intact(), archive.open(item) as stream:
        for start in range(0, offset, PIECE):  # `seek` would hold 16 MB at once
            stream.read(min(PIECE, offset - start))
        yield stream


@contextmanager
def _intact() -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, RuntimeError) as error:
        raise _damaged(error) from None


def _damaged(reason: object) -> InputError:
    return InputError(f"the archive is truncated or damaged: {reason}")
