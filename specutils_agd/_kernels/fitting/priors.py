"""Gaussian priors on the parameters: those of neighbours, and the model's own on its shape."""

from ..layout import AMPLITUDE, LAYERED, PRIOR_CENTRE, PRIOR_WEIGHT, SCATTER, USUAL
from ..model.components import is_lone, unit_step
from ..model.layer_priors import add_layer_priors, layer_strain
from ..model.strengths import n_shapes
from ..records import Components, Fit, Model


def _prior_on(model: Model, components: Components, k: int, p: int) -> tuple[float, float]:
    """Return a parameter's offset from its prior's centre, and that prior's weight."""
    value: float = components.rows[k, AMPLITUDE + p]
    if p < 3:
        return value - components.rows[k, PRIOR_CENTRE + p], components.rows[k, PRIOR_WEIGHT + p]
    scatter: float = 0.0 if is_lone(components, k) else model.parameters[p, SCATTER]
    return value - model.parameters[p, USUAL], 1.0 / (scatter * scatter) if scatter > 0.0 else 0.0


def has_priors(model: Model, components: Components) -> bool:
    """Tell whether any parameter may have one."""
    weight: float = 0.0
    for k in range(components.count):
        for p in range(3):
            weight += components.rows[k, PRIOR_WEIGHT + p]
    return weight > 0.0 or n_shapes(model) > 3


def strain(model: Model, components: Components) -> float:
    """Return what the priors add to chi-squared."""
    if model.strengths == LAYERED:
        return layer_strain(model, components)
    total: float = 0.0
    for k in range(components.count):
        for p in range(n_shapes(model)):
            offset, weight = _prior_on(model, components, k, p)
            total += weight * offset * offset
    return total


def add_priors(fit: Fit, components: Components) -> None:
    """Add the priors' terms to the normal equations."""
    if fit.model.strengths == LAYERED:
        add_layer_priors(fit.model, components, fit.equations)
        return
    for k in range(components.count):
        for p in range(n_shapes(fit.model)):
            offset, weight = _prior_on(fit.model, components, k, p)
            if weight > 0.0:
                unit: float = unit_step(components, k, p)
                i: int = fit.trial.unknowns[k] + p
                fit.equations.normal.matrix[fit.equations.normal.at[i] + i] += weight * unit * unit
                fit.equations.gradient[i] -= weight * unit * offset
