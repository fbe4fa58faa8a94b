"""How the pixels of an image lie on the sky."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import angular_separation, position_angle

from ..._inputs.cubes import Frame
from ..._records.catalog import sky_columns


def has_sky(frame: Frame) -> bool:
    """Tell whether the pixels have sky coordinates."""
    return bool(sky_columns(frame, np.zeros(1), np.zeros(1)))


def is_whole_circle(frame: Frame) -> bool:
    """Tell whether the first and last columns are neighbours on the sky."""
    height, width = frame.plane
    if not has_sky(frame) or width < 4:
        return False
    x = np.array([0, 1, width - 1])
    lon, lat = sky_columns(frame, x, np.full(x.size, (height - 1) / 2)).values()
    step, gap = angular_separation(lon[0], lat[0], lon[1:], lat[1:])
    return bool(gap < 2 * step)


def steps_on_sky(frame: Frame, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return (places, 2, 2): the degrees to the east and north (rows) of a step in x and in y.

    Without a sky they are pixels, and north is up.
    """
    if not has_sky(frame) or x.size == 0:
        return np.tile(np.diag([-1.0, 1.0]), (x.size, 1, 1))
    here, steps = sky_columns(frame, x, y).values(), []
    # A short step, towards the middle, stays on the map.
    ways = np.where(np.array([x, y]).T < np.array(frame.plane[::-1]) / 2 - 0.5, 0.01, -0.01)
    for step in np.eye(2):
        ends = (*here, *sky_columns(frame, *(np.array([x, y]).T + ways * step).T).values())
        length, angle = angular_separation(*ends).to_value(u.deg), position_angle(*ends).rad
        steps.append(length / (ways @ step) * np.array([np.sin(angle), np.cos(angle)]))
    return np.transpose(steps, (2, 1, 0))


def beam_covariance(beam: Any) -> np.ndarray:
    """Return the second moments of a beam to the east and north, in square degrees."""
    sine, cosine = np.sin(beam.pa).value, np.cos(beam.pa).value
    axes = np.array([[sine, cosine], [cosine, -sine]])
    fwhm = np.array([beam.major.to_value(u.deg), beam.minor.to_value(u.deg)])
    return axes @ np.diag(fwhm**2 / (8 * np.log(2))) @ axes.T


def pixel_factors(frame: Frame, unit: u.UnitBase, x: np.ndarray, y: np.ndarray) -> u.Quantity:
    """Return what turns values in ``unit``, in some pixels, into their parts of a source's flux.

    A surface brightness is multiplied by the pixel's solid angle, and a flux is only summed.
    """
    solid = next((base for base in unit.bases if base.is_equivalent((u.sr, u.rad))), None)
    if not (solid or u.beam in unit.bases or unit.is_equivalent(u.K)):
        return np.ones(x.size) << (u.pix if u.pix in unit.bases else u.one)
    if not has_sky(frame):
        return np.ones(x.size) << u.pix**2
    angles = abs(np.linalg.det(steps_on_sky(frame, x, y))) << u.deg**2
    if u.beam in unit.bases and frame.beam is not None:
        return (angles / frame.beam.sr).to(u.one) * u.beam
    solid = solid or u.arcsec
    return angles.to(solid if solid.is_equivalent(u.sr) else solid**2)
