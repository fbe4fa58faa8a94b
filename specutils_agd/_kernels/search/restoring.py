"""Load a spectrum as its decomposition left it."""

import math

import numpy as np

from ..fitting.covariance import own_covariance, sandwich, standard_error, variance_of
from ..fitting.priors import unit_step
from ..layout import (
    ABSORPTION,
    AMPLITUDE,
    CAUSES,
    COLUMN,
    DOUBTS,
    FORM_SIZE,
    N_BASIS,
    N_CHANNELS,
    NOISE,
    NOISE_CORRELATION,
    NOISE_LENGTH,
    ORIGIN,
    PEAK,
    SEEN,
    VARIANCE,
    WEIGHT,
    Matrix,
    Vector,
    X,
    new_notes,
)
from ..model.baseline import (
    adopt_form,
    build_basis,
    form_of,
    n_local,
    n_smooth,
    new_values,
    term_index,
    terms_at,
)
from ..model.forward import reweigh
from ..model.multiplet import main_channel
from ..noise.correlation import set_correlation
from ..noise.level import LEAST_VARIANCE, set_cutoff
from ..numerics.channels import clamp
from .loading import load, strength_unit
from .pipeline import follow_noise


def restore(
    data: Matrix,
    settings: Vector,
    flux: Matrix,
    error: Matrix,
    summary: Matrix,
    forms: Matrix,
    row: int,
    params: Matrix,
) -> Vector:
    """Load one row, with its noise, its form of baseline and its components; return the state.

    ``params`` is in the caller's unit, and is scaled in place. ``forms`` has a row for each
    spectrum, or none if the settings fix the baseline.
    """
    state: Vector = load(data, settings, flux, row, error)
    if len(forms) > 0:
        form: Vector = np.empty(FORM_SIZE)
        for i in range(FORM_SIZE):
            form[i] = forms[row, i]
        adopt_form(state, form)
    state[VARIANCE] = clamp((summary[row, NOISE] / state[PEAK]) ** 2, LEAST_VARIANCE, 1e100)
    state[CAUSES] = summary[row, DOUBTS]
    set_correlation(settings, state, summary[row, NOISE_CORRELATION], summary[row, NOISE_LENGTH])
    set_cutoff(state)
    for k in range(len(params)):
        params[k, AMPLITUDE] /= strength_unit(settings, state)
    reweigh(data, settings, state, params, len(params))
    if follow_noise(data, settings, state) > 0.0:
        reweigh(data, settings, state, params, len(params))
    return state


def numbered_notes(count: int, first: int) -> Matrix:
    """Return blank notes that know their rows in the caller's table."""
    notes: Matrix = new_notes(count)
    for k in range(count):
        notes[k, ORIGIN] = float(first + k)
    return notes


def _level_slopes(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, k: int, series: Matrix
) -> Vector:
    """Return the baseline at a component's centre for a unit of each row of the basis."""
    form: Vector = form_of(state)
    values: Vector = new_values(form)
    place: float = data[X, main_channel(data, settings, params, k)]
    first: int = terms_at(form, place / data[X, int(settings[N_CHANNELS]) - 1], 0, values)
    out: Vector = np.full(len(series), 0.0)
    for b in range(len(series)):
        for j in range(len(values)):
            out[b] += values[j] * series[b, term_index(n_local(form), n_smooth(form), first, j)]
    return out


def add_variances(
    data: Matrix,
    settings: Vector,
    state: Vector,
    group: Matrix,
    notes: Matrix,
    errors: Matrix,
    slopes: Matrix,
    out: Matrix,
    row: int,
) -> None:
    """Add to ``out[row]`` (Q,) the variances that a group gives to Q quantities.

    Each component's row of ``slopes`` holds (P + 1, Q) derivatives: by its parameters, then by the
    baseline at its centre. The parameters have the given ``errors``, and this fit's correlations.
    """
    width: int = group.shape[1]
    wanted: int = out.shape[1]
    series: Matrix = np.empty((0, 0))
    if state[N_BASIS] > 0.0:
        for i in range(data.shape[1]):
            data[COLUMN, i] = data[WEIGHT, i] * (data[SEEN, i] if settings[ABSORPTION] > 0 else 1.0)
        series = build_basis(data, settings, state, COLUMN)
    rows, _matrix, factor, filtered = sandwich(data, settings, state, group)
    covariance: Matrix = np.empty((width, width))
    pulls: Matrix = np.full((wanted, len(rows)), 0.0)
    noise: float = state[PEAK] * math.sqrt(state[VARIANCE])
    for k in range(len(group)):
        source: int = int(notes[k, ORIGIN])
        own_covariance(group, k, rows, factor, filtered, covariance)
        levels: Vector = _level_slopes(data, settings, state, group, k, series)
        for q in range(wanted):
            for p in range(width):
                scale: float = errors[source, p] / (standard_error(covariance[p, p]) + 1e-300)
                slope: float = slopes[source, p * wanted + q]
                if slope != 0.0:
                    pulls[q, width * k + p] = slope * scale * unit_step(group, k, p)
            for b in range(len(series)):
                pulls[q, width * len(group) + b] += (
                    slopes[source, width * wanted + q] * levels[b] * noise
                )
    pull: Vector = np.empty(len(rows))
    work: Vector = np.empty(len(rows))
    for q in range(wanted):
        for i in range(len(rows)):
            pull[i] = pulls[q, i]
        out[row, q] += variance_of(rows, factor, filtered, pull, work)
