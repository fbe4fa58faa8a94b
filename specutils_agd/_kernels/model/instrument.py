"""The instrument's Gaussian profile, which acts on several samples in each channel."""

import math

import numpy as np

from ..layout import BLOCK, BLUR, BLUR_REACH, FINE_X, N_CHANNELS, SAMPLES, Matrix, Vector, X
from ..numerics.channels import channel_width, clamp
from ..numerics.special import bell

# The width is rounded to one part in this many, so that blocks can share their weights.
WIDTH_STEPS = 1000.0


def blur_stddev(settings: Vector, position: float) -> float:
    """Return the instrument's stddev at a position; zero if there is none."""
    return abs(settings[BLUR] + settings[BLUR + 1] * position)


def _offset(settings: Vector, phase: int) -> float:
    return (phase + 0.5) / settings[SAMPLES] - 0.5


def place_samples(data: Matrix, settings: Vector) -> None:
    """Fill the rows of the samples' positions."""
    last: int = int(settings[N_CHANNELS]) - 1
    for phase in range(int(settings[SAMPLES])):
        for i in range(data.shape[1]):
            step: float = channel_width(data, min(i, last))
            data[FINE_X + phase, i] = data[X, i] + _offset(settings, phase) * step


def _fill_weights(settings: Vector, stddev: float, weights: Matrix) -> None:
    reach: int = int(settings[BLUR_REACH])
    total: float = 0.0
    for phase in range(len(weights)):
        for lag in range(2 * reach + 1):
            weights[phase, lag] = bell((lag - reach + _offset(settings, phase)) / stddev)
            total += weights[phase, lag]
    for phase in range(len(weights)):
        for lag in range(2 * reach + 1):
            weights[phase, lag] /= total


def blur(
    data: Matrix, settings: Vector, values: Vector, at: int, stride: int, lo: int, hi: int
) -> None:
    """Convolve samples of blocks ``lo`` to ``hi``, in place, into the first of their phases.

    Phase j starts at ``values[at + j * stride]``. Beyond its ends, the last values hold.
    """
    reach: int = int(settings[BLUR_REACH])
    if reach == 0:
        return
    phases: int = int(settings[SAMPLES])
    size: int = (hi - lo) * BLOCK
    padded: Matrix = np.empty((phases, size + 2 * reach))
    for phase in range(phases):
        for i in range(size + 2 * reach):
            padded[phase, i] = values[at + phase * stride + min(max(i - reach, 0), size - 1)]
    weights: Matrix = np.empty((phases, 2 * reach + 1))
    first: int = 0
    while first < size:
        level: int = 0
        last: int = first
        while last < size:  # a run of blocks that share their weights
            channel: int = min(lo * BLOCK + last + BLOCK // 2, int(settings[N_CHANNELS]) - 1)
            stddev: float = blur_stddev(settings, data[X, channel]) / channel_width(data, channel)
            here: int = math.floor(WIDTH_STEPS * math.log(clamp(stddev, 0.02, 1e9)) + 0.5)
            if last > first and here != level:
                break
            level = here
            last += BLOCK
        _fill_weights(settings, math.exp(level / WIDTH_STEPS), weights)
        place: int = max(at + first, 0)
        for i in range(last - first):
            values[place + i] = 0.0
        for phase in range(phases):
            for lag in range(2 * reach + 1):
                weight: float = weights[phase, lag]
                start: int = max(first + lag, 0)
                for i in range((last - first) // BLOCK * BLOCK):
                    values[place + i] += weight * padded[phase, start + i]
        first = last
