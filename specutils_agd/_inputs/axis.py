"""A spectral axis, and the grid on which the kernels see it."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import astropy.units as u
import numpy as np

from .._units import DOPPLER

MOST_CHANNELS = 2**23
KMS = u.km / u.s


def _to_velocity(unit: Any, rest: u.Quantity, convention: str, shift: float, values: Any) -> Any:
    return u.Hz.to(KMS, unit.to(u.Hz, values, u.spectral()), DOPPLER[convention](rest)) + shift


def _from_velocity(unit: Any, rest: u.Quantity, convention: str, shift: float, values: Any) -> Any:
    return u.Hz.to(unit, KMS.to(u.Hz, values - shift, DOPPLER[convention](rest)), u.spectral())


@dataclass(frozen=True, eq=False)
class Axis:
    """Channel positions in the user's order and unit.

    ``radial_velocity``, in km/s, is added to velocities, as in ``Spectrum.velocity``.
    """

    values: np.ndarray
    unit: u.UnitBase
    rest: u.Quantity | None = None
    convention: str | None = None
    radial_velocity: float = 0.0
    air: bool = False  # whether wavelengths are in air

    def __post_init__(self) -> None:
        if self.values.size > MOST_CHANNELS:
            raise ValueError(
                f"the spectrum has {self.values.size} channels and the limit is "
                f"{MOST_CHANNELS}; decompose it in parts"
            )
        if not np.isfinite(self.values).all():
            raise ValueError("the spectral axis holds NaN or infinite values; drop those channels")

    @classmethod
    def of(cls, positions: Any) -> "Axis":
        """Take a spectral axis of specutils, a quantity or an array."""
        moving = getattr(positions, "radial_velocity", None)
        return cls(
            np.array(getattr(positions, "value", positions), float),
            getattr(positions, "unit", u.one),
            getattr(positions, "doppler_rest", None),
            getattr(positions, "doppler_convention", None),
            0.0 if moving is None else float(np.ravel(moving.to_value(KMS))[0]),
        )

    @property
    def quantity(self) -> u.Quantity:
        return self.values << self.unit

    def __getstate__(self) -> dict[str, Any]:
        # astropy's equivalencies hold lambdas, which cannot be pickled.
        return {name: value for name, value in vars(self).items() if name != "equivalencies"}

    @property
    def has_velocity(self) -> bool:
        """Whether a frequency or wavelength axis can also be given as velocity."""
        known = self.rest is not None and self.convention is not None
        return known and self.unit.is_equivalent(u.Hz, u.spectral())

    @cached_property
    def equivalencies(self) -> list[Any]:
        if self.rest is None or self.convention is None:
            return u.spectral()
        # astropy's own know no wavenumbers, and no radial velocity.
        shift = self.radial_velocity if self.has_velocity else 0.0
        ways = (self.rest.to(u.Hz, u.spectral()), self.convention, shift)
        return u.spectral() + [
            (unit, KMS, partial(_to_velocity, unit, *ways), partial(_from_velocity, unit, *ways))
            for unit in (u.Hz, u.m, u.J, u.m**-1)
        ]

    def to_values(self, position: u.Quantity, name: str) -> np.ndarray:
        """Convert positions to the unit of the axis."""
        try:
            return u.Quantity(position).to_value(self.unit, self.equivalencies)
        except u.UnitsError:
            raise u.UnitsError(
                f"{name} is in '{u.Quantity(position).unit}' and the spectral axis in "
                f"'{self.unit}'; use the unit of the axis, or give the spectrum a rest value "
                "and a velocity convention"
            ) from None

    def to_width(self, width: u.Quantity | float, name: str) -> float:
        """Convert a width to the unit of the axis, at the centre of the band."""
        if not isinstance(width, u.Quantity):
            return width
        if width.unit.is_equivalent(self.unit):
            return width.to_value(self.unit)
        self.to_values(width, name)
        centre = self.quantity.mean().to(width.unit, self.equivalencies)
        return float(np.ptp(self.to_values(centre + width * [-0.5, 0.5], name)))

    def select(self, region: Any) -> np.ndarray:
        """Mark the channels inside a `~specutils.SpectralRegion`, ends included."""
        if not hasattr(region, "subregions"):
            raise TypeError(f"region must be a SpectralRegion, not {type(region).__name__}")
        inside = np.zeros(self.values.size, bool)
        for bounds in region.subregions:
            if bounds[0].unit == u.pix and self.unit != u.pix:
                positions, ends = np.arange(inside.size), [bound.value for bound in bounds]
            else:
                positions, ends = self.values, [self.to_values(b, "region") for b in bounds]
            slack = 1e-12 * np.abs(positions)  # conversions round
            inside |= (positions + slack >= min(ends)) & (positions - slack <= max(ends))
        if not inside.any():
            raise ValueError(
                f"region holds no channel of the spectral axis, which runs from "
                f"{self.values.min():g} to {self.values.max():g} {self.unit}"
            )
        return inside


@dataclass(frozen=True, eq=False)
class Grid:
    """An ascending axis ``x`` that starts at zero, in typical channels, with its gaps filled.

    Channel ``source[i]`` of the user's axis is channel ``target[i]`` of ``x``, and a position is
    ``origin + step * x``.
    """

    x: np.ndarray
    origin: float
    step: float
    source: np.ndarray | slice
    target: np.ndarray | slice

    def place(self, array: np.ndarray) -> np.ndarray:
        """Put (spectra, channels) on the grid as contiguous float64; gaps become NaN."""
        if isinstance(self.target, slice):
            return np.ascontiguousarray(array[:, self.source], dtype=np.float64)
        placed = np.full((len(array), self.x.size), np.nan)
        placed[:, self.target] = array[:, self.source]
        return placed


def _even_fit(values: np.ndarray, steps: np.ndarray) -> tuple[float, float] | None:
    """Return the start and step of an axis that is even, or was before it was rounded."""
    mean = (values[-1] - values[0]) / steps.size
    quantum = steps.max() - steps.min()
    if quantum * steps.size < 1e-6 * mean:
        return values[0], mean
    # Rounding leaves just two different steps, and no channel off by more than half their gap.
    apart = np.minimum(steps - steps.min(), steps.max() - steps)
    if steps.size < 8 or quantum > 0.6 * mean or apart.max() > 0.01 * quantum:
        return None
    channels = np.arange(values.size)
    start, step = np.polynomial.polynomial.polyfit(channels, values - values[0], 1)
    worst = np.abs(values - values[0] - start - step * channels).max()
    return (values[0] + start, step) if worst < 0.7 * quantum else None


def _missing_channels(steps: np.ndarray) -> np.ndarray:
    """Count the channels that each step skips; very wide gaps are filled more coarsely."""
    if steps.max() < 1.75 * steps.min():
        return np.zeros(steps.size, int)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(steps, 4, mode="reflect"), 9)
    ratio = steps / np.median(windows, axis=1)
    missing = np.where(ratio > 1.75, np.rint(ratio) - 1, 0)
    room = min(4 * steps.size + 4096, MOST_CHANNELS - steps.size)
    if missing.sum() > room:
        missing = np.minimum(missing, room // np.count_nonzero(missing))
    return missing.astype(int)


def make_grid(axis: Axis, inside: np.ndarray | None = None) -> Grid:
    """Build the grid for the stretch of an axis that spans the channels marked ``inside``."""
    first, last = (0, axis.values.size - 1) if inside is None else np.flatnonzero(inside)[[0, -1]]
    source: np.ndarray | slice = slice(first, last + 1)
    values = axis.values[source]
    if values.size < 2:
        raise ValueError(f"too few channels: the spectrum, or its region, has {values.size}")
    steps = np.diff(values)
    if steps.min() <= 0:
        order = np.argsort(values)
        source, values = first + order, values[order]
        steps = np.diff(values)
        if steps.min() == 0:
            repeated = values[np.argmin(steps)]
            raise ValueError(f"the spectral axis holds {repeated:g} {axis.unit} more than once")
    if even := _even_fit(values, steps):
        return Grid(np.arange(float(values.size)), *even, source, slice(None))
    step = float(np.median(steps))
    x = (values - values[0]) / step
    if x[-1] > 1e12 or np.diff(x).min() < 1e-9:
        raise ValueError("the channel widths differ by more than 1e9; decompose the band in parts")
    missing = _missing_channels(steps)
    if not missing.any():
        return Grid(x, values[0], step, source, slice(None))
    target = np.arange(x.size) + np.append(0, np.cumsum(missing))
    return Grid(np.interp(np.arange(target[-1] + 1), target, x), values[0], step, source, target)
