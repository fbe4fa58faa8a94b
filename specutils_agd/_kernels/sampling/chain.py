"""Run a chain from a fit until it has mixed, in fixed memory.

It keeps a fixed number of draws. While they are too alike, it throws every other one away and goes
on at twice the spacing.
"""

import math

import numpy as np

from ..allocation import room_for
from ..layout import AMPLITUDE, BLOCK, LOG_PRIOR, STDDEV, TINY, Matrix
from ..likelihood.loading import strength_unit
from ..likelihood.red import component_noise, measure_red_noise, noise_power
from ..model.components import copy_row, is_wanted, push, select
from ..model.strengths import normalize_ratios
from ..numerics.random import pick
from ..prior.population import log_core_prior, log_shape_prior, set_default
from ..proposals.peaks import find_peaks
from ..proposals.readings import has_pattern, read_as_line
from ..records import Components, Fit
from .jumps import try_birth, try_death, try_merge, try_split
from .metropolis import Chain
from .steps import step_group, step_name

# Moves between draws at first: so many, and so many more for each pair of components, of which each
# has a few neighbours at most. With a quarter, 95% intervals of synthetic HI held 86% of truths.
FIRST_SPACING = 4
SPACING_PER_PAIR = 4
MOST_NEIGHBORS = 5
MOST_DOUBLINGS = 3
# The chain ends once its draws are worth this share of as many independent ones, and has not
# mixed if they are worth less than the second. The worth is measured on so many batches.
ENOUGH_DRAWS = 0.3
TOO_FEW_DRAWS = 0.07
BATCHES = 10
# Peaks of the residual with this chi-squared are likely places for a birth.
LIKELY_PEAK = 4.0
# Columns of the draws that are kept.
DRAW_COUNT = 0
DRAW_LIKELIHOOD = 1
DRAW_WIDTHS = 2
DRAW_PARAMETERS = 3


def _make_move(fit: Fit, chain: Chain) -> None:
    """Try one move; each is as often chosen as its reverse."""
    choice: int = pick(chain.generator, 12)
    if choice < 2:
        try_birth(fit, chain)
    elif chain.components.count == 0:
        return
    elif choice < 4:
        try_death(fit, chain)
    elif choice < 6:
        try_split(fit, chain)
    elif choice < 10:
        try_merge(fit, chain, choice >= 8)
    else:
        step_group(fit, chain)
    if fit.model.ratios_at > 0 and chain.components.count > 0:
        step_name(fit, chain)


def start_chain(fit: Fit, components: Components, chain: Chain) -> None:
    """Start from the wanted components of a restored fit."""
    noise: float = 0.0
    chain.components.count = 0
    set_default(fit, chain.population)
    for b in range(len(fit.bands.first)):
        measure_red_noise(fit, b, components)
    for k in range(components.count):
        if is_wanted(fit.options, components, k):
            noise += component_noise(fit, components, k)
            normalize_ratios(fit.model, components, k)
            prior: float = log_core_prior(fit, chain.population, components, k)
            components.rows[k, LOG_PRIOR] = prior + max(
                log_shape_prior(fit.model, components, k), -1e3
            )
            push(components, k, chain.components)
    count: int = chain.components.count
    chain.precision = 0.5 * count / noise if count > 0 else 0.5 / noise_power(fit, 0, 2.0)
    chain.capacity = min(min(room_for(fit) - 2, 2 * count + 2 * BLOCK), fit.options.max_components)
    select(chain.components, 0, count, chain.likely)
    fit.search.penalty = fit.options.penalty
    peaks: list[tuple[float, float, float, float]] = find_peaks(fit, LIKELY_PEAK)
    for _score, height, place, stddev in peaks:
        if chain.likely.count < min(count + BLOCK, chain.capacity) and not has_pattern(fit):
            read_as_line(fit, chain.likely, chain.likely.count, height, place, stddev)
            chain.likely.count += 1


def _worth(draws: Matrix, column: int) -> float:
    """Return the share of the draws that are independent, by the means of batches."""
    size: int = len(draws) // BATCHES
    mean: float = 0.0
    for row in range(len(draws)):
        mean += draws[row, column] / len(draws)
    within: float = TINY
    between: float = TINY
    for batch in range(BATCHES):
        total: float = 0.0
        for row in range(batch * size, (batch + 1) * size):
            total += draws[row, column] - mean
            within += (draws[row, column] - mean) ** 2
        between += total * total * BATCHES / (BATCHES - 1.0)
    return within / between


def _record(fit: Fit, chain: Chain, draws: Matrix, row: int) -> None:
    width: int = len(fit.model.parameters)
    draws[row, DRAW_COUNT] = float(chain.components.count)
    draws[row, DRAW_LIKELIHOOD] = chain.log_likelihood
    draws[row, DRAW_WIDTHS] = 0.0
    for k in range(chain.components.count):
        draws[row, DRAW_WIDTHS] += (
            math.log(chain.components.rows[k, STDDEV]) - chain.population.log_width
        )
        for p in range(width):
            draws[row, DRAW_PARAMETERS + k * width + p] = chain.components.rows[k, AMPLITUDE + p]


def run_chain(fit: Fit, chain: Chain, count: int, out: list[float]) -> bool:
    """Append ``count`` draws, a row of the draw's number and the parameters for each component.

    Tell whether the chain mixed.
    """
    width: int = len(fit.model.parameters)
    draws: Matrix = np.full((count, DRAW_PARAMETERS + chain.capacity * width), 0.0)
    pairs: int = chain.components.count * min(chain.components.count, MOST_NEIGHBORS)
    spacing: int = FIRST_SPACING + SPACING_PER_PAIR * (pairs + fit.model.n_names - 1)
    for _ in range(spacing * count // BATCHES):
        _make_move(fit, chain)
    worth: float = 0.0
    for doubling in range(MOST_DOUBLINGS + 1):
        kept: int = count // 2 if doubling > 0 else 0
        for row in range(kept):
            copy_row(draws, 2 * row + 1, draws, row)
        for row in range(kept, count):
            for _ in range(spacing << doubling):
                _make_move(fit, chain)
            _record(fit, chain, draws, row)
        worth = min(_worth(draws, DRAW_LIKELIHOOD), _worth(draws, DRAW_WIDTHS))
        if worth > ENOUGH_DRAWS:
            break
    for row in range(count):
        for k in range(int(draws[row, DRAW_COUNT])):
            out.append(float(row))
            for p in range(width):
                out.append(
                    draws[row, DRAW_PARAMETERS + k * width + p]
                    * (strength_unit(fit) if p == 0 else 1.0)
                )
    return worth > TOO_FEW_DRAWS
