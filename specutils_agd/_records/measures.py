"""Measure the summed components of spectra, with errors from the full covariance.

Each quantity is found with its derivatives by the components' parameters, which the solver turns
into a variance. The line shape is known only through the solver, so those are numerical.
"""

from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np

from .._inputs.axis import Axis
from .._inputs.spectra import Spectra
from .._models.profiles import FWHM_PER_STDDEV
from .._solver.solution import Solution
from .._solver.solver import Solver
from .records import fitted_channels
from .tables import component_columns
from .widths import measure_widths, nudged

# A continuum counts as one if it is this many of its own errors above zero.
_CLEAR_CONTINUUM = 3.0
# The relative step of derivatives through the kernels, whose profiles are good to about 1e-8.
_COARSE_NUDGE = 1e-3

# A value for each spectrum, and its slopes (components, parameters + 1).
Measured = tuple[np.ndarray, np.ndarray]


def _centred_in(region: Any, axis: Axis, means: np.ndarray) -> np.ndarray:
    if region is None:
        return np.ones(means.size, bool)
    inside = np.zeros(means.size, bool)
    for bounds in region.subregions:
        if bounds[0].unit == u.pix and axis.unit != u.pix:
            ends = np.interp([b.value for b in bounds], np.arange(axis.values.size), axis.values)
        else:
            ends = np.array([axis.to_values(bound, "region") for bound in bounds])
        inside |= (means >= ends.min()) & (means <= ends.max())
    return inside


def _channel_widths(x: np.ndarray) -> np.ndarray:
    """Return the width of each channel; one beside a gap does not take in the gap."""
    order, widths = np.argsort(x), np.empty(x.size)
    steps = np.pad(np.diff(x[order]), 1, mode="edge")
    mean, least = (steps[1:] + steps[:-1]) / 2, np.minimum(steps[1:], steps[:-1])
    widths[order] = np.where(mean > 1.25 * least, least, mean)
    return widths


class _Chosen:
    """Components to be measured together, with their area, mean and width and the slopes."""

    def __init__(self, solver: Solver, solution: Solution, unit: u.UnitBase) -> None:
        self.solver, self.solution, self.owners = solver, solution, solution.owners()
        self.table: Any = component_columns(solver, solution.components, unit)
        self.slopes = np.zeros((3, len(self.owners), len(solver.parameter_names) + 1))
        self.values = self._footprints(self.table)
        for i, name in enumerate(solver.parameter_names):
            moved, step = nudged(solution.components, name)
            self.slopes[..., i] = (
                self._footprints(component_columns(solver, moved, unit)) - self.values
            ) / step

    @staticmethod
    def _footprints(table: Any) -> np.ndarray:
        area, mean, fwhm = (table[name].value for name in ("area", "mean", "fwhm"))
        return np.array([area, mean, fwhm / FWHM_PER_STDDEV])

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sum a value of each component over each spectrum."""
        return np.bincount(self.owners, values, len(self.solution)).astype(float)

    def weighted(self, values: np.ndarray) -> np.ndarray:
        """Average it, with the areas as weights."""
        return self.total(self.values[0] * values) / self.total(self.values[0])

    def chain(self, *by_footprint: Any) -> np.ndarray:
        """Turn derivatives by area, mean and width into those by the parameters."""
        pairs = zip(by_footprint, self.slopes, strict=False)
        return sum(np.reshape(by, (-1, 1)) * slopes for by, slopes in pairs)  # type: ignore[return-value]


def _moments(chosen: _Chosen) -> dict[str, Measured]:
    (area, mean, width), owners = chosen.values, chosen.owners
    total, centroid = chosen.total(area), chosen.weighted(mean)
    offset, share = mean - centroid[owners], area / total[owners]
    variance = chosen.weighted(width**2 + offset**2)
    dispersion = np.sqrt(variance)
    by_area = (width**2 + offset**2 - variance[owners]) / (2 * total[owners])
    spread = chosen.chain(by_area, share * offset, share * width) / dispersion[owners, None]
    return {
        "area": (total, chosen.chain(1.0)),
        "centroid": (centroid, chosen.chain(offset / total[owners], share)),
        "dispersion": (dispersion, spread),
    }


def _continuum_levels(chosen: _Chosen) -> np.ndarray:
    """Return the baseline at the centre of each component."""
    x, order = chosen.solver.axis.values, np.argsort(chosen.solver.axis.values)
    baseline = chosen.solver.evaluate(chosen.solution, "baseline")
    if chosen.solver.settings.multiplet is not None and (baseline > 0).any():
        # Its lines lie on different continua, of which the harmonic mean gives the summed width.
        light = chosen.solver.observed(chosen.solution.components, np.ones(chosen.owners.size, int))
        light *= _channel_widths(x) * (abs(light) > 1e-6 * abs(light).max(axis=1, keepdims=True))
        shares = np.where(light != 0, light / baseline.clip(0)[chosen.owners], 0)
        return light.sum(axis=1) / shares.sum(axis=1)
    place = np.interp(chosen.values[1], x[order], np.arange(x.size))
    left = np.minimum(place.astype(int), x.size - 2)
    below, above = (baseline[chosen.owners, order[left + i]] for i in (0, 1))
    return below + (place - left) * (above - below)


def _equivalent_width(chosen: _Chosen) -> dict[str, Measured]:
    """Return it and, so that its significance can be judged, the continuum."""
    area, level = chosen.values[0], _continuum_levels(chosen)
    level = np.where(level > 0, level, np.nan)
    slopes, by_level = chosen.chain(-1 / level), np.zeros_like(chosen.slopes[0])
    slopes[:, -1] = area / level**2
    by_level[:, -1] = 1
    return {
        "equivalent_width": (-chosen.total(area / level), slopes),
        "continuum": (chosen.total(level), by_level),
    }


def _absorbed_width(chosen: _Chosen) -> dict[str, Measured]:
    """Integrate 1 - I/I0. Optical depths do not add in it, so each component is moved in turn."""
    solver, solution, widths = (
        chosen.solver,
        chosen.solution,
        _channel_widths(chosen.solver.axis.values),
    )
    total, slopes = (
        ((1 - solver.evaluate(solution, "components")) * widths).sum(axis=1),
        np.zeros_like(chosen.slopes[0]),
    )
    for rank in range(solution.counts().max(initial=0)):
        some = np.flatnonzero(solution.counts() > rank)
        part = solution.take(some)
        rows = part.starts()[:-1] + rank
        for i, name in enumerate(solver.parameter_names):
            moved = part.components.copy()
            moved[rows], step = nudged(moved[rows], name, _COARSE_NUDGE)
            after = ((1 - solver.observed(moved, part.counts())) * widths).sum(axis=1)
            slopes[solution.starts()[some] + rank, i] = (after - total[some]) / step
    return {"equivalent_width": (np.where(solution.counts() > 0, total, np.nan), slopes)}


def _residual_area(spectra: Spectra, chosen: _Chosen, whole: Solution, within: Any) -> np.ndarray:
    solver, x = chosen.solver, chosen.solver.axis.values
    used, widths = fitted_channels(spectra, solver, whole), _channel_widths(x)
    left = (np.where(used & within, spectra.flux - solver.evaluate(whole), 0) * widths).sum(axis=1)
    if solver.settings.absorption:  # area is not a flux
        return left
    # What a component has beyond the ends of the data was never observed.
    low = np.where(used, x, np.inf).min(axis=1, keepdims=True)
    high = np.where(used, x, -np.inf).max(axis=1, keepdims=True)
    seen = np.where((x >= low) & (x <= high), solver.evaluate(chosen.solution, "components"), 0)
    return left + (seen * widths).sum(axis=1) - chosen.total(chosen.values[0])


def _velocities(chosen: _Chosen, found: dict[str, u.Quantity]) -> dict[str, u.Quantity]:
    table = chosen.table
    if "velocity_fwhm" not in table:
        return {}
    stretch = table["velocity_fwhm"] / table["fwhm"]
    scale = chosen.weighted(stretch.value) << stretch.unit
    speeds = {
        "velocity": chosen.weighted(table["velocity"].value) << table["velocity"].unit,
        "velocity_error": scale * found["centroid_error"],
    }
    for name in ("area", "dispersion", "w50", "w20"):
        speeds |= {f"velocity_{key}": scale * found[key] for key in (name, f"{name}_error")}
    speeds["velocity_area"][chosen.solution.fitted & (chosen.solution.counts() == 0)] = 0
    return speeds


def measure(
    spectra: Spectra, solver: Solver, solution: Solution, region: Any = None
) -> dict[str, u.Quantity]:
    """Return `Decomposition.measure`, with a value for each spectrum."""
    axis, unit = solver.axis, spectra.unit
    within = True if region is None else axis.select(region)
    picked = _centred_in(region, axis, solution.components["mean"])
    fits = solution.fits.copy()
    fits["n_components"] = np.bincount(solution.owners()[picked], minlength=len(fits))
    part = replace(solution, fits=fits, components=solution.components[picked])
    # A spectrum with no component in the region has no centroid or width: NaN is the answer.
    with np.errstate(divide="ignore", invalid="ignore"):
        chosen = _Chosen(solver, part, unit)
        measured = _moments(chosen) | measure_widths(solver, part)
        measured |= (_absorbed_width if solver.settings.absorption else _equivalent_width)(chosen)
        slopes = np.zeros((picked.size, len(solver.parameter_names) + 1, len(measured)))
        slopes[picked] = np.nan_to_num(np.dstack([s for _, s in measured.values()]), False, 0, 0, 0)
        errors = np.sqrt(solver.propagate(spectra, solution, slopes)).T

        found, some = {}, part.counts() > 0
        for (name, (values, _)), error in zip(measured.items(), errors, strict=True):
            its_unit = chosen.table["area"].unit if name == "area" else axis.unit
            found[name] = np.where(solution.fitted, values, np.nan) << its_unit
            found[f"{name}_error"] = np.where(some & np.isfinite(values), error, np.nan) << its_unit
        if "continuum" in found:
            clear = found.pop("continuum") > _CLEAR_CONTINUUM * found.pop("continuum_error")
            for name in ("equivalent_width", "equivalent_width_error"):
                found[name][~clear] = np.nan
        left = _residual_area(spectra, chosen, solution, within)
        found["residual_area"] = np.where(solution.fitted, left, np.nan) << unit * axis.unit
        return found | _velocities(chosen, found)
