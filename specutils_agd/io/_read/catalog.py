"""Read a table of components, in any of the forms that a spectrum may have."""

import os

import numpy as np
from astropy.table import MaskedColumn, Table

from . import source, text
from .channels import Column
from .choices import file_unit
from .report import reporting
from .table import fits_columns


def read_catalog(path: str | os.PathLike[str]) -> Table:
    """Return the named columns of numbers in a table, or in a stored result."""
    with reporting(path) as notes:
        file = source.locate(path)
        if source.is_fits(file):
            with source.open_fits(file) as hdus:
                tables = [hdu for hdu in hdus if not hdu.is_image]
                if not tables:
                    raise ValueError("no HDU holds a table")
                named = [hdu for hdu in tables if hdu.name == "COMPONENTS"]
                return _to_table(fits_columns((named or tables)[0]), notes)
        try:
            return _to_table(text.read_table(source.read_text_bytes(file), notes)[0], notes)
        except text.NoRowsError as error:
            # Names alone are the table of a spectrum with no lines.
            if not (error.lines and "amplitude" in error.lines[-1].lower()):
                raise
            names = [
                n for n in ("amplitude", "mean", "stddev", "fwhm") if n in error.lines[-1].lower()
            ]
            return Table({name: np.empty(0) for name in names})


def _to_table(columns: list[Column], notes: list[str]) -> Table:
    table = Table()
    for column in columns:
        if column.values.dtype.kind in "fiu" and column.values.ndim == 1 and column.name:
            if column.name in table.colnames:
                raise ValueError(f"two columns are named {column.name!r}; rename one")
            unit = file_unit(column.unit_text, notes)
            if unit is None and str(column.unit_text or "").strip():
                unit = column.unit_text  # It is refused if the column is used.
            table[column.name] = MaskedColumn(column.floats(), unit=unit)
    return table
