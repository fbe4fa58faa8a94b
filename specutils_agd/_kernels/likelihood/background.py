"""What a band's own background gives a line, at its place and at its width.

That is the noise, and also what the baseline does there: a component that is no higher than the
bends of the spline beneath it is one more bend.
"""

import math

from ..layout import BLOCK, CHOSEN, INTERVALS, ORDER, PLACE, TINY, WIDTH
from ..model.footprint import main_channel
from ..numerics.channels import band_span, channel_at, channel_width, clamp
from ..records import Components, Fit
from ..tuning import BEND_STEP, LOCAL_CHANNELS, MOST_LOCAL_VARIANCE, OVERLAP_REACH
from .crowding import is_crowded
from .terms import TERM_AT, TERM_HI, TERM_LO


def _spline_at(fit: Fit, b: int, place: float) -> float:
    """Return a band's spline, without its waves and steps, in the channel at a place."""
    channel: int = channel_at(fit.bands, b, place)
    share: float = (fit.bands.x[channel] - fit.bands.x[fit.bands.first[b]]) / band_span(
        fit.bands, b
    )
    intervals: int = int(fit.baseline.design[b, INTERVALS])
    first: int = fit.baseline.starts[b] + min(int(share * intervals), intervals - 1)
    level: float = 0.0
    for t in range(first, first + 4):
        if fit.baseline.spans[t, TERM_LO] <= channel // BLOCK < fit.baseline.spans[t, TERM_HI]:
            at: int = fit.baseline.spans[t, TERM_AT] + channel
            level += fit.baseline.coefficients[t] * fit.baseline.plain[at]
    return level


def _spline_roughness(fit: Fit, b: int, place: float, stddev: float) -> float:
    """Return the height of what a parabola leaves of a band's spline, on the scale of a line."""
    low: float = fit.bands.x[fit.bands.first[b]]
    span: float = band_span(fit.bands, b)
    channel: float = channel_width(fit.bands, channel_at(fit.bands, b, place))
    step: float = channel * math.ceil(min(BEND_STEP * stddev, 0.25 * span) / channel)
    middle: float = clamp(place, low + 2.0 * step, low + span - 2.0 * step)
    middle = fit.bands.x[channel_at(fit.bands, b, middle)] + 0.5 * channel
    far_below: float = _spline_at(fit, b, middle - 2.0 * step)
    below: float = _spline_at(fit, b, middle - step)
    above: float = _spline_at(fit, b, middle + step)
    far_above: float = _spline_at(fit, b, middle + 2.0 * step)
    even: float = _spline_at(fit, b, middle) + (far_below + far_above - 4.0 * (below + above)) / 6.0
    odd: float = (far_above - far_below - 2.0 * (above - below)) / 6.0
    return math.hypot(even, odd)


def _local_variance(fit: Fit, b: int, channel: int, stddev: float) -> float:
    """Return the factor by which the residual around a channel clearly exceeds the noise."""
    reach: int = int(max(LOCAL_CHANNELS, OVERLAP_REACH * stddev))
    total: float = 0.0
    count: float = TINY
    for i in range(
        max(channel - reach, fit.bands.first[b]), min(channel + reach, fit.bands.last[b])
    ):
        total += fit.residual.values[i] * fit.residual.values[i]
        count += fit.data.live[i]
    length: float = fit.noise.length[b]
    # Without a limit, each line that is dropped would raise the bar for its neighbours.
    return clamp(length * total / count - math.sqrt(2.0 * length / count), 1.0, MOST_LOCAL_VARIANCE)


def background_power(fit: Fit, components: Components, k: int, noise: float) -> float:
    """Return the chi-squared that the background gives component ``k``, given that of the noise."""
    b, channel = main_channel(fit.bands, components, k)
    channels: float = components.rows[k, WIDTH] / channel_width(fit.bands, channel)
    power: float = noise
    if fit.baseline.design[b, ORDER] > 0.0:
        bend: float = _spline_roughness(
            fit, b, components.rows[k, PLACE], components.rows[k, WIDTH]
        )
        power += channels * (bend * fit.noise.weight[channel]) ** 2
    if fit.bands.table[b, CHOSEN] > 0.0 and not is_crowded(fit.noise, b):
        power *= _local_variance(fit, b, channel, channels)
    return power
