"""Average over what the spectra cannot tell: the absorbers' order, and the warm gas in front."""

from itertools import permutations

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtr

from .tuning import MOST_WARM

# Holds every order of up to four absorbers, and each fraction, equally often.
_TRIALS = 48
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
    for _ in range(12):
        step = step / 2
        low = low + step * too_little(low + step)
    error[short] = low
    return np.array([mean, error])


def _orders(overlaps: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return an order for each trial; groups that do not overlap are shuffled side by side."""
    count, labels = connected_components(overlaps)
    orders = [np.empty((_TRIALS, 0), int)]
    for group in (np.flatnonzero(labels == label) for label in range(count)):
        if group.size <= 4:
            every = list(permutations(group))
            orders.append(rng.permutation(every * (_TRIALS // len(every))))
        else:
            half = rng.permuted(np.tile(group, (_TRIALS // 2, 1)), axis=1)
            orders.append(np.vstack([half, half[:, ::-1]]))  # each pair comes both ways round
    return np.hstack(orders)


def design(overlaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the trials' orders (trials, absorbers) and fractions in front (components, trials)."""
    if len(overlaps) == 0:
        return np.empty((0, 0), int), np.empty((MOST_WARM, 0))
    rng = np.random.default_rng(0)  # a fixed design, so that results repeat
    fronts = np.tile([0, 0.5, 1], (MOST_WARM, _TRIALS // 3))
    return _orders(overlaps, rng), rng.permuted(fronts, axis=1)
