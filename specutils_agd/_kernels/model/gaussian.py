"""Plain Gaussians, whose Jacobian need not be stored.

With u = (x - mean) / stddev and g the weighted unit Gaussian, the three columns of a component are
g, g u and g u^2. So component k has one segment, k, which holds g alone, and sums over the columns
follow from its moments.
"""

import math

from ..layout import AMPLITUDE, BLOCK, MEAN, STDDEV, Vector
from ..numerics.channels import blocks_within, channel_at, channel_width
from ..numerics.special import AREA_PER_STDDEV, decay, decay_root, power_32
from ..records import Bands, Components, Fit, Skyline, Trial
from .columns import AT, HI, LO
from .profiles import SAMPLED_ABOVE, gaussian_reach

# A sum over channels is the integral, to 1e-6, for a Gaussian of more variance than this, whose
# squared distance from the band's ends is so many variances.
RESOLVED_VARIANCE = 0.7
CONTAINED = 30.0


def is_sampled(fit: Fit, components: Components, k: int) -> bool:
    """Tell whether a plain Gaussian is wide enough to be taken at the centres of the channels."""
    step: float = channel_width(fit.bands, channel_at(fit.bands, 0, components.rows[k, MEAN]))
    return components.rows[k, STDDEV] >= SAMPLED_ABOVE * step or not fit.model.averaged


def gaussian_window(fit: Fit, components: Components, k: int) -> tuple[int, int]:
    """Find the blocks in which component ``k`` exceeds the cut-off."""
    height: float = abs(components.rows[k, AMPLITUDE]) / fit.residual.cutoff[0]
    reach: float = components.rows[k, STDDEV] * gaussian_reach(height)
    lo, hi = blocks_within(fit.bands, 0, components.rows[k, MEAN], reach)
    return lo, hi


def draw_gaussian(
    fit: Fit, components: Components, k: int, s: int, factor: float, out: Vector
) -> None:
    """Store a component's g in segment ``s``, and add ``factor`` times the component to ``out``."""
    start: int = fit.trial.segments[s, LO] * BLOCK
    at: int = fit.trial.segments[s, AT] + start
    amplitude: float = factor * components.rows[k, AMPLITUDE]
    mean: float = components.rows[k, MEAN]
    inverse: float = 0.125 / components.rows[k, STDDEV]
    size: int = (fit.trial.segments[s, HI] - fit.trial.segments[s, LO]) * BLOCK
    # This is `bell` in two loops, whose shorter chains of products the processor can overlap.
    for i in range(size):
        fit.trial.columns[at + i] = decay_root(((fit.bands.x[start + i] - mean) * inverse) ** 2)
    for i in range(size):
        g: float = power_32(fit.trial.columns[at + i]) * fit.noise.weight[start + i]
        fit.trial.columns[at + i] = g
        out[start + i] += amplitude * g


def write_gaussian_column(
    bands: Bands, trial: Trial, components: Components, k: int, power: int, out: Vector
) -> None:
    """Write g u^power to ``out``, which must hold the previous power."""
    at: int = trial.segments[k, AT]
    mean: float = components.rows[k, MEAN]
    inverse: float = 1.0 / components.rows[k, STDDEV]
    for i in range(trial.segments[k, LO] * BLOCK, trial.segments[k, HI] * BLOCK):
        out[i] = trial.columns[at + i] if power == 0 else out[i] * (bands.x[i] - mean) * inverse


def project_moments(
    bands: Bands,
    trial: Trial,
    components: Components,
    k: int,
    values: Vector,
    values_at: int,
    lo: int,
    hi: int,
    out: Vector,
) -> None:
    """Add to ``out`` the products of a component's columns with blocks of ``values``."""
    first: int = max(lo, trial.segments[k, LO])
    start: int = first * BLOCK
    at: int = trial.segments[k, AT] + start
    source: int = values_at + start
    mean: float = components.rows[k, MEAN]
    inverse: float = 1.0 / components.rows[k, STDDEV]
    m0: float = 0.0
    m1: float = 0.0
    m2: float = 0.0
    half: int = (min(hi, trial.segments[k, HI]) - first) * (BLOCK // 2)
    for i in range(half):  # two channels at a time, so that the sums hold up the loop less
        offset: float = bands.x[start + i] - mean
        product: float = trial.columns[at + i] * values[source + i]
        later: float = bands.x[start + half + i] - mean
        other: float = trial.columns[at + half + i] * values[source + half + i]
        m0 += product + other
        product *= offset
        other *= later
        m1 += product + other
        m2 += product * offset + other * later
    out[3 * k] += m0
    out[3 * k + 1] += m1 * inverse
    out[3 * k + 2] += m2 * inverse * inverse


def _summed_moments(
    bands: Bands, trial: Trial, j: int, k: int, origin: float
) -> tuple[float, float, float, float, float]:
    """Sum the first five moments of g_j g_k about ``origin``."""
    first: int = max(trial.segments[j, LO], trial.segments[k, LO])
    last: int = min(trial.segments[j, HI], trial.segments[k, HI])
    start: int = first * BLOCK
    at_j: int = trial.segments[j, AT] + start
    at_k: int = trial.segments[k, AT] + start
    m0: float = 0.0
    m1: float = 0.0
    m2: float = 0.0
    m3: float = 0.0
    m4: float = 0.0
    for i in range((last - first) * BLOCK):
        t: float = bands.x[start + i] - origin
        p0: float = trial.columns[at_j + i] * trial.columns[at_k + i]
        t2: float = t * t
        p2: float = p0 * t2
        m0 += p0
        m1 += p0 * t
        m2 += p2
        m3 += p2 * t
        m4 += p2 * t2
    return m0, m1, m2, m3, m4


def couple_moments(
    bands: Bands, trial: Trial, flat: float, components: Components, j: int, k: int, normal: Skyline
) -> None:
    """Fill the block of J'J between components ``j`` and ``k``, which is not after it.

    All nine products follow from five moments of g_j g_k, since each u is linear in x. That is
    itself a Gaussian, and under a ``flat`` squared weight its sums are integrals.
    """
    square_j: float = components.rows[j, STDDEV] * components.rows[j, STDDEV]
    square_k: float = components.rows[k, STDDEV] * components.rows[k, STDDEV]
    inverse: float = 1.0 / (square_j + square_k)
    gap: float = components.rows[k, MEAN] - components.rows[j, MEAN]
    variance: float = square_j * square_k * inverse
    shift_j: float = gap * square_j * inverse  # moments about their product's centre lose no digits
    shift_k: float = shift_j - gap
    origin: float = components.rows[j, MEAN] + shift_j
    room: float = min(origin, bands.last[0] - 1.0 - origin)
    m0: float = flat * AREA_PER_STDDEV * math.sqrt(variance)
    m0 *= decay(0.5 * gap * gap * inverse) if j != k else 1.0
    m1: float = 0.0
    m2: float = m0 * variance
    m3: float = 0.0
    m4: float = 3.0 * m2 * variance
    if flat == 0.0 or variance < RESOLVED_VARIANCE or room * abs(room) < CONTAINED * variance:
        s0, s1, s2, s3, s4 = _summed_moments(bands, trial, j, k, origin)
        m0 = s0
        m1 = s1
        m2 = s2
        m3 = s3
        m4 = s4
    inverse_j: float = 1.0 / components.rows[j, STDDEV]
    inverse_k: float = 1.0 / components.rows[k, STDDEV]
    for p in range(3):
        at: int = normal.at[3 * j + p] + 3 * k
        normal.matrix[at] = m0
        if k < j or p > 0:
            normal.matrix[at + 1] = (m1 + shift_k * m0) * inverse_k
        if k < j or p > 1:
            normal.matrix[at + 2] = (m2 + shift_k * (2.0 * m1 + shift_k * m0)) * inverse_k**2
        m0 = (m1 + shift_j * m0) * inverse_j  # multiply the moments by u_j
        m1 = (m2 + shift_j * m1) * inverse_j
        m2 = (m3 + shift_j * m2) * inverse_j
        m3 = (m4 + shift_j * m3) * inverse_j
