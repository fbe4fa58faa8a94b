"""Find out what the axes of a FITS header are."""

import copy
import re
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits

from ..._inputs.frames import VELOCITY_TYPES
from ..._units import is_axis_unit, parse_unit
from .scale import SI_UNITS

SPECTRAL_KINDS = (*SI_UNITS, "FELO", "ZOPT", "BETA")
_ALIASES = {"LAMB": "WAVE", "VLSR": "VELO", "VHEL": "VELO", "VEL": "VELO"}
_DEFINITIONS = {
    **{"RADI": "radio", "OPTI": "optical"},
    **dict.fromkeys(["RELA", "VELO", "TRUE"], "relativistic"),
}
_STOKES = dict(enumerate("YX XY YY XX LR RL LL RR ? I Q U V".split(), start=-8))


def readable(header: fits.Header, notes: list[str]) -> fits.Header:
    """Copy a header without the cards that cannot be parsed."""
    cards = []
    for card in header.cards:
        try:
            if card.value is not fits.card.UNDEFINED:
                cards.append(copy.copy(card))
        except fits.VerifyError:
            notes.append(f"unreadable card {card.keyword} ignored")
    return fits.Header(cards)


def ctype_of(header: fits.Header, axis: int) -> str:
    return str(header.get(f"CTYPE{axis}", "")).strip().upper()


def kind_of(header: fits.Header, axis: int) -> str:
    """Return the four letters that name the quantity along an axis."""
    start = ctype_of(header, axis)[:4]
    return "WAVE" if start.startswith("LOG") else _ALIASES.get(start, start)


def is_untyped(header: fits.Header, axis: int) -> bool:
    return kind_of(header, axis) in ("", "LINE", "PIXE", "SPEC")


def unit_text(header: fits.Header, axis: int) -> str:
    """Return the unit of an axis as the standard or else IRAF states it."""
    iraf = re.search(r"units=(\S+)", str(header.get(f"WAT{axis}_001", "")))
    standard = str(header.get(f"CUNIT{axis}") or "").strip()
    # IRAF calibrates a spectrum and leaves the detector's unit in place.
    return iraf[1] if iraf and standard.lower() in ("", "pixel", "pixels", "pix") else standard


def long_axes(header: fits.Header) -> list[int]:
    """Return the numbers of the axes longer than one pixel, Stokes apart."""
    axes = range(1, header["NAXIS"] + 1)
    return [i for i in axes if header[f"NAXIS{i}"] > 1 and kind_of(header, i) != "STOK"]


def is_multispec(header: fits.Header) -> bool:
    """Say whether an image holds IRAF's orders, each with its own axis."""
    return kind_of(header, 1) == "MULT"


def has_bands(header: fits.Header) -> bool:
    """Say whether the third axis holds IRAF's bands: the spectra, their sky and their errors."""
    return is_multispec(header) or "equispec" in str(header.get("WAT0_001", ""))


def spectral_axis_number(header: fits.Header) -> int | None:
    """Return the axis that its type, IRAF's keywords or its unit shows to be spectral."""
    axes = long_axes(header)
    if has_bands(header):
        return 1
    typed = [i for i in axes if kind_of(header, i) in SPECTRAL_KINDS]
    named = [i for i in axes if i == header.get("DISPAXIS")]
    untyped = [i for i in axes if is_untyped(header, i)]
    by_unit = [i for i in untyped if is_axis_unit(parse_unit(unit_text(header, i)))]
    # The DISPAXIS of a cube is often left over from the detector's frames.
    found = typed or (by_unit if len(by_unit) == 1 else named)
    return found[0] if found else None


def dispersion_axis(header: fits.Header) -> int | None:
    """Return the number of the axis along which an image's spectrum, or rows of them, run."""
    axes = long_axes(header)
    if len(axes) == 1:
        return axes[0]
    return spectral_axis_number(header) if len(axes) == 2 or has_bands(header) else None


def plane(header: fits.Header, keep: list[int], notes: list[str]) -> tuple[Any, ...]:
    """Return the array index that leaves only the axes in ``keep``, at Stokes I."""
    index: list[Any] = []
    for i in range(header["NAXIS"], 0, -1):
        index.append(slice(None) if i in keep else 0)
        if kind_of(header, i) == "STOK":
            pixels = np.arange(min(header[f"NAXIS{i}"], 12)) + 1 - header.get(f"CRPIX{i}", 1)
            codes = header.get(f"CRVAL{i}", 1) + pixels * (matrix_element(header, i, i) or 1)
            names = [_STOKES.get(round(code), "?") for code in codes]
            index[-1] = names.index("I") if "I" in names else 0
            if len(names) > 1:
                notes.append(f"read Stokes {names[index[-1]]} of {', '.join(names)}")
    return tuple(index)


def matrix_element(header: fits.Header, i: int, j: int) -> float:
    """Return the change of coordinate ``i`` for one pixel along axis ``j``; 0 if none is stated.

    As in wcslib, PC outranks CD, and CD outranks CDELT; but an axis for which the higher form
    says nothing falls back on the lower, and not on a step of 1.
    """

    def pc(column: int) -> Any:
        spellings = (f"PC{i}_{column}", f"PC{i:02}_{column:02}", f"PC{i:03}{column:03}")
        return next((header[key] for key in spellings if key in header), None)

    columns, step = range(1, 10), header.get(f"CDELT{i}")
    has_pc = any(pc(k) is not None for k in columns)
    has_cd = any(header.get(f"CD{i}_{k}") for k in columns)
    any_pc = has_cd and any(re.fullmatch(r"PC\d+_\d+|PC\d{6}", key) for key in header)
    if has_cd and not (has_pc or (any_pc and step is not None)):
        return float(header.get(f"CD{i}_{j}", 0))
    return float(has_pc if step is None else step) * float(i == j if pc(j) is None else pc(j))


def rest_of(header: Any) -> u.Quantity | None:
    for key, unit in (("RESTFRQ", u.Hz), ("RESTFREQ", u.Hz), ("RESTWAV", u.m)):
        if float(header.get(key) or 0) > 0:
            return float(header[key]) * unit
    return None


def convention_of(header: Any, ctype: str = "") -> str | None:
    """Return the convention of a velocity axis, or else the one the header prefers."""
    for name, code in VELOCITY_TYPES.items():
        if ctype.startswith(code):
            return name
    return _DEFINITIONS.get(str(header.get("VELDEF", ""))[:4].upper()) or aips_convention(header)


def aips_convention(header: Any) -> str | None:
    velref = header.get("VELREF")
    if not (isinstance(velref, int | float) and velref):
        return None
    return "radio" if velref >= 256 else "optical"
