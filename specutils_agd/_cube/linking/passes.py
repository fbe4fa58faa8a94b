"""Alternate between fitting the clouds' fields and refitting the spectra with them as priors.

A pass reads only the one before, so the order in which spectra are refitted cannot matter.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._models.profiles import FWHM_PER_STDDEV
from ..._solver.solution import PARAMETERS, Solution, runs
from . import tuning
from .fields import Fields, predict
from .graph import pair_keys, renumber, resolved_rivals
from .points import CENTRE, HEIGHT, WIDTH, Points, firsts, match, meetings

# Takes the components to start from, their counts and their priors. Returns what `Solver.refit`
# does, and by how much each spectrum's chi-squared exceeds that of its own decomposition.
Refit = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[Solution, np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False)
class _Proposal:
    """Components to fit, in order of pixel."""

    start: np.ndarray
    pixel: np.ndarray
    priors: np.ndarray
    cloud: np.ndarray


def _assign(points: Points, fields: Fields) -> np.ndarray:
    """Return the prediction that each point answers to, or -1."""
    i, j = meetings(points.pixel, fields.points.pixel)
    near, distance, vagueness, _ = points.compare(i, fields.points, j, tuning.STEP, tuning.ALIKE)
    i, j = i[near], j[near]
    chosen = match(i, j, distance + vagueness - 2 * np.log(fields.support[j]))
    answer = np.full(len(points), -1)
    answer[i[chosen]] = j[chosen]
    return answer


def _overlapping(a: Points, i: np.ndarray, b: Points, j: np.ndarray) -> np.ndarray:
    """Count, for each of the points ``i``, the points ``j`` in its pixel that overlap it."""
    ours, theirs = meetings(a.pixel[i], b.pixel[j])
    i, j, size = i[ours], j[theirs], i.size
    reach = FWHM_PER_STDDEV * np.hypot(a.scales[i, CENTRE], b.scales[j, CENTRE])
    return np.bincount(ours, np.abs(a.values[i, CENTRE] - b.values[j, CENTRE]) < reach, size)


def _side_by_side(rivals: np.ndarray, cloud: np.ndarray, count: int) -> np.ndarray:
    """Return the `pair_keys` of clouds that enough pixels show as two resolved components."""
    pairs = cloud[rivals]
    keys = pair_keys(pairs[:, (pairs >= 0).all(axis=0)], count)
    keys, pixels = np.unique(keys, return_counts=True)
    return keys[pixels >= tuning.SMALLEST]


def _is_another_name(
    points: Points, answer: np.ndarray, fields: Fields, j: np.ndarray, distinct: np.ndarray
) -> np.ndarray:
    """Mark the predictions that would take nearly all the light at their centre.

    That is so where two parts of one cloud abut, and sharing it would only invent a component.
    It is also so in a blend, which is told by the two clouds being ``distinct`` elsewhere.
    """
    expected = fields.points
    ours, i = meetings(expected.pixel[j], points.pixel)
    gap = (expected.values[j[ours], CENTRE] - points.values[i, CENTRE]) / points.scales[i, CENTRE]
    ratios = np.exp(points.values[i, HEIGHT] - expected.values[j[ours], HEIGHT] - 0.5 * gap**2)
    ratios *= points.sign[i] * expected.sign[j[ours]]
    keys = pair_keys(fields.cloud[np.array([j[ours], answer[i]])], fields.count)
    blend = np.isin(keys, distinct) & (answer[i] >= 0)
    found, blended = (np.bincount(ours, r, j.size) for r in (ratios, ratios * blend))
    return (found > tuning.TAKEN) & (blended < 0.5 * found)


def _expected_significance(
    solution: Solution, points: Points, fields: Fields, answer: np.ndarray
) -> np.ndarray:
    """Scale that of each cloud's members by height, width and noise, whatever the line shape."""
    noise = np.log(np.fmax(solution.fits["noise"], np.finfo(float).tiny))
    ours, theirs = (
        p.values[:, HEIGHT] + 0.5 * p.values[:, WIDTH] - noise[p.pixel]
        for p in (points, fields.points)
    )
    own, count = fields.cloud[answer[answer >= 0]], fields.count
    offsets = (np.log(np.fmax(solution.components["significance"], 0.1)) - ours)[answer >= 0]
    sizes = np.bincount(own, minlength=count)
    offset = np.where(sizes > 0, np.bincount(own, offsets, count) / np.maximum(sizes, 1), -np.inf)
    return np.exp(np.minimum(theirs + offset[fields.cloud], 100))


def _priors(expected: Points, used: np.ndarray) -> np.ndarray:
    centre, sigma = expected.values[used], np.sqrt(expected.variances[used])
    for feature in (HEIGHT, WIDTH):
        centre[:, feature] = np.exp(centre[:, feature])
        sigma[:, feature] *= centre[:, feature]
    centre[:, HEIGHT] *= expected.sign[used]
    # A height is left to the data, so that edges stay sharp, unless a blend leaves it open.
    sigma[_overlapping(expected, used, expected, used) == 1, HEIGHT] = np.inf
    return np.dstack([centre, sigma])


def _propose(
    solution: Solution,
    points: Points,
    fields: Fields,
    answer: np.ndarray,
    distinct: np.ndarray,
    floor: float,
) -> _Proposal:
    """Put each cloud where it should be seen, and keep what no cloud explains."""
    expected, table, held = fields.points, solution.components, np.flatnonzero(answer >= 0)
    strong = table["significance"] > tuning.CLEAR
    visible = _expected_significance(solution, points, fields, answer) > max(tuning.CLEAR, floor)
    source = np.full(len(expected), -1)
    source[answer[held]] = held
    new = visible & (source < 0) & solution.fitted[expected.pixel]
    new[new] = ~_is_another_name(points, answer, fields, np.flatnonzero(new), distinct)
    used = np.flatnonzero(new | (source >= 0) & (visible | strong[source]))
    # A stray that a missing cloud overlaps is most likely a blend of it.
    stray = np.flatnonzero((answer < 0) & strong)
    stray = stray[_overlapping(points, stray, expected, np.flatnonzero(new)) == 0]

    # A new component has its other parameters, such as tau, from its cloud's clearest member.
    clearest = np.zeros(fields.count, int)
    order = held[np.argsort(-table["significance"][held], kind="stable")]
    order = order[firsts(fields.cloud[answer[order]])]
    clearest[fields.cloud[answer[order]]] = order
    rows = np.append(np.where(new, clearest[fields.cloud], source)[used], stray)
    start, priors = table[rows], np.full((rows.size, 3, 2), [0, np.inf])
    priors[: used.size] = _priors(expected, used)
    for feature, name in enumerate(PARAMETERS):
        start[name][: used.size] = priors[: used.size, feature, 0]
    pixel = np.append(expected.pixel[used], points.pixel[stray])
    order, cloud = (
        np.lexsort((start["mean"], pixel)),
        np.append(fields.cloud[used], [-1] * stray.size),
    )
    return _Proposal(start[order], pixel[order], priors[order], cloud[order].astype(int))


def refit_clouds(
    original: Solution, first: Points, cloud: np.ndarray, refit: Refit, floor: float
) -> tuple[Solution, np.ndarray]:
    """Return the refitted solution, and the cloud of each of its components or -1."""
    solution, points, rivals = original, first, resolved_rivals(first)
    for _ in range(tuning.PASSES):
        if cloud.max(initial=-1) < 0:
            return original, np.full(len(first), -1)
        fields = predict(points, cloud)
        # The clouds of the components that were found without any prior of ours.
        native = np.append(fields.cloud, -1)[_assign(first, fields)]
        distinct = _side_by_side(rivals, native, fields.count)
        proposal = _propose(solution, points, fields, _assign(points, fields), distinct, floor)
        counts = np.bincount(proposal.pixel, minlength=len(original))
        new, kept, excess = refit(proposal.start, counts, proposal.priors)
        # A spectrum that the priors do not suit keeps its own decomposition.
        index = np.arange(len(new)) + len(new) * (excess > tuning.MOST_EXCESS)
        both = Solution.join([new, original])
        rows = runs(both.starts()[index], both.counts()[index])
        solution, labels = both.take(index), np.append(proposal.cloud[kept], native)[rows]
        points, cloud = Points.of(solution, first.plane), renumber(labels, tuning.SMALLEST)
    return solution, cloud
