"""Search again from nothing, where many components may stand in for a few.

No short sequence of moves then leads from the one fit to the other. So both are made, and the
cheaper is kept.
"""

from ..likelihood.baseline import MOST_ZERO_LEVEL, set_zero_level
from ..likelihood.trial import rebuild
from ..model.components import is_lone
from ..model.footprint import own_power
from ..prior.evidence import data_cost
from ..prior.penalty import total_penalty
from ..records import Components, Explanation, Fit
from ..tuning import CLEAR_MARGIN
from .explanations import keep, new_explanation, resume
from .refine import refine, refit, reopen
from .settling import work_allowance


def _has_stray_flux(fit: Fit, components: Components) -> bool:
    """Tell whether lines that the pattern lacks outweigh its own, as its satellites may."""
    excess: float = 0.0
    strays: int = 0
    for k in range(components.count if fit.model.other_lines else 0):
        stray: bool = is_lone(components, k)
        excess += own_power(fit, components, k) * (1.0 if stray else -1.0)
        strays += int(stray)
    return strays > 1 and excess > 0.0


def _least_light(fit: Fit, b: int) -> float:
    """Return the least share of a band's continuum that the lines let through."""
    least: float = 1.0
    for i in range(fit.bands.first[b], fit.bands.last[b]):
        least = min(least, fit.residual.seen[i])
    return least


def restart(fit: Fit, components: Components) -> bool:
    """Try the pattern before other lines, both signs at once, and a zero level at the core.

    Tell whether that gave a better fit.
    """
    raised: bool = False
    for b in range(len(fit.bands.first)):
        raised = raised or (fit.baseline.free_zero[b] > 0 and components.count > 1)
    strays: bool = _has_stray_flux(fit, components)
    # Lines of one sign can imitate a dip within a line, which had to wait for them.
    dips: bool = fit.search.notch_waits and fit.options.both_signs and components.count > 2
    if not (raised or strays or dips):
        return False
    first: Explanation = new_explanation(fit)
    keep(fit, components, first)
    # The baseline stays, so the cost is that of any move.
    cost: float = data_cost(fit) + total_penalty(fit, components)
    work: float = fit.search.work_left
    fit.search.work_left = work_allowance(fit, False)
    for b in range(len(fit.bands.first)):
        if fit.baseline.free_zero[b] > 0:
            set_zero_level(fit, b, MOST_ZERO_LEVEL * _least_light(fit, b))
    components.count = 0
    rebuild(fit, components)
    reopen(fit, components)
    fit.search.pattern_only = strays
    refine(fit, components)
    fit.search.pattern_only = False
    if strays:
        reopen(fit, components)
        refine(fit, components)
    better: bool = data_cost(fit) + total_penalty(fit, components) < cost - CLEAR_MARGIN
    if not better:
        resume(fit, components, first)
        refit(fit, components)
    fit.search.work_left = work
    return better
