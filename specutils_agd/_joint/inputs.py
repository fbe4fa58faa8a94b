"""Check a pair of spectra, and bring them to km/s, optical depth and K."""

from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np

from .._inputs.axis import Axis
from .._inputs.frames import KMS, doppler_ratio, doppler_velocity
from .._inputs.spectra import Spectra, unpack
from .._settings import Settings, check_number


def check_quantity(name: str, value: Any, unit: u.UnitBase, high: float = np.inf) -> float:
    """Return one value that is not negative, in ``unit``; a plain number is taken to be in it."""
    if isinstance(value, u.Quantity):
        if not value.unit.is_equivalent(unit):
            raise u.UnitsError(f"{name} is in '{value.unit}'; give it in '{unit}'")
        value = value.to_value(unit)
    return check_number(name, value, 0, high)


def _convert(name: str, data: Spectra, unit: u.UnitBase, convention: str | None) -> Spectra:
    """Return a copy in ``unit``, on an axis in km/s by ``convention``."""
    axis, scale = data.axis, data.unit.to(unit)
    if not (axis.unit.is_equivalent(KMS) or axis.has_velocity):
        raise u.UnitsError(
            f"the spectral axis of {name} is in '{axis.unit}'; give it as a velocity, or give "
            "the spectrum a rest value and a velocity convention"
        )
    v = axis.quantity.to_value(KMS, replace(axis, radial_velocity=0.0).equivalencies)
    if axis.convention not in (None, convention):
        v = doppler_velocity(doppler_ratio(v, str(axis.convention)), str(convention))
    return Spectra(
        Axis(v + axis.radial_velocity, KMS, axis.rest, convention),
        unit,
        scale * np.array(data.flux, float),
        None if data.error is None else scale * np.array(data.error, float),
        *(None if marks is None else marks.copy() for marks in (data.mask, data.saturated)),
    )


def unpack_pair(
    absorption: Any, emission: Any, settings: Settings, noise: Any
) -> tuple[Spectra, Spectra, Settings]:
    """Return the optical depth, the brightness, and settings whose widths keep their meaning."""
    if settings.sign != "positive":
        raise ValueError(
            "sign must be 'positive': optical depth and emission both are; in place of "
            "Settings.auto(), use baseline= and clean=True (--baseline, --clean)"
        )
    if settings.profile != "gaussian" or settings.multiplet is not None:
        raise ValueError("a joint fit models 21 cm lines as Gaussians; drop profile and multiplet")
    if settings.absorption:
        raise ValueError(
            "a joint fit takes the optical depth, so drop absorption=True (--absorption), and pass "
            "I/I0 through optical_depth (--tau)"
        )
    if noise is not None and not (isinstance(noise, tuple | list) and len(noise) == 2):
        raise TypeError("noise must be a pair, (absorption, emission); either may be None")
    tau, bright = map(unpack, (absorption, emission), noise or (None, None))
    if tau.unit.is_equivalent(u.K) and bright.unit.is_equivalent(u.one):
        raise u.UnitsError(
            "the arguments look swapped: absorption is a temperature and emission has no unit; "
            "call decompose_joint(absorption, emission)"
        )
    if not tau.unit.is_equivalent(u.one):
        raise u.UnitsError(
            f"absorption is in '{tau.unit}' but must be an optical depth, which has no unit; "
            "convert it with optical_depth(spectrum, continuum)"
        )
    if not bright.unit.is_equivalent(u.K):
        raise u.UnitsError(
            f"emission must be a brightness temperature in kelvin (K), but its unit is "
            f"'{str(bright.unit) or 'dimensionless'}'; attach K, or convert a flux density with "
            "astropy.units.brightness_temperature"
        )
    widths = {name: getattr(settings, name) for name in ("min_fwhm", "max_fwhm")}
    plain = {name: w * tau.axis.unit for name, w in widths.items() if isinstance(w, float)}
    convention = tau.axis.convention or bright.axis.convention
    tau = _convert("absorption", tau, u.one, convention)
    bright = _convert("emission", bright, u.K, convention)
    a, b = tau.axis.values, bright.axis.values
    if a.min() >= b.max() or b.min() >= a.max():
        raise ValueError(
            f"the spectral axes do not overlap: absorption covers {a.min():g} to {a.max():g} km/s "
            f"and emission {b.min():g} to {b.max():g} km/s; check their units and velocity frames"
        )
    return tau, bright, replace(settings, **plain)
