"""What a sparse lattice of spectra tells of a whole cube."""

import math
from dataclasses import replace
from itertools import product

import astropy.units as u
import numpy as np

from .._inputs.axis import Axis
from .._inputs.cubes import Source
from .._inputs.spectra import Spectra
from .._settings import Settings
from .._solver.calls import fitted_channels
from .._solver.solution import Solution
from .._solver.solver import Solver

_SAMPLE_VALUES = 2**15
_FEWEST_POOLED = 1000
# Spectra are laid this many channels apart, so that their noise does not meet.
_LONGEST_LAG = 48
# With fewer channels a spectrum knows its own variance to no better than a fifth.
_FEW_CHANNELS = 64
_FEWEST_SPECTRA = 20
# The variance of ln(variance) across a cube cannot be measured below this on a sample of 400.
_LEAST_SCATTER = 0.02


def lattice(plane: tuple[int, ...], channels: int) -> tuple[slice, slice]:
    """Choose rows and columns spread over a plane, the same for any run."""
    wanted = min(max(_SAMPLE_VALUES // channels, 9), 400)
    count = max(math.isqrt(wanted), wanted // plane[1])
    down = -(-plane[0] // count)
    across = -(-plane[1] // max(wanted // min(count, plane[0]), 1))
    return slice(down // 2, None, down), slice(across // 2, None, across)


def read_sample(source: Source) -> tuple[np.ndarray, Spectra]:
    """Return the row-major indices of the lattice, and its spectra."""
    plane = source.frame.plane
    rows, columns = lattice(plane, source.axis.values.size)
    index = np.arange(plane[0])[rows, None] * plane[1] + np.arange(plane[1])[columns]
    return index.ravel(), source.part((rows, columns)).spectra()


def pool_correlation(sample: Spectra, solver: Solver) -> dict[str, float]:
    """Measure the noise correlation on many spectra at once, unless too few are line-free.

    Their line-free residuals, scaled and laid end to end, are measured as one long spectrum.
    """
    solution = solver.solve(sample)
    noise, total = solution.fits["noise"][:, None], solver.evaluate(solution, "all")
    lines = total - solver.evaluate(solution, "baseline")
    quiet = fitted_channels(sample, solver, solution) & (np.abs(lines) < 2 * noise)
    quiet &= sample.flux != 0
    quiet &= noise > 1e-5 * np.abs(np.where(quiet, sample.flux, 0) + lines).max(1, keepdims=True)
    if np.count_nonzero(quiet) < _FEWEST_POOLED:
        return {}
    with np.errstate(all="ignore"):
        residual = (sample.flux - total) / (1 if sample.error is None else sample.error)
        residual = np.where(quiet, residual, 0)
        # Emission too faint to fit is an offset, which would pass for long-range correlation.
        residual -= quiet * residual.sum(1, keepdims=True) / quiet.sum(1, keepdims=True)
        residual /= np.sqrt((residual**2).sum(1, keepdims=True) / quiet.sum(1, keepdims=True))
    placed = solver.grid.place(np.where(quiet, residual, np.nan))
    joined = np.pad(placed, [(0, 0), (0, _LONGEST_LAG)], constant_values=np.nan).ravel()[: 2**20]
    axis = Axis(np.arange(float(joined.size)), u.pix)
    measured = Solver(axis, Settings(penalty=1e12)).solve(Spectra(axis, u.one, joined[None]))
    return {name: float(measured.fits[f"noise_{name}"][0]) for name in ("correlation", "length")}


def _log_variances(spectra: Spectra, solver: Solver, solution: Solution) -> np.ndarray:
    """Return the logarithm of each spectrum's variance, over its stated one if it has any."""
    with np.errstate(all="ignore"):
        noise, used = solution.fits["noise"], fitted_channels(spectra, solver, solution)
        if spectra.error is not None:
            noise = noise * np.where(used, 1 / spectra.error, 0).sum(axis=1) / used.sum(axis=1)
        return 2 * np.log(noise)


def _neighborhood_means(source: Source, sample: Spectra) -> Spectra:
    """Average each spectrum of the lattice with its eight neighbours; NaN at the cube's edges."""
    plane = source.frame.plane
    rows, columns = lattice(plane, source.axis.values.size)
    y, x = np.arange(plane[0])[rows], np.arange(plane[1])[columns]
    total = np.zeros((y.size, x.size, sample.flux.shape[1]))
    inner = np.ix_((y > 0) & (y < plane[0] - 1), (x > 0) & (x < plane[1] - 1))
    y, x, means = y[inner[0].ravel()], x[inner[1].ravel()], np.full(total.shape, np.nan)
    for dy, dx in product((-1, 0, 1), repeat=2) if y.size and x.size else ():
        down = slice(y[0] + dy, y[-1] + dy + 1, rows.step)
        part = source.part((down, slice(x[0] + dx, x[-1] + dx + 1, columns.step))).spectra()
        total[inner] += np.where(part.usable(), part.flux, np.nan).reshape(y.size, x.size, -1)
        means[inner] = total[inner] / 9
    return replace(sample, flux=means.reshape(sample.flux.shape))


def _pool_level(source: Source, sample: Spectra, solver: Solver) -> dict[str, float]:
    """Measure the typical noise, how far it holds across the cube, and what averaging gains."""
    from scipy.special import chdtri, polygamma

    solution = solver.solve(sample)
    own = _log_variances(sample, solver, solution)
    if np.count_nonzero(good := np.isfinite(own)) < _FEWEST_SPECTRA:
        return {}
    channels = fitted_channels(sample, solver, solution).sum(axis=1) - 3 * solution.counts()
    free = np.median(channels[good] / (0.3 + 0.7 * solution.fits["noise_length"][good]))
    free, middle = max(free, 2), np.median(own[good])
    # What chance does not explain of their scatter is real, and limits the pooled value's weight.
    scatter = (1.4826 * np.median(abs(own[good] - middle))) ** 2 - polygamma(1, free / 2)
    means = _neighborhood_means(source, sample)
    gains = (_log_variances(means, solver, solver.solve(means)) - np.where(good, own, 0))[good]
    gains = gains[np.isfinite(gains)]
    return {
        "noise": math.sqrt(math.exp(middle) * free / chdtri(free, 0.5)),
        "weight": float(2 / max(scatter, _LEAST_SCATTER)),
        "gain": float(np.clip(np.exp(np.median(gains)), 1 / 9, 1)) if gains.size > 8 else 1.0,
    }


def pool_noise(source: Source, sample: Spectra, solver: Solver) -> dict[str, float] | None:
    """Measure what the spectra of a cube share of their noise, as plain values for JSON.

    That is its ``correlation`` at lag one and its ``length``, the sum over all lags. Spectra too
    short to measure their own level also get the typical ``noise``, its ``weight`` in channels,
    and the ``gain`` in variance from averaging nine pixels.
    """
    pooled = pool_correlation(sample, solver)
    if solver.grid.x.size < _FEW_CHANNELS:
        if pooled:
            # Here the quiet channels lie in the wings of lines, which would pass for a correlation
            # that outlasts an exponential decay.
            near = max(pooled["correlation"], 0)
            pooled["length"] = min(pooled["length"], (1 + near) / max(1 - near, 1e-3))
        knowing = Solver(solver.axis, solver.settings, solver.inside, pooled)
        pooled |= _pool_level(source, sample, knowing)
    return pooled or None
