"""The record of a list of spectra, each on its own channels and in its own units.

A spectrum's rows are kept in its own units, so that they depend on no other spectrum. They are
converted to the catalogue's units as they are read.
"""

import json
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np

from .._inputs.axis import Axis
from .._inputs.cubes import Frame
from .._settings import Settings
from .._solver.codes import FAILED
from .._solver.solution import Solution, all_columns, with_columns
from .._units import restore_unit
from .records import ManyFit, Solutions
from .tables import flag_text

# The unit of each column of a table; None for one that is not a quantity.
Units = dict[str, u.UnitBase | None]

# Each spectrum may have some tens of lines, each with its name.
_PIECE_SPECTRA = 256


@dataclass(frozen=True, eq=False)
class Listed(Solution):
    """A `Solution` with its tables of components and of lines, which need each spectrum's axis.

    The columns ``units``, ``given`` and ``message`` of ``fits`` are keys to `ListFit.texts`.
    """

    NAMES = (*Solution.NAMES, "catalog", "lines")

    catalog: np.ndarray = field(default_factory=lambda: np.empty(0))
    lines: np.ndarray = field(default_factory=lambda: np.empty(0))


def common_units(each: Iterable[tuple[Units, int]]) -> Units:
    """Give each column the unit that most spectra have, from their units and their counts."""
    votes: dict[str, Counter[Any]] = {}
    names: list[str] = []
    for units, count in each:
        at = 0
        for name, unit in units.items():
            if name not in votes:
                names.insert(at, name)
            votes.setdefault(name, Counter())[unit] += count
            at = names.index(name) + 1
    return {name: votes[name].most_common(1)[0][0] for name in names}


def factor(own: u.UnitBase | None, common: u.UnitBase | None) -> float:
    """Return the factor between two units; NaN if a column is missing, or has none."""
    if own is None or common is None or not own.is_equivalent(common):
        return math.nan
    return float(own.to(common))


@dataclass(frozen=True, eq=False)
class ListFit(ManyFit):
    """The decompositions of a list of spectra.

    ``labels`` are their names, if they have any, and ``files`` their paths; "" for one in memory.
    ``reading`` says how those were opened.
    """

    labels: Sequence[str]
    files: Sequence[str]
    settings: Settings
    reading: dict[str, Any]
    texts: dict[int, str]
    solution: Solutions

    def __post_init__(self) -> None:
        vars(self).update(frame=Frame((len(self.solution),)))

    @property
    def piece_size(self) -> int:
        return _PIECE_SPECTRA

    @cached_property
    def _survey(self) -> tuple[list[np.dtype], Counter[int]]:
        """All the columns of each table, and the number of spectra that have each set of units."""
        kinds, counts = dict[tuple[np.dtype, ...], None](), Counter[int]()
        for first in range(0, len(self.solution), _PIECE_SPECTRA):
            piece = self.solution.rows(first, first + _PIECE_SPECTRA)
            kinds[tuple(table.dtype for table in piece.tables.values())] = None
            counts.update(piece.fits["units"][piece.fits["status"] != FAILED].tolist())
        return list(map(all_columns, zip(*kinds, strict=True))), counts

    @cached_property
    def _own_units(self) -> dict[int, dict[str, Units]]:
        return {
            key: {
                table: {name: unit if unit is None else restore_unit(unit) for name, unit in own}
                for table, own in json.loads(self.texts[key]).items()
            }
            for key in self._survey[1]
        }

    @cached_property
    def units(self) -> dict[str, Units]:
        """The catalogue's columns for the tables "fits", "catalog" and "lines"."""
        own, counts = self._own_units, self._survey[1]
        return {
            table: common_units((own[key][table], count) for key, count in counts.items())
            for table in ("fits", "catalog", "lines")
        }

    @cached_property
    def _factors(self) -> dict[tuple[str, str], dict[int, float]]:
        """For each column that is a quantity, the factor for each set of units."""
        own = self._own_units
        return {
            (table, name): {key: factor(own[key][table].get(name), unit) for key in own}
            for table, units in self.units.items()
            for name, unit in units.items()
            if unit is not None
        }

    @property
    def n_fitted(self) -> int:
        """The number of spectra that did not fail."""
        return self._survey[1].total()

    def unlike(self) -> tuple[int, list[str]]:
        """Count the spectra with a column whose unit cannot be converted; also name those."""
        clashes = [
            (key, name)
            for (table, name), factors in self._factors.items()
            for key, value in factors.items()
            if math.isnan(value) and name in self._own_units[key][table]
        ]
        names = dict.fromkeys(n for _, n in clashes if not n.endswith(("_error", "_low", "_high")))
        return sum(self._survey[1][key] for key in {key for key, _ in clashes}), list(names)

    @cached_property
    def unit(self) -> u.UnitBase:  # type: ignore[override]
        return u.Unit(self.units["fits"]["noise"])

    @cached_property
    def axis(self) -> Axis:  # type: ignore[override]
        means = np.asarray(self.columns(self.rows(0, _PIECE_SPECTRA))["mean"])
        return Axis(np.append(means[np.isfinite(means)], 1), self.units["catalog"]["mean"])

    def rows(self, first: int, last: int) -> Listed:
        tables = self.solution.rows(first, last).tables.values()
        return Listed(*map(with_columns, tables, self._survey[0]))

    def converted(self, solution: Solution, table: str) -> dict[str, np.ndarray]:
        """Return the columns of a piece's "fits", "catalog" or "lines" in the catalogue's units."""
        keys, owners = np.unique(solution.fits["units"], return_inverse=True)
        owners = owners if table == "fits" else owners[solution.owners(table)]
        rows, columns = solution.tables[table], {}
        for name, unit in self.units[table].items():
            if unit is None:
                columns[name] = rows[name].copy()
            else:
                factors = np.array(
                    [self._factors[table, name].get(k, np.nan) for k in keys.tolist()]
                )
                columns[name] = rows[name] * factors[owners] << unit
        return columns

    def columns(self, solution: Solution) -> dict[str, np.ndarray]:
        flags = flag_text(solution.components["flags"])
        return self.converted(solution, "catalog") | {"flags": flags}

    def noise(self, solution: Solution) -> u.Quantity:
        return self.converted(solution, "fits")["noise"]

    @cached_property
    def _widths(self) -> tuple[int, int]:
        """The most letters in a name and in a message, so that all pieces have one type."""
        keys = {key for _, piece in self.pieces() for key in piece.fits["message"].tolist()}
        return max([1, *map(len, self.labels)]), max([1, *(len(self.texts[key]) for key in keys)])

    def names(self, index: np.ndarray) -> np.ndarray | None:
        if not self.labels:
            return None
        return np.array([self.labels[i] for i in index.tolist()], f"U{self._widths[0]}")

    def messages(self, solution: Solution) -> np.ndarray:
        """Return why each spectrum of a piece failed, or what it would have been warned of."""
        keys = solution.fits["message"].tolist()
        return np.array([self.texts[key] for key in keys], f"U{self._widths[1]}")

    def name(self, index: int) -> str:
        return self.labels[index] if self.labels else str(index)


def split_units(columns: Mapping[str, Any]) -> tuple[dict[str, np.ndarray], Units]:
    """Return a table's plain values, and its units."""
    units = {name: getattr(column, "unit", None) for name, column in columns.items()}
    return {name: np.asarray(column) for name, column in columns.items()}, units
