"""The decomposition of a cube or a stack of spectra."""

import numbers
import operator
import os
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from astropy.table import QTable

from .._core.components import Components
from .._core.result import Decomposition
from .._core.writable import Writable
from .._models.population import Population
from .._records.catalog import cube_columns, describe_clouds
from .._records.maps import Maps, cloud_maps, make_maps
from .._records.records import CubeFit, SpectrumFit
from .._records.summaries import describe_components, describe_cube
from .._records.tables import Description, as_html
from .._settings import Settings
from .._solver.solution import Solution
from .data import Data
from .engine import Engine
from .lazy import as_inputs
from .measure import cube_lines, cube_summary, measure_cube
from .phases import Phases, cube_phases

__all__ = ["Clouds", "CubeDecomposition"]

# A notebook shows so many components, from the first so many spectra.
_SHOWN = 10
_SEARCHED = 4096


class CubeDecomposition(Writable):
    """The components of a cube, a stack or a list, as `decompose_cube` and `read_result` give them.

    ``fit[y, x]`` is the `Decomposition` of one pixel, and ``fit[i]`` that of one spectrum of a
    stack or a list, where its name serves too. ``len(fit)`` is the number of components.
    :doc:`/catalogues` says how the result of a list differs.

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
    _source_class: type[Components] = Decomposition

    def __init__(self, record: CubeFit, data: Data) -> None:
        self._record, self._data = record, data

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._record, self._data)

    def __len__(self) -> int:
        return self._record.n_components

    def _described(self) -> Description:
        return [*describe_cube(self._record)]

    def _repr_html_(self) -> str:
        columns = cube_columns(self._record, 0, self._record.rows(0, _SEARCHED))
        first = QTable(columns | {"flags": columns["flags"].astype(str)})[:_SHOWN]
        return as_html(self._described() + describe_components(first, len(self)))

    def __getitem__(self, pixel: Any) -> Any:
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
        return self._source_class(self._pixel(index))

    def _pixel(self, index: int) -> SpectrumFit:
        """Return the record of one spectrum, with its data if they are at hand."""
        fit, solution = self._record, self._record.solution.rows(index, index + 1)
        y, x = divmod(index, fit.frame.plane[1])
        try:
            spectrum = self._data.read((slice(y, y + 1), slice(x, x + 1)), solution)
        except (OSError, ValueError) as error:
            return SpectrumFit.without_data(fit.solver, solution, fit.unit, str(error))
        return SpectrumFit(spectrum, fit.solver, solution)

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
        columns = cube_columns(self._record, 0, self._record.whole())
        return QTable(columns | {"flags": columns["flags"].astype(str)}, copy=False)

    @cached_property
    def summary(self) -> QTable:
        """A row for each spectrum, after the columns that place it.

        It has ``name``, ``status`` as text, ``n_components``, ``noise`` and ``reduced_chi2``;
        `Decomposition.redshift` and its error, where the axis can give one; and ``doubts``, which
        has the names of :doc:`/results` for the causes of a warning.
        """
        return cube_summary(self._record, self._data)

    @cached_property
    def maps(self) -> Mapping[str, Any]:
        """One value for each spectrum: an image's ``Projection``, or a stack's ``Quantity``.

        - ``n_components``, ``noise`` and ``reduced_chi2``;
        - ``status``: 0 ok, 1 no signal, 2 poor fit, 3 component limit, 4 too few channels and
          5 no data, as in `Decomposition.status`; and in a list, 6 failed;
        - ``integrated_intensity``: the summed area of the components;
        - every numeric column of `components`. Fluxes, areas and column densities are summed over
          the components, and the rest are those of the tallest, or NaN;
        - ``count_probability``, if the posterior was sampled.
        """
        return self._deliver(make_maps(self._record))

    @property
    def settings(self) -> Settings | dict[Any, Settings]:
        """The `Settings` that were used; a dictionary of them, if several cubes had their own."""
        return self._record.solver.all_settings

    @property
    def population(self) -> Population | None:
        """The `Population` that was the prior of the posterior, if that was sampled."""
        return self._record.settings.population

    @cached_property
    def lines(self) -> QTable:
        """`Decomposition.lines` of every spectrum, after the columns that place it.

        This needs the data. With a posterior, each spectrum is sampled again for the intervals.
        """
        return cube_lines(self._record, self._data)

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
        return self._deliver(self._measure(region))

    def _pieces(self, name: str) -> Iterator[QTable]:
        """Yield the "lines" or the "summary" in pieces, for writing."""
        yield getattr(self, name)

    def _measure(self, region: Any) -> Maps:
        return measure_cube(self._record, self._data, region)

    def phases(self, region: Any = None, edges: Any = None) -> Phases:
        """Map the cold, lukewarm and warm gas in 21 cm emission, as `Decomposition.phases` does.

        In an image, each pixel keeps its own total, and shares its division with those around it.

        Parameters
        ----------
        region : `~specutils.SpectralRegion` or pair of `~astropy.units.Quantity`, optional
            The velocities over which the model is integrated. By default the lines count whole.
        edges : `~astropy.units.Quantity`, optional
            The two FWHM that part the phases. By default they are 7 and 14 km/s, and wider in an
            image of turbulent gas.

        Returns
        -------
        phases : `Phases`
            A map for each quantity, with a figure and a cube for each phase. See its example.
        """
        return cube_phases(self._record, self._data, region, edges)

    def link(self, *, workers: int | None = None, client: Any = None) -> "Clouds":
        """Join components into clouds, and refit them with each cloud's smooth fields as priors.

        Clouds keep their identity where they overlap and cross, and their number need not be
        known. This needs the data and two spatial axes. A large image is linked in tiles, and the
        clouds of a checkpoint stay on disk, in a temporary folder; ``write`` keeps them.

        Parameters
        ----------
        workers, client : optional
            The threads or the cluster for the tiles, as for `decompose_cube`.

        Returns
        -------
        clouds : `Clouds`
            See its example.
        """
        from .linking.cube import link_cube

        return self._linked(link_cube(self._record, self._data, Engine(workers, client)))

    def _linked(self, record: CubeFit) -> "Clouds":
        return Clouds(record, self._data)

    def explore(self) -> Any:
        """Open a window with the maps beside one pixel's spectrum. This needs matplotlib.

        Choose a map from the list, and a pixel with a click or the arrow keys. In a notebook,
        first run ``%matplotlib widget``.

        Returns
        -------
        figure : `~matplotlib.figure.Figure`

        Warns
        -----
        AGDWarning
            If there is no screen. The figure can still be saved.
        """
        from .._plot.explore import explore

        return explore(self._record, make_maps(self._record), self._pixel, source=self._data.source)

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
        return as_inputs(self._record, None, "components")

    def baseline_cube(self) -> Any:
        """Return the baselines that were removed, or the continuum; NaN where there were no data.

        Returns
        -------
        baseline : ``DaskSpectralCube`` or `~specutils.Spectrum`
            As for `model_cube`.

        Examples
        --------
        >>> import astropy.units as u, numpy as np
        >>> from specutils import Spectrum
        >>> from specutils_agd import Settings, decompose_cube
        >>> y, x, v = np.ogrid[:8, :8, -20:20:0.25]
        >>> flux = np.exp(-v**2 / 2) + x + v / 20
        >>> flux = flux + np.random.default_rng(0).normal(0, 0.1, (8, 8, v.size))
        >>> image = Spectrum(flux=flux * u.K, spectral_axis=v[0, 0] * u.km / u.s)
        >>> decompose_cube(image, Settings.auto()).baseline_cube().flux[0, 3, 0].round(1)
        <Quantity 2. K>
        """
        return as_inputs(self._record, None, "baseline")

    def residual_cube(self) -> Any:
        """Return the data less components and baselines; NaN where they were not fitted.

        Returns
        -------
        residual : ``DaskSpectralCube`` or `~specutils.Spectrum`
            As for `model_cube`.
        """
        self._data.source()
        return as_inputs(self._record, self._data, "total")

    def plot(self) -> Any:
        """Plot an overview of the maps. This needs matplotlib.

        Returns
        -------
        figure : `~matplotlib.figure.Figure`
        """
        from .._plot.cube import plot_overview

        return plot_overview(self._record, describe_cube(self._record))


def table_in_pieces(result: Any, name: str) -> Iterator[QTable]:
    """Return the "lines" or the "summary" of any result, in pieces where it may be long."""
    return result._pieces(name) if isinstance(result, CubeDecomposition) else iter([result.lines])


def measured_maps(result: CubeDecomposition, region: Any) -> Maps:
    """Return `CubeDecomposition.measure`, with its maps left to be read one by one."""
    return result._measure(region)


class Clouds(CubeDecomposition):
    """A cube's components, joined into clouds and refitted, as `CubeDecomposition.link` gives them.

    ``components`` has a column ``cloud``, which is -1 for a component of none. A cloud has at most
    one component in a pixel. ``len(clouds)`` is the number of clouds, and ``clouds[i]`` is a
    dictionary of cloud ``i``'s maps: one for each numerical column of `Decomposition.components`,
    NaN outside the cloud. All else, such as ``clouds[y, x]``, is as for any `CubeDecomposition`.

    Examples
    --------
    >>> import astropy.units as u, numpy as np
    >>> from specutils import Spectrum
    >>> from specutils_agd import decompose_cube
    >>> y, x, v = np.ogrid[:12, :12, -15:15:0.25]
    >>> flux = 2 * np.exp(-(v + 5 - x / 10)**2 / 2) + (y < 6) * np.exp(-(v - 6)**2 / 2)
    >>> flux += np.random.default_rng(0).normal(0, 0.1, flux.shape)
    >>> image = Spectrum(flux=flux * u.K, spectral_axis=v[0, 0] * u.km / u.s)
    >>> clouds = decompose_cube(image).link()
    >>> clouds.table["n_pixels"].tolist()
    [144, 72]
    >>> clouds[1]["mean"][0, 0].round()
    <Quantity 6. km / s>
    """

    def __len__(self) -> int:
        return self._count

    @cached_property
    def _count(self) -> int:
        from .linking.table import count_clouds

        return count_clouds(self._record)

    def _described(self) -> Description:
        return describe_clouds(self._record, self._tabulate())

    def _repr_html_(self) -> str:
        return as_html(self._described())

    def __getitem__(self, index: Any) -> Any:
        if not isinstance(index, numbers.Integral):
            return super().__getitem__(index)
        if not -len(self) <= int(index) < len(self):
            raise IndexError(f"there is no cloud {index}: there are {len(self)}, counted from 0")
        return cloud_maps(self._record, int(index) % len(self))

    def _tabulate(self) -> QTable:
        from .linking.table import cloud_table

        return cloud_table(self._record)

    @cached_property
    def table(self) -> QTable:
        """A row for each cloud, the brightest first. Averages are weighted by ``area``.

        - ``cloud`` and ``n_pixels``;
        - ``x``, ``y`` and any sky coordinates: the average position;
        - ``amplitude``: that of the tallest component;
        - ``mean`` and ``fwhm``, and any ``velocity`` and ``velocity_fwhm``: the averages;
        - ``area``: the sum over pixels;
        - ``flux``: the integral over the sky. Data per beam are divided by the beam, and another
          surface brightness, such as kelvin, is multiplied by the pixels' solid angle;
        - ``major_stddev``, ``minor_stddev`` and ``position_angle`` (east of north): the axes of
          the second moments on the sky, in degrees or, without a sky, pixels;
        - ``major_stddev_deconvolved`` and ``minor_stddev_deconvolved``: the same with the beam
          taken out, if it is known; NaN along an axis that is not resolved;
        - ``dispersion``: that of all its gas, with the differences between its pixels;
        - ``gradient``: the slope of a plane through ``velocity``, or else ``mean``, for each degree
          or, without a sky, each pixel;
        - ``gradient_angle``: the direction in which it rises, east of north (or from +y to -x);
        - ``stability``: from 0 to 1, how much of the cloud is found again when the components are
          moved within their errors and linked afresh.

        The flux, sizes, position angle and dispersion each have an ``_error``, from the noise and
        from the doubt over the cloud's outline. Absorption and several spectra have no ``flux``.
        """
        return self._tabulate()

    def label_cube(self) -> Any:
        """Return the number of the brightest cloud in each voxel.

        Returns
        -------
        labels : ``DaskSpectralCube`` or `~specutils.Spectrum`
            As for `model_cube`. It is NaN where the model of the clouds is under the noise.

        Examples
        --------
        >>> import astropy.units as u, numpy as np
        >>> from specutils import Spectrum
        >>> from specutils_agd import decompose_cube
        >>> y, x, v = np.ogrid[:6, :6, -15:15:0.25]
        >>> flux = 2 * np.exp(-(v + 5)**2 / 2) + np.exp(-(v - 5)**2 / 2) + 0 * x * y
        >>> flux += np.random.default_rng(0).normal(0, 0.1, flux.shape)
        >>> image = Spectrum(flux=flux * u.K, spectral_axis=v[0, 0] * u.km / u.s)
        >>> decompose_cube(image).link().label_cube().flux[0, 0, [40, 60, 80]]
        <Quantity [ 0., nan,  1.]>
        """
        from .linking.labels import label_cube

        return label_cube(self._record)

    def link(self, *, workers: int | None = None, client: Any = None) -> "Clouds":
        """Return these clouds, which are linked already."""
        return self

    def plot(self) -> Any:
        """Plot the clouds on the sky and in velocity. This needs matplotlib.

        Returns
        -------
        figure : `~matplotlib.figure.Figure`
        """
        from .._plot.clouds import plot_clouds

        return plot_clouds(self._record, self._tabulate())

    def write(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write as `CubeDecomposition.write` does; a FITS file also has `table`, as ``CLOUDS``."""
        from .._store import write_result

        write_result(self._record, path, overwrite, CLOUDS=self._tabulate())
