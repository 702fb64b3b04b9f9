"""What `absorb` and `ldos` return, in the job's units."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from resonator.job import Job
from resonator.results.document import FORMAT, entries, rebuilt, state_to_dict, states_from
from resonator.results.model import State
from resonator.scattering.model import listed, with_errors

LIGHT = 137.035999177  # its speed, in atomic units (CODATA 2022)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """What both results have. A curve and its error are read by name, as ``spectrum["ldos"]``.

    Attributes
    ----------
    job : Job
    engine : str
    ranks : int
    dimension : int
        That of the space, which is 3 in a radial job.
    energies : numpy.ndarray
    values, errors : mapping of str to numpy.ndarray
        Each curve, and its absolute error.
    thresholds : tuple of float
    states : tuple of State
        The poles in the job's windows, if they were looked for.
    warnings : tuple of str
    basis, basis_reason : str
        "wavelets" or "elements", and why.
    """

    job: Job
    engine: str
    ranks: int
    dimension: int
    energies: np.ndarray
    values: Mapping[str, np.ndarray]
    errors: Mapping[str, np.ndarray]
    thresholds: tuple[float, ...] = ()
    states: tuple[State, ...] = ()
    warnings: tuple[str, ...] = ()
    basis: str = ""
    basis_reason: str = ""

    def __getitem__(self, name: str) -> np.ndarray:
        return (self.errors if name.endswith("_error") else self.values)[name.removesuffix("_error")]

    def to_dict(self) -> dict[str, Any]:
        """Give what the command prints with ``--json``, in types that `json` writes."""
        return {
            "format": FORMAT,
            "engine": self.engine,
            "ranks": int(self.ranks),
            "units": entries(self.job.units, "energy", "length"),
            **entries(self, "basis", "basis_reason", "warnings", "thresholds"),
            "states": [state_to_dict(state) for state in self.states],
            "energies": self.energies.tolist(),
            **{key: listed(self[key]) for key in with_errors(self.values)},
        }


@dataclass(frozen=True)
class InitialState:
    """A bound state that absorbs.

    Attributes
    ----------
    number : int
        Counted from the lowest, which is 0.
    energy, error : float
    edge : float or None
        The photon energy from which on it is ionised; None in a trap.
    sum_rule : float
        The oscillator strengths of all its transitions in the basis, over what they must add up to.
    """

    number: int
    energy: float
    error: float
    edge: float | None
    sum_rule: float


@dataclass(frozen=True)
class Line:
    """A transition from an initial state to a bound state or a resonance.

    Attributes
    ----------
    initial : int
        The number of the initial state.
    kind : {"bound", "resonance"}
        Of the final state.
    energy : float
        Of the photon. It is negative for a final state that lies lower.
    width : float
    error : float
        Of ``energy - 1j * width / 2``.
    strength : complex
        The oscillator strength f = 2m ω (ψ|z|ψ₀)², in the c-product and with that complex ω.
    strength_error : float
    angular_momentum : int or None
        Of the final state, in a radial job.
    """

    initial: int
    kind: Literal["bound", "resonance"]
    energy: float
    width: float
    error: float
    strength: complex
    strength_error: float
    angular_momentum: int | None = None

    @property
    def fano_q(self) -> float | None:
        """The q with which a resonance's share is (q + ε)² / (1 + ε²) − 1, times a positive number."""
        amplitude = np.sqrt(self.strength / complex(self.energy, -self.width / 2))
        if self.kind == "bound" or abs(self.strength) <= self.strength_error or not amplitude.imag:
            return None
        return float(-amplitude.real / amplitude.imag)

    def to_dict(self) -> dict[str, Any]:
        """Give the line in types that `json` writes."""
        return {
            "initial": int(self.initial),
            **entries(self, "kind", "energy", "width", "error"),
            "strength": listed(np.array([self.strength.real, self.strength.imag])),
            **entries(self, "strength_error", "fano_q"),
            "angular_momentum": None if self.angular_momentum is None else int(self.angular_momentum),
        }


@dataclass(frozen=True, eq=False)
class AbsorptionSpectrum(Spectrum):
    """What `absorb` returns. Its one curve is ``cross_section``, and its `energies` are the photon's.

    Attributes
    ----------
    initial : tuple of InitialState
    lines : tuple of Line
        By initial state, and then by energy.
    mass : float
        The m of the oscillator strengths, in electron masses.

    Examples
    --------
    >>> import resonator
    >>> trap = {"potential": {"formula": "x**2 / 2"}, "window": [{"real": [1, 2], "imag": [-1, 0]}]}
    >>> (line,) = resonator.absorb(trap, engine="scipy").lines
    >>> print(line.kind, f"{line.energy:.6f} {line.strength.real:.6f}")
    bound 1.000000 1.000000
    """

    initial: tuple[InitialState, ...] = ()
    lines: tuple[Line, ...] = ()
    mass: float = 1.0

    def _factors(self) -> np.ndarray:
        """[line, energy]: what turns Im f / (ω (ω − energy)) into a share. It is 0 below the edge."""
        units = self.job.units
        edges = {state.number: np.inf if state.edge is None else state.edge for state in self.initial}
        starts = np.array([edges[line.initial] if line.width else np.inf for line in self.lines])
        factor = 2 * np.pi * self.energies / (self.mass * LIGHT * units.hartree * units.bohr**2)
        return factor * (self.energies > starts[:, None])

    @property
    def shares(self) -> np.ndarray:
        """What each line adds to the cross section: [line, energy]. That of a bound state has no width."""
        shares = self._factors()
        for share, line in zip(shares, self.lines, strict=True):
            if line.width:
                pole = complex(line.energy, -line.width / 2)
                share *= (line.strength / pole / (pole - self.energies)).imag
        return shares

    @property
    def background(self) -> np.ndarray:
        """The cross section less the `shares`."""
        return self["cross_section"] - self.shares.sum(axis=0)

    @property
    def background_error(self) -> np.ndarray:
        """The error of the cross section, and the most that the lines' errors can move their `shares`."""
        total = np.array(self["cross_section_error"])
        for factor, line in zip(self._factors(), self.lines, strict=True):
            pole = complex(line.energy, -line.width / 2)
            apart = np.abs(pole - self.energies)
            with np.errstate(all="ignore"):
                nearest = max(abs(pole) - line.error, 0) * np.maximum(apart - line.error, 0)
                most = (abs(line.strength) + line.strength_error) / nearest
                change = np.where(nearest > 0, most - abs(line.strength) / (abs(pole) * apart), np.inf)
                total += np.where(factor > 0, factor * change, 0)
        return total

    def to_dict(self) -> dict[str, Any]:
        """Give what ``resonator absorb --json`` prints, in types that `json` writes."""
        names = ("energy", "error", "edge", "sum_rule")
        return super().to_dict() | {
            **{key: listed(getattr(self, key)) for key in with_errors(["background"])},
            "mass": float(self.mass),
            "initial": [{"number": int(state.number), **entries(state, *names)} for state in self.initial],
            "lines": [line.to_dict() for line in self.lines],
        }


@dataclass(frozen=True, eq=False)
class LocalDensity(Spectrum):
    """What `ldos` returns. Its one curve is ``ldos``, which is [point, energy], and empty for maps.

    Attributes
    ----------
    points : numpy.ndarray
        [point, axis].
    axes : tuple of numpy.ndarray
        Those of the maps, as in `Result`.
    directions : tuple of tuple of float
        Of those axes, in a crystal.
    maps, map_errors : numpy.ndarray or None
        ``[energy, *grid]``, on rank 0.
    map_maximum, map_maximum_error : numpy.ndarray or None
        The largest value of each map, and its largest error. A sweep's points keep these alone.

    Examples
    --------
    >>> import resonator
    >>> job = {"potential": {"formula": "-1 / cosh(x)**2"}, "ldos": {"points": [0, 1, 2], "energies": [0.5]}}
    >>> resonator.ldos(job, engine="scipy")["ldos"].shape
    (3, 1)
    """

    points: np.ndarray = field(default_factory=lambda: np.zeros((0, 1)))
    axes: tuple[np.ndarray, ...] = ()
    directions: tuple[tuple[float, ...], ...] = ()
    maps: np.ndarray | None = field(default=None, repr=False)
    map_errors: np.ndarray | None = field(default=None, repr=False)
    map_maximum: np.ndarray | None = None
    map_maximum_error: np.ndarray | None = None

    def __post_init__(self) -> None:
        for name, maps in ("map_maximum", self.maps), ("map_maximum_error", self.map_errors):
            if maps is not None:
                object.__setattr__(self, name, maps.max(axis=tuple(range(1, maps.ndim))))

    def to_dict(self) -> dict[str, Any]:
        """Give what ``resonator ldos --json`` prints, in types that `json` writes."""
        summary = () if self.map_maximum is None else with_errors(["map_maximum"])
        return super().to_dict() | {
            "points": self.points.tolist(),
            **entries(self, "directions"),
            **{key: listed(getattr(self, key)) for key in summary},
        }

    def datasets(self) -> dict[str, np.ndarray]:
        """Give the maps and what places them, by their names in `arrays.h5`."""
        if self.maps is None or self.map_errors is None:
            return {}
        axes = {f"axes/{index}": axis for index, axis in enumerate(self.axes)}
        return {"energies": self.energies, "maps": self.maps, "map_errors": self.map_errors, **axes}

    def with_datasets(self, datasets: Mapping[str, np.ndarray]) -> "LocalDensity":
        """Put back what `datasets` gave."""
        axes = tuple(datasets[f"axes/{index}"] for index in range(datasets["maps"].ndim - 1))
        return replace(self, axes=axes, maps=datasets["maps"], map_errors=datasets["map_errors"])


def _rebuilt(kind: type, document: Mapping[str, Any], job: Job, name: str, shape: Any, **given: Any) -> Any:
    return rebuilt(
        kind,
        document,
        job=job,
        dimension=document["space"],
        energies=np.array(document["energies"], float),
        values={name: np.array(document[name], float).reshape(shape)},
        errors={name: np.array(document[f"{name}_error"], float).reshape(shape)},
        states=states_from(document),
        **given,
    )


def absorption_from(document: Mapping[str, Any], job: Job) -> AbsorptionSpectrum:
    """Invert `AbsorptionSpectrum.to_dict`, for a saved document. That adds the dimension as "space"."""
    initial = tuple(rebuilt(InitialState, state) for state in document["initial"])
    lines = tuple(rebuilt(Line, line, strength=complex(*line["strength"])) for line in document["lines"])
    shape = len(document["energies"])
    return _rebuilt(AbsorptionSpectrum, document, job, "cross_section", shape, initial=initial, lines=lines)


def density_from(document: Mapping[str, Any], job: Job) -> LocalDensity:
    """Invert `LocalDensity.to_dict` likewise, which gives no maps."""
    names = ["points"] if document["points"] else with_errors(["map_maximum"])
    arrays = {"points": np.zeros((0, 1))} | {name: np.array(document[name], float) for name in names}
    shape = len(document["points"]), len(document["energies"])
    return _rebuilt(LocalDensity, document, job, "ldos", shape, **arrays)
