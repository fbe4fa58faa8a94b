"""Find the emission-only components.

Every candidate is judged by what it adds once all other parameters have adjusted, so one that
merely imitates an absorber's light earns nothing.
"""

from dataclasses import replace

import numpy as np

from .._models.profiles import line_values
from .fit import Fit, Problem, invert
from .transfer import PEAK, STDDEV, Gas

MOST_WARM = 16
_MOST_MOVED = 12


def _candidates(problem: Problem) -> np.ndarray:
    """Return rows of unit peak, mean, stddev and fraction in front, at every resolved scale."""
    v, rows = problem.bins.v, []
    for stddev in problem.widest / 1.5 ** np.arange(16):
        resolved = v[np.gradient(v) < stddev]
        means = resolved[np.unique(np.floor((resolved - v[0]) / (0.7 * stddev)), True)[1]]
        rows += [(1, mean, stddev, 0.5) for mean in means]
    return np.array(rows)


def _add(problem: Problem, fit: Fit, rows: np.ndarray, shapes: np.ndarray, penalty: float) -> Fit:
    """Return the fit with one more component, or ``fit`` itself if none pays the penalty."""
    slopes, curvature, _ = fit.equations
    power, shared = np.vecdot(shapes, shapes), slopes @ shapes.T
    imitated = invert(curvature, 1e-6) @ shared
    match = np.maximum(shapes @ fit.residual, 0)
    for own in (power - (shared * imitated).sum(axis=0) + 1e-3 * power, 0.1 * power, power):
        peak = match / own
        gain = peak * match - problem.opacity_prior(peak, rows[:, STDDEV])[0] ** 2
        k = gain.argmax()
        if gain[k] > 0.3 * penalty:
            grown = np.vstack([fit.gas.rows, [match[k] / power[k], *rows[k, 1:]]])
            trial = problem.fit(replace(fit.gas, rows=grown))
            if trial.cost < fit.cost - penalty:
                return trial
    return fit


def _prune(problem: Problem, fit: Fit, penalty: float) -> Fit:
    """Drop the emission-only components that do not pay the penalty."""
    variance = invert(fit.equations.curvature).diagonal()[PEAK::4]
    worth = (fit.gas.rows[:, PEAK] ** 2 / variance)[problem.n :]
    for k in np.argsort(worth)[: min(3, np.count_nonzero(worth < 2 * penalty))]:
        trial = problem.fit(replace(fit.gas, rows=np.delete(fit.gas.rows, problem.n + k, 0)))
        if trial.cost < fit.cost + penalty:
            return _prune(problem, trial, penalty)
    return fit


def _reorder(problem: Problem, fit: Fit) -> Fit:
    """Try the deepest overlapping absorbers in front and behind.

    A wrong order leaves a residual that would pass for an emission-only component.
    """
    movable = np.flatnonzero(problem.overlaps().any(axis=1))
    for k in movable[np.argsort(-problem.absorbers[movable, PEAK])][:_MOST_MOVED]:
        rest = fit.gas.order[fit.gas.order != k]
        for order in (np.append(k, rest), np.append(rest, k)):
            if not np.array_equal(order, fit.gas.order):
                trial = problem.fit(replace(fit.gas, order=order), rounds=2)
                fit = trial if trial.cost < fit.cost else fit
    return problem.fit(fit.gas)


def search(problem: Problem, background: float, penalty: float) -> Fit:
    """Return the arrangement of least cost plus ``penalty`` for each emission-only component."""
    bins, (peak, mean, stddev) = problem.bins, problem.absorbers.T
    ceiling = background + np.interp(mean, bins.v, bins.flux) / -np.expm1(-peak)
    spin = np.minimum(problem.typical_spin, np.maximum(0.5 * ceiling, 10))
    start = Gas(np.column_stack([problem.absorbers, spin]), np.argsort(stddev), background)
    rows = _candidates(problem)
    shapes = line_values(bins.v, rows) / bins.error
    # Unfitted at first: with nothing else to explain the warm gas, the absorbers would.
    fit = problem.assess(start)
    for _ in range(2):
        while len(fit.gas.rows) < problem.n + MOST_WARM:
            grown = _add(problem, fit, rows, shapes, penalty)
            if grown is fit:
                break
            fit = grown
        fit = _prune(problem, _reorder(problem, fit), penalty)
    return fit
