"""The table of clouds."""

import re
from collections.abc import Iterator
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._inputs.cubes import Frame
from ..._records.catalog import cube_columns, sky_columns
from ..._records.records import CubeFit
from ..._solver.solution import column_names
from .surfaces import Surfaces

_AREA = re.compile(r"area_.*(?<!_error)(?<!_low)(?<!_high)")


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


def count_clouds(fit: CubeFit) -> int:
    """Return the length of `Clouds`."""
    return 1 + max(int(piece.components["cloud"].max(initial=-1)) for _, piece in fit.pieces())


def _members(fit: CubeFit) -> Iterator[dict[str, Any]]:
    """Yield the columns of the components that are in clouds, a piece at a time."""
    for first, piece in fit.pieces():
        table, columns = piece.components, cube_columns(fit, first, piece)
        stored = "stability" in column_names(table)  # it is not in the files of format 2
        columns["stability"] = table["stability"] if stored else np.full(len(table), np.nan)
        # Clouds of several spectra have an area in each, and no one of their own.
        size = columns["area"].value if "area" in columns else table["amplitude"] * table["stddev"]
        columns["weight"] = np.abs(size)
        yield {name: column[table["cloud"] >= 0] for name, column in columns.items()}


def _planes(fit: CubeFit, speed: str, means: dict[str, np.ndarray]) -> Surfaces:
    """Fit a plane to each cloud's velocities, about its average place and velocity."""
    sums = np.zeros((means["x"].size, 4, 4))
    for members in _members(fit):
        cloud = members["cloud"]
        offsets = (np.asarray(members[name]) - means[name][cloud] for name in ("x", "y", speed))
        rows = np.column_stack([np.ones(cloud.size), *offsets])
        weighted = members["weight"][:, None] * rows
        np.add.at(sums, cloud, weighted[:, :, None] * rows[:, None])
    return Surfaces(sums, np.column_stack([means["x"], means["y"]]))


def cloud_table(fit: CubeFit) -> QTable:
    """Return `Clouds.table`."""
    count, first = count_clouds(fit), next(_members(fit))
    averaged = [name for name in ("mean", "fwhm", "velocity", "velocity_fwhm") if name in first]
    sums = {name: np.zeros(count) for name in ("x", "y", "stability", *averaged)}
    areas = ["area"] if "area" in first else [n for n in first if _AREA.fullmatch(n)]
    totals = {name: np.zeros(count) for name in ("weight", *areas)}
    pixels, lowest, highest = np.zeros(count, int), np.zeros(count), np.zeros(count)
    for members in _members(fit):
        cloud = members["cloud"]
        for name, values in sums.items():
            values += np.bincount(cloud, members["weight"] * np.asarray(members[name]), count)
        for name, values in totals.items():
            values += np.bincount(cloud, np.asarray(members[name]), count)
        pixels += np.bincount(cloud, minlength=count)
        np.minimum.at(lowest, cloud, np.asarray(members.get("amplitude", 0)))
        np.maximum.at(highest, cloud, np.asarray(members.get("amplitude", 0)))
    means = {name: values / totals["weight"] for name, values in sums.items()}
    planes = _planes(fit, speed := "velocity" if "velocity" in means else "mean", means)
    slopes, length = _on_sky(fit.frame, planes.origin, planes.coefficients()[:, 1:])
    found = {"amplitude": np.where(highest > -lowest, highest, lowest)} | means | totals
    named = [name for name in ("amplitude", *averaged, *areas) if name in first]
    columns: dict[str, Any] = {"cloud": np.arange(count), "n_pixels": pixels}
    columns |= {"x": means["x"], "y": means["y"]} | sky_columns(fit.frame, means["x"], means["y"])
    columns |= {name: found[name] << first[name].unit for name in named}
    columns["gradient"] = np.hypot(*slopes.T) << first[speed].unit / length
    columns["gradient_angle"] = np.degrees(np.arctan2(*slopes.T)) % 360 << u.deg
    return QTable(columns | {"stability": means["stability"].clip(0, 1)})
