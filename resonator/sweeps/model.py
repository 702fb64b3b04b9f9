"""What a sweep returns."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from resonator.messages.errors import InputError, ResonatorError
from resonator.results import Result, State, load_result, to_dict
from resonator.results.document import FORMAT
from resonator.scattering.model import Curves
from resonator.solving.combined import curve_fields
from resonator.solving.kinds import KINDS, AnyCurves
from resonator.spectra.model import AbsorptionSpectrum, LocalDensity


class SweepStopped(ResonatorError):
    """A sweep could not go on, as on a full disk. Its finished points are kept; the same call continues."""


@dataclass(frozen=True, eq=False)
class Point:
    """One point of a sweep, with its result or else the reason why it has none.

    Attributes
    ----------
    parameters : dict
        The swept values, by dotted key.
    result : Result or None
        Without arrays and trajectories, which `load` adds.
    error : str or None
        Why there is no result.
    directory : pathlib.Path or None
        Where the point is saved.
    curves : Curves or None
        The scattering curves, if the job has ``scattering.energies``.
    absorption : AbsorptionSpectrum or None
        If it has that table.
    ldos : LocalDensity or None
        Likewise. Its maps stay in `directory`, from whose `ldos.json` `load_curves` reads them.
    """

    parameters: dict[str, Any]
    result: Result | None
    error: str | None = None
    directory: Path | None = field(default=None, repr=False)
    curves: Curves | None = field(default=None, repr=False)
    absorption: AbsorptionSpectrum | None = field(default=None, repr=False)
    ldos: LocalDensity | None = field(default=None, repr=False)

    @property
    def all_curves(self) -> list[AnyCurves]:
        """Those of `curves`, `absorption` and `ldos` that it has."""
        return [own for kind in KINDS if (own := getattr(self, kind.attribute)) is not None]

    @property
    def states(self) -> tuple[State, ...]:
        """The states of `result`; none if the point failed."""
        return () if self.result is None else self.result.states

    def load(self) -> Result:
        """`result` with its wavefunctions, potentials and eigenvalues, read from the sweep's folder."""
        if self.result is None:
            raise InputError(f"the point has no result: {self.error}")
        if self.directory is None:
            raise InputError("only a sweep with a directory keeps its arrays")
        saved = load_result(self.directory)
        pairs = zip(saved.states, self.states, strict=True)
        return replace(saved, states=tuple(replace(full, track=state.track) for full, state in pairs))

    def to_dict(self) -> dict[str, Any]:
        """The point in types that `json` writes."""
        if self.result is None:
            return {"parameters": self.parameters, "error": self.error, "complete": False, "states": []}
        more = curve_fields(self.result, self.all_curves)
        return {"parameters": self.parameters, **to_dict(self.result), **more}


@dataclass(frozen=True, eq=False)
class SweepResult:
    """Every point of a sweep. Each state has the number of its track.

    Attributes
    ----------
    keys : tuple of str
        The swept keys, dotted.
    points : tuple of Point
        The product of the lists of values, with the last key varying fastest.
    warnings : tuple of str
        About the sweep as a whole. Each point's result has its own.

    See Also
    --------
    sweep : Makes one, and has an example.
    """

    keys: tuple[str, ...]
    points: tuple[Point, ...] = field(repr=False)
    warnings: tuple[str, ...] = ()

    @property
    def complete(self) -> bool:
        """Whether every point has a complete result."""
        return all(point.result is not None and point.result.complete for point in self.points)

    @property
    def tracks(self) -> dict[int, list[tuple[Point, State]]]:
        """For each track number, the points at which it appears, each with its state there."""
        found: dict[int, list[tuple[Point, State]]] = {}
        for point in self.points:
            for state in point.states:
                assert state.track is not None
                found.setdefault(state.track, []).append((point, state))
        return found

    def to_dict(self) -> dict[str, Any]:
        """What `resonator sweep --json` prints."""
        return {
            "format": FORMAT,
            "keys": list(self.keys),
            "complete": self.complete,
            "points": [point.to_dict() for point in self.points],
            "warnings": list(self.warnings),
        }
