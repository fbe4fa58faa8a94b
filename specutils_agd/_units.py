"""Units as they are spelt in headers, in the names of columns and in stored results."""

import re
from functools import lru_cache
from typing import Any

import astropy.units as u

from ._quiet import quietly

BRACKETS = r"[(\[]((?:[^()\[\]]|\([^()]*\))*)[)\]]"

_NAMES = "m km cm mm um nm s Hz kHz MHz GHz THz eV keV Jy K mK beam pixel deg arcsec rad sr erg"
_SPELLINGS = {name.lower(): name for name in _NAMES.split()} | {
    **dict.fromkeys(["a", "aa", "å", "ang", "angstrom", "angstroms"], "Angstrom"),
    **dict.fromkeys(["degree", "degrees"], "deg"),
    **dict.fromkeys(["micron", "microns"], "um"),
    **dict.fromkeys(["meter", "meters", "metre", "metres"], "m"),
    **dict.fromkeys(["spaxel", "spaxels", "pixels"], "pixel"),
    **{"kelvin": "K", "sec": "s", "ergs": "erg", "counts": "count", "nanometers": "nm"},
    **{"flam": "erg / (s cm2 Angstrom)", "fnu": "erg / (s cm2 Hz)"},
}
_FRAME = r"LSR[KD]?|LSD|HEL\w*|BAR(Y\w*)?|TOP\w*|OBS|GEO\w*|EAR|GAL\w*|LGR|CMB|COB"
# Several of these are valid to astropy with another meaning: "Ta" is 1e12 years, "A" an ampere.
_REWRITES = [
    (r"^(none|unitless|dimensionless|tau|-+)$", ""),
    (r"^T_?(a|mb|b|r)(\*|_?star)?$", "K"),
    (r"^(m?K|kelvin)[\s_,]*[(\[]?\s*T_?(a|mb|b|r)\W*(star\W*)?$", r"\1"),
    (rf"[-\s]({_FRAME})$", ""),
    (r"^(km)_?s(\^?-1)?$|^(m)s\^?-1$", r"\1\3/s"),
    (r"(?<![^\W\d])A(?![^\W\d])", "Angstrom"),
    (r"\{([-+]?\d+)\}", r"(\1)"),
    (r"^(1 ?)?[x*] ?10", "10"),
]


@lru_cache(maxsize=1024)
def _looked_up(text: str, enabled: object) -> u.UnitBase | None:
    try:
        with quietly():
            return u.Unit(text)
    except (ValueError, TypeError):
        return None


def standard_unit(text: str) -> u.UnitBase | None:
    """Return the unit that astropy reads, or None; it takes milliseconds to refuse a word."""
    return _looked_up(text, u.get_current_unit_registry())


def parse_unit(text: str) -> u.UnitBase | None:
    """Return the unit that ``text`` spells, standard or not, or None."""
    text = text.strip()
    if len(text) > 80:
        return None
    if (power := re.fullmatch(r"\((.+)\) ?(?:\*\*|\^) ?\(?(-?\d)\)?", text)) and ")/(" not in text:
        if (inner := parse_unit(power[1])) is not None:
            return inner ** int(power[2])
    # In capitals, case carries no meaning: "M/S" has nothing to do with siemens.
    capitals = text.isupper()
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text, flags=re.IGNORECASE)
    respelt = re.sub(r"[^\W\d_]+", lambda word: _SPELLINGS.get(word[0].lower(), word[0]), text)
    for spelling in (respelt, text) if capitals else (text, respelt):
        if (unit := standard_unit(spelling)) is not None:
            # astropy reads any list, such as "11,11", as the unit of a structure.
            return None if isinstance(unit, u.StructuredUnit) else unit
    return None


def temperature_scale(*texts: object) -> str | None:
    """Return the first scale that a unit or a name states: "Tmb", "Ta*", "Ta" or "Tr*"."""
    for text in map(str, texts):
        if found := re.search(r"(?i)(?<![a-z])T_?(mb|b|a|r)(\*|_?star)?(?![a-z])", text):
            name = f"T{found[1].lower()}{'*' * bool(found[2])}"
            # Brightness and radiation temperatures need no more correction.
            return "Tmb" if name in ("Tb", "Tr", "Tmb*") else name
    return None


def is_velocity(unit: u.UnitBase) -> bool:
    return bool(unit.is_equivalent(u.m / u.s))


def is_axis_unit(unit: u.UnitBase | None) -> bool:
    return unit is not None and bool(unit.is_equivalent((u.m / u.s, u.Hz, u.m, u.eV, u.m**-1)))


def is_flux_unit(unit: u.UnitBase | None) -> bool:
    flux_like = (u.K, u.Jy, u.Jy / u.beam, u.Jy / u.pix, u.Jy / u.sr, u.W / u.m**3, u.count)
    return unit is not None and bool(unit.is_equivalent(flux_like))


def _lookup(name: str) -> u.UnitBase | None:
    unit = u.Unit(name, parse_strict="silent")
    return None if isinstance(unit, u.UnrecognizedUnit) else unit


def unit_record(unit: u.UnitBase) -> Any:
    """Return a unit's text; or, if another program might not know it, its definition."""
    text = unit.to_string()
    if not isinstance(unit, u.NamedUnit | u.CompositeUnit):  # a magnitude
        return text
    # Units that are enabled here need not be enabled there; and text rounds a scale.
    if all(getattr(u, base.name, None) is base for base in unit.bases) and _lookup(text) == unit:
        return text
    if isinstance(unit, u.NamedUnit):
        meaning = None if isinstance(unit, u.IrreducibleUnit) else unit_record(unit.represents)
        return {"name": unit.name, "represents": meaning}
    bases, powers = list(map(unit_record, unit.bases)), list(map(float, unit.powers))
    return {"scale": float(unit.scale), "bases": bases, "powers": powers}


@lru_cache(maxsize=256)
def _new_unit(name: str) -> u.UnitBase:
    """Define a unit once, so that all that was stored in it converts."""
    return u.def_unit(name)


def restore_unit(record: Any) -> u.UnitBase:
    """Invert `unit_record`, without enabling anything."""
    if isinstance(record, str):
        known = _lookup(record)
        return _new_unit(record) if known is None else known
    if "bases" in record:
        bases = list(map(restore_unit, record["bases"]))
        return u.CompositeUnit(record["scale"], bases, record["powers"])
    if record["represents"] is None:
        return restore_unit(record["name"])
    return u.def_unit(record["name"], restore_unit(record["represents"]))
