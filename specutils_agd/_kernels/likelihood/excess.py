"""Variance beyond the stated one: where the lines are bright, and where the errors are large.

A receiver's noise grows with the signal, and a detector's with its root. A sky line leaves more
than the photons that the errors count. Each term multiplies the variance by (1 + k e)^n, where e
is known for each channel, and is off unless the likeliest k pays its penalty.
"""

import math

from ..layout import BLOCK, HEIGHT, NOISE_GROWTH, PLACE, SKY_RESIDUALS, TINY, WIDTH, Matrix
from ..model.footprint import main_channel
from ..numerics.channels import absorbs, channel_width, extremes, ranked
from ..numerics.special import ROOT_TWO, bell
from ..records import Components, Fit
from ..tuning import MOST_GROWTH, NOISE_TERM_PENALTY, SHORT_BAND, SKY_LINE_WIDTH, STATED_GROWTH
from .level import OUTLIER_SQUARE
from .weights import PLAIN, SAMPLE, SAMPLED, SIGNAL, band_channels, unweigh

# A sky line's errors stand above the median of so many blocks around it.
SKY_BLOCKS = 8
# Channels with less of the largest e than this tell nothing.
LEAST_EXCESS = 0.01


def _is_promising(rows: Matrix, start: int, stop: int, needed: float) -> bool:
    """Apply Rao's score test to squares (SAMPLE) and their e (SAMPLED), which needs no fit."""
    slope: float = 0.0
    information: float = TINY
    for i in range(start, stop):
        square: float = rows[SAMPLE, i]
        slope += ((square if square < OUTLIER_SQUARE else OUTLIER_SQUARE) - 1.0) * rows[SAMPLED, i]
        information += 2.0 * rows[SAMPLED, i] * rows[SAMPLED, i]
    return slope > 0.0 and slope * slope > needed * information


def _gain_at(rows: Matrix, start: int, stop: int, k: float, power: int) -> float:
    """Return the fall in -2 ln(likelihood); an outlier counts for no more than any other."""
    gain: float = 0.0
    for first in range(start, stop, BLOCK):
        product: float = 1.0  # one logarithm serves a block
        for i in range(first, min(first + BLOCK, stop)):
            if rows[SAMPLED, i] > LEAST_EXCESS:
                factor: float = 1.0 + k * rows[SAMPLED, i]
                factor *= factor if power == 2 else 1.0
                square: float = rows[SAMPLE, i]
                sound: bool = square < OUTLIER_SQUARE * factor
                gain += min(square, OUTLIER_SQUARE) - (square / factor if sound else OUTLIER_SQUARE)
                product *= factor if sound else 1.0
        gain -= math.log(product) if product > 1.0 else 0.0
    return gain


def _likeliest(rows: Matrix, start: int, stop: int, power: int, most: float) -> tuple[float, float]:
    """Return the best k, up to ``most``, and its gain."""
    best: float = 0.0
    highest: float = 0.0
    k: float = 0.5 / power
    while k < most and (best == 0.0 or k < 2.0 * ROOT_TWO * best):
        gain: float = _gain_at(rows, start, stop, k, power)
        if gain > highest:
            highest = gain
            best = k
        elif best == 0.0 and k > 1.0:
            break
        k *= ROOT_TWO
    return best, highest


def _sample_bend_squares(fit: Fit, b: int, lag: int) -> float:
    """Sample the squared second differences over their variance; sum them, with outliers capped."""
    start, stop = band_channels(fit, b)
    scale: float = 1.0 / (6.0 * fit.noise.variance[b])
    total: float = 0.0
    for i in range(start + lag, stop - lag):
        sides: float = fit.scratch.line[PLAIN, i - lag] + fit.scratch.line[PLAIN, i + lag]
        square: float = scale * (sides - 2.0 * fit.scratch.line[PLAIN, i]) ** 2
        fit.scratch.line[SAMPLE, i] = square
        total += square if square < OUTLIER_SQUARE else OUTLIER_SQUARE
    return total


def _restore_narrow(fit: Fit, components: Components, b: int) -> int:
    """Put back in the residual, and count, narrow components on far brighter ones."""
    count: int = 0
    start, stop = band_channels(fit, b)
    scale: float = math.sqrt(fit.noise.variance[b] * fit.noise.length[b])
    for k in range(components.count):
        band, channel = main_channel(fit.bands, components, k)
        width: float = components.rows[k, WIDTH]
        height: float = scale * components.rows[k, HEIGHT] * fit.residual.response[channel]
        narrow: bool = width < SKY_LINE_WIDTH * channel_width(fit.bands, channel)
        if (
            band == b
            and narrow
            and abs(height) < MOST_GROWTH * abs(fit.scratch.line[SIGNAL, channel])
        ):
            count += 1
            for i in range(max(channel - BLOCK, start), min(channel + BLOCK, stop)):
                fit.scratch.line[PLAIN, i] += height * bell(
                    (fit.bands.x[i] - components.rows[k, PLACE]) / width
                )
    return count


def _errors_grow(fit: Fit, start: int, stop: int) -> bool:
    """Tell whether the stated errors already rise with the signal, and so are to be believed."""
    stated: float = 0.0
    even: float = 0.0
    for i in range(start, stop):
        power: float = fit.scratch.line[SIGNAL, i] ** 2
        stated += power * fit.data.given[i]
        even += power
    return STATED_GROWTH * stated < even


def _follow_growth(fit: Fit, components: Components, b: int) -> None:
    """Second differences of the residual show this noise, and hardly any misfit."""
    start, stop = band_channels(fit, b)
    for i in range(start, stop):
        fit.scratch.one[i] = abs(fit.scratch.line[SIGNAL, i])
    _zero, highest = extremes(fit.scratch.one, start, stop)
    peak: float = max(highest, TINY)
    most: float = MOST_GROWTH * peak / math.sqrt(fit.noise.variance[b])
    lag: int = int(fit.noise.length[b] + 0.5)
    if most < 1.0 or stop - start < BLOCK * lag:
        return
    needed: float = 2.0 * lag * NOISE_TERM_PENALTY  # the differences share their channels
    left: float = _sample_bend_squares(fit, b, lag)
    # Those may be noise. But then the noise must explain them as cheaply as their penalty does.
    restored: int = _restore_narrow(fit, components, b)
    saved: float = 0.0
    if restored > 0:
        saved = _sample_bend_squares(fit, b, lag) - left - 2.0 * lag * restored * fit.search.penalty
    inverse: float = 1.0 / peak
    for i in range(start + lag, stop - lag):
        use: float = fit.data.live[i - lag] * fit.data.live[i] * fit.data.live[i + lag]
        fit.scratch.line[SAMPLED, i] = use * inverse * fit.scratch.one[i]
    if not _is_promising(fit.scratch.line, start + lag, stop - lag, needed):
        return
    receiver, gain = _likeliest(fit.scratch.line, start + lag, stop - lag, 2, most)
    photons, other = _likeliest(fit.scratch.line, start + lag, stop - lag, 1, most * most)
    if max(gain, other) > needed + max(saved, 0.0):
        fit.noise.terms[b] |= NOISE_GROWTH
        for i in range(start, stop):
            e: float = inverse * abs(fit.scratch.line[SIGNAL, i])
            fit.noise.grown[i] /= (
                1.0 + receiver * e if gain > other else math.sqrt(1.0 + photons * e)
            )


def _follow_sky(fit: Fit, components: Components, b: int) -> None:
    """Here e is the share of a channel's stated variance that lies above its neighbours'."""
    start, stop = band_channels(fit, b)
    cells: int = max((stop - start) // (SKY_BLOCKS * BLOCK), 1)
    for cell in range(cells):
        first: int = start + cell * (stop - start) // cells
        last: int = start + (cell + 1) * (stop - start) // cells
        count: int = 0
        for i in range(first, last):
            fit.scratch.one[count] = fit.data.given[i]
            count += int(fit.data.live[i])
        inverse: float = 1.0 / (ranked(fit.scratch.one, 0, count, 0.5) + 1e-30)
        for i in range(first, last):
            e: float = 1.0 - (fit.data.given[i] * inverse) ** 2
            fit.scratch.line[SAMPLED, i] = fit.data.live[i] * e if e > 0.0 else 0.0
            fit.scratch.line[SAMPLE, i] = fit.scratch.line[PLAIN, i] ** 2 / fit.noise.variance[b]
    # The largest residuals have been fitted as lines; but errors may also be a line's own photons.
    free: float = 0.0
    for i in range(start, stop):
        lit: bool = fit.scratch.line[SIGNAL, i] ** 2 > fit.noise.variance[b]
        free += (-1.0 if lit else 1.0) if fit.scratch.line[SAMPLED, i] > 0.5 else 0.0
    if free <= 0.0:
        return
    for j in range(components.count):
        band, channel = main_channel(fit.bands, components, j)
        narrow: bool = components.rows[j, WIDTH] < SKY_LINE_WIDTH * channel_width(
            fit.bands, channel
        )
        if band == b and narrow and fit.scratch.line[SAMPLED, channel] > 0.5:
            for i in range(max(channel - 1, start), min(channel + 3, stop)):
                whole: float = fit.scratch.line[PLAIN, i] + fit.scratch.line[SIGNAL, i]
                fit.scratch.line[SAMPLE, i] = whole * whole / fit.noise.variance[b]
    needed: float = fit.noise.length[b] * NOISE_TERM_PENALTY
    if not _is_promising(fit.scratch.line, start, stop, needed):
        return
    k, gain = _likeliest(fit.scratch.line, start, stop, 1, 1e6)
    if gain > needed:
        fit.noise.terms[b] |= SKY_RESIDUALS
        # What one sky line leaves is alike in all its channels, so they count as one.
        for i in range(start, stop):
            factor: float = 1.0 / math.sqrt(1.0 + SKY_LINE_WIDTH * k * fit.scratch.line[SAMPLED, i])
            fit.noise.grown[i] *= factor
            fit.scratch.line[PLAIN, i] *= factor


def follow_excess(fit: Fit, components: Components, b: int) -> float:
    """Measure both terms afresh; return the largest change in a weight, as a share of it."""
    start, stop = band_channels(fit, b)
    unweigh(fit, b, True)
    were_on: bool = fit.noise.terms[b] & (NOISE_GROWTH | SKY_RESIDUALS) > 0
    grew: bool = fit.noise.terms[b] & NOISE_GROWTH > 0
    fit.noise.terms[b] &= ~(NOISE_GROWTH | SKY_RESIDUALS)
    for i in range(start, stop):
        fit.scratch.other[i] = fit.noise.grown[i]
    for i in range(start, stop if were_on else 0):
        fit.scratch.line[PLAIN, i] /= fit.noise.grown[i]
        fit.scratch.line[SIGNAL, i] /= fit.noise.grown[i]
        fit.noise.grown[i] = 1.0
    varied: bool = (
        fit.noise.stated[b] > 0.0 and fit.noise.flat == 0.0 and fit.data.used[b] >= SHORT_BAND
    )
    if varied and fit.options.without & SKY_RESIDUALS == 0:
        _follow_sky(fit, components, b)
    possible: bool = fit.options.without & NOISE_GROWTH == 0 and not absorbs(fit.bands, b)
    if possible and (grew or fit.noise.flat > 0.0 or not _errors_grow(fit, start, stop)):
        _follow_growth(fit, components, b)
    change: float = 0.0
    if were_on or fit.noise.terms[b] > 0:
        for i in range(start, stop):
            ratio: float = fit.noise.grown[i] / fit.scratch.other[i]
            fit.scratch.other[i] = ratio if ratio > 1.0 else 1.0 / ratio
        _zero, largest = extremes(fit.scratch.other, start, stop)
        change = math.log(largest)
    return change
