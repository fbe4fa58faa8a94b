"""The caller's options that spectra and cubes share, and the flux unit that follows from them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import astropy.units as u

from ..._files.report import option
from ..._inputs.frames import DOPPLER
from ..._units import is_axis_unit, parse_unit

Ignore = str | Iterable[str] | None


@dataclass(frozen=True)
class Choices:
    """The options, checked."""

    axis_unit: u.UnitBase | None = None
    flux_unit: u.UnitBase | None = None
    rest: u.Quantity | None = None
    convention: str | None = None
    ignore: frozenset[str] = frozenset()

    @classmethod
    def parse(
        cls, axis_unit: Any, flux_unit: Any, rest: Any, convention: Any, ignore: Ignore = None
    ) -> "Choices":
        units = []
        for name, given in (("axis_unit", axis_unit), ("flux_unit", flux_unit)):
            ready = given is None or isinstance(given, u.UnitBase)
            units.append(given if ready else parse_unit(str(given)))
            if given is not None and units[-1] is None:
                raise u.UnitsError(f"{option(name)} is {given!r}; give a unit such as km/s or K")
        if not (units[0] is None or units[0] == u.pix or is_axis_unit(units[0])):
            raise u.UnitsError(f"{option('axis_unit')} must be a velocity, frequency or wavelength")
        if rest is not None:
            try:
                rest = u.Quantity(rest)
                valid = 0 < float(rest.to_value(u.Hz, u.spectral())) < float("inf")
            except (ValueError, TypeError, u.UnitsError):
                valid = False
            if not valid:
                raise u.UnitsError(
                    f"{option('rest_value')} must be a positive frequency or wavelength "
                    "with its unit, such as '1420.405752 MHz'"
                )
        if convention is not None and convention not in DOPPLER:
            raise ValueError(f"{option('velocity_convention')} must be one of {', '.join(DOPPLER)}")
        words = ignore.split(",") if isinstance(ignore, str) else ignore or ()
        ignored = frozenset(str(word).strip() for word in words if word)
        if not ignored <= {"errors", "mask"}:
            raise ValueError(f"{option('ignore')} must be errors, mask or errors,mask")
        return cls(units[0], units[1], rest, convention, ignored)

    def flux_scale(
        self, unit: u.UnitBase | None, frequencies: Callable[[], u.Quantity], notes: list[str]
    ) -> tuple[u.UnitBase, Any]:
        """Return the flux unit to use, and the factor from the file's ``unit`` to it.

        From a density in frequency to one in wavelength, each channel has its own factor.
        """
        if self.flux_unit is None:
            if unit is None:
                notes.append(f"flux taken as dimensionless, for want of {option('flux_unit')}")
            return (u.one if unit is None else unit), 1.0
        if unit is None or unit == u.one:
            return self.flux_unit, 1.0
        if unit.is_equivalent(self.flux_unit):
            return self.flux_unit, float(unit.to(self.flux_unit))
        # What both are per, such as a pixel or a beam, has no part in the conversion.
        for per in (u.one, u.pix, u.beam, u.sr):
            old, new = unit * per, self.flux_unit * per
            if old.is_equivalent(new, u.spectral_density(1 * u.Hz)):
                return self.flux_unit, old.to(new, 1.0, u.spectral_density(frequencies()))
        raise u.UnitsError(
            f"the flux is in {unit}, which does not convert to {self.flux_unit}; "
            f"leave out {option('flux_unit')}"
        )
