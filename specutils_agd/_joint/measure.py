"""Column densities and the totals of a sight line, with errors from the fit and the trials."""

import numpy as np

from .._models.profiles import AREA_PER_STDDEV
from .average import Trials
from .fit import Fit, Problem
from .transfer import COLUMN_PER_AREA, PEAK, SPIN, STDDEV, Gas

TOTALS = ("column_density", "cold_fraction", "opacity_correction")
AREA = 4  # the column that `measure` adds to `Gas.rows`
_WARMEST_COLD = 500.0  # K


def _areas(gas: Gas, absorbers: np.ndarray) -> np.ndarray:
    """Return what each component would emit if nothing were opaque, in K km/s."""
    areas = AREA_PER_STDDEV * gas.rows[:, PEAK] * gas.rows[:, STDDEV]
    # The column is that towards the source, whatever shape the emission prefers.
    n, depth = len(absorbers), AREA_PER_STDDEV * absorbers[:, PEAK] * absorbers[:, STDDEV]
    areas[:n] = depth * gas.rows[:n, SPIN]
    return areas


def _area_slopes(gas: Gas) -> np.ndarray:
    """Return the derivatives of each component's area by ``rows.ravel()``."""
    size, n = len(gas.rows), gas.order.size
    peak, _, stddev, spin = gas.rows.T
    spin, own = np.where(np.arange(size) < n, spin, 1), np.zeros((size, 4))
    own[:, PEAK], own[:, STDDEV], own[:n, SPIN] = stddev * spin, peak * spin, (peak * stddev)[:n]
    return AREA_PER_STDDEV * (np.eye(size)[:, :, None] * own).reshape(size, 4 * size)


def _thin_area(gas: Gas) -> float:
    """Return the integral of the emission, or NaN unless it is positive."""
    v = gas.grid()
    area = np.trapezoid(gas.parts(v).sum(axis=0), v)
    return area if area > 0 else np.nan


def _total_slopes(gas: Gas, areas: np.ndarray, cold: np.ndarray) -> np.ndarray:
    """Return the derivatives of the total area, its cold share and its ratio to the thin area."""
    v, by_area, total, thin = gas.grid(), _area_slopes(gas), areas.sum(), _thin_area(gas)
    by_total, by_thin = by_area.sum(axis=0), np.trapezoid(gas.linearize(v)[1](), v)
    by_share = (cold @ by_area - cold @ areas / total * by_total) / total
    return np.array([by_total, by_share, (by_total - total / thin * by_thin) / thin])


def measure(problem: Problem, best: Fit, trials: Trials) -> tuple[np.ndarray, np.ndarray]:
    """Return `Gas.rows` with their areas appended, and the `TOTALS`: each as (values, errors)."""
    n, size = problem.n, len(best.gas.rows)
    if size == 0:
        return np.empty((2, 0, 5)), np.array([[0, np.nan, np.nan], [np.nan] * 3])
    covariance = problem.covariance(best)

    def variance(slopes: np.ndarray) -> np.ndarray:
        return (slopes @ covariance * slopes).sum(axis=1)

    tried = np.array([np.c_[gas.rows, _areas(gas, problem.absorbers)] for gas in trials.gases])
    fitted = np.c_[covariance.diagonal().reshape(-1, 4), variance(_area_slopes(best.gas))]
    rows = np.reshape(trials.summarize(tried.reshape(-1, 5 * size), fitted.ravel()), (2, size, 5))

    cold = (np.arange(size) < n) & (rows[0, :, SPIN] < _WARMEST_COLD)
    sums = tried[:, :, AREA].sum(axis=1)
    thin = np.array([_thin_area(gas) for gas in trials.gases])
    slopes = _total_slopes(best.gas, _areas(best.gas, problem.absorbers), cold)
    each = np.c_[sums, tried[:, :, AREA] @ cold / sums, sums / thin]
    totals = np.array(trials.summarize(each, variance(slopes)))
    # So that the share is exactly that of the tabulated columns.
    totals[0, 1] = rows[0, cold, AREA].sum() / totals[0, 0]
    if n == 0:
        totals[:, 2] = 1, 0
    return rows, totals * [COLUMN_PER_AREA, 1, 1]
