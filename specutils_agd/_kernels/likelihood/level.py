"""The level of the noise.

`first_noise` needs no model: it looks at second differences, which lines barely touch.
`measure_noise` then uses the residual between the fitted lines, where an under-fit cannot pass
for noise. Where the first look errs, it errs low: a line that was taken for noise is never found,
whereas a component too many is dropped once the noise has been measured. `reweigh` must follow
either.
"""

import math

from ..layout import BLOCK, HUGE, NOISE_STEPS, POOLED_WEIGHT, TINY, Matrix
from ..numerics.channels import clamp, ranked
from ..records import Fit
from ..tuning import (
    CHANNELS_PER_LENGTH,
    FEWEST_IN_CROWD,
    FEWEST_QUIET,
    FILLED_SHARE,
    IN_LINE,
    NOISE_MARGIN,
    PLATEAU,
    SHORT_BAND,
    SHORTEST_BAND,
    UNDERSTATED,
)
from .baseline import free_terms
from .correlation import gaussian_correlation, measure_correlation, set_correlation
from .crowding import follow_crowding
from .loading import VARIANCE_RANGE
from .weights import PLAIN, SAMPLE, SAMPLED, SIGNAL, band_channels, set_cutoff, unweigh

# Data this much smoother than their stated errors, in variance, are a model, not a measurement.
NOISELESS = 1e-3
# Lines are not fitted more closely than 1e-6 of the peak, which single precision can hold.
LEAST_VARIANCE = 1e-12
# The variance of Hanning-smoothed noise over what its second differences suggest, and its length.
HANNING_ROUGHNESS = 6.0
HANNING_LENGTH = 2.67
# Of a normal distribution: the share of its variance within 2.5 sigma, and the squares that a
# fifth and a third of its values lie below.
TRIM = 6.25
TRIMMED_SHARE = 0.911
FIFTH_SQUARE = 0.064
THIRD_SQUARE = 0.185
# The square of an outlier, which noise reaches in one channel of 100,000.
OUTLIER_SQUARE = 20.0


def _variance_within(rows: Matrix, start: int, stop: int, limit: float) -> float:
    """Return the mean of the sample's squares that lie below ``limit``."""
    total: float = 0.0
    count: float = TINY
    half: int = (stop - start) // BLOCK * (BLOCK // 2)
    for i in range(half):  # two channels at a time, so that the sums hold up the loop less
        square: float = rows[SAMPLE, start + i] * rows[SAMPLE, start + i]
        later: float = rows[SAMPLE, start + half + i] * rows[SAMPLE, start + half + i]
        use: float = rows[SAMPLED, start + i]
        other: float = rows[SAMPLED, start + half + i]
        use = use if square < limit else 0.0
        other = other if later < limit else 0.0
        total += use * square + other * later
        count += use + other
    return total / count


def _trimmed_variance(rows: Matrix, start: int, stop: int, guess: float) -> float:
    """Estimate the variance of the sample despite outliers, by trimming from above."""
    variance: float = guess
    while True:
        updated: float = _variance_within(rows, start, stop, TRIM * variance) / TRIMMED_SHARE
        if not 1e-30 < updated < 0.95 * variance:
            return updated
        variance = updated


def _ranked_square(fit: Fit, start: int, stop: int, share: float) -> float:
    count: int = 0
    for i in range(start, stop):
        fit.scratch.one[count] = fit.scratch.line[SAMPLE, i] ** 2
        count += int(fit.scratch.line[SAMPLED, i])
    return ranked(fit.scratch.one, 0, count, share)


def _core_variance(fit: Fit, start: int, stop: int) -> float:
    """Do the same where most of the sample may be outliers, by growing from its smallest third."""
    limit: float = IN_LINE * _ranked_square(fit, start, stop, 1.0 / 3.0) / THIRD_SQUARE
    while True:
        variance: float = _variance_within(fit.scratch.line, start, stop, limit)
        if not 2.0 * TRIM * variance > limit:
            return variance
        limit = 2.0 * TRIM * variance


def roughness(fit: Fit, b: int, lag: int) -> float:
    """Estimate the variance of the residual from its second differences over ``lag`` channels."""
    start, stop = band_channels(fit, b)
    for i in range(start, stop - 2 * lag):
        middle: float = 2.0 * fit.scratch.line[PLAIN, i + lag]
        fit.scratch.line[SAMPLE, i] = (
            fit.scratch.line[PLAIN, i] - middle + fit.scratch.line[PLAIN, i + 2 * lag]
        )
    for i in range(start, stop - 2 * lag):
        fit.scratch.line[SAMPLED, i] = (
            fit.data.live[i] * fit.data.live[i + lag] * fit.data.live[i + 2 * lag]
        )
    for i in range(max(stop - 2 * lag, start), stop):
        fit.scratch.line[SAMPLE, i] = 0.0
        fit.scratch.line[SAMPLED, i] = 0.0
    if fit.data.used[b] < SHORT_BAND:
        return _core_variance(fit, start, stop) / 6.0
    return _trimmed_variance(fit.scratch.line, start, stop, HUGE) / 6.0


def _minority(fit: Fit, b: int) -> tuple[float, float]:
    """Return the share and the mean square of the residuals that have the rarer sign."""
    start, stop = band_channels(fit, b)
    live: float = 1e-30
    below: float = 0.0
    power: float = 0.0
    power_below: float = 0.0
    for i in range(start, stop):
        value: float = fit.scratch.line[PLAIN, i]
        use: float = fit.data.live[i]
        negative: float = use if value < 0.0 else 0.0
        live += use
        below += negative
        power += use * value * value
        power_below += negative * value * value
    if 2.0 * below < live:
        return below / live, power_below / (below + 1e-30)
    return 1.0 - below / live, (power - power_below) / (live - below + 1e-30)


def stated_variance(fit: Fit, b: int) -> float:
    """Return the variance that the caller's errors give, or zero if they no longer hold."""
    return 0.0 if fit.noise.terms[b] & NOISE_STEPS > 0 else fit.noise.stated[b]


def _bound_noise(fit: Fit, b: int, variance: float, least: float) -> None:
    """Keep a measured variance above ``least``, or fall back on the stated errors."""
    stated: float = stated_variance(fit, b)
    exact: bool = variance < min(10.0 * LEAST_VARIANCE, NOISELESS * stated)
    trusted: bool = stated > 0.0 and (not fit.options.refine or fit.noise.noise_free or exact)
    fit.noise.variance[b] = stated if trusted else clamp(variance, least, VARIANCE_RANGE)
    if trusted or not fit.options.refine or variance < LEAST_VARIANCE:
        fit.noise.correlation[b] = 0.0
        fit.noise.length[b] = 1.0
        fit.noise.spread[b] = 0.0


def _longest(fit: Fit, b: int) -> float:
    """Return the longest correlation that so many channels can tell from a line."""
    return max(fit.data.used[b] / CHANNELS_PER_LENGTH, 1.0)


def _smooth_lags(fit: Fit, b: int) -> float:
    """Return the lag below which the residual is too smooth to show its noise.

    White noise turns in two channels of three, and interpolation thins those turns out.
    """
    start, stop = band_channels(fit, b)
    turns: float = 1.0
    count: float = 0.0
    for i in range(start, stop):
        use: float = fit.data.live[i] * fit.data.live[i + 1] * fit.data.live[i + 2]
        rise: float = fit.scratch.line[PLAIN, i + 1] - fit.scratch.line[PLAIN, i]
        onward: float = fit.scratch.line[PLAIN, i + 2] - fit.scratch.line[PLAIN, i + 1]
        turns += use if rise * onward < 0.0 else 0.0
        count += use
    return count / (3.0 * turns)


def _plateau(fit: Fit, b: int, bound: float) -> tuple[float, float, bool]:
    """Follow the roughness to longer lags; return the variance, the length and if it levelled off.

    Second differences of correlated noise level off at its variance, while those of lines grow
    ever faster. Beyond the first, no lag counts whose roughness exceeds ``bound``.
    """
    finest: float = roughness(fit, b, 1)
    variance: float = finest
    length: float = 1.0
    growth: float = HUGE
    lag: int = 1
    found: bool = False
    least: float = -1.0
    while FEWEST_QUIET * lag <= fit.data.used[b] and lag <= max(16.0, 8.0 * least):
        coarser: float = roughness(fit, b, 2 * lag)
        ratio: float = coarser / (variance + 1e-40)
        if least < 0.0 and (ratio > PLATEAU or coarser < LEAST_VARIANCE / NOISELESS):
            least = _smooth_lags(fit, b) if fit.data.used[b] >= SHORT_BAND else 0.0
        if ratio < PLATEAU and lag > least:
            variance = coarser if lag > 1 else 0.5 * (variance + coarser)
            found = variance > 10.0 * LEAST_VARIANCE
            break
        if lag > 1 and (
            coarser > bound or (ratio > max(growth, 2 * PLATEAU) and lag > 2.0 * least)
        ):
            break
        growth = ratio
        variance = coarser
        lag *= 2
        length = 1.15 * lag if lag < 4 else 0.85 * lag  # those of Hanning and of interpolation
    if not found and lag <= 2:
        variance = clamp(variance, 0.0, HANNING_ROUGHNESS * finest)
    return variance, length if variance > PLATEAU * finest else 1.0, found


def first_noise(fit: Fit, b: int) -> None:
    """Estimate a band's noise roughly, before any line is fitted.

    The residuals of the rarer sign hold no lines, so they bound it; unless they are so few that
    lines fill the band.
    """
    unweigh(fit, b, False)
    brief: bool = fit.data.used[b] < SHORT_BAND
    share, bound = _minority(fit, b)
    filled: bool = share < FILLED_SHARE
    rough, length, _found = _plateau(fit, b, 0.0 if filled else NOISE_MARGIN * bound)
    variance: float = rough
    if not filled and (length > 1.0 or brief):
        variance = min(variance, NOISE_MARGIN * bound)
    expected: float = fit.noise.expected[b]
    if expected > 0.0:
        variance = clamp(variance, expected / NOISE_MARGIN, expected)
    elif fit.data.used[b] < SHORTEST_BAND:  # a few channels may be all that the lines leave
        roughness(fit, b, 1)
        start, stop = band_channels(fit, b)
        lowest: float = _ranked_square(fit, start, stop, 0.2) / (6.0 * FIFTH_SQUARE)
        variance = clamp(lowest, NOISELESS * variance, variance)
    if stated_variance(fit, b) > 0.0 and brief:
        variance = min(variance, max(NOISE_MARGIN * fit.noise.stated[b], expected))
    # Errors in a wrong unit leave the data as far below them, but rough.
    smooth: bool = variance < NOISELESS * fit.noise.stated[b] and _smooth_lags(fit, b) > PLATEAU
    fit.noise.noise_free = smooth
    fit.noise.uncertainty[b] = 0.0
    kept: float = min(length, _longest(fit, b))
    set_correlation(fit, b, gaussian_correlation(kept), kept)
    _bound_noise(fit, b, variance, LEAST_VARIANCE)
    set_cutoff(fit, b)


def _sample_quiet(fit: Fit, b: int) -> tuple[bool, float, float]:
    """Sample the residual between the lines, or everywhere if they fill the band.

    Tell which, and return the sample's size and its mean square.
    """
    start, stop = band_channels(fit, b)
    limit: float = IN_LINE * fit.noise.variance[b]
    quiet: float = 0.0
    live: float = 0.0
    for i in range(start, stop):
        use: float = fit.data.live[i]
        live += use
        use = use if fit.scratch.line[SIGNAL, i] * fit.scratch.line[SIGNAL, i] < limit else 0.0
        quiet += use
        fit.scratch.line[SAMPLE, i] = fit.scratch.line[PLAIN, i]
        fit.scratch.line[SAMPLED, i] = use
    filled: bool = quiet < FEWEST_QUIET + 0.5 * CHANNELS_PER_LENGTH * fit.noise.length[b]
    filled = filled and quiet < live
    for i in range(start, stop if filled else 0):
        fit.scratch.line[SAMPLED, i] = fit.data.live[i]
    limit = HUGE
    if live > 2.0 * FEWEST_QUIET:  # trimming a few values would bias them more than it guards them
        limit = OUTLIER_SQUARE * _trimmed_variance(fit.scratch.line, start, stop, HUGE)
    count: float = 0.0
    total: float = 0.0
    for i in range(start, stop):
        square: float = fit.scratch.line[SAMPLE, i] * fit.scratch.line[SAMPLE, i]
        use = fit.scratch.line[SAMPLED, i]
        use = use if square < limit else 0.0
        fit.scratch.line[SAMPLED, i] = use
        fit.scratch.line[SAMPLE, i] *= use
        count += use
        total += use * square
    return filled, count, total / (count + TINY)


def _adopt_measurement(fit: Fit, b: int, measured: float, free: float) -> float:
    """Weigh a measured variance against the cube's and the stated one; note its uncertainty.

    Those know better than a measurement that agrees with them.
    """
    chance: float = 2.0 * (1.0 + (fit.noise.length[b] - 1.0) / math.sqrt(2.0)) / free
    stated: float = stated_variance(fit, b)
    expected: float = fit.noise.expected[b]
    weight: float = fit.bands.table[b, POOLED_WEIGHT]
    fit.noise.uncertainty[b] = chance
    if expected > 0.0 and math.log(measured / expected + TINY) ** 2 < 2 * TRIM * (
        chance + 2 / weight
    ):
        own: float = 2.0 / (2.0 + chance * weight)
        fit.noise.uncertainty[b] = chance * own
        return own * measured + (1.0 - own) * expected
    if stated > 0.0 and math.log(measured / stated + TINY) ** 2 < IN_LINE * chance:
        fit.noise.uncertainty[b] = 0.0
        return stated
    if stated < measured < UNDERSTATED * stated:
        # The penalty guards against a measurement that is too low, which this one hardly is.
        fit.noise.uncertainty[b] = chance * stated / measured
    return measured


def measure_noise(fit: Fit, b: int, unknowns: int) -> None:
    """Measure a band's noise on the residual of components that have so many ``unknowns``."""
    unweigh(fit, b, True)
    start, stop = band_channels(fit, b)
    # One pass may lower it only so far, or a fit to the noise itself could lock in.
    least: float = max(NOISELESS * fit.noise.variance[b], LEAST_VARIANCE)
    filled, count, variance = _sample_quiet(fit, b)
    if count < 2.0 or variance < 1e-29:
        _bound_noise(fit, b, 0.0, least)
        return
    measured, summed = measure_correlation(fit.scratch.line, start, stop, variance, count)
    correlation: float = measured
    length: float = summed
    if length > 2.0 and unknowns > 3.0 * FEWEST_IN_CROWD:  # lines are smooth, unlike heavy tails
        follow_crowding(fit, b, variance, count, length)
    ceiling: float = fit.noise.ceiling[b]
    brief: bool = fit.data.used[b] < SHORT_BAND
    # What has not been fitted is smooth, and must not pass for correlated noise.
    if length > min(HANNING_LENGTH + 1.0, _longest(fit, b)) or filled:
        rough, usual, found = _plateau(fit, b, HUGE)
        if found or brief or filled:
            ceiling = min(ceiling, NOISE_MARGIN * rough)
            if length > min(HANNING_LENGTH * usual, _longest(fit, b)):
                length = min(usual, _longest(fit, b))
                correlation = gaussian_correlation(length)
    if filled and brief:  # nor may a poor fit raise it until no line is left
        ceiling = min(ceiling, NOISE_MARGIN * fit.noise.variance[b])
        if fit.data.used[b] < SHORTEST_BAND and length > fit.noise.length[b]:
            correlation = fit.noise.correlation[b]
            length = fit.noise.length[b]
    set_correlation(fit, b, correlation, length)
    fitted: float = free_terms(fit, b) + (unknowns if filled else 0)
    free: float = count * clamp(1.0 - fitted * fit.noise.length[b] / count, 1.0 / 3.0, 1.0)
    _bound_noise(
        fit, b, _adopt_measurement(fit, b, min(variance, ceiling) * count / free, free), least
    )
