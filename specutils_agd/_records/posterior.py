"""Draws from the posterior, and their best single summary.

A component *matches* one of a draw if their strengths and widths agree within a factor of 1.5, and
their centres within half a stddev. The summary is the draw that is expected to have most matches,
moved to the medians of those.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np

from .._inputs.spectra import Spectra
from .._models.population import histograms_in
from .._solver.calls import BandSolver
from .._solver.codes import CAUSES
from .._solver.solution import Solution, column_names, make_table, parameters
from .checksums import checksums
from .quantities import component_columns

DRAWS = 200
_STRICT = (1.5, 0.5, 1.5)
# Two decompositions are the same if all their components match by this looser rule.
_LOOSE = (3.0, 1.0, 2.0)
# A component adds to the expected F-score if its probability is over about half of that.
_WORTH_REPORTING = 0.4
# Every so many draws, one is tried as the summary.
_TRIED = 4
# The summary is refitted to the data, held at the medians by this share of the matches' scatter.
_HOLD = 0.4
_PAIRS_AT_ONCE = 2**14
_LEAST_RIVAL = 0.03
_MOST_RIVALS = 5
_ONE_SIGMA = (0.15866, 0.84134)
ENDS = {"low": 0.025, "high": 0.975}


def _match(found: np.ndarray, drawn: np.ndarray, rule: tuple[float, ...]) -> np.ndarray:
    """Tell which pairs of components match; each array is (strength, centre, width)."""
    strength, width = found[0] / drawn[0], found[2] / drawn[2]
    matched = abs(found[1] - drawn[1]) < rule[1] * drawn[2]
    matched &= (strength < rule[0]) & (strength * rule[0] > 1)
    return matched & (width < rule[2]) & (width * rule[2] > 1)


def quantiles(values: np.ndarray, shares: Iterable[float]) -> np.ndarray:
    """Return (shares, rows): quantiles along the last axis, without its NaN."""
    ordered, last = np.sort(values, axis=-1), np.maximum(np.isfinite(values).sum(axis=-1) - 1, 0)
    places = np.multiply.outer(list(shares), last)
    below, rows = places.astype(int), np.arange(len(values))
    low, high = ordered[rows, below], ordered[rows, np.minimum(below + 1, last)]
    return low + (places - below) * (high - low)


@dataclass(frozen=True, eq=False)
class Draws:
    """One spectrum's draws: the parameters of their components, and the draw of each."""

    params: np.ndarray
    numbers: np.ndarray

    @cached_property
    def counts(self) -> np.ndarray:
        return np.bincount(self.numbers, minlength=DRAWS)

    @cached_property
    def _slots(self) -> np.ndarray:
        """(draws, most components): each draw's rows, and then -1."""
        places = np.arange(max(self.counts.max(), 1))
        return np.where(
            places < self.counts[:, None],
            (self.counts.cumsum() - self.counts)[:, None] + places,
            -1,
        )

    @cached_property
    def _by_centre(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows in order of their centres, and their strengths, centres and widths."""
        order = np.argsort(self.params[:, 1])
        return order, self.params[order, :3].T.copy()

    def _matches(
        self, found: np.ndarray, rule: tuple[float, ...] = _STRICT
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield, in batches, indices into ``found`` and the rows that match them.

        Only the rows whose centres are near enough are compared, so the work grows as the lines do.
        """
        (order, drawn), reach = self._by_centre, rule[1] * rule[2] * found[:, 2]
        first, last = np.searchsorted(drawn[1], [found[:, 1] - reach, found[:, 1] + reach])
        sizes = last - first
        cuts = np.flatnonzero(np.diff(sizes.cumsum() // _PAIRS_AT_ONCE)) + 1
        for some in np.split(np.arange(len(found)), cuts):
            counts = sizes[some]
            near = np.arange(counts.sum()) + np.repeat(last[some] - counts.cumsum(), counts)
            own = np.repeat(found[some, :3].T, counts, axis=1)
            matched = _match(own, drawn.take(near, axis=1), rule)
            yield np.repeat(some, counts)[matched], order[near[matched]]

    def probabilities(self, found: np.ndarray) -> np.ndarray:
        """Return the share of the draws in which each of some components has a match."""
        matched = np.zeros((len(found), DRAWS), bool)
        for own, rows in self._matches(found):
            matched[own, self.numbers[rows]] = True
        return matched.mean(axis=1)

    def nearest(self, found: np.ndarray) -> np.ndarray:
        """Return (components, draws): the row that is most like each; -1 in an empty draw."""
        strength, centre, width = np.vstack([self.params[:, :3], [1, np.inf, 1]]).T[:, self._slots]
        log_strength, log_width = np.log(abs(strength)), np.log(width)
        places = np.zeros((len(found), DRAWS), int)
        for k, row in enumerate(found):
            distance = (log_strength - np.log(abs(row[0]))) ** 2 + (log_width - np.log(row[2])) ** 2
            distance += ((centre - row[1]) / row[2]) ** 2 + 1e6 * (strength / row[0] < 0)
            places[k] = distance.argmin(axis=1)
        return self._slots[np.arange(DRAWS), places]

    def like(self, found: np.ndarray) -> np.ndarray:
        """Mark the draws that are the same decomposition as some components."""
        ours, theirs = np.zeros((len(found), DRAWS), bool), np.zeros(len(self.params), bool)
        for own, rows in self._matches(found, _LOOSE):
            ours[own, self.numbers[rows]] = theirs[rows] = True
        left_over = np.bincount(self.numbers[~theirs], minlength=DRAWS)
        return ours.all(axis=0) & (left_over == 0) & (self.counts == len(found))

    def best(self, start: np.ndarray) -> np.ndarray:
        """Return the components, of a draw or else ``start``, that promise most matches."""
        tried = self.numbers % _TRIED == 0
        gains = self.probabilities(self.params[tried]) - _WORTH_REPORTING
        totals = np.bincount(self.numbers[tried], gains, DRAWS)[::_TRIED]
        if totals.max() <= (self.probabilities(start) - _WORTH_REPORTING).sum():
            return start
        return self.params[self.numbers == _TRIED * totals.argmax()]

    def medians(self, found: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Move components to the medians of their matches; also return the scatter of those."""
        found, scatter = found.copy(), 0.1 * abs(found[:, [0, 2, 2]])
        for _ in range(2):
            own, matched = map(np.concatenate, zip(*self._matches(found), strict=True))
            for k, each in enumerate(np.split(matched, np.searchsorted(own, range(1, len(found))))):
                if len(each) > 2:
                    rows = np.sort(self.params[each], axis=0)
                    found[k] = rows[len(rows) // 2]
                    scatter[k] = rows[:, :3].std(axis=0) + 1e-9 * scatter[k]
        return found, scatter

    def rivals(self, found: np.ndarray) -> list[np.ndarray]:
        """List the most probable decompositions that are not ``found``, nor one another."""
        each = [self.params[self.numbers == number] for number in range(DRAWS)]
        alike, left = np.array([self.like(rows) for rows in each]), ~self.like(found)
        rivals: list[np.ndarray] = []
        while len(rivals) < _MOST_RIVALS:
            shares = left * (alike & left).mean(axis=1)
            if shares.max() < _LEAST_RIVAL:
                break
            rivals.append(each[shares.argmax()])
            left &= ~alike[shares.argmax()]
        return rivals


def population_units(solver: BandSolver, unit: u.UnitBase) -> tuple[u.UnitBase, u.UnitBase]:
    """Return the units of a solver's strengths and positions, for data in ``unit``."""
    return solver.strength_unit(unit), solver.position_unit


def take_draws(
    solver: BandSolver, spectra: Spectra, start: Solution, count: int = DRAWS
) -> tuple[list[Draws], np.ndarray]:
    """Sample each spectrum's posterior from its fit; also tell whether each chain mixed."""
    population = solver.settings.population
    prior = population and histograms_in(population, population_units(solver, spectra.unit))
    params, numbers, mixed = solver.sample(
        spectra, start, prior, checksums(spectra) >> 8 & 2**52 - 1, count
    )
    order = np.lexsort((params[:, 1], numbers))
    cuts = np.searchsorted(numbers, count * np.arange(1, len(start)))
    parts = zip(np.split(params[order], cuts), np.split(numbers % count, cuts), strict=True)
    return [Draws(*part) for part in parts], mixed


def as_rows(solver: BandSolver, params: np.ndarray) -> np.ndarray:
    """Make a solution's components, without errors, of parameters."""
    rows = np.zeros(len(params), solver.decoder.kinds["components"])
    for name, values in zip(solver.parameter_names, params.T, strict=True):
        rows[name] = values
    return rows


def drawn_columns(solver: BandSolver, params: np.ndarray, unit: u.UnitBase) -> dict[str, Any]:
    """Return the fitted and derived columns of components that have no errors."""
    columns = component_columns(solver, as_rows(solver, params), unit)
    return {name: values for name, values in columns.items() if f"{name}_error" in columns}


def as_solution(solver: BandSolver, solution: Solution, draws: Draws) -> Solution:
    """Make each draw of one spectrum a spectrum of a solution, with ``solution``'s baseline."""
    repeated = solution.take(np.zeros(DRAWS, int))
    fits = repeated.fits.copy()
    fits["n_components"] = draws.counts
    return replace(repeated, fits=fits, components=as_rows(solver, draws.params))


def _with_intervals(
    solver: BandSolver, solution: Solution, every: Sequence[Draws], unit: u.UnitBase
) -> Solution:
    """Add the probabilities and the intervals, and take the errors from the draws."""
    params = parameters(solution.components, solver.parameter_names)
    each, first, nearest = np.split(params, solution.starts()[1:-1]), 0, []
    for draws, found in zip(every, each, strict=True):
        rows = draws.nearest(found)
        nearest.append(np.where(rows < 0, -1, first + rows))
        first += len(draws.params)
    index, drawn = np.concatenate(nearest), np.concatenate([draws.params for draws in every])
    table = {name: solution.components[name] for name in column_names(solution.components)}
    table["probability"] = np.concatenate(
        [d.probabilities(f) for d, f in zip(every, each, strict=True)]
    )
    derived = {name: values.value for name, values in drawn_columns(solver, drawn, unit).items()}
    for name, values in derived.items():
        ends = quantiles(np.append(values, np.nan)[index], ENDS.values())
        table |= {f"{name}_{end}": values for end, values in zip(ENDS, ends, strict=True)}
    stored = np.column_stack([drawn, solver.shape.areas(drawn)])
    for name, values in zip(
        (*solver.parameter_names, *solver.shape.area_names), stored.T, strict=True
    ):
        low, high = quantiles(np.append(values, np.nan)[index], _ONE_SIGMA)
        table[f"{name}_error"] = np.where(high > low, (high - low) / 2, table[f"{name}_error"])
    fits = {name: solution.fits[name] for name in column_names(solution.fits)}
    chances = [
        np.mean(draws.counts == len(found)) for draws, found in zip(every, each, strict=True)
    ]
    fits["count_probability"] = np.where(solution.fitted, chances, np.nan)
    return replace(solution, fits=make_table(fits), components=make_table(table))


def settle(
    solver: BandSolver,
    spectra: Spectra,
    start: Solution,
    every: Sequence[Draws],
    chosen: Sequence[np.ndarray],
) -> Solution:
    """Make a solution of the components that were ``chosen`` from each spectrum's draws."""
    moved = [draws.medians(found) for draws, found in zip(every, chosen, strict=True)]
    params, scatter = (np.concatenate(parts) for parts in zip(*moved, strict=True))
    priors = np.stack([params[:, :3], _HOLD * scatter], axis=2)
    counts = np.array([len(found) for found in chosen])
    fitted = solver.refit(spectra, start, as_rows(solver, params), counts, priors)[0]
    return _with_intervals(solver, fitted, every, spectra.unit)


def summarize(solver: BandSolver, spectra: Spectra, start: Solution) -> Solution:
    """Replace each spectrum's fit by the summary of its posterior, if the settings ask for that."""
    if not solver.settings.posterior:
        return start
    every, mixed = take_draws(solver, spectra, start)
    fits = start.fits.copy()
    fits["doubts"] |= np.where(mixed, 0, CAUSES["unmixed"]).astype(np.int32)
    found = np.split(parameters(start.components, solver.parameter_names), start.starts()[1:-1])
    chosen = [draws.best(rows) for draws, rows in zip(every, found, strict=True)]
    return settle(solver, spectra, replace(start, fits=fits), every, chosen)


def with_ends(columns: Mapping[str, Any], drawn: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """Take each quantity's error and interval from any values (rows, draws) of it."""
    found = {}
    for name, values in columns.items():
        found[name] = values
        if name.endswith("_error") and (own := name.removesuffix("_error")) in drawn:
            ends = quantiles(np.atleast_2d(drawn[own]), (*_ONE_SIGMA, *ENDS.values()))
            below, above, *ends = ends.reshape(4, *np.shape(values)) * values.unit
            found[name] = np.where((above > below) & ~np.isnan(values), (above - below) / 2, values)
            found |= {f"{own}_{end}": each for end, each in zip(ENDS, ends, strict=True)}
    return found
