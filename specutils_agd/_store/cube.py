"""Store and restore the decomposition of a cube."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import astropy.units as u
from astropy.io import fits
from astropy.wcs import WCS

from .._inputs.cubes import Frame
from .._records.catalog import table_pieces
from .._records.maps import Maps, make_maps
from .._records.records import CubeFit, Origin
from .._solver.codes import STATUS_NAMES
from .blocks import BlockFolder, StoredSolution
from .container import in_ascii, native, table_hdu, unit_text
from .parts import axis_columns, restore_solution, restore_solver, solution_hdus, solver_record

_BEAM = ("major", "minor", "pa")
_NOISE = "STATED_NOISE"


def map_hdus(frame: Frame, maps: Maps) -> Iterator[Any]:
    """Make images for viewers, one at a time."""
    header = fits.Header()
    if frame.wcs is not None:
        header.update(frame.wcs.celestial.to_header())
    if frame.beam is not None:
        header.update(frame.beam.to_header_keywords())
    for name in maps:
        image = maps.read(name)
        hdu = fits.ImageHDU(image.value, header, in_ascii(name))
        hdu.header["BUNIT"] = unit_text(image.unit)
        if name == "status":
            for code, meaning in sorted(STATUS_NAMES.items()):
                hdu.header.add_comment(f"{code}: {meaning}")
        yield hdu


def _frame_record(frame: Frame) -> dict[str, Any]:
    beam = frame.beam
    return {
        "shape": frame.shape,
        "wcs": frame.wcs and frame.wcs.to_header_string(),
        "beam_deg": None if beam is None else [getattr(beam, n).to_value(u.deg) for n in _BEAM],
    }


def _restore_frame(record: dict[str, Any]) -> Frame:
    from radio_beam import Beam

    wcs = record["wcs"] and WCS(fits.Header.fromstring(record["wcs"]), fix=False)
    beam = record["beam_deg"] and Beam(*(record["beam_deg"] * u.deg))
    members = tuple(map(_restore_frame, record.get("cubes", ())))
    return Frame(tuple(record["shape"]), wcs, beam, members)


def _origin_record(origin: Origin) -> dict[str, Any]:
    return {name: value for name, value in vars(origin).items() if name not in ("noise", "members")}


def _restore_origin(record: dict[str, Any], hdus: Any, name: str = _NOISE) -> Origin:
    cubes = enumerate(record.get("cubes", ()))
    members = tuple(_restore_origin(each, hdus, f"{_NOISE}_{i}") for i, each in cubes)
    noise = native(hdus[name].data) if name in hdus else None
    # Releases that stored no choice read neither.
    return Origin(**{"ignore": "errors,mask"} | record["data"], noise=noise, members=members)


def describe(fit: CubeFit) -> tuple[dict[str, Any], list[Any]]:
    """Return the record and the extensions of all but the solution."""
    record = solver_record(fit.solver, fit.unit) | _frame_record(fit.frame)
    record |= {"neighbors": fit.neighbors, "data": _origin_record(fit.origin)}
    noises = {_NOISE: fit.origin.noise}
    for i, (frame, origin) in enumerate(zip(fit.frame.members, fit.origin.members, strict=True)):
        own = _frame_record(frame) | {"data": _origin_record(origin)}
        record.setdefault("cubes", []).append(own)
        noises[f"{_NOISE}_{i}"] = origin.noise
    images = [fits.ImageHDU(native(a), name=name) for name, a in noises.items() if a is not None]
    return record, [table_hdu("AXIS", axis_columns(fit.solver)), *images]


def store(fit: CubeFit) -> tuple[dict[str, Any], Iterator[Any]]:
    """Return the record and the extensions."""
    record, hdus = describe(fit)
    tables = solution_hdus(lambda: (solution for _, solution in fit.pieces()), table_pieces(fit))
    return record, chain(
        tables, hdus, map_hdus(fit.frame, make_maps(fit)) if fit.frame.is_image else []
    )


def restore(record: dict[str, Any], hdus: Any, folder: Path | None = None) -> CubeFit:
    """Invert `store`; or with ``folder``, `describe`."""
    solver, unit = restore_solver(record, hdus["AXIS"].data)
    frame, origin = _restore_frame(record), _restore_origin(record, hdus)
    solution: Any
    if folder is not None:
        solution = StoredSolution(
            BlockFolder(folder, record["run"]), record["edges"], solver.complete
        )
    else:
        solution = restore_solution(hdus, solver)
    return CubeFit(frame, unit, solver, solution, record["neighbors"], origin)
