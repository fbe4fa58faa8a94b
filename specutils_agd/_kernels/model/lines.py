"""Where a component's lines fall, and how wide they are. A lone line is a pattern of one."""

import math

from ..layout import (
    AMPLITUDE,
    BAND,
    DAMPED,
    DAMPING,
    GAUSSIAN,
    MAIN_LINE,
    MEAN,
    OFFSET,
    SHARE,
    STDDEV,
    STRETCH,
    TRANSITION,
)
from ..numerics.channels import band_at
from ..records import Bands, Components, Model, Scratch
from .components import is_lone
from .instrument import blur_at


def n_lines(model: Model, components: Components, k: int) -> int:
    """Count the lines of component ``k``."""
    return 1 if is_lone(components, k) else len(model.lines)


def locate(
    bands: Bands, model: Model, components: Components, k: int, line: int
) -> tuple[int, float, float]:
    """Return the band, the centre and the intrinsic stddev of one of them."""
    mean: float = components.rows[k, MEAN]
    stddev: float = components.rows[k, STDDEV]
    if is_lone(components, k):
        return band_at(bands, mean), mean, stddev
    stretch: float = model.lines[line, STRETCH]
    return (
        int(model.lines[line, BAND]),
        model.lines[line, OFFSET] + stretch * mean,
        stretch * stddev,
    )


def seen_width(bands: Bands, b: int, centre: float, stddev: float) -> float:
    """Return a line's stddev after the instrument."""
    blur: float = blur_at(bands, b, centre)
    return math.sqrt(stddev * stddev + blur * blur) if blur > 0.0 else stddev


def transition_of(model: Model, components: Components, k: int, line: int) -> int:
    """Return a line's row in the tables of `find_strengths`."""
    return 0 if is_lone(components, k) else int(model.lines[line, TRANSITION])


def share_of(model: Model, components: Components, k: int, line: int) -> float:
    """Return a line's height for a transition of unit strength."""
    return 1.0 if is_lone(components, k) else model.lines[line, SHARE]


def thin_height(model: Model, components: Components, k: int, line: int, scratch: Scratch) -> float:
    """Return the height that a line would have without opacity, after `find_strengths`."""
    g: int = transition_of(model, components, k, line)
    return scratch.strength[g, 0] * share_of(model, components, k, line)


def profile_of(model: Model, components: Components, k: int) -> int:
    """Return a component's profile; the natural damping of an unknown line is unknown."""
    return GAUSSIAN if model.profile == DAMPED and is_lone(components, k) else model.profile


def line_shape(model: Model, components: Components, k: int, line: int) -> float:
    """Return a line's parameter of shape. Natural wings grow with the redshift, as all else."""
    if model.profile != DAMPED:
        return components.rows[k, AMPLITUDE + model.lorentz_at]
    return model.lines[line, DAMPING] * abs(components.rows[k, MEAN] - model.source_origin)


def main_stretch(model: Model, components: Components, k: int) -> float:
    """Return how far a component's main line moves for each unit of its mean."""
    line: int = int(components.rows[k, MAIN_LINE])
    return 1.0 if is_lone(components, k) else model.lines[line, STRETCH]
