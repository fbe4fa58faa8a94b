"""The shapes of one line: their values, their areas and astropy's models of them.

A line has a height, a mean, a stddev (its FWHM over 2.355) and a ``wing``: for a Voigt profile
the Lorentzian's FWHM. A *damped* line is a Gaussian of that height and stddev, convolved with
a Lorentzian whose FWHM is ``wing``.
"""

import math
from typing import Any

import numpy as np
from astropy.modeling.models import Gaussian1D, Lorentz1D, Voigt1D

PROFILES = ("gaussian", "lorentzian", "voigt")
FWHM_PER_STDDEV = math.sqrt(8 * math.log(2))
AREA_PER_STDDEV = math.sqrt(2 * math.pi)
# Voigt1D measures its height by its Lorentzian, so that needs some width.
_LEAST_WING = 1e-7


def _gaussian_part(profile: str, stddev: Any, wing: Any) -> Any:
    """Return the Gaussian's stddev, by Olivero & Longbothum (1977, JQSRT 17, 233)."""
    if profile == "damped":
        return stddev
    wing = wing / FWHM_PER_STDDEV
    return np.sqrt(np.maximum((stddev - 0.5346 * wing) ** 2 - 0.2166 * wing**2, 0))


def _voigt(profile: str, offset: Any, stddev: Any, wing: Any) -> Any:
    from scipy.special import voigt_profile

    return voigt_profile(offset, _gaussian_part(profile, stddev, wing), wing / 2)


def line_area(profile: str, stddev: Any, wing: Any, height: Any = 1) -> Any:
    """Return the area of a line."""
    if profile == "voigt":
        return height / _voigt(profile, 0, stddev, wing)
    factor = 0.5 * math.pi * FWHM_PER_STDDEV if profile == "lorentzian" else AREA_PER_STDDEV
    return factor * height * stddev


def line_shape(profile: str, offset: Any, stddev: Any, wing: Any) -> Any:
    """Return a line of unit height at offsets from its mean."""
    if profile == "gaussian":
        square = np.square(offset / stddev)
        # Most of a multiplet's lines are far from most places, and there exp is slowest.
        return np.exp(-0.5 * square, out=np.zeros_like(square, float), where=~(square > 200))
    if profile == "lorentzian":
        return Lorentz1D.evaluate(offset, 1, 0, FWHM_PER_STDDEV * stddev)
    return line_area(profile, stddev, wing) * _voigt(profile, offset, stddev, wing)


def line_values(x: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Evaluate Gaussians with rows of amplitude, mean and stddev, as (lines, channels)."""
    return Gaussian1D.evaluate(x, *lines[:, :3].T[:, :, None])


def line_class(profile: str) -> Any:
    """Return astropy's model of a line."""
    return {"gaussian": Gaussian1D, "lorentzian": Lorentz1D}.get(profile, Voigt1D)


def line_arguments(profile: str, height: Any, mean: Any, stddev: Any, wing: Any) -> list[Any]:
    """Return the parameters of that model, in its own order."""
    if profile == "gaussian":
        return [height, mean, stddev]
    if profile == "lorentzian":
        return [height, mean, FWHM_PER_STDDEV * stddev]
    area, least = height * line_area(profile, stddev, wing), np.maximum(wing, _LEAST_WING * stddev)
    gaussian = FWHM_PER_STDDEV * _gaussian_part(profile, stddev, wing)
    return [mean, 2 * area / (math.pi * least), least, gaussian]
