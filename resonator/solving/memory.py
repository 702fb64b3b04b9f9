"""What a solver keeps of its last search on a line, for the next job that is like it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from resonator.eigen.engines import Engine
from resonator.hamiltonian.term import TermMaker
from resonator.job import Job
from resonator.states.spectrum import Spectrum

if TYPE_CHECKING:
    from resonator.states.repeat import Repeat


class Memory:
    """A 2D or 3D search is not kept, since it is large."""

    def __init__(self) -> None:
        self.last: Spectrum | None = None
        self._job: Job | None = None  # that of the last, if that may be repeated
        self._repeat: Repeat | None = None
        self._in_vain = 0  # searches in a row that were prepared for repeats, and had none
        self._wait = 0  # those that are let pass before the next is

    def keep(self, job: Job, terms: Sequence[TermMaker], spectrum: Spectrum) -> None:
        """Note a search that was made in full."""
        self.last = spectrum if spectrum.problem.replicated else None
        self._wait = max(self._wait - 1, 0)
        self._job = job if self.last and job.numerics.tolerance and not (terms or self._wait) else None
        self._repeat = None

    def continued(self, job: Job, terms: Sequence[TermMaker], engine: Engine) -> Spectrum | None:
        """The spectrum of a job that differs little from the last, or None if it needs a full search.

        Preparing costs as much as a search, so it is tried ever more seldom while it is in vain.
        """
        if terms or self._job is None or self.last is None:
            return None
        from resonator.states.repeat import Repeat, may_repeat

        if not may_repeat(self._job, self.last, job):
            return None
        is_first = self._repeat is None
        self._repeat = self._repeat or Repeat(self._job, self.last)
        spectrum = self._repeat(job, engine)
        if is_first:
            self._in_vain = 0 if spectrum else self._in_vain + 1
            self._wait = self._in_vain
        return spectrum
