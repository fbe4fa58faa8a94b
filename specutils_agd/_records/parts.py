"""The lines of components, one by one, and sums over them with their derivatives.

A *part* is one line of one component. A hyperfine pattern counts as one line.
"""

from functools import cached_property
from typing import Any

import numpy as np

from .._inputs.frames import LIGHT
from .._models.profiles import line_area, line_shape
from .._models.shapes import derivatives
from .._solver.calls import Measured
from .._solver.solution import Solution, parameters, runs
from .._solver.solver import Solver

# Lines of one name are hyperfine structure if they follow one another within so many km/s.
_HYPERFINE = 100.0
# Where an absorption line is sampled, in stddevs, out to where its optical depth is _FAINTEST.
_WING = 7 * 1.04 ** np.arange(1, 420)
_NODES = np.concatenate([-_WING[::-1], np.linspace(-7, 7, 57), _WING])
_FAINTEST = 1e-6


def line_groups(solver: Solver) -> np.ndarray:
    """Number each of the shape's lines by the line, or hyperfine pattern, that it belongs to."""
    shape = solver.shape
    if solver.placement is None:
        return np.zeros(1, int)
    speeds = LIGHT * np.log(solver.placement.rest[shape.rows])
    order = np.lexsort((-speeds, shape.owners))
    apart = (np.diff(shape.owners[order]) > 0) | (
        (-np.diff(speeds[order]) > _HYPERFINE) & (not shape.opacity)
    )
    groups = np.empty(order.size, int)
    groups[order] = np.append(0, np.cumsum(apart))
    return groups


class Parts:
    """The lines of a solution's components, as (components, lines) arrays."""

    def __init__(self, solver: Solver, solution: Solution) -> None:
        self.solver, self.solution, self.groups = solver, solution, line_groups(solver)
        shape, self.spectrum = solver.shape, solution.owners()
        self.params = parameters(solution.components, solver.parameter_names)
        # A pattern lies where its reference does, or else its strongest line.
        self.main = np.unique(self.groups, return_index=True)[1]
        self.offsets, self.stretches = shape.offsets[self.main], shape.stretches[self.main]
        self.reference = np.zeros(self.main.size, bool)
        if (placement := solver.placement) is not None:
            speeds = LIGHT * abs(np.log(placement.rest[shape.rows] / placement.reference))
            self.reference[self.groups[speeds.argmin()]] = speeds.min() < _HYPERFINE
        self.offsets[self.reference], self.stretches[self.reference] = 0, 1
        self.centres = self.offsets + self.stretches * self.params[:, [1]]

    def _areas(self, params: np.ndarray) -> np.ndarray:
        shape = self.solver.shape
        if shape.opacity:
            return shape.areas(params)[:, -self.main.size :]
        shares, _, stddevs, wings = shape.lines(params)
        each = line_area(shape.profile, stddevs, wings, params[:, [0]] * shares)
        return each @ (self.groups[:, None] == np.arange(self.main.size))

    @cached_property
    def areas(self) -> tuple[np.ndarray, np.ndarray]:
        """The areas, and their derivatives (components, lines, parameters)."""
        unit = self.params.copy()
        unit[:, 0] = 1
        areas, slopes = derivatives(self._areas, unit, first=2)
        slopes *= self.params[:, [0], None]
        slopes[..., 0] = areas
        return areas * self.params[:, [0]], slopes

    @cached_property
    def in_band(self) -> np.ndarray:
        """Mark the lines that are centred in the band that was fitted."""
        low, high = self.solver.band
        centres = self.solver.shape.lines(self.params)[1]
        within = (centres >= low - 1e-9 * (high - low)) & (centres <= high + 1e-9 * (high - low))
        return within @ (self.groups[:, None] == np.arange(self.main.size))

    @cached_property
    def levels(self) -> np.ndarray:
        """The baseline at each line's centre."""
        x, solver = self.solver.axis.values, self.solver
        order, baseline = np.argsort(x), solver.evaluate(self.solution, "baseline")
        place = np.interp(np.clip(self.centres, *solver.band), x[order], np.arange(x.size))
        left = np.minimum(place.astype(int), x.size - 2)
        below, above = (baseline[self.spectrum[:, None], order[left + i]] for i in (0, 1))
        return below + (place - left) * (above - below)


class Sums:
    """Sums over some parts. ``owners`` (components, lines) numbers each one's sum; -1 is none."""

    def __init__(self, parts: Parts, owners: np.ndarray, count: int) -> None:
        self.parts, self.table, self.count = parts, owners, count
        self.index = np.nonzero(owners >= 0)
        self.owners, self.components = owners[self.index], self.index[0]
        self.centres = parts.centres[self.index]

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sum a value of each part."""
        return np.bincount(self.owners, values, self.count).astype(float)

    def _measured(self, values: np.ndarray, slopes: np.ndarray, by_level: Any = None) -> Measured:
        if by_level is None:
            return Measured(values, self.owners, self.components, slopes)
        solver = self.parts.solver
        level = solver.coding.sign * by_level, solver.channels.nearest(0, self.centres)
        return Measured(values, self.owners, self.components, slopes, *level)

    def area(self, factors: Any = 1.0) -> Measured:
        """Sum the areas, each times its factor of a (components, lines) array."""
        factor = np.broadcast_to(factors, self.table.shape)[self.index]
        areas, slopes = (values[self.index] for values in self.parts.areas)
        return self._measured(self.total(factor * areas), factor[:, None] * slopes)

    def continuum(self) -> Measured:
        """Sum the baseline at the lines' centres."""
        slopes = np.zeros((self.owners.size, self.parts.params.shape[1]))
        return self._measured(
            self.total(self.parts.levels[self.index]), slopes, np.ones(len(slopes))
        )

    def equivalent_width(self) -> Measured:
        """Return it, positive in absorption; NaN where the continuum is not positive."""
        if self.parts.solver.settings.absorption:
            return self._absorbed_width()
        level = self.parts.levels[self.index]
        level = np.where(level > 0, level, np.nan)
        areas, slopes = (values[self.index] for values in self.parts.areas)
        return self._measured(
            -self.total(areas / level), -slopes / level[:, None], areas / level**2
        )

    def _absorbed_width(self) -> Measured:
        """Integrate 1 - I/I0, which an instrument does not change, on all the lines' nodes."""
        parts, shape = self.parts, self.parts.solver.shape
        component, line = np.nonzero(self.table[:, parts.groups] >= 0)
        owner = self.table[component, parts.groups[line]]

        def described(params: np.ndarray) -> np.ndarray:
            shares, *others = (values[component, line] for values in shape.lines(params))
            return np.array([params[component, 0] * shares, *others])

        height, centre, stddev, wing = lines = described(parts.params)
        wide = {"gaussian": 0, "lorentzian": 2 * stddev}.get(shape.profile, wing)
        reach = np.maximum(np.sqrt(abs(height) * wide / (stddev * _FAINTEST)), 7.01)
        first = np.searchsorted(_NODES, -reach)
        sizes = _NODES.size - 2 * first
        own = np.repeat(np.arange(owner.size), sizes)
        x = centre[own] + stddev[own] * _NODES[runs(first, sizes)]
        # Complex numbers sort by their real part first, so each sum's nodes lie together.
        keys = np.sort(owner[own] + 1j * x)
        x, same = keys.imag, np.diff(keys.real) == 0
        steps = np.pad(np.diff(x) * same, 1)
        low, high = (
            np.searchsorted(keys, owner + 1j * (centre + side * reach * stddev)) for side in (-1, 1)
        )
        own, node = np.repeat(np.arange(owner.size), high - low), runs(low, high - low)

        def depths(lines: np.ndarray) -> np.ndarray:
            height, centre, stddev, wing = lines[:, own]
            return height * line_shape(shape.profile, x[node] - centre, stddev, wing)

        each = depths(lines)
        through = np.exp(-np.bincount(node, each, x.size))
        spectrum = np.zeros(self.count, int)
        spectrum[owner] = parts.spectrum[component]
        covered = 1 - parts.solver.zero_levels(parts.solution)[spectrum, 0]
        weights = covered[keys.real.astype(int)] * (steps[1:] + steps[:-1])[: x.size] / 2

        def absorbed(params: np.ndarray) -> np.ndarray:
            change = (depths(described(params)) - each) * (weights * through)[node]
            return np.bincount(own, change, owner.size)

        slopes = np.zeros((owner.size, parts.params.shape[1]))
        for p in range(slopes.shape[1]):
            step = 1e-6 * np.where(
                p == 1,
                parts.params[:, 2],
                abs(parts.params[:, p]) + (p > 2) * 1e-3 * np.minimum(parts.params[:, 2], 1),
            )
            moved = parts.params.copy()
            moved[:, p] += np.maximum(step, 8 * np.spacing(abs(moved[:, p])))
            slopes[:, p] = absorbed(moved) / (moved - parts.params)[component, p]
        total = np.bincount(keys.real.astype(int), weights * (1 - through), self.count)
        some = np.bincount(owner, minlength=self.count) > 0
        return Measured(np.where(some, total, np.nan), owner, component, slopes)
