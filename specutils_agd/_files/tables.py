"""Read a table whose columns are known by name, in any of the forms that a spectrum may have."""

import os
import re
from collections.abc import Collection

import numpy as np
from astropy.table import MaskedColumn, Table

from . import opening, text
from .columns import Column, file_unit, fits_columns, key_of, known_unit_in, unit_in


def read_named_table(
    path: str | os.PathLike[str],
    notes: list[str],
    keys: Collection[str],
    words: Collection[str] = (),
) -> Table:
    """Return a file's table, in which the columns that ``keys`` lists go by those names.

    Those among ``words`` hold text, and the others numbers. Missing values are masked.
    """
    file = opening.locate(path)
    if not opening.is_fits(file):
        columns, meta = text.read_table(opening.read_text_bytes(file), notes, keys, words)
        return Table(_by_name(columns, keys, words, notes), meta=meta)
    with opening.open_fits(file) as hdus:
        tables = [hdu for hdu in hdus if not hdu.is_image]
        if not tables:
            raise ValueError("no HDU holds a table")
        # A stored result has many tables.
        hdu = max(tables, key=lambda each: sum(key_of(n) in keys for n in each.columns.names))
        meta = {key.lower(): value for key, value in hdu.header.items()}
        return Table(_by_name(fits_columns(hdu), keys, words, notes), meta=meta)


def _by_name(
    columns: list[Column], keys: Collection[str], words: Collection[str], notes: list[str]
) -> dict[str, MaskedColumn]:
    found = {}
    for number, column in enumerate(columns, 1):
        known = key_of(column.name) in keys
        name = key_of(column.name) if known else column.name or f"number {number}"
        if name in found:
            raise ValueError(f"two columns are named {name!r}; rename one")
        if column.values.ndim != 1:
            continue
        if column.values.dtype.kind in "fiu" and name not in words:
            values, unit = column.floats(), _unit(column, known, notes)
            found[name] = MaskedColumn(values, mask=np.isnan(values), unit=unit)
        elif known and name not in words:
            raise ValueError(
                f"its column {name} must hold plain numbers, not text such as {column.example()!r}"
            )
        else:
            cells = [str(cell) for cell in column.values]
            missing = [not cell or bool(re.fullmatch(text.ERROR_CELL, cell)) for cell in cells]
            mask = np.ma.getmaskarray(column.values) | np.array(missing, bool)
            found[name] = MaskedColumn(cells, mask=mask, dtype=object)
    return found


def _unit(column: Column, known: bool, notes: list[str]) -> object:
    """Return a column's unit; or text that is none, which is refused if the column is used."""
    stated = str(column.unit_text or "").strip()
    if stated:
        return stated if (unit := file_unit(stated, notes)) is None else unit
    return known_unit_in(column.name) if known else unit_in(column.name)
