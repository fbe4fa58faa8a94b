"""Symmetric positive matrices in skyline storage.

Row ``i`` of the lower triangle holds columns ``rows[i, 0]`` to ``i``, and element (i, j) is
``matrix[rows[i, 1] + j]``. Components overlap few others, so a forest of them costs little more
than its members one by one.
"""

from ..layout import IntMatrix, Vector


def index_rows(rows: IntMatrix) -> int:
    """Fill ``rows[:, 1]`` from ``rows[:, 0]`` and return the number of elements."""
    used: int = 0
    for i in range(len(rows)):
        rows[i, 1] = used - rows[i, 0]
        used += i + 1 - rows[i, 0]
    return used


def factorize(matrix: Vector, rows: IntMatrix, ridge: Vector, factor: Vector) -> None:
    """Write L of ``matrix + diag(ridge)`` = L D L' to ``factor``, with 1 / D on its diagonal."""
    for i in range(len(rows)):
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
        # A direction that the data leave open gets a huge variance, not a negative one.
        least: float = 1e-13 * matrix[at + i] + 1e-60
        factor[at + i] = 1.0 / (pivot if pivot > least else least)


def forward(factor: Vector, rows: IntMatrix, vector: Vector, start: int) -> float:
    """Replace ``vector``, zero before ``start``, by (L D)^-1 vector; return v' (L D L')^-1 v."""
    norm: float = 0.0
    for i in range(max(start, 0), len(rows)):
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
    for i in range(len(rows) - 1, 0, -1):
        at: int = max(rows[i, 1], 0)
        value: float = vector[i]
        for j in range(max(rows[i, 0], 0), i):
            vector[j] -= factor[at + j] * value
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
