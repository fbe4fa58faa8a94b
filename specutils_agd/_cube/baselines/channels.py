"""Find the channels that are bad throughout a cube."""

import numpy as np
from scipy.ndimage import median_filter

from ..._inputs.spectra import Spectra
from ..._solver.solver import Solver
from . import tuning
from .robust import median, noise_level

_AROUND = 31  # the channels among which one must stand out
_USUAL_BEND = 0.6745 * np.sqrt(1.5)  # the median of unit noise, less the mean of its two neighbours


def _spikes(values: np.ndarray) -> np.ndarray:
    """Mark single channels that stand out in most spectra, without the wings that a line has."""
    levels = noise_level(values)
    padded = np.pad(values[levels > 0] / levels[levels > 0, None], [(0, 0), (2, 2)], "reflect")
    if len(padded) == 0:
        return np.zeros(values.shape[1], bool)
    near, far = (padded[:, 1:-3] + padded[:, 3:-1]) / 2, (padded[:, :-4] + padded[:, 4:]) / 2
    # The channels beside a spike also stand out from the mean of theirs, but only from one side.
    middle = padded[:, 2:-2]
    rise, fall = middle - padded[:, 1:-3], middle - padded[:, 3:-1]
    height = median(np.where(rise * fall > 0, np.abs(middle - near), 0 * rise).T)
    wings = np.abs(median((np.sign(middle - near) * (near - far)).T))
    # The noise may be higher in a part of the band, as at the blue end of an optical one.
    around = median_filter(np.nan_to_num(median(np.abs(middle - near).T)), _AROUND) / _USUAL_BEND
    return (height > tuning.BAD_LEVEL * np.maximum(around, 1)) & (wings < tuning.BAD_WINGS * height)


def bad_channels(sample: Spectra, solver: Solver) -> np.ndarray:
    """Mark the spikes and filter edges that most spectra of a sample have."""
    solution = solver.solve(sample)
    usable = sample.usable() & solution.fitted[:, None]
    usable &= True if solver.inside is None else solver.inside
    ignored = solution.ignored_channels(usable.shape[1]) & usable
    common = ignored.sum(axis=0) > 0.5 * usable.sum(axis=0)
    return common | _spikes(np.where(usable, sample.flux, np.nan))
