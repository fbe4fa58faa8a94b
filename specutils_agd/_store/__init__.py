"""Results on disk, made from their records."""

import os
from itertools import chain, starmap
from pathlib import Path
from typing import Any

from .._atomic import atomic_path, check_target, local_path
from .._records.catalog import table_pieces
from .._records.lists import ListFit
from .._records.member import MemberFit
from .._records.records import CubeFit, JointFit, ManyFit, SpectrumFit
from . import cube, joint, lists, spectrum, tables
from .blocks import MANIFEST, StoredSolution
from .container import open_container, table_hdu, write_container

# The module of each kind has `store` and `restore`.
_KINDS = {
    SpectrumFit: "spectrum",
    MemberFit: "spectrum",
    CubeFit: "cube",
    ListFit: "list",
    JointFit: "joint",
}
_MODULES: dict[str, Any] = {"spectrum": spectrum, "cube": cube, "list": lists, "joint": joint}
# In a finished checkpoint, all of a result but its solution.
_DESCRIPTION = "description.fits"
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
            table_pieces(fit) if isinstance(fit, ManyFit) else [fit.table()], partial
        )


def describe_folder(fit: ManyFit, solution: StoredSolution) -> None:
    """Make a checkpoint whose blocks are all there into a result."""
    record, hdus = _MODULES[kind := _KINDS[type(fit)]].describe(fit)
    record |= {"run": solution.blocks.run, "edges": solution.edges.tolist()}
    write_container(solution.blocks.folder / _DESCRIPTION, True, kind, record, hdus)


def _open_folder(folder: Path) -> ManyFit:
    """Open a finished checkpoint, and leave its blocks on disk."""
    if (folder / _DESCRIPTION).is_file():
        with open_container(folder / _DESCRIPTION) as (kind, record, hdus):
            return _MODULES[kind].restore(record, hdus, folder.resolve())
    if (folder / MANIFEST).is_file():
        raise ValueError(
            f"the checkpoint {folder} is unfinished, or of format version 1; run the same "
            "decomposition again, which keeps the blocks that are done"
        )
    raise IsADirectoryError(f"{folder} is a folder, and not a checkpoint; name a result in it")


def read_record(path: str | os.PathLike[str]) -> SpectrumFit | ManyFit | JointFit:
    """Open what `write_result` stored as FITS, or a finished checkpoint."""
    if (folder := local_path(path)).is_dir():
        return _open_folder(folder)
    with open_container(path) as (kind, record, hdus):
        if kind not in _KINDS.values():
            raise ValueError(f"{path} holds a {kind}, not a result that this release can open")
        if "edges" in record:
            raise ValueError(f"{_DESCRIPTION} is only a part of a result; open its folder")
        return _MODULES[kind].restore(record, hdus)
