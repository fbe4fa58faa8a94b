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
    fill(scratch.padded, reach + size, 2 * reach + size + 3, values[at + start + size - 1])
    for i in range(size):
        scratch.padded[reach + i] = values[at + start + i]
    first: int = lo
    while first < hi:
        row: int = bands.kernel[first]
        last: int = first + 1
        while last < hi and bands.kernel[last] == row:
            last += 1
        place: int = first * BLOCK
        tap: int = phase * (2 * reach + 1)
        for lag in range(0, 2 * reach + 1, 4):  # four taps at a time, and zeros beyond the last
            one: float = bands.taps[row, tap + lag]
            two: float = bands.taps[row, tap + lag + 1] if lag + 1 <= 2 * reach else 0.0
            three: float = bands.taps[row, tap + lag + 2] if lag + 2 <= 2 * reach else 0.0
            four: float = bands.taps[row, tap + lag + 3] if lag + 3 <= 2 * reach else 0.0
            source: int = place - start + lag
            used: bool = abs(one) + abs(two) + abs(three) + abs(four) > 0.0
            for i in range((last - first) * BLOCK if used else 0):
                near: float = (
                    one * scratch.padded[source + i] + two * scratch.padded[source + i + 1]
                )
                near += three * scratch.padded[source + i + 2]
                scratch.other[place + i] += near + four * scratch.padded[source + i + 3]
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
