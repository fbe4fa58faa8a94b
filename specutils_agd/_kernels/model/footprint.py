"""Components as the search sees them: Gaussians of the place, width and height of a main line.

Whatever the profile, these footprints tell what overlaps. A split or a merge starts from the first
three parameters, and hands the others down.
"""

import math

from ..layout import (
    AMPLITUDE,
    HEIGHT,
    HIGH_END,
    HUGE,
    KIND,
    LOW_END,
    MAIN_LINE,
    MEAN,
    PLACE,
    REACH,
    SPREAD,
    STDDEV,
    TINY,
    WIDTH,
)
from ..numerics.channels import band_at, channel_at, channel_width, in_band
from ..numerics.special import AREA_PER_STDDEV, ROOT_TWO, bell
from ..records import Bands, Components, Fit
from ..tuning import OVERLAP_REACH, WING_CUTOFF
from .components import clear_notes, copy_row, is_lone, set_core
from .lines import line_shape, locate, n_lines, profile_of, seen_width, thin_height, transition_of
from .profiles import wing_reach
from .strengths import find_strengths


def _note_pattern(fit: Fit, components: Components, k: int) -> None:
    find_strengths(fit.model, components, k, fit.scratch)
    low: float = HUGE
    high: float = -HUGE
    best: float = -1.0
    furthest: float = 0.0
    band: int = -1
    origin: float = 0.0  # the first line in that band
    extent: float = 0.0
    narrowest: float = HUGE
    widest: float = 0.0
    for line in range(n_lines(fit.model, components, k)):
        b, centre, stddev = locate(fit.bands, fit.model, components, k, line)
        height: float = thin_height(fit.model, components, k, line, fit.scratch)
        seen: float = seen_width(fit.bands, b, centre, stddev)
        clearness: float = abs(height) * WING_CUTOFF / fit.residual.cutoff[b]
        shape: float = line_shape(fit.model, components, k, line)
        reach: float = OVERLAP_REACH * seen
        reach += wing_reach(profile_of(fit.model, components, k), clearness, stddev, shape)
        furthest = max(furthest, reach / stddev)
        origin = origin if b == band else centre
        band = b
        extent = max(extent, abs(centre - origin))
        narrowest = min(narrowest, stddev)
        widest = max(widest, stddev)
        if in_band(fit.bands, b, centre, reach):
            low = min(low, centre - reach)
            high = max(high, centre + reach)
        # A line that is masked, or outside its band, is the main one only if all are.
        rank: float = (clearness + TINY) * (1.0 if in_band(fit.bands, b, centre, 0.0) else 1e-6)
        rank *= 1.0 if fit.noise.weight[channel_at(fit.bands, b, centre)] > 0.0 else 1e-3
        if rank > best:
            best = rank
            g: int = transition_of(fit.model, components, k, line)
            tau: float = fit.scratch.opacity[g, 0] * height / (fit.scratch.strength[g, 0] + TINY)
            height *= -math.expm1(-tau) / tau if tau > 0.0 else 1.0
            components.rows[k, MAIN_LINE] = float(line)
            components.rows[k, PLACE] = centre
            components.rows[k, WIDTH] = seen
            components.rows[k, HEIGHT] = height * stddev / seen
    components.rows[k, REACH] = furthest * components.rows[k, STDDEV]
    spread: float = (extent + furthest * widest) * components.rows[k, STDDEV] / narrowest
    components.rows[k, SPREAD] = HUGE if is_lone(components, k) else spread
    components.rows[k, LOW_END] = min(low, components.rows[k, PLACE])
    components.rows[k, HIGH_END] = max(high, components.rows[k, PLACE])


def note_footprint(fit: Fit, components: Components, k: int) -> None:
    """Bring the footprint of component ``k`` up to date with its parameters."""
    if not (fit.model.plain or len(fit.model.layers) > 0):
        _note_pattern(fit, components, k)
        return
    mean: float = components.rows[k, MEAN]
    reach: float = OVERLAP_REACH * components.rows[k, STDDEV]
    components.rows[k, PLACE] = mean
    components.rows[k, WIDTH] = components.rows[k, STDDEV]
    components.rows[k, HEIGHT] = components.rows[k, AMPLITUDE]
    components.rows[k, REACH] = reach
    components.rows[k, LOW_END] = mean - reach if fit.model.plain else -HUGE
    components.rows[k, HIGH_END] = mean + reach if fit.model.plain else HUGE
    components.rows[k, MAIN_LINE] = 0.0


def note_footprints(fit: Fit, components: Components) -> None:
    """Do that for all."""
    for k in range(components.count):
        note_footprint(fit, components, k)


def main_channel(bands: Bands, components: Components, k: int) -> tuple[int, int]:
    """Find the band and the channel of a component's main line."""
    b: int = band_at(bands, components.rows[k, PLACE])
    return b, channel_at(bands, b, components.rows[k, PLACE])


def interacts(fit: Fit, ours: Components, j: int, theirs: Components, k: int) -> bool:
    """Tell whether any lines of two components meet."""
    if ours.rows[j, LOW_END] > theirs.rows[k, HIGH_END]:
        return False
    if theirs.rows[k, LOW_END] > ours.rows[j, HIGH_END]:
        return False
    if len(fit.model.lines) == 1:
        return True
    gap: float = abs(ours.rows[j, MEAN] - theirs.rows[k, MEAN])
    if gap > ours.rows[j, SPREAD] + theirs.rows[k, SPREAD]:
        return False
    one: int = 0
    other: int = 0
    while one < n_lines(fit.model, ours, j) and other < n_lines(fit.model, theirs, k):
        b, here, stddev = locate(fit.bands, fit.model, ours, j, one)
        c, there, width = locate(fit.bands, fit.model, theirs, k, other)
        reach: float = ours.rows[j, REACH] * stddev / ours.rows[j, STDDEV]
        reach += theirs.rows[k, REACH] * width / theirs.rows[k, STDDEV]
        if b == c and abs(here - there) < reach and in_band(fit.bands, b, here, reach):
            return True
        if b < c or (b == c and here < there):
            one += 1
        else:
            other += 1
    return False


def separation(components: Components, k: int, place: float, width: float) -> float:
    """Return the squared distance between two footprints over their combined variance."""
    gap: float = components.rows[k, PLACE] - place
    return gap * gap / (components.rows[k, WIDTH] * components.rows[k, WIDTH] + width * width)


def likeness(gap: float, one: float, other: float) -> float:
    """Return the correlation of two Gaussians of the given stddevs, which are ``gap`` apart."""
    inverse: float = 1.0 / (one * one + other * other)
    return math.sqrt(2.0 * one * other * inverse) * bell(gap * math.sqrt(inverse))


def height_at(components: Components, without: int, place: float) -> float:
    """Sum the footprints at a place, but for that of row ``without``."""
    height: float = 0.0
    for j in range(components.count):
        gap: float = components.rows[j, PLACE] - place
        if j != without:
            height += components.rows[j, HEIGHT] * bell(gap / components.rows[j, WIDTH])
    return height


def are_close(components: Components, j: int, k: int, limit: float) -> bool:
    """Tell whether two components of one kind and sign are within a separation of ``limit``."""
    gap: float = components.rows[j, MEAN] - components.rows[k, MEAN]
    variance: float = components.rows[j, STDDEV] ** 2 + components.rows[k, STDDEV] ** 2
    alike: bool = components.rows[j, AMPLITUDE] * components.rows[k, AMPLITUDE] > 0.0
    alike = alike and components.rows[j, KIND] == components.rows[k, KIND]
    return j != k and alike and gap * gap < limit * variance


def inner_product(ours: Components, j: int, theirs: Components, k: int) -> float:
    """Integrate the product of two Gaussians of the first three parameters, up to a factor."""
    inverse: float = 1.0 / math.sqrt(ours.rows[j, STDDEV] ** 2 + theirs.rows[k, STDDEV] ** 2)
    areas: float = ours.rows[j, AMPLITUDE] * ours.rows[j, STDDEV]
    areas *= theirs.rows[k, AMPLITUDE] * theirs.rows[k, STDDEV]
    return areas * inverse * bell((ours.rows[j, MEAN] - theirs.rows[k, MEAN]) * inverse)


def split(components: Components, k: int, lean: float, nested: bool, pair: Components) -> None:
    """Make ``pair`` two components with the area, mean and variance of component ``k``.

    They lie side by side, or a narrow one is ``nested`` in a broad one. ``lean``, from -1 to 1,
    is the direction of the pair's skew. The numbers only choose where a fit starts.
    """
    share: float = 0.35 if nested else 0.5 + lean * (0.2 + 0.1 * lean * lean)
    gap: float = 0.6 * lean if nested else 1.2 + 0.4 * (lean * lean) ** 2
    spare: float = 1.0 - share * (1.0 - share) * gap * gap
    first: float = 0.6 if nested else math.sqrt(spare)
    second: float = math.sqrt((spare - share * first * first) / (1.0 - share))
    amplitude: float = components.rows[k, AMPLITUDE]
    mean: float = components.rows[k, MEAN]
    stddev: float = components.rows[k, STDDEV]
    pair.count = 2
    for side in range(2):
        copy_row(components.rows, k, pair.rows, side)
        clear_notes(pair, side)
    set_core(pair, 0, amplitude * share / first, mean - (1 - share) * gap * stddev, first * stddev)
    set_core(
        pair, 1, amplitude * (1 - share) / second, mean + share * gap * stddev, second * stddev
    )


def _first_share(components: Components, j: int, k: int) -> float:
    area: float = components.rows[j, AMPLITUDE] * components.rows[j, STDDEV]
    return area / (area + components.rows[k, AMPLITUDE] * components.rows[k, STDDEV])


def merge(components: Components, j: int, k: int, merged: Components) -> None:
    """Make ``merged`` one component with the area, mean and variance of two of one sign."""
    share: float = _first_share(components, j, k)
    gap: float = components.rows[j, MEAN] - components.rows[k, MEAN]
    stddev: float = math.sqrt(
        share * components.rows[j, STDDEV] ** 2
        + (1.0 - share) * (components.rows[k, STDDEV] ** 2 + share * gap * gap)
    )
    area: float = components.rows[j, AMPLITUDE] * components.rows[j, STDDEV] / share
    merged.count = 1
    merged.rows[0, KIND] = components.rows[k, KIND]
    clear_notes(merged, 0)
    for p in range(STDDEV + 1, components.rows.shape[1]):
        merged.rows[0, p] = share * components.rows[j, p] + (1.0 - share) * components.rows[k, p]
    set_core(merged, 0, area / stddev, components.rows[k, MEAN] + share * gap, stddev)


def pair_shape(components: Components, j: int, k: int) -> tuple[float, bool]:
    """Return the sign of a pair's skew, and whether one of the two is nested in the other."""
    gap: float = components.rows[k, MEAN] - components.rows[j, MEAN]
    one: float = components.rows[j, STDDEV]
    other: float = components.rows[k, STDDEV]
    lean: float = (2.0 * _first_share(components, j, k) - 1.0) * gap * gap
    skew: float = gap * (lean + 3.0 * (other * other - one * one))
    return 1.0 if skew > 0.0 else -1.0, abs(gap) < 2.0 * abs(other - one) + 0.5 * one


def own_power(fit: Fit, components: Components, k: int) -> float:
    """Return about the chi-squared of the main line of component ``k`` on its own."""
    _b, channel = main_channel(fit.bands, components, k)
    channels: float = components.rows[k, WIDTH] / channel_width(fit.bands, channel)
    height: float = components.rows[k, HEIGHT] * fit.residual.response[channel]
    return AREA_PER_STDDEV / ROOT_TWO * channels * height * height
