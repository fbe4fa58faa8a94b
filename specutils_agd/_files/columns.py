"""A column of a table, and the unit that its file or its name gives it."""

import re
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np

from .._units import BRACKETS, parse_unit, standard_unit

_SUFFIX = r"(?i)[_ /]+(k?m[_/]s|kms|[kmgt]?hz|[nu]m|ang|angstrom|k?ev|m?k|[mu]?jy(/beam)?)$"


@dataclass
class Column:
    """Values as the file has them, with None for a unit it does not state."""

    values: Any
    unit: u.UnitBase | None = None
    name: str = ""
    unit_text: object = None
    ucd: str = ""  # what the column holds, in the Virtual Observatory's words

    def floats(self) -> np.ndarray:
        """Return a native copy, with NaN for missing values."""
        values = np.array(self.values, dtype=np.float64)
        values[np.ma.getmaskarray(self.values)] = np.nan
        return values

    def example(self) -> str:
        """Return a cell that shows what text it holds."""
        return max(map(str, self.values.flat), key=len, default="")[:60]


def fits_columns(hdu: Any) -> list[Column]:
    """Return the columns of a FITS table, with their null values masked."""
    columns = []
    for number, column in enumerate(hdu.columns, 1):
        values = hdu.data[column.name]
        if isinstance(column.null, int):
            # TNULL is the number that is stored, before TSCAL and TZERO.
            stored = np.asarray(hdu.data)[column.name].reshape(values.shape)
            values = np.ma.masked_array(values, stored == column.null)
        ucd = str(hdu.header.get(f"TUCD{number}", ""))
        columns.append(Column(values, name=column.name, unit_text=column.unit, ucd=ucd))
    return columns


def file_unit(text: object, notes: list[str]) -> u.UnitBase | None:
    """Parse a unit that a file states, and note any repair."""
    text = str(text or "").strip()
    if not text:
        return None
    unit, as_written = parse_unit(text), standard_unit(text)
    if unit is None:
        notes.append(f"unit {text!r} is not understood")
    elif unit != as_written and not text.startswith("("):  # astropy reads no power of a bracket
        notes.append(f"unit {text!r} read as {str(unit) or 'dimensionless'}")
    return unit


def bare_name(name: str) -> str:
    """Return a column's name in small letters, without what it has in brackets."""
    return re.sub(BRACKETS, "", name).strip().lower()


def key_of(name: str) -> str:
    """Return ``oscillator_strength`` for ``Oscillator strength``, and ``rest`` for ``rest_MHz``."""
    return re.sub(r"[\s-]+", "_", re.sub(_SUFFIX, "", bare_name(name)))


def unit_in(name: str) -> u.UnitBase | None:
    """Find the unit in names such as ``v (km/s)``, ``freq_GHz``, ``Ta`` and ``tau``."""
    for text in reversed(re.findall(BRACKETS, name)):
        unit = parse_unit(text)
        # A number labels a pixel, a beam or a scan, unless it is a scale such as 1e-17.
        if unit is not None and not re.fullmatch(r"\s*\d+(\.\d*)?\s*", text):
            return unit
    if (suffix := re.search(_SUFFIX, name)) and (unit := parse_unit(suffix[1])):
        return unit
    if re.fullmatch(r"(?i)T_?(a|mb|b|r)\*?", re.sub(BRACKETS, "", name).strip()):
        return u.K
    if re.fullmatch(r"m?Jy(/beam)?|Counts", name):
        return parse_unit(name)
    return u.one if re.search(r"(?i)(?<![a-z])tau$", name) else None


def known_unit_in(name: str) -> u.UnitBase | None:
    """Return `unit_in` for a column that is used, whose brackets can hold nothing else."""
    if (unit := unit_in(name)) is None and re.search(BRACKETS, name):
        raise ValueError(f"the unit of the column {name!r} is unknown")
    return unit
