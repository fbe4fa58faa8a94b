"""One spectrum's part in a fit of several."""

from functools import cached_property, reduce
from itertools import starmap
from operator import add
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import Model
from astropy.nddata import StdDevUncertainty
from astropy.table import QTable

from .._core.result import Decomposition
from .._inputs.spectra import to_spectrum
from .._records.records import SpectrumFit
from .._records.tables import format_table, guess_table
from .._records.together import member_columns, member_quantities
from .._settings import Settings
from .._solver.calls import Measured
from .._solver.decoding import of_band


class MemberDecomposition(Decomposition):
    """The `Decomposition` of spectrum ``index``. Channels between its windows are not fitted."""

    def __init__(self, record: SpectrumFit, index: int) -> None:
        self._record, self._index = record, index
        self._member, self._channels = record.solver.members[index], record.solver.slices[index]
        self._bands = record.solver.bands_of(index)

    def __reduce__(self) -> tuple[Any, ...]:
        return MemberDecomposition, (self._record, self._index)

    def __repr__(self) -> str:
        title = (
            f"<Decomposition of spectrum {self._member.key}: {self.status}, noise {self.noise:.3g}>"
        )
        table = format_table(self.components, ("amplitude", "mean", "fwhm", "area"), ("flags",))
        return f"{title}\n{table}" if len(self) else title

    def _tabulated(self, part: str, unit: u.UnitBase, blank: float) -> Model:
        from astropy.modeling.models import Tabular1D

        axis, values = self._member.axis, self._record.evaluate(part)[self._channels]
        order, values = np.argsort(axis.values), np.where(np.isnan(values), blank, values)
        x, halves = axis.values[order], axis.channel_widths()[order] / 2
        x = np.concatenate(
            [x[:1] - halves[0], x, x[-1:] + halves[-1]]
        )  # the end channels are whole
        table = np.pad(values[order], 1, "edge") << unit
        return Tabular1D(x << axis.unit, table, bounds_error=False, fill_value=blank * unit)

    @cached_property
    def model(self) -> Model:
        """The lines as they are seen: Gaussians where they are such, or a table of channels."""
        from astropy.modeling.models import Gaussian1D

        solver, settings = self._record.solver, self.settings
        plain = (
            not (solver.species or settings.absorption or settings.multiplet)
            and settings.profile == "gaussian"
        )
        if plain and settings.resolution is None and len(self):
            lines = self.components["amplitude", "mean", "stddev"].iterrows()
            return reduce(add, starmap(Gaussian1D, lines))
        unit = u.one if settings.absorption else self._member.unit
        return self._tabulated("components", unit, float(settings.absorption))

    @cached_property
    def components(self) -> QTable:
        """The clouds, after the ``amplitude``, ``mean`` and widths of their strongest line here."""
        fit = self._record
        own = member_columns(fit.spectrum, fit.solver, fit.solution, self._index)
        return QTable(own | dict(fit.table().columns))

    @cached_property
    def lines(self) -> QTable:
        """This spectrum's rows of `TogetherDecomposition.lines`."""
        lines = self._record.lines()
        return lines[lines["spectrum"] == str(self._member.key)]

    @cached_property
    def guesses(self) -> QTable:
        """An empty table, since clouds of several spectra are not started from guesses."""
        return guess_table(np.empty((0, 3)), self._member.axis, self._member.unit)

    @cached_property
    def baseline(self) -> Model:
        """The baseline of each window, as a table of channels; NaN between them."""
        return self._tabulated("baseline", self._member.unit, np.nan)

    @cached_property
    def residual(self) -> Any:
        """The data less the fit, masked where they were not fitted."""
        fit, own = self._record, self._channels
        flux, error = (
            (fit.spectrum.flux[0] - fit.evaluate())[own],
            StdDevUncertainty(fit.channel_noise()[own]),
        )
        return to_spectrum(
            self._member.axis, flux << self._member.unit, uncertainty=error, mask=~fit.used[own]
        )

    def _median(self, name: str) -> float:
        return float(np.median([self._record.summary[of_band(name, b)] for b in self._bands]))

    @property
    def ignored(self) -> np.ndarray:
        """For each channel, whether the fit left it out by itself."""
        return self._record.ignored[self._channels]

    @property
    def noise(self) -> u.Quantity:
        """The noise of a channel, in the middle one of the windows."""
        return self._median("noise") * self._member.unit

    @property
    def noise_correlation(self) -> float:
        """The correlation of the noise of adjacent channels, likewise."""
        return self._median("noise_correlation")

    @property
    def settings(self) -> Settings:
        """This spectrum's `Settings`."""
        return self._member.settings

    @property
    def rivals(self) -> Any:  # type: ignore[override]
        """This spectrum's part in each of `TogetherDecomposition.rivals`."""
        fit = self._record
        return fit.sampled and [MemberDecomposition(rival, self._index) for rival in fit.rivals()]

    def measure(self, region: Any = None) -> dict[str, u.Quantity]:
        """Return the ``area`` of `components`, summed over those centred in a region."""
        fit, table = self._record, self.components
        picked = (
            np.ones(len(table), bool)
            if region is None
            else self._member.axis.within(region, table["mean"].value)
        )
        slopes = (
            member_quantities(fit.solver, fit.solution, self._index)[1][:, -1] * picked[:, None]
        )
        total = table["area"][picked].sum()
        each = Measured(
            np.atleast_1d(total.value), np.zeros(len(table), int), np.arange(len(table)), slopes
        )
        ((error,),) = fit.solver.errors_of(fit.spectrum, fit.solution, [each])
        return {"area": total, "area_error": (error if picked.any() else np.nan) * total.unit}

    def plot(self, *, ax: Any = None, region: Any = None, title: str | None = None) -> Any:  # type: ignore[override]
        """Draw this spectrum's panels of `TogetherDecomposition.plot`."""
        from .._plot.together import plot_together

        return plot_together(self._record, self._index, ax=ax, region=region, title=title)
