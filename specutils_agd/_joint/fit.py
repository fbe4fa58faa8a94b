"""Set up the fit of the gas to the emission: its priors, its bounds and its starting point."""

import numpy as np

from .._models.profiles import line_shape
from .._solver.joint import KELVIN_PER_VARIANCE, PEAK, SPIN, STDDEV, Gas, GasFit, Priors, fit_gas
from . import tuning
from .average import design
from .bins import Bins

_FAINTEST = 1e-9  # K; the kernels divide by a peak


def make_priors(
    absorbers: np.ndarray, covariance: np.ndarray, v: np.ndarray, shift: float, change: float
) -> Priors:
    """Tie absorbers (rows of peak, mean and stddev) to their fit, loosened by what may change."""
    n, (peak, _, stddev) = len(absorbers), absorbers.T
    kinetic = KELVIN_PER_VARIANCE * stddev**2
    typical = np.maximum(tuning.SPIN_PER_KINETIC * kinetic, tuning.LEAST_TYPICAL_SPIN)
    room = np.column_stack([0 * peak, np.full(n, shift), change * stddev])
    least = 1e-4 * absorbers[:, [PEAK, STDDEV, STDDEV]]  # so that the matrix has an inverse
    covariance = covariance + np.diag(
        ((room / 2) ** 2 + least**2).ravel() + 1e-6 * covariance.diagonal()
    )
    errors = np.sqrt(covariance.diagonal()[::3])
    room[:, PEAK] = np.minimum(tuning.DEPTH_ERRORS * errors, tuning.DEPTH_SHARE * peak)
    low, high = np.empty((2, n + 1, 4))
    low[:n, :SPIN], low[:n, SPIN] = absorbers - room, tuning.COLDEST
    high[:n, :SPIN], high[:n, SPIN] = absorbers + room, np.inf
    low[n] = _FAINTEST, v[0], tuning.NARROWEST_BINS * np.diff(v).min(), 0
    high[n] = np.inf, v[-1], tuning.WIDEST_SHARE * np.ptp(v), 1
    return Priors(np.column_stack([absorbers, typical]), np.linalg.inv(covariance), low, high)


def _overlaps(absorbers: np.ndarray) -> np.ndarray:
    """Mark the pairs of absorbers whose order matters."""
    peak, mean, stddev, _ = absorbers.T
    shared = line_shape("gaussian", mean - mean[:, None], np.hypot(stddev, stddev[:, None]), 0)
    hiding = np.maximum(peak, peak[:, None]) * shared
    return (hiding > tuning.OVERLAP) & ~np.eye(len(absorbers), dtype=bool)


def fit_emission(bins: Bins, priors: Priors, background: float, penalty: float) -> GasFit:
    """Find the emission-only components, and refit a balanced sample of arrangements."""
    peak, mean, stddev, typical = priors.centres.T
    ceiling = background + np.interp(mean, bins.v, bins.flux) / -np.expm1(-peak)
    rows = priors.centres.copy()
    rows[:, SPIN] = np.clip(tuning.STARTING_SHARE * ceiling, tuning.LEAST_TYPICAL_SPIN, typical)
    start = Gas(rows[None], np.argsort(stddev)[None], np.ones(1), background)
    emission = bins.v, bins.flux, bins.error
    return fit_gas(emission, start, priors, penalty, *design(_overlaps(priors.centres)))
