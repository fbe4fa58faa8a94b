"""The search that refines AGD's guesses: which moves to try, and when to stop."""

import math

from ..fitting.groups import discard, fit_groups, loosen
from ..layout import (
    ADD_FAILED,
    AMPLITUDE,
    BLOCK,
    BOTH,
    CAPACITY,
    FITTED_WITH,
    LENGTH,
    MAX_COMPONENTS,
    MEAN,
    MODEL,
    MOMENTS,
    N_LINES,
    PRICE,
    PRUNING,
    RATIOS_AT,
    SIGNS,
    SPLIT_FAILED,
    STDDEV,
    VARIANCE,
    WORK_LEFT,
    WORTH,
    Matrix,
    Vector,
    copy_entry,
    new_params,
    set_footprint,
)
from ..model.footprint import overlaps, split
from ..model.limits import set_middling_shape
from ..noise.correlation import noise_power
from ..noise.misfit import misfit_factor
from ..numerics.channels import channel_at, channel_width
from ..tuning import (
    ADD_SCREEN,
    BLEND_SCREEN,
    DEAREST_CROWD,
    MOST_ACTIVE,
    PATTERN_SCREEN,
    RETRY,
    SEARCH_ITERATIONS,
    SEARCH_TOLERANCE,
    SOURCE_REACH,
    SPLIT_SCREEN,
    STALE_PEAK,
    WALD_SHARE,
)
from .moves import attempt, remove
from .patterns import filter_line, identify, make_intrinsic
from .peaks import distortion, find_peaks
from .prices import FORBIDDEN, breadth_factor, crowding, price
from .rearrange import try_damping

MOST_ROUNDS = 60


def _crowded_price(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, notes: Matrix, count: int, k: int
) -> float:
    """Return the price of component ``k`` with crowding, where that applies and could matter."""
    plain: float = price(data, settings, state, params, notes, count, k)
    if state[PRUNING] == 0.0 or notes[k, WORTH] >= DEAREST_CROWD * plain:
        return plain
    return plain * crowding(params, count, params[k, AMPLITUDE], params[k, MEAN], params[k, STDDEV])


def prune(
    data: Matrix,
    settings: Vector,
    state: Vector,
    params: Matrix,
    notes: Matrix,
    count: int,
    fewest: int,
) -> int:
    """Remove components that are not worth their price, the weakest first, but keep ``fewest``."""
    left: int = count
    for _ in range(MOST_ROUNDS):
        doubtful: list[tuple[float, int]] = []
        for k in range(left):
            ratio: float = notes[k, WORTH] / _crowded_price(
                data, settings, state, params, notes, left, k
            )
            if ratio < 1.0:
                doubtful.append((ratio, k))
        if len(doubtful) == 0 or left <= fewest:
            break
        doubtful.sort()
        for _ratio, row in doubtful:
            if row >= left or left <= fewest:
                continue
            # Earlier removals may have moved or refitted this row.
            cost: float = _crowded_price(data, settings, state, params, notes, left, row)
            if notes[row, WORTH] < cost:
                after, gain = remove(data, settings, state, params, notes, left, row)
                if after < 0 and breadth_factor(data, settings, state, params, row) >= FORBIDDEN:
                    left = discard(data, settings, state, params, notes, left, row)
                    loosen(notes, left)  # in the trial another took its place
                elif after < 0:
                    notes[row, WORTH] = max(-WALD_SHARE * gain, 1.05 * cost)
                else:
                    left = after
    return left


def near_any(params: Matrix, count: int, mean: float, stddev: float, limit: float) -> bool:
    """Tell whether any of the first ``count`` footprints is within a separation of ``limit``."""
    for k in range(count):
        if overlaps(params, k, mean, stddev, limit):
            return True
    return False


def _propose_pattern(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, count: int, line: Matrix
) -> bool:
    """Turn a peak into the multiplet that it best belongs to; tell whether that is worth a fit."""
    position: float = line[0, MEAN]
    stddev: float = line[0, STDDEV]
    sign: float = 1.0 if line[0, AMPLITUDE] > 0.0 else -1.0
    channel: int = channel_at(data, settings, position)
    channels: float = stddev / channel_width(data, channel)
    noise: float = noise_power(state, channels) * misfit_factor(data, state, channel, channels)
    gain, support = identify(data, settings, position, stddev, sign, 1e300, noise, line)
    narrow: Matrix = new_params(settings, 1)  # a peak may be several lines of the pattern
    finer, backing = identify(data, settings, position, 0.5 * stddev, sign, 1e300, noise, narrow)
    if finer > gain:
        copy_entry(narrow, 0, line, 0)
    # Beside a known source, one line alone may be any line that the pattern lacks.
    lone: bool = settings[RATIOS_AT] > 0.0 and max(support, backing) < state[PRICE] * noise
    if lone and count > 0 and not near_any(params, count, line[0, MEAN], stddev, SOURCE_REACH):
        return False
    return max(gain, finer) > ADD_SCREEN * state[PRICE] * noise


def _is_stale(data: Matrix, settings: Vector, state: Vector, line: Matrix, score: float) -> bool:
    """Tell whether components added since a peak had this ``score`` have explained it."""
    total, norm = filter_line(data, settings, line[0, MEAN], line[0, STDDEV])
    step: float = channel_width(data, channel_at(data, settings, line[0, MEAN]))
    least: float = STALE_PEAK * score * norm * noise_power(state, line[0, STDDEV] / step)
    return total * line[0, AMPLITUDE] < 0.0 or total * total < least


def _add_components(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, notes: Matrix, count: int
) -> int:
    """Try a new component at each peak of the residual that no better peak overlaps."""
    patterned: bool = settings[N_LINES] > 1.0
    screen: float = ADD_SCREEN * state[PRICE] * (PATTERN_SCREEN if patterned else 1.0)
    peaks = find_peaks(data, settings, state, screen)
    if len(peaks) == 0:
        return count
    total: int = count
    tried: Matrix = new_params(settings, min(len(peaks), len(params)))
    n_tried: int = 0
    line: Matrix = new_params(settings, 1)
    power: float = state[VARIANCE] * state[LENGTH]
    for negative_score, amplitude, mean, stddev in peaks:
        if total >= state[CAPACITY] or n_tried == len(tried) or state[WORK_LEFT] < 0.0:
            break
        channel: int = channel_at(data, settings, mean)
        failed: float = data[ADD_FAILED, channel // BLOCK]
        if (failed > 0.0 and power >= RETRY * failed) or near_any(
            tried, n_tried, mean, stddev, 6.0
        ):
            continue
        set_footprint(line, 0, amplitude, mean, stddev)
        set_middling_shape(settings, line, 0)
        needed: float = screen * (
            1.0 if patterned else crowding(params, total, amplitude, mean, stddev)
        )
        needed *= misfit_factor(data, state, channel, stddev / channel_width(data, channel))
        if -negative_score <= needed:
            continue
        if total > count and _is_stale(data, settings, state, line, -negative_score):
            continue
        if patterned and not _propose_pattern(data, settings, state, params, total, line):
            continue
        set_footprint(tried, n_tried, amplitude, mean, stddev)
        n_tried += 1
        make_intrinsic(settings, line, 0)
        after, _gain = attempt(data, settings, state, params, notes, total, -1, -1, line)
        if after < 0:
            data[ADD_FAILED, channel // BLOCK] = power
        else:
            total = after
    return total


def _split_components(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, notes: Matrix, count: int
) -> int:
    """Try to split each component whose residual looks like that of two, the clearest first."""
    # The filter knows only Gaussians, so it cannot rule out a split of anything else.
    thorough: bool = settings[MODEL] != MOMENTS
    suspects: list[tuple[float, int]] = []
    for k in range(count):
        cost: float = price(data, settings, state, params, notes, count, k)
        if notes[k, SPLIT_FAILED] == 0.0 or cost < RETRY * notes[k, SPLIT_FAILED]:
            skew, kurtosis = distortion(data, settings, params, k)
            score: float = (skew * skew + kurtosis * kurtosis) / cost
            notes[k, SPLIT_FAILED] = cost
            # Beside others, which take up part of its pattern, a blend shows less.
            screen: float = SPLIT_SCREEN * (BLEND_SCREEN if notes[k, FITTED_WITH] > 1.0 else 1.0)
            if score > screen or thorough:
                screen *= crowding(params, count, 0.0, params[k, MEAN], params[k, STDDEV]) ** 2
                if score > screen or (thorough and notes[k, FITTED_WITH] <= MOST_ACTIVE):
                    suspects.append((-score, k))
    if len(suspects) == 0:
        return count
    suspects.sort()
    total: int = count
    pair: Matrix = new_params(settings, 2)
    for negative_score, row in suspects:
        # A component refitted since it was scored is scored again in the next round.
        if total >= state[CAPACITY] or notes[row, SPLIT_FAILED] == 0.0 or state[WORK_LEFT] < 0.0:
            continue
        skew, kurtosis = distortion(data, settings, params, row)
        lean: float = skew / math.sqrt(skew * skew + kurtosis * kurtosis + 1e-300)
        nested: bool = kurtosis > 0.0
        for second in range(2 if thorough or -negative_score > 1.0 else 1):
            split(params, row, lean, nested != (second == 1), pair)
            after, _gain = attempt(data, settings, state, params, notes, total, row, -1, pair)
            if after > total:
                total = after
                break
    return total


def refine(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, notes: Matrix, count: int
) -> int:
    """Make moves until none helps; return the number of components."""
    tolerance: float = SEARCH_TOLERANCE * state[VARIANCE] * state[LENGTH]
    total: int = count
    grown: bool = False
    for _ in range(MOST_ROUNDS):
        fit_groups(data, settings, state, params, notes, total, tolerance, int(SEARCH_ITERATIONS))
        if not grown:
            total = prune(data, settings, state, params, notes, total, 0)
        total = try_damping(data, settings, state, params, notes, total)
        before: int = total
        total = _split_components(data, settings, state, params, notes, total)
        total = _add_components(data, settings, state, params, notes, total)
        if total == before and not grown:
            return total
        grown = total > before
        if not grown:
            total = prune(data, settings, state, params, notes, total, 0)
            if total == before:
                return total
    return prune(data, settings, state, params, notes, total, 0)


def count_wanted(settings: Vector, params: Matrix, count: int) -> int:
    """Count the components of the signs that were asked for."""
    wanted: int = 0
    for k in range(count):
        wanted += int(params[k, AMPLITUDE] > 0.0 or settings[SIGNS] == BOTH)
    return wanted


def enforce_limit(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, notes: Matrix, count: int
) -> int:
    """Raise the price until no more components remain than the caller allows."""
    usual: float = state[PRICE]
    allowed: int = int(settings[MAX_COMPONENTS])
    left: int = count
    for _ in range(100):
        surplus: int = count_wanted(settings, params, left) - allowed
        if surplus <= 0:
            break
        state[PRICE] *= 1.5
        left = prune(data, settings, state, params, notes, left, left - surplus)
    state[PRICE] = usual
    # No price helps where each removal makes the others dearer.
    while count_wanted(settings, params, left) > allowed:
        left = discard(data, settings, state, params, notes, left, left - 1)
    return left
