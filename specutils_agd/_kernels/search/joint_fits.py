"""Fit arrangements of the gas of `model.layers` to 21 cm emission.

``gas`` (n, 4) is the ``params`` of that model, and its *cost* is chi-squared with the priors.
``bounds`` (absorbers + 1, 8) holds the absorbers' limits, then those of any other component.
"""

import numpy as np

from ..fitting.levenberg import minimize
from ..joint_tuning import (
    CAUTION,
    LAYER_TOLERANCE,
    LAYER_TOLERANCE_SHARE,
    LEAST_CAUTION,
    TRIAL_ITERATIONS,
)
from ..layout import (
    BASIS,
    BLOCK,
    FORM,
    LENGTH,
    VARIANCE,
    IntMatrix,
    Matrix,
    Vector,
    X,
    copy_entry,
    new_notes,
    take,
)
from ..model.layer_priors import FRONT, layer_strain
from ..model.layers import LAYER_ROWS, layer_column, linearize_layers, transfer
from ..model.limits import confine
from ..numerics.channels import fill_row
from ..numerics.skyline import index_rows

NO_CEILING = 1e300


def layer_data(bins: Matrix) -> Matrix:
    """Make ``data`` from the rows X, WEIGHT and FLUX."""
    size: int = bins.shape[1]
    data: Matrix = np.full((BASIS + LAYER_ROWS, ((size + BLOCK - 1) // BLOCK + 1) * BLOCK), 0.0)
    fill_row(data, X, bins[X, size - 1])
    for row in range(len(bins)):
        copy_entry(bins, row, data, row)
    return data


def layer_state(orders: IntMatrix, trial: int) -> Vector:
    """Make ``state`` for a row of ``orders``."""
    state: Vector = np.full(FORM + orders.shape[1], 0.0)
    state[LENGTH] = 1.0
    for place in range(orders.shape[1]):
        state[FORM + place] = float(orders[trial, place])
    return state


def new_layer_shapes(data: Matrix, gas: Matrix) -> Vector:
    """Allocate blank ``shapes``."""
    return np.full(layer_column(data, len(gas), 0, 0), 0.0)


def full_rows(size: int) -> IntMatrix:
    """Plan the skyline of a full triangle."""
    rows: IntMatrix = np.empty((size, 2), dtype=np.int64)
    for i in range(size):
        rows[i, 0] = 0
    index_rows(rows)
    return rows


def layer_cost(data: Matrix, settings: Vector, state: Vector, gas: Matrix) -> float:
    """Return the cost of ``gas`` as it stands, and leave its residual in TRIAL."""
    shapes: Vector = np.empty(layer_column(data, len(gas), 0, 0))
    return transfer(data, settings, state, gas, shapes) + layer_strain(settings, gas)


def layer_equations(
    data: Matrix, settings: Vector, state: Vector, gas: Matrix, shapes: Vector, rows: IntMatrix
) -> Vector:
    """Return J'J with the priors; leave J in ``shapes`` and the residual in TRIAL."""
    matrix: Vector = np.empty(len(rows) * (len(rows) + 1) // 2)
    gradient: Vector = np.empty(len(rows))
    transfer(data, settings, state, gas, shapes)
    linearize_layers(data, settings, gas, shapes, rows, matrix, gradient)
    return matrix


def layer_limits(bounds: Matrix, count: int) -> Matrix:
    """Return the limits (count, 8) of each component."""
    limits: Matrix = np.empty((count, 8))
    for k in range(count):
        copy_entry(bounds, min(k, len(bounds) - 1), limits, k)
    return limits


def layer_tolerance(cost: float) -> float:
    """Return the gain below which a step ends a fit of about this cost."""
    return LAYER_TOLERANCE + LAYER_TOLERANCE_SHARE * cost


def fit_gas(
    data: Matrix,
    settings: Vector,
    state: Vector,
    gas: Matrix,
    notes: Matrix,
    limits: Matrix,
    usual: float,
    ceiling: float,
    iterations: float,
) -> float:
    """Fit ``gas`` in place and return its cost; give up if that cannot get under ``ceiling``.

    ``usual`` is the cost of a similar fit, which sets the tolerance.
    """
    confine(gas, limits)
    # The optimiser's floor on the damping follows the variance, for which the misfit stands in.
    misfit: float = abs(layer_cost(data, settings, state, gas) - usual)
    state[VARIANCE] = LEAST_CAUTION + CAUTION * misfit
    nothing: Matrix = take(gas, 0, 0)
    tolerance: float = layer_tolerance(usual)
    goal: float = -ceiling
    steps: int = int(iterations)
    return -minimize(data, settings, state, nothing, gas, notes, limits, tolerance, goal, steps)


def _store_gas(gas: Matrix, gases: Matrix, row: int) -> None:
    for i in range(gases.shape[1]):
        gases[row, i] = gas[i // 4, i % 4]


def try_arrangements(
    data: Matrix,
    settings: Vector,
    best: Matrix,
    bounds: Matrix,
    orders: IntMatrix,
    fronts: Matrix,
    chi2: Vector,
) -> Matrix:
    """Refit ``best`` in each later row of ``orders``, with the ``fronts`` held; fill ``chi2``.

    Return (1 + trials, 4n): the parameters of ``best``, then those of each trial.
    """
    absorbers: int = orders.shape[1]
    gases: Matrix = np.empty((len(orders), 4 * len(best)))
    _store_gas(best, gases, 0)
    limits: Matrix = layer_limits(bounds, len(best))
    notes: Matrix = new_notes(len(best))
    state: Vector = layer_state(orders, 0)
    usual: float = layer_cost(data, settings, state, best)
    for trial in range(len(chi2)):
        state = layer_state(orders, trial + 1)
        gas: Matrix = take(best, 0, len(best))
        for k in range(absorbers, len(gas)):
            limits[k, FRONT] = fronts[k - absorbers, trial]
            limits[k, 4 + FRONT] = fronts[k - absorbers, trial]
        cost: float = fit_gas(
            data, settings, state, gas, notes, limits, usual, NO_CEILING, TRIAL_ITERATIONS
        )
        chi2[trial] = cost - layer_strain(settings, gas)
        _store_gas(gas, gases, trial + 1)
    return gases
