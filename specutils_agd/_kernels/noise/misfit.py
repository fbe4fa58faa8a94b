"""Scatter beyond the noise: inside bright lines, and in broad swells of the residual."""

import math

import numpy as np

from ..layout import (
    EXCESS,
    FORM,
    LENGTH,
    LIVE,
    N_CHANNELS,
    N_KNOTS,
    N_SCALES,
    RED_NOISE,
    RESIDUAL,
    SIGNAL,
    STDDEV,
    VARIANCE,
    WEIGHT,
    Matrix,
    Vector,
)
from ..model.multiplet import main_channel
from ..numerics.channels import channel_width, clamp, fill_row
from ..tuning import EXCESS_EVIDENCE, IN_LINE, SHORT_BAND, SWELL_EVIDENCE, SWELL_GROWTH
from .correlation import noise_power


def _mark_excess(data: Matrix, state: Vector, centres: Vector, first: int, last: int) -> None:
    """Fill a stretch of the row EXCESS; ``centres`` counts the components in each channel."""
    count: float = 0.0
    fitted: float = 0.0
    scatter: float = 0.0
    power: float = 1e-300
    for i in range(max(first, 0), last):
        use: float = data[LIVE, i]
        count += use
        fitted += centres[i]
        scatter += use * data[RESIDUAL, i] * data[RESIDUAL, i]
        power += use * data[SIGNAL, i] * data[SIGNAL, i]
    length: float = state[LENGTH]
    free: float = clamp(count - 3.0 * fitted * length, 0.4 * count + 1.0, count + 1.0)
    excess: float = scatter / state[VARIANCE] - free
    if excess > EXCESS_EVIDENCE * math.sqrt(2.0 * free * length) + 4.0 * length:
        share: float = excess * count / (free * power)
        for i in range(max(first, 0), last):
            data[EXCESS, i] = clamp(share * data[SIGNAL, i] * data[SIGNAL, i], 0.0, excess / free)


def measure_excess(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, count: int
) -> None:
    """Measure, for each run of lines, the scatter that the noise between runs does not explain.

    Real lines are not exactly of their profile, and bright ones raise the system temperature. So
    the excess is taken to grow with the height of the lines, up to its mean over the run.
    """
    size: int = int(settings[N_CHANNELS])
    centres: Vector = np.full(size, 0.0)
    for k in range(count):
        centres[main_channel(data, settings, params, k)] += 1.0
    fill_row(data, EXCESS, 0.0)
    least: float = IN_LINE * state[VARIANCE]
    first: int = 0
    for i in range(size + 1 if count > 0 else 0):
        if i == size or (data[SIGNAL, i] * data[SIGNAL, i] < least and data[WEIGHT, i] > 0.0):
            if i > first:
                _mark_excess(data, state, centres, first, i)
            first = i + 1


def _swell(
    sums: Vector, counts: Vector, size: int, power: float, shared: float
) -> tuple[float, float]:
    """Return the mean square of binned residuals over ``power``, and the number of bins.

    If ``shared`` is one, each is taken relative to the level of its neighbours.
    """
    squares: Vector = np.empty(size)
    for i in range(size):
        part: float = shared * counts[i + 1] / (counts[i] + counts[i + 2] + 1e-300)
        part = part if counts[i] + counts[i + 2] > 0.0 else 0.0
        own: float = sums[i + 1] - part * (sums[i] + sums[i + 2])
        squares[i] = own * own / (power * counts[i + 1] * (1.0 + shared * part) + 1e-300)
    level: float = 1.0
    used: float = 0.0
    for _ in range(4):
        total: float = 0.0
        used = 0.0
        limit: float = 6.0 * level  # so that a lone feature counts for little
        for i in range(size):
            square: float = squares[i]
            total += square if square < limit else limit
            used += 1.0 if counts[i + 1] > 0.0 else 0.0
        if total < 1.2 * level * used:
            return total / (used + 1e-30), used
        level = total / (used + 1e-30)
    return level, used


def measure_swells(data: Matrix, settings: Vector, state: Vector) -> None:
    """Measure the residual's power between the lines at each width, over that of the noise.

    A baseline is never quite right, and what it leaves is no evidence for a line of that width.
    """
    size: int = (int(settings[N_CHANNELS]) + 3) // 4
    sums: Vector = np.full(size + 3, 0.0)  # with an empty bin on either side
    counts: Vector = np.full(size + 3, 0.0)
    least: float = IN_LINE * state[VARIANCE]
    for i in range(size):  # a line responds to a bin of about four stddevs
        for j in range(4 * i, 4 * i + 4):
            use: float = data[LIVE, j] if data[SIGNAL, j] * data[SIGNAL, j] < least else 0.0
            sums[i + 1] += use * data[RESIDUAL, j]
            counts[i + 1] += use
    # A spline hides the broadest swells, but a continuum that needs one has more the broader.
    bending: bool = state[FORM + N_KNOTS] > 0.0
    factor: float = 1.0
    stddev: float = 1.0
    for scale in range(N_SCALES):
        if bending and factor > 1.0:
            factor = 1.0 + SWELL_GROWTH * (factor - 1.0)
        if size >= 6 and settings[N_CHANNELS] >= SHORT_BAND:
            # A far broader swell imitates only a line of its own width.
            shared: float = 1.0 if size >= 16 and not bending else 0.0
            level, used = _swell(sums, counts, size, noise_power(state, 1.15 * stddev), shared)
            chance: float = math.sqrt(2.0 * clamp(state[LENGTH] / (4.0 * stddev), 1.0, 1e9))
            chance /= math.sqrt(used + 1e-30)
            if level > 1.0 + SWELL_EVIDENCE * chance:
                factor = max(level, factor if bending else 1.0)
            elif not bending:  # the narrower widths' excess holds unless this width rules it out
                factor = clamp(level * (1.0 + 2.0 * chance), 1.0, factor)
            size = (size + 1) // 2
            for i in range(size):
                sums[i + 1] = sums[2 * i + 1] + sums[2 * i + 2]
                counts[i + 1] = counts[2 * i + 1] + counts[2 * i + 2]
            sums[size + 1] = 0.0
            counts[size + 1] = 0.0
        state[RED_NOISE + scale] = factor
        stddev *= 2.0


def misfit_factor(data: Matrix, state: Vector, channel: int, stddev: float) -> float:
    """Return the factor on the noise's power for a line ``stddev`` channels wide."""
    scale: int = 0
    width: float = 1.4
    while width < stddev and scale < N_SCALES - 1:
        width *= 2.0
        scale += 1
    return state[RED_NOISE + scale] + data[EXCESS, channel]


def component_noise(data: Matrix, settings: Vector, state: Vector, params: Matrix, k: int) -> float:
    """Return the mean chi-squared that noise and misfit give component ``k``."""
    channel: int = main_channel(data, settings, params, k)
    stddev: float = params[k, STDDEV] / channel_width(data, channel)
    return noise_power(state, stddev) * misfit_factor(data, state, channel, stddev)
