"""What a solver keeps of its last search on a line, for the next job that is like it."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from resonator.eigen.engines import Engine
from resonator.hamiltonian.term import TermMaker
from resonator.job import Job
from resonator.states.spectrum import Spectrum

if TYPE_CHECKING:
    from resonator.states.repeat import Repeat


class Memory:
    """Every rank holds the same. A 2D or 3D search is not kept, since it is large."""

    def __init__(self) -> None:
        self.last: Spectrum | None = None
        self._job: Job | None = None  # that of the last, if that may be repeated
        self._repeat: Repeat | None = None

    def keep(self, job: Job, terms: Sequence[TermMaker], spectrum: Spectrum) -> None:
        """Note a search that was made in full."""
        self.last = spectrum if spectrum.problem.replicated else None
        self._job = job if self.last and job.numerics.tolerance and not terms else None
        self._repeat = None

    def continued(
        self, job: Job, terms: Sequence[TermMaker], asked: bool, engine: Callable[[], Engine]
    ) -> Spectrum | None:
        """The spectrum of a job that differs little from the last, or None if it needs a full search."""
        if terms or self._job is None or self.last is None:
            return None
        from resonator.states.repeat import Repeat, may_repeat

        if not may_repeat(self._job, self.last, job):
            return None
        self._repeat = self._repeat or Repeat(self._job, self.last)
        return self._repeat(job, engine())
