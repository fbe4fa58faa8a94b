"""The decomposition of a cube or a stack of spectra."""

import operator
import os
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from astropy.table import QTable

from .._boundary.cubes import Source
from .._boundary.maps import cube_columns, describe, make_maps
from .._boundary.records import CubeFit, Origin, SpectrumFit
from .._boundary.spectra import Spectra
from .._core.result import Decomposition
from .._core.writable import Writable
from .._settings import Settings
from .blocks import fingerprint
from .lazy import make_cube
from .sample import read_sample

__all__ = ["CubeDecomposition"]

_NO_DATA = "a stored result does not hold the data; open it with read_result(path, cube=cube)"


def origin_of(source: Source, sample: Spectra, noise_given: bool) -> Origin:
    """Note where the data came from."""
    meta: dict[str, Any] = {} if source.cube is None else source.cube.meta
    noise = source.arrays.get("error") if noise_given else None
    if noise is not None and len(noise) > 1 and noise[0].size > 1:
        noise = None
    name, hdu = meta.get("filename"), meta.get("hdu")
    name = os.path.abspath(name) if isinstance(name, str) else None
    return Origin(_sign(sample), name, hdu if isinstance(hdu, int) else None, noise)


def source_for(fit: CubeFit, cube: Any) -> Source:
    """Take ``cube`` as the data of a stored result, or raise `ValueError`."""
    source = Source(cube)
    same = (source.frame.shape, source.unit) == (fit.frame.shape, fit.unit)
    if not (same and _sign(read_sample(source)[1]) == fit.origin.fingerprint):
        raise ValueError(
            "cube is not the one that was decomposed: its shape, unit, mask or values differ"
        )
    source.axis = fit.solver.axis
    if fit.origin.noise is not None:
        source.arrays["error"] = fit.origin.noise
    return source


def _sign(sample: Spectra) -> str:
    return fingerprint(replace(sample, error=None))


class _WithoutData(Decomposition):
    """A pixel of a stored result whose data are not at hand; its flux is the fit itself."""

    def _refuse(self, *args: Any, **kwargs: Any) -> Any:
        raise ValueError(_NO_DATA)

    residual = property(_refuse)  # type: ignore[assignment]
    plot = write = _refuse


class CubeDecomposition(Writable):
    """The components of a cube or a stack, as `decompose_cube` and `read_result` return them.

    ``fit[y, x]`` is the `Decomposition` of one pixel, and ``fit[i]`` that of one spectrum of a
    stack. ``len(fit)`` is the number of components.

    Examples
    --------
    >>> import astropy.units as u, numpy as np
    >>> from specutils import Spectrum
    >>> from specutils_agd import decompose_cube
    >>> v = np.linspace(-20, 20, 101)
    >>> flux = np.exp(-(v - np.array([[-5], [5]]))**2 / 8)
    >>> fit = decompose_cube(Spectrum(flux=flux * u.K, spectral_axis=v * u.km / u.s))
    >>> fit.maps["mean"].round(3)
    <Quantity [-5.,  5.] km / s>
    >>> fit[1].model.stddev.quantity.round(3)
    <Quantity 2. km / s>
    """

    _record: CubeFit

    def __init__(self, record: CubeFit, source: Source | Callable[[], Any] | None) -> None:
        self._record = record
        self._data = source

    @property
    def _source(self) -> Source | None:
        if callable(self._data):
            find, self._data = self._data, None
            try:
                self._data = source_for(self._record, find())
            except (OSError, ValueError):
                return None  # moved or changed
        return self._data  # type: ignore[return-value]

    def __len__(self) -> int:
        return len(self._record.solution.components)

    def __repr__(self) -> str:
        return describe(self._record)

    def __getitem__(self, pixel: Any) -> Decomposition:
        shape = self._record.frame.shape
        try:
            indices = [operator.index(i) for i in (pixel if isinstance(pixel, tuple) else [pixel])]
        except TypeError:
            indices = []
        if len(indices) != len(shape):
            raise TypeError(f"give {len(shape)} whole number(s) to pick one of {shape} spectra")
        if any(not -size <= i < size for i, size in zip(indices, shape, strict=True)):
            raise IndexError(f"{pixel} is outside the {shape} spectra")
        index = int(np.ravel_multi_index(indices, shape, mode="wrap"))
        solver, solution = self._record.solver, self._record.solution.rows(index, index + 1)
        if self._source is None:
            spectrum = Spectra(solver.axis, self._record.unit, solver.evaluate(solution))
            return _WithoutData(SpectrumFit(spectrum, solver, solution))
        y, x = divmod(index, self._record.frame.plane[1])
        spectrum = self._source.part((slice(y, y + 1), slice(x, x + 1))).spectra()
        return Decomposition(SpectrumFit(spectrum, solver, solution))

    @cached_property
    def components(self) -> QTable:
        """All components, by spectrum and then by ``mean``.

        The columns are those of `Decomposition.components`, after ``spectrum`` (the row-major
        index), ``x`` and ``y`` for an image, and sky coordinates where they are known, such as
        ``ra`` and ``dec`` or ``glon`` and ``glat``.
        """
        return QTable(cube_columns(self._record), copy=False)

    @cached_property
    def maps(self) -> dict[str, Any]:
        """One value for each spectrum: a ``Projection`` with WCS, or without one a ``Quantity``.

        - ``n_components``, ``noise`` and ``reduced_chi2``;
        - ``status``: 0 ok, 1 no signal, 2 poor fit, 3 component limit, 4 too few channels and
          5 no data, as in `Decomposition.status`;
        - ``integrated_intensity``: the summed area of the components;
        - ``amplitude``, ``mean``, ``stddev`` and ``fwhm`` of the tallest component, or NaN.
        """
        return make_maps(self._record)

    @property
    def settings(self) -> Settings:
        """The `Settings` that were used."""
        return self._record.solver.settings

    def model_cube(self) -> Any:
        """Return the sum of the components, without baselines; NaN where there were no data.

        Returns
        -------
        model : ``DaskSpectralCube`` or `~specutils.Spectrum`
            For a cube, one that is computed as it is read. For a ``Spectrum``, another with its
            spectral axis last.
        """
        return make_cube(self._record, None)

    def residual_cube(self) -> Any:
        """Return the data less components and baselines; NaN where they were not fitted.

        Returns
        -------
        residual : ``DaskSpectralCube`` or `~specutils.Spectrum`
            As for `model_cube`.
        """
        if self._source is None:
            raise ValueError(_NO_DATA)
        return make_cube(self._record, self._source)

    def plot(self) -> Any:
        """Plot an overview of the maps. This needs matplotlib.

        Returns
        -------
        figure : `~matplotlib.figure.Figure`
        """
        from .._plot.cube import plot_overview

        return plot_overview(self._record)
