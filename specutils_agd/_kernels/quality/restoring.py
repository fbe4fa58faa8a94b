"""Load a spectrum as its decomposition left it, and carry its errors to other quantities."""

import numpy as np

from ..fitting.covariance import (
    group_correlation,
    own_covariance,
    standard_error,
    take_baseline,
    variance_of,
)
from ..layout import (
    AMPLITUDE,
    AT_CHANNEL,
    BAND_SUMMARY,
    BLOCK,
    BY_LEVEL,
    BY_PARAMETERS,
    CAUSES,
    DESIGN_SIZE,
    HUGE,
    N_SUMMARY,
    NOISE,
    NOISE_CORRELATION,
    NOISE_GROWTH,
    NOISE_LENGTH,
    OF_COMPONENT,
    ORIGIN,
    PATTERN,
    QUANTITY,
    SKY_RESIDUALS,
    TERMS_ON,
    TINY,
    IntVector,
    Matrix,
    Vector,
)
from ..likelihood.baseline import adopt_design, measure_visibility, refit_baseline
from ..likelihood.correlation import set_correlation
from ..likelihood.level import LEAST_VARIANCE
from ..likelihood.loading import VARIANCE_RANGE, load, strength_unit
from ..likelihood.terms import TERM_AT, TERM_HI, TERM_LO, n_level_terms
from ..likelihood.trial import rebuild
from ..likelihood.weights import reweigh, set_cutoff
from ..model.components import unit_step
from ..model.footprint import note_footprints
from ..model.limits import start_component
from ..numerics.channels import clamp, fill
from ..records import Components, Fit
from ..search.settling import follow_noise


def add_given(fit: Fit, components: Components, params: Matrix, first: int, last: int) -> None:
    """Append rows of the caller's components, whose amplitudes are in the caller's unit."""
    for row in range(first, last):
        k: int = components.count
        start_component(fit.model, components, k, PATTERN, 1.0, 0.0, 1.0)
        for p in range(params.shape[1]):
            components.rows[k, AMPLITUDE + p] = params[row, p]
        components.rows[k, AMPLITUDE] /= strength_unit(fit)
        components.rows[k, ORIGIN] = float(row)
        components.count += 1


def add_others(fit: Fit, components: Components, others: Matrix, first: int, last: int) -> None:
    """Append rows of the lines that were fitted and not reported."""
    for row in range(first, last):
        k: int = components.count
        amplitude: float = others[row, 1] / strength_unit(fit)
        start_component(
            fit.model, components, k, int(others[row, 0]), amplitude, others[row, 2], others[row, 3]
        )
        if len(fit.model.parameters) > 3:
            components.rows[k, AMPLITUDE + 3] = others[row, 4]
        components.rows[k, ORIGIN] = -1.0
        components.count += 1


def restore(
    fit: Fit,
    components: Components,
    flux: Matrix,
    error: Matrix,
    finished: tuple[Matrix, Matrix, Matrix, IntVector, Matrix, IntVector],
    row: int,
) -> None:
    """Load one row with its noise, its baseline and its components.

    ``finished`` is the summaries; the designs, or no rows if the settings fix them; and the
    components and the other lines, each with the row at which each spectrum's start.
    """
    summary, designs, params, starts, others, other_starts = finished
    load(fit, components, flux, row, error)
    fit.search.causes = int(summary[row, CAUSES])
    fit.search.work_left = HUGE
    fit.search.slack = 0.0
    fit.search.source = np.nan
    fit.search.two_signs = fit.options.both_signs
    for b in range(len(fit.bands.first)):
        at: int = N_SUMMARY + BAND_SUMMARY * b
        variance: float = (summary[row, at + NOISE] / fit.data.unit) ** 2
        fit.noise.variance[b] = clamp(variance, LEAST_VARIANCE, VARIANCE_RANGE)
        set_correlation(
            fit, b, summary[row, at + NOISE_CORRELATION], summary[row, at + NOISE_LENGTH]
        )
        set_cutoff(fit, b)
        fit.noise.terms[b] |= int(summary[row, TERMS_ON]) & NOISE_GROWTH
        for i in range(DESIGN_SIZE if len(designs) > 0 else 0):
            fit.baseline.design[b, i] = designs[row, DESIGN_SIZE * b + i]
    reweigh(fit, components)
    adopt_design(fit)
    add_given(fit, components, params, starts[row], starts[row + 1])
    add_others(fit, components, others, other_starts[row], other_starts[row + 1])
    note_footprints(fit, components)
    rebuild(fit, components)
    refit_baseline(fit)  # a zero level is only linear for a given continuum
    excess: bool = int(summary[row, TERMS_ON]) & (NOISE_GROWTH | SKY_RESIDUALS) > 0
    for _ in range(2 if excess else 1):
        for b in range(len(fit.bands.first)):
            if follow_noise(fit, components, b, excess) > 0.0:
                reweigh(fit, components)
    measure_visibility(fit)


def _add_level_slope(fit: Fit, b: int, channel: int, slope: float, terms: Vector) -> None:
    """Add to ``terms`` a slope by the baseline's level in one channel."""
    for t in range(
        fit.baseline.starts[b], fit.baseline.starts[b] + n_level_terms(fit.baseline.design, b)
    ):
        if fit.baseline.spans[t, TERM_LO] <= channel // BLOCK < fit.baseline.spans[t, TERM_HI]:
            terms[t] += slope * fit.baseline.plain[fit.baseline.spans[t, TERM_AT] + channel]


def _error_scales(fit: Fit, group: Components, filtered: Vector, errors: Matrix) -> Vector:
    """Return each unknown's step in its parameter, scaled so that this has the given error."""
    width: int = len(fit.model.parameters)
    covariance: Matrix = np.empty((width, width))
    scales: Vector = np.full(fit.equations.normal.size, 0.0)
    for k in range(group.count):
        if group.rows[k, ORIGIN] >= 0.0:
            own_covariance(fit, group, k, filtered, covariance)
            for p in range(width):
                scale: float = errors[int(group.rows[k, ORIGIN]), p] / (
                    standard_error(covariance[p, p]) + TINY
                )
                scales[fit.trial.unknowns[k] + p] = (
                    scale * unit_step(group, k, p) if covariance[p, p] != 0.0 else 0.0
                )
    return scales


def add_variances(
    fit: Fit,
    group: Components,
    filtered: Vector,
    errors: Matrix,
    slopes: Matrix,
    first: int,
    last: int,
    out: Vector,
) -> None:
    """Add to ``out`` the variances that a linearized group gives to some quantities.

    Rows ``first`` to ``last`` of ``slopes`` (see `layout`) describe those, in order. The parameters
    have the given ``errors``, and this fit's correlations.
    """
    scales: Vector = _error_scales(fit, group, filtered, errors)
    terms: Vector = np.empty(fit.baseline.count)
    involved: bool = False
    for row in range(first, last):
        k: int = 0
        while k < group.count and group.rows[k, ORIGIN] != slopes[row, OF_COMPONENT]:
            k += 1
        if k < group.count:
            fill(terms, 0, 0 if involved else len(terms), 0.0)
            fill(fit.equations.step, 0, 0 if involved else len(scales), 0.0)
            involved = True
            for p in range(len(fit.model.parameters)):
                i: int = fit.trial.unknowns[k] + p
                slope: float = slopes[row, BY_PARAMETERS + p]
                fit.equations.step[i] += slope * scales[i] if slope != 0.0 else 0.0
            channel: int = int(slopes[row, AT_CHANNEL])
            _add_level_slope(
                fit,
                fit.bands.owner[channel // BLOCK],
                channel,
                slopes[row, BY_LEVEL] * fit.data.unit,
                terms,
            )
        if involved and (row + 1 == last or slopes[row + 1, QUANTITY] != slopes[row, QUANTITY]):
            out[int(slopes[row, QUANTITY])] += take_baseline(fit, terms, fit.equations.step)
            out[int(slopes[row, QUANTITY])] += variance_of(fit, filtered, fit.equations.step)
            involved = False


def list_correlations(fit: Fit, group: Components, filtered: Vector, out: list[float]) -> None:
    """Append a linearized group's size, its components' rows, and their correlations."""
    unknowns: list[int] = []
    width: int = len(fit.model.parameters)
    for k in range(group.count):
        for p in range(width if group.rows[k, ORIGIN] >= 0.0 else 0):
            unknowns.append(fit.trial.unknowns[k] + p)
    out.append(float(len(unknowns) // width))
    for k in range(group.count):
        if group.rows[k, ORIGIN] >= 0.0:
            out.append(group.rows[k, ORIGIN])
    block: Matrix = group_correlation(fit, group, filtered)
    for i in unknowns:
        for j in unknowns:
            out.append(block[i, j])
