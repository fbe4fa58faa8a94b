"""One warning, or a one-line error, for each read."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import astropy.units as u
from astropy.io.fits.verify import VerifyWarning
from astropy.utils.exceptions import AstropyUserWarning
from astropy.wcs import FITSFixedWarning

from .._exceptions import AGDWarning
from .._quiet import TURN, quietly

_KEPT_ERRORS = (u.UnitsError, FileNotFoundError, IsADirectoryError, OSError, TypeError, ValueError)
# The readers describe these faults themselves, where they matter.
_DESCRIBED = (VerifyWarning, FITSFixedWarning, u.UnitsWarning)


def option(name: str, value: str = "") -> str:
    """Name an option for both Python and command users."""
    flag = {"rest_value": "rest", "velocity_convention": "convention"}.get(name, name)
    return f"{name}={value and repr(value)} (--{flag.replace('_', '-')}{value and ' '}{value})"


def _one_line(message: object) -> str:
    return " ".join(str(message).split())[:600]


@contextmanager
def reporting(path: str | os.PathLike[str]) -> Iterator[list[str]]:
    """Yield a list for notes on the file, and warn of them all at the end."""
    name = os.fspath(path)
    notes: list[str] = []
    with TURN:
        with quietly() as caught:
            try:
                yield notes
            except Exception as error:
                # Libraries meet damaged files with every kind of exception.
                kind = next((kind for kind in _KEPT_ERRORS if isinstance(error, kind)), None)
                cause = error if kind else f"damaged or not supported ({error!r})"
                raise (kind or ValueError)(f"{name}: {_one_line(cause)}") from error
        notes += [
            _one_line(text).rstrip(".")
            for category, text in caught
            if issubclass(category, AstropyUserWarning)
            and not issubclass(category, _DESCRIBED)
            and not text.startswith("Header block contains null bytes")
        ]
        if notes:
            warnings.warn(f"{name}: {'; '.join(dict.fromkeys(notes))}", AGDWarning, stacklevel=4)
