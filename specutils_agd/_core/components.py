"""What the results for one source share, whether it has one spectrum or several."""

from functools import cached_property
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._records.posterior import DRAWS, drawn_columns
from .._records.records import SpectrumFit
from .._solver.solution import parameters
from .writable import Writable


class Components(Writable):
    """The components of one source, and what the posterior says of them."""

    _record: SpectrumFit

    def __len__(self) -> int:
        return len(self._record.solution.components)

    @cached_property
    def components(self) -> QTable:
        return self._record.table()

    @property
    def reduced_chi2(self) -> float:
        """Chi-squared for each degree of freedom, against `noise`."""
        return float(self._record.summary["reduced_chi2"])

    @property
    def status(self) -> str:
        """How the decomposition went.

        One of "ok", "no signal", "poor fit" (the residual is well above the noise),
        "component limit", "too few channels" (under 8, besides one for each term of the
        baseline) and "no data".
        """
        return self._record.status

    @cached_property
    def _redshift(self) -> dict[str, u.Quantity]:
        unknown = dict.fromkeys(("redshift", "redshift_error"), [np.nan] * u.one)
        return self._record.redshifts() or unknown

    @property
    def redshift(self) -> u.Quantity:
        """The redshift of the clearest source; NaN without a source, or a line of known rest value.

        It is the average, weighted by area, over the source's narrow components: those with a FWHM
        of under 500 km/s, or under twice that of its narrowest.
        """
        return self._redshift["redshift"][0]

    @property
    def redshift_error(self) -> u.Quantity:
        """The error of `redshift`, from the full covariance."""
        return self._redshift["redshift_error"][0]

    @property
    def _is_sampled(self) -> bool:
        return self._record.solver.settings.posterior

    @property
    def count_probabilities(self) -> np.ndarray | None:
        """The chance of 0, 1, 2... components; None unless the posterior was sampled."""
        if not self._is_sampled:
            return None
        return np.bincount(self._record.draws().counts, minlength=len(self) + 1) / DRAWS

    @property
    def probability(self) -> float | None:
        """The chance that the truth is this decomposition; None unless the posterior was sampled.

        That is, it has as many components, each within a stddev of one of these, with a width
        within a factor of two and a strength within a factor of three.
        """
        if not self._is_sampled:
            return None
        return float(self._record.draws().like(parameters(self._record.solution.components)).mean())

    @cached_property
    def draws(self) -> QTable | None:
        """The components of 200 draws from the posterior, numbered by ``draw``; or None."""
        if not self._is_sampled:
            return None
        fit, draws = self._record, self._record.draws()
        columns = drawn_columns(fit.solver, draws.params, fit.spectrum.unit)
        return QTable({"draw": draws.numbers} | columns)

    @cached_property
    def rivals(self) -> list[Self] | None:
        """Up to five other decompositions with a `probability`, the likeliest first; or None."""
        if not self._is_sampled:
            return None
        rivals = [type(self)(fit) for fit in self._record.rivals()]
        return sorted(rivals, key=lambda rival: -(rival.probability or 0))

    def _plot(self, rivals: bool, ax: Any, **options: Any) -> Any:
        from .._plot.rivals import plot_fit, plot_rivals

        fit = self._record.with_data()
        if not rivals:
            return plot_fit(fit, ax=ax, table=self.components, draws=fit.band_of_draws(), **options)
        if self.rivals is None or ax is not None:
            raise ValueError("rivals=True needs a fit with posterior=True, and makes its own axes")
        each = [(r._record, r.probability or 0.0) for r in (self, *self.rivals)]
        return plot_rivals(each, options["region"], options["title"])
