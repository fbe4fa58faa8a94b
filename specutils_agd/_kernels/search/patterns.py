"""Which line of a multiplet a peak is: matched-filter sums shifted over the pattern."""

import math

import numpy as np

from ..layout import (
    ABSORPTION,
    AMPLITUDE,
    BLOCK,
    HIGHEST_MEAN,
    LINE,
    LOWEST_MEAN,
    MEAN,
    N_LINES,
    N_NAMES,
    NAME,
    OFFSET,
    OPACITY_AT,
    RATIOS_AT,
    RESIDUAL,
    RESPONSE,
    SHARE,
    STDDEV,
    STRETCH,
    WEIGHT,
    Matrix,
    Vector,
    X,
    copy_entry,
    new_params,
    set_footprint,
)
from ..model.gaussian import draw_bell
from ..model.instrument import blur_stddev
from ..model.limits import set_middling_shape
from ..model.multiplet import (
    in_band,
    line_centre,
    line_entry,
    main_channel,
    main_line,
    normalize_ratios,
)
from ..numerics.channels import blocks_within, clamp
from ..numerics.special import bell
from ..tuning import REFERENCE_BONUS, SATELLITE_SHARE

# A first guess at an optical depth goes no deeper than this, where the data stop being linear.
DEEPEST_SEED = 3.0


def make_intrinsic(settings: Vector, params: Matrix, k: int) -> None:
    """Turn a footprint as it is seen into one from which a fit can start."""
    seen: float = params[k, STDDEV]
    blurred: float = blur_stddev(settings, params[k, MEAN])
    params[k, STDDEV] = math.sqrt(clamp(seen * seen - blurred * blurred, 0.3 * seen * seen, 1e300))
    params[k, AMPLITUDE] *= seen / params[k, STDDEV]
    if settings[ABSORPTION] > 0.0:
        params[k, AMPLITUDE] = clamp(params[k, AMPLITUDE], -1.0, DEEPEST_SEED)


def filter_line(
    data: Matrix, settings: Vector, centre: float, stddev: float
) -> tuple[float, float]:
    """Return the product of a unit Gaussian with the residual, and with itself."""
    if not in_band(data, settings, centre, stddev):
        return 0.0, 0.0
    lo, hi = blocks_within(data, settings, centre, 3.0 * stddev)
    start: int = max(lo * BLOCK, 0)
    draw_bell(data, settings, X, lo, hi, centre, stddev)
    total: float = 0.0
    norm: float = 0.0
    for i in range((hi - lo) * BLOCK):
        g: float = data[LINE, start + i] * data[RESPONSE, start + i]
        total += g * data[RESIDUAL, start + i]
        norm += g * g
    return total, norm


def match_pattern(
    data: Matrix, settings: Vector, mean: float, stddev: float, sign: float, out: Matrix
) -> tuple[float, float]:
    """Write to ``out`` the pattern here with its best strengths.

    Return the chi-squared that it would gain, and the part of that beyond its best name's.
    """
    lines: int = int(settings[N_LINES])
    names: int = max(int(settings[N_NAMES]), 1)
    sums: Matrix = np.full((names, 2), 0.0)
    known: Matrix = np.empty((lines, 2))
    for line in range(lines):
        centre: float = line_centre(settings, line, mean)
        width: float = stddev * line_entry(settings, line, STRETCH)
        total, norm = filter_line(data, settings, centre, width)
        name: int = int(line_entry(settings, line, NAME))
        known[line, 0] = centre
        known[line, 1] = line_entry(settings, line, SHARE) * math.sqrt(norm)
        sums[name, 0] += sign * line_entry(settings, line, SHARE) * total
        sums[name, 1] += known[line, 1] * known[line, 1]
        for other in range(line):
            gap: float = (centre - known[other, 0]) / width
            if gap * gap < 30.0 and line_entry(settings, other, NAME) == name:
                sums[name, 1] += 2.0 * known[line, 1] * known[other, 1] * bell(0.7071 * gap)
    set_footprint(out, 0, sign, mean, stddev)
    set_middling_shape(settings, out, 0)
    gain: float = 0.0
    best: float = 0.0
    for j in range(names):
        height: float = clamp(sums[j, 0], 0.0, 1e300) / (sums[j, 1] + 1e-300)
        gain += height * sums[j, 0]
        best = max(best, height * sums[j, 0])
        if settings[RATIOS_AT] > 0.0:
            out[0, int(settings[RATIOS_AT]) + j] = height
        else:
            out[0, AMPLITUDE] *= height + 1e-30
    normalize_ratios(settings, out)
    if settings[OPACITY_AT] > 0.0:
        out[0, AMPLITUDE] *= line_entry(settings, 0, SHARE)
    return gain, gain - best


def identify(
    data: Matrix,
    settings: Vector,
    position: float,
    stddev: float,
    sign: float,
    avoid: float,
    noise: float,
    out: Matrix,
) -> tuple[float, float]:
    """Take a peak for each line in turn, and do as `match_pattern` for the one that fits best.

    Means near ``avoid`` are left out. ``noise`` is the chi-squared that chance gives a line.
    """
    lines: int = int(settings[N_LINES])
    trial: Matrix = new_params(settings, 1)
    tried: Vector = np.empty(lines)
    best: float = -1.0
    found: float = 0.0
    support: float = 0.0
    for line in range(lines):
        stretch: float = line_entry(settings, line, STRETCH)
        mean: float = (position - line_entry(settings, line, OFFSET)) / stretch
        width: float = stddev / stretch
        tried[line] = mean
        fresh: bool = settings[LOWEST_MEAN] <= mean <= settings[HIGHEST_MEAN]
        for other in range(line):
            if abs(tried[other] - mean) < width:
                fresh = False
                tried[line] = 1e300
        if fresh and noise > 0.0 and settings[RATIOS_AT] == 0.0:  # a main line has its own peak
            set_footprint(trial, 0, sign, mean, width)
            main: int = main_line(data, settings, trial, 0)
            seen: bool = data[WEIGHT, main_channel(data, settings, trial, 0)] > 0.0
            faint: bool = line_entry(settings, line, SHARE) < SATELLITE_SHARE * line_entry(
                settings, main, SHARE
            )
            fresh = not (seen and faint)
        if fresh and abs(mean - avoid) > 3.0 * width:
            gain, beyond = match_pattern(data, settings, mean, width, sign, trial)
            # A lone line is most likely the one by which the pattern is known.
            favour: float = REFERENCE_BONUS * noise if mean == position else 0.0
            if gain + favour > best:
                best = gain + favour
                found = gain
                support = beyond
                copy_entry(trial, 0, out, 0)
    return found, support
