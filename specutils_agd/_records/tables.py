"""Put the units back: tables of components."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._inputs.axis import KMS, Axis
from .._inputs.placement import Placement
from .._models.profiles import FWHM_PER_STDDEV
from .._models.shapes import Shape
from .._solver.codes import FLAGS
from .._solver.solution import PARAMETERS, parameters
from .._solver.solver import Solver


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
    mean, speed = rows["mean"], placement.speed_per_unit(rows["mean"])
    width = speed * rows["stddev"], speed * rows["stddev_error"]
    pairs = {
        "velocity": (*placement.with_error(placement.velocity, mean, rows["mean_error"]), KMS),
        "velocity_fwhm": (*(FWHM_PER_STDDEV * part for part in width), KMS),
    }
    if placement.axis.unit.is_equivalent(u.m):
        shift = placement.with_error(placement.redshift, mean, rows["mean_error"])
        pairs["redshift"] = (*shift, u.one)
    if shape.profile == "damped":
        column = placement.column_density(rows["amplitude"], mean, rows["stddev"])
        pairs["column_density"] = column, column * rows["area_error"] / area, u.cm**-2
        pairs["doppler_b"] = (*(2**0.5 * part for part in width), KMS)
    return pairs


def _velocity_columns(rows: np.ndarray, axis: Axis) -> dict[str, tuple[Any, Any, Any]]:
    mean, stddev = rows["mean"], rows["stddev"]
    centre, below, above = (
        axis.unit.to(KMS, mean + offset * stddev, axis.equivalencies) for offset in (0, -0.5, 0.5)
    )
    slope = abs(above - below) / stddev
    width = (slope * (FWHM_PER_STDDEV * rows[name]) for name in ("stddev", "stddev_error"))
    return {"velocity": (centre, slope * rows["mean_error"], KMS), "velocity_fwhm": (*width, KMS)}


def component_columns(solver: Solver, rows: np.ndarray, unit: u.UnitBase) -> dict[str, np.ndarray]:
    """Return the columns of the table of components, for data in ``unit``; ``flags`` are bytes."""
    axis, shape, placement, band = solver.axis, solver.shape, solver.placement, solver.band
    unit = solver.strength_unit(unit)
    params = parameters(rows, shape.parameter_names)
    areas = shape.areas(params)
    pairs = {
        name: (rows[name], rows[f"{name}_error"], axis.unit if i else unit)
        for i, name in enumerate(PARAMETERS)
    }
    pairs["fwhm"] = (*(FWHM_PER_STDDEV * part for part in pairs["stddev"][:2]), axis.unit)
    pairs["area"] = areas[:, 0], rows["area_error"], unit * axis.unit
    for name, its_unit in (("lorentz_fwhm", axis.unit), ("tau", u.one)):
        if name in shape.parameter_names:
            pairs[name] = rows[name], rows[f"{name}_error"], its_unit
    for i, name in enumerate(shape.area_names[1:]):
        centres = shape.lines(params)[1][:, shape.owners == i]
        seen = np.where(((centres >= band[0]) & (centres <= band[1])).any(axis=1), 1, np.nan)
        pairs[name] = seen * areas[:, i + 1], seen * rows[f"{name}_error"], unit * axis.unit
    if placement is not None:
        pairs |= _cloud_columns(rows, areas[:, 0], shape, placement)
    elif axis.has_velocity:
        pairs |= _velocity_columns(rows, axis)
    columns = {}
    for name, (values, errors, its_unit) in pairs.items():
        columns[name], columns[f"{name}_error"] = values * its_unit, errors * its_unit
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
            f"{v:.1f}" if isinstance(v, float) else v for v in table[name].value.tolist()
        ]
    for name, unit in units.items():
        if str(unit or ""):
            shown.rename_column(name, f"{name} [{unit}]")
    return "\n".join(line.rstrip() for line in shown.pformat(max_lines=-1, max_width=-1))
