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
    EVEN,
    LINE,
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


def draw_bell(
    data: Matrix, settings: Vector, axis: int, lo: int, hi: int, mean: float, stddev: float
) -> None:
    """Write a unit Gaussian to blocks ``lo`` to ``hi`` of LINE, at the positions in ``axis``.

    On even channels the ratio of one value to the next changes by a constant factor, so two
    products replace each exponential. Four channels advance side by side.
    """
    start: int = max(lo * BLOCK, 0)
    step: float = 1.0 / stddev
    u: float = (data[axis, start] - mean) * step
    if settings[EVEN] == 0.0 or hi - lo < 4 or step > 1.0 or abs(u) > 25.0:
        for i in range((hi - lo) * BLOCK):
            data[LINE, start + i] = bell((data[axis, start + i] - mean) * step)
        return
    ratio: float = math.exp(-step * (u + 0.5 * step))
    bend: float = math.exp(-step * step)
    bend4: float = (bend * bend) * (bend * bend)
    bend16: float = (bend4 * bend4) * (bend4 * bend4)
    g0: float = math.exp(-0.5 * u * u)
    g1: float = g0 * ratio
    g2: float = g1 * ratio * bend
    g3: float = g2 * ratio * bend * bend
    r0: float = (ratio * ratio) * (ratio * ratio) * bend4 * bend * bend
    r1: float = r0 * bend4
    r2: float = r1 * bend4
    r3: float = r2 * bend4
    for i in range((hi - lo) * (BLOCK // 4)):
        data[LINE, start + 4 * i] = g0
        data[LINE, start + 4 * i + 1] = g1
        data[LINE, start + 4 * i + 2] = g2
        data[LINE, start + 4 * i + 3] = g3
        g0 *= r0
        g1 *= r1
        g2 *= r2
        g3 *= r3
        r0 *= bend16
        r1 *= bend16
        r2 *= bend16
        r3 *= bend16


def gaussian_reach(height: float) -> float:
    """Return about how many stddevs a Gaussian reaches that is ``height`` times the cut-off."""
    if height < 3e5:  # these steps save a logarithm
        return 3.8 + 0.4 * (int(height > 2e3) + int(height > 1e4) + int(height > 6e4))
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
        draw_bell(data, settings, X, lo, hi, params[k, MEAN], params[k, STDDEV])
        for i in range((hi - lo) * BLOCK):
            data[row, start + i] += amplitude * data[LINE, start + i] * data[WEIGHT, start + i]


def tabulate_gaussians(
    data: Matrix, settings: Vector, params: Matrix, spans: IntMatrix, shapes: Vector
) -> None:
    """Store each component's g in ``shapes``, and subtract it from the trial residual."""
    for k in range(len(params)):
        start: int = max(spans[k, 0] * BLOCK, 0)
        at: int = max(spans[k, 2], 0)
        amplitude: float = params[k, AMPLITUDE]
        draw_bell(data, settings, X, spans[k, 0], spans[k, 1], params[k, MEAN], params[k, STDDEV])
        for i in range((spans[k, 1] - spans[k, 0]) * BLOCK):
            g: float = data[LINE, start + i] * data[WEIGHT, start + i]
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
