"""Small FITS files for the tests of the readers."""

import warnings

import numpy as np
from astropy.io import fits

from specutils_agd import AGDWarning

C = 299792.458
SKY = {"CTYPE1": "RA---TAN", "CRVAL1": 50.0, "CRPIX1": 1.0, "CDELT1": -0.01}
SKY |= {"CTYPE2": "DEC--TAN", "CRVAL2": 60.0, "CRPIX2": 1.0, "CDELT2": 0.01}


def axis(i, ctype, value, step, unit=None, pixel=1.0):
    cards = {"CTYPE": ctype, "CRVAL": value, "CDELT": step, "CUNIT": unit, "CRPIX": pixel}
    return {f"{key}{i}": x for key, x in cards.items() if x is not None}


def write(path, data, cards, **extensions):
    """Write an image, and extensions that are each an array or an array and its cards."""
    hdus = fits.HDUList([fits.PrimaryHDU(data, fits.Header({"BUNIT": "K"} | cards))])
    for name, part in extensions.items():
        values, own = part if isinstance(part, tuple) else (part, {})
        hdus.append(fits.ImageHDU(values, fits.Header(own), name))
    hdus.writeto(path, overwrite=True)
    return path


def noted(read, *args, **options):
    """Return what a reader returns, and the text of its one warning if it gave one."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = read(*args, **options)
    assert [warning.category for warning in caught] in ([], [AGDWarning])
    return result, str(caught[0].message) if caught else ""


def line_cube(shape=(2, 3), sigma=0.02):
    """64 channels, with a line of peak 5 at channel 24 whose stddev is 3 channels."""
    line = 5 * np.exp(-0.5 * ((np.arange(64.0) - 24) / 3) ** 2)
    return line[:, None, None] + sigma * np.random.default_rng(0).normal(size=(64, *shape))
