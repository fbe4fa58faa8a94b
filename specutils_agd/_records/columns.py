"""The quantities of each component of a pattern of lines on one axis."""

import astropy.units as u
import numpy as np

from .._inputs.frames import KMS
from .._inputs.placement import Placement
from .._models.profiles import FWHM_PER_STDDEV
from .._models.shapes import Shape
from .._solver.calls import BandSolver
from .._solver.solution import PARAMETERS, parameters
from .._solver.solver import Solver
from .errors import Columns


def _cloud_columns(
    rows: np.ndarray, area: np.ndarray, shape: Shape, placement: Placement
) -> Columns:
    """Return the values, errors and unit of what a multiplet's rest values tell of a cloud."""
    mean, speed = rows["mean"], placement.scale.own_speed(rows["mean"])
    width, (velocity, slope) = (
        (speed * rows["stddev"], speed * rows["stddev_error"]),
        placement.velocities(mean),
    )
    pairs = {
        "velocity": (velocity, slope * rows["mean_error"], KMS),
        "velocity_fwhm": (*(FWHM_PER_STDDEV * part for part in width), KMS),
    }
    if placement.axis.unit.is_equivalent(u.m) or shape.has_ratios or shape.profile == "damped":
        redshift, slope = placement.scale.redshifts(mean, placement.reference)
        pairs["redshift"] = redshift, slope * rows["mean_error"], u.one
    if shape.profile == "damped" and not shape.has_ratios:
        column = placement.column_density(rows["amplitude"], mean, rows["stddev"])
        pairs["column_density"] = column, column * rows["area_error"] / area, u.cm**-2
    if shape.profile == "damped":
        pairs["doppler_b"] = (*(2**0.5 * part for part in width), KMS)
    return pairs


def _velocity_columns(rows: np.ndarray, solver: Solver) -> Columns:
    axis, (velocity, slope) = solver.axis, solver.axis.scale.velocities(rows["mean"])
    speed = solver.speeds(rows["mean"])
    width = (speed * (FWHM_PER_STDDEV * rows[name]) for name in ("stddev", "stddev_error"))
    return {
        "velocity": (velocity + axis.radial_velocity, slope * rows["mean_error"], KMS),
        "velocity_fwhm": (*width, KMS),
    }


def flux_factors(solver: BandSolver, positions: np.ndarray, unit: u.UnitBase) -> u.Quantity:
    """Return the flux of a line of unit area at some positions, for data in ``unit``."""
    scale = solver.axis.scale if solver.placement is None else solver.placement.scale
    return scale.flux_factors(positions, solver.strength_unit(unit))


def _named_columns(
    solver: Solver, rows: np.ndarray, params: np.ndarray, areas: np.ndarray, unit: u.UnitBase
) -> Columns:
    """Return each name's area and flux; NaN if none of its lines is in the band."""
    shape, (low, high), pairs, fluxes = solver.shape, solver.band, {}, {}
    centres = shape.lines(params)[1]
    factors = flux_factors(solver, centres, unit)
    area_unit = solver.strength_unit(unit) * solver.axis.unit
    for i, name in enumerate(shape.names):
        own = shape.owners == i
        seen = np.where(
            ((centres[:, own] >= low) & (centres[:, own] <= high)).any(axis=1), 1, np.nan
        )
        area, error = seen * areas[:, i + 1], seen * rows[f"area_{name}_error"]
        weights = (shape.shares * shape.stretches)[own]
        factor = factors.value[:, own] @ weights / weights.sum()
        pairs[f"area_{name}"] = area, error, area_unit
        fluxes[f"flux_{name}"] = factor * area, factor * error, factors.unit
    return pairs | fluxes


def pattern_columns(solver: Solver, rows: np.ndarray, unit: u.UnitBase) -> Columns:
    """Return the columns of `Decomposition.components`, for data in ``unit``."""
    axis, shape, placement = solver.axis, solver.shape, solver.placement
    strength = solver.strength_unit(unit)
    params = parameters(rows, shape.parameter_names)
    areas = shape.areas(params)
    pairs = {
        name: (rows[name], rows[f"{name}_error"], axis.unit if i else strength)
        for i, name in enumerate(PARAMETERS)
    }
    pairs["fwhm"] = (*(FWHM_PER_STDDEV * part for part in pairs["stddev"][:2]), axis.unit)
    pairs["area"] = areas[:, 0], rows["area_error"], strength * axis.unit
    for name, its_unit in (("lorentz_fwhm", axis.unit), ("tau", u.one)):
        if name in shape.parameter_names:
            pairs[name] = rows[name], rows[f"{name}_error"], its_unit
    if shape.names:
        pairs |= _named_columns(solver, rows, params, areas, unit)
    if placement is not None:
        pairs |= _cloud_columns(rows, areas[:, 0], shape, placement)
    elif axis.has_velocity:
        pairs |= _velocity_columns(rows, solver)
    return pairs
