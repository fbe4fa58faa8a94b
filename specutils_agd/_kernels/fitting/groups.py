"""Groups of components that meet, which are fitted separately from one another."""

import numpy as np

from ..layout import FITTED_WITH, HIGH_END, LOW_END, MEAN, IntVector, Matrix
from ..likelihood.trial import commit, evaluate, exchange
from ..model.components import copy_row, drop, select
from ..model.footprint import interacts
from ..records import Components, Fit
from .levenberg import NO_GOAL, minimize

# A baseline ties all components together; up to so many are fitted so in the end.
MOST_TIED = 32


def _reorder(rows: Matrix, keys: list[tuple[float, int]], spare: Matrix) -> None:
    """Sort the rows by their keys, each of which names its row."""
    keys.sort()
    for k in range(len(keys)):
        copy_row(rows, k, spare, k)
    place: int = 0
    for _key, row in keys:
        copy_row(spare, row, rows, place)
        place += 1


def _sort_by_ends(fit: Fit, components: Components) -> None:
    for k in range(1, components.count):
        if components.rows[k - 1, HIGH_END] > components.rows[k, HIGH_END]:
            keys: list[tuple[float, int]] = []
            for j in range(components.count):
                keys.append((components.rows[j, HIGH_END], j))
            _reorder(components.rows, keys, fit.search.stepped.rows)
            return


def _root(parents: IntVector, k: int) -> int:
    root: int = k
    while parents[root] != root:
        root = parents[root]
    return root


def find_groups(fit: Fit, components: Components, tied: bool) -> IntVector:
    """Put the groups in adjacent rows, and return the first row of each one's group.

    Within a group, broad components follow the narrow ones on them, which keeps the skyline low.
    If ``tied``, a baseline makes one group of them all.
    """
    _sort_by_ends(fit, components)
    count: int = components.count
    starts: IntVector = np.full(count, 0, dtype=int)
    if tied and fit.baseline.count > 0 and count <= MOST_TIED:
        return starts
    for k in range(count):
        starts[k] = k
        j: int = k - 1
        while j >= 0 and components.rows[j, HIGH_END] >= components.rows[k, LOW_END]:
            if _root(starts, j) != _root(starts, k) and interacts(
                fit, components, j, components, k
            ):
                low: int = min(_root(starts, j), _root(starts, k))
                starts[max(_root(starts, j), _root(starts, k))] = low
            j -= 1
    scattered: bool = False
    for k in range(count):
        starts[k] = _root(starts, k)
        scattered = scattered or (starts[k] != k and starts[k] != starts[k - 1])
    if scattered:
        keys: list[tuple[float, int]] = []
        for k in range(count):
            keys.append((float(starts[k]), k))
        _reorder(components.rows, keys, fit.search.stepped.rows)
        previous: float = -1.0
        place: int = 0
        for key, _row in keys:
            starts[place] = starts[place - 1] if key == previous else place
            previous = key
            place += 1
    return starts


def commit_fitted(fit: Fit) -> None:
    """Commit the trial with the components that the optimiser has just fitted."""
    if not fit.trial.is_fitted:
        evaluate(fit, fit.search.fresh, False)
    commit(fit)


def fit_groups(
    fit: Fit, components: Components, tolerance: float, iterations: int, tied: bool
) -> None:
    """Fit each group whose components have not yet been fitted all together."""
    starts: IntVector = find_groups(fit, components, tied)
    last: int = components.count
    while last > 0:
        first: int = starts[last - 1]
        loose: bool = False
        for k in range(first, last):
            loose = loose or components.rows[k, FITTED_WITH] < last - first
        if loose:
            select(components, first, last, fit.search.old)
            select(components, first, last, fit.search.fresh)
            minimize(fit, fit.search.old, fit.search.fresh, tolerance, NO_GOAL, iterations)
            commit_fitted(fit)
            for k in range(first, last):
                copy_row(fit.search.fresh.rows, k - first, components.rows, k)
        last = first


def discard(fit: Fit, components: Components, k: int) -> None:
    """Drop component ``k`` with no trial, and put the last in its row."""
    select(components, k, k + 1, fit.search.old)
    fit.search.fresh.count = 0
    exchange(fit, fit.search.old, fit.search.fresh)
    drop(components, k)


def order_by_mean(components: Components) -> IntVector:
    """Return the rows in order of mean."""
    order: list[tuple[float, int]] = []
    for k in range(components.count):
        order.append((components.rows[k, MEAN], k))
    order.sort()
    rows: IntVector = np.empty(components.count, dtype=int)
    place: int = 0
    for _mean, row in order:
        rows[place] = row
        place += 1
    return rows
