"""Put a multiplet and an instrument's profile on a spectral axis."""

from typing import Any

import astropy.units as u
import numpy as np

from .._models.multiplets import Multiplet, atomic_data
from .._models.profiles import AREA_PER_STDDEV, FWHM_PER_STDDEV
from .._models.shapes import Shape
from .._units import DOPPLER, in_air, refraction
from .axis import KMS, Axis

LIGHT = 299792.458  # km/s
# The range of 1 + z in which a pattern is looked for; absorbers may be in fast outflows.
_MOST_REDSHIFT = 15.0
_MOST_BLUESHIFT = 0.95
_MOST_OUTFLOW = 0.7
# pi e^2 / (m c), in cm^2 / s: a line's cross section, integrated over frequency, for f = 1.
_CROSS_SECTION = 0.0265400885


class Placement:
    """A multiplet on an axis. A velocity axis with no rest value is that of the reference line."""

    def __init__(self, multiplet: Multiplet, axis: Axis) -> None:
        self.multiplet, self.axis = multiplet, axis
        self._reference = multiplet.reference.to(u.Hz, u.spectral())
        self._rest = multiplet.rest.to_value(u.Hz, u.spectral())
        usual = "optical" if multiplet.reference.unit.is_equivalent(u.m) else "radio"
        self._doppler = DOPPLER[axis.convention or usual]
        self._ways = u.spectral()
        if axis.unit.is_equivalent(KMS):
            rest = self._reference if axis.rest is None else axis.rest.to(u.Hz, u.spectral())
            self._ways = self._doppler(rest)
        elif not axis.unit.is_equivalent(u.Hz, u.spectral()):
            raise u.UnitsError(
                f"a multiplet cannot be placed on a spectral axis in '{axis.unit}'; "
                "it needs frequencies, wavelengths or velocities"
            )
        with np.errstate(all="ignore"):
            self._ends = self.frequencies(np.array([axis.values.min(), axis.values.max()]))
        least = _MOST_BLUESHIFT if atomic_data(multiplet) is None else _MOST_OUTFLOW
        self._shifts = (
            max(self._rest.min() / self._ends.max(), least),
            min(self._rest.max() / self._ends.min(), _MOST_REDSHIFT),
        )
        if not (np.all(self._ends > 0) and self._shifts[0] < self._shifts[1]):
            raise ValueError(
                f"the multiplet at {multiplet.reference:.7g} cannot fall on the spectral axis, "
                f"which runs from {axis.values.min():g} to {axis.values.max():g} {axis.unit}"
                f"{'' if axis.rest is None else f' about {axis.rest:.7g}'}, at any redshift from "
                f"{least - 1:g} to {_MOST_REDSHIFT - 1:g}; check the multiplet and the axis's unit"
            )

    def frequencies(self, positions: np.ndarray) -> np.ndarray:
        """Convert positions on the axis to Hz."""
        along = positions << self.axis.unit
        return (along * refraction(along) if self.axis.air else along).to_value(u.Hz, self._ways)

    def _positions(self, frequencies: np.ndarray) -> np.ndarray:
        along = frequencies << u.Hz
        return (in_air(along) if self.axis.air else along).to_value(self.axis.unit, self._ways)

    @property
    def mean_range(self) -> np.ndarray:
        """The lowest and highest place of the reference line that puts a line in the band."""
        return np.sort(self._positions(self._reference.value / np.array(self._shifts)))

    def shape(self, profile: str, absorption: bool) -> Shape:
        """Return the pattern, the strongest line first."""
        multiplet, atomic = self.multiplet, atomic_data(self.multiplet)
        # Exact but for air and relativistic velocities, where it holds to 1e-6 across the band.
        ends = self._positions(self._ends)
        places = self._positions(np.outer(self._rest / self._reference.value, self._ends))
        stretches = (places[:, 1] - places[:, 0]) / (ends[1] - ends[0])
        offsets = places[:, 0] - stretches * ends[0]
        own = self._rest == self._reference.value
        stretches[own], offsets[own] = 1, 0
        names = tuple(dict.fromkeys(multiplet.names or ()))
        owners = np.array([names.index(name) for name in multiplet.names or ()] or 0 * own, int)
        shares = multiplet.strengths / (1 if absorption or multiplet.opacity else stretches)
        largest = np.array([shares[owners == owner].max() for owner in owners])
        shares = shares / (shares.sum() if multiplet.opacity else largest)
        wings = np.zeros(own.size)
        if atomic is not None:
            # As a share of the frequency it is the same at any redshift; taken at mid-band.
            middle = ends.mean(keepdims=True)
            wings = atomic[1] / (2 * np.pi * self._rest) * LIGHT / self.speed_per_unit(middle)
        order = np.argsort(-shares, kind="stable")
        kind = profile if atomic is None else "damped"
        lines = offsets[order], stretches[order], shares[order], owners[order], wings[order]
        return Shape(kind, *lines, names, multiplet.opacity)

    def _around(self, mean: np.ndarray) -> np.ndarray:
        return mean + 1e-4 * np.ptp(self.axis.values) * np.array([[-0.5], [0.5]])

    def speed_per_unit(self, mean: np.ndarray) -> np.ndarray:
        """Return the km/s, in a cloud's own frame, in a unit of the axis."""
        below, above = self._around(mean)
        return (
            LIGHT * abs(np.log(self.frequencies(above) / self.frequencies(below))) / (above - below)
        )

    def velocity(self, mean: np.ndarray) -> np.ndarray:
        """Return a cloud's velocity in km/s."""
        speed = u.Hz.to(KMS, self.frequencies(mean), self._doppler(self._reference))
        return speed + (self.axis.radial_velocity if self.axis.has_velocity else 0)

    def redshift(self, mean: np.ndarray) -> np.ndarray:
        return self._reference.value / self.frequencies(mean) - 1

    def with_error(self, convert: Any, mean: np.ndarray, error: np.ndarray) -> tuple[Any, Any]:
        """Convert means by `velocity` or `redshift`, and their errors too."""
        below, above = self._around(mean)
        return convert(mean), abs(convert(above) - convert(below)) / (above - below) * error

    def column_density(self, depth: np.ndarray, mean: np.ndarray, stddev: np.ndarray) -> Any:
        """Return the atoms in a square cm that give the strongest line this optical depth."""
        atomic: Any = atomic_data(self.multiplet)
        strength = (atomic[0] * 1e5 * LIGHT / self._rest).max()  # f times the wavelength, in cm
        area = AREA_PER_STDDEV * depth * stddev * 1e5 * self.speed_per_unit(mean)
        return area / (_CROSS_SECTION * strength)


def place_instrument(resolution: u.Quantity | float, axis: Axis) -> tuple[float, float]:
    """Return the instrument's stddev as a straight line over the axis: at zero, and its slope."""
    constant, slope = _instrument(resolution, axis)
    fwhm = FWHM_PER_STDDEV * (constant + slope * abs(axis.values).min())
    if fwhm > np.ptp(axis.values):
        plain = "" if hasattr(resolution, "unit") else "; a plain number is a resolving power"
        raise ValueError(
            f"resolution={resolution:g} is a FWHM of {fwhm:.3g} {axis.unit}, which is wider than "
            f"the whole band{plain}; give the FWHM with its unit"
        )
    return constant, slope


def _instrument(resolution: u.Quantity | float, axis: Axis) -> tuple[float, float]:
    spectral = axis.unit.is_equivalent(u.Hz, u.spectral())
    if not isinstance(resolution, u.Quantity):
        if not (spectral or axis.unit.is_equivalent(KMS)):
            raise u.UnitsError(
                f"resolution={resolution:g} is a resolving power, which means nothing on an axis "
                f"in '{axis.unit}'; give the FWHM as a Quantity in that unit"
            )
        resolution = LIGHT / resolution * KMS
    if resolution.unit.is_equivalent(KMS) and spectral:
        return 0.0, resolution.to_value(KMS) / (LIGHT * FWHM_PER_STDDEV)
    if not resolution.unit.is_equivalent(axis.unit, axis.equivalencies):
        raise u.UnitsError(
            f"resolution is in '{resolution.unit}' and the spectral axis in '{axis.unit}'; give "
            "the FWHM in the axis's unit or as a velocity, or a resolving power as a plain number"
        )
    return axis.to_width(resolution, "resolution") / FWHM_PER_STDDEV, 0.0
