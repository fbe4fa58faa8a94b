"""Call the kernels on spectra, and return their answers in the spectra's own units."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling.core import Model

from .._inputs.axis import Axis, make_grid
from .._inputs.placement import Placement, place_instrument
from .._inputs.saturation import as_transmission
from .._inputs.spectra import Spectra
from .._kernels import layout
from .._kernels.noise.correlation import MAX_LAG
from .._kernels.select import kernels
from .._models.baselines import Baseline
from .._models.compounds import baseline_model, compound_model
from .._models.multiplets import find_multiplet
from .._models.shapes import Shape
from .._settings import Settings
from . import encoding
from .decoding import Decoder, flag_saturated
from .solution import Solution, parameters, with_columns

__all__ = ["MAX_LAG", "Solver"]


class Solver:
    """Settings applied to one spectral axis, ready for any number of spectra on it.

    Only this class knows the shape of a line and the form of a baseline. ``inside`` marks the
    channels of a region. ``pooled`` is what `pool_noise` measured on a sample of a cube.
    """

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
        self.placement, self.blur, self.shape = None, None, Shape(settings.profile)
        if settings.multiplet is not None:
            self.placement = Placement(find_multiplet(settings.multiplet), axis)
            self.shape = self.placement.shape(settings.profile, settings.absorption)
        if settings.resolution is not None:
            self.blur = place_instrument(settings.resolution, axis)
        self._sign = -1.0 if settings.sign == "negative" else 1.0
        self._vector = encoding.encode_settings(
            settings, axis, self.grid, self.shape, self.placement, self.blur, pooled
        )
        self._decoder = Decoder(self.shape, self.grid, self._sign, axis.values.size, self._chosen)

    def __reduce__(self) -> tuple[Any, ...]:
        return Solver, (replace(self.axis), self.settings, self.inside, self.pooled)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The columns of components that are fitted; amplitude, mean and stddev come first."""
        return self.shape.parameter_names

    @property
    def fewest_channels(self) -> int:
        """How many usable channels a decomposition needs."""
        return layout.FEWEST_CHANNELS + int(self._vector[layout.DEGREE]) + 1

    @property
    def band(self) -> tuple[float, float]:
        """The ends of the band that is fitted."""
        return self.grid.origin, self.grid.origin + self.grid.step * self.grid.x[-1]

    @property
    def _chosen(self) -> bool:
        return self.settings.baseline == "auto"

    def _inputs(self, spectra: Spectra, ignored: Any = None) -> tuple[np.ndarray, ...]:
        """Return flux, error and settings for the kernels; NaN flux marks what to leave out."""
        vector, settings = self._vector, self.settings
        linear = settings.absorption or self.shape.opacity or self._sign < 0 or not settings.refine
        if not linear and (ratio := as_transmission(spectra)):
            spectra, vector = ratio, encoding.with_absorption(vector)
            vector[layout.DEPTH_BASELINE] = 1
        flux = spectra.flux
        if spectra.mask is not None or spectra.error is not None:
            flux = np.where(spectra.usable(), flux, np.nan)
        if self.inside is not None:
            flux = np.where(self.inside, flux, np.nan)
        if ignored is not None:
            flux = np.where(ignored, np.nan, flux)
        flux = self.grid.place(flux)
        error = flux[:0] if spectra.error is None else self.grid.place(spectra.error)
        return _own(-flux if self._sign < 0 else flux), _own(error), vector

    def _flagged(self, solution: Solution, spectra: Spectra, rows: np.ndarray) -> Solution:
        if spectra.saturated is None or not spectra.saturated.any():
            return solution
        components, starts = solution.components.copy(), solution.starts()
        for i, row in enumerate(rows):
            positions = self.axis.values[spectra.saturated[row]]
            flag_saturated(components[starts[i] : starts[i + 1]], positions, self.grid.step)
        return replace(solution, components=components)

    def solve(
        self, spectra: Spectra, stencil: np.ndarray | None = None, *, guess_only: bool = False
    ) -> Solution:
        """Decompose spectra.

        Each row of ``stencil`` names a spectrum to decompose and then its neighbours, with -1
        for none. By default all are decomposed, each alone.
        """
        if stencil is None:
            stencil = np.arange(len(spectra.flux))[:, None]
        flux, error, vector = self._inputs(spectra)
        vector = vector.copy()
        vector[layout.GUESS_ONLY] = guess_only
        stencil = np.array(stencil, np.int64, order="C")
        found = kernels().decompose_batch(self.grid.x, flux, error, stencil, vector)
        return self._flagged(self._decoder.solution(*found), spectra, stencil[:, 0])

    def complete(self, solution: Solution) -> Solution:
        """Give a solution from an older file the columns that it lacks, as zeros."""
        kinds = self._decoder.kinds
        return Solution(*(with_columns(t, kinds[name]) for name, t in solution.tables.items()))

    def _encode(self, components: np.ndarray) -> np.ndarray:
        params = parameters(components, self.parameter_names)
        return encoding.encode_params(params, self.shape, self.grid, self._sign)

    def _terms(self, solution: Solution) -> list[np.ndarray]:
        return np.split(solution.terms["value"], solution.starts("terms")[1:-1])

    def _finished(self, spectra: Spectra, solution: Solution) -> tuple[list[Any], np.ndarray]:
        """Return what the kernels need to restore finished decompositions, and their settings."""
        ignored = (
            solution.ignored_channels(self.axis.values.size) if len(solution.ignored) else None
        )
        flux, error, vector = self._inputs(spectra, ignored)
        forms = [
            encoding.split_terms(t)[0] for t in (self._terms(solution) if self._chosen else ())
        ]
        return [
            *(self.grid.x, flux, error, self._decoder.summary(solution)),
            np.array(forms).reshape(-1, layout.FORM_SIZE).copy(),
            *(self._encode(solution.components), solution.starts().copy()),
        ], vector

    def _coded_errors(self, solution: Solution) -> tuple[np.ndarray, np.ndarray]:
        """Return the errors of the kernels' parameters, and ours' derivatives by those."""
        names = [f"{name}_error" for name in self.parameter_names]
        if self.shape.profile == "voigt":
            names[3] = "lorentz_share_error"
        coded = self._encode(solution.components)
        slopes = encoding.decode_params(coded, self.shape, self.grid, self._sign)[1]
        errors = parameters(solution.components, names)
        scale = np.abs(np.diagonal(slopes, axis1=1, axis2=2)).copy()
        scale[:, 3 : 3 + (self.shape.profile == "voigt")] = 1
        return errors / scale, slopes

    def _inspect(
        self, spectra: Spectra, solution: Solution, slopes: Any = None, correlated: bool = False
    ) -> tuple[np.ndarray, ...]:
        arguments, vector = self._finished(spectra, solution)
        errors = np.empty((0, 0)) if slopes is None else _own(self._coded_errors(solution)[0])
        slopes = np.empty((0, 0)) if slopes is None else _own(slopes)
        return kernels().inspect_batch(*arguments, errors, slopes, correlated, vector)

    def covariance(self, spectrum: Spectra, solution: Solution) -> Any:
        """Return the sparse covariance of the parameters of one spectrum's components."""
        from scipy.sparse import bsr_array, coo_array, csr_array

        count, width = len(solution.components), len(self.parameter_names)
        if count == 0:
            return csr_array((0, 0))
        listed, parts, at = self._inspect(spectrum, solution, correlated=True)[2], [], 0
        while at < listed.size:
            size = int(listed[at])
            rows = (width * listed[at + 1 : at + 1 + size, None] + np.arange(width)).ravel()
            values = listed[at + 1 + size :][: rows.size**2]
            parts.append([values, rows.repeat(rows.size), np.tile(rows, rows.size)])
            at += 1 + size + values.size
        values, *places = np.hstack(parts)
        correlation = coo_array((values, np.array(places, int)), (count * width,) * 2)
        errors, slopes = self._coded_errors(solution)
        blocks = np.where(slopes == 0, 0, slopes * np.minimum(errors, 1e150)[:, None])
        change = bsr_array((blocks, np.arange(count), np.arange(count + 1))).tocsr()
        return csr_array(change @ correlation.tocsr() @ change.T)

    def propagate(self, spectra: Spectra, solution: Solution, slopes: np.ndarray) -> np.ndarray:
        """Return the variances (spectra, Q) of Q quantities.

        ``slopes`` (components, P + 1, Q) holds their derivatives by each component's parameters
        and, last, by the level of the baseline at its centre.
        """
        coded = np.einsum("npk,npq->nkq", self._coded_errors(solution)[1], slopes[:, :-1])
        coded = np.concatenate([coded, self._sign * slopes[:, -1:]], axis=1)
        flat = coded.reshape(len(slopes), slopes.shape[1] * slopes.shape[2])
        return np.abs(self._inspect(spectra, solution, flat)[1])

    def refit(
        self,
        spectra: Spectra,
        previous: Solution,
        start: np.ndarray,
        counts: np.ndarray,
        priors: np.ndarray,
        *,
        keep_all: bool = False,
        floor: float = 0.0,
    ) -> tuple[Solution, np.ndarray]:
        """Fit given components, of which each spectrum has ``counts``; drop the unsupported.

        ``previous`` supplies the noise, the form of the baseline and the ignored channels.
        ``priors`` (components, 3, 2) holds the centre and sigma, infinite for none, of amplitude,
        mean and stddev. ``floor`` is the least significance, unless the settings ask for more.
        Also return the row in ``start`` of each component that is kept.
        """
        arguments, vector = self._finished(spectra, previous)
        vector = vector.copy()
        vector[layout.FLOOR] = max(vector[layout.FLOOR], floor)
        if keep_all:
            vector[[layout.REFINE, layout.SIGNS]] = 0, layout.BOTH
        scale = np.array([self._sign, self.grid.step, self.grid.step])
        weights = (scale / priors[..., 1]) ** 2
        centres = np.where(weights > 0, (priors[..., 0] - [0, self.grid.origin, 0]) / scale, 0)
        starts = np.append(0, np.cumsum(counts)).astype(np.int64)
        given = self._encode(start), starts, _own(np.hstack([centres, weights]))
        summary, table, terms = kernels().fit_batch(*arguments, *given, vector)
        fitted = self._decoder.solution(summary, table, np.empty(0), terms, np.empty(0))
        fits = fitted.fits.copy()
        for name in ("n_guesses", "n_ignored", "log_alpha"):
            fits[name] = previous.fits[name]
        fitted = replace(fitted, fits=fits, guesses=previous.guesses, ignored=previous.ignored)
        return self._flagged(fitted, spectra, np.arange(len(fits))), self._decoder.sources(table)

    def channel_noise(self, spectrum: Spectra, solution: Solution) -> np.ndarray:
        """Return the noise of each channel of one spectrum; the typical one where not fitted."""
        noise = np.full(self.axis.values.size, solution.fits["noise"][0])
        if noise[0] > 0:
            weights = self._inspect(spectrum, solution)[0][0, self.grid.target]
            noise[self.grid.source] /= np.where(weights > 0, weights, 1)
            if self._inputs(spectrum)[2][layout.DEPTH_BASELINE]:
                noise *= np.exp(np.where(spectrum.usable(), spectrum.flux, 0))[0]
        return noise

    def profiles(self, components: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return each component's intrinsic profile, as (components, positions).

        ``x`` is (positions,), or (components, positions) to give each component its own.
        """
        return self.shape.values(parameters(components, self.parameter_names), x)

    @cached_property
    def _whole(self) -> "Solver":
        """The same model on the whole axis."""
        return self if self.inside is None else Solver(self.axis, self.settings)

    def observed(self, components: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Return (spectra, channels): components after the instrument; in absorption, I/I0."""
        whole, starts = self._whole, np.append(0, np.cumsum(counts)).astype(np.int64)
        grid = whole.grid
        seen = kernels().evaluate_batch(grid.x, whole._encode(components), starts, whole._vector)
        values = np.empty((len(counts), self.axis.values.size))
        values[:, grid.source] = self._sign * seen[:, grid.target]
        return values

    def baselines(self, solution: Solution) -> list[Baseline]:
        """Return each spectrum's baseline; in absorption, one with no terms stands for 1."""
        chosen, band = self._chosen, self.band
        return [
            encoding.decode_baseline(t, chosen, band, self._sign) for t in self._terms(solution)
        ]

    def _baseline_values(self, solution: Solution) -> np.ndarray:
        x, counts = self.axis.values, solution.counts("terms")
        values = np.full((len(solution), x.size), float(self.settings.absorption))
        if self._chosen:
            for row, baseline in enumerate(self.baselines(solution)):
                values[row] = baseline(x) if counts[row] else values[row]
        elif counts.any():
            (low, high), series = self.band, solution.terms["value"].reshape(-1, counts.max())
            place = (2 * x - low - high) / (high - low)
            values[counts > 0] = np.polynomial.chebyshev.chebval(place, series.T)
        return values

    def evaluate(self, solution: Solution, part: str = "total") -> np.ndarray:
        """Return the "total" fit, its "components" or its "baseline", as (spectra, channels).

        The total is the sum of the other two; in absorption, their product.
        """
        if part == "baseline":
            return self._baseline_values(solution)
        values = self.observed(solution.components, solution.counts())
        if part == "total" and self.settings.absorption:
            values *= self._baseline_values(solution)
        elif part == "total" and len(solution.terms):
            values += self._baseline_values(solution)
        return values

    def strength_unit(self, unit: u.UnitBase) -> u.UnitBase:
        """Return the unit of the amplitudes, for data in ``unit``."""
        return u.one if self.settings.absorption else unit

    def model(self, components: np.ndarray, covariance: Any, unit: u.UnitBase | None) -> Model:
        """Return one spectrum's components as an astropy model; without ``unit``, a plain one."""
        units = (1, 1) if unit is None else (self.axis.unit, self.strength_unit(unit))
        params = parameters(components, self.parameter_names)
        absorption = self.settings.absorption
        return compound_model(self.shape, params, covariance, units, absorption, self.blur)

    def baseline_model(self, solution: Solution, unit: u.UnitBase) -> Model:
        """Return one spectrum's baseline as an astropy model."""
        (baseline,) = self.baselines(solution)
        if self.settings.absorption and len(solution.terms) == 0:
            baseline = Baseline(self.band, np.ones(1))
        return baseline_model(baseline, self.axis.unit, unit)


def _own(array: np.ndarray) -> np.ndarray:
    """Copy a view, since Pythran refuses some that NumPy calls contiguous."""
    return array if array.base is None and array.flags.c_contiguous else array.copy()
