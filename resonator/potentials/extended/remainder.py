"""What the samples of a complex potential lack: (i − c) Im V, since they hold Re V + c Im V."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from resonator.job import Rectangle
from resonator.messages.errors import InputError
from resonator.potentials.extended.formula import ExtendedFormula, Line
from resonator.potentials.extended.limits import SIGNS, Setting, on_product
from resonator.potentials.extended.table import ExtendedTable
from resonator.potentials.mixed import imaginary_range
from resonator.potentials.samples import Samples
from resonator.tolerances import COARSEST_AIM


class Remainder:
    """Beside the `source` of those samples. Creating it is collective."""

    def __init__(self, setting: Setting, samples: Samples, source: ExtendedFormula | ExtendedTable) -> None:
        (entry,) = samples.imaginary
        part = entry.samples
        mpi = samples.slabs.mpi
        self.factor = 1j - samples.share
        self.function = part.function
        # The least and the greatest Im V, and the least Re V.
        self.range = imaginary_range(samples)
        self.bottom = -mpi.max(-samples.whole.real.min(initial=np.inf))
        self._source = source
        self.table = None
        if not samples.closed_form:  # A window over all the values makes no face a wall.
            window = Rectangle(tuple(np.divide(self.range, entry.job.units.hartree)), (0.0, 0.0))
            job = replace(entry.job, windows=(window,), potential=replace(entry.job.potential, threshold=0.0))
            self.table = ExtendedTable(Setting.of(job, None, len(part.axes)), part)
        for axis, ends in enumerate(source.limits):
            for sign in (sign for sign, end in zip(SIGNS, ends, strict=False) if end.kind != "confines"):
                lines = [
                    (x, x) if a != axis else (np.array([sign * np.inf]), 0 * x[:1])
                    for a, x in enumerate(part.axes)
                ]
                with mpi.agreeing():
                    left = np.abs(np.nan_to_num(self(lines))).max()
                if left > COARSEST_AIM * setting.scale:
                    raise InputError(
                        f"{setting.towards(sign * np.eye(len(lines))[axis])} the imaginary part of the "
                        "potential does not vanish, as it must wherever the real part does not confine"
                    )

    def __call__(self, lines: Sequence[Line]) -> np.ndarray:
        if self.table is not None:
            return self.factor * self.table(lines)
        assert self.function is not None
        assert isinstance(self._source, ExtendedFormula)
        return self.factor * on_product(self.function, self._source.places(lines))

    def doubts(self, lines: Sequence[Line]) -> Iterator[tuple[str, np.ndarray]]:
        """Fields by which it may be off, each with its cause."""
        for cause, field in self.table.doubts(lines) if self.table else ():
            yield cause, self.factor * field
