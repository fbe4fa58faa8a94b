"""Write a table that comes in pieces as text or Parquet, without ever holding it whole."""

import io
from collections.abc import Iterable
from itertools import dropwhile, islice
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import QTable

SUFFIXES = (".ecsv", ".csv", ".parquet")
# astropy makes a Python string of every cell that it writes.
_TEXT_ROWS = 4096


def plain_columns(table: Any) -> dict[str, np.ndarray]:
    """Return a table's columns without their units, and with text in place of bytes."""
    columns = {name: np.asarray(table[name]) for name in table.keys()}
    return {name: c.astype(str) if c.dtype.kind == "S" else c for name, c in columns.items()}


def _for_csv(table: QTable) -> QTable:
    """Move the units, for which CSV has no place, into the column names."""
    plain = {}
    for name, column in table.columns.items():
        unit = str(column.unit or "")
        plain[f"{name} [{unit}]" if unit else name] = column.value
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
