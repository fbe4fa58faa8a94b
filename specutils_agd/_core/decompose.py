"""Decompose one spectrum."""

import warnings
from typing import Any

from .._exceptions import AGDWarning
from .._inputs.axis import Axis
from .._inputs.spectra import Spectra, owned, unpack, warn_of_bad_errors
from .._records.posterior import summarize
from .._records.records import SpectrumFit
from .._settings import Settings, resolve
from .._solver.calls import BandSolver
from .._solver.solver import Solver
from .advice import advise, check_continuum
from .result import Decomposition

__all__ = ["decompose"]

_MOST_REMEMBERED = 2**16  # channels; beyond that the fit is the cost, and the memory matters
_LAST: list[tuple[Any, Solver]] = []


def decompose(
    spectrum: Any,
    settings: Settings | None = None,
    *,
    noise: Any = None,
    region: Any = None,
    **overrides: Any,
) -> Decomposition:
    """Decompose a spectrum into components: Gaussians, unless the settings name another model.

    Parameters
    ----------
    spectrum : `~specutils.Spectrum` or ``OneDSpectrum``
        One spectrum of up to 2**23 channels, even or not. Masked and non-finite channels are
        left out. Uncertainties set the relative weights; the level of the noise is measured.
    settings : `Settings`, optional
        `Settings.auto` suits a raw band, with a continuum, standing waves or interference.
    noise : `~astropy.units.Quantity` or array-like, optional
        One value, or one for each channel, to use in place of the spectrum's uncertainty.
    region : `~specutils.SpectralRegion` or pair of `~astropy.units.Quantity`, optional
        Fit only these channels.
    **overrides
        Fields of `Settings`, such as ``sign="both"``, ``baseline=1``, ``profile="voigt"``,
        ``multiplet="nh3_11"``, ``absorption=True`` or ``resolution=2000``.

    Returns
    -------
    result : `Decomposition`

    Warns
    -----
    AGDWarning
        If the spectrum plainly needs `optical_depth`, a baseline, cleaning or the other sign, if
        two redshifts fit alike, or if some uncertainties are unusable.

    Examples
    --------
    >>> import astropy.units as u, numpy as np
    >>> from specutils import Spectrum
    >>> from specutils_agd import decompose
    >>> v = np.linspace(-20, 20, 201)
    >>> flux = 3 * np.exp(-(v + 2)**2 / 2) + np.exp(-(v - 3)**2 / 18)
    >>> flux += np.random.default_rng(0).normal(0, 0.05, v.size)
    >>> result = decompose(Spectrum(flux=flux * u.K, spectral_axis=v * u.km / u.s))
    >>> result.components["mean"].round(0)
    <Quantity [-2.,  3.] km / s>
    """
    return decompose_unpacked(unpack(spectrum, noise), resolve(settings, overrides), region)


def solver_for(axis: Axis, settings: Settings, region: Any) -> Solver:
    """Make a solver, or use the last one again, as a loop over spectra on one axis can."""
    if region is not None or axis.values.size > _MOST_REMEMBERED:
        return Solver(axis, settings, None if region is None else axis.select(region))
    rest = None if axis.rest is None else (float(axis.rest.value), axis.rest.unit)
    frame = axis.convention, axis.radial_velocity, axis.air, axis.density
    key = axis.values.tobytes(), axis.unit, rest, frame
    for known, solver in list(_LAST):
        if solver.settings is settings and known == key:
            return solver
    solver = Solver(axis, settings)
    _LAST[:] = [(key, solver)]
    return solver


def decompose_unpacked(spectrum: Spectra, settings: Settings, region: Any = None) -> Decomposition:
    """Decompose a batch of one, and warn the caller's caller of what looks wrong."""
    spectrum = owned(spectrum)
    solver = solver_for(spectrum.axis, settings, region)
    check_continuum(spectrum, settings)
    return Decomposition(fit_spectrum(spectrum, solver, stacklevel=3))


def fit_spectrum(spectrum: Spectra, solver: BandSolver, stacklevel: int) -> SpectrumFit:
    """Decompose one spectrum, or several end to end, and warn of what looks wrong."""
    warn_of_bad_errors(spectrum.count_bad_errors(), stacklevel + 1)
    fit = SpectrumFit(spectrum, solver, summarize(solver, spectrum, solver.solve(spectrum)))
    if advice := advise(fit):
        warnings.warn(advice, AGDWarning, stacklevel=stacklevel + 1)
    return fit
