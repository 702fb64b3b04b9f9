"""The functionals whose Kohn–Sham operator is more than a local potential and projectors."""

import re

# Hybrids and meta-GGAs by the names that Quantum ESPRESSO, CP2K and Libxc give them.
_NAMES = re.compile(
    r"(?<![A-Z0-9])(HYB|HF|PBE0|PB0X|HSE\w*|[BX]3L\w+|BHA\w+|GAUP\w*|B86BPBEX|CX0P?|C090|BR0|DF2-0"
    r"|META|MGGA|(REV)?TPSS\w*|M06\w*|R?2?SCAN\w*|SCA0)(?![A-Z0-9])"
)
_ABINIT = range(40, 43)  # of pspxc: Hartree–Fock, and two forms of PBE0
# Their numbers in Libxc 5. Those from 207 to 209 are left out, since they are local potentials.
_LIBXC = """
36-37 42 64 72-78 81 172 177-178 201-206 210-214 220-245 247-251 254 256-257 260-261 263-264 266-269 273-276
279 282 284 288 290 292-297 299-306 310-311 314 319-494 496-499 531 540-543 562-564 566-569 571-572 575-576
581-586 588-589 598 602-603 607-612 614-615 617-618 621 625-632 634 636-640 642-682 685-691 693-711 716-724
"""


def functional_notes(functional: str) -> tuple[str, ...]:
    """For a name, or "pspxc" and a number. A negative one holds two numbers of Libxc, three digits each."""
    numbers = [int(number) for number in re.findall(r"\b(\d{3})L\b", functional)]  # as in XC-000I-263L
    is_beyond = bool(_NAMES.search(functional.upper()))
    if code := re.fullmatch(r"pspxc (-?\d{1,6})", functional):
        is_beyond = int(code[1]) in _ABINIT
        numbers = list(divmod(max(-int(code[1]), 0), 1000))
    spans = [list(map(int, span.split("-"))) for span in _LIBXC.split()]
    if not is_beyond and not any(span[0] <= number <= span[-1] for span in spans for number in numbers):
        return ()
    return (
        f"it is made for a hybrid or meta-GGA functional ({functional}). If the run used that, the local "
        "potential is not the whole operator: exact exchange or the term in the kinetic energy density is "
        "missing, and `error` does not count that. Use a run with LDA or a GGA",
    )
