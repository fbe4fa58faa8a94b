"""The level of the noise.

`first_noise` needs no model: it looks at second differences, which lines barely touch.
`measure_noise` then uses the residual between the fitted lines, where an under-fit cannot pass
for noise. Where the first look errs, it errs low: a line that was taken for noise is never found,
whereas a component too many is dropped once the noise has been measured.
"""

import math

from ..layout import (
    BLOCK,
    CORRELATION,
    CUTOFF,
    EXPECTED,
    LENGTH,
    LIVE,
    N_BASIS,
    N_PARAMETERS,
    N_USED,
    NOISE_FREE,
    POOLED_WEIGHT,
    REFINE,
    RESIDUAL,
    SAMPLE,
    SAMPLED,
    SIGNAL,
    SPREAD,
    STATED,
    STEPPED,
    UNCERTAINTY,
    VARIANCE,
    Matrix,
    Vector,
)
from ..numerics.channels import clamp, dot, n_blocks
from ..tuning import (
    CHANNELS_PER_LENGTH,
    FEWEST_QUIET,
    FILLED_SHARE,
    IN_LINE,
    LENGTH_MARGIN,
    PLATEAU,
    PLATEAU_MARGIN,
    SHORT_BAND,
    SHORTEST_BAND,
    STATED_MARGIN,
    WING_CUTOFF,
)
from .correlation import measure_correlation, set_correlation

# Data this much smoother than their stated errors, in variance, are a model, not a measurement.
NOISELESS = 1e-3
# Lines are not fitted more closely than 1e-6 of the peak, which single precision can hold.
LEAST_VARIANCE = 1e-12
# The variance of Hanning-smoothed noise over what its second differences suggest.
HANNING_ROUGHNESS = 6.0
HANNING_LENGTH = 2.67


def _variance_within(data: Matrix, limit: float) -> float:
    """Return the mean of the sample's squares that lie below ``limit``."""
    total: float = 0.0
    count: float = 1e-30
    for i in range(n_blocks(data) * BLOCK):
        square: float = data[SAMPLE, i] * data[SAMPLE, i]
        use: float = data[SAMPLED, i]
        kept: float = use if square < limit else 0.0
        total += kept * square
        count += kept
    return total / count


def _trimmed_variance(data: Matrix) -> float:
    """Estimate the variance of the sample despite outliers, by trimming from above."""
    variance: float = 1e300
    for _ in range(40):
        # Cutting a normal distribution at 2.5 sigma leaves 0.911 of its variance.
        updated: float = _variance_within(data, 6.25 * variance) / 0.911
        if updated > 0.95 * variance or updated < 1e-30:
            return updated
        variance = updated
    return variance


def _sorted_squares(data: Matrix) -> list[float]:
    squares: list[float] = []
    for i in range(n_blocks(data) * BLOCK):
        if data[SAMPLED, i] > 0.0:
            squares.append(data[SAMPLE, i] * data[SAMPLE, i])
    if len(squares) == 0:
        squares.append(0.0)
    squares.sort()
    return squares


def _core_variance(data: Matrix) -> float:
    """Do the same where most of the sample may be outliers, by growing from its smallest third."""
    squares = _sorted_squares(data)
    kept: int = len(squares) // 3 + 1
    total: float = 0.0
    for i in range(kept):
        total += squares[i]
    # A normal distribution has a third of its values within 0.43 sigma.
    first_limit: float = 4.0 * squares[kept - 1] / 0.185
    while kept < len(squares) and squares[kept] < max(first_limit, 12.0 * total / kept):
        total += squares[kept]
        kept += 1
    return total / kept


def roughness(data: Matrix, state: Vector, lag: int) -> float:
    """Estimate the variance of the residual from its second differences over ``lag`` channels."""
    size: int = data.shape[1]
    step: int = min(max(lag, 0), 64)
    for i in range(size - 2 * step):
        data[SAMPLE, i] = (
            data[RESIDUAL, i] - 2.0 * data[RESIDUAL, i + step] + data[RESIDUAL, i + 2 * step]
        )
    for i in range(size - 2 * step):
        data[SAMPLED, i] = data[LIVE, i] * data[LIVE, i + step] * data[LIVE, i + 2 * step]
    for i in range(max(size - 2 * step, 0), size):
        data[SAMPLE, i] = 0.0
        data[SAMPLED, i] = 0.0
    return (_core_variance(data) if state[N_USED] < SHORT_BAND else _trimmed_variance(data)) / 6.0


def _minority(data: Matrix) -> tuple[float, float]:
    """Return the share and the mean square of the residuals that have the rarer sign."""
    live: float = 1e-30
    below: float = 0.0
    power: float = 0.0
    power_below: float = 0.0
    for i in range(n_blocks(data) * BLOCK):
        value: float = data[RESIDUAL, i]
        use: float = data[LIVE, i]
        negative: float = use if value < 0.0 else 0.0
        live += use
        below += negative
        power += use * value * value
        power_below += negative * value * value
    if 2.0 * below < live:
        return below / live, power_below / (below + 1e-30)
    return 1.0 - below / live, (power - power_below) / (live - below + 1e-30)


def stated_variance(state: Vector) -> float:
    """Return the variance that the caller's errors give, or zero if they no longer hold."""
    return 0.0 if state[STEPPED] > 0.0 else state[STATED]


def _set_white(state: Vector, variance: float) -> None:
    state[VARIANCE] = variance
    state[CORRELATION] = 0.0
    state[LENGTH] = 1.0
    state[SPREAD] = 0.0


def _bound_noise(settings: Vector, state: Vector, least: float) -> None:
    """Keep the measured variance above ``least``, or fall back on the stated errors."""
    stated: float = stated_variance(state)
    exact: bool = state[VARIANCE] < min(10.0 * LEAST_VARIANCE, NOISELESS * stated)
    if stated > 0.0 and (settings[REFINE] == 0.0 or state[NOISE_FREE] > 0.0 or exact):
        _set_white(state, stated)
    elif settings[REFINE] == 0.0 or state[VARIANCE] < LEAST_VARIANCE:
        _set_white(state, clamp(state[VARIANCE], least, 1e100))
    else:
        state[VARIANCE] = clamp(state[VARIANCE], least, 1e100)


def _longest(state: Vector) -> float:
    """Return the longest correlation that so many channels can tell from a line."""
    return clamp(state[N_USED] / CHANNELS_PER_LENGTH, 1.0, 1e300)


def set_cutoff(state: Vector) -> None:
    """Ignore the wings of lines far below the noise."""
    state[CUTOFF] = WING_CUTOFF * math.sqrt(state[VARIANCE])


def _smooth_lags(data: Matrix) -> float:
    """Return the lag below which the residual is too smooth to show its noise.

    White noise turns in two channels of three, and interpolation thins those turns out.
    """
    turns: float = 1.0
    count: float = 0.0
    for i in range(n_blocks(data) * BLOCK):
        use: float = data[LIVE, i] * data[LIVE, i + 1] * data[LIVE, i + 2]
        rise: float = data[RESIDUAL, i + 1] - data[RESIDUAL, i]
        turns += use if rise * (data[RESIDUAL, i + 2] - data[RESIDUAL, i + 1]) < 0.0 else 0.0
        count += use
    return count / (3.0 * turns)


def _plateau(data: Matrix, state: Vector, bound: float) -> tuple[float, float, bool]:
    """Follow the roughness to longer lags; return the variance, the length and if it levelled off.

    Second differences of correlated noise level off at its variance, while those of lines grow
    ever faster. Beyond the first, no lag counts whose roughness exceeds ``bound``.
    """
    finest: float = roughness(data, state, 1)
    variance: float = finest
    length: float = 1.0
    growth: float = 1e300
    lag: int = 1
    found: bool = False
    least: float = -1.0
    while lag <= 16 and 24 * lag <= state[N_USED] and not found:
        coarser: float = roughness(data, state, 2 * lag)
        ratio: float = coarser / (variance + 1e-40)
        if least < 0.0 and (ratio > PLATEAU or coarser < 1e3 * LEAST_VARIANCE):
            least = _smooth_lags(data) if state[N_USED] >= SHORT_BAND else 0.0
        if ratio < PLATEAU and lag > least:
            variance = coarser if lag > 1 else 0.5 * (variance + coarser)
            found = variance > 10.0 * LEAST_VARIANCE
            break
        if lag > 1 and (coarser > bound or (ratio > max(growth, 3.0) and lag > 2.0 * least)):
            break
        growth = ratio
        variance = coarser
        lag *= 2
        length = 1.15 * lag if lag < 4 else 0.85 * lag
    if not found and lag <= 2:
        variance = clamp(variance, 0.0, HANNING_ROUGHNESS * finest)
    return variance, length if variance > PLATEAU * finest else 1.0, found


def _gaussian_correlation(length: float) -> float:
    return math.exp(-math.pi / length**2) if length > 1.0 else 0.0


def first_noise(data: Matrix, settings: Vector, state: Vector) -> None:
    """Estimate the noise roughly, before any line is fitted.

    The residuals of the rarer sign hold no lines, so they bound it.
    """
    share, bound = _minority(data)
    filled: bool = share < FILLED_SHARE
    rough, length, _found = _plateau(data, state, 0.0 if filled else 2.0 * bound)
    variance: float = rough
    if not filled and variance > 2.0 * bound and (length > 1.0 or state[N_USED] < SHORT_BAND):
        variance = 2.0 * bound
    if state[EXPECTED] > 0.0:
        variance = clamp(variance, 0.5 * state[EXPECTED], state[EXPECTED])
    elif state[N_USED] < SHORTEST_BAND:  # a few channels may be all that the lines leave
        roughness(data, state, 1)
        squares = _sorted_squares(data)
        # A normal distribution has a fifth of its values within 0.253 sigma.
        variance = clamp(squares[len(squares) // 5] / (6.0 * 0.064), 1e-3 * variance, variance)
    if stated_variance(state) > 0.0 and state[N_USED] < SHORT_BAND:
        variance = clamp(variance, 0.0, max(STATED_MARGIN * state[STATED], state[EXPECTED]))
    # Errors in a wrong unit leave the data as far below them, but rough.
    smooth: bool = variance < NOISELESS * state[STATED] and _smooth_lags(data) > 1.5
    state[NOISE_FREE] = 1.0 if smooth else 0.0
    state[VARIANCE] = variance
    state[UNCERTAINTY] = 0.0
    kept: float = min(length, _longest(state))
    set_correlation(settings, state, _gaussian_correlation(kept), kept)
    _bound_noise(settings, state, LEAST_VARIANCE)
    set_cutoff(state)


def _sample_quiet(data: Matrix, state: Vector) -> bool:
    """Sample the residual between the lines, or everywhere if they fill the band; tell which."""
    limit: float = IN_LINE * state[VARIANCE]
    quiet: float = 0.0
    live: float = 0.0
    for i in range(data.shape[1]):
        use: float = data[LIVE, i]
        quiet += use if data[SIGNAL, i] * data[SIGNAL, i] < limit else 0.0
        live += use
    filled: bool = quiet < FEWEST_QUIET + 8.0 * state[LENGTH] and quiet < live
    limit = 1e300 if filled else limit
    for i in range(data.shape[1]):
        use = data[LIVE, i]
        data[SAMPLE, i] = data[RESIDUAL, i]
        data[SAMPLED, i] = use if data[SIGNAL, i] * data[SIGNAL, i] < limit else 0.0
    # Trimming a few values would bias them more than it guards them.
    limit = 20.0 * _trimmed_variance(data) if live > 2.0 * FEWEST_QUIET else 1e300
    for i in range(data.shape[1]):
        use = data[SAMPLED, i]
        use = use if data[SAMPLE, i] * data[SAMPLE, i] < limit else 0.0
        data[SAMPLED, i] = use
        data[SAMPLE, i] *= use
    return filled


def measure_noise(data: Matrix, settings: Vector, state: Vector, n_components: int) -> None:
    """Measure the noise on the residual; SIGNAL must be drawn."""
    blocks: int = n_blocks(data)
    # One pass may lower it only so far, or a fit to the noise itself could lock in.
    least: float = clamp(1e-3 * state[VARIANCE], LEAST_VARIANCE, 1e100)
    filled: bool = _sample_quiet(data, state)
    count: float = dot(data, SAMPLED, SAMPLED, 0, blocks)
    variance: float = dot(data, SAMPLE, SAMPLE, 0, blocks) / (count + 1e-30)
    if count < 2.0 or variance < 1e-29:
        state[VARIANCE] = 0.0
        _bound_noise(settings, state, least)
        return
    measured, summed = measure_correlation(data, variance, count)
    correlation: float = measured
    length: float = summed
    ceiling: float = 1e300
    # What has not been fitted is smooth, and must not pass for correlated noise.
    if length > min(HANNING_LENGTH + 1.0, _longest(state)) or filled:
        rough, usual, found = _plateau(data, state, 1e300)
        if found or state[N_USED] < SHORT_BAND or filled:
            ceiling = PLATEAU_MARGIN * rough
            if length > min(LENGTH_MARGIN * usual, _longest(state)):
                length = min(usual, _longest(state))
                correlation = _gaussian_correlation(length)
    if filled and state[N_USED] < SHORT_BAND:  # nor may a poor fit raise it until no line is left
        ceiling = min(ceiling, PLATEAU_MARGIN * state[VARIANCE])
    set_correlation(settings, state, correlation, length)
    fitted: float = state[N_BASIS] + (settings[N_PARAMETERS] * n_components if filled else 0.0)
    free: float = count * clamp(1.0 - fitted * state[LENGTH] / count, 0.3, 1.0)
    variance = clamp(variance, 0.0, ceiling) * count / free
    chance: float = 2.0 * (1.0 + 0.7 * (state[LENGTH] - 1.0)) / free
    # Stated errors, and the rest of a cube, know better than a measurement that agrees with them.
    stated: float = stated_variance(state)
    if state[EXPECTED] > 0.0 and abs(math.log(variance / state[EXPECTED] + 1e-300)) < 3.5 * (
        math.sqrt(chance + 2.0 / settings[POOLED_WEIGHT])
    ):
        own: float = 2.0 / (2.0 + chance * settings[POOLED_WEIGHT])
        variance = own * variance + (1.0 - own) * state[EXPECTED]
        chance *= own
    elif stated > 0.0 and math.log(variance / stated + 1e-300) ** 2 < 4.0 * chance:
        variance = stated
        chance = 0.0
    state[UNCERTAINTY] = chance
    state[VARIANCE] = variance
    _bound_noise(settings, state, least)
