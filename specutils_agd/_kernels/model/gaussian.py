"""Plain Gaussians, whose Jacobian need not be stored.

With u = (x - mean) / stddev and g the weighted unit Gaussian, the three columns of a component
are g, g u and g u^2. So ``shapes`` holds g alone, and sums over the columns follow from its
moments. A row of ``spans`` (n, 3) gives a component's first block, the block after its last, and
its place in ``shapes``.
"""

import math

from ..layout import (
    AMPLITUDE,
    BLOCK,
    COLUMN,
    CUTOFF,
    MEAN,
    STDDEV,
    TRIAL,
    WEIGHT,
    IntMatrix,
    Matrix,
    Vector,
    X,
)
from ..numerics.channels import blocks_within, clamp
from ..numerics.special import bell


def gaussian_reach(height: float) -> float:
    """Return how many stddevs a Gaussian reaches that is ``height`` times the cut-off."""
    return math.sqrt(2.0 * math.log(clamp(height, 1e3, 1e16)))


def gaussian_window(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, k: int
) -> tuple[int, int]:
    """Find the blocks in which component ``k`` exceeds the cut-off."""
    reach: float = params[k, STDDEV] * gaussian_reach(abs(params[k, AMPLITUDE]) / state[CUTOFF])
    lo, hi = blocks_within(data, settings, params[k, MEAN], reach)
    return lo, hi


def add_gaussians(
    data: Matrix, settings: Vector, state: Vector, row: int, params: Matrix, count: int, sign: float
) -> None:
    """Add ``sign`` times the first ``count`` components, weighted, to a row of ``data``."""
    for k in range(count):
        lo, hi = gaussian_window(data, settings, state, params, k)
        start: int = max(lo * BLOCK, 0)
        amplitude: float = sign * params[k, AMPLITUDE]
        mean: float = params[k, MEAN]
        inverse: float = 1.0 / params[k, STDDEV]
        for i in range((hi - lo) * BLOCK):
            u: float = (data[X, start + i] - mean) * inverse
            data[row, start + i] += amplitude * bell(u) * data[WEIGHT, start + i]


def tabulate_gaussians(data: Matrix, params: Matrix, spans: IntMatrix, shapes: Vector) -> None:
    """Store each component's g in ``shapes``, and subtract it from the trial residual."""
    for k in range(len(params)):
        start: int = max(spans[k, 0] * BLOCK, 0)
        at: int = max(spans[k, 2], 0)
        amplitude: float = params[k, AMPLITUDE]
        mean: float = params[k, MEAN]
        inverse: float = 1.0 / params[k, STDDEV]
        for i in range((spans[k, 1] - spans[k, 0]) * BLOCK):
            g: float = bell((data[X, start + i] - mean) * inverse) * data[WEIGHT, start + i]
            shapes[at + i] = g
            data[TRIAL, start + i] -= amplitude * g


def write_gaussian_column(
    data: Matrix, params: Matrix, spans: IntMatrix, shapes: Vector, k: int, power: int
) -> None:
    """Write g u^power to the row COLUMN, which must hold the previous power."""
    start: int = max(spans[k, 0] * BLOCK, 0)
    at: int = max(spans[k, 2], 0)
    size: int = (spans[k, 1] - spans[k, 0]) * BLOCK
    mean: float = params[k, MEAN]
    inverse: float = 1.0 / params[k, STDDEV]
    if power == 0:
        for i in range(size):
            g: float = shapes[at + i]
            data[COLUMN, start + i] = g
    else:
        for i in range(size):
            data[COLUMN, start + i] *= (data[X, start + i] - mean) * inverse
