"""The edges of a filter, where the band falls away and does not come back."""

import math

import numpy as np

from ..layout import CHOSEN, HEIGHT, PLACE, WIDTH, Matrix, Vector
from ..model.components import drop, select
from ..numerics.channels import band_span, channel_at, ranked, used_range
from ..numerics.special import MEDIAN_SIZE
from ..records import Components, Fit
from ..tuning import EDGE_REACH, EDGE_SLOPE, LEVEL_SHARE, MATERIAL_SHARE, SEEN_REACH
from .trial import exchange
from .weights import leave_out

EDGE_BINS = 128
# Rows of a table of bins.
BIN_LEVEL = 0
BIN_VARIANCE = 1
BIN_FIRST = 2


def _bin_levels(fit: Fit, b: int, bins: Matrix) -> int:
    """Average the data in bins that do not share their noise; count those."""
    size: int = fit.bands.last[b] - fit.bands.first[b]
    width: int = max((size + EDGE_BINS - 1) // EDGE_BINS, int(1.5 * fit.noise.length[b]))
    count: int = 0
    for j in range((size + width - 1) // width):
        first: int = fit.bands.first[b] + j * width
        weight: float = 0.0
        level: float = 0.0
        for i in range(first, min(first + width, fit.bands.last[b])):
            weight += fit.noise.weight[i] * fit.noise.weight[i]
            level += fit.noise.weight[i] * fit.noise.weight[i] * fit.data.flux[i]
        if weight > 0.0:
            bins[BIN_LEVEL, count] = level / weight
            bins[BIN_VARIANCE, count] = 1.0 / weight
            bins[BIN_FIRST, count] = float(first)
            count += 1
    return count


def _edge_bins(bins: Matrix, slopes: Vector, typical: float, direction: int) -> int:
    """Count the bins at one end through which the data fall away."""
    count: int = len(slopes) + 1
    end: int = 0 if direction > 0 else count - 1
    most: int = int(EDGE_REACH * count)
    steepest: int = 0
    slope: float = 0.0
    for j in range(max(most // 2, 1)):
        here: float = slopes[j if direction > 0 else count - 2 - j]
        if here > slope:
            slope = here
            steepest = j
    if slope < EDGE_SLOPE * typical:
        return 0
    inner: int = steepest + 1
    calm: int = 0
    while calm < 2:
        if inner + calm > most:
            return 0
        if slopes[inner + calm if direction > 0 else count - 2 - inner - calm] < 2.5 * typical:
            calm += 1
        else:
            inner += calm + 1
            calm = 0
    level: float = bins[BIN_LEVEL, end + direction * inner]
    furthest: float = 0.0
    for j in range(inner):
        furthest = max(furthest, abs(bins[BIN_LEVEL, end + direction * j] - level))
    if abs(bins[BIN_LEVEL, end] - level) < 0.5 * furthest:  # it comes back, as a line does
        return 0
    inside: Vector = np.empty(most)
    for j in range(most):
        inside[j] = bins[BIN_LEVEL, end + direction * (inner + j)]
    # In a forest, that level may be on a line, and the end on the baseline.
    low: float = ranked(inside, 0, most, LEVEL_SHARE) - MATERIAL_SHARE * furthest
    high: float = ranked(inside, 0, most, 1.0 - LEVEL_SHARE) + MATERIAL_SHARE * furthest
    if low < bins[BIN_LEVEL, end] < high:
        return 0
    return min(inner + (inner - steepest) // 2, most)  # with the tail that hides in the noise


def find_edges(fit: Fit, b: int) -> tuple[int, int]:
    """Return a band's first channel inside the filter's edges, and the one after the last."""
    bins: Matrix = np.empty((3, EDGE_BINS))
    count: int = _bin_levels(fit, b, bins)
    if count * EDGE_REACH < 4.0:
        return fit.bands.first[b], fit.bands.last[b]
    slopes: Vector = np.empty(count - 1)
    for j in range(count - 1):
        error: float = math.sqrt(bins[BIN_VARIANCE, j] + bins[BIN_VARIANCE, j + 1])
        slopes[j] = abs(bins[BIN_LEVEL, j + 1] - bins[BIN_LEVEL, j]) / error
    typical: float = max(ranked(slopes.copy(), 0, count - 1, 0.5) / MEDIAN_SIZE, 1.0)
    below: int = _edge_bins(bins, slopes, typical, 1)
    above: int = _edge_bins(bins, slopes, typical, -1)
    first: int = int(bins[BIN_FIRST, below]) if below > 0 else fit.bands.first[b]
    return first, int(bins[BIN_FIRST, count - above]) if above > 0 else fit.bands.last[b]


def _bears_a_line(components: Components, k: int, low: float, high: float) -> bool:
    """Tell whether a higher component lies on ``k``, and is seen from both sides."""
    for j in range(components.count):
        place: float = components.rows[j, PLACE]
        reach: float = 2.0 * SEEN_REACH * components.rows[j, WIDTH]
        on: bool = (
            abs(place - components.rows[k, PLACE]) < SEEN_REACH * components.rows[k, WIDTH] + reach
        )
        higher: bool = abs(components.rows[j, HEIGHT]) > abs(components.rows[k, HEIGHT])
        if on and higher and low < place - reach and place + reach < high:
            return True
    return False


def trim_edges(fit: Fit, components: Components, b: int) -> None:
    """Take what is seen from one side only for the filter's edge; `reweigh` must follow.

    A baseline that the caller fixed says that it is a line, unless it leans on an ignored edge.
    """
    start: int = fit.bands.first[b]
    stop: int = fit.bands.last[b]
    most: float = EDGE_REACH * band_span(fit.bands, b)
    chosen: bool = fit.bands.table[b, CHOSEN] > 0.0
    for k in range(components.count - 1, -1, -1):
        first, last = used_range(fit.bands, b, fit.data.given)
        bottom: float = components.rows[k, PLACE] - SEEN_REACH * components.rows[k, WIDTH]
        top: float = components.rows[k, PLACE] + SEEN_REACH * components.rows[k, WIDTH]
        below: bool = chosen or (first > start and fit.data.ignored[first - 1] > 0.0)
        below = below and bottom < fit.bands.x[first]
        below = below and fit.bands.x[start] < top < fit.bands.x[start] + most
        above: bool = (chosen or fit.data.ignored[last + 1] > 0.0) and top > fit.bands.x[last]
        above = above and fit.bands.x[stop - 1] - most < bottom < fit.bands.x[stop - 1]
        if (below or above) and not _bears_a_line(
            components, k, fit.bands.x[first], fit.bands.x[last]
        ):
            select(components, k, k + 1, fit.search.old)
            fit.search.fresh.count = 0
            exchange(fit, fit.search.old, fit.search.fresh)
            drop(components, k)
            inner: int = channel_at(fit.bands, b, top if below else bottom)
            leave_out(fit, b, start if below else inner, inner + 1 if below else stop)
