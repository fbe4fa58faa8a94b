"""Results on disk, made from their records."""

import os
from itertools import chain, starmap
from pathlib import Path
from typing import Any

from .._atomic import atomic_path, check_target, local_path
from .._records.catalog import table_pieces
from .._records.member import MemberFit
from .._records.records import CubeFit, JointFit, SpectrumFit
from . import cube, joint, spectrum, tables
from .container import open_container, table_hdu, write_container

# The module of each kind has `store` and `restore`.
_KINDS = {SpectrumFit: "spectrum", MemberFit: "spectrum", CubeFit: "cube", JointFit: "joint"}
_MODULES: dict[str, Any] = {"spectrum": spectrum, "cube": cube, "joint": joint}
_FITS = (".fits", ".fit", ".fts")


def check_output(path: str | os.PathLike[str], overwrite: bool) -> str:
    """Raise unless a result may be written at ``path``; return its suffix."""
    suffix = Path(path).suffix.lower()
    if suffix not in (*_FITS, *tables.SUFFIXES):
        raise ValueError(
            f"cannot write {path}: use .fits for the whole result, "
            "or .ecsv, .csv or .parquet for the components"
        )
    if suffix == ".parquet":
        tables.parquet()
    check_target(path, overwrite)
    return suffix


def write_result(fit: Any, path: str | os.PathLike[str], overwrite: bool, **extras: Any) -> None:
    """Write any kind of result, with ``extras`` as further tables; or its components."""
    suffix = check_output(path, overwrite)
    if suffix in _FITS:
        kind = _KINDS[type(fit)]
        record, hdus = _MODULES[kind].store(fit)
        write_container(
            path, overwrite, kind, record, chain(hdus, starmap(table_hdu, extras.items()))
        )
        return
    with atomic_path(path, overwrite) as partial:
        tables.write_table(
            table_pieces(fit) if isinstance(fit, CubeFit) else [fit.table()], partial
        )


def read_record(path: str | os.PathLike[str]) -> SpectrumFit | CubeFit | JointFit:
    """Open what `write_result` stored as FITS, or a finished checkpoint."""
    if (folder := local_path(path)).is_dir():
        return cube.open_folder(folder)
    with open_container(path) as (kind, record, hdus):
        if kind not in _KINDS.values():
            raise ValueError(f"{path} holds a {kind}, not a result that this release can open")
        return _MODULES[kind].restore(record, hdus)
