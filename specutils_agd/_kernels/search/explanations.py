"""Whole fits that are kept, to be compared with others by their cost."""

from ..allocation import new_components, room_for
from ..layout import HEIGHT, HUGE, WIDTH
from ..likelihood.baseline import adopt_design, measure_visibility, set_zero_level
from ..likelihood.trial import rebuild
from ..model.components import copy_row, count_wanted, is_wanted, loosen, select
from ..prior.evidence import data_cost
from ..prior.penalty import prior_cost
from ..records import Components, Explanation, Fit
from ..tuning import MATERIAL_SHARE
from .refine import reopen


def total_cost(fit: Fit, components: Components) -> float:
    """Return the cost by which fits with different baselines compete."""
    return data_cost(fit) + prior_cost(fit, components)


def new_explanation(fit: Fit) -> Explanation:
    """Allocate one that costs more than any."""
    return Explanation(
        components=new_components(fit.model, room_for(fit)),
        design=fit.baseline.design.copy(),
        zero=fit.baseline.zero.copy(),
        cost=HUGE,
    )


def keep(fit: Fit, components: Components, explanation: Explanation) -> None:
    """Record the present fit, with its cost."""
    select(components, 0, components.count, explanation.components)
    for b in range(len(fit.bands.first)):
        copy_row(fit.baseline.design, b, explanation.design, b)
        explanation.zero[b] = fit.baseline.zero[b]
    explanation.cost = total_cost(fit, components)
    explanation.wanted = count_wanted(fit.options, components)
    explanation.area = 0.0
    for k in range(components.count):
        if is_wanted(fit.options, components, k):
            explanation.area += abs(components.rows[k, HEIGHT]) * components.rows[k, WIDTH]


def after_design(fit: Fit, components: Components) -> None:
    """Let all components be fitted, and all moves be tried, on a new baseline."""
    measure_visibility(fit)
    loosen(components)
    reopen(fit, components)


def resume(fit: Fit, components: Components, explanation: Explanation) -> None:
    """Make a recorded fit the present one."""
    select(explanation.components, 0, explanation.components.count, components)
    for b in range(len(fit.bands.first)):
        copy_row(explanation.design, b, fit.baseline.design, b)
        set_zero_level(fit, b, explanation.zero[b])
    adopt_design(fit)
    rebuild(fit, components)
    after_design(fit, components)


def differ(area: float, other: float) -> bool:
    """Tell whether two explanations have materially different fluxes."""
    return abs(area - other) > MATERIAL_SHARE * max(area, other)
