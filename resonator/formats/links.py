"""The datasets of an HDF5 file, with those that it links to or maps from other files."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py

from resonator.messages.errors import InputError

_DEEPEST = 8  # virtual datasets that are made of virtual datasets; more means that they form a loop


def members(
    group: Any, follow: bool = True, prefix: str = "", above: tuple[Any, ...] = ()
) -> Iterator[tuple[str, Any, Any]]:
    """The name, the link and the dataset of everything below a group.

    The dataset is None where a link is broken, or where it is a soft or external one and `follow` is false.
    """
    for key in group:
        if not isinstance(key, str) or key == "#refs#":  # where MATLAB keeps the contents of cells
            continue
        link = group.get(key, getlink=True)
        item = group.get(key) if follow or isinstance(link, h5py.HardLink) else None
        if isinstance(item, h5py.Group):
            if not isinstance(link, h5py.SoftLink) and item != group and item not in above:
                yield from members(item, follow, f"{prefix}{key}/", (*above, group))
        elif not isinstance(item, h5py.Datatype):
            yield prefix + key, link, item


def refers_to_other_files(file: Any) -> bool:
    """Whether a file must be opened by its name, from which HDF5 finds the others."""
    return any(
        isinstance(link, h5py.ExternalLink) or item is not None and item.is_virtual
        for _, link, item in members(file, follow=False)
    )


def broken(name: str, link: Any) -> InputError:
    """The error for a link that leads nowhere."""
    target = f"{link.path} in {link.filename}" if isinstance(link, h5py.ExternalLink) else link.path
    return InputError(f"{name} is a link to {target}, which is missing")


def require_sources(dataset: Any, depth: int = 0) -> None:
    """Raise unless every value of a virtual dataset has a source. HDF5 would give zeros for the others."""
    if not dataset.is_virtual:
        return
    name, own = dataset.name.lstrip("/"), Path(dataset.file.filename)
    if depth > _DEEPEST:
        raise InputError(f"the virtual dataset {name} is its own source")
    sources = dataset.virtual_sources()
    for file_name, source_name in dict.fromkeys((source.file_name, source.dset_name) for source in sources):
        # The places where HDF5 looks, in its order.
        given = own if file_name == "." else Path(file_name)
        places = [given, own.parent / given.name] if given.is_absolute() else [own.parent / given, given]
        path = next((place for place in places if place.is_file()), None)
        missing = f"{name} is a virtual dataset, and its source, {source_name} in {file_name}, is missing"
        if path is None or not h5py.is_hdf5(path):
            raise InputError(missing)
        with h5py.File(path, "r") as file:
            if not isinstance(source := file.get(source_name), h5py.Dataset):
                raise InputError(missing)
            require_sources(source, depth + 1)
    if (mapped := sum(source.vspace.get_select_npoints() for source in sources)) < dataset.size:
        raise InputError(
            f"the virtual dataset {name} has sources for only {mapped:,} of its {dataset.size:,} values"
        )
