"""Components as points on the sky, with the features by which they are compared."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..._solver.solution import PARAMETERS, Solution, parameters, runs

# The features, in the order of the parameters: the logarithm of the height, the mean, and the
# logarithm of the stddev.
HEIGHT, CENTRE, WIDTH = range(3)


@dataclass(frozen=True, eq=False)
class Points:
    """Features and their variances, as (points, 3), in order of pixel."""

    plane: tuple[int, ...]
    pixel: np.ndarray
    sign: np.ndarray
    values: np.ndarray
    variances: np.ndarray

    @classmethod
    def of(cls, solution: Solution, plane: tuple[int, ...]) -> "Points":
        amplitude, mean, stddev = parameters(solution.components).T
        height = np.maximum(np.abs(amplitude), np.finfo(float).tiny)
        errors = parameters(solution.components, [f"{name}_error" for name in PARAMETERS])
        # An error beyond the value itself, or none at all, says only that little is known.
        with np.errstate(over="ignore"):
            errors = np.fmin(errors / np.column_stack([height, stddev, stddev]), 3.0)
        errors[:, CENTRE] *= stddev
        values = np.column_stack([np.log(height), mean, np.log(stddev)])
        return cls(plane, solution.owners(), np.sign(amplitude), values, errors**2)

    def __len__(self) -> int:
        return len(self.pixel)

    @property
    def xy(self) -> np.ndarray:
        return np.column_stack(divmod(self.pixel, self.plane[1])[::-1]).astype(float)

    @property
    def areas(self) -> np.ndarray:
        """The size of each area, over the largest."""
        logs = self.values[:, HEIGHT] + self.values[:, WIDTH]
        return np.exp(np.maximum(logs - logs.max(initial=-np.inf), -200))

    @property
    def heights(self) -> np.ndarray:
        """The size of each height, over the largest."""
        logs = self.values[:, HEIGHT]
        return np.exp(np.maximum(logs - logs.max(initial=-np.inf), -100))

    @cached_property
    def scales(self) -> np.ndarray:
        """The natural unit of each feature: the stddev for the centre, and one for the others."""
        scales = np.ones_like(self.values)
        scales[:, CENTRE] = np.exp(self.values[:, WIDTH])
        return scales

    def compare(
        self, i: np.ndarray, other: "Points", j: np.ndarray, slack: ArrayLike, limit: float
    ) -> tuple[np.ndarray, ...]:
        """Find the pairs whose squared distance, in errors and ``slack``, is under ``limit``.

        Return their indices and distances, the log of how much their errors widen the slack, and
        their variances.
        """
        slack = np.asarray(slack)
        # Most pairs are far apart in velocity, and are spared the rest.
        reach = [
            p.variances[:, CENTRE] + (slack[CENTRE] * p.scales[:, CENTRE]) ** 2
            for p in (self, other)
        ]
        gap = self.values[i, CENTRE] - other.values[j, CENTRE]
        some = np.flatnonzero(
            (gap**2 < limit * (reach[0][i] + reach[1][j])) & (self.sign[i] == other.sign[j])
        )
        i, j = i[some], j[some]
        natural = np.square(slack) * self.scales.take(i, 0) * other.scales.take(j, 0)
        variance = natural + self.variances.take(i, 0) + other.variances.take(j, 0)
        off = self.values.take(i, 0) - other.values.take(j, 0)
        distance = np.einsum("ij,ij->i", off, off / variance)
        near, (a, b, c) = distance < limit, (variance / natural).T
        return some[near], distance[near], np.log((a * b * c)[near]), variance[near]


def meetings(keys: np.ndarray, sorted_keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices of all pairs of equal keys."""
    first = np.searchsorted(sorted_keys, keys)
    counts = np.searchsorted(sorted_keys, keys, "right") - first
    return np.repeat(np.arange(keys.size), counts), runs(first, counts)


def firsts(keys: np.ndarray) -> np.ndarray:
    """Mark the first occurrence of each key."""
    marks = np.zeros(keys.size, bool)
    marks[np.unique(keys, return_index=True)[1]] = True
    return marks


def match(left: np.ndarray, right: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """Choose pairs, cheapest first, so that nothing is in two; return their indices."""
    waiting, chosen = np.argsort(cost, kind="stable"), [np.empty(0, int)]
    while waiting.size:
        best = waiting[firsts(left[waiting]) & firsts(right[waiting])]
        chosen.append(best)
        waiting = waiting[
            ~np.isin(left[waiting], left[best]) & ~np.isin(right[waiting], right[best])
        ]
    return np.concatenate(chosen)
