"""Starting components for a pixel from the mean of its neighbourhood.

The mean spectrum is decomposed on its own measured noise, so neighbours that share their noise
add only the evidence that they really hold.
"""

import math

import numpy as np

from ..fitting.covariance import linearize_at, project_all
from ..fitting.levenberg import FROZEN
from ..layout import (
    AMPLITUDE,
    POOLED_GAIN,
    PRIOR_CENTRE,
    PRIOR_WEIGHT,
    STDDEV,
    SUPPORTED,
    IntMatrix,
    Matrix,
    Vector,
)
from ..likelihood.loading import has_enough, load, strength_unit
from ..model.components import clear_notes
from ..numerics.channels import clamp, fill
from ..numerics.skyline import factorize, solve
from ..proposals.guesses import guess
from ..records import Components, Fit
from ..tuning import NEIGHBOR_STIFFNESS
from .pipeline import first_look, search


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


def _mean_spectrum(flux: Matrix, own: int, others: list[int]) -> Matrix:
    mean: Matrix = np.empty((1, flux.shape[1]))
    share: float = 1.0 / (1 + len(others))
    for i in range(flux.shape[1]):
        mean[0, i] = share * flux[own, i]
    for row in others:
        for i in range(flux.shape[1]):
            mean[0, i] += share * flux[row, i]
    return mean


def _note_support(fit: Fit, components: Components, flux: Matrix, others: list[int]) -> None:
    """Give priors to the mean spectrum's components of which half the neighbours show half.

    One that comes from a single bright pixel, or from across an edge, gets no such support.
    """
    linearize_at(fit, components, 0)
    fill(fit.equations.ridge, 0, fit.equations.normal.size, FROZEN)
    for k in range(components.count):
        fit.equations.ridge[fit.trial.unknowns[k]] = 0.0
    factorize(fit.equations.normal, fit.equations.ridge)
    votes: Vector = np.full(components.count, 0.0)
    values: Vector = np.full(len(fit.bands.x), 0.0)
    inverse: float = 1.0 / fit.data.unit
    for row in others:
        for i in range(flux.shape[1]):
            value: float = (flux[row, i] * inverse - fit.data.flux[i]) * fit.noise.weight[i]
            values[i] = value if fit.noise.weight[i] > 0.0 else 0.0
        project_all(fit, components, values, 0, len(fit.bands.owner), fit.equations.step)
        solve(fit.equations.normal, fit.equations.step, 0)
        for k in range(components.count):
            change: float = (
                fit.equations.step[fit.trial.unknowns[k]] / components.rows[k, AMPLITUDE]
            )
            votes[k] += 1.0 if change > -0.5 else 0.0
    for k in range(components.count):
        clear_notes(components, k)
        if 2.0 * votes[k] >= len(others):
            components.rows[k, SUPPORTED] = 1.0
            for p in range(1, 3):
                components.rows[k, PRIOR_CENTRE + p] = components.rows[k, AMPLITUDE + p]
                components.rows[k, PRIOR_WEIGHT + p] = (
                    NEIGHBOR_STIFFNESS / components.rows[k, STDDEV] ** 2
                )


def borrow(
    fit: Fit, components: Components, flux: Matrix, error: Matrix, own: int, others: list[int]
) -> None:
    """Decompose the mean of a pixel and its neighbours; leave amplitudes in the caller's unit."""
    pixels: float = 1.0 + len(others)
    source: int = min(own, len(error) - 1)
    stated: Matrix = np.empty((min(len(error), 1), flux.shape[1]))
    for i in range(flux.shape[1] if len(error) > 0 else 0):
        stated[0, i] = error[source, i] / math.sqrt(pixels)
    load(fit, components, _mean_spectrum(flux, own, others), 0, stated)
    if not has_enough(fit):
        return
    for b in range(len(fit.bands.first)):
        gain: float = clamp(9.0 * fit.bands.table[b, POOLED_GAIN] / pixels, 0.0, 1.0)
        fit.noise.expected[b] *= gain * (pixels if fit.noise.stated[b] > 0.0 else 1.0)
    first_look(fit, components)
    guess(fit, components)
    search(fit, components, False)
    if components.count > 0:
        _note_support(fit, components, flux, others)
    for k in range(components.count):
        components.rows[k, AMPLITUDE] *= strength_unit(fit)
