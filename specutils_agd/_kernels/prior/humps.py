"""The prior that a baseline is alike all along its band.

Whatever its terms, a hump of the lines' sign that rises far above its other bends is gas. So is a
step that is soon undone.
"""

import math

import numpy as np

from ..layout import BLOCK, HUGE, N_STEPS, N_WAVES, ORDER, Vector
from ..likelihood.terms import TERM_AT, n_level_terms
from ..numerics.channels import absorbs, band_blocks, ranked
from ..records import Fit
from ..tuning import EDGE_REACH, HUMP_PENALTY, HUMP_REACH, LEVEL_SHARE, TALLEST_HUMP, USUAL_HUMP


def _usual_deviation(values: Vector) -> tuple[float, float]:
    """Return the median of some values, and the lower quartile of their distances from it."""
    middle: float = ranked(values, 0, len(values), 0.5)
    for j in range(len(values)):
        values[j] = abs(values[j] - middle)
    return middle, ranked(values, 0, len(values), LEVEL_SHARE)


def broad_hump(fit: Fit, b: int) -> float:
    """Return how far a baseline rises within its band, less its steps, over its usual deviation.

    That is no more than the data's own, or lines and a baseline could swing to cancel each other.
    """
    lo, hi = band_blocks(fit.bands, b)
    count: int = hi - lo
    levels: Vector = np.empty(count)
    seen: Vector = np.empty(count)
    last: int = fit.baseline.starts[b] + n_level_terms(fit.baseline.design, b)
    highest: float = -HUGE
    for j in range(count):
        i: int = (lo + j) * BLOCK
        steps: float = 0.0
        for t in range(last - int(fit.baseline.design[b, N_STEPS]), last):
            at: int = fit.baseline.spans[t, TERM_AT]
            steps += fit.baseline.coefficients[t] * fit.baseline.plain[at + i]
        level: float = fit.baseline.level[i] - steps
        levels[j] = -level if absorbs(fit.bands, b) else level
        seen[j] = fit.data.flux[i] - steps if fit.noise.weight[i] > 0.0 else level
        inner: bool = EDGE_REACH * count <= j <= (1.0 - EDGE_REACH) * count - 1.0
        highest = max(highest, levels[j]) if inner else highest
    middle, usual = _usual_deviation(levels)
    noise: float = math.sqrt(fit.noise.variance[b])
    if highest - middle > 0.5 * TALLEST_HUMP * noise:  # or it is too low to matter
        _median, shown = _usual_deviation(seen)
        usual = min(usual, shown)
    return (highest - middle) / (usual + noise)


def _narrow_hump(fit: Fit, b: int, reach: int) -> float:
    """Return how far a baseline rises and falls within ``reach`` blocks, over its usual change."""
    lo, hi = band_blocks(fit.bands, b)
    sign: float = -1.0 if absorbs(fit.bands, b) else 1.0
    changes: Vector = np.empty(hi - lo - reach)
    highest: float = 0.0
    for j in range(len(changes)):
        i: int = (lo + j) * BLOCK
        fall: float = sign * (fit.baseline.level[i] - fit.baseline.level[i + reach * BLOCK])
        changes[j] = abs(fall)
        if j >= reach and fit.noise.weight[i] > 0.0:
            rise: float = sign * (fit.baseline.level[i] - fit.baseline.level[i - reach * BLOCK])
            highest = max(highest, min(rise, fall))
    noise: float = math.sqrt(fit.noise.variance[b] * fit.noise.length[b] / (reach * BLOCK))
    return highest / (ranked(changes, 0, len(changes), 0.5) + noise)


def _band_cost(fit: Fit, b: int) -> float:
    cost: float = 0.0
    if fit.baseline.design[b, ORDER] + fit.baseline.design[b, N_WAVES] > 0.0:
        cost += max(broad_hump(fit, b) - TALLEST_HUMP, 0.0) ** 2
    lo, hi = band_blocks(fit.bands, b)
    reach: int = int(HUMP_REACH * (hi - lo))
    if fit.baseline.design[b, ORDER] + fit.baseline.design[b, N_STEPS] > 0.0 and reach > 0:
        tallest: float = max(_narrow_hump(fit, b, reach), _narrow_hump(fit, b, max(reach // 2, 1)))
        cost += HUMP_PENALTY * max(tallest - USUAL_HUMP, 0.0) ** 2
    return cost


def hump_cost(fit: Fit) -> float:
    """Return what the humps of all baselines cost."""
    cost: float = 0.0
    for b in range(len(fit.bands.first)):
        cost += _band_cost(fit, b)
    return cost
