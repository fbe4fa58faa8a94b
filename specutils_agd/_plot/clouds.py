"""The figure of linked clouds."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from astropy.table import QTable
from matplotlib.colors import to_rgba
from matplotlib.patheffects import withStroke

from .._records.catalog import cube_columns
from .._records.records import CubeFit
from .._records.summaries import describe_statuses
from .common import axis_label, new_figure, readable
from .cube import name_sides, sky_axes
from .style import figure_size, grey

_NUMBERED = 20
_MOST_DOTS = 200_000


def cloud_colors(cloud: np.ndarray) -> np.ndarray:
    """Give each cloud a colour, the strong ones to the brightest; grey is for no cloud."""
    shades = plt.get_cmap("tab20")(np.r_[0:14:2, 16, 18, 1:14:2, 17, 19])
    return np.where(cloud[:, None] < 0, to_rgba("0.55"), shades[cloud % len(shades)])


def cloud_image(fit: CubeFit) -> np.ndarray:
    """Colour each pixel by its brightest component's cloud, the paler the fainter that is."""
    solution = fit.whole()
    table = solution.components
    light = np.abs(table["amplitude"]) * table["stddev"]
    rows = np.lexsort((-light, solution.owners()))[solution.starts()[:-1][solution.counts() > 0]]
    image = np.ones((len(solution), 3))
    if rows.size:
        depth = np.sqrt(light[rows] / np.percentile(light[rows], 98)).clip(0.2, 1)
        image[solution.counts() > 0] -= depth[:, None] * (
            1 - cloud_colors(table["cloud"][rows])[:, :3]
        )
    return image.reshape(*fit.frame.plane, 3)


def plot_clouds(fit: CubeFit, table: QTable) -> Any:
    """Draw `Clouds.plot`."""
    figure, panels = new_figure(1, 3, figsize=figure_size(2.2, 1))
    projection, names = sky_axes(fit.frame)
    panels[0].remove()
    sky = figure.add_subplot(1, 3, 1, **projection)
    sky.imshow(cloud_image(fit), origin="lower", interpolation="nearest")
    name_sides(sky, names)
    sky.set_title("The cloud of the brightest component", fontsize="medium")

    columns: Any = cube_columns(fit, 0, fit.whole())
    name = "velocity" if "velocity" in columns else "mean"
    unit = readable(columns[name].unit, abs(fit.solver.axis.values).max())
    columns[name] = columns[name].to(unit)
    # Shuffled, so that no cloud is always drawn over another; and spread within their pixels.
    random = np.random.default_rng(0)
    some = random.permutation(len(columns["cloud"]))[:_MOST_DOTS]
    rows = fit.whole().components[some]
    area, speed = np.abs(rows["amplitude"]) * rows["stddev"], columns[name].value[some]
    members = columns[name].value[columns["cloud"] >= 0]
    style: dict[str, Any] = {"c": cloud_colors(columns["cloud"][some]), "linewidths": 0}
    style["s"] = (
        np.clip(3e4 / max(some.size, 1), 0.5, 12) * np.sqrt(area / area.mean()) if some.size else 1
    )
    text = {
        "ha": "center",
        "va": "center",
        "path_effects": [withStroke(linewidth=2.5, foreground=grey(0))],
    }
    for axes, side in zip(panels[1:], "xy", strict=True):
        place = columns[side][some] + random.uniform(-0.4, 0.4, some.size)
        axes.scatter(place, speed, rasterized=True, **style)
        axes.set(xlabel=f"{side} [pixel]", ylabel=axis_label(unit))
        # A few strays at the ends of the band would squeeze the clouds into a line.
        if members.size and (margin := 0.15 * np.ptp(members)) > 0:
            axes.set_ylim(members.min() - margin, members.max() + margin)
        for row in table[:_NUMBERED]:
            axes.annotate(row["cloud"], (row[side], row[name].to_value(unit)), **text)
    for row in table[:_NUMBERED]:
        sky.annotate(row["cloud"], (row["x"], row["y"]), **text)
    figure.suptitle(f"{len(table)} cloud{'s' * (len(table) != 1)}; {describe_statuses(fit)}")
    return figure
