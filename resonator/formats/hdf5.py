"""HDF5 files. Coordinates come from dimension scales, from datasets in the same group, or from attributes."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

from resonator.formats.access import together
from resonator.formats.field import Field, Selection
from resonator.formats.headings import POTENTIALS
from resonator.formats.links import broken, members, refers_to_other_files, require_sources
from resonator.formats.named import GEOMETRY, Entry, as_text, field_of, leaf, pick
from resonator.messages.errors import InputError
from resonator.parallel.communicator import Communicator

_ATTRIBUTES = ("spacing", "origin", "energy_unit", "length_unit")
_LONGEST_WORD = 100  # characters of a MATLAB string that could name a unit


def read(
    stream: IO[bytes], path: Path | None, selection: Selection, mpi: Communicator, matlab: bool
) -> Field:
    """Collective. `path` is the file's, unless `stream` is an unpacked copy."""
    with ExitStack() as files:
        with together(mpi), _intact():
            file = files.enter_context(h5py.File(stream, "r"))  # which takes no lock
            if refers_to_other_files(file):
                if path is None:
                    raise InputError("it has links or virtual datasets, which need it to be unpacked first")
                file = files.enter_context(h5py.File(path.absolute(), "r"))
            name, entry, beside = _contents(file, selection)
        field = field_of(name, entry, beside, selection, mpi, matlab)
    return replace(field, notes=(f"the potential is the dataset {name}",))


@contextmanager
def _intact() -> Iterator[None]:
    try:
        yield
    except (OSError, KeyError, RuntimeError) as error:
        raise InputError(f"the HDF5 file is truncated or damaged: {error}") from None


def _entry(dataset: Any) -> Entry:
    attributes, shape = dataset.attrs, dataset.shape or ()
    matlab_class = as_text(attributes.get("MATLAB_class"))
    if matlab_class == "char" and dataset.size <= _LONGEST_WORD:
        return Entry.of(np.array("".join(map(chr, dataset[()].ravel()))))

    def load(part: slice) -> Any:
        with _intact():
            require_sources(dataset)
            values = dataset[part if shape else ()]
        if "scale_factor" in attributes or "add_offset" in attributes:  # netCDF's packing
            return values * attributes.get("scale_factor", 1.0) + attributes.get("add_offset", 0.0)
        return values

    unit = as_text(attributes.get("units", attributes.get("unit", "")))
    fortran = matlab_class is not None  # MATLAB stores the axes in reverse
    dtype = np.dtype(object) if matlab_class == "char" else dataset.dtype
    return Entry(
        shape[::-1] if fortran else shape, dtype, load, fortran, unit=unit if isinstance(unit, str) else ""
    )


def _contents(file: Any, selection: Selection) -> tuple[str, Entry, dict[str, Entry]]:
    """The potential's name, its array, and what lies beside it."""
    found = list(members(file))
    datasets = {name: item for name, _, item in found if item is not None}
    wanted = selection.dataset.lstrip("/") if isinstance(selection.dataset, str) else selection.dataset
    # A dataset with several names counts once, under the one that was asked for or that tells most.
    ranked = sorted(
        found, key=lambda m: (m[0] != wanted, leaf(m[0]) not in POTENTIALS, isinstance(m[1], h5py.SoftLink))
    )
    chosen = set(
        {item: name for name, _, item in ranked[::-1] if item is not None and not item.is_scale}.values()
    )
    entries = {name: _entry(datasets[name]) for name in sorted(chosen)}
    arrays = [name for name in entries if leaf(name) not in GEOMETRY]
    for name, link, item in found:
        is_needed = name == wanted or leaf(name) in GEOMETRY or wanted is None and leaf(name) in POTENTIALS
        if item is None and (is_needed or not arrays):
            raise broken(name, link)
    name = pick(entries, selection.dataset)
    dataset, group = datasets[name], name.rpartition("/")[0]
    beside: dict[str, Entry] = {}
    for place in dict.fromkeys(("", group, name)):
        attributes = file[place or "/"].attrs
        beside |= {
            key: Entry.of(np.atleast_1d(attributes[key])) for key in attributes if key.lower() in _ATTRIBUTES
        }
        beside |= {
            key.rpartition("/")[2]: _entry(item)
            for key, item in datasets.items()
            if key.rpartition("/")[0] == place
        }
    if dataset.ndim <= 3 and all(len(scales) for scales in dataset.dims):
        beside |= {label: _entry(scales[0]) for label, scales in zip("xyz", dataset.dims, strict=False)}
    return name, entries[name], beside


def write(path: Path, arrays: Mapping[str, Any]) -> None:
    """`values` with its axes as dimension scales. Text becomes attributes."""
    # Built in memory, since HDF5 does not recover from a disk that fills up under it.
    image = BytesIO()
    with h5py.File(image, "w") as file:
        for name, item in arrays.items():
            (file.attrs if isinstance(item, str) else file)[name] = item
        for label, scales in zip("xyz", file["values"].dims, strict=False):
            file[label].make_scale(label)
            scales.attach_scale(file[label])
    path.write_bytes(image.getbuffer())
