"""Simulate a training set that resembles a user's data."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Table, vstack

from .._core.decompose import decompose
from .._core.writable import record_of
from .._cube.decompose import decompose_cube
from .._settings import Settings
from .known import TrainingSet
from .lines import model_settings
from .simulation import simulate

# Halfway between the correlation of white noise and that of Hanning-smoothed noise.
_SMOOTHED = 1 / 3
# This many spectra of a cube give its typical continuum.
_SAMPLE = 256


def _noise(fit: Any) -> u.Quantity:
    """Return the noise of each spectrum of a record; in absorption, that of I/I0."""
    solver, solution = fit.solver, fit.solution.rows(0, len(fit.solution))
    if not solver.settings.absorption:
        return solution.fits["noise"] * getattr(fit, "spectrum", fit).unit
    some = solution.take(np.flatnonzero(solution.fitted)[:: 1 + len(solution) // _SAMPLE])
    level = np.median(solver.evaluate(some, "baseline")) if len(some) else 1
    return solution.fits["noise"] / abs(level) * u.one


def _survey(data: Any, settings: Settings) -> tuple[u.Quantity, Table, u.Quantity, np.ndarray]:
    """Return the axis and the components, and each spectrum's noise and its correlation."""
    if not isinstance(data, list):
        # Training scores spectra alone; lines that need neighbours would drag the penalty down.
        fit = decompose_cube(data, settings, neighbors=False)
        record = record_of(fit)
        correlation = record.solution.fits["noise_correlation"]
        return data.spectral_axis, fit.components, _noise(record), correlation
    if len({(spectrum.flux.unit, spectrum.spectral_axis.unit) for spectrum in data}) > 1:
        raise ValueError("the spectra differ in their units; convert them to the same ones")
    results = [decompose(spectrum, settings) for spectrum in data]
    found = vstack([result.components for result in results])
    found["spectrum"] = np.repeat(np.arange(len(results)), list(map(len, results)))
    noise = np.concatenate([_noise(record_of(result)) for result in results])
    return data[0].spectral_axis, found, noise, np.array([r.noise_correlation for r in results])


def imitate(
    data: Any, settings: Settings, catalog: Table | None, n_spectra: int, **options: Any
) -> TrainingSet:
    """Simulate on the axis of a cube or a list of spectra, with their median noise.

    The lines are those of ``catalog``, or else the data's own. ``options`` go to `simulate`.
    """
    # Untrained settings could not be trusted to find the lines to train on; the defaults can.
    plain = model_settings(settings)
    axis, found, noise, correlation = _survey(data, plain)
    if catalog is None and len(found) == 0:
        raise ValueError("no lines were found to simulate; check their sign, or give a catalogue")
    if not (measured := noise > 0).any():
        raise ValueError("the data have no noise to simulate; give their true components instead")
    catalog = found if catalog is None else catalog
    return simulate(
        axis,
        catalog,
        n_spectra,
        noise=np.median(noise[measured]),
        n_components=None if "spectrum" in catalog.colnames else (min(3, len(catalog)), 8),
        hanning=bool(np.median(correlation[measured]) > _SMOOTHED),
        settings=plain,
        **options,
    )
