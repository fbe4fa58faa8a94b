"""Search the baseline and the lines together.

Either can imitate the other, so the search runs down a ladder of baselines from the most flexible
to the stiffest, with the lines found afresh on each rung. The explanation of least cost wins.
"""

import math

from ..layout import (
    BENDS,
    BLOCK,
    CHOSEN,
    HEIGHT,
    HUGE,
    N_STEPS,
    ORDER,
    PLACE,
    RED_NOISE,
    SUPPORTED,
    UNCLEAR_BASELINE,
    WIDTH,
)
from ..likelihood.baseline import adopt_design, measure_visibility
from ..likelihood.levelling import level_baseline
from ..likelihood.loading import total_used
from ..likelihood.red import forget_red_noise, measure_red_noise
from ..likelihood.terms import n_level_terms, set_polynomial
from ..likelihood.trial import rebuild
from ..likelihood.weights import band_channels, signal_at
from ..model.components import drop
from ..model.footprint import main_channel
from ..numerics.channels import absorbs, band_span, in_band
from ..prior.humps import broad_hump, hump_cost
from ..proposals.guesses import guess
from ..proposals.peaks import find_peaks
from ..records import Components, Explanation, Fit
from ..tuning import (
    CLEAR_MARGIN,
    FEWEST_PERIODS,
    HUMP_REACH,
    IN_LINE,
    LADDER_MARGIN,
    LEVEL_SHARE,
    MILD_POWER,
    TALLEST_HUMP,
)
from .designs import SMOOTH, add_terms, improve_design, most_bends, propose_wave, set_smooth
from .explanations import after_design, differ, keep, new_explanation, resume, total_cost
from .refine import prune, refine, refit, reopen
from .settling import MOST_PASSES, adapt, settle, settle_afresh, work_allowance

# The first rung bends this share as often as a baseline may; so many follow it at most.
FIRST_RUNG = 0.5
MOST_RUNGS = 12
FIRST_WAVES = 3


def is_level(fit: Fit, components: Components, b: int) -> bool:
    """Tell whether a band shows its baseline to be right, so that no other need be tried.

    The priors of the others are alike all along the band. So they cannot be level for much of it,
    and large elsewhere; a step or a slight bend can, but only where a line is faint and broad.
    """
    start, stop = band_channels(fit, b)
    empty: float = 0.0
    limit: float = 1.0 / fit.noise.length[b]
    for i in range(start, stop):
        use: float = fit.data.live[i]
        empty += use if signal_at(fit, i) ** 2 < limit else 0.0
    level: bool = measure_red_noise(fit, b, components) < MILD_POWER
    # A baseline may sink to the troughs of a wave, which take up to half of it, and leave its many
    # crests as lines. Without one, lines of both signs may be its crests and troughs.
    crests: bool = n_level_terms(fit.baseline.design, b) > 0 or fit.options.both_signs
    crests = crests and components.count > BLOCK
    least: float = (0.5 if crests else LEVEL_SHARE) * fit.data.used[b]
    level = level and empty > least and fit.search.work_left >= 0.0
    span: float = band_span(fit.bands, b)
    for k in range(components.count):
        band, _channel = main_channel(fit.bands, components, k)
        if band == b and 2.0 * most_bends(fit, b) * components.rows[k, WIDTH] > span:
            faint: bool = (
                _is_faint(fit, components, k) and n_level_terms(fit.baseline.design, b) > 0
            )
            level = level and not (faint or _is_cut(fit, components, k))
    return level


def _is_free(fit: Fit, b: int, every: bool) -> bool:
    return every or fit.bands.table[b, CHOSEN] > 0.0


def _nears_zero(fit: Fit, b: int) -> bool:
    """Tell whether a band comes near enough to the level of no baseline to be lines alone."""
    nearest: float = HUGE
    furthest: float = 0.0
    for i in range(fit.bands.first[b], fit.bands.last[b]):
        if fit.noise.weight[i] > 0.0:
            model: float = fit.data.flux[i] - fit.residual.values[i] / fit.noise.weight[i]
            distance: float = abs(model - (1.0 / fit.data.unit if absorbs(fit.bands, b) else 0.0))
            nearest = min(nearest, distance)
            furthest = max(furthest, distance)
    return nearest < 0.5 * furthest


def _set_rung(fit: Fit, b: int, rung: int) -> bool:
    """Give a band the baseline of a rung; tell whether there is a stiffer one."""
    bends: float = FIRST_RUNG * most_bends(fit, b) / 2.0**rung
    if bends > 3.0:
        set_smooth(fit.baseline.design, b, SMOOTH, bends)
    elif bends > 1.5 or rung == 0 or not _nears_zero(fit, b):
        set_smooth(fit.baseline.design, b, 0, 1.0)
    else:
        set_polynomial(fit.baseline.design, b, -1)
    return bends > 3.0 or (n_level_terms(fit.baseline.design, b) > 0 and _nears_zero(fit, b))


def set_first_rung(fit: Fit, b: int, lean: float) -> None:
    """Give a band the most flexible baseline of the ladder, for `adopt_design`.

    It starts with the waves that stand out beneath lines of the sign of ``lean``, since a search
    would otherwise take their crests for lines.
    """
    set_polynomial(fit.baseline.design, b, 1)
    if most_bends(fit, b) > 2.0 * FEWEST_PERIODS:
        set_smooth(fit.baseline.design, b, SMOOTH, 2.0 * FEWEST_PERIODS)
    for _ in range(FIRST_WAVES):
        adopt_design(fit)
        level_baseline(fit, lean)
        if not propose_wave(fit, b):
            break
    _set_rung(fit, b, 0)


def improve_designs(fit: Fit, components: Components, every: bool) -> bool:
    """Choose the baselines again for the present lines, and refit those; tell if any changed."""
    changed: bool = False
    for b in range(len(fit.bands.first)):
        changed = (_is_free(fit, b, every) and improve_design(fit, b)) or changed
    if changed:
        after_design(fit, components)
        refit(fit, components)
        prune(fit, components, 0)
    return changed


def start_flexible(fit: Fit, components: Components, every: bool) -> None:
    """Start again on the first rung, keeping only what neighbours support."""
    for k in range(components.count - 1, -1, -1):
        if components.rows[k, SUPPORTED] == 0.0:
            drop(components, k)
    rebuild(fit, components)
    for b in range(len(fit.bands.first)):
        if _is_free(fit, b, every):
            set_first_rung(fit, b, 0.0)
    adopt_design(fit)
    measure_visibility(fit)
    if components.count == 0:
        level_baseline(fit, 0.0)
        guess(fit, components)
        rebuild(fit, components)
    after_design(fit, components)


def _search_rung(fit: Fit, components: Components, every: bool) -> None:
    """Let waves and steps compete with the residual's best peak, and then search the lines."""
    after_design(fit, components)
    refit(fit, components)
    peaks: list[tuple[float, float, float, float]] = find_peaks(fit, fit.search.penalty)
    rival: float = 0.0
    for negative_score, _height, _place, _stddev in peaks:
        rival = max(rival, -negative_score - fit.search.penalty)
    for b in range(len(fit.bands.first)):
        if _is_free(fit, b, every) and add_terms(fit, b, rival):
            after_design(fit, components)
    refine(fit, components)


def climb(fit: Fit, components: Components, every: bool, best: Explanation) -> bool:
    """Run down the ladder from the present fit, which is on its first rung.

    Any explanation that costs less than ``best`` takes its place. ``every`` frees the baselines
    that the caller fixed. Tell whether a materially different one is nearly as good.
    """
    costs: list[tuple[float, float]] = [(best.cost, best.area)]
    here: Explanation = new_explanation(fit)
    capacity: int = fit.search.capacity
    work: float = fit.search.work_left
    for rung in range(MOST_RUNGS):
        stiffer: bool = rung == 0
        hopeless: bool = False
        for b in range(len(fit.bands.first) if rung > 0 else 0):
            stiffer = (_is_free(fit, b, every) and _set_rung(fit, b, rung)) or stiffer
        if rung > 0:
            adopt_design(fit)
            # No more components can pay than the best explanation has left to spend.
            spare: float = best.cost + LADDER_MARGIN - 0.5 * total_used(fit) / fit.noise.length[0]
            fit.search.capacity = min(
                capacity, best.components.count + 2 + int(max(spare, 0.0) / fit.search.penalty)
            )
            fit.search.capacity = min(fit.search.capacity, components.count + BLOCK)
        fit.search.work_left = work
        _search_rung(fit, components, every)
        hopeless = total_cost(fit, components) > best.cost + LADDER_MARGIN
        improve_designs(fit, components, every)
        keep(fit, components, here)
        costs.append((here.cost, here.area))
        if here.cost < best.cost:
            keep(fit, components, best)
        if not stiffer or (hopeless and rung > 0 and here.cost > best.cost - 1e-6):
            break
    fit.search.capacity = capacity
    fit.search.work_left = work
    unclear: bool = False
    for cost, area in costs:
        unclear = unclear or (cost < best.cost + CLEAR_MARGIN and differ(area, best.area))
    return unclear


def _is_faint(fit: Fit, components: Components, k: int) -> bool:
    """Tell whether a component is so low that an error of the baseline could have left it."""
    b, channel = main_channel(fit.bands, components, k)
    height: float = components.rows[k, HEIGHT] * fit.residual.response[channel]
    return (
        height * height * fit.noise.length[b] < 2.0 * IN_LINE**2
        and components.rows[k, SUPPORTED] == 0.0
    )


def _is_cut(fit: Fit, components: Components, k: int) -> bool:
    """Tell whether a component could be a bend of the baseline at an end of its band."""
    b, _channel = main_channel(fit.bands, components, k)
    width: float = components.rows[k, WIDTH]
    broad: bool = 2.0 * most_bends(fit, b) * width > band_span(fit.bands, b)
    return broad and not in_band(fit.bands, b, components.rows[k, PLACE], -2.0 * width)


def _try_without_faint(fit: Fit, components: Components, best: Explanation) -> None:
    """Choose the baselines without the faint or cut lines, which may be making up for them."""
    count: int = components.count
    for k in range(count - 1, -1, -1):
        if _is_faint(fit, components, k) or _is_cut(fit, components, k):
            drop(components, k)
    if components.count == count:
        return
    rebuild(fit, components)
    after_design(fit, components)
    refit(fit, components)
    improve_designs(fit, components, False)
    improve_designs(fit, components, False)
    refine(fit, components)
    improve_designs(fit, components, False)
    if total_cost(fit, components) > best.cost:
        resume(fit, components, best)


def _may_hide_lines(fit: Fit) -> bool:
    """Tell whether the baselines have a step or a hump."""
    steps: float = 0.0
    for b in range(len(fit.bands.first)):
        steps += fit.baseline.design[b, N_STEPS]
    return steps > 0.0 or hump_cost(fit) > CLEAR_MARGIN


def _try_stiff(fit: Fit, components: Components, best: Explanation, straight: bool) -> None:
    """Search afresh, for gas that the baseline has swallowed, on one that cannot; keep the best.

    Lines of the other sign wait, or they would make up for a baseline that is too high.
    """
    components.count = 0
    rebuild(fit, components)
    for b in range(len(fit.bands.first)):
        fit.baseline.design[b, N_STEPS] = 0.0
        if straight and _is_free(fit, b, False):
            set_polynomial(fit.baseline.design, b, 1)
        elif fit.baseline.design[b, ORDER] > 0.0:
            bends: float = min(fit.baseline.design[b, BENDS], 0.5 / HUMP_REACH)
            set_smooth(fit.baseline.design, b, SMOOTH, bends)
    adopt_design(fit)
    after_design(fit, components)
    level_baseline(fit, -1.0 if absorbs(fit.bands, 0) else 1.0)
    two_signs: bool = fit.search.two_signs
    work: float = fit.search.work_left
    fit.search.two_signs = False
    fit.search.work_left = math.sqrt(work_allowance(fit, False) * work_allowance(fit, True))
    guess(fit, components)
    rebuild(fit, components)
    refine(fit, components)
    fit.search.two_signs = two_signs
    improve_designs(fit, components, False)
    reopen(fit, components)
    refine(fit, components)
    fit.search.work_left = work
    if total_cost(fit, components) < best.cost:
        keep(fit, components, best)
    else:
        resume(fit, components, best)


def choose_baselines(fit: Fit, components: Components) -> None:
    """Take a settled fit on a first baseline to the best explanation of all."""
    level: bool = True
    flexible: bool = True
    bare: bool = True
    humped: bool = False
    for b in range(len(fit.bands.first)):
        if _is_free(fit, b, False):
            flexible = flexible and fit.baseline.design[b, ORDER] > 0.0
            humped = humped or broad_hump(fit, b) > 0.5 * TALLEST_HUMP
            bare = bare and n_level_terms(fit.baseline.design, b) == 0
            level = level and fit.baseline.design[b, ORDER] == 0.0 and is_level(fit, components, b)
            # What was left out at an end may be part of a pattern that the lines are fitted to.
            ends: float = (
                fit.data.ignored[fit.bands.first[b]] + fit.data.ignored[fit.bands.last[b] - 1]
            )
            level = level and ends == 0.0
    red: bool = False
    for b in range(len(fit.bands.first)):
        red = red or fit.noise.terms[b] & RED_NOISE > 0
    forget_red_noise(fit)
    level = level and len(find_peaks(fit, fit.search.penalty + CLEAR_MARGIN)) == 0
    if level and not red and (bare or not improve_designs(fit, components, False)):
        return
    for b in range(len(fit.bands.first)):
        level = level and n_level_terms(fit.baseline.design, b) <= 2
    if level and not red:  # it has only become simpler
        settle(fit, components)
        return
    best: Explanation = new_explanation(fit)
    if not flexible:
        first: Explanation = new_explanation(fit)
        keep(fit, components, first)
        start_flexible(fit, components, False)
        fit.search.work_left = work_allowance(fit, True)
        settle_afresh(fit, components)
        adapt(fit, components)
        # The first fit is costed again, under the noise that the flexible one has shown.
        keep(fit, components, best)
        resume(fit, components, first)
        refit(fit, components)
        prune(fit, components, 0)
        improve_designs(fit, components, False)
        keep(fit, components, first)
        resume(fit, components, best)
        best = first
    elif humped:
        present: Explanation = new_explanation(fit)
        keep(fit, components, present)
        _try_stiff(fit, components, best, True)
        resume(fit, components, present)
        fit.search.work_left = work_allowance(fit, True)
    fit.search.causes |= UNCLEAR_BASELINE if climb(fit, components, False, best) else 0
    resume(fit, components, best)
    if _may_hide_lines(fit):
        _try_stiff(fit, components, best, False)
    if fit.baseline.count > 0:
        _try_without_faint(fit, components, best)
    humps: float = hump_cost(fit)
    for _ in range(MOST_PASSES // 2):
        settle(fit, components)
        adapt(fit, components)
        if not improve_designs(fit, components, False):
            break
    if hump_cost(fit) > humps + CLEAR_MARGIN:
        keep(fit, components, best)
        _try_stiff(fit, components, best, False)
