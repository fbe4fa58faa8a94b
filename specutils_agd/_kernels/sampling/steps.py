"""Moves that keep the number of components.

A group steps along its Gauss-Newton matrix, with a drift towards the minimum: the simplified
manifold Langevin move of Girolami & Calderhead (2011, J. R. Stat. Soc. B 73, 123). It is taken in
area, mean and stddev, in which the valleys of a blend are straightest.
"""

import math

from ..fitting.levenberg import FROZEN
from ..layout import AMPLITUDE, LOWEST, MEAN, STDDEV
from ..likelihood.trial import evaluate, linearize, open_trial
from ..model.components import is_wanted
from ..model.strengths import brightest_name, n_shapes, normalize_ratios
from ..numerics.random import gaussian, pick, uniform
from ..numerics.skyline import backward, factorize, inverse_pivot, multiply, scalar_product, solve
from ..records import Components, Fit
from .metropolis import HOPELESS, Chain, are_allowed, begin_move, decide, is_plausible, lift

LARGEST_GROUP = 8
# Where the data say nothing, a step changes a strength, a width or a shape by about this share.
BLIND_STEP = 0.4
# Steps are log-uniform from this share of the posterior's width up to all of it.
SHORTEST_STEP = 0.25
# About so many ratios move in one step; those at zero would refuse a step of all.
MOVING_RATIOS = 4.0


def _distance(components: Components, j: int, k: int) -> float:
    return abs(components.rows[j, MEAN] - components.rows[k, MEAN])


def _is_lifted(fit: Fit, k: int) -> bool:
    for j in range(fit.search.old.count):
        if fit.search.near[j] == k:
            return True
    return False


def _lift_nearest(fit: Fit, chain: Chain, k: int, size: int) -> None:
    begin_move(fit)
    lift(fit, chain, k)
    for _ in range(size - 1):
        nearest: int = -1
        for j in range(chain.components.count):
            nearer: bool = nearest < 0 or _distance(chain.components, j, k) < _distance(
                chain.components, nearest, k
            )
            nearest = j if nearer and not _is_lifted(fit, j) else nearest
        lift(fit, chain, nearest)


def _still_nearest(fit: Fit, chain: Chain) -> bool:
    """Tell whether the reverse move would choose the same group."""
    reach: float = 0.0
    for j in range(fit.search.fresh.count):
        reach = max(reach, _distance(fit.search.fresh, j, 0))
    for j in range(chain.components.count):
        inside: bool = abs(chain.components.rows[j, MEAN] - fit.search.fresh.rows[0, MEAN]) < reach
        if inside and not _is_lifted(fit, j):
            return False
    return True


def _shape_step(fit: Fit, chain: Chain, group: Components, held: int, length: float) -> float:
    """Factorize the matrix of an evaluated group, and leave the drift in ``equations.step``.

    Bits of ``held`` mark the ratios that stay. Return the part of ln(Hastings's ratio) that
    depends on this point alone.
    """
    linearize(fit, group, 0)
    total: float = 0.0
    for k in range(group.count):
        amplitude: float = abs(group.rows[k, AMPLITUDE])
        brightest: int = brightest_name(fit.model, group, k) if fit.model.ratios_at > 0 else -1
        free: int = 0
        for p in range(len(fit.model.parameters)):
            i: int = fit.trial.unknowns[k] + p
            fixed: bool = p == brightest or (p >= n_shapes(fit.model) and (held >> p % 31) & 1 > 0)
            blind: float = amplitude * (1.0 if p == 1 else BLIND_STEP)
            fit.equations.ridge[i] = FROZEN if fixed else 0.5 / (chain.precision * blind * blind)
            free += int(not fixed)
        # From the unknowns to area and stddev, in which the prior's density has these factors too.
        total += (free - 2) * math.log(amplitude) - 5.0 * math.log(group.rows[k, STDDEV])
    factorize(fit.equations.normal, fit.equations.ridge)
    for i in range(fit.equations.normal.size):
        fit.equations.step[i] = (1.0 - math.sqrt(1.0 - length * length)) * fit.equations.gradient[i]
        if fit.equations.ridge[i] < FROZEN:
            total -= 0.5 * math.log(inverse_pivot(fit.equations.normal, i))
    solve(fit.equations.normal, fit.equations.step, 0)
    return total


def _take_step(fit: Fit, group: Components) -> bool:
    """Move a group by ``equations.step``; tell whether all signs were kept."""
    for k in range(group.count):
        i: int = fit.trial.unknowns[k]
        amplitude: float = group.rows[k, AMPLITUDE]
        widening: float = 1.0 + fit.equations.step[i + 2] / amplitude
        growth: float = widening + fit.equations.step[i] / amplitude
        if not (widening > 0.0 and growth > 0.0):
            return False
        group.rows[k, MEAN] += group.rows[k, STDDEV] * fit.equations.step[i + 1] / amplitude
        group.rows[k, STDDEV] *= widening
        group.rows[k, AMPLITUDE] *= growth / widening
        for p in range(3, len(fit.model.parameters)):
            if fit.equations.ridge[i + p] < FROZEN:
                group.rows[k, AMPLITUDE + p] += fit.equations.step[i + p] / amplitude
    return True


def _square_of_return(fit: Fit, here: Components, there: Components) -> float:
    """Return the squared length, by the matrix, of the way to ``there`` less the drift."""
    for k in range(here.count):
        i: int = fit.trial.unknowns[k]
        amplitude: float = here.rows[k, AMPLITUDE]
        widening: float = there.rows[k, STDDEV] / here.rows[k, STDDEV]
        shift: float = (there.rows[k, MEAN] - here.rows[k, MEAN]) / here.rows[k, STDDEV]
        fit.equations.step[i] -= (there.rows[k, AMPLITUDE] - amplitude) * widening
        fit.equations.step[i + 1] -= amplitude * shift
        fit.equations.step[i + 2] -= amplitude * (widening - 1.0)
        for p in range(3, len(fit.model.parameters)):
            change: float = there.rows[k, AMPLITUDE + p] - here.rows[k, AMPLITUDE + p]
            fit.equations.step[i + p] -= amplitude * change
    size: int = fit.equations.normal.size
    total: float = 0.0
    for i in range(size):
        fit.equations.step[i] *= 1.0 if fit.equations.ridge[i] < FROZEN else 0.0
        total += fit.equations.ridge[i] * fit.equations.step[i] ** 2
    multiply(
        fit.equations.normal,
        fit.equations.normal.matrix,
        fit.equations.step,
        fit.equations.gradient,
    )
    return total + scalar_product(fit.equations.step, fit.equations.gradient, size)


def step_group(fit: Fit, chain: Chain) -> None:
    """Move a component together with some of its nearest."""
    size: int = min(1 << pick(chain.generator, 4), min(chain.components.count, LARGEST_GROUP))
    _lift_nearest(fit, chain, pick(chain.generator, chain.components.count), size)
    length: float = SHORTEST_STEP ** uniform(chain.generator)
    spread: float = length * math.sqrt(0.5 / chain.precision)
    held: int = 0
    for p in range(n_shapes(fit.model), len(fit.model.parameters)):
        held |= int(uniform(chain.generator) * fit.model.n_names * size > MOVING_RATIOS) << p % 31
    open_trial(fit, fit.search.old)
    evaluate(fit, fit.search.old, True)
    log_ratio: float = -_shape_step(fit, chain, fit.search.old, held, length)
    for i in range(fit.equations.normal.size):
        noise: float = gaussian(chain.generator) if fit.equations.ridge[i] < FROZEN else 0.0
        log_ratio += 0.5 * noise * noise
        fit.equations.own[i] = spread * noise * math.sqrt(inverse_pivot(fit.equations.normal, i))
    backward(fit.equations.normal, fit.equations.own)
    for i in range(fit.equations.normal.size):
        fit.equations.step[i] += fit.equations.own[i]
    if not (_take_step(fit, fit.search.fresh) and _still_nearest(fit, chain)):
        return
    if not are_allowed(fit):
        return
    chain.gain = evaluate(fit, fit.search.fresh, True)
    if chain.precision * chain.gain > HOPELESS:
        log_ratio += _shape_step(fit, chain, fit.search.fresh, held, length)
        log_ratio -= 0.5 * _square_of_return(fit, fit.search.fresh, fit.search.old) / spread**2
        decide(fit, chain, log_ratio)


def step_name(fit: Fit, chain: Chain) -> None:
    """Change the height of one name, which may so become the brightest."""
    begin_move(fit)
    lift(fit, chain, pick(chain.generator, chain.components.count))
    p: int = fit.model.ratios_at + pick(chain.generator, fit.model.n_names)
    before: float = abs(fit.search.fresh.rows[0, AMPLITUDE])
    # The scale is that of the noise, and no state's, so that the move is its own reverse.
    scale: float = math.exp(chain.population.log_strength - 4.0 * uniform(chain.generator))
    ratio: float = (
        fit.search.fresh.rows[0, AMPLITUDE + p] + scale * gaussian(chain.generator) / before
    )
    fit.search.fresh.rows[0, AMPLITUDE + p] = (
        ratio if fit.model.parameters[p, LOWEST] < 0.0 else abs(ratio)
    )
    normalize_ratios(fit.model, fit.search.fresh, 0)
    if is_wanted(fit.options, fit.search.fresh, 0) and is_plausible(fit, chain):
        decide(
            fit,
            chain,
            fit.model.n_names * math.log(before / abs(fit.search.fresh.rows[0, AMPLITUDE])),
        )
