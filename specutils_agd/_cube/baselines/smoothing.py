"""Smooth maps of a baseline's coefficients by as much as their own scatter allows.

A map is split into orthogonal patterns: slow trends, stripes along either axis, and the rest by
scale. Each kind is kept in the measure that its power exceeds that of maps of pure noise, which is
a Wiener filter. So a drift is pooled over the whole tile, and the offset of a scan along its row.
"""

from functools import cache

import numpy as np
from scipy.ndimage import median_filter

from . import tuning
from .robust import least_squares

_TREND = 2  # the highest degree of a pattern that is judged by itself
_ROUNDS = 4  # of filling in the pixels that are blank or noisy


@cache
def _patterns(size: int) -> np.ndarray:
    """Return orthonormal polynomials on ``size`` points, as columns in order of degree."""
    return np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, size), size - 1))[0]


@cache
def _kinds(shape: tuple[int, ...]) -> np.ndarray:
    """Number the kinds of pattern."""
    down, across = np.indices(shape)
    octave = np.log2(np.hypot(down, across).clip(1)).astype(int)
    kinds = np.select(
        [down + across <= _TREND, across == 0, down == 0],
        [-1 - down * (_TREND + 1) - across, 0, 1],
        2 + octave,
    )
    return np.unique(kinds.ravel(), return_inverse=True)[1]


def _filtered(maps: np.ndarray, noise: np.ndarray) -> np.ndarray:
    down, across = map(_patterns, maps.shape[1:])
    kinds = _kinds(maps.shape[1:])
    members = kinds[:, None] == np.arange(kinds.max() + 1)
    sizes = members.sum(axis=0)
    signal, chance = ((down.T @ m @ across).reshape(len(m), -1) for m in (maps, noise))
    power, floor = signal**2 @ members / sizes, np.mean(chance**2, axis=0) @ members / sizes
    clear = power > floor * (1 + tuning.MODE_SIGMAS * np.sqrt(2 / sizes))
    clear &= (power - floor) * sizes > tuning.LEAST_PATTERN * np.mean(chance**2) * kinds.size
    gains = np.where(clear, 1 - floor / np.where(clear, power, 1), 0)
    gains[:, kinds[0]] = 1
    return down @ (signal * gains[:, kinds]).reshape(maps.shape) @ across.T


def _trust(doubt: np.ndarray) -> np.ndarray:
    return np.maximum(doubt / tuning.USUAL_SCATTER, 1) ** -2.0


@cache
def slow_patterns(shape: tuple[int, ...]) -> np.ndarray:
    """Return the trends across a tile, as (pixels, patterns)."""
    down, across = (_patterns(size)[:, : _TREND + 1].T for size in shape)
    slow = [np.outer(a, b).ravel() for i, a in enumerate(down) for b in across[: _TREND + 1 - i]]
    return np.transpose(slow)


def _trend(maps: np.ndarray, weights: np.ndarray) -> np.ndarray:
    terms = slow_patterns(maps.shape[1:])
    found = least_squares(terms, maps.reshape(len(maps), -1), weights.ravel())
    return (found @ terms.T).reshape(maps.shape)


def _strangeness(maps: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return how far each pixel is from both its row and its column, over the usual distance."""
    lines = (median_filter(maps, size, mode="reflect") for size in ((1, 1, 5), (1, 5, 1)))
    distance = np.min([np.linalg.norm(maps - line, axis=0) for line in lines], axis=0)
    return distance / max(np.percentile(distance[known], 80), np.sqrt(len(maps)))


def smooth_maps(maps: np.ndarray, noise: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return the most probable ``maps`` (terms, rows, columns).

    ``noise`` holds some maps of noise like theirs, and ``levels`` is its stddev in each pixel:
    about one, and infinite in a blank pixel. One that is noisy, or unlike those around it, counts
    for less.
    """
    known = np.isfinite(levels)
    doubt = levels / np.median(levels[known])
    smooth = _trend(maps, _trust(doubt))
    trust = _trust(np.maximum(doubt, _strangeness(known * (maps - smooth), known)))
    smooth = _trend(maps, trust)
    for _ in range(_ROUNDS):
        smooth = _filtered(smooth + trust * (maps - smooth), trust * noise)
    return smooth
