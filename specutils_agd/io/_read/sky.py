"""The two axes of a cube that are not spectral."""

import re

from astropy.io import fits
from astropy.wcs import WCS

from ..._files.columns import file_unit
from ..._inputs.cubes import NO_SKY
from . import header as headers

_LONGITUDE = r"RA(-|$)|.LON|..LN"
_LATITUDE = r"DEC(-|$)|.LAT|..LT"
# Cards that hold for the sky whichever its axes are.
_SHARED = r"RADE(SYS|CSYS)|EQUINOX|EPOCH|L(ON|AT)POLE|(DATE|MJD)-(OBS|AVG)|OBSGEO-[XYZ]|TIMESYS"


def _find(header: fits.Header, pattern: str) -> int | None:
    axes = range(1, header["NAXIS"] + 1)
    return next((i for i in axes if re.match(pattern, headers.ctype_of(header, i))), None)


def read_sky(header: fits.Header, spectral: int, notes: list[str]) -> tuple[list[int], WCS]:
    """Return the numbers of the x and y axes, and their WCS; 0 stands for an axis not there."""
    others = [i for i in headers.long_axes(header) if i != spectral]
    lng, lat = _find(header, _LONGITUDE), _find(header, _LATITUDE)
    if len(others) > 2 or (lng and lat and not set(others) <= {lng, lat}):
        raise ValueError("a cube needs two sky axes and a spectral one; check the CTYPE keywords")
    if any(headers.matrix_element(header, spectral, j) for j in others):
        raise ValueError(
            "the spectral axis changes from pixel to pixel; resample the cube to one axis"
        )
    if lng and lat:
        return [lng, lat], WCS(_sky_header(header, [lng, lat], notes))
    notes.append("no sky coordinates, so positions are in pixels")
    # spectral-cube insists on a sky.
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.cunit = [f"{name}-CAR" for name in NO_SKY], ["deg", "deg"]
    wcs.wcs.crpix, wcs.wcs.cdelt = [1, 1], [1e-4, 1e-4]
    return [*others, 0, 0][:2], wcs


def _sky_header(header: fits.Header, axes: list[int], notes: list[str]) -> fits.Header:
    """Copy the cards of two axes as axes 1 and 2, leaving behind those of any other."""
    sky = fits.Header([card for card in header.cards if re.fullmatch(_SHARED, card.keyword)])
    rotated = any(re.fullmatch(rf"(PC|CD)0*[{axes[0]}{axes[1]}](_\d+|00\d)", k) for k in header)
    for new, old in enumerate(axes, 1):
        sky[f"CTYPE{new}"] = headers.ctype_of(header, old).removesuffix("-SIP")
        for name in ("CRVAL", "CRPIX"):
            sky[f"{name}{new}"] = float(header.get(f"{name}{old}", 0))
        if unit := file_unit(header.get(f"CUNIT{old}"), notes):
            sky[f"CUNIT{new}"] = unit.to_string()
        for key in header[f"PV{old}_*"]:
            if key[4:].isdigit():
                sky[f"PV{new}{key[3:]}"] = header[key]
        row = [headers.matrix_element(header, old, j) for j in axes]
        if not any(row):
            if header[f"NAXIS{old}"] > 1 and f"CDELT{old}" in header:
                raise ValueError(f"CDELT{old} is zero; set the size of a pixel in the header")
            row[new - 1] = 1.0
        # As CDELT and PC, which is the form that spectral-cube handles throughout.
        sky[f"CDELT{new}"] = step = max(row, key=abs)
        if rotated:
            sky.update({f"PC{new}_{j}": value / step for j, value in enumerate(row, 1)})
    if not rotated and (angle := header.get(f"CROTA{axes[1]}")):
        sky["CROTA2"] = angle
    if "A_ORDER" in header:
        notes.append("the SIP distortion of the sky is left out")
    return sky
