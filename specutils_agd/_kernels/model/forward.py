"""The seam between the line models and all that fits them.

A trial replaces some components by others while the rest stay fixed, and touches only the
blocks ``reach`` (2,) that they cover. `open_trial` lifts the old ones out, `evaluate` writes the
residual with the new ones, `linearize` fills the normal equations there, and `exchange` makes the
replacement for good. The baseline is always at its best value: its part is projected out.

The unknowns of a component of strength A are dA, A d(mean) / stddev, A d(stddev) / stddev, and
A times the change in each parameter of shape. Those of the baseline follow all the components'.
"""

import numpy as np

from ..layout import (
    ABSORPTION,
    BASIS,
    BLOCK,
    COLUMN,
    CONTINUUM,
    CONVOLVED,
    EVEN,
    FLAT,
    FLUX,
    LAYERS,
    MODEL,
    MOMENTS,
    N_BASIS,
    N_CHANNELS,
    ON_CURVATURE,
    OWED,
    PEAK,
    RESIDUAL,
    RESPONSE,
    REST,
    SAMPLES,
    SEEN,
    SIGNAL,
    TARGET,
    TOTAL,
    TRIAL,
    VARIANCE,
    WEIGHT,
    IntMatrix,
    IntVector,
    Matrix,
    Vector,
)
from ..numerics.channels import convolve, copy_row, dot, fill_row, n_blocks
from ..numerics.skyline import scalar_product
from .baseline import build_basis, remove_baseline
from .columns import (
    add_profiles,
    couple_columns,
    finish_columns,
    project_columns,
    tabulate_columns,
    write_stored_column,
)
from .gaussian import add_gaussians, gaussian_window, tabulate_gaussians, write_gaussian_column
from .layer_priors import layer_strain
from .layers import linearize_layers, transfer
from .moments import couple_moments, project_moments
from .multiplet import pattern_window
from .response import refresh

LONG_BAND = 64  # times a component's reach
MOST_OWED = 0.05  # in chi-squared


def window(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, k: int
) -> tuple[int, int]:
    """Find the blocks that component ``k`` reaches."""
    if settings[MODEL] == MOMENTS:
        lo, hi = gaussian_window(data, settings, state, params, k)
        return lo, hi
    if settings[MODEL] == LAYERS:
        return 0, n_blocks(data)
    first, last = pattern_window(data, settings, state, params, k)
    return first, last


def lay_out(data: Matrix, settings: Vector, state: Vector, params: Matrix, spans: IntMatrix) -> int:
    """Fill ``spans`` (n, 3), and return the size that ``shapes`` must have."""
    columns: int = 1 if settings[MODEL] == MOMENTS else params.shape[1] * int(settings[SAMPLES])
    used: int = 0
    for k in range(len(params)):
        lo, hi = window(data, settings, state, params, k)
        spans[k, 0] = lo
        spans[k, 1] = hi
        spans[k, 2] = used
        used += (hi - lo) * BLOCK * columns
    return used


def _cover(data: Matrix, settings: Vector, lo: int, hi: int) -> None:
    if settings[MODEL] == MOMENTS:
        copy_row(data, RESIDUAL, TARGET, lo, hi)
    else:
        for phase in range(int(settings[SAMPLES])):
            copy_row(data, TOTAL + phase, REST + phase, lo, hi)


def _extend(data: Matrix, settings: Vector, reach: IntVector, lo: int, hi: int) -> None:
    """Make a trial cover blocks ``lo`` to ``hi`` too."""
    if reach[1] <= reach[0]:
        reach[0] = lo
        reach[1] = lo
    if lo < reach[0]:
        _cover(data, settings, lo, reach[0])
        reach[0] = lo
    if hi > reach[1]:
        _cover(data, settings, reach[1], hi)
        reach[1] = hi


def open_trial(data: Matrix, settings: Vector, state: Vector, old: Matrix) -> IntVector:
    """Start a trial without the components ``old``; return its ``reach``."""
    reach: IntVector = np.full(2, 0, dtype=np.int64)
    for k in range(len(old)):
        lo, hi = window(data, settings, state, old, k)
        _extend(data, settings, reach, lo, hi)
    if settings[MODEL] == MOMENTS:
        add_gaussians(data, settings, state, TARGET, old, len(old), 1.0)
    else:
        add_profiles(data, settings, state, REST, old, len(old), -1.0)
    return reach


def _chi2_gain(data: Matrix, lo: int, hi: int, offsets: Vector) -> float:
    """Return the fall in chi-squared from the residual to the trial, with its best baseline."""
    start: int = max(lo * BLOCK, 0)
    half: int = (hi - lo) * (BLOCK // 2)
    gain: float = 0.0
    rest: float = 0.0  # two sums need not wait for each other
    for i in range(half):
        before: float = data[RESIDUAL, start + i]
        after: float = data[TRIAL, start + i]
        gain += (before - after) * (before + after)
        before = data[RESIDUAL, start + half + i]
        after = data[TRIAL, start + half + i]
        rest += (before - after) * (before + after)
    gain += rest
    for b in range(len(offsets)):
        part: float = 0.0
        for i in range((hi - lo) * BLOCK):
            change: float = data[TRIAL, start + i] - data[RESIDUAL, start + i]
            part += change * data[BASIS + b, start + i]
        offsets[b] = part
        gain += part * part
    return gain


def _curvature_gain(data: Matrix, lo: int, hi: int) -> float:
    """Return the same fall for the second differences of the two rows."""
    gain: float = 0.0
    for i in range(lo * BLOCK + 1, hi * BLOCK - 1):
        before: float = data[RESIDUAL, i - 1] - 2.0 * data[RESIDUAL, i] + data[RESIDUAL, i + 1]
        after: float = data[TRIAL, i - 1] - 2.0 * data[TRIAL, i] + data[TRIAL, i + 1]
        gain += (before - after) * (before + after)
    return gain


def evaluate(
    data: Matrix,
    settings: Vector,
    state: Vector,
    params: Matrix,
    spans: IntMatrix,
    shapes: Vector,
    reach: IntVector,
    offsets: Vector,
) -> float:
    """Write the trial residual with the components ``params``; return the fall in chi-squared.

    ``offsets`` (K,) gets the change in the baseline that this fall counts on.
    """
    if settings[MODEL] == LAYERS:
        return -transfer(data, settings, state, params, shapes) - layer_strain(settings, params)
    margin: int = int(state[ON_CURVATURE])
    for k in range(len(params)):
        end: int = min(spans[k, 1] + margin, n_blocks(data))
        _extend(data, settings, reach, max(spans[k, 0] - margin, 0), end)
    lo: int = reach[0]
    hi: int = reach[1]
    if settings[MODEL] == MOMENTS:
        copy_row(data, TARGET, TRIAL, lo, hi)
        tabulate_gaussians(data, settings, params, spans, shapes)
    else:
        tabulate_columns(data, settings, state, params, spans, shapes, lo, hi)
    return _curvature_gain(data, lo, hi) if margin > 0 else _chi2_gain(data, lo, hi, offsets)


def project(
    data: Matrix,
    settings: Vector,
    row: int,
    params: Matrix,
    spans: IntMatrix,
    shapes: Vector,
    first: int,
    last: int,
    lo: int,
    hi: int,
    out: Vector,
) -> None:
    """Write J'v for components ``first`` to ``last``, where v is blocks of a row."""
    for k in range(first, last):
        if settings[MODEL] == MOMENTS:
            project_moments(data, row, params, spans, shapes, k, lo, hi, out)
        else:
            project_columns(data, row, params, spans, shapes, k, lo, hi, out)


def _fill_from_row(
    data: Matrix,
    settings: Vector,
    row: int,
    params: Matrix,
    spans: IntMatrix,
    shapes: Vector,
    rows: IntMatrix,
    matrix: Vector,
    i: int,
    lo: int,
    hi: int,
    work: Vector,
) -> None:
    """Fill the components' part of matrix row ``i`` by projecting a row of ``data``."""
    width: int = params.shape[1]
    last: int = min(i // width + 1, len(params))
    project(data, settings, row, params, spans, shapes, rows[i, 0] // width, last, lo, hi, work)
    for j in range(rows[i, 0], min(width * last, i + 1)):
        matrix[rows[i, 1] + j] = work[j]


def band_margin(band: Vector) -> int:
    """Count the blocks over which a filter spreads a component."""
    return (len(band) + BLOCK - 2) // BLOCK


def fill_filtered(
    data: Matrix,
    settings: Vector,
    params: Matrix,
    spans: IntMatrix,
    shapes: Vector,
    rows: IntMatrix,
    band: Vector,
    matrix: Vector,
) -> None:
    """Fill ``matrix`` with J'RJ, where R convolves with ``band``; J must be linearized."""
    width: int = params.shape[1]
    own: int = width * len(params)
    blocks: int = n_blocks(data)
    work: Vector = np.empty(own)
    for k in range(len(params)):
        lo: int = max(spans[k, 0] - band_margin(band), 0)
        hi: int = min(spans[k, 1] + band_margin(band), blocks)
        for channel in range(lo * BLOCK, hi * BLOCK):
            data[COLUMN, channel] = 0.0
        for p in range(width):
            if settings[MODEL] == MOMENTS:
                write_gaussian_column(data, params, spans, shapes, k, p)
            else:
                write_stored_column(data, spans, shapes, k, p)
            convolve(data, COLUMN, CONVOLVED, band, lo, hi)
            at: int = width * k + p
            _fill_from_row(
                data, settings, CONVOLVED, params, spans, shapes, rows, matrix, at, lo, hi, work
            )
    for i in range(own, len(rows)):
        convolve(data, BASIS + i - own, CONVOLVED, band, 0, blocks)
        _fill_from_row(
            data, settings, CONVOLVED, params, spans, shapes, rows, matrix, i, 0, blocks, work
        )
        for j in range(own, i + 1):
            matrix[rows[i, 1] + j] = dot(data, CONVOLVED, BASIS + j - own, 0, blocks)


def linearize(
    data: Matrix,
    settings: Vector,
    state: Vector,
    params: Matrix,
    spans: IntMatrix,
    shapes: Vector,
    reach: IntVector,
    rows: IntMatrix,
    matrix: Vector,
    gradient: Vector,
) -> None:
    """Fill the skyline ``matrix`` with J'J and the components' part of ``gradient`` with J'r.

    Call it at most once after each `evaluate`.
    """
    if settings[MODEL] == LAYERS:
        linearize_layers(data, settings, params, shapes, rows, matrix, gradient)
        return
    count: int = len(params)
    width: int = params.shape[1]
    lo: int = reach[0]
    hi: int = reach[1]
    if state[ON_CURVATURE] > 0.0:
        band: Vector = np.array([6.0, -4.0, 1.0])  # D'D for the second difference D
        fill_filtered(data, settings, params, spans, shapes, rows, band, matrix)
        convolve(data, TRIAL, CONVOLVED, band, lo, hi)
        project(data, settings, CONVOLVED, params, spans, shapes, 0, count, lo, hi, gradient)
        return
    if settings[MODEL] == MOMENTS:
        for j in range(count):
            for k in range(rows[3 * j, 0] // 3, j + 1):
                couple_moments(data, state, params, spans, shapes, j, k, rows, matrix)
    else:
        finish_columns(data, settings, params, spans, shapes)
        for j in range(count):
            for k in range(rows[width * j, 0] // width, j + 1):
                couple_columns(params, spans, shapes, j, k, rows, matrix)
    for i in range(width * count, len(rows)):
        row: int = BASIS + i - width * count
        _fill_from_row(
            data, settings, row, params, spans, shapes, rows, matrix, i, lo, hi, gradient
        )
        for j in range(width * count, i + 1):
            matrix[rows[i, 1] + j] = 1.0 if j == i else 0.0
    project(data, settings, TRIAL, params, spans, shapes, 0, count, lo, hi, gradient)


def _joint_window(
    data: Matrix, settings: Vector, state: Vector, old: Matrix, fresh: Matrix
) -> tuple[int, int]:
    lo: int = n_blocks(data) - 1
    hi: int = 0
    for k in range(len(old)):
        first, last = window(data, settings, state, old, k)
        lo = min(lo, first)
        hi = max(hi, last)
    for k in range(len(fresh)):
        begin, end = window(data, settings, state, fresh, k)
        lo = min(lo, begin)
        hi = max(hi, end)
    return lo, max(hi, lo + 1)


def exchange(data: Matrix, settings: Vector, state: Vector, old: Matrix, fresh: Matrix) -> None:
    """Update the residual for the replacement of the components ``old`` by ``fresh``."""
    lo: int = 0
    hi: int = 0
    if settings[MODEL] != MOMENTS or state[N_BASIS] > 0.0:
        first, last = _joint_window(data, settings, state, old, fresh)
        lo = first
        hi = last
    if settings[MODEL] != MOMENTS:
        add_profiles(data, settings, state, TOTAL, old, len(old), -1.0)
        add_profiles(data, settings, state, TOTAL, fresh, len(fresh), 1.0)
        refresh(data, settings, state, lo, hi)
        return
    copy_row(data, RESIDUAL, TRIAL, lo, hi)
    add_gaussians(data, settings, state, RESIDUAL, old, len(old), 1.0)
    add_gaussians(data, settings, state, RESIDUAL, fresh, len(fresh), -1.0)
    # In a long band one component hardly moves the baseline, and refitting that can wait.
    if LONG_BAND * (hi - lo) < n_blocks(data) and state[N_BASIS] > 0.0:
        offsets: Vector = np.empty(int(state[N_BASIS]))
        _chi2_gain(data, lo, hi, offsets)
        state[OWED] += scalar_product(offsets, offsets)
        if state[OWED] < MOST_OWED * state[VARIANCE]:
            return
    remove_baseline(data, state, RESIDUAL)
    state[OWED] = 0.0


def rebuild(data: Matrix, settings: Vector, state: Vector, params: Matrix, count: int) -> None:
    """Compute the residual afresh, for the first ``count`` components."""
    if settings[MODEL] == MOMENTS:
        for i in range(data.shape[1]):
            data[RESIDUAL, i] = data[FLUX, i] * data[WEIGHT, i]
        add_gaussians(data, settings, state, RESIDUAL, params, count, -1.0)
        remove_baseline(data, state, RESIDUAL)
        return
    for phase in range(int(settings[SAMPLES])):
        fill_row(data, TOTAL + phase, 0.0)
    add_profiles(data, settings, state, TOTAL, params, count, 1.0)
    refresh(data, settings, state, 0, n_blocks(data))


def reweigh(data: Matrix, settings: Vector, state: Vector, params: Matrix, count: int) -> None:
    """Do the same after the weights or the baseline's form have changed."""
    uneven: float = 0.0
    for i in range(int(settings[N_CHANNELS])):
        uneven += abs(data[WEIGHT, i] - 1.0)
    state[FLAT] = settings[EVEN] if uneven < 1e-9 else 0.0
    if settings[ABSORPTION] == 0.0:
        copy_row(data, WEIGHT, RESPONSE, 0, n_blocks(data))
        build_basis(data, settings, state, WEIGHT)
    elif state[N_BASIS] == 0.0:
        fill_row(data, CONTINUUM, 1.0 / state[PEAK])
    rebuild(data, settings, state, params, count)


def draw_signal(data: Matrix, settings: Vector, state: Vector, params: Matrix, count: int) -> None:
    """Fill the row SIGNAL."""
    if settings[MODEL] == MOMENTS:
        fill_row(data, SIGNAL, 0.0)
        add_gaussians(data, settings, state, SIGNAL, params, count, 1.0)
    elif settings[ABSORPTION] > 0.0:
        for i in range(data.shape[1]):
            data[SIGNAL, i] = data[WEIGHT, i] * data[CONTINUUM, i] * (data[SEEN, i] - 1.0)
    else:
        for i in range(data.shape[1]):
            data[SIGNAL, i] = data[WEIGHT, i] * data[SEEN, i]
