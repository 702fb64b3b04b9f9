"""Users' PETSc options, kept under a prefix and out of the global database between solves."""

import re
import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from resonator.messages.errors import InputError

PREFIX = "resonator_"

_SOLVER = ("eps_", "st_", "bv_", "ds_", "rg_")
# SLEPc's linear solver listens only under st_, which is easily forgotten.
_LINEAR_SOLVER = ("ksp_", "pc_", "mat_mumps_", "mat_superlu_")


def parse(words: str | Sequence[str]) -> dict[str, str | None]:
    """Values by name, without the dash."""
    options: dict[str, str | None] = {}
    name = None
    for word in shlex.split(words) if isinstance(words, str) else map(str, words):
        if re.match(r"-[A-Za-z]", word):
            options[name := word[1:]] = None
        elif name is None:
            raise InputError(f"the PETSc options have a value, {word!r}, that follows no -option")
        else:
            options[name], name = word, None
    return options


def for_solver(options: dict[str, str | None]) -> dict[str, str | None]:
    """The options that concern the eigensolver, under the names it listens to."""
    named = {
        ("st_" if name.startswith(_LINEAR_SOLVER) else "") + name.removeprefix(PREFIX): value
        for name, value in options.items()
    }
    return {PREFIX + name: value for name, value in named.items() if name.startswith(_SOLVER)}


@contextmanager
def inserted(options: dict[str, str | None]) -> Iterator[None]:
    """Put options into PETSc's database, and then put back what was there."""
    from petsc4py import PETSc

    database = PETSc.Options()
    before = {name: database.getString(name, "") for name in options if database.hasName(name)}
    try:
        for name, value in options.items():
            database.setValue(name, value)
        yield
    finally:
        for name in options:
            database.delValue(name)
        for name, value in before.items():
            database.setValue(name, value or None)
