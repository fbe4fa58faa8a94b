"""Propagate errors and refit given Gaussians, with dense matrices in NumPy."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.ndimage import convolve1d

from .._kernels import layout
from .._kernels.noise import autocorrelation
from .._models.profiles import AREA_PER_STDDEV, FWHM_PER_STDDEV
from .solution import PARAMETERS, Solution, parameters, runs
from .spectra import Spectra

# The squared signal-to-noise ratio that a component needs if a prior vouches for it.
_VOUCHED_PRICE = 4.0
_STEPS = 5


def _basis(solver: Any, x: np.ndarray, size: int) -> np.ndarray:
    low, high = solver.band
    return np.polynomial.chebyshev.chebvander((2 * x - low - high) / (high - low), size)[..., :size]


def _weights(solver: Any, spectra: Spectra, solution: Solution) -> np.ndarray:
    used = spectra.usable() & (True if solver.inside is None else solver.inside)
    with np.errstate(all="ignore"):
        weights = np.where(used, 1 / (1.0 if spectra.error is None else spectra.error), 0)
        typical = weights.sum(1) / used.sum(1) * np.maximum(solution.fits["noise"], 1e-30)
        return np.nan_to_num(weights / typical[:, None])


def _linearize(solver: Any, values: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the model and the Jacobian (spectra, parameters, channels)."""
    x = solver.axis.values
    a, m, s = (values[:, i : 3 * count : 3, None] for i in range(3))
    z = (x - m) / s
    bell = np.exp(-0.5 * z * z)
    jacobian = np.empty((*values.shape, x.size))
    jacobian[:, 0 : 3 * count : 3] = bell
    jacobian[:, 1 : 3 * count : 3] = a * bell * z / s
    jacobian[:, 2 : 3 * count : 3] = a * bell * z * z / s
    jacobian[:, 3 * count :] = basis = _basis(solver, x, values.shape[1] - 3 * count).T
    return (a * bell).sum(1) + values[:, 3 * count :] @ basis, jacobian


def _inverse(matrices: np.ndarray) -> np.ndarray:
    scale = 1 / np.sqrt(np.einsum("nii->ni", matrices) + 1e-200)
    scale = scale[:, :, None] * scale[:, None]
    return np.linalg.inv(matrices * scale + 1e-12 * np.eye(scale.shape[1])) * scale


def _groups(solution: Solution, counts: np.ndarray) -> Any:
    """Yield a count, spectra that have it, the rows of their components and their baselines."""
    starts, terms = np.cumsum(counts) - counts, solution.terms["value"].reshape(len(solution), -1)
    for count in np.unique(counts[counts > 0]):
        every = np.flatnonzero(counts == count)
        for index in np.array_split(every, -(-every.size // 128)):
            yield count, index, runs(starts[index], counts[index]).reshape(-1, count), terms[index]


def propagate(solver: Any, spectra: Spectra, solution: Solution, slopes: np.ndarray) -> np.ndarray:
    """See `Solver.propagate`."""
    weights, lines = _weights(solver, spectra, solution), parameters(solution.components)
    variances = np.zeros((len(solution), slopes.shape[2]))
    for count, index, rows, terms in _groups(solution, solution.counts()):
        values = np.hstack([lines[rows].reshape(len(index), -1), terms])
        jacobian = _linearize(solver, values, count)[1] * weights[index, None]
        basis = _basis(solver, lines[rows, 1], terms.shape[1])
        by_terms = np.einsum("nkb,nkq->nbq", basis, slopes[rows, -1])
        whole = np.hstack([slopes[rows, :3].reshape(len(index), 3 * count, -1), by_terms])
        spread = jacobian.mT @ (_inverse(jacobian @ jacobian.mT) @ whole)
        variances[index] = (spread**2).sum(1)
        for i in np.flatnonzero(solution.fits["noise_correlation"][index] > 0):
            fit = solution.fits[index[i]]
            band = autocorrelation(fit["noise_correlation"], fit["noise_length"])
            filtered = convolve1d(spread[i], np.r_[band[:0:-1], band], axis=0, mode="constant")
            variances[index[i]] = np.abs((spread[i] * filtered).sum(0))
    return variances


def _fit(
    solver: Any, flux: Any, weights: Any, values: Any, count: int, centre: Any, pull: Any
) -> tuple[np.ndarray, ...]:
    """Run Levenberg-Marquardt on spectra with one count of components."""
    damping, eye = np.full(len(values), 1e-3), np.eye(values.shape[1])
    sign, widths = np.sign(values[:, 0 : 3 * count : 3]), slice(2, 3 * count, 3)

    def measure(values: np.ndarray) -> list[np.ndarray]:
        model, jacobian = _linearize(solver, values, count)
        jacobian *= weights[:, None]
        residual, off = (flux - model) * weights, centre - values
        cost = (residual**2).sum(1) + (pull * off**2).sum(1)
        gradient = (jacobian @ residual[:, :, None])[:, :, 0] + pull * off
        return [values, cost, gradient, jacobian @ jacobian.mT + pull[:, None] * eye, residual]

    state = measure(values)
    for _ in range(_STEPS):
        values, cost, gradient, matrix, _residual = state
        damped = matrix * (1 + damping[:, None, None] * eye)
        trial = values + (_inverse(damped) @ gradient[:, :, None])[:, :, 0]
        least = np.maximum(0.5 * values[:, widths], 0.3 * solver.grid.step)
        trial[:, widths] = np.clip(trial[:, widths], least, 2 * values[:, widths])
        trial[:, 0 : 3 * count : 3] = sign * np.maximum(sign * trial[:, 0 : 3 * count : 3], 1e-9)
        with np.errstate(all="ignore"):
            tried = measure(trial)
        better = tried[1] < cost
        for old, new in zip(state, tried, strict=True):
            old[better] = new[better]
        damping *= np.where(better, 0.2, 8)
    return state[0], state[3], state[4]


def refit(
    solver: Any, spectra: Spectra, previous: Solution, start: Any, counts: Any, priors: Any
) -> tuple[Solution, np.ndarray]:
    """See `Solver.refit`."""
    length = previous.fits["noise_length"]
    weights = _weights(solver, spectra, previous) / np.sqrt(length)[:, None]
    flux, owners = np.where(weights > 0, spectra.flux, 0), np.repeat(np.arange(len(counts)), counts)
    table, fits, terms = np.array(start), previous.fits.copy(), previous.terms.copy()
    bare = (counts == 0) & previous.fitted
    left = (flux - solver.evaluate(previous, "baseline"))[bare] * weights[bare]
    fits["reduced_chi2"][bare] = (left**2).sum(1) * length[bare] / (weights[bare] > 0).sum(1)
    kept, due = np.arange(len(table)), np.ones(len(counts), bool)
    while due.any():
        live, weak = kept[due[owners[kept]]], []
        for count, index, rows, base in _groups(
            previous, np.bincount(owners[live], minlength=due.size)
        ):
            rows, size = live[rows], 3 * count
            values = np.hstack([parameters(table[rows.ravel()]).reshape(-1, size), base])
            centre, pull = np.zeros((2, *values.shape))
            pull[:, :size] = priors[rows, :, 1].reshape(-1, size) ** -2.0
            centre[:, :size] = np.nan_to_num(priors[rows, :, 0].reshape(-1, size))
            values, matrix, residual = _fit(
                solver, flux[index], weights[index], values, count, centre, pull
            )
            covariance, k = _inverse(matrix), np.arange(0, size, 3)
            for i, name in enumerate(PARAMETERS):
                table[name][rows] = values[:, k + i]
                table[f"{name}_error"][rows] = np.sqrt(np.abs(covariance[:, k + i, k + i]))
            a, m, s = (values[:, k + i] for i in range(3))
            area = s * s * covariance[:, k, k] + a * a * covariance[:, k + 2, k + 2]
            area += 2 * a * s * covariance[:, k, k + 2]
            table["area_error"][rows] = AREA_PER_STDDEV * np.sqrt(np.abs(area))
            power = np.sqrt(np.abs(matrix[:, k, k] - pull[:, k])) * np.abs(a)
            table["significance"][rows] = power
            reach = 0.5 * FWHM_PER_STDDEV * (s[:, None] + s[:, :, None])
            blended = (np.abs(m[:, None] - m[:, :, None]) < reach).sum(2) > 1
            table["flags"][rows] = table["flags"][rows] & ~layout.BLENDED | layout.BLENDED * blended
            terms["value"].reshape(len(fits), -1)[index] = values[:, size:]
            free = np.maximum((weights[index] > 0).sum(1) - values.shape[1], 1)
            fits["reduced_chi2"][index] = (residual**2).sum(1) * length[index] / free
            worth = np.minimum(power, np.abs(a) / table["amplitude_error"][rows]) ** 2
            weak += rows[np.arange(len(rows)), worth.argmin(1)][
                worth.min(1) < _VOUCHED_PRICE
            ].tolist()
        kept, due = np.setdiff1d(kept, weak), np.isin(np.arange(due.size), owners[weak])
    kept = kept[np.lexsort((table["mean"][kept], owners[kept]))]
    fits["n_components"] = np.bincount(owners[kept], minlength=len(fits))
    plain = np.isin(fits["status"], (layout.OK, layout.NO_SIGNAL))
    fits["status"][plain] = np.where(fits["n_components"] > 0, layout.OK, layout.NO_SIGNAL)[plain]
    return replace(previous, fits=fits, components=table[kept], terms=terms), kept
