"""The kinds of pseudopotential that a local potential and projectors do not describe."""

from resonator.messages.errors import InputError

_WAY_OUT = "Run the DFT calculation again with {} files, such as those of PseudoDojo or SG15, and name those"


def not_norm_conserving(kind: str) -> InputError:
    """`kind` is "an ultrasoft pseudopotential" or the like."""
    return InputError(
        f"it is {kind}, whose projectors need an overlap operator and the run's own screened D. "
        + _WAY_OUT.format("norm-conserving")
    )


def spin_orbit() -> InputError:
    return InputError(
        "it is fully relativistic, with spin-orbit projectors, and wavefunctions here have no spin. "
        + _WAY_OUT.format("scalar-relativistic norm-conserving")
    )
