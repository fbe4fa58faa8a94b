"""Choose the axis, flux and error among the columns of a table."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._files.columns import Column, bare_name, file_unit, unit_in
from ..._files.report import option
from ..._inputs.frames import DOPPLER, convention_between
from ..._units import (
    BRACKETS,
    is_axis_unit,
    is_flux_unit,
    is_velocity,
    parse_unit,
    temperature_scale,
)
from .channels import Channels, check_channels
from .header import convention_of, rest_of
from .image import choose_row
from .quality import MASK_NAMES, error_power

Selection = str | Sequence[str | int] | None

_AXIS = (
    r"v|vel\w*|v(lsr|rad|opt|hel|bar)\w*|freq\w*|nu|wave\w*|awav|wl|lam|lambda|energy|x|spectral"
)
_COUNTER = r"chan\w*|pix|pixel|index"
_FLUX = r"flux\w*|flam|fnu|t|t(a|b|mb|r)(star)?|temp\w*|tau|intensity|brightness|amp\w*|y|data|spec"
_MODEL = r"^(base|cont|model|fit|resid|sky|weight)|[_ ](baseline|cont\w*|model|fit)$"
_ERROR = (
    r"errors?|err|sigma|sig|uncertainty|uncert|unc|rms|noise|stddev|std"
    r"|(inverse|inv|i)?var(iance)?"
)


def _words(column: Column) -> list[str]:
    words = re.findall(r"[a-z]+", bare_name(column.name))
    if len(words) > 1 and column.unit is not None and words[-1] == str(column.unit).lower():
        words.pop()
    return words or [""]


def _is_numeric(column: Column) -> bool:
    return column.values.dtype.kind in "fiu"


def _is_flags(column: Column) -> bool:
    return bare_name(column.name).upper() in MASK_NAMES and column.values.dtype.kind in "fiub"


def _listing(table: list[Column]) -> str:
    names = [f"{i} {c.name}".strip() for i, c in enumerate(table, 1) if _is_numeric(c)]
    return f"give {option('columns')} as AXIS,FLUX[,ERROR] from: {', '.join(names[:30])}"


def _named(table: list[Column], selection: str | Sequence[str | int]) -> list[Column]:
    # A comma in brackets, as in "(11,11)", is part of a name.
    keys = re.split(r",(?![^(\[]*[)\]])", selection) if isinstance(selection, str) else selection
    if len(keys) not in (2, 3):
        raise ValueError(f"two or three columns are needed; {_listing(table)}")
    chosen: list[Column] = []
    for key in (str(key).strip() for key in keys):
        matches = (
            [column for i, column in enumerate(table, 1) if key == str(i)]
            or [column for column in table if key and column.name == key]
            or [c for c in table if key and key.lower() in (c.name.lower(), bare_name(c.name))]
        )
        if len(matches) != 1 or any(matches[0] is column for column in chosen):
            problem = "is ambiguous or repeated" if matches else "does not exist"
            raise ValueError(f"column {key!r} {problem}; {_listing(table)}")
        chosen += matches
    return chosen


def _is_error_of(column: Column, flux: Column | None = None) -> bool:
    """Say whether ``column`` is named as an error: of ``flux`` if given, else of anything."""
    words = _words(column)
    others = [word for word in words if not re.fullmatch(f"{_ERROR}|e|d", word)]
    subject = re.sub(r"(err|error)$", "", "".join(others))
    if subject == "".join(words):
        return False
    return flux is None or "".join(_words(flux)).startswith(subject)


def _is_flux(column: Column) -> bool:
    return is_flux_unit(column.unit) or any(re.fullmatch(_FLUX, word) for word in _words(column))


def _is_like_errors(*columns: Column) -> bool:
    """Tell whether unnamed columns are an axis, a flux, and errors that suit its scatter."""
    if not all(map(_is_numeric, columns)) or columns[0].values.size < 8:
        return False
    axis, flux, error = (column.floats() for column in columns)
    steps, good = np.diff(flux), error > 0
    ordered = abs(np.nansum(np.sign(np.diff(axis)))) > 0.9 * axis.size - 1
    if not (ordered and good.mean() > 0.5 and not (error < 0).any() and (abs(steps) > 0).any()):
        return False
    # A second flux, or a continuum, would be far above the scatter of a noisy first.
    scatter = np.median(abs(steps[abs(steps) > 0]))
    return bool(
        0.1 < np.median(error[good]) / scatter < 10 and np.ptp(np.sign(np.nan_to_num(steps))) > 1
    )


def _doppler_pair(*columns: Column) -> tuple[Column, Column] | None:
    """Return a column of velocities and one of frequencies or wavelengths, if these are such."""
    for speed, position in (columns, columns[::-1]):
        if (
            all(_is_numeric(c) and is_axis_unit(c.unit) for c in columns)
            and is_velocity(speed.unit)
            and not is_velocity(position.unit)
            and speed.values.shape == position.values.shape
        ):
            return speed, position
    return None


def _implied_convention(axis: Column, table: list[Column], row: int | None) -> str | None:
    """Return the convention that leads from a table's frequencies to its velocities, if clear."""
    pairs = [pair for other in table if (pair := _doppler_pair(axis, other))]
    if len(pairs) != 1:
        return None
    # A table may hold a spectrum in each row.
    speed, position = (
        np.atleast_2d(c.floats())[row or 0 if c.values.ndim > 1 else 0] << c.unit for c in pairs[0]
    )
    return convention_between(speed, position)


def _guess(table: list[Column], notes: list[str]) -> list[Column]:
    if len(table) == 3 and not any(c.name for c in table) and _is_like_errors(*table):
        notes.append("the three columns read as axis, flux and error")
        return table
    data = [c for c in table if not _is_error_of(c) and not _is_flags(c)]
    counters = [c for c in data if re.fullmatch(_COUNTER, _words(c)[0])]
    spectral = [c for c in data if is_axis_unit(c.unit) or re.fullmatch(_AXIS, _words(c)[0])]
    pair = [c for c in data if c.name != "index"]
    first = pair[:1] if len(pair) == 2 and not _is_flux(pair[0]) else []
    axes = spectral or [c for c in counters if c.name != "index"] or first or counters
    fluxes = [c for c in data if not any(c is other for other in axes + counters)]
    # A velocity beside a frequency is one axis given twice, unlike two velocities.
    if len(axes) == 2 and _doppler_pair(*axes):
        axes = axes[:1]
    if len(fluxes) > 1:
        fluxes = [c for c in fluxes if _is_flux(c) and not re.search(_MODEL, bare_name(c.name))]
    if len(fluxes) > 1:
        fluxes = [c for c in fluxes if bare_name(c.name) == "flux"]
    errors = [c for c in table if len(fluxes) == 1 and _is_error_of(c, fluxes[0])]
    if len(axes) != 1 or len(fluxes) != 1 or len(errors) > 1:
        raise ValueError(f"it is not clear which columns hold the spectrum; {_listing(table)}")
    chosen = axes + fluxes + errors
    if sum(_is_numeric(c) and not _is_flags(c) for c in table) > len(chosen):
        notes.append(f"read columns {', '.join(c.name for c in chosen)} and not the others")
    return chosen


def _unit_from_comments(column: Column, meta: Any, suits: Any, notes: list[str]) -> str:
    """Take the one suitable unit in the comments, if need be; return the words before it."""
    if column.unit is not None:
        return ""
    # A bracket followed by a value labels that value, not a column.
    label = rf"(\b\w{{1,20}} )?(?:\b\w{{1,20}} ?)?{BRACKETS}(?! *[-:=\d])"
    labels = re.findall(label, "\n".join(meta.get("comments", []))[-20_000:])
    # And "(37 km/s)" is itself a value, unlike "(1e-17 erg/s)" or "(10^3 m/s)".
    labels = [
        pair for pair in labels if not re.match(r"\s*(?!10*\s)[\d.]+ *[A-DF-Za-df-z]", pair[1])
    ]
    found = {unit: word for word, text in labels if suits(unit := parse_unit(text))}
    if len(found) != 1:
        return ""
    ((column.unit, word),) = found.items()
    notes.append(f"unit {column.unit} taken from the comments")
    return word.strip().lower()


def from_table(
    table: list[Column], meta: Any, selection: Selection, row: int | None, notes: list[str]
) -> Channels:
    """Read a table with one channel to a row, or one spectrum to a row."""
    for column in table:
        column.unit = file_unit(column.unit_text, []) or unit_in(column.name)
    chosen = _guess(table, notes) if selection is None else _named(table, selection)
    shape, axis = chosen[0].values.shape, replace(chosen[0])
    masks = [c for c in table if _is_flags(c) and c.values.shape in (shape, chosen[1].values.shape)]
    masks = [c for c in masks if not any(c is other for other in chosen)]
    if row is not None and all(column.values.ndim == 1 for column in chosen):
        raise ValueError(f"the table holds one spectrum; leave out {option('row')}")
    for column in chosen + masks:
        file_unit(column.unit_text, notes)  # Only the chosen columns' repairs are told.
        if column.values.dtype.kind not in "fiub":
            raise ValueError(
                f"column {column.name!r} holds text such as {column.example()!r}; "
                f"write plain numbers, or {_listing(table)}"
            )
        if column.values.ndim > 1:
            if len(shape) == 1:  # specutils writes several spectra side by side.
                column.values = column.values.T
            column.values = column.values[choose_row(len(column.values), row)]
        check_channels(column.values.size)
        if column.values.ndim != 1 or column.values.shape != chosen[0].values.shape:
            raise ValueError(f"the columns differ in shape; {_listing(table)}")
    words = [*_words(chosen[0]), _unit_from_comments(chosen[0], meta, is_axis_unit, notes)]
    if len(table) == len(chosen):
        _unit_from_comments(chosen[1], meta, is_flux_unit, notes)
    # GBTIDL calls relativistic velocities true.
    named = next((w for w in words if w in DOPPLER), "relativistic" if "true" in words else None)
    kind = words[0].upper().replace("VELO", "")
    scale = temperature_scale(chosen[1].unit_text, chosen[1].name)
    return Channels(
        axis=chosen[0],
        flux=chosen[1],
        error=chosen[2] if chosen[2:] else None,
        error_power=error_power(bare_name(chosen[2].name)) if chosen[2:] else 1,
        flags=masks,
        rest=rest_of(meta),
        convention=named
        or convention_of({}, kind)
        or _implied_convention(axis, [c for c in table if c is not chosen[0]], row)
        or convention_of(meta),
        air=bool({"air", "awav"} & set(words)) or "obs.atmos" in chosen[0].ucd,
        meta={"header": meta} | ({"temperature_scale": scale} if scale else {}),
    )
