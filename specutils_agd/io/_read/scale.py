"""What the numbers on a spectral axis mean, and their conversion to what the caller asks for."""

from dataclasses import dataclass, replace

import astropy.units as u
import numpy as np
from astropy.wcs import WCS

from ..._files.report import option
from ..._inputs import frames
from ..._inputs.frames import VELOCITY_TYPES
from ..._units import is_velocity
from .choices import Choices

SI_UNITS = {
    **dict.fromkeys(["VRAD", "VOPT", "VELO"], u.m / u.s),
    **{"FREQ": u.Hz, "WAVE": u.m, "AWAV": u.m, "WAVN": u.m**-1, "ENER": u.J},
}


class Scale(frames.Scale):
    """The meaning of an axis in a file."""

    @property
    def ctype(self) -> str:
        """The name of such an axis in FITS."""
        if is_velocity(self.unit):
            return VELOCITY_TYPES[self.convention or "radio"]
        kinds = (kind for kind, standard in SI_UNITS.items() if self.unit.is_equivalent(standard))
        return "AWAV" if self.air else next(kinds)

    @property
    def rest_frequency(self) -> float:
        if self.rest is None:
            raise ValueError(
                "converting the axis needs a rest frequency or wavelength, and the file has "
                f"none; give {option('rest_value')}"
            )
        return super().rest_frequency


@dataclass(frozen=True)
class Conversion:
    """From the file's scale to the caller's."""

    old: Scale
    new: Scale

    @classmethod
    def choose(cls, old: Scale, choices: Choices, notes: list[str]) -> "Conversion":
        """Lay the caller's choices over the file's; they also fill what the file leaves open."""
        unit = choices.axis_unit or old.unit
        rest = old.rest if choices.rest is None else choices.rest
        convention = choices.convention or old.convention
        moving = is_velocity(old.unit) or is_velocity(unit) or choices.rest is not None
        if convention is None and rest is not None and moving:
            by_length = old.unit.is_equivalent(u.m) or rest.unit.is_equivalent(u.m)
            convention = "optical" if by_length else "radio"
            notes.append(
                f"{convention} velocities assumed, for want of {option('velocity_convention')}"
            )
        if old.air and choices.rest is not None:
            notes.append("the wavelengths are in air, and the rest value is taken as in vacuum")
        known = rest if old.rest is None else old.rest
        return cls(
            replace(old, rest=known, convention=old.convention or convention),
            Scale(unit, rest, convention, old.air and unit.is_equivalent(u.m)),
        )

    @property
    def _rescales(self) -> bool:
        """Whether a factor does it."""
        old, new = self.old, self.new
        same = old.convention == new.convention and old.rest is new.rest
        return bool(old.unit.is_equivalent(new.unit)) and (same or not is_velocity(old.unit))

    def of_values(self, values: np.ndarray) -> np.ndarray:
        if self._rescales:
            return self.old.unit.to(self.new.unit, values)
        return self.new.positions(self.old.frequencies(values))

    def of_wcs(self, wcs: WCS) -> WCS | None:
        """Return a converted copy, or None if FITS cannot describe the new axis."""
        self.of_values(np.ones(1))  # Refuses what lacks a rest value.
        wcs = wcs.deepcopy()
        if not self._rescales:
            # wcslib converts no logarithms, and its Planck constant is 0.24 km/s out of date.
            energy = "ENER" in (self.old.ctype, self.new.ctype)
            if energy or wcs.wcs.ctype[wcs.wcs.spec].endswith("-LOG"):
                return None
            set_rest(wcs, self.old.rest)
            wcs.wcs.sptr("FREQ-???")
            # wcslib scales an axis that is even in velocity by the rest value, old or new.
            if self.old.rest is not self.new.rest and "V2" in wcs.wcs.ctype[wcs.wcs.spec]:
                return None
        set_rest(wcs, self.new.rest)
        if not self._rescales:
            wcs.wcs.sptr(f"{self.new.ctype}-???")
        wcs.wcs.set()
        return wcs


def set_rest(wcs: WCS, rest: u.Quantity | None) -> None:
    if rest is not None:
        by_length = rest.unit.is_equivalent(u.m)
        wcs.wcs.restfrq = 0.0 if by_length else rest.to_value(u.Hz, u.spectral())
        wcs.wcs.restwav = rest.to_value(u.m) if by_length else 0.0
    wcs.wcs.set()
