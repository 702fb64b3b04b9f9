"""The kinds of pseudopotential that a local potential and projectors do not describe."""

import re

from resonator.formats.writers import NO_POTCAR
from resonator.messages.errors import InputError

_WAY_OUT = "Run the DFT calculation again with {} files, such as those of PseudoDojo or SG15, and name those"
PAW_MARK = re.compile(r"<paw_(setup|dataset)\b|End of Dataset|parameters from PSCTR")
_FOREIGN = (
    (r"\A\s*\Z", "empty"),
    (r"<(!DOCTYPE )?html\b", "a web page, and not the file that the page shows"),
    (r"<psml\b", "in PSML"),
    (r"\bnelec +\d", "a semilocal effective core potential"),
)


def not_norm_conserving(kind: str) -> InputError:
    """`kind` is "an ultrasoft pseudopotential" or the like."""
    return InputError(
        f"it is {kind}, whose projectors need an overlap operator and the run's own screened D. "
        + _WAY_OUT.format("norm-conserving")
    )


def unknown(what: str = "not a pseudopotential in a format that is read") -> InputError:
    return InputError(
        f"it is {what}. Give a norm-conserving one as UPF, psp8, psppar, or GTH in CP2K's layout"
    )


def refuse_foreign(text: str) -> None:
    """Raise if a text has the mark of a format that is not read."""
    if "parameters from PSCTR" in text or "End of Dataset" in text:
        raise InputError(f"it is a VASP POTCAR. {NO_POTCAR}")
    if PAW_MARK.search(text):
        raise not_norm_conserving("a PAW data set")
    for mark, what in _FOREIGN:
        if re.search(mark, text, re.IGNORECASE):
            raise unknown(what)


def semilocal() -> InputError:
    return InputError(
        "it has semilocal potentials and no projectors, so it does not tell which projectors the DFT code "
        "made of them. " + _WAY_OUT.format("separable norm-conserving")
    )


def spin_orbit() -> InputError:
    return InputError(
        "it is fully relativistic, with spin-orbit projectors, and wavefunctions here have no spin. "
        + _WAY_OUT.format("scalar-relativistic norm-conserving")
    )
