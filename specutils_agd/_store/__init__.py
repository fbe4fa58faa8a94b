"""Results on disk, made from their records."""

import os
from importlib import import_module
from pathlib import Path
from typing import Any

from astropy.table import QTable

from .._atomic import atomic_path, check_target
from .._boundary.maps import cube_columns
from .._boundary.records import CubeFit, JointFit, SpectrumFit
from .container import open_container, write_container

# The module of each kind has `store` and `restore`.
_KINDS = {SpectrumFit: "spectrum", CubeFit: "cube", JointFit: "joint"}
_FITS = (".fits", ".fit", ".fts")


def check_output(path: str | os.PathLike[str], overwrite: bool) -> str:
    """Raise unless a result may be written at ``path``; return its suffix."""
    suffix = Path(path).suffix.lower()
    if suffix not in (*_FITS, ".ecsv", ".csv"):
        raise ValueError(
            f"cannot write {path}: use .fits for the whole result, "
            "or .ecsv or .csv for the components"
        )
    check_target(path, overwrite)
    return suffix


def _for_csv(table: QTable) -> QTable:
    """Move the units, for which CSV has no place, into the column names."""
    plain = {}
    for name, column in table.columns.items():
        unit = str(column.unit or "")
        plain[f"{name} [{unit}]" if unit else name] = column.value
    return QTable(plain, copy=False)


def write_result(fit: Any, path: str | os.PathLike[str], overwrite: bool) -> None:
    """Write any kind of result, or its components."""
    suffix = check_output(path, overwrite)
    if suffix in _FITS:
        kind = _KINDS[type(fit)]
        write_container(path, overwrite, kind, *import_module(f".{kind}", __name__).store(fit))
        return
    table = QTable(cube_columns(fit), copy=False) if isinstance(fit, CubeFit) else fit.table()
    table = table if suffix == ".ecsv" else _for_csv(table)
    with atomic_path(path, overwrite) as partial:
        table.write(partial, format=f"ascii{suffix}")


def read_record(path: str | os.PathLike[str]) -> SpectrumFit | CubeFit | JointFit:
    """Open what `write_result` stored as FITS."""
    with open_container(path) as (kind, record, hdus):
        if kind not in _KINDS.values():
            raise ValueError(f"{path} holds a {kind}, not a result that this release can open")
        return import_module(f".{kind}", __name__).restore(record, hdus)
