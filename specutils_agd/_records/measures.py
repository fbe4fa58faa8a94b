"""Measure the summed lines of spectra, with errors from the full covariance.

Each quantity is found with its derivatives by the components' parameters, which the solver turns
into an error.
"""

from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np

from .._inputs.axis import Region
from .._inputs.frames import KMS
from .._inputs.spectra import Spectra
from .._settings import Settings
from .._solver.calls import Measured, fitted_channels
from .._solver.solution import Solution, make_table
from .._solver.solver import Solver
from .columns import flux_factors
from .errors import Quantities, with_errors
from .parts import Parts, Sums
from .widths import Widths, measure_widths


class _Chosen:
    """The lines that are measured together. For a position or a width, a component counts as one.

    That is its reference line, if this is chosen, and else the strongest that is.
    """

    def __init__(self, parts: Parts, picked: np.ndarray, whole: bool) -> None:
        self.parts, self.count = parts, len(parts.solution)
        self.sums = Sums(parts, np.where(picked, parts.spectrum[:, None], -1), self.count)
        self.rows = np.flatnonzero(picked.any(axis=1))
        areas, slopes = (values[self.rows] for values in parts.areas)
        picked, self.owners, self.params = (
            picked[self.rows],
            parts.spectrum[self.rows],
            parts.params[self.rows],
        )
        self.area, self.area_slopes = (areas * picked).sum(1), (slopes * picked[..., None]).sum(1)
        line = np.where(picked, np.where(parts.reference, np.inf, abs(areas)), -1).argmax(axis=1)
        self.stretch = np.ones(line.size) if whole else parts.stretches[line]
        self.mean = self.params[:, 1] if whole else parts.centres[self.rows, line]
        self.height = np.ones(line.size)
        if not whole and parts.solver.shape.has_ratios:
            self.height = parts.solver.shape.lines(self.params)[0][
                np.arange(line.size), parts.main[line]
            ]

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sum a value of each component over each spectrum."""
        return np.bincount(self.owners, values, self.count).astype(float)

    def weighted(self, values: np.ndarray) -> np.ndarray:
        """Average it, with the areas as weights."""
        return self.total(self.area * values) / self.total(self.area)

    def measured(
        self, values: np.ndarray, by_area: Any, by_mean: Any = 0, by_stddev: Any = 0
    ) -> Measured:
        """Turn derivatives by each component's area, mean and stddev into those by parameters."""
        slopes = self.area_slopes * np.reshape(by_area, (-1, 1))
        slopes[:, 1] += by_mean
        slopes[:, 2] += by_stddev
        return Measured(values, self.owners, self.rows, slopes)

    def average(self, values: np.ndarray, by_mean: np.ndarray) -> Measured:
        """Average a function of the mean."""
        average, total = self.weighted(values), self.total(self.area)[self.owners]
        return self.measured(
            average, (values - average[self.owners]) / total, by_mean * self.area / total
        )

    @cached_property
    def widths(self) -> Widths:
        """Where the sum of the lines crosses its levels, with slopes by the parameters."""
        solver, ours = self.parts.solver, self.parts.solver.parameter_names
        if solver.placement is not None:
            solver = Solver(solver.axis, Settings(profile=solver.settings.profile))
        if not set(solver.parameter_names) <= set(ours):
            solver = Solver(solver.axis, Settings())
        names = solver.parameter_names
        scales = np.column_stack([self.height, *[self.stretch] * (len(names) - 1)])
        lines = dict(zip(names, (self.params[:, : len(names)] * scales).T, strict=True))
        significance = self.parts.solution.components["significance"][self.rows]
        table = make_table(lines | {"mean": self.mean, "significance": significance})
        found = measure_widths(solver, table, np.bincount(self.owners, minlength=self.count))
        slopes = np.zeros((*self.params.shape, 2, 2))
        slopes[:, : len(names)] = found.slopes * scales[..., None, None]
        return found._replace(slopes=slopes)


def _moments(chosen: _Chosen) -> dict[str, Measured]:
    owners, centroid = chosen.owners, chosen.average(chosen.mean, chosen.stretch)
    total, width = chosen.total(chosen.area), chosen.stretch * chosen.params[:, 2]
    offset = chosen.mean - centroid.values[owners]
    variance = chosen.weighted(width**2 + offset**2)
    scale = 1 / (total * np.sqrt(variance))[owners]
    by_area, share = (
        scale * (width**2 + offset**2 - variance[owners]) / 2,
        scale * chosen.area * chosen.stretch,
    )
    return {
        "area": chosen.measured(total, 1.0),
        "centroid": centroid,
        "dispersion": chosen.measured(np.sqrt(variance), by_area, share * offset, share * width),
    }


def _widths(chosen: _Chosen) -> dict[str, Measured]:
    return {
        name: Measured(values, chosen.owners, chosen.rows, slopes)
        for name, (values, slopes) in chosen.widths.quantities().items()
    }


def _column_density(chosen: _Chosen) -> Measured:
    placement: Any = chosen.parts.solver.placement
    depth, mean, stddev = chosen.params[:, :3].T
    column, slopes = placement.column_density(depth, mean, stddev), np.zeros_like(chosen.params)
    slopes[:, 0], slopes[:, 2] = column / depth, column / stddev
    return Measured(chosen.total(column), chosen.owners, chosen.rows, slopes)


def _quantities(chosen: _Chosen, unit: u.UnitBase) -> Quantities:
    """Return all that is measured of the model alone, each with its unit."""
    parts, solver = chosen.parts, chosen.parts.solver
    axis, placement = solver.axis, solver.placement
    found = {name: (each, axis.unit) for name, each in (_moments(chosen) | _widths(chosen)).items()}
    found["area"] = found["area"][0], solver.strength_unit(unit) * axis.unit
    seen = Sums(parts, np.where(parts.in_band, chosen.sums.table, -1), chosen.count)
    found["equivalent_width"] = seen.equivalent_width(), axis.unit
    if not solver.settings.absorption:
        found["continuum"] = seen.continuum(), unit
    if axis.density is not None and not solver.settings.absorption:
        factors = flux_factors(solver, parts.centres, unit)
        found["flux"] = chosen.sums.area(factors.value), factors.unit
    if solver.shape.profile == "damped" and not solver.shape.has_ratios:
        found["column_density"] = _column_density(chosen), u.cm**-2
    if placement is not None:
        velocity, slope = placement.velocities(chosen.params[:, 1])
        found["velocity"] = chosen.average(velocity, axis.scale.direction * slope), KMS
    elif axis.has_velocity:
        velocity, slope = axis.scale.velocities(chosen.mean)
        slope = axis.scale.direction * slope * chosen.stretch
        found["velocity"] = chosen.average(velocity + axis.radial_velocity, slope), KMS
    if "velocity" in found:
        factor = np.nan_to_num(chosen.weighted(solver.speeds(chosen.mean)))
        for name in ("area", "dispersion", "w50", "w20"):
            each, its_unit = found[name]
            scaled = each._replace(
                values=factor * each.values, slopes=factor[each.owners, None] * each.slopes
            )
            found[f"velocity_{name}"] = scaled, its_unit * KMS / axis.unit
        middle = found["midpoint"][0]
        if placement is None:
            velocity, slope = axis.scale.velocities(middle.values)
            velocity = velocity + axis.radial_velocity
        else:
            # The lines that were chosen need not be the reference line.
            reference = chosen.weighted(chosen.params[:, 1])
            stretch = chosen.weighted(chosen.stretch)
            offset = (middle.values - chosen.weighted(chosen.mean)) / stretch
            velocity, slope = placement.velocities(reference + offset)
            slope = slope / stretch
        slopes = axis.scale.direction * slope[middle.owners, None] * middle.slopes
        found["velocity_midpoint"] = middle._replace(values=velocity, slopes=slopes), KMS
    return found


def _against_data(
    spectra: Spectra, chosen: _Chosen, region: Region
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return ``residual_area``, and the doubts that add to the errors of the widths."""
    solver, solution = chosen.parts.solver, chosen.parts.solution
    x, used = solver.axis.values, fitted_channels(spectra, solver, solution)
    within = np.ones(x.size, bool) if region is None else solver.axis.select(region)
    residual = np.where(used & within, spectra.flux - solver.evaluate(solution), np.nan)
    widths, missed = solver.axis.channel_widths(), np.zeros((chosen.count, 2))
    left = np.nan_to_num(residual) @ widths
    if solver.settings.absorption:  # area is not a flux
        return left, chosen.widths.doubts(missed)
    model = solver.evaluate(solution, "components")
    if solver.shape.shares.size == 1:
        noise = solution.fits["noise"] * np.sqrt(solution.fits["noise_length"])
        missed = chosen.widths.missed(x, model, residual, noise)
    # The model stands in for masked channels, but not for those beyond the ends of the data.
    low, high = np.where(used, x, np.inf).min(axis=1), np.where(used, x, -np.inf).max(axis=1)
    seen = np.where(within & (x >= low[:, None]) & (x <= high[:, None]), model, 0) @ widths
    return left + seen - chosen.total(chosen.area), chosen.widths.doubts(missed)


def _choose(solver: Solver, solution: Solution, region: Region) -> _Chosen:
    parts = Parts(solver, solution)
    picked = np.ones(parts.centres.shape, bool)
    return _Chosen(
        parts,
        picked if region is None else solver.axis.within(region, parts.centres),
        region is None,
    )


def pattern_totals(
    solver: Solver, solution: Solution, unit: u.UnitBase, region: Region
) -> Quantities:
    """Return what `Decomposition.measure` finds from the model alone."""
    return _quantities(_choose(solver, solution, region), unit)


def measure_pattern(
    spectra: Spectra, solver: Solver, solution: Solution, region: Region
) -> dict[str, u.Quantity]:
    """Return `Decomposition.measure`, with a value for each spectrum."""
    if region is not None:
        solver.axis.select(region)
    chosen = _choose(solver, solution, region)
    found = with_errors(spectra, solver, solution, _quantities(chosen, spectra.unit))
    left, doubts = _against_data(spectra, chosen, region)
    for name, doubt in doubts.items():
        growth = np.fmax(np.hypot(1, doubt / found[f"{name}_error"].value), 1)
        for key in {f"{name}_error", f"velocity_{name}_error"} & found.keys():
            found[key] = found[key] * growth
    return found | {"residual_area": left << spectra.unit * solver.axis.unit}
