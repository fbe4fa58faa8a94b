"""Read a user's table of lines: ECSV, CSV, or the hyperfine structure of CLASS."""

import csv
import difflib
import re
from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np

# What a pattern of velocity offsets is placed about, until a spectrum gives it a rest value.
OFFSET_REST = 1.0 * u.Hz
_KNOWN = (
    "rest",
    "offset",
    "strength",
    "name",
    "oscillator_strength",
    "damping",
    "typical",
    "scatter",
)
_NUMBERS = {*_KNOWN, "einstein_a", "upper"} - {"name"}


def from_offsets(offsets: u.Quantity, reference: u.Quantity) -> u.Quantity:
    """Return the rest values of lines at radio velocities from a reference."""
    hertz = offsets.to(u.Hz, u.doppler_radio(reference.to(u.Hz, u.spectral())))
    return hertz.to(reference.unit, u.spectral())


def _from_class(lines: list[str]) -> Any:
    """Read the number of lines, and then each one's offset in km/s and its strength."""
    from astropy.table import QTable

    rows = [words for line in lines if (words := line.partition("!")[0].replace(",", " ").split())]
    if not rows or len(rows) != int(rows[0][0]) + 1 or min(map(len, rows[1:]), default=0) < 2:
        raise ValueError(
            "it must give the number of lines, and then an offset and a strength for each"
        )
    offset, strength = np.array([row[:2] for row in rows[1:]], float).T
    return QTable({"offset": offset * u.km / u.s, "strength": strength}, meta={"opacity": True})


def _from_csv(lines: list[str]) -> Any:
    """Read columns whose names hold their units, under any comments such as ``# opacity: true``."""
    from astropy.table import QTable

    table = QTable()
    for key, value in re.findall(
        r"(?im)^# *(reference|opacity|emission) *[:=] *([^,;\n]*\w)", "\n".join(lines)
    ):
        table.meta[key.lower()] = value if key.lower() == "reference" else value.lower() == "true"
    lines = [line for line in lines if line.strip(" ,;\t") and not line.startswith("#")] or ["rest"]
    separator = max(",;\t", key=lines[0].count)
    names, *rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    if any(len(row) != len(names) or not all(map(str.strip, row)) for row in rows):
        raise ValueError("it has empty cells, or rows of different lengths")
    for i, heading in enumerate(names):
        name, unit = (
            part.strip(" )]") for part in [*re.split(r"[(\[]", heading, maxsplit=1), ""][:2]
        )
        cells: Any = [row[i].strip() for row in rows]
        if name.lower() in _NUMBERS:
            cells = np.array([cell.replace(",", ".") for cell in cells], float)
        table[name.lower()] = (
            cells * u.Unit({"A": "AA", "Å": "AA"}.get(unit, unit)) if unit and rows else cells
        )
    return table


def check_columns(table: Any, known: Sequence[str], needed: Sequence[str]) -> None:
    """Raise if a table has no rows, an empty cell, none of ``needed``, or a column of unknown use.

    Other columns of text are remarks.
    """
    if len(table) == 0:
        raise ValueError("it lists no lines")
    if not set(needed) & set(table.colnames) or table.has_masked_values:
        raise ValueError(f"it needs a column {' or '.join(needed)} and no empty cells")
    for name in table.colnames:
        close = difflib.get_close_matches(name, known, 1, 0.8)
        is_text = table[name].dtype.kind in "SU" and not all(
            re.fullmatch(r"[-+.\deE]+", str(cell)) for cell in table[name]
        )
        if name not in known and (close or not (is_text or "strength" in table.colnames)):
            hint = f"did you mean {close[0]}?" if close else f"the columns are {', '.join(known)}"
            raise ValueError(f"it has a column {name}; {hint}")


def read_line_table(lines: list[str], suffix: str, known: Sequence[str] = _KNOWN) -> Any:
    """Return a table with a column ``rest``, from the lines of a file."""
    from astropy.table import QTable

    if not any(map(str.strip, lines)):
        raise ValueError("it is empty")
    if lines[0].startswith("# %ECSV") or suffix == ".ecsv":
        table = QTable.read(lines, format="ascii.ecsv")
    else:
        table = _from_class(lines) if suffix == ".hfs" else _from_csv(lines)
    check_columns(table, known, ("rest", "offset"))
    if "rest" not in table.colnames:
        table.meta["reference"] = reference = u.Quantity(table.meta.get("reference", OFFSET_REST))
        table["rest"] = from_offsets(u.Quantity(table["offset"]), reference)
    return table
