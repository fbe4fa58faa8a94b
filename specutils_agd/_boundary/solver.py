"""Call the kernels on spectra, and return their answers in the spectra's own units."""

from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling.core import Model

from .._kernels import layout
from .._kernels.noise import MAX_LAG
from .._kernels.select import kernels
from .._models.baselines import polynomial_model
from .._models.profiles import FWHM_PER_STDDEV, line_model, line_values
from .._settings import MOST_COMPONENTS, Settings
from .axis import Axis, make_grid
from .saturation import flag_saturated, with_limits
from .solution import PARAMETERS, Solution, column_names, parameters, with_columns
from .spectra import Spectra
from .tables import component_columns

__all__ = ["MAX_LAG", "Solver"]

# Where the kernels put each column of a solution.
_FITS = {
    "status": layout.STATUS,
    "noise": layout.NOISE,
    "noise_correlation": layout.NOISE_CORRELATION,
    "noise_length": layout.NOISE_LENGTH,
    "reduced_chi2": layout.REDUCED_CHI2,
    "log_alpha": layout.SMOOTHING,
    "n_components": layout.COUNT,
    "n_guesses": layout.N_GUESSES,
}
_COMPONENTS = {
    "amplitude": layout.AMPLITUDE,
    "mean": layout.MEAN,
    "stddev": layout.STDDEV,
    "amplitude_error": layout.AMPLITUDE_ERROR,
    "mean_error": layout.MEAN_ERROR,
    "stddev_error": layout.STDDEV_ERROR,
    "area_error": layout.AREA_ERROR,
    "significance": layout.SIGNIFICANCE,
    "flags": layout.FLAGS,
}
_ALONG_AXIS = [
    layout.MEAN,
    layout.STDDEV,
    layout.MEAN_ERROR,
    layout.STDDEV_ERROR,
    layout.AREA_ERROR,
]


def _dtype(*names: str) -> np.dtype:
    whole = ("n_", "status", "flags", "first", "last")
    return np.dtype([(name, np.int32 if name.startswith(whole) else float) for name in names])


_DTYPES = {
    "fits": _dtype(*_FITS, "n_terms", "n_ignored"),
    "components": _dtype(*_COMPONENTS),
    "guesses": _dtype(*PARAMETERS),
    "terms": _dtype("value"),
    "ignored": _dtype("first", "last"),
}


def _named(name: str, array: np.ndarray, places: dict[str, int]) -> np.ndarray:
    table = np.zeros(len(array), _DTYPES[name])
    for column in places.keys() & column_names(table):
        table[column] = array[:, places[column]]
    return table


class Solver:
    """Settings applied to one spectral axis, ready for any number of spectra on it.

    Only this class knows the shape of a line and the form of a baseline. ``inside`` marks the
    channels of a region. ``pooled`` is what was measured on a sample of a cube, as plain values
    for JSON: the noise's ``correlation`` at lag one and its ``length``, the sum over all lags.
    """

    parameter_names: tuple[str, ...] = PARAMETERS

    def __init__(
        self,
        axis: Axis,
        settings: Settings,
        inside: np.ndarray | None = None,
        pooled: dict[str, Any] | None = None,
    ) -> None:
        self.axis = axis
        self.settings = settings
        self.inside = inside
        self.pooled = pooled
        self.grid = make_grid(axis, inside)
        self._sign = -1.0 if settings.sign == "negative" else 1.0
        self._options = self._make_options()

    def __reduce__(self) -> tuple[Any, ...]:
        return Solver, (replace(self.axis), self.settings, self.inside, self.pooled)

    @property
    def fewest_channels(self) -> int:
        """How many usable channels a decomposition needs."""
        return layout.FEWEST_CHANNELS + int(self._options[layout.N_BASIS])

    def _make_options(self) -> np.ndarray:
        settings = self.settings
        options = np.zeros(layout.N_OPTIONS)
        if settings.log_alpha is not None:
            log_alpha = np.atleast_1d(settings.log_alpha)
            options[layout.PHASES] = log_alpha.size
            options[layout.LOG_ALPHA : layout.LOG_ALPHA + log_alpha.size] = log_alpha
        options[layout.SNR_THRESHOLD] = settings.snr_threshold
        options[layout.CURVATURE_THRESHOLD] = settings.curvature_threshold
        options[layout.REFINE] = settings.refine
        options[layout.PENALTY] = max(settings.penalty, settings.snr_threshold**2)
        options[layout.BOTH_SIGNS] = settings.sign == "both"
        options[layout.N_BASIS] = 0 if settings.baseline is None else settings.baseline + 1
        options[layout.MAX_COMPONENTS] = settings.max_components or MOST_COMPONENTS
        options[layout.POOLED_CORRELATION] = (self.pooled or {}).get("correlation", -1)
        options[layout.POOLED_LENGTH] = (self.pooled or {}).get("length", 1)

        # A line as wide as the polynomial's own wiggles could not be told from it.
        least, most = 0.0, self.grid.x[-1] / max(1.0, 0.5 * options[layout.N_BASIS] + 1)
        if settings.min_fwhm is not None:
            least = self.axis.to_width(settings.min_fwhm, "min_fwhm") / self.grid.step
        if settings.max_fwhm is not None:
            most = self.axis.to_width(settings.max_fwhm, "max_fwhm") / self.grid.step
        if not max(least, 0.1) <= min(most, 1e3 * self.grid.x[-1]) and (
            settings.min_fwhm is not None or settings.max_fwhm is not None
        ):
            raise ValueError(
                f"min_fwhm and max_fwhm leave no width to fit: they come to {least:g} and "
                f"{most:g} channels, in a band of {self.grid.x.size}; a plain number is in "
                f"the unit of the axis, {self.axis.unit}"
            )
        options[layout.MIN_STDDEV] = least / FWHM_PER_STDDEV
        options[layout.MAX_STDDEV] = min(most, 1e3 * self.grid.x[-1]) / FWHM_PER_STDDEV
        return options

    def _arrays(self, spectra: Spectra) -> tuple[np.ndarray, np.ndarray]:
        """Return flux and error as the kernels need them; NaN flux marks what to leave out."""
        flux = spectra.flux
        if spectra.mask is not None or spectra.error is not None:
            flux = np.where(spectra.usable(), flux, np.nan)
        if self.inside is not None:
            flux = np.where(self.inside, flux, np.nan)
        flux = self.grid.place(flux)
        error = flux[:0] if spectra.error is None else self.grid.place(spectra.error)
        return _own(-flux if self._sign < 0 else flux), _own(error)

    def solve(
        self, spectra: Spectra, stencil: np.ndarray | None = None, *, guess_only: bool = False
    ) -> Solution:
        """Decompose spectra.

        Each row of ``stencil`` names a spectrum to decompose and then its neighbours, with -1
        for none. By default all are decomposed, each alone.
        """
        if stencil is None:
            stencil = np.arange(len(spectra.flux))[:, None]
        solution = self._call(spectra, stencil, guess_only)
        if spectra.saturated is None or guess_only or not spectra.saturated.any():
            return solution
        return Solution.join(
            [
                self._respect_saturation(spectra.rows([row]), solution.rows(i, i + 1))
                for i, row in enumerate(stencil[:, 0])
            ]
        )

    def _call(self, spectra: Spectra, stencil: np.ndarray, guess_only: bool = False) -> Solution:
        options = self._options.copy()
        options[layout.GUESS_ONLY] = guess_only
        summary, lines, guesses = kernels().decompose_batch(
            self.grid.x, *self._arrays(spectra), np.array(stencil, np.int64, order="C"), options
        )
        lines[:, _ALONG_AXIS] *= self.grid.step
        guesses[:, _ALONG_AXIS[:2]] *= self.grid.step
        for table in (lines, guesses):
            table[:, layout.MEAN] += self.grid.origin
            table[:, layout.AMPLITUDE] *= self._sign
        summary[:, layout.COEFFICIENTS :] *= self._sign
        fits, series = _named("fits", summary, _FITS), summary[:, layout.COEFFICIENTS :]
        fits["n_terms"] = series.shape[1]
        return Solution(
            fits,
            _named("components", lines, _COMPONENTS),
            _named("guesses", guesses, _COMPONENTS),
            _named("terms", series.reshape(-1, 1), {"value": 0}),
            np.zeros(0, _DTYPES["ignored"]),
        )

    def complete(self, solution: Solution) -> Solution:
        """Give a solution from an older file the columns that it lacks, as zeros."""
        tables = solution.tables.items()
        return Solution(*(with_columns(table, _DTYPES[name]) for name, table in tables))

    def _respect_saturation(self, spectrum: Spectra, solution: Solution) -> Solution:
        """Decompose one spectrum again while its lines pass below saturated channels; flag them."""
        x, saturated = self.axis.values, np.ravel(spectrum.saturated)  # type: ignore[arg-type]
        if not saturated.any():
            return solution
        for _ in range(8 if self.settings.refine else 0):
            fitted = self.evaluate(solution, "components")[0]
            if (limited := with_limits(spectrum, fitted)) is None:
                break
            spectrum, solution = limited, self._call(limited, np.zeros((1, 1)))
        flagged = flag_saturated(solution.components, x[saturated], self.grid.step)
        return replace(solution, components=flagged)

    def _finished(self, spectrum: Spectra, solution: Solution) -> tuple[np.ndarray, ...]:
        """Return the arguments of the kernels that look at one finished decomposition."""
        scale = [self._sign, self.grid.step, self.grid.step]
        lines = (parameters(solution.components) - [0, self.grid.origin, 0]) / scale
        summary = np.zeros(layout.COEFFICIENTS)
        summary[list(_FITS.values())] = parameters(solution.fits, list(_FITS))[0]
        return self.grid.x, *self._arrays(spectrum), lines, summary, self._options

    def covariance(self, spectrum: Spectra, solution: Solution) -> Any:
        """Return the sparse covariance of the parameters of one spectrum's components."""
        from scipy.sparse import csr_array

        if len(solution.components) == 0:
            return csr_array((0, 0))
        correlation = kernels().correlation(*self._finished(spectrum, solution))
        errors = parameters(solution.components, [f"{name}_error" for name in PARAMETERS])
        signed = (errors * [self._sign, 1, 1]).ravel()
        correlation *= signed
        correlation *= signed[:, None]
        return csr_array(correlation)

    def propagate(self, spectra: Spectra, solution: Solution, slopes: np.ndarray) -> np.ndarray:
        """Return the variances (spectra, Q) of Q quantities.

        ``slopes`` (components, P + 1, Q) holds their derivatives by each component's parameters
        and, last, by the level of the baseline at its centre.
        """
        from .dense import propagate

        return propagate(self, spectra, solution, slopes)

    def refit(
        self,
        spectra: Spectra,
        previous: Solution,
        start: np.ndarray,
        counts: np.ndarray,
        priors: np.ndarray,
    ) -> tuple[Solution, np.ndarray]:
        """Fit given components, of which each spectrum has ``counts``; drop the unsupported.

        ``previous`` supplies the noise, the form of the baseline and the ignored channels.
        ``priors`` (components, 3, 2) holds the centre and sigma, infinite for none, of amplitude,
        mean and stddev. Also return the row in ``start`` of each component that is kept.
        """
        from .dense import refit

        return refit(self, spectra, previous, start, counts, priors)

    def channel_noise(self, spectrum: Spectra, solution: Solution) -> np.ndarray:
        """Return the noise of each channel of one spectrum; the typical one where not fitted."""
        noise = np.full(self.axis.values.size, solution.fits["noise"][0])
        if noise[0] > 0:
            weights = kernels().weights(*self._finished(spectrum, solution))[self.grid.target]
            noise[self.grid.source] /= np.where(weights > 0, weights, 1)
        return noise

    def profiles(self, components: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return each component's intrinsic profile, as (components, positions).

        ``x`` is (positions,), or (components, positions) to give each component its own.
        """
        return line_values(x, parameters(components))

    def evaluate(self, solution: Solution, part: str = "total") -> np.ndarray:
        """Return the "total" fit, its "components" or its "baseline", as (spectra, channels)."""
        x, counts = self.axis.values, solution.counts()
        values = np.zeros((len(solution), x.size))
        for k in range(0 if part == "baseline" else counts.max(initial=0)):
            rows = np.flatnonzero(counts > k)
            values[rows] += self.profiles(solution.components[solution.starts()[rows] + k], x)
        if part != "components" and len(solution.terms):
            (low, high), series = self.band, solution.terms["value"].reshape(len(solution), -1)
            values += np.polynomial.chebyshev.chebval((2 * x - low - high) / (high - low), series.T)
        return values

    def columns(self, components: np.ndarray, unit: u.UnitBase) -> dict[str, np.ndarray]:
        """Return new arrays for the user's table of components; ``flags`` are bytes."""
        return component_columns(components, self.axis, unit)

    def model(self, components: np.ndarray, covariance: Any, unit: u.UnitBase | None) -> Model:
        """Return one spectrum's components as an astropy model; without ``unit``, a plain one."""
        units = (1, 1) if unit is None else (self.axis.unit, unit)
        return line_model(parameters(components), covariance.toarray(), *units)

    def baseline_model(self, solution: Solution, unit: u.UnitBase) -> Model:
        """Return one spectrum's baseline as an astropy model."""
        return polynomial_model(solution.terms["value"], self.band, self.axis.unit, unit)

    @property
    def band(self) -> tuple[float, float]:
        """The ends of the band, which are the domain of the baseline's Chebyshev series."""
        return self.grid.origin, self.grid.origin + self.grid.step * self.grid.x[-1]


def _own(array: np.ndarray) -> np.ndarray:
    """Copy a view, since Pythran refuses some that NumPy calls contiguous."""
    return array if array.base is None and array.flags.c_contiguous else array.copy()
