"""What the kernels hand back: components with errors and flags, the baseline, ignored channels."""

import math
from dataclasses import dataclass

import numpy as np

from ..fitting.covariance import own_covariance, sandwich, standard_error, variance_of
from ..fitting.groups import discard, find_groups, order_by_mean
from ..layout import (
    AMPLITUDE,
    BAND_SUMMARY,
    BENDS,
    BLOCK,
    CAUSES,
    CHOSEN,
    COUNT,
    DESIGN_MARK,
    FLAGS,
    GIVEN_ROW,
    HEIGHT,
    HUGE,
    KIND,
    LIKE_BASELINE,
    N_IGNORED,
    N_OTHERS,
    N_STEPS,
    N_SUMMARY,
    N_TERMS,
    N_TRAILING,
    N_WAVES,
    NAME,
    NOISE,
    NOISE_CORRELATION,
    NOISE_LENGTH,
    ORIGIN,
    REDUCED_CHI2,
    SHARE,
    SIGNIFICANCE,
    STATUS,
    STDDEV,
    STEP_PLACES,
    STRETCH,
    TERMS_ON,
    THERMAL,
    TINY,
    UNCLEAR_BASELINE,
    WAVENUMBERS,
    WIDTH,
    IntVector,
    Matrix,
    Vector,
)
from ..likelihood.baseline import adopt_design, move_baseline
from ..likelihood.correlation import short_power
from ..likelihood.loading import strength_unit
from ..likelihood.red import component_noise
from ..likelihood.terms import n_level_terms
from ..likelihood.trial import evaluate, open_trial
from ..model.components import count_wanted, is_wanted, select, unit_step
from ..model.footprint import main_channel
from ..numerics.channels import channel_width, clamp, fill, sum_squares
from ..records import Components, Fit
from ..search.pipeline import polish
from ..tuning import MATERIAL_SHARE
from .checks import final_status, reduced_chi2
from .flags import flags_of


@dataclass(slots=True)
class Report:
    """The answers for a batch: a summary of each spectrum, and flat lists of all their rows."""

    summary: Matrix
    components: list[float]
    guesses: list[float]
    terms: list[float]
    ignored: list[float]
    others: list[float]


def _totals_at(fit: Fit) -> int:
    return N_SUMMARY + BAND_SUMMARY * len(fit.bands.first)


def n_totals(fit: Fit) -> int:
    """Count the sums of areas: over all names and, if there are several, over each."""
    return 1 + (fit.model.n_names if fit.model.ratios_at > 0 else 0)


def new_report(fit: Fit, count: int) -> Report:
    """Allocate one for spectra of which nothing is known yet."""
    summary: Matrix = np.zeros((count, _totals_at(fit) + n_totals(fit)))
    for row in range(count):
        summary[row, REDUCED_CHI2] = np.nan
        for b in range(len(fit.bands.first)):
            summary[row, N_SUMMARY + BAND_SUMMARY * b + NOISE] = np.nan
            summary[row, N_SUMMARY + BAND_SUMMARY * b + NOISE_LENGTH] = 1.0
    components: list[float] = []
    guesses: list[float] = []
    terms: list[float] = []
    ignored: list[float] = []
    others: list[float] = []
    return Report(summary, components, guesses, terms, ignored, others)


def as_vector(values: list[float]) -> Vector:
    """Copy a list."""
    out: Vector = np.empty(len(values))
    for i in range(len(values)):
        out[i] = values[i]
    return out


def _area_slopes(fit: Fit, group: Components, k: int, total: int, out: Vector) -> None:
    """Write the derivatives of a component's part in a total, as if it were thin and Gaussian."""
    fill(out, 0, len(out), 0.0)
    amplitude: float = group.rows[k, AMPLITUDE]
    stddev: float = group.rows[k, STDDEV]
    for line in range(len(fit.model.lines)):
        name: int = int(fit.model.lines[line, NAME])
        if total == 0 or total == name + 1:
            share: float = fit.model.lines[line, SHARE] * fit.model.lines[line, STRETCH]
            if fit.model.ratios_at > 0:
                out[fit.model.ratios_at + name] += share * amplitude * stddev
                share *= group.rows[k, AMPLITUDE + fit.model.ratios_at + name]
            out[0] += share * stddev
            out[2] += share * amplitude


def _add_totals(
    fit: Fit, group: Components, filtered: Vector, table: Matrix, first: int, variances: Matrix
) -> None:
    """Add the variance of each total over a group, and the sum of its members' own variances."""
    width: int = len(fit.model.parameters)
    slopes: Vector = np.empty(width)
    several: bool = count_wanted(fit.options, group) > 1
    for total in range(len(variances)):
        fill(fit.equations.step, 0, fit.equations.normal.size, 0.0)
        apart: float = 0.0
        for k in range(group.count):
            if is_wanted(fit.options, group, k):
                _area_slopes(fit, group, k, total, slopes)
                for p in range(width):
                    fit.equations.step[fit.trial.unknowns[k] + p] = slopes[p] * unit_step(
                        group, k, p
                    )
                    for q in range(width if slopes[p] != 0.0 else 0):
                        apart += slopes[p] * slopes[q] * table[first + k, (2 + p) * width + q]
        variances[total, 0] += variance_of(fit, filtered, fit.equations.step) if several else apart
        variances[total, 1] += apart


def _imprint(fit: Fit, components: Components, k: int) -> float:
    """Return the sum of squares of what component ``k`` does to the weighted model."""
    select(components, k, k + 1, fit.search.old)
    fit.search.fresh.count = 0
    open_trial(fit, fit.search.old)
    evaluate(fit, fit.search.fresh, False)
    total: float = 0.0
    for run in range(fit.trial.n_runs):
        for i in range(fit.trial.runs[run, 0] * BLOCK, fit.trial.runs[run, 1] * BLOCK):
            total += (fit.trial.values[i] - fit.residual.values[i]) ** 2
    return total


def _describe_one(fit: Fit, group: Components, k: int, table: Matrix, row: int) -> None:
    """Turn the covariance in a row of the table into errors and correlations, and add the rest."""
    width: int = len(fit.model.parameters)
    trailing: int = width * (2 + width)
    b, channel = main_channel(fit.bands, group, k)
    noise: float = component_noise(fit, group, k)
    red: float = noise / short_power(
        fit.noise, b, group.rows[k, WIDTH] / channel_width(fit.bands, channel)
    )
    errors: Vector = np.empty(width)
    for p in range(width):
        errors[p] = standard_error(table[row, (2 + p) * width + p])
    for p in range(width):
        for q in range(width):
            both: float = errors[p] * errors[q]
            linked: float = table[row, (2 + p) * width + q] / both if 0.0 < both < HUGE else 0.0
            table[row, (2 + p) * width + q] = 1.0 if p == q else linked
    for p in range(width):
        errors[p] *= math.sqrt(red)
        table[row, p] = group.rows[k, AMPLITUDE + p]
        table[row, width + p] = errors[p]
    power: float = fit.equations.own[fit.trial.unknowns[k]] * group.rows[k, AMPLITUDE] ** 2
    table[row, trailing + SIGNIFICANCE] = math.sqrt(power / noise)
    table[row, trailing + FLAGS] = float(flags_of(fit, group, k, errors))
    table[row, trailing + GIVEN_ROW] = group.rows[k, ORIGIN]


def describe(fit: Fit, components: Components, variances: Matrix) -> Matrix:
    """Return the table of components (see `layout`), whose rows are sorted to match."""
    width: int = len(fit.model.parameters)
    table: Matrix = np.full((components.count, width * (2 + width) + N_TRAILING), 0.0)
    covariance: Matrix = np.empty((width, width))
    starts: IntVector = find_groups(fit, components, True)
    last: int = components.count
    while last > 0:
        first: int = starts[last - 1]
        select(components, first, last, fit.search.proposed)
        filtered: Vector = sandwich(fit, fit.search.proposed)
        for k in range(last - first):
            if is_wanted(fit.options, fit.search.proposed, k):
                own_covariance(fit, fit.search.proposed, k, filtered, covariance)
                for p in range(width):
                    for q in range(width):
                        table[first + k, (2 + p) * width + q] = covariance[p, q]
        _add_totals(fit, fit.search.proposed, filtered, table, first, variances)
        for k in range(last - first):
            if is_wanted(fit.options, fit.search.proposed, k):
                _describe_one(fit, fit.search.proposed, k, table, first + k)
        last = first
    # Where light does not add up, a column of the Jacobian is not what the component does.
    linear: bool = len(fit.residual.depth) == 0 and fit.model.strengths != THERMAL
    for k in range(0 if linear else components.count):
        power: float = _imprint(fit, components, k) / component_noise(fit, components, k)
        table[k, width * (2 + width) + SIGNIFICANCE] = math.sqrt(power)
    return table


def _describe_significant(fit: Fit, components: Components, summary: Matrix, row: int) -> Matrix:
    """Polish and describe the components, without those below the caller's threshold."""
    while True:
        if fit.options.refine:
            polish(fit, components)
        variances: Matrix = np.full((n_totals(fit), 2), TINY)
        table: Matrix = describe(fit, components, variances)
        for total in range(len(variances)):
            summary[row, _totals_at(fit) + total] = variances[total, 0] / variances[total, 1]
        for k in range(components.count - 1 if fit.options.refine else -1, -1, -1):
            weak: bool = table[k, table.shape[1] - N_TRAILING + SIGNIFICANCE] < fit.options.floor
            if weak and is_wanted(fit.options, components, k):
                discard(fit, components, k)
        if components.count == len(table):
            return table


def _check_against_baseline(fit: Fit, components: Components, table: Matrix) -> None:
    """Note if much of the flux is in components that a chosen baseline leaves undetermined."""
    width: int = len(fit.model.parameters)
    total: float = 0.0
    loose: float = 0.0
    for k in range(components.count):
        b, _channel = main_channel(fit.bands, components, k)
        area: float = abs(components.rows[k, HEIGHT]) * components.rows[k, WIDTH]
        like: bool = int(table[k, table.shape[1] - N_TRAILING + FLAGS]) & LIKE_BASELINE > 0
        total += area if is_wanted(fit.options, components, k) else 0.0
        if like and fit.bands.table[b, CHOSEN] > 0.0:
            loose += area * min(table[k, width] / abs(table[k, 0]), 1.0)
    fit.search.causes |= UNCLEAR_BASELINE if loose > MATERIAL_SHARE * total else 0


def _list_components(
    fit: Fit, components: Components, table: Matrix, report: Report, row: int
) -> None:
    """Append the rows of a table in order of mean, in the caller's unit."""
    width: int = len(fit.model.parameters)
    order: IntVector = order_by_mean(components)
    for j in range(len(order)):
        k: int = order[j]
        if is_wanted(fit.options, components, k):
            report.summary[row, COUNT] += 1.0
            for column in range(table.shape[1]):
                scaled: bool = column == 0 or column == width
                report.components.append(table[k, column] * (strength_unit(fit) if scaled else 1.0))
        else:
            report.summary[row, N_OTHERS] += 1.0
            report.others.append(components.rows[k, KIND])
            report.others.append(components.rows[k, AMPLITUDE] * strength_unit(fit))
            for p in range(1, 4):
                report.others.append(components.rows[k, AMPLITUDE + p] if p < width else 0.0)


def _as_depth(fit: Fit) -> None:
    """Replace the continuum of the only band by the like baseline of its optical depth."""
    for i in range(len(fit.bands.x)):
        fit.data.flux[i] = (
            -math.log(clamp(fit.baseline.level[i] * fit.data.unit, 1e-30, 1e30)) / fit.data.unit
        )
        fit.residual.seen[i] = 1.0
    adopt_design(fit)


def _list_terms(fit: Fit, out: list[float]) -> int:
    """Append each band's coefficients, after its design if that was chosen; count the entries."""
    before: int = len(out)
    if fit.baseline.count > 0:
        move_baseline(fit, fit.residual.values)
        if fit.options.depth_baseline:
            _as_depth(fit)
    for b in range(len(fit.bands.first) if fit.baseline.count > 0 else 0):
        if fit.bands.table[b, CHOSEN] > 0.0:
            out.append(DESIGN_MARK)
            for i in range(BENDS + 1):
                out.append(fit.baseline.design[b, i])
            for wave in range(int(fit.baseline.design[b, N_WAVES])):
                out.append(fit.baseline.design[b, WAVENUMBERS + wave])
            for step in range(int(fit.baseline.design[b, N_STEPS])):
                out.append(fit.baseline.design[b, STEP_PLACES + step])
        for t in range(n_level_terms(fit.baseline.design, b)):
            out.append(fit.data.unit * fit.baseline.coefficients[fit.baseline.starts[b] + t])
        if fit.baseline.free_zero[b] > 0:
            out.append(fit.baseline.zero[b])
    return len(out) - before


def _list_ignored(ignored: Vector, out: list[float]) -> int:
    """Append the first and last channel of each ignored run; count the runs."""
    runs: int = 0
    any_ignored: bool = sum_squares(ignored, 0, len(ignored) // BLOCK) > 0.0
    for i in range(len(ignored) - 1 if any_ignored else 0):
        if ignored[i] > 0.0:
            if i == 0 or ignored[i - 1] == 0.0:
                out.append(float(i))
                runs += 1
            if ignored[i + 1] == 0.0:
                out.append(float(i))
    return runs


def report_spectrum(
    fit: Fit, components: Components, limited: bool, report: Report, row: int
) -> None:
    """Finish a fit, and add all that is known of it to the report."""
    table: Matrix = _describe_significant(fit, components, report.summary, row)
    _list_components(fit, components, table, report, row)
    _check_against_baseline(fit, components, table)
    report.summary[row, STATUS] = float(final_status(fit, components, limited))
    chi2, _free = reduced_chi2(fit, components)
    report.summary[row, REDUCED_CHI2] = chi2
    report.summary[row, CAUSES] = float(fit.search.causes)
    terms: int = 0
    for b in range(len(fit.bands.first)):
        at: int = N_SUMMARY + BAND_SUMMARY * b
        report.summary[row, at + NOISE] = fit.data.unit * math.sqrt(fit.noise.variance[b])
        report.summary[row, at + NOISE_CORRELATION] = fit.noise.correlation[b]
        report.summary[row, at + NOISE_LENGTH] = fit.noise.length[b]
        terms |= fit.noise.terms[b]
    report.summary[row, TERMS_ON] = float(terms)
    report.summary[row, N_IGNORED] = float(_list_ignored(fit.data.ignored, report.ignored))
    report.summary[row, N_TERMS] = float(_list_terms(fit, report.terms))
