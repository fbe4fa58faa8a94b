"""Fit a baseline to spectra that hold lines, and tell which channels are free of them.

Spectra are (spectra, channels), with NaN for what is not known, and with their usual lines upwards.
"""

from typing import Any

import numpy as np
from scipy.ndimage import label, uniform_filter1d

from . import tuning

# Residuals are judged after smoothing over this many channels, which shows the wings of lines.
SMOOTHING = 5
_ROUNDS = 3  # of reweighting at each tolerance
_ALONG = np.array([[0, 0, 0], [1, 1, 1], [0, 0, 0]])


def smoothed(values: np.ndarray, width: int) -> np.ndarray:
    """Take a running mean in which unknown channels count as zero."""
    return uniform_filter1d(np.where(np.isnan(values), 0, values), width, axis=-1, mode="constant")


def median(values: np.ndarray) -> np.ndarray:
    """Return the median along the last axis of what is known; NaN if nothing is."""
    ordered, count = np.sort(values), np.count_nonzero(~np.isnan(values), axis=-1, keepdims=True)
    return np.take_along_axis(ordered, count // 2, -1)[..., 0]


def noise_level(values: np.ndarray, width: int = 1) -> np.ndarray:
    """Measure the noise of a running mean by second differences, which few baselines disturb."""
    means = smoothed(values, width) + 0 * values
    lag = min(width + 2, (values.shape[-1] - 1) // 3)
    bends = means[..., 2 * lag :] - 2 * means[..., lag:-lag] + means[..., : -2 * lag]
    level = median(np.abs(bends)) / (0.6745 * np.sqrt(6))
    # Lines widen the tails, so measure again without those.
    quiet = np.where(np.abs(bends) < 2.5 * np.sqrt(6) * level[..., None], np.abs(bends), np.nan)
    return median(quiet) / (0.6648 * np.sqrt(6))


def least_squares(terms: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Fit ``terms`` (channels, terms) to each spectrum; what it cannot tell is left at zero."""
    unknown, size = np.isnan(values), terms.shape[1]
    weights = np.where(unknown, 0.0, weights)
    if len(values) > size:
        products = (terms[:, :, None] * terms[:, None]).reshape(len(terms), size**2)
        normal = (weights @ products).reshape(len(values), size, size)
    else:
        normal = terms.T * weights[:, None] @ terms
    right = np.where(unknown, 0, weights * values) @ terms
    return np.linalg.solve(normal + 1e-9 * np.eye(size), right[..., None])[..., 0]


def _likeness(residual: np.ndarray, tolerance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return how like a baseline each channel is, from 0 to 1, and the cost of a line in it."""
    offsets = smoothed(residual, SMOOTHING) / tolerance[:, None]
    limit = np.where(offsets > 0, tuning.LINE_COST, tuning.OTHER_SIGN_COST)
    return np.exp(-np.minimum(offsets**2 / limit, 30)), np.where(np.isnan(residual), 0, limit)


def fit_beneath(
    terms: np.ndarray, values: np.ndarray, tolerance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the coefficients of each baseline, and its cost.

    The cost is a chi-squared in which a channel may instead pay for a line. The tolerance
    shrinks by steps, so that the baseline sinks beneath the lines before it is held to the channels
    near it.
    """
    weights = np.ones(values.shape)
    coefficients = least_squares(terms, values, weights)
    residual = values - coefficients @ terms.T
    spread = np.sqrt(np.mean(smoothed(residual, SMOOTHING) ** 2, axis=1))
    for step in range(8 if terms.size else 0):
        slack = np.maximum(tolerance * (spread / tolerance) ** (1 - step / 6), tolerance)
        for _ in range(_ROUNDS):
            weights = _likeness(residual, slack)[0]
            if step < 6:  # nothing is yet taken for a line of the other sign
                weights[smoothed(residual, SMOOTHING) < 0] = 1
            coefficients = least_squares(terms, values, weights)
            residual = values - coefficients @ terms.T
    likeness, limit = _likeness(residual, tolerance)
    return coefficients, (limit * (1 - likeness)).sum(axis=1)


def fit_free(terms: np.ndarray, values: np.ndarray, noise: float) -> np.ndarray:
    """Fit the line-free channels of one spectrum, discounting where faint emission may be left."""
    weights, level = np.ones(values.size), _level(noise, 3 * SMOOTHING)
    for _ in range(2 * _ROUNDS):
        coefficients = least_squares(terms, values[None], weights)[0]
        offsets = smoothed(values - terms @ coefficients, 3 * SMOOTHING) / level
        weights = np.exp(-(offsets.clip(0, 9) ** 2) / tuning.FAINT_COST)
    return coefficients


def _level(noise: Any, width: int) -> Any:
    """Return how far a running mean over ``width`` channels may lie from the baseline."""
    return np.sqrt(noise**2 * SMOOTHING / width + (tuning.TOLERANCE / 2) ** 2)


def line_free(residual: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Mark the known channels outside lines of either sign, which run on until they fade.

    ``noise`` is that of each spectrum after `SMOOTHING`.
    """
    free = ~np.isnan(residual)
    for width in (SMOOTHING, 3 * SMOOTHING, 9 * SMOOTHING):
        if width > max(residual.shape[1] // 8, SMOOTHING):
            break
        offsets = smoothed(np.where(free, residual, 0), width) / _level(noise[:, None], width)
        for side in (offsets, -offsets):
            rows = np.flatnonzero(side.max(axis=1) > tuning.LINE_SIGMAS)
            runs, count = label(side[rows] > 1, _ALONG)
            lines = np.zeros(count + 1, bool)
            lines[runs[side[rows] > tuning.LINE_SIGMAS]] = True
            free[rows] &= ~lines[runs]
    return free
