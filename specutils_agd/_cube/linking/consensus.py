"""Divide points into clouds several times, and keep what most of those trials agree on.

One division turns on near ties. Each trial gives the points other random weights, as a bootstrap
does, and is more or less ready to merge. How well the trials reproduce a cloud is its stability.
"""

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.sparse import csr_array, diags_array, hstack

from . import tuning
from .graph import best_for_both, make_graph, renumber
from .hills import find_patches, likeness
from .merging import merge_patches
from .points import Points, match


def _members(group: np.ndarray, weights: np.ndarray) -> csr_array:
    """Return (points, groups), with each point's weight in the column of its group."""
    held = np.flatnonzero(group >= 0)
    return csr_array((weights[held], (held, group[held])), (group.size, group.max(initial=0) + 1))


class Trials:
    """Some divisions of the same points."""

    def __init__(self, points: Points, on_pedestals: np.ndarray) -> None:
        like, graph = likeness(points, on_pedestals), make_graph(points)
        random = np.random.default_rng(0)
        self.points, self.areas, self.divisions = points, points.areas, []
        smoothings = np.where(on_pedestals, tuning.PEDESTAL_SMOOTHINGS, tuning.SMOOTHINGS)
        for limit in np.geomspace(*tuning.MERGE_LIMITS, tuning.TRIALS):
            # Half of the variance is shared with the next pixels, as that of real noise often is.
            shared = gaussian_filter(random.normal(size=points.plane), 1) * np.sqrt(4 * np.pi)
            draws = (shared.ravel()[points.pixel] + random.normal(size=len(points))) / np.sqrt(2)
            weights = np.exp(tuning.WEIGHT_SCATTER * draws)
            self.patch = find_patches(points, like, weights, smoothings)
            cloud = merge_patches(points, graph, self.patch, limit)
            self.divisions.append(_members(cloud, np.ones(len(points))))

    def _shares(self, votes: csr_array, group: np.ndarray) -> csr_array:
        """Return the share of each group's flux (columns) in each cloud of the trials (rows)."""
        members = _members(group, self.areas)
        return votes.T @ members @ diags_array(1 / np.maximum(members.sum(axis=0), 1e-300))

    def _merged(self, votes: csr_array, group: np.ndarray) -> np.ndarray:
        """Merge groups for as long as most trials put their flux together."""
        while True:
            shares = self._shares(votes, group)
            pairs = (shares.T @ shares).tocoo()
            agreed = (pairs.row < pairs.col) & (pairs.data > tuning.AGREEMENT * tuning.TRIALS)
            if not agreed.any():
                return group
            a, b = best_for_both(np.array([pairs.row, pairs.col])[:, agreed], -pairs.data[agreed])
            target = np.append(np.arange(shares.shape[1]), -1)
            target[b] = a
            group = renumber(target[group], 1)

    def consensus(self) -> np.ndarray:
        """Return the cloud of each point, or -1."""
        votes, cloud = csr_array(hstack(self.divisions)), self.patch
        for _ in range(tuning.SWEEPS):
            pairs = (votes @ self._shares(votes, self._merged(votes, cloud))).tocoo()
            some = pairs.data > tuning.LEAST_AGREEMENT * tuning.TRIALS
            i, theirs = pairs.row[some], pairs.col[some]
            chosen = match(i, self.points.pixel[i] * pairs.shape[1] + theirs, -pairs.data[some])
            cloud = np.full(len(self.points), -1)
            cloud[i[chosen]] = theirs[chosen]
            cloud = renumber(cloud, tuning.SMALLEST)
        return cloud

    def stability(self, cloud: np.ndarray, count: int) -> np.ndarray:
        """Return the flux that each cloud shares with its best match in a trial, over their union.

        That is the Jaccard index, and it is averaged over the trials.
        """
        ours, best = _members(cloud, self.areas), np.zeros((tuning.TRIALS, count))
        for row, theirs in zip(best, self.divisions, strict=True):
            shared = (ours.T @ theirs).tocoo()
            union = ours.sum(axis=0)[shared.row] + (self.areas @ theirs)[shared.col] - shared.data
            np.maximum.at(row, shared.row, shared.data / union)
        return best.mean(axis=0).clip(0, 1)
