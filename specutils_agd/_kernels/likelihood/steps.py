"""Noise whose level steps along the band, from the roughness of the residual in cells."""

import math

import numpy as np

from ..layout import BLOCK, HUGE, NOISE_STEPS, IntVector, Matrix, Vector
from ..numerics.channels import clamp
from ..numerics.skyline import scalar_product
from ..records import Fit
from ..tuning import END_CONTRAST, INNER_CONTRAST, LEAST_STEP
from .level import OUTLIER_SQUARE, TRIM
from .weights import PLAIN, SAMPLE, SAMPLED, band_channels, unweigh

CELL_SCATTER = 0.38  # of the logarithm of the mean in a block, by simulation
FEWEST_CELLS = 12


def _sample_bends(fit: Fit, b: int, lag: int, fourth: bool) -> None:
    """Sample the size of the residual's second or fourth differences, before any steps."""
    start, stop = band_channels(fit, b)
    for i in range(start, stop if fit.noise.terms[b] & NOISE_STEPS > 0 else 0):
        fit.scratch.line[PLAIN, i] /= fit.noise.stepped[i]
    near: float = -4.0 if fourth else 0.0
    centre: float = 6.0 if fourth else -2.0
    for i in range(start, stop - 4 * lag):
        bend: float = fit.scratch.line[PLAIN, i] + fit.scratch.line[PLAIN, i + 4 * lag]
        bend += near * (fit.scratch.line[PLAIN, i + lag] + fit.scratch.line[PLAIN, i + 3 * lag])
        fit.scratch.line[SAMPLE, i + 2 * lag] = abs(
            bend + centre * fit.scratch.line[PLAIN, i + 2 * lag]
        )
    for i in range(start, stop - 4 * lag):
        use: float = fit.data.live[i] * fit.data.live[i + 2 * lag] * fit.data.live[i + 4 * lag]
        fit.scratch.line[SAMPLED, i + 2 * lag] = (
            use * fit.data.live[i + lag] * fit.data.live[i + 3 * lag]
        )
    for i in range(2 * lag):
        for row in range(SAMPLE, SAMPLED + 1):
            fit.scratch.line[row, start + i] = 0.0
            fit.scratch.line[row, stop - 1 - i] = 0.0


def _cell_levels(rows: Matrix, start: int, stop: int, width: int, starts: IntVector) -> Vector:
    """Return the logarithm of the mean in each run of ``width`` sampled channels.

    ``starts`` gets each one's first channel.
    """
    levels: Vector = np.empty(len(starts))
    filled: int = 0
    total: float = 0.0
    count: float = 0.0
    starts[0] = start
    for block in range(start // BLOCK, stop // BLOCK):
        for i in range(BLOCK):
            total += rows[SAMPLED, BLOCK * block + i] * rows[SAMPLE, BLOCK * block + i]
            count += rows[SAMPLED, BLOCK * block + i]
        if 3.0 * count > 2.0 * width:
            if total > 0.0:
                levels[filled] = math.log(total / count)
                filled += 1
            starts[filled] = BLOCK * (block + 1)
            total = 0.0
            count = 0.0
    out: Vector = np.empty(filled)
    for cell in range(filled):
        out[cell] = levels[cell]
    return out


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
        stride: int = 1 + length // 8 if inside < HUGE else last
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
        stretch: tuple[int, int] = waiting.pop()
        first, last = stretch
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


def _place_step(rows: Matrix, first: int, last: int, before: float, after: float) -> int:
    """Find the likeliest channel for a step between two levels, erring on the noisy side."""
    rate: float = math.exp(-2.0 * after) - math.exp(-2.0 * before)
    # Twice the log likelihood, of normal values whose mean size is the level, from ``first`` on.
    evidence: Vector = np.full(last - first + 1, 0.0)
    best: int = 0
    for i in range(last - first):
        term: float = (2.0 / math.pi) * rate * rows[SAMPLE, first + i] ** 2 + 2.0 * (after - before)
        term = clamp(term, -OUTLIER_SQUARE, OUTLIER_SQUARE)
        evidence[i + 1] = evidence[i] + rows[SAMPLED, first + i] * term
        best = i + 1 if evidence[i + 1] > evidence[best] else best
    place: int = best
    for i in range(last - first + 1):
        if evidence[i] > evidence[best] - TRIM and (i < place) == (after > before):
            place = i
    # A false line that was fitted beside the step hides as many channels as a difference spans.
    return first + place + (-5 if after > before else 5)


def _adopt_factors(fit: Fit, b: int, factors: Vector) -> float:
    """Scale the factors so that the mean weight stays; return the mean change, in ln."""
    start: int = fit.bands.first[b]
    before: float = 0.0
    total: float = 0.0
    for i in range(len(factors)):
        before += fit.data.given[start + i]
        total += fit.data.given[start + i] * factors[i]
    change: float = 0.0
    for i in range(len(factors)):
        factor: float = factors[i] * before / total
        change += abs(factor - fit.noise.stepped[start + i]) / (
            factor + fit.noise.stepped[start + i]
        )
        fit.noise.stepped[start + i] = factor
    return 2.0 * change / len(factors) + 1e-30


def follow_steps(fit: Fit, b: int, fitted: bool) -> float:
    """Find the steps in a band's noise; return the mean size of the change in its weights, in ln.

    Until the lines are ``fitted``, they could pass for noise anywhere but at the band's ends.
    """
    origin: int = fit.bands.first[b]
    size: int = fit.bands.last[b] - origin
    lag: int = max(int(0.4 * fit.noise.length[b] + 0.5), 1)
    width: int = BLOCK * max(int(0.5 * fit.noise.length[b] + 0.5), 1)
    if size < FEWEST_CELLS * width or fit.options.without & NOISE_STEPS > 0:
        return 0.0
    unweigh(fit, b, False)
    _sample_bends(fit, b, lag, not fitted)
    start, stop = band_channels(fit, b)
    starts: IntVector = np.empty(size // BLOCK + 2, dtype=int)
    levels: Vector = _cell_levels(fit.scratch.line, start, stop, width, starts)
    cells: int = len(levels)
    if cells < FEWEST_CELLS:
        return 0.0
    starts[cells] = origin + size
    levels = _running_median(levels)
    sums: Vector = np.full(cells + 1, 0.0)
    for j in range(cells):
        sums[j + 1] = sums[j] + levels[j]
    scatter: float = scalar_product(levels, levels, cells) - sums[cells] ** 2 / cells
    # Stated errors are taken to show any step at the ends. The scatter bounds any contrast.
    at_ends: float = END_CONTRAST if fitted and fit.noise.stated[b] == 0.0 else INNER_CONTRAST
    inside: float = INNER_CONTRAST if fitted and scatter > INNER_CONTRAST else HUGE
    breaks: list[int] = _find_breaks(sums, at_ends, inside)
    if len(breaks) == 2 and fit.noise.terms[b] & NOISE_STEPS == 0:
        return 0.0

    factors: Vector = np.empty(size)
    for j in range(len(breaks) - 1):
        cell: int = breaks[j + 1]
        level: float = (sums[cell] - sums[breaks[j]]) / (cell - breaks[j])
        stop = origin + size
        if cell < cells:
            after: float = (sums[breaks[j + 2]] - sums[cell]) / (breaks[j + 2] - cell)
            reach: int = 3 + min(cell - breaks[j], breaks[j + 2] - cell) // 4
            low: int = max(starts[max(cell - reach, 0)], start)
            high: int = max(starts[min(cell + reach, cells)], low)
            stop = min(_place_step(fit.scratch.line, low, high, level, after), stop)
        level += CELL_SCATTER / math.sqrt(cell - breaks[j])  # a short stretch may be noisier yet
        factor: float = math.exp(-clamp(level - sums[cells] / cells, -2.0, 7.0))
        for i in range(start, stop):
            factors[i - origin] = factor
        start = max(stop, start)
    fit.noise.terms[b] = (fit.noise.terms[b] & ~NOISE_STEPS) | (
        NOISE_STEPS if len(breaks) > 2 else 0
    )
    return _adopt_factors(fit, b, factors)
