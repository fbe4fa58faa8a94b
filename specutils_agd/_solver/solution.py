"""The decompositions of some spectra, as read-only tables with named columns."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from .codes import NOT_FITTED

# The parameters that every line shape starts with.
PARAMETERS = ("amplitude", "mean", "stddev")
OTHERS = np.dtype([(name, float) for name in ("kind", *PARAMETERS, "shape")])


def read_only(array: np.ndarray) -> np.ndarray:
    """Return a view through which an array cannot be changed."""
    view = array.view()
    view.flags.writeable = False
    return view


def make_table(columns: Mapping[str, Any]) -> np.ndarray:
    """Copy columns into a structured array, in the machine's byte order."""
    arrays = {name: np.asarray(values) for name, values in columns.items()}
    kinds = [(name, values.dtype.newbyteorder("=")) for name, values in arrays.items()]
    table = np.empty(len(next(iter(arrays.values()))), kinds)
    for name, values in arrays.items():
        table[name] = values
    return table


def column_names(table: np.ndarray) -> tuple[str, ...]:
    """Return the names of the columns of a structured array."""
    return table.dtype.names or ()


def with_columns(table: np.ndarray, wanted: np.dtype) -> np.ndarray:
    """Give a table the ``wanted`` columns, zero where it lacks them, and then its others."""
    if table.dtype == wanted:
        return table
    names = wanted.names or ()
    others = [(name, table.dtype[name]) for name in column_names(table) if name not in names]
    whole = np.zeros(len(table), [*((name, wanted[name]) for name in names), *others])
    for name in column_names(table):
        whole[name] = table[name]
    return whole


def all_columns(kinds: Iterable[np.dtype]) -> np.dtype:
    """Return the type of a table that has the columns of several."""
    first, *others = dict.fromkeys(kinds)
    columns = {name: kind[name] for kind in (first, *others) for name in kind.names or ()}
    return np.dtype(list(columns.items())) if others else first


def parameters(table: np.ndarray, names: Sequence[str] = PARAMETERS) -> np.ndarray:
    """Copy some columns of a table into an array (rows, names)."""
    return np.column_stack([table[name] for name in names]).astype(float, copy=False)


def runs(firsts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """List ``counts`` consecutive numbers from each of ``firsts``."""
    shifts = np.repeat(firsts + counts - np.cumsum(counts), counts)
    return np.arange(shifts.size) + shifts


@dataclass(frozen=True, eq=False)
class Solution:
    """Structured arrays, in the units of the spectra. Their columns depend on the `Solver`.

    ``fits`` has a row for each spectrum. The others run through the spectra in turn, and the
    column ``n_<table>`` of ``fits`` counts each spectrum's rows.
    """

    NAMES: ClassVar[tuple[str, ...]] = (
        "fits",
        "components",
        "guesses",
        "terms",
        "ignored",
        "others",
    )

    fits: np.ndarray
    components: np.ndarray  # by mean, within a spectrum
    guesses: np.ndarray
    terms: np.ndarray  # the baseline's coefficients, which only the Solver can interpret
    ignored: np.ndarray  # runs of channels, first to last, that the fit left out by itself
    # Lines that were fitted and are not reported: of the other sign, or not of the pattern.
    others: np.ndarray = field(default_factory=lambda: np.empty(0, OTHERS))

    def __post_init__(self) -> None:
        for name, table in self.tables.items():
            object.__setattr__(self, name, read_only(table))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(self.tables.values())

    def __len__(self) -> int:
        return len(self.fits)

    @property
    def tables(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in self.NAMES}

    @property
    def nbytes(self) -> int:
        return sum(table.nbytes for table in self.tables.values())

    @property
    def fitted(self) -> np.ndarray:
        """Mark the spectra that had enough channels."""
        return ~np.isin(self.fits["status"], NOT_FITTED)

    def counts(self, table: str = "components") -> np.ndarray:
        """Count each spectrum's rows."""
        return self.fits[f"n_{table}"]

    @cached_property
    def _starts(self) -> dict[str, np.ndarray]:
        return {}

    def starts(self, table: str = "components") -> np.ndarray:
        """Return where each spectrum's rows start, and where the last one's end."""
        if table not in self._starts:
            ends = np.cumsum(self.counts(table), dtype=np.int64)
            self._starts[table] = read_only(np.append(0, ends))
        return self._starts[table]

    def owners(self, table: str = "components") -> np.ndarray:
        """Return the spectrum of each row."""
        return np.repeat(np.arange(len(self)), self.counts(table))

    def ignored_channels(self, channels: int) -> np.ndarray:
        """Mark what the fit left out by itself, as (spectra, channels)."""
        marks = np.zeros((len(self), channels), bool)
        first, last = self.ignored["first"], self.ignored["last"]
        marks.ravel()[runs(self.owners("ignored") * channels + first, last - first + 1)] = True
        return marks

    def rows(self, first: int, last: int) -> Self:
        """Select the spectra from ``first`` up to ``last``."""
        last, ragged = min(last, len(self)), self.NAMES[1:]
        parts = (getattr(self, n)[self.starts(n)[first] : self.starts(n)[last]] for n in ragged)
        return type(self)(self.fits[first:last], *parts)

    def take(self, index: np.ndarray) -> Self:
        """Select spectra in any order."""
        parts = (
            getattr(self, name)[runs(self.starts(name)[index], self.counts(name)[index])]
            for name in self.NAMES[1:]
        )
        return type(self)(self.fits[index], *parts)

    @staticmethod
    def join(parts: Sequence["Solution"]) -> Any:
        """Put solutions of one class one after another; a column that one lacks is zero there."""
        if len(parts) == 1:
            return parts[0]
        joined = []
        for name in parts[0].NAMES:
            tables = [getattr(part, name) for part in parts]
            kind = all_columns(table.dtype for table in tables)
            joined.append(np.concatenate([with_columns(table, kind) for table in tables]))
        return type(parts[0])(*joined)
