"""The shape of one line.

Each profile fills the four rows from LINE with the line at unit strength, and its derivatives by
the centre (times the stddev), by the logarithm of the stddev, and by the parameter of shape.
"""

import math

from ..layout import BLOCK, DAMPED, GAUSSIAN, LINE, LORENTZIAN, PROFILE, Matrix, Vector
from ..numerics.channels import clamp
from ..numerics.special import FAR_FIELD, FWHM_PER_STDDEV, faddeeva, faddeeva_far
from .gaussian import draw_bell, gaussian_reach

# FWHM = A L + sqrt(B L^2 + G^2), good to 0.02% (Olivero & Longbothum 1977, JQSRT 17, 233).
OLIVERO_A = 0.5346
OLIVERO_B = 0.2166
ROOT_TWO = 1.4142135623730951


def _gaussian(
    data: Matrix, settings: Vector, axis: int, lo: int, hi: int, mean: float, stddev: float
) -> None:
    start: int = max(lo * BLOCK, 0)
    inverse: float = 1.0 / stddev
    draw_bell(data, settings, axis, lo, hi, mean, stddev)
    for i in range((hi - lo) * BLOCK):
        u: float = (data[axis, start + i] - mean) * inverse
        g: float = data[LINE, start + i]
        data[LINE + 1, start + i] = g * u
        data[LINE + 2, start + i] = g * u * u


def _lorentzian(data: Matrix, axis: int, lo: int, hi: int, mean: float, stddev: float) -> None:
    start: int = max(lo * BLOCK, 0)
    inverse: float = 2.0 / (FWHM_PER_STDDEV * stddev)
    for i in range((hi - lo) * BLOCK):
        u: float = (data[axis, start + i] - mean) * inverse
        g: float = 1.0 / (1.0 + u * u)
        data[LINE, start + i] = g
        data[LINE + 1, start + i] = (4.0 / FWHM_PER_STDDEV) * g * g * u
        data[LINE + 2, start + i] = 2.0 * g * g * u * u


def _hjerting(
    data: Matrix, axis: int, lo: int, hi: int, mean: float, inverse: float, y: float
) -> None:
    """Write K(x, y), dK/dx, x dK/dx and dK/dy, where x is ``inverse`` times the offset."""
    start: int = max(lo * BLOCK, 0)
    for i in range((hi - lo) * BLOCK):
        x: float = (data[axis, start + i] - mean) * inverse
        far, far_by_x, far_by_y = faddeeva_far(x, y)
        data[LINE, start + i] = far
        data[LINE + 1, start + i] = far_by_x
        data[LINE + 2, start + i] = x * far_by_x
        data[LINE + 3, start + i] = far_by_y
    for i in range((hi - lo) * BLOCK):
        x = (data[axis, start + i] - mean) * inverse
        if x * x + y * y <= FAR_FIELD:
            value, by_x, by_y = faddeeva(x, y)
            data[LINE, start + i] = value
            data[LINE + 1, start + i] = by_x
            data[LINE + 2, start + i] = x * by_x
            data[LINE + 3, start + i] = by_y


def _voigt(
    data: Matrix, axis: int, lo: int, hi: int, mean: float, stddev: float, share: float
) -> None:
    """Draw a line of unit height whose Lorentzian's FWHM is ``share`` of the whole."""
    rest: float = 1.0 - OLIVERO_A * share
    square: float = rest * rest - OLIVERO_B * share * share  # of the Gaussian's share
    narrowing: float = (OLIVERO_A * rest + OLIVERO_B * share) / square  # of x, as share grows
    inverse: float = 1.0 / (ROOT_TWO * math.sqrt(square))
    y: float = 0.5 * FWHM_PER_STDDEV * share * inverse
    y_slope: float = 0.5 * FWHM_PER_STDDEV * inverse + y * narrowing
    top, _flat, top_by_y = faddeeva(0.0, y)
    _hjerting(data, axis, lo, hi, mean, inverse / stddev, y)
    start: int = max(lo * BLOCK, 0)
    scale: float = 1.0 / top
    lift: float = top_by_y * scale
    for i in range((hi - lo) * BLOCK):
        by_y: float = data[LINE + 3, start + i] - lift * data[LINE, start + i]
        data[LINE + 3, start + i] = scale * (narrowing * data[LINE + 2, start + i] + y_slope * by_y)
        data[LINE, start + i] *= scale
        data[LINE + 1, start + i] *= -scale * inverse
        data[LINE + 2, start + i] *= -scale


def _damped(
    data: Matrix, axis: int, lo: int, hi: int, mean: float, stddev: float, damping: float
) -> None:
    """Draw a unit Gaussian convolved with a Lorentzian of half width ``damping``."""
    y: float = damping / (ROOT_TWO * stddev)
    _hjerting(data, axis, lo, hi, mean, 1.0 / (ROOT_TWO * stddev), y)
    start: int = max(lo * BLOCK, 0)
    for i in range((hi - lo) * BLOCK):
        data[LINE + 1, start + i] *= -1.0 / ROOT_TWO
        data[LINE + 2, start + i] = -data[LINE + 2, start + i] - y * data[LINE + 3, start + i]


def draw_line(
    data: Matrix,
    settings: Vector,
    axis: int,
    lo: int,
    hi: int,
    mean: float,
    stddev: float,
    shape: float,
) -> None:
    """Draw one line in blocks ``lo`` to ``hi``, at the positions in the row ``axis``."""
    if settings[PROFILE] == GAUSSIAN:
        _gaussian(data, settings, axis, lo, hi, mean, stddev)
    elif settings[PROFILE] == LORENTZIAN:
        _lorentzian(data, axis, lo, hi, mean, stddev)
    elif settings[PROFILE] == DAMPED:
        _damped(data, axis, lo, hi, mean, stddev, shape)
    else:
        _voigt(data, axis, lo, hi, mean, stddev, shape)


def line_reach(settings: Vector, height: float, stddev: float, shape: float) -> float:
    """Return how far from its centre a line of ``height`` times the cut-off exceeds it."""
    wing: float = 0.0  # the limit of the unit line times the squared offset
    if settings[PROFILE] == DAMPED:
        wing = 0.8 * shape * stddev
    elif settings[PROFILE] != GAUSSIAN:
        share: float = 1.0 if settings[PROFILE] == LORENTZIAN else clamp(shape, 0.02, 1.0)
        wing = 1.4 * share * stddev * stddev
    return stddev * gaussian_reach(height) + math.sqrt(wing * clamp(height, 1e3, 1e16))
