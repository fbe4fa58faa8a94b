"""The cost of the data: chi-squared, and the evidence for the baseline that is integrated out."""

import math

import numpy as np

from ..layout import BLOCK, INTERVALS, N_STEPS, N_WAVES, ORDER, TINY, Vector
from ..likelihood.baseline import _stiffness
from ..likelihood.terms import n_smooth
from ..numerics.channels import band_blocks, band_span, dot, sum_squares
from ..numerics.skyline import inverse_pivot, log_determinant, multiply, scalar_product
from ..numerics.special import occam
from ..records import Baseline, Fit
from ..tuning import STEP_PENALTY, TERM_PENALTY, WAVE_PENALTY
from .humps import hump_cost


def _polynomial_cost(fit: Fit, b: int, count: int) -> float:
    """Return the prior's cost of the baseline's first ``count`` Chebyshev terms."""
    lo, hi = band_blocks(fit.bands, b)
    start: int = lo * BLOCK
    rate: float = 2.0 / band_span(fit.bands, b)
    information: float = sum_squares(fit.noise.weight, lo, hi) + TINY
    for i in range(start, hi * BLOCK):
        fit.scratch.one[i] = fit.noise.weight[i] * fit.noise.weight[i]
        fit.scratch.other[i] = fit.scratch.one[i] * (
            (fit.bands.x[i] - fit.bands.x[start]) * rate - 1.0
        )
    mean: float = dot(fit.scratch.one, 0, fit.baseline.level, 0, lo, hi) / information
    cost: float = occam(mean * mean * information, TERM_PENALTY, 1.0) if count > 0 else 0.0
    for _ in range(count - 1):
        product: float = 0.0
        for i in range(start, hi * BLOCK):
            product += fit.scratch.other[i] * (fit.baseline.level[i] - mean)
            ramp: float = (fit.bands.x[i] - fit.bands.x[start]) * rate - 1.0
            following: float = 2.0 * ramp * fit.scratch.other[i] - fit.scratch.one[i]
            fit.scratch.one[i] = fit.scratch.other[i]
            fit.scratch.other[i] = following
        cost += occam(2.0 * product * product / information, TERM_PENALTY, 1.0)
    return cost


def _spline_volume(fit: Fit, b: int) -> float:
    """Return -2 ln of the share of its prior that the data leave to a spline's bends."""
    order: int = int(fit.baseline.design[b, ORDER])
    count: int = n_smooth(fit.baseline.design, b)
    lo, hi = band_blocks(fit.bands, b)
    first: int = fit.baseline.starts[b]
    volume: float = log_determinant(fit.baseline.normal, first, first + count)
    volume -= (count - order) * math.log(_stiffness(fit, b))
    # The determinant for the polynomials that are not penalised, under even weights.
    information: float = sum_squares(fit.noise.weight, lo, hi) + TINY
    for j in range(order):
        volume -= math.log(information)
        information *= fit.baseline.design[b, INTERVALS] ** 2 / (4.0 * (2 * j + 1) * (2 * j + 3))
    return max(volume, 0.0)


def _term_power(baseline: Baseline, t: int) -> float:
    return baseline.coefficients[t] ** 2 / inverse_pivot(baseline.normal, t)


def data_cost(fit: Fit) -> float:
    """Return -2 ln of the likelihood, with the baseline integrated out, and of its prior."""
    cost: float = sum_squares(fit.residual.values, 0, len(fit.bands.owner)) - fit.baseline.owed_gain
    pull: Vector = np.empty(fit.baseline.count)
    multiply(fit.baseline.normal, fit.baseline.prior, fit.baseline.coefficients, pull)
    cost += scalar_product(pull, fit.baseline.coefficients, len(pull))
    for b in range(len(fit.bands.first)):
        t: int = fit.baseline.starts[b] + n_smooth(fit.baseline.design, b)
        if fit.baseline.design[b, ORDER] > 0.0:
            cost += _polynomial_cost(fit, b, int(fit.baseline.design[b, ORDER]))
            cost += _spline_volume(fit, b) + TERM_PENALTY
        else:
            cost += _polynomial_cost(fit, b, t - fit.baseline.starts[b])
        for _ in range(int(fit.baseline.design[b, N_WAVES])):
            power: float = _term_power(fit.baseline, t) + _term_power(fit.baseline, t + 1)
            cost += occam(power, WAVE_PENALTY, 3.0)
            t += 4
        for step in range(int(fit.baseline.design[b, N_STEPS])):
            power = _term_power(fit.baseline, t + step)
            cost += occam(power, STEP_PENALTY, 1.0)
    return cost + hump_cost(fit)
