"""Starting components for a pixel from the mean of its neighbourhood.

The mean spectrum is decomposed on its own measured noise, so neighbours that share their noise
add only the evidence that they really hold.
"""

import numpy as np

from ..fitting.covariance import linearize_at
from ..fitting.levenberg import FROZEN
from ..layout import (
    AMPLITUDE,
    BASIS,
    COLUMN,
    FLUX,
    MEAN,
    PEAK,
    PRIOR_CENTRE,
    PRIOR_WEIGHT,
    STDDEV,
    VOUCHED,
    WEIGHT,
    IntMatrix,
    Matrix,
    Vector,
    clear_entry,
    take,
)
from ..model.forward import project
from ..numerics.channels import dot, n_blocks
from ..numerics.skyline import factorize, solve
from ..tuning import PRIOR_STIFFNESS, VOTING_SHARE


def usable_neighbors(flux: Matrix, stencil: IntMatrix, pixel: int) -> list[int]:
    """List the neighbours that are not constant and have every channel that the pixel has."""
    own: int = stencil[pixel, 0]
    found: list[int] = []
    for place in range(1, stencil.shape[1]):
        row: int = max(stencil[pixel, place], 0)
        missing: int = 0
        steps: int = 0
        for i in range(flux.shape[1]):
            missing += int(abs(flux[own, i]) < 1e308) & int(not abs(flux[row, i]) < 1e308)
        for i in range(flux.shape[1] - 1):
            if abs(flux[row, i + 1] - flux[row, i]) > 0.0:
                steps += 1
                break
        if stencil[pixel, place] >= 0 and missing == 0 and steps > 0:
            found.append(row)
    return found


def average(flux: Matrix, own: int, others: list[int]) -> Matrix:
    """Return the mean spectrum, as a batch of one."""
    mean: Matrix = np.empty((1, flux.shape[1]))
    share: float = 1.0 / (1 + len(others))
    for i in range(flux.shape[1]):
        mean[0, i] = share * flux[own, i]
    for row in others:
        for i in range(flux.shape[1]):
            mean[0, i] += share * flux[row, i]
    return mean


def vouch(
    data: Matrix,
    settings: Vector,
    state: Vector,
    params: Matrix,
    notes: Matrix,
    count: int,
    flux: Matrix,
    others: list[int],
) -> None:
    """Give priors to the mean spectrum's components that most neighbours show for themselves.

    One that comes from a single bright pixel, or from across an edge, gets no such support.
    """
    found: Matrix = take(params, 0, count)
    width: int = params.shape[1]
    spans, shapes, rows, matrix = linearize_at(data, settings, state, found, 0)
    ridge: Vector = np.full(len(rows), 0.0)
    for i in range(width * count):
        ridge[i] = 0.0 if i % width == AMPLITUDE else FROZEN
    factor: Vector = np.empty(len(matrix))
    factorize(matrix, rows, ridge, factor)
    change: Vector = np.empty(len(rows))
    votes: Vector = np.full(count, 0.0)
    blocks: int = n_blocks(data)
    inverse: float = 1.0 / state[PEAK]
    for row in others:
        for i in range(flux.shape[1]):
            value: float = (flux[row, i] * inverse - data[FLUX, i]) * data[WEIGHT, i]
            data[COLUMN, i] = value if data[WEIGHT, i] > 0.0 else 0.0
        for i in range(flux.shape[1], data.shape[1]):
            data[COLUMN, i] = 0.0
        project(data, settings, COLUMN, found, spans, shapes, 0, count, 0, blocks, change)
        for b in range(width * count, len(rows)):
            change[b] = dot(data, COLUMN, BASIS + b - width * count, 0, blocks)
        solve(factor, rows, change, 0)
        for k in range(count):
            if 1.0 + change[width * k] / found[k, AMPLITUDE] > VOTING_SHARE:
                votes[k] += 1.0
    for k in range(count):
        clear_entry(notes, k)
        if 2.0 * votes[k] >= len(others):
            notes[k, VOUCHED] = 1.0
            for p in range(MEAN, STDDEV + 1):
                notes[k, PRIOR_CENTRE + p] = found[k, p]
                notes[k, PRIOR_WEIGHT + p] = PRIOR_STIFFNESS / found[k, STDDEV] ** 2
