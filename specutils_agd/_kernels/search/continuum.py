"""Choose the simplest baseline that binned data need.

A ladder of forms is fitted, from nothing through polynomials to ever finer splines, then again
with standing waves. The one with the least cost plus a price for each term wins.
"""

import math

import numpy as np

from ..fitting.groups import discard
from ..layout import (
    ABSORPTION,
    AUTO_BASELINE,
    BOTH,
    FORM_DEGREE,
    KNOTS,
    LEVEL_BAND,
    MOST_KNOTS,
    MOST_WAVES,
    N_BASIS,
    N_CHANNELS,
    N_KNOTS,
    N_LINES,
    N_WAVES,
    PEAK,
    PRICE,
    SIGNAL,
    SIGNS,
    STDDEV,
    WAVENUMBERS,
    Matrix,
    Vector,
    take,
)
from ..model.baseline import adopt_form, form_of, most_terms, n_smooth, n_terms, polynomial_form
from ..model.forward import draw_signal
from ..model.gaussian import add_gaussians
from ..numerics.channels import clamp
from ..tuning import (
    BROAD_SHARE,
    DEAREST_BEND,
    FEWEST_BINS,
    FEWEST_PERIODS,
    LINE_CAP,
    MISFIT_CAP,
    MOST_BINS,
    SETTLED,
    STRAIGHT_BAND,
    SURVEY_BINS,
    TERM_PRICE,
    WAVE_CONTRAST,
    ZERO_SHARE,
)
from .bins import (
    BIN_LEVEL,
    BIN_MISS,
    BIN_PLACE,
    bin_scatter,
    fit_bins,
    is_hump,
    make_bins,
    middle_size,
    miss_cost,
    miss_level,
    set_trust,
)
from .prices import breadth_factor, is_faint

# Knots lie this many intervals apart when waves are looked for: finer ones would follow them.
WAVE_RUNG = 12


def zero_level(settings: Vector, state: Vector) -> float:
    """Return the level of the data where there is no baseline."""
    return 1.0 / state[PEAK] if settings[ABSORPTION] > 0.0 else 0.0


def line_lean(settings: Vector) -> float:
    """Return the sign that lines are expected to have in the data; zero for either."""
    if settings[ABSORPTION] > 0.0:
        return -1.0
    return 0.0 if settings[SIGNS] == BOTH else 1.0


def form_price(form: Vector) -> float:
    """Return the chi-squared that a form must gain over none."""
    return TERM_PRICE * n_terms(form)


def form_cost(
    bins: Matrix, settings: Vector, state: Vector, form: Vector, scatter: float, cap: float
) -> float:
    """Fit a form, and return its cost with the price of its terms."""
    if n_terms(form) == 0:
        miss_level(bins, zero_level(settings, state))
    else:
        fit_bins(bins, form, scatter, cap, line_lean(settings))
    return miss_cost(bins, scatter, cap) + form_price(form)


def _on_rung(bins: Matrix, waves: Vector, rung: int) -> Vector:
    """Return the form with these waves and a polynomial of degree ``rung``, or above 3 a spline.

    The knots share out the bins, so that none falls inside a line that was left out of them.
    """
    form: Vector = waves.copy()
    form[FORM_DEGREE] = float(min(rung, 3))
    form[N_KNOTS] = 0.0
    last: int = bins.shape[1] - 1
    if rung > 3:
        intervals: int = rung - 2
        form[N_KNOTS] = float(intervals + 1)
        for j in range(intervals + 1):
            at: float = j * last / intervals
            below: int = min(int(at), last - 1)
            step: float = bins[BIN_PLACE, below + 1] - bins[BIN_PLACE, below]
            form[KNOTS + j] = bins[BIN_PLACE, below] + (at - below) * step
        form[KNOTS] = 0.0
        form[KNOTS + intervals] = 1.0
    return form


def _is_settled(bins: Matrix, scatter: float) -> bool:
    """Tell whether most misses are small, and no more alike from bin to bin than chance."""
    pairs: float = 0.0
    alike: float = 0.0
    power: float = 1e-300
    for j in range(bins.shape[1] - 1):
        one: float = bins[BIN_MISS, j] / scatter
        other: float = bins[BIN_MISS, j + 1] / scatter
        if one * one < 16.0 and other * other < 16.0:
            pairs += 1.0
            alike += one * other
            power += 0.5 * (one * one + other * other)
    return pairs > 0.8 * bins.shape[1] and alike * math.sqrt(pairs) < SETTLED * power


def _climb(
    bins: Matrix, settings: Vector, state: Vector, waves: Vector, scatter: float, cap: float
) -> tuple[Vector, float, bool]:
    """Return the best rung of the ladder with these waves, its cost, and whether it settles all."""
    most: int = min(
        most_terms(settings) if settings[AUTO_BASELINE] > 0.0 else 99, 2 + bins.shape[1] // 4
    )
    if settings[N_CHANNELS] < STRAIGHT_BAND:  # there, what bends is a line
        most = min(most, 2)
    best: Vector = waves.copy()
    least: float = 1e300
    settled: bool = False
    rung: int = 0 if waves[N_WAVES] > 0.0 else -1
    while rung <= MOST_KNOTS + 1:
        form: Vector = _on_rung(bins, waves, rung)
        if n_terms(form) > most or (settled and n_terms(form) > n_terms(best) + 2):
            break
        if form_price(form) + 0.3 * bins.shape[1] > least:
            break
        cost: float = form_cost(bins, settings, state, form, scatter, cap)
        if cost < least:
            least = cost
            best = form
            settled = _is_settled(bins, scatter)
        rung = rung + 1 if rung < 6 else (min(rung - 2 + (rung - 2) // 2, MOST_KNOTS - 1) + 2)
        if n_smooth(form) > MOST_KNOTS + 1:
            break
    return best, least, settled


def _strongest_wave(bins: Matrix) -> tuple[float, float]:
    """Return the wavenumber at the peak of the misses' periodogram, and that peak over its mean."""
    count: int = bins.shape[1]
    values: Vector = np.empty(count)
    for j in range(count):
        values[j] = bins[BIN_MISS, j]
    limit: float = 2.0 * middle_size(values)
    spacing: float = 0.5 * math.pi  # a quarter of a period across the band
    lowest: float = 2.0 * math.pi * FEWEST_PERIODS
    phases: Matrix = np.empty((4, count))
    power: float = 1e-300
    for j in range(count):
        value: float = clamp(values[j], -limit, limit)
        power += value * value
        phases[0, j] = value * math.cos(lowest * bins[BIN_PLACE, j])
        phases[1, j] = value * math.sin(lowest * bins[BIN_PLACE, j])
        phases[2, j] = math.cos(spacing * bins[BIN_PLACE, j])
        phases[3, j] = math.sin(spacing * bins[BIN_PLACE, j])
    best: float = 0.0
    wavenumber: float = lowest
    for step in range(int((0.7 * math.pi * count - lowest) / spacing)):
        real: float = 0.0
        imag: float = 0.0
        for j in range(count):
            cosine: float = phases[0, j]
            sine: float = phases[1, j]
            real += cosine
            imag += sine
            phases[0, j] = cosine * phases[2, j] - sine * phases[3, j]
            phases[1, j] = cosine * phases[3, j] + sine * phases[2, j]
        if real * real + imag * imag > best:
            best = real * real + imag * imag
            wavenumber = lowest + step * spacing
    return wavenumber, best / power


def tune_waves(bins: Matrix, settings: Vector, form: Vector, scatter: float, cap: float) -> None:
    """Move each wavenumber to where its wave's phase no longer drifts along the band."""
    for _ in range(2 if form[N_WAVES] > 0.0 else 0):
        terms: Vector = fit_bins(bins, form, scatter, cap, line_lean(settings))
        for wave in range(int(form[N_WAVES])):
            at: int = n_smooth(form) + 4 * wave
            drift: float = terms[at + 1] * terms[at + 2] - terms[at] * terms[at + 3]
            drift *= 2.0 / (terms[at] ** 2 + terms[at + 1] ** 2 + 1e-300)
            form[WAVENUMBERS + wave] += clamp(drift, -2.0, 2.0)


def choose_form(
    bins: Matrix, settings: Vector, state: Vector, scatter: float, cap: float
) -> tuple[Vector, float]:
    """Return the best form for the bins, and its cost."""
    waves: Vector = polynomial_form(-1)
    first, first_cost, first_settled = _climb(bins, settings, state, waves, scatter, cap)
    best: Vector = first
    least: float = first_cost
    room: int = min(
        most_terms(settings) if settings[AUTO_BASELINE] > 0.0 else 99, bins.shape[1] // 3
    )
    if (first_settled and n_terms(best) <= 6) or settings[N_CHANNELS] < STRAIGHT_BAND:
        return best, least
    for wave in range(MOST_WAVES):
        rung: int = min(WAVE_RUNG + 2, room - 4 * wave - 5)
        if rung < 4:
            break
        waves = _on_rung(bins, waves, rung)
        before: float = form_cost(bins, settings, state, waves, scatter, cap)
        wavenumber, contrast = _strongest_wave(bins)
        for other in range(wave):  # the same wave again is only a bend
            contrast *= 0.0 if abs(waves[WAVENUMBERS + other] - wavenumber) < 2.0 * math.pi else 1.0
        if contrast < WAVE_CONTRAST:
            break
        waves[WAVENUMBERS + wave] = wavenumber
        waves[N_WAVES] += 1.0
        tune_waves(bins, settings, waves, scatter, cap)
        if form_cost(bins, settings, state, waves, scatter, cap) > before:
            break
        # The spline takes up part of a slow wave, and so biases its period.
        waves = _on_rung(bins, waves, 3)
        stiff: Vector = waves.copy()
        tune_waves(bins, settings, stiff, scatter, cap)
        form, cost, settled = _climb(bins, settings, state, waves, scatter, cap)
        if form_cost(bins, settings, state, stiff, scatter, cap) < cost + TERM_PRICE * 3.0:
            waves = stiff
            form, cost, settled = _climb(bins, settings, state, waves, scatter, cap)
        if cost < least:
            least = cost
            best = form
            if settled:
                break
    return best, least


def survey_form(bins: Matrix, settings: Vector, state: Vector) -> tuple[Vector, float, float]:
    """Choose a form where the lines are not known; return it, its cost and the unit of a miss."""
    scatter: float = bin_scatter(bins, BIN_LEVEL)
    set_trust(bins, scatter)
    if bins.shape[1] < FEWEST_BINS:  # the lines may leave too few to tell a slope by
        line: Vector = polynomial_form(1)
        return line, form_cost(bins, settings, state, line, scatter, LINE_CAP), scatter
    form, cost = choose_form(bins, settings, state, scatter, LINE_CAP)
    form_cost(bins, settings, state, form, scatter, LINE_CAP)
    closer: float = bin_scatter(bins, BIN_MISS)
    if closer > 0.7 * scatter:
        return form, cost, scatter
    # What passed for scatter was a wave, or the bend of the continuum.
    better, better_cost = choose_form(bins, settings, state, closer, LINE_CAP)
    return better, better_cost, closer


def follows_lines(bins: Matrix, settings: Vector, form: Vector, scatter: float, cap: float) -> bool:
    """Tell whether a form, fitted to the bins, has taken a blend of lines for a bend."""
    if n_terms(form) <= 2:
        return False
    fit_bins(bins, form, scatter, cap, line_lean(settings))
    return is_hump(bins, False)


def rests_on_zero(bins: Matrix, settings: Vector, state: Vector) -> bool:
    """Tell whether the data return to the level of no baseline, at both ends of the band.

    Between those they must lie there for much of it, or else stay on one side.
    """
    miss_level(bins, zero_level(settings, state))
    count: int = bins.shape[1]
    near: float = 0.0
    ends: Vector = np.full(2, 0.0)
    reach: int = max(count // 12, 2)
    lowest: float = 0.0
    highest: float = 0.0
    for j in range(count):
        lowest = min(lowest, bins[BIN_MISS, j])
        highest = max(highest, bins[BIN_MISS, j])
        close: float = 1.0 if abs(bins[BIN_MISS, j]) < 2.0 else 0.0
        near += close
        if j < reach or j >= count - reach:
            ends[int(j >= reach)] += close
    one_sided: bool = min(-lowest, highest) < 4.0
    return (near > ZERO_SHARE * count or one_sided) and min(ends[0], ends[1]) >= 0.5 * reach


def _may_be_baseline(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, count: int, broadest: float
) -> list[int]:
    """List the components over a share ``broadest`` of the band, and the broad, faint ones."""
    rows: list[int] = []
    for k in range(count if settings[N_LINES] == 1.0 and settings[ABSORPTION] == 0.0 else 0):
        share: float = params[k, STDDEV] / settings[N_CHANNELS]
        if share > BROAD_SHARE and params[k, STDDEV] > 3.0:
            if share > broadest or is_faint(data, settings, state, params, k):
                rows.append(k)
    return rows


def _challenge(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, count: int, rows: list[int]
) -> tuple[Vector, float]:
    """Choose a form between the lines, as if ``rows`` were none; return it and what it saves."""
    present: Vector = form_of(state)
    cost: float = form_price(present)
    draw_signal(data, settings, state, params, count)
    for k in rows:
        add_gaussians(data, settings, state, SIGNAL, take(params, k, k + 1), 1, -1.0)
        cost += state[PRICE] * min(breadth_factor(data, settings, state, params, k), DEAREST_BEND)
    most: float = clamp(0.25 * settings[N_CHANNELS], SURVEY_BINS, MOST_BINS)
    bins: Matrix = make_bins(data, settings, state, most, True)
    if bins.shape[1] < FEWEST_BINS:
        return present, 0.0
    scatter: float = bin_scatter(bins, BIN_MISS)
    if n_terms(present) == 0 and len(rows) == 0 and _is_settled(bins, scatter):
        return present, 0.0
    cost += miss_cost(bins, scatter, MISFIT_CAP)
    form, least = choose_form(bins, settings, state, scatter, MISFIT_CAP)
    bolder: bool = len(rows) > 0 or n_terms(form) > n_terms(present)
    if bolder and follows_lines(bins, settings, form, scatter, MISFIT_CAP):
        return present, 0.0
    simpler: bool = n_terms(form) < n_terms(present) or (len(rows) > 0 and n_terms(present) > 0)
    return form, cost - least - (0.1 if simpler else TERM_PRICE)


def improve_form(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, notes: Matrix, count: int
) -> int:
    """Choose the form again, now that the lines are known; the broadest may be baseline.

    Return the number of components that stay, or -1 if nothing changes.
    """
    best: Vector = form_of(state)
    most: float = 0.0
    dropped: list[int] = []
    tried: int = -1
    broadest: float = 1.0
    # Lines on a level band are taken for baseline only if they are faint, or span most of it.
    for _ in range(2 if state[LEVEL_BAND] > 0.0 or state[N_BASIS] == 0.0 else 4):
        rows = _may_be_baseline(data, settings, state, params, count, broadest)
        broadest = 0.1 if broadest == 1.0 else broadest / 3.0
        if len(rows) > tried:
            tried = len(rows)
            form, saved = _challenge(data, settings, state, params, count, rows)
            if saved > most:
                most = saved
                best = form
                dropped = rows
    if most == 0.0:
        return -1
    left: int = count
    for i in range(len(dropped) - 1, -1, -1):
        left = discard(data, settings, state, params, notes, left, dropped[i])
    adopt_form(state, best)
    return left
