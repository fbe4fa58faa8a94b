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
# Reweighting settles in a few rounds; one round alone is the linear limit, W = alpha / beta.
CONVERGED = 30


def _solve(values: Vector, valid: Vector, stiffness: Vector, work: Matrix, out: Vector) -> None:
    """Solve the system by L D L'; ``stiffness[i + 1]`` is W at channel i, and zero at the ends."""
    size: int = len(values)
    near: float = 0.0  # L[i, i - 1], and its product with the pivot
    near_scaled: float = 0.0
    far: float = 0.0  # L[i, i - 2]
    far_next: float = 0.0
    inverse: float = 0.0
    previous: float = 0.0
    earlier: float = 0.0
    for i in range(size):
        before: float = stiffness[i]
        here: float = stiffness[i + 1]
        after: float = stiffness[i + 2]
        pivot: float = valid[i] + before + 4.0 * here + after - far * before - near * near_scaled
        # Under even weights the pivot settles, and the slow division can be skipped.
        if abs(pivot * inverse - 1.0) > 1e-14:
            inverse = 1.0 / (pivot if pivot > 1e-100 else 1e-100)
        current: float = valid[i] * values[i] - far * earlier - near * previous
        near_scaled = -2.0 * (here + after) - here * near
        near = near_scaled * inverse
        far = far_next
        far_next = after * inverse
        work[0, i] = near
        work[1, i] = far_next
        out[i] = current * inverse
        earlier = previous
        previous = current
    previous = 0.0
    earlier = 0.0
    for i in range(size - 1, -1, -1):
        solved: float = out[i] - work[1, i] * earlier - work[0, i] * previous
        out[i] = solved
        earlier = previous
        previous = solved


def regularize(values: Vector, valid: Vector, log_alpha: float, rounds: int) -> Vector:
    """Return the curve w; channels where ``valid`` is zero do not pull on it."""
    size: int = len(values)
    peak: float = 1e-300
    for i in range(size):
        height: float = abs(values[i]) * valid[i]
        peak = height if height > peak else peak
    # A trace of stiffness carries the curve across masked channels even at alpha = 0.
    alpha: float = 10.0**log_alpha if log_alpha > -14.0 else 1e-14
    stiffness: Vector = np.full(size + 2, 0.0)
    for i in range(2, size):
        stiffness[i] = alpha / BETA
    work: Matrix = np.empty((2, size))
    out: Vector = np.empty(size)
    for left in range(rounds - 1, -1, -1):
        _solve(values, valid, stiffness, work, out)
        if left == 0:
            break
        change: float = 0.0
        for i in range(2, size):
            bend: float = (out[i - 2] - 2.0 * out[i - 1] + out[i]) / peak
            updated: float = alpha / math.sqrt(bend * bend + BETA * BETA)
            change += (updated / stiffness[i] - 1.0) ** 2
            stiffness[i] = updated
        if change < 1e-10:
            break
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
    return central_difference(x, regularize(values, valid, log_alpha, CONVERGED))
