"""Bands so crowded that the residual between the fitted lines is still made of lines.

Noise is symmetric, and lines of one sign are not. So where such lines crowd a band, and the
residual is skewed their way, its other side bounds the noise, unless errors were stated.
"""

import math

from ..layout import HUGE
from ..records import Fit, Noise
from ..tuning import CROWDED_SHARE, IN_LINE, SKEW_PENALTY
from .weights import SAMPLE, SIGNAL


def is_crowded(noise: Noise, b: int) -> bool:
    """Tell whether a band has been found to be so."""
    return noise.ceiling[b] < HUGE


def follow_crowding(fit: Fit, b: int, variance: float, count: float, length: float) -> None:
    """Lower the ceiling on a band's variance, given the sample of its quiet channels."""
    cubes: float = 0.0
    below: float = 0.0
    crowd: float = 0.0
    limit: float = IN_LINE * fit.noise.variance[b]
    for i in range(fit.bands.first[b], fit.bands.last[b]):
        value: float = fit.scratch.line[SAMPLE, i]
        cubes += value * value * value
        below += value * value if value < 0.0 else 0.0
        signal: float = fit.scratch.line[SIGNAL, i]
        crowd += math.copysign(1.0, signal) if signal * signal > limit else 0.0
    skew: float = math.copysign(1.0, crowd) * cubes / (count * variance * math.sqrt(variance))
    # Once that is known, half the skewness shows that lines remain.
    needed: float = SKEW_PENALTY * length / count
    if abs(crowd) > CROWDED_SHARE * fit.data.used[b] and skew > math.sqrt(needed) * (
        0.5 if is_crowded(fit.noise, b) else 1.0
    ):
        quieter: float = min(below / count, variance - below / count)
        stated: float = fit.noise.stated[b]
        fit.noise.ceiling[b] = min(fit.noise.ceiling[b], stated if stated > 0.0 else quieter)
