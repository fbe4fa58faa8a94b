"""Take each blend to the best fit that can be found for it, whichever move came first.

No single move that pays may lead there. So the cheapest fits of each count are kept, even those
that cost more than the best, and each is tried with one component more and with one fewer. That
goes on, from the cheapest first, until none is left that is near enough to the best.
"""

from dataclasses import dataclass

import numpy as np

from ..allocation import new_components
from ..fitting.groups import find_groups
from ..fitting.levenberg import minimize
from ..layout import DELTA_CHI2, HUGE, KIND, LAYER, SHAPE_PENALTY, IntVector, Vector
from ..likelihood.trial import exchange
from ..model.components import copy_row, drop, push, select
from ..model.footprint import likeness, merge, note_footprints
from ..prior.humps import hump_cost
from ..prior.penalty import penalty_of, total_penalty
from ..proposals.births import add_birth, find_births
from ..records import Components, Fit
from ..tuning import (
    BIRTHS_EACH,
    BLEND_ITERATIONS,
    BLEND_OPTIMISM,
    DEATHS_EACH,
    FEWER_MARGIN,
    FITS_PER_COUNT,
    LARGEST_BLEND,
    MORE_MARGIN,
    MOST_FITS,
    ONWARD_MARGIN,
    OPTIMISM,
    SAME_BIRTH,
    SEARCH_TOLERANCE,
    SMALLEST_BLEND,
)
from .moves import merge_partner


@dataclass(slots=True)
class Fits:
    """The fits of one blend that have been kept. Their costs count from the first one's misfit."""

    components: Components  # of all, end to end
    starts: IntVector
    misfits: Vector
    costs: Vector
    tried: IntVector  # bits: 1 with one more, 2 with one fewer
    present: Components  # the one that is in the residual
    misfit: float = 0.0
    count: int = 0
    best: int = 0
    margin: float = 0.0  # over the best's cost, within which a fit is tried both ways


def _new_fits(fit: Fit) -> Fits:
    most: int = int(MOST_FITS)
    return Fits(
        components=new_components(fit.model, most * int(LARGEST_BLEND)),
        starts=np.full(most + 1, 0, dtype=int),
        misfits=np.empty(most),
        costs=np.empty(most),
        tried=np.empty(most, dtype=int),
        present=new_components(fit.model, 2 * int(LARGEST_BLEND)),
    )


def _size(fits: Fits, j: int) -> int:
    return fits.starts[j + 1] - fits.starts[j]


def _cheaper(fits: Fits, size: int, cost: float) -> int:
    """Count the fits of a size that cost less."""
    count: int = 0
    for j in range(fits.count):
        count += int(_size(fits, j) == size and fits.costs[j] < cost)
    return count


def _limit(fits: Fits, size: int) -> float:
    """Return the cost under which a fit of a size is worth keeping."""
    limit: float = fits.costs[fits.best] + fits.margin
    limit += FEWER_MARGIN if size < _size(fits, fits.best) else MORE_MARGIN
    for j in range(fits.count):
        if _size(fits, j) == size and _cheaper(fits, size, fits.costs[j]) + 1 >= FITS_PER_COUNT:
            limit = min(limit, fits.costs[j])
    return limit


def _keep(fits: Fits, blend: Components, misfit: float, cost: float) -> None:
    """Keep a fit. One that costs as much as another of its size is that one, fitted again."""
    at: int = fits.count
    for j in range(fits.count):
        if _size(fits, j) == blend.count and abs(fits.costs[j] - cost) < SEARCH_TOLERANCE:
            if fits.costs[j] <= cost:
                return
            at = j
    if at == fits.count:
        if at == len(fits.costs) or fits.starts[at] + blend.count > len(fits.components.rows):
            return
        fits.count += 1
        fits.starts[at + 1] = fits.starts[at] + blend.count
        fits.tried[at] = 0
    for k in range(blend.count):
        copy_row(blend.rows, k, fits.components.rows, fits.starts[at] + k)
    fits.misfits[at] = misfit
    fits.costs[at] = cost
    fits.best = at if cost < fits.costs[fits.best] else fits.best


def _try_fresh(fit: Fit, fits: Fits) -> None:
    """Fit ``fresh`` in place of the present components, and keep them if they are cheap."""
    limit: float = _limit(fits, fit.search.fresh.count)
    goal: float = fits.misfit + total_penalty(fit, fit.search.fresh) - limit
    for k in range(fit.search.fresh.count):
        goal -= fit.search.fresh.rows[k, SHAPE_PENALTY]
    gain: float = minimize(
        fit, fits.present, fit.search.fresh, 0.5 * SEARCH_TOLERANCE, goal, int(BLEND_ITERATIONS)
    )
    if gain > goal:
        cost: float = fits.misfit - gain + total_penalty(fit, fit.search.fresh)
        if cost < limit:
            _keep(fits, fit.search.fresh, fits.misfit - gain, cost)


def _go_to(fit: Fit, fits: Fits, j: int) -> None:
    select(fits.components, fits.starts[j], fits.starts[j + 1], fit.search.fresh)
    exchange(fit, fits.present, fit.search.fresh)
    select(fit.search.fresh, 0, fit.search.fresh.count, fits.present)
    fits.misfit = fits.misfits[j]


def _try_more(fit: Fit, fits: Fits) -> None:
    births: list[tuple[float, float, float, float]] = find_births(fit, fits.present)
    tried: list[tuple[float, float]] = []
    for _score, height, place, stddev in births:
        unlike: bool = len(tried) < BIRTHS_EACH * fits.present.count
        for there, width in tried:
            unlike = unlike and likeness(place - there, stddev, width) < SAME_BIRTH
        if unlike:
            tried.append((place, stddev))
            select(fits.present, 0, fits.present.count, fit.search.fresh)
            add_birth(fit, fit.search.fresh, height, place, stddev)
            _try_fresh(fit, fits)


def _try_fewer(fit: Fit, fits: Fits) -> None:
    weakest: list[tuple[float, int]] = []
    for k in range(fits.present.count):
        if fits.present.rows[k, KIND] != LAYER:
            weakest.append((fits.present.rows[k, DELTA_CHI2] - penalty_of(fit, fits.present, k), k))
    weakest.sort()
    merged: IntVector = np.full(fits.present.count, -1, dtype=int)
    tried: int = 0
    for _worth, row in weakest:
        if tried >= DEATHS_EACH * fits.present.count:
            break
        partner: int = merge_partner(fit, fits.present, row)
        if partner >= 0 and merged[partner] == row:
            continue
        tried += 1
        merged[row] = partner
        select(fits.present, 0, fits.present.count, fit.search.fresh)
        if partner >= 0:
            merge(fits.present, partner, row, fit.search.proposed)
            note_footprints(fit, fit.search.proposed)
            copy_row(fit.search.proposed.rows, 0, fit.search.fresh.rows, partner)
        drop(fit.search.fresh, row)
        _try_fresh(fit, fits)


def _moves_due(fits: Fits, j: int, room: int) -> int:
    """Return the bits of the moves that a fit is still owed: towards the best's size, or onward."""
    size: int = _size(fits, j)
    if fits.tried[j] == 3 or fits.costs[j] > _limit(fits, size):
        return 0
    onward: bool = fits.costs[j] < fits.costs[fits.best] + fits.margin
    more: bool = 0 < size < room and (onward or size < _size(fits, fits.best))
    fewer: bool = size > 1 and (onward or size > _size(fits, fits.best))
    return (int(more) + 2 * int(fewer)) & ~fits.tried[j]


def _converge_blend(fit: Fit, fits: Fits, room: int) -> None:
    """Replace the ``present`` fit by the best, of at most ``room`` components."""
    humps: float = hump_cost(fit)  # which a trial does not count
    fits.count = 0
    fits.best = 0
    fits.misfit = 0.0
    fits.margin = ONWARD_MARGIN * fits.present.count
    _keep(fits, fits.present, 0.0, total_penalty(fit, fits.present))
    select(fits.present, 0, fits.present.count, fit.search.fresh)
    _try_fresh(fit, fits)
    while fit.search.work_left > 0.0:
        chosen: int = -1
        least: float = HUGE
        for j in range(fits.count):
            if fits.costs[j] < least and _moves_due(fits, j, room) > 0:
                chosen = j
                least = fits.costs[j]
        if chosen < 0:
            break
        due: int = _moves_due(fits, chosen, room)
        fits.tried[chosen] |= due
        _go_to(fit, fits, chosen)
        if due & 1 > 0:
            _try_more(fit, fits)
        if due & 2 > 0:
            _try_fewer(fit, fits)
    _go_to(fit, fits, fits.best)
    if fits.costs[fits.best] + hump_cost(fit) > fits.costs[0] + humps + SEARCH_TOLERANCE:
        _go_to(fit, fits, 0)


def converge(fit: Fit, components: Components) -> None:
    """Do that for each blend; a long one is taken in parts, so that the work stays linear."""
    if components.count < SMALLEST_BLEND:
        return
    starts: IntVector = find_groups(fit, components, False)
    fits: Fits = _new_fits(fit)
    fit.search.optimism = BLEND_OPTIMISM
    last: int = components.count
    while last > 0:
        size: int = last - starts[last - 1]
        first: int = last - size // (1 + (size - 1) // int(LARGEST_BLEND))
        if size >= SMALLEST_BLEND:
            select(components, first, last, fits.present)
            room: int = fit.search.capacity - components.count + fits.present.count
            _converge_blend(fit, fits, min(room, len(fits.present.rows)))
            for k in range(last - 1, first - 1, -1):
                drop(components, k)
            for k in range(fits.present.count):
                push(fits.present, k, components)
        last = first
    fit.search.optimism = OPTIMISM
