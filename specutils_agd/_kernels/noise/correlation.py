"""The correlation of the noise from channel to channel, and what it does to a line."""

import math

import numpy as np

from ..layout import (
    CORRELATION,
    LENGTH,
    POOLED_CORRELATION,
    POOLED_LENGTH,
    SAMPLE,
    SAMPLED,
    SPREAD,
    VARIANCE,
    Matrix,
    Vector,
)
from ..numerics.channels import clamp
from ..tuning import CORRELATION_EVIDENCE

MAX_LAG = 48


def autocorrelation(correlation: float, length: float) -> Vector:
    """Return the noise's autocorrelation from lag zero: a Gaussian tail that sums to ``length``."""
    if correlation <= 0.0:
        return np.ones(1)
    wanted: float = clamp((length - 1.0) / (2.0 * correlation), 1.0, 0.5 * MAX_LAG)
    low: float = 0.0
    high: float = 1.0
    tail: Vector = np.ones(MAX_LAG + 1)
    lags: int = 1
    for _ in range(14):
        ratio: float = 0.5 * (low + high)
        step: float = ratio * ratio * ratio
        total: float = 1.0
        lags = 1
        while lags < MAX_LAG and tail[lags] * step > 0.01:
            tail[lags + 1] = tail[lags] * step
            step *= ratio * ratio
            lags += 1
            total += tail[lags]
        if total > wanted:
            high = ratio
        else:
            low = ratio
    band: Vector = np.ones(lags + 1)
    for lag in range(1, lags + 1):
        band[lag] = correlation * tail[lag]
    return band


def set_correlation(settings: Vector, state: Vector, correlation: float, length: float) -> None:
    """Record the correlation, unless one pooled over many spectra was given."""
    pooled: bool = settings[POOLED_CORRELATION] >= 0.0
    state[CORRELATION] = settings[POOLED_CORRELATION] if pooled else correlation
    state[LENGTH] = settings[POOLED_LENGTH] if pooled else length
    band: Vector = autocorrelation(state[CORRELATION], state[LENGTH])
    spread: float = 0.0
    for lag in range(len(band)):
        spread += 2.0 * lag * lag * band[lag]
    state[SPREAD] = spread / state[LENGTH]


def noise_power(state: Vector, stddev: float) -> float:
    """Return the mean chi-squared that noise gives a line ``stddev`` channels wide."""
    if state[SPREAD] == 0.0:
        return state[VARIANCE]
    length: float = state[LENGTH] / math.sqrt(1.0 + 0.5 * state[SPREAD] / (stddev * stddev))
    return state[VARIANCE] * (length if length > 1.0 else 1.0)


def _lagged(data: Matrix, lag: int) -> float:
    """Return the mean product of the sample's values ``lag`` channels apart."""
    step: int = max(lag, 0)
    total: float = 0.0
    pairs: float = 1e-30
    for i in range(data.shape[1] - step):
        total += data[SAMPLE, i] * data[SAMPLE, i + step]
        pairs += data[SAMPLED, i] * data[SAMPLED, i + step]
    return total / pairs


def measure_correlation(data: Matrix, variance: float, count: float) -> tuple[float, float]:
    """Return the sample's correlation at lag one and summed over lags, less what chance gives."""
    first: float = clamp(_lagged(data, 1) / variance, 0.0, 0.995)
    if first * first * count < CORRELATION_EVIDENCE:
        return 0.0, 1.0
    length: float = 1.0 + 2.0 * first
    scatter: float = 1.0 + 2.0 * first * first  # Bartlett's formula
    for lag in range(2, min(MAX_LAG, int(count) // 8) + 1):
        # Smoothing and resampling give a near-Gaussian tail; the data must prove any more.
        value: float = first ** float(lag * lag)
        proven: float = _lagged(data, lag) / variance - 2.0 * math.sqrt(scatter / count)
        value = clamp(proven, value, first)
        if value < 0.005:
            break
        length += 2.0 * value
        scatter += 2.0 * value * value
    return first, length


def smoothed_curvature_noise(state: Vector, length: float) -> float:
    """Return the noise of the second derivative of data smoothed twice over ``length`` channels.

    The smoother passes 1 / (1 + (length k)^4) at wavenumber k; the constant is the integral of
    q^4 / (1 + q^4)^4 over q > 0, over pi.
    """
    return math.sqrt(0.01933 * noise_power(state, length) / length**5)
