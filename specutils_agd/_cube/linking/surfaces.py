"""Least-squares polynomials over the sky, from sums that add up when groups are joined."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

# A constant, a plane and a quadric take the first so many of the terms 1, x, y, xx, xy, yy.
CONSTANT, PLANE, QUADRIC = 1, 3, 6
# Keeps the equations of a group that is one pixel wide solvable; relative to their diagonal.
_RIDGE = 1e-6


def _terms(offsets: np.ndarray, count: int) -> np.ndarray:
    x, y = offsets.T
    return np.column_stack([np.ones(x.size), x, y, x * x, x * y, y * y][:count])


@dataclass(frozen=True, eq=False)
class Surfaces:
    """For each group, the weighted sums of products of its terms and, last, its values.

    Positions count from each group's own ``origin``, which keeps the sums well conditioned.
    """

    sums: np.ndarray
    origin: np.ndarray

    @classmethod
    def of(
        cls, group: np.ndarray, xy: np.ndarray, values: np.ndarray, weights: np.ndarray, terms: int
    ) -> "Surfaces":
        """Sum points into groups, which are numbered from zero without gaps."""
        shape = (group.max(initial=-1) + 1, group.size)
        adder = csr_array((weights, (group, np.arange(group.size))), shape)
        origin = adder @ xy / adder.sum(axis=1)[:, None]
        rows = np.column_stack([_terms(xy - origin[group], terms), values])
        return cls(np.stack([adder @ (rows * column[:, None]) for column in rows.T], 1), origin)

    @property
    def weight(self) -> np.ndarray:
        return self.sums[:, 0, 0]

    @property
    def mean(self) -> np.ndarray:
        return self.sums[:, 0, -1] / self.weight

    def joined(self, a: np.ndarray, b: np.ndarray) -> "Surfaces":
        """Return the union of each pair of groups."""
        size = self.sums.shape[1]
        x, y = (self.origin[b] - self.origin[a]).T
        move = np.tile(np.eye(size), (a.size, 1, 1))
        move[:, :-1, 0] = _terms(np.column_stack([x, y]), size - 1)
        if size > QUADRIC:
            move[:, 3, 1], move[:, 4, 1], move[:, 4, 2], move[:, 5, 2] = 2 * x, y, x, 2 * y
        return Surfaces(self.sums[a] + move @ self.sums[b] @ move.mT, self.origin[a])

    def absorb(self, a: np.ndarray, b: np.ndarray) -> None:
        """Add each of the groups ``b`` to its ``a``."""
        self.sums[a] = self.joined(a, b).sums

    def coefficients(self) -> np.ndarray:
        matrix = self.sums[:, :-1, :-1].copy()
        higher = np.arange(1, matrix.shape[1])
        matrix[:, higher, higher] += _RIDGE * (matrix[:, higher, higher] + self.weight[:, None])
        return np.linalg.solve(matrix, self.sums[:, :-1, -1:])[..., 0]

    def misfit(self) -> np.ndarray:
        """Return the weighted sum of squared residuals."""
        return self.sums[:, -1, -1] - (self.coefficients() * self.sums[:, :-1, -1]).sum(axis=1)

    def mismatch(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return how far two groups are from lying on one surface; for constants, their gap."""
        alone = self.misfit()
        added = np.maximum(self.joined(a, b).misfit() - alone[a] - alone[b], 0)
        return np.sqrt(added * (1 / self.weight[a] + 1 / self.weight[b]))

    def at(self, group: np.ndarray, xy: np.ndarray) -> np.ndarray:
        """Evaluate the fitted surfaces."""
        terms = _terms(xy - self.origin[group], self.sums.shape[1] - 1)
        return (terms * self.coefficients()[group]).sum(axis=1)
