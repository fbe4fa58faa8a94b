"""Lists of spectra, each on its own channels, which run on the engine of cubes."""

from .decompose import decompose_list, warn_of_failures
from .entries import Entries, is_list
from .result import ListDecomposition

__all__ = ["Entries", "ListDecomposition", "decompose_list", "is_list", "warn_of_failures"]
