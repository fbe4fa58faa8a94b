"""Moves that change the number of components (Green 1995, Biometrika 82, 711).

A birth may take from its neighbour the part that the two have in common. A split and a merge keep
the area, mean and variance, which are what the data fix best.
"""

import math

from ..layout import AMPLITUDE, HUGE, MEAN, PATTERN, STDDEV, TINY
from ..model.components import push, select, set_core
from ..model.footprint import merge
from ..model.limits import start_component
from ..model.strengths import brightest_name
from ..numerics.random import gaussian, gaussian_density, pick, uniform
from ..numerics.special import AREA_PER_STDDEV, bell
from ..prior.population import (
    draw_core,
    draw_shape,
    log_core_prior,
    log_shape_prior,
)
from ..records import Components, Fit, Model
from .metropolis import Chain, begin_move, decide, is_plausible, lift

# The share of births that are near a likely component; they scatter so much in its logarithms,
# and in its mean over its stddev.
LIKELY_SHARE = 0.6
LIKELY_SCATTER = 0.4
# A split's stddevs differ by about so much in the logarithm, and its other parameters by this.
SPLIT_WIDTHS = 0.6
SPLIT_SHAPES = 0.3


def _log_birth_density(fit: Fit, chain: Chain, components: Components, k: int) -> float:
    log_strength: float = math.log(abs(components.rows[k, AMPLITUDE]))
    log_width: float = math.log(components.rows[k, STDDEV])
    density: float = math.exp(log_core_prior(fit, chain.population, components, k))
    density *= 1.0 - LIKELY_SHARE if chain.likely.count > 0 else 1.0
    share: float = LIKELY_SHARE * (0.5 if fit.options.both_signs else 1.0)
    for j in range(chain.likely.count):
        stddev: float = chain.likely.rows[j, STDDEV]
        square: float = ((components.rows[k, MEAN] - chain.likely.rows[j, MEAN]) / stddev) ** 2
        if square < 100.0 * LIKELY_SCATTER**2:
            square += (log_strength - math.log(abs(chain.likely.rows[j, AMPLITUDE]))) ** 2
            square += (log_width - math.log(stddev)) ** 2
            near: float = gaussian_density(math.sqrt(square), LIKELY_SCATTER)
            density += (
                share
                * near
                / ((AREA_PER_STDDEV * LIKELY_SCATTER) ** 2 * stddev * chain.likely.count)
            )
    return math.log(density + TINY) + log_shape_prior(fit.model, components, k)


def _overlap(ours: Components, j: int, theirs: Components, k: int) -> float:
    """Return the correlation of two Gaussians."""
    one: float = ours.rows[j, STDDEV]
    other: float = theirs.rows[k, STDDEV]
    inverse: float = 1.0 / (one * one + other * other)
    gap: float = ours.rows[j, MEAN] - theirs.rows[k, MEAN]
    return math.sqrt(2.0 * one * other * inverse) * bell(gap * math.sqrt(inverse))


def _trade(fit: Fit, chain: Chain, components: Components, k: int, own: int, sign: float) -> float:
    """Half of the time, let the component most like ``k`` make up for its birth or death.

    Return ln of the Jacobian, or -HUGE if that would change its sign.
    """
    nearest: int = -1
    most: float = 0.0
    for j in range(chain.components.count if uniform(chain.generator) < 0.5 else 0):
        overlap: float = _overlap(chain.components, j, components, k) if j != own else 0.0
        if overlap > most:
            most = overlap
            nearest = j
    if nearest < 0:
        return 0.0
    lift(fit, chain, nearest)
    shared: float = most * math.sqrt(
        components.rows[k, STDDEV] / chain.components.rows[nearest, STDDEV]
    )
    factor: float = (
        1.0
        + sign * shared * components.rows[k, AMPLITUDE] / chain.components.rows[nearest, AMPLITUDE]
    )
    fit.search.fresh.rows[0, AMPLITUDE] *= factor
    return -math.log(factor) if factor > 0.0 else -HUGE


def try_birth(fit: Fit, chain: Chain) -> None:
    """Propose one more component."""
    if chain.components.count >= chain.capacity:
        return
    start_component(fit.model, fit.search.proposed, 0, PATTERN, 1.0, 0.0, 1.0)
    if chain.likely.count > 0 and uniform(chain.generator) < LIKELY_SHARE:
        j: int = pick(chain.generator, chain.likely.count)
        stddev: float = chain.likely.rows[j, STDDEV]
        strength: float = abs(chain.likely.rows[j, AMPLITUDE]) * math.exp(
            LIKELY_SCATTER * gaussian(chain.generator)
        )
        mean: float = chain.likely.rows[j, MEAN] + LIKELY_SCATTER * stddev * gaussian(
            chain.generator
        )
        stddev *= math.exp(LIKELY_SCATTER * gaussian(chain.generator))
        set_core(fit.search.proposed, 0, strength, mean, stddev)
    else:
        draw_core(fit, chain.population, chain.generator, fit.search.proposed)
    if fit.options.both_signs and uniform(chain.generator) < 0.5:
        fit.search.proposed.rows[0, AMPLITUDE] *= -1.0
    draw_shape(fit.model, chain.generator, fit.search.proposed)
    begin_move(fit)
    log_hastings: float = _trade(fit, chain, fit.search.proposed, 0, -1, -1.0)
    push(fit.search.proposed, 0, fit.search.fresh)
    if log_hastings > -HUGE and is_plausible(fit, chain):
        density: float = _log_birth_density(fit, chain, fit.search.proposed, 0)
        decide(fit, chain, log_hastings - density - math.log(chain.components.count + 1.0))


def try_death(fit: Fit, chain: Chain) -> None:
    """Propose to do without one."""
    k: int = pick(chain.generator, chain.components.count)
    begin_move(fit)
    log_hastings: float = _trade(fit, chain, chain.components, k, k, 1.0)
    lift(fit, chain, k)
    fit.search.fresh.count -= 1
    if log_hastings > -HUGE and is_plausible(fit, chain):
        log_hastings += _log_birth_density(fit, chain, chain.components, k)
        decide(fit, chain, log_hastings + math.log(float(chain.components.count)))


def _affinity(ours: Components, j: int, theirs: Components, k: int) -> float:
    return _overlap(ours, j, theirs, k) + 1e-3


def _log_pair_chance(chain: Chain, pair: Components, one: int, other: int, count: int) -> float:
    """Return ln of the chance that, of ``count`` components, these two are chosen to merge.

    They stand in place of the rows ``one`` and ``other``.
    """
    chance: float = 0.0
    shared: float = _affinity(pair, 0, pair, 1)
    for side in range(2):
        total: float = shared
        for j in range(chain.components.count):
            total += _affinity(pair, side, chain.components, j) if j != one and j != other else 0.0
        chance += shared / total
    return math.log(chance / count)


def _log_split_density(model: Model, pair: Components, whole: Components) -> float:
    """Return ln of the density with which a split of ``whole`` gives a pair, in either order."""
    stddev: float = whole.rows[0, STDDEV]
    share: float = (
        pair.rows[0, AMPLITUDE] * pair.rows[0, STDDEV] / (whole.rows[0, AMPLITUDE] * stddev)
    )
    product: float = share * (1.0 - share)
    spare: float = 1.0 - product * ((pair.rows[1, MEAN] - pair.rows[0, MEAN]) / stddev) ** 2
    widths: float = gaussian_density(
        math.log(pair.rows[0, STDDEV] / pair.rows[1, STDDEV]), SPLIT_WIDTHS
    )
    total: float = math.log(max(widths * spare * product * math.sqrt(abs(product)) / stddev, TINY))
    brightest: int = brightest_name(model, whole, 0) if model.ratios_at > 0 else -1
    for p in range(3, len(model.parameters)):
        gap: float = pair.rows[0, AMPLITUDE + p] - pair.rows[1, AMPLITUDE + p]
        total += math.log(gaussian_density(gap, SPLIT_SHAPES) + TINY) if p != brightest else 0.0
    return total


def _split_at_random(fit: Fit, chain: Chain, whole: Components, pair: Components) -> None:
    share: float = uniform(chain.generator)
    apart: float = 2.0 * uniform(chain.generator) - 1.0  # its square is the variance between them
    ratio: float = math.exp(SPLIT_WIDTHS * gaussian(chain.generator))
    stddev: float = whole.rows[0, STDDEV]
    gap: float = stddev * apart / math.sqrt(share * (1.0 - share))
    second: float = stddev * math.sqrt(
        (1.0 - apart * apart) / (share * ratio * ratio + 1.0 - share)
    )
    area: float = whole.rows[0, AMPLITUDE] * stddev
    pair.count = 0
    push(whole, 0, pair)
    push(whole, 0, pair)
    mean: float = whole.rows[0, MEAN]
    set_core(pair, 0, area * share / (ratio * second), mean - (1.0 - share) * gap, ratio * second)
    set_core(pair, 1, area * (1.0 - share) / second, mean + share * gap, second)
    brightest: int = brightest_name(fit.model, whole, 0) if fit.model.ratios_at > 0 else -1
    for p in range(3, len(fit.model.parameters)):
        change: float = SPLIT_SHAPES * gaussian(chain.generator) if p != brightest else 0.0
        pair.rows[0, AMPLITUDE + p] += (1.0 - share) * change
        pair.rows[1, AMPLITUDE + p] -= share * change


def try_split(fit: Fit, chain: Chain) -> None:
    """Propose two components for one."""
    count: int = chain.components.count
    if count >= chain.capacity:
        return
    k: int = pick(chain.generator, count)
    begin_move(fit)
    lift(fit, chain, k)
    _split_at_random(fit, chain, fit.search.old, fit.search.fresh)
    if is_plausible(fit, chain):
        log_hastings: float = _log_pair_chance(chain, fit.search.fresh, k, k, count + 1)
        log_hastings -= _log_split_density(fit.model, fit.search.fresh, fit.search.old)
        decide(fit, chain, log_hastings + math.log(float(count)))


def try_merge(fit: Fit, chain: Chain, anew: bool) -> None:
    """Propose one component for two; or, ``anew``, another two of the same moments."""
    count: int = chain.components.count
    k: int = pick(chain.generator, count)
    total: float = 0.0
    partner: int = -1
    for j in range(count):
        affinity: float = _affinity(chain.components, j, chain.components, k) if j != k else 0.0
        total += affinity
        partner = j if uniform(chain.generator) * total < affinity else partner
    if (
        partner < 0
        or chain.components.rows[k, AMPLITUDE] * chain.components.rows[partner, AMPLITUDE] < 0.0
    ):
        return
    brightest: int = (
        brightest_name(fit.model, chain.components, k) if fit.model.ratios_at > 0 else -1
    )
    if brightest >= 0 and brightest != brightest_name(fit.model, chain.components, partner):
        return
    begin_move(fit)
    lift(fit, chain, k)
    lift(fit, chain, partner)
    merge(fit.search.old, 0, 1, fit.search.proposed)
    if brightest >= 0:
        fit.search.proposed.rows[0, AMPLITUDE + brightest] = 1.0
    if anew:
        _split_at_random(fit, chain, fit.search.proposed, fit.search.fresh)
    else:
        select(fit.search.proposed, 0, 1, fit.search.fresh)
    if not is_plausible(fit, chain):
        return
    log_hastings: float = _log_split_density(fit.model, fit.search.old, fit.search.proposed)
    log_hastings -= _log_pair_chance(chain, fit.search.old, k, partner, count)
    if anew:
        log_hastings += _log_pair_chance(chain, fit.search.fresh, k, partner, count)
        log_hastings -= _log_split_density(fit.model, fit.search.fresh, fit.search.proposed)
    else:
        log_hastings -= math.log(count - 1.0)
    decide(fit, chain, log_hastings)
