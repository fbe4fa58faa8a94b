"""Whether a fit keeps the promise of "ok": it describes the data, and its parts are lines."""

import math

from ..layout import (
    AMPLITUDE,
    AUTO_BASELINE,
    CAUSES,
    CLEAN,
    COMPONENT_LIMIT,
    DAMPED,
    DEEPEST,
    ERRORS_OVERRULED,
    FEWEST_CHANNELS,
    FILTER_EDGES,
    HARMLESS,
    LENGTH,
    MEAN,
    N_BASIS,
    N_CHANNELS,
    N_KNOTS,
    N_SCALES,
    N_USED,
    N_WAVES,
    NO_SIGNAL,
    OK,
    OTHER_SIGN,
    POOR_FIT,
    POSITIVE,
    PRICE,
    PROFILE,
    RED_NOISE,
    RESIDUAL,
    RIPPLE,
    SIGNAL,
    SIGNS,
    SPIKES,
    STATED,
    STDDEV,
    UNFITTED_CONTINUUM,
    VARIANCE,
    WEIGHT,
    WORK_LEFT,
    Matrix,
    Vector,
    X,
    set_bit,
)
from ..model.baseline import form_of, n_terms
from ..model.multiplet import main_channel
from ..noise.misfit import component_noise
from ..numerics.channels import used_range
from ..tuning import (
    BASELINE_EVIDENCE,
    DEAREST_BEND,
    LINE_CAP,
    MILD_DIP,
    MILD_SWELL,
    OTHER_SIGN_EVIDENCE,
    POOR_CHI2,
    SHORT_BAND,
    SPANNING_SHARE,
    SPIKE_CONTRAST,
    SPIKE_EVIDENCE,
    SURVEY_BINS,
    SUSPECT_DIP,
    TERM_PRICE,
    TRIFLING_LEVEL,
    TRIFLING_SHARE,
    WINGED_DEPTH,
    ZERO_SHARE,
)
from .bins import BIN_MISS, fitted_level, is_hump, make_bins
from .cleaning import find_edges, is_outlier, spike_power
from .continuum import form_cost, rests_on_zero, survey_form, zero_level
from .prices import breadth_factor, own_power


def _covered_share(data: Matrix, state: Vector) -> float:
    """Return the share of the channels in which the components exceed the noise."""
    covered: float = 0.0
    for i in range(data.shape[1]):
        covered += 1.0 if data[SIGNAL, i] * data[SIGNAL, i] > state[VARIANCE] else 0.0
    return covered / state[N_USED]


def _has_dip(state: Vector, swell: float) -> bool:
    """Tell whether the residual dips deeper than chance and a ``swell`` explain."""
    return state[DEEPEST] > swell * (SUSPECT_DIP + 2.0 * math.log(1.0 + state[N_USED] / 1e4))


def _is_suspect(data: Matrix, settings: Vector, state: Vector, params: Matrix, count: int) -> bool:
    """Tell, cheaply, whether the baseline deserves a second look; SIGNAL must be drawn."""
    if state[N_BASIS] > 0.0 or _has_dip(state, 1.0) or state[WORK_LEFT] < 0.0:
        return True
    if state[RED_NOISE + N_SCALES - 1] > 1.0:
        return True
    first, last = used_range(data, settings)
    for k in range(count):
        reach: float = 2.5 * params[k, STDDEV]
        if params[k, MEAN] - reach < data[X, first] or params[k, MEAN] + reach > data[X, last]:
            return True
    return _covered_share(data, state) > 1.0 - ZERO_SHARE


def _count_lines(bins: Matrix, scatter: float) -> float:
    """Count the runs of bins that the last fit missed by far: the lines that it would need."""
    runs: float = 0.0
    inside: bool = False
    for j in range(bins.shape[1]):
        miss: float = abs(bins[BIN_MISS, j]) / scatter
        runs += 1.0 if miss > 4.0 and not inside else 0.0
        inside = miss > 4.0 or (inside and miss > 1.5)
    return runs


def _is_spanned(data: Matrix, settings: Vector, state: Vector, params: Matrix, count: int) -> bool:
    """Tell whether the fit is nowhere near zero, and the band cuts off a very broad component."""
    if _covered_share(data, state) < 0.9:
        return False
    end: float = data[X, int(settings[N_CHANNELS]) - 1]
    for k in range(count):
        room: float = min(params[k, MEAN], end - params[k, MEAN])
        if params[k, STDDEV] > max(room, SPANNING_SHARE * end):
            return True
    return False


def _is_trifling(data: Matrix, settings: Vector, state: Vector, bins: Matrix) -> bool:
    """Tell whether the last fit to the bins is small beside the lines, and near the noise."""
    level: float = 0.0
    for j in range(bins.shape[1]):
        level += abs(fitted_level(bins, j) - zero_level(settings, state)) / bins.shape[1]
    lines: float = 0.0
    for i in range(data.shape[1]):
        lines += abs(data[SIGNAL, i]) / state[N_USED]
    return level < min(TRIFLING_SHARE * lines, TRIFLING_LEVEL * math.sqrt(state[VARIANCE]))


def _baseline_doubts(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, count: int
) -> int:
    """Return the cause, if another baseline would explain the components more cheaply."""
    for k in range(count if settings[PROFILE] == DAMPED else 0):
        if params[k, AMPLITUDE] > WINGED_DEPTH:  # any spline could stand in for such wings
            return 0
    bins: Matrix = make_bins(data, settings, state, SURVEY_BINS, False)
    if bins.shape[1] < FEWEST_CHANNELS + state[N_BASIS]:
        return 0
    first, last = find_edges(bins, settings)
    if first > 0 and last < settings[N_CHANNELS]:  # at one end only, it may be a line
        return FILTER_EDGES
    if state[N_BASIS] == 0.0:
        if _is_spanned(data, settings, state, params, count):
            return UNFITTED_CONTINUUM
        swell: float = state[RED_NOISE + N_SCALES - 1]
        # In a long band every bin may hold lines, though the channels between them are at zero.
        sparse: bool = swell == 1.0 and _covered_share(data, state) < 0.2 and state[N_USED] > 1e4
        if swell < MILD_SWELL and not _has_dip(state, MILD_DIP * swell):
            if sparse or rests_on_zero(bins, settings, state):
                return 0
    form, least, scatter = survey_form(bins, settings, state)
    extra: float = n_terms(form) - state[N_BASIS]
    own: float = form_cost(bins, settings, state, form_of(state), scatter, LINE_CAP)
    if extra <= 0.0 or own < least + BASELINE_EVIDENCE:
        return 0
    form_cost(bins, settings, state, form, scatter, LINE_CAP)
    if state[N_BASIS] == 0.0 and (is_hump(bins, True) or _is_trifling(data, settings, state, bins)):
        return 0
    theirs: float = TERM_PRICE * extra + state[PRICE] * _count_lines(bins, scatter)
    # What the components have left in the residual counts against them too.
    ours: float = (state[RED_NOISE + N_SCALES - 1] - 1.0) * bins.shape[1] + state[DEEPEST]
    dearest: float = 0.0
    for k in range(count):
        cost: float = state[PRICE] * min(
            breadth_factor(data, settings, state, params, k), DEAREST_BEND
        )
        ours += cost
        dearest = max(dearest, cost)
    if ours - (dearest if extra > 2.0 else 0.0) < theirs:  # one broad line is no continuum
        return 0
    return RIPPLE if form[N_WAVES] > 0.0 and form[N_KNOTS] == 0.0 else UNFITTED_CONTINUUM


def _spike_doubts(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, notes: Matrix, count: int
) -> int:
    """Return the cause, if single channels stand out in a band whose lines are resolved."""
    if state[N_USED] < SHORT_BAND:
        return 0
    for k in range(count):
        if spike_power(data, settings, state, params, k) > SPIKE_EVIDENCE:
            channel: int = main_channel(data, settings, params, k)
            height: float = abs(params[k, AMPLITUDE]) * data[WEIGHT, channel]
            if height > SPIKE_CONTRAST * abs(data[SIGNAL, channel]):
                return SPIKES
    limit: float = SPIKE_EVIDENCE * state[VARIANCE]
    for i in range(int(settings[N_CHANNELS]) if state[DEEPEST] > SUSPECT_DIP else 0):
        if data[RESIDUAL, i] ** 2 > limit and is_outlier(data, state, i):
            return SPIKES
    return 0


def diagnose(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, notes: Matrix, count: int
) -> None:
    """Add to CAUSES all that the settings could not describe; SIGNAL must be drawn."""
    causes: int = int(state[CAUSES])
    if settings[AUTO_BASELINE] == 0.0 and _is_suspect(data, settings, state, params, count):
        causes |= _baseline_doubts(data, settings, state, params, count)
    if settings[CLEAN] == 0.0:
        causes |= _spike_doubts(data, settings, state, params, notes, count)
    if settings[SIGNS] == POSITIVE:
        deepest: float = state[DEEPEST] / state[RED_NOISE + N_SCALES - 1]
        for k in range(count):
            if params[k, AMPLITUDE] < 0.0:
                noise: float = component_noise(data, settings, state, params, k)
                deepest = max(deepest, own_power(data, settings, params, k) / noise)
        if deepest > OTHER_SIGN_EVIDENCE and causes & SPIKES == 0:
            causes |= OTHER_SIGN
    state[CAUSES] = float(causes)


def final_status(state: Vector, count: int, limited: bool, reduced_chi2: float, free: float) -> int:
    """Return the status, and note in CAUSES what only the finished fit shows."""
    # In a short band, noise far above the stated errors may be lines that were missed.
    most: float = 10.0 if state[N_USED] < SHORT_BAND else 100.0
    if state[STATED] > 0.0 and not 0.01 < state[VARIANCE] / state[STATED] < most:
        state[CAUSES] = set_bit(state[CAUSES], ERRORS_OVERRULED, True)
    if limited:
        return COMPONENT_LIMIT
    if int(state[CAUSES]) & (HARMLESS - 1) > 0:
        return POOR_FIT
    if reduced_chi2 > POOR_CHI2 + 5.0 * math.sqrt(2.0 * state[LENGTH] / free):
        return POOR_FIT
    return OK if count > 0 else NO_SIGNAL
