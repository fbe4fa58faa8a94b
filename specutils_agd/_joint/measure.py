"""Column densities and the totals of a sight line, with errors from the fit and the trials."""

import numpy as np

from .._models.profiles import AREA_PER_STDDEV
from .._records.phases import COLUMN_PER_AREA
from .._solver.joint import FRONT, PEAK, SPIN, SPIN_SCATTER, STDDEV, Gas, GasFit, Priors
from .average import summarize
from .bins import Bins
from .tuning import MOST_CORRELATION, SCATTER_BINS

TOTALS = ("column_density", "cold_fraction", "opacity_correction")
AREA = 4  # the column that `measure` adds to `Gas.rows`
_WARMEST_COLD = 500.0  # K


def _covariance(bins: Bins, priors: Priors, fit: GasFit) -> np.ndarray:
    """Return the parameters' covariance, for a given order and given fractions in front.

    The scatter is that of the residual nearby, with its correlation, where that exceeds the
    bins' errors. So a flawed fit has larger errors.
    """
    (rows,), residual, n = fit.best.rows, fit.residual, len(priors.centres)
    quiet = (bins.noise / bins.error) ** 2
    window = np.hanning(SCATTER_BINS)
    local = np.convolve(residual**2, window / window.sum())[SCATTER_BINS // 2 :][: residual.size]
    lag = np.clip(residual[1:] @ residual[:-1] / (residual @ residual + 1e-30), 0, MOST_CORRELATION)
    scatter = np.maximum(quiet + (local - quiet) * (1 + lag) / (1 - lag), 1)
    # The logarithmic prior would claim that a low temperature is a precise one.
    ridge, spin = np.zeros(rows.shape), rows[:n, SPIN]
    loosened = np.maximum(spin, priors.centres[:, SPIN]) ** -2.0 - spin**-2.0
    ridge[:n, SPIN], ridge[n:, FRONT] = loosened / SPIN_SCATTER**2, 1e12
    curvature = fit.curvature + np.diag(ridge.ravel())
    scale = (curvature.diagonal() + 1e-12) ** -0.5
    scales = scale * scale[:, None]
    inverse = scales * np.linalg.inv(scales * curvature + 1e-9 * np.eye(rows.size))
    response = inverse @ fit.slopes
    return inverse + (response * (scatter - 1)) @ response.T


def _areas(gas: Gas, absorbers: np.ndarray) -> np.ndarray:
    """Return (arrangements, components): what each would emit if nothing were opaque, in K km/s."""
    areas = AREA_PER_STDDEV * gas.rows[..., PEAK] * gas.rows[..., STDDEV]
    # The column is that towards the source, whatever shape the emission prefers.
    n, depth = len(absorbers), AREA_PER_STDDEV * absorbers[:, PEAK] * absorbers[:, STDDEV]
    areas[:, :n] = depth * gas.rows[:, :n, SPIN]
    return areas


def _area_slopes(rows: np.ndarray, n: int) -> np.ndarray:
    """Return the derivatives of each component's area by ``rows.ravel()``, for n absorbers."""
    size, (peak, _, stddev, spin) = len(rows), rows.T
    spin, own = np.where(np.arange(size) < n, spin, 1), np.zeros((size, 4))
    own[:, PEAK], own[:, STDDEV], own[:n, SPIN] = stddev * spin, peak * spin, (peak * stddev)[:n]
    return AREA_PER_STDDEV * (np.eye(size)[:, :, None] * own).reshape(size, 4 * size)


def _thin_areas(gas: Gas, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return `Gas.integrate`, with NaN for an area that is not positive."""
    areas, slopes = gas.integrate(v)
    return np.where(areas > 0, areas, np.nan), slopes


def _total_slopes(best: Gas, absorbers: np.ndarray, cold: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Return the derivatives of the total area, its cold share and its ratio to the thin area."""
    (areas,), by_area = _areas(best, absorbers), _area_slopes(best.rows[0], len(absorbers))
    total, by_total, (thin, by_thin) = areas.sum(), by_area.sum(axis=0), _thin_areas(best, v)
    by_share = (cold @ by_area - cold @ areas / total * by_total) / total
    return np.array([by_total, by_share, (by_total - total / thin * by_thin) / thin])


def measure(bins: Bins, priors: Priors, fit: GasFit) -> tuple[np.ndarray, np.ndarray]:
    """Return `Gas.rows` with their areas appended, and the `TOTALS`: each as (values, errors)."""
    (best,), trials = fit.best.rows, fit.trials
    n, size = len(priors.centres), len(best)
    if size == 0:
        return np.empty((2, 0, 5)), np.array([[0, np.nan, np.nan], [np.nan] * 3])
    covariance = _covariance(bins, priors, fit)

    def variance(slopes: np.ndarray) -> np.ndarray:
        return (slopes @ covariance * slopes).sum(axis=1)

    areas = _areas(trials, priors.centres)
    tried = np.dstack([trials.rows, areas]).reshape(-1, 5 * size)
    fitted = np.c_[covariance.diagonal().reshape(-1, 4), variance(_area_slopes(best, n))]
    rows = summarize(trials.weights, tried, fitted.ravel()).reshape(2, size, 5)

    cold = (np.arange(size) < n) & (rows[0, :, SPIN] < _WARMEST_COLD)
    sums, v = areas.sum(axis=1), fit.best.grid()
    each = np.c_[sums, areas @ cold / sums, sums / _thin_areas(trials, v)[0]]
    slopes = _total_slopes(fit.best, priors.centres, cold, v)
    totals = summarize(trials.weights, each, variance(slopes))
    # So that the share is exactly that of the tabulated columns.
    totals[0, 1] = rows[0, cold, AREA].sum() / totals[0, 0]
    if n == 0:
        totals[:, 2] = 1, 0
    return rows, totals * [COLUMN_PER_AREA, 1, 1]
