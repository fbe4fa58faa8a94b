"""From a cloud's parameters to the strength and optical depth of each of its transitions.

A transition whose lines sum to the pattern p adds h (1 - exp(-t p)) / t to its band, which is h p
where it is thin. This is the only module that knows how h and t follow from the parameters.
"""

import math

from ..layout import (
    AMPLITUDE,
    BRIGHTNESS_CURVE,
    CONTRAST_CURVE,
    HIGHEST,
    LOWEST,
    NAME,
    OPAQUE,
    POPULATION_CURVE,
    SHARE,
    THERMAL,
    TINY,
    TRANSITION,
)
from ..numerics.channels import clamp
from ..records import Components, Model, Scratch
from .components import is_lone


def _curve(model: Model, row: int, p: int, value: float) -> tuple[float, float]:
    """Interpolate a curve, by Catmull and Rom's cubic, at a value of parameter ``p``.

    Return it and its slope. The table has one node beyond either end of the parameter's range.
    """
    intervals: int = model.curves.shape[1] - 3
    rate: float = intervals / (model.parameters[p, HIGHEST] - model.parameters[p, LOWEST])
    place: float = (value - model.parameters[p, LOWEST]) * rate
    j: int = int(clamp(place, 0.0, intervals - 1.0))
    t: float = place - j
    rise: float = model.curves[row, j + 2] - model.curves[row, j + 1]
    left: float = 0.5 * (model.curves[row, j + 2] - model.curves[row, j])
    right: float = 0.5 * (model.curves[row, j + 3] - model.curves[row, j + 1])
    square: float = 3.0 * rise - 2.0 * left - right
    cube: float = left + right - 2.0 * rise
    found: float = model.curves[row, j + 1] + t * (left + t * (square + t * cube))
    return found, rate * (left + t * (2.0 * square + 3.0 * t * cube))


def n_shapes(model: Model) -> int:
    """Count the parameters before the ratios."""
    return model.ratios_at if model.ratios_at > 0 else len(model.parameters)


def _make_opaque(model: Model, tau: float, g: int, scratch: Scratch) -> None:
    """Let the amplitude be the height of the strongest line alone, at a total depth ``tau``."""
    strongest: float = 0.0
    for line in range(len(model.lines)):
        strongest = max(strongest, model.lines[line, SHARE])
    scale: float = -1.0 / math.expm1(-tau * strongest)
    slope: float = (1.0 + tau) * (1.0 / tau - strongest * (scale - 1.0))
    scratch.strength[g, 0] *= tau * scale
    scratch.strength[g, 1] *= tau * scale
    scratch.strength[g, 1 + model.shape_at] = scratch.strength[g, 0] * slope
    scratch.opacity[g, 0] = tau
    scratch.opacity[g, 1 + model.shape_at] = 1.0 + tau


def _make_thermal(model: Model, components: Components, k: int, g: int, scratch: Scratch) -> None:
    """Let the amplitude be a brightness in the thin limit, at the cloud's temperatures."""
    at: int = model.shape_at
    first: float = components.rows[k, AMPLITUDE + at]
    brightness, by_first = _curve(model, 3 * g + BRIGHTNESS_CURVE, at, first)
    contrast, steepness = _curve(model, 3 * g + CONTRAST_CURVE, at, first)
    factor: float = math.exp(brightness)
    scratch.strength[g, 1 + at] = scratch.strength[g, 0] * by_first
    if at + 1 < n_shapes(model):
        second: float = components.rows[k, AMPLITUDE + at + 1]
        population, by_second = _curve(model, 3 * g + POPULATION_CURVE, at + 1, second)
        factor *= math.exp(population)
        scratch.strength[g, 2 + at] = scratch.strength[g, 0] * by_second
    inverse: float = math.exp(-contrast)
    for p in range(scratch.strength.shape[1]):
        scratch.strength[g, p] *= factor
        scratch.opacity[g, p] = scratch.strength[g, p] * inverse
    scratch.opacity[g, 1 + at] -= scratch.opacity[g, 0] * steepness


def find_strengths(model: Model, components: Components, k: int, scratch: Scratch) -> None:
    """Fill ``scratch.strength`` and ``scratch.opacity`` for component ``k``."""
    lone: bool = is_lone(components, k)
    amplitude: float = components.rows[k, AMPLITUDE]
    for g in range(1 if lone else len(scratch.strength)):
        for p in range(scratch.strength.shape[1]):
            scratch.strength[g, p] = 0.0
            scratch.opacity[g, p] = 0.0
        scratch.strength[g, 0] = amplitude
        scratch.strength[g, 1] = 1.0
    if lone:
        return
    for line in range(len(model.lines) if model.ratios_at > 0 else 0):
        own: int = int(model.lines[line, TRANSITION])
        at: int = model.ratios_at + int(model.lines[line, NAME])
        scratch.strength[own, 0] = amplitude * components.rows[k, AMPLITUDE + at]
        scratch.strength[own, 1] = components.rows[k, AMPLITUDE + at]
        scratch.strength[own, 1 + at] = amplitude
    for g in range(len(scratch.strength)):
        if model.strengths == OPAQUE:
            tau: float = math.expm1(components.rows[k, AMPLITUDE + model.shape_at])
            _make_opaque(model, tau, g, scratch)
        elif model.strengths == THERMAL:
            _make_thermal(model, components, k, g, scratch)


def brightest_name(model: Model, components: Components, k: int) -> int:
    """Return the parameter that is the largest of a component's ratios."""
    best: int = model.ratios_at
    for p in range(model.ratios_at, len(model.parameters)):
        if abs(components.rows[k, AMPLITUDE + p]) > abs(components.rows[k, AMPLITUDE + best]):
            best = p
    return best


def normalize_ratios(model: Model, components: Components, k: int) -> None:
    """Make a component's amplitude that of its brightest name."""
    if model.ratios_at == 0 or is_lone(components, k):
        return
    highest: float = components.rows[k, AMPLITUDE + brightest_name(model, components, k)] + TINY
    components.rows[k, AMPLITUDE] *= highest
    for p in range(model.ratios_at, len(model.parameters)):
        components.rows[k, AMPLITUDE + p] /= highest
