"""Channels that are not of the sky: spikes, and bursts of interference.

A channel is sound, or part of a defect, in which its value is anything: log-uniform over three
decades above the noise, of either sign. Defects start at a rate that the spectrum's own count
updates. A narrow component stays only if it explains its channels more cheaply than that.
"""

import math

import numpy as np

from ..layout import (
    BLOCK,
    CLEAN,
    DELTA_CHI2,
    HUGE,
    PLACE,
    SPIKES,
    SUPPORTED,
    UNCLEAR_SPIKES,
    WIDTH,
    IntVector,
    Vector,
)
from ..model.components import count_wanted, drop, is_wanted, push
from ..model.footprint import main_channel, separation
from ..numerics.channels import channel_width, clamp, used_range
from ..numerics.special import occam
from ..records import Components, Fit
from ..tuning import (
    CLEAR_MARGIN,
    DEFECT_RATE,
    LONGEST_DEFECT,
    MOST_MISFIT,
    RESOLVED_STDDEV,
    SPIKE_PENALTY,
    UNRESOLVED_PENALTY,
)
from .crowding import is_crowded
from .level import OUTLIER_SQUARE
from .trial import commit, evaluate, open_trial
from .weights import band_channels, leave_out, reweigh, signal_at

# -2 ln of that density times the value, over the normal's normalisation; and of an even chance to
# go on for another channel.
DEFECT_CHANNEL = 4.8


def _start_cost(fit: Fit, b: int, found: int) -> float:
    return 2.0 * math.log(fit.data.used[b] / (DEFECT_RATE + found) + 1.0)


def _misfit(fit: Fit, values: Vector, i: int) -> float:
    """Return a channel's squared residual, over the noise and what a bright line may leave."""
    signal: float = signal_at(fit, i) + fit.residual.values[i] - values[i]
    return values[i] * values[i] / (1.0 + (MOST_MISFIT * signal) ** 2)


def _cheapest(
    fit: Fit, values: Vector, first: int, last: int, start: float, marks: IntVector
) -> float:
    """Mark the channels that are best taken for defects (Viterbi); return the cost."""
    length: float = fit.noise.length[fit.bands.owner[first // BLOCK]]
    sound: float = 0.0
    bad: float = HUGE
    for i in range(first, last):
        square: float = _misfit(fit, values, i)
        marks[i] = int(bad < sound) + 2 * int(bad < sound + start)  # where each state came from
        worse: float = min(bad, sound + start) + DEFECT_CHANNEL + math.log(1.0 + square * length)
        sound = min(sound, bad) + square
        bad = worse
    state: int = int(bad < sound)
    for i in range(last - 1, first - 1, -1):
        before: int = (marks[i] >> state) & 1
        marks[i] = state
        state = before
    return min(sound, bad)


def _channels_wide(fit: Fit, components: Components, k: int) -> float:
    _b, channel = main_channel(fit.bands, components, k)
    return components.rows[k, WIDTH] / channel_width(fit.bands, channel)


def _is_narrow(fit: Fit, components: Components, k: int) -> bool:
    return (
        3.0 * _channels_wide(fit, components, k) < LONGEST_DEFECT
        and components.rows[k, SUPPORTED] == 0.0
    )


def are_all_wide(fit: Fit, components: Components) -> bool:
    """Tell whether there are lines, and all are so much wider than a defect that none is one."""
    for k in range(components.count):
        if is_wanted(fit.options, components, k) and _is_narrow(fit, components, k):
            return False
    return count_wanted(fit.options, components) > 0


def _line_cost(fit: Fit, components: Components, k: int, usual: float) -> float:
    """Return the prior's cost of a narrow component, where the narrowest other is ``usual`` wide.

    An instrument is made to resolve its lines, so one that it does not is unlikely unless others
    show that they are so narrow.
    """
    width: float = _channels_wide(fit, components, k)
    # A faint line may be wider than it seems, by twice the error of its width.
    widest: float = width * (1.0 + 2.0 / math.sqrt(max(components.rows[k, DELTA_CHI2], 1.0)))
    shortfall: float = clamp(
        3.0 * (min(usual, RESOLVED_STDDEV) - widest) / RESOLVED_STDDEV, 0.0, 1.0
    )
    parameters: float = clamp(5.0 * width - 0.5, 1.0, 3.0)  # no more than it has channels
    cost: float = occam(components.rows[k, DELTA_CHI2], fit.search.penalty, parameters)
    b, _channel = main_channel(fit.bands, components, k)
    expected: bool = fit.bands.table[b, CLEAN] > 0.0  # the caller says that there are defects
    return cost + shortfall * (UNRESOLVED_PENALTY if expected else SPIKE_PENALTY)


def _rival_gain(
    fit: Fit, components: Components, k: int, usual: float, start: float, marks: IntVector
) -> float:
    """Lift out a narrow component with those on it; return what defects in their place save."""
    fit.search.old.count = 0
    fit.search.fresh.count = 0
    gain: float = 0.0
    for j in range(components.count):
        near: bool = (
            separation(components, j, components.rows[k, PLACE], components.rows[k, WIDTH]) < 9.0
        )
        if near and _is_narrow(fit, components, j):
            fit.search.near[fit.search.old.count] = j
            push(components, j, fit.search.old)
            gain += _line_cost(fit, components, j, usual)
    open_trial(fit, fit.search.old)
    evaluate(fit, fit.search.fresh, False)
    for run in range(fit.trial.n_runs):
        first: int = fit.trial.runs[run, 0] * BLOCK
        last: int = fit.trial.runs[run, 1] * BLOCK
        gain += _cheapest(fit, fit.residual.values, first, last, start, marks)
        gain -= _cheapest(fit, fit.trial.values, first, last, start, marks)
    return gain


def _mark_defects(
    fit: Fit,
    b: int,
    values: Vector,
    first: int,
    last: int,
    start: float,
    marks: IntVector,
    act: bool,
) -> int:
    """Count the defects in some channels, and if asked leave them out; note what is unclear."""
    _cheapest(fit, values, first, last, start, marks)
    found: int = 0
    begin: int = first
    # Unless both signs are fitted, a longer run may be a line of the other.
    longest: float = (LONGEST_DEFECT if act or fit.search.two_signs else 2.0) * fit.noise.length[b]
    for i in range(first, last + 1):
        if i == last or marks[i] == 0:
            if 0 < i - begin <= longest:
                found += 1
                if act:
                    # Where there are bursts, the smoothest of them pass for lines. One at an end
                    # of the band is its edge.
                    low, high = used_range(fit.bands, b, fit.data.given)
                    burst: bool = i - begin > 1 and low < begin and i <= high
                    fit.search.causes |= UNCLEAR_SPIKES if burst else 0
                    leave_out(fit, b, begin, i)
            begin = i + 1
    return found


def _narrowest_line(fit: Fit, components: Components, tested: IntVector) -> float:
    """Return the width of the narrowest wanted line that is not in doubt; zero if there is none."""
    usual: float = HUGE
    for k in range(components.count):
        if is_wanted(fit.options, components, k) and (
            tested[k] > 0 or not _is_narrow(fit, components, k)
        ):
            usual = min(usual, _channels_wide(fit, components, k))
    return usual if usual < HUGE else 0.0


def find_defects(fit: Fit, components: Components, b: int, act: bool) -> int:
    """Count a band's defects, fitted or not. To ``act``, put them in their components' place.

    Otherwise only those count that are clear by a margin. `reweigh` must follow any action.
    """
    if is_crowded(fit.noise, b):  # the lines that are not yet fitted would pass for defects
        return 0
    first, last = band_channels(fit, b)
    suspects: list[tuple[float, float]] = []
    for k in range(components.count):
        if _is_narrow(fit, components, k) and (
            act or _channels_wide(fit, components, k) < RESOLVED_STDDEV
        ):
            suspects.append((-components.rows[k, WIDTH], components.rows[k, PLACE]))
    outliers: float = 0.0
    for i in range(first, last):
        outliers += 0.0 if fit.residual.values[i] ** 2 < OUTLIER_SQUARE else 1.0
    if len(suspects) == 0 and outliers == 0.0:
        return 0
    suspects.sort()  # the widest first, which then tell how narrow the lines are
    marks: IntVector = np.empty(len(fit.bands.x), dtype=int)
    tested: IntVector = np.full(components.count, 0, dtype=int)
    margin: float = 0.0 if act else CLEAR_MARGIN
    found: int = 0
    for _width, place in suspects:
        row: int = 0
        while row < components.count and components.rows[row, PLACE] != place:
            row += 1
        if row == components.count or not fit.bands.x[first] <= place <= fit.bands.x[last]:
            continue
        usual: float = _narrowest_line(fit, components, tested)
        lonely: bool = usual == 0.0 and is_wanted(fit.options, components, row)
        # With no line to judge by, one channel alone is as likely a spike as it is narrow.
        usual = (
            RESOLVED_STDDEV
            if usual == 0.0 and _rest_of(fit, components, row) < OUTLIER_SQUARE
            else usual
        )
        start: float = _start_cost(fit, b, found)
        marked: int = 0
        better: bool = _rival_gain(fit, components, row, usual, start, marks) > margin
        for run in range(fit.trial.n_runs if better else 0):
            begin: int = fit.trial.runs[run, 0] * BLOCK
            marked += _mark_defects(
                fit, b, fit.trial.values, begin, fit.trial.runs[run, 1] * BLOCK, start, marks, act
            )
        found += marked
        tested[row] = int(marked == 0)
        if marked > 0 and act:
            commit(fit)
            fit.search.causes |= UNCLEAR_SPIKES if lonely else 0
            for j in range(fit.search.old.count - 1, -1, -1):
                tested[fit.search.near[j]] = tested[components.count - 1]
                drop(components, fit.search.near[j])
            reweigh(fit, components)  # or the baseline would lean towards the defect
    start = _start_cost(fit, b, found) + 2.0 * margin
    left: int = _mark_defects(fit, b, fit.residual.values, first, last, start, marks, act)
    fit.search.causes |= SPIKES if found + left > 0 and not act else 0
    return found + left


def _rest_of(fit: Fit, components: Components, k: int) -> float:
    """Return the power of a narrow component outside its highest channel."""
    _b, channel = main_channel(fit.bands, components, k)
    total: float = 0.0
    highest: float = 0.0
    for i in range(max(channel - 1, 0), channel + 3):
        square: float = (signal_at(fit, i) + fit.residual.values[i]) ** 2
        total += square
        highest = max(highest, square)
    return total - highest
