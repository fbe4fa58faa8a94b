"""A spectrum in a few hundred bins, and fits of a baseline to them that lines do not drag."""

import math

import numpy as np

from ..layout import (
    FLUX,
    LENGTH,
    N_CHANNELS,
    RESIDUAL,
    SIGNAL,
    WEIGHT,
    IntMatrix,
    Matrix,
    Vector,
    X,
)
from ..model.baseline import n_local, n_smooth, n_terms, new_values, term_index, terms_at
from ..noise.correlation import noise_power
from ..numerics.channels import clamp
from ..numerics.skyline import factorize, index_rows, solve
from ..tuning import HUMP_ENDS, HUMP_FLOOR, HUMP_NOISE, LINE_IN_BIN

# Rows of ``bins``.
BIN_PLACE = 0  # as a fraction of the band
BIN_LEVEL = 1
BIN_PRECISION = 2  # one over the level's error
BIN_FIRST = 3  # channel
BIN_MISS = 4  # the level less the last fit, over its error; at first, the residual
BIN_TRUST = 5  # the weight from which a fit starts
BIN_ROWS = 6


def bin_width(settings: Vector, state: Vector, most: float) -> int:
    """Return the channels in a bin; bins do not share their noise."""
    apart: int = int(1.5 * state[LENGTH] + 0.5) if state[LENGTH] > 1.3 else 1
    size: float = settings[N_CHANNELS]
    return max(math.ceil(size / most), min(apart, int(size) // 24))


def make_bins(data: Matrix, settings: Vector, state: Vector, most: float, lines: bool) -> Matrix:
    """Average the channels; with ``lines``, less SIGNAL, and leaving out bins where that shows."""
    size: int = int(settings[N_CHANNELS])
    width: int = bin_width(settings, state, most)
    power: float = noise_power(state, width / 3.5)
    every: Matrix = np.empty(((size + width - 1) // width, BIN_MISS + 1))
    count: int = 0
    known: float = 1.0 if lines else 0.0
    for first in range(0, size, width):
        weight: float = 0.0
        place: float = 0.0
        level: float = 0.0
        signal: float = 0.0
        miss: float = 0.0
        for i in range(max(first, 0), min(first + width, size)):
            square: float = data[WEIGHT, i] * data[WEIGHT, i]
            weight += square
            place += square * data[X, i]
            level += square * data[FLUX, i]
            signal += known * data[WEIGHT, i] * data[SIGNAL, i]
            miss += data[WEIGHT, i] * data[RESIDUAL, i]
        if weight > 0.0 and signal * signal < LINE_IN_BIN * power * weight:
            every[count, BIN_PLACE] = place / (weight * data[X, size - 1])
            every[count, BIN_LEVEL] = (level - signal) / weight
            every[count, BIN_PRECISION] = math.sqrt(weight / power)
            every[count, BIN_FIRST] = float(first)
            every[count, BIN_MISS] = miss / math.sqrt(weight * power)
            count += 1
    bins: Matrix = np.ones((BIN_ROWS, count))
    for j in range(count):
        for row in range(BIN_MISS + 1):
            bins[row, j] = every[j, row]
    return bins


def middle_size(values: Vector) -> float:
    """Return the stddev of normal values whose median size is that of these."""
    return float(np.median(np.abs(values))) / 0.6745 if len(values) > 0 else 0.0


def bin_scatter(bins: Matrix, row: int) -> float:
    """Return the scatter from bin to bin of the levels or the misses, in errors; at least one.

    No smooth baseline follows the data more closely, so that is the unit of a miss.
    """
    bends: Vector = np.empty(max(bins.shape[1] - 2, 0))
    for j in range(len(bends)):
        total: float = 0.0
        variance: float = 0.0
        for i in range(3):
            factor: float = (-2.0 if i == 1 else 1.0) / bins[BIN_PRECISION, j + i]
            total += (
                factor * bins[row, j + i] * (1.0 if row == BIN_MISS else bins[BIN_PRECISION, j + i])
            )
            variance += factor * factor
        bends[j] = total / math.sqrt(variance)
    return clamp(0.85 * middle_size(bends), 1.0, 1e300)


def set_trust(bins: Matrix, scatter: float) -> None:
    """Distrust the bins that stand out from a running median."""
    count: int = bins.shape[1]
    half: int = max(count // 12, min(8, count // 4))
    nearby: Vector = np.empty(2 * half + 1)
    misses: Vector = np.empty(count)
    median: float = 0.0
    for j in range(count):
        if j % (1 + half // 4) == 0:
            first: int = min(max(j - half, 0), count - len(nearby))
            for i in range(len(nearby)):
                nearby[i] = bins[BIN_LEVEL, first + i]
            median = float(np.median(nearby))
        misses[j] = (bins[BIN_LEVEL, j] - median) * bins[BIN_PRECISION, j]
    scale: float = 2.0 * max(scatter, middle_size(misses))
    for j in range(count):
        bins[BIN_TRUST, j] = 1.0 / (1.0 + (misses[j] / scale) ** 2) ** 2


def miss_cost(bins: Matrix, scatter: float, cap: float) -> float:
    """Sum the squared misses, each counted only up to about ``cap``."""
    total: float = 0.0
    for j in range(bins.shape[1]):
        miss: float = bins[BIN_MISS, j] / scatter
        total += cap * miss * miss / (cap + miss * miss)
    return total


def miss_level(bins: Matrix, level: float) -> None:
    """Write the misses from one given level."""
    for j in range(bins.shape[1]):
        bins[BIN_MISS, j] = (bins[BIN_LEVEL, j] - level) * bins[BIN_PRECISION, j]


def fitted_level(bins: Matrix, j: int) -> float:
    """Return the last fit in bin ``j``."""
    return bins[BIN_LEVEL, j] - bins[BIN_MISS, j] / bins[BIN_PRECISION, j]


def is_hump(bins: Matrix, on_zero: bool) -> bool:
    """Tell whether the last fit leaves a straight line and returns to it, as blended lines do.

    That line joins its ends, or is zero. A continuum that bends does so at its ends too.
    """
    count: int = bins.shape[1]
    outer: int = count // 12 + 1
    ends: Matrix = np.full((2, 2), 0.0)  # their places and levels
    for j in range(outer):
        for side in range(2):
            at: int = j if side == 0 else count - 1 - j
            ends[side, 0] += bins[BIN_PLACE, at] / outer
            ends[side, 1] += 0.0 if on_zero else fitted_level(bins, at) / outer
    slope: float = (ends[1, 1] - ends[0, 1]) / (ends[1, 0] - ends[0, 0])
    heights: Vector = np.empty(count)
    peak: float = 1e-300
    for j in range(count):
        heights[j] = fitted_level(bins, j) - ends[0, 1] - slope * (bins[BIN_PLACE, j] - ends[0, 0])
        peak = heights[j] if abs(heights[j]) > abs(peak) else peak
    level: float = 0.0
    for j in range(count):
        # Where the data are noisy, so is the fit.
        share: float = heights[j] / peak
        share *= clamp(
            1.0 - HUMP_NOISE / (abs(heights[j]) * bins[BIN_PRECISION, j] + 1e-300), 0.0, 1.0
        )
        if (abs(share) if min(j, count - 1 - j) < outer else -share) > HUMP_ENDS:
            return False
        level += 1.0 if abs(heights[j] / peak) < 0.5 * HUMP_ENDS else 0.0
    return on_zero or level > HUMP_FLOOR * count


def _solve_bins(
    bins: Matrix, design: Matrix, index: IntMatrix, weights: Vector, rows: IntMatrix, out: Vector
) -> None:
    """Fit the terms by weighted least squares, and write the misses."""
    matrix: Vector = np.full(index_rows(rows), 0.0)
    ridge: Vector = np.empty(len(rows))
    for b in range(len(rows)):
        out[b] = 0.0
    for j in range(len(design)):
        for p in range(design.shape[1]):
            weighted: float = weights[j] * design[j, p]
            out[index[j, p]] += weighted * bins[BIN_LEVEL, j] * bins[BIN_PRECISION, j]
            at: int = rows[index[j, p], 1]
            for q in range(p + 1):
                matrix[at + index[j, q]] += weighted * design[j, q]
    for b in range(len(rows)):
        ridge[b] = 1e-12 * matrix[rows[b, 1] + b]
    factor: Vector = np.empty(len(matrix))
    factorize(matrix, rows, ridge, factor)
    solve(factor, rows, out, 0)
    for j in range(len(design)):
        miss: float = bins[BIN_LEVEL, j] * bins[BIN_PRECISION, j]
        for p in range(design.shape[1]):
            miss -= design[j, p] * out[index[j, p]]
        bins[BIN_MISS, j] = miss


def fit_bins(bins: Matrix, form: Vector, scatter: float, cap: float, lean: float) -> Vector:
    """Fit a form under the loss of `miss_cost`; return its coefficients, and write the misses.

    The weights narrow step by step, down to ``scatter``. Misses of the sign of ``lean`` are
    expected to be lines.
    """
    count: int = bins.shape[1]
    values: Vector = new_values(form)
    local: int = n_local(form)
    smooth: int = n_smooth(form)
    design: Matrix = np.empty((count, len(values)))
    index: IntMatrix = np.empty((count, len(values)), dtype=np.int64)
    weights: Vector = np.empty(count)
    first: int = 0
    for j in range(count):
        first = terms_at(form, bins[BIN_PLACE, j], first, values)
        weights[j] = bins[BIN_TRUST, j]
        for p in range(len(values)):
            design[j, p] = values[p] * bins[BIN_PRECISION, j]
            index[j, p] = term_index(local, smooth, first, p)
    rows: IntMatrix = np.empty((n_terms(form), 2), dtype=np.int64)
    for b in range(len(rows)):
        rows[b, 0] = max(b + 1 - local, 0) if b < smooth else 0
    coefficients: Vector = np.empty(len(rows))
    misses: Vector = np.empty(count)
    scale: float = 1e300
    cost: float = 1e300
    for _ in range(12):
        _solve_bins(bins, design, index, weights, rows, coefficients)
        before: float = cost
        cost = miss_cost(bins, scatter, cap)
        if scale <= scatter and cost > before - 0.5:
            break
        if scale > scatter:
            for j in range(count):
                misses[j] = bins[BIN_MISS, j]
            scale = clamp(0.8 * middle_size(misses), scatter, max(0.6 * scale, scatter))
        inverse: float = 1.0 / (cap * scale * scale)
        for j in range(count):
            miss: float = bins[BIN_MISS, j]
            narrowing: float = 4.0 if lean * miss > 2.0 * scatter else 1.0
            weights[j] = 1.0 / (1.0 + narrowing * inverse * miss * miss) ** 2 + 1e-14
    return coefficients
