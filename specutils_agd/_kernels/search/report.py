"""What the kernels hand back: components with errors and flags, the baseline, ignored channels."""

import math

import numpy as np

from ..fitting.covariance import own_covariance, sandwich, standard_error
from ..fitting.groups import discard, find_groups, order_by_mean
from ..layout import (
    ABSORPTION,
    AMPLITUDE,
    AT_LIMIT,
    AUTO_BASELINE,
    BLENDED,
    BLOCK,
    BOTH,
    CAUSES,
    COLUMN,
    CONTINUUM,
    CORRELATION,
    DEPTH_BASELINE,
    DOUBTS,
    EDGE,
    FLAGS,
    FLOOR,
    FLUX,
    IGNORED,
    KNOTS,
    LENGTH,
    LIKE_BASELINE,
    LORENTZ_AT,
    MASKED,
    MAX_STDDEV,
    MEAN,
    MIN_STDDEV,
    N_BASIS,
    N_CHANNELS,
    N_KNOTS,
    N_PARAMETERS,
    N_TRAILING,
    N_USED,
    NOISE,
    NOISE_CORRELATION,
    NOISE_LENGTH,
    OPACITY_AT,
    ORIGIN,
    PEAK,
    RAISED,
    REDUCED_CHI2,
    REFINE,
    RESIDUAL,
    SATURATED,
    SIGNAL,
    SIGNIFICANCE,
    SIGNS,
    SOURCE,
    STATUS,
    STDDEV,
    TRIAL,
    UNCONSTRAINED,
    UNRESOLVED,
    VARIANCE,
    WEIGHT,
    IntMatrix,
    IntVector,
    Matrix,
    Vector,
    X,
    take,
)
from ..model.baseline import build_basis, fit_terms, form_of
from ..model.forward import draw_signal, evaluate, open_trial
from ..model.gaussian import add_gaussians
from ..model.instrument import blur_stddev
from ..model.limits import MOST_OPACITY
from ..model.multiplet import line_centre, main_channel, main_line
from ..noise.misfit import component_noise, misfit_factor
from ..numerics.channels import channel_at, channel_width, clamp, dot, n_blocks, used_range
from ..numerics.special import FWHM_PER_STDDEV, decay
from ..tuning import BASELINE_SHARE, BLACK, UNBOUND_SHARE
from .loading import strength_unit
from .pipeline import polish
from .refine import count_wanted
from .verdict import final_status


def _place_flags(data: Matrix, settings: Vector, params: Matrix, k: int) -> int:
    """Return the flags that follow from where a component of a group lies, and how wide it is."""
    line: int = main_line(data, settings, params, k)
    centre: float = line_centre(settings, line, params[k, MEAN])
    blurred: float = blur_stddev(settings, params[k, MEAN])
    stddev: float = params[k, STDDEV]
    fwhm: float = FWHM_PER_STDDEV * math.hypot(stddev, blurred)
    flags: int = 0
    for j in range(len(params)):
        reach: float = 0.5 * (fwhm + FWHM_PER_STDDEV * params[j, STDDEV])
        if j != k and abs(params[j, MEAN] - params[k, MEAN]) < reach:
            flags |= BLENDED
    first, last = used_range(data, settings)
    if centre - fwhm < data[X, first] or centre + fwhm > data[X, last]:
        flags |= EDGE
    if fwhm < 2.0 * channel_width(data, channel_at(data, settings, centre)) or stddev < blurred:
        flags |= UNRESOLVED
    if not 1.0001 * settings[MIN_STDDEV] < stddev < 0.9999 * settings[MAX_STDDEV]:
        flags |= AT_LIMIT
    low: int = channel_at(data, settings, centre - 0.5 * fwhm)
    for i in range(low, channel_at(data, settings, centre + 0.5 * fwhm) + 1):
        if data[WEIGHT, i] == 0.0 and abs(data[X, i] - centre) <= 0.5 * fwhm:
            flags |= MASKED
    return flags


def _bound_flags(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, k: int, errors: Vector
) -> int:
    """Return the flags of parameters that the data do not bound."""
    flags: int = 0
    depth: float = params[k, AMPLITUDE]
    if settings[ABSORPTION] > 0.0 and depth > 1.0:
        channel: int = main_channel(data, settings, params, k)
        through: float = data[WEIGHT, channel] * data[CONTINUUM, channel] * decay(depth)
        black: bool = data[WEIGHT, channel] > 0.0 and through**2 < BLACK * state[VARIANCE]
        if black or errors[AMPLITUDE] > UNBOUND_SHARE * depth:
            flags |= SATURATED
    column: int = int(settings[OPACITY_AT])
    if column > 0:
        tau: float = math.expm1(params[k, column])
        if errors[column] * (1.0 + tau) > UNBOUND_SHARE * tau or tau > 0.99 * MOST_OPACITY:
            flags |= UNCONSTRAINED
    if settings[LORENTZ_AT] > 0.0 and errors[int(settings[LORENTZ_AT])] > 0.5 * UNBOUND_SHARE:
        flags |= UNCONSTRAINED
    return flags


def _imprint(data: Matrix, settings: Vector, state: Vector, params: Matrix, k: int) -> float:
    """Return the sum of squares of what component ``k`` does to the weighted model."""
    reach: IntVector = open_trial(data, settings, state, take(params, k, k + 1))
    spans: IntMatrix = np.empty((0, 3), dtype=np.int64)
    nothing: Vector = np.empty(0)
    evaluate(data, settings, state, take(params, 0, 0), spans, nothing, reach, nothing)
    total: float = 0.0
    for i in range(reach[0] * BLOCK, reach[1] * BLOCK):
        total += (data[TRIAL, i] - data[RESIDUAL, i]) ** 2
    return total


def describe(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, notes: Matrix, count: int
) -> Matrix:
    """Return the table of components (see `layout`); it sorts ``params`` to match."""
    width: int = params.shape[1]
    trailing: int = width * (2 + width)
    table: Matrix = np.empty((count, trailing + N_TRAILING))
    covariance: Matrix = np.empty((width, width))
    errors: Vector = np.empty(width)
    starts: IntVector = find_groups(settings, state, params, notes, count)
    last: int = count
    while last > 0:
        first: int = starts[last - 1]
        group: Matrix = take(params, first, last)
        rows, matrix, factor, filtered = sandwich(data, settings, state, group)
        for k in range(len(group)):
            row: int = first + k
            own_covariance(group, k, rows, factor, filtered, covariance)
            channel: int = main_channel(data, settings, group, k)
            stddev: float = group[k, STDDEV] / channel_width(data, channel)
            noise: float = math.sqrt(state[VARIANCE] * misfit_factor(data, state, channel, stddev))
            for p in range(width):
                errors[p] = noise * standard_error(covariance[p, p])
                table[row, p] = group[k, p]
                table[row, width + p] = errors[p]
                for q in range(width):
                    both: float = math.sqrt(abs(covariance[p, p])) * math.sqrt(
                        abs(covariance[q, q])
                    )
                    linked: float = covariance[p, q] / both if 0.0 < both < 1e300 else 0.0
                    table[row, (2 + p) * width + q] = 1.0 if p == q else linked
            at: int = width * k
            power: float = matrix[rows[at, 1] + at]
            shared: float = 0.0
            for b in range(width * len(group), len(rows)):
                shared += matrix[rows[b, 1] + at] ** 2
            flags: int = int(notes[row, RAISED]) | _place_flags(data, settings, group, k)
            flags |= _bound_flags(data, settings, state, group, k, errors)
            flags |= LIKE_BASELINE if shared > BASELINE_SHARE * power else 0
            power *= group[k, AMPLITUDE] ** 2
            if settings[ABSORPTION] > 0.0:
                power = _imprint(data, settings, state, group, k)
            power /= component_noise(data, settings, state, group, k)
            table[row, trailing + SIGNIFICANCE] = math.sqrt(power)
            table[row, trailing + FLAGS] = float(flags)
            table[row, trailing + SOURCE] = notes[row, ORIGIN]
        last = first
    return table


def describe_significant(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, notes: Matrix, count: int
) -> Matrix:
    """Polish and describe the components, without those below the caller's threshold."""
    left: int = count
    while True:
        if settings[REFINE] > 0.0:
            polish(data, settings, state, params, notes, left)
        table: Matrix = describe(data, settings, state, params, notes, left)
        for k in range(left - 1 if settings[REFINE] > 0.0 else -1, -1, -1):
            if table[k, table.shape[1] - N_TRAILING + SIGNIFICANCE] < settings[FLOOR]:
                left = discard(data, settings, state, params, notes, left, k)
        if left == len(table):
            return table


def list_components(settings: Vector, state: Vector, table: Matrix, out: list[float]) -> int:
    """Append the wanted rows of a table in order of mean, in the caller's unit; count them."""
    width: int = int(settings[N_PARAMETERS])
    listed: int = 0
    for k in order_by_mean(table, len(table)):
        if table[k, AMPLITUDE] > 0.0 or settings[SIGNS] == BOTH:
            listed += 1
            for column in range(table.shape[1]):
                scaled: bool = column == AMPLITUDE or column == width + AMPLITUDE
                out.append(table[k, column] * (strength_unit(settings, state) if scaled else 1.0))
    return listed


def list_terms(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, count: int, out: list[float]
) -> int:
    """Append the baseline's coefficients, after its form if that was chosen; count the entries."""
    if state[N_BASIS] == 0.0:
        return 0
    before: int = len(out)
    form: Vector = form_of(state)
    for i in range(KNOTS + int(form[N_KNOTS]) if settings[AUTO_BASELINE] > 0.0 else 0):
        out.append(form[i])
    scale: float = state[PEAK]
    draw_signal(data, settings, state, params, count)
    for i in range(data.shape[1]):
        data[COLUMN, i] = data[FLUX, i] * data[WEIGHT, i] - data[SIGNAL, i]
    if settings[ABSORPTION] > 0.0:  # the continuum is such a baseline already
        for i in range(data.shape[1]):
            level: float = data[CONTINUUM, i]
            if settings[DEPTH_BASELINE] > 0.0:
                level = -math.log(clamp(level * state[PEAK], 1e-30, 1e30))
                scale = 1.0
            data[COLUMN, i] = level * data[WEIGHT, i]
    terms: Vector = fit_terms(data, build_basis(data, settings, state, WEIGHT), COLUMN)
    for b in range(len(terms)):
        out.append(scale * terms[b])
    return len(out) - before


def list_ignored(data: Matrix, settings: Vector, out: list[float]) -> int:
    """Append the first and last channel of each ignored run; count the runs."""
    runs: int = 0
    size: int = int(settings[N_CHANNELS])
    for i in range(size if dot(data, IGNORED, IGNORED, 0, n_blocks(data)) > 0.0 else 0):
        if data[IGNORED, i] > 0.0:
            if i == 0 or data[IGNORED, i - 1] == 0.0:
                out.append(float(i))
                runs += 1
            if data[IGNORED, i + 1] == 0.0:
                out.append(float(i))
    return runs


def summarize(
    data: Matrix,
    settings: Vector,
    state: Vector,
    params: Matrix,
    count: int,
    limited: bool,
    summary: Matrix,
    row: int,
) -> None:
    """Write the status, the noise and the goodness of fit to a row of ``summary``."""
    for k in range(count):  # the residual that the caller sees holds the unwanted lines
        if params[k, AMPLITUDE] < 0.0 and settings[SIGNS] != BOTH:
            add_gaussians(data, settings, state, RESIDUAL, take(params, k, k + 1), 1, 1.0)
    free: float = clamp(state[N_USED] - params.shape[1] * count - state[N_BASIS], 1.0, 1e300)
    chi2: float = dot(data, RESIDUAL, RESIDUAL, 0, n_blocks(data)) / (state[VARIANCE] * free)
    wanted: int = count_wanted(settings, params, count)
    summary[row, STATUS] = float(final_status(state, wanted, limited, chi2, free))
    summary[row, NOISE] = state[PEAK] * math.sqrt(state[VARIANCE])
    summary[row, NOISE_CORRELATION] = state[CORRELATION]
    summary[row, NOISE_LENGTH] = state[LENGTH]
    summary[row, REDUCED_CHI2] = chi2
    summary[row, DOUBTS] = state[CAUSES]
