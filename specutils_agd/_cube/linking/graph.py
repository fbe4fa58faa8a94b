"""Which components touch or share a pixel, and how to join things without joining rivals."""

from itertools import product

import numpy as np
from scipy.sparse import csr_array

from . import tuning
from .points import CENTRE, Points, firsts, meetings


def neighbors(points: Points, distance: float) -> np.ndarray:
    """Return (2, pairs): the points within a distance in pixels, which may be zero."""
    (y, x), reach = divmod(points.pixel, points.plane[1]), int(distance)
    row, found = points.plane[1] + reach, []
    place = y * row + x
    for down, across in product(range(reach + 1), range(-reach, reach + 1)):
        if (down, across) > (0, 0) and np.hypot(down, across) <= distance:
            found.append(np.array(meetings(place + down * row + across, place), np.int32))
    return np.hstack([*found, rivals_in(points.pixel).astype(np.int32)])


def symmetric(pairs: np.ndarray, values: np.ndarray, size: int) -> csr_array:
    """Make a matrix with a value for each pair, whichever way round."""
    half = csr_array((values, tuple(pairs)), (size, size))
    return csr_array(half + half.T)


def members(group: np.ndarray, count: int | None = None) -> csr_array:
    """Return (items, groups), with a one in the column of each item's group, unless that is -1."""
    held, count = np.flatnonzero(group >= 0), count or int(group.max(initial=-1)) + 1
    return csr_array((np.ones(held.size), (held, group[held])), (group.size, count))


def rivals_in(pixel: np.ndarray) -> np.ndarray:
    """Return the pairs of points that share a pixel."""
    pairs = np.array(meetings(pixel, pixel))
    return pairs[:, pairs[0] < pairs[1]]


def resolved_rivals(points: Points) -> np.ndarray:
    """Return the rivals that make two peaks; closer ones are often one line that was split."""
    rivals = rivals_in(points.pixel)
    centres, stddevs = (each[rivals, CENTRE] for each in (points.values, points.scales))
    return rivals[:, np.ptp(centres, axis=0) > stddevs.sum(axis=0)]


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


def one_in_each_pixel(pixel: np.ndarray, group: np.ndarray, merit: np.ndarray) -> np.ndarray:
    """Leave each group its best point in each pixel, and dissolve those that are then too small."""
    order, group = np.argsort(-merit, kind="stable"), group.copy()
    group[order[~firsts((pixel * (group.max(initial=0) + 2) + group)[order])]] = -1
    return renumber(group, tuning.SMALLEST)


def renumber(group: np.ndarray, least: int) -> np.ndarray:
    """Number groups from zero; those with under ``least`` members become -1."""
    large = np.bincount(group + 1, minlength=1) >= least
    large[0] = False
    return np.where(large, np.cumsum(large) - 1, -1)[group + 1]
