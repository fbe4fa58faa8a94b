"""Store and restore the decomposition of a cube."""

from functools import partial
from typing import Any

import astropy.units as u
from astropy.io import fits
from astropy.wcs import WCS

from .._boundary.codes import STATUS_NAMES
from .._boundary.cubes import Frame
from .._boundary.maps import cube_columns, make_maps
from .._boundary.records import CubeFit, Origin
from .container import native, table_hdu, unit_text
from .parts import axis_columns, restore_solution, restore_solver, solution_hdus, solver_record

_BEAM = ("major", "minor", "pa")


def _map_hdus(fit: CubeFit) -> list[Any]:
    """Make images for viewers; `restore` works them out again."""
    frame, header = fit.frame, fits.Header()
    if frame.wcs is not None:
        header.update(frame.wcs.celestial.to_header())
    if frame.beam is not None:
        header.update(frame.beam.to_header_keywords())
    hdus = []
    for name, image in make_maps(fit).items():
        hdus.append(fits.ImageHDU(image.value, header, name))
        hdus[-1].header["BUNIT"] = unit_text(image.unit)
        if name == "status":
            for code, meaning in sorted(STATUS_NAMES.items()):
                hdus[-1].header.add_comment(f"{code}: {meaning}")
    return hdus


def store(fit: CubeFit) -> tuple[dict[str, Any], list[Any]]:
    """Return the record and the extensions."""
    frame, solver, origin, beam = fit.frame, fit.solver, fit.origin, fit.frame.beam
    record = solver_record(solver, fit.unit) | {
        "shape": frame.shape,
        "wcs": frame.wcs and frame.wcs.to_header_string(),
        "beam_deg": None if beam is None else [getattr(beam, n).to_value(u.deg) for n in _BEAM],
        "neighbors": fit.neighbors,
        "data": {"fingerprint": origin.fingerprint, "filename": origin.filename, "hdu": origin.hdu},
    }
    hdus = solution_hdus(fit.solution, partial(cube_columns, fit))
    hdus.append(table_hdu("AXIS", axis_columns(solver)))
    if origin.noise is not None:
        hdus.append(fits.ImageHDU(native(origin.noise), name="STATED_NOISE"))
    return record, hdus + (_map_hdus(fit) if frame.is_image else [])


def restore(record: dict[str, Any], hdus: Any) -> CubeFit:
    """Invert `store`."""
    from radio_beam import Beam

    solver, unit = restore_solver(record, hdus["AXIS"].data)
    wcs = record["wcs"] and WCS(fits.Header.fromstring(record["wcs"]), fix=False)
    beam = record["beam_deg"] and Beam(*(record["beam_deg"] * u.deg))
    noise = native(hdus["STATED_NOISE"].data) if "STATED_NOISE" in hdus else None
    origin = Origin(**record["data"], noise=noise)
    frame = Frame(tuple(record["shape"]), wcs, beam)
    solution = restore_solution(hdus, solver)
    return CubeFit(frame, unit, solver, solution, record["neighbors"], origin)
