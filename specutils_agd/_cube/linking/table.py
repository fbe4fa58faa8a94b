"""The table of clouds: moments of their components, summed a piece of the cube at a time.

An error has three parts. That of the noise comes from the components' errors, allowing for pixels
that share their noise. That of the cloud's outline is in proportion to its lack of stability. The
last is the flux too faint to be found: a Gaussian cloud has as much under any level as between that
level and twice it.
"""

import re
from collections.abc import Callable, Iterator
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._models.profiles import FWHM_PER_STDDEV
from ..._records.catalog import cube_columns, sky_columns
from ..._records.columns import flux_factors
from ..._records.records import CubeFit
from ..._solver.solution import column_names
from . import tuning
from .sky import beam_covariance, has_sky, is_whole_circle, pixel_factors, steps_on_sky

_AREA = re.compile(r"area_.*(?<!_error)(?<!_low)(?<!_high)")
# Keeps the plane through a cloud that is one pixel wide solvable, in square pixels.
_RIDGE = 1e-6
# The scatter of a position angle that could be anything.
_ANY_ANGLE = np.pi / np.sqrt(12)

Members = dict[str, Any]


def count_clouds(fit: CubeFit) -> int:
    """Return the length of `Clouds`."""
    return 1 + max(int(piece.components["cloud"].max(initial=-1)) for _, piece in fit.pieces())


def _fluxes(fit: CubeFit, members: Members) -> u.Quantity:
    """Return each component's part of its cloud's flux, in the form that its field uses."""
    area, axis = members["area"], fit.solver.axis
    if axis.density is not None and axis.unit.is_equivalent(u.m):
        area = area.value * flux_factors(fit.solver, members["mean"].value, fit.unit)
    elif "velocity_fwhm" in members and not axis.scale.is_velocity:
        area = area * members["velocity_fwhm"] / members["fwhm"]
    return area * pixel_factors(fit.frame, fit.unit, members["x"], members["y"])


def _members(fit: CubeFit) -> Iterator[Members]:
    """Yield the columns of the components that are in clouds, a piece at a time."""
    for first, piece in fit.pieces():
        table, columns = piece.components, cube_columns(fit, first, piece)
        # Older files lack these.
        for name, blank in (("stability", np.nan), ("noise_pixels", 1.0)):
            columns[name] = (
                table[name] if name in column_names(table) else blank + 0 * table["cloud"]
            )
        # Clouds of several spectra have an area in each, and no one of their own.
        if "area" in columns:
            size, error = columns["area"].value, columns["area_error"].value
        else:
            size = table["amplitude"] * table["stddev"]
            error = size / np.maximum(table["significance"], 1)
        columns["weight"], columns["weight_error"] = abs(size), np.fmin(abs(error), abs(size))
        columns["faint"] = table["significance"] < 2 * tuning.CLEAR
        yield {name: column[table["cloud"] >= 0] for name, column in columns.items()}


class _Moments:
    """The sums over each cloud's components from which its row is made."""

    def __init__(self, fit: CubeFit) -> None:
        self.fit, self.count, self.first = fit, count_clouds(fit), next(_members(fit))
        has_velocity = "velocity" in self.first
        self.speed, self.fwhm = ("velocity", "velocity_fwhm") if has_velocity else ("mean", "fwhm")
        self.averaged = [
            n for n in ("mean", "fwhm", "velocity", "velocity_fwhm") if n in self.first
        ]
        plain = "area" in self.first
        self.areas = ["area"] if plain else [n for n in self.first if _AREA.fullmatch(n)]
        self.has_flux = plain and not fit.solver.settings.absorption
        self.period = fit.frame.plane[1] if is_whole_circle(fit.frame) else None
        self.lowest, self.highest = np.zeros((2, self.count))
        self.totals = self.sum(self._totals)
        self.weight = self.totals["weight"]
        self.means = {n: self.totals[f"weighted {n}"] / self.weight for n in self._weighted()}
        if self.period:
            turn = np.arctan2(self.totals["sine"], self.totals["cosine"]) / (2 * np.pi)
            self.means["x"] = self.period * turn
        second = self.sum(self._second)
        shift = second["offsets"] / self.weight[:, None]
        if self.period:
            self.means["x"] = (self.means["x"] + shift[:, 0] + 0.5) % self.period - 0.5
        # Of x, y and the velocity.
        self.covariance = second["products"] / self.weight[:, None, None]
        self.covariance -= shift[:, :, None] * shift[:, None]
        self.variance = self.covariance[:, 2, 2] + second["own"] / self.weight

    def sum(self, terms: Callable[[Members], dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
        """Sum some terms of each component over its cloud."""
        sums: dict[str, np.ndarray] = {}
        for members in _members(self.fit):
            for name, values in terms(members).items():
                total = sums.setdefault(name, np.zeros((self.count, *np.shape(values)[1:])))
                np.add.at(total, members["cloud"], np.asarray(values))
        return sums

    def _weighted(self) -> list[str]:
        return ["x", "y", "stability", "noise_pixels", "faint", *self.averaged]

    def _totals(self, members: Members) -> dict[str, np.ndarray]:
        weight, heights = members["weight"], np.asarray(members.get("amplitude", 0))
        np.minimum.at(self.lowest, members["cloud"], heights)
        np.maximum.at(self.highest, members["cloud"], heights)
        angle = 2 * np.pi * members["x"] / self.fit.frame.plane[1]
        terms = {"n_pixels": np.ones(weight.size), "sine": weight * np.sin(angle)}
        terms |= {"cosine": weight * np.cos(angle)}
        terms |= {name: members[name] for name in ("weight", *self.areas)}
        terms |= {f"weighted {n}": weight * np.asarray(members[n]) for n in self._weighted()}
        if self.has_flux:
            flux = _fluxes(self.fit, members).value
            terms |= {"flux": flux, "flux noise": (flux / weight * members["weight_error"]) ** 2}
        return terms

    def offsets(self, members: Members) -> np.ndarray:
        """Return (components, 3): how far each is from its cloud's centre, in x, y and velocity."""
        x, y, speed = (
            np.asarray(members[n]) - self.means[n][members["cloud"]] for n in ("x", "y", self.speed)
        )
        if self.period:
            x -= self.period * np.round(x / self.period)
        return np.column_stack([x, y, speed])

    def _second(self, members: Members) -> dict[str, np.ndarray]:
        offsets, weight = self.offsets(members), members["weight"]
        weighted = weight[:, None] * offsets
        own = weight * (members[self.fwhm].value / FWHM_PER_STDDEV) ** 2
        return {"offsets": weighted, "products": weighted[..., None] * offsets[:, None], "own": own}

    def error(self, variance: np.ndarray, size: np.ndarray, fades: bool = True) -> np.ndarray:
        """Return the error of a quantity of some ``size``, from a variance of independent pixels.

        If it ``fades``, it changes when the faint outskirts are lost.
        """
        shared = np.minimum(self.means["noise_pixels"], self.totals["n_pixels"])
        doubt = tuning.OUTLINE * np.nan_to_num(1 - self.means["stability"].clip(0, 1))
        # A cloud that is faint all over need not fade at its edge.
        doubt = np.hypot(doubt, fades * self.means["faint"] * (1 - self.means["faint"]))
        return np.sqrt(shared * variance + (doubt * size) ** 2)


def _dispersion(moments: _Moments) -> dict[str, u.Quantity]:
    def terms(members: Members) -> dict[str, np.ndarray]:
        offset, stddev = (
            moments.offsets(members)[:, 2],
            members[moments.fwhm].value / FWHM_PER_STDDEV,
        )
        speed_error = np.fmin(members[f"{moments.speed}_error"].value, stddev)
        stddev_error = np.fmin(members[f"{moments.fwhm}_error"].value / FWHM_PER_STDDEV, stddev)
        excess = offset**2 + stddev**2 - moments.variance[members["cloud"]]
        moves = 2 * members["weight"] * np.hypot(offset * speed_error, stddev * stddev_error)
        return {"noise": (excess * members["weight_error"]) ** 2 + moves**2}

    value, unit = np.sqrt(moments.variance), moments.first[moments.speed].unit
    noise = moments.sum(terms)["noise"] / (2 * value * moments.weight) ** 2
    return {
        "dispersion": value << unit,
        "dispersion_error": moments.error(noise, value / 2) << unit,
    }


def _sizes(moments: _Moments, steps: np.ndarray, length: u.UnitBase) -> dict[str, u.Quantity]:
    """Return the axes of each cloud on the sky, and those with the beam taken out."""
    spread, beam = steps @ moments.covariance[:, :2, :2] @ steps.mT, moments.fit.frame.beam
    variances, axes = np.linalg.eigh(spread)  # the minor axis is first

    def terms(members: Members) -> dict[str, np.ndarray]:
        cloud, error = members["cloud"], members["weight_error"]
        along = np.einsum("nij,nj->ni", (axes.mT @ steps)[cloud], moments.offsets(members)[:, :2])
        excess = np.column_stack([along**2 - variances[cloud], along.prod(axis=1)])
        return {"noise": (excess * (error / moments.weight[cloud])[:, None]) ** 2}

    # Of the two variances, and of the product between the axes.
    scales = (*variances.T, np.sqrt(abs(variances.prod(axis=1))))
    errors = list(map(moments.error, moments.sum(terms)["noise"].T, scales, (True, True, False)))
    found, kinds = {}, {"": variances.clip(0)}
    if beam is not None and length == u.deg:
        kinds["_deconvolved"] = np.linalg.eigvalsh(spread - beam_covariance(beam))
    with np.errstate(divide="ignore", invalid="ignore"):
        for suffix, each in kinds.items():
            for name, i in (("major", 1), ("minor", 0)):
                stddev = np.sqrt(each[:, i])
                found[f"{name}_stddev{suffix}"] = stddev << length
                error = np.fmin(errors[i] / (2 * stddev), np.sqrt(errors[i])) + 0 * stddev
                found[f"{name}_stddev{suffix}_error"] = error << length
        turn = np.fmin(errors[2] / np.diff(variances)[:, 0], _ANY_ANGLE)
    angle = np.degrees(np.arctan2(*axes[..., 1].T)) % 180
    return found | {
        "position_angle": angle << u.deg,
        "position_angle_error": np.degrees(turn) << u.deg,
    }


def _gradient(moments: _Moments, steps: np.ndarray, length: u.UnitBase) -> dict[str, u.Quantity]:
    spread = moments.covariance[:, :2, :2] + _RIDGE * np.eye(2)
    slopes = np.linalg.solve(spread, moments.covariance[:, :2, 2:])
    east, north = np.linalg.solve(steps.mT, slopes)[..., 0].T
    return {
        "gradient": np.hypot(east, north) << moments.first[moments.speed].unit / length,
        "gradient_angle": np.degrees(np.arctan2(east, north)) % 360 << u.deg,
    }


def cloud_table(fit: CubeFit) -> QTable:
    """Return `Clouds.table`."""
    moments = _Moments(fit)
    first, totals, x, y = moments.first, moments.totals, moments.means["x"], moments.means["y"]
    tallest = np.where(moments.highest > -moments.lowest, moments.highest, moments.lowest)
    found = {"amplitude": tallest} | moments.means | totals
    columns: dict[str, Any] = {
        "cloud": np.arange(x.size),
        "n_pixels": totals["n_pixels"].astype(int),
    }
    columns |= {"x": x, "y": y} | sky_columns(fit.frame, x, y)
    named = [name for name in ("amplitude", *moments.averaged, *moments.areas) if name in first]
    columns |= {name: found[name] << first[name].unit for name in named}
    if moments.has_flux:
        unit, error = _fluxes(fit, first).unit, moments.error(totals["flux noise"], totals["flux"])
        columns |= {"flux": totals["flux"] << unit, "flux_error": error << unit}
    steps, length = steps_on_sky(fit.frame, x, y), u.deg if has_sky(fit.frame) else u.pix
    columns |= _sizes(moments, steps, length) | _dispersion(moments)
    columns |= _gradient(moments, steps, length)
    return QTable(columns | {"stability": moments.means["stability"].clip(0, 1)})
