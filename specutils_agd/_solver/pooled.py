"""The solver of a cube whose baselines and bad channels were found from all its pixels."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._inputs.axis import Axis
from .._inputs.spectra import Spectra
from .._kernels import layout
from .._models.baselines import Baseline
from .._settings import Settings
from .codes import CAUSES, FLAGS
from .solution import Solution, column_names, make_table
from .solver import Solver

# With these causes of doubt, a spectrum needs a baseline of its own.
BASELINE_CAUSES = CAUSES["edges"] | CAUSES["continuum"] | CAUSES["ripple"]
_LISTED_RUNS = 8


@dataclass(frozen=True)
class Design:
    """The terms of a baseline: a Chebyshev series, and waves whose heights may have ``ramps``."""

    degree: int = -1
    wavenumbers: tuple[float, ...] = ()  # in radians across the band
    ramps: bool = False

    @property
    def size(self) -> int:
        return self.degree + 1 + len(self.wavenumbers) * (4 if self.ramps else 2)

    def terms(self, place: np.ndarray) -> np.ndarray:
        """Return (channels, terms), at places that run from 0 to 1 across the band."""
        ramp = 2 * place - 1
        columns = list(np.polynomial.chebyshev.chebvander(ramp, self.degree + 1).T[:-1])
        for wavenumber in self.wavenumbers:
            wave = [np.cos(wavenumber * place), np.sin(wavenumber * place)]
            columns += wave + [ramp * part for part in wave if self.ramps]
        return np.reshape(columns, (self.size, place.size)).T

    @property
    def present(self) -> np.ndarray:
        """Mark these terms among those of a `Baseline`, whose waves all have ramps."""
        of_waves = np.tile([True, True, self.ramps, self.ramps], len(self.wavenumbers))
        return np.append(np.ones(self.degree + 1, bool), of_waves)

    def padded(self, coefficients: np.ndarray) -> np.ndarray:
        """Lay out rows of coefficients as those of a `Baseline`."""
        padded = np.zeros((len(coefficients), self.present.size))
        padded[:, self.present] = coefficients
        return padded


def band_places(solver: Solver) -> np.ndarray:
    """Return where the channels lie, from 0 to 1 across the band that is fitted."""
    low, high = solver.band
    return (solver.axis.values - low) / (high - low)


def _changed(solution: Solution, columns: dict[str, Any], **tables: np.ndarray) -> Solution:
    """Replace some tables, and set or add some columns of ``fits``."""
    fits = {name: solution.fits[name] for name in column_names(solution.fits)}
    fits |= {name: np.full(len(solution), value, np.int32) for name, value in columns.items()}
    return replace(solution, fits=make_table(fits), **tables)


def _amended(solution: Solution, rows: np.ndarray, better: Solution) -> Solution:
    """Put ``better`` in the place of some ``rows``."""
    index = np.arange(len(solution))
    index[rows] = len(solution) + np.arange(rows.size)
    return Solution.join([solution, better]).take(index)


class PooledSolver(Solver):
    """A `Solver` that subtracts baselines which it is given, and fits the lines that are left.

    ``pooled["baseline"]`` has the fields of the `Design`, the ``bad`` channels, the ``sign`` that
    nearly all the cube's lines have, and the ``fewest_clear`` channels that they leave. The column
    ``pooled_baseline`` of a solution marks the spectra whose baselines were given. The others did
    not suit theirs, and chose their own.
    """

    pooled: dict[str, Any]

    @cached_property
    def design(self) -> Design:
        shared = self.pooled["baseline"]
        return Design(shared["degree"], tuple(shared["wavenumbers"]), shared["ramps"])

    @cached_property
    def bad(self) -> np.ndarray:
        """Mark the channels that are left out of every spectrum."""
        return np.isin(np.arange(self.axis.values.size), self.pooled["baseline"]["bad"])

    @cached_property
    def _level_solvers(self) -> list[Solver]:
        """Solvers without baselines: for the cube's usual sign, and then for any allowed."""
        signs = dict.fromkeys((self.pooled["baseline"]["sign"], self.settings.sign))
        each = (replace(self.settings, baseline=None, sign=sign) for sign in signs)
        return [Solver(self.axis, one, self.inside, self.pooled) for one in each]

    def shared(self) -> list[str]:
        design, edges = self.design, np.flatnonzero(np.diff(self.bad, prepend=0, append=0))
        coefficients = design.padded(np.zeros((1, design.size)))[0]
        baseline = Baseline(self.band, coefficients, wavenumbers=design.wavenumbers)
        runs = [f"{a}" if b == a + 1 else f"{a}-{b - 1}" for a, b in edges.reshape(-1, 2)]
        listed = ", ".join(runs[:_LISTED_RUNS] + ["..."] * (len(runs) > _LISTED_RUNS))
        told = f"baseline: {baseline.describe(self.axis.unit)}; bad channels: {listed or 'none'}"
        return [f"from the whole cube, {told}"]

    def _with_baselines(self, solution: Solution, design: Design, values: np.ndarray) -> Solution:
        """Record each spectrum's coefficients as the kernels record a baseline that they chose."""
        head = np.zeros(layout.WAVENUMBERS)
        head[[layout.POLYNOMIAL, layout.N_WAVES]] = design.degree, len(design.wavenumbers)
        head = np.tile([layout.DESIGN_MARK, *head, *design.wavenumbers], (len(solution), 1))
        rows = np.hstack([head, self.coding.sign * design.padded(values)])
        terms = make_table({"value": rows[solution.fitted].ravel()})
        return _changed(solution, {"n_terms": rows.shape[1] * solution.fitted}, terms=terms)

    def solve_again(self, spectra: Spectra, solution: Solution) -> Solution:
        found = np.full((len(solution), self.design.size), np.nan)
        rows, present = np.flatnonzero(solution.fits["pooled_baseline"]), self.design.present
        places = solution.starts("terms")[rows + 1, None] - present.size + np.flatnonzero(present)
        found[rows] = self.coding.sign * solution.terms["value"][places]
        return self.solve(spectra, baselines=found)

    def _with_bad_channels(self, solution: Solution, usable: np.ndarray) -> Solution:
        marks = solution.ignored_channels(self.bad.size) | (self.bad & usable)
        steps = np.diff(marks, prepend=0, append=0)
        (rows, first), (_, after) = np.nonzero(steps > 0), np.nonzero(steps < 0)
        ignored = make_table({"first": first, "last": after - 1}).astype(solution.ignored.dtype)
        counts = np.bincount(rows, minlength=len(solution))
        return _changed(solution, {"n_ignored": counts}, ignored=ignored)

    def _need_their_own(self, solution: Solution) -> np.ndarray:
        """Mark the spectra whose baselines are in doubt, or whose lines fill the band."""
        lines = self._level_solvers[0].light(solution.components, solution.counts(), solution)
        clear = np.count_nonzero(np.abs(lines) <= solution.fits["noise"][:, None] / 2, axis=1)
        filled = solution.fitted & (clear < self.pooled["baseline"]["fewest_clear"])
        rows, (low, high) = solution.components, self.band
        # A line that runs off the band, and is a quarter as wide, may be the pixel's own continuum.
        sloping = (rows["flags"] & FLAGS["edge"] > 0) & (10 * rows["stddev"] > high - low)
        sloping &= self.pooled["baseline"]["fewest_clear"] > 0  # unless the cube's lines all do
        filled[solution.owners()[sloping]] = True
        return filled | (solution.fits["doubts"] & BASELINE_CAUSES > 0)

    def solve(
        self,
        spectra: Spectra,
        stencil: np.ndarray | None = None,
        *,
        guess_only: bool = False,
        baselines: np.ndarray | None = None,
    ) -> Solution:
        """Decompose spectra, given the coefficients of their ``baselines``; NaN if unknown."""
        count, design = len(spectra.flux), self.design
        stencil = np.arange(count)[:, None] if stencil is None else stencil
        baselines = np.full((count, design.size), np.nan) if baselines is None else baselines
        own, usable = stencil[:, 0], spectra.usable()
        if self.bad.any():
            spectra = replace(spectra, mask=~usable | self.bad)
        level = spectra
        # A matrix product could round differently for another number of spectra.
        for column, term in zip(baselines.T, design.terms(band_places(self)).T, strict=True):
            level = replace(level, flux=level.flux - column[:, None] * term)
        first, *others = self._level_solvers
        solution = first.solve(level, stencil, guess_only=guess_only)
        for solver in others:
            doubted = (solution.fits["doubts"] > 0) | (solution.counts("others") > 0)
            if (rows := np.flatnonzero(doubted)).size:
                solution = _amended(solution, rows, solver.solve(level, stencil[rows]))
        unsuited = self._need_their_own(solution) | np.isnan(baselines[own]).any(axis=1)
        solution = self._with_baselines(solution, design, baselines[own])
        solution = _changed(solution, {"pooled_baseline": solution.fitted})
        if (rows := np.flatnonzero(unsuited)).size:
            alone = super().solve(spectra, stencil[rows], guess_only=guess_only)
            solution = _amended(solution, rows, _changed(alone, {"pooled_baseline": 0}))
        return self._with_bad_channels(solution, usable[own]) if self.bad.any() else solution

    def finished(self, spectra: Spectra, solution: Solution) -> tuple[Any, ...]:
        """Hide the baselines that were given from the kernels, which would fit them again."""
        rows = np.flatnonzero(solution.fits["pooled_baseline"])
        if rows.size and self.design.size:
            given, flux = solution.take(rows), spectra.flux.copy()
            flux[rows] -= self.evaluate(given, "baseline")
            bare = self._with_baselines(given, Design(), np.empty((rows.size, 0)))
            spectra, solution = replace(spectra, flux=flux), _amended(solution, rows, bare)
        return super().finished(spectra, solution)

    def refit(
        self, spectra: Spectra, previous: Solution, *proposal: Any, **options: Any
    ) -> tuple[Solution, np.ndarray]:
        """Refit the components, and keep the baselines that were given."""
        fitted, kept = super().refit(spectra, previous, *proposal, **options)
        marks = previous.fits["pooled_baseline"]
        fitted, rows = _changed(fitted, {"pooled_baseline": marks}), np.flatnonzero(marks)
        old = previous.take(rows)
        given = _changed(fitted.take(rows), {"n_terms": old.counts("terms")}, terms=old.terms)
        return _amended(fitted, rows, given), kept


def make_solver(
    axis: Axis,
    settings: Settings,
    inside: np.ndarray | None,
    pooled: dict[str, Any] | None,
) -> Solver:
    """Return the kind of solver that ``pooled`` calls for."""
    kind = PooledSolver if "baseline" in (pooled or {}) else Solver
    return kind(axis, settings, inside, pooled)
