"""The penalty of a component: -2 ln of its prior odds, which it must gain in chi-squared.

Components are a Poisson process. The caller's ``penalty`` is that of a line of ordinary width in a
plain band, and all else that makes a component less likely adds to it.
"""

import math

import numpy as np

from ..layout import (
    AMPLITUDE,
    CHOSEN,
    CLEAN,
    DAMPED,
    DELTA_CHI2,
    HEIGHT,
    HUGE,
    KIND,
    LAYER,
    MEAN,
    PLACE,
    RED_NOISE,
    SHAPE_PENALTY,
    STDDEV,
    SUPPORTED,
    THERMAL,
    WIDTH,
    Vector,
)
from ..likelihood.background import background_power
from ..likelihood.correlation import short_power
from ..likelihood.loading import total_used
from ..likelihood.red import component_noise, noise_power
from ..likelihood.weights import signal_at
from ..model.components import is_lone, is_wanted
from ..model.footprint import are_close, height_at, likeness, main_channel, own_power
from ..model.strengths import find_strengths, n_shapes
from ..numerics.channels import band_span, channel_width, clamp, used_range
from ..numerics.special import bell, occam
from ..records import Components, Fit
from ..tuning import (
    BROAD_PENALTY,
    BROAD_SHARE,
    CANCELLING_PENALTY,
    CANCELLING_SHARE,
    CLEAR_MARGIN,
    CUT_PENALTY,
    CUT_WIDTH,
    DEEPEST_CLOUD,
    DEPTH_SCATTER,
    JOINED_SHARE,
    LONE_PENALTY,
    MERGE_REACH,
    NARROW_PENALTY,
    SECOND_SOURCE_PENALTY,
    SEEN_REACH,
    SHAPE_PARAMETER_PENALTY,
    SPIKE_PENALTY,
    SUPPORTED_SHARE,
    UNCERTAINTY_PENALTY,
    USUAL_PLACES,
    WIDEST_CLOUD,
    WIDTH_SCATTER,
)
from .ratios import ratio_penalty

FORBIDDEN = 1e9


def set_penalty(fit: Fit, penalty: float) -> None:
    """Put a penalty in force, raised for the chances that noise has to pay it.

    The rate of false lines goes as the number of places times exp(-penalty / 2).
    """
    places: float = 0.0
    for b in range(len(fit.bands.first)):
        places = max(places, fit.data.used[b] / (fit.noise.length[b] * USUAL_PLACES))
    places = max(places, 1.0) * (2.0 if fit.options.both_signs else 1.0)
    fit.search.penalty = penalty + 2.0 * math.log(places)


def is_clear(fit: Fit, power: float) -> bool:
    """Tell whether a feature is too strong to be noise by any chance that matters."""
    return power > fit.search.penalty + 2.0 * CLEAR_MARGIN


def note_shape_penalty(fit: Fit, components: Components, k: int) -> None:
    """Note what the opacity and the names' strengths cost, from the fit that gave them."""
    if is_lone(components, k):
        return
    opacity: float = 0.0
    if fit.model.strengths == THERMAL:
        find_strengths(fit.model, components, k, fit.scratch)
        for g in range(len(fit.scratch.opacity)):
            opacity = max(opacity, fit.scratch.opacity[g, 0])
    components.rows[k, SHAPE_PENALTY] = (
        math.log(max(opacity / DEEPEST_CLOUD, 1.0)) / DEPTH_SCATTER
    ) ** 2
    if fit.model.ratios_at == 0:
        return
    heights: Vector = np.empty(fit.model.n_names)
    information: Vector = np.empty(fit.model.n_names)
    noise: float = component_noise(fit, components, k)
    for j in range(fit.model.n_names):
        p: int = fit.model.ratios_at + j
        heights[j] = components.rows[k, AMPLITUDE] * components.rows[k, AMPLITUDE + p]
        information[j] = fit.equations.own[fit.trial.unknowns[k] + p] / noise
    components.rows[k, SHAPE_PENALTY] += ratio_penalty(
        fit.model, heights, information, components.rows[k, MEAN], components.rows[k, STDDEV]
    )


def in_source(fit: Fit, source: float, mean: float, stddev: float) -> bool:
    """Tell whether a component of a pattern belongs to the source whose mean is given."""
    reach: float = fit.model.source_reach * abs(source - fit.model.source_origin)
    return fit.model.source_reach == 0.0 or not abs(mean - source) > reach + 2.0 * stddev


def note_source(fit: Fit, components: Components) -> None:
    """Note where the clearest component of the pattern is."""
    clearest: float = 0.0
    fit.search.source = np.nan
    for k in range(components.count if fit.model.source_reach > 0.0 else 0):
        _b, channel = main_channel(fit.bands, components, k)
        power: float = (components.rows[k, HEIGHT] * fit.noise.weight[channel]) ** 2
        if not is_lone(components, k) and power > clearest:
            clearest = power
            fit.search.source = components.rows[k, MEAN]


def kind_penalty(fit: Fit, components: Components, k: int) -> float:
    """Return the part of a penalty that comes from what a component is taken to be."""
    if is_lone(components, k):
        return LONE_PENALTY
    extra: float = components.rows[k, SHAPE_PENALTY]
    extra += (
        SHAPE_PARAMETER_PENALTY * (n_shapes(fit.model) - 3) if len(fit.model.layers) == 0 else 0.0
    )
    if fit.model.profile == DAMPED:  # a wider trough is made by damping wings, or by several clouds
        speed: float = components.rows[k, STDDEV] / abs(
            components.rows[k, MEAN] - fit.model.source_origin
        )
        extra += (math.log(max(speed / WIDEST_CLOUD, 1.0)) / WIDTH_SCATTER) ** 2
    apart: bool = not in_source(
        fit, fit.search.source, components.rows[k, MEAN], components.rows[k, STDDEV]
    )
    return extra + SECOND_SOURCE_PENALTY if apart else extra


def opponent(components: Components, k: int) -> tuple[int, float]:
    """Find the stronger component that most cancels ``k``; return it (-1 for none) and how well."""
    strongest: float = 0.0
    found: int = -1
    power: float = components.rows[k, HEIGHT] ** 2 * components.rows[k, WIDTH]
    for j in range(components.count):
        opposite: bool = components.rows[j, HEIGHT] * components.rows[k, HEIGHT] < 0.0
        if opposite and components.rows[j, HEIGHT] ** 2 * components.rows[j, WIDTH] > power:
            gap: float = components.rows[j, PLACE] - components.rows[k, PLACE]
            share: float = likeness(gap, components.rows[j, WIDTH], components.rows[k, WIDTH])
            if share > strongest:
                strongest = share
                found = j
    return found, strongest


def _sign_penalty(fit: Fit, components: Components, k: int) -> float:
    """Emission and absorption can imitate any blend, so they may not all but cancel.

    A notch that does not cross the baseline is no line if its sign was not asked for, and otherwise
    waits until lines of one sign have done all that they can.
    """
    other, share = opponent(components, k)
    if share > CANCELLING_SHARE:
        return FORBIDDEN
    waits: bool = not (fit.search.notches and is_wanted(fit.options, components, k))
    if other >= 0 and waits and (components.rows[k, HEIGHT] < 0.0 or fit.options.both_signs):
        inside: bool = (
            height_at(components, k, components.rows[k, PLACE]) / components.rows[k, HEIGHT] < -1.0
        )
        if inside and components.rows[k, WIDTH] < 2.0 * components.rows[other, WIDTH]:
            fit.search.notch_waits = True
            return FORBIDDEN
    unexpected: bool = not (is_wanted(fit.options, components, k) or is_lone(components, k))
    return CANCELLING_PENALTY * share * share + (LONE_PENALTY if unexpected else 0.0)


def _cut_penalty(fit: Fit, components: Components, k: int, b: int) -> float:
    """Return the cost of being seen from one side only, as a bend at an end of the band is."""
    first, last = used_range(fit.bands, b, fit.noise.weight)
    place: float = components.rows[k, PLACE]
    room: float = max(min(place - fit.bands.x[first], fit.bands.x[last] - place), 0.0)
    # A narrow one pays less, so that it is fitted, and `trim_edges` leaves its channels out.
    breadth: float = min(components.rows[k, WIDTH] / (CUT_WIDTH * band_span(fit.bands, b)), 1.0)
    return CUT_PENALTY * breadth * bell(room / (SEEN_REACH * components.rows[k, WIDTH]))


def _joins_another(components: Components, k: int, limit: float) -> bool:
    """Tell whether a component and a like one below ``limit`` are one blended feature."""
    for j in range(components.count):
        ratio: float = components.rows[j, WIDTH] / components.rows[k, WIDTH]
        below: bool = components.rows[j, PLACE] < limit
        if below and ratio + 1.0 / ratio < 8.0 and are_close(components, j, k, MERGE_REACH):
            return True
    return False


def penalty_of(fit: Fit, components: Components, k: int) -> float:
    """Return the fall in chi-squared that component ``k`` must bring."""
    if components.rows[k, KIND] == LAYER:
        return 0.0
    b, channel = main_channel(fit.bands, components, k)
    channels: float = components.rows[k, WIDTH] / channel_width(fit.bands, channel)
    # Narrow lines have the most places in which to be noise, and broad ones are rare.
    broad: float = (components.rows[k, WIDTH] / (BROAD_SHARE * band_span(fit.bands, b))) ** 2
    penalty: float = fit.search.penalty + NARROW_PENALTY / (channels * channels)
    penalty += BROAD_PENALTY * broad / (1.0 + broad)
    if components.rows[k, SUPPORTED] > 0.0:
        penalty *= SUPPORTED_SHARE
    if not fit.model.plain:
        penalty += kind_penalty(fit, components, k)
    if fit.search.two_signs:
        penalty += _sign_penalty(fit, components, k)
    power: float = noise_power(fit, b, channels)
    if fit.bands.table[b, CHOSEN] > 0.0:
        penalty += _cut_penalty(fit, components, k, b)
        # A source must stand out from red noise once, or the baseline would take it bit by bit.
        if fit.noise.terms[b] & RED_NOISE > 0 and _joins_another(components, k, HUGE):
            stands_out: bool = own_power(fit, components, k) > JOINED_SHARE * penalty * power
            power = short_power(fit.noise, b, channels) if stands_out else power
    if not fit.search.growing:
        power = background_power(fit, components, k, power)
        alone: bool = len(fit.model.lines) == 1 and components.rows[k, SUPPORTED] == 0.0
        if fit.bands.table[b, CLEAN] > 0.0 and alone:
            penalty += SPIKE_PENALTY * clamp(2.0 * (1.0 - channels), 0.0, 1.0)
    return penalty * (1.0 + UNCERTAINTY_PENALTY * fit.noise.uncertainty[b]) * power


def total_penalty(fit: Fit, components: Components) -> float:
    """Sum the penalties of all."""
    total: float = 0.0
    for k in range(components.count):
        total += penalty_of(fit, components, k)
    return total


def _empty_share(fit: Fit) -> float:
    """Return the share of the channels in which the lines are under the noise."""
    empty: float = 0.0
    for i in range(len(fit.bands.x)):
        empty += fit.data.live[i] if signal_at(fit, i) ** 2 < 1.0 else 0.0
    return empty / total_used(fit)


def prior_cost(fit: Fit, components: Components) -> float:
    """Return what all the components cost, when they are set against another kind of feature.

    A source pays for its volume as if it stood alone; Laplace's own would make it cheapest just
    where the baseline can imitate it. It pays for being there once, and its other components pay
    for one parameter each. That holds as far as the band is empty, or it might be the continuum.
    """
    total: float = 0.0
    empty: float = _empty_share(fit)
    for k in range(components.count):
        power: float = max(components.rows[k, DELTA_CHI2], own_power(fit, components, k))
        waived: float = empty if _joins_another(components, k, components.rows[k, PLACE]) else 0.0
        total += occam(power, penalty_of(fit, components, k), 3.0 - 2.0 * waived)
        total -= waived * fit.search.penalty
    return total
