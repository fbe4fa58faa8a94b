"""The baseline: a design matrix that a form (see `layout`) describes.

Its terms are Chebyshev polynomials over the band, or cubic B-splines; then four for each standing
wave: its cosine and sine, and both times a ramp, which let its period and height drift. The fit
works with the weighted, orthonormal combinations of these in the rows from BASIS.
"""

import math

import numpy as np

from ..layout import (
    AUTO_BASELINE,
    BASIS,
    DEGREE,
    FORM,
    FORM_DEGREE,
    FORM_SIZE,
    KNOTS,
    MOST_KNOTS,
    MOST_WAVES,
    N_BASIS,
    N_CHANNELS,
    N_KNOTS,
    N_WAVES,
    WAVENUMBERS,
    Matrix,
    Vector,
    X,
)
from ..numerics.channels import add_row, clamp, dot, fill_row, n_blocks

MOST_VALUES = 67108864


def polynomial_form(degree: int) -> Vector:
    """Return the form of a polynomial, or of nothing for a degree of -1."""
    form: Vector = np.full(FORM_SIZE, 0.0)
    form[FORM_DEGREE] = float(degree)
    return form


def n_smooth(form: Vector) -> int:
    """Count the terms that come before the waves."""
    return int(form[N_KNOTS]) + 2 if form[N_KNOTS] > 0.0 else int(form[FORM_DEGREE]) + 1


def n_local(form: Vector) -> int:
    """Count those of them that can differ from zero at one place."""
    return 4 if form[N_KNOTS] > 0.0 else n_smooth(form)


def n_terms(form: Vector) -> int:
    """Count all terms."""
    return n_smooth(form) + 4 * int(form[N_WAVES])


def form_of(state: Vector) -> Vector:
    """Copy out the form in use."""
    form: Vector = np.empty(FORM_SIZE)
    for i in range(FORM_SIZE):
        form[i] = state[FORM + i]
    return form


def adopt_form(state: Vector, form: Vector) -> None:
    """Put a form in use; the basis must then be built again."""
    for i in range(FORM_SIZE):
        state[FORM + i] = form[i]
    state[N_BASIS] = float(n_terms(form))


def _knot(form: Vector, index: int) -> float:
    return form[KNOTS + min(max(index, 0), int(form[N_KNOTS]) - 1)]


def terms_at(form: Vector, place: float, interval: int, values: Vector) -> int:
    """Write to ``values`` the `n_local` terms at a fraction of the band, then the waves' terms.

    Return the index of the first, which serves as ``interval`` at any later place.
    """
    local: int = n_local(form)
    ramp: float = 2.0 * place - 1.0
    first: int = interval
    if form[N_KNOTS] > 0.0:  # de Boor's recurrence; level beyond the outer knots
        last: int = int(form[N_KNOTS]) - 1
        t: float = clamp(place, form[KNOTS], form[KNOTS + last])
        while first < last - 1 and t >= form[KNOTS + first + 1]:
            first += 1
        values[0] = 1.0
        for order in range(1, 4):
            carried: float = 0.0
            for j in range(order):
                right: float = _knot(form, first + j + 1) - t
                left: float = t - _knot(form, first + j + 1 - order)
                part: float = values[j] / (left + right)
                values[j] = carried + right * part
                carried = left * part
            values[order] = carried
    else:
        current: float = 1.0
        previous: float = ramp
        for j in range(local):
            values[j] = current
            following: float = 2.0 * ramp * current - previous
            previous = current
            current = following
    for wave in range(int(form[N_WAVES])):
        at: int = local + 4 * wave
        values[at] = math.cos(form[WAVENUMBERS + wave] * place)
        values[at + 1] = math.sin(form[WAVENUMBERS + wave] * place)
        values[at + 2] = ramp * values[at]
        values[at + 3] = ramp * values[at + 1]
    return first


def new_values(form: Vector) -> Vector:
    """Allocate the ``values`` of `terms_at`."""
    return np.full(n_local(form) + 4 * int(form[N_WAVES]), 0.0)


def term_index(local: int, smooth: int, first: int, j: int) -> int:
    """Return which term the entry ``j`` of those values is."""
    return first + j if j < local else smooth + j - local


def build_basis(data: Matrix, settings: Vector, state: Vector, weights: int) -> Matrix:
    """Fill the basis under a row of weights; return (K, K), each row as a sum of the terms."""
    count: int = int(state[N_BASIS])
    series: Matrix = np.full((count, count), 0.0)
    if count == 0:
        return series
    size: int = int(settings[N_CHANNELS])
    form: Vector = form_of(state)
    values: Vector = new_values(form)
    local: int = n_local(form)
    smooth: int = n_smooth(form)
    for b in range(count):
        fill_row(data, BASIS + b, 0.0)
    first: int = 0
    inverse: float = 1.0 / data[X, size - 1]
    for i in range(size):
        first = terms_at(form, data[X, i] * inverse, first, values)
        for j in range(len(values)):
            data[BASIS + term_index(local, smooth, first, j), i] = values[j] * data[weights, i]
    blocks: int = n_blocks(data)
    for b in range(count):
        series[b, b] = 1.0
        whole: float = dot(data, BASIS + b, BASIS + b, 0, blocks)
        left: float = whole
        for _ in range(2):  # twice is enough for orthogonality to rounding
            for c in range(max(b + 1 - local, 0) if b < smooth else 0, b):
                part: float = dot(data, BASIS + b, BASIS + c, 0, blocks)
                add_row(data, BASIS + b, BASIS + c, -part)
                for d in range(c + 1):
                    series[b, d] -= part * series[c, d]
            left = dot(data, BASIS + b, BASIS + b, 0, blocks)
            if left > 0.01 * whole:
                break
        # A term that the channels in use do not tell from the others drops out.
        scale: float = 1.0 / math.sqrt(left) if left > 1e-24 * whole + 1e-200 else 0.0
        for i in range(size):
            data[BASIS + b, i] *= scale
        for d in range(b + 1):
            series[b, d] *= scale
    return series


def remove_baseline(data: Matrix, state: Vector, row: int) -> None:
    """Subtract the best-fitting baseline from a weighted row."""
    for b in range(int(state[N_BASIS])):
        add_row(data, row, BASIS + b, -dot(data, row, BASIS + b, 0, n_blocks(data)))


def fit_terms(data: Matrix, series: Matrix, row: int) -> Vector:
    """Return the terms' coefficients that best fit a weighted row."""
    out: Vector = np.full(len(series), 0.0)
    for b in range(len(series)):
        part: float = dot(data, row, BASIS + b, 0, n_blocks(data))
        for d in range(b + 1):
            out[d] += part * series[b, d]
    return out


def draw_baseline(
    data: Matrix, settings: Vector, form: Vector, coefficients: Vector, row: int
) -> None:
    """Write a baseline, not weighted, to a row."""
    values: Vector = new_values(form)
    local: int = n_local(form)
    smooth: int = n_smooth(form)
    first: int = 0
    inverse: float = 1.0 / data[X, int(settings[N_CHANNELS]) - 1]
    for i in range(data.shape[1]):
        first = terms_at(form, data[X, i] * inverse, first, values)
        total: float = 0.0
        for j in range(len(values)):
            total += values[j] * coefficients[term_index(local, smooth, first, j)]
        data[row, i] = total


def most_terms(settings: Vector) -> int:
    """Return the most terms that a baseline may have under these settings."""
    if settings[AUTO_BASELINE] == 0.0:
        return int(settings[DEGREE]) + 1
    size: int = int(settings[N_CHANNELS])
    # The basis of the longest bands must still fit in memory.
    return min(MOST_KNOTS + 2 + 4 * MOST_WAVES, 2 + size // 4, max(MOST_VALUES // size, 8))
