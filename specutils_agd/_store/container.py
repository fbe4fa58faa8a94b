"""The FITS container that holds every kind of result.

The primary header names the kind and the format version. Numbers go in extensions, and what
describes them goes in one JSON text, in the extension ``RECORD``.
"""

import io
import json
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain
from string import punctuation
from typing import Any, BinaryIO
from urllib.parse import quote

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import QTable

from .. import __version__
from .._atomic import atomic_path, local_path
from .._quiet import TURN

FORMAT_VERSION = 3
_RECORD_BYTES = 2880


def unit_text(unit: u.UnitBase) -> str:
    """Spell a unit for a FITS header; some, such as Jy/beam scaled, have no FITS spelling."""
    try:
        return unit.to_string("fits")
    except (ValueError, u.UnitsError):
        return unit.to_string()


def in_ascii(text: str) -> str:
    """Escape the characters that FITS has no place for, so that ``unquote`` restores them."""
    return quote(text, safe=punctuation.replace("%", " "))


def table_hdu(name: str, columns: Any) -> fits.BinTableHDU:
    """Make a table extension from a `~astropy.table.QTable` or a dictionary of columns."""
    table = QTable(columns, copy=False)
    made = []
    for key, column in table.columns.items():
        values, unit = np.asarray(column), getattr(column, "unit", None)
        if values.dtype.kind == "U":
            values = np.array([in_ascii(text) for text in values.tolist()], str)
        width = values.itemsize // (4 if values.dtype.kind == "U" else 1)
        codes = {
            "f": "D",
            "i": "K" if width == 8 else "J",
            "u": "K" if width > 2 else "J",
            "b": "L",
        }
        code = codes.get(values.dtype.kind, f"{max(width, 1)}A")
        text = None if unit is None else unit_text(unit)
        made.append(fits.Column(in_ascii(key), code, unit=text, array=values))
    return fits.BinTableHDU.from_columns(made, name=name, character_as_bytes=True)


@dataclass(frozen=True)
class LongTable:
    """A table extension that is made and written in pieces, so that it is never whole in memory."""

    name: str
    pieces: Iterable[Any]  # tables or dictionaries of columns; text has one width in all
    cards: dict[str, str] = field(default_factory=dict)


def _encode(hdu: Any) -> tuple[fits.Header, memoryview]:
    """Return an extension's header, with checksums, and its data without the padding."""
    buffer = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(buffer, checksum=True)
    buffer.seek(_RECORD_BYTES)
    header = fits.Header.fromfile(buffer)
    return header, buffer.getbuffer()[buffer.tell() :][: header.data_size]


def _write_extension(stream: BinaryIO, item: Any) -> None:
    long, start = isinstance(item, LongTable), stream.tell()
    pieces = (table_hdu(item.name, piece) for piece in item.pieces) if long else [item]
    total = rows = count = 0
    for piece in pieces:
        piece.header.update(item.cards if long else {})
        header, data = _encode(piece)
        stream.seek(max(stream.tell(), start + len(header.tostring())))
        # Sums in ones' complement add up, once rotated to where in a word the piece starts.
        total += int(header["DATASUM"]) << 8 * (-stream.tell() % 4)
        rows, count = rows + header.get("NAXIS2", 0), count + 1
        stream.write(data)
    stream.write(bytes(-stream.tell() % _RECORD_BYTES))
    if count > 1:
        # The header's own checksum would need the whole.
        header.update(NAXIS2=rows, DATASUM=str(total and (total - 1) % (2**32 - 1) + 1))
        header.rename_keyword("CHECKSUM", "PIECES")
        header["PIECES"] = count, "number of pieces in which it was written"
    stream.seek(start)
    stream.write(header.tostring().encode("ascii"))
    stream.seek(0, os.SEEK_END)


def write_container(
    path: str | os.PathLike[str],
    overwrite: bool,
    kind: str,
    record: dict[str, Any],
    hdus: Iterable[Any],
) -> None:
    """Write one result; each of ``hdus`` is an extension or a `LongTable`."""
    primary = fits.PrimaryHDU()
    primary.header["AGDKIND"] = kind, "kind of specutils-agd result"
    primary.header["AGDFMT"] = FORMAT_VERSION, "format version"
    primary.header["CREATOR"] = f"specutils-agd {__version__}"
    # JSON escapes all that is not ASCII, so any text survives FITS.
    text = table_hdu("RECORD", {"json": [json.dumps(record)]})
    with atomic_path(path, overwrite) as partial:
        primary.writeto(partial, checksum=True)
        with partial.open("rb+") as stream:
            stream.seek(0, os.SEEK_END)
            for item in chain(hdus, [text]):
                _write_extension(stream, item)


@contextmanager
def open_container(path: str | os.PathLike[str]) -> Iterator[tuple[str, dict[str, Any], Any]]:
    """Yield the kind, the record and the HDUs of a result; damage raises `ValueError`."""
    with TURN, local_path(path).open("rb") as stream, warnings.catch_warnings():
        # astropy only warns of a truncated file or a wrong checksum.
        warnings.filterwarnings("error", module=r"astropy\.io\.fits")
        try:
            header = fits.Header.fromstring(stream.read(_RECORD_BYTES))
        except Warning:
            header = fits.Header()
        if "AGDKIND" not in header:
            raise ValueError(f"{path} is not a result of specutils-agd; write one as .fits")
        if header.get("AGDFMT") not in range(1, FORMAT_VERSION + 1):
            raise ValueError(
                f"{path} has format version {header.get('AGDFMT')}, and this release reads "
                f"up to version {FORMAT_VERSION}; upgrade specutils-agd"
            )
        stream.seek(0)
        try:
            with fits.open(stream, checksum=True, lazy_load_hdus=False) as hdus:
                yield header["AGDKIND"], json.loads(hdus["RECORD"].data["json"][0]), hdus
        except (Warning, OSError, KeyError, IndexError, TypeError) as error:
            raise ValueError(f"{path} is truncated or damaged: {error}") from error


def native(array: Any, dtype: Any = float) -> np.ndarray:
    """Copy FITS data into memory, in the machine's byte order."""
    return np.array(array, dtype)
