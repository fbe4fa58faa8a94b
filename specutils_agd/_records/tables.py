"""Put the units back: tables of components."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._inputs.axis import Axis
from .._inputs.frames import KMS, LIGHT, doppler_ratio, doppler_slope
from .._inputs.placement import Placement
from .._inputs.windows import stretch_of, velocity_shift
from .._models.excitation import BACKGROUND
from .._models.profiles import FWHM_PER_STDDEV
from .._models.shapes import Shape
from .._solver.codes import FLAGS
from .._solver.solution import PARAMETERS, column_names, parameters
from .._solver.solver import Solver
from .._solver.together import TogetherSolver


def flag_text(bits: np.ndarray) -> np.ndarray:
    """Spell out flags, as bytes: a large table of them takes a quarter of the memory of text."""
    codes = bits.astype(np.uint16)
    present = np.bincount(codes, minlength=1)
    spelled = [
        ",".join(name for name, bit in FLAGS.items() if code & bit) if count else ""
        for code, count in enumerate(present)
    ]
    return np.array(spelled, dtype="S")[codes]


def guess_table(guesses: np.ndarray, axis: Axis, unit: u.UnitBase) -> QTable:
    """Tabulate rows of amplitude, mean and stddev."""
    units = (unit, axis.unit, axis.unit)
    return QTable({name: guesses[:, i] * units[i] for i, name in enumerate(PARAMETERS)}, copy=False)


def _cloud_columns(
    rows: np.ndarray, area: np.ndarray, shape: Shape, placement: Placement
) -> dict[str, tuple[Any, Any, Any]]:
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


def _velocity_columns(rows: np.ndarray, solver: Solver) -> dict[str, tuple[Any, Any, Any]]:
    axis, (velocity, slope) = solver.axis, solver.axis.scale.velocities(rows["mean"])
    # Files before format 3 gave widths in the axis's convention, not in the source's frame.
    speed = axis.scale.own_speed(rows["mean"]) if solver.version >= 3 else slope
    width = (speed * (FWHM_PER_STDDEV * rows[name]) for name in ("stddev", "stddev_error"))
    return {
        "velocity": (velocity + axis.radial_velocity, slope * rows["mean_error"], KMS),
        "velocity_fwhm": (*width, KMS),
    }


def flux_factors(solver: Solver, positions: np.ndarray, unit: u.UnitBase) -> u.Quantity:
    """Return the flux of a line of unit area at some positions, for data in ``unit``."""
    scale = solver.axis.scale if solver.placement is None else solver.placement.scale
    return scale.flux_factors(positions, solver.strength_unit(unit))


def _named_columns(
    solver: Solver, rows: np.ndarray, params: np.ndarray, areas: np.ndarray, unit: u.UnitBase
) -> dict[str, tuple[Any, Any, Any]]:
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


def _together_columns(solver: TogetherSolver, rows: np.ndarray) -> dict[str, tuple[Any, Any, Any]]:
    """Return the values, errors and unit of clouds that several spectra share."""
    shape, axis = solver.shape, solver.members[0].axis
    slope = doppler_slope(rows["mean"], shape.convention)
    width = rows["stddev"] / slope, rows["stddev_error"] / slope
    pairs = {
        "velocity": (rows["mean"] + velocity_shift(solver.members), rows["mean_error"], KMS),
        "velocity_fwhm": (*(FWHM_PER_STDDEV * part for part in width), KMS),
    }
    if axis.unit.is_equivalent(u.m) or solver.settings.redshift is not None:
        stretch = stretch_of(solver.members) / doppler_ratio(rows["mean"], shape.convention)
        pairs["redshift"] = stretch - 1, stretch * rows["mean_error"] / (LIGHT * slope), u.one
    if shape.model == "ion":
        pairs["doppler_b"] = (*(2**0.5 * part for part in width), KMS)
    if shape.profile == "voigt":
        pairs["lorentz_fwhm"] = (
            rows["lorentz_fwhm"] / slope,
            rows["lorentz_fwhm_error"] / slope,
            KMS,
        )
    for name, floor in (("kinetic", 0), ("excitation", BACKGROUND)):
        if f"log_{name}" in shape.parameter_names:
            above = np.exp(rows[f"log_{name}"])
            pairs[f"{name}_temperature"] = floor + above, above * rows[f"log_{name}_error"], u.K
    areas = shape.areas(parameters(rows, shape.parameter_names))[:, 1:]
    seen = solver.covers(rows["mean"])
    for j, (name, unit) in enumerate(zip(shape.names, shape.area_units(), strict=True)):
        values = (
            np.where(seen[:, j], each, np.nan) for each in (areas[:, j], rows[f"area_{name}_error"])
        )
        pairs[f"{'column_density' if solver.species else 'area'}_{name}"] = (*values, unit)
    return pairs


def component_columns(solver: Any, rows: np.ndarray, unit: u.UnitBase) -> dict[str, np.ndarray]:
    """Return the columns of the table of components, for data in ``unit``; ``flags`` are bytes."""
    if isinstance(solver, TogetherSolver):
        return finish_columns(_together_columns(solver, rows), rows)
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
    return finish_columns(pairs, rows)


def finish_columns(
    pairs: dict[str, tuple[Any, Any, Any]], rows: np.ndarray
) -> dict[str, np.ndarray]:
    """Make columns of values, errors and units, and add those that end every such table."""
    columns, sampled = {}, "probability" in column_names(rows)
    for name, (values, errors, its_unit) in pairs.items():
        columns[name], columns[f"{name}_error"] = values * its_unit, errors * its_unit
        for end in (f"{name}_low", f"{name}_high") if sampled else ():
            columns[end] = rows[end] * its_unit
    if sampled:
        columns["probability"] = rows["probability"].copy()
    columns["significance"] = rows["significance"].copy()
    columns["flags"] = flag_text(rows["flags"])
    return columns


def format_value(value: float, error: float) -> str:
    """Print "value +/- error", rounded to two digits of the error."""
    if not (0 < error < np.inf and np.isfinite(value)):
        return f"{value:.4g}"
    # A value smaller than its error still shows two digits of its own.
    decimals = 1 - int(np.floor(np.log10(np.clip(abs(value), error / 100, error))))
    power = int(np.floor(np.log10(max(abs(value), error))))
    if -4 <= power < 6 or (power >= 6 and decimals >= -2):
        return f"{value:.{max(decimals, 0)}f} +/- {error:.{max(decimals, 0)}f}"
    digits = max(decimals + power, 0)
    return f"({value / 10.0**power:.{digits}f} +/- {error / 10.0**power:.{digits}f})e{power}"


def format_table(table: QTable, pairs: tuple[str, ...], plain: tuple[str, ...] = ()) -> str:
    """Print columns with their errors, then ``plain``."""

    shown, units = QTable(), {name: table[name].unit for name in (*pairs, *plain)}
    # Files keep velocities in m/s, and people read them in km/s.
    units |= {name: KMS for name in pairs if units[name] == u.m / u.s}
    if "mean" in table.colnames and table["mean"].unit == u.m / u.s:
        units |= {name: table["amplitude"].unit * KMS for name in pairs if name.startswith("area")}
    for name in pairs:
        cells = zip(
            *(u.Quantity(table[n], units[name]).value for n in (name, f"{name}_error")), strict=True
        )
        shown[name] = np.array([format_value(*cell) for cell in cells], dtype=str)
    for name in plain:
        shown[name] = [
            f"{v:.{1 + (name == 'probability')}f}" if isinstance(v, float) else v
            for v in table[name].value.tolist()
        ]
    for name, unit in units.items():
        if str(unit or ""):
            shown.rename_column(name, f"{name} [{unit}]")
    return "\n".join(line.rstrip() for line in shown.pformat(max_lines=-1, max_width=-1))
