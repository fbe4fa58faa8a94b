"""One spectrum from a FITS image or from a row of an SDFITS table."""

import re
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits

from ..._files.columns import Column, file_unit
from ..._files.report import option
from . import header as headers
from . import multispec, quality
from .channels import Channels, check_channels
from .choices import Choices
from .dispersion import read_dispersion


def from_image(
    hdus: list[Any], index: int, row: int | None, choices: Choices, notes: list[str]
) -> Channels:
    """Read an image, or one row of it, and the error and mask images that go with it."""
    image = hdus[index]
    header = headers.readable(image.header, notes)
    if "TELESCOP" in hdus[0].header:
        header.setdefault("TELESCOP", hdus[0].header["TELESCOP"])
    number: Any = headers.dispersion_axis(header)
    check_channels(header[f"NAXIS{number}"])
    view = headers.plane(header, [number], notes)
    bands = headers.has_bands(header) and header["NAXIS"] == 3
    across = [i for i in headers.long_axes(header) if i != number and not (bands and i == 3)]
    row = choose_row(header[f"NAXIS{across[0]}"] if across else 1, row)
    view = tuple(row if header["NAXIS"] - k in across else part for k, part in enumerate(view))
    for j in across:
        # In a tilted image each row starts at its own wavelength.
        if tilt := headers.matrix_element(header, number, j):
            shift = tilt * (row + 1 - header.get(f"CRPIX{j}", 0))
            shift /= headers.matrix_element(header, number, number)
            header[f"CRPIX{number}"] = header.get(f"CRPIX{number}", 0) - shift
    found = _channels(image.section[view].ravel(), header, number, row, choices, notes)

    def columns(names: tuple[str, ...]) -> list[tuple[Column, Any]]:
        return [
            (Column(other.section[view].ravel(), name=other.name), other.header)
            for other in quality.companions(hdus, index, names)
            if other.shape == image.shape
        ]

    for found.error, cards in columns(quality.ERROR_NAMES)[:1]:
        found.error.unit = file_unit(cards.get("BUNIT"), notes)
        found.error_power = quality.error_power(cards.get("UTYPE", found.error.name))
    found.flags = [column for column, _ in columns(quality.MASK_NAMES)]
    for band in range(1, header["NAXIS3"] if bands else 0):
        if str(header.get(f"BANDID{band + 1}", "")).startswith("sigma"):
            found.error = Column(image.section[band, *view[1:]].ravel(), name="the sigma band")
    return found


def sdfits_column(hdu: Any) -> str | None:
    """Return the name of the column of spectra, if the table is SDFITS."""
    names = [name.upper() for name in hdu.columns.names]
    if "CRVAL1" not in names and "CRVAL1" not in hdu.header:
        return None
    return next((name for name in ("DATA", "SPECTRUM") if name in names), None)


def choose_row(count: int, row: int | None, labels: str = "") -> int:
    if row is None and count == 1:
        return 0
    if row is None or not 0 <= row < count:
        raise ValueError(
            f"the file holds {count} spectra{labels}; choose one with {option('row')}, "
            f"from 0 to {count - 1}"
        )
    return row


def from_sdfits(hdu: Any, row: int | None, choices: Choices, notes: list[str]) -> Channels:
    """Read a row as the image that its columns and the table's keywords describe."""
    names, data_name = [name.upper() for name in hdu.columns.names], sdfits_column(hdu)
    shown = [name for name in ("OBJECT", "SCAN", "IFNUM", "PLNUM") if name in names]
    labels = "; ".join(
        f"{i}: " + " ".join(f"{name}={record[name]}" for name in shown)
        for i, record in enumerate(hdu.data[:6] if shown else [])
    )
    more = "; ..." if len(hdu.data) > 6 else ""
    row = choose_row(len(hdu.data), row, labels and f" ({labels}{more})")
    record = hdu.data[row : row + 1][0]
    header = headers.readable(hdu.header, notes)
    for name in names:
        value = record[name]
        if len(name) <= 8 and np.ndim(value) == 0 and value == value:  # FITS cards cannot be NaN.
            header[name] = value
    flux = np.squeeze(record[data_name])
    if flux.ndim != 1:
        raise ValueError(f"row {row} has shape {flux.shape}; save one spectrum to a row")
    check_channels(flux.size)
    header["BUNIT"] = header.get(f"TUNIT{names.index(str(data_name)) + 1}", header.get("BUNIT", ""))
    header.update(NAXIS=1, NAXIS1=flux.size)
    for key in set(header):
        if re.fullmatch(r"NAXIS2|TFIELDS|T(TYPE|FORM|UNIT|DIM)\d+", key):
            del header[key]
    found = _channels(flux, header, 1, 0, choices, notes)
    for name in (name for name in names if name in (*quality.MASK_NAMES, "FLAGGED")):
        if np.size(record[name]) == flux.size:
            found.flags.append(Column(np.ravel(record[name]), name=name))
    return found


def _channels(
    flux: Any, header: fits.Header, i: int, row: int, choices: Choices, notes: list[str]
) -> Channels:
    found = Channels(Column(np.arange(flux.size), u.pix), Column(flux), meta={"header": header})
    if headers.is_multispec(header) and (values := multispec.wavelengths(header, row)) is not None:
        unit = file_unit(headers.unit_text(header, 1), []) or choices.axis_unit
        if unit is None:
            notes.append("the multispec axis has no unit, so Angstrom assumed")
        found.axis = Column(values, unit or u.AA)
    elif not headers.is_multispec(header) and any(
        key in header for key in (f"CRVAL{i}", f"CDELT{i}", f"CD{i}_{i}")
    ):
        dispersion = read_dispersion(header, i, choices, notes)
        scale = dispersion.scale
        found.axis = Column(dispersion.values(flux.size), scale.unit)
        found.rest, found.convention, found.air = scale.rest, scale.convention, scale.air
    else:
        notes.append("the header defines no spectral axis, so channels are numbered from 0")
    found.flux.unit = file_unit(header.get("BUNIT"), notes)
    return found
