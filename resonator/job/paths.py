"""The files that a job names."""

from os import PathLike
from pathlib import Path
from typing import Any

from resonator.messages.errors import InputError
from resonator.messages.text import closest, shown


def existing(name: Any, directory: Path, key: str) -> Path:
    """The path of a plain file, which may be given from `directory` on."""
    if not isinstance(name, str | PathLike):
        raise InputError(f"{key} must be a path in quotes, not {shown(name)}")
    try:
        path = directory / Path(name).expanduser()
        if path.is_file():
            return path
        if path.exists():
            raise InputError(f"{key}: {path} is {'a folder' if path.is_dir() else 'not a plain file'}")
        others = path.parent.iterdir() if path.parent.is_dir() else ()
        near = closest(path.name, (other.name for other in others if other.suffix != ".toml"))
    except (OSError, RuntimeError) as error:
        raise InputError(f"{key}: cannot open {shown(name)}: {error}") from None
    raise InputError(f"{key}: {path} does not exist" + (f"; did you mean {near!r}?" if near else ""))
