"""The bounds on a component's parameters, and the values from which its shape starts."""

from ..layout import (
    AMPLITUDE,
    DAMPED,
    GAUSSIAN,
    HIGHEST,
    KIND,
    LAYER,
    LOWEST,
    MAIN_LINE,
    MEAN,
    ORIGIN,
    STDDEV,
    SUPPORTED,
    USUAL,
    Matrix,
)
from ..numerics.channels import absorbs, band_span, channel_at, channel_width, clamp
from ..records import Components, Fit, Model
from ..tuning import WIDEST_UNWANTED
from .components import clear_notes, is_lone, is_wanted, n_unknowns, set_core
from .instrument import blur_at
from .layer_priors import FRONT, LAYER_LIMITS
from .lines import line_shape, locate, profile_of
from .profiles import wing_reach
from .strengths import brightest_name, n_shapes

# A Gaussian this narrow, in channels, is already all in one channel.
NARROWEST = 0.3
# Under an instrument's profile: in samples, so that they still sum to its area, and as a share
# of that profile, which it then widens by half a per cent.
NARROWEST_SAMPLED = 0.7
NARROWEST_BLURRED = 0.1
# Without damping wings, a core is black long before this optical depth.
DEEPEST_GAUSSIAN = 100.0
# While it is fitted, another name may become this many times as bright as the brightest.
MOST_RATIO = 1e3


def stddev_range(model: Model, mean: float) -> tuple[float, float]:
    """Return the limits that the settings put on the width of a component at ``mean``."""
    distance: float = abs(mean - model.source_origin)
    high: float = model.parameters[2, HIGHEST]
    high = min(high, model.widest * distance) if model.widest > 0.0 else high
    return clamp(model.narrowest * distance, model.parameters[2, LOWEST], high), high


def least_stddev(fit: Fit, components: Components, k: int) -> float:
    """Return the smallest width that the channels and the settings allow component ``k``."""
    line: int = int(components.rows[k, MAIN_LINE])
    b, centre, stddev = locate(fit.bands, fit.model, components, k, line)
    step: float = channel_width(fit.bands, channel_at(fit.bands, b, centre))
    blur: float = blur_at(fit.bands, b, centre)
    floor: float = NARROWEST * step
    if fit.bands.reach > 0:
        floor = max(NARROWEST_BLURRED * blur, NARROWEST_SAMPLED * step / len(fit.bands.fine))
    elif blur > floor:
        floor = NARROWEST_BLURRED * blur
    floor *= components.rows[k, STDDEV] / stddev
    if is_lone(components, k):
        return floor
    low, high = stddev_range(fit.model, components.rows[k, MEAN])
    return clamp(floor, low, high)


def _limit_unwanted(fit: Fit, components: Components, k: int, limits: Matrix) -> None:
    """Keep a line that is only fitted to be left out in its band, and unlike a baseline."""
    width: int = len(fit.model.parameters)
    line: int = int(components.rows[k, MAIN_LINE])
    b, _centre, stddev = locate(fit.bands, fit.model, components, k, line)
    widest: float = WIDEST_UNWANTED * band_span(fit.bands, b) * components.rows[k, STDDEV] / stddev
    if not is_lone(components, k):
        limits[k, width + 2] = clamp(widest, limits[k, 2], limits[k, width + 2])
        return
    limits[k, 1] = fit.bands.x[fit.bands.first[b]]
    limits[k, width + 1] = fit.bands.x[fit.bands.last[b] - 1]
    limits[k, width + 2] = max(widest, limits[k, 2])
    if absorbs(fit.bands, b) and profile_of(fit.model, components, k) == GAUSSIAN:
        limits[k, width] = DEEPEST_GAUSSIAN


def _limit_damped(fit: Fit, components: Components, k: int, limits: Matrix) -> None:
    """Keep a damped line from hiding the whole continuum, which could then be anything."""
    width: int = len(fit.model.parameters)
    line: int = int(components.rows[k, MAIN_LINE])
    b, _centre, stddev = locate(fit.bands, fit.model, components, k, line)
    if fit.baseline.starts[b + 1] > fit.baseline.starts[b]:
        span: float = band_span(fit.bands, b)
        widest: float = WIDEST_UNWANTED * span * components.rows[k, STDDEV] / stddev
        limits[k, width + 2] = clamp(widest, limits[k, 2], limits[k, width + 2])
        # Its wings have an optical depth of one at most, half a band away.
        wings: float = wing_reach(DAMPED, 1.0, stddev, line_shape(fit.model, components, k, line))
        limits[k, width] = min(limits[k, width], (0.5 * span / wings) ** 2)


def find_limits(fit: Fit, components: Components, limits: Matrix) -> None:
    """Write to ``limits`` (n, 2P) each parameter's lower bound, then each one's upper bound."""
    width: int = len(fit.model.parameters)
    for k in range(components.count):
        if components.rows[k, KIND] == LAYER:
            for p in range(2 * width):
                limits[k, p] = fit.model.layers[int(components.rows[k, ORIGIN]), LAYER_LIMITS + p]
            continue
        for p in range(width):
            limits[k, p] = fit.model.parameters[p, LOWEST]
            limits[k, width + p] = fit.model.parameters[p, HIGHEST]
        _low, high = stddev_range(fit.model, components.rows[k, MEAN])
        limits[k, 2] = least_stddev(fit, components, k)
        limits[k, width + 2] = high
        if not is_wanted(fit.options, components, k):
            _limit_unwanted(fit, components, k, limits)
        elif fit.model.profile == DAMPED:
            _limit_damped(fit, components, k, limits)
        if len(fit.model.layers) > 0 and components.rows[k, SUPPORTED] > 0.0:  # its place is given
            limits[k, FRONT] = components.rows[k, AMPLITUDE + FRONT]
            limits[k, width + FRONT] = components.rows[k, AMPLITUDE + FRONT]
        if fit.model.ratios_at > 0 and not is_lone(components, k):
            for p in range(fit.model.ratios_at, width):
                limits[k, p] = -MOST_RATIO if limits[k, p] < 0.0 else 0.0
                limits[k, width + p] = MOST_RATIO
            held: int = brightest_name(fit.model, components, k)  # the amplitude stands for it
            limits[k, held] = components.rows[k, AMPLITUDE + held]
            limits[k, width + held] = components.rows[k, AMPLITUDE + held]


def confine(model: Model, components: Components, limits: Matrix) -> None:
    """Move all parameters within their bounds."""
    width: int = len(model.parameters)
    for k in range(components.count):
        for p in range(n_unknowns(model, components, k)):
            value: float = components.rows[k, AMPLITUDE + p]
            components.rows[k, AMPLITUDE + p] = clamp(value, limits[k, p], limits[k, width + p])


def start_component(
    model: Model,
    components: Components,
    k: int,
    kind: int,
    amplitude: float,
    mean: float,
    stddev: float,
) -> None:
    """Make row ``k`` a new component, with a shape from which a fit can go either way."""
    components.rows[k, KIND] = float(kind)
    clear_notes(components, k)
    set_core(components, k, amplitude, mean, stddev)
    for p in range(3, len(model.parameters)):
        components.rows[k, AMPLITUDE + p] = (
            model.parameters[p, USUAL] if p < n_shapes(model) else 1.0
        )
