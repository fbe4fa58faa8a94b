"""Store and restore the pieces that results of all kinds are made of."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import astropy.units as u
import numpy as np

from .._inputs.axis import Axis
from .._settings import from_record, to_record
from .._solver.codes import STATUS_NAMES
from .._solver.solution import Solution, column_names, make_table
from .._solver.solver import Solver
from . import version1
from .container import LongTable, native
from .units import restore_unit, unit_record

# The extension of each table of a solution. COMPONENTS is the table that users see.
_EXTENSIONS = {
    "fits": "FITS",
    "components": "PARAMETERS",
    "guesses": "GUESSES",
    "terms": "TERMS",
    "ignored": "IGNORED",
    "others": "OTHERS",
}


def solver_record(solver: Solver, unit: u.UnitBase) -> dict[str, Any]:
    """Describe the units, the settings and the axis's frame."""
    axis = solver.axis
    return {
        "settings": to_record(solver.settings),
        "flux_unit": unit_record(unit),
        "axis_unit": unit_record(axis.unit),
        "rest_value": None if axis.rest is None else [axis.rest.value, unit_record(axis.rest.unit)],
        "velocity_convention": axis.convention,
        "radial_velocity": axis.radial_velocity,
        "air": axis.air,
        "density": axis.density,
        "pooled": solver.pooled,
        "model_version": solver.version,
    }


def axis_columns(solver: Solver) -> dict[str, np.ndarray]:
    """Return the columns that describe each channel."""
    inside = np.ones(solver.axis.values.size, bool) if solver.inside is None else solver.inside
    return {"axis": solver.axis.quantity, "in_region": inside}


def restore_solver(record: dict[str, Any], channels: Any) -> tuple[Solver, u.UnitBase]:
    """Invert `solver_record` and `axis_columns`."""
    rest = record["rest_value"]
    axis = Axis(
        native(channels["axis"]),
        restore_unit(record["axis_unit"]),
        rest and rest[0] * restore_unit(rest[1]),
        record["velocity_convention"],
        record.get("radial_velocity", 0.0),
        record.get("air", False),
        record.get("density"),
    )
    inside = native(channels["in_region"], bool)
    pooled = record["pooled"] if "pooled" in record else version1.pooled(record)
    settings, version = from_record(record["settings"]), record.get("model_version", 2)
    solver = Solver(axis, settings, None if inside.all() else inside, pooled, version)
    return solver, restore_unit(record["flux_unit"])


def solution_hdus(
    pieces: Callable[[], Iterable[Solution]], components: Iterable[Any], prefix: str = ""
) -> list[LongTable]:
    """Make the extensions of a solution; ``components`` are pieces of the table that users see."""

    def columns(name: str) -> Iterator[dict[str, np.ndarray]]:
        for table in (solution.tables[name] for solution in pieces()):
            yield {column: table[column] for column in column_names(table)}

    codes = {f"STATUS{code}": name for code, name in STATUS_NAMES.items()}
    return [LongTable(f"{prefix}COMPONENTS", components)] + [
        LongTable(prefix + extension, columns(name), codes if name == "fits" else {})
        for name, extension in _EXTENSIONS.items()
    ]


def restore_solution(hdus: Any, solver: Solver, prefix: str = "") -> Solution:
    """Invert `solution_hdus`."""
    if hdus[0].header["AGDFMT"] == 1:
        return solver.complete(version1.result_solution(hdus, prefix))
    present = list(_EXTENSIONS.values())[: -1 if hdus[0].header["AGDFMT"] == 2 else None]
    stored = (hdus[prefix + extension].data for extension in present)
    tables = (make_table({name: data[name] for name in data.names}) for data in stored)
    return solver.complete(Solution(*tables))
