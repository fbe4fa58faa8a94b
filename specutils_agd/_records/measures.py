"""Measure the summed lines of spectra, with errors from the full covariance.

Each quantity is found with its derivatives by the components' parameters, which the solver turns
into an error.
"""

from typing import Any

import astropy.units as u
import numpy as np

from .._inputs.frames import KMS
from .._inputs.spectra import Spectra
from .._settings import Settings
from .._solver.calls import Measured, fitted_channels
from .._solver.solution import Solution, make_table
from .._solver.solver import Solver
from .parts import Parts, Sums
from .tables import flux_factors
from .widths import measure_widths

# A continuum counts as one if it is this many of its own errors above zero.
CLEAR_CONTINUUM = 3.0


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
    solver = chosen.parts.solver
    if solver.placement is not None:
        solver = Solver(solver.axis, Settings(profile=solver.settings.profile))
    names = [n for n in solver.parameter_names if n in chosen.parts.solver.parameter_names]
    solver = (
        solver if len(names) == len(solver.parameter_names) else Solver(solver.axis, Settings())
    )
    scales = np.column_stack([chosen.height, *[chosen.stretch] * (len(names) - 1)])
    lines = dict(zip(names, (chosen.params[:, : len(names)] * scales).T, strict=True))
    counts, found = np.bincount(chosen.owners, minlength=chosen.count), {}
    for name, (values, some) in measure_widths(
        solver, make_table(lines | {"mean": chosen.mean}), counts
    ).items():
        slopes = np.zeros_like(chosen.params)
        slopes[:, : len(names)] = some * scales
        found[name] = Measured(values, chosen.owners, chosen.rows, slopes)
    return found


def _column_density(chosen: _Chosen) -> Measured:
    placement: Any = chosen.parts.solver.placement
    depth, mean, stddev = chosen.params[:, :3].T
    column, slopes = placement.column_density(depth, mean, stddev), np.zeros_like(chosen.params)
    slopes[:, 0], slopes[:, 2] = column / depth, column / stddev
    return Measured(chosen.total(column), chosen.owners, chosen.rows, slopes)


def _quantities(chosen: _Chosen, unit: u.UnitBase) -> dict[str, tuple[Measured, u.UnitBase]]:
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
        scale = axis.scale if placement is None else placement.scale
        speed = scale.own_speed(chosen.mean)
        if placement is None and solver.version < 3:
            speed = scale.velocities(chosen.mean)[1]
        factor = np.nan_to_num(chosen.weighted(speed))
        for name in ("area", "dispersion", "w50", "w20"):
            each, its_unit = found[name]
            scaled = each._replace(
                values=factor * each.values, slopes=factor[each.owners, None] * each.slopes
            )
            found[f"velocity_{name}"] = scaled, its_unit * KMS / axis.unit
    return found


def _unseen_area(chosen: _Chosen, low: np.ndarray, high: np.ndarray, whole: bool) -> np.ndarray:
    """Return what the lines have beyond the ends of the data, or in gaps of the axis."""
    from scipy.special import ndtr

    parts, solver = chosen.parts, chosen.parts.solver
    x, widths = solver.axis.values, solver.axis.channel_widths()
    if whole or parts.main.size == 1:
        counts = np.bincount(chosen.owners, minlength=chosen.count)
        light = solver.observed(parts.solution.components[chosen.rows], counts)
        seen = np.where((x >= low[:, None]) & (x <= high[:, None]), light, 0) @ widths
        return chosen.total(chosen.area) - seen
    sums, order = chosen.sums, np.argsort(x)
    below, above = (x[order] + side * widths[order] / 2 for side in (-1, 1))
    gaps = np.flatnonzero(below[1:] - above[:-1] > widths[order][1:])
    centre = parts.centres[sums.index]
    stddev = parts.stretches[sums.index[1]] * parts.params[sums.components, 2]
    stddev = stddev if solver.blur is None else np.hypot(stddev, solver.blur.stddev(centre))
    share = ndtr((low[sums.owners] - centre) / stddev) + ndtr((centre - high[sums.owners]) / stddev)
    for gap in gaps:
        share += ndtr((below[gap + 1] - centre) / stddev) - ndtr((above[gap] - centre) / stddev)
    return sums.total(np.minimum(share, 1) * parts.areas[0][sums.index])


def _residual_area(spectra: Spectra, chosen: _Chosen, region: Any) -> np.ndarray:
    solver, solution = chosen.parts.solver, chosen.parts.solution
    x, used = solver.axis.values, fitted_channels(spectra, solver, solution)
    within = used if region is None else used & solver.axis.select(region)
    left = (
        np.where(within, spectra.flux - solver.evaluate(solution), 0) @ solver.axis.channel_widths()
    )
    if solver.settings.absorption:  # area is not a flux
        return left
    low, high = np.where(used, x, np.inf).min(axis=1), np.where(used, x, -np.inf).max(axis=1)
    return left - _unseen_area(chosen, low, high, region is None)


def _choose(solver: Solver, solution: Solution, region: Any) -> _Chosen:
    parts = Parts(solver, solution)
    picked = np.ones(parts.centres.shape, bool)
    return _Chosen(
        parts,
        picked if region is None else solver.axis.within(region, parts.centres),
        region is None,
    )


def measure_values(
    solver: Solver, solution: Solution, unit: u.UnitBase, region: Any = None
) -> dict[str, np.ndarray]:
    """Return the values alone, without units, of what `measure` finds from the model."""
    with np.errstate(divide="ignore", invalid="ignore"):
        found = _quantities(_choose(solver, solution, region), unit)
    return {name: each.values for name, (each, _) in found.items()}


def measure(
    spectra: Spectra, solver: Solver, solution: Solution, region: Any = None
) -> dict[str, u.Quantity]:
    """Return `Decomposition.measure`, with a value for each spectrum."""
    if region is not None:
        solver.axis.select(region)
    # A spectrum with no component in the region has no centroid or width: NaN is the answer.
    with np.errstate(divide="ignore", invalid="ignore"):
        chosen = _choose(solver, solution, region)
        measured, found = _quantities(chosen, spectra.unit), {}
        errors = solver.errors_of(spectra, solution, [each for each, _ in measured.values()])
        some = np.bincount(chosen.owners, minlength=len(solution)) > 0
        for (name, (each, unit)), error in zip(measured.items(), errors, strict=True):
            found[name] = np.where(solution.fitted, each.values, np.nan) << unit
            found[f"{name}_error"] = (
                np.where(some & np.isfinite(each.values), error, np.nan) << unit
            )
        if "continuum" in found:
            clear = found.pop("continuum") > CLEAR_CONTINUUM * found.pop("continuum_error")
            for name in ("equivalent_width", "equivalent_width_error"):
                found[name][~clear] = np.nan
        left = np.where(solution.fitted, _residual_area(spectra, chosen, region), np.nan)
    return found | {"residual_area": left << spectra.unit * solver.axis.unit}
