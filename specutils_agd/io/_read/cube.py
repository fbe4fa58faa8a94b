"""Open a cube without reading its data."""

import os
import re
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import astropy.units as u
import dask.array as da
import numpy as np
from astropy.io import fits
from astropy.wcs import WCS, WCSHDO_P17
from radio_beam import Beams
from spectral_cube import DaskSpectralCube, LazyMask
from spectral_cube.cube_utils import try_load_beam
from spectral_cube.spectral_cube import BaseSpectralCube

from ..._files import opening
from ..._files.columns import file_unit
from ..._files.report import option, reporting
from ..._quiet import quietly
from ..._units import is_axis_unit, temperature_scale
from . import gildas, quality
from . import header as headers
from .arrays import Derived, Orientation, lazily, sample, stored_values
from .channels import check_channels
from .choices import Choices, Ignore
from .dispersion import Dispersion, read_dispersion
from .filecube import FileCube, VaryingResolutionFileCube
from .hdus import choose_hdu
from .scale import Conversion
from .sky import read_sky

# What the cube's WCS and values replace.
_SPENT = (
    r"(C(TYPE|UNIT|RVAL|RPIX|DELT|ROTA|NAME|RDER|SYER)\d|(PC|CD|PV|PS)\d+_?\d+|WCSAXES)[A-Z]?"
    r"|B(SCALE|ZERO|LANK)|REST(FREQ|FRQ|WAV)|ALTR(VAL|PIX)|[AB]P?_(ORDER|\d+_\d+)|OBSGEO-.|DC-FLAG"
    r"|NAXIS[4-9]|XTENSION|[PG]COUNT"
)


def read_cube(
    path: str | os.PathLike[str],
    *,
    hdu: int | str | None = None,
    axis_unit: u.UnitBase | str | None = None,
    flux_unit: u.UnitBase | str | None = None,
    rest_value: u.Quantity | str | None = None,
    velocity_convention: str | None = None,
    ignore: Ignore = None,
) -> BaseSpectralCube:
    """Open a FITS, CASA or GILDAS cube, leaving its data on disk.

    Parameters
    ----------
    path : path-like
        A FITS file, a CASA image folder or a GILDAS ``.lmv`` file. Compressed FITS data are
        read into memory.
    hdu : int or str, optional
        The number, from 0, or name of the FITS HDU.
    axis_unit, flux_unit : unit-like, optional
        The unit of values for which the file states none; others are converted to it.
    rest_value : `~astropy.units.Quantity` or str, optional
        The line's rest frequency or wavelength, in place of the file's.
    velocity_convention : {"radio", "optical", "relativistic"}, optional
        The convention, in place of the file's. Velocities that the file gives for another
        convention or rest value are converted.
    ignore : {"errors", "mask", "errors,mask"}, optional
        What to decline of the extensions, such as ``ERR``, ``STAT`` and ``DQ``, beside the cube.

    Returns
    -------
    cube : `~spectral_cube.DaskSpectralCube`
        Stokes I, with non-finite and flagged values masked; a
        `~spectral_cube.DaskVaryingResolutionSpectralCube` if each plane has its own beam.
        Its ``meta`` holds ``filename``, ``hdu`` and ``velocity_convention``. The file's errors
        go with it, and with its slices, to `decompose_cube` and `decompose`.

    Raises
    ------
    OSError
        If the file is missing or truncated.
    ValueError
        If it holds no cube, is too large, or needs one of the options to be read.

    Warns
    -----
    AGDWarning
        Once, with all that was repaired or assumed.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import numpy as np
    >>> from astropy.io import fits
    >>> from specutils_agd import read_cube
    >>> image = fits.PrimaryHDU(np.ones((5, 3, 4)))
    >>> image.header.update(CTYPE1="GLON-CAR", CTYPE2="GLAT-CAR", CTYPE3="VRAD", CUNIT3="m/s",
    ...                     CRPIX3=1, CRVAL3=0, CDELT3=500, BUNIT="K")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     image.writeto(pathlib.Path(folder, "cube.fits"))
    ...     cube = read_cube(pathlib.Path(folder, "cube.fits"), axis_unit="km/s")
    ...     print(cube.shape, cube.spectral_axis[-1], cube.max())
    (5, 3, 4) 2.0 km / s 1.0 K
    """
    with reporting(path) as notes:
        choices = Choices.parse(axis_unit, flux_unit, rest_value, velocity_convention, ignore)
        if choices.axis_unit == u.pix:
            raise u.UnitsError(
                f"a cube's axis cannot be in pixels; leave out {option('axis_unit')}"
            )
        file, index = opening.locate(path), None
        if file.is_dir():
            parts = _from_casa(file, choices, notes)
        elif gildas.is_gildas(file):
            notes.append("read as a GILDAS image, for which support is experimental")
            parts = _interpret(*gildas.describe(file), choices, notes)
        elif opening.is_fits(file):
            with opening.open_fits(file) as hdus:
                index = choose_hdu(hdus, hdu, _has_three_axes, "a cube", notes)
                parts = _from_fits(file, hdus, index, choices, notes)
        else:
            raise ValueError("not a FITS, CASA or GILDAS cube; use read_spectrum for text files")
        parts.meta |= {"filename": str(file), "hdu": index}
        return _assemble(parts, choices, notes)


def holds_cube(
    path: str | os.PathLike[str], hdu: int | str | None = None, row: int | None = None
) -> bool:
    """Say from the headers whether a file is for `read_cube` and not `read_spectrum`."""
    with reporting(path), quietly():
        file = opening.locate(path)
        if file.is_dir() or not opening.is_fits(file):
            return file.is_dir() or gildas.is_gildas(file)
        with opening.open_fits(file) as hdus:
            return any(
                is_cube(item, row)
                and (hdu is None or str(hdu).upper() in (str(i), item.name.upper()))
                for i, item in enumerate(hdus)
            )


def _has_three_axes(hdu: Any) -> bool:
    return bool(hdu.is_image and hdu.header["NAXIS"] >= 3)


def is_cube(hdu: Any, row: int | None) -> bool:
    """Say whether an HDU holds spectra at several positions, of which ``row`` cannot name one."""
    if not _has_three_axes(hdu):
        return False
    header = headers.readable(hdu.header, [])
    spectral = headers.spectral_axis_number(header)
    # Files of spectra keep other arrays, such as DESI's resolution matrices, in extensions.
    if headers.has_bands(header) or ("XTENSION" in header and not ("CTYPE1" in header or spectral)):
        return False
    return len(headers.long_axes(header)) >= (2 if spectral and row is None else 3)


@dataclass
class _Parts:
    """A cube as its file has it, with the axes in the order (spectral, y, x)."""

    data: Any
    header: fits.Header
    sky: WCS
    dispersion: Dispersion
    orientation: Orientation
    unit: u.UnitBase | None
    error: Any = None
    beams: Beams | None = None
    meta: dict[str, Any] = field(default_factory=dict)


def _interpret(header: fits.Header, values: Any, choices: Choices, notes: list[str]) -> _Parts:
    spectral = headers.spectral_axis_number(header)
    if spectral is None and choices.axis_unit and headers.is_untyped(header, 3):
        spectral = 3
    if spectral is None:
        raise ValueError("no spectral axis; set its CTYPE to a type such as FREQ, VRAD or WAVE")
    check_channels(header[f"NAXIS{spectral}"])
    spatial, sky = read_sky(header, spectral, notes)
    dispersion = read_dispersion(header, spectral, choices, notes)
    if not is_axis_unit(dispersion.scale.unit):
        raise u.UnitsError(f"the spectral axis has no known unit; give {option('axis_unit')}")
    keep = [spectral, *spatial[::-1]]
    # An axis that the file lacks, numbered 0, is added after the others.
    view = (*headers.plane(header, keep, notes), *[None] * keep.count(0))
    stored = sorted(range(3), key=lambda k: -keep[k])
    orientation = Orientation(view, [stored.index(k) for k in range(3)])
    unit = file_unit(header.get("BUNIT"), notes)
    return _Parts(orientation(values), header, sky, dispersion, orientation, unit)


def _from_fits(
    file: Path, hdus: list[Any], index: int, choices: Choices, notes: list[str]
) -> _Parts:
    header = headers.readable(hdus[index].header, notes)
    parts = _interpret(header, stored_values(file, hdus[index]), choices, notes)
    _add_errors(parts, file, hdus, index, choices, notes)
    if "mask" not in choices.ignore:
        _add_flags(parts, file, hdus, index, notes)
    if "errors" in choices.ignore:
        parts.error = None
    stokes = max(i for i in (0, *parts.orientation.view) if isinstance(i, int))
    tables = (item for item in hdus if item.name == "BEAMS" and not item.is_image)
    parts.beams = next((_beams(t, parts.data.shape[0], stokes, notes) for t in tables), None)
    return parts


def _deviation(values: np.ndarray, scale: float, power: int) -> np.ndarray:
    # Variances in cgs units are at the edge of what single precision holds.
    return quality.standard_deviation(values.astype(float) * scale, power)


def _add_errors(
    parts: _Parts, file: Path, hdus: list[Any], index: int, choices: Choices, notes: list[str]
) -> None:
    """Find the errors; even declined, they help to tell which way round a mask is."""
    found = quality.companions(hdus, index, quality.ERROR_NAMES)
    hdu = next((item for item in found if item.shape == hdus[index].shape), None)
    if hdu is None:
        return
    stored = parts.orientation(stored_values(file, hdu))
    power, scale = quality.error_power(hdu.header.get("UTYPE", hdu.name)), 1.0
    if "errors" not in choices.ignore:
        some, flux = (sample(array, stored.shape) for array in (stored, parts.data))
        if not (some > 0).any() and np.any(np.nan_to_num(flux)):
            notes.append(f"{hdu.name} ignored, as its errors are not positive")
            return
        stated = file_unit(hdu.header.get("BUNIT"), notes)
        if stated in (None, parts.unit):
            power = quality.checked_power(hdu.name, power, some, flux, notes)
        scale = quality.error_scale(stated, power, parts.unit or choices.flux_unit, hdu.name)
        parts.meta["errors_from"] = hdu.name
        notes.append(f"{hdu.name} sets the weights, unless {option('ignore', 'errors')}")
    parts.error = Derived(partial(_deviation, scale=scale, power=power), stored)


def _blanked(data: np.ndarray, values: np.ndarray, flags: quality.Flags) -> np.ndarray:
    return np.where(flags.bad(values), np.nan, data)


def _add_flags(parts: _Parts, file: Path, hdus: list[Any], index: int, notes: list[str]) -> None:
    """Blank what the mask extensions flag; an image stands for whole spectra."""
    shape, names, data = parts.data.shape, [], parts.data
    for hdu in quality.companions(hdus, index, quality.MASK_NAMES):
        if hdu.shape == hdus[index].shape:
            values = parts.orientation(stored_values(file, hdu))
        elif hdu.shape == shape[1:] and parts.orientation.order == [0, 1, 2]:
            values = np.array(hdu.data)[None]
        else:
            continue
        some = sample(values, shape)
        error = None if parts.error is None else sample(parts.error, shape)
        dead = quality.dead_channels(sample(data, shape), error)
        flags = quality.Flags.of(hdu.name, some, dead, hdus[0].header, notes)
        notes.append(quality.mask_note(hdu.name, flags.bad(some).mean()))
        parts.data = Derived(partial(_blanked, flags=flags), parts.data, values)
        names.append(hdu.name)
    if names:
        share = float(np.isnan(sample(parts.data, shape)).mean())
        parts.meta |= {"mask_from": ", ".join(names), "mask_share": share}


def _beams(hdu: Any, channels: int, stokes: int, notes: list[str]) -> Beams:
    rows = hdu.data if len(hdu.data) <= channels else hdu.data[hdu.data["POL"] == stokes]
    major, minor, angle = (
        np.array(rows[name], float) * (file_unit(hdu.columns[name].unit, notes) or usual)
        for name, usual in (("BMAJ", u.arcsec), ("BMIN", u.arcsec), ("BPA", u.deg))
    )
    return Beams(major, minor, angle, meta=[{"CHAN": i, "POL": 0} for i in range(len(rows))])


def _from_casa(folder: Path, choices: Choices, notes: list[str]) -> _Parts:
    if not (folder / "table.dat").is_file():
        raise IsADirectoryError("a folder that is not a CASA image; name a file in it")
    cube = DaskSpectralCube.read(str(folder), format="casa_image")
    header = cube.header
    header["BUNIT"] = cube.meta.get("BUNIT", header.get("BUNIT"))
    # The public filled_data would read the whole image.
    parts = _interpret(header, cube._get_filled_data(fill=np.nan), choices, notes)
    parts.beams = getattr(cube, "unmasked_beams", None)
    return parts


def _scaled(array: Any, factor: np.ndarray) -> da.Array:
    """Return a dask array, with each channel multiplied by its factor."""
    factor = factor.reshape(-1, 1, 1)
    if isinstance(array, da.Array):
        return array if np.all(factor == 1) else array * factor
    return lazily(array if np.all(factor == 1) else Derived(np.multiply, array, factor))


def _standard_unit(unit: u.UnitBase | None, notes: list[str]) -> tuple[u.UnitBase | None, float]:
    """Return a unit that FITS can spell, as spectral-cube holds no other, and the factor to it."""
    if unit is None:
        return None, 1.0
    try:
        unit.to_string("fits")
    except (ValueError, u.UnitsError):
        bases = [{u.DN: u.adu, u.electron: u.count}.get(base, base) for base in unit.bases]
        standard = u.CompositeUnit(1, bases, unit.powers)
        notes.append(f"values given in {standard}, since a cube cannot be in {unit}")
        return standard, unit.scale
    return unit, 1.0


def _joined(sky: WCS, spectral: WCS) -> WCS:
    cards = sky.to_header(relax=WCSHDO_P17)
    for key, value in spectral.to_header(relax=WCSHDO_P17).items():
        if re.match(r"C[A-Z]+1$|PV1_|REST|SPECSYS", key):
            cards[key.replace("1", "3", 1)] = value
    cards["WCSAXES"] = 3
    return WCS(cards)


def _assemble(parts: _Parts, choices: Choices, notes: list[str]) -> BaseSpectralCube:
    """Apply the caller's choices, and hand spectral-cube a standard header."""
    conversion = Conversion.choose(parts.dispersion.scale, choices, notes)
    positions = parts.dispersion.values(parts.data.shape[0])
    stated, multiple = _standard_unit(parts.unit, notes)
    unit, factor = choices.flux_scale(
        stated, lambda: conversion.old.frequencies(positions) * u.Hz, notes
    )
    factor = np.asarray(factor * multiple)
    kind, beams = FileCube, {"beam": try_load_beam(parts.header)}
    if parts.beams is not None:
        kind, beams = VaryingResolutionFileCube, {"beams": parts.beams}
        if not (good := parts.beams.isfinite).all():
            notes.append(f"{np.count_nonzero(~good)} plane(s) with no valid beam masked")
            factor = np.where(good, factor, np.nan)
    data, wcs = _scaled(parts.data, factor), _joined(parts.sky, parts.dispersion.wcs)
    converted = conversion.of_wcs(wcs)
    if converted is None:
        notes.append(
            f"wcslib cannot convert this {wcs.wcs.ctype[2]} axis, so spectral_axis and the "
            "components are converted but the WCS is not"
        )
    wcs, scale = (wcs, conversion.old) if converted is None else (converted, conversion.new)
    # The WCS keeps the site; a copy here makes wcslib warn at each use of cube.header.
    cards = (card for card in parts.header.cards if not re.fullmatch(_SPENT, card.keyword))
    header = fits.Header(cards)
    own = wcs.to_header()
    del own["OBSGEO-*"]
    # spectral-cube takes the values from the WCS, and only the unit to show from here.
    own.update(NAXIS=3, BUNIT=unit.to_string(), CUNIT3=scale.unit.to_string())
    meta = parts.meta | {"BUNIT": own["BUNIT"], "ignore": ",".join(sorted(choices.ignore))}
    meta["velocity_convention"] = conversion.new.convention
    if temperatures := temperature_scale(parts.header.get("BUNIT")):
        meta["temperature_scale"] = temperatures
    mask = LazyMask(np.isfinite, data=data, wcs=wcs)
    # The other cards come afterwards, since spectral-cube would compare each with every other.
    cube = kind(data, wcs, mask, meta=meta, header=own, **beams)
    header.update(cube._header)
    cube._header = header
    cube._shown = conversion if converted is None else None
    if parts.error is not None:
        cube._stated_error = _scaled(parts.error, factor)
    return cube
