"""From the noise model to the channels' weights."""

import math

import numpy as np

from ..layout import BLOCK, DELTA_CHI2, HUGE, TINY, Vector
from ..model.footprint import main_channel
from ..numerics.channels import absorbs, band_blocks
from ..records import Components, Fit
from ..tuning import LEAST_MODEL_ERROR, MODEL_ERROR, MOST_MODEL_ERROR, WING_CUTOFF
from .baseline import refit_baseline, refresh_absorbed

# Rows of ``Scratch.line`` while the noise is measured.
PLAIN = 0  # the residual, under weights whose mean is one
SIGNAL = 1  # the lines, in the same unit
SAMPLE = 2  # values whose scatter is being measured
SAMPLED = 3  # 1 where they count


def band_channels(fit: Fit, b: int) -> tuple[int, int]:
    """Find the first channel of a band, and the end of its last block."""
    lo, hi = band_blocks(fit.bands, b)
    return lo * BLOCK, hi * BLOCK


def signal_at(fit: Fit, i: int) -> float:
    """Return the lines' part of the weighted model in a channel."""
    return fit.noise.weight[i] * (fit.data.flux[i] - fit.baseline.level[i]) - fit.residual.values[i]


def unweigh(fit: Fit, b: int, signal: bool) -> None:
    """Fill the row PLAIN, and if asked SIGNAL, for a band and the padding that follows it."""
    start, stop = band_channels(fit, b)
    scale: float = math.sqrt(fit.noise.variance[b] * fit.noise.length[b])
    for i in range(start, stop + BLOCK):
        fit.scratch.line[PLAIN, i] = scale * fit.residual.values[i]
    for i in range(start, stop + BLOCK if signal else start):
        fit.scratch.line[SIGNAL, i] = scale * signal_at(fit, i)


def set_cutoff(fit: Fit, b: int) -> None:
    """Ignore the wings of lines far below the noise; the residual must then be rebuilt."""
    fit.residual.cutoff[b] = WING_CUTOFF * math.sqrt(fit.noise.variance[b])


def relative_weight(fit: Fit, i: int) -> float:
    """Return the noise of a typical channel over that of channel ``i``."""
    return fit.data.given[i] * fit.noise.stepped[i] * fit.noise.grown[i]


def _note_flatness(fit: Fit) -> None:
    uneven: float = 0.0 if fit.bands.even and fit.model.plain else HUGE
    first: float = fit.noise.weight[0]
    for i in range(fit.bands.last[0]):
        uneven += abs(fit.noise.weight[i] - first)
    fit.noise.flat = first * first if uneven < 1e-9 * first else 0.0


def reweigh(fit: Fit, components: Components) -> None:
    """Bring the weights, the residual and the baseline up to date with the noise model."""
    for k in range(components.count):
        band, channel = main_channel(fit.bands, components, k)
        power: float = fit.noise.variance[band] * fit.noise.length[band]
        if fit.noise.weight[channel] * fit.data.given[channel] > 0.0:
            ratio: float = relative_weight(fit, channel) / fit.noise.weight[channel]
            components.rows[k, DELTA_CHI2] *= ratio * ratio / power
    for b in range(len(fit.bands.first)):
        start, stop = band_channels(fit, b)
        scale: float = 1.0 / math.sqrt(fit.noise.variance[b] * fit.noise.length[b])
        for i in range(start, stop):
            weight: float = scale * relative_weight(fit, i)
            fit.residual.values[i] *= weight / (fit.noise.weight[i] + TINY) if weight > 0.0 else 0.0
            fit.noise.weight[i] = weight
            fit.residual.response[i] = weight
        if absorbs(fit.bands, b):
            refresh_absorbed(fit, start // BLOCK, stop // BLOCK)
    _note_flatness(fit)
    refit_baseline(fit)


def leave_out(fit: Fit, b: int, first: int, last: int) -> None:
    """Ignore the channels from ``first`` up to ``last``, once `reweigh` has followed."""
    for i in range(max(first, fit.bands.first[b]), min(last, fit.bands.last[b])):
        if fit.data.given[i] > 0.0:
            fit.data.given[i] = 0.0
            fit.data.live[i] = 0.0
            fit.data.ignored[i] = 1.0
            fit.data.used[b] -= 1.0


def model_error_factors(fit: Fit, components: Components) -> Vector:
    """Return what the weights fall by where lines are bright; nothing, if that hardly matters.

    Real lines are not exactly of their profile, and what they leave is not another cloud.
    """
    brightest: float = 0.0
    for k in range(components.count if components.count > 1 else 0):
        _b, channel = main_channel(fit.bands, components, k)
        brightest = max(brightest, abs(signal_at(fit, channel)))
    matters: bool = (MODEL_ERROR * brightest) ** 2 > LEAST_MODEL_ERROR
    factors: Vector = np.empty(len(fit.bands.x) if matters else 0)
    for i in range(len(factors)):
        error: float = (MODEL_ERROR * signal_at(fit, i)) ** 2
        factors[i] = 1.0 / math.sqrt(1.0 + MOST_MODEL_ERROR * error / (MOST_MODEL_ERROR + error))
    return factors


def scale_weights(fit: Fit, components: Components, factors: Vector, direction: float) -> None:
    """Multiply the weights by some factors; or divide them, if ``direction`` is negative."""
    for i in range(len(factors)):
        fit.noise.grown[i] *= factors[i] if direction > 0.0 else 1.0 / factors[i]
    reweigh(fit, components)
