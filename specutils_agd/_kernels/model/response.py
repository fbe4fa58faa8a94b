"""From the sum of the profiles to the data: that sum plus a baseline, or baseline x exp(-sum)."""

import numpy as np

from ..layout import (
    ABSORPTION,
    BLOCK,
    BLUR_REACH,
    COLUMN,
    CONTINUUM,
    FLUX,
    N_BASIS,
    PEAK,
    RESIDUAL,
    RESPONSE,
    SAMPLES,
    SEEN,
    TOTAL,
    WEIGHT,
    Matrix,
    Vector,
)
from ..numerics.channels import fill_row, n_blocks
from ..numerics.special import decay
from .baseline import build_basis, draw_baseline, fit_terms, form_of, remove_baseline
from .instrument import blur


def transmit(depth: float) -> float:
    """Return exp(-depth); a negative depth is emission."""
    return decay(depth if depth > -8.0 else -8.0)


def respond(data: Matrix, settings: Vector, row: int, lo: int, hi: int) -> Vector:
    """Return the response to the sums in the rows from ``row``, phase after phase."""
    start: int = max(lo * BLOCK, 0)
    size: int = (hi - lo) * BLOCK
    out: Vector = np.empty(int(settings[SAMPLES]) * size)
    for phase in range(int(settings[SAMPLES])):
        at: int = max(phase * size, 0)
        if settings[ABSORPTION] > 0.0:
            for i in range(size):
                out[at + i] = transmit(data[row + phase, start + i])
        else:
            for i in range(size):
                out[at + i] = data[row + phase, start + i]
    return out


def weigh(data: Matrix, settings: Vector, values: Vector, at: int, lo: int, hi: int) -> None:
    """Turn a change in what is seen, from ``values[at]``, into one in the weighted model."""
    start: int = max(lo * BLOCK, 0)
    place: int = max(at, 0)
    for i in range((hi - lo) * BLOCK):
        values[place + i] *= data[WEIGHT, start + i]
    for i in range((hi - lo) * BLOCK if settings[ABSORPTION] > 0.0 else 0):
        values[place + i] *= data[CONTINUUM, start + i]


def observe(data: Matrix, settings: Vector, lo: int, hi: int) -> None:
    """Bring blocks ``lo`` to ``hi`` of SEEN up to date with TOTAL."""
    margin: int = (int(settings[BLUR_REACH]) + BLOCK - 1) // BLOCK
    first: int = max(lo - margin, 0)
    last: int = min(hi + margin, n_blocks(data))
    values: Vector = respond(data, settings, TOTAL, first, last)
    blur(data, settings, values, 0, (last - first) * BLOCK, first, last)
    for i in range(lo * BLOCK, hi * BLOCK):
        data[SEEN, i] = values[i - first * BLOCK]


def fit_continuum(data: Matrix, settings: Vector, state: Vector) -> Vector:
    """Fit the baseline that the absorption multiplies; return its coefficients."""
    for i in range(data.shape[1]):
        data[COLUMN, i] = data[WEIGHT, i] * data[SEEN, i]
    series: Matrix = build_basis(data, settings, state, COLUMN)
    for i in range(data.shape[1]):
        data[COLUMN, i] = data[WEIGHT, i] * data[FLUX, i]
    coefficients: Vector = fit_terms(data, series, COLUMN)
    if len(series) > 0:
        draw_baseline(data, settings, form_of(state), coefficients, CONTINUUM)
    else:
        fill_row(data, CONTINUUM, 1.0 / state[PEAK])
    return coefficients


def refresh(data: Matrix, settings: Vector, state: Vector, lo: int, hi: int) -> None:
    """Bring the residual up to date after TOTAL has changed in blocks ``lo`` to ``hi``."""
    observe(data, settings, lo, hi)
    whole: bool = state[N_BASIS] > 0.0
    first: int = 0 if whole else max(lo * BLOCK, 0)
    last: int = (n_blocks(data) if whole else hi) * BLOCK
    if settings[ABSORPTION] > 0.0:
        if whole:
            fit_continuum(data, settings, state)
        for i in range(first, last):
            data[RESPONSE, i] = -data[WEIGHT, i] * data[CONTINUUM, i] * data[SEEN, i]
            data[RESIDUAL, i] = data[WEIGHT, i] * data[FLUX, i] + data[RESPONSE, i]
    else:
        for i in range(first, last):
            data[RESIDUAL, i] = data[WEIGHT, i] * (data[FLUX, i] - data[SEEN, i])
        remove_baseline(data, state, RESIDUAL)
