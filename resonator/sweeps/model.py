"""What a sweep returns."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from resonator.messages.errors import InputError, ResonatorError
from resonator.results import Result, State, load_result, to_dict
from resonator.results.document import FORMAT


class SweepStopped(ResonatorError):
    """A sweep could not go on, as on a full disk. Its finished points are kept; the same call continues."""


@contextmanager
def stopping() -> Iterator[None]:
    """Once a sweep is under way, trouble with its files is no longer bad input."""
    try:
        yield
    except InputError as error:
        raise SweepStopped(f"{error}; the finished points are kept, so run the sweep again") from error


@dataclass(frozen=True, eq=False)
class Point:
    """One set of parameters, with a `result` or else the `error` that says why there is none."""

    parameters: dict[str, Any]  # by dotted key
    result: Result | None  # without arrays and trajectories: see `load`
    error: str | None = None
    directory: Path | None = field(default=None, repr=False)

    @property
    def states(self) -> tuple[State, ...]:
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
        if self.result is None:
            return {"parameters": self.parameters, "error": self.error, "complete": False, "states": []}
        return {"parameters": self.parameters, **to_dict(self.result)}


@dataclass(frozen=True, eq=False)
class SweepResult:
    keys: tuple[str, ...]
    points: tuple[Point, ...] = field(repr=False)  # the product of the lists; the last key varies fastest
    warnings: tuple[str, ...] = ()  # about the sweep; each point's result has its own

    @property
    def complete(self) -> bool:
        return all(point.result is not None and point.result.complete for point in self.points)

    @property
    def tracks(self) -> dict[int, list[tuple[Point, State]]]:
        """Where each track appears, by its number."""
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
        }
