"""Store units, also those that the user defined."""

from typing import Any

import astropy.units as u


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


def restore_unit(record: Any) -> u.UnitBase:
    """Invert `unit_record`, without enabling anything."""
    if isinstance(record, str):
        known = _lookup(record)
        return u.def_unit(record) if known is None else known
    if "bases" in record:
        bases = list(map(restore_unit, record["bases"]))
        return u.CompositeUnit(record["scale"], bases, record["powers"])
    if record["represents"] is None:
        return restore_unit(record["name"])
    return u.def_unit(record["name"], restore_unit(record["represents"]))
