"""Several spectra of one source, fitted with one set of clouds."""

from .cube import TogetherCubeDecomposition
from .decompose import decompose_together
from .result import TogetherDecomposition

__all__ = ["TogetherCubeDecomposition", "TogetherDecomposition", "decompose_together"]
