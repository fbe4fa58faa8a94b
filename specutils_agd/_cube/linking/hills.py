"""Gather components into patches, one for each hill of brightness.

Every component steps to a brighter one that is near it and like it, until it reaches a summit. The
brightness is first averaged over many such neighbours, so no one pixel decides where a hill lies.
"""

from itertools import product

import numpy as np
from scipy.sparse import csr_array

from . import tuning
from .graph import find_forks, renumber
from .points import Points, firsts, meetings


def likeness(points: Points, on_pedestals: np.ndarray) -> csr_array:
    """Return how near and how alike each pair of points is, from 0 to 1.

    Where two clouds cross, their blend is the brightest, and both would climb to it. So a point is
    not like its own blend with another, except ``on_pedestals``, where that marks no crossing.
    """
    y, x = divmod(points.pixel, points.plane[1])
    reach = int(tuning.NEAR)
    row, found = points.plane[1] + reach, []
    place = y * row + x
    for down, across in product(range(reach + 1), range(-reach, reach + 1)):
        if (down, across) > (0, 0) and (apart := np.hypot(down, across)) <= tuning.NEAR:
            i, j = meetings(place + down * row + across, place)
            near, distance, vagueness, _ = points.compare(i, points, j, tuning.KIN, tuning.ALIKE)
            # Points that are poorly known resemble anything, and must not bridge two clouds.
            cost = distance + tuning.VAGUENESS * vagueness + (apart / tuning.NEAR_STDDEV) ** 2
            links = np.array([i[near], j[near]], np.int32)
            _, distance, _, variance = points.compare(
                links[0], points, links[1], tuning.STEP, np.inf
            )
            plain = ~find_forks(points, links, variance, distance)
            plain |= on_pedestals[links[0]]
            found.append((*links[:, plain], np.exp(-cost[plain] / 2)))
    i, j, values = map(np.concatenate, zip(*found, strict=True))
    half = csr_array((values, (i, j)), (len(points),) * 2)
    return csr_array(half + half.T)


def _summits(
    like: csr_array, area: np.ndarray, weights: np.ndarray, smoothings: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Return the point to which each one climbs, and the smoothed brightness."""
    total, level = like @ weights + weights, like @ (weights * area) + weights * area
    for done in range(smoothings.max(initial=0)):
        smoother = (like @ (weights * level) + weights * level) / total
        level = np.where(done < smoothings, smoother, level)
    i, j = np.repeat(np.arange(area.size), np.diff(like.indptr)), like.indices
    steps = np.flatnonzero((level[j] > level[i]) & (like.data > tuning.LEAST_LIKENESS))
    i, j = i[steps], j[steps]
    pull = like.data[steps] * weights[j] * np.sqrt(np.log(level[j] / level[i]))
    best, summit = np.zeros(area.size), np.arange(area.size)
    np.maximum.at(best, i, pull)
    summit[i[pull == best[i]]] = j[pull == best[i]]
    while (summit != (further := summit[summit])).any():
        summit = further
    return summit, level


def find_patches(
    points: Points, like: csr_array, weights: np.ndarray, smoothings: np.ndarray
) -> np.ndarray:
    """Return the patch of each point, or -1.

    ``weights`` say how much each one counts, and ``smoothings`` how often it is averaged.
    """
    patch, left, area = np.full(len(points), -1), np.arange(len(points)), points.areas
    # A patch has one point in a pixel. Those that this leaves out climb again among themselves.
    for _ in range(tuning.CLIMBS):
        summit, level = _summits(like, area[left], weights[left], smoothings[left])
        order = np.argsort(-level, kind="stable")
        summit[order[~firsts((points.pixel[left] * left.size + summit)[order])]] = -1
        summit = renumber(summit, tuning.SMALLEST)
        patch[left[summit >= 0]] = summit[summit >= 0] + patch.max(initial=-1) + 1
        left, like = left[summit < 0], like[summit < 0][:, summit < 0]
    return patch
