"""What every reader of one spectrum returns, and its conversion to a ``Spectrum``."""

from dataclasses import dataclass, field
from typing import Any

import astropy.units as u
import numpy as np
from astropy.nddata import InverseVariance, NDUncertainty, StdDevUncertainty, VarianceUncertainty
from specutils import Spectrum

from ..._files.columns import Column
from ..._files.report import option
from ..._inputs.frames import in_air
from ..._units import is_axis_unit
from . import quality
from .choices import Choices
from .scale import Conversion, Scale

MAX_CHANNELS = 2**22
_UNCERTAINTIES = {1: StdDevUncertainty, 2: VarianceUncertainty, -2: InverseVariance}


@dataclass
class Channels:
    """One spectrum; ``error`` is the standard deviation to the power ``error_power``."""

    axis: Column
    flux: Column
    error: Column | None = None
    error_power: int = 1
    flags: list[Column] = field(default_factory=list)
    rest: u.Quantity | None = None
    convention: str | None = None
    air: bool = False
    meta: dict[str, Any] = field(default_factory=dict)


def check_lines(content: bytes) -> None:
    """Refuse text with far more rows than a spectrum may have channels, before it is parsed."""
    if (count := content.count(b"\n")) > 1.01 * MAX_CHANNELS:
        check_channels(count)


def check_channels(count: int) -> None:
    if count > MAX_CHANNELS:
        raise ValueError(f"{count} channels are past the limit of {MAX_CHANNELS}; split the band")


def to_spectrum(found: Channels, choices: Choices, notes: list[str]) -> Spectrum:
    """Check the channels, and apply the caller's choices."""
    values, flux = found.axis.floats(), found.flux.floats()
    rows = _rows_in_order(values, flux, notes)
    values, flux = values[rows], flux[rows]
    conversion = _conversion(found, choices, notes)
    scale = conversion.new
    unit, factor = choices.flux_scale(
        found.flux.unit, lambda: conversion.old.frequencies(values) * u.Hz, notes
    )
    meta = found.meta | {"velocity_convention": scale.convention}
    error, power = None if found.error is None else found.error.floats()[rows], found.error_power
    mask = ~np.isfinite(flux)
    if "mask" not in choices.ignore and found.flags:
        deviation = None if error is None else quality.standard_deviation(error, power)
        dead = quality.dead_channels(flux, deviation)
        mask |= _flagged(found, rows, dead, notes)
        meta["mask_from"] = ", ".join(flags.name for flags in found.flags)
    uncertainty = None
    if error is not None and "errors" not in choices.ignore:
        uncertainty = _uncertainty(found, error, flux, unit, factor, notes)
    if found.error is not None and uncertainty is not None:
        meta["errors_from"] = found.error.name or "the file"
    if found.air:  # said of a converted axis too, since its header still names air
        meta["medium"] = "air" if scale.air else "vacuum"
    return Spectrum(
        flux=flux * factor << unit,
        spectral_axis=conversion.of_values(values) << scale.unit,
        uncertainty=uncertainty,
        mask=mask if mask.any() else None,
        # specutils knows nothing of air, so its velocities need both wavelengths in one medium.
        rest_value=in_air(scale.rest) if scale.air and scale.rest is not None else scale.rest,
        # With a convention alone, astropy refuses even to turn km/s into m/s.
        velocity_convention=None if scale.rest is None else scale.convention,
        meta=meta,
    )


def _rows_in_order(values: np.ndarray, flux: np.ndarray, notes: list[str]) -> np.ndarray:
    """Return the rows that have a place on the axis, in the direction that most of them run."""
    placed = np.isfinite(values)
    if lost := np.count_nonzero(~placed & np.isfinite(flux) & (flux != 0)):
        notes.append(f"{lost} row(s) with no axis value left out")
    rows = np.flatnonzero(placed)
    if rows.size < 2 or not np.isfinite(flux[rows]).any():
        raise ValueError("holds no spectrum: it needs two channels or more, and a finite flux")
    steps = np.sign(np.diff(values[rows]))
    if abs(steps.sum()) == steps.size:
        return rows
    rows = rows[np.argsort(values[rows])][:: -1 if steps.sum() < 0 else 1]
    if (same := np.diff(values[rows]) == 0).any():
        raise ValueError(
            f"the spectral axis repeats or turns back at {values[rows[same.argmax()]]:g}; "
            f"keep one spectrum to a file, or check {option('columns')}"
        )
    notes.append("rows sorted by the spectral axis")
    return rows


def _conversion(found: Channels, choices: Choices, notes: list[str]) -> Conversion:
    unit = found.axis.unit
    if unit is None or unit == u.one:
        unit = choices.axis_unit or u.pix
        if choices.axis_unit is None:
            notes.append(f"axis values taken as pixels, for want of {option('axis_unit')}")
    if unit == u.pix and choices.axis_unit in (None, u.pix):
        return Conversion(Scale(unit), Scale(unit))
    if not is_axis_unit(unit) or choices.axis_unit == u.pix:
        raise u.UnitsError(
            f"the axis is in {unit}, which does not convert to "
            f"{choices.axis_unit or 'a spectral unit'}; "
            f"check {option('columns')} and {option('axis_unit')}"
        )
    air = found.air and unit.is_equivalent(u.m)
    return Conversion.choose(Scale(unit, found.rest, found.convention, air), choices, notes)


def _flagged(found: Channels, rows: np.ndarray, dead: np.ndarray, notes: list[str]) -> np.ndarray:
    header, flagged = found.meta.get("header"), np.zeros(rows.size, bool)
    for column in found.flags:
        values = np.nan_to_num(np.ma.filled(column.values, 0)[rows])
        facts = header if hasattr(header, "get") else {}
        bad = quality.Flags.of(column.name, values, dead, facts, notes).bad(values)
        # A mask of that name says what it is; other flags may be mere remarks.
        plain = column.name.lower() in ("mask", "and_mask")
        if (bad & ~dead).mean() > (0.5 if plain else 0):
            notes.append(quality.mask_note(column.name, bad.mean()))
        flagged |= bad
    return flagged


def _uncertainty(
    found: Channels,
    values: np.ndarray,
    flux: np.ndarray,
    unit: u.UnitBase,
    factor: Any,
    notes: list[str],
) -> NDUncertainty | None:
    assert found.error is not None
    power, stated, name = found.error_power, found.error.unit, found.error.name
    if not (values > 0).any():
        notes.append("uncertainties ignored, as none is positive")
        return None
    if stated is None:
        power = quality.checked_power(name, power, values, flux, notes)
    own = found.flux.unit if found.flux.unit not in (None, u.one) or unit == u.one else unit
    scale = quality.error_scale(stated, power, own, name) * factor**power
    return _UNCERTAINTIES[power](values * scale, unit=unit**power)
