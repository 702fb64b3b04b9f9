"""The record of how a potential file was read, for the report and the result."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal

Source = Literal["stated", "detected", "assumed"]


@dataclass(frozen=True)
class Reading:
    """How a potential file was read, before any centring or resampling.

    A unit is "stated" by the job or in the file's own words, "detected" from the format or the program that
    wrote the file, or else "assumed".
    """

    format: str
    shape: tuple[int, ...]
    step: tuple[float, ...]  # the median of each axis, in `length`; empty if the file has no coordinates
    energy: str
    length: str
    energy_source: Source
    length_source: Source
    writer: str | None = None  # the program that wrote the file, if it is recognised

    def __str__(self) -> str:
        origin = f"{self.format} from {self.writer}" if self.writer else self.format
        step = f", step {' x '.join(f'{step:.6g}' for step in self.step)}" if self.step else ""
        units = f"lengths in {self.length} ({self.length_source})"
        units += f", energies in {self.energy} ({self.energy_source})"
        return f"{origin}, {' x '.join(map(str, self.shape))} points{step}; {units}"

    def as_dict(self) -> dict[str, Any]:
        """The fields, as JSON gives them back."""
        return asdict(self) | {"shape": list(self.shape), "step": list(self.step)}

    @classmethod
    def from_dict(cls, entries: Mapping[str, Any]) -> "Reading":
        """The inverse of `as_dict`."""
        return cls(**{**entries, "shape": tuple(entries["shape"]), "step": tuple(entries["step"])})
