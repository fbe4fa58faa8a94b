"""Gaussian priors on the first three parameters, as the columns of ``notes`` give them."""

from ..layout import (
    AMPLITUDE,
    LENGTH,
    PRIOR_CENTRE,
    PRIOR_WEIGHT,
    STDDEV,
    VARIANCE,
    IntMatrix,
    Matrix,
    Vector,
)


def unit_step(params: Matrix, k: int, p: int) -> float:
    """Return how far a parameter moves for each unit of its unknown (see `forward`)."""
    if p == AMPLITUDE:
        return 1.0
    return (params[k, STDDEV] if p <= STDDEV else 1.0) / params[k, AMPLITUDE]


def strain(state: Vector, params: Matrix, notes: Matrix) -> float:
    """Return what the priors add to chi-squared."""
    total: float = 0.0
    for k in range(len(params)):
        for p in range(3):
            offset: float = params[k, p] - notes[k, PRIOR_CENTRE + p]
            total += notes[k, PRIOR_WEIGHT + p] * offset * offset
    return total * state[VARIANCE] * state[LENGTH]


def add_priors(
    state: Vector, params: Matrix, notes: Matrix, rows: IntMatrix, matrix: Vector, gradient: Vector
) -> None:
    """Add the priors' terms to the normal equations."""
    for k in range(len(params)):
        for p in range(3):
            if notes[k, PRIOR_WEIGHT + p] > 0.0:
                unit: float = unit_step(params, k, p)
                pull: float = notes[k, PRIOR_WEIGHT + p] * state[VARIANCE] * state[LENGTH] * unit
                i: int = params.shape[1] * k + p
                matrix[rows[i, 1] + i] += pull * unit
                gradient[i] += pull * (notes[k, PRIOR_CENTRE + p] - params[k, p])
