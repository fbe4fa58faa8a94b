"""Synthetic noise, and the spectra that lines give when seen through it."""

from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np

from .._inputs.axis import Axis, make_grid
from .._inputs.spectra import Spectra, to_flux
from .._settings import check_integer


class Noise:
    """Gaussian noise on a spectral axis, optionally Hanning-smoothed and then resampled."""

    def __init__(
        self, spectral_axis: Any, noise: Any, unit: u.UnitBase, hanning: bool, resample: int
    ) -> None:
        if not isinstance(spectral_axis, u.Quantity) or spectral_axis.ndim != 1:
            raise TypeError("spectral_axis must be a 1-D Quantity, such as spectrum.spectral_axis")
        native = Axis.of(spectral_axis)
        self._size = native.values.size
        if self._size < 8:
            raise ValueError(f"too few channels: spectral_axis has {self._size}, and needs 8")
        make_grid(native)  # refuses repeated channels
        rms = to_flux(np.nan if noise is None else noise, unit, "noise").ravel()
        if rms.size not in (1, self._size) or not np.all((rms > 0) & (rms < np.inf)):
            raise ValueError(
                f"noise must be one positive value, or one for each of the {self._size} channels"
            )
        factor = check_integer("resample", resample, 1, 64)
        self._positions = np.arange((self._size - 1) * factor + 1) / factor
        self._rms = np.broadcast_to(rms, self._size)
        self._hanning = hanning
        self._unit = unit
        self.axis = replace(native, values=self._resample(native.values))

    def _resample(self, values: np.ndarray) -> np.ndarray:
        return np.interp(self._positions, np.arange(self._size), values)

    def draw(self, count: int, rng: np.random.Generator) -> Spectra:
        """Draw line-free spectra."""
        values = rng.normal(size=(count, self._size + 2))
        smoothed = (values[:, :-2] + 2 * values[:, 1:-1] + values[:, 2:]) / np.sqrt(6)
        values = self._rms * (smoothed if self._hanning else values[:, 1:-1])
        flux = np.array([self._resample(row) for row in values])
        return Spectra(self.axis, self._unit, flux, self._resample(self._rms)[None])


def check_depths(unit: u.UnitBase, absorption: bool) -> None:
    """Raise if amplitudes that are optical depths have a unit."""
    if absorption and unit != u.one:
        raise u.UnitsError(
            f"with absorption=True, amplitudes are optical depths, so cannot be in '{unit}'"
        )


def observe(blank: Spectra, signal: np.ndarray, as_tau: bool) -> Spectra:
    """Add lines to noise. With ``as_tau`` the noise belongs to I/I0, and the result is tau."""
    if not as_tau:
        return replace(blank, flux=blank.flux + signal)
    ratio = np.exp(-signal) - blank.flux
    ratio[~(ratio > 0)] = np.nan
    error = None if blank.error is None else blank.error / ratio
    return replace(blank, flux=-np.log(ratio), error=error)
