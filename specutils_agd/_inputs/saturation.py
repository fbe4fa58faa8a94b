"""Deep lines in a spectrum that `optical_depth` made, which are fitted as I/I0 again.

The logarithm makes the noise of a deep line lopsided and its errors depend on it, and is not
defined where that noise takes I/I0 below zero. None of that touches I/I0 itself. In `Spectra`,
the ``saturated`` channels are masked, and hold I/I0 and its error.
"""

from dataclasses import replace

import numpy as np

from .spectra import Spectra

# Within this many sigma of zero, I/I0 is saturated.
SATURATION = 2.0
# Beyond this many, the logarithm biases tau by under a thirtieth of its error.
_SHALLOW = 15.0
# The error of I/I0 varies by less than this, unless tau has been changed since.
_MOST_VARIATION = 1e3


def as_transmission(spectra: Spectra) -> Spectra | None:
    """Return I/I0 in all channels, or None if the spectra are not such, or have no deep line."""
    if spectra.saturated is None or spectra.error is None:
        return None
    saturated = spectra.saturated & np.isfinite(spectra.flux)
    used = spectra.usable()
    with np.errstate(all="ignore"):
        ratio = np.where(saturated, spectra.flux, np.exp(-spectra.flux))
        error = spectra.error * np.where(saturated, 1, ratio)
    if not (used.any() and error[used].max() < _MOST_VARIATION * np.median(error[used])):
        return None
    if error[used].min() < np.median(error[used]) / _MOST_VARIATION:
        return None
    # All spectra of a stack are treated alike, so that its blocks cannot matter.
    if len(ratio) == 1 and not np.any((used | saturated) & (ratio < _SHALLOW * error)):
        return None
    return replace(spectra, flux=ratio, error=error, mask=~(used | saturated), saturated=None)
