"""Groups of overlapping components, which are fitted separately from one another."""

import numpy as np

from ..layout import (
    ABSORPTION,
    FITTED_WITH,
    MEAN,
    MODEL,
    MOMENTS,
    N_BASIS,
    STDDEV,
    IntVector,
    Matrix,
    Vector,
    copy_entry,
    take,
)
from ..model.forward import exchange
from ..model.limits import find_limits
from ..model.multiplet import normalize_ratios
from ..tuning import GROUP_REACH
from .levenberg import NO_GOAL, minimize
from .priors import strain

# The baseline of absorption is only linear for given lines, so the two are fitted in turn.
MOST_TURNS = 8


def _top(params: Matrix, k: int) -> float:
    return params[k, MEAN] + GROUP_REACH * params[k, STDDEV]


def _swap(table: Matrix, j: int, k: int) -> None:
    for column in range(table.shape[1]):
        value: float = table[j, column]
        table[j, column] = table[k, column]
        table[k, column] = value


def find_groups(
    settings: Vector, state: Vector, params: Matrix, notes: Matrix, count: int
) -> IntVector:
    """Sort the components by their upper ends, and return the first row of each one's group.

    That order puts broad components after the narrow ones on them, which keeps the skyline low.
    A baseline, wings or satellites tie all into one group.
    """
    for k in range(1, count):
        j: int = k
        while j > 0 and _top(params, j - 1) > _top(params, j):
            _swap(params, j - 1, j)
            _swap(notes, j - 1, j)
            j -= 1
    starts: IntVector = np.full(count, 0, dtype=np.int64)
    if state[N_BASIS] == 0.0 and settings[MODEL] == MOMENTS:
        for k in range(count):
            bottom: float = params[k, MEAN] - GROUP_REACH * params[k, STDDEV]
            first: int = k
            while first > 0 and _top(params, first - 1) > bottom:
                first = starts[first - 1]
            starts[k] = first
    return starts


def _differ(old: Matrix, fresh: Matrix) -> bool:
    for k in range(len(old)):
        for p in range(old.shape[1]):
            if old[k, p] != fresh[k, p]:
                return True
    return False


def fit_replacement(
    data: Matrix,
    settings: Vector,
    state: Vector,
    old: Matrix,
    old_notes: Matrix,
    fresh: Matrix,
    fresh_notes: Matrix,
    tolerance: float,
    goal: float,
    iterations: int,
) -> float:
    """Fit ``fresh``, in place and within bounds, to replace ``old``; return the fall in cost."""
    released: float = strain(state, old, old_notes)
    limits: Matrix = find_limits(data, settings, fresh)
    gain: float = minimize(
        data,
        settings,
        state,
        old,
        fresh,
        fresh_notes,
        limits,
        tolerance,
        goal - released,
        iterations,
    )
    normalize_ratios(settings, fresh)
    return gain + released


def fit_groups(
    data: Matrix,
    settings: Vector,
    state: Vector,
    params: Matrix,
    notes: Matrix,
    count: int,
    tolerance: float,
    iterations: int,
) -> None:
    """Fit each group whose components have not yet been fitted all together."""
    starts: IntVector = find_groups(settings, state, params, notes, count)
    turns: int = MOST_TURNS if settings[ABSORPTION] > 0.0 and state[N_BASIS] > 0.0 else 1
    last: int = count
    while last > 0:
        first: int = starts[last - 1]
        loose: bool = turns > 1
        for k in range(first, last):
            loose = loose or notes[k, FITTED_WITH] < last - first
        for _ in range(turns if loose else 0):
            old: Matrix = take(params, first, last)
            fresh: Matrix = take(params, first, last)
            theirs: Matrix = take(notes, first, last)
            gain: float = fit_replacement(
                data, settings, state, old, theirs, fresh, theirs, tolerance, NO_GOAL, iterations
            )
            if _differ(old, fresh):
                exchange(data, settings, state, old, fresh)
            for k in range(first, last):
                copy_entry(fresh, k - first, params, k)
                copy_entry(theirs, k - first, notes, k)
            if gain < 2.0 * tolerance:
                break
        last = first


def loosen(notes: Matrix, count: int) -> None:
    """Mark all components as in need of a fit."""
    for k in range(count):
        notes[k, FITTED_WITH] = 0.0


def discard(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, notes: Matrix, count: int, k: int
) -> int:
    """Drop component ``k`` with no trial, putting the last in its row; return the new count."""
    exchange(data, settings, state, take(params, k, k + 1), take(params, 0, 0))
    copy_entry(params, count - 1, params, k)
    copy_entry(notes, count - 1, notes, k)
    return count - 1


def order_by_mean(params: Matrix, count: int) -> IntVector:
    """Return the rows in order of mean."""
    order: list[tuple[float, int]] = []
    for k in range(count):
        order.append((params[k, MEAN], k))
    order.sort()
    rows: IntVector = np.empty(count, dtype=np.int64)
    for k in range(count):
        rows[k] = order[k][1]
    return rows
