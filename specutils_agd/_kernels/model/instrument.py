"""The instrument's profile, which acts on several samples in each channel."""

from ..layout import BLOCK, Vector
from ..numerics.channels import channel_at, fill
from ..records import Bands, Scratch


def blur_at(bands: Bands, b: int, position: float) -> float:
    """Return the instrument's stddev at a position in band ``b``; zero if there is none."""
    return bands.blur[channel_at(bands, b, position)] if bands.blur[bands.first[b]] > 0.0 else 0.0


def blur_margin(bands: Bands) -> int:
    """Count the blocks over which the taps spread a line."""
    return (bands.reach + BLOCK - 1) // BLOCK


def add_blurred(
    bands: Bands, scratch: Scratch, phase: int, values: Vector, at: int, lo: int, hi: int
) -> None:
    """Add one phase's samples, through the taps, to blocks ``lo`` to ``hi`` of ``scratch.other``.

    ``values`` has channel 0 at ``at``. Beyond its ends, the last values hold.
    """
    reach: int = bands.reach
    start: int = lo * BLOCK
    size: int = (hi - lo) * BLOCK
    fill(scratch.padded, 0, reach, values[at + start])
    fill(scratch.padded, reach + size, 2 * reach + size, values[at + start + size - 1])
    for i in range(size):
        scratch.padded[reach + i] = values[at + start + i]
    first: int = lo
    while first < hi:
        row: int = bands.kernel[first]
        last: int = first + 1
        while last < hi and bands.kernel[last] == row:
            last += 1
        place: int = first * BLOCK
        for lag in range(2 * reach + 1):
            weight: float = bands.taps[row, phase * (2 * reach + 1) + lag]
            source: int = place - start + lag
            for i in range((last - first) * BLOCK if weight != 0.0 else 0):
                scratch.other[place + i] += weight * scratch.padded[source + i]
        first = last


def blur_column(bands: Bands, scratch: Scratch, values: Vector, at: int, lo: int, hi: int) -> None:
    """Take a column's phases, which follow one another, through the taps into the first."""
    if bands.reach == 0:
        return
    size: int = (hi - lo) * BLOCK
    fill(scratch.other, lo * BLOCK, hi * BLOCK, 0.0)
    for phase in range(len(bands.fine)):
        add_blurred(bands, scratch, phase, values, at + phase * size, lo, hi)
    for i in range(lo * BLOCK, hi * BLOCK):
        values[at + i] = scratch.other[i]
