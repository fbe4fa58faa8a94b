"""Store and restore the decompositions of a list of spectra."""

from collections.abc import Iterator
from functools import partial
from itertools import starmap
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from .._records.catalog import list_lines, list_summary, table_pieces
from .._records.lists import Listed, ListFit
from .._settings import from_record, to_record
from .._solver.solution import column_names, make_table
from .blocks import BlockFolder, StoredSolution
from .container import LongTable, with_text
from .parts import EXTENSIONS

_EXTENSIONS = EXTENSIONS | {"catalog": "OWN_COMPONENTS", "lines": "OWN_LINES"}


def describe(fit: ListFit) -> tuple[dict[str, Any], list[LongTable]]:
    """Return the record and the extensions of all but the solution."""
    record = {
        "settings": to_record(fit.settings),
        "reading": fit.reading,
        "names": fit.labels,
        "files": fit.files,
        "texts": sorted(fit.texts.items()),
    }
    return record, []


def store(fit: ListFit) -> tuple[dict[str, Any], list[LongTable]]:
    """Return the record and the extensions."""

    def own(name: str) -> Iterator[dict[str, np.ndarray]]:
        for table in (solution.tables[name] for _, solution in fit.pieces()):
            yield {column: table[column] for column in column_names(table)}

    return describe(fit)[0], [
        with_text("SUMMARY", lambda: starmap(partial(list_summary, fit), fit.pieces())),
        with_text("COMPONENTS", partial(table_pieces, fit)),
        with_text("LINES", lambda: starmap(partial(list_lines, fit), fit.pieces())),
        *(with_text(extension, partial(own, name)) for name, extension in _EXTENSIONS.items()),
    ]


def _table(data: Any) -> np.ndarray:
    columns = {unquote(name): np.asarray(data[name]) for name in data.names}
    for name, values in columns.items():
        if values.dtype.kind == "U":
            columns[name] = np.array(list(map(unquote, values.tolist())), values.dtype)
    return make_table(columns)


def restore(record: dict[str, Any], hdus: Any, folder: Path | None = None) -> ListFit:
    """Invert `store`; or with ``folder``, `describe`."""
    solution: Any
    if folder is None:
        solution = Listed(*(_table(hdus[extension].data) for extension in _EXTENSIONS.values()))
    else:
        solution = StoredSolution(BlockFolder(folder, record["run"]), record["edges"], None)
    described = from_record(record["settings"]), record["reading"], dict(record["texts"])
    return ListFit(record["names"], record["files"], *described, solution)
