"""Frames of reference: air and vacuum, Doppler conventions, redshift and flux densities.

One convention for 1 + z holds everywhere. A *velocity*, and its error, follow the axis's Doppler
convention. A *width* in km/s is in the source's own frame: c times the width over the wavelength at
which the line is seen.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np
from astropy import constants

KMS = u.km / u.s
LIGHT = float(constants.c.to_value(KMS))
DOPPLER = {
    "radio": u.doppler_radio,
    "optical": u.doppler_optical,
    "relativistic": u.doppler_relativistic,
}
VELOCITY_TYPES = {"radio": "VRAD", "optical": "VOPT", "relativistic": "VELO"}

# Air absorbs below this wavelength, so there all are quoted in vacuum (Morton 1991, ApJS 77, 119).
_SHORTEST_IN_AIR = 0.2  # micron
_ENERGY_FLUX = u.erg / (u.s * u.cm**2)
_LIGHT_SI = 1e3 * LIGHT


def _refraction(microns: Any) -> Any:
    """Return the refractive index at a wavelength in air, by Edlen (1953) as wcslib does.

    specutils has the formula, but refuses a whole band if one channel is below 250 nm.
    """
    square = np.maximum(microns, 0.5 * _SHORTEST_IN_AIR) ** -2.0
    index = 1 + 6.4328e-5 + 2.94981e-2 / (146 - square) + 2.554e-4 / (41 - square)
    return np.where(microns > 0.999 * _SHORTEST_IN_AIR, index, 1.0)


def in_vacuum(position: u.Quantity) -> u.Quantity:
    """Return the wavelength in vacuum of one in air."""
    air = position.to(u.AA, u.spectral())
    return air * _refraction(air.to_value(u.um))


def in_air(position: u.Quantity) -> u.Quantity:
    """Return the wavelength in air of a frequency, or of a wavelength in vacuum."""
    vacuum = position.to(u.AA, u.spectral())
    microns = vacuum.to_value(u.um)
    return vacuum / _refraction(microns / _refraction(microns))


def usual_convention(rest: u.Quantity) -> str:
    """Return the convention that goes with a rest wavelength, or with a rest frequency."""
    return "optical" if rest.unit.is_equivalent(u.m) else "radio"


def doppler_velocity(ratio: Any, convention: str) -> Any:
    """Return the km/s at which a frequency is seen at ``ratio`` times its rest value."""
    if convention == "relativistic":
        return LIGHT * (1 - ratio**2) / (1 + ratio**2)
    return LIGHT * (1 - ratio if convention == "radio" else 1 / ratio - 1)


def doppler_ratio(velocity: Any, convention: str) -> Any:
    """Invert `doppler_velocity`."""
    beta = velocity / LIGHT
    if convention == "relativistic":
        return np.sqrt((1 - beta) / (1 + beta))
    return 1 - beta if convention == "radio" else 1 / (1 + beta)


def doppler_slope(velocity: Any, convention: str) -> Any:
    """Return the km/s of the convention in one km/s of the frame that moves at ``velocity``."""
    beta = velocity / LIGHT
    return {"radio": 1 - beta, "optical": 1 + beta}.get(convention, 1 - beta**2)


def convention_between(velocities: u.Quantity, positions: u.Quantity) -> str | None:
    """Return the convention of the velocities at some frequencies, if one is clearly it.

    Under the right one, all channels give one rest value. That holds in any frame, and so it does
    where the frequencies are the telescope's and the velocities are heliocentric.
    """
    with np.errstate(all="ignore"):
        speeds, hertz = velocities.to_value(KMS), positions.to_value(u.Hz, u.spectral())
        rests = np.array([np.log(hertz / doppler_ratio(speeds, name)) for name in DOPPLER])
    rests = rests[:, np.isfinite(rests).all(axis=0)]
    if rests.shape[1] < 3:
        return None
    scatter = rests.std(axis=1)
    least, second = np.sort(scatter)[:2]
    return list(DOPPLER)[scatter.argmin()] if 2 * least < second else None


def density_of(unit: u.UnitBase) -> tuple[str, u.UnitBase] | None:
    """Return "frequency" for f_nu or "wavelength" for f_lambda, and the unit of a line's flux."""
    for per in (u.one, u.beam, u.pix, u.arcsec**2) if len(unit.decompose().bases) > 1 else ():
        for kind, along in (("frequency", u.Hz), ("wavelength", u.m)):
            if unit.is_equivalent(_ENERGY_FLUX / along / per):
                return kind, _ENERGY_FLUX / (u.sr if u.sr in unit.bases else per)
    return None


@dataclass(frozen=True, eq=False)
class Scale:
    """What the numbers on a spectral axis mean.

    ``rest`` is in vacuum. With ``air``, wavelengths are in air; and an axis in any other unit was
    made from those, and from the rest value in air, as specutils makes it.
    """

    unit: u.UnitBase
    rest: u.Quantity | None = None
    convention: str | None = None
    air: bool = False

    @cached_property
    def is_velocity(self) -> bool:
        return bool(self.unit.is_equivalent(KMS))

    @cached_property
    def is_spectral(self) -> bool:
        """Whether it is a wavelength, a frequency or the like."""
        return bool(self.unit.is_equivalent(u.Hz, u.spectral()))

    @cached_property
    def direction(self) -> int:
        """Whether its numbers rise (1) or fall (-1) with a source's velocity."""
        return 1 if self.unit.is_equivalent((KMS, u.m)) else -1

    @cached_property
    def rest_frequency(self) -> float:
        """The rest value in Hz."""
        if self.rest is None:
            raise ValueError("converting the axis needs a rest frequency or wavelength")
        return float(self.rest.to_value(u.Hz, u.spectral()))

    def about(self, rest: u.Quantity) -> "Scale":
        """Fill in the rest value and the convention, where they are not known."""
        known = rest if self.rest is None else self.rest
        return replace(self, rest=known, convention=self.convention or usual_convention(rest))

    @cached_property
    def _apparent_rest(self) -> float:
        rest = self.rest_frequency * u.Hz
        return float((in_air(rest) if self.air else rest).to_value(u.Hz, u.spectral()))

    def frequencies(self, values: Any) -> Any:
        """Convert positions to Hz."""
        if self.is_velocity:
            ratio = doppler_ratio(self.unit.to(KMS, values), self.convention or "radio")
            apparent = ratio * self._apparent_rest
        else:
            apparent = self.unit.to(u.Hz, values, u.spectral())
        return apparent / _refraction(1e6 * _LIGHT_SI / apparent) if self.air else apparent

    def positions(self, frequencies: Any) -> Any:
        """Invert `frequencies`."""
        apparent = (
            in_air(frequencies * u.Hz).to_value(u.Hz, u.spectral()) if self.air else frequencies
        )
        if self.is_velocity:
            speed = doppler_velocity(apparent / self._apparent_rest, self.convention or "radio")
            return KMS.to(self.unit, speed)
        return u.Hz.to(self.unit, apparent, u.spectral())

    def own_speed(self, values: Any) -> Any:
        """Return the km/s in a unit of the axis, in the frame of a source at some positions."""
        if not self.is_velocity:
            return LIGHT / np.abs(values)
        scale = self.unit.to(KMS)
        slope = (
            doppler_slope(scale * values, self.convention) if self.convention else 1 + 0 * values
        )
        return scale / slope

    def origin(self, near: float) -> float:
        """Return the position from which Doppler widths grow in proportion, ``near`` a place."""
        if not self.is_velocity:
            return 0.0
        return float(
            near + (1 if self.convention == "radio" else -1) * LIGHT / self.own_speed(near)
        )

    def velocities(self, values: Any, rest: float | None = None) -> tuple[Any, Any]:
        """Return velocities in km/s about a rest frequency, and their slopes by the position."""
        convention = self.convention or "radio"
        speed = doppler_velocity(
            self.frequencies(values) / (rest or self.rest_frequency), convention
        )
        return speed, doppler_slope(speed, convention) * self.own_speed(values)

    def redshifts(self, values: Any, rest: float) -> tuple[Any, Any]:
        """Return redshifts about a rest frequency, and their slopes by the position."""
        stretch = rest / self.frequencies(values)
        return stretch - 1, stretch * self.own_speed(values) / LIGHT

    def flux_factors(self, values: Any, unit: u.UnitBase) -> u.Quantity:
        """Return the flux of a line of unit area at each position, for data in ``unit``.

        That is an energy flux where the data are a flux density, and else the area itself.
        """
        density, area = density_of(unit), np.ones(np.shape(values)) << unit * self.unit
        if density is None or not (
            self.is_spectral or (self.is_velocity and self.rest is not None)
        ):
            return area
        kind, flux_unit = density
        if kind == "wavelength" and self.unit.is_equivalent(u.m):
            return area if u.AA.to(self.unit) == 1 and u.AA in unit.bases else area.to(flux_unit)
        frequencies = self.frequencies(values)
        along = frequencies * u.Hz if kind == "frequency" else _LIGHT_SI / frequencies * u.m
        return (along * self.own_speed(values) / LIGHT * unit).to(flux_unit)
