"""One trial change to a decomposition: propose it, score it, and commit it if it pays.

A change pays if it lowers chi-squared plus the price of the components.
"""

import math

import numpy as np

from ..fitting.groups import fit_replacement
from ..layout import (
    ADD_FAILED,
    AMPLITUDE,
    DAMPED,
    FITTED_WITH,
    LENGTH,
    MEAN,
    MODEL,
    MOMENTS,
    N_BASIS,
    N_LINES,
    PROFILE,
    PRUNING,
    SPLIT_FAILED,
    STDDEV,
    VARIANCE,
    WORTH,
    Matrix,
    Vector,
    copy_entry,
    new_params,
)
from ..model.footprint import inner_product, merge, overlaps, separation
from ..model.forward import exchange, window
from ..model.instrument import blur_stddev
from ..model.multiplet import line_centre
from ..numerics.channels import clamp
from ..tuning import (
    MERGE_REACH,
    MOST_ACTIVE,
    OVERLAP,
    SEARCH_ITERATIONS,
    SEARCH_TOLERANCE,
    WALD_BOOST,
    WINGED_DEPTH,
)
from .prices import crowding, own_power, total_price


def _pattern_span(settings: Vector, mean: float) -> float:
    """Return the distance between a component's outermost lines."""
    low: float = 1e300
    high: float = -1e300
    for line in range(int(settings[N_LINES])):
        low = min(low, line_centre(settings, line, mean))
        high = max(high, line_centre(settings, line, mean))
    return high - low


def _companions(
    settings: Vector, params: Matrix, count: int, mean: float, stddev: float
) -> list[int]:
    """List, in row order, the components that a change at ``mean`` would disturb most."""
    breadth: float = stddev
    if settings[MODEL] != MOMENTS:  # wings, the instrument and satellites all reach further
        breadth = 3.0 * math.hypot(stddev, blur_stddev(settings, mean))
        breadth += 0.25 * _pattern_span(settings, mean)
    near: list[int] = []
    for k in range(count):
        winged: bool = settings[PROFILE] == DAMPED and params[k, AMPLITUDE] > WINGED_DEPTH
        if winged or overlaps(params, k, mean, breadth, OVERLAP):
            near.append(k)
    if len(near) > MOST_ACTIVE:
        ranked: list[tuple[float, int]] = []
        for k in near:
            ratio: float = params[k, STDDEV] / stddev
            ranked.append((separation(params, k, mean, stddev) + math.log(ratio + 1.0 / ratio), k))
        ranked.sort()
        near = sorted([ranked[i][1] for i in range(int(MOST_ACTIVE))])
    return near


def _gather(table: Matrix, rows: list[int], removed: int, absorbed: int, extra: int) -> Matrix:
    """Copy out ``rows`` but for two (-1 for none), and add ``extra`` blank ones."""
    size: int = len(rows) + extra - int(removed >= 0) - int(absorbed >= 0)
    out: Matrix = np.full((size, table.shape[1]), 0.0)
    kept: int = 0
    for row in rows:
        if row != removed and row != absorbed:
            copy_entry(table, row, out, kept)
            kept += 1
    return out


def _commit(table: Matrix, count: int, rows: list[int], fresh: Matrix) -> None:
    """Put ``fresh``, which may be one longer or shorter, in the place of the sorted ``rows``."""
    for k in range(min(len(fresh), len(rows))):
        copy_entry(fresh, k, table, rows[k])
    if len(fresh) > len(rows):
        copy_entry(fresh, len(rows), table, count)
    if len(fresh) < len(rows):
        copy_entry(table, count - 1, table, rows[len(fresh)])


def _reopen(
    data: Matrix,
    settings: Vector,
    state: Vector,
    fresh: Matrix,
    notes: Matrix,
    first_new: int,
    growth: int,
    gain: float,
) -> None:
    """Let the moves that failed around accepted components be tried again."""
    for k in range(len(fresh)):
        notes[k, SPLIT_FAILED] = 0.0
        # Wald's test runs low in a blend. But a component that is weaker than the gain did not
        # bring it, nor did one that the test values at nothing: they only shook the others loose.
        if growth > 0 and k >= first_new and own_power(data, settings, fresh, k) > gain:
            notes[k, WORTH] = clamp(0.5 * gain, notes[k, WORTH], WALD_BOOST * notes[k, WORTH])
        if growth < 0 and state[N_BASIS] > 0.0:
            notes[k, FITTED_WITH] = 0.0
        lo, hi = window(data, settings, state, fresh, k)
        for block in range(lo, hi):
            data[ADD_FAILED, block] = 0.0


def attempt(
    data: Matrix,
    settings: Vector,
    state: Vector,
    params: Matrix,
    notes: Matrix,
    count: int,
    removed: int,
    absorbed: int,
    added: Matrix,
) -> tuple[int, float]:
    """Try replacing rows ``removed`` and ``absorbed`` (-1 for none) by the components ``added``.

    Return the new number of components, or -1 if the trial failed, and the fall in chi-squared.
    """
    mean: float = params[removed, MEAN] if removed >= 0 else added[0, MEAN]
    stddev: float = params[removed, STDDEV] if removed >= 0 else added[0, STDDEV]
    near = _companions(settings, params, count, mean, stddev)
    if removed >= 0 and removed not in near:
        near.append(removed)
    if absorbed >= 0 and absorbed not in near:
        near.append(absorbed)
    old: Matrix = _gather(params, near, -1, -1, 0)
    old_notes: Matrix = _gather(notes, near, -1, -1, 0)
    fresh: Matrix = _gather(params, near, removed, absorbed, len(added))
    fresh_notes: Matrix = _gather(notes, near, removed, absorbed, len(added))
    kept: int = len(fresh) - len(added)
    for i in range(len(added)):
        copy_entry(added, i, fresh, kept + i)

    saved: float = total_price(data, settings, state, old, old_notes)
    unit: float = state[VARIANCE] * state[LENGTH]
    crowd: float = 1.0
    if state[PRUNING] > 0.0 and removed >= 0:
        crowd = crowding(params, count, params[removed, AMPLITUDE], mean, stddev)
    growth: int = len(fresh) - len(old)
    # The prices shift as the fit goes on, so it gives up only well short of the first ones.
    goal: float = crowd * (total_price(data, settings, state, fresh, fresh_notes) - saved)
    goal = min(goal, 0.0) + unit if growth == 0 else goal - 2.0 * unit
    gain: float = fit_replacement(
        data,
        settings,
        state,
        old,
        old_notes,
        fresh,
        fresh_notes,
        SEARCH_TOLERANCE * unit,
        goal,
        int(SEARCH_ITERATIONS),
    )
    if not gain > goal:
        return -1, gain
    due: float = crowd * (total_price(data, settings, state, fresh, fresh_notes) - saved)
    # Finding the same minimum again is no success.
    if not gain > due + (unit if growth == 0 else 0.0):
        return -1, gain

    exchange(data, settings, state, old, fresh)
    _reopen(data, settings, state, fresh, fresh_notes, kept, growth, gain)
    near.sort()
    _commit(params, count, near, fresh)
    _commit(notes, count, near, fresh_notes)
    return count + growth, gain


def remove(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, notes: Matrix, count: int, k: int
) -> tuple[int, float]:
    """Try to do without component ``k``: merge it if that starts closer, else drop it."""
    merged: Matrix = new_params(settings, 1)
    own: float = inner_product(params, k, params, k)
    least: float = own
    partner: int = -1
    for j in range(count):
        alike: bool = j != k and params[j, AMPLITUDE] * params[k, AMPLITUDE] > 0.0
        if alike and overlaps(params, j, params[k, MEAN], params[k, STDDEV], MERGE_REACH):
            merge(params, j, k, merged)
            distance: float = (
                own
                + inner_product(params, j, params, j)
                + inner_product(merged, 0, merged, 0)
                + 2.0 * inner_product(params, j, params, k)
                - 2.0 * (inner_product(params, j, merged, 0) + inner_product(params, k, merged, 0))
            )
            if distance < least:
                least = distance
                partner = j
    if partner < 0:
        merged = new_params(settings, 0)
    else:
        merge(params, partner, k, merged)
    left, gain = attempt(data, settings, state, params, notes, count, k, partner, merged)
    return left, gain
