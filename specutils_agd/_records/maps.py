"""Maps of a cube's components, made piece by piece."""

import math
import tempfile
import threading
import weakref
from collections.abc import Iterator, Mapping
from typing import Any

import astropy.units as u
import numpy as np

from .._inputs.cubes import Frame
from .._solver.solution import Solution, column_names
from .quantities import component_columns
from .records import CubeFit, ManyFit

# These columns are summed over a pixel; all others are those of its tallest component.
_SUMMED = ("area", "flux", "column_density")
# Maps that take more bytes than this, together, wait in a temporary file.
_SPOOLED_BYTES = 2**22


def as_map(frame: Frame, values: np.ndarray, unit: u.UnitBase) -> Any:
    """Shape a value for each spectrum as a ``Projection``, or for a stack as a ``Quantity``."""
    values = values.reshape(frame.shape)
    if not frame.is_image:
        return u.Quantity(values, unit, dtype=values.dtype, copy=False)

    from spectral_cube.lower_dimensional_structures import Projection

    sky = frame.wcs and frame.wcs.celestial
    return Projection(values, unit=unit, dtype=values.dtype, wcs=sky, beam=frame.beam, copy=False)


class Maps(Mapping[str, Any]):
    """Maps by name, of which only those that are asked for take memory."""

    def __init__(self, frame: Frame) -> None:
        self._frame, self._size = frame, math.prod(frame.shape)
        self._kinds: dict[str, tuple[int, np.dtype, u.UnitBase]] = {}
        self._made: dict[str, Any] = {}
        self._lock = threading.Lock()
        self._file = tempfile.SpooledTemporaryFile(_SPOOLED_BYTES)
        weakref.finalize(self, self._file.close)

    def add(self, first: int, columns: Mapping[str, u.Quantity]) -> None:
        """Take the values of a run of spectra, in any order and from any thread."""
        with self._lock:
            for name, values in columns.items():
                start = 8 * self._size * len(self._kinds)
                start, kind, _ = self._kinds.setdefault(name, (start, values.dtype, values.unit))
                if start + kind.itemsize * first > _SPOOLED_BYTES:
                    self._file.rollover()
                self._file.seek(start + kind.itemsize * first)
                self._file.write(values.value.tobytes())

    def _values(self, name: str, first: int, count: int) -> u.Quantity:
        start, kind, unit = self._kinds[name]
        values = np.empty(count, kind)
        with self._lock:
            self._file.seek(start + kind.itemsize * first)
            self._file.readinto(values.data)
        return u.Quantity(values, unit, dtype=kind, copy=False)

    def piece(self, first: int, count: int) -> dict[str, u.Quantity]:
        """Return the values of a run of spectra."""
        return {name: self._values(name, first, count) for name in self}

    def read(self, name: str) -> Any:
        """Return a map without keeping it."""
        values = self._values(name, 0, self._size)
        return as_map(self._frame, values.value, values.unit)

    def __getitem__(self, name: str) -> Any:
        if name not in self._made:
            self._made[name] = self.read(name)
        return self._made[name]

    def __contains__(self, name: object) -> bool:
        return name in self._kinds

    def __iter__(self) -> Iterator[str]:
        return iter(self._kinds)

    def __len__(self) -> int:
        return len(self._kinds)

    def __repr__(self) -> str:
        return f"<maps of shape {self._frame.shape}: {', '.join(self)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def _summed(solution: Solution, name: str, values: np.ndarray) -> np.ndarray:
    """Sum a column, or its errors, over each spectrum; NaN if no component has a value."""
    owners, known, size = solution.owners(), ~np.isnan(values), len(solution)
    some = np.bincount(owners, known, size) > 0
    if not name.endswith("_error"):
        total = np.bincount(owners, np.where(known, values, 0), size)
        return np.where(some | (solution.fitted & (solution.counts() == 0)), total, np.nan)
    # The squares must not overflow, and a power of two leaves their digits alone.
    unit = 2.0 ** np.frexp(np.abs(values[np.isfinite(values)]).max(initial=1e-300))[1]
    variance = np.bincount(owners, np.where(known, values / unit, 0) ** 2, size)
    line = (
        name.removesuffix("_error")
        .removeprefix("column_density")
        .removeprefix("flux")
        .removeprefix("area")
    )
    own = f"covariance_area{line}"
    factor = solution.fits[own if own in column_names(solution.fits) else "covariance_area"]
    # Files before format 3 do not say how the components' errors are correlated.
    factor = np.where(solution.counts() == 1, 1, np.where(factor > 0, factor, np.nan))
    return np.where(some, unit * np.sqrt(variance * factor), np.nan)


def _piece_of_maps(fit: ManyFit, solution: Solution) -> dict[str, u.Quantity]:
    fits, owners = solution.fits, solution.owners()
    table: Any = fit.columns(solution)
    columns = {
        "n_components": u.Quantity(fits["n_components"], dtype=np.int32),
        "status": u.Quantity(fits["status"], dtype=np.int32),
        "noise": fit.noise(solution),
        "reduced_chi2": fits["reduced_chi2"] << u.one,
    }
    # Clouds of several spectra have no one height.
    heights = solution.components["amplitude" if "amplitude" in table else "significance"]
    order = np.lexsort((-np.abs(heights), owners))
    tallest = order[solution.starts()[:-1][solution.counts() > 0]]
    maps = {}
    for name, column in table.items():
        if name.startswith(_SUMMED) and name.endswith(("_low", "_high")):
            continue  # the ends of intervals do not add up
        if name.startswith(_SUMMED):
            maps[name] = _summed(solution, name, column.value) << column.unit
        elif column.dtype.kind == "f":
            maps[name] = np.full(len(fits), np.nan) << getattr(column, "unit", u.one)
            maps[name][owners[tallest]] = column[tallest]
    if "count_probability" in column_names(fits):
        columns["count_probability"] = fits["count_probability"] << u.one
    return columns | ({"integrated_intensity": maps["area"]} if "area" in maps else {}) | maps


def make_maps(fit: ManyFit) -> Maps:
    """Return `CubeDecomposition.maps`."""
    maps = Maps(fit.frame)
    for first, solution in fit.pieces():
        maps.add(first, _piece_of_maps(fit, solution))
    return maps


def cloud_maps(fit: CubeFit, cloud: int) -> dict[str, Any]:
    """Return the maps of one of `Clouds`."""
    parts, maps = [], {}
    for first, piece in fit.pieces():
        rows = piece.components["cloud"] == cloud
        parts.append((first + piece.owners()[rows], piece.components[rows]))
    pixels, members = map(np.concatenate, zip(*parts, strict=True))
    for name, column in component_columns(fit.solver, members, fit.unit).items():
        if column.dtype.kind == "f":
            values = np.full(len(fit.solution), np.nan)
            values[pixels] = np.asarray(column)
            maps[name] = as_map(fit.frame, values, getattr(column, "unit", u.one))
    return maps
