"""Look-ups and sums along the spectral axis.

Hot loops start from ``max(first, 0)``. A compiler that knows that an index cannot be negative can
use vector instructions, even where Pythran has left Python's wrap-around test in place.
"""

from ..layout import BLOCK, EVEN, N_CHANNELS, WEIGHT, Matrix, Vector, X


def clamp(value: float, low: float, high: float) -> float:
    """Limit ``value`` to a range; NaN becomes ``low``."""
    result: float = value if value > low else low
    return result if result < high else high


def _bisect(data: Matrix, last: int, position: float) -> int:
    low: int = 0
    high: int = last + 1
    while high - low > 1:
        middle: int = (low + high) >> 1
        if data[X, middle] <= position:
            low = middle
        else:
            high = middle
    return low


def channel_at(data: Matrix, settings: Vector, position: float) -> int:
    """Find the last channel at or below ``position``, or the nearer end of the band."""
    last: int = int(settings[N_CHANNELS]) - 1
    low: int = int(clamp(position, 0.0, float(last)))
    if settings[EVEN] > 0.0:
        return low
    if (low == 0 or data[X, low] <= position) and (low == last or position < data[X, low + 1]):
        return low
    return _bisect(data, last, position)


def channel_width(data: Matrix, channel: int) -> float:
    """Return the smaller step beside a channel, so that a gap does not count as its width."""
    after: float = data[X, channel + 1] - data[X, channel]
    before: float = data[X, channel] - data[X, channel - 1] if channel > 0 else after
    return clamp(after, 0.0, before)


def blocks_within(data: Matrix, settings: Vector, mean: float, reach: float) -> tuple[int, int]:
    """Find the first block within ``reach`` of ``mean``, and the one after the last."""
    lo: int = channel_at(data, settings, mean - reach) >> 3
    hi: int = (channel_at(data, settings, mean + reach) >> 3) + 1
    return lo, hi


def used_range(data: Matrix, settings: Vector) -> tuple[int, int]:
    """Find the first and last channel in use."""
    first: int = 0
    last: int = int(settings[N_CHANNELS]) - 1
    while first < last and data[WEIGHT, first] == 0.0:
        first += 1
    while first < last and data[WEIGHT, last] == 0.0:
        last -= 1
    return first, last


def n_blocks(data: Matrix) -> int:
    """Count the blocks that hold channels; one more, of padding alone, follows them."""
    return data.shape[1] // BLOCK - 1


def dot(data: Matrix, row: int, other: int, lo: int, hi: int) -> float:
    """Sum the product of two rows over blocks ``lo`` to ``hi``."""
    start: int = max(lo * BLOCK, 0)
    half: int = (hi - lo) * (BLOCK // 2)
    total: float = 0.0
    rest: float = 0.0  # two sums need not wait for each other
    for i in range(half):
        total += data[row, start + i] * data[other, start + i]
        rest += data[row, start + half + i] * data[other, start + half + i]
    return total + rest


def copy_row(data: Matrix, source: int, destination: int, lo: int, hi: int) -> None:
    """Copy blocks ``lo`` to ``hi`` of one row to another."""
    start: int = max(lo * BLOCK, 0)
    for i in range((hi - lo) * BLOCK):
        value: float = data[source, start + i]
        data[destination, start + i] = value


def fill_row(data: Matrix, row: int, value: float) -> None:
    """Set a whole row to one value."""
    for i in range(data.shape[1]):
        data[row, i] = value


def add_row(data: Matrix, row: int, other: int, factor: float) -> None:
    """Add a multiple of the row ``other`` to ``row``."""
    for i in range(n_blocks(data) * BLOCK):
        data[row, i] += factor * data[other, i]


def convolve(data: Matrix, source: int, destination: int, band: Vector, lo: int, hi: int) -> None:
    """Filter blocks ``lo`` to ``hi`` of a row, taken as zero outside them, with an even kernel.

    ``band`` holds the kernel from lag zero outwards.
    """
    start: int = max(lo * BLOCK, 0)
    size: int = (hi - lo) * BLOCK
    factor: float = band[0]
    for i in range(size):
        data[destination, start + i] = factor * data[source, start + i]
    for lag in range(1, len(band)):
        factor = band[lag]
        for i in range(size - lag):
            data[destination, start + i] += factor * data[source, start + i + lag]
        for i in range(size - lag):
            data[destination, start + i + lag] += factor * data[source, start + i]
