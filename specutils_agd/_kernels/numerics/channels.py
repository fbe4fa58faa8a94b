"""Look-ups and sums along the spectral axis."""

from ..layout import ABSORBS, BLOCK, Vector
from ..records import Bands


def clamp(value: float, low: float, high: float) -> float:
    """Limit ``value`` to a range; NaN becomes ``low``."""
    result: float = value if value > low else low
    return result if result < high else high


def channel_at(bands: Bands, b: int, position: float) -> int:
    """Find the last channel of band ``b`` at or below ``position``, or its nearer end."""
    if bands.even:
        return int(clamp(position, float(bands.first[b]), float(bands.last[b] - 1)))
    size: int = len(bands.x)
    cell: int = int(clamp(position * size / bands.x[size - 1], 0.0, float(size)))
    low: int = bands.lookup[cell]
    high: int = bands.lookup[cell + 1] + 1
    while high - low > 1:
        middle: int = (low + high) >> 1
        if bands.x[middle] <= position:
            low = middle
        else:
            high = middle
    return min(max(low, bands.first[b]), bands.last[b] - 1)


def band_at(bands: Bands, position: float) -> int:
    """Find the band that holds a position, or the nearest."""
    b: int = 0
    while b + 1 < len(bands.first) and (
        2.0 * position > bands.x[bands.last[b] - 1] + bands.x[bands.first[b + 1]]
    ):
        b += 1
    return b


def band_span(bands: Bands, b: int) -> float:
    """Return the distance between the ends of a band."""
    return bands.x[bands.last[b] - 1] - bands.x[bands.first[b]]


def in_band(bands: Bands, b: int, position: float, reach: float) -> bool:
    """Tell whether a position is within ``reach`` of a band."""
    return bands.x[bands.first[b]] - reach <= position <= bands.x[bands.last[b] - 1] + reach


def absorbs(bands: Bands, b: int) -> bool:
    """Tell whether the lines of a band are optical depths."""
    return bands.table[b, ABSORBS] > 0.0


def channel_width(bands: Bands, channel: int) -> float:
    """Return the smaller step beside a channel, so that a gap does not count as its width."""
    if bands.even:
        return 1.0
    after: float = bands.x[channel + 1] - bands.x[channel]
    before: float = bands.x[channel] - bands.x[channel - 1] if channel > 0 else after
    return clamp(after, 0.0, before)


def band_blocks(bands: Bands, b: int) -> tuple[int, int]:
    """Find the first block of a band, and the one after its last."""
    return bands.first[b] >> 3, (bands.last[b] + BLOCK - 1) >> 3


def whole_blocks(count: int) -> int:
    """Round a count up to whole blocks."""
    return ((count + BLOCK - 1) >> 3) * BLOCK


def n_bins(bands: Bands, b: int, scale: int) -> int:
    """Count a band's bins of 2^``scale`` channels."""
    return ((bands.last[b] - bands.first[b] - 1) >> scale) + 1


def blocks_within(bands: Bands, b: int, centre: float, reach: float) -> tuple[int, int]:
    """Find the first block within ``reach`` of ``centre``, and the one after the last."""
    lo: int = channel_at(bands, b, centre - reach) >> 3
    hi: int = (channel_at(bands, b, centre + reach) >> 3) + 1
    return lo, hi


def used_range(bands: Bands, b: int, weight: Vector) -> tuple[int, int]:
    """Find the first and last channel of a band that have any weight."""
    first: int = bands.first[b]
    last: int = bands.last[b] - 1
    while first < last and weight[first] == 0.0:
        first += 1
    while first < last and weight[last] == 0.0:
        last -= 1
    return first, last


def scale_of(stddev: float, scales: int) -> int:
    """Find the nearest of the widths 1, 2, 4, ... channels."""
    scale: int = 0
    square: float = 2.0
    while square < stddev * stddev and scale < scales - 1:
        square *= 4.0
        scale += 1
    return scale


def dot(one: Vector, at: int, other: Vector, other_at: int, lo: int, hi: int) -> float:
    """Sum a product over blocks ``lo`` to ``hi``; each vector has channel 0 at its own place."""
    start: int = lo * BLOCK
    half: int = (hi - lo) * (BLOCK // 2)
    total: float = 0.0
    rest: float = 0.0  # two sums need not wait for each other
    for i in range(half):
        total += one[at + start + i] * other[other_at + start + i]
        rest += one[at + start + half + i] * other[other_at + start + half + i]
    return total + rest


def dot_four(
    values: Vector, at: int, four_at: int, stride: int, lo: int, hi: int
) -> tuple[float, float, float, float]:
    """Do the same for one row of ``values`` with four others, which lie ``stride`` apart."""
    own: int = at + lo * BLOCK
    start: int = four_at + lo * BLOCK
    first: float = 0.0
    second: float = 0.0
    third: float = 0.0
    fourth: float = 0.0
    for i in range((hi - lo) * BLOCK):
        value: float = values[own + i]
        first += value * values[start + i]
        second += value * values[start + stride + i]
        third += value * values[start + 2 * stride + i]
        fourth += value * values[start + 3 * stride + i]
    return first, second, third, fourth


def sum_squares(values: Vector, lo: int, hi: int) -> float:
    """Sum the squares in blocks ``lo`` to ``hi``."""
    return dot(values, 0, values, 0, lo, hi)


def copy_blocks(source: Vector, destination: Vector, lo: int, hi: int) -> None:
    """Copy blocks ``lo`` to ``hi``."""
    start: int = lo * BLOCK
    for i in range((hi - lo) * BLOCK):
        destination[start + i] = source[start + i]


def add_blocks(values: Vector, factor: float, other: Vector, at: int, lo: int, hi: int) -> None:
    """Add a multiple of ``other``, which has channel 0 at ``at``, in blocks ``lo`` to ``hi``."""
    start: int = lo * BLOCK
    for i in range((hi - lo) * BLOCK):
        values[start + i] += factor * other[at + start + i]


def fill(values: Vector, first: int, last: int, value: float) -> None:
    """Set a stretch of a vector to one value."""
    for i in range(first, last):
        values[i] = value


def extremes(values: Vector, first: int, last: int) -> tuple[float, float]:
    """Return the least and the greatest of a stretch and zero."""
    low: float = 0.0
    high: float = 0.0
    for pair in range((last - first + 1) >> 1):  # from both ends, which halves the chain of waits
        one: float = values[first + pair]
        other: float = values[last - 1 - pair]
        less: float = one if one < other else other
        more: float = one if one > other else other
        low = less if less < low else low
        high = more if more > high else high
    return low, high


def convolve(source: Vector, destination: Vector, taps: Vector, lo: int, hi: int) -> None:
    """Filter blocks ``lo`` to ``hi``, taken as zero outside them, with an even kernel.

    ``taps`` holds the kernel from lag zero outwards.
    """
    start: int = lo * BLOCK
    size: int = (hi - lo) * BLOCK
    factor: float = taps[0]
    for i in range(size):
        destination[start + i] = factor * source[start + i]
    for lag in range(1, len(taps)):
        factor = taps[lag]
        for i in range(size - lag):
            destination[start + i] += factor * source[start + i + lag]
        for i in range(size - lag):
            destination[start + i + lag] += factor * source[start + i]


def _partition(values: Vector, first: int, last: int, pivot: float, equal: bool) -> int:
    """Move the values below the pivot, or ``equal`` to it, to the front; return where they end.

    This is Lomuto's scheme, which needs no branch on the values.
    """
    end: int = first
    for i in range(first, last):
        value: float = values[i]
        values[i] = values[end]
        values[end] = value
        end += int(not value > pivot) if equal else int(value < pivot)
    return end


def ranked(values: Vector, first: int, last: int, share: float) -> float:
    """Return the value that a ``share`` of a stretch lies below; the stretch is reordered."""
    wanted: int = min(first + int(share * (last - first)), last - 1)
    low: int = first
    high: int = last
    pivot: float = 0.0
    while low <= wanted < high:
        one: float = values[(3 * low + high) >> 2]
        other: float = values[(low + 3 * high) >> 2]
        pivot = clamp(values[wanted], min(one, other), max(one, other))
        below: int = _partition(values, low, high, pivot, False)
        if wanted < below:
            high = below
        else:
            low = below if below > low else _partition(values, low, high, pivot, True)
    return pivot
