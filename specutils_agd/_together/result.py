"""The clouds of several spectra of one source."""

from functools import cached_property
from typing import Any

import astropy.units as u
from astropy.table import QTable

from .._core.components import Components
from .._core.result import Decomposition
from .._records.summaries import describe_together
from .._solver.together import TogetherSolver
from .member import MemberDecomposition


def settings_of(solver: TogetherSolver) -> Any:
    """Return the settings of all the spectra, or if they differ those of each."""
    each = {member.key: member.settings for member in solver.members}
    return solver.settings if all(own == solver.settings for own in each.values()) else each


class TogetherDecomposition(Components):
    """The clouds of several spectra, as `decompose_together` and `read_result` return them.

    ``len(result)`` is the number of clouds, and ``result[key]`` is the `Decomposition` of one of
    the spectra. See `decompose_together` for an example.
    """

    def __repr__(self) -> str:
        return describe_together(self._record)

    def __getitem__(self, key: Any) -> Decomposition:
        solver = self._record.solver
        keys = [m.key for index, m in enumerate(solver.members) if solver.bands_of(index)]
        if key not in keys:
            raise KeyError(f"{key!r} is not among the spectra that were fitted, {keys}")
        return MemberDecomposition(self._record, [m.key for m in solver.members].index(key))

    __iter__ = None  # keys need not be 0, 1, 2...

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
    def settings(self) -> Any:
        """The `Settings` that were used; a dictionary of them, if the spectra had their own."""
        return settings_of(self._record.solver)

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
            which is the upper limit of a species that is not seen.
        """
        return self._record.measure(region)

    def plot(self, *, ax: Any = None, region: Any = None, title: str | None = None) -> Any:
        """Stack the transitions on one velocity axis. This needs matplotlib.

        Parameters
        ----------
        ax : `~matplotlib.axes.Axes` or sequence of them, optional
            One to divide among the transitions, or one for each.
        region : `~specutils.SpectralRegion` or pair of `~astropy.units.Quantity`, optional
            The velocities to show.
        title : str, optional

        Returns
        -------
        figure : `~matplotlib.figure.Figure`
        """
        from .._plot.together import plot_together

        return plot_together(self._record, ax=ax, region=region, title=title)
