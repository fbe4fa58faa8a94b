"""The decomposition of one spectrum."""

from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling.core import Model
from astropy.table import QTable

from .._records.phases import spectrum_phases
from .._records.summaries import describe_spectrum
from .._records.tables import Description, guess_table
from .._settings import Settings
from .components import Components

__all__ = ["Decomposition"]


class Decomposition(Components):
    """The components of one spectrum, as `decompose` and `read_result` return them.

    ``len(result)`` is the number of components. One spectrum's part in a fit of several is one too;
    :doc:`/together` says how that differs.

    Examples
    --------
    >>> import astropy.units as u, numpy as np
    >>> from specutils import Spectrum
    >>> from specutils_agd import decompose
    >>> v = np.linspace(-20, 20, 201)
    >>> flux = 3 * np.exp(-v**2 / 8) + np.random.default_rng(0).normal(0, 0.1, v.size)
    >>> result = decompose(Spectrum(flux=flux * u.K, spectral_axis=v * u.km / u.s))
    >>> len(result), result.status
    (1, 'ok')
    >>> result.model(0 * u.km / u.s).round(0)
    <Quantity 3. K>
    """

    def _described(self) -> Description:
        return describe_spectrum(self._record)

    @cached_property
    def model(self) -> Model:
        """The lines as they are seen, without the baseline.

        It is a sum of `~astropy.modeling.functional_models.Gaussian1D`, ``Lorentz1D`` or
        ``Voigt1D``, one for each line of each component; a multiplet with opacity has a class of
        its own. One line is a bare model, and none is ``Const1D(0)``. It has units,
        ``cov_matrix`` and ``stds``, and includes any instrument.

        The fit is ``model + baseline``. With ``absorption``, the model is exp(-sum), and the fit
        is ``model * baseline``.
        """
        return self._record.model()

    @cached_property
    def components(self) -> QTable:
        """The components, sorted by ``mean``, in the spectrum's own units.

        ``amplitude``, ``mean``, ``stddev``, ``fwhm`` and ``area`` each have an ``_error`` column
        (one sigma). So do ``velocity`` and ``velocity_fwhm``, which a frequency or wavelength
        axis with a rest value and a convention adds. ``significance`` is the signal-to-noise
        ratio over the whole line. :doc:`/models` has the columns of other line models.
        :doc:`/results` explains the ``flags``.
        """
        return self._record.table()

    @cached_property
    def lines(self) -> QTable:
        """A row for each line of each source, summed over that source's components.

        A source is the components within 1,000 km/s of one another, or without a multiplet a blend.
        A hyperfine pattern is one line. Lines in the band have rows even if they are not detected.

        The columns are ``source``, ``name``, ``rest``, ``mean``, ``flux``, ``equivalent_width`` and
        ``rest_equivalent_width``, each measurement's ``_error``, ``detected`` and ``flux_limit``.
        :doc:`/results` describes them.
        """
        return self._record.lines()

    @cached_property
    def guesses(self) -> QTable:
        """The ``amplitude``, ``mean`` and ``stddev`` from which the fit started."""
        member = self._record.member
        return guess_table(self._record.guesses(), member.axis, member.unit)

    @cached_property
    def baseline(self) -> Model:
        """The baseline fitted with the lines, as a model with units.

        If there is none it is zero, or with ``absorption`` one.
        """
        return self._record.baseline()

    @cached_property
    def residual(self) -> Any:
        """The data less model and baseline, as a `~specutils.Spectrum`.

        Channels that were not fitted are masked, and the uncertainty is the measured noise.
        """
        return self._record.residual()

    @property
    def ignored(self) -> np.ndarray:
        """For each channel, whether the fit left it out by itself; `residual` masks these."""
        return self._record.ignored[self._record.own]

    @property
    def noise(self) -> u.Quantity:
        """The noise of a channel; the harmonic mean, where uncertainties vary."""
        return self._record.typical("noise") * self._record.member.unit

    @property
    def noise_correlation(self) -> float:
        """The correlation of the noise of adjacent channels: 0 if white, 0.67 after Hanning."""
        return self._record.typical("noise_correlation")

    @property
    def settings(self) -> Settings:
        """The `Settings` that were used."""
        return self._record.member.settings

    def measure(self, region: Any = None) -> dict[str, u.Quantity]:
        """Measure the sum of the components, with errors from their full covariance.

        Parameters
        ----------
        region : `~specutils.SpectralRegion` or pair of `~astropy.units.Quantity`, optional
            Use only the lines that are centred in it. Each counts whole.

        Returns
        -------
        measures : dict of `~astropy.units.Quantity`
            All but ``residual_area`` have an ``_error``. With no component, ``area`` is zero and
            the rest are NaN. A sampled posterior adds ``_low`` and ``_high``.

            - ``area``: the flux, which in absorption is the integral of the optical depth;
            - ``flux``: the energy flux, if the data are a flux density;
            - ``column_density``, for a multiplet with oscillator strengths;
            - ``centroid`` and ``dispersion``: the first and second moments, for which each
              component counts as a Gaussian of its ``area``, ``mean`` and ``fwhm``;
            - ``w50`` and ``w20``: the full widths, between the outermost points at 50% and 20%
              of the peak on each side, as for a galaxy's two horns. Widths are intrinsic, and a
              multiplet counts as its reference line, or if the region lacks that, as the
              strongest there;
            - ``midpoint``: halfway between the points of ``w50``;
            - ``equivalent_width``: positive in absorption; NaN unless there is a continuum, three
              of its own errors above zero;
            - ``residual_area``: the flux observed in the region, less ``area``;
            - ``velocity``, ``velocity_area``, ``velocity_dispersion``, ``velocity_w50``,
              ``velocity_w20`` and ``velocity_midpoint``, where `components` has velocities.

        Examples
        --------
        >>> import astropy.units as u, numpy as np
        >>> from specutils import Spectrum
        >>> from specutils_agd import decompose
        >>> x = np.linspace(6540, 6580, 201)
        >>> flux = 2 - np.exp(-(x - 6560)**2 / 8) + np.random.default_rng(0).normal(0, 0.01, 201)
        >>> spectrum = Spectrum(flux=flux * u.Jy, spectral_axis=x * u.AA)
        >>> decompose(spectrum, sign="negative", baseline=0).measure()["equivalent_width"].round(1)
        <Quantity 2.5 Angstrom>
        """
        return self._record.with_data().measure(region)

    def phases(self, region: Any = None, edges: Any = None) -> dict[str, u.Quantity]:
        """Divide 21 cm emission into cold, lukewarm and warm gas, by the width of its lines.

        The gas is taken to be optically thin. :doc:`/phases` says how far to trust the result.

        Parameters
        ----------
        region : `~specutils.SpectralRegion` or pair of `~astropy.units.Quantity`, optional
            The velocities over which the model is integrated. By default the lines count whole.
        edges : `~astropy.units.Quantity`, optional
            The two FWHM that part the phases. By default they are 7 and 14 km/s.

        Returns
        -------
        phases : dict of `~astropy.units.Quantity`
            ``column_density``; ``column_density_cold``, ``column_density_lukewarm`` and
            ``column_density_warm``, which add up to it; and ``cold_fraction``. Each has an
            ``_error``, which includes the doubt over the decomposition and over the edges.

        Raises
        ------
        ValueError
            Unless the components are Gaussians in emission, in kelvin on a velocity axis.

        Examples
        --------
        >>> import astropy.units as u, numpy as np
        >>> from specutils import Spectrum
        >>> from specutils_agd import decompose
        >>> v = np.linspace(-50, 50, 201)
        >>> flux = 10 * np.exp(-v**2 / 2) + 3 * np.exp(-v**2 / 200)
        >>> flux += np.random.default_rng(0).normal(0, 0.05, v.size)
        >>> result = decompose(Spectrum(flux=flux * u.K, spectral_axis=v * u.km / u.s))
        >>> result.phases()["cold_fraction"].round(2)
        <Quantity 0.25>
        """
        fit = self._record.with_data()
        return spectrum_phases(fit.spectrum, fit.solver, fit.solution, region, edges)

    def plot(
        self,
        *,
        guesses: bool = False,
        derivatives: bool = False,
        rivals: bool = False,
        ax: Any = None,
        region: Any = None,
        title: str | None = None,
    ) -> Any:
        """Plot the data, components, total and residual. This needs matplotlib.

        Parameters
        ----------
        guesses : bool
            Also draw the guesses.
        derivatives : bool
            Add a panel of the second, third and fourth derivatives at the guesses' smoothing.
        rivals : bool
            Draw this decomposition and its `rivals` side by side, on a new figure.
        ax : `~matplotlib.axes.Axes` or sequence of them, optional
            Where to draw: one for the fit, two to add the residual, or three with ``derivatives``.
            By default a new figure is made.
        region : `~specutils.SpectralRegion` or pair of `~astropy.units.Quantity`, optional
            The part of the spectral axis to show. By default it is where the components are.
        title : str, optional
            A title in place of the summary of the fit; "" gives none.

        Returns
        -------
        figure : `~matplotlib.figure.Figure`
        """
        return self._plot(
            rivals, ax, guesses=guesses, derivatives=derivatives, region=region, title=title
        )
