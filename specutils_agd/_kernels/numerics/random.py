"""Random numbers that are the same on every machine."""

import math
from dataclasses import dataclass

from ..layout import Vector
from .special import AREA_PER_STDDEV


@dataclass(slots=True)
class Generator:
    """L'Ecuyer's combination of two congruential generators (1988, Comm. ACM 31, 742).

    Its whole numbers are floats, which hold their products exactly where integers have 32 bits.
    """

    first: float = 1.0
    second: float = 1.0
    ready: float = 0.5  # the next draw, made early so that its user need not wait for it
    spare: float = 0.0  # normal values come in pairs
    has_spare: bool = False


def _remainder(value: float, modulus: float) -> float:
    """Return that of a value under 2**47, which is no multiple of the modulus."""
    return value - modulus * int(value * (1.0 / modulus))


def seed_generator(generator: Generator, seed: float) -> None:
    """Start from a whole number below 2**52."""
    generator.second = 1.0 + int(seed / 2147483562.0)
    generator.first = 1.0 + (seed - 2147483562.0 * (generator.second - 1.0))
    generator.has_spare = False
    uniform(generator)


def uniform(generator: Generator) -> float:
    """Draw between zero and one, both excluded."""
    drawn: float = generator.ready
    generator.first = _remainder(40014.0 * generator.first, 2147483563.0)
    generator.second = _remainder(40692.0 * generator.second, 2147483399.0)
    difference: float = generator.first - generator.second
    generator.ready = (difference + 2147483562.0 * int(difference <= 0.0)) * (1.0 / 2147483563.0)
    return drawn


def pick(generator: Generator, count: int) -> int:
    """Draw a whole number below ``count``."""
    return int(count * uniform(generator))


def gaussian(generator: Generator) -> float:
    """Draw from the standard normal, by Marsaglia's polar method."""
    generator.has_spare = not generator.has_spare
    if not generator.has_spare:
        return generator.spare
    while True:
        x: float = 2.0 * uniform(generator) - 1.0
        y: float = 2.0 * uniform(generator) - 1.0
        square: float = x * x + y * y
        if 0.0 < square < 1.0:
            scale: float = math.sqrt(-2.0 * math.log(square) / square)
            generator.spare = y * scale
            return x * scale


def gaussian_density(offset: float, stddev: float) -> float:
    """Return the density of a normal distribution."""
    return math.exp(-0.5 * (offset / stddev) ** 2) / (AREA_PER_STDDEV * stddev)


def pick_weighted(generator: Generator, cumulative: Vector) -> int:
    """Draw an index, given the running sums of the weights."""
    wanted: float = uniform(generator) * cumulative[len(cumulative) - 1]
    low: int = 0
    high: int = len(cumulative) - 1
    while low < high:
        middle: int = (low + high) // 2
        if cumulative[middle] < wanted:
            low = middle + 1
        else:
            high = middle
    return low
