"""What differs between a line and a volume: how a basis is chosen, and what can go wrong with the data."""

from collections.abc import Sequence

from resonator.geometry.interface import Geometry
from resonator.hamiltonian.term import TermMaker
from resonator.job import Job
from resonator.potentials.samples import Samples


def geometry_of(job: Job, samples: Samples, terms: Sequence[TermMaker] = ()) -> Geometry:
    """Collective. `terms` are added to the job's own Hamiltonian."""
    if len(samples.axes) == 1:
        from resonator.geometry.line.geometry import Line

        return Line(job, samples, terms)
    from resonator.geometry.volume.choice import volume_of

    return volume_of(job, samples, terms)
