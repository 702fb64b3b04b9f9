"""What a solver keeps of its searches on a line, for the next job that is like one of them."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from resonator.eigen.engines import Engine
from resonator.hamiltonian.term import TermMaker
from resonator.job import Job
from resonator.states.repeat import Repeat, are_alike, is_plain
from resonator.states.spectrum import Spectrum

_MOST_KEPT = 8  # unlike jobs, such as the partial waves of one fit


@dataclass(eq=False)
class _Kept:
    """The last full search of some jobs that are alike."""

    job: Job
    spectrum: Spectrum
    repeat: Repeat | None = None
    in_vain: int = 0  # searches in a row that were prepared for repeats, and had none
    wait: int = 0  # those that are let pass before the next is


class Memory:
    """A 2D or 3D search is not kept, since it is large."""

    def __init__(self) -> None:
        self.last: Spectrum | None = None
        self._kept: deque[_Kept] = deque(maxlen=_MOST_KEPT)

    def keep(self, job: Job, terms: Sequence[TermMaker], spectrum: Spectrum) -> None:
        """Note a search that was made in full."""
        self.last = spectrum if spectrum.problem.replicated else None
        if terms or not is_plain(job, spectrum):
            return
        kept = _Kept(job, spectrum)
        if old := self._like(job):
            self._kept.remove(old)
            kept.in_vain = old.in_vain
            kept.wait = max(old.wait - 1, 0)
        self._kept.append(kept)

    def continued(self, job: Job, terms: Sequence[TermMaker], engine: Engine) -> Spectrum | None:
        """The spectrum of a job that differs little from a kept one, or None if it needs a full search.

        Preparing costs as much as a search, so it is tried ever more seldom while it is in vain.
        """
        if terms or (kept := self._like(job)) is None or kept.wait:
            return None
        if kept.repeat:
            return kept.repeat(job, engine)
        kept.repeat = Repeat(kept.job, kept.spectrum)
        spectrum = kept.repeat(job, engine)
        kept.wait = kept.in_vain = 0 if spectrum else kept.in_vain + 1
        return spectrum

    def _like(self, job: Job) -> _Kept | None:
        return next((kept for kept in self._kept if are_alike(kept.job, job)), None)
