"""Sizes, colours and lines, all taken from the matplotlib style that is in force.

Curves differ in shade or dashes as well as in colour, so that a figure can be printed in grey.
"""

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.colors import to_rgb

# Colours and dashes tell which lines of a multiplet are one cloud's.
_CLOUD_COLORS = ("C0", "C2", "C3", "C9", "C5", "C6", "C8")
_CLOUD_DASHES = ((0, (4, 1.2)), (0, (1, 1)), (0, (4, 1, 1, 1)))


def figure_size(wide: float = 1, high: float = 1) -> tuple[float, float]:
    """Return multiples of the style's size of a figure."""
    width, height = mpl.rcParams["figure.figsize"]
    return wide * width, high * height


def grey(depth: float) -> tuple[float, float, float]:
    """Return a colour between the background (0) and the text's (1)."""
    paper = mpl.rcParams["axes.facecolor"]
    paper, ink = np.array([to_rgb(c) for c in (paper, mpl.rcParams["text.color"])])
    if mpl.rcParams["axes.facecolor"] == "none":
        paper = 1 - ink
    return tuple((paper + depth * (ink - paper)).tolist())


def pen(color: Any, weight: float, linestyle: Any = "-") -> dict[str, Any]:
    """Return the options of a curve that is ``weight`` times as thick as the style's."""
    width = weight * mpl.rcParams["lines.linewidth"]
    return {"color": color, "linewidth": width, "linestyle": linestyle, "marker": ""}


def data_pen(depth: float = 0.5) -> dict[str, Any]:
    """Return the options of the data's steps."""
    return pen(grey(depth), 0.5) | {"drawstyle": "steps-mid"}


def total_pen() -> dict[str, Any]:
    """Return the options of the whole fit."""
    return pen(grey(1), 0.7) | {"label": "total", "zorder": 3}


def component_pen(cloud: int = 0) -> dict[str, Any]:
    """Return the options of a component, which a pattern's clouds each have their own of."""
    color, dashes = (each[cloud % len(each)] for each in (_CLOUD_COLORS, _CLOUD_DASHES))
    return pen(color, 0.7, dashes)
