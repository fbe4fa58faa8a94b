"""The cloud to which each voxel belongs."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._inputs.cubes import Box
from ..._records.records import CubeFit
from ..._solver.solution import Solution
from ..lazy import by_member, lazy_array


def _labels(solver: Any, solution: Solution, box: Box) -> np.ndarray:
    """Return (spectra, channels): the brightest cloud, or NaN where all are under the noise."""
    held = np.flatnonzero(solution.components["cloud"] >= 0)
    owners, baseline = solution.owners()[held], solver.evaluate(solution, "baseline")
    ranks = np.arange(held.size) - np.searchsorted(owners, owners)
    labels, (brightest, total) = np.full(baseline.shape, np.nan), np.zeros((2, *baseline.shape))
    for rank in range(ranks.max(initial=-1) + 1):
        # One component of each spectrum, as it is seen.
        rows, components = owners[ranks == rank], solution.components[held[ranks == rank]]
        some = solution.take(rows)
        fits = some.fits.copy()
        fits["n_components"] = 1
        light = abs(
            solver.evaluate(replace(some, fits=fits, components=components)) - baseline[rows]
        )
        labels[rows] = np.where(light > brightest[rows], components["cloud"][:, None], labels[rows])
        brightest[rows], total[rows] = np.fmax(brightest[rows], light), total[rows] + light
    channels = solver.channels
    band = channels.take(channels.each(np.arange(len(channels.bands)))[None], 0)[0]
    return np.where(total > solver.decoder.noises(solution)[:, band], labels, np.nan)


def label_cube(fit: CubeFit) -> Any:
    """Return `Clouds.label_cube`."""
    return by_member(fit, lazy_array(fit, partial(_labels, fit.solver)), plain=True)
