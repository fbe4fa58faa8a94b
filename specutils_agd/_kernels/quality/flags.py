"""What the data do not settle of one component."""

import math

from ..layout import (
    AMPLITUDE,
    AT_LIMIT,
    BLENDED,
    EDGE,
    HIGHEST,
    KIND,
    LIKE_BASELINE,
    LOWEST,
    MASKED,
    MEAN,
    OPAQUE,
    PLACE,
    RAISED,
    SATURATED,
    STDDEV,
    UNCONSTRAINED,
    UNRESOLVED,
    WIDTH,
    Vector,
)
from ..model.footprint import main_channel
from ..model.instrument import blur_at
from ..model.limits import stddev_range
from ..model.strengths import n_shapes
from ..numerics.channels import absorbs, channel_at, channel_width, used_range
from ..numerics.skyline import diagonal
from ..numerics.special import FWHM_PER_STDDEV, ROOT_TWO, decay
from ..records import Components, Fit
from ..tuning import BASELINE_SHARE, UNBOUND_SHARE

# A core is black if what light it leaves is under three sigma.
BLACK = 9.0


def _place_flags(fit: Fit, group: Components, k: int) -> int:
    """Return the flags that follow from where a component of a group lies, and how wide it is."""
    b, channel = main_channel(fit.bands, group, k)
    centre: float = group.rows[k, PLACE]
    fwhm: float = FWHM_PER_STDDEV * group.rows[k, WIDTH]
    flags: int = 0
    for j in range(group.count):
        same: bool = group.rows[j, KIND] == group.rows[k, KIND]
        gap: float = (
            abs(group.rows[j, MEAN] - group.rows[k, MEAN])
            if same
            else abs(group.rows[j, PLACE] - centre)
        )
        if j != k and gap < 0.5 * (fwhm + FWHM_PER_STDDEV * group.rows[j, WIDTH]):
            flags |= BLENDED
    first, last = used_range(fit.bands, b, fit.noise.weight)
    if centre - fwhm < fit.bands.x[first] or centre + fwhm > fit.bands.x[last]:
        flags |= EDGE
    blurred: bool = group.rows[k, WIDTH] < ROOT_TWO * blur_at(fit.bands, b, centre)
    if fwhm < 2.0 * channel_width(fit.bands, channel) or blurred:
        flags |= UNRESOLVED
    least, most = stddev_range(fit.model, group.rows[k, MEAN])
    if not 1.0001 * least < group.rows[k, STDDEV] < 0.9999 * most:
        flags |= AT_LIMIT
    low: int = channel_at(fit.bands, b, centre - 0.5 * fwhm)
    for i in range(low, channel_at(fit.bands, b, centre + 0.5 * fwhm) + 1):
        if fit.noise.weight[i] == 0.0 and abs(fit.bands.x[i] - centre) <= 0.5 * fwhm:
            flags |= MASKED
    return flags


def _bound_flags(fit: Fit, group: Components, k: int, errors: Vector) -> int:
    """Return the flags of parameters that the data do not bound."""
    flags: int = 0
    b, channel = main_channel(fit.bands, group, k)
    depth: float = group.rows[k, AMPLITUDE]
    if absorbs(fit.bands, b) and depth > 1.0:
        through: float = fit.noise.weight[channel] * fit.baseline.level[channel] * decay(depth)
        black: bool = fit.noise.weight[channel] > 0.0 and through**2 * fit.noise.length[b] < BLACK
        if black or errors[0] > UNBOUND_SHARE * depth:
            flags |= SATURATED
    for p in range(3, n_shapes(fit.model)):
        value: float = group.rows[k, AMPLITUDE + p]
        error: float = errors[p]
        if p == fit.model.lorentz_at:
            error *= 2.0
        elif value > fit.model.parameters[p, HIGHEST] - 0.01:
            flags |= UNCONSTRAINED
        elif fit.model.strengths == OPAQUE:
            error /= -math.expm1(-value)
        elif value < fit.model.parameters[p, LOWEST] + 0.01:
            flags |= UNCONSTRAINED
        flags |= UNCONSTRAINED if error > UNBOUND_SHARE else 0
    return flags


def flags_of(fit: Fit, group: Components, k: int, errors: Vector) -> int:
    """Return all flags of a component, whose group is linearized."""
    flags: int = (
        int(group.rows[k, RAISED])
        | _place_flags(fit, group, k)
        | _bound_flags(fit, group, k, errors)
    )
    i: int = fit.trial.unknowns[k]
    taken: bool = diagonal(fit.equations.normal, i) < (1.0 - BASELINE_SHARE) * fit.equations.own[i]
    return flags | LIKE_BASELINE if taken else flags
