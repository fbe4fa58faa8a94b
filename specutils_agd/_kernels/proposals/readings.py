"""What a peak of the residual may be: any line of the pattern, or one that the pattern lacks.

Each *reading* puts the whole pattern on the binned residual, and is scored by the chi-squared that
it would gain there less what the prior makes of it. `bin_residual` must be up to date.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..allocation import new_components
from ..layout import (
    AMPLITUDE,
    BAND,
    DELTA_CHI2,
    HIGHEST,
    HUGE,
    LONE,
    LOWEST,
    NAME,
    OFFSET,
    PATTERN,
    SHAPE_PENALTY,
    SHARE,
    STRETCH,
    THERMAL,
    TINY,
    TRANSITION,
    IntMatrix,
    Vector,
)
from ..model.components import copy_row
from ..model.footprint import note_footprint
from ..model.instrument import blur_at
from ..model.limits import start_component, stddev_range
from ..model.lines import locate, seen_width, thin_height
from ..model.strengths import find_strengths, normalize_ratios
from ..numerics.channels import absorbs, band_at, channel_at, clamp, fill, in_band
from ..numerics.special import ROOT_TWO, bell
from ..prior.penalty import kind_penalty
from ..prior.ratios import ratio_penalty
from ..records import Components, Fit
from ..tuning import LONE_PENALTY, SATELLITE_SHARE, SHORTEST_BAND
from .peaks import filter_at

# A first guess at an optical depth goes no deeper than this, where the data stop being linear.
DEEPEST_SEED = 3.0
# Each line is taken to overlap at most so many of other names before it.
MOST_OVERLAPS = 4


@dataclass(slots=True)
class Sums:
    """The normal equations of the names' strengths, and the component that they describe."""

    products: Vector
    information: Vector
    heights: Vector
    roots: Vector  # of each line's information
    pairs: IntMatrix  # names whose lines overlap
    shared: Vector
    candidate: Components
    n_pairs: int = 0


def new_sums(fit: Fit) -> Sums:
    """Allocate those."""
    lines: int = len(fit.model.lines)
    return Sums(
        products=np.empty(fit.model.n_names),
        information=np.empty(fit.model.n_names),
        heights=np.empty(fit.model.n_names),
        roots=np.empty(lines),
        pairs=np.empty((MOST_OVERLAPS * lines, 2), dtype=int),
        shared=np.empty(MOST_OVERLAPS * lines),
        candidate=new_components(fit.model, 1),
    )


def intrinsic_width(fit: Fit, place: float, seen: float) -> float:
    """Return a stddev from which to fit a line that is ``seen`` so wide."""
    blur: float = blur_at(fit.bands, band_at(fit.bands, place), place)
    return math.sqrt(max(seen * seen - blur * blur, seen * seen / 3.0)) if blur > 0.0 else seen


def _limit_depth(fit: Fit, b: int, out: Components, k: int) -> None:
    if absorbs(fit.bands, b):
        out.rows[k, AMPLITUDE] = clamp(out.rows[k, AMPLITUDE], -1.0, DEEPEST_SEED)


def read_as_line(
    fit: Fit, out: Components, k: int, height: float, place: float, seen: float
) -> None:
    """Make row ``k`` of ``out`` the one line that looks like a peak."""
    stddev: float = intrinsic_width(fit, place, seen)
    if has_pattern(fit):
        start_component(fit.model, out, k, LONE, height * seen / stddev, place, stddev)
    else:
        stretch: float = fit.model.lines[0, STRETCH]
        mean: float = (place - fit.model.lines[0, OFFSET]) / stretch
        start_component(fit.model, out, k, PATTERN, height * seen / stddev, mean, stddev / stretch)
    _limit_depth(fit, band_at(fit.bands, place), out, k)
    note_footprint(fit, out, k)


def _add_overlaps(fit: Fit, sums: Sums, line: int, centre: float, seen: float) -> None:
    name: int = int(fit.model.lines[line, NAME])
    others: int = 0
    for other in range(line - 1, -1, -1):
        b, there, _stddev = locate(fit.bands, fit.model, sums.candidate, 0, other)
        gap: float = (centre - there) / (ROOT_TWO * seen)
        if b != fit.model.lines[line, BAND] or gap > 3.0:
            break
        product: float = sums.roots[line] * sums.roots[other] * bell(gap)
        if fit.model.lines[other, NAME] == name:
            sums.information[name] += 2.0 * product
        elif others < MOST_OVERLAPS:
            sums.pairs[sums.n_pairs, 0] = name
            sums.pairs[sums.n_pairs, 1] = int(fit.model.lines[other, NAME])
            sums.shared[sums.n_pairs] = product
            sums.n_pairs += 1
            others += 1


def _solve_heights(fit: Fit, sums: Sums) -> float:
    """Find the names' heights, by Gauss and Seidel; return the chi-squared that they gain."""
    two_signs: bool = (
        fit.model.ratios_at > 0 and fit.model.parameters[fit.model.ratios_at, LOWEST] < 0.0
    )
    fill(sums.heights, 0, fit.model.n_names, 0.0)
    gain: float = 0.0
    for _ in range(MOST_OVERLAPS if sums.n_pairs > 0 else 1):
        for j in range(fit.model.n_names):
            if sums.information[j] == 0.0:
                continue
            left: float = sums.products[j]
            for pair in range(sums.n_pairs):
                if sums.pairs[pair, 0] == j or sums.pairs[pair, 1] == j:
                    left -= (
                        sums.shared[pair]
                        * sums.heights[sums.pairs[pair, 0] + sums.pairs[pair, 1] - j]
                    )
            height: float = (left if two_signs else max(left, 0.0)) / sums.information[j]
            gain += (height - sums.heights[j]) * (
                2.0 * left - (height + sums.heights[j]) * sums.information[j]
            )
            sums.heights[j] = height
    return gain


def match_pattern(fit: Fit, sums: Sums, sign: float, mean: float, stddev: float) -> float:
    """Make the candidate the pattern here, at its best strengths; return its score."""
    start_component(fit.model, sums.candidate, 0, PATTERN, sign, mean, stddev)
    find_strengths(fit.model, sums.candidate, 0, fit.scratch)
    fill(sums.products, 0, fit.model.n_names, 0.0)
    fill(sums.information, 0, fit.model.n_names, 0.0)
    sums.n_pairs = 0
    for line in range(len(fit.model.lines)):
        b, centre, width = locate(fit.bands, fit.model, sums.candidate, 0, line)
        sums.roots[line] = 0.0
        if in_band(fit.bands, b, centre, 0.0):
            seen: float = seen_width(fit.bands, b, centre, width)
            total, norm = filter_at(fit, b, centre, seen)
            height: float = (
                thin_height(fit.model, sums.candidate, 0, line, fit.scratch) * width / seen
            )
            name: int = int(fit.model.lines[line, NAME])
            sums.roots[line] = height * math.sqrt(norm)
            sums.products[name] += height * total
            sums.information[name] += height * height * norm
            _add_overlaps(fit, sums, line, centre, seen)
    gain: float = _solve_heights(fit, sums)
    if not gain > 0.0:
        return -HUGE
    if fit.model.ratios_at == 0:
        sums.candidate.rows[0, AMPLITUDE] *= sums.heights[0]
    else:
        for j in range(fit.model.n_names):
            sums.candidate.rows[0, AMPLITUDE + fit.model.ratios_at + j] = sums.heights[j]
        normalize_ratios(fit.model, sums.candidate, 0)
        sums.candidate.rows[0, SHAPE_PENALTY] = ratio_penalty(
            fit.model, sums.heights, sums.information, mean, stddev
        )
    return gain - kind_penalty(fit, sums.candidate, 0)


def _is_satellite(fit: Fit, line: int, mean: float) -> bool:
    """Tell whether a far stronger line of the same name would show, and have a peak of its own."""
    for other in range(len(fit.model.lines)):
        stronger: bool = (
            SATELLITE_SHARE * fit.model.lines[other, SHARE] > fit.model.lines[line, SHARE]
        )
        if stronger and fit.model.lines[other, TRANSITION] == fit.model.lines[line, TRANSITION]:
            b: int = int(fit.model.lines[other, BAND])
            centre: float = fit.model.lines[other, OFFSET] + fit.model.lines[other, STRETCH] * mean
            if (
                in_band(fit.bands, b, centre, 0.0)
                and fit.noise.weight[channel_at(fit.bands, b, centre)] > 0.0
            ):
                return True
    return False


def read_as(fit: Fit, sums: Sums, line: int, sign: float, place: float, seen: float) -> float:
    """Make the candidate the pattern with one of its lines on a peak; return its score."""
    stretch: float = fit.model.lines[line, STRETCH]
    mean: float = (place - fit.model.lines[line, OFFSET]) / stretch
    b: int = band_at(fit.bands, place)
    allowed: bool = fit.model.parameters[1, LOWEST] <= mean <= fit.model.parameters[1, HIGHEST]
    allowed = allowed and (
        sign > 0.0 or (fit.options.both_signs and fit.model.strengths != THERMAL)
    )
    stddev: float = intrinsic_width(fit, place, seen) / stretch
    _least, most = stddev_range(fit.model, mean)
    if fit.model.lines[line, BAND] != b or not allowed or stddev > 2.0 * most:
        return -HUGE
    score: float = match_pattern(fit, sums, sign, mean, stddev)
    sums.candidate.rows[0, DELTA_CHI2] = score
    _limit_depth(fit, b, sums.candidate, 0)
    return score


def best_reading(
    fit: Fit, sums: Sums, sign: float, place: float, seen: float, out: Components
) -> float:
    """Make ``out`` the pattern that best explains a peak; return its score."""
    best: float = -HUGE
    previous: float = HUGE
    for line in range(len(fit.model.lines)):
        mean: float = (place - fit.model.lines[line, OFFSET]) / fit.model.lines[line, STRETCH]
        if abs(mean - previous) * fit.model.lines[line, STRETCH] < 0.5 * seen or _is_satellite(
            fit, line, mean
        ):
            continue
        previous = mean if fit.model.lines[line, BAND] == band_at(fit.bands, place) else HUGE
        for finer in range(2):  # a peak may be several lines of the pattern
            score: float = read_as(fit, sums, line, sign, place, seen / (1.0 + finer))
            if score > best:
                best = score
                copy_row(sums.candidate.rows, 0, out.rows, 0)
            if score < 0.5 * best:
                break
    out.count = int(best > -HUGE)
    if out.count > 0:
        note_footprint(fit, out, 0)
    return best


def lone_score(fit: Fit, place: float, seen: float) -> float:
    """Return the score of a peak as a line that the pattern lacks."""
    if fit.search.pattern_only or not fit.model.other_lines:
        return -HUGE
    total, norm = filter_at(fit, band_at(fit.bands, place), place, seen)
    return total * total / (norm + TINY) - LONE_PENALTY


def has_pattern(fit: Fit) -> bool:
    """Tell whether a peak has several readings."""
    return len(fit.model.lines) > 1 or fit.model.other_lines


def fits_other_sign(fit: Fit, chosen: bool) -> bool:
    """Tell whether lines of the other sign are fitted too, lest they drag a baseline.

    In the shortest bands they would hollow it out instead, and in absorption it is a continuum.
    """
    possible: bool = not absorbs(fit.bands, 0) and (fit.model.other_lines or not has_pattern(fit))
    dragged: bool = fit.options.refine and (chosen or fit.baseline.count > 0)
    return possible and dragged and fit.data.used[0] >= SHORTEST_BAND
