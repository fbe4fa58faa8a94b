"""Merge patches into smooth clouds.

Within a blend, one cloud passes into another without a step, so neighbouring pixels cannot tell
where it ends. Whole patches can: two of one cloud have one width, lie on one plane of velocity and
one hill of brightness, and are never seen side by side in a pixel. Patches need not touch if a
third lies between them, which is how a cloud keeps its identity through a crossing.
"""

import numpy as np
from scipy.sparse import csr_array, triu

from . import tuning
from .graph import best_for_both, members, one_in_each_pixel, rivals_in, symmetric
from .points import CENTRE, HEIGHT, WIDTH, Points
from .surfaces import CONSTANT, PLANE, QUADRIC, Surfaces


def merge_patches(points: Points, links: np.ndarray, patch: np.ndarray) -> np.ndarray:
    """Return the cloud of each point, or -1; patches touch where their points have ``links``."""
    held = patch >= 0
    if not held.any():
        return patch
    own, xy, values = patch[held], points.xy[held], points.values[held]
    weights = 1 / (points.variances / points.scales**2 + np.square(tuning.STEP) / 4)[held]
    centres = values[:, CENTRE] - np.median(values[:, CENTRE])
    hills = Surfaces.of(own, xy, values[:, HEIGHT] + values[:, WIDTH], weights[:, HEIGHT], QUADRIC)
    planes = Surfaces.of(own, xy, centres, weights[:, CENTRE], PLANE)
    widths = Surfaces.of(own, xy, values[:, WIDTH], weights[:, WIDTH], CONSTANT)
    touching, shared = (
        symmetric(pairs, np.ones(pairs.shape[1]), len(points))
        for pairs in (links, rivals_in(points.pixel))
    )
    sizes, target, cloud = np.ones(len(points)), patch, np.arange(len(points))
    while True:
        adder, cloud = members(target, own.max() + 1), np.append(target, -1)[cloud]
        touching, shared = (csr_array(adder.T @ each @ adder) for each in (touching, shared))
        sizes, near = sizes @ adder, triu(touching + touching @ touching, 1).tocoo()
        if near.nnz == 0:
            break
        a, b = pairs = np.array([near.row, near.col], int)
        cost = np.sqrt(shared[a, b] / sizes[pairs].min(axis=0))
        cost += widths.mismatch(a, b) + tuning.HILL_COST * hills.mismatch(a, b)
        cost += planes.mismatch(a, b) / np.exp(widths.joined(a, b).mean)
        if not (cheap := cost < tuning.MERGE_LIMIT).any():
            break
        a, b = best_for_both(pairs[:, cheap], cost[cheap])
        for surfaces in (hills, planes, widths):
            surfaces.absorb(a, b)
        target = np.arange(sizes.size)
        target[b] = a
    return one_in_each_pixel(points.pixel, cloud, points.areas)
