"""Find the emission-only components of a joint fit; `joint_fits` describes the arguments.

Every candidate is judged by what it adds once all other parameters have adjusted, so one that
merely imitates an absorber's light earns nothing.
"""

import numpy as np

from ..joint_tuning import (
    CANDIDATE_RATIO,
    CANDIDATE_SCREEN,
    CANDIDATE_SPACING,
    LEAST_OWN,
    ORDER_ITERATIONS,
    PRUNE_ATTEMPTS,
    PRUNE_SCREEN,
    SEARCH_PASSES,
    SECOND_LOOK,
    SETTLE_ATTEMPTS,
    SETTLED_TOLERANCES,
)
from ..layout import (
    AMPLITUDE,
    BLOCK,
    FORM,
    MEAN,
    N_CHANNELS,
    PATTERN,
    PENALTY,
    RAISED,
    STDDEV,
    TRIAL,
    UNCONVERGED,
    WEIGHT,
    WORTH,
    IntMatrix,
    IntVector,
    Matrix,
    Vector,
    X,
    copy_entry,
    new_notes,
    set_footprint,
    take,
)
from ..model.layer_priors import FRONT, MOST_STEPS, hidden_opacity
from ..model.layers import layer_column, layer_windows, project_layers
from ..numerics.channels import blocks_within, clamp
from ..numerics.skyline import factorize, forward
from ..numerics.special import bell
from .joint_fits import (
    NO_CEILING,
    fit_gas,
    full_rows,
    layer_cost,
    layer_equations,
    layer_limits,
    layer_tolerance,
)

CANDIDATE_WIDTHS = 24  # down to a ten-thousandth of the widest, if the bins resolve that
CANDIDATE_REACH = 3.5  # in stddevs, which holds all but 1e-6 of the power


def _list_candidates(data: Matrix, settings: Vector, widest: float) -> Matrix:
    """Return components of unit peak, at every width and place that the channels resolve."""
    size: int = int(settings[N_CHANNELS])
    found: Matrix = np.empty((CANDIDATE_WIDTHS * size, 4))
    count: int = 0
    stddev: float = widest
    for _ in range(CANDIDATE_WIDTHS):
        taken: int = -1
        for i in range(size):
            before: int = max(i - 1, 0)
            after: int = min(i + 1, size - 1)
            if data[X, after] - data[X, before] < stddev * (after - before):
                cell: int = int((data[X, i] - data[X, 0]) / (CANDIDATE_SPACING * stddev))
                if cell > taken:
                    taken = cell
                    set_footprint(found, count, 1.0, data[X, i], stddev)
                    found[count, FRONT] = 0.5
                    count += 1
        stddev /= CANDIDATE_RATIO
    return take(found, 0, count)


def _draw_candidates(
    data: Matrix, settings: Vector, candidates: Matrix, spans: IntMatrix
) -> Vector:
    """Return their weighted profiles; ``spans`` gets their blocks, and where block 0 would lie."""
    used: int = 0
    for c in range(len(candidates)):
        reach: float = CANDIDATE_REACH * candidates[c, STDDEV]
        lo, hi = blocks_within(data, settings, candidates[c, MEAN], reach)
        spans[c, 0] = lo
        spans[c, 1] = hi
        spans[c, 2] = used - lo * BLOCK
        used += (hi - lo) * BLOCK
    profiles: Vector = np.empty(used)
    for c in range(len(candidates)):
        start: int = max(spans[c, 0] * BLOCK, 0)
        at: int = max(spans[c, 2] + start, 0)
        mean: float = candidates[c, MEAN]
        inverse: float = 1.0 / candidates[c, STDDEV]
        for i in range((spans[c, 1] - spans[c, 0]) * BLOCK):
            profiles[at + i] = bell((data[X, start + i] - mean) * inverse) * data[WEIGHT, start + i]
    return profiles


def _nominate(
    data: Matrix,
    settings: Vector,
    state: Vector,
    gas: Matrix,
    candidates: Matrix,
    spans: IntMatrix,
    profiles: Vector,
) -> Matrix:
    """Return (2, 4): the candidates that promise most, with zero peak where none promises enough.

    The first counts on the other components to adjust, and the second does not.
    """
    shapes: Vector = np.empty(layer_column(data, len(gas), 0, 0))
    rows: IntMatrix = full_rows(4 * len(gas))
    matrix: Vector = layer_equations(data, settings, state, gas, shapes, rows)
    windows: IntMatrix = layer_windows(data, settings, gas)
    factor: Vector = np.empty(len(matrix))
    shared: Vector = np.empty(len(rows))
    for i in range(len(rows)):
        shared[i] = 1e-6 * matrix[rows[i, 1] + i]
    factorize(matrix, rows, shared, factor)
    nominees: Matrix = np.full((2, 4), 0.0)
    gains: Vector = np.full(2, CANDIDATE_SCREEN * settings[PENALTY])
    for c in range(len(candidates)):
        lo: int = spans[c, 0]
        hi: int = spans[c, 1]
        origin: int = spans[c, 2]
        start: int = max(lo * BLOCK, 0)
        at: int = max(origin + start, 0)
        power: float = 1e-300
        overlap: float = 0.0
        for i in range((hi - lo) * BLOCK):
            power += profiles[at + i] * profiles[at + i]
            overlap += profiles[at + i] * data[TRIAL, start + i]
        if overlap <= 0.0 or overlap * overlap < LEAST_OWN * power * gains[0]:
            continue
        project_layers(data, windows, shapes, len(gas), profiles, origin, lo, hi, shared)
        unshared: float = clamp(1.0 - forward(factor, rows, shared, 0) / power, 0.0, 1.0)
        for way in range(2):
            own: float = unshared + LEAST_OWN if way == 0 else 1.0
            peak: float = overlap / (own * power)
            if peak * overlap > gains[way]:
                hidden, _rise = hidden_opacity(settings, peak, candidates[c, STDDEV])
                if peak * overlap - hidden * hidden > gains[way]:
                    gains[way] = peak * overlap - hidden * hidden
                    copy_entry(candidates, c, nominees, way)
                    nominees[way, AMPLITUDE] = overlap / power
    return nominees


def _refit_gas(
    data: Matrix,
    settings: Vector,
    state: Vector,
    gas: Matrix,
    bounds: Matrix,
    usual: float,
    ceiling: float,
    iterations: float,
) -> float:
    notes: Matrix = new_notes(len(gas))
    limits: Matrix = layer_limits(bounds, len(gas))
    return fit_gas(data, settings, state, gas, notes, limits, usual, ceiling, iterations)


def _grow_gas(
    data: Matrix, settings: Vector, state: Vector, gas: Matrix, bounds: Matrix, nominees: Matrix
) -> Matrix:
    """Return the fit with the first nominee that pays the penalty, or ``gas`` if none does."""
    cost: float = layer_cost(data, settings, state, gas)
    ceiling: float = cost - settings[PENALTY]
    grown: Matrix = np.empty((len(gas) + 1, 4))
    for way in range(len(nominees)):
        peak: float = nominees[way, AMPLITUDE]
        if peak > 0.0 and (way == 0 or peak != nominees[0, AMPLITUDE]):
            for k in range(len(gas)):
                copy_entry(gas, k, grown, k)
            copy_entry(nominees, way, grown, len(gas))
            reached: float = _refit_gas(
                data, settings, state, grown, bounds, cost, ceiling, settings[PATTERN + MOST_STEPS]
            )
            if reached < ceiling:
                return grown
    return gas


def _shrink_gas(
    data: Matrix, settings: Vector, state: Vector, gas: Matrix, bounds: Matrix
) -> Matrix:
    """Fit ``gas``; return it less a component that does not pay the penalty, if there is one."""
    notes: Matrix = new_notes(len(gas))
    limits: Matrix = layer_limits(bounds, len(gas))
    cost: float = layer_cost(data, settings, state, gas)
    steps: float = settings[PATTERN + MOST_STEPS]
    cost = fit_gas(data, settings, state, gas, notes, limits, cost, NO_CEILING, steps)
    ceiling: float = cost + settings[PENALTY]
    for _ in range(int(PRUNE_ATTEMPTS)):
        weakest: int = -1
        least: float = PRUNE_SCREEN * settings[PENALTY]
        for k in range(len(bounds) - 1, len(gas)):
            if notes[k, WORTH] < least:
                weakest = k
                least = notes[k, WORTH]
        if weakest < 0:
            break
        notes[weakest, WORTH] = NO_CEILING
        rest: Matrix = take(gas, 0, len(gas) - 1)
        for k in range(weakest, len(rest)):
            copy_entry(gas, k + 1, rest, k)
        reached: float = _refit_gas(data, settings, state, rest, bounds, cost, ceiling, steps)
        if reached < ceiling:
            return rest
    return gas


def _move_absorber(state: Vector, source: int, destination: int) -> None:
    """Move an absorber from one place along the sight line to another."""
    moved: float = state[FORM + source]
    way: int = 1 if destination > source else -1
    for step in range(abs(destination - source)):
        state[FORM + source + way * step] = state[FORM + source + way * (step + 1)]
    state[FORM + destination] = moved


def _reorder_gas(
    data: Matrix, settings: Vector, state: Vector, gas: Matrix, bounds: Matrix, movable: IntVector
) -> None:
    """Try the absorbers ``movable`` in front of all the others, and behind them.

    A wrong order leaves a residual that would pass for an emission-only component.
    """
    cost: float = layer_cost(data, settings, state, gas)
    for m in range(len(movable)):
        place: int = 0
        while int(state[FORM + place]) != movable[m]:
            place += 1
        origin: int = place
        for side in range(2):
            end: int = side * (len(bounds) - 2)
            if end != origin:
                _move_absorber(state, place, end)
                trial: Matrix = take(gas, 0, len(gas))
                reached: float = _refit_gas(
                    data, settings, state, trial, bounds, cost, cost, ORDER_ITERATIONS
                )
                if reached < cost:
                    cost = reached
                    place = end
                    for k in range(len(gas)):
                        copy_entry(trial, k, gas, k)
                else:
                    _move_absorber(state, end, place)


def search_layers(
    data: Matrix,
    settings: Vector,
    state: Vector,
    start: Matrix,
    bounds: Matrix,
    movable: IntVector,
    most: int,
) -> Matrix:
    """Return the gas of least cost plus the penalty for each of up to ``most`` added components."""
    candidates: Matrix = _list_candidates(data, settings, bounds[len(start), 4 + STDDEV])
    spans: IntMatrix = np.empty((len(candidates), 3), dtype=np.int64)
    profiles: Vector = _draw_candidates(data, settings, candidates, spans)
    # Unfitted at first: with nothing else to explain the warm gas, the absorbers would.
    gas: Matrix = take(start, 0, len(start))
    for _ in range(int(SEARCH_PASSES)):
        count: int = -1
        while count < len(gas) and len(gas) < len(start) + most:
            count = len(gas)
            nominees: Matrix = _nominate(data, settings, state, gas, candidates, spans, profiles)
            gas = _grow_gas(data, settings, state, gas, bounds, nominees)
        grown: int = len(gas)
        before: float = layer_cost(data, settings, state, gas)
        _reorder_gas(data, settings, state, gas, bounds, movable)
        count = len(gas) + 1
        while len(gas) < count:
            count = len(gas)
            gas = _shrink_gas(data, settings, state, gas, bounds)
        gained: float = before - layer_cost(data, settings, state, gas)
        if len(gas) == grown and gained < SECOND_LOOK * settings[PENALTY]:
            break
    return gas


def settle_gas(data: Matrix, settings: Vector, state: Vector, gas: Matrix, bounds: Matrix) -> bool:
    """Tell whether ``gas`` has converged: whether a fit started afresh ends with little gained."""
    steps: float = settings[PATTERN + MOST_STEPS]
    notes: Matrix = new_notes(len(gas))
    limits: Matrix = layer_limits(bounds, len(gas))
    cost: float = layer_cost(data, settings, state, gas)
    for _ in range(int(SETTLE_ATTEMPTS)):
        reached: float = fit_gas(data, settings, state, gas, notes, limits, cost, NO_CEILING, steps)
        ended: bool = len(gas) == 0 or int(notes[0, RAISED]) & UNCONVERGED == 0
        if ended and cost - reached < SETTLED_TOLERANCES * layer_tolerance(cost):
            return True
        cost = reached
    return False
