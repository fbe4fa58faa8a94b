"""Store and restore the pieces that results of all kinds are made of."""

from collections.abc import Callable
from functools import partial
from typing import Any

import astropy.units as u
import numpy as np

from .._boundary.axis import Axis
from .._boundary.codes import STATUS_NAMES
from .._boundary.solution import Solution, column_names, make_table
from .._boundary.solver import Solver
from .._boundary.tables import flag_text
from .._settings import from_record, to_record
from . import version1
from .container import LongTable, native

# The extension of each table of a solution. COMPONENTS is the table that users see.
_EXTENSIONS = {
    "fits": "FITS",
    "components": "PARAMETERS",
    "guesses": "GUESSES",
    "terms": "TERMS",
    "ignored": "IGNORED",
}


def parse_unit(text: str) -> u.UnitBase:
    """Read a unit; one that the writer had defined for itself keeps its name."""
    return u.Unit(text, parse_strict="silent")


def solver_record(solver: Solver, unit: u.UnitBase) -> dict[str, Any]:
    """Describe the units, the settings and the axis's frame."""
    axis = solver.axis
    return {
        "settings": to_record(solver.settings),
        "flux_unit": unit.to_string(),
        "axis_unit": axis.unit.to_string(),
        "rest_value": None if axis.rest is None else [axis.rest.value, str(axis.rest.unit)],
        "velocity_convention": axis.convention,
        "pooled": solver.pooled,
    }


def axis_columns(solver: Solver) -> dict[str, np.ndarray]:
    """Return the columns that describe each channel."""
    inside = np.ones(solver.axis.values.size, bool) if solver.inside is None else solver.inside
    return {"axis": solver.axis.quantity, "in_region": inside}


def restore_solver(record: dict[str, Any], channels: Any) -> tuple[Solver, u.UnitBase]:
    """Invert `solver_record` and `axis_columns`."""
    axis = Axis(
        native(channels["axis"]),
        parse_unit(record["axis_unit"]),
        record["rest_value"] and u.Quantity(*record["rest_value"]),
        record["velocity_convention"],
    )
    inside = native(channels["in_region"], bool)
    pooled = record["pooled"] if "pooled" in record else version1.pooled(record)
    solver = Solver(axis, from_record(record["settings"]), None if inside.all() else inside, pooled)
    return solver, parse_unit(record["flux_unit"])


def _plain_columns(table: np.ndarray, rows: slice) -> dict[str, np.ndarray]:
    return {name: table[name][rows] for name in column_names(table)}


def solution_hdus(
    solution: Solution, components: Callable[[slice], Any], prefix: str = ""
) -> list[Any]:
    """Make the extensions of a solution; ``components`` gives rows of the table that users see."""
    text = flag_text(np.unique(solution.components["flags"]))

    def shown(rows: slice) -> dict[str, np.ndarray]:
        columns = dict(components(rows))
        return columns | {"flags": np.asarray(columns["flags"], text.dtype)}

    codes = {f"STATUS{code}": name for code, name in STATUS_NAMES.items()}
    return [LongTable(f"{prefix}COMPONENTS", len(solution.components), shown)] + [
        LongTable(
            prefix + _EXTENSIONS[name],
            len(table),
            partial(_plain_columns, table),
            codes if name == "fits" else {},
        )
        for name, table in solution.tables.items()
    ]


def restore_solution(hdus: Any, solver: Solver, prefix: str = "") -> Solution:
    """Invert `solution_hdus`."""
    if hdus[0].header["AGDFMT"] == 1:
        return solver.complete(version1.result_solution(hdus, prefix))
    stored = (hdus[prefix + extension].data for extension in _EXTENSIONS.values())
    tables = (make_table({name: data[name] for name in data.names}) for data in stored)
    return solver.complete(Solution(*tables))
