"""Decompose a pair of 21 cm spectra."""

import warnings
from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np

from .._exceptions import AGDWarning
from .._inputs.frames import KMS
from .._inputs.spectra import Spectra
from .._records.records import JointFit, SpectrumFit
from .._settings import Settings, resolve
from .._solver.joint import Gas
from .._solver.solution import parameters
from .._solver.solver import Solver
from .bins import bin_emission
from .fit import fit_emission, make_priors
from .inputs import check_quantity, unpack_pair
from .report import report
from .result import JointDecomposition
from .tuning import LEAST_NOISE, MOST_ABSORBERS
from .verdict import doubts_about, failure, status

_UNUSABLE = ("no data", "too few channels")


def _decompose_alone(data: Spectra, settings: Settings, region: Any) -> SpectrumFit[Solver]:
    solver = Solver(data.axis, settings, None if region is None else data.axis.select(region))
    return SpectrumFit(data, solver, solver.solve(data))


def _warn(*doubts: str | None) -> None:
    if any(doubts):
        warnings.warn("; ".join(filter(None, doubts)), AGDWarning, stacklevel=3)


def _result(
    cold: SpectrumFit[Solver], seen: Spectra, trials: Gas, *others: Any
) -> JointDecomposition:
    fitted = trials.light(seen.axis.values).sum(axis=0)
    rows, orders = trials.rows, trials.orders.tolist()
    return JointDecomposition(JointFit(cold, seen, fitted, rows, orders, trials.weights, *others))


def decompose_joint(
    absorption: Any,
    emission: Any,
    settings: Settings | None = None,
    *,
    noise: Any = None,
    region: Any = None,
    background: u.Quantity | float = 2.73 * u.K,
    max_shift: u.Quantity | float = 0.5 * KMS,
    max_width_change: float = 0.1,
    **overrides: Any,
) -> JointDecomposition:
    """Fit 21 cm absorption and emission together, for spin temperatures and column densities.

    The absorption is decomposed as by `decompose`. The emission is then explained as those
    components at their spin temperatures, plus components that are seen only in emission.

    Parameters
    ----------
    absorption : `~specutils.Spectrum` or ``OneDSpectrum``
        Optical depth, as `optical_depth` returns it. The axis is a velocity, or has a rest
        value and a convention.
    emission : `~specutils.Spectrum` or ``OneDSpectrum``
        Brightness temperature beside the source, without the continuum. It has its own channels,
        mask and uncertainty, but must be in the same velocity frame.
    settings : `Settings`, optional
        For the absorption. ``penalty``, ``baseline`` and ``clean`` apply to the emission too.
        Components are single Gaussians of one sign; ``resolution`` is that of the absorption.
    noise : pair, optional
        The ``noise`` of `decompose` for the absorption and for the emission; either may be None.
    region : `~specutils.SpectralRegion`, optional
        Fit only these channels of both spectra.
    background : `~astropy.units.Quantity` or float
        The brightness in K of the sky behind the gas. The default is the microwave background;
        add the Galactic synchrotron emission of the field.
    max_shift : `~astropy.units.Quantity` or float
        How far, in km/s, an absorber's centre may move in the emission.
    max_width_change : float
        The fraction, up to 0.9, by which its width may change.
    **overrides
        Fields of `Settings`.

    Returns
    -------
    result : `JointDecomposition`

    Warns
    -----
    AGDWarning
        If either spectrum would make `decompose` warn, the status is "poor fit", or the emission
        misses an absorber.

    Examples
    --------
    >>> import astropy.units as u, numpy as np
    >>> from specutils import Spectrum
    >>> from specutils_agd import decompose_joint
    >>> v, rng = np.linspace(-30, 30, 301), np.random.default_rng(0)
    >>> tau = 0.8 * np.exp(-v**2 / 4)
    >>> bright = (60 - 2.73) * (1 - np.exp(-tau))
    >>> result = decompose_joint(
    ...     Spectrum(flux=rng.normal(tau, 0.002) * u.one, spectral_axis=v * u.km / u.s),
    ...     Spectrum(flux=rng.normal(bright, 0.05) * u.K, spectral_axis=v * u.km / u.s),
    ... )
    >>> result.components["spin_temperature"].round()
    <Quantity [60.] K>
    """
    options = {
        "background": check_quantity("background", background, u.K),
        "max_shift": check_quantity("max_shift", max_shift, KMS),
        "max_width_change": check_quantity("max_width_change", max_width_change, u.one, 0.9),
    }
    tau, bright, settings = unpack_pair(absorption, emission, resolve(settings, overrides), noise)
    cold = _decompose_alone(tau, settings, region)
    if len(cold.solution.components) > MOST_ABSORBERS:
        cold = _decompose_alone(tau, replace(settings, max_components=MOST_ABSORBERS), region)
    # Free Gaussians fit any emission, so they leave its noise and its baseline.
    free = _decompose_alone(
        bright, Settings(baseline=settings.baseline, clean=settings.clean), region
    )
    baseline = free.evaluate("baseline")
    error = free.channel_noise()
    seen = Spectra(bright.axis, u.K, bright.flux - baseline, error[None], ~free.used[None])

    used = np.flatnonzero(free.used)
    used = used[np.argsort(bright.axis.values[used])]
    v, flux, step = bright.axis.values[used], seen.flux[0, used], free.solver.grid.step
    lines = parameters(cold.solution.components)
    nearest = np.array([abs(v - mean).min(initial=np.inf) for mean in lines[:, 1]])
    covered = nearest < np.maximum(lines[:, 2], step)
    doubts = doubts_about("absorption", cold) + doubts_about("emission", free)
    if not covered.all():
        doubts.append(f"the emission has no data at {np.sum(~covered)} absorption component(s)")

    if failed := [part.status for part in (cold, free) if part.status in _UNUSABLE]:
        _warn(*doubts)
        trials = Gas(np.empty((1, 0, 4)), np.empty((1, 0), int), np.ones(1), 0.0)
        table, totals = report(cold, covered, step, None)
        return _result(cold, seen, trials, table, totals, failed[0], options)

    # Averaging channels removes less of a correlated noise. A model has none, and needs a floor.
    scatter = np.maximum(error[used] * np.sqrt(free.summary["noise_length"]), LEAST_NOISE)
    bins = bin_emission(v, flux, scatter, np.vstack([lines, parameters(free.solution.components)]))
    kept = np.repeat(covered, 3)
    covariance = np.nan_to_num(cold.covariance.toarray()[np.ix_(kept, kept)], posinf=0, neginf=0)
    limits = options["max_shift"], options["max_width_change"]
    priors = make_priors(lines[covered], covariance, bins.v, *limits)
    fit = fit_emission(bins, priors, options["background"], settings.penalty)
    _warn(*doubts, failure(cold, free, fit))
    table, totals = report(cold, covered, step, (bins, priors, fit))
    return _result(cold, seen, fit.trials, table, totals, status(cold, free, fit), options)
