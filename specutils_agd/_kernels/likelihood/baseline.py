"""Fit the baseline.

Its coefficients c are linear and have a Gaussian prior of inverse covariance P, so they are
integrated out: with B the weighted terms, the cost is the least of |r - B c|^2 + c'P c, plus the
logarithm of the volume that the data take from the prior. A spline's prior is on differences of
its coefficients (Eilers & Marx 1996, Statist. Sci. 11, 89), which makes it a Gaussian process: of
the third order it is a smooth continuum, and of the first a random walk.
"""

import math

import numpy as np

from ..layout import (
    BENDS,
    BLOCK,
    INTERVALS,
    N_SCALES,
    N_WAVES,
    ORDER,
    TINY,
    Vector,
)
from ..numerics.channels import (
    absorbs,
    add_blocks,
    band_blocks,
    band_span,
    blocks_within,
    channel_width,
    clamp,
    dot,
    dot_four,
    fill,
    sum_squares,
)
from ..numerics.skyline import (
    LEAST_PIVOT,
    diagonal,
    factorize,
    forward,
    multiply,
    solve,
)
from ..numerics.special import bell
from ..records import Baseline, Fit
from .terms import TERM_AT, TERM_HI, TERM_LO, draw_terms, n_level_terms, n_smooth

# A zero level is fitted up to this, which leaves a tenth of the source covered.
MOST_ZERO_LEVEL = 0.9


def _stiffness(fit: Fit, b: int) -> float:
    """Return the weight of the squared differences of a band's spline."""
    lo, hi = band_blocks(fit.bands, b)
    intervals: float = fit.baseline.design[b, INTERVALS]
    response: float = 2.0 * math.sin(0.5 * math.pi * fit.baseline.design[b, BENDS] / intervals)
    information: float = sum_squares(fit.noise.weight, lo, hi) / intervals + TINY
    return information / response ** (2.0 * fit.baseline.design[b, ORDER])


def _add_penalty(baseline: Baseline, b: int, stiffness: float) -> None:
    order: int = int(baseline.design[b, ORDER])
    binomials: Vector = np.ones(order + 1)
    for j in range(order):
        binomials[j + 1] = -binomials[j] * (order - j) / (j + 1.0)
    for t in range(baseline.starts[b], baseline.starts[b] + n_smooth(baseline.design, b) - order):
        for p in range(order + 1):
            for q in range(p + 1):
                at: int = baseline.normal.at[t + p] + t + q
                baseline.prior[at] += stiffness * binomials[p] * binomials[q]


def _weigh_term(fit: Fit, b: int, t: int, weight: Vector) -> None:
    start: int = fit.baseline.spans[t, TERM_LO] * BLOCK
    size: int = fit.baseline.spans[t, TERM_HI] * BLOCK - start
    at: int = fit.baseline.spans[t, TERM_AT] + start
    if t - fit.baseline.starts[b] == n_level_terms(fit.baseline.design, b):  # the zero level
        inverse: float = 1.0 / (1.0 - fit.baseline.zero[b])
        for i in range(size):
            hidden: float = fit.baseline.level[start + i] * (1.0 - fit.residual.seen[start + i])
            fit.baseline.weighted[at + i] = weight[start + i] * hidden * inverse
        return
    for i in range(size):
        seen: float = weight[start + i] * fit.residual.seen[start + i]
        fit.baseline.weighted[at + i] = seen * fit.baseline.plain[at + i]


def _term_product(baseline: Baseline, t: int, j: int) -> float:
    lo: int = max(baseline.spans[t, TERM_LO], baseline.spans[j, TERM_LO])
    hi: int = min(baseline.spans[t, TERM_HI], baseline.spans[j, TERM_HI])
    at: int = baseline.spans[t, TERM_AT]
    return dot(baseline.weighted, at, baseline.weighted, baseline.spans[j, TERM_AT], lo, hi)


def _wave_products(baseline: Baseline, t: int) -> None:
    """Write the four rows of B'B that belong to the wave whose first term is ``t``."""
    at: int = baseline.spans[t, TERM_AT]
    stride: int = baseline.spans[t + 1, TERM_AT] - at
    for j in range(baseline.normal.first[t], t + 4):
        lo: int = baseline.spans[j, TERM_LO]
        hi: int = baseline.spans[j, TERM_HI]
        products: tuple[float, float, float, float] = dot_four(
            baseline.weighted, baseline.spans[j, TERM_AT], at, stride, lo, hi
        )
        for row in range(max(j - t, 0), 4):
            baseline.normal.matrix[baseline.normal.at[t + row] + j] = products[row]


def _multiply_terms(baseline: Baseline, b: int) -> None:
    """Write a band's part of B'B."""
    waves: int = baseline.starts[b] + n_smooth(baseline.design, b)
    after: int = waves + 4 * int(baseline.design[b, N_WAVES])
    for t in range(waves, after, 4):
        _wave_products(baseline, t)
    for t in range(baseline.starts[b], baseline.starts[b + 1]):
        for j in range(t + 1 if waves <= t < after else baseline.normal.first[t], t + 1):
            baseline.normal.matrix[baseline.normal.at[t] + j] = _term_product(baseline, t, j)


def zero_level_weight(baseline: Baseline, b: int, t: int) -> float:
    """Return what is known of term ``t`` if it is a zero level, which no line may show."""
    return (
        1.0 / MOST_ZERO_LEVEL**2
        if t - baseline.starts[b] == n_level_terms(baseline.design, b)
        else 0.0
    )


def weigh_terms(fit: Fit, weight: Vector) -> None:
    """Weigh the terms, and factorize B'B + P."""
    count: int = fit.baseline.count
    if count == 0:
        return
    fill(fit.baseline.prior, 0, fit.baseline.normal.at[count - 1] + count, 0.0)
    for b in range(len(fit.bands.first)):
        if len(fit.baseline.pooled) == 0 and fit.baseline.design[b, ORDER] > 0.0:
            _add_penalty(fit.baseline, b, _stiffness(fit, b))
        for t in range(fit.baseline.starts[b], fit.baseline.starts[b + 1]):
            _weigh_term(fit, b, t, weight)
        _multiply_terms(fit.baseline, b)
        for t in range(fit.baseline.starts[b], fit.baseline.starts[b + 1]):
            at: int = fit.baseline.normal.at[t]
            for j in range(fit.baseline.normal.first[t], t + 1):
                if len(fit.baseline.pooled) > 0:
                    fit.baseline.prior[at + j] = fit.baseline.pooled[t, j] * fit.data.unit**2
                fit.baseline.normal.matrix[at + j] += fit.baseline.prior[at + j]
            # A term that the channels in use do not tell from the others stays where it is.
            fit.baseline.owed[t] = LEAST_PIVOT * diagonal(fit.baseline.normal, t)
            fit.baseline.owed[t] += zero_level_weight(fit.baseline, b, t)
    factorize(fit.baseline.normal, fit.baseline.owed)
    fill(fit.baseline.owed, 0, count, 0.0)
    fit.baseline.owed_gain = 0.0


def project_terms(baseline: Baseline, values: Vector, lo: int, hi: int, out: Vector) -> None:
    """Add to ``out`` the terms' products with blocks ``lo`` to ``hi`` of ``values``."""
    for t in range(baseline.count):
        first: int = max(lo, baseline.spans[t, TERM_LO])
        last: int = min(hi, baseline.spans[t, TERM_HI])
        if first < last:
            out[t] += dot(baseline.weighted, baseline.spans[t, TERM_AT], values, 0, first, last)


def refresh_absorbed(fit: Fit, lo: int, hi: int) -> None:
    """Compute the residual and the response in some blocks of an absorbing band."""
    zero: float = fit.baseline.zero[fit.bands.owner[lo]]
    for i in range(lo * BLOCK, hi * BLOCK):
        level: float = fit.noise.weight[i] * fit.baseline.level[i]
        fit.residual.values[i] = (
            fit.noise.weight[i] * fit.data.flux[i] - level * fit.residual.seen[i]
        )
        fit.residual.response[i] = level * (zero - fit.residual.seen[i])


def set_zero_level(fit: Fit, b: int, zero: float) -> None:
    """Change the share of the continuum that a black core still shows."""
    ratio: float = (1.0 - zero) / (1.0 - fit.baseline.zero[b])
    lo, hi = band_blocks(fit.bands, b)
    for i in range(lo * BLOCK, hi * BLOCK):
        fit.residual.seen[i] = 1.0 - ratio * (1.0 - fit.residual.seen[i])
    fit.baseline.zero[b] = zero


def move_baseline(fit: Fit, values: Vector) -> None:
    """Move the baseline to its best value, for the residual ``values`` and the terms' weights."""
    step: Vector = np.empty(fit.baseline.count)
    multiply(fit.baseline.normal, fit.baseline.prior, fit.baseline.coefficients, step)
    for t in range(len(step)):
        step[t] = -step[t]
    project_terms(fit.baseline, values, 0, len(fit.bands.owner), step)
    solve(fit.baseline.normal, step, 0)
    for b in range(len(fit.bands.first)):
        lo, hi = band_blocks(fit.bands, b)
        fill(fit.scratch.other, lo * BLOCK, hi * BLOCK, 0.0)
        for t in range(
            fit.baseline.starts[b], fit.baseline.starts[b] + n_level_terms(fit.baseline.design, b)
        ):
            fit.baseline.coefficients[t] += step[t]
            first: int = fit.baseline.spans[t, TERM_LO]
            last: int = fit.baseline.spans[t, TERM_HI]
            at: int = fit.baseline.spans[t, TERM_AT]
            add_blocks(fit.scratch.other, step[t], fit.baseline.plain, at, first, last)
        for i in range(lo * BLOCK, hi * BLOCK):
            fit.baseline.level[i] += fit.scratch.other[i]
            fit.residual.values[i] -= fit.scratch.other[i] * fit.noise.weight[i]
        if fit.baseline.free_zero[b] > 0:
            zero: float = fit.baseline.zero[b] + step[fit.baseline.starts[b + 1] - 1]
            set_zero_level(fit, b, clamp(zero, -MOST_ZERO_LEVEL, MOST_ZERO_LEVEL))
        if absorbs(fit.bands, b):
            refresh_absorbed(fit, lo, hi)
    fill(fit.baseline.owed, 0, len(step), 0.0)
    fit.baseline.owed_gain = 0.0


def refit_baseline(fit: Fit) -> None:
    """Fit the baseline again, after the weights or the light that it multiplies have changed."""
    if fit.baseline.count > 0:
        weigh_terms(fit, fit.noise.weight)
        move_baseline(fit, fit.residual.values)


def adopt_design(fit: Fit) -> None:
    """Fit the baseline that the design now describes, in place of the last."""
    draw_terms(fit.bands, fit.baseline)
    for b in range(len(fit.bands.first)):
        lo, hi = band_blocks(fit.bands, b)
        bare: bool = absorbs(fit.bands, b) and n_smooth(fit.baseline.design, b) == 0
        level: float = 1.0 / fit.data.unit if bare else 0.0
        for i in range(lo * BLOCK, hi * BLOCK):
            fit.residual.values[i] += fit.noise.weight[i] * fit.baseline.level[i]
            fit.baseline.level[i] = level
        if absorbs(fit.bands, b):
            refresh_absorbed(fit, lo, hi)
    refit_baseline(fit)


def measure_visibility(fit: Fit) -> None:
    """Find, for each width, the share of a line's power that the baseline cannot take up."""
    shared: Vector = np.empty(fit.baseline.count)
    for b in range(len(fit.bands.first)):
        middle: int = (fit.bands.first[b] + fit.bands.last[b]) // 2
        stddev: float = channel_width(fit.bands, middle)
        visible: float = 1.0
        for scale in range(N_SCALES):
            if fit.baseline.starts[b + 1] > fit.baseline.starts[b] and stddev < band_span(
                fit.bands, b
            ):
                lo, hi = blocks_within(fit.bands, b, fit.bands.x[middle], 3.0 * stddev)
                centre: float = fit.bands.x[middle]
                inverse: float = 1.0 / stddev
                for i in range(lo * BLOCK, hi * BLOCK):
                    g: float = bell((fit.bands.x[i] - centre) * inverse)
                    fit.scratch.one[i] = g * fit.noise.weight[i]
                fill(shared, 0, len(shared), 0.0)
                project_terms(fit.baseline, fit.scratch.one, lo, hi, shared)
                taken: float = forward(fit.baseline.normal, shared, 0)
                whole: float = sum_squares(fit.scratch.one, lo, hi) + TINY
                visible = (
                    clamp(1.0 - taken / whole, 0.0, visible) if not absorbs(fit.bands, b) else 1.0
                )
            fit.baseline.visible[b, scale] = visible
            stddev *= 2.0


def free_terms(fit: Fit, b: int) -> float:
    """Return about how many degrees of freedom a band's baseline takes from the noise."""
    count: float = float(fit.baseline.starts[b + 1] - fit.baseline.starts[b])
    if fit.baseline.design[b, ORDER] > 0.0:
        count += fit.baseline.design[b, BENDS] + 1.0 - n_smooth(fit.baseline.design, b)
    return count
