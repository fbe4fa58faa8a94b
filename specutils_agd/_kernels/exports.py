"""The compiled entry points. They validate nothing: `specutils_agd._solver` does.

All take the ``setup`` of `new_fit`. ``flux`` is (spectra, channels), with NaN for what to leave
out; ``error`` has as many rows, one, or none. Given components are ``params`` (n, P), of which each
spectrum has those from its entry in ``starts`` (spectra + 1,) up to the next.
"""

import numpy as np

from .allocation import new_components, new_fit, room_for
from .fitting.covariance import linearize_at, sandwich
from .fitting.groups import find_groups, order_by_mean
from .fitting.priors import add_priors
from .layout import (
    AMPLITUDE,
    COMPONENT_LIMIT,
    DEPTH_RANK,
    GUESS_ALPHA,
    HUGE,
    MEAN,
    N_GUESSES,
    N_SUMMARY,
    NO_DATA,
    NO_SIGNAL,
    NOISE,
    PRIOR_CENTRE,
    PRIOR_WEIGHT,
    REDUCED_CHI2,
    STATUS,
    STDDEV,
    SUPPORTED,
    TOO_FEW_CHANNELS,
    IntMatrix,
    IntVector,
    Matrix,
    Vector,
)
from .likelihood.loading import has_enough, is_constant, load, strength_unit, total_used
from .likelihood.red import measure_red_noise
from .likelihood.trial import rebuild
from .likelihood.weights import relative_weight, reweigh, set_cutoff
from .model.components import count_wanted, is_wanted, select
from .model.footprint import note_footprints
from .model.layers import BRIGHTNESS, add_light, finish_layers, list_slopes, transfer
from .numerics.channels import absorbs, clamp
from .numerics.derivative import differentiate
from .numerics.random import Generator, seed_generator
from .prior.population import Population, new_population
from .proposals.guesses import guess
from .quality.checks import check_fit
from .quality.report import Report, as_vector, new_report, report_spectrum
from .quality.restoring import add_given, add_others, add_variances, list_correlations, restore
from .records import Components, Fit
from .sampling.chain import run_chain, start_chain
from .sampling.metropolis import Chain
from .search.gas import search_gas, set_gas, store_gas, try_arrangement
from .search.neighbors import borrow, usable_neighbors
from .search.pipeline import first_look, fit_given, fit_guesses, search
from .search.refine import enforce_limit


def _list_guesses(fit: Fit, components: Components, report: Report, row: int) -> None:
    order: IntVector = order_by_mean(components)
    for j in range(len(order)):
        if is_wanted(fit.options, components, order[j]):
            report.guesses.append(strength_unit(fit) * components.rows[order[j], AMPLITUDE])
            report.guesses.append(components.rows[order[j], MEAN])
            report.guesses.append(components.rows[order[j], STDDEV])
            report.summary[row, N_GUESSES] += 1.0
    report.summary[row, GUESS_ALPHA] = fit.search.log_alpha if components.count > 0 else 0.0


def _start(
    fit: Fit, components: Components, flux: Matrix, error: Matrix, stencil: IntMatrix, pixel: int
) -> None:
    """Find a loaded spectrum's starting components: its neighbourhood's, or its own guesses."""
    others: list[int] = usable_neighbors(flux, stencil, pixel)
    if len(others) < 2:
        first_look(fit, components)
        guess(fit, components)
        return
    borrow(fit, components, flux, error, stencil[pixel, 0], others)
    count: int = components.count
    load(fit, components, flux, stencil[pixel, 0], error)
    first_look(fit, components)
    components.count = count
    for k in range(count):
        components.rows[k, AMPLITUDE] /= strength_unit(fit)
    note_footprints(fit, components)


def _flatten_report(report: Report) -> tuple[Matrix, Vector, Vector, Vector, Vector, Vector]:
    return (
        report.summary,
        as_vector(report.components),
        as_vector(report.guesses),
        as_vector(report.terms),
        as_vector(report.ignored),
        as_vector(report.others),
    )


def _report_constant(fit: Fit, components: Components, report: Report, row: int) -> None:
    first_look(fit, components)
    rebuild(fit, components)
    report_spectrum(fit, components, False, report, row)
    report.summary[row, STATUS] = NO_SIGNAL
    if fit.noise.stated[0] == 0.0:
        report.summary[row, N_SUMMARY + NOISE] = 0.0
        report.summary[row, REDUCED_CHI2] = np.nan


# pythran export decompose_batch
def decompose_batch(
    setup: tuple[Vector, Matrix, Matrix, Matrix, Matrix, Matrix, Matrix],
    flux: Matrix,
    error: Matrix,
    stencil: IntMatrix,
    guess_only: bool,
) -> tuple[Matrix, Vector, Vector, Vector, Vector, Vector]:
    """Decompose rows of ``flux``, and return the parts of the `Report`.

    Each row of ``stencil`` names one to decompose, then its neighbours (-1 for none).
    """
    fit: Fit = new_fit(setup, 0)
    components: Components = new_components(fit.model, room_for(fit))
    report: Report = new_report(fit, len(stencil))
    for pixel in range(len(stencil)):
        load(fit, components, flux, stencil[pixel, 0], error)
        if not has_enough(fit):
            report.summary[pixel, STATUS] = TOO_FEW_CHANNELS if total_used(fit) > 0.0 else NO_DATA
            continue
        if is_constant(fit):
            _report_constant(fit, components, report, pixel)
            continue
        _start(fit, components, flux, error, stencil, pixel)
        _list_guesses(fit, components, report, pixel)
        if guess_only:
            continue
        if fit.options.refine:
            search(fit, components, True)
            check_fit(fit, components)
        else:
            fit_guesses(fit, components)
        limited: bool = count_wanted(fit.options, components) > fit.options.max_components
        limited = limited or components.count >= fit.search.capacity
        enforce_limit(fit, components)
        report_spectrum(fit, components, limited, report, pixel)
    return _flatten_report(report)


def _most_rows(starts: IntVector) -> int:
    most: int = 0
    for row in range(len(starts) - 1):
        most = max(most, starts[row + 1] - starts[row])
    return most


# pythran export fit_batch
def fit_batch(
    setup: tuple[Vector, Matrix, Matrix, Matrix, Matrix, Matrix, Matrix],
    flux: Matrix,
    error: Matrix,
    finished: tuple[Matrix, Matrix, Matrix, IntVector, Matrix, IntVector],
    params: Matrix,
    starts: IntVector,
    priors: Matrix,
) -> tuple[Matrix, Vector, Vector, Vector, Vector, Vector]:
    """Fit the components ``params`` in place of those with which the spectra were ``finished``.

    ``priors`` (n, 6) holds their first columns. When refining, those that do not pay even the
    penalty of a supported one are dropped.
    """
    previous, _designs, _params, old_starts, others, other_starts = finished
    fit: Fit = new_fit(
        setup, max(_most_rows(starts), _most_rows(old_starts)) + _most_rows(other_starts)
    )
    components: Components = new_components(fit.model, room_for(fit))
    report: Report = new_report(fit, len(flux))
    for row in range(len(flux)):
        report.summary[row, STATUS] = previous[row, STATUS]
        if previous[row, STATUS] >= TOO_FEW_CHANNELS:
            continue
        restore(fit, components, flux, error, finished, row)
        for b in range(len(fit.bands.first)):
            measure_red_noise(fit, b, components)
        components.count = 0
        add_given(fit, components, params, starts[row], starts[row + 1])
        unit: float = strength_unit(fit)
        for k in range(components.count):
            for column in range(SUPPORTED):
                components.rows[k, column] = priors[starts[row] + k, column]
                if column >= PRIOR_WEIGHT and components.rows[k, column] > 0.0:
                    components.rows[k, SUPPORTED] = 1.0
            components.rows[k, PRIOR_CENTRE] /= unit
            components.rows[k, PRIOR_WEIGHT] *= unit * unit
        add_others(fit, components, others, other_starts[row], other_starts[row + 1])
        note_footprints(fit, components)
        fit_given(fit, components)
        report_spectrum(fit, components, previous[row, STATUS] == COMPONENT_LIMIT, report, row)
    return _flatten_report(report)


# pythran export evaluate_batch
def evaluate_batch(
    setup: tuple[Vector, Matrix, Matrix, Matrix, Matrix, Matrix, Matrix],
    params: Matrix,
    starts: IntVector,
    others: Matrix,
    other_starts: IntVector,
) -> Matrix:
    """Return (spectra, channels): each one's lines, after the response and the instrument."""
    fit: Fit = new_fit(setup, _most_rows(starts) + _most_rows(other_starts))
    components: Components = new_components(fit.model, room_for(fit))
    size: int = fit.bands.last[len(fit.bands.last) - 1]
    load(fit, components, np.ones((1, size)), 0, np.empty((0, size)))
    for i in range(size):
        fit.data.flux[i] = 0.0
    out: Matrix = np.empty((len(starts) - 1, size))
    for row in range(len(out)):
        components.count = 0
        add_given(fit, components, params, starts[row], starts[row + 1])
        add_others(fit, components, others, other_starts[row], other_starts[row + 1])
        weakest: float = HUGE
        for k in range(components.count):
            weakest = min(weakest, abs(components.rows[k, AMPLITUDE]))
        for b in range(len(fit.bands.first)):
            fit.residual.cutoff[b] = 1e-12 * clamp(
                weakest, 1e-280, 1.0 if absorbs(fit.bands, b) else HUGE
            )
        rebuild(fit, components)
        for i in range(size):
            out[row, i] = -fit.residual.values[i]
    return out


# pythran export inspect_batch
def inspect_batch(
    setup: tuple[Vector, Matrix, Matrix, Matrix, Matrix, Matrix, Matrix],
    flux: Matrix,
    error: Matrix,
    finished: tuple[Matrix, Matrix, Matrix, IntVector, Matrix, IntVector],
    errors: Matrix,
    slopes: Matrix,
    slope_starts: IntVector,
    correlated: bool,
) -> tuple[Matrix, Vector, Vector]:
    """Look again at finished decompositions.

    Return the channels' weights (the typical noise over their own); the variances of the
    quantities that ``slopes`` describes, which are numbered below its length; and, if
    ``correlated``, what `list_correlations` gives for each group.
    """
    previous, _designs, _params, starts, _others, other_starts = finished
    fit: Fit = new_fit(setup, _most_rows(starts) + _most_rows(other_starts))
    components: Components = new_components(fit.model, room_for(fit))
    weights: Matrix = np.zeros((len(flux), flux.shape[1]))
    variances: Vector = np.zeros(len(slopes))
    correlations: list[float] = []
    for row in range(len(flux)):
        if previous[row, STATUS] >= TOO_FEW_CHANNELS:
            continue
        restore(fit, components, flux, error, finished, row)
        for i in range(flux.shape[1]):
            weights[row, i] = relative_weight(fit, i)
        firsts: IntVector = find_groups(fit, components, True)
        last: int = (
            components.count if correlated or slope_starts[row + 1] > slope_starts[row] else 0
        )
        while last > 0:
            select(components, firsts[last - 1], last, fit.search.proposed)
            filtered: Vector = sandwich(fit, fit.search.proposed)
            if len(slopes) > 0:
                add_variances(
                    fit,
                    fit.search.proposed,
                    filtered,
                    errors,
                    slopes,
                    slope_starts[row],
                    slope_starts[row + 1],
                    variances,
                )
            if correlated:
                list_correlations(fit, fit.search.proposed, filtered, correlations)
            last = firsts[last - 1]
    return weights, variances, as_vector(correlations)


# pythran export sample_batch
def sample_batch(
    setup: tuple[Vector, Matrix, Matrix, Matrix, Matrix, Matrix, Matrix],
    flux: Matrix,
    error: Matrix,
    finished: tuple[Matrix, Matrix, Matrix, IntVector, Matrix, IntVector],
    population: tuple[Vector, Matrix, Vector, Vector],
    seeds: Vector,
    count: int,
) -> tuple[Vector, IntVector, Vector]:
    """Take ``count`` draws from the posterior of each finished decomposition.

    Return the rows of `run_chain`, where each spectrum's start, and whether its chain mixed.
    """
    previous, _designs, _params, starts, _others, other_starts = finished
    fit: Fit = new_fit(setup, _most_rows(starts) + _most_rows(other_starts))
    components: Components = new_components(fit.model, room_for(fit))
    frame, density, centres, counts = population
    prior: Population = new_population(frame, density, centres, counts)
    generator: Generator = Generator(first=1.0, second=1.0)
    sampled: Components = new_components(fit.model, room_for(fit))
    likely: Components = new_components(fit.model, room_for(fit))
    chain: Chain = Chain(components=sampled, population=prior, generator=generator, likely=likely)
    rows: list[float] = []
    firsts: IntVector = np.full(len(flux) + 1, 0, dtype=int)
    mixed: Vector = np.full(len(flux), 1.0)
    for row in range(len(flux)):
        if previous[row, STATUS] < TOO_FEW_CHANNELS and previous[row, N_SUMMARY + NOISE] != 0.0:
            restore(fit, components, flux, error, finished, row)
            seed_generator(chain.generator, seeds[row])
            chain.log_likelihood = 0.0
            start_chain(fit, components, chain)
            mixed[row] = float(run_chain(fit, chain, count, rows))
        firsts[row + 1] = len(rows) // (1 + len(fit.model.parameters))
    return as_vector(rows), firsts, mixed


def _load_gas(
    fit: Fit, components: Components, flux: Matrix, error: Matrix, layers: Matrix, tie: Matrix
) -> None:
    fit.model.layers = layers
    fit.model.tie = tie
    load(fit, components, flux, 0, error)
    fit.noise.variance[0] = fit.noise.stated[0]
    reweigh(fit, components)
    set_cutoff(fit, 0)


# pythran export fit_layers
def fit_layers(
    setup: tuple[Vector, Matrix, Matrix, Matrix, Matrix, Matrix, Matrix],
    flux: Matrix,
    error: Matrix,
    layers: Matrix,
    tie: Matrix,
    start: Matrix,
    ranks: IntMatrix,
    fronts: Matrix,
) -> tuple[Matrix, Vector, Vector, Vector, Matrix, Vector, bool]:
    """Explain 21 cm emission by the absorbers ``start`` (n, 4) and emission-only components.

    The search starts from the first of ``ranks`` (1 + trials, n). ``fronts`` (most emission-only
    components, trials) holds their fractions in front. Return the parameters (1 + trials, 4 *
    components) of the best fit and of each trial; the trials' chi-squared; the best fit's ranks,
    residual, Jacobian and lower triangle of J'J; and whether it converged.
    """
    fit: Fit = new_fit(setup, len(start) + len(fronts))
    best: Components = new_components(fit.model, room_for(fit))
    _load_gas(fit, best, flux, error, layers, tie)
    set_gas(fit, best, start, 0, len(start), ranks, 0)
    converged: bool = search_gas(fit, best, len(fronts))
    gases: Matrix = np.empty((len(ranks), 4 * best.count))
    store_gas(best, gases, 0)
    chi2: Vector = np.empty(len(ranks) - 1)
    for trial in range(len(chi2)):
        chi2[trial] = try_arrangement(fit, best, ranks, fronts, trial)
        store_gas(fit.search.fresh, gases, trial + 1)
    order: Vector = np.empty(len(start))
    for k in range(len(start)):
        order[k] = best.rows[k, DEPTH_RANK]
    if best.count > 0:
        linearize_at(fit, best, 0)
        add_priors(fit, best)
    return (
        gases,
        chi2,
        order,
        fit.residual.values,
        list_slopes(fit, best),
        fit.equations.normal.matrix,
        converged,
    )


# pythran export evaluate_layers
def evaluate_layers(
    setup: tuple[Vector, Matrix, Matrix, Matrix, Matrix, Matrix, Matrix],
    factors: Vector,
    layers: Matrix,
    params: Matrix,
    ranks: IntMatrix,
    weights: Vector,
) -> tuple[Matrix, Vector, Matrix]:
    """Carry light through arrangements of the gas, whose ``params`` follow one another.

    Return the light of each component and then the sky's dip, summed with ``weights``; each
    arrangement's brightness, summed over channels with ``factors``; and the last one's Jacobian
    times those.
    """
    count: int = len(params) // len(ranks)
    fit: Fit = new_fit(setup, count)
    gas: Components = new_components(fit.model, room_for(fit))
    fit.model.layers = layers
    for i in range(len(factors)):
        fit.noise.weight[i] = factors[i]
    light: Matrix = np.full((count + 1, len(fit.bands.x)), 0.0)
    sums: Vector = np.full(len(ranks), 0.0)
    for trial in range(len(ranks)):
        set_gas(fit, gas, params, trial * count, count, ranks, trial)
        transfer(fit, gas, fit.scratch.pattern)
        add_light(fit, gas, fit.scratch.pattern, weights[trial], light)
        for i in range(len(factors)):
            sums[trial] += factors[i] * fit.scratch.pattern[BRIGHTNESS, i]
    finish_layers(fit, gas, fit.scratch.pattern)
    return light, sums, list_slopes(fit, gas)


# pythran export derivative
def derivative(x: Vector, flux: Vector, valid: Vector, log_alpha: float, order: int) -> Vector:
    """Differentiate ``flux`` ``order`` times; ``valid`` is zero for channels to leave out."""
    out: Vector = differentiate(x, flux, valid, log_alpha)
    for _ in range(order - 1):
        out = differentiate(x, out, np.ones(len(x)), log_alpha)
    return out
