"""The covariance of a group of fitted components, with the baseline free.

For noise with autocorrelation R, a least-squares fit has the covariance
(J'J)^-1 J'RJ (J'J)^-1 times the variance.
"""

import math

import numpy as np

from ..layout import (
    AMPLITUDE,
    CORRELATION,
    FLAT,
    LENGTH,
    MEAN,
    MODEL,
    MOMENTS,
    N_BASIS,
    RATIOS_AT,
    STDDEV,
    VARIANCE,
    IntMatrix,
    IntVector,
    Matrix,
    Vector,
    take,
)
from ..model.forward import band_margin, evaluate, fill_filtered, lay_out, linearize, open_trial
from ..model.multiplet import brightest_name
from ..noise.correlation import autocorrelation
from ..numerics.channels import channel_at, channel_width
from ..numerics.skyline import factorize, multiply, plan_rows, scalar_product, set_unit, solve
from .levenberg import FROZEN
from .priors import unit_step

# What the data leave open is known to about this many times the component's own strength, its
# own width, or one in a parameter of shape. So errors stay finite, and say "unknown".
LOOSEST = 3.0


def linearize_at(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, margin: int
) -> tuple[IntMatrix, Vector, IntMatrix, Vector]:
    """Return the spans, shapes, skyline rows and J'J of components that are in the fit."""
    size: int = params.shape[1] * len(params) + int(state[N_BASIS])
    spans: IntMatrix = np.empty((len(params), 3), dtype=np.int64)
    shapes: Vector = np.empty(lay_out(data, settings, state, params, spans))
    # Only a response that is not linear depends on what the trial replaces.
    replaced: int = 0 if settings[MODEL] == MOMENTS else len(params)
    reach: IntVector = open_trial(data, settings, state, take(params, 0, replaced))
    offsets: Vector = np.empty(int(state[N_BASIS]))
    evaluate(data, settings, state, params, spans, shapes, reach, offsets)
    rows: IntMatrix = np.empty((size, 2), dtype=np.int64)
    matrix: Vector = np.empty(plan_rows(spans, margin, params.shape[1], rows))
    gradient: Vector = np.empty(size)
    summed: Vector = state.copy()
    if margin > 0:  # J'J must then be summed over the same channels as J'RJ
        summed[FLAT] = 0.0
    linearize(data, settings, summed, params, spans, shapes, reach, rows, matrix, gradient)
    return spans, shapes, rows, matrix


def sandwich(
    data: Matrix, settings: Vector, state: Vector, params: Matrix
) -> tuple[IntMatrix, Vector, Vector, Vector]:
    """Return the skyline's rows, J'J, its factor, and J'RJ."""
    band: Vector = autocorrelation(state[CORRELATION], state[LENGTH])
    spans, shapes, rows, matrix = linearize_at(data, settings, state, params, band_margin(band))
    filtered: Vector = matrix.copy()
    if len(band) > 1:
        fill_filtered(data, settings, params, spans, shapes, rows, band, filtered)
    ridge: Vector = np.full(len(rows), 0.0)
    width: int = params.shape[1]
    for k in range(len(params)):
        # The data cannot fix the shape of a one-channel spike, but it does lie in that channel
        # and is that narrow: its mean and stddev are known to about a stddev.
        step: float = channel_width(data, channel_at(data, settings, params[k, MEAN]))
        for p in range(width):
            known: float = 0.0 if settings[MODEL] == MOMENTS else 1.0 / (LOOSEST * LOOSEST)
            if MEAN <= p <= STDDEV and params[k, STDDEV] < 0.5 * step:
                known = 1.0
            i: int = width * k + p
            ridge[i] = known * state[VARIANCE] / (params[k, AMPLITUDE] * params[k, AMPLITUDE])
            filtered[rows[i, 1] + i] += ridge[i]
            # The strength stands for the brightest name, and one outside the band has no part.
            if 0.0 < settings[RATIOS_AT] <= p:
                if p == brightest_name(settings, params, k) or matrix[rows[i, 1] + i] < 1e-12:
                    ridge[i] = FROZEN
    factor: Vector = np.empty(len(matrix))
    factorize(matrix, rows, ridge, factor)
    return rows, matrix, factor, filtered


def own_covariance(
    params: Matrix, k: int, rows: IntMatrix, factor: Vector, filtered: Vector, out: Matrix
) -> None:
    """Write to ``out`` (P, P) the covariance of component ``k``, for unit variance."""
    width: int = params.shape[1]
    size: int = len(rows)
    column: Vector = np.empty(size)
    spread: Vector = np.empty(size)
    spreads: Matrix = np.empty((width, size))
    for p in range(width):
        set_unit(column, width * k + p)
        solve(factor, rows, column, width * k + p)
        multiply(filtered, rows, column, spread)
        for i in range(size):
            spreads[p, i] = spread[i]
        for q in range(p + 1):
            total: float = 0.0
            for i in range(size):
                total += column[i] * spreads[q, i]
            out[p, q] = total * unit_step(params, k, p) * unit_step(params, k, q)
            out[q, p] = out[p, q]


def standard_error(variance: float) -> float:
    """Take the root of a variance; one that overflowed, as the data leave it open, is infinite."""
    return math.sqrt(abs(variance)) if abs(variance) < 1e300 else np.inf


def group_correlation(data: Matrix, settings: Vector, state: Vector, params: Matrix) -> Matrix:
    """Return the correlation matrix (nP, nP) of a group's parameters."""
    rows, _matrix, factor, filtered = sandwich(data, settings, state, params)
    width: int = params.shape[1]
    size: int = width * len(params)
    out: Matrix = np.empty((size, size))
    column: Vector = np.empty(len(rows))
    spread: Vector = np.empty(len(rows))
    scales: Vector = np.empty(size)
    for i in range(size):
        set_unit(column, i)
        solve(factor, rows, column, i)
        multiply(filtered, rows, column, spread)
        solve(factor, rows, spread, 0)
        scales[i] = 1.0 / math.sqrt(abs(spread[i]) + 1e-300)
        if unit_step(params, i // width, i % width) < 0.0:
            scales[i] = -scales[i]
        for j in range(i + 1):
            out[i, j] = spread[j] * scales[i] * scales[j]
            out[j, i] = out[i, j]
    return out


def variance_of(
    rows: IntMatrix, factor: Vector, filtered: Vector, slopes: Vector, work: Vector
) -> float:
    """Return the variance, for unit noise, of a sum over the unknowns; ``slopes`` is used up."""
    solve(factor, rows, slopes, 0)
    multiply(filtered, rows, slopes, work)
    return scalar_product(slopes, work)
