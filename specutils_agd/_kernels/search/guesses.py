"""AGD's guesses: a line at each minimum of negative curvature (Lindner et al. 2015)."""

import math

import numpy as np

from ..fitting.groups import fit_groups
from ..layout import (
    AMPLITUDE,
    BASIS,
    BLOCK,
    CAPACITY,
    CURVATURE_THRESHOLD,
    FLUX,
    LOG_ALPHA,
    MEAN,
    MODEL,
    MOMENTS,
    N_BASIS,
    N_CHANNELS,
    N_LINES,
    ON_CURVATURE,
    PHASES,
    PRICE,
    RESIDUAL,
    RESPONSE,
    SMOOTHING,
    SNR_THRESHOLD,
    STDDEV,
    TWO_SIGNS,
    VARIANCE,
    WEIGHT,
    IntMatrix,
    Matrix,
    Vector,
    X,
    copy_entry,
    new_notes,
    set_footprint,
    take,
)
from ..model.footprint import separation
from ..model.forward import rebuild
from ..model.limits import confine, find_limits, set_middling_shape
from ..noise.correlation import smoothed_curvature_noise
from ..numerics.channels import channel_at, clamp
from ..numerics.derivative import central_difference, differentiate, regularize
from ..numerics.skyline import factorize, plan_rows, solve
from ..numerics.special import bell
from ..tuning import SMOOTHING_SHARE
from .peaks import find_peaks


def _unweighted(data: Matrix, start: int, stop: int) -> tuple[Vector, Vector, Vector]:
    """Return a stretch of the axis, the residual in flux, and one for each channel in use."""
    size: int = stop - start
    x: Vector = np.empty(size)
    flux: Vector = np.empty(size)
    valid: Vector = np.empty(size)
    for i in range(size):
        weight: float = data[RESPONSE, start + i]
        x[i] = data[X, start + i]
        flux[i] = data[RESIDUAL, start + i] / (weight + 1e-300)
        valid[i] = 1.0 if weight != 0.0 else 0.0
    return x, flux, valid


def _derivatives(
    x: Vector, flux: Vector, valid: Vector, log_alpha: float
) -> tuple[Vector, Vector, Vector]:
    """Return the regularized second, third and fourth derivatives."""
    everywhere: Vector = np.ones(len(x))
    first: Vector = differentiate(x, flux, valid, log_alpha)
    second: Vector = differentiate(x, first, everywhere, log_alpha)
    third: Vector = differentiate(x, second, everywhere, log_alpha)
    fourth: Vector = differentiate(x, third, everywhere, log_alpha)
    return second, third, fourth


def _curvature_noise(second: Vector) -> float:
    """Estimate the noise of a second derivative from its median size."""
    return float(np.median(np.abs(second))) / 0.6745


def _locate(
    data: Matrix,
    settings: Vector,
    state: Vector,
    start: int,
    flux: Vector,
    second: Vector,
    third: Vector,
    fourth: Vector,
    least_curvature: float,
    params: Matrix,
    count: int,
) -> int:
    """Append a guess wherever the paper's four conditions hold; return the new count.

    The arrays begin at the channel ``start``.
    """
    least_height: float = settings[SNR_THRESHOLD] * math.sqrt(state[VARIANCE])
    total: int = count
    for i in range(len(flux) - 1):
        at: int = start + i
        height: float = abs(flux[i] * data[RESPONSE, at])
        if height + abs(flux[i + 1] * data[RESPONSE, at + 1]) < least_height:
            continue
        if (third[i] < 0.0) != (third[i + 1] < 0.0) and total < state[CAPACITY]:
            part: float = third[i] / (third[i] - third[i + 1])
            j: int = i if part < 0.5 else i + 1
            sign: float = -1.0 if state[TWO_SIGNS] > 0.0 and flux[j] < 0.0 else 1.0
            if (
                sign * flux[j] * abs(data[RESPONSE, start + j]) > least_height
                and sign * second[j] < -least_curvature
                and sign * fourth[j] > 0.0
            ):
                mean: float = data[X, at] + part * (data[X, at + 1] - data[X, at])
                set_footprint(params, total, flux[j], mean, math.sqrt(-flux[j] / second[j]))
                set_middling_shape(settings, params, total)
                total += 1
    return total


def _deblend(data: Matrix, settings: Vector, params: Matrix, first: int, last: int) -> None:
    """Solve B a = naive amplitudes by least squares; keep the result if no sign changes."""
    count: int = last - first
    lines: Matrix = take(params, first, last)
    confine(lines, find_limits(data, settings, lines))
    rows: IntMatrix = np.empty((count, 2), dtype=np.int64)
    # reach[j] is the range of the guesses, which are in order, on whose centres line j falls.
    reach: IntMatrix = np.empty((count, 2), dtype=np.int64)
    for j in range(count):
        lo: int = j
        while lo > 0 and lines[j, MEAN] - lines[lo - 1, MEAN] < 6.0 * lines[j, STDDEV]:
            lo -= 1
        hi: int = j + 1
        while hi < count and lines[hi, MEAN] - lines[j, MEAN] < 6.0 * lines[j, STDDEV]:
            hi += 1
        reach[j, 0] = lo
        reach[j, 1] = hi
    matrix: Vector = np.empty(plan_rows(reach, 0, 1, rows))
    column: Vector = np.empty(count)
    amplitudes: Vector = np.full(count, 0.0)
    ridge: Vector = np.full(count, 0.0)
    for j in range(count):
        for i in range(reach[j, 0], reach[j, 1]):
            column[i] = bell((lines[i, MEAN] - lines[j, MEAN]) / lines[j, STDDEV])
            amplitudes[j] += column[i] * lines[i, AMPLITUDE]
        for k in range(rows[j, 0], j + 1):
            total: float = 0.0
            for i in range(max(reach[j, 0], reach[k, 0]), min(reach[j, 1], reach[k, 1])):
                total += column[i] * bell((lines[i, MEAN] - lines[k, MEAN]) / lines[k, STDDEV])
            matrix[rows[j, 1] + k] = total
    factor: Vector = np.empty(len(matrix))
    factorize(matrix, rows, ridge, factor)
    solve(factor, rows, amplitudes, 0)
    physical: bool = True
    for j in range(count):
        physical = physical and amplitudes[j] / lines[j, AMPLITUDE] > 0.0
    for j in range(count):
        if physical:
            lines[j, AMPLITUDE] = amplitudes[j]
        copy_entry(lines, j, params, first + j)


def _fit_curvature(
    data: Matrix, settings: Vector, state: Vector, second: Vector, params: Matrix, count: int
) -> None:
    """Fit lines to a second derivative, in which broad lines beneath them nearly vanish."""
    size: int = len(second)
    curve: Matrix = np.zeros((BASIS, data.shape[1]))
    for i in range(data.shape[1]):
        curve[X, i] = data[X, i]
        curve[WEIGHT, i] = 1.0
    for i in range(1, data.shape[1] - 1):
        step: float = 0.5 * (data[X, i + 1] - data[X, i - 1])
        bend: float = second[i] * step * step if i < size else 0.0
        curve[FLUX, i + 1] = 2.0 * curve[FLUX, i] - curve[FLUX, i - 1] + bend
    plain: Vector = state.copy()
    plain[N_BASIS] = 0.0
    plain[ON_CURVATURE] = 1.0
    plain[VARIANCE] = _curvature_noise(second) ** 2 + 1e-30
    rebuild(curve, settings, plain, params, count)
    notes: Matrix = new_notes(count)
    fit_groups(curve, settings, plain, params, notes, count, 0.1 * plain[VARIANCE], 30)


def _guess_as_published(data: Matrix, settings: Vector, state: Vector, params: Matrix) -> int:
    """Guess in one phase, or in two: narrow lines first, then broad ones in what they leave."""
    count: int = 0
    phases: int = int(settings[PHASES])
    for phase in range(phases):
        narrow: bool = phase + 1 < phases
        x, flux, valid = _unweighted(data, 0, int(settings[N_CHANNELS]))
        second, third, fourth = _derivatives(x, flux, valid, settings[LOG_ALPHA + phase])
        least: float = settings[CURVATURE_THRESHOLD] * _curvature_noise(second) if narrow else 0.0
        first: int = count
        count = _locate(data, settings, state, 0, flux, second, third, fourth, least, params, first)
        _deblend(data, settings, params, first, count)
        if narrow and settings[MODEL] == MOMENTS:
            _fit_curvature(data, settings, state, second, params, count)
        if narrow:
            rebuild(data, settings, state, params, count)
    state[SMOOTHING] = settings[LOG_ALPHA]
    return count


def choose_log_alpha(stddev: float) -> float:
    """Return the smoothing whose length, (alpha / beta)^(1/4), is ``stddev`` channels."""
    return 4.0 * math.log10(stddev) - 1.0


def guess(data: Matrix, settings: Vector, state: Vector, params: Matrix) -> int:
    """Write guesses for the components in the residual to ``params``; return their number.

    Unless the caller fixed the smoothing, it follows the narrowest clear peak. It is then
    applied once, in its linear limit, as these guesses are refined anyway.
    """
    if settings[N_LINES] > 1.0:
        return 0  # most peaks would be satellites
    if settings[PHASES] > 0.0:
        return _guess_as_published(data, settings, state, params)
    peaks = find_peaks(data, settings, state, state[PRICE])
    if len(peaks) == 0:
        return 0
    clear: Matrix = take(params, 0, min(len(peaks), 8, len(params)))
    n_clear: int = 0
    narrowest: float = 1e300
    low: float = 1e300
    high: float = -1e300
    for _score, amplitude, mean, stddev in peaks:
        low = min(low, mean - stddev)
        high = max(high, mean + stddev)
        alone: bool = n_clear < len(clear)
        for k in range(n_clear):
            alone = alone and separation(clear, k, mean, stddev) > 4.0
        if alone:
            set_footprint(clear, n_clear, amplitude, mean, stddev)
            n_clear += 1
            channel: int = channel_at(data, settings, mean)
            narrowest = clamp(stddev / (data[X, channel + 1] - data[X, channel]), 1.0, narrowest)
    length: float = clamp(SMOOTHING_SHARE * narrowest, 0.7, 300.0)
    state[SMOOTHING] = choose_log_alpha(length)
    margin: int = int(8.0 * length) + BLOCK  # in which the smoother forgets where it began
    start: int = max(channel_at(data, settings, low) - margin, 0)
    stop: int = min(channel_at(data, settings, high) + margin, int(settings[N_CHANNELS]))
    x, flux, valid = _unweighted(data, start, stop)
    curve: Vector = regularize(flux, valid, state[SMOOTHING], 1)
    second: Vector = regularize(
        central_difference(x, central_difference(x, curve)), np.ones(len(x)), state[SMOOTHING], 1
    )
    third: Vector = central_difference(x, second)
    least: float = settings[CURVATURE_THRESHOLD] * smoothed_curvature_noise(state, length)
    fourth: Vector = central_difference(x, third)
    count: int = _locate(
        data, settings, state, start, curve, second, third, fourth, least, params, 0
    )
    _deblend(data, settings, params, 0, count)
    return count
