"""AGD's guesses: a line at each minimum of negative curvature (Lindner et al. 2015)."""

import math

import numpy as np

from ..fitting.groups import fit_groups
from ..layout import (
    AMPLITUDE,
    BLOCK,
    HUGE,
    MEAN,
    PATTERN,
    PLACE,
    STDDEV,
    TINY,
    WIDTH,
    IntMatrix,
    Matrix,
    Vector,
)
from ..likelihood.correlation import short_power
from ..likelihood.trial import exchange, rebuild
from ..model.components import copy_row, select
from ..model.footprint import note_footprints, separation
from ..model.limits import confine, find_limits, start_component
from ..numerics.channels import channel_at, channel_width, clamp, copy_blocks, fill, ranked
from ..numerics.derivative import central_difference, differentiate, smooth
from ..numerics.skyline import factorize, plan, resize, solve
from ..numerics.special import MEDIAN_SIZE, bell
from ..records import Components, Fit
from ..tuning import SMOOTHING_SHARE
from .peaks import find_peaks
from .readings import has_pattern, read_as_line

# The smoother passes 1 / (1 + (length k)^4) at wavenumber k. Applied twice, it leaves a second
# derivative this variance times length^-5: the integral of q^4 / (1 + q^4)^4 over q > 0, over pi.
CURVATURE_VARIANCE = 0.01933
# Its length, in channels, between doing nothing and losing its digits.
SMOOTHING_RANGE = 300.0
LEAST_SMOOTHING = 0.7


def _unweighted(fit: Fit, start: int, stop: int) -> tuple[Vector, Vector, Vector]:
    """Return a stretch of the axis, the residual in flux, and one for each channel in use."""
    size: int = stop - start
    x: Vector = np.empty(size)
    flux: Vector = np.empty(size)
    valid: Vector = np.empty(size)
    for i in range(size):
        weight: float = fit.residual.response[start + i]
        x[i] = fit.bands.x[start + i]
        flux[i] = fit.residual.values[start + i] / (weight + TINY)
        valid[i] = 1.0 if weight != 0.0 else 0.0
    return x, flux, valid


def _curvature_noise(second: Vector) -> float:
    """Estimate the noise of a second derivative from its median size."""
    sizes: Vector = np.empty(len(second))
    for i in range(len(second)):
        sizes[i] = abs(second[i])
    return ranked(sizes, 0, len(sizes), 0.5) / MEDIAN_SIZE


def _locate_guesses(
    fit: Fit,
    start: int,
    flux: Vector,
    second: Vector,
    third: Vector,
    fourth: Vector,
    least_curvature: float,
    guesses: Components,
) -> None:
    """Append a guess wherever the paper's four conditions hold; the arrays begin at ``start``."""
    least_height: float = fit.options.snr_threshold / math.sqrt(fit.noise.length[0])
    for i in range(len(flux) - 1):
        at: int = start + i
        if not (abs(second[i]) > least_curvature or abs(second[i + 1]) > least_curvature):
            continue  # as in most channels, where the sign of the third is hard to predict
        if (third[i] < 0.0) != (third[i + 1] < 0.0) and guesses.count < fit.search.capacity:
            part: float = third[i] / (third[i] - third[i + 1])
            j: int = i if part < 0.5 else i + 1
            sign: float = -1.0 if fit.search.two_signs and flux[j] < 0.0 else 1.0
            if (
                sign * flux[j] * abs(fit.residual.response[start + j]) > least_height
                and sign * second[j] < -least_curvature
                and sign * fourth[j] > 0.0
            ):
                mean: float = fit.bands.x[at] + part * (fit.bands.x[at + 1] - fit.bands.x[at])
                stddev: float = math.sqrt(-flux[j] / second[j])
                start_component(fit.model, guesses, guesses.count, PATTERN, flux[j], mean, stddev)
                guesses.count += 1


def _deblend(fit: Fit, guesses: Components, first: int) -> None:
    """Solve B a = naive amplitudes by least squares; keep the result if no sign changes."""
    select(guesses, first, guesses.count, fit.search.fresh)
    find_limits(fit, fit.search.fresh, fit.equations.limits)
    confine(fit.model, fit.search.fresh, fit.equations.limits)
    lines: Matrix = fit.search.fresh.rows
    count: int = guesses.count - first
    # reach[j] is the range of the guesses, which are in order, on whose centres line j falls.
    reach: IntMatrix = np.empty((count, 2), dtype=int)
    resize(fit.equations.normal, count)
    for j in range(count):
        lo: int = j
        while lo > 0 and lines[j, MEAN] - lines[lo - 1, MEAN] < 6.0 * lines[j, STDDEV]:
            lo -= 1
        hi: int = j + 1
        while hi < count and lines[hi, MEAN] - lines[j, MEAN] < 6.0 * lines[j, STDDEV]:
            hi += 1
        reach[j, 0] = lo
        reach[j, 1] = hi
        partner: int = 0
        while reach[partner, 1] <= lo:
            partner += 1
        fit.equations.normal.first[j] = partner
    plan(fit.equations.normal)
    amplitudes: Vector = np.full(count, 0.0)
    for j in range(count):
        for i in range(reach[j, 0], reach[j, 1]):
            fit.scratch.one[i] = bell((lines[i, MEAN] - lines[j, MEAN]) / lines[j, STDDEV])
            amplitudes[j] += fit.scratch.one[i] * lines[i, AMPLITUDE]
        for k in range(fit.equations.normal.first[j], j + 1):
            total: float = 0.0
            for i in range(max(reach[j, 0], reach[k, 0]), min(reach[j, 1], reach[k, 1])):
                total += fit.scratch.one[i] * bell(
                    (lines[i, MEAN] - lines[k, MEAN]) / lines[k, STDDEV]
                )
            fit.equations.normal.matrix[fit.equations.normal.at[j] + k] = total
    fill(fit.scratch.one, 0, count, 0.0)
    factorize(fit.equations.normal, fit.scratch.one)
    solve(fit.equations.normal, amplitudes, 0)
    physical: bool = True
    for j in range(count):
        physical = physical and amplitudes[j] / lines[j, AMPLITUDE] > 0.0
    for j in range(count):
        copy_row(lines, j, guesses.rows, first + j)
        guesses.rows[first + j, AMPLITUDE] = amplitudes[j] if physical else lines[j, AMPLITUDE]


def _fit_curvature(fit: Fit, second: Vector, guesses: Components) -> None:
    """Fit lines to a second derivative, in which broad lines beneath them nearly vanish."""
    weights: Vector = fit.noise.weight.copy()
    terms: int = fit.baseline.count
    weight: float = 1.0 / (_curvature_noise(second) + 1e-15)
    fill(fit.noise.weight, 0, len(weights), weight)
    fill(fit.residual.values, 0, 2, 0.0)
    for i in range(1, len(weights) - 1):
        step: float = 0.5 * (fit.bands.x[i + 1] - fit.bands.x[i - 1])
        bend: float = weight * second[i] * step * step if i < len(second) else 0.0
        fit.residual.values[i + 1] = (
            2.0 * fit.residual.values[i] - fit.residual.values[i - 1] + bend
        )
    fit.baseline.count = 0
    fit.trial.on_curvature = True
    fit.search.old.count = 0
    exchange(fit, fit.search.old, guesses)
    note_footprints(fit, guesses)
    fit_groups(fit, guesses, 0.1, 30, False)
    fit.trial.on_curvature = False
    fit.baseline.count = terms
    copy_blocks(weights, fit.noise.weight, 0, len(fit.bands.owner))


def _guess_as_published(fit: Fit, guesses: Components) -> None:
    """Guess in one phase, or in two: narrow lines first, then broad ones in what they leave."""
    phases: int = len(fit.options.log_alpha)
    for phase in range(phases):
        narrow: bool = phase + 1 < phases
        log_alpha: float = fit.options.log_alpha[phase]
        x, flux, valid = _unweighted(fit, 0, fit.bands.last[0])
        everywhere: Vector = np.ones(len(x))
        second: Vector = differentiate(
            x, differentiate(x, flux, valid, log_alpha), everywhere, log_alpha
        )
        third: Vector = differentiate(x, second, everywhere, log_alpha)
        fourth: Vector = differentiate(x, third, everywhere, log_alpha)
        least: float = fit.options.curvature_threshold * _curvature_noise(second) if narrow else 0.0
        first: int = guesses.count
        _locate_guesses(fit, 0, flux, second, third, fourth, least, guesses)
        _deblend(fit, guesses, first)
        if narrow and fit.model.plain:
            _fit_curvature(fit, second, guesses)
        if narrow:
            rebuild(fit, guesses)
    fit.search.log_alpha = fit.options.log_alpha[0]


def _survey_peaks(fit: Fit) -> tuple[float, float, float]:
    """Return the stddev, in channels, of the narrowest clear peak, and the ends of all peaks."""
    peaks: list[tuple[float, float, float, float]] = find_peaks(fit, fit.search.penalty)
    fit.search.fresh.count = 0
    narrowest: float = HUGE
    low: float = HUGE
    high: float = -HUGE
    for _score, _height, place, stddev in peaks:
        low = min(low, place - stddev)
        high = max(high, place + stddev)
        clear: int = fit.search.fresh.count
        alone: bool = clear < min(BLOCK, len(fit.search.fresh.rows))
        for k in range(clear if alone else 0):
            alone = alone and separation(fit.search.fresh, k, place, stddev) > 4.0
        if alone:
            fit.search.fresh.rows[clear, PLACE] = place
            fit.search.fresh.rows[clear, WIDTH] = stddev
            fit.search.fresh.count += 1
            step: float = channel_width(fit.bands, channel_at(fit.bands, 0, place))
            narrowest = clamp(stddev / step, 1.0, narrowest)
    return narrowest, low, high


def _guess_smoothed(fit: Fit, guesses: Components) -> None:
    """Guess with a smoothing that follows the narrowest clear peak.

    It is applied once, in its linear limit, as these guesses are refined anyway.
    """
    narrowest, low, high = _survey_peaks(fit)
    if low > high:
        return
    length: float = clamp(SMOOTHING_SHARE * narrowest, LEAST_SMOOTHING, SMOOTHING_RANGE)
    fit.search.log_alpha = 4.0 * math.log10(length) - 1.0  # the length is (alpha / beta)^(1/4)
    margin: int = int(BLOCK * (length + 1.0))  # in which the smoother forgets where it began
    start: int = max(channel_at(fit.bands, 0, low) - margin, 0)
    stop: int = min(channel_at(fit.bands, 0, high) + margin, fit.bands.last[0])
    x, flux, valid = _unweighted(fit, start, stop)
    curve: Vector = smooth(flux, valid, length)
    bend: Vector = central_difference(x, central_difference(x, curve))
    second: Vector = smooth(bend, np.ones(len(x)), length)
    third: Vector = central_difference(x, second)
    power: float = fit.noise.variance[0] * fit.noise.length[0] * short_power(fit.noise, 0, length)
    least: float = fit.options.curvature_threshold * math.sqrt(
        CURVATURE_VARIANCE * power / (length * (length * length) ** 2)
    )
    _locate_guesses(fit, start, curve, second, third, central_difference(x, third), least, guesses)
    _deblend(fit, guesses, 0)


def guess(fit: Fit, components: Components) -> None:
    """Make ``components`` the guesses for the lines in the residual; `rebuild` must follow."""
    components.count = 0
    if has_pattern(fit) or len(fit.bands.first) > 1:
        return  # most peaks would be satellites
    if len(fit.options.log_alpha) > 0:
        _guess_as_published(fit, components)
    else:
        _guess_smoothed(fit, components)
    for k in range(components.count):
        height: float = components.rows[k, AMPLITUDE]
        read_as_line(
            fit, components, k, height, components.rows[k, MEAN], components.rows[k, STDDEV]
        )
