"""Give rows of amplitude, mean and stddev the other parameters of a line model."""

from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np

from .._models.profiles import FWHM_PER_STDDEV
from .._models.shapes import Shape
from .._settings import Settings, resolve
from .._solver.solution import make_table, parameters
from .._solver.solver import Solver

# The columns of shape of some components: lorentz_fwhm, tau and area_<name>.
ShapeColumns = Mapping[str, u.Quantity]

# What a line has where a table does not say.
_TAU = 1.0
_LORENTZ_SHARE = 0.5
# At zero, the formula of an opaque line divides zero by zero.
_LEAST_TAU = 1e-6


def resolve_model(
    settings: Settings | None, overrides: dict[str, Any], absorption: bool
) -> tuple[Settings, bool]:
    """Combine settings with the keyword ``absorption``; also return whether spectra are of tau.

    That keyword alone asks for tau. But an instrument acts on I/I0, and a multiplet may saturate.
    """
    given = vars(resolve(settings, {})) | overrides
    physical = given["absorption"] or given["multiplet"] or given["resolution"] is not None
    if absorption and physical:
        return resolve(settings, overrides | {"absorption": True}), False
    return resolve(settings, overrides), absorption


def model_settings(settings: Settings) -> Settings:
    """Keep the settings that describe the data, and drop those that tune the search."""
    names = ("sign", "baseline", "clean", "profile", "multiplet", "absorption", "resolution")
    return Settings(**{name: getattr(settings, name) for name in names})


def _ratios(shape: Shape, params: np.ndarray, columns: ShapeColumns, name: str) -> np.ndarray:
    """Return the height of each name over the brightest one's, from their areas."""
    keys = shape.area_names[1:]
    if not any(key in columns for key in keys):
        return np.ones((len(params), len(keys)))
    unit = next(columns[key].unit for key in keys if key in columns)
    areas = [columns[k].to_value(unit) if k in columns else np.zeros(len(params)) for k in keys]
    # A line outside the band has a NaN area.
    ratios = np.abs(np.nan_to_num(np.transpose(areas)) / shape.areas(params)[:, 1:])
    if not ratios.any(axis=1).all():
        raise ValueError(f"{name} has a row in which {', '.join(keys)} are all zero or missing")
    return ratios / ratios.max(axis=1, keepdims=True)


def with_shape(rows: np.ndarray, columns: ShapeColumns, solver: Solver, name: str) -> np.ndarray:
    """Return components as a `Solver` takes them."""
    shape, names = solver.shape, solver.parameter_names
    params = np.ones((len(rows), len(names)))
    params[:, :3], fwhm = rows, FWHM_PER_STDDEV * rows[:, 2]
    if "lorentz_fwhm" in names:
        wing = columns.get("lorentz_fwhm", _LORENTZ_SHARE * fwhm)
        if getattr(wing, "unit", u.one) != u.one:
            wing = [solver.axis.to_width(w, f"the lorentz_fwhm of {name}") for w in wing]
        params[:, 3] = wing
        if not np.all((params[:, 3] >= 0) & (params[:, 3] <= 1.0001 * fwhm)):
            raise ValueError(f"each lorentz_fwhm of {name} must be from zero to the whole fwhm")
    if "tau" in names:
        tau = np.asarray(columns.get("tau", _TAU))
        if not np.all((tau >= 0) & (tau < np.inf)):
            raise ValueError(f"each tau of {name} must be finite and not negative")
        params[:, names.index("tau")] = np.maximum(tau, _LEAST_TAU)
    if shape.has_ratios:
        params[:, -len(shape.names) :] = _ratios(shape, params, columns, name)
    return make_table(dict(zip(names, params.T, strict=True)))


def shape_columns(lines: np.ndarray, solver: Solver, unit: u.UnitBase) -> dict[str, u.Quantity]:
    """Invert `with_shape`; ``unit`` is that of the amplitudes."""
    shape, names, axis_unit = solver.shape, solver.parameter_names, solver.axis.unit
    units = {"lorentz_fwhm": axis_unit, "tau": u.one}
    columns = {key: lines[key] * units[key] for key in units if key in names}
    if shape.has_ratios:
        areas = shape.areas(parameters(lines, names))[:, 1:]
        columns |= dict(zip(shape.area_names[1:], areas.T * unit * axis_unit, strict=True))
    return columns
