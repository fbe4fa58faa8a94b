# The public names. They are read from here when the package is imported, and by type checkers.

from ._core.decompose import decompose as decompose
from ._core.finder import find_lines_agd as find_lines_agd
from ._core.fitter import AGDFitter as AGDFitter
from ._core.result import Decomposition as Decomposition
from ._core.transforms import optical_depth as optical_depth
from ._core.transforms import regularized_derivative as regularized_derivative
from ._cube.decompose import decompose_cube as decompose_cube
from ._cube.phases import Phases as Phases
from ._cube.result import Clouds as Clouds
from ._cube.result import CubeDecomposition as CubeDecomposition
from ._exceptions import AGDWarning as AGDWarning
from ._joint import JointDecomposition as JointDecomposition
from ._joint import decompose_joint as decompose_joint
from ._models.multiplets import Multiplet as Multiplet
from ._models.population import Population as Population
from ._settings import Settings as Settings
from ._together import TogetherCubeDecomposition as TogetherCubeDecomposition
from ._together import TogetherDecomposition as TogetherDecomposition
from ._together import decompose_together as decompose_together
from ._training import Training as Training
from ._training import TrainingSet as TrainingSet
from ._training import accuracy as accuracy
from ._training import compare as compare
from ._training import completeness as completeness
from ._training import simulate as simulate
from ._training import train as train
from .io import read_cube as read_cube
from .io import read_result as read_result
from .io import read_spectrum as read_spectrum

__version__: str
