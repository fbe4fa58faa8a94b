"""What each line model lists of itself. All tables, maps and intervals are made from this."""

from collections.abc import Callable
from typing import NamedTuple

import astropy.units as u
import numpy as np

from .._models.shapes import Shape
from .._solver.calls import BandSolver
from .._solver.clouds import CloudShape
from .._solver.solution import column_names
from . import columns, lines, measures, redshifts, together
from .errors import Columns, Quantities
from .tables import flag_text


class LineModel(NamedTuple):
    """The functions that give a line model's quantities."""

    columns: Callable[..., Columns]  # of each component
    totals: Callable[..., Quantities]  # of each spectrum
    measure: Callable[..., dict[str, u.Quantity]]  # those with their errors, and what needs data
    lines: Callable[..., dict[str, np.ndarray]]
    drawn_lines: Callable[..., dict[str, np.ndarray]]  # their values in a spectrum's draws
    places: Callable[..., redshifts.Places | None]


_LINE_MODELS = {
    Shape: LineModel(
        columns.pattern_columns,
        measures.pattern_totals,
        measures.measure_pattern,
        lines.pattern_lines,
        lines.drawn_pattern_lines,
        redshifts.pattern_places,
    ),
    CloudShape: LineModel(
        together.cloud_columns,
        together.cloud_totals,
        together.measure_clouds,
        together.cloud_lines,
        together.drawn_cloud_lines,
        redshifts.cloud_places,
    ),
}


def line_model(solver: BandSolver) -> LineModel:
    """Return the functions for a solver's line model."""
    return _LINE_MODELS[type(solver.shape)]


def component_columns(
    solver: BandSolver, rows: np.ndarray, unit: u.UnitBase
) -> dict[str, np.ndarray]:
    """Return the columns of the table of components, for data in ``unit``; ``flags`` are bytes."""
    found, sampled = {}, "probability" in column_names(rows)
    for name, (values, errors, its_unit) in line_model(solver).columns(solver, rows, unit).items():
        found[name], found[f"{name}_error"] = values * its_unit, errors * its_unit
        for end in (f"{name}_low", f"{name}_high") if sampled else ():
            found[end] = rows[end] * its_unit
    if sampled:
        found["probability"] = rows["probability"].copy()
    return found | {"significance": rows["significance"].copy(), "flags": flag_text(rows["flags"])}
