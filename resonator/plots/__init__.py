"""Figures of a result or a sweep. They are plain matplotlib figures that pyplot knows nothing of."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import matplotlib
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from resonator.formats.atomic import atomic_path, writing
from resonator.messages.errors import InputError
from resonator.plots import spectrum, tracks, waves
from resonator.plots.style import STYLE, numbered
from resonator.results import Result
from resonator.sweeps import SweepResult, load

__all__ = ["FORMATS", "plot", "save_figures"]

FORMATS = ("png", "pdf")
_PICTURES = {
    "spectrum": spectrum.spectrum,
    "trajectories": spectrum.trajectories,
    "stability": spectrum.stability,
    "wavefunctions": waves.wavefunctions,
}


def _several(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(dict.fromkeys(names))


@matplotlib.rc_context(STYLE)
def plot(
    source: Result | SweepResult | str | os.PathLike[str],
    directory: str | os.PathLike[str] | None = None,
    *,
    only: str | Sequence[str] | None = None,
    along: str | None = None,
    formats: str | Sequence[str] = FORMATS,
) -> dict[str, Figure]:
    """Draw a result or a sweep.

    Parameters
    ----------
    source : Result, SweepResult, str or path
        What to draw, or the folder in which it was saved.
    directory : str or path, optional
        Where to save the figures. By default they are only returned.
    only : str or sequence of str, optional
        Which figures to draw. A result has "spectrum", "trajectories", "stability" and "wavefunctions",
        as far as it has the data. A sweep has "sweep".
    along : str, optional
        The swept key on the horizontal axis. Default: the one with the most values.
    formats : str or sequence of str
        The suffixes of the saved files.

    Returns
    -------
    dict of str to matplotlib.figure.Figure
        The figures by name. What does not fit one figure goes on in "wavefunctions-2" and so on.

    Examples
    --------
    >>> import resonator
    >>> job = {
    ...     "potential": {"formula": "-1 / cosh(x)**2"},
    ...     "grid": {"length": 40, "spacing": 0.2},
    ...     "window": [{"real": [-1, -0.1], "imag": [-0.1, 0.1]}],
    ... }
    >>> list(resonator.plot(resonator.solve(job, engine="scipy"), only="spectrum"))
    ['spectrum']
    """
    saved = load(source) if isinstance(source, str | os.PathLike) else source
    known = list(_PICTURES) if isinstance(saved, Result) else ["sweep"]
    if along is not None and isinstance(saved, Result):
        raise InputError("`along` is for a sweep, and this is a single result")
    figures: dict[str, Figure] = {}
    for name in _several(only or known):
        if name not in known:
            raise InputError(f"there is no picture {name!r} here; choose from {', '.join(known)}")
        pages = _PICTURES[name](saved) if isinstance(saved, Result) else tracks.tracks(saved, along)
        figures |= numbered(name, pages)
        if only and name not in figures:
            needs = "its arrays" if name == "wavefunctions" else "two angles or more"
            raise InputError(f"nothing to draw for {name!r}: it needs a result with a state and {needs}")
    if directory is not None:
        save_figures(figures, directory, formats)
    return figures


@matplotlib.rc_context(STYLE)
def save_figures(
    figures: Mapping[str, Figure], directory: str | os.PathLike[str], formats: str | Sequence[str] = FORMATS
) -> list[Path]:
    """Write each figure as NAME.FORMAT, and return the paths."""
    folder = Path(directory)
    paths = []
    for suffix in _several(formats):
        if suffix not in FigureCanvasBase.get_supported_filetypes():
            raise InputError(f"matplotlib does not write the format {suffix!r}; try png, pdf or svg")
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        for suffix in _several(formats):
            paths.append(folder / f"{name}.{suffix}")
            with atomic_path(paths[-1]) as draft:
                figure.savefig(draft)
    return paths
