"""Matched filters on the residual: for lines at widths of 1, 2, 4, ... channels, and for blends."""

import math

from ..layout import BLOCK, HEIGHT, HIGHEST, LOWEST, N_SCALES, PLACE, TINY, WIDTH, Vector
from ..likelihood.red import noise_power
from ..model.components import is_lone
from ..numerics.channels import (
    absorbs,
    band_at,
    band_blocks,
    blocks_within,
    channel_at,
    channel_width,
    clamp,
    fill,
    in_band,
    n_bins,
    scale_of,
    whole_blocks,
)
from ..numerics.special import bell
from ..records import Components, Fit

# The filter is (OUTER, INNER, 1, INNER, OUTER): a Gaussian one sample wide.
INNER = 0.6065
OUTER = 0.1353
# A line that the baseline takes up nearly whole is scored as if it left this share.
LEAST_VISIBLE = 0.02


def _sum_pairs(fit: Fit, b: int, first: int, last: int, pyramid: Vector) -> None:
    """Sum some channels of a band in pairs, and those in pairs, at twice the cost of the first."""
    for scale in range(1, N_SCALES):
        at: int = fit.search.levels[b, scale]
        if at < 0:
            break
        finer: int = fit.search.levels[b, scale - 1]
        for i in range(first >> scale, ((last - 1) >> scale) + 1):
            pyramid[at + i] = pyramid[finer + 2 * i] + pyramid[finer + 2 * i + 1]


def _bin_blocks(fit: Fit, b: int, lo: int, hi: int, weights: bool) -> None:
    """Bin the residual in some blocks of a band, and if asked their ``weights``."""
    start: int = fit.bands.first[b]
    first: int = lo * BLOCK - start
    last: int = min(hi * BLOCK, fit.bands.last[b]) - start
    at: int = fit.search.levels[b, 0]
    inverse: float = 1.0 / fit.search.unit
    for i in range(first, last):
        response: float = inverse * fit.residual.response[start + i]
        fit.search.sums[at + i] = fit.residual.values[start + i] * response
    _sum_pairs(fit, b, first, last, fit.search.sums)
    if weights:
        flat: bool = fit.noise.flat > 0.0
        for i in range(first, last):
            response = fit.residual.response[start + i]
            fit.search.norms[at + i] = 1.0 if flat else response * response
        _sum_pairs(fit, b, first, last, fit.search.norms)


def _note_variances(fit: Fit, b: int) -> None:
    for scale in range(N_SCALES):
        at: int = fit.search.levels[b, scale]
        for i in range(at, at + n_bins(fit.bands, b, scale) if at >= 0 else at):
            sides: float = INNER * INNER * (fit.search.norms[i - 1] + fit.search.norms[i + 1])
            sides += OUTER * OUTER * (fit.search.norms[i - 2] + fit.search.norms[i + 2])
            fit.search.variances[i] = 1.0 / (fit.search.norms[i] + sides + 1e-30)


def bin_residual(fit: Fit) -> None:
    """Bin the residual and its weights. Flat weights are binned as ones, once for a batch."""
    flat: bool = fit.noise.flat > 0.0
    changed: bool = not (flat and fit.search.binned_flat)
    fit.search.unit = math.sqrt(fit.noise.flat) if flat else 1.0
    for b in range(len(fit.bands.first)):
        lo, hi = band_blocks(fit.bands, b)
        _bin_blocks(fit, b, lo, hi, changed)
        if changed:
            _note_variances(fit, b)
    fit.search.binned_flat = flat


def bin_trial(fit: Fit) -> None:
    """Bring the bins up to date, for `filter_at`, with the trial that was just committed."""
    moved: bool = fit.baseline.count > 0 and fit.baseline.owed_gain == 0.0
    for b in range(len(fit.bands.first) if moved else 0):
        lo, hi = band_blocks(fit.bands, b)
        _bin_blocks(fit, b, lo, hi, absorbs(fit.bands, b))
    for run in range(0 if moved else fit.trial.n_runs):
        band: int = fit.bands.owner[fit.trial.runs[run, 0]]
        dimmed: bool = absorbs(fit.bands, band)
        _bin_blocks(fit, band, fit.trial.runs[run, 0], fit.trial.runs[run, 1], dimmed)


def _visible(fit: Fit, b: int, scale: int) -> float:
    return max(fit.baseline.visible[b, scale], LEAST_VISIBLE) if fit.baseline.count > 0 else 1.0


def _score_width(fit: Fit, b: int, scale: int, threshold: float) -> bool:
    """Write the signed, squared signal-to-noise ratios at one width; tell if any is high."""
    at: int = fit.search.levels[b, scale] - 2
    size: int = n_bins(fit.bands, b, scale)
    inverse: float = 1.0 / (noise_power(fit, b, float(1 << scale)) * _visible(fit, b, scale))
    above: float = 0.0
    for i in range(whole_blocks(size)):  # the padding takes what runs over
        total: float = (
            fit.search.sums[at + i + 2]
            + INNER * (fit.search.sums[at + i + 1] + fit.search.sums[at + i + 3])
            + OUTER * (fit.search.sums[at + i] + fit.search.sums[at + i + 4])
        )
        value: float = total * abs(total) * fit.search.variances[at + i + 2] * inverse
        fit.search.scores[i + 1] = value
        above += 1.0 if abs(value) > threshold else 0.0
    fit.search.scores[0] = 0.0
    fit.search.scores[size + 1] = 0.0
    return above > 0.0


def _mark_maxima(scores: Vector, size: int, threshold: float, out: Vector) -> None:
    """Write the size of each score that is a high local maximum, and zero for the others."""
    for i in range(whole_blocks(size)):
        here: float = abs(scores[i + 1])
        before: float = abs(scores[i])
        after: float = abs(scores[i + 2])
        high: float = here if here > (before if before > threshold else threshold) else 0.0
        out[i] = high if here >= after else 0.0


def _next_maximum(maxima: Vector, first: int, size: int) -> int:
    """Find the next mark from ``first`` on; beyond ``size`` if there is none."""
    i: int = first
    while i + 4 <= size and maxima[i] + maxima[i + 1] + maxima[i + 2] + maxima[i + 3] == 0.0:
        i += 4
    while i < size and not maxima[i] > 0.0:
        i += 1
    return i


def _list_width(
    fit: Fit, b: int, scale: int, threshold: float, peaks: list[tuple[float, float, float, float]]
) -> None:
    at: int = fit.search.levels[b, scale]
    size: int = n_bins(fit.bands, b, scale)
    single: bool = len(fit.model.lines) == 1
    widest: float = fit.model.parameters[2, HIGHEST]
    visible: float = _visible(fit, b, scale)
    power: float = noise_power(fit, b, float(1 << scale)) / (visible * fit.search.unit**2)
    _mark_maxima(fit.search.scores, size, threshold, fit.search.maxima)
    i: int = -1
    while True:
        i = _next_maximum(fit.search.maxima, i + 1, size)
        if i >= size:
            break
        best: float = fit.search.maxima[i]
        score: float = fit.search.scores[i + 1]
        fit.search.deepest = max(fit.search.deepest, -score * visible)
        if not ((score > 0.0 or fit.search.two_signs) and fit.search.norms[at + i] > 0.0):
            continue
        low: int = fit.bands.first[b] + (i << scale)
        stddev: float = (1 << scale) * channel_width(fit.bands, low)
        rivals: float = (
            fit.search.claimed[i] + fit.search.claimed[i + 1] + fit.search.claimed[i + 2]
        )
        if scale > 0 and ((single and stddev > 2.0 * widest) or rivals > 2.0 * best):
            continue
        if best - threshold > rivals:
            fit.search.claimed[i] = 0.0
            fit.search.claimed[i + 1] = best - threshold
            fit.search.claimed[i + 2] = 0.0
        sides: float = fit.search.norms[at + i - 1] + fit.search.norms[at + i + 1]
        height: float = math.sqrt(best * power / (fit.search.norms[at + i] + INNER * INNER * sides))
        place: float = 0.5 * (
            fit.bands.x[low] + fit.bands.x[min(low + (1 << scale), fit.bands.last[b]) - 1]
        )
        stddev = clamp(stddev, fit.model.parameters[2, LOWEST], widest) if single else stddev
        peaks.append((-best, height if score > 0.0 else -height, place, stddev))


def find_peaks(fit: Fit, threshold: float) -> list[tuple[float, float, float, float]]:
    """List (-score, height, place, stddev) of the peaks above ``threshold``, best first.

    A peak is left out if narrower ones within it promise far more, or a forest of lines would pass
    for one.
    """
    bin_residual(fit)
    peaks: list[tuple[float, float, float, float]] = []
    fit.search.deepest = 0.0
    for b in range(len(fit.bands.first)):
        any_high: bool = False
        for scale in range(N_SCALES):
            if fit.search.levels[b, scale] < 0:
                break
            size: int = n_bins(fit.bands, b, scale)
            for i in range(size if any_high else 0):  # the gain that narrower peaks offer
                fit.search.claimed[i + 1] = (
                    fit.search.claimed[2 * i + 1] + fit.search.claimed[2 * i + 2]
                )
            fit.search.claimed[size + 1] = 0.0
            if _score_width(fit, b, scale, threshold):
                fill(fit.search.claimed, 0, 0 if any_high else size + 3, 0.0)
                any_high = True
                _list_width(fit, b, scale, threshold, peaks)
    peaks.sort()
    return peaks


def filter_at(fit: Fit, b: int, place: float, stddev: float) -> tuple[float, float]:
    """Return a unit line's products with the binned residual and with itself, over the noise."""
    if not in_band(fit.bands, b, place, 0.0):
        return 0.0, 0.0
    channel: int = channel_at(fit.bands, b, place)
    step: float = channel_width(fit.bands, channel)
    scale: int = scale_of(stddev / step, N_SCALES)
    while fit.search.levels[b, scale] < 0:
        scale -= 1
    sample: float = (
        channel - fit.bands.first[b] + clamp((place - fit.bands.x[channel]) / step, 0, 1)
    )
    sample = max((sample + 0.5) / (1 << scale) - 0.5, 0.0)
    at: int = fit.search.levels[b, scale] + int(sample) - 2
    part: float = sample - int(sample)
    total: float = 0.0
    norm: float = 0.0
    previous: float = 0.0
    for j in range(6):
        tap: float = 0.0 if j == 5 else 1.0 if j == 2 else INNER if j % 2 == 1 else OUTER
        weight: float = tap + part * (previous - tap)
        total += weight * fit.search.sums[at + j]
        norm += weight * weight * fit.search.norms[at + j]
        previous = tap
    factor: float = fit.search.unit / noise_power(fit, b, float(1 << scale))
    return total * factor, norm * factor * fit.search.unit * _visible(fit, b, scale)


def present_score(fit: Fit, place: float, stddev: float) -> float:
    """Return the signed score of a peak on the residual as it now is."""
    b: int = band_at(fit.bands, place)
    lo, hi = blocks_within(fit.bands, b, place, 3.0 * stddev)
    start: int = lo * BLOCK
    inverse: float = 1.0 / stddev
    total: float = 0.0
    norm: float = TINY
    for i in range((hi - lo) * BLOCK):
        g: float = (
            bell((fit.bands.x[start + i] - place) * inverse) * fit.residual.response[start + i]
        )
        total += g * fit.residual.values[start + i]
        norm += g * g
    channels: float = stddev / channel_width(fit.bands, channel_at(fit.bands, b, place))
    norm *= noise_power(fit, b, channels) * _visible(fit, b, scale_of(channels, N_SCALES))
    return total * abs(total) / norm


def distortion(fit: Fit, components: Components, k: int) -> tuple[float, float]:
    """Project the residual on the third and fourth derivatives of a component's main line.

    Two close lines fitted as one leave these two patterns: skew and kurtosis.
    """
    mean: float = components.rows[k, PLACE]
    stddev: float = components.rows[k, WIDTH]
    lo, hi = blocks_within(fit.bands, band_at(fit.bands, mean), mean, 4.0 * stddev)
    start: int = lo * BLOCK
    inverse: float = 1.0 / stddev
    skew: float = 0.0
    kurtosis: float = 0.0
    norm3: float = TINY
    norm4: float = TINY
    for i in range((hi - lo) * BLOCK):
        u: float = (fit.bands.x[start + i] - mean) * inverse
        g: float = bell(u) * fit.residual.response[start + i]
        h3: float = g * u * (u * u - 1.5)
        h4: float = g * (u * u * (u * u - 3.0) + 0.75)
        skew += h3 * fit.residual.values[start + i]
        kurtosis += h4 * fit.residual.values[start + i]
        norm3 += h3 * h3
        norm4 += h4 * h4
    sign: float = 1.0 if components.rows[k, HEIGHT] > 0.0 else -1.0
    return sign * skew / math.sqrt(norm3), sign * kurtosis / math.sqrt(norm4)


def shows_blends(fit: Fit, components: Components, k: int) -> bool:
    """Tell whether `distortion`, which knows only Gaussians, can rule out a split."""
    return fit.model.plain or len(fit.model.layers) > 0 or is_lone(components, k)
