"""Opening a pseudopotential file, and telling its format by its content."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from resonator.formats.access import Unreadable, together, unpacked
from resonator.formats.pseudo import abinit, bigdft, gth, upf
from resonator.formats.pseudo.functionals import functional_notes
from resonator.formats.pseudo.model import Pseudopotential
from resonator.formats.pseudo.refusals import refuse_foreign, unknown
from resonator.formats.pseudo.words import last_number_notes
from resonator.messages.errors import InputError
from resonator.messages.text import decode
from resonator.parallel.communicator import Communicator

_MOST_BYTES = 1 << 26  # the largest PAW data sets have a tenth of this


def text_of(path: Path, head: int | None = None) -> str:
    """The whole text, or that of the first `head` bytes."""
    try:
        with together(Communicator()), path.open("rb") as raw, unpacked(raw) as stream:
            data = stream.read(head or _MOST_BYTES + 1)
    except Unreadable as error:
        raise InputError(f"cannot read it: {error}") from None
    if len(data) > _MOST_BYTES:
        raise InputError(f"it is over {_MOST_BYTES >> 20} MB, too large for a pseudopotential")
    return decode(data).replace("\xa0", " ")


def read_pseudopotential(path: Path, element: str, name: str | None = None) -> Pseudopotential:
    """That of an element, from a file of its own or from a library, in which `name` picks an entry."""
    try:
        found = parsed(text_of(path), element, name)
        if found.element not in (element, "X"):
            raise InputError(f"it is a pseudopotential of {found.element}; name the file of {element}")
    except InputError as error:
        raise InputError(f"potential.pseudopotentials.{element}: {path}: {error}") from None
    return found


def parsed(text: str, element: str, name: str | None) -> Pseudopotential:
    """`element` and `name` serve to pick an entry of a library."""
    if reader := own_format(text, element):
        if name is not None:
            raise InputError(
                "name picks an entry of a library in CP2K's layout, and this is none; leave it out"
            )
    else:
        refuse_foreign(text)
        if not (library := gth.entries(text)):
            raise unknown()
        entry = gth.chosen(library, element, name)
        is_open = entry is library[-1] and text.endswith(entry[-1])
        text = "\n".join(entry) + ("" if is_open else "\n")
        reader = gth.read
    found = reader(text)
    notes = last_number_notes(text, reader) + functional_notes(found.functional or found.name)
    return replace(found, notes=found.notes + notes)


def own_format(text: str, element: str = "") -> Callable[[str], Pseudopotential] | None:
    """The reader of a file that is not in CP2K's layout."""
    if upf.recognises(text):
        return upf.read
    if abinit.recognises(text):
        return abinit.read
    return partial(bigdft.read, element=element) if bigdft.recognises(text) else None
