"""The errors that resonator raises on purpose. Under MPI, every rank raises the same one."""


class ResonatorError(Exception):
    """Base of the errors below. The message names the cause and is fit to show without a traceback."""


class InputError(ResonatorError, ValueError):
    """A job, a file or an argument cannot be used."""


class ComplexData(InputError):
    """A file or a function turns out to have complex values, where real ones were asked for."""


class EngineError(ResonatorError):
    """The engine that was asked for cannot run here."""


class SolverError(ResonatorError):
    """A factorisation or an iteration failed, and so did its retries."""
