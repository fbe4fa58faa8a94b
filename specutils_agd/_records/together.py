"""Measure clouds that several spectra share: totals, lines, and their part in one spectrum."""

from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np

from .._inputs.axis import Axis
from .._inputs.frames import KMS, LIGHT, doppler_slope
from .._inputs.spectra import Spectra
from .._inputs.windows import Member, line_velocities
from .._models.profiles import FWHM_PER_STDDEV
from .._models.shapes import derivatives
from .._solver.calls import Measured
from .._solver.solution import Solution, parameters
from .._solver.together import TogetherSolver
from .lines import SIGMAS
from .tables import component_columns

# A transition is integrated on so many samples in the narrowest stddev, but on no more than this.
_SAMPLES_PER_STDDEV = 2.0
_MOST_SAMPLES = 2**14


def _measured(values: np.ndarray, owners: np.ndarray, slopes: np.ndarray) -> Measured:
    return Measured(values, owners, np.arange(len(slopes)), slopes)


def total_quantities(
    solver: TogetherSolver, solution: Solution, region: Any
) -> dict[str, tuple[Measured, u.UnitBase]]:
    """Sum each name's column or area over the clouds whose velocities lie in a region."""
    shape, owners = solver.shape, solution.owners()
    params = parameters(solution.components, solver.parameter_names)
    picked = solver.covers(params[:, 1])
    if region is not None:
        velocities = component_columns(solver, solution.components, u.one)["velocity"]
        picked &= Axis(np.array(solver.band), KMS).within(region, velocities.value)[:, None]  # type: ignore[attr-defined]
    areas, slopes = (each[:, 1:] for each in derivatives(shape.areas, params))
    found, kind = {}, "column_density" if solver.species else "area"
    for j, (name, unit) in enumerate(zip(shape.names, shape.area_units(), strict=True)):
        total = np.bincount(owners, areas[:, j] * picked[:, j], len(solution)).astype(float)
        found[f"{kind}_{name}"] = _measured(total, owners, slopes[:, j] * picked[:, [j]]), unit
    return found


def measure_totals(
    spectra: Spectra, solver: TogetherSolver, solution: Solution, region: Any = None
) -> dict[str, u.Quantity]:
    """Return `TogetherDecomposition.measure`, with a value for each spectrum."""
    measured, found = total_quantities(solver, solution, region), {}
    errors = solver.errors_of(spectra, solution, [each for each, _ in measured.values()])
    for (name, (each, unit)), error in zip(measured.items(), errors, strict=True):
        error = np.where(error > 0, error, np.nan)
        found[name], found[f"{name}_error"] = (
            np.where(solution.fitted, each.values, np.nan) << unit,
            error << unit,
        )
        if solver.species:
            found[f"{name}_limit"] = each.values + SIGMAS * error << unit
    return found


def _samples(solver: TogetherSolver, params: np.ndarray, g: int) -> np.ndarray:
    """Return even velocities that take in a transition of all clouds."""
    seen = solver.shape.lines[g]
    offsets = LIGHT * np.ptp(np.log(seen.rest))
    wings = (
        0.0
        if solver.shape.profile == "gaussian"
        else np.ptp(solver.channels.bands[solver.homes[g]].ends) / 2
    )
    reach = 8 * params[:, 2] + offsets + wings
    low, high = (params[:, 1] - reach).min(), (params[:, 1] + reach).max()
    return np.linspace(
        low,
        high,
        int(min(_SAMPLES_PER_STDDEV * (high - low) / params[:, 2].min(), _MOST_SAMPLES)) + 2,
    )


def _line_area(solver: TogetherSolver, params: np.ndarray, g: int) -> Measured:
    """Integrate a transition of one spectrum's clouds over km/s; in absorption, 1 - I/I0."""
    x = _samples(solver, params, g)
    each, slopes = derivatives(lambda rows: solver.shape.profile_of(rows, g, x), params)
    weights, total = (x[1] - x[0]) / doppler_slope(x, solver.shape.convention), each.sum(axis=0)
    if solver.settings.absorption:
        total, slopes = -np.expm1(-total), slopes * np.exp(-total)[:, None]
    return _measured(
        np.array([total @ weights]),
        np.zeros(len(params), int),
        np.einsum("nxp,x->np", slopes, weights),
    )


def together_lines(spectra: Spectra, solver: TogetherSolver, solution: Solution) -> dict[str, Any]:
    """Return the columns of `TogetherDecomposition.lines`."""
    params, species = parameters(solution.components, solver.parameter_names), solver.species
    lines = solver.shape.lines if len(params) else []
    members = [solver.members[seen.member] for seen in lines]
    measured = [_line_area(solver, params, g) for g in range(len(lines))]
    values = np.array([each.values[0] for each in measured])
    errors = np.concatenate(solver.errors_of(spectra, solution, measured) if measured else [values])
    known = [
        bool(species) or m.axis.rest is not None or m.settings.multiplet is not None
        for m in members
    ]
    rest = np.where(known, [seen.transition.rest for seen in lines], np.nan) << u.Hz
    rest = rest.to(u.AA if solver.shape.convention == "optical" else u.MHz, u.spectral())
    names = [solver.shape.transition_name(g) for g in range(len(lines))]
    columns = {
        "spectrum": np.array([str(m.key) for m in members], str),
        "name": np.array(names, str),
        "rest": rest,
    }
    name, factors = "area", _common_factors(solver, members)
    if solver.shape.model == "ion":
        name, factors = "rest_equivalent_width", rest.to(u.AA, u.spectral()) / LIGHT
    columns |= {
        name: values * factors,
        f"{name}_error": errors * factors,
        "detected": abs(values) > SIGMAS * errors,
    }
    return columns | {f"{name}_limit": (abs(values) + SIGMAS * errors) * factors}


def _common_factors(solver: TogetherSolver, members: Sequence[Member]) -> Any:
    """Return each line's unit of area in that of the first; plain ones, if they are unlike."""
    units = [u.one if solver.settings.absorption else member.unit for member in members]
    if all(unit.is_equivalent(units[0]) for unit in units):
        return (
            np.array([unit.to(units[0]) for unit in units]) << (units[0] if units else u.one) * KMS
        )
    return np.ones(len(members))


def member_quantities(
    solver: TogetherSolver, solution: Solution, index: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the values of `member_columns`, and their derivatives by the parameters."""
    shape, member = solver.shape, solver.members[index]
    params = parameters(solution.components, solver.parameter_names)
    own = [g for g, seen in enumerate(shape.lines) if seen.member == index]
    g = max(own, key=lambda g: abs(shape.profile_of(params, g, params[:, [1]])).sum())
    velocities = line_velocities(solver.members, shape.lines[g])
    order = np.argsort(velocities)
    x = _samples(solver, params, g) if len(params) else np.arange(2.0)

    def describe(rows: np.ndarray) -> np.ndarray:
        mean = np.interp(rows[:, 1], velocities[order], member.axis.values[order])
        slope = abs(
            np.interp(
                rows[:, 1],
                velocities[order],
                np.gradient(member.axis.values[order], velocities[order]),
            )
        )
        height, area = (
            shape.profile_of(rows, g, rows[:, [1]])[:, 0],
            shape.profile_of(rows, g, x).sum(axis=1),
        )
        stddev = slope * rows[:, 2]
        return np.column_stack(
            [height, mean, stddev, FWHM_PER_STDDEV * stddev, slope * area * (x[1] - x[0])]
        )

    return derivatives(describe, params)


def member_columns(
    spectra: Spectra, solver: TogetherSolver, solution: Solution, index: int
) -> dict[str, u.Quantity]:
    """Return the clouds as the strongest transition of one spectrum shows them, on its own axis."""
    member, (values, slopes) = solver.members[index], member_quantities(solver, solution, index)
    measured = [_measured(values[:, q], np.arange(len(values)), slopes[:, q]) for q in range(5)]
    strength, along = u.one if member.settings.absorption else member.unit, member.axis.unit
    units = {
        "amplitude": strength,
        "mean": along,
        "stddev": along,
        "fwhm": along,
        "area": strength * along,
    }
    columns = {}
    for (name, unit), each, error in zip(
        units.items(), measured, solver.errors_of(spectra, solution, measured), strict=True
    ):
        columns[name], columns[f"{name}_error"] = each.values << unit, error << unit
    return columns
