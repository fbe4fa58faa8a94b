"""The widths of summed components at half and at a fifth of their peak, W50 and W20.

Each is the distance between the outermost points at that level. If f(x) = q f(peak) there, a
change df of the profile moves such a point by (q df(peak) - df(x)) / f'(x). A multiplet counts
as one line alone, so that the widths tell of the gas and not of the pattern.
"""

import numpy as np

from .._solver.solution import parameters
from .._solver.solver import Solver

_LEVELS = {"w50": 0.5, "w20": 0.2}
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


def _landmarks(solver: Solver, components: np.ndarray, fwhm: np.ndarray) -> np.ndarray:
    """Return (spectra, 5): the peak, the low crossing of each level, and the high ones."""
    x = components["mean"][..., None] + fwhm[..., None] * _SAMPLES
    x = np.sort(x.reshape(len(x), -1))
    near, values = x, (sampled := _summed(solver, components, x))
    for _ in range(_ROUNDS + 1):
        best = np.abs(values).argmax(axis=1)
        low, middle, high = (_pick(near, best + i) for i in (-1, 0, 1))
        half = _CUTS[::2]
        near = np.hstack([low + (middle - low) * half, middle + (high - middle) * half[1:]])
        values = _summed(solver, components, near)
    best = np.abs(values).argmax(axis=1)
    peak, height = _pick(near, best), _pick(values, best)[..., None]

    # Approach each crossing from outside: two from below, and two from above.
    levels = np.tile(list(_LEVELS.values()), 2)[:, None]
    near, values = (np.stack([a, a, a[:, ::-1], a[:, ::-1]], axis=1) for a in (x, sampled))
    for left in range(_ROUNDS, -1, -1):
        excess = values / height - levels
        first = (excess >= 0).argmax(axis=2)
        outer, inner = _pick(near, first - 1), _pick(near, first)
        if left:
            near = outer + (inner - outer) * _CUTS
            values = _summed(solver, components, near)
    below, above = _pick(excess, first - 1), _pick(excess, first)
    return np.hstack([peak, (outer + (inner - outer) * below / (below - above))[..., 0]])


def measure_widths(
    solver: Solver, components: np.ndarray, counts: np.ndarray
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Return each width of spectra that have ``counts`` single lines, with its slopes by those."""
    names, marks = solver.parameter_names, np.full((len(counts), 5), np.nan)
    owners, starts = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts) - counts
    # Area over height is near the FWHM for any profile, also when its Gaussian part is nothing.
    params = parameters(components, names)
    params[:, 0] = 1
    fwhm = solver.shape.areas(params)[:, 0]
    for count in np.unique(counts[counts > 0]):
        rows = starts[counts == count, None] + np.arange(count)
        marks[counts == count] = _landmarks(solver, components[rows], fwhm[rows])
    x, levels = np.nan_to_num(marks[owners]), np.tile(list(_LEVELS.values()), 2)
    values = solver.profiles(components, x)
    changes = np.zeros((len(components), len(names), 5))
    for i, name in enumerate(names):
        moved, step = _nudged(components, name)
        changes[:, i] = (solver.profiles(moved, x) - values) / step[:, None]
    steepness = np.zeros_like(marks)
    np.subtract.at(steepness, owners, changes[:, names.index("mean")])
    moves = (levels * changes[..., :1] - changes[..., 1:]) / steepness[owners, None, 1:]
    return {
        name: (marks[:, 3 + i] - marks[:, 1 + i], moves[..., 2 + i] - moves[..., i])
        for i, name in enumerate(_LEVELS)
    }
