"""Ions and molecules: their transitions, from our tables or a user's."""

import math
import os
import re
from collections.abc import Iterable
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from .._atomic import local_path
from .line_tables import read_line_table
from .multiplets import SPECIES_TABLES, built_in_names, find_multiplet

_COLUMNS = ("name", "rest", "oscillator_strength", "damping", "einstein_a", "upper", "multiplet")
# Names go into those of columns, so HCO+ is HCOp and C II* is CIIstar.
_SPELLING = str.maketrans({" ": "", "+": "p", "*": "star"})
MODELS = ("ion", "linear rotor", "ammonia")


class Transition(NamedTuple):
    """One transition. An ion's ``strength`` is its f, and a molecule's its Einstein A."""

    name: str
    rest: float  # Hz
    strength: float
    damping: float = 0.0  # 1/s
    upper: int = 0  # the J of the upper level
    multiplet: str = ""  # the built-in table of its hyperfine lines

    def pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """Return its lines' frequencies, and their shares of the optical depth."""
        if not self.multiplet:
            return np.array([self.rest]), np.ones(1)
        lines = find_multiplet(self.multiplet)
        return lines.rest.to_value(u.Hz, u.spectral()), lines.strengths / lines.strengths.sum()


class Species(NamedTuple):
    """An ion or a molecule.

    ``log_abundance`` is the centre of a broad prior on its column against the others'. Its damping
    wings may reach ``wings`` km/s. A molecule's ``redshift`` dims it, and warms its background.
    """

    name: str
    model: str
    transitions: tuple[Transition, ...]
    log_abundance: float = math.nan
    wings: float = 0.0
    redshift: float = 0.0


def species_record(species: Species) -> list[Any]:
    """Return a species as plain values for JSON."""
    abundance = None if math.isnan(species.log_abundance) else species.log_abundance
    fields = [species.name, species.model, species.transitions, abundance, species.wings]
    return [*fields, species.redshift] if species.redshift else fields


def restore_species(record: list[Any]) -> Species:
    """Invert `species_record`."""
    name, model, rows, abundance, *others = record
    if any(row[-1] not in ("", *built_in_names()) for row in rows):
        raise ValueError(f"the hyperfine lines of {name} must be those of a built-in multiplet")
    transitions = tuple(Transition(*row) for row in rows)
    return Species(name, model, transitions, math.nan if abundance is None else abundance, *others)


def _positive(table: Any, name: str, unit: Any = u.one) -> list[float]:
    column = u.Quantity(table[name], None if getattr(table[name], "unit", None) else unit)
    values = column.to_value(unit, u.spectral() if name == "rest" else [])
    if not np.all(np.isfinite(values) & (values > 0)):
        raise ValueError(f"its {name} must be positive and finite")
    return values.tolist()


def _from_table(table: Any, stem: str) -> Species:
    is_ion = "oscillator_strength" in table.colnames
    model = table.meta.get("model", "ion" if is_ion else "linear rotor")
    if model not in MODELS:
        raise ValueError(f"its model must be one of {', '.join(MODELS)}, not {model!r}")
    rest = _positive(table, "rest", u.Hz)
    columns: list[Any]
    if model == "ion":
        names = [str(int(length)) for length in u.Hz.to(u.AA, np.array(rest), u.spectral())]
        columns = [_positive(table, "oscillator_strength"), _positive(table, "damping", 1 / u.s)]
    else:
        upper = [int(level) for level in _positive(table, "upper")]
        names = [f"{level}-{level - 1}" for level in upper]
        columns = [_positive(table, "einstein_a", 1 / u.s), [0.0] * len(rest), upper]
    names = list(map(str, table["name"])) if "name" in table.colnames else names
    patterns = list(map(str, table["multiplet"])) if "multiplet" in table.colnames else None
    rows = [Transition(*row) for row in zip(names, rest, *columns, strict=True)]
    rows = [row._replace(multiplet=patterns[i]) if patterns else row for i, row in enumerate(rows)]
    name, abundance = str(table.meta.get("name", stem)), table.meta.get("log_abundance")
    if not re.fullmatch(r"[A-Za-z0-9_]{1,40}", name):
        raise ValueError(f"its name, {name!r}, must be up to 40 letters, digits and underscores")
    wings = float(u.Quantity(table.meta.get("wings", 0), u.km / u.s).value)
    return restore_species([name, model, rows, abundance and float(abundance), wings])


def _read_species(path: Path) -> Species:
    stem = Path(path.name.removesuffix(".gz")).stem
    return read_line_table(path, _COLUMNS, partial(_from_table, stem=stem))


@cache
def built_in_species() -> tuple[str, ...]:
    """List the names of the built-in species."""
    return tuple(sorted(path.stem for path in SPECIES_TABLES.glob("*.ecsv")))


@cache
def _built_in_species(name: str) -> Species:
    return _read_species(SPECIES_TABLES / f"{name}.ecsv")


def _find(value: Any) -> Species:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"species must be names or paths, not {value!r}")
    if (name := os.fspath(value).translate(_SPELLING)) in built_in_species():
        return _built_in_species(name)
    if not (path := local_path(value)).is_file():
        raise ValueError(
            f"species {os.fspath(value)!r} is neither a file nor one of "
            f"{', '.join(built_in_species())}"
        )
    return _read_species(path)


def find_species(values: Any) -> tuple[Species, ...]:
    """Return the species that a caller names, which must be able to share a cloud's parameters."""
    many = isinstance(values, Iterable) and not isinstance(values, str)
    found = tuple(map(_find, () if values is None else values if many else [values]))
    names = [species.name for species in found]
    if len(set(names)) < len(names):
        raise ValueError(f"species names one twice: {', '.join(names)}")
    if len({species.model for species in found}) > 1:
        raise ValueError(
            f"{', '.join(names)} do not share temperatures or widths; fit ions, ammonia and "
            "linear molecules separately"
        )
    return found
