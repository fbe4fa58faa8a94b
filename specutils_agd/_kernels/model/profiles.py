"""The shape of one line.

Each profile fills the four rows of ``out``, in blocks ``lo`` to ``hi``, with the line at unit
strength and its derivatives: by the centre (times the stddev), by the logarithm of the stddev, and
by the parameter of shape. It is taken at one ``phase`` of the instrument's samples.
"""

import math

from ..layout import BLOCK, DAMPED, GAUSSIAN, LORENTZIAN, Matrix
from ..numerics.channels import blocks_within, channel_at, channel_width, clamp
from ..numerics.special import (
    AREA_PER_STDDEV,
    FAR_FIELD,
    FWHM_PER_STDDEV,
    ROOT_TWO,
    bell,
    decay_root,
    faddeeva,
    faddeeva_far,
    faddeeva_near,
    power_32,
)
from ..records import Bands

# FWHM = A L + sqrt(B L^2 + G^2), good to 0.02% (Olivero & Longbothum 1977, JQSRT 17, 233).
OLIVERO_A = 0.5346
OLIVERO_B = 0.2166
# The stddevs, in channels, below which a Gaussian is wholly and partly averaged over the channel.
# At the second, the average and the Gaussian of the same variance differ by 0.3% of the peak.
AVERAGED_BELOW = 0.6
SAMPLED_ABOVE = 0.8
# The variance of a channel's own width.
BOX_VARIANCE = 0.08333333333333333


def _average_channels(
    bands: Bands, out: Matrix, lo: int, hi: int, mean: float, stddev: float
) -> None:
    """Turn a narrow Gaussian into the channels' averages of one with the same area and variance."""
    channel: int = channel_at(bands, bands.owner[lo], mean)
    step: float = channel_width(bands, channel)
    share: float = clamp((SAMPLED_ABOVE - stddev / step) / (SAMPLED_ABOVE - AVERAGED_BELOW), 0, 1)
    if share == 0.0:
        return
    fading: float = stddev / (step * (SAMPLED_ABOVE - AVERAGED_BELOW)) if share < 1.0 else 0.0
    inner: float = math.sqrt(max(stddev * stddev - BOX_VARIANCE * step * step, 1e-4 * step * step))
    ratio: float = stddev / inner
    for i in range(max(channel - 4, lo * BLOCK), min(channel + 6, hi * BLOCK)):
        below: float = (bands.x[i] - 0.5 * step - mean) / inner
        above: float = below + step / inner
        held: float = 0.5 * (math.erf(above / ROOT_TWO) - math.erf(below / ROOT_TWO))
        value: float = AREA_PER_STDDEV * held * stddev / step
        by_mean: float = (bell(below) - bell(above)) * ratio * stddev / step
        by_width: float = (
            (below * bell(below) - above * bell(above)) * ratio * ratio * stddev / step
        )
        out[2, i] += share * (value + by_width - out[2, i]) - fading * (value - out[0, i])
        out[1, i] += share * (by_mean - out[1, i])
        out[0, i] += share * (value - out[0, i])


def _gaussian(
    bands: Bands,
    phase: int,
    out: Matrix,
    lo: int,
    hi: int,
    mean: float,
    stddev: float,
    averaged: bool,
) -> None:
    """Draw a Gaussian. An instrument that has no taps widens it here, and keeps its area."""
    start: int = lo * BLOCK
    blur: float = 0.0 if bands.reach > 0 else bands.blur[channel_at(bands, bands.owner[lo], mean)]
    seen: float = math.sqrt(stddev * stddev + blur * blur) if blur > 0.0 else stddev
    inverse: float = 1.0 / seen
    for i in range((hi - lo) * BLOCK):  # in two loops, as `draw_gaussian` explains
        out[0, start + i] = decay_root(
            ((bands.fine[phase, start + i] - mean) * inverse) ** 2 / 64.0
        )
    for i in range((hi - lo) * BLOCK):
        u: float = (bands.fine[phase, start + i] - mean) * inverse
        g: float = power_32(out[0, start + i])
        out[0, start + i] = g
        out[1, start + i] = g * u
        out[2, start + i] = g * u * u
    if averaged and len(bands.fine) == 1 and not (bands.even and seen > SAMPLED_ABOVE):
        _average_channels(bands, out, lo, hi, mean, seen)
    ratio: float = stddev * inverse
    for i in range((hi - lo) * BLOCK if blur > 0.0 else 0):
        out[0, start + i] *= ratio
        out[1, start + i] *= ratio * ratio
        out[2, start + i] *= ratio * ratio * ratio
        out[2, start + i] += (1.0 - ratio * ratio) * out[0, start + i]


def _lorentzian(
    bands: Bands, phase: int, out: Matrix, lo: int, hi: int, mean: float, stddev: float
) -> None:
    start: int = lo * BLOCK
    inverse: float = 2.0 / (FWHM_PER_STDDEV * stddev)
    for i in range((hi - lo) * BLOCK):
        u: float = (bands.fine[phase, start + i] - mean) * inverse
        g: float = 1.0 / (1.0 + u * u)
        out[0, start + i] = g
        out[1, start + i] = (4.0 / FWHM_PER_STDDEV) * g * g * u
        out[2, start + i] = 2.0 * g * g * u * u


def _draw_core(
    bands: Bands, phase: int, out: Matrix, lo: int, hi: int, mean: float, inverse: float, y: float
) -> None:
    start: int = lo * BLOCK
    for i in range((hi - lo) * BLOCK):
        x: float = (bands.fine[phase, start + i] - mean) * inverse
        value, by_x, by_y = faddeeva_near(x, y)
        out[0, start + i] = value
        out[1, start + i] = by_x
        out[2, start + i] = x * by_x
        out[3, start + i] = by_y


def _hjerting(
    bands: Bands, phase: int, out: Matrix, lo: int, hi: int, mean: float, inverse: float, y: float
) -> None:
    """Write K(x, y), dK/dx, x dK/dx and dK/dy, where x is ``inverse`` times the offset."""
    start: int = lo * BLOCK
    for i in range((hi - lo) * BLOCK):
        x: float = (bands.fine[phase, start + i] - mean) * inverse
        far, far_by_x, far_by_y = faddeeva_far(x, y)
        out[0, start + i] = far
        out[1, start + i] = far_by_x
        out[2, start + i] = x * far_by_x
        out[3, start + i] = far_by_y
    if y * y > FAR_FIELD:
        return
    reach: float = math.sqrt(FAR_FIELD - y * y) / inverse
    first, last = blocks_within(bands, bands.owner[lo], mean, reach + 1.0)
    _draw_core(bands, phase, out, max(first, lo), min(last, hi), mean, inverse, y)


def _voigt(
    bands: Bands,
    phase: int,
    out: Matrix,
    lo: int,
    hi: int,
    mean: float,
    stddev: float,
    share: float,
) -> None:
    """Draw a line of unit height whose Lorentzian's FWHM is ``share`` of the whole."""
    rest: float = 1.0 - OLIVERO_A * share
    square: float = rest * rest - OLIVERO_B * share * share  # of the Gaussian's share
    narrowing: float = (OLIVERO_A * rest + OLIVERO_B * share) / square  # of x, as share grows
    inverse: float = 1.0 / (ROOT_TWO * math.sqrt(square))
    y: float = 0.5 * FWHM_PER_STDDEV * share * inverse
    y_slope: float = 0.5 * FWHM_PER_STDDEV * inverse + y * narrowing
    top, _flat, top_by_y = faddeeva(0.0, y)
    _hjerting(bands, phase, out, lo, hi, mean, inverse / stddev, y)
    start: int = lo * BLOCK
    scale: float = 1.0 / top
    lift: float = top_by_y * scale
    for i in range((hi - lo) * BLOCK):
        by_y: float = out[3, start + i] - lift * out[0, start + i]
        out[3, start + i] = scale * (narrowing * out[2, start + i] + y_slope * by_y)
        out[0, start + i] *= scale
        out[1, start + i] *= -scale * inverse
        out[2, start + i] *= -scale


def _damped(
    bands: Bands,
    phase: int,
    out: Matrix,
    lo: int,
    hi: int,
    mean: float,
    stddev: float,
    damping: float,
) -> None:
    """Draw a unit Gaussian convolved with a Lorentzian of half width ``damping``."""
    y: float = damping / (ROOT_TWO * stddev)
    _hjerting(bands, phase, out, lo, hi, mean, 1.0 / (ROOT_TWO * stddev), y)
    start: int = lo * BLOCK
    for i in range((hi - lo) * BLOCK):
        out[1, start + i] *= -1.0 / ROOT_TWO
        out[2, start + i] = -out[2, start + i] - y * out[3, start + i]


def draw_line(
    bands: Bands,
    phase: int,
    out: Matrix,
    lo: int,
    hi: int,
    profile: int,
    averaged: bool,
    mean: float,
    stddev: float,
    shape: float,
) -> None:
    """Draw one line of any profile."""
    if profile == GAUSSIAN:
        _gaussian(bands, phase, out, lo, hi, mean, stddev, averaged)
    elif profile == LORENTZIAN:
        _lorentzian(bands, phase, out, lo, hi, mean, stddev)
    elif profile == DAMPED:
        _damped(bands, phase, out, lo, hi, mean, stddev, shape)
    else:
        _voigt(bands, phase, out, lo, hi, mean, stddev, shape)


def gaussian_reach(height: float) -> float:
    """Return sqrt(2 ln ``height``), or a little more: the stddevs to a fall by that factor."""
    if height < 3e5:  # these steps save a logarithm
        return 3.8 + 0.4 * (int(height > 2e3) + int(height > 1e4) + int(height > 6e4))
    return math.sqrt(2.0 * math.log(clamp(height, 1e3, 1e16)))


def wing_reach(profile: int, height: float, stddev: float, shape: float) -> float:
    """Return how far from its centre a line's Lorentzian wings fall by the factor ``height``."""
    if profile == GAUSSIAN:
        return 0.0
    half: float = 0.5 * FWHM_PER_STDDEV * stddev
    wing: float = half * half  # the limit of the unit line times the squared offset
    if profile == DAMPED:
        wing = 2.0 * shape * stddev / AREA_PER_STDDEV
    elif profile != LORENTZIAN:
        wing *= clamp(shape, 0.02, 1.0)
    return math.sqrt(wing * clamp(height, 0.0, 1e16))
