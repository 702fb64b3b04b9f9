"""The curves of a job, in its own units, and as JSON."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from resonator.job import Job
from resonator.results.document import FORMAT, entries, rebuilt, state_to_dict, states_from
from resonator.results.model import State
from resonator.scattering.estimates import Channel


@dataclass(frozen=True, eq=False)
class Curves:
    """What `scatter` returns. A curve and its error are read by name, as ``curves["phase_shift"]``.

    Attributes
    ----------
    job : Job
    engine : str
    ranks : int
    dimension : int
        That of the space, which is 3 in a radial job.
    energies : numpy.ndarray
    values : mapping of str to numpy.ndarray
        Each curve that the job has, with the energy as its first axis. ``s_matrix`` is
        [energy, channel, channel], with zeros in the rows and columns of closed channels.
    errors : mapping of str to numpy.ndarray
        Their absolute errors. ``curves["phase_shift_error"]`` reads them too.
    thresholds : tuple of float
    channels : tuple of Channel
        The rows of ``s_matrix``, if there is one.
    coulomb : bool
        Whether phases are relative to those of a Coulomb tail.
    states : tuple of State
        The poles in the job's windows, if they were looked for.
    warnings : tuple of str
    basis : str
        "elements", or "wavelets" for many centres and between leads.
    scattering_length : float or None
        The a of k^(2ℓ+1) cot δ = −1/a + r k²/2 + …, in a radial job or on a line with one open end.
    scattering_length_error : float or None
        Its absolute error.
    effective_range : float or None
        The r of that expansion.
    effective_range_error : float or None
        Its absolute error.
    low_energy_reason : str
        In a 1D or radial job, why either of the two is not given.
    angles : tuple of float
        In degrees: the second axis of ``differential_cross_section`` and ``rutherford_ratio``.

    Examples
    --------
    >>> import resonator
    >>> job = {"potential": {"formula": "3 / cosh(x)**2"}, "scattering": {"energies": [3.0]}}
    >>> sorted(resonator.scatter(job, engine="scipy").values)
    ['phase_shift', 'reflection', 'time_delay', 'transmission']
    """

    job: Job
    engine: str
    ranks: int
    dimension: int
    energies: np.ndarray
    values: Mapping[str, np.ndarray]
    errors: Mapping[str, np.ndarray]
    thresholds: tuple[float, ...] = ()
    channels: tuple[Channel, ...] = ()
    coulomb: bool = False
    states: tuple[State, ...] = ()
    warnings: tuple[str, ...] = ()
    basis: str = "elements"
    scattering_length: float | None = None
    scattering_length_error: float | None = None
    effective_range: float | None = None
    effective_range_error: float | None = None
    low_energy_reason: str = ""
    angles: tuple[float, ...] = ()

    def __getitem__(self, name: str) -> np.ndarray:
        return (self.errors if name.endswith("_error") else self.values)[name.removesuffix("_error")]

    @property
    def open_channels(self) -> list[np.ndarray]:
        """At each energy, the indices of the `channels` that are open."""
        thresholds = np.array([channel.threshold for channel in self.channels])
        return [np.flatnonzero(thresholds < energy) for energy in self.energies]

    def to_dict(self) -> dict[str, Any]:
        """Give what ``resonator scatter --json`` prints, in types that `json` writes."""
        document = {
            "format": FORMAT,
            "engine": self.engine,
            "ranks": int(self.ranks),
            "basis": self.basis,
            "units": entries(self.job.units, "energy", "length"),
            **entries(self, "warnings", "thresholds"),
            "coulomb": self.coulomb,
            **entries(self, *with_errors(["scattering_length", "effective_range"]), "low_energy_reason"),
            "energies": self.energies.tolist(),
            **({"angles": list(self.angles)} if self.angles else {}),
            **{key: listed(self[key]) for key in with_errors(self.values)},
        }
        if "s_matrix" in self.values:
            blocks = [np.ix_(own, own) for own in self.open_channels]
            pairs = np.stack([self["s_matrix"].real, self["s_matrix"].imag], -1)
            document["s_matrix_channels"] = [asdict(channel) for channel in self.channels]
            document["open_channels"] = [own.tolist() for own in self.open_channels]
            for key, array in (("s_matrix", pairs), ("s_matrix_error", self["s_matrix_error"])):
                document[key] = [listed(one[block]) for one, block in zip(array, blocks, strict=True)]
        return document | {"states": [state_to_dict(state) for state in self.states]}


def with_errors(names: Iterable[str]) -> list[str]:
    """List each of these curves with its error. The S-matrix, whose size varies, is left out."""
    return [key for name in names if name != "s_matrix" for key in (name, f"{name}_error")]


def flat_columns(
    energies: Sequence[float], angles: Sequence[float], curves: Mapping[str, Any]
) -> dict[str, list[Any]]:
    """Give the columns of a table with a row for each energy, or for each angle at each energy."""
    shape = len(energies), len(angles) or 1
    columns = {"energy": energies, **({"angle": [angles] * shape[0]} if angles else {}), **curves}
    rows = {name: np.reshape(own, (shape[0], -1)) for name, own in columns.items()}
    return {name: np.broadcast_to(own, shape).ravel().tolist() for name, own in rows.items()}


def curve_names(document: Mapping[str, Any]) -> list[str]:
    """List the curves in a document: the entries that have a list of errors."""
    return [name for name in document if isinstance(document.get(f"{name}_error"), list)]


def curves_from(document: Mapping[str, Any], job: Job) -> Curves:
    """Invert `Curves.to_dict`, for a saved document. That adds the dimension as "space"."""
    channels = tuple(Channel(**channel) for channel in document.get("s_matrix_channels", ()))
    energies = np.array(document["energies"], float)
    names = [name for name in curve_names(document) if name != "s_matrix"]
    values = {name: np.array(document[name], float) for name in names}
    errors = {name: np.array(document[f"{name}_error"], float) for name in names}
    if channels:
        errors["s_matrix"] = np.zeros((len(energies), len(channels), len(channels)))
        values["s_matrix"] = errors["s_matrix"].astype(complex)
        for i, own in enumerate(document["open_channels"]):
            values["s_matrix"][i][np.ix_(own, own)] = np.array(document["s_matrix"][i]) @ [1, 1j]
            errors["s_matrix"][i][np.ix_(own, own)] = document["s_matrix_error"][i]
    arrays = {"energies": energies, "values": values, "errors": errors, "channels": channels}
    states = states_from(document)
    return rebuilt(Curves, document, job=job, dimension=document["space"], states=states, **arrays)


def listed(array: np.ndarray) -> list[Any]:
    """JSON has no Infinity. An error without a bound becomes the largest float."""
    return np.nan_to_num(array, nan=sys.float_info.max).tolist()
