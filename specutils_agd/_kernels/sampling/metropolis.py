"""The state of a chain, and the Metropolis-Hastings decision that ends each of its moves.

A move takes some components to ``fit.search.old`` and writes what would replace them to
``fit.search.fresh``. All densities are in the coordinates of `prior.population`.
"""

import math
from dataclasses import dataclass

from ..layout import AMPLITUDE, HIGHEST, HUGE, LOG_PRIOR, LOWEST, MEAN, STDDEV
from ..likelihood.trial import commit, evaluate, open_trial
from ..model.components import copy_row, drop, push
from ..model.footprint import note_footprint
from ..model.limits import least_stddev, stddev_range
from ..numerics.random import Generator, uniform
from ..prior.population import Population, log_core_prior, log_count_prior, log_shape_prior
from ..records import Components, Fit

# Parameters may lie this share beyond the limits, on which the optimiser leaves them.
LIMIT_SLACK = 1e-6
# No ratio of priors and proposals makes up for a change in ln(likelihood) below this.
HOPELESS = -40.0


@dataclass(slots=True)
class Chain:
    """The components that are sampled; any others stay in the residual as they were fitted."""

    components: Components
    population: Population
    generator: Generator
    likely: Components  # near which births are proposed
    capacity: int = 0
    precision: float = 0.5  # ln(likelihood) for each unit of chi-squared
    log_likelihood: float = 0.0
    gain: float = 0.0  # in chi-squared, of the proposal that was last evaluated


def lift(fit: Fit, chain: Chain, k: int) -> None:
    """Add a component to those that a move replaces, and a copy to those that it proposes."""
    fit.search.near[fit.search.old.count] = k
    push(chain.components, k, fit.search.old)
    push(chain.components, k, fit.search.fresh)


def begin_move(fit: Fit) -> None:
    """Start with no component lifted."""
    fit.search.old.count = 0
    fit.search.fresh.count = 0


def _is_allowed(fit: Fit, components: Components, k: int) -> bool:
    mean: float = components.rows[k, MEAN]
    stddev: float = components.rows[k, STDDEV]
    if not fit.model.parameters[1, LOWEST] <= mean <= fit.model.parameters[1, HIGHEST]:
        return False
    _low, high = stddev_range(fit.model, mean)
    strong: bool = 1e-200 < abs(components.rows[k, AMPLITUDE]) <= fit.model.parameters[0, HIGHEST]
    if not (strong and 0.0 < stddev <= high * (1.0 + LIMIT_SLACK)):
        return False
    if log_shape_prior(fit.model, components, k) == -HUGE:
        return False
    note_footprint(fit, components, k)
    return stddev >= least_stddev(fit, components, k) * (1.0 - LIMIT_SLACK)


def are_allowed(fit: Fit) -> bool:
    """Tell whether the prior allows all the proposed components."""
    for k in range(fit.search.fresh.count):
        if not _is_allowed(fit, fit.search.fresh, k):
            return False
    return True


def _prior_change(fit: Fit, chain: Chain) -> float:
    """Return ln of the prior of the proposed components over the old's."""
    change: float = 0.0
    for k in range(fit.search.fresh.count):
        shape: float = log_shape_prior(fit.model, fit.search.fresh, k)
        prior: float = shape + log_core_prior(fit, chain.population, fit.search.fresh, k)
        fit.search.fresh.rows[k, LOG_PRIOR] = prior
        change += prior
    for k in range(fit.search.old.count):
        change -= fit.search.old.rows[k, LOG_PRIOR]
    count: int = chain.components.count
    if fit.search.fresh.count > fit.search.old.count:
        return change + log_count_prior(chain.population, count + 1)
    if fit.search.fresh.count < fit.search.old.count:
        return change - log_count_prior(chain.population, count)
    return change


def is_plausible(fit: Fit, chain: Chain) -> bool:
    """Evaluate the proposal; tell whether it is allowed, and fits well enough to have a chance.

    Most do not, and their priors and Hastings's ratio need never be computed.
    """
    if not are_allowed(fit):
        return False
    open_trial(fit, fit.search.old)
    chain.gain = evaluate(fit, fit.search.fresh, False)
    return chain.precision * chain.gain > HOPELESS


def decide(fit: Fit, chain: Chain, log_hastings: float) -> None:
    """Accept or refuse it, given ln of its Jacobian times its reverse density over its own."""
    log_ratio: float = chain.precision * chain.gain + _prior_change(fit, chain) + log_hastings
    if not log_ratio > math.log(uniform(chain.generator)):
        return
    commit(fit)
    chain.log_likelihood += chain.precision * chain.gain
    for k in range(fit.search.fresh.count):
        if k < fit.search.old.count:
            copy_row(fit.search.fresh.rows, k, chain.components.rows, fit.search.near[k])
        else:
            push(fit.search.fresh, k, chain.components)
    if fit.search.fresh.count < fit.search.old.count:
        drop(chain.components, fit.search.near[fit.search.fresh.count])
