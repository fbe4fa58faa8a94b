"""The population: the prior density of a component, as the sampler needs it.

It is a density in ln(strength), mean and ln(stddev), and in the other parameters as they are. A
broad default, set by the noise and the band, is mixed with any histograms that a survey gave.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..layout import (
    AMPLITUDE,
    BAND,
    CENTRE_CELLS,
    DEFAULT_SHARE,
    HIGHEST,
    HUGE,
    LOWEST,
    MEAN,
    SCATTER,
    SHARE,
    STDDEV,
    STRENGTH_CELLS,
    STRETCH,
    TINY,
    USUAL,
    WIDTH_CELLS,
    Matrix,
    Vector,
)
from ..likelihood.loading import strength_unit
from ..model.components import set_core
from ..model.strengths import brightest_name, n_shapes
from ..numerics.channels import absorbs, band_span
from ..numerics.random import Generator, gaussian, gaussian_density, pick, pick_weighted, uniform
from ..records import Components, Fit, Model
from ..tuning import USUAL_PLACES

# The default's strengths have a Gumbel distribution in the logarithm, with this mode in units of
# the noise and this scale; so few lines are too faint to see, and bright ones follow a power law.
USUAL_STRENGTH = 5.0
STRENGTH_SCALE = 1.1
# Its stddevs are log-normal, about the geometric mean of a channel and this share of the band.
BROAD_WIDTH = 0.08
WIDTH_SCALE = 0.9
# A name's ratio to the brightest has a density that goes as one over itself plus this.
FAINT_RATIO = 0.05
# Each further component is this likely; a geometric distribution has the longest tail of a mean.
ANOTHER = 0.75


@dataclass(slots=True)
class Population:
    """The histograms that `layout` describes, and the scales of one spectrum's default."""

    frame: Vector
    density: Matrix
    centres: Vector
    counts: Vector
    summed_density: Vector
    summed_centres: Vector
    log_unit: float = 0.0  # of the histogram's strengths
    log_strength: float = 0.0
    log_width: float = 0.0


def new_population(frame: Vector, density: Matrix, centres: Vector, counts: Vector) -> Population:
    """Add the running sums by which the histograms are drawn from."""
    width: int = density.shape[1]
    sizes: Vector = np.empty(len(density) * width)
    places: Vector = np.empty(len(centres))
    for i in range(len(sizes)):
        sizes[i] = density[i // width, i % width] + (sizes[i - 1] if i > 0 else 0.0)
    for i in range(len(places)):
        places[i] = centres[i] + (places[i - 1] if i > 0 else 0.0)
    return Population(frame, density, centres, counts, sizes, places)


def set_default(fit: Fit, population: Population) -> None:
    """Scale the default to the spectrum in hand, by the band in which a line is clearest."""
    clearest: float = TINY
    for line in range(len(fit.model.lines)):
        b: int = int(fit.model.lines[line, BAND])
        total: float = 0.0
        for i in range(fit.bands.first[b], fit.bands.last[b]):
            total += fit.noise.weight[i] * (
                abs(fit.baseline.level[i]) if absorbs(fit.bands, b) else 1.0
            )
        response: float = total * fit.model.lines[line, SHARE] / (fit.data.used[b] + 1.0)
        if response > clearest:
            clearest = response
            width: float = math.sqrt(BROAD_WIDTH * min(band_span(fit.bands, b), USUAL_PLACES))
            population.log_width = math.log(width / fit.model.lines[line, STRETCH])
    population.log_strength = math.log(USUAL_STRENGTH / clearest)
    population.log_unit = math.log(strength_unit(fit))


def _within_cell(frame: Vector, at: int, cell: int, generator: Generator) -> float:
    return frame[at] + frame[at + 1] * (cell + uniform(generator))


def draw_core(fit: Fit, population: Population, generator: Generator, out: Components) -> None:
    """Draw the size of row 0's amplitude, its mean and its stddev from the prior."""
    low: float = fit.model.parameters[1, LOWEST]
    log_strength: float = population.log_strength - STRENGTH_SCALE * math.log(
        -math.log(uniform(generator))
    )
    log_width: float = population.log_width + WIDTH_SCALE * gaussian(generator)
    mean: float = low + uniform(generator) * (fit.model.parameters[1, HIGHEST] - low)
    if uniform(generator) > population.frame[DEFAULT_SHARE]:
        cell: int = pick_weighted(generator, population.summed_density)
        width: int = population.density.shape[1]
        log_strength = (
            _within_cell(population.frame, STRENGTH_CELLS, cell // width, generator)
            - population.log_unit
        )
        log_width = _within_cell(population.frame, WIDTH_CELLS, cell % width, generator)
    if uniform(generator) > population.frame[DEFAULT_SHARE]:
        cell = pick_weighted(generator, population.summed_centres)
        mean = _within_cell(population.frame, CENTRE_CELLS, cell, generator)
    set_core(out, 0, math.exp(log_strength), mean, math.exp(log_width))


def _default_size(population: Population, log_strength: float, log_width: float) -> float:
    fall: float = math.exp(min((population.log_strength - log_strength) / STRENGTH_SCALE, 6.0))
    widths: float = gaussian_density(log_width - population.log_width, WIDTH_SCALE)
    return widths * fall * math.exp(-fall) / STRENGTH_SCALE


def _cell(frame: Vector, at: int, value: float, count: int) -> int:
    """Return the cell of a histogram's axis that holds a value, or -1."""
    place: float = (value - frame[at]) / frame[at + 1]
    return int(place) if 0.0 <= place < count else -1


def log_core_prior(fit: Fit, population: Population, components: Components, k: int) -> float:
    """Return ln(density) of a component's first three parameters, for its sign."""
    log_strength: float = math.log(abs(components.rows[k, AMPLITUDE]))
    log_width: float = math.log(components.rows[k, STDDEV])
    size: float = _default_size(population, log_strength, log_width)
    place: float = 1.0 / (fit.model.parameters[1, HIGHEST] - fit.model.parameters[1, LOWEST])
    if len(population.centres) > 0:
        strength: float = log_strength + population.log_unit
        i: int = _cell(population.frame, STRENGTH_CELLS, strength, len(population.density))
        j: int = _cell(population.frame, WIDTH_CELLS, log_width, population.density.shape[1])
        c: int = _cell(
            population.frame, CENTRE_CELLS, components.rows[k, MEAN], len(population.centres)
        )
        rest: float = population.frame[DEFAULT_SHARE]
        size = rest * size + (1.0 - rest) * (population.density[i, j] if min(i, j) >= 0 else 0.0)
        place = rest * place + (1.0 - rest) * (population.centres[c] if c >= 0 else 0.0)
    return math.log(size * place * (0.5 if fit.options.both_signs else 1.0) + TINY)


def log_count_prior(population: Population, count: int) -> float:
    """Return ln of the prior odds of ``count`` components to one fewer, in any order."""
    known: bool = count < len(population.counts)
    odds: float = population.counts[count] / population.counts[count - 1] if known else ANOTHER
    return math.log(count * odds)


def _ratio_sides(model: Model) -> float:
    return 2.0 if model.parameters[model.ratios_at, LOWEST] < 0.0 else 1.0


def log_shape_prior(model: Model, components: Components, k: int) -> float:
    """Return ln(density) of the other parameters; -HUGE beyond their limits."""
    total: float = 0.0
    for p in range(3, n_shapes(model)):
        value: float = components.rows[k, AMPLITUDE + p]
        low: float = model.parameters[p, LOWEST]
        high: float = model.parameters[p, HIGHEST]
        if not low <= value <= high:
            return -HUGE
        scatter: float = model.parameters[p, SCATTER]
        offset: float = value - model.parameters[p, USUAL]
        total += math.log(
            gaussian_density(offset, scatter) if scatter > 0.0 else 1.0 / (high - low)
        )
    if model.ratios_at == 0:
        return total
    brightest: int = brightest_name(model, components, k)
    norm: float = _ratio_sides(model) * math.log(1.0 + 1.0 / FAINT_RATIO)
    for p in range(model.ratios_at, len(model.parameters)):
        ratio: float = components.rows[k, AMPLITUDE + p]
        if abs(ratio) > 1.0 or (ratio < 0.0 and model.parameters[p, LOWEST] >= 0.0):
            return -HUGE
        total -= math.log(
            float(model.n_names) if p == brightest else norm * (abs(ratio) + FAINT_RATIO)
        )
    return total


def draw_shape(model: Model, generator: Generator, out: Components) -> None:
    """Draw those of row 0 from their prior."""
    for p in range(3, n_shapes(model)):
        low: float = model.parameters[p, LOWEST]
        value: float = low + uniform(generator) * (model.parameters[p, HIGHEST] - low)
        if model.parameters[p, SCATTER] > 0.0:
            value = model.parameters[p, USUAL] + model.parameters[p, SCATTER] * gaussian(generator)
        out.rows[0, AMPLITUDE + p] = value
    if model.ratios_at == 0:
        return
    for p in range(model.ratios_at, len(model.parameters)):
        ratio: float = FAINT_RATIO * ((1.0 + 1.0 / FAINT_RATIO) ** uniform(generator) - 1.0)
        out.rows[0, AMPLITUDE + p] = (
            -ratio if _ratio_sides(model) * uniform(generator) > 1.0 else ratio
        )
    out.rows[0, AMPLITUDE + model.ratios_at + pick(generator, model.n_names)] = 1.0
