"""The states and all the curves of a job as one answer, for sweeps and `serve`.

The keys of the first kind of curves stand beside those of the result. Whatever of a spectrum finds no
room there, since its name is taken, is under "spectra" and the name of its table.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from resonator.job import Job
from resonator.results import Result, to_dict
from resonator.results.deferred import amended
from resonator.solving.kinds import ABSORB, KINDS, SCATTER, AnyCurves, Kind, kind_of
from resonator.spectra.model import Spectrum

if TYPE_CHECKING:
    from resonator.solving.solver import Solver


def curves_of(solver: "Solver", job: Job, **how: Any) -> list[AnyCurves]:
    """Compute all the curves that a job asks for. Only the lines of an absorption need its windows."""
    asked = (
        kind for kind in KINDS if (job.scattering.energies if kind is SCATTER else getattr(job, kind.table))
    )
    return [getattr(solver, kind.command)(job, poles=kind is ABSORB, **how) for kind in asked]


def joined(result: Result | None, found: Sequence[AnyCurves]) -> Result:
    """The result with the warnings of all. For a job without windows, one in which nothing was searched."""
    if result is None:
        first = found[0]
        result = Result(
            job=first.job,
            engine=first.engine,
            ranks=first.ranks,
            method="none",
            method_reason="the job has no window",
            thetas=(),
            threshold=min(first.thresholds, default=float("inf")),
            thresholds=first.thresholds,
            complete=True,
            warnings=(),
            states=(),
        )
        if isinstance(first, Spectrum):
            result = amended(result, basis=first.basis, basis_reason=first.basis_reason)
    warnings = (text for own in (result.warnings, *(curves.warnings for curves in found)) for text in own)
    return amended(result, warnings=tuple(dict.fromkeys(warnings)))


def curve_fields(result: Result, found: Sequence[AnyCurves]) -> dict[str, Any]:
    """What the JSON of the curves adds to that of the result."""
    known = to_dict(result) if found else {}
    fields: dict[str, Any] = {}
    for curves in found:
        document = curves.to_dict() | {"space": curves.dimension}
        if not fields:
            fields = {key: document.pop(key) for key in list(document) if key not in known}
        if (kind := kind_of(curves)) is not SCATTER:
            fields.setdefault("spectra", {})[kind.table] = document
    return fields


def documents_in(record: Mapping[str, Any]) -> dict[Kind, Mapping[str, Any]]:
    """Invert `curve_fields`, for the saved document of a sweep's point."""
    spectra = record.get("spectra", {})
    found = {SCATTER: record} if record.get("job", {}).get("scattering", {}).get("energies") else {}
    return found | {kind: {**record, **spectra[kind.table]} for kind in KINDS if kind.table in spectra}
