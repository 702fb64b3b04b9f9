"""Writing a real or complex field in the format that a file name asks for."""

from collections.abc import Sequence
from contextlib import ExitStack
from io import BytesIO
from os import PathLike
from pathlib import Path
from types import SimpleNamespace
from typing import IO, Any, cast
from zipfile import ZipFile

import numpy as np

from resonator.formats.atomic import atomic_path
from resonator.formats.field import FileAtom
from resonator.job.units import Units
from resonator.messages.errors import InputError
from resonator.tolerances import SINGLE_PRECISION

_SEPARATORS = {".dat": " ", ".txt": " ", ".csv": ",", ".tsv": "\t"}
SUFFIXES = (".npy", ".npz", ".h5", ".hdf5", ".cube", ".cub", *_SEPARATORS)


def write_field(
    path: str | PathLike[str],
    values: np.ndarray,
    axes: Sequence[np.ndarray],
    *,
    title: str = "",
    atoms: Sequence[FileAtom] | None = None,
    units: Units | None = None,
    directions: Sequence[Sequence[float]] = (),
) -> list[Path]:
    """Write `values` on the 1D coordinates `axes`, atomically, and return the paths written.

    Numbers are written as given; a cube's readers take them for hartree and bohr. `units` is recorded in
    .npz and HDF5 files, `atoms` in cubes. Complex values in NAME.cube become NAME.re.cube and NAME.im.cube.
    Axes that are not Cartesian have `directions`: the point with the coordinates s lies at s @ directions.
    """
    path = Path(path)
    values = np.asarray(values)
    axes = [np.asarray(axis, float) for axis in axes]
    title = " ".join(title.split())
    if (suffix := path.suffix.lower()) not in SUFFIXES:
        raise InputError(f"cannot tell a format from {path.name!r}; end it in one of {', '.join(SUFFIXES)}")
    if not 1 <= values.ndim <= 3 or [axis.shape for axis in axes] != [(n,) for n in values.shape]:
        raise InputError(f"an array of shape {values.shape} is not on axes of sizes {[x.size for x in axes]}")
    frame = np.array(directions, float) if len(directions) else np.eye(len(axes))
    if suffix in (".cube", ".cub"):
        return _write_cubes(path, values, axes, frame, title, atoms or ())
    arrays: dict[str, Any] = {"values": values, **dict(zip("xyz", axes, strict=False)), "title": title}
    if units is not None:
        arrays |= {"energy_unit": units.energy, "length_unit": units.length}
    if len(directions):
        arrays["directions"] = frame
    # On a full disk `np.savez` leaves its archive open, and `np.save` may cut a real file short in silence.
    with atomic_path(path) as draft, draft.open("wb") as out:
        if suffix == ".npy":
            np.lib.format.write_array(cast(Any, SimpleNamespace(write=out.write)), values)
        elif suffix == ".npz":
            with ZipFile(out, "w") as archive:
                for name, array in arrays.items():
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, np.asarray(array))
        elif suffix in _SEPARATORS:
            _write_table(out, values, axes, frame, title, _SEPARATORS[suffix])
        else:
            out.write(_hdf5_image(arrays))
    return [path]


def _hdf5_image(arrays: dict[str, Any]) -> memoryview:
    """Build the file in memory, since HDF5 does not recover from a disk that fills up under it."""
    import h5py

    image = BytesIO()
    with h5py.File(image, "w") as file:
        for name, item in arrays.items():
            (file.attrs if isinstance(item, str) else file)[name] = item
        for label, scales in zip("xyz", file["values"].dims, strict=False):
            file[label].make_scale(label)
            scales.attach_scale(file[label])
    return image.getbuffer()


def _write_table(
    out: IO[bytes], values: np.ndarray, axes: list[np.ndarray], frame: np.ndarray, title: str, gap: str
) -> None:
    """Write Cartesian points with every digit, under a line of names. Complex values take two columns."""
    parts = {"re": values.real, "im": values.imag} if np.iscomplexobj(values) else {"value": values}
    names = "# " * (gap == " ") + gap.join([*"xyz"[: len(axes)], *parts])
    out.write((f"# {title}\n" * bool(title) + f"{names}\n").encode(errors="replace"))
    columns = [*np.meshgrid(*axes, indexing="ij", copy=False), *parts.values()]
    row = gap.join(["%r"] * len(columns)) + "\n"
    for planes in zip(*map(np.atleast_2d, columns), strict=True):
        block = np.stack(planes, axis=-1)
        block[..., : len(axes)] = block[..., : len(axes)] @ frame
        out.write((row * planes[0].size % tuple(block.ravel().tolist())).encode())


def _write_cubes(
    path: Path,
    values: np.ndarray,
    axes: list[np.ndarray],
    frame: np.ndarray,
    title: str,
    atoms: Sequence[FileAtom],
) -> list[Path]:
    """Write a cube for each part. Viewers want an atom, so a file without any gets a ghost."""
    if not all(np.allclose(np.diff(x), np.diff(x)[:1], rtol=SINGLE_PRECISION, atol=0) for x in axes):
        raise InputError(f"cannot write {path}: a cube needs evenly spaced points; use .npz, .h5 or .dat")
    space = np.eye(3)
    space[: len(frame), : len(frame)] = frame
    axes = axes + [np.zeros(1)] * (3 - values.ndim)
    values = values.reshape([len(x) for x in axes])
    steps = np.diag([(x[-1] - x[0]) / (len(x) - 1) if len(x) > 1 else 1.0 for x in axes]) @ space
    atoms = atoms or [FileAtom(0, tuple([(x[0] + x[-1]) / 2 for x in axes] @ space))]
    lines = [(len(atoms), [x[0] for x in axes] @ space), *zip(values.shape, steps, strict=True)]
    lines += [(int(number), [number, *position]) for number, position in atoms]
    header = "".join(f"{n:5d}" + "".join(f" {x:15.10f}" for x in numbers) + "\n" for n, numbers in lines)
    full, rest = divmod(values.shape[2], 6)
    row = (" %17.10E" * 6 + "\n") * full + (" %17.10E" * rest + "\n") * bool(rest)
    parts = {path: (values, title or "resonator")}
    if np.iscomplexobj(values):
        parts = {
            path.with_suffix(f".re{path.suffix}"): (values.real, f"{title} (real part)".strip()),
            path.with_suffix(f".im{path.suffix}"): (values.imag, f"{title} (imaginary part)".strip()),
        }
    with ExitStack() as drafts:
        for name, (part, label) in parts.items():
            draft = drafts.enter_context(atomic_path(name))
            with draft.open("w", encoding="ascii", errors="replace", newline="\n") as out:
                out.write(f"{label}\nOUTER LOOP: X, MIDDLE LOOP: Y, INNER LOOP: Z\n{header}")
                for plane in part:  # viewers that read single precision stop at a number too small for it
                    numbers = np.where(np.abs(plane) < np.finfo(np.float32).tiny, 0.0, plane)
                    out.write(row * len(plane) % tuple(numbers.ravel().tolist()))
    return list(parts)
