"""Search the explanations that the settings rule out, and name any that is clearly better."""

from ..layout import (
    CHOSEN,
    FILTER_EDGES,
    HEIGHT,
    LIGHT_IN_CORE,
    N_WAVES,
    ORDER,
    OTHER_SIGN,
    RIPPLE,
    STRUCTURE,
    UNFITTED_CONTINUUM,
    WIDTH,
    IntVector,
    Matrix,
)
from ..likelihood.baseline import adopt_design
from ..likelihood.edges import find_edges
from ..likelihood.red import forget_red_noise, measure_red_noise
from ..likelihood.terms import n_level_terms, set_polynomial
from ..likelihood.trial import rebuild
from ..model.components import copy_row, drop, is_wanted, loosen
from ..model.footprint import main_channel, own_power
from ..numerics.channels import absorbs, band_span
from ..prior.penalty import is_clear
from ..proposals.peaks import find_peaks
from ..records import Components, Explanation, Fit
from ..tuning import BROAD_SHARE, CLEAR_MARGIN, MILD_POWER
from .baselines import climb, is_level, start_flexible
from .explanations import after_design, differ, keep, new_explanation, resume, total_cost
from .refine import refine, refit
from .restarts import restart
from .settling import work_allowance

# The zero level shows where less than this share of the light gets through, in so many channels.
CORE_LIGHT = 0.2
CORE_CHANNELS = 16.0


def _try_straight(fit: Fit, components: Components, best: Explanation) -> None:
    """Put a straight line in place of the components that are as broad as a baseline."""
    for k in range(components.count - 1, -1, -1):
        b, _channel = main_channel(fit.bands, components, k)
        if components.rows[k, WIDTH] > BROAD_SHARE * band_span(fit.bands, b):
            drop(components, k)
    for b in range(len(fit.bands.first)):
        set_polynomial(fit.baseline.design, b, 1)
    adopt_design(fit)
    rebuild(fit, components)
    after_design(fit, components)
    refine(fit, components)
    if total_cost(fit, components) < best.cost:
        keep(fit, components, best)


def _straddles_zero(fit: Fit, b: int) -> bool:
    """Tell whether a band's mean is nearer the level of no baseline than its scatter is."""
    total: float = 0.0
    squares: float = 0.0
    for i in range(fit.bands.first[b], fit.bands.last[b]):
        offset: float = fit.data.flux[i] - (1.0 / fit.data.unit if absorbs(fit.bands, b) else 0.0)
        total += fit.data.live[i] * offset
        squares += fit.data.live[i] * offset * offset
    return 2.0 * total * total < squares * fit.data.used[b]


def _has_clear_dip(fit: Fit, components: Components) -> bool:
    for k in range(components.count):
        unwanted: bool = components.rows[k, HEIGHT] < 0.0 and not is_wanted(
            fit.options, components, k
        )
        if unwanted and is_clear(fit, own_power(fit, components, k)):
            return True
    return False


def _rival_baseline(fit: Fit, components: Components) -> int:
    """Return the cause, if a freer baseline or the other sign is clearly better, and matters."""
    own: Explanation = new_explanation(fit)
    best: Explanation = new_explanation(fit)
    red: Matrix = fit.noise.red.copy()
    terms: IntVector = fit.noise.terms.copy()
    forget_red_noise(fit)
    keep(fit, components, own)
    keep(fit, components, best)
    two_signs: bool = fit.search.two_signs
    work: float = fit.search.work_left
    deepest: float = fit.search.deepest
    fit.search.two_signs = True
    fit.search.work_left = work_allowance(fit, False)
    _try_straight(fit, components, best)
    fit.search.work_left = work_allowance(fit, False)
    start_flexible(fit, components, True)
    climb(fit, components, True, best)
    resume(fit, components, own)
    fit.search.two_signs = two_signs
    fit.search.work_left = work
    fit.search.deepest = deepest
    cause: int = 0
    for b in range(len(fit.bands.first)):
        if n_level_terms(best.design, b) > n_level_terms(own.design, b):
            waves: bool = best.design[b, N_WAVES] > 0.0 and best.design[b, ORDER] == 0.0
            standing: bool = n_level_terms(own.design, b) > 0 or _straddles_zero(fit, b)
            cause = RIPPLE if waves and standing else UNFITTED_CONTINUUM
    # The caller's own choice is worth one more margin.
    better: bool = best.cost < own.cost - 3.0 * CLEAR_MARGIN
    changes: bool = differ(own.area, best.area) or own.wanted > best.wanted + 1 + own.wanted // 4
    dips: bool = better and fit.options.one_sign_expected and _has_clear_dip(fit, best.components)
    dips = dips and (cause == 0 or not changes)
    # Dips that were left in the residual are no red noise.
    for b in range(len(fit.bands.first) if two_signs or not dips else 0):
        copy_row(red, b, fit.noise.red, b)
        fit.noise.terms[b] = terms[b]
    if dips:
        return OTHER_SIGN
    return cause if changes and better else 0


def check_baseline(fit: Fit, components: Components) -> None:
    """Measure the red noise; and where a fixed baseline may be wrong, try the rivals."""
    doubted: bool = False
    if is_clear(fit, fit.search.deepest):  # the search fits bright lines only roughly
        loosen(components)
        refit(fit, components)
        find_peaks(fit, fit.search.penalty)
    for b in range(len(fit.bands.first)):
        if fit.bands.table[b, CHOSEN] > 0.0:
            fit.search.causes |= (
                STRUCTURE if measure_red_noise(fit, b, components) > MILD_POWER**2 else 0
            )
        elif not is_level(fit, components, b) or is_clear(fit, fit.search.deepest):
            doubted = True
            first, last = find_edges(fit, b)
            if first > fit.bands.first[b] and last < fit.bands.last[b]:  # one end may be a line
                fit.search.causes |= FILTER_EDGES
    if doubted and fit.search.causes & FILTER_EDGES == 0:
        fit.search.causes |= _rival_baseline(fit, components)


def check_zero_level(fit: Fit, components: Components, b: int) -> None:
    """Try the fit with the zero level free, if its lines are deep enough to show that."""
    core: float = 0.0
    for i in range(fit.bands.first[b], fit.bands.last[b]):
        core += fit.data.live[i] if fit.residual.seen[i] < CORE_LIGHT else 0.0
    if core < CORE_CHANNELS * fit.noise.length[b] or fit.baseline.free_zero[b] > 0:
        return
    own: Explanation = new_explanation(fit)
    rival: Explanation = new_explanation(fit)
    keep(fit, components, own)
    deepest: float = fit.search.deepest
    fit.baseline.free_zero[b] = 1
    adopt_design(fit)
    after_design(fit, components)
    refine(fit, components)
    restart(fit, components)
    keep(fit, components, rival)
    changes: bool = differ(own.area, rival.area) or own.wanted != rival.wanted
    fit.search.causes |= LIGHT_IN_CORE if changes and is_clear(fit, own.cost - rival.cost) else 0
    fit.baseline.free_zero[b] = 0
    resume(fit, components, own)
    fit.search.deepest = deepest
