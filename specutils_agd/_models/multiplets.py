"""Patterns of lines that belong to one cloud."""

import os
import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._atomic import local_path
from .ions import ION_MULTIPLETS
from .line_tables import OFFSET_REST, from_offsets, read_line_table

__all__ = ["Multiplet"]

MOST_LINES = 256
MOST_NAMES = 32
SPECIES_TABLES = Path(__file__).parent / "species"
_TABLES = Path(__file__).parent / "tables"
_COLUMNS = (
    *("rest", "offset", "strength", "name"),
    *("oscillator_strength", "damping", "typical", "scatter"),
)
# Where a table does not say, other names are taken to be about this share of the reference line,
# give or take this much in the logarithm. It is a judgement: people refer to their strongest line.
_OTHER_NAMES = 0.3
_UNKNOWN_SCATTER = 1.2


def _frozen(values: Any) -> Any:
    values.flags.writeable = False
    return values


def _check_rest(name: str, value: Any) -> u.Quantity:
    if not isinstance(value, u.Quantity):
        try:
            value = u.Quantity(value)
        except TypeError:
            raise TypeError(f"{name} must be a Quantity, not {value!r}") from None
    if not value.unit.is_equivalent(u.Hz, u.spectral()):
        raise u.UnitsError(
            f"{name} is in '{value.unit}'; give frequencies or wavelengths in vacuum, with a unit"
        )
    if not np.all(np.isfinite(value) & (value.value > 0)):
        raise ValueError(f"{name} must be positive and finite, not {value}")
    return _frozen(u.Quantity(value, dtype=float, copy=True))


def _check_positive(name: str, values: Any, size: int) -> np.ndarray:
    array = np.array(values, float, ndmin=1)
    if array.shape != (size,):
        raise ValueError(f"{name} has {array.size} values, and rest has {size}")
    if not np.all(np.isfinite(array) & (array > 0)):
        raise ValueError(f"{name} must be positive and finite, not {array}")
    return _frozen(array)


def _check_names(names: Any, size: int) -> tuple[str, ...]:
    names = (names,) * size if isinstance(names, str) else tuple(map(str, names))
    if len(names) != size:
        raise ValueError(f"names has {len(names)} values, and rest has {size}")
    for name in names:
        # They become parts of the names of columns, in FITS too.
        if not re.fullmatch(r"[A-Za-z0-9_]{1,40}", name) or name.lower().endswith("error"):
            raise ValueError(
                f"the name {name!r} must be up to 40 letters, digits and underscores, "
                "and not end in 'error'"
            )
    if len({name.lower() for name in names}) != len(set(names)) or len(set(names)) > MOST_NAMES:
        raise ValueError(f"names must differ by more than case, and be at most {MOST_NAMES}")
    return names


class Multiplet:
    """Lines that share one velocity and one velocity width.

    Pass it, the name of a built-in one or the path of a table of lines as the setting
    ``multiplet``. It cannot be changed.

    Parameters
    ----------
    rest : `~astropy.units.Quantity`
        The frequencies of up to 256 lines, or their wavelengths in vacuum. Velocities are radio
        offsets from ``reference``, or without that from the spectrum's rest value.
    strengths : array-like, optional
        Their relative fluxes, or with ``opacity`` or in absorption their relative optical depths.
        By default they are equal.
    names : sequence of str, optional
        Lines of one name share an amplitude, and each name gets a column ``area_<name>``. By
        default all lines share one.
    reference : `~astropy.units.Quantity` or str, optional
        The rest value, or the name of the line, whose place is a component's ``mean``. By default
        it is the first line.
    opacity : bool
        Whether a component is A (1 - exp(-tau x pattern)), with a total optical depth ``tau``.

    Examples
    --------
    >>> import astropy.units as u
    >>> from specutils_agd import Multiplet
    >>> Multiplet([5008.24, 4960.30] * u.AA, [2.98, 1])
    <Multiplet of 2 lines at 5008.24 Angstrom>
    """

    rest: u.Quantity
    strengths: np.ndarray
    names: tuple[str, ...] | None
    reference: u.Quantity
    opacity: bool
    # Only tables give these: oscillator strengths and damping constants in 1/s, for absorption,
    _atomic: np.ndarray | None
    # and whether the lines are never seen in absorption.
    _emission: bool
    # and each line's typical flux, with the scatter of its logarithm.
    _typical: np.ndarray | None

    def __init__(
        self,
        rest: u.Quantity,
        strengths: Any = None,
        *,
        names: Sequence[str] | None = None,
        reference: u.Quantity | str | None = None,
        opacity: bool = False,
    ) -> None:
        if (
            isinstance(rest, u.Quantity)
            and rest.unit.is_equivalent(u.km / u.s)
            and not isinstance(reference, str)
        ):
            reference = OFFSET_REST if reference is None else _check_rest("reference", reference)
            rest = from_offsets(rest, reference)
        rest = _frozen(np.atleast_1d(_check_rest("rest", rest)))
        if rest.ndim != 1 or not 1 <= rest.size <= MOST_LINES:
            raise ValueError(f"rest must list 1 to {MOST_LINES} lines, not shape {rest.shape}")
        if not isinstance(opacity, bool | np.bool_):
            raise TypeError(f"opacity must be True or False, not {opacity!r}")
        names = None if names is None else _check_names(names, rest.size)
        if opacity and len(set(names or ())) > 1:
            raise ValueError("with opacity all lines share one tau, so they must share one name")
        if isinstance(reference, str):
            if reference not in (names or ()):
                raise ValueError(f"reference {reference!r} is not among the names, {names}")
            reference = rest[(names or ()).index(reference)]
        reference = _check_rest("reference", rest[0] if reference is None else reference)
        if np.ndim(reference):
            raise ValueError(f"reference must be one value, not {reference}")
        strengths = np.ones(rest.size) if strengths is None else strengths
        vars(self).update(
            rest=rest,
            strengths=_check_positive("strengths", strengths, rest.size),
            names=names,
            reference=reference,
            opacity=bool(opacity),
            _atomic=None,
            _emission=False,
            _typical=None,
        )

    def __setattr__(self, name: str, value: Any = None) -> None:
        raise AttributeError("a Multiplet cannot be changed; make another")

    __delattr__ = __setattr__

    def __reduce__(self) -> tuple[Any, ...]:
        return from_record, (to_record(self),)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Multiplet) and to_record(self) == to_record(other)

    def __hash__(self) -> int:
        return hash((self.rest.value.tobytes(), self.names))

    def __repr__(self) -> str:
        size = self.rest.size
        return f"<Multiplet of {size} line{'s' * (size != 1)} at {self.reference:.10g}>"


def atomic_data(multiplet: Multiplet) -> np.ndarray | None:
    """Return the oscillator strengths and damping constants, as (2, lines), if it has them."""
    return multiplet._atomic


def has_rest(multiplet: Multiplet) -> bool:
    """Tell whether it has rest values of its own, and not only offsets from the spectrum's."""
    return not (multiplet.reference.unit == OFFSET_REST.unit and multiplet.reference == OFFSET_REST)


def about(multiplet: Multiplet, rest: u.Quantity) -> Multiplet:
    """Return a multiplet of offsets at a rest value."""
    hertz = float(rest.to_value(u.Hz, u.spectral()))
    lines = (hertz * multiplet.rest / multiplet.reference).to_value(u.one)
    return from_record(to_record(multiplet) | {"rest": [lines, "Hz"], "reference": [hertz, "Hz"]})


def only_emits(multiplet: Multiplet) -> bool:
    """Tell whether its lines are never negative."""
    return multiplet._emission


def typical_fluxes(multiplet: Multiplet) -> np.ndarray:
    """Return (2, lines): the centre and the scatter, in ln, of the prior on each line's flux."""
    if multiplet._typical is not None:
        return multiplet._typical
    names = np.array(multiplet.names or [""] * multiplet.rest.size)
    largest = np.array([multiplet.strengths[names == name].max() for name in names])
    main = (
        names
        == names[
            np.argmin(
                abs(multiplet.rest - multiplet.reference.to(multiplet.rest.unit, u.spectral()))
            )
        ]
    )
    flux = multiplet.strengths / largest * np.where(main, 1, _OTHER_NAMES)
    return np.array([flux, np.full(names.size, _UNKNOWN_SCATTER)])


def to_record(multiplet: Multiplet) -> dict[str, Any]:
    """Return a multiplet as plain values for JSON."""
    atomic = multiplet._atomic
    return {
        "rest": [multiplet.rest.value.tolist(), str(multiplet.rest.unit)],
        "strengths": multiplet.strengths.tolist(),
        "names": multiplet.names and list(multiplet.names),
        "reference": [float(multiplet.reference.value), str(multiplet.reference.unit)],
        "opacity": multiplet.opacity,
        "atomic": None if atomic is None else atomic.tolist(),
        "emission": multiplet._emission,
    } | ({} if multiplet._typical is None else {"typical": multiplet._typical.tolist()})


def from_record(record: dict[str, Any]) -> Multiplet:
    """Invert `to_record`."""
    multiplet = Multiplet(
        u.Quantity(*record["rest"]),
        record["strengths"],
        names=record["names"],
        reference=u.Quantity(*record["reference"]),
        opacity=record["opacity"],
    )
    vars(multiplet)["_emission"] = bool(record["emission"])
    if record.get("typical") is not None:
        pairs = zip(("typical", "scatter"), record["typical"], strict=True)
        checked = [_check_positive(name, values, multiplet.rest.size) for name, values in pairs]
        vars(multiplet)["_typical"] = _frozen(np.array(checked))
    if record["atomic"] is not None:
        if multiplet.opacity or len(set(multiplet.names or ())) > 1:
            raise ValueError("lines with oscillator strengths are one ion: no opacity, one name")
        pairs = zip(("oscillator_strength", "damping"), record["atomic"], strict=True)
        checked = [_check_positive(name, values, multiplet.rest.size) for name, values in pairs]
        vars(multiplet)["_atomic"] = _frozen(np.array(checked))
    return multiplet


def _from_table(table: Any) -> Multiplet:
    rest, atomic = _check_rest("rest", table["rest"]), None
    strengths = table["strength"] if "strength" in table.colnames else np.ones(len(table))
    if {"oscillator_strength", "damping"} & set(table.colnames):
        atomic = [table["oscillator_strength"], u.Quantity(table["damping"], 1 / u.s).value]
        strengths = np.array(atomic[0]) * rest.to_value(u.AA, u.spectral())
    reference = u.Quantity(table.meta.get("reference", rest[0]))
    return from_record(
        {
            "rest": [rest.value, rest.unit],
            "strengths": strengths,
            "names": list(table["name"]) if "name" in table.colnames else None,
            "reference": [reference.value, reference.unit],
            "opacity": table.meta.get("opacity", False),
            "atomic": atomic,
            "typical": [table["typical"], table["scatter"]]
            if "typical" in table.colnames
            else None,
            "emission": table.meta.get("emission", False),
        }
    )


@cache
def built_in_names() -> tuple[str, ...]:
    """List the names of the built-in multiplets."""
    return tuple(sorted([*ION_MULTIPLETS, *(path.stem for path in _TABLES.glob("*.ecsv"))]))


@cache
def _built_in(name: str) -> Multiplet:
    if name not in ION_MULTIPLETS:
        return read_line_table(_TABLES / f"{name}.ecsv", _COLUMNS, _from_table)
    ion, lengths = ION_MULTIPLETS[name]
    table = read_line_table(SPECIES_TABLES / f"{ion}.ecsv", _COLUMNS, QTable)
    rows = [table["rest"].to_value(u.AA).astype(int).tolist().index(each) for each in lengths]
    return _from_table(table["rest", "oscillator_strength", "damping"][rows])


def find_multiplet(value: Any) -> Multiplet:
    """Return a `Multiplet` as it is, a built-in one by its name, or one from a file."""
    if isinstance(value, Multiplet):
        return value
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"multiplet must be a name, a path or a Multiplet, not {value!r}")
    if value in built_in_names():
        return _built_in(value)
    if not (path := local_path(value)).is_file():
        raise ValueError(
            f"multiplet {os.fspath(value)!r} is neither a file nor one of "
            f"{', '.join(built_in_names())}"
        )
    return read_line_table(path, _COLUMNS, _from_table)
