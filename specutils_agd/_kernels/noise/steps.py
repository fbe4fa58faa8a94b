"""Noise that changes along the band, from the roughness of the residual in cells."""

import math

import numpy as np

from ..layout import (
    LENGTH,
    LIVE,
    N_CHANNELS,
    RESIDUAL,
    SAMPLE,
    SAMPLED,
    STATED,
    STEP_FACTOR,
    STEPPED,
    WEIGHT,
    IntVector,
    Matrix,
    Vector,
)
from ..numerics.channels import clamp
from ..numerics.skyline import scalar_product
from ..tuning import END_CONTRAST, INNER_CONTRAST, LEAST_STEP, STEP_MARGIN

# Channels in a cell, for white noise.
CELL = 8
CELL_SCATTER = 0.38  # of the logarithm of its mean, by simulation


def _sample_bends(data: Matrix, state: Vector, lag: int, fourth: bool) -> None:
    """Sample the size of the residual's second or fourth differences, under the given weights."""
    size: int = data.shape[1]
    step: int = max(lag, 0)
    plain: Vector = np.empty(size)
    for i in range(size):
        plain[i] = data[RESIDUAL, i]
    for i in range(size if state[STEPPED] > 0.0 else 0):
        plain[i] /= data[STEP_FACTOR, i]
    near: float = -4.0 if fourth else 0.0
    centre: float = 6.0 if fourth else -2.0
    for i in range(size - 4 * step):
        bend: float = plain[i] + plain[i + 4 * step] + centre * plain[i + 2 * step]
        data[SAMPLE, i + 2 * step] = abs(bend + near * (plain[i + step] + plain[i + 3 * step]))
    for i in range(size - 4 * step):
        use: float = data[LIVE, i] * data[LIVE, i + 2 * step] * data[LIVE, i + 4 * step]
        data[SAMPLED, i + 2 * step] = use * data[LIVE, i + step] * data[LIVE, i + 3 * step]
    for i in range(min(2 * step, size)):
        data[SAMPLE, i] = 0.0
        data[SAMPLED, i] = 0.0
        data[SAMPLE, size - 1 - i] = 0.0
        data[SAMPLED, size - 1 - i] = 0.0


def _cell_levels(data: Matrix, width: int, starts: IntVector) -> Vector:
    """Return the logarithm of the mean in each run of ``width`` sampled channels.

    ``starts`` gets each one's first channel.
    """
    levels: Vector = np.empty(len(starts))
    filled: int = 0
    total: float = 0.0
    count: float = 0.0
    start: int = 0
    for block in range(data.shape[1] // CELL):
        for i in range(CELL):
            total += data[SAMPLED, CELL * block + i] * data[SAMPLE, CELL * block + i]
            count += data[SAMPLED, CELL * block + i]
        if count > 0.7 * width:
            if total > 0.0:
                levels[filled] = math.log(total / count)
                starts[filled] = start
                filled += 1
            start = CELL * (block + 1)
            total = 0.0
            count = 0.0
    return levels[:filled].copy()


def _running_median(levels: Vector) -> Vector:
    """Take the median of five, which removes what a spike leaves in one cell or two."""
    last: int = len(levels) - 1
    out: Vector = np.empty(last + 1)
    for cell in range(last + 1):
        at: int = min(max(cell - 2, 0), last - 4)
        low: float = max(min(levels[at], levels[at + 1]), min(levels[at + 2], levels[at + 3]))
        high: float = min(max(levels[at], levels[at + 1]), max(levels[at + 2], levels[at + 3]))
        out[cell] = clamp(levels[at + 4], min(low, high), max(low, high))
    return out


def _contrast(sums: Vector, first: int, last: int, at: int, length: int) -> tuple[float, float]:
    """Return the step from the other cells to a stretch, and its square times their number."""
    reduced: float = length * (last - first - length) / (last - first)
    mean: float = (sums[last] - sums[first]) / (last - first)
    step: float = (sums[at + length] - sums[at] - length * mean) / reduced
    return step, step * step * reduced


def _best_stretch(
    sums: Vector, first: int, last: int, at_ends: float, inside: float
) -> tuple[int, int]:
    """Find the stretch of cells that differs most from the rest; (first, last) if none does.

    Its contrast must exceed ``at_ends`` if it is a noisy end of the band, and else ``inside``.
    """
    best: float = 1.0
    begin: int = first
    end: int = last
    least: float = math.log(LEAST_STEP)
    length: int = 3
    while length <= last - first - 3:
        stride: int = 1 + length // 8 if inside < 1e100 else last
        at: int = first
        while at <= last - length:
            step, contrast = _contrast(sums, first, last, at, length)
            outer: bool = step > 0.0 and (at == 0 or at + length == len(sums) - 1)
            contrast /= at_ends if outer else inside
            if contrast > best and abs(step) > least:
                best = contrast
                begin = at
                end = at + length
            at = last if at == last - length else min(at + stride, last - length)
        length += 1 + length // 8
    return begin, end


def _find_breaks(sums: Vector, at_ends: float, inside: float) -> list[int]:
    """List the cells at which the level changes, with zero and the number of cells."""
    breaks: list[int] = [len(sums) - 1]
    waiting: list[tuple[int, int]] = [(0, len(sums) - 1)]
    while len(waiting) > 0:
        first, last = waiting.pop()
        begin, end = _best_stretch(sums, first, last, at_ends, inside)
        if end - begin == last - first:
            breaks.append(first)
        else:
            waiting.append((begin, end))
            if begin > first:
                waiting.append((first, begin))
            if last > end:
                waiting.append((end, last))
    breaks.sort()
    return breaks


def _place_step(data: Matrix, first: int, last: int, before: float, after: float) -> int:
    """Find the likeliest channel for a step between two levels, erring on the noisy side."""
    rate: float = math.exp(-2.0 * after) - math.exp(-2.0 * before)
    # Twice the log likelihood, of normal values whose mean size is the level, from ``first`` on.
    evidence: Vector = np.full(last - first + 1, 0.0)
    best: int = 0
    for i in range(last - first):
        term: float = (2.0 / math.pi) * rate * data[SAMPLE, first + i] ** 2 + 2.0 * (after - before)
        evidence[i + 1] = evidence[i] + data[SAMPLED, first + i] * clamp(term, -20.0, 20.0)
        best = i + 1 if evidence[i + 1] > evidence[best] else best
    place: int = best
    for i in range(last - first + 1):
        if evidence[i] > evidence[best] - 6.0 and (i < place) == (after > before):
            place = i
    # A false line that was fitted beside the step hides its evidence.
    return max(first + place + int(-STEP_MARGIN if after > before else STEP_MARGIN), 0)


def follow_steps(data: Matrix, settings: Vector, state: Vector, fitted: bool) -> float:
    """Adjust the weights to steps in the noise; return the mean size of the change, in ln.

    Until the lines are ``fitted``, they could pass for noise anywhere but at the band's ends.
    """
    size: int = int(settings[N_CHANNELS])
    lag: int = int(clamp(0.4 * state[LENGTH] + 0.5, 1.0, 8.0))
    width: int = CELL * int(clamp(0.5 * state[LENGTH] + 0.5, 1.0, 8.0))
    if size < 12 * width:
        return 0.0
    _sample_bends(data, state, lag, not fitted)
    starts: IntVector = np.empty(data.shape[1] // CELL + 1, dtype=np.int64)
    levels: Vector = _cell_levels(data, width, starts)
    cells: int = len(levels)
    if cells < 12:
        return 0.0
    starts[cells] = size
    levels = _running_median(levels)
    sums: Vector = np.full(cells + 1, 0.0)
    for j in range(cells):
        sums[j + 1] = sums[j] + levels[j]
    scatter: float = scalar_product(levels, levels) - sums[cells] ** 2 / cells  # bounds a contrast
    # Stated errors are taken to show any step at the ends.
    at_ends: float = END_CONTRAST if fitted and state[STATED] == 0.0 else INNER_CONTRAST
    inside: float = INNER_CONTRAST if fitted and scatter > INNER_CONTRAST else 1e300
    breaks = _find_breaks(sums, at_ends, inside)
    if len(breaks) == 2 and state[STEPPED] == 0.0:
        return 0.0

    factors: Vector = np.empty(size)
    start: int = 0
    for j in range(len(breaks) - 1):
        cell: int = breaks[j + 1]
        level: float = (sums[cell] - sums[breaks[j]]) / (cell - breaks[j])
        stop: int = size
        if cell < cells:
            after: float = (sums[breaks[j + 2]] - sums[cell]) / (breaks[j + 2] - cell)
            reach: int = 3 + min(cell - breaks[j], breaks[j + 2] - cell) // 4
            low: int = max(starts[max(cell - reach, 0)], start)
            stop = _place_step(data, low, max(starts[min(cell + reach, cells)], low), level, after)
        level += CELL_SCATTER / math.sqrt(cell - breaks[j])  # a short stretch may be noisier yet
        factor: float = math.exp(-clamp(level - sums[cells] / cells, -2.0, 7.0))
        for i in range(start, min(stop, size)):
            factors[i] = factor
        start = max(min(stop, size), start)
    before: float = 0.0
    total: float = 0.0
    for i in range(size):
        before += data[WEIGHT, i]
        total += data[WEIGHT, i] * factors[i] / data[STEP_FACTOR, i]
    change: float = 0.0
    for i in range(size):
        ratio: float = factors[i] * before / (total * data[STEP_FACTOR, i])
        data[WEIGHT, i] *= ratio
        data[STEP_FACTOR, i] *= ratio
        change += abs(ratio - 1.0) / (ratio + 1.0)
    state[STEPPED] = 1.0 if len(breaks) > 2 else 0.0
    return 2.0 * change / size + 1e-30
