"""Read a table of lines, in any form that a spectrum may have or in that of CLASS."""

import difflib
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import astropy.units as u
import numpy as np
from astropy.table import QTable, Table

from .._files import opening, text
from .._files.columns import key_of
from .._files.report import reporting
from .._files.tables import read_named_table
from .._units import parse_unit

Made = TypeVar("Made")

# What a pattern of velocity offsets is placed about, until a spectrum gives it a rest value.
OFFSET_REST = 1.0 * u.Hz
_WORDS = ("name", "multiplet")
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def from_offsets(offsets: u.Quantity, reference: u.Quantity) -> u.Quantity:
    """Return the rest values of lines at radio velocities from a reference."""
    hertz = offsets.to(u.Hz, u.doppler_radio(reference.to(u.Hz, u.spectral())))
    return hertz.to(reference.unit, u.spectral())


def _from_class(path: Path, notes: list[str]) -> Table:
    """Read the number of lines, and then each one's offset in km/s and its strength."""
    lines = text.decode(opening.read_text_bytes(path), notes).splitlines()
    lines = [line.partition("!")[0] for line in lines]
    first = next((i for i, line in enumerate(lines) if line.strip()), 0)
    count, lines[first] = lines[first].strip(' \t,;"'), ""
    offset, strength, *_ = text.table_of_numbers("\n".join(lines), notes)[0]
    if count != str(offset.values.size):
        raise ValueError(
            "it must give the number of lines, and then an offset and a strength for each"
        )
    columns = {"offset": offset.floats() * u.km / u.s, "strength": strength.floats()}
    return Table(columns, meta={"opacity": True})


def _meta_in(comments: Sequence[str]) -> dict[str, Any]:
    """Read comments such as ``# opacity: true`` and ``# reference: 1667.359 MHz``."""
    meta: dict[str, Any] = {}
    pattern = r"""(?im)^"?# *(reference|opacity|emission) *[:=] *(.*\w)"""
    for key, value in re.findall(pattern, "\n".join(comments)):
        if key.lower() != "reference":
            if value.lower() not in _TRUTH:
                raise ValueError(f"its {key} must be true or false, not {value!r}")
            meta[key.lower()] = _TRUTH[value.lower()]
        elif (rest := re.fullmatch(r"([-+.,\deE]*\d) *([^\W\d].*)", value)) and (
            unit := parse_unit(rest[2])
        ):
            meta["reference"] = float(rest[1].replace(",", ".")) * unit
        else:
            raise ValueError(f"its reference must be a rest value with a unit, not {value!r}")
    return meta


def _check_columns(table: Table, keys: Sequence[str]) -> None:
    """Raise if a table has no rows, no places, an empty cell, or a column of unknown use.

    Other columns of text are remarks.
    """
    if len(table) == 0:
        raise ValueError("it lists no lines")
    if not {"rest", "offset"} & set(table.colnames):
        raise ValueError(f"it needs a column rest or offset, and has {', '.join(table.colnames)}")
    for name, column in table.columns.items():
        empty = getattr(column, "mask", np.zeros(len(table), bool))
        if name in keys:
            if empty.any():
                raise ValueError(
                    f"row {empty.argmax() + 1} has no {name}; fill that cell, or remove the row"
                )
            continue
        close = difflib.get_close_matches(key_of(name), keys, 1, 0.8)
        harmless = column.dtype.kind == "O" or empty.all() or "strength" in table.colnames
        if close or not (harmless or name == "index"):
            hint = f"did you mean {close[0]}?" if close else f"the columns are {', '.join(keys)}"
            raise ValueError(f"it has a column {name}; {hint}")


def _read(path: Path, keys: Sequence[str], notes: list[str]) -> QTable:
    if path.suffix.lower() == ".hfs":
        table = _from_class(path, notes)
    else:
        table = read_named_table(path, notes, keys, _WORDS)
    _check_columns(table, keys)
    known = Table(table, masked=True)[[name for name in table.colnames if name in keys]].filled()
    lines = QTable(known, meta=_meta_in(table.meta.get("comments", ())) | dict(table.meta))
    place = "rest" if "rest" in lines.colnames else "offset"
    if lines[place].unit is None:
        example = "rest (MHz)" if place == "rest" else "offset (km/s)"
        raise ValueError(f"its column {place} needs a unit, as in '{example}'")
    if place == "offset":
        lines.meta["reference"] = reference = u.Quantity(lines.meta.get("reference", OFFSET_REST))
        lines["rest"] = from_offsets(lines["offset"], reference)
    return lines


def read_line_table(path: Path, keys: Sequence[str], make: Callable[[QTable], Made]) -> Made:
    """Return what ``make`` makes of a file's columns ``keys``, among which it finds ``rest``."""
    with reporting(path) as notes:
        try:
            return make(_read(path, keys, notes))
        except (ValueError, TypeError, KeyError, u.UnitsError) as error:
            reason = f"it has no column {error}" if isinstance(error, KeyError) else error
            raise ValueError(f"not a usable table of lines: {reason}") from error
