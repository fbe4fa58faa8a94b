"""The steps that take one loaded spectrum to its components."""

import math

import numpy as np

from ..fitting.groups import discard, fit_groups, loosen
from ..layout import (
    ABSORPTION,
    ADD_FAILED,
    AMPLITUDE,
    AUTO_BASELINE,
    BOTH,
    CAPACITY,
    CAUSES,
    CLEAN,
    CONTINUUM,
    CUTOFF,
    DEGREE,
    EXPECTED,
    FEWEST_CHANNELS,
    FILTER_EDGES,
    FLUX,
    FORM,
    HARMLESS,
    LENGTH,
    LEVEL_BAND,
    MODEL,
    MOMENTS,
    N_BASIS,
    N_CHANNELS,
    N_KNOTS,
    N_LINES,
    N_SCALES,
    N_USED,
    OUT_OF_WORK,
    PENALTY,
    POOLED_GAIN,
    POSITIVE,
    PRUNING,
    RATIOS_AT,
    RED_NOISE,
    REFINE,
    RESIDUAL,
    RESPONSE,
    RIPPLE,
    SAMPLES,
    SIGNS,
    SLACK,
    SPLIT_FAILED,
    STATED,
    TWO_SIGNS,
    UNFITTED_CONTINUUM,
    VARIANCE,
    WEIGHT,
    WORK_LEFT,
    WORTH,
    Matrix,
    Vector,
    clear_entry,
    set_bit,
    take,
)
from ..model.baseline import adopt_form, draw_baseline, form_of, polynomial_form
from ..model.forward import draw_signal, rebuild, reweigh
from ..noise.level import LEAST_VARIANCE, NOISELESS, first_noise, measure_noise, set_cutoff
from ..noise.misfit import measure_excess, measure_swells
from ..noise.steps import follow_steps
from ..numerics.channels import clamp, dot, fill_row, n_blocks
from ..tuning import (
    BASELINE_EVIDENCE,
    FINAL_TOLERANCE,
    FIRST_WORK,
    LINE_CAP,
    MOST_WORK,
    SEARCH_ITERATIONS,
    SEARCH_PENALTY,
    SEARCH_SLACK,
    SEARCH_TOLERANCE,
    SETTLED_NOISE,
    SHORTEST_BAND,
    SURVEY_BINS,
    WING_CUTOFF,
)
from .bins import BIN_LEVEL, bin_scatter, fit_bins, make_bins, set_trust
from .cleaning import find_edges, leave_out, remove_spikes, trim_edges
from .continuum import follows_lines, form_cost, improve_form, line_lean, rests_on_zero, survey_form
from .guesses import guess
from .loading import load, strength_unit
from .moves import attempt
from .neighbors import average, vouch
from .patterns import make_intrinsic
from .prices import price, set_price
from .rearrange import judge_identities, rearrange
from .refine import prune, refine
from .verdict import diagnose

MOST_PASSES = 8
MOST_ADAPTATIONS = 4
FINAL_ITERATIONS = 60


def _level_residual(data: Matrix, settings: Vector, state: Vector, bins: Matrix) -> None:
    """Set the residual to the data less a baseline that the lines do not drag."""
    scatter: float = bin_scatter(bins, BIN_LEVEL)
    set_trust(bins, scatter)
    form: Vector = form_of(state)
    if settings[DEGREE] > 1.0:  # a curve that the data do not need would follow the lines
        line: Vector = polynomial_form(1)
        curved: float = form_cost(bins, settings, state, form, scatter, LINE_CAP)
        if form_cost(bins, settings, state, line, scatter, LINE_CAP) < curved + BASELINE_EVIDENCE:
            form = line
            state[LEVEL_BAND] = 1.0
    terms: Vector = fit_bins(bins, form, scatter, LINE_CAP, line_lean(settings))
    draw_baseline(data, settings, form, terms, CONTINUUM)
    for i in range(data.shape[1]):
        data[RESIDUAL, i] = data[WEIGHT, i] * (data[FLUX, i] - data[CONTINUUM, i])
    for i in range(data.shape[1] if settings[ABSORPTION] > 0.0 else 0):
        data[RESPONSE, i] = -data[WEIGHT, i] * data[CONTINUUM, i]


def _survey(data: Matrix, settings: Vector, state: Vector, params: Matrix) -> None:
    """Trim the edges, and choose and level the baseline, as far as the settings ask."""
    bins: Matrix = make_bins(data, settings, state, SURVEY_BINS, False)
    if settings[CLEAN] > 0.0:
        first, last = find_edges(bins, settings)
        if last - first < settings[N_CHANNELS]:
            leave_out(data, state, 0, first)
            leave_out(data, state, last, int(settings[N_CHANNELS]))
            reweigh(data, settings, state, params, 0)
            bins = make_bins(data, settings, state, SURVEY_BINS, False)
    if bins.shape[1] < FEWEST_CHANNELS + state[N_BASIS]:
        return
    state[LEVEL_BAND] = settings[AUTO_BASELINE]
    named: bool = settings[RATIOS_AT] > 0.0  # such lines never fill a band, so what does is no line
    if settings[AUTO_BASELINE] > 0.0 and (named or not rests_on_zero(bins, settings, state)):
        form, _cost, scatter = survey_form(bins, settings, state)
        humped: bool = follows_lines(bins, settings, form, scatter, LINE_CAP)
        adopt_form(state, polynomial_form(1) if humped else form)
        state[LEVEL_BAND] = 1.0 if humped else 0.0
        reweigh(data, settings, state, params, 0)
    if state[N_BASIS] > 0.0:
        _level_residual(data, settings, state, bins)
        first_noise(data, settings, state)


def first_look(data: Matrix, settings: Vector, state: Vector, params: Matrix) -> None:
    """Take a first look at the noise and the baseline, and leave a residual to guess from."""
    undecided: bool = settings[AUTO_BASELINE] > 0.0
    reweigh(data, settings, state, params, 0)
    first_noise(data, settings, state)
    if settings[REFINE] > 0.0:
        if state[VARIANCE] > 10.0 * LEAST_VARIANCE:
            if follow_steps(data, settings, state, False) > 0.0:
                reweigh(data, settings, state, params, 0)
                first_noise(data, settings, state)
        if undecided or settings[CLEAN] > 0.0 or state[N_BASIS] > 0.0:
            _survey(data, settings, state, params)
        # Lines of the other sign would drag a baseline, unless they are fitted too.
        plain: bool = settings[N_LINES] == 1.0 and settings[ABSORPTION] == 0.0
        plain = plain and state[N_USED] >= SHORTEST_BAND  # else they may hollow out the baseline
        if plain and settings[SIGNS] == POSITIVE and (undecided or state[N_BASIS] > 0.0):
            state[TWO_SIGNS] = 1.0
    if settings[SIGNS] == BOTH:
        state[TWO_SIGNS] = 1.0
    free: float = (state[N_USED] - state[N_BASIS] - 1.0) // 3.0
    state[CAPACITY] = min(float(len(params) - 1), free)
    # Under a high penalty a poor fit would raise the measured noise, and so lock itself in.
    set_price(settings, state, min(settings[PENALTY], SEARCH_PENALTY))


def _remeasure(data: Matrix, settings: Vector, state: Vector, params: Matrix, count: int) -> None:
    draw_signal(data, settings, state, params, count)
    measure_noise(data, settings, state, count)
    set_price(settings, state, min(settings[PENALTY], SEARCH_PENALTY))


def _presume_swells(data: Matrix, settings: Vector, state: Vector) -> None:
    """Set the swells that a search allows for: none, as they may be lines yet to be found.

    But a pattern of named lines leaves a continuum's other features unexplained for good.
    """
    if settings[RATIOS_AT] > 0.0 and state[N_BASIS] + settings[AUTO_BASELINE] > 0.0:
        measure_swells(data, settings, state)
    else:
        for scale in range(N_SCALES):
            state[RED_NOISE + scale] = 1.0


def _settle(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, notes: Matrix, count: int
) -> int:
    """Refine the components and the noise in turn until they agree; return their number."""
    total: int = count
    fill_row(data, ADD_FAILED, 0.0)
    for _ in range(MOST_PASSES):
        power: float = state[VARIANCE] * state[LENGTH]
        total = refine(data, settings, state, params, notes, total)
        _remeasure(data, settings, state, params, total)
        if state[CUTOFF] ** 2 > 10.0 * WING_CUTOFF**2 * state[VARIANCE]:
            set_cutoff(state)
            rebuild(data, settings, state, params, total)
            loosen(notes, total)
        change: float = state[VARIANCE] * state[LENGTH] / power
        if SETTLED_NOISE < change < 2.0 or state[WORK_LEFT] < 0.0:
            break
    return total


def _start_over(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, notes: Matrix, count: int
) -> int:
    """Settle again after the weights or the baseline's form have changed."""
    reweigh(data, settings, state, params, count)
    loosen(notes, count)
    for k in range(count):
        notes[k, SPLIT_FAILED] = 0.0
    tolerance: float = SEARCH_TOLERANCE * state[VARIANCE] * state[LENGTH]
    fit_groups(data, settings, state, params, notes, count, tolerance, int(SEARCH_ITERATIONS))
    _remeasure(data, settings, state, params, count)
    return _settle(data, settings, state, params, notes, count)


def follow_noise(data: Matrix, settings: Vector, state: Vector) -> float:
    """Change the weights if the residual's noise steps along the band; return by how much."""
    scatter: float = dot(data, RESIDUAL, RESIDUAL, 0, n_blocks(data)) / settings[N_CHANNELS]
    noiseless: bool = scatter < 10.0 * LEAST_VARIANCE or scatter < NOISELESS * state[VARIANCE]
    if settings[REFINE] == 0.0 or noiseless:
        return 0.0
    return follow_steps(data, settings, state, True)


def _adapt(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, notes: Matrix, count: int
) -> int:
    """Fit again while the weights, the ignored channels or the baseline learn from the fit."""
    total: int = count
    for _ in range(MOST_ADAPTATIONS):
        if state[WORK_LEFT] < 0.0:
            break
        used: float = state[N_USED]
        if settings[CLEAN] > 0.0:
            total = trim_edges(data, settings, state, params, notes, total)
            total = remove_spikes(data, settings, state, params, notes, total)
        change: float = follow_noise(data, settings, state)
        again: bool = change > 0.03 or state[N_USED] < used
        if again or change > 0.0:
            reweigh(data, settings, state, params, total)
            loosen(notes, total)
            _remeasure(data, settings, state, params, total)
        if settings[AUTO_BASELINE] > 0.0:
            measure_swells(data, settings, state)
            left: int = improve_form(data, settings, state, params, notes, total)
            again = again or left >= 0
            total = total if left < 0 else left
            _presume_swells(data, settings, state)
        if not again:
            break
        total = _start_over(data, settings, state, params, notes, total)
    return total


def measure_misfit(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, count: int
) -> None:
    """Measure what the fit leaves beyond the noise."""
    draw_signal(data, settings, state, params, count)
    measure_excess(data, settings, state, params, count)
    measure_swells(data, settings, state)


def search(
    data: Matrix,
    settings: Vector,
    state: Vector,
    params: Matrix,
    notes: Matrix,
    count: int,
    judged: bool,
) -> int:
    """Take starting components to those that are worth their price; return their number.

    If the fit is to be ``judged``, one that the settings cannot make right ends early.
    """
    allowance: float = settings[N_CHANNELS] + 1000.0
    if settings[MODEL] != MOMENTS:
        allowance *= 10.0 * settings[SAMPLES]
    state[WORK_LEFT] = FIRST_WORK * allowance
    state[SLACK] = SEARCH_SLACK if settings[MODEL] == MOMENTS else 0.0
    _presume_swells(data, settings, state)
    total: int = count
    if settings[DEGREE] > 1.0 and state[LEVEL_BAND] > 0.0:  # find the lines before the curve can
        adopt_form(state, polynomial_form(1))
        reweigh(data, settings, state, params, total)
        total = _settle(data, settings, state, params, notes, total)
        adopt_form(state, polynomial_form(int(settings[DEGREE])))
        reweigh(data, settings, state, params, total)
        loosen(notes, total)
    rebuild(data, settings, state, params, total)
    for turn in range(2):
        total = _settle(data, settings, state, params, notes, total)
        total = _adapt(data, settings, state, params, notes, total)
        if state[WORK_LEFT] >= 0.0 or turn == 1:
            break
        measure_swells(data, settings, state)
        diagnose(data, settings, state, params, notes, total)
        if int(state[CAUSES]) & (UNFITTED_CONTINUUM | RIPPLE | FILTER_EDGES) > 0:
            break
        state[CAUSES] = float(int(state[CAUSES]) & ~(HARMLESS - 1))
        _presume_swells(data, settings, state)
        state[WORK_LEFT] = MOST_WORK * allowance
    if state[WORK_LEFT] < 0.0:
        state[CAUSES] = set_bit(state[CAUSES], OUT_OF_WORK, True)
    elif rearrange(data, settings, state, params, notes, total):
        total = refine(data, settings, state, params, notes, total)
    state[SLACK] = 0.0
    # The fit is now as close as the noise allows, and from here components only go. Measuring
    # the noise again would raise it, remove more of them, and run away.
    measure_misfit(data, settings, state, params, total)
    if judged:
        diagnose(data, settings, state, params, notes, total)
    set_price(settings, state, settings[PENALTY])
    state[PRUNING] = 1.0
    total = prune(data, settings, state, params, notes, total, 0)
    if state[FORM + N_KNOTS] > 0.0 and state[RED_NOISE + N_SCALES - 1] > 1.0:
        # The largest swells of a rough continuum had been fitted, and so were not measured.
        measure_misfit(data, settings, state, params, total)
        total = prune(data, settings, state, params, notes, total, 0)
    if state[N_BASIS] > 0.0:  # a close fit may carry a broad component off into the baseline
        polish(data, settings, state, params, notes, total)
        total = prune(data, settings, state, params, notes, total, 0)
    return judge_identities(data, settings, state, params, notes, total)


def polish(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, notes: Matrix, count: int
) -> None:
    """Fit the components that the search found to well within their errors."""
    loosen(notes, count)
    tolerance: float = FINAL_TOLERANCE * state[VARIANCE] * state[LENGTH]
    fit_groups(data, settings, state, params, notes, count, tolerance, FINAL_ITERATIONS)


def fit_guesses(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, notes: Matrix, count: int
) -> int:
    """Fit the guesses as they are, dropping only those that fall to zero strength."""
    total: int = count
    for _ in range(3):
        rebuild(data, settings, state, params, total)
        loosen(notes, total)
        fit_groups(data, settings, state, params, notes, total, 1e-7 * state[VARIANCE], 100)
        for k in range(total - 1, -1, -1):
            if params[k, AMPLITUDE] ** 2 <= 1e-4 * state[VARIANCE]:
                total = discard(data, settings, state, params, notes, total, k)
        if state[STATED] == 0.0:
            _remeasure(data, settings, state, params, total)
            set_cutoff(state)
    rebuild(data, settings, state, params, total)
    return total


def first_guesses(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, notes: Matrix
) -> int:
    """Write AGD's guesses as components with no history; return their number."""
    count: int = guess(data, settings, state, params)
    for k in range(count):
        clear_entry(notes, k)
        if settings[MODEL] != MOMENTS:
            make_intrinsic(settings, params, k)
    return count


def borrow(
    data: Matrix,
    settings: Vector,
    params: Matrix,
    notes: Matrix,
    flux: Matrix,
    error: Matrix,
    own: int,
    others: list[int],
) -> int:
    """Decompose the mean of a pixel and its neighbours; leave strengths in the caller's unit."""
    pixels: float = 1.0 + len(others)
    source: int = min(own, len(error) - 1)
    stated: Matrix = np.empty((min(len(error), 1), flux.shape[1]))
    for i in range(flux.shape[1] if len(error) > 0 else 0):
        stated[0, i] = error[source, i] / math.sqrt(pixels)
    state: Vector = load(data, settings, average(flux, own, others), 0, stated)
    if state[N_USED] < FEWEST_CHANNELS + state[N_BASIS]:
        return 0
    gain: float = clamp(9.0 * settings[POOLED_GAIN] / pixels, 0.0, 1.0)
    state[EXPECTED] *= gain * (pixels if len(error) > 0 else 1.0)
    first_look(data, settings, state, params)
    count: int = first_guesses(data, settings, state, params, notes)
    count = search(data, settings, state, params, notes, count, False)
    vouch(data, settings, state, params, notes, count, flux, others)
    for k in range(count):
        params[k, AMPLITUDE] *= strength_unit(settings, state)
    return count


def fit_given(data: Matrix, settings: Vector, state: Vector, params: Matrix, notes: Matrix) -> int:
    """Fit components as they are given; with REFINE, drop those that do not earn their price."""
    count: int = len(params)
    rebuild(data, settings, state, params, count)
    polish(data, settings, state, params, notes, count)
    set_price(settings, state, settings[PENALTY])
    # A merge would make a component that is neither of the two given.
    while settings[REFINE] > 0.0 and count > 0:
        weakest: int = 0
        least: float = 1e300
        for k in range(count):
            ratio: float = notes[k, WORTH] / price(data, settings, state, params, notes, count, k)
            if ratio < least:
                least = ratio
                weakest = k
        if least >= 1.0:
            break
        nothing: Matrix = take(params, 0, 0)
        after, _gain = attempt(data, settings, state, params, notes, count, weakest, -1, nothing)
        if after < 0:
            notes[weakest, WORTH] = 1e300
        else:
            count = after
    return count
