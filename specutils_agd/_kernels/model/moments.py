"""Sums over the Jacobian of plain Gaussians, from moments; `gaussian` describes the arrays."""

from ..layout import BLOCK, MEAN, STDDEV, IntMatrix, Matrix, Vector, X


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
    for i in range((last - first) * BLOCK):
        offset: float = data[X, start + i] - mean
        product: float = shapes[at + i] * data[row, start + i]
        m0 += product
        m1 += product * offset
        m2 += product * offset * offset
    out[3 * k] = m0
    out[3 * k + 1] = m1 * inverse
    out[3 * k + 2] = m2 * inverse * inverse


def couple_moments(
    data: Matrix,
    params: Matrix,
    spans: IntMatrix,
    shapes: Vector,
    j: int,
    k: int,
    rows: IntMatrix,
    matrix: Vector,
) -> None:
    """Fill the block of J'J between components ``j`` and ``k``, which is not after it.

    All nine products follow from five moments of g_j g_k, since each u is linear in x.
    """
    first: int = max(spans[j, 0], spans[k, 0])
    last: int = min(spans[j, 1], spans[k, 1])
    start: int = max(first * BLOCK, 0)
    at_j: int = max(spans[j, 2] + (first - spans[j, 0]) * BLOCK, 0)
    at_k: int = max(spans[k, 2] + (first - spans[k, 0]) * BLOCK, 0)
    # Moments about the narrower component lose no digits.
    origin: float = params[j, MEAN] if params[j, STDDEV] < params[k, STDDEV] else params[k, MEAN]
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
