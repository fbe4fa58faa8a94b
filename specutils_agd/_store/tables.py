"""Write a table that comes in pieces as text or Parquet, without ever holding it whole."""

import io
import re
import unicodedata
from collections.abc import Callable, Iterable
from itertools import dropwhile, islice
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import QTable, vstack

from .._atomic import atomic_path, check_target
from .._records.tables import format_value
from .container import with_text, write_fits

SUFFIXES = (".ecsv", ".csv", ".parquet")
# astropy makes a Python string of every cell that it writes.
_TEXT_ROWS = 4096
_ESCAPES = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{sign: f"${sign}$" for sign in "<>|"},
    # After the end of a row, these would be read as options of the break.
    **{sign: f"{{{sign}}}" for sign in "[*"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
}
_IN_PAPERS = (
    "x",
    "y",
    "spectrum",
    "spectrum_name",
    "source",
    "name",
    "rest",
    "mean",
    "flux",
    "area",
    "rest_equivalent_width",
)


def plain_columns(table: Any) -> dict[str, np.ndarray]:
    """Return a table's columns without their units, and with text in place of bytes."""
    columns = {name: np.asarray(table[name]) for name in table.keys()}
    return {name: c.astype(str) if c.dtype.kind == "S" else c for name, c in columns.items()}


def _as_cells(texts: np.ndarray) -> np.ndarray:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    formula = np.isin(np.char.lstrip(texts).astype("U1"), list("=+-@"))
    return np.where(formula, np.char.add("'", texts), texts)


def _for_csv(table: QTable) -> QTable:
    """Move the units, for which CSV has no place, into the column names."""
    plain = {}
    for name, column in table.columns.items():
        unit = str(column.unit or "")
        values = _as_cells(column.value) if column.dtype.kind == "U" else column.value
        plain[f"{name} [{unit}]" if unit else name] = values
    return QTable(plain, copy=False)


def _write_text(pieces: Iterable[QTable], path: Path) -> None:
    parts = (p[i : i + _TEXT_ROWS] for p in pieces for i in range(0, len(p) or 1, _TEXT_ROWS))
    with path.open("w", encoding="utf-8", newline="") as stream:
        for number, part in enumerate(parts):
            text, suffix = io.StringIO(), path.suffix.lower()
            (_for_csv(part) if suffix == ".csv" else part).write(text, format=f"ascii{suffix}")
            text.seek(0)
            rows = islice(dropwhile(lambda line: line.startswith("#"), text), 1, None)
            stream.writelines(rows if number else text)


def parquet() -> Any:
    """Import pyarrow's Parquet module, or say how to get it."""
    try:
        import pyarrow.parquet
    except ImportError:
        raise ImportError("Parquet needs pyarrow: pip install 'specutils-agd[cluster]'") from None
    return pyarrow.parquet


def _write_parquet(pieces: Iterable[QTable], path: Path) -> None:
    import pyarrow

    pieces = iter(pieces)
    piece: Any = next(pieces)
    # astropy describes the units in the schema, so that QTable.read finds them.
    empty = QTable(piece[:0])
    empty.convert_bytestring_to_unicode()
    empty.write(path, format="parquet")
    schema = parquet().read_schema(path)
    with parquet().ParquetWriter(path, schema) as writer:
        while piece is not None:
            writer.write_table(pyarrow.table(plain_columns(piece), schema))
            piece = next(pieces, None)


def write_table(pieces: Iterable[QTable], path: Path) -> None:
    """Write pieces, of which there is at least one, in the format of the path's suffix."""
    (_write_parquet if path.suffix.lower() == ".parquet" else _write_text)(pieces, path)


def check_table_path(path: str, overwrite: bool, name: str) -> None:
    """Raise unless the "lines" or the "summary" may be written at ``path``."""
    suffixes = (*SUFFIXES, ".fits", *[".tex"] * (name == "lines"))
    if (suffix := Path(path).suffix.lower()) not in suffixes:
        raise ValueError(f"cannot write the {name} to {path}; use {', '.join(suffixes)}")
    if suffix == ".parquet":
        parquet()
    check_target(path, overwrite)


def _for_latex(table: QTable) -> QTable:
    """Make a paper's table: each value with its error, or its limit if it is not detected."""
    cells: dict[str, Any] = {}
    for name in (name for name in table.colnames if name in _IN_PAPERS):
        column, heading = table[name], _as_text(name.replace("_", " "))
        if str(getattr(column, "unit", None) or ""):
            heading += f" ({column.unit.to_string('latex_inline')})"
        if f"{name}_error" not in table.colnames:
            cells[heading] = [
                f"{v:.7g}".replace("nan", "") if isinstance(v, float) else _as_text(str(v))
                for v in np.asarray(column).tolist()
            ]
            continue
        shown = [
            format_value(*pair)
            for pair in zip(column.value, table[f"{name}_error"].value, strict=True)
        ]
        limits = (
            table[f"{name}_limit"].value
            if f"{name}_limit" in table.colnames
            else np.full(len(table), np.nan)
        )
        shown = [
            text if seen else f"<{limit:.2g}"
            for text, seen, limit in zip(shown, table["detected"], limits, strict=True)
        ]
        shown = [
            re.sub(r"e\+?(-?)0*(\d+)$", r" \\times 10^{\1\2}", text).replace("+/-", r"\pm")
            for text in shown
        ]
        cells[heading] = ["" if "nan" in text else f"${text}$" for text in shown]
    return QTable(cells)


def _as_text(text: str) -> str:
    """Keep LaTeX from reading a user's name as commands, and spell its Greek letters."""

    def spelt(letter: str) -> str:
        if greek := re.fullmatch(r"GREEK SMALL LETTER (\w+)", unicodedata.name(letter, "")):
            name = greek[1].lower().replace("lamda", "lambda")
            return "o" if name == "omicron" else rf"$\{name}$"
        return _ESCAPES.get(letter, letter)

    return "".join(map(spelt, text))


def write_named_table(
    pieces: Callable[[], Iterable[QTable]], path: str, overwrite: bool, name: str
) -> None:
    """Write the "lines" or the "summary" in the format of the path's suffix."""
    with atomic_path(path, overwrite) as partial:
        if (suffix := partial.suffix.lower()) == ".tex":
            _for_latex(vstack(list(pieces()))).write(partial, format="ascii.latex", overwrite=True)
        elif suffix == ".fits":
            write_fits(partial, fits.PrimaryHDU(), [with_text(name.upper(), pieces)])
        else:
            write_table(pieces(), partial)
