"""Put the setting ``resolution`` on a spectral axis."""

from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._models.instruments import Blur
from .._models.profiles import AREA_PER_STDDEV, FWHM_PER_STDDEV
from .axis import Axis
from .frames import KMS, LIGHT


def _along(axis: Axis, stddevs: np.ndarray) -> Blur:
    order = np.argsort(axis.values)
    return Blur(positions=axis.values[order], stddevs=stddevs[order])


def _gaussian(fwhm: Any, axis: Axis) -> Blur:
    """Place a FWHM or a resolving power: one value, or one for each channel."""
    scale, power = axis.scale, not isinstance(fwhm, u.Quantity)
    if power and not (scale.is_spectral or scale.is_velocity):
        raise u.UnitsError(
            f"a plain resolution is a resolving power, which means nothing on an axis in "
            f"'{axis.unit}'; give the FWHM as a Quantity in that unit"
        )
    stddev = (LIGHT / np.asarray(fwhm) * KMS if power else fwhm) / FWHM_PER_STDDEV
    proportional = stddev.unit.is_equivalent(KMS) and (scale.is_spectral or power)
    if proportional and stddev.isscalar and scale.is_spectral:
        return Blur(0.0, stddev.to_value(KMS) / LIGHT)
    if proportional:
        return _along(axis, stddev.to_value(KMS) / scale.own_speed(axis.values))
    if stddev.unit == u.pix and axis.unit != u.pix:
        return _along(axis, stddev.value * axis.channel_widths())
    if not stddev.unit.is_equivalent(axis.unit, axis.equivalencies):
        raise u.UnitsError(
            f"resolution is in '{stddev.unit}' and the spectral axis in '{axis.unit}'; give "
            "the FWHM in the axis's unit or as a velocity, or a resolving power as a plain number"
        )
    if stddev.isscalar:
        return Blur(axis.to_width(stddev, "resolution"))
    return _along(axis, axis.to_width(stddev[0], "resolution") * (stddev / stddev[0]).value)


def _tabulated(table: QTable, axis: Axis) -> Blur:
    """Place a table, as wide as the Gaussian of the same peak and area."""
    offsets, response = table["offset"], np.asarray(table["response"])
    area = np.diff(offsets.value) @ (response[1:] + response[:-1]) / 2
    stddev = area / (AREA_PER_STDDEV * response.max())
    blur = _gaussian(FWHM_PER_STDDEV * stddev * offsets.unit, axis)
    # Offsets in another unit may run against the axis, as velocities do against frequencies.
    if offsets.unit == u.pix:
        direction = np.sign(axis.values[-1] - axis.values[0])
    else:
        kinds = (offsets.unit, axis.unit)
        direction = np.prod([1 if unit.is_equivalent((KMS, u.m)) else -1 for unit in kinds])
    order = slice(None, None, int(direction))
    return replace(
        blur, offsets=direction * offsets.value[order] / stddev, response=response[order]
    )


def place_instrument(resolution: Any, axis: Axis) -> Blur:
    """Return the instrument's profile, or raise if it does not suit the axis."""
    if isinstance(resolution, QTable):
        blur = _tabulated(resolution, axis)
    elif np.ndim(resolution) and len(resolution) != axis.values.size:
        raise ValueError(
            f"resolution has {len(resolution)} values, and the spectrum has {axis.values.size} "
            "channels; give one value, or one for each channel of the whole spectrum"
        )
    else:
        blur = _gaussian(resolution, axis)
    fwhm = FWHM_PER_STDDEV * blur.stddev(axis.values).min()
    if fwhm > np.ptp(axis.values):
        plain = "" if hasattr(resolution, "unit") else "; a plain number is a resolving power"
        raise ValueError(
            f"resolution is a FWHM of {fwhm:.3g} {axis.unit}, which is wider than the whole "
            f"band{plain}; give the FWHM with its unit"
        )
    return blur
