"""Load one spectrum into the working arrays."""

import math

import numpy as np

from ..layout import (
    ABSORPTION,
    BASIS,
    BLANKS,
    BLOCK,
    CAUSES,
    CUTOFF,
    DEGREE,
    EXCESS,
    EXPECTED,
    FLUX,
    FORM,
    FORM_SIZE,
    IGNORED,
    LENGTH,
    LIVE,
    MODEL,
    MOMENTS,
    N_SCALES,
    N_USED,
    PEAK,
    POOLED_NOISE,
    POOLED_WEIGHT,
    RED_NOISE,
    REFINE,
    SIGNAL,
    STATED,
    STEP_FACTOR,
    VARIANCE,
    WEIGHT,
    Matrix,
    Vector,
    X,
)
from ..model.baseline import adopt_form, most_terms, polynomial_form
from ..model.instrument import place_samples
from ..numerics.channels import clamp, copy_row, dot, fill_row, n_blocks
from ..tuning import BLANK_LEAP


def new_data(x: Vector, settings: Vector) -> Matrix:
    """Allocate the working array for spectra on the axis ``x``, of two channels or more."""
    size: int = len(x)
    terms: int = most_terms(settings)
    data: Matrix = np.zeros((BASIS + terms, ((size + BLOCK - 1) // BLOCK + 1) * BLOCK))
    for i in range(data.shape[1]):
        last: int = min(i, size - 1)
        data[X, i] = x[last] + (i - last) * (x[size - 1] - x[size - 2])
    if settings[MODEL] != MOMENTS:
        place_samples(data, settings)
    return data


def _is_marker(value: float) -> bool:
    """Tell whether a value is one that programs write for "no data": 0, -999, 1e30 and the like."""
    size: float = abs(value)
    if size == 0.0 or size >= 1e29 or value == -32768.0:
        return True
    if size < 9.0:
        return False
    below: float = 10.0 ** math.floor(math.log10(size) + 0.5) - size  # a round number
    if value < -900.0 and below == 0.0:
        return True
    return size > 90.0 and (below == 1.0 or abs(below - 0.1) < 1e-3 or abs(below - 0.01) < 1e-4)


def _typical_jump(data: Matrix, size: int) -> float:
    """Return the median difference between channels that differ, from a few hundred of them."""
    jumps: list[float] = [0.0]
    for i in range(0, size - 2, 1 + size // 300):
        jump: float = abs(data[FLUX, i + 2] - data[FLUX, i])
        if data[LIVE, i] * data[LIVE, i + 2] > 0.0 and jump > 0.0:
            jumps.append(jump)
    jumps.sort()
    return jumps[len(jumps) // 2]


def _leap(data: Matrix, size: int, value: float, beside: int, outwards: int) -> float:
    """Return the step from ``value`` to a channel; zero if the data beyond lead up to it."""
    if not 0 <= beside + outwards < size or data[LIVE, beside] == 0.0:
        return np.nan
    leap: float = data[FLUX, beside] - value
    onward: float = data[LIVE, beside + outwards] * (data[FLUX, beside + outwards] - value - leap)
    return leap if onward / (leap + 1e-300) < 0.5 else 0.0


def _drop_blanks(data: Matrix, size: int, low: float, high: float) -> bool:
    """Leave out runs of a marker that the data around do not lead to; tell if there were any."""
    low_marks: bool = _is_marker(low)
    high_marks: bool = _is_marker(high)
    typical: float = -1.0
    found: bool = False
    first: int = 0
    while first < size:
        value: float = data[FLUX, first]
        last: int = first + 1
        marked: bool = (
            value == 0.0 or (value == low and low_marks) or (value == high and high_marks)
        )
        if marked and data[LIVE, first] > 0.0:
            while last < size and data[FLUX, last] == value and data[LIVE, last] > 0.0:
                last += 1
            typical = _typical_jump(data, size) if typical < 0.0 else typical
            left: float = _leap(data, size, value, first - 1, -1) if first > 0 else np.nan
            right: float = _leap(data, size, value, last, 1) if last < size else np.nan
            left = right if left != left else left
            right = left if right != right else right
            # Rounded data do hold zeros, and one alone needs more evidence than a run.
            leap: float = max(abs(left), abs(right))
            if last - first == 1 or value != 0.0:
                leap = min(abs(left), abs(right))
            if left * right >= 0.0 and leap > max(BLANK_LEAP * typical, 0.02 * abs(high)):
                found = True
                for i in range(first, last):
                    data[LIVE, i] = 0.0
                    data[FLUX, i] = 0.0
                    data[IGNORED, i] = 1.0
        first = last
    return found


def _weigh(data: Matrix, error: Matrix, row: int, used: float) -> float:
    """Weigh the channels in use, with a mean weight of one; return the error of that weight."""
    source: int = max(row, 0)
    smallest: float = 1e308
    for i in range(error.shape[1]):
        if data[LIVE, i] > 0.0 and error[source, i] < smallest:
            smallest = error[source, i]
    total: float = 0.0
    for i in range(error.shape[1]):
        stated: float = error[source, i]
        weight: float = data[LIVE, i] * clamp(
            smallest / (stated if stated > 0 else 1.0), 1e-12, 1.0
        )
        data[WEIGHT, i] = weight
        total += weight
    for i in range(error.shape[1]):
        data[WEIGHT, i] *= used / total
    return smallest * (used / total)


def _extremes(data: Matrix, size: int) -> tuple[float, float]:
    low: float = 0.0
    high: float = 0.0
    for i in range(size):
        low = data[FLUX, i] if data[FLUX, i] < low else low
        high = data[FLUX, i] if data[FLUX, i] > high else high
    return low, high


def load(data: Matrix, settings: Vector, flux: Matrix, row: int, error: Matrix) -> Vector:
    """Load ``flux[row]``, where NaN marks a channel to leave out, and return a fresh ``state``.

    ``error`` has a row for each spectrum, one for all, or none; it is positive and finite
    wherever the flux is in use.
    """
    state: Vector = np.full(FORM + FORM_SIZE, 0.0)
    size: int = flux.shape[1]
    own: int = max(row, 0)
    zeros: float = 0.0
    for i in range(size):
        value: float = flux[own, i]
        data[FLUX, i] = value if abs(value) < 1e308 else 0.0
        data[LIVE, i] = 1.0 if abs(value) < 1e308 else 0.0
        zeros += 1.0 if value == 0.0 else 0.0
    fill_row(data, IGNORED, 0.0)
    fill_row(data, EXCESS, 0.0)
    fill_row(data, SIGNAL, 0.0)
    fill_row(data, STEP_FACTOR, 1.0)
    low, high = _extremes(data, size)
    peak: float = max(-low, high)
    suspect: bool = zeros > 0.0 or (low < 0.0 and _is_marker(low)) or _is_marker(high + 1e-300)
    if suspect and settings[REFINE] > 0.0 and _drop_blanks(data, size, low, high):
        state[CAUSES] = BLANKS
        least, most = _extremes(data, size)
        peak = max(-least, most)
    copy_row(data, LIVE, WEIGHT, 0, n_blocks(data))
    used: float = dot(data, LIVE, LIVE, 0, n_blocks(data))
    state[N_USED] = used
    state[PEAK] = peak if peak > 1e-300 else 1.0
    inverse: float = 1.0 / state[PEAK]
    for i in range(size):
        data[FLUX, i] *= inverse
    typical: float = inverse
    if len(error) > 0 and used > 0.0:
        typical *= _weigh(data, error, min(own, len(error) - 1), used)
        state[STATED] = clamp(typical * typical, 1e-100, 1e100)
    if settings[POOLED_WEIGHT] > 0.0:
        state[EXPECTED] = clamp((settings[POOLED_NOISE] * typical) ** 2, 1e-100, 1e100)
    for i in range(size - 3 if zeros > 3.0 else 0):
        # Runs of zeros hold no noise, and would pull its estimate to zero.
        if data[FLUX, i] == 0.0 and data[FLUX, i + 1] == 0.0:
            if data[FLUX, i + 2] == 0.0 and data[FLUX, i + 3] == 0.0:
                for j in range(i, i + 4):
                    data[LIVE, j] = 0.0
    for scale in range(N_SCALES):
        state[RED_NOISE + scale] = 1.0
    state[VARIANCE] = 1.0
    state[LENGTH] = 1.0
    state[CUTOFF] = 1e-9
    adopt_form(state, polynomial_form(int(settings[DEGREE])))
    return state


def is_constant(data: Matrix) -> bool:
    """Tell whether all channels in use hold the same value."""
    low: float = 2.0
    high: float = -2.0
    for i in range(data.shape[1]):
        if data[WEIGHT, i] > 0.0:
            low = data[FLUX, i] if data[FLUX, i] < low else low
            high = data[FLUX, i] if data[FLUX, i] > high else high
            if high - low > 1e-14:
                return False
    return True


def strength_unit(settings: Vector, state: Vector) -> float:
    """Return the caller's strength of a component whose strength here is one."""
    return 1.0 if settings[ABSORPTION] > 0.0 else state[PEAK]
