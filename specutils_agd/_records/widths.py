"""The widths of summed components at half and at a fifth of their peak, W50 and W20.

Each side of a profile has its own peak, as a galaxy has two horns. A width is the distance between
the outermost points at a share q of those. If f(x) = q f(peak) there, a change df of the profile
moves such a point by (q df(peak) - df(x)) / f'(x). A multiplet counts as one line alone, so that
the widths tell of the gas and not of the pattern.
"""

from typing import NamedTuple

import numpy as np

from .._solver.solution import parameters
from .._solver.solver import Solver

_LEVELS = np.array([0.5, 0.2])
# Each quantity's level, and the weights of the two sides.
_QUANTITIES = {"w50": (0, [-1, 1]), "w20": (1, [-1, 1]), "midpoint": (0, [0.5, 0.5])}
# Under this share of the highest peak, a horn or a plateau is not a part of the profile.
FAINTEST_HORN = 0.2
# A side with no horn has the height of the centroid, if that is under this share of the peak.
HIGHEST_PLATEAU = 0.6
# A component with under this share of the flux sets no width if it is so many channels wide, as
# interference is. If it is under this significance, the errors allow for its being noise.
SLIGHT = 0.1
SPIKE_CHANNELS = 2.5
SURE = 6.0
# They also allow for a horn whose height is off by so many of its errors, up to this factor.
HORN_SIGMAS = 2.5
MOST_OFF = 1.8
# And for flux beyond the horns that the components lack, if it has this signal-to-noise ratio.
MISSED_SIGMAS = 3.0

# Where each component is sampled, in its width; the last reach past any Lorentzian's crossings.
_SAMPLES = np.array([-8, -2, -1, -0.7, -0.45, -0.2, 0, 0.2, 0.45, 0.7, 1, 2, 8])
# A bracket is cut at these points, so many times: crossings are then good to 1e-5 of a width.
_CUTS = np.linspace(0, 1, 7)
_ROUNDS = 3
_NUDGE = 1e-6
_MOST_VALUES = 2**18


def _nudged(components: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Raise one parameter a little, in a copy; also return by how much."""
    moved, values = components.copy(), components[name]
    scale = components["stddev"] if name == "mean" else np.abs(values)
    step = _NUDGE * np.where(scale > 0, scale, components["stddev"])
    moved[name] += np.maximum(step, 8 * np.spacing(np.abs(values)))
    return moved, moved[name] - values


def _summed(solver: Solver, components: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Sum the profiles of (spectra, count) components at (spectra, ...) positions."""
    flat = x.reshape(len(x), -1)
    total, at_once = np.zeros(flat.shape), max(_MOST_VALUES // flat.size, 1)
    for first in range(0, components.shape[1], at_once):
        some = components[:, first : first + at_once]
        values = solver.profiles(some.ravel(), np.repeat(flat, some.shape[1], axis=0))
        total += values.reshape(*some.shape, -1).sum(axis=1)
    return total.reshape(x.shape)


def _pick(array: np.ndarray, index: np.ndarray) -> np.ndarray:
    return np.take_along_axis(array, index.clip(0, array.shape[-1] - 1)[..., None], -1)


def _horn(
    solver: Solver, components: np.ndarray, x: np.ndarray, values: np.ndarray, outside: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the place and height of the peak on the side from which the samples ``x`` start."""
    top = np.abs(values).argmax(axis=1)
    shape = values / _pick(values, top)
    peaks = (np.diff(shape, prepend=0) >= 0) & (np.diff(shape, append=0) < 0)
    plateau = (np.diff(outside, append=False)) & (shape < HIGHEST_PLATEAU)
    horns = np.where(outside & (peaks | plateau) & (shape > FAINTEST_HORN), shape, 0)
    best, sign = np.where(horns.any(axis=1), horns.argmax(axis=1), top), _pick(values, top)
    rounded, sampled = _pick(peaks, best), (_pick(x, best), _pick(values, best))
    for _ in range(_ROUNDS + 1):
        low, middle, high = (_pick(x, best + i) for i in (-1, 0, 1))
        half = _CUTS[::2]
        x = np.hstack([low + (middle - low) * half, middle + (high - middle) * half[1:]])
        values = _summed(solver, components, x)
        best = (values / sign).argmax(axis=1)
    peak, height = np.where(rounded, (_pick(x, best), _pick(values, best)), sampled)
    return peak, height


def _side(
    solver: Solver, components: np.ndarray, x: np.ndarray, values: np.ndarray, outside: np.ndarray
) -> np.ndarray:
    """Return for one side the horn's place and height, the crossings, and how far they may jump."""
    peak, height = _horn(solver, components, x, values, outside)
    own = solver.profiles(components.ravel(), np.repeat(peak, components.shape[1], axis=0))
    clearness = _pick(components["significance"], abs(own).reshape(components.shape).argmax(1))
    off = np.fmin(np.exp(HORN_SIGMAS / np.maximum(clearness, 1)), MOST_OFF)
    levels = (np.hstack([off**0, off, 1 / off])[..., None] * _LEVELS).reshape(len(x), -1, 1)
    near, values = (np.repeat(a[:, None], levels.shape[1], axis=1) for a in (x, values))
    for left in range(_ROUNDS, -1, -1):
        excess = values / height[..., None] - levels
        first = (excess >= 0).argmax(axis=2)
        outer, inner = _pick(near, first - 1), _pick(near, first)
        if left:
            near = outer + (inner - outer) * _CUTS
            values = _summed(solver, components, near)
    below, above = _pick(excess, first - 1), _pick(excess, first)
    crossings = (outer + (inner - outer) * below / (below - above))[..., 0]
    at, higher, lower = np.split(crossings, 3, axis=1)
    # The slopes give the part of a move that is in proportion to the level; this is the rest.
    return np.hstack([peak, height, at, abs(higher + lower - 2 * at) / 2])


def _sides(solver: Solver, components: np.ndarray) -> np.ndarray:
    """Return (spectra, 2, 6): `_side` from below and from above."""
    params = parameters(components.ravel(), solver.parameter_names)
    params[:, 0] = 1
    # Area over height is near the FWHM for any profile, also when its Gaussian part is nothing.
    fwhm = solver.shape.areas(params)[:, 0].reshape(components.shape)
    middle = np.average(components["mean"], 1, abs(components["amplitude"]) * fwhm, keepdims=True)
    x = components["mean"][..., None] + fwhm[..., None] * _SAMPLES
    x = np.sort(np.hstack([middle, x.reshape(len(x), -1)]))
    values = _summed(solver, components, x)
    low = _side(solver, components, x, values, x <= middle)
    high = _side(solver, components, x[:, ::-1], values[:, ::-1], x[:, ::-1] >= middle)
    return np.stack([low, high], axis=1)


def _sides_of(solver: Solver, components: np.ndarray, owners: np.ndarray, size: int) -> np.ndarray:
    """Return `_sides` for ``size`` spectra with any numbers of components; NaN for none."""
    sides, counts = np.full((size, 2, 6), np.nan), np.bincount(owners, minlength=size)
    starts = np.cumsum(counts) - counts
    for count in np.unique(counts[counts > 0]):
        rows = starts[counts == count, None] + np.arange(count)
        sides[counts == count] = _sides(solver, components[rows])
    return sides


def _slight(marks: np.ndarray, areas: np.ndarray, owners: np.ndarray) -> np.ndarray:
    """Keep the marks of the components that have little flux beside the unmarked ones."""
    return marks & (areas < SLIGHT * np.bincount(owners, areas * ~marks)[owners])


class Widths(NamedTuple):
    """Where some spectra cross the levels, as (spectra, sides, levels)."""

    crossings: np.ndarray
    slopes: np.ndarray  # (components, parameters, sides, levels)
    jumps: np.ndarray  # the errors that the slopes do not give
    heights: np.ndarray  # of the horns, as (spectra, sides)

    def quantities(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Return the widths and the midpoint, each with its slopes."""
        pair = self.crossings, self.slopes
        return {
            name: tuple(each[..., level] @ weights for each in pair)  # type: ignore[misc]
            for name, (level, weights) in _QUANTITIES.items()
        }

    def doubts(self, missed: np.ndarray) -> dict[str, np.ndarray]:
        """Return what adds to their errors, given how far each side may reach beyond the model."""
        jumps = np.hypot(self.jumps, missed[..., None] / 2)
        return {
            name: np.linalg.norm(jumps[..., level] * weights, axis=1)
            for name, (level, weights) in _QUANTITIES.items()
        }

    def missed(
        self, x: np.ndarray, model: np.ndarray, residual: np.ndarray, noise: np.ndarray
    ) -> np.ndarray:
        """Return how far beyond each side the data show a plateau or a horn that was not fitted.

        ``residual`` is NaN in channels that are not to count. ``noise`` is for sums of many.
        """
        found, order = np.zeros(self.heights.shape), np.argsort(x)
        for side, (way, rows) in enumerate(((-1, order[::-1]), (1, order))):
            beyond, height = way * (x[rows] - self.crossings[:, side, :1]), self.heights[:, [side]]
            counted = (beyond > 0) & np.isfinite(residual[:, rows])
            count, excess, fitted = (
                np.cumsum(np.where(counted, each, 0), axis=1)
                for each in (1, residual[:, rows] / height, model[:, rows] / height)
            )
            sigmas = excess * abs(height) / (noise[:, None] * np.sqrt(count))
            clear = (sigmas > MISSED_SIGMAS) & (excess + fitted > FAINTEST_HORN * count)
            reach = _pick(beyond, np.where(clear, sigmas, 0).argmax(axis=1))[:, 0]
            found[:, side] = np.where(clear.any(axis=1), reach, 0)
        return found


def measure_widths(solver: Solver, components: np.ndarray, counts: np.ndarray) -> Widths:
    """Measure spectra that have ``counts`` single lines."""
    names, owners = solver.parameter_names, np.repeat(np.arange(len(counts)), counts)
    slopes = np.zeros((owners.size, len(names), 2, 2))
    areas = abs(solver.shape.areas(parameters(components, names))[:, 0])
    narrow = areas < SPIKE_CHANNELS * solver.grid.step * abs(components["amplitude"])
    kept = ~_slight(narrow, areas, owners)
    components, areas, owners = components[kept], areas[kept], owners[kept]
    sides = _sides_of(solver, components, owners, len(counts))
    doubtful = _slight(components["significance"] < SURE, areas, owners)
    sure = np.isin(owners, owners[doubtful]) & ~doubtful
    without = _sides_of(solver, components[sure], owners[sure], len(counts))
    jumps = np.hypot(sides[..., 4:], np.nan_to_num(without - sides)[..., 2:4] / 2)
    x = np.nan_to_num(sides[owners][..., [0, 2, 3]]).reshape(-1, 6)
    values = solver.profiles(components, x)
    changes = np.zeros((len(components), len(names), 2, 3))
    for i, name in enumerate(names):
        moved, step = _nudged(components, name)
        changes[:, i] = ((solver.profiles(moved, x) - values) / step[:, None]).reshape(-1, 2, 3)
    steepness = np.zeros((len(counts), 2, 3))
    np.subtract.at(steepness, owners, changes[:, names.index("mean")])
    slopes[kept] = (_LEVELS * changes[..., :1] - changes[..., 1:]) / steepness[owners, None, :, 1:]
    return Widths(sides[..., 2:4], slopes, jumps, sides[..., 1])
