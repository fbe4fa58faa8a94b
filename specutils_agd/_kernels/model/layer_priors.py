"""What is known of the gas of `layers` before the emission is seen.

The absorbers' shapes are tied to the absorption's fit by its covariance. Weak priors settle what
the emission cannot: an absorber is not much colder or warmer than its width suggests, warm gas
may lie anywhere, and a narrow, bright line would have absorbed.
"""

import math

import numpy as np

from ..fitting.priors import unit_step
from ..joint_tuning import FRONT_SCATTER, HIDDEN_DEPTH, HIDDEN_TAIL, SPIN_SCATTER
from ..layout import AMPLITUDE, PATTERN, STDDEV, IntMatrix, Matrix, Vector

# Entries of ``settings``, counted from PATTERN.
N_ABSORBERS = 0
SKY = 1  # the brightness behind all the gas
MOST_STEPS = 2  # of one fit in the search
EXPECTED_GAS = 3  # the priors' centres (n, 4); then the inverse covariance (3n, 3n) of the shapes

# The last column of ``params``: for an absorber, and for an emission-only component.
SPIN = 3
FRONT = 3
SPIN_UNIT = 1000.0  # K; the optimiser moves a parameter of shape by at most one in a step

KELVIN_PER_VARIANCE = 121.273  # the mass of hydrogen over Boltzmann's constant, in K / (km/s)^2


def hidden_opacity(settings: Vector, peak: float, stddev: float) -> tuple[float, float]:
    """Return the prior's residual for an emission-only component, and its slope by ln(peak)."""
    if settings[PATTERN + N_ABSORBERS] == 0.0:
        return 0.0, 0.0
    depth: float = peak / (KELVIN_PER_VARIANCE * HIDDEN_DEPTH * HIDDEN_TAIL * stddev * stddev)
    root: float = math.sqrt(1.0 + depth * depth)
    return HIDDEN_TAIL * math.log(depth + root), HIDDEN_TAIL * depth / root


def _last_prior(settings: Vector, params: Matrix, k: int) -> tuple[float, float]:
    """Return the residual of the prior on a component's last parameter, and its slope."""
    if k >= settings[PATTERN + N_ABSORBERS]:
        return (params[k, FRONT] - 0.5) / FRONT_SCATTER, 1.0 / FRONT_SCATTER
    ratio: float = params[k, SPIN] / settings[PATTERN + EXPECTED_GAS + 4 * k + SPIN]
    return math.log(ratio) / SPIN_SCATTER, 1.0 / (SPIN_SCATTER * params[k, SPIN])


def _drift(settings: Vector, params: Matrix, k: int, p: int) -> float:
    return params[k, p] - settings[PATTERN + EXPECTED_GAS + 4 * k + p]


def _tie_row(absorbers: int, k: int, p: int) -> int:
    return PATTERN + EXPECTED_GAS + absorbers * (4 + 3 * (3 * k + p))


def _tie_pull(settings: Vector, params: Matrix, k: int, p: int) -> float:
    """Return one element of the inverse covariance times the absorbers' drift."""
    absorbers: int = int(settings[PATTERN + N_ABSORBERS])
    row: int = _tie_row(absorbers, k, p)
    total: float = 0.0
    for j in range(absorbers):
        for q in range(3):
            total += settings[row + 3 * j + q] * _drift(settings, params, j, q)
    return total


def layer_strain(settings: Vector, params: Matrix) -> float:
    """Return what the priors add to chi-squared."""
    total: float = 0.0
    for k in range(len(params)):
        last, _slope = _last_prior(settings, params, k)
        total += last * last
        if k < settings[PATTERN + N_ABSORBERS]:
            for p in range(3):
                total += _drift(settings, params, k, p) * _tie_pull(settings, params, k, p)
        else:
            hidden, _rise = hidden_opacity(settings, params[k, AMPLITUDE], params[k, STDDEV])
            total += hidden * hidden
    return total


def add_layer_priors(
    settings: Vector, params: Matrix, rows: IntMatrix, matrix: Vector, gradient: Vector
) -> None:
    """Add the priors' terms to the normal equations."""
    absorbers: int = int(settings[PATTERN + N_ABSORBERS])
    units: Vector = np.empty(4 * len(params))
    for i in range(len(units)):
        units[i] = unit_step(params, i // 4, i % 4)
    for k in range(len(params)):
        at: int = 4 * k
        last, slope = _last_prior(settings, params, k)
        by_last: float = slope * units[at + 3]
        matrix[rows[at + 3, 1] + at + 3] += by_last * by_last
        gradient[at + 3] -= by_last * last
        if k < absorbers:
            for p in range(3):
                gradient[at + p] -= units[at + p] * _tie_pull(settings, params, k, p)
                row: int = _tie_row(absorbers, k, p)
                for j in range(k + 1):
                    for q in range(3 if j < k else p + 1):
                        tie: float = settings[row + 3 * j + q] * units[at + p] * units[4 * j + q]
                        matrix[rows[at + p, 1] + 4 * j + q] += tie
        else:
            hidden, rise = hidden_opacity(settings, params[k, AMPLITUDE], params[k, STDDEV])
            by_peak: float = rise / params[k, AMPLITUDE]
            by_stddev: float = -2.0 * by_peak
            matrix[rows[at, 1] + at] += by_peak * by_peak
            matrix[rows[at + STDDEV, 1] + at] += by_stddev * by_peak
            matrix[rows[at + STDDEV, 1] + at + STDDEV] += by_stddev * by_stddev
            gradient[at] -= by_peak * hidden
            gradient[at + STDDEV] -= by_stddev * hidden
