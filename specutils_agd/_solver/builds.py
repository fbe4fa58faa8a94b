"""Name the build of the kernels, without the cost of importing the solver."""

from .._kernels.select import chosen

__all__ = ["chosen"]
