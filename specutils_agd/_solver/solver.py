"""The solver of one spectrum: settings on an axis, and answers in the spectrum's own units."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling.core import Model

from .._inputs.axis import Axis, make_grid
from .._inputs.frames import KMS, LIGHT
from .._inputs.placement import Placement
from .._inputs.resolution import place_instrument
from .._inputs.saturation import as_transmission
from .._inputs.spectra import Spectra
from .._inputs.windows import Member
from .._kernels import layout
from .._models.baselines import Baseline
from .._models.compounds import baseline_model, compound_model
from .._models.instruments import Blur
from .._models.multiplets import Multiplet, about, atomic_data, find_multiplet, has_rest
from .._models.profiles import FWHM_PER_STDDEV
from .._models.shapes import Shape
from .._settings import Settings
from .bands import Band, Channels
from .calls import BandSolver, Setup, with_entries
from .decoding import flag_saturated
from .encoding import Coding, line_table, parameter_table, search_settings
from .solution import Solution, parameters

# The components of one source lie within this many km/s of its clearest one, or under their own
# profiles; and the broadest lines of active galaxies have this FWHM.
SOURCE_REACH = 1000.0
_BROADEST = 15000.0


def width_limits(settings: Settings, axis: Axis, moving: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the limits on the stddev: in the axis's unit, and over c in the source's frame.

    Zero stands for none. Unless the source is ``moving``, km/s are converted at mid-band.
    """
    fixed, relative = np.zeros((2, 2))
    for i, name in enumerate(("min_fwhm", "max_fwhm")):
        width = getattr(settings, name)
        if moving and isinstance(width, u.Quantity) and width.unit.is_equivalent(KMS):
            relative[i] = width.to_value(KMS) / LIGHT
        elif width is not None:
            fixed[i] = axis.to_width(width, name)
    return fixed / FWHM_PER_STDDEV, relative / FWHM_PER_STDDEV


def check_widths(least: float, most: float, channels: float, unit: u.UnitBase) -> None:
    """Raise unless limits on the stddev, in channels, leave some width to fit."""
    least, most = FWHM_PER_STDDEV * least, FWHM_PER_STDDEV * most
    if not max(least, 0.1) <= min(most, 1e3 * channels):
        raise ValueError(
            f"min_fwhm and max_fwhm leave no width to fit: they come to {least:g} and "
            f"{most:g} channels, in a band of {channels:g}; a plain number is in "
            f"the unit of the axis, {unit}"
        )


def _multiplet(settings: Settings, axis: Axis) -> Multiplet | None:
    if settings.multiplet is not None:
        multiplet = find_multiplet(settings.multiplet)
        if not has_rest(multiplet) and axis.rest is None and not axis.scale.is_velocity:
            raise ValueError(
                "the multiplet has only velocity offsets, so the spectrum needs a rest value or a "
                "velocity axis"
            )
        return (
            multiplet
            if has_rest(multiplet) or axis.rest is None
            else about(multiplet, axis.scale.rest)
        )
    if settings.redshift is not None and axis.scale.rest is None:
        raise ValueError(
            "redshift needs a line to place: give a multiplet, or a spectrum with a rest value"
        )
    return None if settings.redshift is None else Multiplet(axis.scale.rest)


class Solver(BandSolver):
    """Settings applied to one spectral axis, ready for any number of spectra on it.

    ``inside`` marks the channels of a region.
    """

    shape: Shape

    def __init__(
        self,
        axis: Axis,
        settings: Settings,
        inside: np.ndarray | None = None,
        pooled: dict[str, Any] | None = None,
    ) -> None:
        self.axis, self.settings, self.inside, self.pooled = axis, settings, inside, pooled
        self.members, self.slices = (Member(None, axis, u.one, settings, inside),), [slice(None)]
        self.grid, self.position_unit = make_grid(axis, inside), axis.unit
        self.placement, self.shape = self._place_lines()
        self.blur = None if settings.resolution is None else self._place_instrument()
        sign = -1.0 if settings.sign == "negative" else 1.0
        band = Band(self.grid, settings, slice(None), self.blur, pooled, sign)
        self.channels, self.band = Channels([band], axis.values.size), band.ends
        self.reaches = [(slice(None), axis.values)]
        self.coding = Coding(self.shape, self.grid.origin, self.grid.step, sign)
        self.setup = self.make_setup()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (replace(self.axis), self.settings, self.inside, self.pooled)

    def _place_lines(self) -> tuple[Placement | None, Shape]:
        settings = self.settings
        if (multiplet := _multiplet(settings, self.axis)) is None:
            return None, Shape(settings.profile)
        placement = Placement(multiplet, self.axis, settings.redshift)
        return placement, placement.shape(settings.profile, settings.absorption)

    def _place_instrument(self) -> Blur:
        return place_instrument(self.settings.resolution, self._framed)

    def speeds(self, positions: np.ndarray) -> np.ndarray:
        """Return the km/s of width in a unit of the axis, for lines at some positions."""
        scale = self.axis.scale if self.placement is None else self.placement.scale
        return scale.own_speed(positions)

    @property
    def _framed(self) -> Axis:
        """The axis, with the convention that a multiplet gives to velocities that have none."""
        if self.placement is None or not self.axis.scale.is_velocity:
            return self.axis
        return replace(self.axis, convention=self.placement.scale.convention)

    def _encode_widths(self, vector: np.ndarray) -> tuple[float, float]:
        """Write the limits that follow the source; return the others, in channels."""
        grid, settings, named = self.grid, self.settings, self.shape.has_ratios
        span = grid.x[-1] / FWHM_PER_STDDEV
        if settings.min_fwhm is None and settings.max_fwhm is None and self.placement is None:
            return 0.0, span
        moving = self.placement is not None or self.axis.scale.is_spectral
        fixed, relative = width_limits(settings, self.axis, moving)
        middle = sum(self.band) / 2
        origin = self._framed.scale.origin(middle)
        least, most = (fixed + relative * abs(middle - origin)) / grid.step
        if least or most:
            check_widths(least, most or span, grid.x.size, self.axis.unit)
        if named and moving and settings.max_fwhm is None and relative[0] < _BROADEST / LIGHT / 3:
            relative[1] = _BROADEST / (LIGHT * FWHM_PER_STDDEV)
        origin = origin if self.placement is None else self.shape.origin
        vector[layout.SOURCE_ORIGIN] = (origin - grid.origin) / grid.step
        vector[layout.RELATIVE_WIDTHS :][:2] = relative
        widest = 1e3 * span if settings.max_fwhm is not None else span
        return fixed[0] / grid.step, min(fixed[1] / grid.step or widest, widest)

    def _encode_pattern(self, placement: Placement, vector: np.ndarray, table: np.ndarray) -> None:
        shape, grid = self.shape, self.grid
        # Some line must lie in the band, which a region may have narrowed.
        means = (np.array(self.band)[:, None] - shape.offsets) / shape.stretches
        limits = np.clip([means.min(), means.max()], *placement.mean_range)
        table[1, : layout.USUAL] = (limits - grid.origin) / grid.step
        vector[layout.OTHER_LINES] = shape.shares.size > 1 or self.settings.redshift is not None
        atomic = atomic_data(placement.multiplet) is not None
        # A spectrum with such lines holds others too, of either sign.
        if shape.has_ratios or (atomic and self.settings.sign == "both"):
            vector[[layout.BOTH_SIGNS, layout.ONE_SIGN_EXPECTED]] = 0
        if shape.has_ratios:
            table[-len(shape.names) :, layout.USUAL :] = placement.typical_heights()
            vector[layout.SOURCE_REACH] = SOURCE_REACH / LIGHT

    def make_setup(self, bare: bool = False, absorbing: bool = False) -> Setup:
        shape, grid, absorbing = self.shape, self.grid, absorbing or self.settings.absorption
        vector = search_settings(self.settings, shape)
        table = parameter_table(shape, absorbing, (0, grid.x[-1]), self._encode_widths(vector))
        if self.placement is not None:
            self._encode_pattern(self.placement, vector, table)
        columns = {
            layout.OFFSET: (shape.offsets + (shape.stretches - 1) * grid.origin) / grid.step,
            layout.STRETCH: shape.stretches,
            layout.SHARE: shape.shares,
            layout.DAMPING: shape.wings / 2,
        } | dict.fromkeys((layout.TRANSITION, layout.NAME), shape.owners)
        lines = line_table(columns, table[1, : layout.USUAL].mean())
        sampled = absorbing or shape.opacity or shape.profile != "gaussian"
        channels, taps, vector[layout.PHASES] = self.channels.instrument(sampled)
        bands = self.channels.band_table(absorbing, bare)
        return vector, channels, bands, taps, lines, table, np.empty((0, 0))

    @cached_property
    def _depth_setup(self) -> Setup:
        return with_entries(self.make_setup(absorbing=True), {layout.DEPTH_BASELINE: 1})

    def _prepare(self, spectra: Spectra) -> tuple[Spectra, Setup]:
        settings = self.settings
        linear = settings.absorption or self.shape.opacity or self.coding.sign < 0
        if settings.refine and not linear and (ratio := as_transmission(spectra)):
            return ratio, self._depth_setup
        return spectra, self.setup

    def _flagged(self, solution: Solution, spectra: Spectra, rows: np.ndarray) -> Solution:
        if spectra.saturated is None or not spectra.saturated.any():
            return solution
        components, starts = solution.components.copy(), solution.starts()
        for i, row in enumerate(rows):
            positions = self.axis.values[spectra.saturated[row]]
            flag_saturated(components[starts[i] : starts[i + 1]], positions, self.grid.step)
        return replace(solution, components=components)

    def channel_noise(self, spectrum: Spectra, solution: Solution) -> np.ndarray:
        noise = super().channel_noise(spectrum, solution)
        if self._prepare(spectrum)[1] is not self.setup:
            noise *= np.exp(np.where(spectrum.usable(), spectrum.flux, 0))[0]
        return noise

    def profiles(self, components: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return each component's intrinsic profile, as (components, positions).

        ``x`` is (positions,), or (components, positions) to give each component its own.
        """
        return self.shape.values(parameters(components, self.parameter_names), x)

    def at_channel(self, solution: Solution, index: int) -> np.ndarray:
        # Before any instrument, which spares the other channels.
        each = self.profiles(solution.components, self.axis.values[[index]])[:, 0]
        return np.bincount(solution.owners(), each, len(solution))

    @cached_property
    def _whole(self) -> "Solver":
        return self if self.inside is None else type(self)(self.axis, self.settings)

    def observed(self, components: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Return (spectra, channels): components after the instrument; in absorption, I/I0."""
        values, zero = self._whole.light(components, counts), self.settings.zero_level
        return zero + (1 - zero) * values if isinstance(zero, float) else values

    def baselines(self, solution: Solution) -> list[Baseline]:
        """Return each spectrum's baseline; in absorption, one with no terms stands for 1."""
        return [baseline for (baseline,) in self.band_baselines(solution)]

    def model(self, solution: Solution, covariance: Any, unit: u.UnitBase | None) -> Model:
        """Return one spectrum's components as an astropy model; without ``unit``, a plain one."""
        units = (1, 1) if unit is None else (self.axis.unit, self.strength_unit(unit))
        params = parameters(solution.components, self.parameter_names)
        zero = self.zero_levels(solution)[0, 0]
        absorption = self.settings.absorption
        return compound_model(self.shape, params, covariance, units, absorption, self.blur, zero)

    def baseline_model(self, solution: Solution, unit: u.UnitBase) -> Model:
        """Return one spectrum's baseline as an astropy model."""
        (baseline,) = self.baselines(solution)
        if self.settings.absorption and len(baseline.coefficients) == 0:
            baseline = Baseline(self.band, np.ones(1))
        return baseline_model(baseline, self.axis.unit, unit)
