"""Files. Importing this package adds the format ``"agd"`` to ``Spectrum.read``."""

from ._read import read_cube, read_spectrum
from ._read.registry import register
from ._results import read_result

__all__ = ["read_cube", "read_result", "read_spectrum"]

register()
