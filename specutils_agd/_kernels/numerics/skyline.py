"""Symmetric positive matrices in skyline storage.

Row ``i`` of the lower triangle holds columns ``first[i]`` to ``i``, and element (i, j) is
``matrix[at[i] + j]``. Components overlap few others, so a forest of them costs little more than
its members one by one. Leading rows that come in threes, as a Gaussian's do, are worked on
together, which more than halves the time of the small matrices that most fits have.
"""

import math

import numpy as np

from ..layout import Vector
from ..records import Skyline

# A pivot keeps this share of its diagonal element, which is about what rounding leaves.
LEAST_PIVOT = 1e-13


def new_skyline() -> Skyline:
    """Allocate an empty matrix."""
    return Skyline(
        first=np.empty(0, dtype=int),
        at=np.empty(0, dtype=int),
        matrix=np.empty(0),
        factor=np.empty(0),
    )


def resize(sky: Skyline, size: int) -> None:
    """Make room for ``size`` rows, whose first columns the caller then sets."""
    sky.size = size
    if len(sky.first) < size:
        sky.first = np.empty(2 * size, dtype=int)
        sky.at = np.empty(2 * size, dtype=int)


def plan(sky: Skyline) -> int:
    """Lay the rows out, make room for their elements, and count those."""
    used: int = 0
    for i in range(sky.size):
        sky.at[i] = used - sky.first[i]
        used += i + 1 - sky.first[i]
    if len(sky.matrix) < used:
        sky.matrix = np.empty(2 * used)
        sky.factor = np.empty(2 * used)
    row: int = 0
    while row + 2 < sky.size and sky.first[row] == sky.first[row + 1] == sky.first[row + 2]:
        if sky.first[row] % 3 != 0:
            break
        row += 3
    sky.threes = row
    return used


def diagonal(sky: Skyline, i: int) -> float:
    """Return an element of the diagonal."""
    return sky.matrix[sky.at[i] + i]


def inverse_pivot(sky: Skyline, i: int) -> float:
    """Return an element of 1 / D."""
    return sky.factor[sky.at[i] + i]


def log_determinant(sky: Skyline, first: int, last: int) -> float:
    """Return the logarithm of the product of some pivots."""
    total: float = 0.0
    for i in range(first, last):
        total -= math.log(inverse_pivot(sky, i))
    return total


def _reciprocal(pivot: float, whole: float) -> float:
    """Invert a pivot; a direction that the data leave open gets a huge variance, not a negative."""
    least: float = LEAST_PIVOT * whole + 1e-60
    return 1.0 / (pivot if pivot > least else least)


def _eliminate_block(sky: Skyline, i: int, j: int) -> None:
    """Write L D for the three rows from ``i``, in the three columns from ``j``."""
    a: int = sky.at[i]
    b: int = sky.at[i + 1]
    c: int = sky.at[i + 2]
    first: int = sky.at[j]
    second: int = sky.at[j + 1]
    third: int = sky.at[j + 2]
    a0: float = sky.matrix[a + j]
    a1: float = sky.matrix[a + j + 1]
    a2: float = sky.matrix[a + j + 2]
    b0: float = sky.matrix[b + j]
    b1: float = sky.matrix[b + j + 1]
    b2: float = sky.matrix[b + j + 2]
    c0: float = sky.matrix[c + j]
    c1: float = sky.matrix[c + j + 1]
    c2: float = sky.matrix[c + j + 2]
    for k in range(max(sky.first[i], sky.first[j]), j):
        a0 -= sky.factor[a + k] * sky.factor[first + k]
        a1 -= sky.factor[a + k] * sky.factor[second + k]
        a2 -= sky.factor[a + k] * sky.factor[third + k]
        b0 -= sky.factor[b + k] * sky.factor[first + k]
        b1 -= sky.factor[b + k] * sky.factor[second + k]
        b2 -= sky.factor[b + k] * sky.factor[third + k]
        c0 -= sky.factor[c + k] * sky.factor[first + k]
        c1 -= sky.factor[c + k] * sky.factor[second + k]
        c2 -= sky.factor[c + k] * sky.factor[third + k]
    a1 -= a0 * sky.factor[second + j]
    b1 -= b0 * sky.factor[second + j]
    c1 -= c0 * sky.factor[second + j]
    a2 -= a0 * sky.factor[third + j] + a1 * sky.factor[third + j + 1]
    b2 -= b0 * sky.factor[third + j] + b1 * sky.factor[third + j + 1]
    c2 -= c0 * sky.factor[third + j] + c1 * sky.factor[third + j + 1]
    sky.factor[a + j] = a0
    sky.factor[a + j + 1] = a1
    sky.factor[a + j + 2] = a2
    sky.factor[b + j] = b0
    sky.factor[b + j + 1] = b1
    sky.factor[b + j + 2] = b2
    sky.factor[c + j] = c0
    sky.factor[c + j + 1] = c1
    sky.factor[c + j + 2] = c2


def _finish_three(sky: Skyline, ridge: Vector, i: int) -> None:
    """Turn L D into L in the three rows from ``i``, and factorize their diagonal block."""
    a: int = sky.at[i]
    b: int = sky.at[i + 1]
    c: int = sky.at[i + 2]
    aa: float = sky.matrix[a + i] + ridge[i]
    ba: float = sky.matrix[b + i]
    bb: float = sky.matrix[b + i + 1] + ridge[i + 1]
    ca: float = sky.matrix[c + i]
    cb: float = sky.matrix[c + i + 1]
    cc: float = sky.matrix[c + i + 2] + ridge[i + 2]
    for j in range(sky.first[i], i):
        inverse: float = sky.factor[sky.at[j] + j]
        one: float = sky.factor[a + j]
        two: float = sky.factor[b + j]
        three: float = sky.factor[c + j]
        sky.factor[a + j] = one * inverse
        sky.factor[b + j] = two * inverse
        sky.factor[c + j] = three * inverse
        aa -= one * (one * inverse)
        ba -= two * (one * inverse)
        bb -= two * (two * inverse)
        ca -= three * (one * inverse)
        cb -= three * (two * inverse)
        cc -= three * (three * inverse)
    aa = _reciprocal(aa, sky.matrix[a + i])
    bb = _reciprocal(bb - ba * ba * aa, sky.matrix[b + i + 1])
    cb -= ca * ba * aa
    sky.factor[a + i] = aa
    sky.factor[b + i] = ba * aa
    sky.factor[b + i + 1] = bb
    sky.factor[c + i] = ca * aa
    sky.factor[c + i + 1] = cb * bb
    sky.factor[c + i + 2] = _reciprocal(cc - ca * ca * aa - cb * cb * bb, sky.matrix[c + i + 2])


def factorize(sky: Skyline, ridge: Vector) -> None:
    """Write L of ``matrix + diag(ridge)`` = L D L' to ``factor``, with 1 / D on its diagonal."""
    threes: int = sky.threes
    for i in range(0, threes, 3):
        for j in range(sky.first[i], i, 3):
            _eliminate_block(sky, i, j)
        _finish_three(sky, ridge, i)
    for i in range(threes, sky.size):
        first: int = sky.first[i]
        at: int = sky.at[i]
        for j in range(first, i):
            other: int = sky.at[j]
            total: float = sky.matrix[at + j]
            for k in range(max(first, sky.first[j]), j):
                total -= sky.factor[at + k] * sky.factor[other + k]
            sky.factor[at + j] = total
        pivot: float = sky.matrix[at + i] + ridge[i]
        for j in range(first, i):
            scaled: float = sky.factor[at + j] * sky.factor[sky.at[j] + j]
            pivot -= scaled * sky.factor[at + j]
            sky.factor[at + j] = scaled
        sky.factor[at + i] = _reciprocal(pivot, sky.matrix[at + i])


def forward(sky: Skyline, vector: Vector, start: int) -> float:
    """Replace ``vector``, zero before ``start``, by (L D)^-1 vector; return v' (L D L')^-1 v."""
    norm: float = 0.0
    threes: int = sky.threes
    for i in range(start - start % 3, threes, 3):
        a: int = sky.at[i]
        b: int = sky.at[i + 1]
        c: int = sky.at[i + 2]
        one: float = vector[i]
        two: float = vector[i + 1]
        three: float = vector[i + 2]
        for j in range(max(sky.first[i], start), i):
            one -= sky.factor[a + j] * vector[j]
            two -= sky.factor[b + j] * vector[j]
            three -= sky.factor[c + j] * vector[j]
        two -= sky.factor[b + i] * one
        three -= sky.factor[c + i] * one + sky.factor[c + i + 1] * two
        vector[i] = one
        vector[i + 1] = two
        vector[i + 2] = three
        norm += one * one * sky.factor[a + i] + two * two * sky.factor[b + i + 1]
        norm += three * three * sky.factor[c + i + 2]
    for i in range(max(start, threes), sky.size):
        at: int = sky.at[i]
        total: float = vector[i]
        for j in range(max(sky.first[i], start), i):
            total -= sky.factor[at + j] * vector[j]
        vector[i] = total
        norm += total * total * sky.factor[at + i]
    for i in range(start, sky.size):
        vector[i] *= sky.factor[sky.at[i] + i]
    return norm


def solve(sky: Skyline, vector: Vector, start: int) -> float:
    """Replace ``vector``, zero before ``start``, by the solution; return their product."""
    norm: float = forward(sky, vector, start)
    backward(sky, vector)
    return norm


def backward(sky: Skyline, vector: Vector) -> None:
    """Finish the solution that `forward` began."""
    threes: int = sky.threes
    for i in range(sky.size - 1, threes - 1, -1):
        at: int = sky.at[i]
        value: float = vector[i]
        for j in range(sky.first[i], i):
            vector[j] -= sky.factor[at + j] * value
    for i in range(threes - 3, -1, -3):
        a: int = sky.at[i]
        b: int = sky.at[i + 1]
        c: int = sky.at[i + 2]
        three: float = vector[i + 2]
        two: float = vector[i + 1] - sky.factor[c + i + 1] * three
        one: float = vector[i] - sky.factor[c + i] * three - sky.factor[b + i] * two
        vector[i] = one
        vector[i + 1] = two
        for j in range(sky.first[i], i):
            vector[j] -= (
                sky.factor[a + j] * one + sky.factor[b + j] * two + sky.factor[c + j] * three
            )


def multiply(sky: Skyline, matrix: Vector, vector: Vector, out: Vector) -> None:
    """Write the product of a ``matrix`` of this layout and ``vector`` to ``out``."""
    for i in range(sky.size):
        at: int = sky.at[i]
        value: float = vector[i]
        total: float = matrix[at + i] * value
        for j in range(sky.first[i], i):
            total += matrix[at + j] * vector[j]
            out[j] += matrix[at + j] * value
        out[i] = total


def set_unit(vector: Vector, size: int, index: int) -> None:
    """Make the first ``size`` elements the unit vector along ``index``."""
    for i in range(size):
        vector[i] = 0.0
    vector[index] = 1.0


def scalar_product(one: Vector, other: Vector, size: int) -> float:
    """Sum the products of the first ``size`` elements."""
    total: float = 0.0
    for i in range(size):
        total += one[i] * other[i]
    return total
