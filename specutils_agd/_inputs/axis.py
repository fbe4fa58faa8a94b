"""A spectral axis, and the grid on which the kernels see it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, TypeAlias

import astropy.units as u
import numpy as np

from .frames import KMS, LIGHT, Scale, doppler_ratio, in_vacuum

if TYPE_CHECKING:
    from specutils import SpectralRegion

# A pair gives the two ends of one part, and None stands for the whole axis.
Region: TypeAlias = "SpectralRegion | Sequence[u.Quantity] | None"

MOST_CHANNELS = 2**23


def _to_velocity(scale: Scale, shift: float, values: Any) -> Any:
    return scale.velocities(values)[0] + shift


def _from_velocity(scale: Scale, shift: float, values: Any) -> Any:
    ratio = doppler_ratio(values - shift, scale.convention or "radio")
    return scale.positions(ratio * scale.rest_frequency)


def region_parts(region: Region) -> Any:
    """Return the two ends of each part of a `~specutils.SpectralRegion`, or of a pair."""
    if (parts := getattr(region, "subregions", None)) is not None:
        return parts
    if isinstance(region, tuple | list | u.Quantity) and np.iterable(region):
        pair: list[Any] = list(region)
        if len(pair) == 2 and all(hasattr(end, "unit") and end.isscalar for end in pair):
            return [pair]
    raise TypeError(
        f"region must be a SpectralRegion or a pair of quantities, not {type(region).__name__}"
    )


@dataclass(frozen=True, eq=False)
class Axis:
    """Channel positions in the user's order and unit.

    ``radial_velocity``, in km/s, is added to velocities, as in ``Spectrum.velocity``. With ``air``,
    ``rest`` is in air too, as specutils needs it. ``density`` says whether the flux is for each
    unit of "frequency" or of "wavelength".
    """

    values: np.ndarray
    unit: u.UnitBase
    rest: u.Quantity | None = None
    convention: str | None = None
    radial_velocity: float = 0.0
    air: bool = False
    density: str | None = None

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

    @cached_property
    def scale(self) -> Scale:
        """What its numbers mean."""
        rest = in_vacuum(self.rest) if self.air and self.rest is not None else self.rest
        return Scale(self.unit, rest, self.convention, self.air)

    @property
    def has_velocity(self) -> bool:
        """Whether a frequency or wavelength axis can also be given as velocity."""
        known = self.rest is not None and self.convention is not None
        return known and self.scale.is_spectral

    @cached_property
    def equivalencies(self) -> list[Any]:
        if self.rest is None or self.convention is None:
            return u.spectral()
        # astropy's own know no wavenumbers, and no radial velocity.
        shift = self.radial_velocity if self.has_velocity else 0.0
        scales = (replace(self.scale, unit=unit) for unit in (u.Hz, u.m, u.J, u.m**-1))
        return u.spectral() + [
            (s.unit, KMS, partial(_to_velocity, s, shift), partial(_from_velocity, s, shift))
            for s in scales
        ]

    def air_offset(self) -> float:
        """Return the km/s by which its numbers are off, if they are taken to be in vacuum."""
        middle, naive = self.values.mean(), replace(self.scale, air=False)
        return float(LIGHT * np.log(naive.frequencies(middle) / self.scale.frequencies(middle)))

    def channel_widths(self) -> np.ndarray:
        """Return the width of each channel; one beside a gap does not take in the gap."""
        order, widths = np.argsort(self.values), np.empty(self.values.size)
        steps = np.pad(np.diff(self.values[order]), 1, mode="edge")
        mean, longer = (steps[1:] + steps[:-1]) / 2, np.maximum(steps[1:], steps[:-1])
        # Where two arms overlap, the steps alternate, and none is much longer than those near it.
        usual = np.sort(np.lib.stride_tricks.sliding_window_view(np.pad(steps, 4, "reflect"), 10))
        widths[order] = np.where(longer > 1.75 * usual[:, 7], 2 * mean - longer, mean)
        return widths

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

    def spans(self, region: Region) -> list[np.ndarray]:
        """Return the ends of each part of a `~specutils.SpectralRegion`, or of a pair."""
        channels, found = np.arange(self.values.size), []
        for bounds in region_parts(region):
            if bounds[0].unit == u.pix and self.unit != u.pix:
                first, last = sorted(bound.value for bound in bounds)
                outside = last < 0 or first > channels[-1]
                ends = np.interp([first, last], channels, self.values) * (np.nan if outside else 1)
            else:
                ends = np.array([self.to_values(bound, "region") for bound in bounds])
            found.append(np.sort(ends))
        return found

    def within(self, region: Region, positions: np.ndarray) -> np.ndarray:
        """Mark the positions inside a region, ends included."""
        inside, slack = np.zeros(positions.shape, bool), 1e-12 * abs(positions)  # conversions round
        for low, high in self.spans(region):
            inside |= (positions + slack >= low) & (positions - slack <= high)
        return inside

    def select(self, region: Region) -> np.ndarray:
        """Mark the channels inside a region, of which there must be some."""
        inside = self.within(region, self.values)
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
