"""The states and the scattering curves of a job as one answer, for sweeps and `serve`."""

from dataclasses import replace
from typing import Any

from resonator.results import Result, to_dict
from resonator.scattering.model import Curves


def joined(result: Result | None, curves: Curves) -> Result:
    """The result with the warnings of both. For a job without windows, one in which nothing was searched."""
    if result is not None:
        return replace(result, warnings=tuple(dict.fromkeys((*result.warnings, *curves.warnings))))
    return Result(
        job=curves.job,
        engine=curves.engine,
        ranks=curves.ranks,
        method="none",
        method_reason="the job has no window",
        thetas=(),
        threshold=curves.thresholds[0],
        thresholds=curves.thresholds,
        complete=True,
        warnings=curves.warnings,
        states=(),
    )


def curve_fields(result: Result, curves: Curves) -> dict[str, Any]:
    """What the JSON of the curves adds to that of the result."""
    known = to_dict(result)
    return {key: value for key, value in curves.to_dict().items() if key not in known} | {
        "space": curves.dimension
    }
