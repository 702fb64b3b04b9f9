"""Finite elements laid along a complex path."""

import numpy as np

from resonator.bases.elements.functions.elements import Elements
from resonator.regions.path import Path


class ElementAxis:
    """The quadrature of ∫ z^(d−1) dz along a path, with d the dimension.

    A coefficient is √w times the function at a node, with w the node's weight, so that the c-product of
    two functions is the plain sum of the products of their coefficients.
    """

    def __init__(self, elements: Elements, path: Path) -> None:
        self.elements = elements
        self.path = path
        middles = elements.edges[:-1, None] + elements.halves
        power = elements.dimension - 1
        self.z = path(elements.nodes)
        self.slopes = path.slope(middles)  # dz/ds [element, 1]
        self.turns = np.array(path.turns)[path.piece(middles)]  # [element, 1]
        self.motions = path.motion(elements.points)  # dz/dθ [element, node of it]
        points = self.z[elements.indices]
        self.measure = elements.weights * self.slopes * points**power  # [element, node of it]
        self.weights = elements.assemble(self.measure)
        factor = self.z ** (power / 2)
        self.roots = factor * np.sqrt(self.weights / factor**2)  # √w, continuous along the path
        # d log(measure) / dθ
        self.dilations = 1j * self.turns + (power * self.motions / points if power else 0)

    def averaged(self, parts: np.ndarray) -> np.ndarray:
        """From [element, node of it] to [node]: the mean by weight where elements meet."""
        return self.elements.assemble(parts * self.measure) / self.weights

    def values(self, block: np.ndarray, nodes: slice) -> np.ndarray:
        """The functions [element, node of it, column] whose coefficients at some nodes are given."""
        whole = np.zeros((len(self.z), block.shape[1]), complex)
        np.multiply(block, 1 / self.roots[nodes, None], out=whole[nodes])
        return whole[self.elements.indices]

    def gradients(self, values: np.ndarray) -> np.ndarray:
        """d/dz of `values`."""
        return (self.elements.derivatives @ values.view(float)).view(complex) * (1 / self.slopes[..., None])
