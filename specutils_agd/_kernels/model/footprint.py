"""Components as the search sees them: Gaussians of their strength, centre and width.

Whatever the profile, these footprints tell what overlaps, and give the points from which a split
or a merge starts. The parameters of shape are handed down.
"""

import math

from ..layout import AMPLITUDE, MEAN, STDDEV, Matrix, copy_entry, set_footprint
from ..numerics.special import bell


def separation(params: Matrix, k: int, mean: float, stddev: float) -> float:
    """Return the squared distance between two footprints over their combined variance."""
    gap: float = params[k, MEAN] - mean
    return gap * gap / (params[k, STDDEV] * params[k, STDDEV] + stddev * stddev)


def overlaps(params: Matrix, k: int, mean: float, stddev: float, limit: float) -> bool:
    """Tell, without a division, whether that separation is below ``limit``."""
    gap: float = params[k, MEAN] - mean
    return gap * gap < limit * (params[k, STDDEV] * params[k, STDDEV] + stddev * stddev)


def inner_product(params: Matrix, j: int, others: Matrix, k: int) -> float:
    """Integrate the product of two footprints over an endless axis, up to a constant factor."""
    inverse: float = 1.0 / math.sqrt(params[j, STDDEV] ** 2 + others[k, STDDEV] ** 2)
    area_j: float = params[j, AMPLITUDE] * params[j, STDDEV]
    area_k: float = others[k, AMPLITUDE] * others[k, STDDEV]
    return area_j * area_k * inverse * bell((params[j, MEAN] - others[k, MEAN]) * inverse)


def split(params: Matrix, k: int, lean: float, nested: bool, pair: Matrix) -> None:
    """Write to ``pair`` two components with the area, mean and variance of component ``k``.

    They lie side by side, or a narrow one is ``nested`` in a broad one. ``lean``, from -1 to 1,
    is the direction of the pair's skew.
    """
    share: float = 0.35 if nested else 0.5 + lean * (0.2 + 0.1 * lean * lean)
    gap: float = 0.6 * lean if nested else 1.2 + 0.4 * lean**4
    spare: float = 1.0 - share * (1.0 - share) * gap * gap
    first: float = 0.6 if nested else math.sqrt(spare)
    second: float = math.sqrt((spare - share * first * first) / (1.0 - share))
    amplitude: float = params[k, AMPLITUDE]
    mean: float = params[k, MEAN]
    stddev: float = params[k, STDDEV]
    copy_entry(params, k, pair, 0)
    copy_entry(params, k, pair, 1)
    set_footprint(
        pair, 0, amplitude * share / first, mean - (1.0 - share) * gap * stddev, first * stddev
    )
    set_footprint(
        pair, 1, amplitude * (1 - share) / second, mean + share * gap * stddev, second * stddev
    )


def _first_share(params: Matrix, j: int, k: int) -> float:
    area: float = params[j, AMPLITUDE] * params[j, STDDEV]
    return area / (area + params[k, AMPLITUDE] * params[k, STDDEV])


def merge(params: Matrix, j: int, k: int, merged: Matrix) -> None:
    """Write to ``merged`` one component with the area, mean and variance of two of one sign."""
    share: float = _first_share(params, j, k)
    gap: float = params[j, MEAN] - params[k, MEAN]
    stddev: float = math.sqrt(
        share * params[j, STDDEV] ** 2
        + (1.0 - share) * (params[k, STDDEV] ** 2 + share * gap * gap)
    )
    area: float = params[j, AMPLITUDE] * params[j, STDDEV]
    area += params[k, AMPLITUDE] * params[k, STDDEV]
    for p in range(params.shape[1]):
        merged[0, p] = share * params[j, p] + (1.0 - share) * params[k, p]
    set_footprint(merged, 0, area / stddev, params[k, MEAN] + share * gap, stddev)


def pair_shape(params: Matrix, j: int, k: int) -> tuple[float, bool]:
    """Return the sign of a pair's skew, and whether one of the two is nested in the other."""
    gap: float = params[k, MEAN] - params[j, MEAN]
    widening: float = params[k, STDDEV] ** 2 - params[j, STDDEV] ** 2
    skew: float = gap * ((2.0 * _first_share(params, j, k) - 1.0) * gap * gap + 3.0 * widening)
    nested: bool = (
        abs(gap) < 2.0 * abs(params[k, STDDEV] - params[j, STDDEV]) + 0.5 * params[j, STDDEV]
    )
    return 1.0 if skew > 0.0 else -1.0, nested
