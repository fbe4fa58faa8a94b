"""Read one spectrum from any supported file."""

import operator
import os
from contextlib import ExitStack
from functools import partial
from typing import Any

import astropy.units as u
from astropy.io import fits
from specutils import Spectrum

from ..._files import opening, text
from ..._files.columns import fits_columns
from ..._files.report import option, reporting
from . import gildas
from .channels import Channels, check_lines, to_spectrum
from .choices import Choices, Ignore
from .cube import is_cube
from .hdus import choose_hdu
from .header import dispersion_axis, readable
from .image import from_image, from_sdfits, sdfits_column
from .loaders import by_specutils
from .table import Selection, from_table


def read_spectrum(
    path: str | os.PathLike[str],
    *,
    columns: Selection = None,
    row: int | None = None,
    hdu: int | str | None = None,
    axis_unit: u.UnitBase | str | None = None,
    flux_unit: u.UnitBase | str | None = None,
    rest_value: u.Quantity | str | None = None,
    velocity_convention: str | None = None,
    ignore: Ignore = None,
) -> Spectrum:
    """Read one spectrum from a FITS image or table, SDFITS, VOTable, ECSV or text file.

    Files for which specutils has a loader of their own, such as those of SDSS and JWST,
    are read by it.

    Parameters
    ----------
    path : path-like
        The file, which may be gzipped. Its content decides the format, not its name.
    columns : str or sequence, optional
        The axis, flux and optionally error columns of a table, by name or by number
        from 1: ``("v", "tau")`` or ``"1,2,3"``. Needed unless the choice is clear.
    row : int, optional
        Which spectrum, from 0, of a file that holds several: a row of an SDFITS table or
        an image, an echelle order, a slit or a fibre.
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
        What to decline of the errors and flags that the file holds.

    Returns
    -------
    spectrum : `~specutils.Spectrum`
        One-dimensional, in the file's direction, with the uncertainty, rest value and
        convention where they are known. Channels with no finite flux are masked.

    Raises
    ------
    OSError
        If the file is missing or truncated.
    ValueError
        If it holds no spectrum, is too large, or needs one of the options to be read.

    Warns
    -----
    AGDWarning
        Once, with all that was repaired or assumed.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from specutils_agd import read_spectrum
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "line.csv")
    ...     _ = path.write_text("velocity (km/s),Tb (K)\\n-1,0.5\\n0,2\\n1,0.5\\n")
    ...     spectrum = read_spectrum(path, axis_unit="m/s")
    >>> print(spectrum.spectral_axis[-1], spectrum.flux.max())
    1000.0 m / s 2.0 K
    """
    with reporting(path) as notes:
        choices = Choices.parse(axis_unit, flux_unit, rest_value, velocity_convention, ignore)
        row = None if row is None else operator.index(row)
        file = opening.locate(path)
        if file.is_dir():
            raise IsADirectoryError("a folder; name a file in it, or use read_cube for CASA images")
        if gildas.is_gildas(file):
            raise ValueError("holds a cube, not one spectrum; use read_cube")
        with ExitStack() as stack:
            hdus: list[Any] = []
            # Both ways of opening check the size before any loader sees the file.
            if opening.is_fits(file):
                hdus = stack.enter_context(opening.open_fits(file))
                if hdu is None and any(is_cube(item, row) for item in hdus):
                    hint = f", or {option('row')}" * (not any(is_cube(item, 0) for item in hdus))
                    raise ValueError(f"holds a cube, not one spectrum; use read_cube{hint}")
                size = sum(item.size for item in hdus)
                general = partial(_from_fits, hdus, hdu, columns, row, choices, notes)
            elif hdu is None:
                check_lines(content := opening.read_text_bytes(file))
                size, general = len(content), partial(_from_text, content, columns, row, notes)
            else:
                raise ValueError(f"not a FITS file; leave out {option('hdu')}")
            found, failures = None, list[str]()
            if hdu is None and columns is None and size <= opening.MAX_LOADED_BYTES:
                found = by_specutils(file, hdus, row, notes, failures)
            try:
                return to_spectrum(found or general(), choices, notes)
            except ValueError as error:
                if found or not failures:
                    raise
                raise ValueError(f"{error}; {failures[0]}") from error


def _from_text(content: bytes, columns: Selection, row: int | None, notes: list[str]) -> Channels:
    return from_table(*text.read_table(content, notes), columns, row, notes)


def _is_spectrum(hdu: Any) -> bool:
    if hdu.is_image:
        return dispersion_axis(readable(hdu.header, [])) is not None
    # JWST files end with their metadata, in a table.
    is_table = isinstance(hdu, fits.BinTableHDU | fits.TableHDU) and hdu.name != "ASDF"
    return is_table and hdu.size > 0


def _from_fits(
    hdus: list[Any],
    hdu: int | str | None,
    columns: Selection,
    row: int | None,
    choices: Choices,
    notes: list[str],
) -> Channels:
    index = choose_hdu(hdus, hdu, _is_spectrum, "a one-dimensional spectrum", notes)
    item = hdus[index]
    if item.is_image:
        if columns is not None:
            raise ValueError(f"an image; leave out {option('columns')}")
        return from_image(hdus, index, row, choices, notes)
    if columns is None and sdfits_column(item):
        return from_sdfits(item, row, choices, notes)
    primary, own = readable(hdus[0].header, notes), readable(item.header, notes)
    # Header.update would compare every line of history with every other.
    kept = (c for c in primary.cards if c.keyword in ("COMMENT", "HISTORY") or c.keyword not in own)
    header = fits.Header([*own.cards, *kept])
    return from_table(fits_columns(item), header, columns, row, notes)
