"""One component: the lines of its pattern, in their ratios, with any opacity.

A single line is a pattern of one.
"""

import math

from ..layout import (
    AMPLITUDE,
    BLOCK,
    BLUR_REACH,
    CUTOFF,
    DAMPED,
    DAMPING,
    LINE,
    LINE_ENTRIES,
    LORENTZ_AT,
    MEAN,
    N_CHANNELS,
    N_LINES,
    N_NAMES,
    NAME,
    OFFSET,
    OPACITY_AT,
    PATTERN,
    PROFILE,
    RATIOS_AT,
    SHARE,
    STDDEV,
    STRETCH,
    Matrix,
    Vector,
    X,
)
from ..numerics.channels import blocks_within, channel_at, clamp, n_blocks
from ..numerics.special import decay
from .profiles import draw_line, line_reach


def line_entry(settings: Vector, line: int, entry: int) -> float:
    """Return one of the numbers that describe a line of the pattern."""
    return settings[PATTERN + LINE_ENTRIES * line + entry]


def line_centre(settings: Vector, line: int, mean: float) -> float:
    """Return where a line falls, for a component at ``mean``."""
    return line_entry(settings, line, OFFSET) + line_entry(settings, line, STRETCH) * mean


def line_share(settings: Vector, params: Matrix, k: int, line: int) -> float:
    """Return the height of a line of component ``k`` over the component's strength."""
    share: float = line_entry(settings, line, SHARE)
    if settings[RATIOS_AT] > 0.0:
        share *= params[k, int(settings[RATIOS_AT] + line_entry(settings, line, NAME))]
    return share


def in_band(data: Matrix, settings: Vector, position: float, reach: float) -> bool:
    """Tell whether a position is within ``reach`` of the band."""
    return -reach <= position <= data[X, int(settings[N_CHANNELS]) - 1] + reach


def main_line(data: Matrix, settings: Vector, params: Matrix, k: int) -> int:
    """Find the strongest line of component ``k`` in the band."""
    best: int = 0
    highest: float = -1.0
    for line in range(int(settings[N_LINES])):
        share: float = line_share(settings, params, k, line)
        if share > highest and in_band(
            data, settings, line_centre(settings, line, params[k, MEAN]), 0.0
        ):
            best = line
            highest = share
    return best


def main_channel(data: Matrix, settings: Vector, params: Matrix, k: int) -> int:
    """Find the channel of that line."""
    position: float = params[k, MEAN]
    if settings[N_LINES] > 1.0:
        position = line_centre(settings, main_line(data, settings, params, k), position)
    return channel_at(data, settings, position)


def _line_shape(settings: Vector, params: Matrix, k: int, line: int) -> float:
    if settings[PROFILE] == DAMPED:
        return line_entry(settings, line, DAMPING)
    return params[k, int(settings[LORENTZ_AT])]


def _line_window(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, k: int, line: int
) -> tuple[int, int]:
    """Find the blocks in which a line exceeds the cut-off; none if it is out of the band."""
    height: float = abs(params[k, AMPLITUDE]) / state[CUTOFF]
    if settings[OPACITY_AT] > 0.0:
        height *= math.exp(params[k, int(settings[OPACITY_AT])])
    stddev: float = params[k, STDDEV] * line_entry(settings, line, STRETCH)
    reach: float = line_reach(settings, height, stddev, _line_shape(settings, params, k, line))
    centre: float = line_centre(settings, line, params[k, MEAN])
    lo, hi = blocks_within(data, settings, centre, reach)
    return lo, hi if in_band(data, settings, centre, reach) else lo


def pattern_window(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, k: int
) -> tuple[int, int]:
    """Find the blocks that component ``k`` reaches through the instrument; at least one."""
    lo: int = n_blocks(data) - 1
    hi: int = 0
    for line in range(int(settings[N_LINES])):
        first, last = _line_window(data, settings, state, params, k, line)
        if last > first:
            lo = min(lo, first)
            hi = max(hi, last)
    margin: int = (int(settings[BLUR_REACH]) + BLOCK - 1) // BLOCK
    return max(lo - margin, 0), min(max(hi, lo + 1) + margin, n_blocks(data))


def _accumulate(
    data: Matrix, row: int, lo: int, hi: int, factor: float, out: Vector, at: int
) -> None:
    start: int = max(lo * BLOCK, 0)
    place: int = max(at, 0)
    for i in range((hi - lo) * BLOCK):
        out[place + i] += factor * data[row, start + i]


def _saturate(settings: Vector, params: Matrix, k: int, out: Vector, at: int, size: int) -> None:
    """Turn the columns of a pattern p into those of (1 - exp(-tau p)) / (1 - exp(-tau p_0))."""
    column: int = int(settings[OPACITY_AT])
    tau: float = math.expm1(params[k, column])
    strongest: float = line_entry(settings, 0, SHARE)
    scale: float = -1.0 / math.expm1(-tau * strongest)
    drift: float = strongest * (scale - 1.0)
    first: int = max(at, 0)
    own: int = max(at + column * size, 0)
    for i in range(size):
        out[own + i] = scale * decay(tau * out[first + i])
    for p in range(1, column):
        other: int = max(at + p * size, 0)
        for i in range(size):
            out[other + i] *= tau * out[own + i]
    for i in range(size):
        value: float = scale - out[own + i]
        out[own + i] = (1.0 + tau) * (out[own + i] * out[first + i] - drift * value)
        out[first + i] = value


def draw_component(
    data: Matrix,
    settings: Vector,
    state: Vector,
    axis: int,
    params: Matrix,
    k: int,
    lo: int,
    hi: int,
    out: Vector,
    at: int,
) -> None:
    """Write from ``out[at]`` the P columns of component ``k``, each over blocks ``lo`` to ``hi``.

    The first is the profile at unit strength, at the positions in the row ``axis``.
    """
    size: int = (hi - lo) * BLOCK
    place: int = max(at, 0)
    for i in range(params.shape[1] * size):
        out[place + i] = 0.0
    for line in range(int(settings[N_LINES])):
        first, last = _line_window(data, settings, state, params, k, line)
        if last <= first:
            continue
        centre: float = line_centre(settings, line, params[k, MEAN])
        stddev: float = params[k, STDDEV] * line_entry(settings, line, STRETCH)
        shape: float = _line_shape(settings, params, k, line)
        draw_line(data, settings, axis, first, last, centre, stddev, shape)
        place = at + (first - lo) * BLOCK
        share: float = line_share(settings, params, k, line)
        for p in range(4 if settings[LORENTZ_AT] > 0.0 else 3):
            _accumulate(data, LINE + p, first, last, share, out, place + p * size)
        if settings[RATIOS_AT] > 0.0:
            place += int(settings[RATIOS_AT] + line_entry(settings, line, NAME)) * size
            _accumulate(data, LINE, first, last, line_entry(settings, line, SHARE), out, place)
    if settings[OPACITY_AT] > 0.0:
        _saturate(settings, params, k, out, at, size)


def brightest_name(settings: Vector, params: Matrix, k: int) -> int:
    """Return the column of the largest of a component's ratios."""
    best: int = int(settings[RATIOS_AT])
    for column in range(best, best + int(settings[N_NAMES])):
        if params[k, column] > params[k, best]:
            best = column
    return best


def normalize_ratios(settings: Vector, params: Matrix) -> None:
    """Make each component's strength that of its brightest name."""
    first: int = int(settings[RATIOS_AT])
    for k in range(len(params) if first > 0 else 0):
        highest: float = clamp(params[k, brightest_name(settings, params, k)], 1e-30, 1e30)
        params[k, AMPLITUDE] *= highest
        for column in range(first, first + int(settings[N_NAMES])):
            params[k, column] /= highest
