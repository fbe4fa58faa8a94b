"""Find out what a file is, and refuse it if it is too large or incomplete."""

import gzip
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path
from typing import Any

from astropy.io import fits

from .._atomic import local_path

MIB = 2**20
MAX_TEXT_BYTES = 32 * MIB
MAX_LOADED_BYTES = 256 * MIB
MAX_HEADER_BYTES = 16 * MIB
_SIZE_CARDS = (b"BITPIX", b"NAXIS", b"PCOUNT", b"GCOUNT", b"GROUPS", b"TFIELDS")


def locate(path: str | os.PathLike[str]) -> Path:
    """Return the absolute path of a file or folder that exists."""
    found = local_path(path).absolute()
    if not found.exists():
        raise FileNotFoundError("no such file; check the path")
    if not (found.is_file() or found.is_dir()):
        raise OSError("not a regular file; save the data to a file first")
    return found


def is_gzip(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(2) == b"\x1f\x8b"


@contextmanager
def _open(path: Path) -> Iterator[BufferedIOBase]:
    try:
        with gzip.open(path) if is_gzip(path) else path.open("rb") as stream:
            yield stream
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise OSError("the gzip data are truncated or damaged; copy the file again") from error


def is_fits(path: Path) -> bool:
    with _open(path) as stream:
        return stream.read(9) == b"SIMPLE  ="


def read_text_bytes(path: Path) -> bytes:
    """Return the expanded content of a file that is not FITS."""
    with _open(path) as stream:
        # Seeking expands gzip data piece by piece, and keeps none of it.
        stream.seek(MAX_TEXT_BYTES)
        if stream.read(1):
            raise ValueError(
                f"larger than the limit of {MAX_TEXT_BYTES // MIB} MiB for text; "
                "cut it down or save it as FITS"
            )
        stream.seek(0)
        return stream.read()


def check_loadable(size: int) -> None:
    if size > MAX_LOADED_BYTES:
        raise ValueError(
            f"expands past the limit of {MAX_LOADED_BYTES // MIB} MiB for compressed data; "
            "unpack it first with gunzip or funpack"
        )


def _next_header(stream: BufferedIOBase, budget: int) -> bytes:
    """Return the next header, or nothing at the end of the file."""
    text = bytearray()
    while block := stream.read(2880):
        text += block
        if len(text) > budget:
            raise OSError(
                f"no END card within the limit of {MAX_HEADER_BYTES // MIB} MiB for all headers; "
                "if the file is not damaged, copy the HDU that you need to a new one"
            )
        if any(block.startswith(b"END     ", start) for start in range(0, 2880, 80)):
            return bytes(text)
    if text.startswith((b"SIMPLE", b"XTENSION")):
        raise OSError("truncated inside a FITS header; copy the file again")
    return b""


def _count_hdus(path: Path) -> int:
    """Check each header's claims, which astropy would allocate memory for unchecked."""
    compressed, budget, index = is_gzip(path), MAX_HEADER_BYTES, 0
    with _open(path) as stream:
        while text := _next_header(stream, budget):
            budget -= len(text)
            cards = (text[start : start + 80] for start in range(0, len(text), 80))
            sizes = b"".join(card for card in cards if card.upper().startswith(_SIZE_CARDS))
            header = fits.Header.fromstring(sizes.decode("latin-1"))
            size = header.data_size
            if size < 0 or header.get("TFIELDS", 0) > 999:
                raise OSError(f"HDU {index} has an impossible size; the header is damaged")
            end = stream.tell() + size
            if compressed:
                check_loadable(end)
            if (stream.seek(end) if compressed else path.stat().st_size) < end:
                raise OSError(
                    f"truncated: HDU {index} claims {size} bytes of data, more than the file "
                    "holds; copy the file again"
                )
            stream.seek(end + -end % 2880)
            index += 1
    return index


@contextmanager
def open_fits(path: Path) -> Iterator[list[Any]]:
    """Yield the HDUs of a FITS file, with no data read yet."""
    count = _count_hdus(path)
    with fits.open(path, mode="denywrite", ignore_missing_simple=True) as hdus:
        yield [hdus[index] for index in range(count)]
