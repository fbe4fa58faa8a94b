"""Autonomous Gaussian Decomposition of spectra and spectral cubes, for specutils."""

# astropy imports this package in every program that uses astropy.modeling, to find the fitter.
# So nothing is imported here until it is used.

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._core.decompose import decompose
    from ._core.finder import find_lines_agd
    from ._core.fitter import AGDFitter
    from ._core.result import Decomposition
    from ._core.transforms import optical_depth, regularized_derivative
    from ._cube.decompose import decompose_cube
    from ._cube.result import Clouds, CubeDecomposition
    from ._exceptions import AGDWarning
    from ._joint import JointDecomposition, decompose_joint
    from ._models.multiplets import Multiplet
    from ._models.population import Population
    from ._settings import Settings
    from ._together import TogetherCubeDecomposition, TogetherDecomposition, decompose_together
    from ._training import Training, TrainingSet, accuracy, compare, completeness, simulate, train
    from .io import read_cube, read_result, read_spectrum

__version__ = "0.3.0"

__all__ = [
    "AGDFitter",
    "AGDWarning",
    "Clouds",
    "CubeDecomposition",
    "Decomposition",
    "JointDecomposition",
    "Multiplet",
    "Population",
    "Settings",
    "TogetherCubeDecomposition",
    "TogetherDecomposition",
    "Training",
    "TrainingSet",
    "accuracy",
    "compare",
    "completeness",
    "decompose",
    "decompose_cube",
    "decompose_joint",
    "decompose_together",
    "find_lines_agd",
    "optical_depth",
    "read_cube",
    "read_result",
    "read_spectrum",
    "regularized_derivative",
    "simulate",
    "train",
]

_HOMES = {
    "._core.decompose": "decompose",
    "._core.finder": "find_lines_agd",
    "._core.fitter": "AGDFitter",
    "._core.result": "Decomposition",
    "._core.transforms": "optical_depth regularized_derivative",
    "._cube.decompose": "decompose_cube",
    "._cube.result": "Clouds CubeDecomposition",
    "._exceptions": "AGDWarning",
    "._joint": "JointDecomposition decompose_joint",
    "._models.multiplets": "Multiplet",
    "._models.population": "Population",
    "._settings": "Settings",
    "._together": "TogetherCubeDecomposition TogetherDecomposition decompose_together",
    "._training": "Training TrainingSet accuracy compare completeness simulate train",
    ".io": "read_cube read_result read_spectrum",
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            globals()[name] = getattr(import_module(module, __name__), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
