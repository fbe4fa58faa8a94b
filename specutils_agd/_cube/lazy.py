"""Cubes, such as the model and the residual, that are computed block by block when read."""

from collections.abc import Callable
from functools import partial
from typing import Any

import astropy.units as u
import dask
import dask.array as da
import numpy as np

from .._inputs.axis import Axis
from .._inputs.cubes import Box, Frame
from .._inputs.spectra import to_spectrum
from .._records.records import CubeFit
from .._solver.calls import BandSolver, fitted_channels
from .._solver.solution import Solution
from .blocks import default_block_size
from .data import Data

# Returns (spectra, channels) for the solution of the spectra in a box.
SpectraOf = Callable[[Solution, Box], np.ndarray]


class _Values:
    """An array (channels, rows, columns) that is made of the fit as it is read."""

    ndim = 3
    dtype = np.dtype(float)

    def __init__(self, fit: CubeFit, spectra: SpectraOf) -> None:
        self.shape = (fit.solver.axis.values.size, *fit.frame.plane)
        self.solution, self.spectra = fit.solution, spectra

    def __getitem__(self, view: tuple[slice | int, ...]) -> np.ndarray:
        # Dask may fold the caller's own indices, which can be whole numbers, into the view.
        box = [side if isinstance(side, slice) else slice(side, side + 1 or None) for side in view]
        return self._box(*box)[tuple(slice(None) if isinstance(s, slice) else 0 for s in view)]

    def _box(self, channels: slice, rows: slice, columns: slice) -> np.ndarray:
        y, x = np.arange(self.shape[1])[rows], np.arange(self.shape[2])[columns]
        part = self.solution.take((y[:, None] * self.shape[2] + x).ravel())
        values = self.spectra(part, (rows, columns)) if len(part) else np.empty((0, self.shape[0]))
        values = values[:, channels]
        values[~part.fitted] = np.nan
        return values.T.reshape(values.shape[1], y.size, x.size)


def _part(
    solver: BandSolver, data: Data | None, part: str, solution: Solution, box: Box
) -> np.ndarray:
    if data is None:
        return solver.evaluate(solution, part)
    spectra = data.read(box, solution)
    used = fitted_channels(spectra, solver, solution)
    return np.where(used, spectra.flux - solver.evaluate(solution), np.nan)


def lazy_array(fit: CubeFit, spectra: SpectraOf) -> da.Array:
    """Return any ``spectra`` as (channels, rows, columns); NaN where there were no data."""
    values = _Values(fit, spectra)
    channels, height, width = values.shape
    size = default_block_size(height * width, channels, 1)
    chunks = (-1, max(size // width, 1), size)
    return da.from_array(values, chunks, name=False, fancy=False, meta=np.empty((0, 0, 0)))


def _can_be_cube(frame: Frame) -> bool:
    """Tell whether a frame's WCS has all three axes that spectral-cube needs."""
    return frame.wcs is not None and frame.wcs.naxis > 2


def as_input(array: da.Array, frame: Frame, axis: Axis, unit: u.UnitBase) -> Any:
    """Give values the form of the data that they are of: a lazy cube, or a ``Spectrum``."""
    if frame.wcs is None or not _can_be_cube(frame):
        flux = np.moveaxis(array.compute(scheduler=dask.get), 0, -1)
        return to_spectrum(axis, flux.reshape(*frame.shape, len(array)) << unit)

    from spectral_cube import DaskSpectralCube, LazyMask

    header = frame.wcs.to_header()
    del header["OBSGEO-*"]  # wcslib would warn of these each time the header is used
    header.update(BUNIT=unit.to_string())
    # spectral-cube leaves wavenumbers and energies in SI.
    if axis.unit.is_equivalent((u.Hz, u.m, u.m / u.s)):
        header["CUNIT3"] = axis.unit.to_string()
    mask = LazyMask(np.isfinite, data=array, wcs=frame.wcs)
    meta = {"BUNIT": header["BUNIT"]} | ({"medium": "air"} if axis.air else {})
    return DaskSpectralCube(array, frame.wcs, mask, meta=meta, header=header, beam=frame.beam)


def as_inputs(fit: CubeFit, data: Data | None, part: str) -> Any:
    """Return a ``part`` of the fit, or with ``data`` the residual; of several cubes, by key."""
    plain = part == "components" and fit.solver.settings.absorption  # the model is I/I0
    return by_member(fit, lazy_array(fit, partial(_part, fit.solver, data, part)), plain)


def by_member(fit: CubeFit, values: da.Array, plain: bool) -> Any:
    """Give values the form of the data, or of each of several cubes; if ``plain``, with no unit."""
    solver = fit.solver
    frames = fit.frame.members or [fit.frame] * len(solver.members)
    if len(frames) > 1 and not all(map(_can_be_cube, frames)):
        values = values.persist(scheduler=dask.get)  # once, and not for each spectrum
    members = solver.members_in(fit.unit)
    each = {
        member.key: as_input(values[own], frame, member.axis, u.one if plain else member.unit)
        for member, own, frame in zip(members, solver.slices, frames, strict=True)
    }
    return each if solver.keys else each[None]
