"""Red noise: power that grows with the width, which a baseline that is not quite right leaves.

The residual between the lines is taken to Haar wavelets, whose variance at a half width w is
1 + (w / knee)^slope. Its largest excursions have been fitted as components, so those count too:
each costs its penalty, or what it would leave under that power if this is less.
"""

import math

import numpy as np

from ..layout import CHOSEN, DELTA_CHI2, N_SCALES, RED_NOISE, TINY, WIDTH, Matrix, Vector
from ..model.footprint import main_channel, own_power
from ..numerics.channels import channel_width, scale_of
from ..numerics.special import ROOT_TWO
from ..records import Components, Fit
from ..tuning import BARE_RED_PENALTY, BLEND_SHARE, IN_LINE, NOISE_TERM_PENALTY
from .correlation import short_power
from .crowding import is_crowded
from .level import TRIM
from .weights import band_channels, signal_at

# A Gaussian is most like a wavelet whose half width is so many of its stddevs.
WAVELET_WIDTH = 3.0
# Columns of the table of wavelets, which has a row for each half width 1, 2, 4, ...
N_WAVELETS = 0
WAVELET_POWER = 1


def noise_power(fit: Fit, b: int, stddev: float) -> float:
    """Return the mean chi-squared that noise gives a line ``stddev`` channels wide."""
    power: float = short_power(fit.noise, b, stddev)
    if fit.noise.terms[b] & RED_NOISE > 0:
        power *= fit.noise.red[b, scale_of(stddev, N_SCALES)]
    return power


def component_noise(fit: Fit, components: Components, k: int) -> float:
    """Return the mean chi-squared that noise gives component ``k``."""
    b, channel = main_channel(fit.bands, components, k)
    return noise_power(fit, b, components.rows[k, WIDTH] / channel_width(fit.bands, channel))


def _robust_mean(squares: Vector, size: int, count: float) -> float:
    """Return the mean of some squares, in which a lone feature counts for little."""
    level: float = 1.0
    while True:
        total: float = 0.0
        limit: float = TRIM * level
        for i in range(size):
            total += squares[i] if squares[i] < limit else limit
        if not total > 1.2 * level * count:
            return total / (count + TINY)
        level = total / count


def _wavelet_powers(fit: Fit, b: int) -> Matrix:
    """Count the wavelets between the lines at each width, and measure their power."""
    start, stop = band_channels(fit, b)
    table: Matrix = np.full((N_SCALES, 2), 0.0)
    limit: float = IN_LINE / fit.noise.length[b]
    size: int = (stop - start) // 2
    for i in range(start, stop):
        signal: float = signal_at(fit, i)
        use: float = fit.data.live[i]
        use = use if signal * signal < limit else 0.0
        fit.scratch.line[0, i - start] = use * fit.residual.values[i]
        fit.scratch.line[1, i - start] = use
    for scale in range(1, N_SCALES):
        if size < 4:
            break
        for row in range(2):  # each level goes to the other two rows
            for i in range(size):
                pair: float = fit.scratch.line[(2 * scale + 2 + row) % 4, 2 * i]
                pair += fit.scratch.line[(2 * scale + 2 + row) % 4, 2 * i + 1]
                fit.scratch.line[(2 * scale + row) % 4, i] = pair
        size //= 2
        if 2**scale < 2.0 * fit.noise.length[b]:
            continue
        sums: int = 2 * scale % 4
        count: float = 0.0
        for i in range(size):
            one: float = fit.scratch.line[sums + 1, 2 * i]
            other: float = fit.scratch.line[sums + 1, 2 * i + 1]
            step: float = (
                fit.scratch.line[sums, 2 * i] * other - fit.scratch.line[sums, 2 * i + 1] * one
            )
            fit.scratch.one[i] = step * step / (one * other * (one + other) + TINY)
            count += 1.0 if one * other > 0.0 else 0.0
        visible: float = fit.baseline.visible[b, max(scale - 2, 0)]
        table[scale, N_WAVELETS] = count * visible
        table[scale, WAVELET_POWER] = _robust_mean(fit.scratch.one, size, count) / (visible + TINY)
    return table


def _power_at(width: float, knee: float, steep: bool) -> float:
    return 1.0 + (width / knee) * (width / knee if steep else 1.0)


def _red_cost(
    fit: Fit, b: int, components: Components, table: Matrix, knee: float, steep: bool
) -> float:
    cost: float = 0.0
    for scale in range(N_SCALES):
        if table[scale, N_WAVELETS] > 0.0:
            power: float = _power_at(2.0**scale, knee, steep)
            cost += table[scale, N_WAVELETS] * (
                table[scale, WAVELET_POWER] / power + math.log(power)
            )
    for k in range(components.count):
        band, channel = main_channel(fit.bands, components, k)
        if band == b:
            width: float = components.rows[k, WIDTH] / channel_width(fit.bands, channel)
            # The members of a blend would all have to be noise, so each counts nearly whole.
            whole: float = BLEND_SHARE * own_power(fit, components, k)
            left: float = max(components.rows[k, DELTA_CHI2], whole)
            left /= _power_at(WAVELET_WIDTH * width, knee, steep)
            cost += min(left, fit.search.penalty)
    return cost


def forget_red_noise(fit: Fit) -> None:
    """Switch the term off in all bands."""
    for b in range(len(fit.bands.first)):
        fit.noise.terms[b] &= ~RED_NOISE
        for scale in range(N_SCALES):
            fit.noise.red[b, scale] = 1.0


def measure_red_noise(fit: Fit, b: int, components: Components) -> float:
    """Measure a band's red noise; return the largest power that its wavelets clearly show."""
    table: Matrix = _wavelet_powers(fit, b)
    excess: float = 0.0
    clearest: float = 1.0
    widest: float = 1.0
    for scale in range(N_SCALES):
        power: float = table[scale, WAVELET_POWER]
        widest = 2.0**scale if table[scale, N_WAVELETS] >= 1.0 else widest
        gain: float = (
            table[scale, N_WAVELETS] * (power - 1.0 - math.log(power)) if power > 1.0 else 0.0
        )
        excess += gain
        clearest = max(clearest, power) if gain > NOISE_TERM_PENALTY else clearest
    if is_crowded(fit.noise, b):
        return 1.0
    if excess < 0.5 * NOISE_TERM_PENALTY or fit.options.without & RED_NOISE > 0:
        return clearest
    bare: bool = (
        fit.baseline.starts[b + 1] == fit.baseline.starts[b] and fit.bands.table[b, CHOSEN] == 0.0
    )
    least: float = _red_cost(fit, b, components, table, 1e30, False)
    least -= BARE_RED_PENALTY if bare else NOISE_TERM_PENALTY
    for steep in range(2):
        knee: float = 4.0 * widest
        while knee > fit.noise.length[b]:
            cost: float = _red_cost(fit, b, components, table, knee, steep > 0)
            if cost < least:
                least = cost
                fit.noise.terms[b] |= RED_NOISE
                for scale in range(N_SCALES):
                    width: float = min(WAVELET_WIDTH * 2.0**scale, 2.0 * widest)
                    fit.noise.red[b, scale] = _power_at(width, knee, steep > 0)
            knee /= ROOT_TWO
    return clearest
