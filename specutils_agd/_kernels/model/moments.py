"""Sums over the Jacobian of plain Gaussians, from moments; `gaussian` describes the arrays."""

import math

from ..layout import BLOCK, FLAT, MEAN, N_USED, STDDEV, IntMatrix, Matrix, Vector, X
from ..numerics.special import AREA_PER_STDDEV, decay


def project_moments(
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
    """Project blocks ``lo`` to ``hi`` of a row on component ``k``, into ``out`` (3n,)."""
    first: int = max(lo, spans[k, 0])
    last: int = min(hi, spans[k, 1])
    start: int = max(first * BLOCK, 0)
    at: int = max(spans[k, 2] + (first - spans[k, 0]) * BLOCK, 0)
    mean: float = params[k, MEAN]
    inverse: float = 1.0 / params[k, STDDEV]
    m0: float = 0.0
    m1: float = 0.0
    m2: float = 0.0
    half: int = (last - first) * (BLOCK // 2)
    for i in range(half):  # two channels at a time, so that the sums hold up the loop less
        offset: float = data[X, start + i] - mean
        product: float = shapes[at + i] * data[row, start + i]
        later: float = data[X, start + half + i] - mean
        other: float = shapes[at + half + i] * data[row, start + half + i]
        m0 += product + other
        product *= offset
        other *= later
        m1 += product + other
        m2 += product * offset + other * later
    out[3 * k] = m0
    out[3 * k + 1] = m1 * inverse
    out[3 * k + 2] = m2 * inverse * inverse


def _summed_moments(
    data: Matrix, spans: IntMatrix, shapes: Vector, j: int, k: int, origin: float
) -> tuple[float, float, float, float, float]:
    """Sum the first five moments of g_j g_k about ``origin``."""
    first: int = max(spans[j, 0], spans[k, 0])
    last: int = min(spans[j, 1], spans[k, 1])
    start: int = max(first * BLOCK, 0)
    at_j: int = max(spans[j, 2] + (first - spans[j, 0]) * BLOCK, 0)
    at_k: int = max(spans[k, 2] + (first - spans[k, 0]) * BLOCK, 0)
    m0: float = 0.0
    m1: float = 0.0
    m2: float = 0.0
    m3: float = 0.0
    m4: float = 0.0
    for i in range((last - first) * BLOCK):
        t: float = data[X, start + i] - origin
        p0: float = shapes[at_j + i] * shapes[at_k + i]
        t2: float = t * t
        p2: float = p0 * t2
        m0 += p0
        m1 += p0 * t
        m2 += p2
        m3 += p2 * t
        m4 += p2 * t2
    return m0, m1, m2, m3, m4


def couple_moments(
    data: Matrix,
    state: Vector,
    params: Matrix,
    spans: IntMatrix,
    shapes: Vector,
    j: int,
    k: int,
    rows: IntMatrix,
    matrix: Vector,
) -> None:
    """Fill the block of J'J between components ``j`` and ``k``, which is not after it.

    All nine products follow from five moments of g_j g_k, since each u is linear in x. That is
    itself a Gaussian, and where the channels hold all of it and resolve it, its sums are integrals.
    """
    square_j: float = params[j, STDDEV] * params[j, STDDEV]
    square_k: float = params[k, STDDEV] * params[k, STDDEV]
    inverse: float = 1.0 / (square_j + square_k)
    gap: float = params[k, MEAN] - params[j, MEAN]
    variance: float = square_j * square_k * inverse
    origin: float = params[j, MEAN] + gap * square_j * inverse  # moments about it lose no digits
    room: float = min(origin, state[N_USED] - 1.0 - origin)
    m0: float = AREA_PER_STDDEV * math.sqrt(variance) * decay(0.5 * gap * gap * inverse)
    m1: float = 0.0
    m2: float = m0 * variance
    m3: float = 0.0
    m4: float = 3.0 * m2 * variance
    if state[FLAT] == 0.0 or variance < 0.7 or room * abs(room) < 30.0 * variance:
        moments = _summed_moments(data, spans, shapes, j, k, origin)
        m0 = moments[0]
        m1 = moments[1]
        m2 = moments[2]
        m3 = moments[3]
        m4 = moments[4]
    shift_j: float = origin - params[j, MEAN]
    shift_k: float = origin - params[k, MEAN]
    inverse_j: float = 1.0 / params[j, STDDEV]
    inverse_k: float = 1.0 / params[k, STDDEV]
    for p in range(3):
        at: int = rows[3 * j + p, 1] + 3 * k
        matrix[at] = m0
        if k < j or p > 0:
            matrix[at + 1] = (m1 + shift_k * m0) * inverse_k
        if k < j or p > 1:
            matrix[at + 2] = (m2 + shift_k * (2.0 * m1 + shift_k * m0)) * inverse_k * inverse_k
        m0 = (m1 + shift_j * m0) * inverse_j  # multiply the moments by u_j
        m1 = (m2 + shift_j * m1) * inverse_j
        m2 = (m3 + shift_j * m2) * inverse_j
        m3 = (m4 + shift_j * m3) * inverse_j
