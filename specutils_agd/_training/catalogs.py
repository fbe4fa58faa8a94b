"""Turn tables of components into plain rows of amplitude, mean and stddev."""

import os
import re
from collections.abc import Mapping, Sequence
from functools import cache, partial
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Table

from .._files.columns import key_of, known_unit_in
from .._files.report import reporting
from .._files.tables import read_named_table
from .._inputs.axis import Axis
from .._models.profiles import FWHM_PER_STDDEV

# The axis and flux unit of the spectrum to which components belong.
Home = tuple[Axis, u.UnitBase]
_KEYS = (
    *("amplitude", "mean", "stddev", "fwhm", "lorentz_fwhm", "tau"),
    *("velocity", "velocity_fwhm", "spectrum"),
)


def _with_plain_names(table: Table) -> Table:
    """Take up the capitals and units of names such as ``FWHM (km/s)`` and ``mean [km / s]``."""
    for key in table.colnames:
        if (plain := key_of(key)) in _KEYS and plain not in table.colnames:
            table = Table(table)
            table.rename_column(key, plain)
            if table[plain].unit is None:
                table[plain].unit = known_unit_in(key)
    return table


def read_catalog(path: str | os.PathLike[str]) -> Table:
    """Return the components in a stored result, or in any table."""
    with reporting(path) as notes:
        table = read_named_table(path, notes, _KEYS)
    return as_table(table, os.fspath(path))


def table_of(source: Any, name: str) -> Table:
    """Return the table that ``source`` is or holds."""
    table = getattr(source, "components", source)
    if isinstance(table, Mapping):
        try:
            table = Table(dict(table))
        except (TypeError, ValueError) as error:
            raise ValueError(f"the columns of {name} must be arrays of one length") from error
    if not isinstance(table, Table):
        raise TypeError(
            f"{name} must be a table of components, or a decomposition, not {type(source).__name__}"
        )
    return _with_plain_names(table)


def as_table(source: Any, name: str) -> Table:
    """Return that, with the columns that define a Gaussian."""
    table = table_of(source, name)
    names = set(table.colnames)
    if not ({"amplitude", "mean"} <= names and {"stddev", "fwhm"} & names):
        raise ValueError(
            f"{name} needs the columns amplitude, mean and stddev (or fwhm), but has "
            f"{', '.join(table.colnames) or 'none'}; rename its columns, with any unit as in "
            "'mean [km/s]'"
        )
    return table


def owners(table: Table, name: str) -> np.ndarray | None:
    """Return the spectrum of each row, if the table says."""
    if "spectrum" not in table.colnames:
        return None
    index = _column(table, "spectrum", u.one, name).value
    if np.any((index < 0) | (index >= 2**31) | (index % 1 != 0)):
        raise ValueError(f"the spectrum column of {name} must count the spectra from 0 up")
    return index.astype(np.int64)


def _column(
    table: Table, key: str, plain_unit: u.UnitBase, name: str, missing: float = np.nan
) -> u.Quantity:
    column = table[key]
    if column.dtype.kind not in "fiu" or column.ndim != 1:
        raise TypeError(f"the {key} column of {name} must hold one number in each row")
    values = np.array(getattr(column, "unmasked", column), float)
    values[np.isnan(values) | getattr(column, "mask", False)] = missing
    if (bad := np.flatnonzero(~np.isfinite(values))).size:
        raise ValueError(
            f"{name} has {bad.size} missing or infinite value(s) of {key}, the first in row "
            f"{bad[0]}; remove those rows"
        )
    return values << (plain_unit if column.unit is None else column.unit)


def values_in(
    table: Table, key: str, unit: u.UnitBase, name: str, missing: float = np.nan
) -> np.ndarray:
    """Return a column in ``unit``. A value that is absent is an error, or becomes ``missing``."""
    if key not in table.colnames:
        raise ValueError(
            f"{name} needs the column {key}, but has {', '.join(table.colnames) or 'none'}"
        )
    column = _column(table, key, unit, name, missing)
    if not column.unit.is_equivalent(unit):
        raise u.UnitsError(f"the {key} of {name} is in '{column.unit}'; convert it to '{unit}'")
    return column.to_value(unit)


def means(table: Table, axis: Axis, name: str) -> np.ndarray:
    """Return the centres of the components in the unit of an axis."""
    return axis.to_values(_column(table, "mean", axis.unit, name), f"the mean of {name}")


def as_rows(table: Table, axis: Axis, unit: u.UnitBase, name: str) -> np.ndarray:
    """Convert to the units of a spectrum, which columns without a unit are taken to be in."""
    key, per_stddev = ("stddev", 1) if "stddev" in table.colnames else ("fwhm", FWHM_PER_STDDEV)
    amplitude = _column(table, "amplitude", unit, name)
    mean = _column(table, "mean", axis.unit, name)
    stddev = _column(table, key, mean.unit, name) / per_stddev
    if (void := np.flatnonzero((stddev.value <= 0) | (amplitude.value == 0))).size:
        raise ValueError(
            f"{name} has {void.size} row(s) whose {key} is zero or less or whose amplitude is "
            f"zero, the first being row {void[0]}; remove them"
        )
    for column, given, wanted in (("amplitude", amplitude, unit), (key, stddev, mean.unit)):
        if not given.unit.is_equivalent(wanted):
            raise u.UnitsError(
                f"the {column} of {name} is in '{given.unit}'; convert it to '{wanted}'"
            )
    centre = means(table, axis, name)
    if stddev.unit.is_equivalent(axis.unit):
        width = stddev.to_value(axis.unit)
    else:
        width = np.ptp([axis.to_values(mean + side * stddev, name) for side in (-0.5, 0.5)], axis=0)
    return np.column_stack([amplitude.to_value(unit), centre, width])


def shapes_of(table: Table) -> dict[str, u.Quantity]:
    """Copy the columns that a line model may need besides those; missing values become NaN."""
    found = {}
    for key in table.colnames:
        wanted = re.fullmatch("lorentz_fwhm|tau|area_.+", key) and not key.endswith("error")
        if wanted and (column := table[key]).dtype.kind in "fiu" and column.ndim == 1:
            values = np.array(getattr(column, "unmasked", column), float)
            values = np.where(getattr(column, "mask", False), np.nan, values)
            found[key] = values << (column.unit or u.one)
    return found


class Catalog:
    """The components of many spectra: a table for each, or one with a ``spectrum`` column."""

    def __init__(self, source: Any, name: str) -> None:
        self._name = name
        self._index: np.ndarray | None = None
        if isinstance(source, list | tuple):
            self._tables = [as_table(item, f"{name}[{i}]") for i, item in enumerate(source)]
        else:
            self._tables = [as_table(source, name)]
            self._index = owners(self._tables[0], name)

    def __len__(self) -> int:
        """Count the spectra; one table cannot show those at its end that have no lines."""
        return len(self._tables) if self._index is None else int(self._index.max(initial=0)) + 1

    def unit(self, key: str) -> u.UnitBase | None:
        """Return the unit of a column in the first table that gives it one."""
        return next((t[key].unit for t in self._tables if t[key].unit is not None), None)

    def rows(self, homes: Sequence[Home]) -> list[np.ndarray]:
        """Return the rows of each spectrum, in the units of its home."""
        name, count = self._name, len(homes)
        if len(self) > count or (len(self) < count and self._index is None):
            raise ValueError(
                f"{name} covers {len(self)} spectra, not {count}; give a table for each spectrum, "
                "with no rows where it has no lines, or one table with a spectrum column that "
                "counts them from 0"
            )
        if self._index is None:
            pairs = enumerate(zip(self._tables, homes, strict=True))
            return [as_rows(table, *home, f"{name}[{i}]") for i, (table, home) in pairs]
        # The spectra of a cube share a home, and slicing a table for each would be slow.
        rows = cache(partial(as_rows, self._tables[0], name=name))
        return [rows(*home)[part] for home, part in zip(homes, self._parts(count), strict=True)]

    def _parts(self, count: int) -> list[np.ndarray]:
        index: Any = self._index
        order = np.argsort(index, kind="stable")
        return np.split(order, index[order].searchsorted(range(1, count)))

    def shapes(self, count: int) -> list[dict[str, u.Quantity]]:
        """Return the `shapes_of` each of ``count`` spectra."""
        if self._index is None:
            return list(map(shapes_of, self._tables))
        whole = shapes_of(self._tables[0])
        return [{key: whole[key][part] for key in whole} for part in self._parts(count)]
