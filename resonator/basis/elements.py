"""The radial axis: finite elements along a path in the complex plane.

The functions are Lagrange polynomials on Lobatto points, and integrals use those points, so that a local
potential is diagonal (Rescigno and McCurdy's FE-DVR). The first element has Radau points, which leave
out the origin. A coefficient is √w times the radial function, with w the weight of r^(d−1) dr at its node.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import legendre


@dataclass(frozen=True)
class RadialPath:
    """r(s): a ray at the angle `inner` as far as s = `bend`, and from there one at the angle `outer`."""

    bend: float
    inner: float = 0.0
    outer: float = 0.0
    reach: float = np.inf  # of the data, if the far field takes over before the bend

    @property
    def data_end(self) -> float:
        return min(self.reach, self.bend)

    def __call__(self, s: np.ndarray) -> np.ndarray:
        near = np.minimum(s, self.bend)
        return near * np.exp(1j * self.inner) + (s - near) * np.exp(1j * self.outer)

    def slope(self, s: np.ndarray) -> np.ndarray:
        return np.exp(1j * np.where(s <= self.bend, self.inner, self.outer))


@dataclass(frozen=True, eq=False)
class _Element:
    """On [−1, 1]."""

    nodes: np.ndarray
    weights: np.ndarray
    coefficients: np.ndarray  # of each Lagrange polynomial, in Legendre polynomials
    derivative: np.ndarray  # [node, polynomial]


@lru_cache(maxsize=64)
def _element(order: int, first: bool) -> _Element:
    if first:  # the roots of P_n − P_(n−1) include 1
        nodes = legendre.legroots([0] * order + [-1, 1])
        nodes[-1] = 1
    else:
        nodes = np.concatenate([[-1], legendre.legroots(legendre.legder([0] * order + [1])), [1]])
    coefficients = np.linalg.inv(legendre.legvander(nodes, order))
    derivative = legendre.legvander(nodes, order - 1) @ legendre.legder(coefficients)
    return _Element(nodes, 2 * coefficients[0], coefficients, derivative)


@dataclass(frozen=True, eq=False)
class Elements:
    """Polynomials of one order between `edges`. Functions vanish at the last edge."""

    dimension: int
    edges: np.ndarray  # values of s, from 0
    order: int

    def __len__(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def nodes(self) -> np.ndarray:
        """s at each node. Element e has the nodes from e × order to (e + 1) × order."""
        nodes = np.empty(len(self) * self.order + 1)
        for e, (left, right) in enumerate(zip(self.edges, self.edges[1:], strict=False)):
            nodes[self.closed(e)] = left + (right - left) * (_element(self.order, e == 0).nodes + 1) / 2
        nodes[self.order :: self.order] = self.edges[1:]
        return nodes

    def closed(self, e: int) -> slice:
        """The nodes of an element, with those that it shares."""
        return slice(e * self.order, (e + 1) * self.order + 1)

    def inside(self, first: int, last: int) -> slice:
        """The nodes of functions that vanish outside a run of elements."""
        return slice(first * self.order + (first > 0), (last + 1) * self.order)

    def matrices(self, path: RadialPath) -> tuple[np.ndarray, np.ndarray]:
        """The weights w, and −∇² for ℓ = 0 as a complex symmetric matrix."""
        count = len(self.nodes)
        measure = path(self.nodes) ** (self.dimension - 1)
        halves = np.diff(self.edges) / 2 * path.slope((self.edges[1:] + self.edges[:-1]) / 2)
        weights, stiffness = np.zeros(count, complex), np.zeros((count, count), complex)
        for e, half in enumerate(halves):
            element, own = _element(self.order, e == 0), self.closed(e)
            local = element.weights * measure[own]
            weights[own] += half * local
            stiffness[own, own] += (element.derivative.T * local) @ element.derivative / half
        roots = self.roots(path, weights)
        return weights, stiffness / np.outer(roots, roots)

    def roots(self, path: RadialPath, weights: np.ndarray) -> np.ndarray:
        """√w, on the branch that is continuous along the path."""
        factor = path(self.nodes) ** ((self.dimension - 1) / 2)
        return factor * np.sqrt(weights / factor**2)

    def polynomials(self, e: int, s: np.ndarray) -> np.ndarray:
        """An element's Lagrange polynomials [point, node]."""
        t = 2 * (s - self.edges[e]) / (self.edges[e + 1] - self.edges[e]) - 1
        return legendre.legvander(t, self.order) @ _element(self.order, e == 0).coefficients

    def element_of(self, s: np.ndarray) -> np.ndarray:
        """An edge belongs to the element that it ends; beyond the last edge this is len(self)."""
        return np.searchsorted(self.edges[1:], s)

    def interpolation(self, s: np.ndarray) -> np.ndarray:
        """The matrix from a function's values at the nodes to those at other points."""
        matrix, owner = np.zeros((len(s), len(self.nodes))), self.element_of(s)
        for e in range(len(self)):
            matrix[owner == e, self.closed(e)] = self.polynomials(e, s[owner == e])
        return matrix
