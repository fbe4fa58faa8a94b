"""Which components touch or share a pixel, and how to join things without joining rivals."""

from dataclasses import dataclass

import numpy as np

from . import tuning
from .points import CENTRE, HEIGHT, WIDTH, Points, meetings


@dataclass(frozen=True, eq=False)
class Graph:
    """Pairs of points, as (2, pairs)."""

    links: np.ndarray  # alike and in touching pixels
    forks: np.ndarray  # marks the links at which one point is a blend of the other and a third
    rivals: np.ndarray  # in one pixel


def _blend(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the features of the one component that has the moments of two."""
    areas = a[:, HEIGHT] + a[:, WIDTH], b[:, HEIGHT] + b[:, WIDTH]
    area = np.logaddexp(*areas)
    share, gap = np.exp(areas[1] - area), b[:, CENTRE] - a[:, CENTRE]
    inner = (1 - share) * np.exp(2 * a[:, WIDTH]) + share * np.exp(2 * b[:, WIDTH])
    width = 0.5 * np.log(inner + share * (1 - share) * gap**2)
    return np.column_stack([area - width, a[:, CENTRE] + share * gap, width])


def find_forks(
    points: Points, links: np.ndarray, variance: np.ndarray, distance: np.ndarray
) -> np.ndarray:
    """Mark the links whose one end is less like the other than like its blend with a rival."""
    marks = np.zeros(distance.size, bool)
    for side in (-1, 1):
        rival = np.arange(len(points)) + side
        has_rival = np.pad(points.pixel, 1, constant_values=-1)[rival + 1] == points.pixel
        blends = _blend(points.values, points.values.take(rival, axis=0, mode="clip"))
        for i, j in (links, links[::-1]):
            some = np.flatnonzero(has_rival[i])
            off = blends.take(i[some], axis=0) - points.values.take(j[some], axis=0)
            marks[some] |= np.einsum("ij,ij->i", off, off / variance[some]) < distance[some]
    return marks


def make_graph(points: Points) -> Graph:
    """Find which points may be of one cloud, and which cannot."""
    y, x = divmod(points.pixel, points.plane[1])
    row, found = points.plane[1] + 1, []
    place = y * row + x
    for step in (1, row - 1, row, row + 1):
        pairs = np.array(meetings(place + step, place))
        near, distance, _, variance = points.compare(
            pairs[0], points, pairs[1], tuning.STEP, tuning.ALIKE
        )
        found.append((pairs[:, near], find_forks(points, pairs[:, near], variance, distance)))
    links, forks = (np.concatenate(part, axis=-1) for part in zip(*found, strict=True))
    return Graph(links, forks, rivals_in(points.pixel))


def rivals_in(pixel: np.ndarray) -> np.ndarray:
    """Return the pairs of points that share a pixel."""
    pairs = np.array(meetings(pixel, pixel))
    return pairs[:, pairs[0] < pairs[1]]


def best_for_both(pairs: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """Return the pairs that are the cheapest for both their members."""
    pairs = pairs[:, np.argsort(cost, kind="stable")]
    first = np.full(pairs.max(initial=0) + 1, cost.size)
    for ends in pairs:
        np.minimum.at(first, ends, np.arange(cost.size))
    return pairs[:, first[pairs[0]] == first[pairs[1]]]


def pair_keys(pairs: np.ndarray, count: int) -> np.ndarray:
    """Name each pair by one number, whichever way round it is."""
    return np.minimum(*pairs) * count + np.maximum(*pairs)


def join(sizes: np.ndarray, links: np.ndarray, rivals: np.ndarray) -> np.ndarray:
    """Return a group for each item: ``links`` are followed in order, but never to a rival.

    This is Boruvka's algorithm, in which all groups follow their best links at once.
    """
    count = sizes.size
    group = every = np.arange(count)
    while True:
        size = np.bincount(group, sizes, count)
        links = links[:, links[0] != links[1]]
        # Looking up every link would cost more than striking out the best ones that are barred.
        barred = np.append(np.sort(pair_keys(rivals, count)), count**2)
        rank = np.full(count, links.shape[1])
        for ends in links:
            np.minimum.at(rank, ends, np.arange(ends.size))
        active = np.flatnonzero(rank < links.shape[1])
        if active.size == 0:
            return group
        keys = pair_keys(links[:, rank[active]], count)
        if (barred[np.searchsorted(barred, keys)] == keys).any():
            keys = pair_keys(links, count)
            links = links[:, barred[np.searchsorted(barred, keys)] != keys]
            continue
        target = every.copy()
        target[active] = links[:, rank[active]].sum(axis=0) - active
        # Of two that pick each other, the larger stays. Only groups that stay take others in.
        order = size * count + every
        stays = (target[target] == every) & (order >= order[target])
        target = np.where(stays[target] & ~stays, target, every)
        a, b = rivals[:, target[rivals[0]] == target[rivals[1]]]
        later = np.where(rank[a] > rank[b], a, b)
        target[later] = later
        group, links, rivals = target[group], target[links], target[rivals]


def renumber(group: np.ndarray, least: int) -> np.ndarray:
    """Number groups from zero; those with under ``least`` members become -1."""
    large = np.bincount(group + 1, minlength=1) >= least
    large[0] = False
    return np.where(large, np.cumsum(large) - 1, -1)[group + 1]
