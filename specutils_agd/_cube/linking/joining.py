"""Join groups of components that run into one another without a break.

Two groups are joined if, where they meet, their lines overlap in velocity. Bright lines count most,
so a gap or a faint bridge keeps two clouds apart. This is clustering by average linkage. A cloud
keeps its tallest component in each pixel, and the others are grouped again among themselves.
"""

import numpy as np

from . import tuning
from .graph import neighbors, one_in_each_pixel, pair_keys, renumber
from .points import CENTRE, Points


def _between(pairs: np.ndarray, sums: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """List each pair of different groups once, and add up its columns of ``sums``."""
    apart = pairs[0] != pairs[1]
    keys, index = np.unique(pair_keys(pairs[:, apart], count), return_inverse=True)
    return np.array(divmod(keys, count)), np.array([np.bincount(index, s[apart]) for s in sums])


class _Joiner:
    """The overlaps of all points within a ``reach``, and what two groups need to be joined."""

    def __init__(self, points: Points, reach: float, least: float, rivalry: float | None) -> None:
        self.pixel, self.height, self.least = points.pixel, points.heights, least
        i, j = self.pairs = neighbors(points, reach)
        centre, stddev = points.values[:, CENTRE], points.scales[:, CENTRE]
        both, weights = stddev[i] ** 2 + stddev[j] ** 2, self.height[i] * self.height[j]
        overlap = (
            2 * stddev[i] * stddev[j] / both * np.exp(-((centre[i] - centre[j]) ** 2) / both / 2)
        )
        rivals = points.pixel[i] == points.pixel[j]
        overlap *= ~rivals & (points.sign[i] == points.sign[j])
        rivals &= rivalry is not None
        # The overlap that there is, the most that there could be, and the light in the same pixels.
        self.sums = np.array(
            [overlap * weights, weights * (1 + (rivalry or 0) * rivals), weights * rivals]
        )

    def _partners(
        self, pairs: np.ndarray, sums: np.ndarray, size: np.ndarray, power: np.ndarray
    ) -> np.ndarray:
        """Return each group's best partner, or itself if none will do."""
        shared, possible, common = sums
        across = (power / size * (np.sqrt(size) - 1))[pairs].min(axis=0)
        overlap = shared / (possible + tuning.BRIDGE * across)
        good = np.flatnonzero((overlap > self.least) & (common <= power[pairs].min(axis=0) / 2))
        ends, best = pairs.T[good[np.argsort(overlap[good], kind="stable")]], np.arange(size.size)
        best[ends.ravel()] = ends[:, ::-1].ravel()
        return best

    def join(self, start: np.ndarray, part: np.ndarray) -> np.ndarray:
        """Join the groups within each ``part`` but -1; return the cloud of their tallest points."""
        ours, theirs = part[self.pairs]
        within, held = (ours == theirs) & (ours >= 0), part >= 0
        group = renumber(np.where(held, start, -1), 1)
        pairs, sums = group[self.pairs[:, within]], self.sums[:, within]
        while True:
            size, power = (np.bincount(group[held], w) for w in (None, self.height[held] ** 2))
            pairs, sums = _between(pairs, sums, size.size)
            # Each group goes to its best partner, if that is brighter and itself stays.
            best, rank = (
                self._partners(pairs, sums, size, power),
                np.argsort(np.argsort(power, kind="stable")),
            )
            if not (moves := rank[best] > rank).any():
                return one_in_each_pixel(self.pixel, group, self.height)
            target = renumber(np.where(moves & ~moves[best], best, np.arange(size.size)), 1)
            group, pairs = np.append(target, -1)[group], target[pairs]

    def clouds(self, start: np.ndarray) -> np.ndarray:
        """Return the cloud of each point, or -1, from groups in which -1 is a point alone."""
        start = np.where(start < 0, start.max(initial=0) + np.cumsum(start < 0), start)
        cloud = np.full(start.size, -1)
        for _ in range(tuning.LAYERS):
            # The tallest are joined afresh, since those that linked them may have been left out.
            layer = self.join(start, self.join(start, np.where(cloud < 0, 0, -1)))
            if layer.max(initial=-1) < 0:
                break
            cloud = np.where(layer >= 0, layer + cloud.max() + 1, cloud)
        return cloud


def turbulent_clouds(points: Points) -> np.ndarray:
    """Return the cloud of each point, or -1: the largest groups that hang together."""
    return _Joiner(points, tuning.NEAR, tuning.TURBULENT_OVERLAP, None).clouds(
        np.full(len(points), -1)
    )


def join_smooth_clouds(points: Points, cloud: np.ndarray, rivalry: float) -> np.ndarray:
    """Join the parts of discs, rings and filaments, which are no one hill or plane.

    A pair in one pixel has the extra weight ``rivalry``, and clouds that have most of their light
    in the same pixels stay apart.
    """
    return _Joiner(points, np.sqrt(2), tuning.SMOOTH_OVERLAP, rivalry).clouds(cloud)
