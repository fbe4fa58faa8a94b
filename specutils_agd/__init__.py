"""Autonomous Gaussian Decomposition of spectra and spectral cubes, for specutils."""

import lazy_loader

__version__ = "0.3.0"

# astropy imports this package in every program that uses astropy.modeling, to find the fitter.
# So each name in __init__.pyi is imported only when it is used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
