"""Read standard deviations that have a file of their own."""

import os
import re
from typing import Any

import astropy.units as u
import numpy as np

from ..._files import opening
from ..._files.columns import file_unit
from ..._files.report import reporting
from ..._inputs.spectra import is_spectrum
from ..._quiet import quietly
from . import header as headers
from .cube import holds_cube, read_cube
from .spectrum import read_spectrum


def read_errors(
    path: str | os.PathLike[str], data: Any, row: int | None, options: dict[str, Any]
) -> Any:
    """Return a cube, a map or a spectrum of errors for ``data``, which ``options`` opened."""
    one = is_spectrum(data)
    unit, axis = (data.flux if one else data).unit, data.spectral_axis
    if not one and (image := _read_map(path, data.shape[1:], unit)) is not None:
        return image
    options = options | {"hdu": None, "flux_unit": unit, "ignore": "mask"}
    # Its header is that of the data, whose repairs have been told.
    with quietly():
        if not one and holds_cube(path):
            errors = read_cube(path, **options)
        else:
            errors = _read_channels(path, row, options)
    if "errors_from" in errors.meta:
        raise ValueError(f"{path} holds data and errors; the noise needs a file of errors alone")
    theirs = errors.spectral_axis
    if theirs.size != axis.size:
        raise ValueError(f"{path} has {theirs.size} channels and the data {axis.size}")
    if theirs.unit != u.pix and not (
        theirs.unit.is_equivalent(axis.unit)
        and np.abs(theirs.unit.to(axis.unit, theirs.value) - axis.value).max()
        < 0.5 * np.abs(np.diff(axis.value)).max()
    ):
        raise ValueError(f"{path} is on another spectral axis than the data; resample it")
    return errors.flux if is_spectrum(errors) else errors


def _read_channels(path: str | os.PathLike[str], row: int | None, options: dict[str, Any]) -> Any:
    try:
        return read_spectrum(path, row=row, **options)
    except ValueError as error:
        # A table whose second and last column is named as an error has no flux to be found.
        if not re.search(r"which columns.* 2 [^,]*$", str(error)):
            raise
        return read_spectrum(path, columns="1,2", row=row, **options)


def _read_map(path: str | os.PathLike[str], shape: tuple[int, ...], unit: u.UnitBase) -> Any:
    with reporting(path) as notes:
        file = opening.locate(path)
        if file.is_dir() or not opening.is_fits(file):
            return None
        with opening.open_fits(file) as hdus:
            hdu = next((item for item in hdus if item.size), hdus[0])
            if not hdu.is_image or hdu.shape[-2:] != shape or np.prod(hdu.shape[:-2]) != 1:
                return None
            stated = file_unit(headers.readable(hdu.header, []).get("BUNIT"), notes)
            return np.array(hdu.data, float).reshape(shape) * (stated or unit)
