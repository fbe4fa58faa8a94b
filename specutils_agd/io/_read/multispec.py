"""The wavelengths of an IRAF multispec image, after Valdes (1993), "specwcs" in IRAF's help.

The loader in specutils leaves out image sections, weights, zero points and splines.
"""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
from astropy.io import fits
from numpy.polynomial import Chebyshev, Legendre

_CARD_LENGTH = 68


def _physical(header: fits.Header, axis: int, index: np.ndarray | int) -> np.ndarray:
    """Return where pixels, counted from 0, were before the image was cut or binned."""
    return (index + 1 - header.get(f"LTV{axis}", 0)) / header.get(f"LTM{axis}_{axis}", 1)


def _take(fields: Iterator[float], count: float) -> np.ndarray:
    values = np.array(list(islice(fields, int(count))))
    if values.size < max(count, 1):
        raise ValueError("the multispec dispersion in the WAT2 cards is cut short")
    return values


def _function(kind: float, fields: Iterator[float], pixels: np.ndarray) -> np.ndarray:
    """Evaluate a dispersion function, taking its parameters from ``fields``."""
    (count,) = _take(fields, 1)
    if kind == 5:
        values = _take(fields, count)
        return np.interp(pixels, np.arange(count) + 1, values)
    if kind == 6:
        pairs = _take(fields, 1 + 2 * count)[1:]
        return np.interp(pixels, pairs[::2], pairs[1::2])
    low, high = _take(fields, 2)
    if kind in (1, 2):
        return (Chebyshev if kind == 1 else Legendre)(_take(fields, count), [low, high])(pixels)
    if kind not in (3, 4):
        raise ValueError(f"the multispec dispersion function {kind:g} is unknown")
    place = (pixels - low) / (high - low) * count
    piece = np.clip(place.astype(int), 0, int(count) - 1)
    a, b = piece + 1 - place, place - piece
    basis = [a, b] if kind == 4 else [a**3, 1 + 3 * a * (1 + a * b), 1 + 3 * b * (1 + a * b), b**3]
    coefficients = _take(fields, count + len(basis) - 1)
    return np.sum([coefficients[piece + k] * x for k, x in enumerate(basis)], axis=0)


def wavelengths(header: fits.Header, row: int) -> np.ndarray | None:
    """Return the axis of a row, with NaN past its end; None if it has not been calibrated."""
    # FITS drops the blanks at the end of a card, which here may part two numbers.
    text = "".join(str(header[key]).ljust(_CARD_LENGTH) for key in sorted(header["WAT2_*"]))
    line = round(float(_physical(header, 2, row)))
    # One line copied out of an image remembers which it was.
    mapped = str(header.get("WAXMAP01", "")).split()
    if mapped[2:3] == ["0"]:
        line = round(float(_physical(header, 2, int(mapped[3]))))
    found = re.search(rf'spec{line}\s*=\s*"([^"]*)"', text)
    if found is None:
        raise ValueError(f"the WAT2 cards of this multispec file have no spec{line}")
    fields = (float(field.upper().replace("D", "E")) for field in found[1].split())
    _, _, kind, start, step, count, redshift, _, _ = _take(fields, 9)
    if kind == -1:
        return None
    pixels = _physical(header, 1, np.arange(header["NAXIS1"]))
    values = start + step * (pixels - 1)
    if kind == 1:
        values = 10**values
    elif kind == 2:
        values = np.zeros(pixels.size)
        for weight in fields:
            zero, function = _take(fields, 2)
            values += weight * (zero + _function(function, fields, pixels))
    return np.where(pixels < count + 1, values / (1 + redshift), np.nan)
