"""The correlation of the noise from channel to channel, and what it does to a line."""

import math

import numpy as np

from ..layout import POOLED_CORRELATION, POOLED_LENGTH, TINY, Matrix, Vector
from ..numerics.channels import clamp
from ..records import Fit, Noise
from ..tuning import CORRELATION_PENALTY
from .weights import SAMPLE, SAMPLED

# The autocorrelation is followed down to this, and over at most so many channels.
LEAST_CORRELATION = 0.005
MOST_LAG = 2048


def autocorrelation(correlation: float, length: float) -> Vector:
    """Return the noise's autocorrelation from lag zero: a Gaussian tail that sums to ``length``."""
    if correlation <= 0.0:
        return np.ones(1)
    wanted: float = clamp((length - 1.0) / (2.0 * correlation), 1.0, 0.25 * MOST_LAG)
    low: float = 0.0  # the tail's stddev
    high: float = 1.0 + wanted
    tail: Vector = np.ones(int(4.0 * high) + 2)
    lags: int = 1
    for _ in range(12):
        ratio: float = math.exp(-2.0 / (low + high) ** 2)
        step: float = ratio * ratio * ratio
        total: float = 1.0
        lags = 1
        while lags + 1 < len(tail) and tail[lags] * step > LEAST_CORRELATION:
            tail[lags + 1] = tail[lags] * step
            step *= ratio * ratio
            lags += 1
            total += tail[lags]
        if total > wanted:
            high = 0.5 * (low + high)
        else:
            low = 0.5 * (low + high)
    taps: Vector = np.ones(lags + 1)
    for lag in range(1, lags + 1):
        taps[lag] = correlation * tail[lag]
    return taps


def gaussian_correlation(length: float) -> float:
    """Return the correlation at lag one of a Gaussian autocorrelation that sums to ``length``."""
    return math.exp(-math.pi / length**2) if length > 1.0 else 0.0


def _keep_taps(noise: Noise, b: int, taps: Vector) -> None:
    if len(taps) > noise.taps.shape[1]:
        longer: Matrix = np.empty((len(noise.taps), 2 * len(taps)))
        for band in range(len(longer)):
            for lag in range(noise.n_taps[band]):
                longer[band, lag] = noise.taps[band, lag]
        noise.taps = longer
    noise.n_taps[b] = len(taps)
    for lag in range(len(taps)):
        noise.taps[b, lag] = taps[lag]


def set_correlation(fit: Fit, b: int, correlation: float, length: float) -> None:
    """Record a band's correlation, unless one pooled over many spectra was given."""
    pooled: bool = fit.bands.table[b, POOLED_CORRELATION] >= 0.0
    fit.noise.correlation[b] = fit.bands.table[b, POOLED_CORRELATION] if pooled else correlation
    fit.noise.length[b] = fit.bands.table[b, POOLED_LENGTH] if pooled else length
    fit.noise.spread[b] = 0.0
    if fit.noise.correlation[b] > 0.0:
        taps: Vector = autocorrelation(fit.noise.correlation[b], fit.noise.length[b])
        _keep_taps(fit.noise, b, taps)
        for lag in range(len(taps)):
            fit.noise.spread[b] += 2.0 * lag * lag * taps[lag] / fit.noise.length[b]


def band_taps(noise: Noise, b: int) -> Vector:
    """Return a band's autocorrelation, scaled so that its sum over all lags is one."""
    taps: Vector = np.ones(noise.n_taps[b] if noise.correlation[b] > 0.0 else 1)
    total: float = 1.0
    for lag in range(1, len(taps)):
        taps[lag] = noise.taps[b, lag]
        total += 2.0 * taps[lag]
    for lag in range(len(taps)):
        taps[lag] /= total
    return taps


def short_power(noise: Noise, b: int, stddev: float) -> float:
    """Return the mean chi-squared that correlated noise gives a line ``stddev`` channels wide."""
    if noise.spread[b] == 0.0:
        return 1.0 / noise.length[b]
    return max(
        1.0 / math.sqrt(1.0 + 0.5 * noise.spread[b] / (stddev * stddev)), 1 / noise.length[b]
    )


def _lagged(rows: Matrix, start: int, stop: int, lag: int) -> float:
    """Return the mean product of the sample's values ``lag`` channels apart."""
    total: float = 0.0
    pairs: float = TINY
    for i in range(start, stop - lag):
        total += rows[SAMPLE, i] * rows[SAMPLE, i + lag]
        pairs += rows[SAMPLED, i] * rows[SAMPLED, i + lag]
    return total / pairs


def measure_correlation(
    rows: Matrix, start: int, stop: int, variance: float, count: float
) -> tuple[float, float]:
    """Return the sample's correlation at lag one and summed over lags, less what chance gives."""
    first: float = clamp(_lagged(rows, start, stop, 1) / variance, 0.0, 1.0 - 1e-7)
    if first * first * count < CORRELATION_PENALTY:
        return 0.0, 1.0
    length: float = 1.0 + 2.0 * first
    scatter: float = 1.0 + 2.0 * first * first  # Bartlett's formula
    for lag in range(2, min(MOST_LAG, int(count) // 8) + 1):
        # Smoothing and resampling give a near-Gaussian tail; the data must prove any more.
        proven: float = _lagged(rows, start, stop, lag) / variance - 2.0 * math.sqrt(
            scatter / count
        )
        value: float = clamp(proven, first ** float(lag * lag), first)
        if value < LEAST_CORRELATION:
            break
        length += 2.0 * value
        scatter += 2.0 * value * value
    return first, length
