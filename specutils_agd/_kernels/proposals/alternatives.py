"""Other explanations of fitted components, which no small step of a fit reaches."""

import math

from ..allocation import new_components
from ..layout import (
    AMPLITUDE,
    BAND,
    DAMPED,
    DAMPING,
    DELTA_CHI2,
    DEPTH_RANK,
    HEIGHT,
    HIGHEST,
    HUGE,
    KIND,
    LAYER,
    LOWEST,
    MAIN_LINE,
    MEAN,
    NAME,
    OFFSET,
    PATTERN,
    PLACE,
    SHARE,
    STDDEV,
    STRETCH,
    TINY,
    WIDTH,
)
from ..likelihood.trial import exchange
from ..model.components import copy_row, is_lone, push, select, set_core
from ..model.footprint import main_channel, note_footprint, separation
from ..model.limits import start_component
from ..model.lines import line_shape, locate, n_lines, thin_height
from ..model.strengths import find_strengths
from ..numerics.special import AREA_PER_STDDEV
from ..prior.penalty import in_source
from ..records import Components, Fit
from .peaks import bin_trial
from .readings import Sums, match_pattern, new_sums, read_as, read_as_line

# So many other readings of a line are fitted, if they promise this share of the present one's
# score.
MOST_READINGS = 3
READING_SHARE = 0.5
# The order of two layers is tried only if the product of their depths, where they meet, is this
# much.
LEAST_HIDDEN = 0.005


def may_be_damped(fit: Fit, components: Components, k: int) -> bool:
    """Tell whether a component is a deep line that may have natural wings."""
    return fit.model.profile == DAMPED and components.rows[k, AMPLITUDE] > 1.0


def _claim_trough(fit: Fit, b: int, centre: float, out: Components) -> int:
    """Make ``out`` the pattern with its most damped line on a trough; return that line, or -1."""
    best: int = -1
    most: float = 0.0
    for line in range(len(fit.model.lines)):
        mean: float = (centre - fit.model.lines[line, OFFSET]) / fit.model.lines[line, STRETCH]
        allowed: bool = fit.model.parameters[1, LOWEST] <= mean <= fit.model.parameters[1, HIGHEST]
        wings: float = fit.model.lines[line, SHARE] * fit.model.lines[line, DAMPING]
        if fit.model.lines[line, BAND] == b and allowed and wings > most:
            most = wings
            best = line
            start_component(fit.model, out, 0, PATTERN, 1.0, mean, 1.0)
    out.count = 1
    for j in range(fit.model.n_names if fit.model.ratios_at > 0 and best >= 0 else 0):
        out.rows[0, AMPLITUDE + fit.model.ratios_at + j] = float(fit.model.lines[best, NAME] == j)
    return best


def propose_damping(fit: Fit, components: Components, k: int, removed: list[int]) -> bool:
    """Propose, for a broad, deep line, a narrow one whose damping wings reach as far.

    The flat part of the curve of growth lies between the two, and no fit crosses it. Any other
    broad line there, which stood in for those wings, goes too.
    """
    b, channel = main_channel(fit.bands, components, k)
    low: int = channel
    high: int = channel
    while low > fit.bands.first[b] and fit.residual.depth[0, low] > 1.0:
        low -= 1
    while high < fit.bands.last[b] - 1 and fit.residual.depth[0, high] > 1.0:
        high += 1
    reach: float = 0.5 * (fit.bands.x[high] - fit.bands.x[low])
    centre: float = 0.5 * (fit.bands.x[high] + fit.bands.x[low])
    line: int = int(components.rows[k, MAIN_LINE])
    select(components, k, k + 1, fit.search.proposed)
    lone: bool = is_lone(components, k)
    if lone:  # a trough that is too wide for a cloud is at first taken for another line
        line = _claim_trough(fit, b, centre, fit.search.proposed)
        if line < 0:
            return False
    stretch: float = fit.model.lines[line, STRETCH]
    # Wings fall to a depth of one at that reach, whatever the width of a core well inside it.
    stddev: float = reach / 8.0
    wings: float = 2.0 * line_shape(fit.model, fit.search.proposed, 0, line) / AREA_PER_STDDEV
    depth: float = reach * reach / (wings * stddev + 1e-30)
    own: float = components.rows[k, AMPLITUDE] * components.rows[k, STDDEV]
    own *= 1.0 if lone else stretch
    if depth > fit.model.parameters[0, HIGHEST] or not 0.1 * depth * stddev > own:
        return False
    for j in range(components.count):
        inside: bool = abs(components.rows[j, PLACE] - centre) < reach
        if j == k or (inside and components.rows[j, WIDTH] > stddev):
            removed.append(j)
    mean: float = (centre - fit.model.lines[line, OFFSET]) / stretch
    set_core(fit.search.proposed, 0, depth, mean, stddev / stretch)
    note_footprint(fit, fit.search.proposed, 0)
    return reach > components.rows[k, WIDTH]


def propose_depth(fit: Fit, components: Components, k: int, behind: bool) -> bool:
    """Propose an absorbing layer in front of all that it overlaps, or behind them.

    A wrong order leaves a residual that would pass for an emission-only component.
    """
    side: float = 1.0 if behind else -1.0
    furthest: float = side * components.rows[k, DEPTH_RANK]
    passes: bool = False
    for j in range(components.count if components.rows[k, KIND] == LAYER else 0):
        if components.rows[j, KIND] == LAYER:
            beyond: bool = (
                side * (components.rows[j, DEPTH_RANK] - components.rows[k, DEPTH_RANK]) > 0.0
            )
            shared: float = math.exp(
                -0.5
                * separation(components, j, components.rows[k, PLACE], components.rows[k, WIDTH])
            )
            hidden: float = shared * components.rows[j, AMPLITUDE] * components.rows[k, AMPLITUDE]
            passes = passes or (beyond and hidden > LEAST_HIDDEN)
            furthest = max(furthest, side * components.rows[j, DEPTH_RANK])
    select(components, k, k + 1, fit.search.proposed)
    fit.search.proposed.rows[0, DEPTH_RANK] = side * (furthest + 1.0)
    return passes


def propose_lone(fit: Fit, components: Components, k: int) -> bool:
    """Propose a pattern's main line alone, as a line that the pattern lacks."""
    if not fit.model.other_lines or is_lone(components, k):
        return False
    fit.search.proposed.count = 1
    height: float = components.rows[k, HEIGHT]
    read_as_line(
        fit, fit.search.proposed, 0, height, components.rows[k, PLACE], components.rows[k, WIDTH]
    )
    return True


def source_members(fit: Fit, components: Components) -> list[int]:
    """List the main source's components, the clearest first, if the pattern has names."""
    members: list[int] = []
    for k in range(components.count):
        if components.rows[k, MEAN] == fit.search.source and not is_lone(components, k):
            members.append(k)
    for k in range(components.count if len(members) == 1 else 0):
        mean: float = components.rows[k, MEAN]
        if k != members[0] and not is_lone(components, k):
            if in_source(fit, fit.search.source, mean, components.rows[k, STDDEV]):
                members.append(k)
    return members


def reading_step(fit: Fit) -> float:
    """Return the stddevs by which two readings differ; blended names trade flux in less."""
    return 0.15 if fit.model.ratios_at > 0 and len(fit.bands.first) == 1 else 1.0


def _blend_centre(fit: Fit, components: Components, k: int) -> float:
    """Return the centroid of a component's main line and of the other names that blend with it."""
    find_strengths(fit.model, components, k, fit.scratch)
    total: float = TINY
    offset: float = 0.0
    for line in range(n_lines(fit.model, components, k) if fit.model.ratios_at > 0 else 0):
        _b, centre, _stddev = locate(fit.bands, fit.model, components, k, line)
        if abs(centre - components.rows[k, PLACE]) < 2.0 * components.rows[k, WIDTH]:
            height: float = abs(thin_height(fit.model, components, k, line, fit.scratch))
            total += height
            offset += height * (centre - components.rows[k, PLACE])
    return components.rows[k, PLACE] + offset / total


def _rank_lines(
    fit: Fit, sums: Sums, components: Components, k: int, place: float
) -> list[tuple[float, int]]:
    """List (-score, line) of the other readings of a component's main line that promise enough."""
    sign: float = 1.0 if components.rows[k, HEIGHT] > 0.0 else -1.0
    mean: float = components.rows[k, MEAN]
    stddev: float = components.rows[k, STDDEV]
    least: float = 0.0
    if not is_lone(components, k):
        least = READING_SHARE * match_pattern(fit, sums, sign, mean, stddev) - fit.search.penalty
    ranking: list[tuple[float, int]] = []
    for line in range(len(fit.model.lines)):
        score: float = read_as(fit, sums, line, sign, place, components.rows[k, WIDTH])
        moved: bool = abs(sums.candidate.rows[0, MEAN] - mean) > 2.0 * reading_step(
            fit
        ) * stddev or is_lone(components, k)
        if score > max(least, 0.0) and moved:
            ranking.append((-score, line))
    ranking.sort()
    return ranking


def other_readings(fit: Fit, components: Components, members: list[int]) -> Components:
    """Return, for each of the best other readings of some components, as many rows as they are.

    All move together, so that a source can change its redshift. Lone lines are there to be taken.
    `bin_residual` must be up to date.
    """
    out: Components = new_components(fit.model, MOST_READINGS * len(members))
    lifted: Components = new_components(fit.model, components.count)
    nothing: Components = new_components(fit.model, 0)
    for k in members:
        push(components, k, lifted)
    for k in range(components.count):
        if is_lone(components, k) and k != members[0] and components.rows[k, HEIGHT] > 0.0:
            push(components, k, lifted)
    exchange(fit, lifted, nothing)
    bin_trial(fit)
    sums: Sums = new_sums(fit)
    centre: float = _blend_centre(fit, components, members[0])
    ranking: list[tuple[float, int]] = _rank_lines(fit, sums, components, members[0], centre)
    main: int = int(components.rows[members[0], MAIN_LINE])
    last: float = HUGE
    for _score, line in ranking:
        first: int = out.count
        for k in members:
            place: float = centre
            place += fit.model.lines[main, STRETCH] * (
                components.rows[k, MEAN] - components.rows[members[0], MEAN]
            )
            sign: float = 1.0 if components.rows[k, HEIGHT] > 0.0 else -1.0
            if (
                out.count < len(out.rows)
                and read_as(fit, sums, line, sign, place, components.rows[k, WIDTH]) > -HUGE
            ):
                copy_row(sums.candidate.rows, 0, out.rows, out.count)
                out.rows[out.count, AMPLITUDE] /= math.sqrt(len(members))
                out.rows[out.count, DELTA_CHI2] = 0.0
                note_footprint(fit, out, out.count)
                out.count += 1
        whole: bool = out.count == first + len(members)
        if (
            whole
            and abs(out.rows[first, MEAN] - last) > reading_step(fit) * out.rows[first, STDDEV]
        ):
            last = out.rows[first, MEAN]
        else:
            out.count = first
    exchange(fit, nothing, lifted)
    bin_trial(fit)
    return out
