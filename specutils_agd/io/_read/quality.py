"""The errors and flags that come with the data: how they are named, and what they mean."""

import re
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np

from ..._files.report import option

ERROR_NAMES = (
    *("ERR", "ERRS", "ERROR", "FLUX_ERR", "STD", "STDDEV", "SIGMA", "NOISE", "UNCERT"),
    *("UNCERTAINTY", "VAR", "VARIANCE", "STAT", "IVAR", "INVVAR"),
)
MASK_NAMES = ("MASK", "DQ", "DQ_WGT", "QUALITY", "QUAL", "FLAG", "FLAGS", "BPM", "GPM")
# FULLREJECT, NOSKY, NODATA and COMBINEREJ; the other bits are remarks on usable data.
SDSS_BAD_BITS = 1 << 18 | 1 << 22 | 1 << 24 | 1 << 25
_JWST_DO_NOT_USE = 1


def companions(hdus: list[Any], index: int, names: tuple[str, ...]) -> list[Any]:
    """Return the images with one of these names that belong to the image ``index``."""
    data = hdus[index]
    others = (item for item in hdus if item is not data and item.is_image and item.ver == data.ver)
    return [item for item in others if item.name.upper() in names]


def error_power(name: str) -> int:
    """Tell inverse variances and variances from standard deviations by name."""
    name = name.lower()
    if "ivar" in name or "inv" in name:
        return -2
    return 2 if "var" in name or name == "stat" else 1


def standard_deviation(values: np.ndarray, power: int) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return values if power == 1 else np.sqrt(values if power == 2 else 1 / values)


def checked_power(
    name: str, power: int, errors: np.ndarray, flux: np.ndarray, notes: list[str]
) -> int:
    """Return 2 for supposed standard deviations that are plainly variances.

    Both arrays have the channels along their first axis.
    """
    steps = np.abs(np.diff(flux.astype(float), axis=0))
    steps, errors = steps[steps > 0], errors[errors > 0]
    if power != 1 or min(steps.size, errors.size) < 32:
        return power
    scatter, stated = np.median(steps), float(np.median(errors))
    if abs(np.log10(stated / scatter)) < 3 or not abs(np.log10(np.sqrt(stated) / scatter)) < 1:
        return power
    notes.append(f"{name} read as variances, since its square root matches the data's scatter")
    return 2


def error_scale(
    stated: u.UnitBase | None, power: int, flux_unit: u.UnitBase | None, name: str
) -> float:
    """Return the factor that brings errors to ``flux_unit``, to their power."""
    # The header of a variance is often a copy of that of the flux.
    if stated in (None, u.one, flux_unit) or flux_unit is None:
        return 1.0
    if not stated.is_equivalent(flux_unit**power):
        raise u.UnitsError(
            f"the uncertainty is in {stated} but the flux in {str(flux_unit) or 'no unit'}; "
            f"check {name or 'its column'}, or decline it with {option('ignore', 'errors')}"
        )
    return float(stated.to(flux_unit**power))


@dataclass(frozen=True)
class Flags:
    """How to read an array of flags: a value is bad if it is not zero, unless said otherwise."""

    bits: int | None = None
    marks_good: bool = False

    @classmethod
    def of(
        cls, name: str, values: np.ndarray, dead: np.ndarray, header: Any, notes: list[str]
    ) -> "Flags":
        """Judge flags by their origin, and by which of them fall on ``dead`` channels."""
        telescope, marked = str(header.get("TELESCOP", "")).upper(), values != 0
        if telescope == "JWST" and name.upper() == "DQ":
            return cls(_JWST_DO_NOT_USE)
        if name.upper() == "DQ" and isinstance(header.get("SDQFLAGS"), int):
            return cls(header["SDQFLAGS"])  # the bits that Hubble's pipelines take as serious
        if name.upper() == "DQ_WGT":
            return cls(marks_good=True)
        if name.lower() == "and_mask":
            return cls(SDSS_BAD_BITS)
        # Where zero marks only channels with no flux or no weight, it cannot mean good.
        by_data = marked.any() and not marked.all() and dead[~marked].all() and not dead.all()
        pypeit = name.upper() == "MASK" and any(re.match("PYP|VERSPYP", key) for key in header)
        if name.upper() == "GPM" or (np.isin(values, (0, 1)).all() and (by_data or pypeit)):
            notes.append(f"{name} read as marking the good channels")
            return cls(marks_good=True)
        return cls()

    def bad(self, values: np.ndarray) -> np.ndarray:
        if self.bits is not None:
            return np.nan_to_num(values, nan=-1).astype(np.int64) & self.bits != 0
        return (values != 0) != self.marks_good


def dead_channels(flux: np.ndarray, deviation: np.ndarray | None) -> np.ndarray:
    """Mark the values that hold no measurement."""
    dead = ~np.isfinite(flux) | (flux == 0)
    return dead if deviation is None else dead | ~((deviation > 0) & (deviation < np.inf))


def mask_note(name: str, share: float) -> str:
    return (
        f"{name} masks {100 * share:.3g}% of the values, "
        f"which {option('ignore', 'mask')} would keep"
    )
