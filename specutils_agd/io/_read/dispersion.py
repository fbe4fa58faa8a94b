"""The one way from a FITS header to a spectral axis, for spectra and cubes alike.

The cards of that axis are brought up to the standard, and wcslib does the rest.
"""

import math
import re
from dataclasses import dataclass

import astropy.units as u
import numpy as np
from astropy.constants import c
from astropy.io import fits
from astropy.wcs import WCS

from ..._files.columns import file_unit
from ..._files.report import option
from ..._inputs.frames import VELOCITY_TYPES
from ..._units import is_axis_unit, is_velocity
from . import header as headers
from .choices import Choices
from .frames import FRAMES, aips_frame, move_frequencies
from .scale import SI_UNITS, Scale, set_rest

_ALGORITHM = r"(-([FWVA]2[FWVA]|LOG|TAB|GR[IA]))?"
# No wavelength has a logarithm above this; IRAF then takes the axis as linear whatever it says.
_LARGEST_LOGARITHM = 20


@dataclass(frozen=True)
class Dispersion:
    """A spectral axis; the unit of its ``scale`` is the file's, or pixels if that is unknown."""

    wcs: WCS
    scale: Scale

    def values(self, size: int) -> np.ndarray:
        values = self.wcs.wcs_pix2world(np.arange(float(size))[:, None], 0)[:, 0]
        return self.wcs.wcs.cunit[0].to(self.scale.unit, values)


def read_dispersion(header: fits.Header, i: int, choices: Choices, notes: list[str]) -> Dispersion:
    """Interpret axis ``i`` alone, so that faults in the others cannot matter.

    The header is repaired in place.
    """
    if headers.ctype_of(header, i).endswith("-TAB"):
        raise ValueError(
            f"the tabulated axis {header[f'CTYPE{i}']} is not supported; save a spectrum as a "
            "table, or open a cube with Spectrum.read and pass that to decompose_cube"
        )
    _repair_numbers(header, i, notes)
    unit = _stated_unit(header, i, choices, notes)
    _repair_logarithm(header, i, notes)
    typed = headers.kind_of(header, i) in headers.SPECTRAL_KINDS
    if typed:
        unit = _repair_type(header, i, unit, choices, notes)
        unit = _repair_unit(header, i, unit, choices, notes)
    else:
        unit = unit or choices.axis_unit or u.pix
        if unit == u.pix and choices.axis_unit is None:
            notes.append(f"axis values taken as pixels, for want of {option('axis_unit')}")
        header[f"CTYPE{i}"] = Scale(unit).ctype if is_axis_unit(unit) else ""
    header[f"CUNIT{i}"] = unit.to_string()
    ctype, rest = header[f"CTYPE{i}"], headers.rest_of(header)
    known = choices.rest if rest is None else rest
    if ctype == "FREQ":
        move_frequencies(header, i, known, notes)
    if known is None and (ctype[0:1] == "V") != (ctype[5:6] == "V") and ctype[6:7] == "2":
        raise ValueError(f"a {ctype} axis needs a rest frequency; give {option('rest_value')}")
    convention = headers.convention_of(header, ctype if typed else "")
    wcs = WCS(naxis=1)
    for name in ("ctype", "crval", "crpix", "cdelt"):
        setattr(wcs.wcs, name, [header[f"{name.upper()}{i}"]])
    if not typed and is_velocity(unit):
        wcs.wcs.ctype = [VELOCITY_TYPES[convention or choices.convention or "radio"]]
    wcs.wcs.cunit, wcs.wcs.specsys = [unit], str(header.get("SPECSYS", ""))
    # The parameters of a grism.
    wcs.wcs.set_pv([(1, int(key[4:]), header[key]) for key in header[f"PV{i}_?"]])
    set_rest(wcs, known)
    return Dispersion(wcs, Scale(unit, rest, convention, air=ctype.startswith("AWAV")))


def _repair_numbers(header: fits.Header, i: int, notes: list[str]) -> None:
    """Leave the whole step in ``CDELT``: spectral-cube and wcslib convert no other form rightly."""
    step = headers.matrix_element(header, i, i)
    if not step or f"CRVAL{i}" not in header:
        raise ValueError(
            f"the spectral axis is undefined; set CRVAL{i} and a non-zero CDELT{i} in the header"
        )
    if header.get(f"CD{i}_{i}") and not math.isclose(float(header[f"CD{i}_{i}"]), step):
        notes.append(f"CD{i}_{i} ignored, as PC and CDELT{i} give another step")
    if any(header.get(f"CDELT{k}") == 0 and header.get(f"NAXIS{k}") == 1 for k in range(1, 10)):
        notes.append("zero CDELT on a one-pixel axis ignored")
    if f"CRPIX{i}" not in header:
        notes.append(f"no CRPIX{i}, so 0 assumed")
    for key in set(header):
        if re.fullmatch(rf"(PC|CD)0*{i}(_\d+|00\d)", key):
            del header[key]
    header[f"CDELT{i}"] = step
    for key in (f"CRVAL{i}", f"CRPIX{i}"):
        header[key] = float(header.get(key, 0))  # It may be in quotes.


def _stated_unit(
    header: fits.Header, i: int, choices: Choices, notes: list[str]
) -> u.UnitBase | None:
    text = headers.unit_text(header, i)
    unit = file_unit(text, notes)
    if text and unit is None and not choices.axis_unit:
        raise u.UnitsError(f"CUNIT{i} = {text!r} is not a unit; give {option('axis_unit')}")
    if text and unit is None:
        return choices.axis_unit
    return None if unit == u.one else unit


def _repair_logarithm(header: fits.Header, i: int, notes: list[str]) -> None:
    """Name the wavelengths of IRAF and its heirs, and rewrite base 10 as the standard's -LOG."""
    ctype, kind = headers.ctype_of(header, i), headers.kind_of(header, i)
    flag, value = header.get("DC-FLAG"), header[f"CRVAL{i}"]
    in_log = (flag == 1 or ctype.startswith("LOG")) and abs(value) < _LARGEST_LOGARITHM
    if kind not in headers.SPECTRAL_KINDS and flag in (0, 1) and not headers.unit_text(header, i):
        header[f"CTYPE{i}"] = kind = "WAVE"
    if in_log and kind[:1] != "V":
        if kind not in headers.SPECTRAL_KINDS:
            unit = file_unit(headers.unit_text(header, i), [])
            kind = Scale(unit).ctype if is_axis_unit(unit) else "WAVE"
        header[f"CTYPE{i}"], header[f"CRVAL{i}"] = f"{kind}-LOG", 10**value
        header[f"CDELT{i}"] *= math.log(10) * 10**value
        header.remove("DC-FLAG", ignore_missing=True)
        if flag != 1:
            notes.append(f"axis type {ctype!r} read as log10 of the wavelength")


def _repair_type(
    header: fits.Header, i: int, unit: u.UnitBase | None, choices: Choices, notes: list[str]
) -> u.UnitBase | None:
    """Give the axis a standard name, and return its unit, which a redshift gains here."""
    old, kind = headers.ctype_of(header, i), headers.kind_of(header, i)
    standard = re.fullmatch(kind + _ALGORITHM, old) and kind != "FELO"
    new, frame = old if standard else kind, "" if standard else FRAMES.get(old[5:8], "")
    if kind in ("ZOPT", "BETA"):
        new, unit = ("VOPT" if kind == "ZOPT" else "VELO") + new[4:], u.km / u.s
        for key in (f"CRVAL{i}", f"CDELT{i}"):
            header[key] *= c.to_value(unit)
    elif kind == "FELO":
        new = "VOPT-F2W"
    elif new == "VELO":
        # With nothing else to go by, AIPS names mean optical and GILDAS names radio.
        gildas = old[4:5] != "-" or old == "VELO-EAR" or _from_gildas(header)
        usual = choices.convention or ("radio" if gildas else "optical")
        stated = headers.aips_convention(header) or headers.convention_of(header)
        new = VELOCITY_TYPES[stated or ("relativistic" if standard else usual)]
    if is_velocity(SI_UNITS[new[:4]]) and new != old:
        frame = aips_frame(header) or frame
    if frame:
        header.setdefault("SPECSYS", frame)
    header[f"CTYPE{i}"] = new
    if new != old:
        meaning = f" ({headers.convention_of({}, new)} velocity)" if new[0] == "V" else ""
        notes.append(f"axis type {old!r} read as {new}{meaning}")
    return unit


def _from_gildas(header: fits.Header) -> bool:
    return bool(re.search("(?i)gildas|class", str(header.get("ORIGIN", ""))))


def _repair_unit(
    header: fits.Header, i: int, unit: u.UnitBase | None, choices: Choices, notes: list[str]
) -> u.UnitBase:
    kind = headers.kind_of(header, i)
    standard = SI_UNITS[kind]
    if unit is None:
        unit = _likely_unit(header, i, standard, choices.axis_unit)
        notes.append(f"no CUNIT{i}, so {unit} assumed")
    if not standard.is_equivalent(unit):
        raise u.UnitsError(f"a {kind} axis cannot be in {unit}; correct CUNIT{i}")
    return unit


def _likely_unit(
    header: fits.Header, i: int, standard: u.UnitBase, given: u.UnitBase | None
) -> u.UnitBase:
    """Return the caller's unit, unless the numbers are plainly in SI as the standard says."""
    value, step = abs(header[f"CRVAL{i}"]), abs(header[f"CDELT{i}"])
    if is_velocity(standard):
        # AIPS, CASA and GILDAS always write m/s, and leave VELREF or their name.
        possible = step >= 5
        plain = step > 50 or (possible and ("VELREF" in header or _from_gildas(header)))
    elif standard == u.Hz:
        plain = possible = not 0 < value < 1e6
    elif standard == u.m:
        plain, possible = value < 0.01, value <= 100
    else:
        plain, possible = standard == u.J and value < 1e-9, True
    if given is not None and given.is_equivalent(standard) and not plain:
        return given
    if not possible and standard != u.m:
        raise u.UnitsError(
            f"no CUNIT{i}, and the axis is implausible in {standard}; "
            f"give its unit with {option('axis_unit')}"
        )
    return standard if possible else u.AA
