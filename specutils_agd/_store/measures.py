"""Write measurements: a cube's as FITS images or a table, and a spectrum's as one row."""

import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from astropy.table import QTable

from .._atomic import atomic_path
from .._inputs.cubes import Frame
from .._records.catalog import place_columns
from .._records.maps import Maps
from . import check_output, tables
from .container import LongTable, write_container
from .cube import map_hdus

_PIECE_ROWS = 2**14


def _rows(frame: Frame, maps: Maps) -> Iterator[QTable]:
    size = int(np.prod(frame.shape))
    for first in range(0, size, _PIECE_ROWS):
        index = np.arange(first, min(first + _PIECE_ROWS, size))
        yield QTable(place_columns(frame, index) | maps.piece(first, index.size), copy=False)


def write_measures(
    found: Mapping[str, Any], frame: Frame | None, path: str | os.PathLike[str], overwrite: bool
) -> None:
    """Write the `Maps` of a cube that has ``frame``, or the values of one spectrum."""
    pieces: Any
    if frame is not None and isinstance(found, Maps):
        pieces = _rows(frame, found)
        hdus: Any = map_hdus(frame, found) if frame.is_image else [LongTable("MEASURES", pieces)]
    else:
        pieces = [QTable({name: value[None] for name, value in found.items()})]
        hdus = [LongTable("MEASURES", pieces)]
    if check_output(path, overwrite) not in tables.SUFFIXES:
        write_container(path, overwrite, "measurement", {}, hdus)
        return
    with atomic_path(path, overwrite) as partial:
        tables.write_table(pieces, partial)
