"""The bounds on a component's parameters, and the values from which its shape starts."""

import math

import numpy as np

from ..layout import (
    AMPLITUDE,
    HIGHEST_MEAN,
    LORENTZ_AT,
    LOWEST_MEAN,
    MAX_AMPLITUDE,
    MAX_STDDEV,
    MEAN,
    MIN_STDDEV,
    N_NAMES,
    OPACITY_AT,
    RATIOS_AT,
    SAMPLES,
    STDDEV,
    Matrix,
    Vector,
)
from ..numerics.channels import channel_at, channel_width, clamp
from .instrument import blur_stddev
from .multiplet import brightest_name

# A Gaussian this narrow, in channels, already looks like a one-channel spike.
NARROWEST = 0.3
# Under an instrument's profile: in samples, so that they still sum to its area, and as a share
# of that profile, which it then widens by half a per cent.
NARROWEST_SAMPLED = 0.7
NARROWEST_BLURRED = 0.1
# Beyond these a line's shape no longer changes.
LEAST_OPACITY = 0.01
MOST_OPACITY = 100.0
MOST_LORENTZ = 0.99
MOST_RATIO = 1e3


def least_stddev(data: Matrix, settings: Vector, mean: float) -> float:
    """Return the smallest width allowed to a component at ``mean``."""
    step: float = channel_width(data, channel_at(data, settings, mean))
    blurred: float = blur_stddev(settings, mean)
    floor: float = NARROWEST * step
    if blurred > 0.0:
        sampled: float = NARROWEST_SAMPLED * step / settings[SAMPLES]
        floor = clamp(NARROWEST_BLURRED * blurred, sampled, 1e300)
    return clamp(floor, settings[MIN_STDDEV], settings[MAX_STDDEV])


def find_limits(data: Matrix, settings: Vector, params: Matrix) -> Matrix:
    """Return (n, 2P): each parameter's lower bound, then each one's upper bound."""
    width: int = params.shape[1]
    limits: Matrix = np.full((len(params), 2 * width), 0.0)
    for k in range(len(params)):
        limits[k, AMPLITUDE] = -settings[MAX_AMPLITUDE]
        limits[k, width + AMPLITUDE] = settings[MAX_AMPLITUDE]
        limits[k, MEAN] = settings[LOWEST_MEAN]
        limits[k, width + MEAN] = settings[HIGHEST_MEAN]
        limits[k, STDDEV] = least_stddev(data, settings, params[k, MEAN])
        limits[k, width + STDDEV] = settings[MAX_STDDEV]
        if settings[LORENTZ_AT] > 0.0:
            limits[k, width + int(settings[LORENTZ_AT])] = MOST_LORENTZ
        if settings[OPACITY_AT] > 0.0:
            limits[k, int(settings[OPACITY_AT])] = math.log1p(LEAST_OPACITY)
            limits[k, width + int(settings[OPACITY_AT])] = math.log1p(MOST_OPACITY)
        if settings[RATIOS_AT] > 0.0:
            for name in range(int(settings[N_NAMES])):
                limits[k, width + int(settings[RATIOS_AT]) + name] = MOST_RATIO
            held: int = brightest_name(settings, params, k)  # the strength stands for it
            limits[k, held] = params[k, held]
            limits[k, width + held] = params[k, held]
    return limits


def confine(params: Matrix, limits: Matrix) -> None:
    """Move all parameters within their bounds."""
    width: int = params.shape[1]
    for k in range(len(params)):
        for p in range(width):
            params[k, p] = clamp(params[k, p], limits[k, p], limits[k, width + p])


def set_middling_shape(settings: Vector, params: Matrix, k: int) -> None:
    """Give component ``k`` a shape from which a fit can go either way."""
    for p in range(STDDEV + 1, params.shape[1]):
        params[k, p] = 0.4 if p == int(settings[LORENTZ_AT]) else 1.0
