"""Gather components into patches, one for each hill of brightness.

Every component steps to a brighter one that is near it and like it, until it reaches a summit. The
brightness is first averaged over many such neighbours, so no one pixel decides where a hill lies.
"""

import numpy as np
from scipy.sparse import csr_array

from . import tuning
from .graph import neighbors, one_in_each_pixel, symmetric
from .points import CENTRE, HEIGHT, WIDTH, Points

_ANY_HEIGHT = 1e3


def _blend(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the features of the one component that has the moments of two."""
    areas = a[:, HEIGHT] + a[:, WIDTH], b[:, HEIGHT] + b[:, WIDTH]
    area = np.logaddexp(*areas)
    share, gap = np.exp(areas[1] - area), b[:, CENTRE] - a[:, CENTRE]
    inner = (1 - share) * np.exp(2 * a[:, WIDTH]) + share * np.exp(2 * b[:, WIDTH])
    width = 0.5 * np.log(inner + share * (1 - share) * gap**2)
    return np.column_stack([area - width, a[:, CENTRE] + share * gap, width])


def _forks(points: Points, links: np.ndarray) -> np.ndarray:
    """Mark the links whose one end is less like the other than like its blend with a rival."""
    _, distance, _, variance = points.compare(links[0], points, links[1], tuning.STEP, np.inf)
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


def likeness(points: Points) -> tuple[np.ndarray, np.ndarray]:
    """Return the pairs of like neighbours, and how near and alike they are, in all but height."""
    pairs, xy = neighbors(points, tuning.NEAR), points.xy
    pairs = pairs[:, np.ptp(points.pixel[pairs], axis=0) > 0]
    # Steps add up as in a random walk.
    slack = np.sqrt(tuning.NEAR) * np.array(tuning.STEP)
    slack[HEIGHT] = _ANY_HEIGHT
    near, distance, vagueness, _ = points.compare(pairs[0], points, pairs[1], slack, tuning.ALIKE)
    i, j = links = pairs[:, near]
    # Points that are poorly known resemble anything, and must not bridge two clouds.
    apart = np.linalg.norm(xy[i] - xy[j], axis=1) / (tuning.NEAR / 2)
    cost = distance + tuning.VAGUENESS * vagueness + apart**2
    return links, np.exp(-cost / 2)


def _summits(like: csr_array, area: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the point to which each one climbs, and the smoothed brightness."""
    total, level = like.sum(axis=1) + 1, like @ area + area
    for _ in range(tuning.SMOOTHINGS):
        level = (like @ level + level) / total
    i, j = np.repeat(np.arange(area.size), np.diff(like.indptr)), like.indices
    steps = np.flatnonzero((level[j] > level[i]) & (like.data > np.exp(-tuning.ALIKE / 2)))
    i, j = i[steps], j[steps]
    pull = like.data[steps] * np.sqrt(np.log(level[j] / level[i]))
    best, summit = np.zeros(area.size), np.arange(area.size)
    np.maximum.at(best, i, pull)
    summit[i[pull == best[i]]] = j[pull == best[i]]
    while (summit != (further := summit[summit])).any():
        summit = further
    return summit, level


def find_patches(points: Points, links: np.ndarray, alike: np.ndarray) -> np.ndarray:
    """Return the patch of each point, or -1, from what `likeness` gives."""
    # Where two clouds cross, their blend is the brightest, and both would climb to it.
    plain = ~_forks(points, links)
    like = symmetric(links[:, plain], alike[plain], len(points))
    patch, left, area = np.full(len(points), -1), np.arange(len(points)), points.areas
    for _ in range(tuning.LAYERS):
        summit = one_in_each_pixel(points.pixel[left], *_summits(like, area[left]))
        patch[left[summit >= 0]] = summit[summit >= 0] + patch.max(initial=-1) + 1
        left, like = left[summit < 0], like[summit < 0][:, summit < 0]
    return patch
