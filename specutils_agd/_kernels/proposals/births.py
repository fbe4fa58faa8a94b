"""Where one more component would gain most in a blend.

A fit has already taken up most of what a missing component leaves, so the residual hardly shows
it. A Gaussian g is therefore scored by Rao's test, on the part of it that the blend's own
parameters and the baseline cannot imitate. With J their Jacobian and r the residual, that is

    (g'M r)^2 / g'M g,    where M = 1 - J (J'J + ridge)^-1 J'.
"""

import math

from ..fitting.covariance import linearize_at, project_all
from ..layout import AMPLITUDE, BLOCK, HEIGHT, HUGE, MEAN, PLACE, TINY, WIDTH, Vector
from ..model.components import clear_notes, copy_row, set_core
from ..model.footprint import height_at, main_channel, note_footprint, separation
from ..model.lines import main_stretch
from ..numerics.channels import (
    band_at,
    band_span,
    blocks_within,
    channel_width,
    clamp,
    dot,
    fill,
    in_band,
    sum_squares,
)
from ..numerics.skyline import factorize, forward, scalar_product, solve
from ..numerics.special import bell
from ..records import Components, Fit
from ..tuning import BIRTH_RIDGE, BIRTH_SCREEN, BIRTH_SHARE, BIRTH_TAIL, BIRTH_WIDTHS, OVERLAP_REACH
from .readings import has_pattern, intrinsic_width, read_as_line


def _score(
    fit: Fit, blend: Components, step: Vector, place: float, width: float
) -> tuple[float, float]:
    """Return the chi-squared that a Gaussian promises beyond the fit's ``step``, and its height."""
    lo, hi = blocks_within(fit.bands, band_at(fit.bands, place), place, BIRTH_TAIL * width)
    start: int = lo * BLOCK
    inverse: float = 1.0 / width
    for i in range((hi - lo) * BLOCK):
        shape: float = bell((fit.bands.x[start + i] - place) * inverse)
        fit.scratch.one[start + i] = shape * fit.residual.response[start + i]
    power: float = sum_squares(fit.scratch.one, lo, hi)
    product: float = dot(fit.scratch.one, 0, fit.residual.values, 0, lo, hi)
    power -= project_all(fit, blend, fit.scratch.one, lo, hi, fit.equations.step)
    product -= scalar_product(fit.equations.step, step, len(step))
    power -= forward(fit.equations.normal, fit.equations.step, 0)
    height: float = product / max(power, TINY)
    allowed: bool = height * height_at(blend, -1, place) > 0.0
    return product * height if allowed and power > 0.0 else 0.0, height


def _own_step(fit: Fit, blend: Components) -> Vector:
    """Factorize the blend's equations, and return the step that its fit has left to take."""
    linearize_at(fit, blend, 0)
    for k in range(blend.count):
        # A parameter cannot move by much more than the component's own size and stay linear.
        ridge: float = BIRTH_RIDGE / (blend.rows[k, AMPLITUDE] ** 2 + TINY)
        fill(fit.equations.ridge, fit.trial.unknowns[k], fit.trial.unknowns[k + 1], ridge)
    factorize(fit.equations.normal, fit.equations.ridge)
    step: Vector = fit.equations.gradient[: fit.equations.normal.size].copy()
    solve(fit.equations.normal, step, 0)
    return step


def _is_covered(blend: Components, place: float, width: float) -> bool:
    """Tell whether a Gaussian lies on a component, and is not far narrower or broader."""
    for k in range(blend.count):
        ratio: float = width / blend.rows[k, WIDTH]
        if (
            ratio + 1.0 / ratio < BIRTH_WIDTHS
            and separation(blend, k, place, width) < OVERLAP_REACH**2
        ):
            return True
    return False


def find_births(fit: Fit, blend: Components) -> list[tuple[float, float, float, float]]:
    """List (-score, height, place, stddev) of the peaks at widths of 1, 2, 4, ... channels."""
    step: Vector = _own_step(fit, blend)
    low: float = HUGE
    high: float = -HUGE
    widest: float = 0.0
    for k in range(blend.count):
        low = min(low, blend.rows[k, PLACE] - OVERLAP_REACH * blend.rows[k, WIDTH])
        high = max(high, blend.rows[k, PLACE] + OVERLAP_REACH * blend.rows[k, WIDTH])
        widest = max(widest, blend.rows[k, WIDTH])
    b, channel = main_channel(fit.bands, blend, 0)
    width: float = channel_width(fit.bands, channel)
    births: list[tuple[float, float, float, float]] = []
    while width < min(BIRTH_WIDTHS * widest, 0.5 * band_span(fit.bands, b)):
        earlier: float = 0.0
        last: float = 0.0
        last_height: float = 0.0
        for i in range(int((high - low) / width) + 3):
            place: float = low + i * width
            here: float = 0.0
            height: float = 0.0
            inside: bool = place < high + width and in_band(
                fit.bands, band_at(fit.bands, place), place, 0.0
            )
            if inside and _is_covered(blend, place, width):
                score, fitted = _score(fit, blend, step, place, width)
                here = score
                height = fitted
            if last > max(earlier, BIRTH_SCREEN / blend.count) and last >= here:
                births.append((-last, last_height, place - width, width))
            earlier = last
            last = here
            last_height = height
        width *= 2.0
    births.sort()
    return births


def add_birth(fit: Fit, blend: Components, height: float, place: float, seen: float) -> None:
    """Append a component that is ``seen`` so wide, and is otherwise like the nearest."""
    k: int = blend.count
    # The estimate is linear, and holds only while the others need not give up much of their height.
    most: float = BIRTH_SHARE * abs(height_at(blend, -1, place)) + TINY
    if fit.model.plain:
        most = max(most, 2.0 * math.sqrt(fit.noise.variance[0] * fit.noise.length[0]))
    start: float = clamp(height, -most, most)
    blend.count += 1
    if not has_pattern(fit):
        read_as_line(fit, blend, k, start, place, seen)
        return
    host: int = 0
    for j in range(k):
        if separation(blend, j, place, seen) < separation(blend, host, place, seen):
            host = j
    stretch: float = main_stretch(fit.model, blend, host)
    copy_row(blend.rows, host, blend.rows, k)
    clear_notes(blend, k)
    set_core(
        blend,
        k,
        blend.rows[host, AMPLITUDE] * start / blend.rows[host, HEIGHT],
        blend.rows[host, MEAN] + (place - blend.rows[host, PLACE]) / stretch,
        intrinsic_width(fit, place, seen) / stretch,
    )
    note_footprint(fit, blend, k)
