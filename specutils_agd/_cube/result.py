"""The decomposition of a cube or a stack of spectra."""

import operator
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from astropy.table import QTable

from .._boundary.catalog import cube_columns, describe
from .._boundary.maps import Maps, make_maps
from .._boundary.records import CubeFit, SpectrumFit
from .._boundary.solution import Solution
from .._boundary.spectra import Spectra
from .._core.result import Decomposition
from .._core.writable import Writable
from .._settings import Settings
from .data import Data
from .lazy import make_cube

__all__ = ["CubeDecomposition"]


class _WithoutData(Decomposition):
    """A pixel whose data are not at hand, for a ``reason``; its flux is the fit itself."""

    def __init__(self, record: SpectrumFit, reason: str) -> None:
        self._record, self._reason = record, reason

    def __reduce__(self) -> tuple[Any, ...]:
        return _WithoutData, (self._record, self._reason)

    def _refuse(self, *args: Any, **kwargs: Any) -> Any:
        raise ValueError(self._reason)

    residual = property(_refuse)  # type: ignore[assignment]
    measure = plot = write = _refuse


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

    def __init__(self, record: CubeFit, data: Data) -> None:
        self._record, self._data = record, data

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._record, self._data)

    def __len__(self) -> int:
        return self._record.n_components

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
        fit, lack = self._pixel(int(np.ravel_multi_index(indices, shape, mode="wrap")))
        return Decomposition(fit) if lack is None else _WithoutData(fit, lack)

    def _pixel(self, index: int) -> tuple[SpectrumFit, str | None]:
        """Return the record of one spectrum and, if its data are not at hand, the reason."""
        solver, solution = self._record.solver, self._record.solution.rows(index, index + 1)
        y, x = divmod(index, self._record.frame.plane[1])
        try:
            spectrum, lack = self._data.read((slice(y, y + 1), slice(x, x + 1)), solution), None
        except (OSError, ValueError) as error:
            spectrum = Spectra(solver.axis, self._record.unit, solver.evaluate(solution))
            lack = str(error)
        return SpectrumFit(spectrum, solver, solution), lack

    def _deliver(self, maps: Maps) -> Mapping[str, Any]:
        """Leave the maps of a result that is on disk to be read as they are needed."""
        return dict(maps) if isinstance(self._record.solution, Solution) else maps

    @cached_property
    def components(self) -> QTable:
        """All components, by spectrum and then by ``mean``.

        The columns are those of `Decomposition.components`, after ``spectrum`` (the row-major
        index), ``x`` and ``y`` for an image, and sky coordinates where they are known, such as
        ``ra`` and ``dec`` or ``glon`` and ``glat``.
        """
        return QTable(cube_columns(self._record, 0, self._record.whole()), copy=False)

    @cached_property
    def maps(self) -> Mapping[str, Any]:
        """One value for each spectrum: a ``Projection`` with WCS, or without one a ``Quantity``.

        - ``n_components``, ``noise`` and ``reduced_chi2``;
        - ``status``: 0 ok, 1 no signal, 2 poor fit, 3 component limit, 4 too few channels and
          5 no data, as in `Decomposition.status`;
        - ``integrated_intensity``: the summed area of the components;
        - ``amplitude``, ``mean``, ``stddev`` and ``fwhm`` of the tallest component, or NaN;
          each has an ``_error`` map.
        """
        return self._deliver(make_maps(self._record))

    @property
    def settings(self) -> Settings:
        """The `Settings` that were used."""
        return self._record.solver.settings

    def measure(self, region: Any = None) -> Mapping[str, Any]:
        """Measure the summed components of each spectrum.

        Parameters
        ----------
        region : `~specutils.SpectralRegion`, optional
            Use only the components that are centred in it.

        Returns
        -------
        maps : mapping
            The quantities of `Decomposition.measure`, each a map like those of `maps`.

        Examples
        --------
        >>> import astropy.units as u, numpy as np
        >>> from specutils import Spectrum
        >>> from specutils_agd import decompose_cube
        >>> v = np.linspace(-20, 20, 101)
        >>> flux = np.exp(-(v - np.array([[-5], [5]]))**2 / 8)
        >>> fit = decompose_cube(Spectrum(flux=flux * u.K, spectral_axis=v * u.km / u.s))
        >>> fit.measure()["centroid"].round(2)
        <Quantity [-5.,  5.] km / s>
        """
        from .measure import measure_cube

        return self._deliver(measure_cube(self._record, self._data, region))

    def to_dask(self) -> Any:
        """Return `components` as a Dask DataFrame, without units. This needs the ``cluster`` extra.

        The partitions of a checkpoint are read from its folder when they are computed.

        Returns
        -------
        components : ``dask.dataframe.DataFrame``

        Examples
        --------
        >>> import astropy.units as u, numpy as np
        >>> from specutils import Spectrum
        >>> from specutils_agd import decompose_cube
        >>> v = np.linspace(-20, 20, 101)
        >>> flux = np.exp(-(v - np.array([[-5], [5]]))**2 / 8)
        >>> fit = decompose_cube(Spectrum(flux=flux * u.K, spectral_axis=v * u.km / u.s))
        >>> fit.to_dask().query("mean > 0")["spectrum"].compute().tolist()
        [1]
        """
        from .frames import to_frame

        return to_frame(self._record)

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
        self._data.source()
        return make_cube(self._record, self._data)

    def plot(self) -> Any:
        """Plot an overview of the maps. This needs matplotlib.

        Returns
        -------
        figure : `~matplotlib.figure.Figure`
        """
        from .._plot.cube import plot_overview

        return plot_overview(self._record)
