"""The table of clouds."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._inputs.cubes import Frame
from ..._records.catalog import cube_columns, sky_columns
from ..._records.records import CubeFit
from .surfaces import PLANE, Surfaces


def _on_sky(frame: Frame, centres: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, u.UnitBase]:
    """Turn slopes along x and y into slopes to the east and the north, if there is a sky."""
    from astropy.coordinates import angular_separation, position_angle

    here = sky_columns(frame, *centres.T).values()
    if not here or len(centres) == 0:
        return slopes * [-1, 1], u.deg if here else u.pix
    steps = []
    for step in np.eye(2):
        ends = (*here, *sky_columns(frame, *(centres + step).T).values())
        length, angle = angular_separation(*ends).to_value(u.deg), position_angle(*ends).rad
        steps.append(length[:, None] * np.column_stack([np.sin(angle), np.cos(angle)]))
    return np.linalg.solve(np.stack(steps, axis=1), slopes[..., None])[..., 0], u.deg


def cloud_table(fit: CubeFit) -> QTable:
    """Return `Clouds.table`."""
    every: Any = cube_columns(fit, 0, fit.whole())
    members = {name: column[every["cloud"] >= 0] for name, column in every.items()}
    cloud, area = members["cloud"], members["area"]
    weights, count = np.abs(area.value), cloud.max(initial=-1) + 1

    def mean(values: u.Quantity) -> u.Quantity:
        total = np.bincount(cloud, weights * values.value, count)
        return total / np.bincount(cloud, weights, count) << values.unit

    speed = members.get("velocity", members["mean"])
    xy = np.column_stack([members["x"], members["y"]]).astype(float)
    planes = Surfaces.of(cloud, xy, (speed - mean(speed)[cloud]).value, weights, PLANE)
    slopes, length = _on_sky(fit.frame, planes.origin, planes.coefficients()[:, 1:])
    order = np.lexsort((-np.abs(members["amplitude"].value), cloud))
    x, y = planes.origin.T
    return QTable(
        {
            "cloud": np.arange(count),
            "n_pixels": np.bincount(cloud, minlength=count),
            "x": x,
            "y": y,
            **sky_columns(fit.frame, x, y),
            "amplitude": members["amplitude"][order[np.searchsorted(cloud[order], range(count))]],
            **{
                n: mean(members[n])
                for n in ("mean", "fwhm", "velocity", "velocity_fwhm")
                if n in members
            },
            "area": np.bincount(cloud, area.value, count) << area.unit,
            "gradient": np.hypot(*slopes.T) << speed.unit / length,
            "gradient_angle": np.degrees(np.arctan2(*slopes.T)) % 360 << u.deg,
        }
    )
