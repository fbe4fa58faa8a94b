"""Turn cubes and stacks of spectra into blocks of plain arrays, read only when needed."""

import math
import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import dask
import numpy as np
from astropy.wcs import WCS

from .._exceptions import AGDWarning
from .axis import Axis
from .spectra import (
    Spectra,
    check_noise,
    file_error,
    is_spectrum,
    radio_axis,
    spectral_index,
    unpack_stack,
    with_air_axis,
)

Box = tuple[slice, slice]
# The axes that `read_cube` gives a cube with no sky coordinates, since spectral-cube needs some.
NO_SKY = ("PXLN", "PXLT")


@dataclass(frozen=True, eq=False)
class Frame:
    """Where the spectra lie. ``shape`` leaves out the spectral axis."""

    shape: tuple[int, ...]
    wcs: WCS | None = None  # (x, y, spectral) for a spectral-cube cube; else (x, y), if known
    beam: Any = None
    members: tuple["Frame", ...] = ()  # those of each of several cubes that are fitted together

    def __reduce__(self) -> tuple[Any, ...]:
        # A Beam that is copied or pickled loses its axes.
        axes = None if self.beam is None else (self.beam.major, self.beam.minor, self.beam.pa)
        return _frame, (self.shape, self.wcs, axes, self.members)

    @property
    def is_image(self) -> bool:
        return len(self.shape) == 2

    @property
    def plane(self) -> tuple[int, ...]:
        """The shape as rows and columns; a stack is one row."""
        return self.shape if self.is_image else (1, math.prod(self.shape))


def _frame(shape: tuple[int, ...], wcs: WCS | None, axes: Any, members: tuple[Frame, ...]) -> Frame:
    from radio_beam import Beam

    return Frame(shape, wcs, axes and Beam(*axes), members)


def holder(array: Any) -> Any:
    """Return the client of the cluster on which an array is persisted, if it is."""
    distributed = sys.modules.get("distributed")
    lazy = distributed is not None and dask.is_dask_collection(array)
    futures = distributed.futures_of(array) if distributed and lazy else []
    return next(iter(futures)).client if futures else None


class Part:
    """A box of spectra, as (channels, rows, columns) arrays that may still be on disk."""

    def __init__(self, axis: Axis, unit: u.UnitBase, arrays: dict[str, Any]) -> None:
        self.axis, self.unit, self.arrays = axis, unit, arrays

    def fetch(self) -> "Part":
        """Read what is lazy, in this thread: the caller is a task already."""
        # Computed together, the flux and its mask would share, and so read, whole chunks.
        read = {
            name: array.compute(scheduler=holder(array) or dask.get)
            for name, array in self.arrays.items()
            if dask.is_dask_collection(array)
        }
        return Part(self.axis, self.unit, self.arrays | read)

    def cut(self, box: Box) -> "Part":
        """Select some of its rows and columns."""
        arrays = {name: _cut(a, box) if np.ndim(a) else a for name, a in self.arrays.items()}
        return Part(self.axis, self.unit, arrays)

    def spectra(self) -> Spectra:
        """Return the spectra in row-major order."""
        arrays = self.fetch().arrays
        shape = arrays["flux"].shape

        def as_rows(name: str, kind: type) -> Any:
            if name not in arrays:
                return None
            array = arrays[name]
            whole = np.broadcast_to(array, shape if array[0].size > 1 else (shape[0], 1, 1))
            return np.array(np.moveaxis(whole, 0, -1), kind, order="C").reshape(-1, shape[0])

        flux, error = as_rows("flux", float), as_rows("error", float)
        if "error_good" in arrays:
            error = np.where(as_rows("error_good", bool), error * arrays["error_scale"], np.nan)
        mask = None
        if "good" in arrays and not arrays["good"].all():
            mask = np.broadcast_to(~as_rows("good", bool), flux.shape)
        return Spectra(self.axis, self.unit, flux, error, mask, as_rows("saturated", bool))


def _cut(array: Any, box: Box) -> Any:
    """Cut a box from an array, whose axes of length one stand for all rows or columns."""
    sides = zip(box, array.shape[1:], strict=True)
    return array[(slice(None), *(side if size > 1 else slice(None) for side, size in sides))]


def _cut_cube(cube: Any, box: Box) -> tuple[Any, Any]:
    """Return the values and the good channels in a box of a spectral-cube cube."""
    # The public accessors start a dask computation of their own, and spill huge cubes to disk.
    view, data = (slice(None), *box), cube._data
    good = np.reshape(getattr(cube, "goodbeams_mask", True), (-1, 1, 1))
    if cube.mask is not None:
        included = cube.mask.include(data, cube.wcs, view, wcs_tolerance=cube._wcs_tolerance)
        good = included if good.all() else included & good
    return data[view], good


class Source:
    """Any cube or stack of spectra, with its noise."""

    sources: Sequence["Source"] = ()  # of which it is made, if there are several

    def __init__(self, data: Any, noise: Any = None) -> None:
        self.arrays: dict[str, Any] = {}
        self.cube = self.noise_cube = None
        if is_spectrum(data):
            self._take_stack(data, noise)
        else:
            self._take_cube(data)
        if math.prod(self.frame.shape) == 0:
            raise ValueError(f"there are no spectra in data of shape {self.frame.shape}")
        if noise is not None:
            self._take_noise(noise, data)
        elif self.cube is not None and (error := file_error(self.cube, 3)) is not None:
            self.arrays["error"] = error

    def _take_stack(self, stack: Any, noise: Any) -> None:
        if stack.flux.ndim < 2:
            raise ValueError("the flux has one dimension; use decompose for one spectrum")
        shape = tuple(np.delete(stack.flux.shape, spectral_index(stack)).tolist())
        if len(shape) > 2:
            shape = tuple(size for size in shape if size > 1) or (1,)
        wcs = stack.wcs
        sky = len(shape) == 2 and isinstance(wcs, WCS) and wcs.has_celestial
        self.frame = Frame(shape, wcs.celestial if sky else None)
        # Any noise will do here: it stops an unusable uncertainty from being read.
        spectra = unpack_stack(stack, None if noise is None else 1)
        self.axis, self.unit = spectra.axis, spectra.unit
        arrays = {
            "flux": spectra.flux,
            "error": spectra.error if noise is None else None,
            "good": None if spectra.mask is None else ~spectra.mask,
            "saturated": spectra.saturated,
        }
        for name, rows in arrays.items():
            if rows is not None:
                self.arrays[name] = rows.T.reshape(len(rows.T), *self.frame.plane)

    def _take_cube(self, cube: Any) -> None:
        from spectral_cube import StokesSpectralCube

        if isinstance(cube, StokesSpectralCube):
            cube = _stokes_i(cube)
        if not _is_cube(cube):
            raise TypeError(
                f"expected a spectral-cube cube or an N-D Spectrum, not {type(cube).__name__}; "
                "open a file with read_cube, wrap an array in Spectrum(flux=, spectral_axis=), or "
                "put spectra or their paths in a list"
            )
        self.cube, self.axis, self.unit = cube, radio_axis(cube), cube.unit
        wcs = with_air_axis(cube.wcs) if self.axis.air else cube.wcs
        wcs = None if wcs.wcs.lngtyp in NO_SKY else wcs
        # A WCS that cannot give the axis as it was asked for still gives the sky.
        wcs = wcs.celestial if wcs and getattr(cube, "_shown", None) else wcs
        self.frame = Frame(cube.shape[1:], wcs, _common_beam(cube))

    def _take_noise(self, noise: Any, data: Any) -> None:
        size, shape = self.axis.values.size, self.frame.shape
        if _is_cube(noise):
            if noise.shape != (size, *shape):
                raise ValueError(f"noise has shape {noise.shape}, and the cube {(size, *shape)}")
            self.arrays["error_scale"] = check_noise(1 * noise.unit, self.unit).reshape(1, 1, 1)
            self.noise_cube = noise
            return
        values = check_noise(noise.flux if is_spectrum(noise) else noise, self.unit)
        whole, index = (size, *shape), 0
        if self.cube is None:
            whole, index = data.flux.shape, spectral_index(data)
        if values.shape == shape == (size,):
            raise ValueError(
                f"noise has {size} values, and there are {size} spectra of {size} channels; "
                f"give it the shape ({size}, 1) or (1, {size}) to say which it follows"
            )
        if values.shape == shape:
            values = values.reshape(1, *self.frame.plane)
        elif values.shape == (size,) or values.size == 1:
            values = values.reshape(-1, 1, 1)
        elif values.ndim == len(whole) and all(
            ours in (1, theirs) for ours, theirs in zip(values.shape, whole, strict=True)
        ):
            values = np.moveaxis(np.broadcast_to(values, whole), index, 0)
            values = values.reshape(size, *self.frame.plane)
        else:
            raise ValueError(
                f"noise has shape {values.shape}; give one value, a map {shape}, "
                f"a spectrum ({size},) or a cube {whole}"
            )
        self.arrays["error"] = values

    def part(self, box: Box) -> Part:
        """Select rows and columns of the frame's plane."""
        arrays = {name: _cut(array, box) for name, array in self.arrays.items()}
        if self.cube is not None:
            arrays["flux"], arrays["good"] = _cut_cube(self.cube, box)
        if self.noise_cube is not None:
            arrays["error"], arrays["error_good"] = _cut_cube(self.noise_cube, box)
            arrays["error_scale"] = arrays["error_scale"].item()
        return Part(self.axis, self.unit, arrays)


def _is_cube(data: Any) -> bool:
    from spectral_cube.spectral_cube import BaseSpectralCube

    return isinstance(data, BaseSpectralCube)


def _stokes_i(cube: Any) -> Any:
    names = ", ".join(cube.components)
    if "I" not in cube.components:
        raise ValueError(f"the cube has no Stokes I; pass one of its components ({names})")
    if len(cube.components) > 1:
        warnings.warn(f"decomposing Stokes I, of {names}", AGDWarning, stacklevel=5)
    return cube.I


def _common_beam(cube: Any) -> Any:
    """Return the cube's beam; for per-plane beams, the middle one by area."""
    beams = getattr(cube, "beams", None)
    if beams is None:
        return cube.meta.get("beam")
    areas = beams.sr.value
    if areas.max() > 1.1 * areas.min():
        warnings.warn(
            f"the beam's area varies by {areas.max() / areas.min() - 1:.0%} across the band, "
            "which distorts lines; convolve the cube to a common beam",
            AGDWarning,
            stacklevel=5,
        )
    return beams[np.argsort(areas)[areas.size // 2]]
