"""The seam between the line models and all that fits them.

A trial replaces some components by others while the rest stay fixed, and touches only the runs of
blocks that they cover. `open_trial` lifts the old ones out, `evaluate` writes the residual with the
new ones, `linearize` fills the normal equations there, and `commit` makes the replacement for
good. The baseline is integrated out of all of these.
"""

import numpy as np

from ..layout import AMPLITUDE, BLOCK, LAYERED, Vector
from ..model.columns import (
    AT,
    FIRST_COLUMN,
    HI,
    LO,
    N_COLUMNS,
    add_segment,
    column_at,
    couple_columns,
    draw_component,
    finish_columns,
    project_columns,
)
from ..model.components import n_unknowns
from ..model.gaussian import (
    couple_moments,
    draw_gaussian,
    gaussian_window,
    is_sampled,
    project_moments,
    write_gaussian_column,
)
from ..model.instrument import add_blurred, blur_column
from ..model.layers import finish_layers, transfer
from ..numerics.channels import absorbs, add_blocks, band_blocks, convolve, copy_blocks, fill
from ..numerics.skyline import diagonal, inverse_pivot, plan, resize
from ..numerics.special import decay
from ..records import Components, Fit, Skyline, Trial
from .baseline import move_baseline, refit_baseline, refresh_absorbed
from .projection import baseline_gain, write_continuum
from .terms import TERM_AT, TERM_HI, TERM_LO

# A refit of the baseline is put off while it would gain less chi-squared than this, and would take
# so many times the work of the trial.
MOST_OWED = 0.05
LONG_BAND = 64
# A negative optical depth is emission; this one is 3,000 times the continuum.
LEAST_DEPTH = -8.0


def _take_in(fit: Fit, lo: int, hi: int) -> None:
    """Start some blocks of a trial from the present fit."""
    copy_blocks(fit.residual.values, fit.trial.target, lo, hi)
    for phase in range(len(fit.trial.rest) if lo < hi else 0):
        for i in range(lo * BLOCK, hi * BLOCK):
            fit.trial.rest[phase, i] = fit.residual.depth[phase, i]


def _cover(fit: Fit, lo: int, hi: int) -> None:
    """Make the trial's runs, which are in order and apart, cover blocks ``lo`` to ``hi`` too."""
    count: int = fit.trial.n_runs
    first: int = 0
    while first < count and fit.trial.runs[first, 1] < lo:
        first += 1
    if first < count and fit.trial.runs[first, 0] <= lo and hi <= fit.trial.runs[first, 1]:
        return
    last: int = first
    reached: int = lo
    while last < count and fit.trial.runs[last, 0] <= hi:
        _take_in(fit, reached, fit.trial.runs[last, 0])
        reached = fit.trial.runs[last, 1]
        last += 1
    _take_in(fit, reached, hi)
    begin: int = min(lo, fit.trial.runs[first, 0]) if last > first else lo
    shift: int = first + 1 - last
    for moved in range(count - last if shift != 0 else 0):
        run: int = count - 1 - moved if shift > 0 else last + moved
        fit.trial.runs[run + shift, 0] = fit.trial.runs[run, 0]
        fit.trial.runs[run + shift, 1] = fit.trial.runs[run, 1]
    fit.trial.runs[first, 0] = begin
    fit.trial.runs[first, 1] = max(hi, reached)
    fit.trial.n_runs = count + shift


def _add_values(fit: Fit, s: int, sign: float, lifting: bool) -> None:
    """Add a segment's values to the optical depth, or take them from the residual."""
    lo: int = fit.trial.segments[s, LO]
    hi: int = fit.trial.segments[s, HI]
    start: int = lo * BLOCK
    size: int = (hi - lo) * BLOCK
    at: int = fit.trial.segments[s, AT] + start
    if absorbs(fit.bands, fit.bands.owner[lo]):
        for phase in range(len(fit.bands.fine)):
            for i in range(size if lifting else 0):
                fit.trial.rest[phase, start + i] += sign * fit.trial.columns[at + phase * size + i]
            for i in range(0 if lifting else size):
                fit.trial.depth[phase, start + i] += sign * fit.trial.columns[at + phase * size + i]
        return
    blur_column(fit.bands, fit.scratch, fit.trial.columns, at - start, lo, hi)
    for i in range(size if lifting else 0):
        fit.trial.target[start + i] -= (
            sign * fit.trial.columns[at + i] * fit.noise.weight[start + i]
        )
    for i in range(0 if lifting else size):
        fit.trial.values[start + i] -= (
            sign * fit.trial.columns[at + i] * fit.noise.weight[start + i]
        )


def _are_sampled(fit: Fit, components: Components) -> bool:
    sampled: bool = fit.model.plain
    for k in range(components.count):
        sampled = sampled and is_sampled(fit, components, k)
    return sampled


def open_trial(fit: Fit, old: Components) -> None:
    """Start a trial without the components ``old``."""
    fit.trial.n_runs = 0
    fit.trial.is_fitted = False
    if fit.model.strengths == LAYERED:
        lo, hi = band_blocks(fit.bands, 0)
        _cover(fit, lo, hi)
        return
    by_moments: bool = _are_sampled(fit, old)
    fit.trial.n_lifted = old.count if by_moments else 0
    for k in range(old.count):
        if fit.model.plain and (by_moments or is_sampled(fit, old, k)):
            s: int = k if by_moments else 0
            lo, hi = gaussian_window(fit, old, k)
            _cover(fit, lo, hi)
            add_segment(fit.trial, s, lo, hi, 0, 1)
            draw_gaussian(fit, old, k, s, 1.0, fit.trial.target)
            for p in range(3):
                fit.trial.lifted[s, p] = old.rows[k, AMPLITUDE + p]
        else:
            for segment in range(draw_component(fit, old, k, 0, False)):
                _cover(fit, fit.trial.segments[segment, LO], fit.trial.segments[segment, HI])
                _add_values(fit, segment, -1.0, True)


def _count_unmoved(trial: Trial, fresh: Components) -> int:
    """Count the leading Gaussians that `open_trial` has just drawn, and forget those."""
    most: int = min(trial.n_lifted, fresh.count) if trial.by_moments else 0
    trial.n_lifted = 0
    for k in range(most):
        for p in range(3):
            if fresh.rows[k, AMPLITUDE + p] != trial.lifted[k, p]:
                return k
    return most


def _transmit(fit: Fit, lo: int, hi: int) -> None:
    """Take a run of the trial's optical depth to its residual."""
    start: int = lo * BLOCK
    size: int = (hi - lo) * BLOCK
    fill(fit.scratch.other, start, start + size, 0.0)
    for phase in range(len(fit.bands.fine)):
        for i in range(size):
            depth: float = fit.trial.depth[phase, start + i]
            through: float = decay(depth if depth > LEAST_DEPTH else LEAST_DEPTH)
            fit.trial.through[phase, start + i] = through
            fit.trial.change[start + i] = through - fit.residual.through[phase, start + i]
        if fit.bands.reach > 0:
            add_blurred(fit.bands, fit.scratch, phase, fit.trial.change, 0, lo, hi)
    if fit.bands.reach > 0:
        copy_blocks(fit.scratch.other, fit.trial.change, lo, hi)
    covered: float = 1.0 - fit.baseline.zero[fit.bands.owner[lo]]
    for i in range(size):
        fit.trial.change[start + i] *= covered
        light: float = fit.baseline.level[start + i] * fit.trial.change[start + i]
        fit.trial.values[start + i] -= fit.noise.weight[start + i] * light


def _draw_fresh(fit: Fit, fresh: Components, slopes: bool) -> None:
    """Write the trial's residual."""
    margin: int = int(fit.trial.on_curvature)
    unmoved: int = _count_unmoved(fit.trial, fresh)
    for k in range(fresh.count):
        if fit.trial.by_moments:
            lo, hi = gaussian_window(fit, fresh, k)
            add_segment(fit.trial, k, lo, hi, 0, 1)
            fit.trial.starts[k + 1] = k + 1
        else:
            fit.trial.starts[k + 1] = draw_component(fit, fresh, k, fit.trial.starts[k], slopes)
    for s in range(fit.trial.starts[fresh.count]):
        end: int = min(fit.trial.segments[s, HI] + margin, len(fit.bands.owner) - 1)
        _cover(fit, max(fit.trial.segments[s, LO] - margin, 0), end)
    for run in range(fit.trial.n_runs):
        copy_blocks(
            fit.trial.target, fit.trial.values, fit.trial.runs[run, 0], fit.trial.runs[run, 1]
        )
        for phase in range(len(fit.trial.rest)):
            for i in range(fit.trial.runs[run, 0] * BLOCK, fit.trial.runs[run, 1] * BLOCK):
                fit.trial.depth[phase, i] = fit.trial.rest[phase, i]
    for s in range(fit.trial.starts[fresh.count]):
        if s < unmoved:
            lo = fit.trial.segments[s, LO]
            hi = fit.trial.segments[s, HI]
            at: int = fit.trial.segments[s, AT]
            add_blocks(fit.trial.values, -fresh.rows[s, AMPLITUDE], fit.trial.columns, at, lo, hi)
        elif fit.trial.by_moments:
            draw_gaussian(fit, fresh, s, s, -1.0, fit.trial.values)
        else:
            _add_values(fit, s, 1.0, False)
    for run in range(fit.trial.n_runs if len(fit.trial.rest) > 0 else 0):
        if absorbs(fit.bands, fit.bands.owner[fit.trial.runs[run, 0]]):
            _transmit(fit, fit.trial.runs[run, 0], fit.trial.runs[run, 1])


def _chi2_gain(before: Vector, after: Vector, lo: int, hi: int) -> float:
    start: int = lo * BLOCK
    half: int = (hi - lo) * (BLOCK // 2)
    gain: float = 0.0
    rest: float = 0.0  # two sums need not wait for each other
    for i in range(half):
        gain += (before[start + i] - after[start + i]) * (before[start + i] + after[start + i])
        one: float = before[start + half + i]
        rest += (one - after[start + half + i]) * (one + after[start + half + i])
    return gain + rest


def _curvature_gain(before: Vector, after: Vector, lo: int, hi: int) -> float:
    gain: float = 0.0
    for i in range(lo * BLOCK + 1, hi * BLOCK - 1):
        old: float = before[i - 1] - 2.0 * before[i] + before[i + 1]
        fresh: float = after[i - 1] - 2.0 * after[i] + after[i + 1]
        gain += (old - fresh) * (old + fresh)
    return gain


def evaluate(fit: Fit, fresh: Components, slopes: bool) -> float:
    """Put the components ``fresh`` in the trial; return the fall in the cost of the data.

    With ``slopes``, `linearize` may follow.
    """
    fit.trial.starts[0] = 0
    fit.trial.by_moments = _are_sampled(fit, fresh)
    if fit.model.strengths == LAYERED:
        transfer(fit, fresh, fit.scratch.pattern)
    else:
        _draw_fresh(fit, fresh, slopes)
    gain: float = 0.0
    for run in range(fit.trial.n_runs):
        lo: int = fit.trial.runs[run, 0]
        hi: int = fit.trial.runs[run, 1]
        if fit.trial.on_curvature:
            gain += _curvature_gain(fit.residual.values, fit.trial.values, lo, hi)
        else:
            gain += _chi2_gain(fit.residual.values, fit.trial.values, lo, hi)
    return gain + baseline_gain(fit) if fit.baseline.count > 0 else gain


def commit(fit: Fit) -> None:
    """Make the trial that was last evaluated the present fit."""
    blocks: int = 0
    absorbing: bool = False
    for run in range(fit.trial.n_runs):
        lo: int = fit.trial.runs[run, 0]
        hi: int = fit.trial.runs[run, 1]
        blocks += hi - lo
        copy_blocks(fit.trial.values, fit.residual.values, lo, hi)
        if absorbs(fit.bands, fit.bands.owner[lo]):
            absorbing = True
            for phase in range(len(fit.trial.rest)):
                for i in range(lo * BLOCK, hi * BLOCK):
                    fit.residual.depth[phase, i] = fit.trial.depth[phase, i]
                    fit.residual.through[phase, i] = fit.trial.through[phase, i]
            for i in range(lo * BLOCK, hi * BLOCK):
                fit.residual.seen[i] += fit.trial.change[i]
            refresh_absorbed(fit, lo, hi)
    if absorbing:
        refit_baseline(fit)
    elif fit.baseline.count > 0:
        for t in range(fit.baseline.count):
            fit.baseline.owed[t] = fit.trial.offsets[t]
        fit.baseline.owed_gain = fit.trial.offset_gain
        if fit.baseline.owed_gain > MOST_OWED or LONG_BAND * blocks > len(fit.bands.owner):
            move_baseline(fit, fit.residual.values)


def exchange(fit: Fit, old: Components, fresh: Components) -> None:
    """Replace the components ``old`` by ``fresh`` in the residual."""
    open_trial(fit, old)
    evaluate(fit, fresh, False)
    commit(fit)


def rebuild(fit: Fit, components: Components) -> None:
    """Compute the residual afresh."""
    for phase in range(len(fit.residual.depth)):
        for i in range(len(fit.bands.x)):
            fit.residual.depth[phase, i] = 0.0
            fit.residual.through[phase, i] = 1.0
            fit.residual.seen[i] = 1.0
    for i in range(len(fit.bands.x)):
        fit.residual.values[i] = fit.noise.weight[i] * (fit.data.flux[i] - fit.baseline.level[i])
        fit.residual.response[i] = fit.noise.weight[i]
    for b in range(len(fit.bands.first)):
        if absorbs(fit.bands, b):
            lo, hi = band_blocks(fit.bands, b)
            refresh_absorbed(fit, lo, hi)
    count: int = fit.baseline.count
    fit.baseline.count = 0  # it is refitted once, with the lines in place
    fit.search.old.count = 0
    exchange(fit, fit.search.old, components)
    fit.baseline.count = count
    refit_baseline(fit)


def line_work(fit: Fit) -> float:
    """Return about how many times the work of a plain Gaussian a component takes."""
    return 1.0 if fit.model.plain else 10.0 * len(fit.bands.fine)


def project(
    fit: Fit, fresh: Components, k: int, values: Vector, at: int, lo: int, hi: int, out: Vector
) -> None:
    """Add to ``out`` the products of a trial component's columns with blocks of ``values``."""
    if fit.trial.by_moments:
        project_moments(fit.bands, fit.trial, fresh, k, values, at, lo, hi, out)
    else:
        project_columns(fit.trial, len(fit.bands.fine), k, values, at, lo, hi, out)


def _meet(trial: Trial, j: int, k: int, margin: int) -> bool:
    if trial.starts[j] == trial.starts[j + 1] or trial.starts[k] == trial.starts[k + 1]:
        return False
    below: bool = (
        trial.segments[trial.starts[k + 1] - 1, HI] + margin <= trial.segments[trial.starts[j], LO]
    )
    return (
        not below
        and trial.segments[trial.starts[j + 1] - 1, HI] + margin
        > trial.segments[trial.starts[k], LO]
    )


def plan_equations(fit: Fit, fresh: Components, margin: int) -> int:
    """Lay out the normal equations for components that couple within ``margin``; count elements."""
    fit.trial.unknowns[0] = 0
    for k in range(fresh.count):
        fit.trial.unknowns[k + 1] = fit.trial.unknowns[k] + n_unknowns(fit.model, fresh, k)
    size: int = fit.trial.unknowns[fresh.count]
    resize(fit.equations.normal, size)
    if len(fit.equations.gradient) < size:
        fit.equations.gradient = np.empty(2 * size)
        fit.equations.ridge = np.empty(2 * size)
        fit.equations.step = np.empty(2 * size)
        fit.equations.own = np.empty(2 * size)
    tied: bool = fit.baseline.count > 0 or fit.model.strengths == LAYERED
    for j in range(fresh.count):
        partner: int = 0
        while partner < j and not (tied or _meet(fit.trial, j, partner, margin)):
            partner += 1
        for i in range(fit.trial.unknowns[j], fit.trial.unknowns[j + 1]):
            fit.equations.normal.first[i] = fit.trial.unknowns[partner]
    return plan(fit.equations.normal)


def _touches(trial: Trial, lo: int, hi: int) -> bool:
    for run in range(trial.n_runs):
        if trial.runs[run, 1] > lo:
            return trial.runs[run, 0] < hi
    return False


def _share_with_baseline(fit: Fit, fresh: Components) -> None:
    """Fill ``shared`` with L^-1 B'J, where L D L' is the baseline's matrix."""
    size: int = fit.equations.normal.size
    if fit.equations.shared.shape[0] < fit.baseline.count or fit.equations.shared.shape[1] < size:
        fit.equations.shared = np.empty(
            (max(fit.baseline.count, len(fit.equations.shared)), 2 * size)
        )
    for t in range(fit.baseline.count):
        fill(fit.equations.step, 0, size, 0.0)
        lo: int = fit.baseline.spans[t, TERM_LO]
        hi: int = fit.baseline.spans[t, TERM_HI]
        at: int = fit.baseline.spans[t, TERM_AT]
        for k in range(fresh.count if _touches(fit.trial, lo, hi) else 0):
            project(fit, fresh, k, fit.trial.terms, at, lo, hi, fit.equations.step)
        for j in range(fit.trial.normal.first[t], t):
            factor: float = fit.trial.normal.factor[fit.trial.normal.at[t] + j]
            for i in range(size):
                fit.equations.step[i] -= factor * fit.equations.shared[j, i]
        for i in range(size):
            fit.equations.shared[t, i] = fit.equations.step[i]


def eliminate_baseline(fit: Fit, normal: Skyline, matrix: Vector) -> None:
    """Take from a matrix of the layout ``normal`` what the baseline can make up for."""
    for t in range(0, fit.baseline.count, 2):  # two terms at a time; an odd one is paired with none
        other: int = min(t + 1, fit.baseline.count - 1)
        inverse: float = inverse_pivot(fit.trial.normal, t)
        following: float = inverse_pivot(fit.trial.normal, other) if other > t else 0.0
        for i in range(normal.size):
            one: float = fit.equations.shared[t, i] * inverse
            two: float = fit.equations.shared[other, i] * following
            at: int = normal.at[i]
            for j in range(i + 1 if one != 0.0 or two != 0.0 else 0):
                matrix[at + j] -= (
                    one * fit.equations.shared[t, j] + two * fit.equations.shared[other, j]
                )


def fill_filtered(fit: Fit, fresh: Components, b: int, taps: Vector, matrix: Vector) -> None:
    """Add to ``matrix`` a band's part of J'RJ, where R convolves with ``taps``."""
    bottom, top = band_blocks(fit.bands, b)
    margin: int = (len(taps) + BLOCK - 2) // BLOCK
    for k in range(fresh.count):
        for s in range(fit.trial.starts[k], fit.trial.starts[k + 1]):
            if fit.bands.owner[fit.trial.segments[s, LO]] != b:
                continue
            lo: int = max(fit.trial.segments[s, LO] - margin, bottom)
            hi: int = min(fit.trial.segments[s, HI] + margin, top + 1)
            fill(fit.scratch.one, lo * BLOCK, hi * BLOCK, 0.0)
            for c in range(3 if fit.trial.by_moments else fit.trial.segments[s, N_COLUMNS]):
                row: int = fit.trial.unknowns[k] + c
                if fit.trial.by_moments:
                    write_gaussian_column(fit.bands, fit.trial, fresh, k, c, fit.scratch.one)
                else:
                    row += fit.trial.parameter[fit.trial.segments[s, FIRST_COLUMN] + c] - c
                    at: int = column_at(fit.trial, s, c, len(fit.bands.fine))
                    for i in range(
                        fit.trial.segments[s, LO] * BLOCK, fit.trial.segments[s, HI] * BLOCK
                    ):
                        fit.scratch.one[i] = fit.trial.columns[at + i]
                convolve(fit.scratch.one, fit.scratch.other, taps, lo, hi)
                first: int = fit.equations.normal.first[row]
                fill(fit.equations.step, first, fit.trial.unknowns[k + 1], 0.0)
                for j in range(k + 1):
                    if fit.trial.unknowns[j] >= first:
                        project(fit, fresh, j, fit.scratch.other, 0, lo, hi, fit.equations.step)
                for i in range(first, row + 1):
                    matrix[fit.equations.normal.at[row] + i] += fit.equations.step[i]


def _linearize_curvature(fit: Fit, fresh: Components) -> None:
    taps: Vector = np.empty(3)  # D'D for the second difference D
    taps[0] = 6.0
    taps[1] = -4.0
    taps[2] = 1.0
    fill_filtered(fit, fresh, 0, taps, fit.equations.normal.matrix)
    for run in range(fit.trial.n_runs):
        lo: int = fit.trial.runs[run, 0]
        hi: int = fit.trial.runs[run, 1]
        convolve(fit.trial.values, fit.scratch.other, taps, lo, hi)
        for k in range(fresh.count):
            project(fit, fresh, k, fit.scratch.other, 0, lo, hi, fit.equations.gradient)


def linearize(fit: Fit, fresh: Components, margin: int) -> None:
    """Fill the equations with J'J and J'r. Call it at most once after each `evaluate`.

    With a ``margin`` of blocks, the matrix has room for a filter, and its sums are over channels.
    """
    elements: int = plan_equations(fit, fresh, margin + int(fit.trial.on_curvature))
    size: int = fit.equations.normal.size
    fill(fit.equations.gradient, 0, size, 0.0)
    fit.search.work_left -= (fit.trial.stored + elements) * (4.0 + elements / size)
    if fit.model.strengths == LAYERED:
        finish_layers(fit, fresh, fit.scratch.pattern)
    elif not fit.trial.by_moments:
        if len(fit.trial.rest) > 0:
            write_continuum(fit)
        finish_columns(fit, fresh.count)
    if fit.trial.on_curvature or not fit.trial.by_moments:
        fill(fit.equations.normal.matrix, 0, elements, 0.0)
    if fit.trial.on_curvature:
        _linearize_curvature(fit, fresh)
        return
    flat: float = fit.noise.flat if margin == 0 else 0.0
    for j in range(fresh.count):
        first: int = fit.equations.normal.first[fit.trial.unknowns[j]]
        for k in range(j, -1, -1):
            if fit.trial.unknowns[k] < first:
                break
            if fit.trial.by_moments:
                couple_moments(fit.bands, fit.trial, flat, fresh, j, k, fit.equations.normal)
            else:
                couple_columns(fit.trial, len(fit.bands.fine), j, k, fit.equations.normal)
        project(fit, fresh, j, fit.trial.values, 0, 0, len(fit.bands.owner), fit.equations.gradient)
    for i in range(size):
        fit.equations.own[i] = diagonal(fit.equations.normal, i)
    if fit.baseline.count > 0:
        _share_with_baseline(fit, fresh)
        eliminate_baseline(fit, fit.equations.normal, fit.equations.normal.matrix)
        for t in range(fit.baseline.count):
            for i in range(size):
                fit.equations.gradient[i] -= fit.equations.shared[t, i] * fit.trial.reduced[t]
