"""Any line model, through a stored Jacobian.

A row of ``spans`` (n, 3) gives a component's first block, the block after its last, and its place
in ``shapes``. There lie its P columns, one after another; with an instrument, once for each phase.
`tabulate_columns` leaves those of the bare profile, and `finish_columns` those of the model.
"""

import numpy as np

from ..layout import (
    ABSORPTION,
    AMPLITUDE,
    BLOCK,
    COLUMN,
    FINE_X,
    PROPOSED,
    RESIDUAL,
    REST,
    SAMPLES,
    TOTAL,
    TRIAL,
    IntMatrix,
    Matrix,
    Vector,
)
from ..numerics.channels import copy_row
from .instrument import blur
from .multiplet import draw_component, pattern_window
from .response import respond, weigh


def _add_column(
    data: Matrix, row: int, lo: int, hi: int, factor: float, shapes: Vector, at: int
) -> None:
    start: int = max(lo * BLOCK, 0)
    place: int = max(at, 0)
    for i in range((hi - lo) * BLOCK):
        data[row, start + i] += factor * shapes[place + i]


def add_profiles(
    data: Matrix, settings: Vector, state: Vector, row: int, params: Matrix, count: int, sign: float
) -> None:
    """Add ``sign`` times the first ``count`` profiles to the rows of phases from ``row``."""
    for k in range(count):
        lo, hi = pattern_window(data, settings, state, params, k)
        shapes: Vector = np.empty(params.shape[1] * (hi - lo) * BLOCK)
        for phase in range(int(settings[SAMPLES])):
            draw_component(data, settings, state, FINE_X + phase, params, k, lo, hi, shapes, 0)
            _add_column(data, row + phase, lo, hi, sign * params[k, AMPLITUDE], shapes, 0)


def tabulate_columns(
    data: Matrix,
    settings: Vector,
    state: Vector,
    params: Matrix,
    spans: IntMatrix,
    shapes: Vector,
    lo: int,
    hi: int,
) -> None:
    """Store the profiles' columns, and write the trial residual in blocks ``lo`` to ``hi``."""
    if hi <= lo:
        return
    for phase in range(int(settings[SAMPLES])):
        copy_row(data, REST + phase, PROPOSED + phase, lo, hi)
        for k in range(len(params)):
            first: int = spans[k, 0]
            last: int = spans[k, 1]
            at: int = spans[k, 2] + phase * params.shape[1] * (last - first) * BLOCK
            draw_component(
                data, settings, state, FINE_X + phase, params, k, first, last, shapes, at
            )
            _add_column(data, PROPOSED + phase, first, last, params[k, AMPLITUDE], shapes, at)
    change: Vector = respond(data, settings, PROPOSED, lo, hi)
    before: Vector = respond(data, settings, TOTAL, lo, hi)
    for i in range(len(change)):
        change[i] -= before[i]
    blur(data, settings, change, 0, (hi - lo) * BLOCK, lo, hi)
    weigh(data, settings, change, 0, lo, hi)
    copy_row(data, RESIDUAL, TRIAL, lo, hi)
    _add_column(data, TRIAL, lo, hi, -1.0, change, 0)


def finish_columns(
    data: Matrix, settings: Vector, params: Matrix, spans: IntMatrix, shapes: Vector
) -> None:
    """Take the profiles' columns through the response's slope, the instrument and the weights."""
    for k in range(len(params)):
        lo: int = spans[k, 0]
        hi: int = spans[k, 1]
        size: int = (hi - lo) * BLOCK
        stride: int = params.shape[1] * size
        if settings[ABSORPTION] > 0.0:
            through: Vector = respond(data, settings, PROPOSED, lo, hi)
            for phase in range(int(settings[SAMPLES])):
                start: int = max(phase * size, 0)
                for p in range(params.shape[1]):
                    at: int = max(spans[k, 2] + phase * stride + p * size, 0)
                    for i in range(size):
                        shapes[at + i] *= -through[start + i]
        for p in range(params.shape[1]):
            blur(data, settings, shapes, spans[k, 2] + p * size, stride, lo, hi)
            weigh(data, settings, shapes, spans[k, 2] + p * size, lo, hi)


def _column_at(spans: IntMatrix, k: int, p: int, block: int) -> int:
    return max(spans[k, 2] + (p * (spans[k, 1] - spans[k, 0]) + block - spans[k, 0]) * BLOCK, 0)


def project_columns(
    data: Matrix,
    row: int,
    params: Matrix,
    spans: IntMatrix,
    shapes: Vector,
    k: int,
    lo: int,
    hi: int,
    out: Vector,
) -> None:
    """Project blocks ``lo`` to ``hi`` of a row on component ``k``, into ``out`` (nP,)."""
    first: int = max(lo, spans[k, 0])
    last: int = min(hi, spans[k, 1])
    start: int = max(first * BLOCK, 0)
    for p in range(params.shape[1]):
        at: int = max(_column_at(spans, k, p, first), 0)
        total: float = 0.0
        for i in range((last - first) * BLOCK):
            total += shapes[at + i] * data[row, start + i]
        out[params.shape[1] * k + p] = total


def couple_columns(
    params: Matrix,
    spans: IntMatrix,
    shapes: Vector,
    j: int,
    k: int,
    rows: IntMatrix,
    matrix: Vector,
) -> None:
    """Fill the block of J'J between components ``j`` and ``k``, which is not after it."""
    width: int = params.shape[1]
    first: int = max(spans[j, 0], spans[k, 0])
    last: int = min(spans[j, 1], spans[k, 1])
    for p in range(width):
        at_j: int = max(_column_at(spans, j, p, first), 0)
        filled: int = width if k < j else p + 1
        for q in range(0, filled, 4):  # four sums need not wait for one another
            at0: int = _column_at(spans, k, q, first)
            at1: int = _column_at(spans, k, min(q + 1, filled - 1), first)
            at2: int = _column_at(spans, k, min(q + 2, filled - 1), first)
            at3: int = _column_at(spans, k, min(q + 3, filled - 1), first)
            sum0: float = 0.0
            sum1: float = 0.0
            sum2: float = 0.0
            sum3: float = 0.0
            for i in range((last - first) * BLOCK):
                sum0 += shapes[at_j + i] * shapes[at0 + i]
                sum1 += shapes[at_j + i] * shapes[at1 + i]
                sum2 += shapes[at_j + i] * shapes[at2 + i]
                sum3 += shapes[at_j + i] * shapes[at3 + i]
            at: int = rows[width * j + p, 1] + width * k
            matrix[at + min(q + 3, filled - 1)] = sum3
            matrix[at + min(q + 2, filled - 1)] = sum2
            matrix[at + min(q + 1, filled - 1)] = sum1
            matrix[at + q] = sum0


def write_stored_column(data: Matrix, spans: IntMatrix, shapes: Vector, k: int, p: int) -> None:
    """Copy one column of component ``k`` to the row COLUMN."""
    start: int = max(spans[k, 0] * BLOCK, 0)
    at: int = max(_column_at(spans, k, p, spans[k, 0]), 0)
    for i in range((spans[k, 1] - spans[k, 0]) * BLOCK):
        data[COLUMN, start + i] = shapes[at + i]
