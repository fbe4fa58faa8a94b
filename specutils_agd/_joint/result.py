"""The joint decomposition of one sight line."""

from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._core.result import Decomposition
from .._core.writable import Writable
from .._records.records import JointFit
from .._records.tables import Description, shown_table
from .._settings import Settings


class JointDecomposition(Writable):
    """The gas along one sight line, as `decompose_joint` and `read_result` return it.

    ``len(result)`` is the number of components of both kinds. Errors are one sigma, and include
    the spread over the arrangements of the gas. Totals leave out ``no_emission`` components.

    Examples
    --------
    >>> import astropy.units as u, numpy as np
    >>> from specutils import Spectrum
    >>> from specutils_agd import decompose_joint
    >>> v, rng = np.linspace(-50, 50, 501), np.random.default_rng(0)
    >>> tau = 0.5 * np.exp(-v**2 / 4)
    >>> bright = 60 * (1 - np.exp(-tau)) + 3 * np.exp(-(v - 9)**2 / 128)
    >>> result = decompose_joint(
    ...     Spectrum(flux=rng.normal(tau, 0.002) * u.one, spectral_axis=v * u.km / u.s),
    ...     Spectrum(flux=rng.normal(bright, 0.05) * u.K, spectral_axis=v * u.km / u.s),
    ... )
    >>> result.components["kind"].tolist(), round(result.cold_fraction, 1)
    (['absorption', 'emission'], 0.7)
    """

    _record: JointFit

    def __len__(self) -> int:
        return len(self._record.components)

    def _described(self) -> Description:
        n = len(self.absorption)
        title = (
            f"<JointDecomposition: {n} absorption, {len(self) - n} emission-only, {self.status}>"
        )
        if len(self) == 0:
            return [title]
        column, cold, correction = self._record.totals.values()
        totals = (
            "N(HI) {:.3g} +/- {:.2g} cm-2, cold fraction {:.2f} +/- {:.2f}, "
            "opacity correction {:.2f} +/- {:.2f}".format(*column, *cold, *correction)
        )
        names = {"optical_depth": "tau", "spin_temperature": "Ts", "column_density": "N(HI)"}
        shown = self._record.table()
        for old, new in names.items():
            shown.rename_columns([old, f"{old}_error"], [new, f"{new}_error"])
        shown["flags"] = [
            flags.replace("upper_limit", f"Ts<{limit:.0f}").replace(
                "lower_limit", f"Ts>{limit:.0f}"
            )
            for flags, limit in zip(
                shown["flags"], shown["spin_temperature_limit"].value, strict=True
            )
        ]
        table = shown_table(shown, ("mean", "fwhm", *names.values()), ("flags",))
        for name in table.colnames:
            table[name] = np.where(table[name] == "nan", "--", table[name])
        return [title, totals, table]

    @cached_property
    def absorption(self) -> Decomposition:
        """The `Decomposition` of the optical depth, on an axis in km/s."""
        return Decomposition(self._record.absorption)

    @cached_property
    def components(self) -> QTable:
        """The components, sorted by ``mean``, in km/s and K.

        The columns are those of `Decomposition.components`, and more. ``amplitude`` and ``area``
        describe the light of a component before any other hides it. An absorber's ``mean``,
        widths and ``significance`` are those of the absorption.

        - ``kind``: "absorption", or "emission" for a component seen only in emission;
        - ``optical_depth`` at the peak, and ``spin_temperature``: NaN for "emission";
        - ``max_kinetic_temperature``: the temperature at which the whole width is thermal;
        - ``column_density``; this and the last three each have an ``_error`` column;
        - ``spin_temperature_limit``: NaN unless one of the first two flags below is set.

        ``flags`` may also hold:

        - ``upper_limit``: the spin temperature is within its error of the floor of 3 K; use
          the limit (two sigma);
        - ``lower_limit``: gas colder than the limit would have been found in absorption;
        - ``too_warm``: the spin temperature exceeds what the width allows, beyond the errors;
        - ``too_broad``: the width allows over 200 times the spin temperature, so this is more
          likely a ripple of the baseline than a cloud, and inflates the cold fraction;
        - ``no_emission``: the emission has no data here, so there is no temperature.

        The optical depth and column of a ``saturated`` absorber rest on its wings; take them as
        lower limits. ``unresolved`` refers to the coarser of the two spectra.
        """
        return self._record.table()

    @property
    def column_density(self) -> u.Quantity:
        """The total column density of H I."""
        return self._record.totals["column_density"][0] * u.cm**-2

    @property
    def column_density_error(self) -> u.Quantity:
        """The error of `column_density`."""
        return self._record.totals["column_density"][1] * u.cm**-2

    @property
    def cold_fraction(self) -> float:
        """The share of the column that is in absorbers colder than 500 K."""
        return self._record.totals["cold_fraction"][0]

    @property
    def cold_fraction_error(self) -> float:
        """The error of `cold_fraction`."""
        return self._record.totals["cold_fraction"][1]

    @property
    def opacity_correction(self) -> float:
        """`column_density` over what the fitted emission gives if taken as optically thin."""
        return self._record.totals["opacity_correction"][0]

    @property
    def opacity_correction_error(self) -> float:
        """The error of `opacity_correction`."""
        return self._record.totals["opacity_correction"][1]

    @cached_property
    def residual(self) -> Any:
        """The emission less model and baseline, as a `~specutils.Spectrum`.

        Channels that were not fitted are masked, and the uncertainty is the measured noise.
        """
        return self._record.residual()

    @property
    def status(self) -> str:
        """How the fit went, for the worse of the two spectra; see `Decomposition.status`.

        It is "poor fit" if either spectrum would be so alone, if the gas does not explain the
        emission, or if a fit did not converge; a warning says which. Emission without absorption
        is "ok". A fit stops at 64 absorbers and 16 emission-only components, with "component
        limit".
        """
        return self._record.status

    @property
    def settings(self) -> Settings:
        """The `Settings` that were used."""
        return self.absorption.settings

    def plot(self, *, ax: Any = None, region: Any = None, title: str | None = None) -> Any:
        """Plot the emission above the absorption, with fits and residuals. This needs matplotlib.

        Parameters
        ----------
        ax : `~matplotlib.axes.Axes` or sequence of them, optional
            Where to draw: two for the emission and the absorption, four to put a residual under
            each, or one that is divided in two. By default a new figure is made.
        region : `~specutils.SpectralRegion` or pair of `~astropy.units.Quantity`, optional
            The part of the spectral axis to show. By default it is where the components are.
        title : str, optional
            A title in place of the summary of the fit; "" gives none.

        Returns
        -------
        figure : `~matplotlib.figure.Figure`
        """
        from .._plot.joint import plot_joint

        return plot_joint(self._record, ax=ax, region=region, title=title)
