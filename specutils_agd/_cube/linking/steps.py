"""The steps that link the components of one image."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..._models.profiles import FWHM_PER_STDDEV
from ..._solver.solution import Solution
from . import tuning
from .graph import members, resolved_rivals
from .hills import find_patches, likeness
from .joining import join_smooth_clouds, turbulent_clouds
from .merging import merge_patches
from .passes import Refit, refit_clouds
from .points import CENTRE, Points, meetings


def _has_pedestals(points: Points) -> bool:
    """Tell whether many components stand on much broader ones, as in H I and in giant clouds."""
    i, j = meetings(points.pixel, points.pixel)
    centre, stddev = points.values[:, CENTRE], points.scales[:, CENTRE]
    under = abs(centre[i] - centre[j]) < FWHM_PER_STDDEV * stddev[j]
    under &= stddev[j] > tuning.PEDESTAL * stddev[i]
    return np.unique(i[under]).size > tuning.MOST_ON_PEDESTALS * len(points)


def _smooth_clouds(points: Points) -> np.ndarray:
    links, alike = likeness(points)
    return merge_patches(points, links, find_patches(points, links, alike))


def _rivalry(points: Points) -> float:
    """Return how much it counts against joining two smooth clouds that they share a pixel.

    That grows with the share of the light in resolved pairs. Where there are none, as in a rotating
    disc, a second component is only a part of the line's shape.
    """
    power = points.heights**2
    share = power[resolved_rivals(points)].min(axis=0).sum() / max(power.sum(), 1)
    return tuning.RIVALRY * share**2


def _stability(
    points: Points, cloud: np.ndarray, divide: Callable[[Points], np.ndarray]
) -> np.ndarray:
    """Link the points afresh, each moved by its errors, and compare the clouds with ours.

    The measure is the flux that a cloud shares with its best match, over their union.
    """
    random, ours = np.random.default_rng(0), members(cloud).multiply(points.areas[:, None])
    best = np.zeros((tuning.TRIALS, ours.shape[1]))
    for row in best:
        # The errors of the parts of a blend are large, but go together.
        errors = np.minimum(np.sqrt(points.variances), np.array(tuning.STEP) * points.scales)
        moved = replace(points, values=random.normal(points.values, errors))
        theirs = members(divide(moved))
        shared = (ours.T @ theirs).tocoo()
        union = ours.sum(axis=0)[shared.row] + (points.areas @ theirs)[shared.col] - shared.data
        np.maximum.at(row, shared.row, shared.data / union)
    return best.mean(axis=0).clip(0, 1)


def link(
    solution: Solution, plane: tuple[int, ...], refit: Refit | None, floor: float
) -> tuple[Solution, np.ndarray, np.ndarray]:
    """Return the refitted solution, the cloud of each component or -1, and each cloud's stability.

    No cloud is proposed where its signal-to-noise ratio would be under ``floor``. Without
    ``refit``, the components are only given their clouds.
    """
    points = Points.of(solution, plane)
    join = partial(join_smooth_clouds, rivalry=_rivalry(points))
    cloud = _smooth_clouds(points)
    if _has_pedestals(points):
        # Such profiles can be divided in many ways, so a refit would make them less repeatable.
        flux = points.areas @ members(cloud)
        if flux @ _stability(points, cloud, _smooth_clouds) <= tuning.STABLE * flux.sum():
            cloud = turbulent_clouds(points)
            return solution, cloud, _stability(points, cloud, turbulent_clouds)
    elif refit is not None:
        solution, cloud = refit_clouds(solution, points, cloud, refit, floor)
        points = Points.of(solution, plane)
    cloud = join(points, cloud)
    return solution, cloud, _stability(points, cloud, lambda each: join(each, _smooth_clouds(each)))
