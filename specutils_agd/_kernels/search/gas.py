"""The joint 21 cm fit: the one search on the emission, and refits in other arrangements."""

from ..allocation import room_for
from ..fitting.levenberg import NO_GOAL, minimize
from ..layout import (
    AMPLITUDE,
    DEPTH_RANK,
    HUGE,
    KIND,
    LAYER,
    ORIGIN,
    PATTERN,
    RAISED,
    SUPPORTED,
    UNCONVERGED,
    IntMatrix,
    Matrix,
)
from ..likelihood.trial import evaluate, rebuild
from ..model.components import copy_row, loosen, select
from ..model.footprint import note_footprints
from ..model.limits import start_component
from ..numerics.channels import sum_squares
from ..records import Components, Fit
from ..tuning import ADD_SCREEN, SEARCH_SLACK, SEARCH_TOLERANCE
from .rearrange import rearrange
from .refine import add_components, refine, refit, reopen

# The most steps in the fit of one of the arrangements that are averaged.
TRIAL_ITERATIONS = 4


def set_gas(
    fit: Fit,
    components: Components,
    params: Matrix,
    first: int,
    count: int,
    ranks: IntMatrix,
    row: int,
) -> None:
    """Make ``components`` some rows of ``params``, the absorbers first, at a row of ``ranks``."""
    components.count = count
    for k in range(count):
        layer: bool = k < ranks.shape[1]
        start_component(fit.model, components, k, LAYER if layer else PATTERN, 1.0, 0.0, 1.0)
        for p in range(4):
            components.rows[k, AMPLITUDE + p] = params[first + k, p]
        components.rows[k, ORIGIN] = float(k)
        components.rows[k, DEPTH_RANK] = float(ranks[row, k]) if layer else 0.0
    note_footprints(fit, components)


def search_gas(fit: Fit, components: Components, most: int) -> bool:
    """Add up to ``most`` emission-only components, and order the absorbers; tell if it converged.

    The absorbers end in their first rows again.
    """
    absorbers: int = components.count
    fit.search.penalty = fit.options.penalty
    fit.search.capacity = min(absorbers + most, room_for(fit) - 2)
    fit.search.work_left = HUGE
    fit.search.slack = SEARCH_SLACK
    rebuild(fit, components)
    reopen(fit, components)
    # Before any fit of their own: with nothing else to explain the warm gas, the absorbers would.
    add_components(fit, components, ADD_SCREEN)
    refine(fit, components)
    if rearrange(fit, components):
        refine(fit, components)
    converged: bool = False
    for _ in range(3):
        if not converged:
            loosen(components)
            refit(fit, components)
            converged = components.count == 0 or int(components.rows[0, RAISED]) & UNCONVERGED == 0
    select(components, 0, components.count, fit.search.old)
    place: int = absorbers
    for k in range(components.count):
        layer: bool = fit.search.old.rows[k, KIND] == LAYER
        copy_row(
            fit.search.old.rows,
            k,
            components.rows,
            int(fit.search.old.rows[k, ORIGIN]) if layer else place,
        )
        place += int(not layer)
    return converged


def store_gas(components: Components, gases: Matrix, row: int) -> None:
    """Write the components' parameters to a row."""
    for i in range(gases.shape[1]):
        gases[row, i] = components.rows[i // 4, AMPLITUDE + i % 4]


def try_arrangement(
    fit: Fit, best: Components, ranks: IntMatrix, fronts: Matrix, trial: int
) -> float:
    """Refit ``best``, as ``fresh``, in another order and with its fractions in front held.

    Return its chi-squared.
    """
    absorbers: int = ranks.shape[1]
    select(best, 0, best.count, fit.search.fresh)
    for k in range(best.count):
        if k < absorbers:
            fit.search.fresh.rows[k, DEPTH_RANK] = float(ranks[trial + 1, k])
        else:
            fit.search.fresh.rows[k, AMPLITUDE + 3] = fronts[k - absorbers, trial]
            fit.search.fresh.rows[k, SUPPORTED] = 1.0
    minimize(fit, best, fit.search.fresh, 10.0 * SEARCH_TOLERANCE, NO_GOAL, TRIAL_ITERATIONS)
    if not fit.trial.is_fitted:
        evaluate(fit, fit.search.fresh, False)
    return sum_squares(fit.trial.values, 0, len(fit.bands.owner))
