"""Arrays that read a block of a cube only when it is asked for."""

import errno
import math
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from astropy.io import fits

from ..._files import opening

# dask reads only the part of a chunk that is asked for, and each chunk costs some 20 ms.
_CHUNK_VALUES = 2**24
_SAMPLE_VALUES = 2**21
_DTYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}


@dataclass(frozen=True)
class Layout:
    """Where values lie in a file, and how they are coded."""

    file: str
    dtype: str
    offset: int
    shape: tuple[int, ...]
    scale: float = 1
    zero: float = 0
    blank: float | None = None
    tolerance: float = 0


def stored_values(file: Path, hdu: Any) -> Layout | np.ndarray:
    """Locate the values of a FITS image, or load them if they are compressed."""
    header = hdu.header
    if opening.is_gzip(file) or isinstance(hdu, fits.CompImageHDU):
        opening.check_loadable(math.prod(hdu.shape) * abs(header["BITPIX"]) // 8)
        return np.asarray(hdu.data, np.result_type(hdu.data.dtype, np.float32))
    return Layout(
        str(file),
        _DTYPES[header["BITPIX"]],
        hdu.fileinfo()["datLoc"],
        hdu.shape,
        header.get("BSCALE", 1),
        header.get("BZERO", 0),
        header.get("BLANK") if header["BITPIX"] > 0 else None,
    )


@dataclass(frozen=True)
class Orientation:
    """The index that drops Stokes and one-pixel axes, and the order (spectral, y, x)."""

    view: tuple[Any, ...]
    order: list[int]

    def __call__(self, values: Layout | np.ndarray) -> Any:
        return _FileArray(values, self) if isinstance(values, Layout) else self.turn(values)

    def turn(self, values: np.ndarray) -> np.ndarray:
        return values[self.view].transpose(self.order)


class _FileArray:
    """A cube that maps its file anew for each block, so that any process can be sent it."""

    ndim = 3

    def __init__(self, layout: Layout, orientation: Orientation) -> None:
        self._layout, self._orientation = layout, orientation
        self.shape, self.dtype = self._stored().shape, np.result_type(layout.dtype, np.float32)

    def _stored(self) -> np.ndarray:
        at = self._layout
        try:
            return self._orientation.turn(np.memmap(at.file, at.dtype, "r", at.offset, at.shape))
        except OSError as error:
            if error.errno != errno.ENOMEM:
                raise
            size = math.prod(at.shape) * np.dtype(at.dtype).itemsize / 2**30
            raise OSError(
                f"a cube of {size:.3g} GiB does not fit within the limit on address space; raise "
                "that (ulimit -v, or the job's limit on virtual memory), as little of it is used"
            ) from error

    def __getitem__(self, block: Any) -> np.ndarray:
        at = self._layout
        values = np.array(self._stored()[block], dtype=self.dtype)
        if at.blank is not None:
            values[np.abs(values - at.blank) <= at.tolerance] = np.nan
        if (at.scale, at.zero) != (1, 0):
            values *= at.scale
            values += at.zero
        return values


class Derived:
    """A function of arrays, value by value. Through one of its own, dask reads whole chunks."""

    ndim = 3

    def __init__(self, function: Callable[..., np.ndarray], *arrays: Any) -> None:
        self._function, self._arrays = function, arrays
        self.shape, self.dtype = arrays[0].shape, arrays[0].dtype

    def __getitem__(self, block: Any) -> np.ndarray:
        parts = (
            (np.broadcast_to(a, self.shape) if isinstance(a, np.ndarray) else a)[block]
            for a in self._arrays
        )
        return np.asarray(self._function(*parts), self.dtype)


def sample(array: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Read evenly spread rows of a cube of this shape: all of them, if it is small."""
    stride = -(-math.prod(shape) // _SAMPLE_VALUES)
    rows = slice(min(stride, shape[1]) // 2, None, stride)
    whole = np.broadcast_to(array, shape) if isinstance(array, np.ndarray) else array
    return np.asarray(whole[:, rows, :: -(-stride // shape[1])])


def lazily(array: Any) -> da.Array:
    """Wrap a cube in chunks of whole spectra."""
    spectra = max(_CHUNK_VALUES // array.shape[0], 1)
    return da.from_array(
        array,
        chunks=(-1, max(spectra // array.shape[2], 1), spectra),
        name=f"read-cube-{uuid.uuid4().hex}",
        meta=np.empty((0, 0, 0), array.dtype),
    )
