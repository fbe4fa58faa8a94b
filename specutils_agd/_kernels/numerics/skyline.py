"""Symmetric positive matrices in skyline storage.

Row ``i`` of the lower triangle holds columns ``rows[i, 0]`` to ``i``, and element (i, j) is
``matrix[rows[i, 1] + j]``. Components overlap few others, so a forest of them costs little more
than its members one by one. Leading rows that come in threes, as a Gaussian's do, are worked on
together, which more than halves the time of the small matrices that most fits have.
"""

from ..layout import IntMatrix, Vector


def index_rows(rows: IntMatrix) -> int:
    """Fill ``rows[:, 1]`` from ``rows[:, 0]`` and return the number of elements."""
    used: int = 0
    for i in range(len(rows)):
        rows[i, 1] = used - rows[i, 0]
        used += i + 1 - rows[i, 0]
    return used


def _in_threes(rows: IntMatrix) -> int:
    """Count the leading rows that form whole blocks of three by three."""
    i: int = 0
    while i + 2 < len(rows) and rows[i, 0] == rows[i + 1, 0] and rows[i, 0] == rows[i + 2, 0]:
        if rows[i, 0] != 0 and rows[i, 0] % 3 != 0:
            break
        i += 3
    return i


def _reciprocal(pivot: float, diagonal: float) -> float:
    """Invert a pivot; a direction that the data leave open gets a huge variance, not a negative."""
    least: float = 1e-13 * diagonal + 1e-60
    return 1.0 / (pivot if pivot > least else least)


def _eliminate_block(matrix: Vector, rows: IntMatrix, i: int, j: int, factor: Vector) -> None:
    """Write L D for the three rows from ``i``, in the three columns from ``j``."""
    a: int = rows[i, 1]
    b: int = rows[i + 1, 1]
    c: int = rows[i + 2, 1]
    first: int = rows[j, 1]
    second: int = rows[j + 1, 1]
    third: int = rows[j + 2, 1]
    a0: float = matrix[a + j]
    a1: float = matrix[a + j + 1]
    a2: float = matrix[a + j + 2]
    b0: float = matrix[b + j]
    b1: float = matrix[b + j + 1]
    b2: float = matrix[b + j + 2]
    c0: float = matrix[c + j]
    c1: float = matrix[c + j + 1]
    c2: float = matrix[c + j + 2]
    for k in range(max(rows[i, 0], rows[j, 0]), j):
        a0 -= factor[a + k] * factor[first + k]
        a1 -= factor[a + k] * factor[second + k]
        a2 -= factor[a + k] * factor[third + k]
        b0 -= factor[b + k] * factor[first + k]
        b1 -= factor[b + k] * factor[second + k]
        b2 -= factor[b + k] * factor[third + k]
        c0 -= factor[c + k] * factor[first + k]
        c1 -= factor[c + k] * factor[second + k]
        c2 -= factor[c + k] * factor[third + k]
    a1 -= a0 * factor[second + j]
    b1 -= b0 * factor[second + j]
    c1 -= c0 * factor[second + j]
    a2 -= a0 * factor[third + j] + a1 * factor[third + j + 1]
    b2 -= b0 * factor[third + j] + b1 * factor[third + j + 1]
    c2 -= c0 * factor[third + j] + c1 * factor[third + j + 1]
    factor[a + j] = a0
    factor[a + j + 1] = a1
    factor[a + j + 2] = a2
    factor[b + j] = b0
    factor[b + j + 1] = b1
    factor[b + j + 2] = b2
    factor[c + j] = c0
    factor[c + j + 1] = c1
    factor[c + j + 2] = c2


def _finish_three(matrix: Vector, rows: IntMatrix, ridge: Vector, i: int, factor: Vector) -> None:
    """Turn L D into L in the three rows from ``i``, and factorize their diagonal block."""
    a: int = rows[i, 1]
    b: int = rows[i + 1, 1]
    c: int = rows[i + 2, 1]
    aa: float = matrix[a + i] + ridge[i]
    ba: float = matrix[b + i]
    bb: float = matrix[b + i + 1] + ridge[i + 1]
    ca: float = matrix[c + i]
    cb: float = matrix[c + i + 1]
    cc: float = matrix[c + i + 2] + ridge[i + 2]
    for j in range(rows[i, 0], i):
        inverse: float = factor[rows[j, 1] + j]
        one: float = factor[a + j]
        two: float = factor[b + j]
        three: float = factor[c + j]
        factor[a + j] = one * inverse
        factor[b + j] = two * inverse
        factor[c + j] = three * inverse
        aa -= one * (one * inverse)
        ba -= two * (one * inverse)
        bb -= two * (two * inverse)
        ca -= three * (one * inverse)
        cb -= three * (two * inverse)
        cc -= three * (three * inverse)
    aa = _reciprocal(aa, matrix[a + i])
    bb = _reciprocal(bb - ba * ba * aa, matrix[b + i + 1])
    cb -= ca * ba * aa
    factor[a + i] = aa
    factor[b + i] = ba * aa
    factor[b + i + 1] = bb
    factor[c + i] = ca * aa
    factor[c + i + 1] = cb * bb
    factor[c + i + 2] = _reciprocal(cc - ca * ca * aa - cb * cb * bb, matrix[c + i + 2])


def factorize(matrix: Vector, rows: IntMatrix, ridge: Vector, factor: Vector) -> None:
    """Write L of ``matrix + diag(ridge)`` = L D L' to ``factor``, with 1 / D on its diagonal."""
    threes: int = _in_threes(rows)
    for i in range(0, threes, 3):
        for j in range(rows[i, 0], i, 3):
            _eliminate_block(matrix, rows, i, j, factor)
        _finish_three(matrix, rows, ridge, i, factor)
    for i in range(threes, len(rows)):
        first: int = max(rows[i, 0], 0)
        at: int = max(rows[i, 1], 0)
        for j in range(first, i):
            other: int = max(rows[j, 1], 0)
            total: float = matrix[at + j]
            for k in range(max(first, rows[j, 0]), j):
                total -= factor[at + k] * factor[other + k]
            factor[at + j] = total
        pivot: float = matrix[at + i] + ridge[i]
        for j in range(first, i):
            scaled: float = factor[at + j] * factor[rows[j, 1] + j]
            pivot -= scaled * factor[at + j]
            factor[at + j] = scaled
        factor[at + i] = _reciprocal(pivot, matrix[at + i])


def forward(factor: Vector, rows: IntMatrix, vector: Vector, start: int) -> float:
    """Replace ``vector``, zero before ``start``, by (L D)^-1 vector; return v' (L D L')^-1 v."""
    norm: float = 0.0
    threes: int = _in_threes(rows)
    for i in range(start - start % 3, threes, 3):
        a: int = rows[i, 1]
        b: int = rows[i + 1, 1]
        c: int = rows[i + 2, 1]
        one: float = vector[i]
        two: float = vector[i + 1]
        three: float = vector[i + 2]
        for j in range(max(rows[i, 0], start), i):
            one -= factor[a + j] * vector[j]
            two -= factor[b + j] * vector[j]
            three -= factor[c + j] * vector[j]
        two -= factor[b + i] * one
        three -= factor[c + i] * one + factor[c + i + 1] * two
        vector[i] = one
        vector[i + 1] = two
        vector[i + 2] = three
        norm += one * one * factor[a + i] + two * two * factor[b + i + 1]
        norm += three * three * factor[c + i + 2]
    for i in range(max(start, threes), len(rows)):
        at: int = max(rows[i, 1], 0)
        total: float = vector[i]
        for j in range(max(max(rows[i, 0], start), 0), i):
            total -= factor[at + j] * vector[j]
        vector[i] = total
        norm += total * total * factor[at + i]
    for i in range(max(start, 0), len(rows)):
        vector[i] *= factor[rows[i, 1] + i]
    return norm


def solve(factor: Vector, rows: IntMatrix, vector: Vector, start: int) -> float:
    """Replace ``vector``, zero before ``start``, by the solution; return their product."""
    norm: float = forward(factor, rows, vector, start)
    threes: int = _in_threes(rows)
    for i in range(len(rows) - 1, threes - 1, -1):
        at: int = max(rows[i, 1], 0)
        value: float = vector[i]
        for j in range(max(rows[i, 0], 0), i):
            vector[j] -= factor[at + j] * value
    for i in range(threes - 3, -1, -3):
        a: int = rows[i, 1]
        b: int = rows[i + 1, 1]
        c: int = rows[i + 2, 1]
        three: float = vector[i + 2]
        two: float = vector[i + 1] - factor[c + i + 1] * three
        one: float = vector[i] - factor[c + i] * three - factor[b + i] * two
        vector[i] = one
        vector[i + 1] = two
        for j in range(rows[i, 0], i):
            vector[j] -= factor[a + j] * one + factor[b + j] * two + factor[c + j] * three
    return norm


def multiply(matrix: Vector, rows: IntMatrix, vector: Vector, out: Vector) -> None:
    """Write the product of a symmetric ``matrix`` and ``vector`` to ``out``."""
    for i in range(len(rows)):
        at: int = max(rows[i, 1], 0)
        value: float = vector[i]
        total: float = matrix[at + i] * value
        for j in range(max(rows[i, 0], 0), i):
            total += matrix[at + j] * vector[j]
            out[j] += matrix[at + j] * value
        out[i] = total


def set_unit(vector: Vector, index: int) -> None:
    """Make ``vector`` the unit vector along ``index``."""
    for i in range(len(vector)):
        vector[i] = 0.0
    vector[index] = 1.0


def plan_rows(spans: IntMatrix, margin: int, unknowns: int, rows: IntMatrix) -> int:
    """Plan the skyline for ``spans`` (n, 2+) that couple within ``margin``; return its size.

    Each span has ``unknowns`` rows, and any rows after them are full.
    """
    for j in range(len(spans)):
        k: int = 0
        while k < j and (
            spans[k, 1] + margin <= spans[j, 0] or spans[j, 1] + margin <= spans[k, 0]
        ):
            k += 1
        for p in range(unknowns):
            rows[unknowns * j + p, 0] = unknowns * k
    for i in range(unknowns * len(spans), len(rows)):
        rows[i, 0] = 0
    return index_rows(rows)


def scalar_product(one: Vector, other: Vector) -> float:
    """Return the scalar product of two vectors."""
    total: float = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total
