"""Reading a folder that holds either one result or a sweep."""

import os
from pathlib import Path

from resonator.results import Result, load_result
from resonator.results.folder import RESULT, SWEEP
from resonator.sweeps.model import SweepResult
from resonator.sweeps.summary import load_sweep


def load(directory: str | os.PathLike[str]) -> Result | SweepResult:
    """Read what `save`, `sweep` or the option ``-o`` wrote.

    Parameters
    ----------
    directory : str or path
        The folder, or the `result.json` or `sweep.json` in it.

    Returns
    -------
    Result or SweepResult
        Whichever the folder holds. Of an unfinished sweep, the points that it has so far.

    Raises
    ------
    InputError
        If the folder holds neither, is damaged, or was written in a newer format.

    Examples
    --------
    >>> import resonator, tempfile
    >>> job = {
    ...     "potential": {"formula": "-1 / cosh(x)**2"},
    ...     "grid": {"length": 40, "spacing": 0.2},
    ...     "window": [{"real": [-1, -0.1], "imag": [-0.1, 0.1]}],
    ... }
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     resonator.save(resonator.solve(job, engine="scipy"), folder)
    ...     print(resonator.load(folder).states[0].kind)
    bound
    """
    folder = Path(directory)
    if folder.name in (RESULT, SWEEP) and os.path.isfile(folder):
        folder = folder.parent
    return load_sweep(folder) if os.path.isfile(folder / SWEEP) else load_result(folder)
