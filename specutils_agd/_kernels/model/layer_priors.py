"""What is known of the gas of `layers` before the emission is seen.

The absorption band enters through its likelihood, which is Gaussian in the absorbers' first three
parameters: ``Model.tie`` is its inverse covariance. Weak priors settle what the emission cannot: an
absorber is not much colder or warmer than its width suggests, warm gas may lie anywhere, and a
narrow, bright line would have absorbed.
"""

import math

from ..layout import AMPLITUDE, KIND, LAYER, ORIGIN, STDDEV
from ..records import Components, Equations, Model
from ..tuning import HIDDEN_DEPTH, SPIN_SCATTER
from .components import unit_step

# A row of ``Model.layers`` has an absorber's four expected parameters, and then their limits.
LAYER_LIMITS = 4
# The last parameter: of an absorber, and of an emission-only component.
SPIN = 3
FRONT = 3
SPIN_UNIT = 1000.0  # K; the optimiser moves a parameter of shape by at most one in a step
KELVIN_PER_VARIANCE = 121.273  # the mass of hydrogen over Boltzmann's constant, in K / (km/s)^2
FRONT_SCATTER = 0.3  # that of a uniform fraction
# Beyond so many sigma the hidden opacity costs only a logarithm, so that evidence overrules it.
HIDDEN_TAIL = 3.0


def _hidden_opacity(model: Model, components: Components, k: int) -> tuple[float, float]:
    """Return the prior's residual for an emission-only component, and its slope by ln(peak)."""
    if len(model.tie) == 0:
        return 0.0, 0.0
    kinetic: float = KELVIN_PER_VARIANCE * components.rows[k, STDDEV] ** 2
    depth: float = components.rows[k, AMPLITUDE] / (kinetic * HIDDEN_DEPTH * HIDDEN_TAIL)
    root: float = math.sqrt(1.0 + depth * depth)
    return HIDDEN_TAIL * math.log(depth + root), HIDDEN_TAIL * depth / root


def _last_prior(model: Model, components: Components, k: int) -> tuple[float, float]:
    """Return the residual of the prior on a component's last parameter, and its slope."""
    value: float = components.rows[k, AMPLITUDE + SPIN]
    if components.rows[k, KIND] != LAYER:
        return (value - 0.5) / FRONT_SCATTER, 1.0 / FRONT_SCATTER
    ratio: float = value / model.layers[int(components.rows[k, ORIGIN]), SPIN]
    return math.log(ratio) / SPIN_SCATTER, 1.0 / (SPIN_SCATTER * value)


def _drift(model: Model, components: Components, k: int, p: int) -> float:
    return components.rows[k, AMPLITUDE + p] - model.layers[int(components.rows[k, ORIGIN]), p]


def _tie_pull(model: Model, components: Components, k: int, p: int) -> float:
    """Return one element of the inverse covariance times the absorbers' drift."""
    row: int = 3 * int(components.rows[k, ORIGIN]) + p
    total: float = 0.0
    for j in range(components.count):
        for q in range(3 if components.rows[j, KIND] == LAYER else 0):
            column: int = 3 * int(components.rows[j, ORIGIN]) + q
            total += model.tie[row, column] * _drift(model, components, j, q)
    return total


def layer_strain(model: Model, components: Components) -> float:
    """Return what the priors add to chi-squared."""
    total: float = 0.0
    for k in range(components.count):
        last, _slope = _last_prior(model, components, k)
        total += last * last
        if components.rows[k, KIND] == LAYER:
            for p in range(3):
                total += _drift(model, components, k, p) * _tie_pull(model, components, k, p)
        else:
            hidden, _rise = _hidden_opacity(model, components, k)
            total += hidden * hidden
    return total


def _add_tie(model: Model, components: Components, k: int, equations: Equations) -> None:
    for p in range(3):
        unit: float = unit_step(components, k, p)
        equations.gradient[4 * k + p] -= unit * _tie_pull(model, components, k, p)
        row: int = 3 * int(components.rows[k, ORIGIN]) + p
        at: int = equations.normal.at[4 * k + p]
        for j in range(k + 1):
            for q in range((3 if j < k else p + 1) if components.rows[j, KIND] == LAYER else 0):
                tie: float = model.tie[row, 3 * int(components.rows[j, ORIGIN]) + q]
                equations.normal.matrix[at + 4 * j + q] += tie * unit * unit_step(components, j, q)


def add_layer_priors(model: Model, components: Components, equations: Equations) -> None:
    """Add the priors' terms to the normal equations, whose triangle must be full."""
    for k in range(components.count):
        i: int = 4 * k
        last, slope = _last_prior(model, components, k)
        by_last: float = slope * unit_step(components, k, SPIN)
        equations.normal.matrix[equations.normal.at[i + SPIN] + i + SPIN] += by_last * by_last
        equations.gradient[i + SPIN] -= by_last * last
        if components.rows[k, KIND] == LAYER:
            _add_tie(model, components, k, equations)
            continue
        hidden, rise = _hidden_opacity(model, components, k)
        by_peak: float = rise / components.rows[k, AMPLITUDE]
        by_stddev: float = -2.0 * by_peak
        equations.normal.matrix[equations.normal.at[i] + i] += by_peak * by_peak
        equations.normal.matrix[equations.normal.at[i + 2] + i] += by_stddev * by_peak
        equations.normal.matrix[equations.normal.at[i + 2] + i + 2] += by_stddev * by_stddev
        equations.gradient[i] -= by_peak * hidden
        equations.gradient[i + 2] -= by_stddev * hidden
