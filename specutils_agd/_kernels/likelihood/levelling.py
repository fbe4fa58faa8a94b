"""A first baseline that the lines, which are not yet known, do not drag."""

import math

import numpy as np

from ..layout import BLOCK, HUGE, TINY, Vector
from ..records import Fit
from ..tuning import IN_LINE, LEVEL_SHARE
from .baseline import move_baseline, weigh_terms
from .level import TRIM

MOST_LEVELLINGS = 16
LEVEL_BINS = 32


def level_baseline(fit: Fit, lean: float) -> None:
    """Fit the baseline under Geman and McClure's loss, whose scale narrows down to the noise.

    Residuals of the sign of ``lean`` are expected to be lines. Any refit undoes this.
    """
    size: int = len(fit.bands.x)
    trust: Vector = np.ones(size)
    values: Vector = np.empty(size)
    variance: float = HUGE
    for _ in range(MOST_LEVELLINGS if fit.baseline.count > 0 else 0):
        total: float = 0.0
        count: float = TINY
        for i in range(size):
            total += (trust[i] * fit.residual.values[i]) ** 2
            count += trust[i] * trust[i] * fit.data.live[i]
        noise: float = 1.0 / fit.noise.length[0]
        settled: bool = variance <= noise
        variance = max(min(total / count, 0.5 * variance), noise)
        inverse: float = 1.0 / (TRIM * variance)
        for i in range(size):
            miss: float = fit.residual.values[i]
            narrowing: float = IN_LINE if lean * miss > math.sqrt(noise) else 1.0
            trust[i] = 1.0 / (1.0 + narrowing * inverse * miss * miss) + 1e-7
            values[i] = trust[i] * fit.noise.weight[i]
        weigh_terms(fit, values)
        for i in range(size):
            values[i] = trust[i] * fit.residual.values[i]
        move_baseline(fit, values)
        if settled:
            break
    weigh_terms(fit, fit.noise.weight)


def level_share(fit: Fit, b: int) -> float:
    """Return the share of a band in which the residual is level at zero; more if its ends are."""
    size: int = fit.bands.last[b] - fit.bands.first[b]
    width: int = max((size + LEVEL_BINS - 1) // LEVEL_BINS, BLOCK // 4)
    level: float = 0.0
    bins: float = 0.0
    ends: int = 0
    near: bool = False
    for j in range((size + width - 1) // width):
        total: float = 0.0
        count: float = 0.0
        for i in range(
            fit.bands.first[b] + j * width, fit.bands.first[b] + min((j + 1) * width, size)
        ):
            total += fit.residual.values[i]
            count += fit.data.live[i]
        if count > 0.0:
            near = total * total < IN_LINE * count
            ends += int(near and bins == 0.0)
            level += 1.0 if near else 0.0
            bins += 1.0
    return max(level / (bins + TINY), LEVEL_SHARE if ends > 0 and near else 0.0)
