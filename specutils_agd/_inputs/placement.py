"""Put a multiplet on a spectral axis."""

from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np
from astropy import constants

from .._models.multiplets import Multiplet, atomic_data, typical_fluxes
from .._models.profiles import AREA_PER_STDDEV
from .._models.shapes import Shape
from .axis import Axis
from .frames import LIGHT

# The range of 1 + z in which a pattern is looked for; absorbers may be in fast outflows.
_MOST_REDSHIFT = 15.0
_MOST_BLUESHIFT = 0.95
_MOST_OUTFLOW = 0.7
# How far from the setting ``redshift`` a source's components may lie, in km/s.
REDSHIFT_REACH = 4000.0
# pi e^2 / (m c), in cm^2 / s: a line's cross section, integrated over frequency, for f = 1.
CROSS_SECTION = float((np.pi * constants.e.esu**2 / (constants.m_e * constants.c)).cgs.value)


class Placement:
    """A multiplet on an axis. A velocity axis with no rest value is that of the reference line."""

    def __init__(self, multiplet: Multiplet, axis: Axis, redshift: float | None = None) -> None:
        self.multiplet, self.axis = multiplet, axis
        self.scale = axis.scale.about(multiplet.reference)
        self.reference = float(multiplet.reference.to_value(u.Hz, u.spectral()))
        self.rest = multiplet.rest.to_value(u.Hz, u.spectral())
        if not (self.scale.is_velocity or self.scale.is_spectral):
            raise u.UnitsError(
                f"a multiplet cannot be placed on a spectral axis in '{axis.unit}'; "
                "it needs frequencies, wavelengths or velocities"
            )
        with np.errstate(all="ignore"):
            self._ends = self.scale.frequencies(np.array([axis.values.min(), axis.values.max()]))
        least = _MOST_BLUESHIFT if atomic_data(multiplet) is None else _MOST_OUTFLOW
        most, where = _MOST_REDSHIFT, f"any redshift from {least - 1:g} to {_MOST_REDSHIFT - 1:g}"
        if redshift is not None:
            least, most = (1 + redshift) * np.exp(np.array([-1, 1]) * REDSHIFT_REACH / LIGHT)
            where = f"redshift={redshift:g}"
        self._shifts = (
            max(self.rest.min() / self._ends.max(), least),
            min(self.rest.max() / self._ends.min(), most),
        )
        # Between two lines of a wide pattern there may be none.
        seen = np.outer(self.rest, 1 / np.array(self._shifts))
        meets = (seen[:, 0] >= self._ends.min()) & (seen[:, 1] <= self._ends.max())
        if not (np.all(self._ends > 0) and self._shifts[0] < self._shifts[1] and meets.any()):
            raise ValueError(
                f"the multiplet at {multiplet.reference:.7g} cannot fall on the spectral "
                f"axis, which runs from {axis.values.min():g} to {axis.values.max():g} {axis.unit}"
                f"{'' if axis.rest is None else f' about {axis.rest:.7g}'}, at {where}; "
                "no line is in the band, so check the multiplet, the redshift and the axis's unit"
            )

    @property
    def mean_range(self) -> np.ndarray:
        """The lowest and highest place of the reference line that puts a line in the band."""
        return np.sort(self.scale.positions(self.reference / np.array(self._shifts)))

    @cached_property
    def _middle(self) -> float:
        return float(self.axis.values.min() + self.axis.values.max()) / 2

    def _pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each line's offset and stretch.

        They are exact but for air and relativistic velocities, where they hold to about 1e-6.
        """
        ends = self.scale.positions(self._ends)
        places = self.scale.positions(np.outer(self.rest / self.reference, self._ends))
        stretches = (places[:, 1] - places[:, 0]) / (ends[1] - ends[0])
        offsets = places[:, 0] - stretches * ends[0]
        own = self.rest == self.reference
        stretches[own], offsets[own] = 1, 0
        return offsets, stretches

    def shape(self, profile: str, absorption: bool) -> Shape:
        """Return the pattern, the strongest line first."""
        multiplet, atomic = self.multiplet, atomic_data(self.multiplet)
        offsets, stretches = self._pattern()
        names = tuple(dict.fromkeys(multiplet.names or ()))
        owners = np.array([names.index(n) for n in multiplet.names or ()] or [0] * offsets.size)
        heights = np.ones(offsets.size)  # of lines of equal strength
        if not (absorption or multiplet.opacity):
            power = {"frequency": 1, "wavelength": -1}.get(self.axis.density or "")
            heights = 1 / stretches if power is None else (self.reference / self.rest) ** power
        shares = multiplet.strengths * heights
        largest = np.array([shares[owners == owner].max() for owner in owners])
        shares = shares / (shares.sum() if multiplet.opacity else largest)
        # The natural width is the same share of the frequency at any redshift.
        wings, origin = np.zeros(offsets.size), self.scale.origin(self._middle)
        if atomic is not None:
            wings = atomic[1] / (2 * np.pi * self.rest) * stretches
        order = np.argsort(-shares, kind="stable")
        lines = offsets[order], stretches[order], shares[order], owners[order], wings[order]
        kind = profile if atomic is None else "damped"
        return Shape(kind, *lines, names, multiplet.opacity, origin, order)

    def typical_heights(self) -> np.ndarray:
        """Return (names, 2): the usual height of each one's strongest line, and its ln scatter."""
        names = np.array(self.multiplet.names)
        flux, scatter = typical_fluxes(self.multiplet)
        power = {"frequency": 1, "wavelength": -1}.get(self.axis.density or "")
        heights = flux / self._pattern()[1] if power is None else flux * self.rest**-power
        rows = [np.flatnonzero(names == name) for name in dict.fromkeys(names)]
        return np.array([(heights[i].max() / heights.max(), scatter[i].max()) for i in rows])

    def velocities(self, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return clouds' velocities in km/s, and their slopes by the mean."""
        speed, slope = self.scale.velocities(mean, self.reference)
        return speed + (self.axis.radial_velocity if self.axis.has_velocity else 0), slope

    def columns_per_area(self, mean: np.ndarray) -> Any:
        """Return the atoms in a square cm that give the strongest line a unit of area."""
        atomic: Any = atomic_data(self.multiplet)
        strength = (atomic[0] * 1e5 * LIGHT / self.rest).max()  # f times the wavelength, in cm
        return 1e5 * self.scale.own_speed(mean) / (CROSS_SECTION * strength)

    def column_density(self, depth: np.ndarray, mean: np.ndarray, stddev: np.ndarray) -> Any:
        """Return the atoms in a square cm that give the strongest line this optical depth."""
        return AREA_PER_STDDEV * depth * stddev * self.columns_per_area(mean)

    def rest_offset(self) -> float:
        """Return the km/s from the axis's rest value to the nearest line; zero if it has none."""
        known = np.append(self.rest, self.reference)
        return float(LIGHT * np.abs(np.log(known / self.scale.rest_frequency)).min())
