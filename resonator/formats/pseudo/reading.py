"""Opening a pseudopotential file, and telling its format by its content."""

from pathlib import Path

from resonator.formats.access import Unreadable, together, unpacked
from resonator.formats.pseudo import gth, upf
from resonator.formats.pseudo.model import Pseudopotential
from resonator.messages.errors import InputError
from resonator.messages.text import decode
from resonator.parallel.communicator import Communicator

_MOST_BYTES = 1 << 26  # the largest PAW data sets have a tenth of this


def text_of(path: Path) -> str:
    try:
        with together(Communicator()), path.open("rb") as raw, unpacked(raw) as stream:
            data = stream.read(_MOST_BYTES + 1)
    except Unreadable as error:
        raise InputError(f"cannot read it: {error}") from None
    if len(data) > _MOST_BYTES:
        raise InputError(f"it is over {_MOST_BYTES >> 20} MB, too large for a pseudopotential")
    return decode(data).replace("\xa0", " ")


def read_pseudopotential(path: Path, element: str, name: str | None = None) -> Pseudopotential:
    """That of an element, from a file of its own or from a library, in which `name` picks an entry."""
    try:
        found = _parsed(text_of(path), element, name)
        if found.element not in (element, "X"):
            raise InputError(f"it is a pseudopotential of {found.element}; name the file of {element}")
    except InputError as error:
        raise InputError(f"potential.pseudopotentials.{element}: {path}: {error}") from None
    return found


def _parsed(text: str, element: str, name: str | None) -> Pseudopotential:
    if upf.recognises(text):
        return upf.read(text)
    if library := gth.entries(text):
        return gth.read(gth.chosen(library, element, name))
    raise InputError("it is not a pseudopotential in any of the formats UPF, GTH, psppar and psp8")
