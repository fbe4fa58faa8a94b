"""The regularized differentiator of Lindner et al. (2015).

Their functional, written for the smoothed curve w whose derivative is wanted, is
alpha sum sqrt((D2 w)^2 + beta^2) + sum (w - f)^2 / 2, with f scaled to a peak of one. Its
minimum solves (I + D2' W D2) w = f with W = alpha / sqrt((D2 w)^2 + beta^2): a pentadiagonal
system, solved again with W updated until it settles.
"""

import math

import numpy as np

from ..layout import Matrix, Vector

BETA = 0.1
MOST_REWEIGHTINGS = 29  # a few are enough
# The smoother that only guesses may treat each channel's weight as this much off.
ROUGH_WEIGHT = 1e-4
# Rows of the factor: the two diagonals of L below its own, by column, and 1 / D.
NEAR = 0
FAR = 1
INVERSE = 2


def _factorize_band(valid: Vector, stiffness: Vector, tolerance: float, factor: Matrix) -> None:
    """Write L D L' of the system, as if the weights ``valid`` were known to a ``tolerance``.

    ``stiffness[i + 1]`` is W at channel i, and zero at the ends.
    """
    size: int = len(valid)
    near: float = 0.0  # L[i, i - 1], and its product with the pivot
    near_scaled: float = 0.0
    far: float = 0.0  # L[i, i - 2]
    far_next: float = 0.0
    inverse: float = 0.0
    last_pivot: float = 0.0
    settled: int = 0
    i: int = 0
    while i < size:
        before: float = stiffness[i]
        here: float = stiffness[i + 1]
        after: float = stiffness[i + 2]
        pivot: float = valid[i] + before + 4.0 * here + after - far * before - near * near_scaled
        settled = settled + 1 if abs(pivot - last_pivot) <= tolerance else 0
        last_pivot = pivot
        inverse = 1.0 / (pivot if pivot > 1e-100 else 1e-100)
        near_scaled = -2.0 * (here + after) - here * near
        near = near_scaled * inverse
        far = far_next
        far_next = after * inverse
        # Under even weights the rows settle, and then repeat.
        end: int = i + 1
        if settled > 3 and before == here == after:
            while end < size and stiffness[end + 2] == after and valid[end] == valid[i]:
                end += 1
        for row in range(i, end):
            factor[NEAR, row] = near
            factor[FAR, row] = far_next
            factor[INVERSE, row] = inverse
        i = end


def _substitute(factor: Matrix, values: Vector) -> None:
    """Replace a right-hand side by the solution. Each channel waits for only one product."""
    size: int = len(values)
    previous: float = 0.0
    onward: float = values[0]
    near: float = 0.0
    far: float = 0.0
    for i in range(size):
        current: float = onward - near * previous
        onward = values[min(i + 1, size - 1)] - far * previous
        values[i] = current * factor[INVERSE, i]
        near = factor[NEAR, i]
        far = factor[FAR, i]
        previous = current
    previous = 0.0
    onward = values[size - 1]
    for i in range(size - 1, -1, -1):
        solved: float = onward - factor[NEAR, i] * previous
        onward = values[max(i - 1, 0)] - factor[FAR, max(i - 1, 0)] * previous
        values[i] = solved
        previous = solved


def _first_stiffness(size: int, alpha: float) -> Vector:
    stiffness: Vector = np.full(size + 2, alpha / BETA)
    for i in range(2):
        stiffness[i] = 0.0
        stiffness[size + i] = 0.0
    return stiffness


def _solve(values: Vector, valid: Vector, stiffness: Vector, tolerance: float) -> Vector:
    factor: Matrix = np.empty((3, len(values)))
    _factorize_band(valid, stiffness, tolerance, factor)
    out: Vector = np.empty(len(values))
    for i in range(len(values)):
        out[i] = valid[i] * values[i]
    _substitute(factor, out)
    return out


def smooth(values: Vector, valid: Vector, length: float) -> Vector:
    """Return w in the linear limit, W = alpha / beta = ``length``^4."""
    return _solve(
        values, valid, _first_stiffness(len(values), BETA * (length * length) ** 2), ROUGH_WEIGHT
    )


def regularize(values: Vector, valid: Vector, log_alpha: float) -> Vector:
    """Return the curve w; channels where ``valid`` is zero do not pull on it."""
    size: int = len(values)
    peak: float = 1e-300
    for i in range(size):
        height: float = abs(values[i]) * valid[i]
        peak = height if height > peak else peak
    # A trace of stiffness carries the curve across masked channels even at alpha = 0.
    alpha: float = 10.0**log_alpha if log_alpha > -14.0 else 1e-14
    stiffness: Vector = _first_stiffness(size, alpha)
    out: Vector = _solve(values, valid, stiffness, 0.0)
    for _ in range(MOST_REWEIGHTINGS):
        change: float = 0.0
        for i in range(2, size):
            bend: float = (out[i - 2] - 2.0 * out[i - 1] + out[i]) / peak
            updated: float = alpha / math.sqrt(bend * bend + BETA * BETA)
            change += (updated / stiffness[i] - 1.0) ** 2
            stiffness[i] = updated
        if change < 1e-10:
            break
        out = _solve(values, valid, stiffness, 0.0)
    return out


def central_difference(x: Vector, values: Vector) -> Vector:
    """Differentiate by central differences, one-sided at the ends."""
    last: int = len(values) - 1
    out: Vector = np.empty(last + 1)
    for i in range(last - 1):
        out[i + 1] = (values[i + 2] - values[i]) / (x[i + 2] - x[i])
    out[0] = (values[1] - values[0]) / (x[1] - x[0])
    out[last] = (values[last] - values[last - 1]) / (x[last] - x[last - 1])
    return out


def differentiate(x: Vector, values: Vector, valid: Vector, log_alpha: float) -> Vector:
    """Take one regularized derivative; higher orders repeat this."""
    return central_difference(x, regularize(values, valid, log_alpha))
