"""Load one spectrum into the records."""

import math

import numpy as np

from ..layout import (
    BLANKS,
    DEGREE,
    FEWEST_CHANNELS,
    HUGE,
    N_SCALES,
    POOLED_NOISE,
    POOLED_WEIGHT,
    THERMAL,
    TINY,
    ZERO_LEVEL,
    Matrix,
)
from ..numerics.channels import absorbs, clamp, extremes, fill, ranked
from ..records import Components, Fit
from ..tuning import BLANK_JUMP
from .baseline import adopt_design
from .terms import set_polynomial
from .trial import rebuild
from .weights import band_channels, reweigh

# Variances stay within these, relative to the peak's square.
VARIANCE_RANGE = 1e100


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


def _typical_jump(fit: Fit, b: int) -> float:
    """Return the median difference between channels that differ."""
    count: int = 0
    for i in range(fit.bands.first[b], fit.bands.last[b] - 2):
        jump: float = abs(fit.data.flux[i + 2] - fit.data.flux[i])
        if fit.data.live[i] * fit.data.live[i + 2] > 0.0 and jump > 0.0:
            fit.scratch.one[count] = jump
            count += 1
    return ranked(fit.scratch.one, 0, count, 0.5)


def _jump_to(fit: Fit, b: int, value: float, beside: int, outwards: int) -> float:
    """Return the step from ``value`` to a channel; zero if the data beyond lead up to it."""
    beyond: int = beside + outwards
    if not fit.bands.first[b] <= beyond < fit.bands.last[b] or fit.data.live[beside] == 0.0:
        return np.nan
    jump: float = fit.data.flux[beside] - value
    onward: float = fit.data.live[beyond] * (fit.data.flux[beyond] - value - jump)
    return jump if onward / (jump + TINY) < 0.5 else 0.0


def _drop_blanks(fit: Fit, b: int, low: float, high: float) -> None:
    """Leave out runs of a marker that the data around do not lead to."""
    low_marks: bool = _is_marker(low)
    high_marks: bool = _is_marker(high)
    least: float = max(BLANK_JUMP * _typical_jump(fit, b), 0.0 if high_marks else 0.02 * abs(high))
    first: int = fit.bands.first[b]
    while first < fit.bands.last[b]:
        value: float = fit.data.flux[first]
        last: int = first + 1
        marked: bool = (value == low and low_marks) or (value == high and high_marks)
        if (marked or value == 0.0) and fit.data.live[first] > 0.0:
            while fit.data.flux[last] == value and fit.data.live[last] > 0.0:
                last += 1
            left: float = _jump_to(fit, b, value, first - 1, -1)
            right: float = _jump_to(fit, b, value, last, 1)
            left = right if left != left else left
            right = left if right != right else right
            # Rounded data do hold zeros, and one alone needs more evidence than a run.
            jump: float = max(abs(left), abs(right))
            if last - first == 1 or value != 0.0:
                jump = min(abs(left), abs(right))
            if left * right >= 0.0 and jump > least:
                fit.search.causes |= BLANKS
                fill(fit.data.live, first, last, 0.0)
                fill(fit.data.flux, first, last, 0.0)
                fill(fit.data.ignored, first, last, 1.0)
        first = last


def _read_band(fit: Fit, b: int, flux: Matrix, row: int) -> float:
    """Copy a band's flux and mark its channels; return its peak."""
    start: int = fit.bands.first[b]
    stop: int = fit.bands.last[b]
    zeros: float = 0.0
    for i in range(start, stop):  # each in a loop of its own, or none is vectorised
        value: float = flux[row, i]
        fit.data.flux[i] = value if abs(value) < 1e308 else 0.0
    for i in range(start, stop):
        fit.data.live[i] = 1.0 if abs(flux[row, i]) < 1e308 else 0.0
    for i in range(start, stop):
        zeros += 1.0 if flux[row, i] == 0.0 else 0.0
    fill(fit.data.ignored, start, stop, 0.0)
    low, high = extremes(fit.data.flux, start, stop)
    suspect: bool = zeros > 0.0 or (low < 0.0 and _is_marker(low)) or _is_marker(high + TINY)
    if suspect and fit.options.refine:
        _drop_blanks(fit, b, low, high)
        low, high = extremes(fit.data.flux, start, stop)
    used: float = 0.0
    for i in range(start, stop):
        fit.data.given[i] = fit.data.live[i]
        used += fit.data.live[i]
    fit.data.used[b] = used
    for i in range(start, stop - 3 if zeros > 3.0 else 0):
        # Runs of zeros hold no noise, and would pull its estimate to zero.
        if fit.data.flux[i] == 0.0 and fit.data.flux[i + 1] == 0.0:
            if fit.data.flux[i + 2] == 0.0 and fit.data.flux[i + 3] == 0.0:
                fill(fit.data.live, i, i + 4, 0.0)
    return max(-low, high)


def _weigh_band(fit: Fit, b: int, error: Matrix, row: int) -> float:
    """Weigh the channels in use, with a mean weight of one; return the error of that weight."""
    start: int = fit.bands.first[b]
    stop: int = fit.bands.last[b]
    smallest: float = 1e308
    for i in range(start, stop):
        if fit.data.given[i] > 0.0 and error[row, i] < smallest:
            smallest = error[row, i]
    total: float = 0.0
    for i in range(start, stop):
        stated: float = error[row, i]
        fit.data.given[i] *= clamp(smallest / (stated if stated > 0 else 1.0), 1e-12, 1.0)
        total += fit.data.given[i]
    factor: float = fit.data.used[b] / total
    for i in range(start, stop):
        fit.data.given[i] *= factor
    return smallest * factor


def _reset_noise(fit: Fit, b: int, error: Matrix, row: int) -> None:
    start, stop = band_channels(fit, b)
    typical: float = 1.0 / fit.data.unit
    fit.noise.stated[b] = 0.0
    # A band whose errors are all negative has none, though others have.
    if len(error) > 0 and fit.data.used[b] > 0.0 and not error[row, start] < -HUGE:
        typical *= _weigh_band(fit, b, error, row)
        fit.noise.stated[b] = clamp(typical * typical, 1.0 / VARIANCE_RANGE, VARIANCE_RANGE)
    expected: float = (fit.bands.table[b, POOLED_NOISE] * typical) ** 2
    expected = clamp(expected, 1.0 / VARIANCE_RANGE, VARIANCE_RANGE)
    fit.noise.expected[b] = expected if fit.bands.table[b, POOLED_WEIGHT] > 0.0 else 0.0
    fill(fit.noise.stepped, start, stop, 1.0)
    fill(fit.noise.grown, start, stop, 1.0)
    fit.noise.ceiling[b] = HUGE
    fit.noise.terms[b] = 0
    fit.noise.variance[b] = 1.0
    fit.noise.length[b] = 1.0
    fit.noise.correlation[b] = 0.0
    fit.noise.spread[b] = 0.0
    fit.noise.uncertainty[b] = 0.0
    for scale in range(N_SCALES):
        fit.noise.red[b, scale] = 1.0


def load(fit: Fit, components: Components, flux: Matrix, row: int, error: Matrix) -> None:
    """Load ``flux[row]``, where NaN marks a channel to leave out, with no components.

    ``error`` has a row for each spectrum, one for all, or none; it is positive and finite
    wherever the flux is in use.
    """
    fit.search.causes = 0
    fit.noise.noise_free = False
    peak: float = 0.0
    absorbing: int = 0
    for b in range(len(fit.bands.first)):
        peak = max(peak, _read_band(fit, b, flux, row))
        absorbing += int(absorbs(fit.bands, b))
    # Temperatures, and amplitudes that are also optical depths, cannot be scaled.
    fixed: bool = fit.model.strengths >= THERMAL or 0 < absorbing < len(fit.bands.first)
    fit.data.unit = peak if peak > TINY and not fixed else 1.0
    inverse: float = 1.0 / fit.data.unit
    for i in range(len(fit.data.flux)):
        fit.data.flux[i] *= inverse
    for b in range(len(fit.bands.first)):
        _reset_noise(fit, b, error, min(row, len(error) - 1))
        fit.residual.cutoff[b] = 1e-9
        zero: float = fit.bands.table[b, ZERO_LEVEL]
        fit.baseline.free_zero[b] = int(zero != zero)
        fit.baseline.zero[b] = zero if zero == zero else 0.0
        set_polynomial(fit.baseline.design, b, int(fit.bands.table[b, DEGREE]))
    components.count = 0
    fit.baseline.count = 0
    fill(fit.baseline.level, 0, len(fit.baseline.level), 0.0)  # the last would leave its rounding
    reweigh(fit, components)
    rebuild(fit, components)
    adopt_design(fit)


def has_enough(fit: Fit) -> bool:
    """Tell whether the bands have channels enough for a line, its noise and the baseline."""
    most: float = 0.0
    for b in range(len(fit.bands.first)):
        most = max(most, fit.data.used[b] - fit.bands.table[b, DEGREE] - 1.0)
    return most >= FEWEST_CHANNELS


def total_used(fit: Fit) -> float:
    """Count the channels in use."""
    total: float = 0.0
    for b in range(len(fit.bands.first)):
        total += fit.data.used[b]
    return total


def is_constant(fit: Fit) -> bool:
    """Tell whether in each band all channels in use hold the same value."""
    for b in range(len(fit.bands.first)):
        low: float = HUGE
        high: float = -HUGE
        for i in range(fit.bands.first[b], fit.bands.last[b]):
            if fit.data.given[i] > 0.0:
                low = min(low, fit.data.flux[i])
                high = max(high, fit.data.flux[i])
                if high - low > 1e-14:
                    return False
    return True


def strength_unit(fit: Fit) -> float:
    """Return the caller's amplitude of a component whose amplitude here is one."""
    return 1.0 if absorbs(fit.bands, 0) else fit.data.unit
