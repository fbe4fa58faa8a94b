"""Matched filters on the residual: for lines at widths of 1, 2, 4, ... channels, and for blends."""

import math

import numpy as np

from ..layout import (
    AMPLITUDE,
    BLOCK,
    DEEPEST,
    LINE,
    MAX_STDDEV,
    MEAN,
    MIN_STDDEV,
    N_CHANNELS,
    RESIDUAL,
    RESPONSE,
    STDDEV,
    TWO_SIGNS,
    Matrix,
    Vector,
    X,
)
from ..model.gaussian import draw_bell
from ..model.instrument import blur_stddev
from ..model.multiplet import line_centre, main_line
from ..noise.correlation import noise_power
from ..numerics.channels import blocks_within, channel_width, clamp

# The filter is (OUTER, INNER, 1, INNER, OUTER): a Gaussian one sample wide.
INNER = 0.6065
OUTER = 0.1353


def find_peaks(
    data: Matrix, settings: Vector, state: Vector, threshold: float
) -> list[tuple[float, float, float, float]]:
    """List (-score, amplitude, mean, stddev) of the peaks above ``threshold``, best first.

    The score is the squared signal-to-noise ratio. Each width works on the sums of pairs of
    the samples before it, so all widths together cost twice the first. A peak is left out if
    narrower ones within it promise far more, or a forest of lines would pass for one.
    """
    channels: int = int(settings[N_CHANNELS])
    both: bool = state[TWO_SIGNS] > 0.0
    # Each width has its own stretch of these rows, with two zeros on either side.
    signal: Vector = np.empty(2 * channels + 128)
    weight: Vector = np.empty(2 * channels + 128)
    score: Vector = np.empty(channels + 2)
    score[0] = 0.0
    claimed: Vector = np.full(channels + 4, 0.0)  # the gain that narrower peaks offer
    for i in range(channels):
        signal[i + 2] = data[RESIDUAL, i] * data[RESPONSE, i]
        weight[i + 2] = data[RESPONSE, i] * data[RESPONSE, i]
    peaks: list[tuple[float, float, float, float]] = []
    state[DEEPEST] = 0.0
    size: int = channels
    scale: int = 1
    start: int = 0
    while size >= 3:
        at: int = max(start, 0)
        power: float = noise_power(state, float(scale))
        for i in range(2):
            signal[at + i] = 0.0
            weight[at + i] = 0.0
            signal[at + size + 2 + i] = 0.0
            weight[at + size + 2 + i] = 0.0
        above: float = 0.0
        for i in range(size):
            total: float = (
                signal[at + i + 2]
                + INNER * (signal[at + i + 1] + signal[at + i + 3])
                + OUTER * (signal[at + i] + signal[at + i + 4])
            )
            norm: float = (
                weight[at + i + 2]
                + INNER * INNER * (weight[at + i + 1] + weight[at + i + 3])
                + OUTER * OUTER * (weight[at + i] + weight[at + i + 4])
            )
            value: float = total * abs(total) / ((norm + 1e-30) * power)
            score[i + 1] = value
            above += 1.0 if abs(value) > threshold else 0.0
        score[size + 1] = 0.0
        for i in range(size if above > 0.0 else 0):
            if abs(score[i + 1]) <= threshold:
                continue
            state[DEEPEST] = max(state[DEEPEST], -score[i + 1])
            best: float = abs(score[i + 1]) if both else score[i + 1]
            peak: bool = best > threshold and best > abs(score[i]) and best >= abs(score[i + 2])
            if not (peak and weight[at + i + 2] > 0.0):
                continue
            low: int = i * scale
            stddev: float = scale * channel_width(data, low)
            rivals: float = claimed[i] + claimed[i + 1] + claimed[i + 2]
            if scale > 1 and (stddev > 2.0 * settings[MAX_STDDEV] or rivals > 2.0 * best):
                continue
            if best - threshold > rivals:
                claimed[i] = 0.0
                claimed[i + 1] = best - threshold
                claimed[i + 2] = 0.0
            sides: float = weight[at + i + 1] + weight[at + i + 3]
            height: float = (best * power / (weight[at + i + 2] + INNER * INNER * sides)) ** 0.5
            mean: float = 0.5 * (data[X, low] + data[X, min(low + scale, channels) - 1])
            stddev = clamp(stddev, settings[MIN_STDDEV], settings[MAX_STDDEV])
            peaks.append((-best, height if score[i + 1] > 0.0 else -height, mean, stddev))
        start = at + size + 4
        following: int = max(start, 0)
        size = (size + 1) >> 1
        scale *= 2
        for i in range(size):
            signal[following + i + 2] = signal[at + 2 * i + 2] + signal[at + 2 * i + 3]
            weight[following + i + 2] = weight[at + 2 * i + 2] + weight[at + 2 * i + 3]
        if len(peaks) > 0:
            for i in range(size):
                claimed[i + 1] = claimed[2 * i + 1] + claimed[2 * i + 2]
            claimed[size + 1] = 0.0
    peaks.sort()
    return peaks


def distortion(data: Matrix, settings: Vector, params: Matrix, k: int) -> tuple[float, float]:
    """Project the residual on the third and fourth derivatives of a component's main line.

    Two close lines fitted as one leave these two patterns: skew and kurtosis.
    """
    line: int = main_line(data, settings, params, k)
    mean: float = line_centre(settings, line, params[k, MEAN])
    stddev: float = math.hypot(params[k, STDDEV], blur_stddev(settings, mean))
    lo, hi = blocks_within(data, settings, mean, 4.0 * stddev)
    start: int = max(lo * BLOCK, 0)
    inverse: float = 1.0 / stddev
    skew: float = 0.0
    kurtosis: float = 0.0
    norm3: float = 1e-300
    norm4: float = 1e-300
    draw_bell(data, settings, X, lo, hi, mean, stddev)
    for i in range((hi - lo) * BLOCK):
        u: float = (data[X, start + i] - mean) * inverse
        g: float = data[LINE, start + i] * data[RESPONSE, start + i]
        h3: float = g * u * (u * u - 1.5)
        h4: float = g * (u * u * (u * u - 3.0) + 0.75)
        skew += h3 * data[RESIDUAL, start + i]
        kurtosis += h4 * data[RESIDUAL, start + i]
        norm3 += h3 * h3
        norm4 += h4 * h4
    sign: float = 1.0 if params[k, AMPLITUDE] > 0.0 else -1.0
    return sign * skew / math.sqrt(norm3), sign * kurtosis / math.sqrt(norm4)
