"""The covariance of a group of fitted components, with the baseline integrated out.

For noise with autocorrelation R, a least-squares fit has the covariance H^-1 G H^-1, where H is
J'J and G is J'RJ, each less what the baseline can make up for.
"""

import math

import numpy as np

from ..layout import AMPLITUDE, BLOCK, HUGE, SCATTER, TINY, WIDTH, Matrix, Vector
from ..likelihood.baseline import project_terms
from ..likelihood.correlation import band_taps
from ..likelihood.trial import (
    eliminate_baseline,
    evaluate,
    fill_filtered,
    linearize,
    open_trial,
    project,
)
from ..model.components import is_lone, n_unknowns, unit_step
from ..model.footprint import main_channel
from ..model.strengths import brightest_name, n_shapes
from ..numerics.channels import channel_width, fill
from ..numerics.skyline import factorize, forward, multiply, scalar_product, set_unit, solve
from ..records import Components, Fit
from .levenberg import FROZEN

# What the data leave open is known to about this many times the component's own strength, its
# own width, or one in a parameter of shape. So errors stay finite, and say "unknown".
LOOSEST = 3.0


def linearize_at(fit: Fit, group: Components, margin: int) -> None:
    """Fill the normal equations of components that are in the fit."""
    open_trial(fit, group)
    evaluate(fit, group, True)
    linearize(fit, group, margin)


def _set_known(fit: Fit, group: Components, k: int) -> None:
    """Write to the ridge what is known of a component's parameters without the data."""
    _b, channel = main_channel(fit.bands, group, k)
    # The data cannot fix the shape of a one-channel spike, but it does lie in that channel
    # and is that narrow: its mean and stddev are known to about a stddev.
    spike: bool = group.rows[k, WIDTH] < 0.5 * channel_width(fit.bands, channel)
    for p in range(n_unknowns(fit.model, group, k)):
        known: float = 0.0 if fit.model.plain else 1.0 / (LOOSEST * LOOSEST)
        ratio: bool = p >= n_shapes(fit.model) and not is_lone(group, k)
        if spike and 0 < p < 3:
            known = 1.0
        elif p >= 3 and not ratio and fit.model.parameters[p, SCATTER] > 0.0:
            known = 1.0 / fit.model.parameters[p, SCATTER] ** 2
        i: int = fit.trial.unknowns[k] + p
        fit.equations.ridge[i] = known / group.rows[k, AMPLITUDE] ** 2
        # The amplitude stands for the brightest name, and one outside the bands has no part.
        if ratio and (p == brightest_name(fit.model, group, k) or fit.equations.own[i] == 0.0):
            fit.equations.ridge[i] = FROZEN


def sandwich(fit: Fit, group: Components) -> Vector:
    """Factorize H in the equations, and return G in its layout; or nothing, if they are equal."""
    reach: int = 0
    for b in range(len(fit.bands.first)):
        if fit.noise.correlation[b] > 0.0:
            reach = max(reach, fit.noise.n_taps[b])
    linearize_at(fit, group, (reach + BLOCK - 1) // BLOCK)
    size: int = fit.equations.normal.size
    filtered: Vector = np.full(fit.equations.normal.at[size - 1] + size if reach > 0 else 0, 0.0)
    for b in range(len(fit.bands.first) if reach > 0 else 0):
        fill_filtered(fit, group, b, band_taps(fit.noise, b), filtered)
    for k in range(group.count):
        _set_known(fit, group, k)
    if reach > 0:
        eliminate_baseline(fit, fit.equations.normal, filtered)
        for i in range(size):
            ridge: float = fit.equations.ridge[i]
            filtered[fit.equations.normal.at[i] + i] += ridge if ridge < FROZEN else 0.0
    factorize(fit.equations.normal, fit.equations.ridge)
    return filtered


def covariance_times(fit: Fit, filtered: Vector, vector: Vector, start: int) -> None:
    """Replace a vector of the unknowns, zero before ``start``, by the covariance times it."""
    solve(fit.equations.normal, vector, start)
    if len(filtered) > 0:
        multiply(fit.equations.normal, filtered, vector, fit.equations.gradient)
        for i in range(fit.equations.normal.size):
            vector[i] = fit.equations.gradient[i]
        solve(fit.equations.normal, vector, 0)


def variance_of(fit: Fit, filtered: Vector, slopes: Vector) -> float:
    """Return the variance of a sum over the unknowns; ``slopes`` is used up."""
    if len(filtered) == 0:
        return forward(fit.equations.normal, slopes, 0)
    solve(fit.equations.normal, slopes, 0)
    multiply(fit.equations.normal, filtered, slopes, fit.equations.gradient)
    return abs(scalar_product(slopes, fit.equations.gradient, fit.equations.normal.size))


def own_covariance(fit: Fit, group: Components, k: int, filtered: Vector, out: Matrix) -> None:
    """Write to ``out`` (P, P) the covariance of component ``k``."""
    at: int = fit.trial.unknowns[k]
    for p in range(n_unknowns(fit.model, group, k)):
        set_unit(fit.equations.step, fit.equations.normal.size, at + p)
        if fit.equations.ridge[at + p] < FROZEN:
            covariance_times(fit, filtered, fit.equations.step, at + p)
        else:
            fit.equations.step[at + p] = 0.0
        for q in range(p + 1):
            out[p, q] = fit.equations.step[at + q] * unit_step(group, k, p) * unit_step(group, k, q)
            out[q, p] = out[p, q]


def standard_error(variance: float) -> float:
    """Take the root of a variance; one that overflowed, as the data leave it open, is infinite."""
    return math.sqrt(abs(variance)) if abs(variance) < HUGE else np.inf


def group_correlation(fit: Fit, group: Components, filtered: Vector) -> Matrix:
    """Return the correlation matrix of a group's parameters, in the order of its unknowns."""
    size: int = fit.equations.normal.size
    out: Matrix = np.empty((size, size))
    scales: Vector = np.empty(size)
    for k in range(group.count):
        for p in range(n_unknowns(fit.model, group, k)):
            i: int = fit.trial.unknowns[k] + p
            set_unit(fit.equations.step, size, i)
            covariance_times(fit, filtered, fit.equations.step, i)
            scales[i] = 1.0 / math.sqrt(abs(fit.equations.step[i]) + TINY)
            scales[i] *= -1.0 if unit_step(group, k, p) < 0.0 else 1.0
            for j in range(i + 1):
                out[i, j] = fit.equations.step[j] * scales[i] * scales[j]
                out[j, i] = out[i, j]
    return out


def take_baseline(fit: Fit, terms: Vector, out: Vector) -> float:
    """Take from a vector of the unknowns what goes with a vector of the baseline's ``terms``.

    ``terms`` is used up. Return the variance that the baseline by itself gives its sum.
    """
    variance: float = forward(fit.baseline.normal, terms, 0) if fit.baseline.count > 0 else 0.0
    for t in range(fit.baseline.count):
        for i in range(fit.equations.normal.size):
            out[i] -= fit.equations.shared[t, i] * terms[t]
    return variance


def project_all(
    fit: Fit, group: Components, values: Vector, lo: int, hi: int, out: Vector
) -> float:
    """Write J'v for some blocks and a linearized group, with the baseline integrated out.

    Return the part of v'v that the baseline can take up.
    """
    fill(out, 0, fit.equations.normal.size, 0.0)
    for k in range(group.count):
        project(fit, group, k, values, 0, lo, hi, out)
    if fit.baseline.count == 0:
        return 0.0
    terms: Vector = np.full(fit.baseline.count, 0.0)
    project_terms(fit.baseline, values, lo, hi, terms)
    return take_baseline(fit, terms, out)
