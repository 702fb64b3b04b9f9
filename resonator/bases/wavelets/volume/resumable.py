"""A search on a product of axes that can go on from a checkpoint."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any

from resonator.bases.interface import Report
from resonator.bases.wavelets.refinement import Discretisation, Layout, Operator
from resonator.bases.wavelets.volume.product import Product
from resonator.bases.wavelets.volume.states import ProductWaves

if TYPE_CHECKING:
    from resonator.bases.wavelets.volume.checkpoint import Checkpoints


class Resumable(Discretisation[Layout, Operator]):
    """Methods are collective."""

    refines_ends = True
    waves: type[ProductWaves] = ProductWaves  # of its solutions
    aim: float  # for the basis' error, over a state's kinetic energy

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Give its layout as numbers and dataclasses."""

    @abstractmethod
    def resume(self, notes: dict[str, Any]) -> None:
        """Take the layout from such a description, which has been through JSON."""

    @abstractmethod
    def product_at(self, theta: float) -> Product:
        """Give the axes of its layout at an angle."""

    def run(self, report: Report, checkpoints: "Checkpoints | None") -> None:
        """Solve at every angle. Each is saved when it is finished, and what was saved is not solved again."""
        save = checkpoints.save if checkpoints else lambda search: None
        if not (checkpoints and checkpoints.restore(self)):
            self.search(report)
            save(self)
        for _ in self.follow(report):
            save(self)
