"""What a solver keeps of its last search on a line, for the next job that is like it."""

from collections.abc import Callable, Sequence

from resonator.eigen.engines import Engine
from resonator.hamiltonian.term import TermMaker
from resonator.job import Job
from resonator.states.spectrum import Spectrum


class Memory:
    """Every rank holds the same. A 2D or 3D search is not kept, since it is large."""

    def __init__(self) -> None:
        self.last: Spectrum | None = None

    def keep(self, job: Job, terms: Sequence[TermMaker], spectrum: Spectrum) -> None:
        """Note a search that was made in full."""
        self.last = spectrum if spectrum.problem.replicated else None

    def continued(
        self, job: Job, terms: Sequence[TermMaker], asked: bool, engine: Callable[[], Engine]
    ) -> Spectrum | None:
        """The spectrum of a job that differs little from the last, or None if it needs a full search."""
        return None
