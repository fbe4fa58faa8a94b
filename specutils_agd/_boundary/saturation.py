"""Saturated channels of an absorption spectrum, which give only a lower limit on tau."""

from dataclasses import replace

import numpy as np

from .._models.profiles import FWHM_PER_STDDEV
from .codes import FLAGS
from .spectra import Spectra

# Within this many sigma of zero, I/I0 is saturated.
SATURATION = 2.0


def with_limits(spectrum: Spectra, fitted: np.ndarray) -> Spectra | None:
    """Unmask the saturated channels where one spectrum's fit is too shallow, if there are any.

    They get the optical depth at which I/I0 equals its noise, with an error that reaches the limit.
    That error is halved where the fit is too shallow in spite of it.
    """
    used = spectrum.usable()[0]
    if spectrum.error is None or spectrum.saturated is None or not used.any():
        return None
    # The error of tau is the noise of I/I0 times exp(tau).
    depth = np.median(spectrum.flux[0, used] - np.log(spectrum.error[0, used]))
    shallow = spectrum.saturated[0] & (fitted < depth - np.log(SATURATION))
    if not shallow.any():
        return None
    return replace(
        spectrum,
        flux=np.where(shallow, depth, spectrum.flux),
        error=np.where(
            shallow, np.where(used, spectrum.error / 2, np.log(SATURATION)), spectrum.error
        ),
        mask=~(used | shallow)[None],
    )


def flag_saturated(components: np.ndarray, positions: np.ndarray, step: float) -> np.ndarray:
    """Flag, in a copy, those that have any of ``positions`` within their half-maximum width."""
    flagged = components.copy()
    for row in flagged:
        reach = 0.5 * (FWHM_PER_STDDEV * row["stddev"] + step)
        if np.abs(positions - row["mean"]).min() <= reach:
            row["flags"] |= FLAGS["saturated"] | FLAGS["masked"]
    return flagged
