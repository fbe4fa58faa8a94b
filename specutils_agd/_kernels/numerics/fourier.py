"""The power spectrum of a vector, by the radix-2 transform of Cooley & Tukey (1965)."""

import math

import numpy as np

from ..layout import Vector


def power_spectrum(values: Vector, first: int, last: int, size: int) -> Vector:
    """Return |transform|^2 of a stretch, padded with zeros to ``size``, a power of two."""
    real: Vector = np.full(size, 0.0)
    imag: Vector = np.full(size, 0.0)
    mirrored: int = 0
    for i in range(last - first):
        real[mirrored] = values[first + i]
        bit: int = size >> 1
        while mirrored & bit > 0:
            mirrored ^= bit
            bit >>= 1
        mirrored |= bit
    cosines: Vector = np.ones(size // 2)
    sines: Vector = np.full(size // 2, 0.0)
    half: int = 1
    while half < size:
        cosine: float = math.cos(math.pi / half)
        sine: float = math.sin(math.pi / half)
        for j in range(half // 2 - 1, -1, -1):  # the last stage's angles, and those between
            cosines[2 * j + 1] = cosines[j] * cosine - sines[j] * sine
            sines[2 * j + 1] = sines[j] * cosine + cosines[j] * sine
            cosines[2 * j] = cosines[j]
            sines[2 * j] = sines[j]
        for pair in range(size // (2 * half)):
            low: int = 2 * half * pair
            for j in range(half):
                a: float = real[low + half + j] * cosines[j] - imag[low + half + j] * sines[j]
                b: float = real[low + half + j] * sines[j] + imag[low + half + j] * cosines[j]
                real[low + half + j] = real[low + j] - a
                imag[low + half + j] = imag[low + j] - b
                real[low + j] += a
                imag[low + j] += b
        half *= 2
    for i in range(size):
        real[i] = real[i] * real[i] + imag[i] * imag[i]
    return real
