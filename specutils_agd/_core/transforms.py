"""Transforms of a spectrum that come before a decomposition."""

import warnings
from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty

from .._exceptions import AGDWarning
from .._inputs.saturation import SATURATION
from .._inputs.spectra import Spectra, is_spectrum, to_flux, to_spectrum, unpack
from .._settings import Settings, check_integer, check_log_alpha
from .._solver.derivative import derivative_values
from .._solver.solver import Solver

__all__ = ["optical_depth", "regularized_derivative"]

_FEWEST_FOR_NOISE = 32


def _continuum(data: Spectra, continuum: Any) -> np.ndarray:
    """Return I0 for each channel, in the unit of the flux."""
    if continuum is None:
        if not data.unit.is_equivalent(u.one):
            raise u.UnitsError(
                f"the flux is in '{data.unit}', so it is not I/I0; pass its continuum as "
                "continuum=, which decompose(spectrum, sign='negative', baseline=N).baseline fits"
            )
        continuum = 1 * u.one
    elif callable(continuum):
        # specutils wraps a model with no units in one that needs them.
        wrapped = hasattr(continuum, "unitless_model")
        plain = not (wrapped or getattr(continuum, "uses_quantity", True))
        continuum = continuum(data.axis.values if plain else data.axis.quantity)
    values, size = to_flux(continuum, data.unit, "continuum"), data.axis.values.size
    if values.size not in (1, size):
        raise ValueError(f"continuum has {values.size} values and the spectrum {size} channels")
    values = np.broadcast_to(values.ravel(), size)
    if np.any(values[data.usable()[0]] <= 0):
        raise ValueError("continuum must be positive in every channel that is not masked")
    return values


def _measured_noise(data: Spectra) -> np.ndarray | None:
    """Measure the noise of I/I0, or return None if there is too little to measure."""
    if np.count_nonzero(data.usable()) < _FEWEST_FOR_NOISE:
        return None
    solver = Solver(data.axis, Settings(sign="negative", baseline=0))
    noise = solver.solve(data).fits["noise"][0]
    return np.full(data.flux.shape, noise) if noise > 1e-5 else None


def optical_depth(spectrum: Any, continuum: Any = None) -> Any:
    """Convert an absorption spectrum to optical depth, tau = -ln(I / I0).

    Absorbing clouds add up in optical depth, so that is what to decompose.

    Parameters
    ----------
    spectrum : `~specutils.Spectrum` or ``OneDSpectrum``
        I/I0, or I if ``continuum`` is given.
    continuum : `~astropy.units.Quantity`, array-like or `~astropy.modeling.Model`, optional
        I0: one value, one for each channel, or a model such as `Decomposition.baseline`.

    Returns
    -------
    tau : `~specutils.Spectrum`
        Its uncertainty grows with the depth of the line, and starts from the measured noise
        if the spectrum has none. Channels where I/I0 is within two sigma of zero, or below,
        are masked, and marked in ``meta["saturated"]``. `decompose` fits a deep line to I/I0
        itself, those channels included, also in a slice or a region of this spectrum.

    Warns
    -----
    AGDWarning
        If any channel is saturated.

    Examples
    --------
    >>> import astropy.units as u
    >>> from specutils import Spectrum
    >>> from specutils_agd import optical_depth
    >>> spectrum = Spectrum(flux=[2, 1, 0.5] * u.Jy, spectral_axis=[1, 2, 3] * u.km / u.s)
    >>> optical_depth(spectrum, continuum=2 * u.Jy).flux.round(2)
    <Quantity [0.  , 0.69, 1.39]>
    """
    data = unpack(spectrum)
    level = _continuum(data, continuum)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = data.flux.astype(float) / level
        plain = replace(data, flux=ratio, error=None)
        error = _measured_noise(plain) if data.error is None else data.error / level
        present = plain.usable()
        least = 0 if error is None else np.where(np.isfinite(error), SATURATION * abs(error), 0)
        saturated = present & (ratio <= least)
        tau = np.where(saturated, np.nan, 0.0 - np.log(ratio))
        uncertainty = None if error is None else StdDevUncertainty((error / abs(ratio))[0])
    if saturated.any():
        message = (
            f"masked {saturated.sum()} saturated channel(s), where I/I0 cannot be told from zero"
        )
        if continuum is None and np.median(ratio[present]) < 0.2:
            message += (
                "; the spectrum lies near 0, not 1, so if it is optical depth already, "
                "leave out optical_depth (--tau)"
            )
        else:
            message += "; the depth of lines there is uncertain"
        warnings.warn(message, AGDWarning, stacklevel=2)
    meta = {**(spectrum.meta if is_spectrum(spectrum) else {}), "saturated": saturated[0]}
    if error is not None and uncertainty is not None:
        known = np.broadcast_arrays(uncertainty.array, ratio[0], error[0])
        meta["saturated_values"] = np.array(known)[:, saturated[0]]
    mask = (saturated | ~present)[0]
    return to_spectrum(data.axis, tau[0] << u.one, uncertainty=uncertainty, mask=mask, meta=meta)


def regularized_derivative(spectrum: Any, log_alpha: float, order: int = 1) -> u.Quantity:
    """Differentiate a noisy spectrum by the regularized method of Lindner et al. (2015).

    Parameters
    ----------
    spectrum : `~specutils.Spectrum` or ``OneDSpectrum``
    log_alpha : float
        The smoothing, from -10 to 10. ``-numpy.inf`` gives the central finite difference.
    order : {1, 2, 3, 4}
        Higher orders repeat the operation.

    Returns
    -------
    derivative : `~astropy.units.Quantity`
        With respect to the spectral axis, for each channel; NaN where it is left out.

    Examples
    --------
    >>> import astropy.units as u, numpy as np
    >>> from specutils import Spectrum
    >>> from specutils_agd import regularized_derivative
    >>> v = np.arange(100.0)
    >>> flux = 2 * v + np.random.default_rng(0).normal(size=v.size)
    >>> spectrum = Spectrum(flux=flux * u.K, spectral_axis=v * u.km / u.s)
    >>> regularized_derivative(spectrum, log_alpha=3)[50].round(0)
    <Quantity 2. K s / km>
    """
    log_alpha = -np.inf if np.array_equal(log_alpha, -np.inf) else check_log_alpha(log_alpha)
    order = check_integer("order", order, 1, 4)
    data = unpack(spectrum)
    return derivative_values(data, log_alpha, order) << data.unit / data.axis.unit**order
