"""The clouds of several spectra of one source."""

from functools import cached_property
from typing import Any

import astropy.units as u
from astropy.modeling import Model
from astropy.table import QTable

from .._core.components import Components
from .._core.result import Decomposition
from .._records.member import MemberFit
from .._records.records import SpectrumFit
from .._records.summaries import describe_together
from .._records.tables import Description
from .._settings import Settings
from .._solver.together import TogetherSolver


class TogetherDecomposition(Components):
    """The clouds of several spectra, as `decompose_together` and `read_result` return them.

    ``len(result)`` is the number of clouds, and ``result[key]`` is the `Decomposition` of one of
    the spectra. See `decompose_together` for an example.
    """

    _record: SpectrumFit[TogetherSolver]

    def _described(self) -> Description:
        return describe_together(self._record)

    def __getitem__(self, key: Any) -> Decomposition:
        fit, solver = self._record, self._record.solver
        if key not in self._keys:
            raise KeyError(f"{key!r} is not among the spectra that were fitted, {self._keys}")
        index = solver.keys.index(key)
        return Decomposition(MemberFit(fit.spectrum, solver, fit.solution, fit.lack, index=index))

    __iter__ = None  # keys need not be 0, 1, 2...

    @property
    def _keys(self) -> list[str | int]:
        solver = self._record.solver
        return [key for index, key in enumerate(solver.keys) if solver.bands_of(index)]

    @property
    def model(self) -> dict[Any, Model]:
        """Each spectrum's `Decomposition.model`, by key."""
        return {key: self[key].model for key in self._keys}

    @property
    def baseline(self) -> dict[Any, Model]:
        """Each spectrum's `Decomposition.baseline`, by key."""
        return {key: self[key].baseline for key in self._keys}

    @property
    def residual(self) -> dict[Any, Any]:
        """Each spectrum's `Decomposition.residual`, by key."""
        return {key: self[key].residual for key in self._keys}

    @property
    def noise(self) -> dict[Any, u.Quantity]:
        """Each spectrum's `Decomposition.noise`, by key."""
        return {key: self[key].noise for key in self._keys}

    @cached_property
    def components(self) -> QTable:
        """The clouds, sorted by ``velocity``, which is counted from any stated ``redshift``.

        Each has ``velocity`` and ``velocity_fwhm``, and as they apply ``redshift``, ``doppler_b``,
        ``kinetic_temperature``, ``excitation_temperature``, and ``column_density_<species>`` or
        ``area_<key>``; all with an ``_error``. Then come ``significance`` and ``flags``.
        """
        return self._record.table()

    @cached_property
    def lines(self) -> QTable:
        """A row for each transition in each spectrum, summed over the clouds.

        The columns are ``spectrum``, ``name``, ``rest``, ``detected``, and ``area`` over km/s, or
        for ions ``rest_equivalent_width``, with its ``_error`` and its three-sigma ``_limit``.
        """
        return self._record.lines()

    @property
    def settings(self) -> Settings | dict[Any, Settings]:
        """The `Settings` that were used; a dictionary of them, if the spectra had their own."""
        return self._record.solver.all_settings

    def measure(self, region: Any = None) -> dict[str, u.Quantity]:
        """Sum each column density or area over the clouds, with errors from the full covariance.

        Parameters
        ----------
        region : `~specutils.SpectralRegion` or pair of `~astropy.units.Quantity`, optional
            Use only the clouds whose velocities lie in it.

        Returns
        -------
        totals : dict of `~astropy.units.Quantity`
            Each has an ``_error``. A column density also has a ``_limit``, three errors above it,
            which is the upper limit of a species that is not seen. ``velocity`` and
            ``velocity_dispersion`` weigh the clouds by the area of their brightest line.
        """
        return self._record.with_data().measure(region)

    def plot(
        self, *, rivals: bool = False, ax: Any = None, region: Any = None, title: str | None = None
    ) -> Any:
        """Stack the transitions on one velocity axis. This needs matplotlib.

        Parameters
        ----------
        rivals : bool
            Draw these clouds and their `rivals` side by side, on a new figure.
        ax : `~matplotlib.axes.Axes` or sequence of them, optional
            One to divide among the transitions, or one for each.
        region : `~specutils.SpectralRegion` or pair of `~astropy.units.Quantity`, optional
            The velocities to show.
        title : str, optional

        Returns
        -------
        figure : `~matplotlib.figure.Figure`
        """
        return self._plot(rivals, ax, region=region, title=title)
