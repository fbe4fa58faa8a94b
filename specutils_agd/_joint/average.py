"""Average over what the spectra cannot tell: the absorbers' order, and the warm gas in front."""

from functools import cache
from itertools import permutations
from math import factorial

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtr

from .tuning import MOST_WARM, TRIALS

_HALVINGS = 7  # which find an error to 0.4%
_POOL = 2000  # of shuffles, which leaves no correlation over 0.13
_ONE_SIGMA = 0.6827


def summarize(weights: np.ndarray, values: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return the mean and error of (trials, quantities), given the ``variance`` of one fit.

    The error is the rms, widened if need be to hold 68% of the trials' probability. Gas that
    is either in front or behind gives two humps, of which the rms alone would hold little.
    """
    mean = weights @ values
    offsets, sigma = values - mean, np.sqrt(abs(variance)) + 1e-100
    error = np.sqrt(abs(variance) + weights @ offsets**2)

    def too_little(reach: np.ndarray) -> np.ndarray:
        held = ndtr((reach - offsets) / sigma) - ndtr((-reach - offsets) / sigma)
        return weights @ held < _ONE_SIGMA

    short = too_little(error)
    offsets, sigma, low, step = offsets[:, short], sigma[short], error[short], error[short]
    for _ in range(_HALVINGS if short.any() else 0):
        step = step / 2
        low = low + step * too_little(low + step)
    error[short] = low + step / 2
    return np.array([mean, error])


def _groups(overlaps: np.ndarray) -> list[np.ndarray]:
    """Split the absorbers into groups that no overlap joins."""
    count, group = connected_components(overlaps, directed=False)
    return [np.flatnonzero(group == k) for k in range(count)]


@cache
def _shuffles(size: int, place: int) -> np.ndarray:
    """Return (trials, size): the orders of a group, different for each ``place`` it has."""
    rng = np.random.default_rng([size, place])  # a fixed design, so that results repeat
    if TRIALS % factorial(size) == 0:
        every = list(permutations(range(size)))
        return rng.permutation(every * (TRIALS // len(every)))
    half = rng.permuted(np.tile(np.arange(size), (TRIALS // 2, 1)), axis=1)
    return np.vstack([half, half[:, ::-1]])  # each pair comes both ways round


def _orders(overlaps: np.ndarray) -> np.ndarray:
    """Return an order for each trial; groups that do not overlap are shuffled side by side."""
    return np.hstack([group[_shuffles(group.size, k)] for k, group in enumerate(_groups(overlaps))])


@cache
def _fronts() -> np.ndarray:
    """Return (components, trials): fractions in front, as nearly uncorrelated as a pool allows.

    A chance correlation between two components would bias the error of every total.
    """
    pool = np.random.default_rng(0).permuted(np.tile([-1, 0, 1], (_POOL, TRIALS // 3)), axis=1)
    chosen, clash = [], np.zeros(_POOL)
    for _ in range(MOST_WARM):
        chosen.append(pool[clash.argmin()])
        clash += (pool @ chosen[-1]) ** 2
    return (np.array(chosen) + 1) / 2


def design(overlaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the trials' orders (trials, absorbers) and fractions in front (components, trials)."""
    if len(overlaps) == 0:
        return np.empty((0, 0), int), np.empty((MOST_WARM, 0))
    return _orders(overlaps), _fronts()
