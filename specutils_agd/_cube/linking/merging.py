"""Merge patches into clouds.

Within a blend, one cloud passes into another without a step, so neighbouring pixels cannot tell
where it ends. Whole patches can: two of one cloud have one width, lie on one plane of velocity and
one hill of brightness, and are never seen side by side in a pixel. Patches need not touch if a
third lies between them, which is how a cloud keeps its identity through a crossing.

A disc or a filament is no hill or plane. So groups that meet without a seam are then joined.
"""

import numpy as np
from scipy.sparse import coo_array, triu

from . import tuning
from .graph import Graph, best_for_both, join, pair_keys, renumber
from .points import CENTRE, HEIGHT, WIDTH, Points
from .surfaces import CONSTANT, PLANE, QUADRIC, Surfaces


def _smoothed(values: np.ndarray, links: np.ndarray) -> np.ndarray:
    ends, others = links.ravel(), links[::-1].ravel()
    count = 1 + np.bincount(ends, minlength=values.size)
    for _ in range(2):
        values = (values + np.bincount(ends, values[others], values.size)) / count
    return values


class _Pairs:
    """For pairs of groups: how many pairs of their points, and the highest level among those."""

    def __init__(self, pairs: np.ndarray, levels: np.ndarray, group: np.ndarray) -> None:
        self.size = int(group.max()) + 1
        self.pairs, self.levels = pairs, levels
        self.counts: np.ndarray = np.ones(levels.size)
        self.regroup(group)

    def regroup(self, group: np.ndarray) -> None:
        pairs = group[self.pairs]
        kept = (pairs[0] != pairs[1]) & (pairs >= 0).all(axis=0)
        self.keys, index = np.unique(pair_keys(pairs[:, kept], self.size), return_inverse=True)
        levels = np.full(self.keys.size, -np.inf)
        np.maximum.at(levels, index, self.levels[kept])
        self.pairs, self.levels = np.array(divmod(self.keys, self.size)), levels
        self.counts = np.bincount(index, self.counts[kept], self.keys.size)

    def at(self, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the counts and levels of any pairs; zero for those that are not listed."""
        keys = pair_keys(pairs, self.size)
        index = np.searchsorted(self.keys, keys)
        index[np.append(self.keys, -1)[index] != keys] = -1
        return np.append(self.counts, 0)[index], np.append(self.levels, 0)[index]

    def within_two_steps(self) -> np.ndarray:
        near = coo_array((self.counts, tuple(self.pairs)), (self.size, self.size)).tocsr()
        near = near + near.T
        found = triu(near + near @ near, 1).tocoo()
        return np.array([found.row, found.col], int)


class _Groups:
    """Patches, and what is known of them, as they are merged."""

    def __init__(self, points: Points, graph: Graph, patch: np.ndarray) -> None:
        held = patch >= 0
        own, xy, values = patch[held], points.xy[held], points.values[held]
        area = points.values[:, HEIGHT] + points.values[:, WIDTH]
        level = _smoothed(area, graph.links[:, ~graph.forks])
        self.group, self.sizes = np.arange(own.max() + 1), np.bincount(own)
        self.peaks = np.full(self.sizes.size, -np.inf)
        np.maximum.at(self.peaks, own, level[held])
        self.borders = _Pairs(graph.links, level[graph.links].mean(axis=0), patch)
        self.shared = _Pairs(graph.rivals, np.zeros(graph.rivals.shape[1]), patch)
        weights = 1 / (points.variances / points.scales**2 + np.square(tuning.LUMPINESS))[held]
        centres = values[:, CENTRE] - np.median(values[:, CENTRE])
        self.hills = Surfaces.of(own, xy, area[held], weights[:, HEIGHT], QUADRIC)
        self.planes = Surfaces.of(own, xy, centres, weights[:, CENTRE], PLANE)
        self.widths = Surfaces.of(own, xy, values[:, WIDTH], weights[:, WIDTH], CONSTANT)

    def seam(self, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the length of the border, the depth of the dip there, and the shared pixels.

        The first and last are relative to the size of the smaller group.
        """
        (length, level), smaller = self.borders.at(pairs), self.sizes[pairs].min(axis=0)
        dip = np.where(length > 0, self.peaks[pairs].min(axis=0) - level, 0)
        return length / np.sqrt(smaller), dip.clip(0, 2), self.shared.at(pairs)[0] / smaller

    def evidence(self, pairs: np.ndarray) -> dict[str, np.ndarray]:
        """Return what speaks against each pair being of one cloud."""
        length, dip, shared = self.seam(pairs)
        stddev = np.exp(self.widths.joined(*pairs).mean)
        return {
            "apart": length == 0,
            "dip": dip,
            "shared": np.sqrt(shared),
            "width": self.widths.mismatch(*pairs),
            "plane": self.planes.mismatch(*pairs) / stddev,
            "hill": self.hills.mismatch(*pairs),
        }

    def merge(self, a: np.ndarray, b: np.ndarray) -> None:
        """Add each of the groups ``b`` to its ``a``."""
        self.sizes[a] += self.sizes[b]
        self.peaks[a] = np.maximum(self.peaks[a], self.peaks[b])
        for surfaces in (self.hills, self.planes, self.widths):
            surfaces.absorb(a, b)
        target = np.arange(self.group.size)
        target[b] = a
        self.group = target[self.group]
        self.borders.regroup(target)
        self.shared.regroup(target)


def _merge_best(groups: _Groups, pairs: np.ndarray, limit: float) -> bool:
    """Merge the pairs that cost under ``limit`` and are the cheapest for both."""
    evidence = groups.evidence(pairs)
    cost = np.sum([tuning.COSTS[name] * value for name, value in evidence.items()], axis=0)
    groups.merge(*best_for_both(pairs[:, cost < limit], cost[cost < limit]))
    return bool(np.any(cost < limit))


def merge_patches(points: Points, graph: Graph, patch: np.ndarray, most: float) -> np.ndarray:
    """Return the cloud of each point, or -1; no merge may cost more than ``most``."""
    if patch.max(initial=-1) < 0:
        return patch
    groups = _Groups(points, graph, patch)
    for limit, far in ((tuning.SURE * most, False), (most, True)):
        for _ in range(tuning.ROUNDS):
            pairs = groups.borders.within_two_steps() if far else groups.borders.pairs
            if not _merge_best(groups, pairs, limit):
                break
    length, dip, _ = groups.seam(groups.borders.pairs)
    seamless = np.flatnonzero((length > tuning.SEAMLESS_LENGTH) & (dip < tuning.SEAMLESS_DIP))
    links = groups.borders.pairs[:, seamless[np.argsort(dip[seamless], kind="stable")]]
    rivals = groups.shared.pairs[:, groups.seam(groups.shared.pairs)[2] > tuning.SEAMLESS_SHARED]
    cloud = join(groups.sizes, links, rivals)[groups.group]
    return renumber(np.append(cloud, -1)[patch], 1)
