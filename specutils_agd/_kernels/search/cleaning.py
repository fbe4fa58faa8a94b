"""Channels that are not of the sky: interference spikes, and the filter's edges."""

import math

import numpy as np

from ..fitting.groups import discard
from ..layout import (
    AMPLITUDE,
    BLUR_REACH,
    EXCESS,
    IGNORED,
    LIVE,
    MEAN,
    N_CHANNELS,
    N_LINES,
    N_USED,
    RESIDUAL,
    SIGNAL,
    STDDEV,
    VARIANCE,
    VOUCHED,
    WEIGHT,
    Matrix,
    Vector,
    X,
)
from ..numerics.channels import channel_at, channel_width, clamp, used_range
from ..numerics.special import bell
from ..tuning import EDGE_REACH, EDGE_SLOPE, OUTLIER_POWER, SPIKE_CONTRAST, SPIKE_SHARE, SPIKE_WINGS
from .bins import BIN_FIRST, BIN_LEVEL, BIN_PRECISION, middle_size


def leave_out(data: Matrix, state: Vector, first: int, last: int) -> None:
    """Ignore the channels from ``first`` up to ``last``."""
    for i in range(first, last):
        if data[WEIGHT, i] > 0.0:
            data[WEIGHT, i] = 0.0
            data[LIVE, i] = 0.0
            data[IGNORED, i] = 1.0
            state[N_USED] -= 1.0


def _edge_bins(bins: Matrix, slopes: Vector, typical: float, direction: int) -> int:
    """Count the bins at one end through which the data fall away, and do not come back."""
    count: int = bins.shape[1]
    end: int = 0 if direction > 0 else count - 1
    most: int = int(EDGE_REACH * count)
    steepest: int = 0
    slope: float = 0.0
    for j in range(max(most // 2, 1)):
        here: float = abs(slopes[j if direction > 0 else count - 2 - j])
        if here > slope:
            slope = here
            steepest = j
    if slope < EDGE_SLOPE * typical:
        return 0
    inner: int = steepest + 1
    calm: int = 0
    while calm < 2:
        if inner + calm > most:
            return 0
        if abs(slopes[inner + calm if direction > 0 else count - 2 - inner - calm]) < 2.5 * typical:
            calm += 1
        else:
            inner += calm + 1
            calm = 0
    level: float = bins[BIN_LEVEL, end + direction * inner]
    furthest: float = 0.0
    for j in range(inner):
        furthest = max(furthest, abs(bins[BIN_LEVEL, end + direction * j] - level))
    if abs(bins[BIN_LEVEL, end] - level) < 0.5 * furthest:
        return 0
    return min(inner + (inner - steepest) // 2, most)  # with the tail that hides in the noise


def find_edges(bins: Matrix, settings: Vector) -> tuple[int, int]:
    """Return the first channel inside the filter's edges, and the one after the last."""
    count: int = bins.shape[1]
    size: int = int(settings[N_CHANNELS])
    if count * EDGE_REACH < 4.0:
        return 0, size
    slopes: Vector = np.empty(count - 1)
    for j in range(count - 1):
        error: float = math.hypot(1.0 / bins[BIN_PRECISION, j], 1.0 / bins[BIN_PRECISION, j + 1])
        slopes[j] = (bins[BIN_LEVEL, j + 1] - bins[BIN_LEVEL, j]) / error
    typical: float = clamp(middle_size(slopes), 1.0, 1e300)
    below: int = _edge_bins(bins, slopes, typical, 1)
    above: int = _edge_bins(bins, slopes, typical, -1)
    first: int = int(bins[BIN_FIRST, below]) if below > 0 else 0
    return first, int(bins[BIN_FIRST, count - above]) if above > 0 else size


def trim_edges(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, notes: Matrix, count: int
) -> int:
    """Take the components that lean on an ignored edge for part of it; return how many stay."""
    size: int = int(settings[N_CHANNELS])
    left: int = count
    first, last = used_range(data, settings)
    low: float = data[X, first] if first > 0 and data[IGNORED, first - 1] > 0.0 else -1e300
    high: float = data[X, last] if last < size - 1 and data[IGNORED, last + 1] > 0.0 else 1e300
    most: float = EDGE_REACH * data[X, size - 1]
    for k in range(count - 1 if settings[N_LINES] == 1.0 else -1, -1, -1):
        bottom: float = params[k, MEAN] - 2.0 * params[k, STDDEV]
        top: float = params[k, MEAN] + 2.0 * params[k, STDDEV]
        if bottom < low and top < most:
            leave_out(data, state, 0, channel_at(data, settings, top) + 1)
            left = discard(data, settings, state, params, notes, left, k)
        elif top > high and bottom > data[X, size - 1] - most:
            leave_out(data, state, channel_at(data, settings, bottom), size)
            left = discard(data, settings, state, params, notes, left, k)
    return left


def spike_power(data: Matrix, settings: Vector, state: Vector, params: Matrix, k: int) -> float:
    """Return the chi-squared of a component if it rests on one channel; else zero."""
    mean: float = params[k, MEAN]
    channel: int = channel_at(data, settings, mean)
    single: bool = settings[N_LINES] == 1.0 and settings[BLUR_REACH] == 0.0
    if not single or params[k, STDDEV] > channel_width(data, channel):
        return 0.0
    total: float = 0.0
    highest: float = 0.0
    for i in range(max(channel - 2, 0), channel + 4):
        height: float = params[k, AMPLITUDE] * bell((data[X, i] - mean) / params[k, STDDEV])
        total += (height * data[WEIGHT, i]) ** 2
        highest = max(highest, (height * data[WEIGHT, i]) ** 2)
    rest: float = (total - highest) / state[VARIANCE]
    if highest > SPIKE_SHARE * total and rest < max(SPIKE_WINGS, 2e-3 * total / state[VARIANCE]):
        return total / state[VARIANCE]
    return 0.0


def is_outlier(data: Matrix, state: Vector, i: int) -> bool:
    """Tell whether the residual in one channel stands far out, and alone."""
    miss: float = data[RESIDUAL, i]
    if miss * miss < OUTLIER_POWER * state[VARIANCE] * (1.0 + data[EXCESS, i]):
        return False
    beside: float = data[RESIDUAL, i + 1] + (data[RESIDUAL, i - 1] if i > 0 else 0.0)
    return beside / miss < 0.6 and abs(miss) > SPIKE_CONTRAST * abs(data[SIGNAL, i])


def remove_spikes(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, notes: Matrix, count: int
) -> int:
    """Ignore the channels of spikes, fitted or not; return the number of components that stay."""
    left: int = count
    for k in range(count - 1, -1, -1):
        if notes[k, VOUCHED] == 0.0 and spike_power(data, settings, state, params, k) > 0.0:
            channel: int = channel_at(data, settings, params[k, MEAN])
            channel += int(2.0 * params[k, MEAN] > data[X, channel] + data[X, channel + 1])
            left = discard(data, settings, state, params, notes, left, k)
            leave_out(data, state, channel, channel + 1)
    for i in range(int(settings[N_CHANNELS])):
        if is_outlier(data, state, i):
            leave_out(data, state, i, i + 1)
    return left
