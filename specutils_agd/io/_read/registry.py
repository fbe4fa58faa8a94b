"""Offer the readers to ``Spectrum.read``."""

from typing import Any

from specutils import Spectrum
from specutils.io.registers import data_loader

from ..._inputs.spectra import spectrum_class
from .loaders import FORMAT, asking_others, other_formats
from .spectrum import read_spectrum

_EXTENSIONS = ("fits", "fit", "sdfits", "csv", "tsv", "dat", "txt", "vot", "xml")


def _identify(origin: str, path: str | None, *args: Any, **kwargs: Any) -> bool:
    """Claim a file only if no other format does, so that none is identified differently."""
    if origin != "read" or path is None or asking_others.get():
        return False
    if str(path).lower().removesuffix(".gz").rpartition(".")[2] not in _EXTENSIONS:
        return False
    return not other_formats(spectrum_class(), path, *args, **kwargs)


def _load(file: Any, **options: Any) -> Spectrum:
    """Read a file with `specutils_agd.read_spectrum`, whose options apply."""
    # While identifying, astropy replaces the path with the open file.
    return read_spectrum(file.name if hasattr(file, "read") else file, **options)


def register() -> None:
    data_loader(FORMAT, _identify, priority=-100, force=True, autogenerate_spectrumlist=False)(
        _load
    )
