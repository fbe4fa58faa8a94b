"""What the results for one source share, whether it has one spectrum or several."""

from functools import cached_property
from typing import Any, Self

import numpy as np
from astropy.table import QTable

from .._records.posterior import DRAWS, drawn_columns
from .._records.records import SpectrumFit
from .._solver.solution import parameters
from .writable import Writable


class Components(Writable):
    """The components of one source, and what the posterior says of them."""

    _record: SpectrumFit

    def __init__(self, record: SpectrumFit) -> None:
        self._record = record

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._record,)

    def __len__(self) -> int:
        return len(self._record.solution.components)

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

    @property
    def count_probabilities(self) -> np.ndarray | None:
        """The chance of 0, 1, 2... components; None unless the posterior was sampled."""
        if self._record.sampled is None:
            return None
        return np.bincount(self._record.sampled[1].counts, minlength=len(self) + 1) / DRAWS

    @property
    def probability(self) -> float | None:
        """The chance that the truth is this decomposition; None unless the posterior was sampled.

        That is, it has as many components, each within a stddev of one of these, with a width
        within a factor of two and a strength within a factor of three.
        """
        if self._record.sampled is None:
            return None
        return float(
            self._record.sampled[1].like(parameters(self._record.solution.components)).mean()
        )

    @cached_property
    def draws(self) -> QTable | None:
        """The components of 200 draws from the posterior, numbered by ``draw``; or None."""
        fit = self._record
        if fit.sampled is None:
            return None
        draws = fit.sampled[1]
        return QTable(
            {"draw": draws.numbers} | drawn_columns(fit.solver, draws.params, fit.spectrum.unit)
        )

    @cached_property
    def rivals(self) -> list[Self] | None:
        """Up to five other decompositions with a `probability`, the likeliest first; or None."""
        if self._record.sampled is None:
            return None
        rivals = [type(self)(fit) for fit in self._record.rivals()]
        return sorted(rivals, key=lambda rival: -(rival.probability or 0))
