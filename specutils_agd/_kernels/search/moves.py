"""One trial change to a decomposition: propose it, score it, and accept it if it pays.

A change pays if it lowers chi-squared plus the penalties of the components.
"""

import math

from ..fitting.groups import commit_fitted
from ..fitting.levenberg import minimize
from ..layout import (
    DELTA_CHI2,
    FITTED_WITH,
    HUGE,
    LOW_END,
    PLACE,
    SHAPE_PENALTY,
    SPLIT_FAILED,
    WIDTH,
)
from ..likelihood.trial import exchange
from ..model.components import copy_row, drop, push
from ..model.footprint import (
    are_close,
    inner_product,
    interacts,
    merge,
    note_footprints,
    own_power,
    separation,
)
from ..numerics.channels import clamp
from ..prior.humps import hump_cost
from ..prior.penalty import total_penalty
from ..records import Components, Fit
from ..tuning import MERGE_REACH, MOST_ACTIVE, SEARCH_ITERATIONS, SEARCH_TOLERANCE

# A change that keeps the number of components must gain this, or it found the same minimum again.
LEAST_GAIN = 1.0


def _is_listed(rows: list[int], k: int) -> bool:
    for row in rows:
        if row == k:
            return True
    return False


def _keep_nearest(fit: Fit, components: Components, count: int, place: float, width: float) -> int:
    """Keep, in row order, the MOST_ACTIVE of the first ``count`` near rows that are most alike."""
    ranking: list[tuple[float, int]] = []
    for j in range(count):
        k: int = fit.search.near[j]
        ratio: float = components.rows[k, WIDTH] / width
        ranking.append((separation(components, k, place, width) + math.log(ratio + 1.0 / ratio), k))
    ranking.sort()
    kept: list[int] = []
    for _distance, row in ranking:
        if len(kept) < MOST_ACTIVE or components.rows[row, LOW_END] == -HUGE:
            kept.append(row)
    kept.sort()
    for j in range(len(kept)):
        fit.search.near[j] = kept[j]
    return len(kept)


def _gather(fit: Fit, components: Components, removed: list[int]) -> None:
    """Fill ``old`` and ``fresh`` with all that a change would disturb most; the added come last."""
    count: int = 0
    for k in range(components.count):
        meets: bool = False
        for j in range(fit.search.proposed.count):
            meets = meets or interacts(fit, components, k, fit.search.proposed, j)
        for row in removed:
            meets = meets or interacts(fit, components, k, components, row)
        if meets and not _is_listed(removed, k):
            fit.search.near[count] = k
            count += 1
    if count > MOST_ACTIVE:
        adds: bool = fit.search.proposed.count > 0
        place: float = (
            fit.search.proposed.rows[0, PLACE] if adds else components.rows[removed[0], PLACE]
        )
        width: float = (
            fit.search.proposed.rows[0, WIDTH] if adds else components.rows[removed[0], WIDTH]
        )
        count = _keep_nearest(fit, components, count, place, width)
    fit.search.old.count = 0
    fit.search.fresh.count = 0
    for j in range(count):
        push(components, fit.search.near[j], fit.search.old)
        push(components, fit.search.near[j], fit.search.fresh)
    for row in removed:
        fit.search.near[fit.search.old.count] = row
        push(components, row, fit.search.old)
    for j in range(fit.search.proposed.count):
        push(fit.search.proposed, j, fit.search.fresh)


def propose(
    fit: Fit, components: Components, removed: list[int], shortfall: float
) -> tuple[float, float]:
    """Fit the proposed components in place of the rows ``removed``, and change nothing yet.

    Return the fall in cost, and in chi-squared. The first is -HUGE if it plainly falls short of
    zero by more than ``shortfall``.
    """
    note_footprints(fit, fit.search.proposed)
    _gather(fit, components, removed)
    saved: float = total_penalty(fit, fit.search.old)
    # The penalties shift as the fit goes on, so it gives up only well short of the first ones.
    goal: float = total_penalty(fit, fit.search.fresh) - saved
    for j in range(fit.search.fresh.count):
        goal -= fit.search.fresh.rows[j, SHAPE_PENALTY]
    same: bool = fit.search.fresh.count == fit.search.old.count
    goal = (min(goal, 0.0) + LEAST_GAIN if same else goal - 2.0 * LEAST_GAIN) - shortfall
    gain: float = minimize(
        fit, fit.search.old, fit.search.fresh, SEARCH_TOLERANCE, goal, int(SEARCH_ITERATIONS)
    )
    if not gain > goal:
        return -HUGE, gain
    return gain + saved - total_penalty(fit, fit.search.fresh) - (LEAST_GAIN if same else 0.0), gain


def _adopt(fit: Fit, components: Components, gain: float) -> None:
    """Put the fitted rows in place of the old, and reopen the moves that failed near them."""
    growth: int = fit.search.fresh.count - fit.search.old.count
    for run in range(fit.trial.n_runs):
        for block in range(fit.trial.runs[run, 0], fit.trial.runs[run, 1]):
            fit.search.failed[block] = 0
    for k in range(fit.search.fresh.count):
        fit.search.fresh.rows[k, SPLIT_FAILED] = 0.0
        # Wald's test runs low in a blend. But a component that is weaker than the gain did not
        # bring it, nor did one that the test values at nothing: they only shook the others loose.
        added: bool = growth > 0 and k >= fit.search.fresh.count - fit.search.proposed.count
        if added and own_power(fit, fit.search.fresh, k) > gain:
            wald: float = fit.search.fresh.rows[k, DELTA_CHI2]
            fit.search.fresh.rows[k, DELTA_CHI2] = clamp(0.5 * gain, wald, 100.0 * wald)
        if growth < 0 and fit.baseline.count > 0:
            fit.search.fresh.rows[k, FITTED_WITH] = 0.0
        if k < fit.search.old.count:
            copy_row(fit.search.fresh.rows, k, components.rows, fit.search.near[k])
        else:
            push(fit.search.fresh, k, components)
    spare: list[int] = []
    for k in range(fit.search.fresh.count, fit.search.old.count):
        spare.append(fit.search.near[k])
    spare.sort()
    while len(spare) > 0:
        drop(components, spare.pop())


def accept(fit: Fit, components: Components, net: float, gain: float) -> bool:
    """Make the change that was last proposed, if it pays; tell whether it did.

    A trial does not count the humps that it gives the baseline, so it may have to be taken back.
    """
    if not net > 0.0:
        return False
    before: float = hump_cost(fit)
    commit_fitted(fit)
    if hump_cost(fit) > before + net:
        exchange(fit, fit.search.fresh, fit.search.old)
        return False
    _adopt(fit, components, gain)
    return True


def attempt(fit: Fit, components: Components, removed: list[int]) -> bool:
    """Propose a change, and accept it if it pays."""
    net, gain = propose(fit, components, removed, 0.0)
    return accept(fit, components, net, gain)


def merge_partner(fit: Fit, components: Components, k: int) -> int:
    """Find the component whose merger with ``k`` changes least; -1 if dropping ``k`` is less."""
    own: float = inner_product(components, k, components, k)
    least: float = own
    partner: int = -1
    for j in range(components.count):
        if are_close(components, j, k, MERGE_REACH):
            merge(components, j, k, fit.search.proposed)
            cross: float = inner_product(components, j, fit.search.proposed, 0)
            cross += inner_product(components, k, fit.search.proposed, 0)
            distance: float = own + inner_product(components, j, components, j)
            distance += inner_product(fit.search.proposed, 0, fit.search.proposed, 0)
            distance += 2.0 * (inner_product(components, j, components, k) - cross)
            if distance < least:
                least = distance
                partner = j
    return partner


def propose_removal(fit: Fit, components: Components, k: int) -> tuple[float, float]:
    """Propose to do without component ``k``: to merge it if that starts closer, else to drop it."""
    partner: int = merge_partner(fit, components, k)
    removed: list[int] = [k]
    if partner >= 0:
        merge(components, partner, k, fit.search.proposed)
        removed.append(partner)
        merged_net, merged_gain = propose(fit, components, removed, 0.0)
        # Those distances leave out the baseline, which may take up all of a broad component.
        broad: bool = components.rows[k, WIDTH] > components.rows[partner, WIDTH]
        if merged_net > 0.0 or fit.baseline.count == 0 or not broad:
            return merged_net, merged_gain
        removed.pop()
    fit.search.proposed.count = 0
    net, gain = propose(fit, components, removed, 0.0)
    return net, gain
