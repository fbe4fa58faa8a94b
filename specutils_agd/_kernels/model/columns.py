"""Any line model, through a stored Jacobian.

A component has a *segment* for each stretch of blocks that its lines reach. A segment stores the
component's values there, and then a column for each parameter on which they depend; each of these
once for every phase of the instrument. After `finish_columns` the first phase holds the derivative
of the weighted model.
"""

import numpy as np

from ..layout import AMPLITUDE, BLOCK, NAME, TINY, IntMatrix, IntVector, Matrix, Vector
from ..numerics.channels import absorbs, band_blocks, blocks_within, dot, fill, in_band
from ..numerics.special import decay
from ..records import Components, Fit, Scratch, Skyline, Trial
from .components import is_lone, n_unknowns
from .instrument import blur_column, blur_margin
from .lines import (
    line_shape,
    locate,
    n_lines,
    profile_of,
    seen_width,
    share_of,
    thin_height,
    transition_of,
)
from .profiles import draw_line, gaussian_reach, wing_reach
from .strengths import find_strengths, n_shapes

# Columns of ``Trial.segments``.
LO = 0
HI = 1
AT = 2  # where channel 0 of its values would lie in ``Trial.columns``
FIRST_COLUMN = 3  # in ``Trial.parameter``
N_COLUMNS = 4


def _longer(values: Vector, kept: int, size: int) -> Vector:
    out: Vector = np.empty(2 * size)
    for i in range(kept):
        out[i] = values[i]
    return out


def _make_room(trial: Trial, s: int, columns: int) -> None:
    segments: IntMatrix = np.empty((2 * s + BLOCK, N_COLUMNS + 1), dtype=int)
    for j in range(s):
        for i in range(N_COLUMNS + 1):
            segments[j, i] = trial.segments[j, i]
    trial.segments = segments
    parameter: IntVector = np.empty(2 * columns + BLOCK, dtype=int)
    for i in range(min(columns, len(trial.parameter))):
        parameter[i] = trial.parameter[i]
    trial.parameter = parameter


def add_segment(trial: Trial, s: int, lo: int, hi: int, columns: int, phases: int) -> None:
    """Make room for segment ``s``, which follows all before it."""
    first: int = trial.segments[s - 1, FIRST_COLUMN] + trial.segments[s - 1, N_COLUMNS] if s else 0
    if s >= len(trial.segments) or first + columns > len(trial.parameter):
        _make_room(trial, s, first + columns)
    used: int = trial.stored if s > 0 else 0
    trial.stored = used + (1 + columns) * phases * (hi - lo) * BLOCK
    if trial.stored > len(trial.columns):
        trial.columns = _longer(trial.columns, used, trial.stored)
    trial.segments[s, LO] = lo
    trial.segments[s, HI] = hi
    trial.segments[s, AT] = used - lo * BLOCK
    trial.segments[s, FIRST_COLUMN] = first
    trial.segments[s, N_COLUMNS] = columns


def column_at(trial: Trial, s: int, c: int, phases: int) -> int:
    """Return where channel 0 of a segment's column would lie; -1 stands for its values."""
    size: int = (trial.segments[s, HI] - trial.segments[s, LO]) * BLOCK
    return trial.segments[s, AT] + (c + 1) * phases * size


def _find_windows(fit: Fit, components: Components, k: int) -> None:
    """Find the blocks in which each line exceeds the cut-off; none if it is out of its band."""
    profile: int = profile_of(fit.model, components, k)
    for line in range(n_lines(fit.model, components, k)):
        b, centre, stddev = locate(fit.bands, fit.model, components, k, line)
        height: float = abs(thin_height(fit.model, components, k, line, fit.scratch))
        height /= fit.residual.cutoff[b]
        shape: float = line_shape(fit.model, components, k, line)
        seen: float = stddev if fit.bands.reach > 0 else seen_width(fit.bands, b, centre, stddev)
        reach: float = seen * gaussian_reach(height) + wing_reach(profile, height, stddev, shape)
        lo, hi = blocks_within(fit.bands, b, centre, reach + 1.0)
        fit.scratch.windows[line, 0] = lo
        fit.scratch.windows[line, 1] = hi if in_band(fit.bands, b, centre, reach) else lo


def _next_segment(fit: Fit, count: int, first: int) -> tuple[int, int, int]:
    """Join the windows from line ``first`` on that meet; return their blocks and the next line."""
    margin: int = blur_margin(fit.bands)
    b: int = fit.bands.owner[fit.scratch.windows[first, 0]]
    lo: int = fit.scratch.windows[first, 0]
    hi: int = fit.scratch.windows[first, 1]
    last: int = first + 1
    for line in range(first + 1, count):  # broad wings may reach back past other lines
        begin: int = fit.scratch.windows[line, 0]
        if begin < fit.scratch.windows[line, 1] and begin <= hi + 2 * margin:
            if fit.bands.owner[begin] == b:
                for joined in range(last, line + 1):
                    if fit.scratch.windows[joined, 0] < fit.scratch.windows[joined, 1]:
                        lo = min(lo, fit.scratch.windows[joined, 0])
                        hi = max(hi, fit.scratch.windows[joined, 1])
                last = line + 1
    bottom, top = band_blocks(fit.bands, b)
    return max(lo - margin, bottom), min(hi + margin, top), last


def _choose_columns(fit: Fit, components: Components, k: int, first: int, last: int) -> int:
    """Give a column, in ``scratch.slots``, to each parameter that some lines depend on."""
    lone: bool = is_lone(components, k)
    count: int = n_unknowns(fit.model, components, k) if lone else n_shapes(fit.model)
    for p in range(len(fit.scratch.slots)):
        fit.scratch.slots[p] = p if p < count else -1
    for line in range(first, last if fit.model.ratios_at > 0 and not lone else first):
        at: int = fit.model.ratios_at + int(fit.model.lines[line, NAME])
        if fit.scratch.slots[at] < 0:
            fit.scratch.slots[at] = count
            count += 1
    return count


def _sum_pattern(
    fit: Fit, components: Components, k: int, first: int, last: int, phase: int, rows: int
) -> tuple[int, int]:
    """Sum, in ``scratch.pattern``, the transition of line ``first``; return its blocks."""
    g: int = transition_of(fit.model, components, k, first)
    lo: int = fit.scratch.windows[first, 0]
    hi: int = lo
    for line in range(first, last):
        begin: int = fit.scratch.windows[line, 0]
        end: int = fit.scratch.windows[line, 1]
        if begin >= end or transition_of(fit.model, components, k, line) != g:
            continue
        for row in range(rows):
            for i in range(begin * BLOCK, lo * BLOCK):
                fit.scratch.pattern[row, i] = 0.0
            for i in range(hi * BLOCK, end * BLOCK):
                fit.scratch.pattern[row, i] = 0.0
        lo = min(lo, begin)
        hi = max(hi, end)
        _b, centre, stddev = locate(fit.bands, fit.model, components, k, line)
        shape: float = line_shape(fit.model, components, k, line)
        profile: int = profile_of(fit.model, components, k)
        averaged: bool = fit.model.averaged
        draw_line(
            fit.bands, phase, fit.scratch.line, begin, end, profile, averaged, centre, stddev, shape
        )
        share: float = share_of(fit.model, components, k, line)
        start: int = begin * BLOCK
        for row in range(rows):
            for i in range((end - begin) * BLOCK):
                fit.scratch.pattern[row, start + i] += share * fit.scratch.line[row, start + i]
    return lo, hi


def _saturate(scratch: Scratch, tau: float, lo: int, hi: int, rows: int) -> None:
    """Turn a pattern p into (1 - exp(-tau p)) / tau; ``scratch.one`` gets its slope by tau."""
    start: int = lo * BLOCK
    inverse: float = 1.0 / tau
    for i in range((hi - lo) * BLOCK):
        p: float = scratch.pattern[0, start + i]
        t: float = tau * p
        through: float = decay(t)
        # The series keeps its digits where the line is thin.
        value: float = (1.0 - through) * inverse if t > 1e-3 else p * (1.0 - t * (0.5 - t / 6.0))
        slope: float = (p * through - value) * inverse if t > 1e-3 else p * p * (t / 3.0 - 0.5)
        scratch.pattern[0, start + i] = value
        scratch.one[start + i] = slope
        scratch.other[start + i] = through
    for row in range(1, rows):
        for i in range((hi - lo) * BLOCK):
            scratch.pattern[row, start + i] *= scratch.other[start + i]


def _add_row(
    columns: Vector, at: int, factor: float, source: Matrix, row: int, lo: int, hi: int
) -> None:
    start: int = lo * BLOCK
    for i in range((hi - lo) * BLOCK):
        columns[at + start + i] += factor * source[row, start + i]


def _add_transition(
    fit: Fit, components: Components, k: int, s: int, first: int, last: int, phase: int
) -> None:
    """Add the transition of line ``first`` to the values and columns of segment ``s``."""
    phases: int = len(fit.bands.fine)
    count: int = fit.trial.segments[s, N_COLUMNS]
    rows: int = min(count, max(3, fit.model.lorentz_at + 1)) if count > 0 else 1
    lo, hi = _sum_pattern(fit, components, k, first, last, phase, rows)
    g: int = transition_of(fit.model, components, k, first)
    height: float = fit.scratch.strength[g, 0]
    opaque: bool = fit.scratch.opacity[g, 1] != 0.0 or fit.scratch.opacity[g, 0] > 0.0
    opaque = opaque or (count > 0 and fit.scratch.opacity[g, 1 + fit.model.shape_at] != 0.0)
    if opaque:
        _saturate(fit.scratch, fit.scratch.opacity[g, 0] + TINY, lo, hi, rows)
    shift: int = phase * (fit.trial.segments[s, HI] - fit.trial.segments[s, LO]) * BLOCK
    _add_row(
        fit.trial.columns, fit.trial.segments[s, AT] + shift, height, fit.scratch.pattern, 0, lo, hi
    )
    inverse: float = 1.0 / components.rows[k, AMPLITUDE]
    for c in range(count):
        at: int = column_at(fit.trial, s, c, phases) + shift
        p: int = fit.trial.parameter[fit.trial.segments[s, FIRST_COLUMN] + c]
        scale: float = inverse if p > 0 else 1.0
        if 0 < p < rows:
            _add_row(fit.trial.columns, at, height * scale, fit.scratch.pattern, p, lo, hi)
        elif fit.scratch.strength[g, 1 + p] != 0.0:
            factor: float = scale * fit.scratch.strength[g, 1 + p]
            _add_row(fit.trial.columns, at, factor, fit.scratch.pattern, 0, lo, hi)
        deepening: float = scale * height * fit.scratch.opacity[g, 1 + p]
        for i in range(lo * BLOCK, hi * BLOCK if opaque and deepening != 0.0 else 0):
            fit.trial.columns[at + i] += deepening * fit.scratch.one[i]


def _opens_transition(fit: Fit, components: Components, k: int, first: int, line: int) -> bool:
    """Tell whether a line is the first of its transition, from line ``first`` on, to be drawn."""
    g: int = transition_of(fit.model, components, k, line)
    for earlier in range(first, line + 1):
        drawn: bool = fit.scratch.windows[earlier, 0] < fit.scratch.windows[earlier, 1]
        if drawn and transition_of(fit.model, components, k, earlier) == g:
            return earlier == line
    return False


def draw_component(
    fit: Fit, components: Components, k: int, first_segment: int, slopes: bool
) -> int:
    """Store component ``k``'s segments, with columns if ``slopes``; return the next segment."""
    find_strengths(fit.model, components, k, fit.scratch)
    _find_windows(fit, components, k)
    count: int = n_lines(fit.model, components, k)
    phases: int = len(fit.bands.fine)
    s: int = first_segment
    first: int = 0
    while first < count:
        if fit.scratch.windows[first, 0] >= fit.scratch.windows[first, 1]:
            first += 1
            continue
        lo, hi, last = _next_segment(fit, count, first)
        columns: int = _choose_columns(fit, components, k, first, last) if slopes else 0
        add_segment(fit.trial, s, lo, hi, columns, phases)
        for p in range(len(fit.scratch.slots) if slopes else 0):
            if fit.scratch.slots[p] >= 0:
                fit.trial.parameter[fit.trial.segments[s, FIRST_COLUMN] + fit.scratch.slots[p]] = p
        fill(fit.trial.columns, fit.trial.segments[s, AT] + lo * BLOCK, fit.trial.stored, 0.0)
        for line in range(first, last):
            if _opens_transition(fit, components, k, first, line):
                for phase in range(phases):
                    _add_transition(fit, components, k, s, line, last, phase)
        s += 1
        first = last
    return s


def finish_columns(fit: Fit, count: int) -> None:
    """Take the columns of ``count`` components through the response, instrument and weights."""
    phases: int = len(fit.bands.fine)
    for s in range(fit.trial.starts[count]):
        lo: int = fit.trial.segments[s, LO]
        hi: int = fit.trial.segments[s, HI]
        b: int = fit.bands.owner[lo]
        absorbing: bool = absorbs(fit.bands, b)
        start: int = lo * BLOCK
        size: int = (hi - lo) * BLOCK
        dimming: float = fit.baseline.zero[b] - 1.0
        for c in range(fit.trial.segments[s, N_COLUMNS]):
            at: int = column_at(fit.trial, s, c, phases)
            for phase in range(phases if absorbing else 0):
                place: int = at + start + phase * size
                for i in range(size):
                    fit.trial.columns[place + i] *= fit.trial.through[phase, start + i]
            blur_column(fit.bands, fit.scratch, fit.trial.columns, at, lo, hi)
            for i in range(size):
                fit.trial.columns[at + start + i] *= fit.noise.weight[start + i]
            for i in range(size if absorbing else 0):
                fit.trial.columns[at + start + i] *= dimming * fit.trial.level[start + i]


def project_columns(
    trial: Trial, phases: int, k: int, values: Vector, at: int, lo: int, hi: int, out: Vector
) -> None:
    """Add to ``out`` the products of a component's columns with blocks of ``values``."""
    for s in range(trial.starts[k], trial.starts[k + 1]):
        first: int = max(lo, trial.segments[s, LO])
        last: int = min(hi, trial.segments[s, HI])
        if first >= hi:  # the segments are in order
            return
        for c in range(trial.segments[s, N_COLUMNS] if first < last else 0):
            i: int = trial.unknowns[k] + trial.parameter[trial.segments[s, FIRST_COLUMN] + c]
            out[i] += dot(trial.columns, column_at(trial, s, c, phases), values, at, first, last)


def couple_columns(trial: Trial, phases: int, j: int, k: int, normal: Skyline) -> None:
    """Add the block of J'J between components ``j`` and ``k``, which is not after it."""
    for s in range(trial.starts[j], trial.starts[j + 1]):
        for t in range(trial.starts[k], trial.starts[k + 1]):
            first: int = max(trial.segments[s, LO], trial.segments[t, LO])
            last: int = min(trial.segments[s, HI], trial.segments[t, HI])
            for c in range(trial.segments[s, N_COLUMNS] if first < last else 0):
                at: int = column_at(trial, s, c, phases)
                row: int = trial.unknowns[j] + trial.parameter[trial.segments[s, FIRST_COLUMN] + c]
                for d in range(trial.segments[t, N_COLUMNS]):
                    i: int = (
                        trial.unknowns[k] + trial.parameter[trial.segments[t, FIRST_COLUMN] + d]
                    )
                    if i <= row:
                        other: int = column_at(trial, t, d, phases)
                        product: float = dot(trial.columns, at, trial.columns, other, first, last)
                        normal.matrix[normal.at[row] + i] += product
