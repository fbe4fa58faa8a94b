"""The redshift of the clearest source in each spectrum."""

from typing import NamedTuple

import astropy.units as u
import numpy as np

from .._inputs.frames import LIGHT, doppler_ratio, doppler_slope
from .._inputs.windows import stretch_of
from .._models.line_tables import OFFSET_REST
from .._models.profiles import FWHM_PER_STDDEV
from .._solver.calls import Measured
from .._solver.solution import Solution
from .._solver.solver import SOURCE_REACH, Solver
from .._solver.together import TogetherSolver
from .errors import average
from .parts import Parts
from .together import cloud_weights

# Gas that rests in a galaxy has a FWHM of under so many km/s; winds and broad lines may be shifted.
# Where all lines are wider, those count that are within a factor of the narrowest.
_NARROW = 500.0
_LIKE_NARROWEST = 2.0


class Places(NamedTuple):
    """Each component's redshift, with its slope by the mean, and its weight in an average."""

    redshifts: np.ndarray
    slopes: np.ndarray
    weights: np.ndarray
    weight_slopes: np.ndarray


def pattern_places(solver: Solver, solution: Solution) -> Places | None:
    """Weigh components by their lines' area in the band; None if the axis gives no redshift."""
    scale, placement = solver.axis.scale, solver.placement
    if scale.is_velocity and scale.convention is not None:
        scale = scale.about(OFFSET_REST)
    if placement is not None:
        scale, rest = placement.scale, placement.reference
    elif scale.rest is not None and (scale.is_spectral or scale.is_velocity):
        rest = scale.rest_frequency
    else:
        return None
    parts = Parts(solver, solution)
    redshifts, slopes = scale.redshifts(parts.params[:, 1], rest)
    (areas, by_parameters), seen = parts.areas, parts.in_band | (parts.main.size == 1)
    weights = (areas * seen).sum(axis=1), (by_parameters * seen[..., None]).sum(axis=1)
    return Places(redshifts, scale.direction * slopes, *weights)


def cloud_places(solver: TogetherSolver, solution: Solution) -> Places:
    """Weigh clouds by the area of their brightest line."""
    mean, convention = solution.components["mean"], solver.shape.convention
    stretch = stretch_of(solver.members) / doppler_ratio(mean, convention)
    slopes = stretch / (LIGHT * doppler_slope(mean, convention))
    return Places(stretch - 1, slopes, *cloud_weights(solver, solution))


def source_redshifts(places: Places, solution: Solution) -> tuple[Measured, u.UnitBase]:
    """Average over the narrow components that lie near each spectrum's most significant one."""
    rows, owners, count = solution.components, solution.owners(), len(solution)
    speeds = LIGHT * np.log1p(places.redshifts)
    fwhm = LIGHT * FWHM_PER_STDDEV * rows["stddev"] * abs(places.slopes) / (1 + places.redshifts)
    clearest = np.lexsort((-rows["significance"], owners))[solution.starts()[owners]]
    near = abs(speeds - speeds[clearest]) < np.maximum(SOURCE_REACH, (fwhm + fwhm[clearest]) / 2)
    near &= places.weights * rows["amplitude"][clearest] > 0
    narrowest = np.full(count, np.inf)
    np.minimum.at(narrowest, owners[near], fwhm[near])
    used = np.flatnonzero(near & (fwhm <= np.maximum(_NARROW, _LIKE_NARROWEST * narrowest[owners])))
    weights = Measured(places.weights[used], owners[used], used, places.weight_slopes[used])
    slopes = np.zeros_like(weights.slopes)
    slopes[:, 1] = places.slopes[used]
    return average(weights, places.redshifts[used], slopes, count), u.one
