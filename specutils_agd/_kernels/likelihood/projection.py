"""The best baseline for a trial: variable projection.

In emission its terms are the same whatever the lines. In absorption the lines dim them, so a trial
has its own, which differ from the present ones only in its runs.
"""

import numpy as np

from ..layout import BLOCK, Vector
from ..numerics.channels import absorbs, add_blocks, copy_blocks, dot
from ..numerics.skyline import backward, diagonal, factorize, forward
from ..records import Fit
from .baseline import project_terms, zero_level_weight
from .terms import TERM_AT, TERM_HI, TERM_LO, n_level_terms

# A term keeps this share of its present information, however little of it a trial leaves to be
# seen.
LEAST_SEEN = 1e-9


def _prepare_projection(fit: Fit) -> None:
    """Give the trial the baseline's terms and matrix, or room for its own."""
    count: int = fit.baseline.count
    if len(fit.trial.offsets) < count:
        fit.trial.offsets = np.empty(count)
        fit.trial.reduced = np.empty(count)
    fit.trial.normal.first = fit.baseline.normal.first
    fit.trial.normal.at = fit.baseline.normal.at
    fit.trial.normal.size = count
    fit.trial.normal.threes = fit.baseline.normal.threes
    if len(fit.trial.rest) == 0:
        fit.trial.terms = fit.baseline.weighted
        fit.trial.normal.factor = fit.baseline.normal.factor
    elif len(fit.trial.terms) < len(fit.baseline.weighted) or len(fit.trial.normal.matrix) < len(
        fit.baseline.normal.matrix
    ):
        fit.trial.terms = np.empty(len(fit.baseline.weighted))
        fit.trial.normal.matrix = np.empty(len(fit.baseline.normal.matrix))
        fit.trial.normal.factor = np.empty(len(fit.baseline.normal.matrix))


def _dim_term(fit: Fit, b: int, t: int, lo: int, hi: int) -> None:
    at: int = fit.baseline.spans[t, TERM_AT]
    for i in range(lo * BLOCK, hi * BLOCK):
        fit.trial.terms[at + i] = fit.baseline.weighted[at + i]
    if t - fit.baseline.starts[b] == n_level_terms(fit.baseline.design, b):  # the zero level
        inverse: float = 1.0 / (1.0 - fit.baseline.zero[b])
        for i in range(lo * BLOCK, hi * BLOCK):
            fit.trial.terms[at + i] -= (
                fit.noise.weight[i] * fit.baseline.level[i] * fit.trial.change[i] * inverse
            )
    elif absorbs(fit.bands, b):
        for i in range(lo * BLOCK, hi * BLOCK):
            fit.trial.terms[at + i] += (
                fit.noise.weight[i] * fit.baseline.plain[at + i] * fit.trial.change[i]
            )


def _dim_run(fit: Fit, lo: int, hi: int) -> None:
    """Put the trial's terms in place of the present ones, in one run of the normal equations."""
    b: int = fit.bands.owner[lo]
    for t in range(fit.baseline.starts[b], fit.baseline.starts[b + 1]):
        first: int = max(lo, fit.baseline.spans[t, TERM_LO])
        last: int = min(hi, fit.baseline.spans[t, TERM_HI])
        if first >= last:
            continue
        at: int = fit.baseline.spans[t, TERM_AT]
        _dim_term(fit, b, t, first, last)
        fit.trial.offsets[t] += dot(fit.trial.terms, at, fit.trial.values, 0, first, last)
        fit.trial.offsets[t] -= dot(fit.baseline.weighted, at, fit.residual.values, 0, first, last)
        for j in range(fit.trial.normal.first[t], t + 1):
            begin: int = max(first, fit.baseline.spans[j, TERM_LO])
            end: int = min(last, fit.baseline.spans[j, TERM_HI])
            other: int = fit.baseline.spans[j, TERM_AT]
            change: float = dot(fit.trial.terms, at, fit.trial.terms, other, begin, end)
            change -= dot(fit.baseline.weighted, at, fit.baseline.weighted, other, begin, end)
            fit.trial.normal.matrix[fit.trial.normal.at[t] + j] += change


def _project_dimmed(fit: Fit) -> None:
    count: int = fit.baseline.count
    for i in range(fit.trial.normal.at[count - 1] + count):
        fit.trial.normal.matrix[i] = fit.baseline.normal.matrix[i]
    for run in range(fit.trial.n_runs):
        _dim_run(fit, fit.trial.runs[run, 0], fit.trial.runs[run, 1])
    for b in range(len(fit.bands.first)):
        for t in range(fit.baseline.starts[b], fit.baseline.starts[b + 1]):
            fit.trial.reduced[t] = LEAST_SEEN * diagonal(
                fit.baseline.normal, t
            ) + zero_level_weight(fit.baseline, b, t)
    factorize(fit.trial.normal, fit.trial.reduced)


def baseline_gain(fit: Fit) -> float:
    """Return what the trial gains by moving the baseline."""
    _prepare_projection(fit)
    for t in range(fit.baseline.count):
        fit.trial.offsets[t] = fit.baseline.owed[t]
    if len(fit.trial.rest) > 0:
        _project_dimmed(fit)
    for run in range(fit.trial.n_runs if len(fit.trial.rest) == 0 else 0):
        lo: int = fit.trial.runs[run, 0]
        hi: int = fit.trial.runs[run, 1]
        for i in range(lo * BLOCK, hi * BLOCK):
            fit.scratch.other[i] = fit.trial.values[i] - fit.residual.values[i]
        project_terms(fit.baseline, fit.scratch.other, lo, hi, fit.trial.offsets)
    for t in range(fit.baseline.count):
        fit.trial.reduced[t] = fit.trial.offsets[t]
    fit.trial.offset_gain = forward(fit.trial.normal, fit.trial.reduced, 0)
    return fit.trial.offset_gain - fit.baseline.owed_gain


def write_continuum(fit: Fit) -> None:
    """Write to ``trial.level``, in the runs, the continuum that is best for the trial."""
    step: Vector = np.empty(fit.baseline.count)
    for t in range(len(step)):
        step[t] = fit.trial.reduced[t]
    if len(step) > 0:
        backward(fit.trial.normal, step)
    for run in range(fit.trial.n_runs):
        lo: int = fit.trial.runs[run, 0]
        hi: int = fit.trial.runs[run, 1]
        b: int = fit.bands.owner[lo]
        copy_blocks(fit.baseline.level, fit.trial.level, lo, hi)
        first: int = fit.baseline.starts[b]
        for t in range(
            first, first + n_level_terms(fit.baseline.design, b) if len(step) > 0 else 0
        ):
            begin: int = max(lo, fit.baseline.spans[t, TERM_LO])
            end: int = min(hi, fit.baseline.spans[t, TERM_HI])
            add_blocks(
                fit.trial.level,
                step[t],
                fit.baseline.plain,
                fit.baseline.spans[t, TERM_AT],
                begin,
                end,
            )
