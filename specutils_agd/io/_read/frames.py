"""Move the frequencies of radio data to the frame in which their velocities are meant."""

import re

import astropy.units as u
import numpy as np
from astropy.constants import c
from astropy.io import fits

from . import header as headers
from .scale import Scale

FRAMES = {
    **{"LSR": "LSRK", "LSD": "LSRD", "HEL": "BARYCENT", "BAR": "BARYCENT", "GAL": "GALACTOC"},
    **{"OBS": "TOPOCENT", "TOP": "TOPOCENT", "GEO": "GEOCENTR", "EAR": "GEOCENTR"},
    **{"LGR": "LOCALGRP", "CMB": "CMBDIPOL", "COB": "CMBDIPOL"},
}
_VELREF = ("", "LSRK", "BARYCENT", "TOPOCENT", "LSRD", "GEOCENTR", "SOURCE", "GALACTOC")


def aips_frame(header: fits.Header) -> str:
    """Return the frame that ``VELREF`` names, if any."""
    code = int(header["VELREF"]) % 256 if headers.aips_convention(header) else 0
    return _VELREF[code] if code < len(_VELREF) else ""


def move_frequencies(
    header: fits.Header, i: int, rest: u.Quantity | None, notes: list[str]
) -> None:
    """Rewrite ``CRVAL``, ``CDELT`` and ``SPECSYS`` of a linear frequency axis."""
    key = next((k for k in header if re.fullmatch(rf"VELO-({'|'.join(FRAMES)})|VLSR", k)), "")
    frame, factor = FRAMES.get(key[-3:], ""), 1.0
    observed = header.get("SPECSYS", "TOPOCENT") == "TOPOCENT"
    if rest is not None and header[f"CRVAL{i}"] == 0:
        # CLASS: offsets from the rest frequency, which lies at the source's radio velocity.
        beta = header.get(key or "VELOCITY", 0.0) / c.value
        header[f"CRVAL{i}"] = rest.to_value(header[f"CUNIT{i}"], u.spectral()) * (1 - beta)
        header["VELDEF"] = "RADI"
        notes.append("frequencies read as offsets from the rest frequency")
    elif header.get("SPECSYS") == "TOPOCENT" and header.get("VFRAME") and "VELDEF" in header:
        # SDFITS: VFRAME is the telescope's velocity away from the source in the VELDEF frame.
        beta = header["VFRAME"] / c.value
        factor = np.sqrt((1 + beta) / (1 - beta))
        frame = FRAMES.get(header["VELDEF"][5:8], header["VELDEF"][5:8])
        notes.append(f"frequencies moved from the telescope's frame to {frame} by VFRAME")
    elif key and "VLSRUNIT" in header and "SPECSYS" not in header:
        # SALSA: the keyword holds the correction to subtract from observed velocities.
        factor = 1 + (header[key] * u.Unit(header["VLSRUNIT"].lower()) / c).to_value(u.one)
        header["VELDEF"] = "RADI"
        notes.append(f"frequencies moved from the telescope's frame to {frame} by {key}")
    elif rest is not None and observed and aips_frame(header) and "ALTRVAL" in header:
        # AIPS: ALTRVAL is the velocity at ALTRPIX, in the frame and convention of VELREF.
        frame, factor = aips_frame(header), _aips_factor(header, i, rest)
        if "SPECSYS" in header and frame == "TOPOCENT":
            return
        if abs(shift := (1 - factor) * c.to_value("km/s")) > 1e-3:
            notes.append(f"frequencies moved by {shift:.4g} km/s to {frame}, as ALTRVAL says")
    else:
        return
    for name in (f"CRVAL{i}", f"CDELT{i}"):
        header[name] *= factor
    if frame:
        header["SPECSYS"] = frame


def _aips_factor(header: fits.Header, i: int, rest: u.Quantity) -> float:
    offset = header.get("ALTRPIX", header[f"CRPIX{i}"]) - header[f"CRPIX{i}"]
    seen = (header[f"CRVAL{i}"] + offset * header[f"CDELT{i}"]) * u.Unit(header[f"CUNIT{i}"])
    scale = Scale(u.m / u.s, rest, headers.aips_convention(header))
    return float(scale.frequencies(float(header["ALTRVAL"])) * u.Hz / seen)
