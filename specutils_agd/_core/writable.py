"""What results of all kinds share."""

import os
from typing import Any

from .._records.tables import Description, as_html, as_text


class Writable:
    """A result that `read_result` can open again. All its state is one read-only record."""

    def __init__(self, record: Any) -> None:
        self._record = record

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._record,)

    def _described(self) -> Description:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self._described())

    def _repr_html_(self) -> str:
        return as_html(self._described())

    def write(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the whole result (``.fits``) or components (``.ecsv``, ``.csv``, ``.parquet``).

        See `read_result` for an example.

        Parameters
        ----------
        path : path-like
        overwrite : bool
            Whether an existing file may be replaced.
        """
        from .._store import write_result

        write_result(self._record, path, overwrite)


def record_of(result: Writable) -> Any:
    """Return the record behind a result, for use inside the package."""
    return result._record
