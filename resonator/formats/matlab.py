"""MATLAB's MAT-files up to version 7, by SciPy. Those of version 7.3 are HDF5."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import prod
from typing import IO, Any

import numpy as np
from scipy.io import loadmat, whosmat

from resonator.formats.access import require_room, together
from resonator.formats.field import Field, Selection
from resonator.formats.named import Entry, field_of, pick
from resonator.messages.errors import InputError
from resonator.parallel.communicator import Communicator


def read(stream: IO[bytes], selection: Selection, mpi: Communicator) -> Field:
    """Collective. Every rank holds the whole file while it takes its part."""
    with together(mpi):
        entries = {name: Entry.of(array) for name, array in _arrays(_variables(stream))}
    name = pick(entries, selection.dataset)
    group = name.rpartition("/")[0]
    beside = {
        key.rpartition("/")[2]: entry
        for key, entry in sorted(entries.items(), key=lambda item: "/" in item[0])
        if key != name and key.rpartition("/")[0] in ("", group)
    }
    field = field_of(name, entries[name], beside, selection, mpi, matlab=True)
    return replace(field, notes=(f"the potential is the variable {name}",))


def _variables(stream: IO[bytes]) -> dict[str, Any]:
    try:
        require_room(sum(np.dtype(float).itemsize * prod(shape) for _, shape, _ in whosmat(stream)))
        stream.seek(0)
        return {name: value for name, value in loadmat(stream).items() if not name.startswith("__")}
    except InputError:
        raise
    except Exception as error:  # SciPy raises many kinds
        raise InputError(f"the MATLAB file is truncated or damaged: {error}") from None


def _arrays(variables: Mapping[str, Any], group: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """The dense arrays by name. The field V of a structure s is "s/V"."""
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            yield from _arrays({key: value[key].item() for key in value.dtype.names}, f"{group}{name}/")
        elif isinstance(value, np.ndarray):
            yield group + name, value
