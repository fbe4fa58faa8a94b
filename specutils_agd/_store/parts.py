"""Store and restore the pieces that results of all kinds are made of."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any
from urllib.parse import unquote

import astropy.units as u
import numpy as np

from .._inputs.axis import Axis
from .._inputs.windows import Member, common_convention, has_only_velocities
from .._models.species_tables import restore_species, species_record
from .._settings import Settings, from_record, to_record
from .._solver.calls import BandSolver
from .._solver.codes import STATUS_NAMES
from .._solver.pooled import make_solver
from .._solver.solution import Solution, column_names, make_table
from .._solver.solver import Solver
from .._solver.together import TogetherSolver
from .._units import restore_unit, unit_record
from . import version1
from .container import LongTable, native
from .version2 import Version2Solver

# The extension of each table of a solution. COMPONENTS is the table that users see.
EXTENSIONS = {
    "fits": "FITS",
    "components": "PARAMETERS",
    "guesses": "GUESSES",
    "terms": "TERMS",
    "ignored": "IGNORED",
    "others": "OTHERS",
}


def solver_record(solver: BandSolver, unit: u.UnitBase) -> dict[str, Any]:
    """Describe the units, the settings and the axes' frames."""
    if not solver.keys:
        record = _spectrum_record(solver.axis, unit, solver.settings)
        return record | {"pooled": solver.pooled, "model_version": solver.version}
    members = [
        _spectrum_record(m.axis, m.unit, m.settings)
        | {"key": m.key, "size": m.axis.values.size, "stated": m.stated, "scale": m.scale}
        for m in solver.members
    ]
    species = list(map(species_record, solver.species))
    return {"spectra": members, "species": species, "span": solver.span, "reconciled": True}


def _spectrum_record(axis: Axis, unit: u.UnitBase, settings: Settings) -> dict[str, Any]:
    return {
        "settings": to_record(settings),
        "flux_unit": unit_record(unit),
        "axis_unit": unit_record(axis.unit),
        "rest_value": None if axis.rest is None else [axis.rest.value, unit_record(axis.rest.unit)],
        "velocity_convention": axis.convention,
        "radial_velocity": axis.radial_velocity,
        "air": axis.air,
        "density": axis.density,
    }


def axis_columns(solver: BandSolver) -> dict[str, np.ndarray]:
    """Return the columns that describe each channel; several spectra lie end to end."""
    values = np.concatenate([member.axis.values for member in solver.members])
    marks = [
        np.ones(m.axis.values.size, bool) if m.inside is None else m.inside for m in solver.members
    ]
    axis = values if solver.keys else values << solver.axis.unit
    return {"axis": axis, "in_region": np.concatenate(marks)}


def _restore_axis(record: dict[str, Any], values: np.ndarray) -> Axis:
    rest = record["rest_value"]
    return Axis(
        values,
        restore_unit(record["axis_unit"]),
        rest and rest[0] * restore_unit(rest[1]),
        record["velocity_convention"],
        record.get("radial_velocity", 0.0),
        record.get("air", False),
        record.get("density"),
    )


def _unreconciled(members: list[Member]) -> list[Member]:
    """Describe spectra as release 0.3.0 fitted them: bare velocities all in one convention."""
    convention = common_convention(members[:1])
    return [
        replace(m, axis=replace(m.axis, convention=convention))
        if has_only_velocities(m.axis)
        else m
        for m in members
    ]


def _restore_together(
    record: dict[str, Any], values: np.ndarray, inside: np.ndarray
) -> TogetherSolver:
    cuts, members = np.cumsum([each["size"] for each in record["spectra"]])[:-1], []
    for each, own, marks in zip(
        record["spectra"], np.split(values, cuts), np.split(inside, cuts), strict=True
    ):
        axis, unit = _restore_axis(each, own), restore_unit(each["flux_unit"])
        settings, region = from_record(each["settings"]), None if marks.all() else marks
        members.append(
            Member(each["key"], axis, unit, settings, region, each["stated"], each["scale"])
        )
    if not record.get("reconciled"):
        members = _unreconciled(members)
    low, high = record["span"]
    return TogetherSolver(members, list(map(restore_species, record["species"])), (low, high))


def solver_of_format(
    version: int,
    axis: Axis,
    settings: Settings,
    inside: np.ndarray | None,
    pooled: dict[str, Any] | None,
) -> Solver:
    """Return the solver for a result that was first stored in a ``version`` of the format."""
    return (Version2Solver if version < 3 else make_solver)(axis, settings, inside, pooled)


def restore_solver(record: dict[str, Any], channels: Any) -> tuple[Any, u.UnitBase]:
    """Invert `solver_record` and `axis_columns`."""
    values, inside = native(channels["axis"]), native(channels["in_region"], bool)
    if "spectra" in record:
        return _restore_together(record, values, inside), u.one
    axis = _restore_axis(record, values)
    pooled = record["pooled"] if "pooled" in record else version1.pooled(record)
    settings, version = from_record(record["settings"]), record.get("model_version", 2)
    solver = solver_of_format(version, axis, settings, None if inside.all() else inside, pooled)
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
        for name, extension in EXTENSIONS.items()
    ]


def restore_solution(hdus: Any, solver: BandSolver, prefix: str = "") -> Solution:
    """Invert `solution_hdus`."""
    if hdus[0].header["AGDFMT"] == 1:
        return solver.complete(version1.result_solution(hdus, prefix))
    present = list(EXTENSIONS.values())[: -1 if hdus[0].header["AGDFMT"] == 2 else None]
    stored = (hdus[prefix + extension].data for extension in present)
    tables = (make_table({unquote(name): data[name] for name in data.names}) for data in stored)
    return solver.complete(Solution(*tables))
