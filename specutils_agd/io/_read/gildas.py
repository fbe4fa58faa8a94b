"""Describe a GILDAS (CLASS .lmv) cube by a FITS header.

The reader in spectral-cube drops the projection of one version of the format, and moves every
spectrum of the other by a pixel.
"""

import math
import struct
from pathlib import Path
from typing import Any

from astropy.constants import c
from astropy.io import fits

from .arrays import Layout

_BLOCK = 512
_DTYPES = {-11: "f4", -12: "f8"}
_PROJECTIONS = dict(enumerate("CAR TAN SIN ARC STG ZEA AIT GLS SFL".split()))
_SKY = {"RA": "RA--", "DEC": "DEC-", "LII": "GLON", "L": "GLON", "BII": "GLAT", "B": "GLAT"}
_FRAMES = {1: "LSRK", 2: "BARYCENT", 3: "TOPOCENT", 4: "GEOCENTR"}
# The offset in bytes and the struct format of each field, in the first version of the format.
_OLD = {
    **{"shape": (48, "4i"), "axes": (64, "12d"), "blank": (164, "2f"), "names": (220, "12s" * 5)},
    **{"epoch": (340, "f"), "projection": (348, "i"), "centre": (352, "3d"), "rest": (416, "d")},
    **{"velocity": (428, "f"), "beam": (440, "3f")},
}
_NEW = {
    **{"shape": (80, "7q"), "axes": (192, "21d"), "blank": (144, "2f"), "names": (368, "12s" * 8)},
    **{"epoch": (576, "f")},
}
# The second version goes on in sections, each after its length in words and a pointer.
_SECTIONS_START = 580
_SECTIONS = (
    {"centre": (0, "3d"), "projection": (24, "i")},
    {"rest": (16, "d"), "velocity": (28, "f"), "frame": (52, "i")},
    {"beam": (0, "3f")},
)


def is_gildas(path: Path) -> bool:
    with path.open("rb") as stream:
        start = stream.read(12)
    return start.startswith(b"GILDAS") and start.endswith(b"IMAGE")


def _fields(start: bytes, order: str) -> dict[str, Any]:
    places = dict(_NEW if start[6:7] in b"<>" else _OLD)
    offset = _SECTIONS_START
    for section in _SECTIONS if start[6:7] in b"<>" else ():
        (words,) = struct.unpack_from(f"{order}i", start, offset)
        if words:
            places |= {name: (offset + 8 + at, form) for name, (at, form) in section.items()}
        offset += 8 + 4 * words
    found = {
        name: struct.unpack_from(order + form, start, at) for name, (at, form) in places.items()
    }
    absent = {"centre": (0, 0, 0), "projection": 0, "rest": 0, "velocity": 0, "frame": 0}
    return absent | {name: x if len(x) > 1 else x[0] for name, x in found.items()}


def describe(path: Path) -> tuple[fits.Header, Layout]:
    """Return the header, and where the values are."""
    with path.open("rb") as stream:
        start = stream.read(2 * _BLOCK).ljust(2 * _BLOCK, b"\0")
    order = ">" if start[6:7] in b">." else "<"
    coding, _, blocks = struct.unpack_from(f"{order}iqi", start, 12)
    if start[6:7] not in b"<>-." or coding not in _DTYPES:
        raise ValueError("a GILDAS image that does not hold IEEE real numbers; export it as FITS")
    fields, offset = _fields(start, order), _BLOCK * (blocks if start[6:7] in b"<>" else 1)
    shape = [size for size in fields["shape"] if size > 0]
    if path.stat().st_size < offset + math.prod(shape) * int(_DTYPES[coding][1]):
        raise OSError("truncated: the header claims more data than the file holds; copy it again")
    unit, *names = (name.decode("latin-1").strip(" \0") for name in fields["names"])
    header = fits.Header({"NAXIS": len(shape), "BUNIT": unit, "RESTFRQ": 1e6 * fields["rest"]})
    for i, size in enumerate(shape, 1):
        pixel, value, step = fields["axes"][3 * i - 3 : 3 * i]
        cards = _axis(names[i - 1].upper(), pixel, value, step, fields)
        header.update({f"{key}{i}": value for key, value in (cards | {"NAXIS": size}).items()})
    header["VELDEF"] = "RADI"
    if fields["epoch"] > 0 and "RA" in names:
        header["EQUINOX"] = fields["epoch"]
    if fields["frame"] in _FRAMES:
        header["SPECSYS"] = _FRAMES[fields["frame"]]
    if fields.get("beam", [0])[0] > 0:
        header.update(zip(("BMAJ", "BMIN", "BPA"), map(math.degrees, fields["beam"]), strict=True))
    blank, tolerance = fields["blank"]
    if tolerance < 0:  # Blanking is off.
        blank = None
    dtype = order + _DTYPES[coding]
    return header, Layout(str(path), dtype, offset, tuple(shape[::-1]), 1, 0, blank, tolerance)


def _axis(name: str, pixel: float, value: float, step: float, fields: Any) -> dict[str, Any]:
    """Return the cards of one axis, without its number."""
    if name in _SKY:
        return _sky_axis(_SKY[name], pixel, value, step, fields)
    cards = {"CTYPE": name, "CRPIX": pixel, "CRVAL": value, "CDELT": step}
    if name == "VELOCITY":
        return cards | {"CTYPE": "VRAD", "CUNIT": "km/s"}
    if name == "FREQUENCY":
        # These are in the frame of the source: the rest frequency lies at its radio velocity.
        shift = fields["rest"] * fields["velocity"] / c.to_value("km/s")
        return cards | {"CTYPE": "FREQ", "CUNIT": "MHz", "CRVAL": value - shift}
    return cards


def _sky_axis(kind: str, pixel: float, value: float, step: float, fields: Any) -> dict[str, Any]:
    projection, is_latitude = fields["projection"], kind in ("DEC-", "GLAT")
    if projection not in _PROJECTIONS:
        raise ValueError(f"the GILDAS projection {projection} is unknown; export the cube as FITS")
    # Values are offsets from the centre of the projection, or with none the angles themselves.
    centre = fields["centre"][is_latitude] if projection else 0 if is_latitude else value
    offset = value if projection else value - centre
    return {
        "CTYPE": f"{kind}-{_PROJECTIONS[projection]}",
        "CRPIX": pixel - offset / step,
        "CRVAL": math.degrees(centre),
        "CDELT": math.degrees(step),
        "CROTA": math.degrees(fields["centre"][2]) if projection else 0.0,
    }
