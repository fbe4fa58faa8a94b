"""Moves that keep the number of components, towards fits that no small step reaches."""

import math

import numpy as np

from ..fitting.groups import discard, find_groups
from ..layout import (
    ABSORPTION,
    AMBIGUOUS,
    AMPLITUDE,
    DAMPED,
    DAMPING,
    MAX_AMPLITUDE,
    MEAN,
    N_CHANNELS,
    N_LINES,
    OPACITY_AT,
    PRICE,
    PROFILE,
    RAISED,
    RATIOS_AT,
    SHARE,
    SPLIT_FAILED,
    STDDEV,
    STRETCH,
    TOTAL,
    TWO_SIGNS,
    Matrix,
    Vector,
    X,
    copy_entry,
    new_params,
    set_bit,
    set_footprint,
    take,
)
from ..model.footprint import merge, overlaps, pair_shape, split
from ..model.forward import exchange
from ..model.instrument import blur_stddev
from ..model.multiplet import line_centre, line_entry, main_channel, main_line
from ..noise.correlation import noise_power
from ..noise.misfit import component_noise
from ..numerics.channels import clamp
from ..tuning import (
    AMBIGUITY,
    LARGEST_REARRANGED,
    MISSING_EVIDENCE,
    OPPOSED_SHARE,
    PAIR_REACH,
    SECOND_SOURCE,
    SOURCE_REACH,
    WINGED_DEPTH,
)
from .moves import attempt
from .patterns import filter_line, identify, make_intrinsic, match_pattern
from .prices import crowd_size, opponent


def _recast_pairs(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, notes: Matrix, count: int
) -> bool:
    """Try each close pair the other way: a core on a broad wing, or a line with a shoulder."""
    pair: Matrix = new_params(settings, 2)
    helped: bool = False
    find_groups(settings, state, params, notes, count)
    for k in range(count):
        if crowd_size(params, count, params[k, MEAN], params[k, STDDEV]) > LARGEST_REARRANGED:
            continue
        for j in range(max(k - int(LARGEST_REARRANGED), 0), k):  # groups lie in adjacent rows
            ratio: float = params[j, STDDEV] / params[k, STDDEV]
            alike: bool = (
                params[j, AMPLITUDE] * params[k, AMPLITUDE] > 0.0 and ratio + 1.0 / ratio < 5.0
            )
            if alike and overlaps(params, j, params[k, MEAN], params[k, STDDEV], PAIR_REACH):
                lean, nested = pair_shape(params, j, k)
                merge(params, j, k, pair)
                split(pair, 0, lean, not nested, pair)
                after, _gain = attempt(data, settings, state, params, notes, count, k, j, pair)
                helped = helped or after > 0
    return helped


def _undo_notches(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, notes: Matrix, count: int
) -> bool:
    """Try each line with a notch of the other sign as two lines, one on either side of it."""
    pair: Matrix = new_params(settings, 2)
    helped: bool = False
    for k in range(count if state[TWO_SIGNS] > 0.0 else 0):
        host, share = opponent(params, count, k)
        if share > OPPOSED_SHARE and abs(params[host, AMPLITUDE]) * params[host, STDDEV] > (
            abs(params[k, AMPLITUDE]) * params[k, STDDEV]
        ):
            stddev: float = params[host, STDDEV]
            height: float = params[host, AMPLITUDE] + 0.6 * params[k, AMPLITUDE]
            height = height if height / params[host, AMPLITUDE] > 0.2 else 0.2 * params[host, 0]
            for side in range(2):
                edge: float = params[host, MEAN] + (2 * side - 1) * 2.0 * stddev
                width: float = clamp(0.3 * abs(edge - params[k, MEAN]), 0.2 * stddev, stddev)
                copy_entry(params, host, pair, side)
                set_footprint(pair, side, height, 0.5 * (edge + params[k, MEAN]), width)
            after, _gain = attempt(data, settings, state, params, notes, count, host, k, pair)
            helped = helped or after > 0
    return helped


def _damp(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, notes: Matrix, count: int, k: int
) -> int:
    """Try a broad, deep line as a narrow one whose damping wings reach as far; as `attempt` counts.

    The flat part of the curve of growth lies between the two, and no fit crosses it. Any other
    broad line there, which stood in for those wings, goes too.
    """
    mean: float = params[k, MEAN]
    low: int = main_channel(data, settings, params, k)
    high: int = low
    while (
        low > 0
        and high < settings[N_CHANNELS] - 1.0
        and min(data[TOTAL, low], data[TOTAL, high]) > 1.0
    ):
        low -= 1
        high += 1
    reach: float = 0.5 * (data[X, high] - data[X, low])
    depth: float = 10.0 * reach / line_entry(settings, 0, DAMPING)  # at an eighth of that reach
    if depth > settings[MAX_AMPLITUDE] or reach < params[k, STDDEV]:
        return -1
    wings: int = -1
    for j in range(count):
        if j != k and params[j, STDDEV] > 0.3 * reach and abs(params[j, MEAN] - mean) < reach:
            wings = j
    line: Matrix = take(params, k, k + 1)
    set_footprint(line, 0, depth, mean, reach / 8.0)
    after, _gain = attempt(data, settings, state, params, notes, count, k, wings, line)
    return after


def try_damping(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, notes: Matrix, count: int
) -> int:
    """Try that for the deep lines fitted since their last trial; return the number that stay."""
    for k in range(count if settings[PROFILE] == DAMPED else 0):
        if 1.0 < params[k, AMPLITUDE] < WINGED_DEPTH and notes[k, SPLIT_FAILED] == 0.0:
            after: int = _damp(data, settings, state, params, notes, count, k)
            if after > 0:
                return after
    return count


def _rival(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, k: int, out: Matrix
) -> tuple[float, float, float]:
    """Write to ``out`` the best other reading of a multiplet's main line.

    Return its gain, that of the present reading, and the latter's beyond its best name; all in
    units of the noise.
    """
    own: Matrix = take(params, k, k + 1)
    nothing: Matrix = take(params, 0, 0)
    exchange(data, settings, state, own, nothing)
    line: int = main_line(data, settings, params, k)
    mean: float = params[k, MEAN]
    position: float = line_centre(settings, line, mean)
    stddev: float = math.hypot(params[k, STDDEV], blur_stddev(settings, mean))
    sign: float = 1.0 if params[k, AMPLITUDE] > 0.0 else -1.0
    noise: float = component_noise(data, settings, state, params, k)
    gain, support = match_pattern(data, settings, mean, stddev, sign, out)
    stddev *= line_entry(settings, line, STRETCH)
    rival, _support = identify(data, settings, position, stddev, sign, mean, 0.0, out)
    exchange(data, settings, state, nothing, own)
    return rival / noise, gain / noise, support / noise


def _shift_patterns(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, notes: Matrix, count: int
) -> bool:
    """Try each multiplet shifted, so that its main line is taken for another of the pattern."""
    line: Matrix = new_params(settings, 1)
    helped: bool = False
    for k in range(count if settings[N_LINES] > 1.0 else 0):
        rival, gain, _support = _rival(data, settings, state, params, k, line)
        if rival > 0.7 * gain and rival > 0.0:
            make_intrinsic(settings, line, 0)
            after, _gain = attempt(data, settings, state, params, notes, count, k, -1, line)
            helped = helped or after > 0
    return helped


def rearrange(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, notes: Matrix, count: int
) -> bool:
    """Try all of these; tell whether any helped."""
    shifted: bool = _shift_patterns(data, settings, state, params, notes, count)
    undone: bool = _undo_notches(data, settings, state, params, notes, count)
    return _recast_pairs(data, settings, state, params, notes, count) or shifted or undone


def _lacks_a_line(data: Matrix, settings: Vector, state: Vector, params: Matrix, k: int) -> bool:
    """Tell whether the data plainly lack over half of a line that fixed ratios call for."""
    free: bool = settings[RATIOS_AT] > 0.0 or settings[OPACITY_AT] > 0.0
    noise: float = noise_power(state, params[k, STDDEV])
    for line in range(0 if free else int(settings[N_LINES])):
        centre: float = line_centre(settings, line, params[k, MEAN])
        stddev: float = params[k, STDDEV] * line_entry(settings, line, STRETCH)
        seen: float = math.hypot(stddev, blur_stddev(settings, centre))
        total, norm = filter_line(data, settings, centre, seen)
        height: float = params[k, AMPLITUDE] * line_entry(settings, line, SHARE) * stddev / seen
        height = clamp(height, -1.0, 1.0) if settings[ABSORPTION] > 0.0 else height
        if total * total > MISSING_EVIDENCE * norm * noise and total / height < -0.5 * norm:
            return True
    return False


def judge_identities(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, notes: Matrix, count: int
) -> int:
    """Flag the multiplets that may be misidentified; return the number that stay.

    Where lines have names, a spectrum shows one source. Beside the strongest, a component far
    away needs two names that each pay the price, or it is some line that the pattern lacks.
    """
    if settings[N_LINES] == 1.0 or count == 0:
        return count
    line: Matrix = new_params(settings, 1)
    backing: Vector = np.empty(count)
    best: int = 0
    highest: float = -1.0
    for k in range(count):
        rival, gain, support = _rival(data, settings, state, params, k, line)
        doubtful: bool = rival > gain - AMBIGUITY or _lacks_a_line(data, settings, state, params, k)
        notes[k, RAISED] = set_bit(notes[k, RAISED], AMBIGUOUS, doubtful)
        backing[k] = support
        rank: float = gain + (1e100 if support > state[PRICE] else 0.0) * support
        if rank > highest:
            highest = rank
            best = k
    source: Matrix = take(params, best, best + 1)
    least: float = max(2.0 * state[PRICE], SECOND_SOURCE * backing[best])
    left: int = count
    for k in range(count - 1 if settings[RATIOS_AT] > 0.0 else -1, -1, -1):
        if overlaps(source, 0, params[k, MEAN], params[k, STDDEV], SOURCE_REACH):
            if k != best:  # it shares the source's identity
                notes[k, RAISED] = set_bit(notes[k, RAISED], AMBIGUOUS, False)
        elif backing[k] < least:
            left = discard(data, settings, state, params, notes, left, k)
    return left
