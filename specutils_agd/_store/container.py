"""The FITS container that holds every kind of result.

The primary header names the kind and the format version. Numbers go in extensions, and what
describes them goes in one JSON text, in the extension ``RECORD``.
"""

import io
import json
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain, starmap
from pathlib import Path
from string import punctuation
from typing import Any, BinaryIO
from urllib.parse import quote, unquote

import astropy.units as u
import numpy as np
from astropy.io import fits

from .. import __version__
from .._atomic import atomic_path, local_path
from .._quiet import TURN

FORMAT_VERSION = 3
_RECORD_BYTES = 2880
_ALL_ONES = 2**32 - 1


def unit_text(unit: u.UnitBase) -> str:
    """Spell a unit for a FITS header; some, such as Jy/beam scaled, have no FITS spelling."""
    try:
        return unit.to_string("fits")
    except (ValueError, u.UnitsError):
        return unit.to_string()


def in_ascii(text: str) -> str:
    """Escape the characters that FITS has no place for, so that ``unquote`` restores them."""
    return quote(text, safe=punctuation.replace("%", " "), errors="surrogateescape")


@dataclass(frozen=True)
class LongTable:
    """A table extension that is made and written in pieces, so that it is never whole in memory."""

    name: str
    pieces: Iterable[Any]  # tables or dictionaries of columns; text has one width in all
    cards: dict[str, str] = field(default_factory=dict)


def table_hdu(name: str, columns: Any) -> LongTable:
    """Make a table extension from a `~astropy.table.QTable` or a dictionary of columns."""
    return LongTable(name, [columns])


def with_text(name: str, pieces: Callable[[], Iterable[Any]]) -> LongTable:
    """Make a table of pieces whose text may differ in width, which a first pass measures."""

    def texts(piece: Any) -> dict[str, np.ndarray]:
        columns = {key: np.asarray(column) for key, column in piece.items()}
        return {key: _as_stored(c)[1] for key, c in columns.items() if c.dtype.kind == "U"}

    widths: dict[str, int] = {}
    for piece in pieces():
        widths |= {key: max(c.itemsize, widths.get(key, 1)) for key, c in texts(piece).items()}
    padded = (
        dict(piece.items()) | {key: c.astype(f"S{widths[key]}") for key, c in texts(piece).items()}
        for piece in pieces()
    )
    return LongTable(name, padded)


def _as_stored(column: Any) -> tuple[str, np.ndarray]:
    """Return the FITS format of a column, and its values in that format."""
    values = np.asarray(column)
    if values.dtype.kind == "U":
        values = np.array([in_ascii(text) for text in values.tolist()], "S")
    if values.dtype.kind == "S":
        return f"{values.itemsize}A", values
    if values.dtype.kind == "b":
        return "L", np.where(values, b"T", b"F")
    if values.dtype.kind == "f":
        return "D", values.astype(">f8")
    return ("J", values.astype(">i4")) if np.can_cast(values, "i4") else ("K", values.astype(">i8"))


@lru_cache(maxsize=1024)
def _card(keyword: str, value: str | int) -> str:
    return fits.Card(keyword, value).image


def _header(cards: dict[str, Any]) -> bytes:
    text = "".join(starmap(_card, cards.items())) + "END"
    return (text + " " * (-len(text) % _RECORD_BYTES)).encode("ascii")


def _sum(data: bytes, start: int = 0) -> int:
    """Add up the 32-bit words of some bytes that lie at ``start`` in a file."""
    words = np.frombuffer(bytes(start % 4) + data + bytes(-(start + len(data)) % 4), ">u4")
    return int(words.sum(dtype=np.uint64))


def _folded(total: int) -> int:
    """Reduce a sum to 32 bits of ones' complement."""
    return total and (total - 1) % _ALL_ONES + 1


def _checksum(total: int) -> str:
    """Spell, in letters and digits, what brings to all ones a sum that held 16 zeros for it."""
    shares = []
    for byte in (_ALL_ONES - _folded(total)).to_bytes(4):
        codes = np.array([byte % 4, 0, 0, 0]) + byte // 4 + ord("0")
        for pair in codes.reshape(2, 2):
            while not bytes(pair.tolist()).isalnum():
                pair += 1, -1
        shares.append(codes)
    # The value of a card starts one byte before a word does.
    return bytes(np.roll(np.transpose(shares), 1).ravel().tolist()).decode()


def _table_cards(
    table: LongTable, piece: Any, formats: Iterable[str], width: int
) -> dict[str, Any]:
    cards = {"XTENSION": "BINTABLE", "BITPIX": 8, "NAXIS": 2, "NAXIS1": width, "NAXIS2": 0}
    cards |= {"PCOUNT": 0, "GCOUNT": 1, "TFIELDS": len(piece.keys())}
    for number, ((name, column), code) in enumerate(zip(piece.items(), formats, strict=True), 1):
        cards |= {f"TTYPE{number}": in_ascii(name), f"TFORM{number}": code}
        if (unit := getattr(column, "unit", None)) is not None and (text := unit_text(unit)):
            cards[f"TUNIT{number}"] = text
    return cards | {"EXTNAME": table.name, **table.cards, "CHECKSUM": "0" * 16, "DATASUM": "0"}


def _write_table(stream: BinaryIO, table: LongTable) -> None:
    """Write the rows, and then before them the header.

    astropy cannot write a table in pieces, and takes a fraction of a millisecond for each column.
    """
    start, total = stream.tell(), 0
    cards: dict[str, Any] = {}
    for piece in table.pieces:
        formats, columns = zip(*map(_as_stored, piece.values()), strict=True)
        rows = np.rec.fromarrays(columns)
        if not cards:
            cards = _table_cards(table, piece, formats, rows.itemsize)
            stream.write(_header(cards))
        cards["NAXIS2"] += len(rows)
        total += _sum(data := rows.tobytes(), stream.tell())
        stream.write(data)
    stream.write(bytes(-stream.tell() % _RECORD_BYTES))
    cards["DATASUM"] = str(_folded(total))
    cards["CHECKSUM"] = _checksum(total + _sum(_header(cards)))
    stream.seek(start)
    stream.write(_header(cards))
    stream.seek(0, os.SEEK_END)


def write_fits(path: Path, primary: fits.PrimaryHDU, extensions: Iterable[Any]) -> None:
    """Write a file with checksums; each of ``extensions`` is an image HDU or a `LongTable`."""
    primary.writeto(path, checksum=True)
    with path.open("rb+") as stream:
        stream.seek(0, os.SEEK_END)
        for item in extensions:
            if isinstance(item, LongTable):
                _write_table(stream, item)
            else:
                buffer = io.BytesIO()
                fits.HDUList([fits.PrimaryHDU(), item]).writeto(buffer, checksum=True)
                stream.write(buffer.getbuffer()[_RECORD_BYTES:])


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
        write_fits(partial, primary, chain(hdus, [text]))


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
                text = hdus["RECORD"].data["json"][0]
                text = unquote(text) if header["AGDFMT"] >= 3 else text
                yield header["AGDKIND"], json.loads(text), hdus
        except (Warning, OSError, KeyError, IndexError, TypeError) as error:
            raise ValueError(f"{path} is truncated or damaged: {error}") from error


def native(array: Any, dtype: Any = float) -> np.ndarray:
    """Copy FITS data into memory, in the machine's byte order."""
    return np.array(array, dtype)
