"""The compiled entry points. They validate nothing: `specutils_agd._solver` does.

All take the axis ``x`` (channels,), and ``settings`` and tables laid out as in `layout`. ``flux``
is (spectra, channels), with NaN for what to leave out; ``error`` has as many rows, one, or none.
Given components are ``params`` (n, P), of which each spectrum has those from its entry in
``starts`` (spectra + 1,) up to the next.
"""

import numpy as np

from .fitting.covariance import group_correlation
from .fitting.groups import find_groups, order_by_mean
from .layout import (
    ABSORPTION,
    AMPLITUDE,
    BOTH,
    CAPACITY,
    COMPONENT_LIMIT,
    COUNT,
    CUTOFF,
    FEWEST_CHANNELS,
    FORM,
    GUESS_ALPHA,
    GUESS_ONLY,
    MAX_COMPONENTS,
    MEAN,
    MODEL,
    MOMENTS,
    MOST_COMPONENTS,
    N_BASIS,
    N_GUESSES,
    N_IGNORED,
    N_SUMMARY,
    N_TERMS,
    N_USED,
    NO_DATA,
    NO_SIGNAL,
    NOISE,
    NOISE_LENGTH,
    ORIGIN,
    PRIOR_CENTRE,
    PRIOR_WEIGHT,
    REDUCED_CHI2,
    REFINE,
    SEEN,
    SIGNAL,
    SIGNS,
    SMOOTHING,
    STATED,
    STATUS,
    STDDEV,
    TOO_FEW_CHANNELS,
    TRIAL,
    VOUCHED,
    WEIGHT,
    IntMatrix,
    IntVector,
    Matrix,
    Vector,
    new_notes,
    new_params,
    take,
)
from .model.forward import draw_signal, rebuild, reweigh
from .model.layers import add_light, band_of, finish_layers, transfer
from .numerics.channels import clamp, dot, n_blocks
from .numerics.derivative import differentiate
from .search.joint_fits import (
    full_rows,
    layer_data,
    layer_equations,
    layer_state,
    new_layer_shapes,
    try_arrangements,
)
from .search.joint_search import search_layers, settle_gas
from .search.loading import is_constant, load, new_data, strength_unit
from .search.neighbors import usable_neighbors
from .search.pipeline import (
    borrow,
    first_guesses,
    first_look,
    fit_given,
    fit_guesses,
    measure_misfit,
    search,
)
from .search.refine import count_wanted, enforce_limit
from .search.report import (
    describe_significant,
    list_components,
    list_ignored,
    list_terms,
    summarize,
)
from .search.restoring import add_variances, numbered_notes, restore


def _new_summary(count: int) -> Matrix:
    summary: Matrix = np.zeros((count, N_SUMMARY))
    for row in range(count):
        summary[row, NOISE] = np.nan
        summary[row, NOISE_LENGTH] = 1.0
        summary[row, REDUCED_CHI2] = np.nan
    return summary


def _as_vector(values: list[float]) -> Vector:
    out: Vector = np.empty(len(values))
    for i in range(len(values)):
        out[i] = values[i]
    return out


# pythran export decompose_batch(float[], float[:, :] order(C), float[:, :] order(C),
#     int64[:, :] order(C), float[])
def decompose_batch(
    x: Vector, flux: Matrix, error: Matrix, stencil: IntMatrix, settings: Vector
) -> tuple[Matrix, Vector, Vector, Vector, Vector]:
    """Decompose rows of ``flux``.

    Each row of ``stencil`` names one to decompose, then its neighbours (-1 for none). Return the
    summaries and, flattened, the components, the guesses, the baselines' terms and the ignored
    runs.
    """
    data: Matrix = new_data(x, settings)
    params: Matrix = new_params(settings, min(MOST_COMPONENTS, len(x) // 3) + 1)
    notes: Matrix = new_notes(len(params))
    summary: Matrix = _new_summary(len(stencil))
    components: list[float] = []
    guesses: list[float] = []
    terms: list[float] = []
    ignored: list[float] = []
    for pixel in range(len(stencil)):
        own: int = stencil[pixel, 0]
        state: Vector = load(data, settings, flux, own, error)
        if state[N_USED] < FEWEST_CHANNELS + state[N_BASIS]:
            summary[pixel, STATUS] = TOO_FEW_CHANNELS if state[N_USED] > 0.0 else NO_DATA
            continue
        constant: bool = is_constant(data)
        count: int = 0
        others = usable_neighbors(flux, stencil, pixel)
        borrowed: bool = len(others) > 1 and not constant
        if borrowed:
            count = borrow(data, settings, params, notes, flux, error, own, others)
            state = load(data, settings, flux, own, error)
            for k in range(count):
                params[k, AMPLITUDE] /= strength_unit(settings, state)
        first_look(data, settings, state, params)
        if not (borrowed or constant):
            count = first_guesses(data, settings, state, params, notes)
        for k in order_by_mean(params, count):
            if params[k, AMPLITUDE] > 0.0 or settings[SIGNS] == BOTH:
                guesses.append(strength_unit(settings, state) * params[k, AMPLITUDE])
                guesses.append(params[k, MEAN])
                guesses.append(params[k, STDDEV])
                summary[pixel, N_GUESSES] += 1.0
        summary[pixel, GUESS_ALPHA] = state[SMOOTHING] if count > 0 else 0.0
        if settings[GUESS_ONLY] > 0.0:
            continue

        if constant:
            rebuild(data, settings, state, params, 0)
        elif settings[REFINE] > 0.0:
            count = search(data, settings, state, params, notes, count, True)
        else:
            count = fit_guesses(data, settings, state, params, notes, count)
        limited: bool = count_wanted(settings, params, count) > settings[MAX_COMPONENTS]
        limited = limited or count >= state[CAPACITY]
        count = enforce_limit(data, settings, state, params, notes, count)
        table: Matrix = describe_significant(data, settings, state, params, notes, count)
        count = len(table)
        summary[pixel, COUNT] = float(list_components(settings, state, table, components))
        summary[pixel, N_TERMS] = float(list_terms(data, settings, state, params, count, terms))
        summary[pixel, N_IGNORED] = float(list_ignored(data, settings, ignored))
        summarize(data, settings, state, params, count, limited, summary, pixel)
        if constant:
            summary[pixel, STATUS] = NO_SIGNAL
            if state[STATED] == 0.0:
                summary[pixel, NOISE] = 0.0
                summary[pixel, REDUCED_CHI2] = np.nan
    return (
        summary,
        _as_vector(components),
        _as_vector(guesses),
        _as_vector(terms),
        _as_vector(ignored),
    )


# pythran export fit_batch(float[], float[:, :] order(C), float[:, :] order(C),
#     float[:, :] order(C), float[:, :] order(C), float[:, :] order(C), int64[],
#     float[:, :] order(C), int64[], float[:, :] order(C), float[])
def fit_batch(
    x: Vector,
    flux: Matrix,
    error: Matrix,
    previous: Matrix,
    forms: Matrix,
    params: Matrix,
    starts: IntVector,
    given: Matrix,
    given_starts: IntVector,
    priors: Matrix,
    settings: Vector,
) -> tuple[Matrix, Vector, Vector]:
    """Fit the components ``given`` in place of ``params``, with which the spectra were decomposed.

    ``priors`` (n, 6) holds their first columns of ``notes``. With REFINE, those that do not earn
    even the price of one that is vouched for are dropped. Return summaries, components and terms.
    """
    data: Matrix = new_data(x, settings)
    summary: Matrix = _new_summary(len(flux))
    components: list[float] = []
    terms: list[float] = []
    for row in range(len(flux)):
        summary[row, STATUS] = previous[row, STATUS]
        if previous[row, STATUS] >= TOO_FEW_CHANNELS:
            continue
        old: Matrix = take(params, starts[row], starts[row + 1])
        state: Vector = restore(data, settings, flux, error, previous, forms, row, old)
        measure_misfit(data, settings, state, old, len(old))
        fresh: Matrix = take(given, given_starts[row], given_starts[row + 1])
        count: int = len(fresh)
        notes: Matrix = numbered_notes(count, given_starts[row])
        unit: float = strength_unit(settings, state)
        for k in range(count):
            for column in range(VOUCHED):
                notes[k, column] = priors[given_starts[row] + k, column]
                notes[k, VOUCHED] += 1.0 if column >= PRIOR_WEIGHT and notes[k, column] > 0 else 0.0
            fresh[k, AMPLITUDE] /= unit
            notes[k, PRIOR_CENTRE + AMPLITUDE] /= unit
            notes[k, PRIOR_WEIGHT + AMPLITUDE] *= unit * unit
        count = fit_given(data, settings, state, fresh, notes)
        table: Matrix = describe_significant(data, settings, state, fresh, notes, count)
        count = len(table)
        summary[row, COUNT] = float(list_components(settings, state, table, components))
        summary[row, N_TERMS] = float(list_terms(data, settings, state, fresh, count, terms))
        limited: bool = previous[row, STATUS] == COMPONENT_LIMIT
        summarize(data, settings, state, fresh, count, limited, summary, row)
    return summary, _as_vector(components), _as_vector(terms)


# pythran export evaluate_batch(float[], float[:, :] order(C), int64[], float[])
def evaluate_batch(x: Vector, params: Matrix, starts: IntVector, settings: Vector) -> Matrix:
    """Return (spectra, channels): each one's components, after the response and the instrument."""
    data: Matrix = new_data(x, settings)
    nothing: Matrix = np.empty((0, len(x)))
    state: Vector = load(data, settings, np.ones((1, len(x))), 0, nothing)
    out: Matrix = np.empty((len(starts) - 1, len(x)))
    for row in range(len(out)):
        own: Matrix = take(params, starts[row], starts[row + 1])
        weakest: float = 1e300
        for k in range(len(own)):
            weakest = min(weakest, abs(own[k, AMPLITUDE]))
        state[CUTOFF] = 1e-12 * clamp(weakest, 1e-280, 1.0 if settings[ABSORPTION] > 0 else 1e300)
        if settings[MODEL] != MOMENTS:
            reweigh(data, settings, state, own, len(own))
        else:
            draw_signal(data, settings, state, own, len(own))
        for i in range(len(x)):
            out[row, i] = data[SIGNAL if settings[MODEL] == MOMENTS else SEEN, i]
    return out


# pythran export inspect_batch(float[], float[:, :] order(C), float[:, :] order(C),
#     float[:, :] order(C), float[:, :] order(C), float[:, :] order(C), int64[],
#     float[:, :] order(C), float[:, :] order(C), bool, float[])
def inspect_batch(
    x: Vector,
    flux: Matrix,
    error: Matrix,
    previous: Matrix,
    forms: Matrix,
    params: Matrix,
    starts: IntVector,
    errors: Matrix,
    slopes: Matrix,
    correlated: bool,
    settings: Vector,
) -> tuple[Matrix, Matrix, Vector]:
    """Look again at finished decompositions.

    Return the channels' weights (the typical noise over their own); the variances (spectra, Q) of
    the quantities that ``slopes`` describes, as `add_variances` takes it; and, if ``correlated``,
    for each group its size, its components' rows and the correlations of their parameters.
    """
    data: Matrix = new_data(x, settings)
    weights: Matrix = np.zeros((len(flux), len(x)))
    variances: Matrix = np.zeros((len(flux), slopes.shape[1] // (params.shape[1] + 1)))
    correlations: list[float] = []
    for row in range(len(flux)):
        if previous[row, STATUS] >= TOO_FEW_CHANNELS:
            continue
        own: Matrix = take(params, starts[row], starts[row + 1])
        state: Vector = restore(data, settings, flux, error, previous, forms, row, own)
        for i in range(len(x)):
            weights[row, i] = data[WEIGHT, i]
        notes: Matrix = numbered_notes(len(own), starts[row])
        firsts: IntVector = find_groups(settings, state, own, notes, len(own))
        last: int = len(own)
        while last > 0:
            first: int = firsts[last - 1]
            group: Matrix = take(own, first, last)
            theirs: Matrix = take(notes, first, last)
            if variances.shape[1] > 0:
                add_variances(data, settings, state, group, theirs, errors, slopes, variances, row)
            if correlated:
                correlations.append(float(len(group)))
                for k in range(len(group)):
                    correlations.append(theirs[k, ORIGIN])
                block: Matrix = group_correlation(data, settings, state, group)
                for i in range(len(block)):
                    for j in range(len(block)):
                        correlations.append(block[i, j])
            last = first
    return weights, variances, _as_vector(correlations)


# pythran export fit_layers(float[:, :] order(C), float[:, :] order(C), float[:, :] order(C),
#                           int64[], int64[:, :] order(C), float[:, :] order(C), float[])
def fit_layers(
    bins: Matrix,
    start: Matrix,
    bounds: Matrix,
    movable: IntVector,
    orders: IntMatrix,
    fronts: Matrix,
    settings: Vector,
) -> tuple[Matrix, Vector, Vector, Vector, Vector, bool]:
    """Explain 21 cm emission by the absorbers ``start`` (n, 4) and emission-only components.

    ``bins`` (3, channels) holds the axis, the weights and the flux. The search starts from the
    first of ``orders`` (1 + trials, n), moves the absorbers ``movable``, and leaves its best order
    there. ``bounds`` (n + 1, 8) ends with the limits of any emission-only component, and
    ``fronts`` (most of those, trials) holds their fractions in front.

    Return the parameters (1 + trials, 4 * components) of the best fit and of each trial, the
    trials' chi-squared, the best fit's residual, Jacobian, lower triangle of J'J, and whether it
    converged.
    """
    data: Matrix = layer_data(bins)
    state: Vector = layer_state(orders, 0)
    best: Matrix = search_layers(data, settings, state, start, bounds, movable, len(fronts))
    converged: bool = settle_gas(data, settings, state, best, bounds)
    for place in range(len(start)):
        orders[0, place] = int(state[FORM + place])
    chi2: Vector = np.empty(len(orders) - 1)
    gases: Matrix = try_arrangements(data, settings, best, bounds, orders, fronts, chi2)
    shapes: Vector = new_layer_shapes(data, best)
    rows: IntMatrix = full_rows(4 * len(best))
    matrix: Vector = layer_equations(data, settings, state, best, shapes, rows)
    return gases, chi2, band_of(data, TRIAL), shapes, matrix, converged


# pythran export evaluate_layers(float[:, :] order(C), float[:, :] order(C), int64[:, :] order(C),
#                                float[], float[])
def evaluate_layers(
    bins: Matrix, params: Matrix, orders: IntMatrix, weights: Vector, settings: Vector
) -> tuple[Matrix, Vector, Vector]:
    """Carry light through arrangements of the gas, whose ``params`` follow one another.

    Return the light of each component and then the sky's dip, summed with ``weights``; each
    arrangement's brightness summed with the weights of ``bins``; and the last one's Jacobian.
    """
    data: Matrix = layer_data(bins)
    count: int = len(params) // len(orders)
    light: Matrix = np.full((count + 1, data.shape[1]), 0.0)
    sums: Vector = np.empty(len(orders))
    gas: Matrix = take(params, 0, count)
    shapes: Vector = new_layer_shapes(data, gas)
    for trial in range(len(orders)):
        state: Vector = layer_state(orders, trial)
        gas = take(params, trial * count, (trial + 1) * count)
        if trial == len(orders) - 1:
            shapes = new_layer_shapes(data, gas)  # zero outside its own windows
        transfer(data, settings, state, gas, shapes)
        add_light(data, settings, gas, shapes, weights[trial], light)
        sums[trial] = dot(data, SEEN, WEIGHT, 0, n_blocks(data))
    finish_layers(data, settings, gas, shapes)
    return light, sums, shapes


# pythran export derivative(float64[], float64[], float64[], float, int)
def derivative(x: Vector, flux: Vector, valid: Vector, log_alpha: float, order: int) -> Vector:
    """Differentiate ``flux`` ``order`` times; ``valid`` is zero for channels to leave out."""
    out: Vector = differentiate(x, flux, valid, log_alpha)
    for _ in range(order - 1):
        out = differentiate(x, out, np.ones(len(x)), log_alpha)
    return out
