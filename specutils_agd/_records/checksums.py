"""A checksum of each spectrum of a cube, by which a result knows its data again."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from .._inputs.spectra import Spectra
from .._solver.solution import Solution, column_names, with_columns

_CACHED_VALUES = 2**15
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio, which scatters integers


@lru_cache(maxsize=1)
def _multipliers(count: int) -> np.ndarray:
    spread = np.arange(1, count + 1, dtype=np.uint64) * _GOLDEN
    return (spread ^ spread >> np.uint64(29)) * _GOLDEN | np.uint64(1)


def checksums(spectra: Spectra) -> np.ndarray:
    """Digest each spectrum's flux and mask, as an integer that is never zero."""
    sums, channels = np.empty(len(spectra.flux), np.uint64), spectra.flux.shape[1]
    step = 1 + _CACHED_VALUES // channels
    for first in range(0, len(sums), step):
        some = replace(spectra, error=None).rows(slice(first, first + step))
        words = np.ascontiguousarray(np.where(some.usable(), some.flux, np.inf), "<f8").view("<u8")
        words ^= words >> np.uint64(32)  # or two changes of sign would cancel
        sums[first : first + step] = words @ _multipliers(channels)
    return np.where(sums == 0, np.uint64(1), sums).view(np.int64)


def with_checksums(solution: Solution, values: np.ndarray | None = None) -> Solution:
    """Give ``fits`` the column ``checksum``; zero stands for one that is not known."""
    names = column_names(solution.fits)
    if values is None and "checksum" in names:
        return solution
    kinds = [(name, solution.fits.dtype[name]) for name in names if name != "checksum"]
    fits = with_columns(solution.fits, np.dtype([*kinds, ("checksum", np.int64)])).copy()
    fits["checksum"] = 0 if values is None else values
    return replace(solution, fits=fits)


def have_changed(spectra: Spectra, solution: Solution) -> bool:
    """Tell whether any spectrum is not the one that was decomposed."""
    known = with_checksums(solution).fits["checksum"]
    return bool(np.any((known != 0) & (known != checksums(spectra))))
