"""Random numbers that are the same on every machine."""

import math
from dataclasses import dataclass

from .special import AREA_PER_STDDEV


@dataclass(slots=True)
class Generator:
    """L'Ecuyer's combination of two congruential generators (1988, Comm. ACM 31, 742)."""

    first: int = 1
    second: int = 1


def seed_generator(generator: Generator, seed: int) -> None:
    """Start from a number that is not negative."""
    generator.first = 1 + seed % 2147483562
    generator.second = 1 + (seed // 2147483562) % 2147483398


def uniform(generator: Generator) -> float:
    """Draw between zero and one, both excluded."""
    generator.first = 40014 * generator.first % 2147483563
    generator.second = 40692 * generator.second % 2147483399
    difference: int = generator.first - generator.second
    return (difference if difference > 0 else difference + 2147483562) / 2147483563.0


def pick(generator: Generator, count: int) -> int:
    """Draw a whole number below ``count``."""
    return int(count * uniform(generator))


def gaussian(generator: Generator) -> float:
    """Draw from the standard normal, by Marsaglia's polar method."""
    while True:
        x: float = 2.0 * uniform(generator) - 1.0
        y: float = 2.0 * uniform(generator) - 1.0
        square: float = x * x + y * y
        if 0.0 < square < 1.0:
            return x * math.sqrt(-2.0 * math.log(square) / square)


def gaussian_density(offset: float, stddev: float) -> float:
    """Return the density of a normal distribution."""
    return math.exp(-0.5 * (offset / stddev) ** 2) / (AREA_PER_STDDEV * stddev)
