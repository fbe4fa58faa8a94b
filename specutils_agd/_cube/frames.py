"""A cube's components as a Dask DataFrame."""

from dataclasses import replace
from typing import Any

from .._records.catalog import cube_columns
from .._records.records import CubeFit, ManyFit
from .._solver.solution import Solution
from .._store.tables import plain_columns

_PARTITION_SPECTRA = 2**16


def _partition(piece: tuple[ManyFit, int, int, int]) -> Any:
    import pandas

    fit, first, start, stop = piece
    columns = cube_columns(fit, first, fit.rows(start, stop))
    return pandas.DataFrame(plain_columns(columns))


def _dataframes() -> Any:
    try:
        import dask.dataframe
    except ImportError:
        raise ImportError(
            "to_dask needs pandas and pyarrow: pip install 'specutils-agd[cluster]'"
        ) from None
    return dask.dataframe


def list_frame(fit: ManyFit) -> Any:
    """Return `CubeDecomposition.to_dask` of a list, whose pieces need the units of them all."""
    firsts = range(0, len(fit.solution), _PARTITION_SPECTRA)
    pieces = [(fit, first, first, first + _PARTITION_SPECTRA) for first in firsts]
    return _dataframes().from_map(_partition, pieces, meta=_partition((fit, 0, 0, 1)).iloc[:0])


def to_frame(fit: CubeFit) -> Any:
    """Return `CubeDecomposition.to_dask`."""
    dd = _dataframes()
    # Dask copies its arguments, which a Beam does not survive.
    frame = replace(fit.frame, beam=None, members=())
    fit = replace(fit, origin=replace(fit.origin, noise=None, members=()), frame=frame)
    pieces = []
    for first in range(0, len(fit.solution), _PARTITION_SPECTRA):
        last = first + _PARTITION_SPECTRA
        # A task carries its own part of a solution in memory, and only the path of a stored one.
        if isinstance(fit.solution, Solution):
            own = replace(fit, solution=fit.solution.rows(first, last))
            pieces.append((own, first, 0, _PARTITION_SPECTRA))
        else:
            pieces.append((fit, first, first, last))
    return dd.from_map(_partition, pieces, meta=_partition((fit, 0, 0, 1)).iloc[:0])
