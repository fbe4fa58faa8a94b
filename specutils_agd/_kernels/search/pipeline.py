"""The steps that take one loaded spectrum to its components."""

from ..allocation import room_for
from ..fitting.groups import discard, fit_groups
from ..layout import (
    AMPLITUDE,
    CHOSEN,
    CLEAN,
    DAMPED,
    DEGREE,
    DELTA_CHI2,
    FEWEST_CHANNELS,
    HUGE,
    OUT_OF_WORK,
    POLYNOMIAL,
    POOR_CAUSES,
    Vector,
)
from ..likelihood.baseline import adopt_design, measure_visibility, weigh_terms
from ..likelihood.edges import find_edges
from ..likelihood.level import LEAST_VARIANCE, first_noise
from ..likelihood.levelling import level_baseline, level_share
from ..likelihood.loading import total_used
from ..likelihood.red import forget_red_noise, measure_red_noise
from ..likelihood.steps import follow_steps
from ..likelihood.terms import set_polynomial
from ..likelihood.trial import line_work, rebuild
from ..likelihood.weights import leave_out, model_error_factors, reweigh, scale_weights
from ..model.components import loosen
from ..numerics.channels import absorbs
from ..prior.penalty import penalty_of, set_penalty
from ..proposals.readings import fits_other_sign
from ..records import Components, Fit
from ..tuning import FINAL_TOLERANCE, LAST_SCREEN, LEVEL_SHARE, SEARCH_SLACK
from .baselines import choose_baselines, set_first_rung
from .blends import converge
from .moves import accept, propose
from .rearrange import rearrange, reconsider_identities
from .refine import add_components, prune, refine, refit, reopen
from .restarts import restart
from .rivals import check_baseline, check_zero_level
from .settling import (
    MOST_PASSES,
    adapt,
    remeasure,
    set_search_penalty,
    settle,
    settle_afresh,
    work_allowance,
)

FINAL_ITERATIONS = 60


def _estimate_noise(fit: Fit, components: Components) -> None:
    """Take a first look at the noise of all bands, and leave the baseline where it is."""
    for b in range(len(fit.bands.first)):
        first_noise(fit, b)
    terms: int = fit.baseline.count
    fit.baseline.count = 0
    reweigh(fit, components)
    fit.baseline.count = terms
    weigh_terms(fit, fit.noise.weight)


def _has_chosen(fit: Fit) -> bool:
    for b in range(len(fit.bands.first)):
        if fit.bands.table[b, CHOSEN] > 0.0:
            return True
    return False


def _lean(fit: Fit) -> float:
    """Return the sign that lines are expected to have in the data."""
    return -1.0 if absorbs(fit.bands, 0) else 1.0


def _start_baselines(fit: Fit) -> None:
    """Start each band on the stiffest baseline that much of it lies on."""
    straight: bool = False
    for b in range(len(fit.bands.first)):
        chosen: bool = fit.bands.table[b, CHOSEN] > 0.0
        if fit.baseline.design[b, POLYNOMIAL] > 1.0 or (
            chosen and level_share(fit, b) < LEVEL_SHARE
        ):
            set_polynomial(fit.baseline.design, b, 1)
            straight = True
    if straight:
        adopt_design(fit)
    level_baseline(fit, _lean(fit))
    bent: bool = False
    for b in range(len(fit.bands.first) if straight else 0):
        # A continuum that bends can imitate damping wings, so those are found on a straight one.
        damped: bool = fit.model.profile == DAMPED and fit.bands.table[b, CHOSEN] == 0.0
        if (
            fit.baseline.design[b, POLYNOMIAL] == 1.0
            and level_share(fit, b) < LEVEL_SHARE
            and not damped
        ):
            bent = True
            set_polynomial(fit.baseline.design, b, int(fit.bands.table[b, DEGREE]))
            if fit.bands.table[b, CHOSEN] > 0.0:
                set_first_rung(fit, b, 0.0)
    if bent:
        adopt_design(fit)
        level_baseline(fit, 0.0 if fit.options.both_signs else _lean(fit))


def first_look(fit: Fit, components: Components) -> None:
    """Take a first look at the noise and the baseline, and leave a residual to guess from."""
    components.count = 0
    _estimate_noise(fit, components)
    used: float = total_used(fit)
    changed: bool = False
    for b in range(len(fit.bands.first) if fit.options.refine else 0):
        if fit.noise.variance[b] > 10.0 * LEAST_VARIANCE and follow_steps(fit, b, False) > 0.0:
            reweigh(fit, components)
            changed = True
        if fit.bands.table[b, CLEAN] > 0.0:
            first, last = find_edges(fit, b)
            leave_out(fit, b, 0, first)
            leave_out(fit, b, last, fit.bands.last[b])
    if total_used(fit) < used:
        reweigh(fit, components)
    if changed or total_used(fit) < used:
        _estimate_noise(fit, components)
    if fit.options.refine and (fit.baseline.count > 0 or _has_chosen(fit)):
        _start_baselines(fit)
        if fit.baseline.count > 0:
            _estimate_noise(fit, components)
    measure_visibility(fit)
    fit.search.two_signs = fit.options.both_signs or fits_other_sign(fit, _has_chosen(fit))
    free: int = int(total_used(fit) - min(fit.baseline.count, FEWEST_CHANNELS) - 1.0) // 3
    fit.search.capacity = min(room_for(fit) - 2, free)
    fit.search.slack = 0.0
    fit.search.work_left = HUGE
    set_search_penalty(fit)


def _adopt_degrees(fit: Fit, components: Components) -> None:
    """Give the bands that started on a straight line the polynomials that were asked for."""
    changed: bool = False
    for b in range(len(fit.bands.first)):
        if fit.bands.table[b, DEGREE] > max(fit.baseline.design[b, POLYNOMIAL], 1.0):
            set_polynomial(fit.baseline.design, b, int(fit.bands.table[b, DEGREE]))
            changed = True
    if changed:
        adopt_design(fit)
        measure_visibility(fit)
        loosen(components)
        reopen(fit, components)
        settle(fit, components)


def polish(fit: Fit, components: Components) -> None:
    """Fit the components that the search found to well within their errors."""
    loosen(components)
    fit_groups(fit, components, FINAL_TOLERANCE, FINAL_ITERATIONS, True)


def _finish(fit: Fit, components: Components) -> None:
    """Find the cheapest components under the caller's penalty, on the final noise and baseline."""
    set_penalty(fit, fit.options.penalty)
    factors: Vector = model_error_factors(fit, components)
    if len(factors) > 0:
        scale_weights(fit, components, factors, 1.0)
        loosen(components)
        refit(fit, components)
    prune(fit, components, 0)
    if fit.search.causes & OUT_OF_WORK == 0:
        fit.search.work_left = work_allowance(fit, True)
        fit.search.growing = True
        if not _has_chosen(fit):  # a raw band's faintest peaks are mostly not lines
            reopen(fit, components)
            add_components(fit, components, LAST_SCREEN)
        converge(fit, components)
        fit.search.growing = False
        prune(fit, components, 0)
    if fit.baseline.count > 0:  # a close fit may carry a broad component off into the baseline
        polish(fit, components)
        prune(fit, components, 0)
    if len(factors) > 0:
        scale_weights(fit, components, factors, -1.0)


def search(fit: Fit, components: Components, checked: bool) -> None:
    """Take starting components to those that pay their penalty.

    If the fit is to be ``checked``, one that the settings cannot make right ends early.
    """
    fit.search.work_left = work_allowance(fit, False)
    fit.search.slack = SEARCH_SLACK if line_work(fit) == 1.0 else 0.0
    rebuild(fit, components)
    reopen(fit, components)
    settle_afresh(fit, components)
    if restart(fit, components):
        settle(fit, components)
    _adopt_degrees(fit, components)
    adapt(fit, components)
    if _has_chosen(fit):
        choose_baselines(fit, components)
    elif fit.search.work_left < 0.0 and checked:
        check_baseline(fit, components)
        forget_red_noise(fit)
    if fit.search.work_left < 0.0 and fit.search.causes & POOR_CAUSES == 0:
        fit.search.work_left = work_allowance(fit, True)
        settle(fit, components)
        adapt(fit, components)
    if fit.search.work_left < 0.0:
        fit.search.causes |= OUT_OF_WORK
    elif rearrange(fit, components):
        refine(fit, components)
    for _ in range(MOST_PASSES if fit.search.work_left >= 0.0 else 0):
        if not reconsider_identities(fit, components):
            break
        settle(fit, components)
    fit.search.slack = 0.0
    # The fit is now as close as the noise allows, and from here components only go. Measuring
    # the noise again would raise it, remove more of them, and run away.
    if checked and fit.search.causes & POOR_CAUSES & ~OUT_OF_WORK == 0:
        check_baseline(fit, components)
    else:
        for b in range(len(fit.bands.first)):
            measure_red_noise(fit, b, components)
    _finish(fit, components)
    for b in range(len(fit.bands.first)):
        if checked and absorbs(fit.bands, b):
            check_zero_level(fit, components, b)


def fit_guesses(fit: Fit, components: Components) -> None:
    """Fit the guesses as they are, dropping only those that fall to zero strength."""
    for _ in range(3):
        rebuild(fit, components)
        loosen(components)
        fit_groups(fit, components, 1e-7, 100, True)
        for k in range(components.count - 1, -1, -1):
            if components.rows[k, AMPLITUDE] ** 2 <= 1e-4 * fit.noise.variance[0]:
                discard(fit, components, k)
        if fit.noise.stated[0] == 0.0:
            remeasure(fit, components)


def fit_given(fit: Fit, components: Components) -> None:
    """Fit components as they are given; when refining, drop those that do not pay their penalty."""
    rebuild(fit, components)
    polish(fit, components)
    set_penalty(fit, fit.options.penalty)
    # A merge would make a component that is neither of the two given.
    while fit.options.refine and components.count > 0:
        weakest: int = 0
        least: float = HUGE
        for k in range(components.count):
            ratio: float = components.rows[k, DELTA_CHI2] / penalty_of(fit, components, k)
            if ratio < least:
                least = ratio
                weakest = k
        if least >= 1.0:
            break
        removed: list[int] = [weakest]
        fit.search.proposed.count = 0
        net, gain = propose(fit, components, removed, 0.0)
        if not accept(fit, components, net, gain):
            components.rows[weakest, DELTA_CHI2] = HUGE
