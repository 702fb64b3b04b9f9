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
from resonator.formats.named import Entry, field_of, pick
from resonator.messages.errors import InputError
from resonator.parallel.team import Team


def read(stream: IO[bytes], selection: Selection, team: Team) -> Field:
    """Collective."""
    with ExitStack() as files:
        with together(team), _intact():
            name, entry, beside = _contents(files.enter_context(h5py.File(stream, "r")), selection)
        field = field_of(name, entry, beside, selection, team)
    return replace(field, notes=(f"the potential is the dataset {name}",))


@contextmanager
def _intact() -> Iterator[None]:
    try:
        yield
    except (OSError, KeyError, RuntimeError) as error:
        raise InputError(f"the HDF5 file is truncated or damaged: {error}") from None


def _entry(dataset: Any) -> Entry:
    def load(part: slice) -> Any:
        with _intact():
            return dataset[part if dataset.shape else ()]

    return Entry(dataset.shape or (), dataset.dtype, load)


def _contents(file: Any, selection: Selection) -> tuple[str, Entry, dict[str, Entry]]:
    """The potential's name, its array, and what lies beside it."""
    entries: dict[str, Entry] = {}

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and not item.is_scale:
            entries[name] = _entry(item)

    file.visititems(visit)
    name = pick(entries, selection.dataset)
    dataset = file[name]
    beside: dict[str, Entry] = {}
    for holder in (file, dataset.parent, dataset):
        for key in holder.attrs:
            if key.lower() in ("spacing", "origin", "energy_unit", "length_unit"):
                value = np.atleast_1d(holder.attrs[key])
                beside[key.lower()] = Entry(value.shape, value.dtype, value.__getitem__)
        if holder is not dataset:
            beside |= {
                key.lower(): _entry(item) for key, item in holder.items() if isinstance(item, h5py.Dataset)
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
