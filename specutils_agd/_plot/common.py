"""What all figures share."""

import math
import re
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.backends import BackendFilter, backend_registry
from matplotlib.font_manager import FontProperties

from .._atomic import atomic_path, check_target
from .._inputs.axis import Axis, Region
from .style import data_pen, grey


def new_figure(*args: Any, **kwargs: Any) -> tuple[Any, Any]:
    """Make a figure and its axes, as ``pyplot.subplots`` does."""
    return plt.subplots(*args, layout="constrained", **kwargs)


def given_axes(ax: Any, counts: Sequence[int], meaning: str) -> list[Any]:
    """Return the user's ``ax`` as a list, whose length must be one of ``counts``."""
    panels = list(np.ravel(np.array(ax, object)))
    if not all(isinstance(axes, Axes) for axes in panels):
        raise TypeError(f"ax must be matplotlib axes, or a sequence of them, not {ax!r}")
    if len(panels) not in counts:
        raise ValueError(f"ax holds {len(panels)} axes; give {meaning}")
    return panels


def split_axes(axes: Any, count: int) -> list[Any]:
    """Divide the place of some axes among panels that share their x axis; the first is they."""
    figure, place = axes.figure, axes.get_subplotspec()
    if place is None:
        left, bottom, right, top = axes.get_position().extents
        grid = figure.add_gridspec(count, left=left, bottom=bottom, right=right, top=top)
    else:
        grid = place.subgridspec(count, 1)
    axes.set_subplotspec(grid[0])
    panels = [axes, *(figure.add_subplot(grid[i], sharex=axes) for i in range(1, count))]
    for upper in panels[:-1]:
        upper.tick_params(labelbottom=False)
    return panels


def whole_figure(axes: Any) -> Any:
    """Return the figure of some axes, which may be in a subfigure."""
    return axes.figure.canvas.figure


def region_view(axis: Axis, region: Region) -> tuple[float, float]:
    """Return the part of an axis from the lowest end of a region to its highest."""
    if axis.select(region).sum() < 2:
        raise ValueError("region holds only one channel")
    ends = np.clip(np.concatenate(axis.spans(region)), axis.values.min(), axis.values.max())
    return np.nanmin(ends), np.nanmax(ends)


def _letters(axes: Any, pixels: float, size: Any) -> int:
    """Estimate how many letters of a font size fit in so many pixels of the axes' figure."""
    points = 72 * pixels / axes.figure.dpi
    return max(int(points / (0.55 * FontProperties(size=size).get_size_in_points())), 12)


def _fold(line: str, width: int) -> str:
    """Fold a line, between its clauses where they are short enough."""
    clauses = re.split(r"(?<=[;,]) ", line)
    glued = (each.replace(" ", "\0") if len(each) <= width else each for each in clauses)
    return textwrap.fill(" ".join(glued), width, break_long_words=False).replace("\0", " ")


def set_title(axes: Any, title: str | None, summary: str) -> None:
    """Write the user's title or, if there is none, a summary that is folded to fit."""
    if title is not None:
        axes.set_title(title)
        return
    # A formula takes about half the room of its source, in which it must have no spaces.
    width = _letters(axes, axes.bbox.width, "medium") + len("".join(summary.split("$")[1::2])) // 2
    folded = (_fold(line, width) for line in summary.splitlines())
    axes.set_title("\n".join(folded), fontsize="medium")


def set_flux_label(axes: Any, text: str) -> None:
    """Label the y axis, with a long unit over two lines if the panel is low."""
    factors = text.split("\\,")
    if "\n" in text and len(factors) > 3:
        if _letters(axes, axes.bbox.height, plt.rcParams["axes.labelsize"]) < 30:
            text = "\\,".join(factors[:2]) + "}$\n$\\mathrm{" + "\\,".join(factors[2:])
    axes.set_ylabel(text)


def add_legend(axes: Any, outside: bool) -> None:
    """Name the curves of some axes: under a figure of our own, where that hides no data."""
    handles, names = axes.get_legend_handles_labels()
    style = {"handlelength": 1.6, "columnspacing": 1.0, "handletextpad": 0.5}
    if not outside:
        axes.legend(handles, names, fontsize="x-small", **style)
        return
    for other in axes.figure.axes:  # the whole band may show what the main panel does not
        for handle, name in zip(*other.get_legend_handles_labels(), strict=True):
            if name in ("other lines", "ignored") and name not in names:
                handles, names = [*handles, handle], [*names, name]
    room = _letters(axes, axes.figure.bbox.width, "small")
    rows = math.ceil(sum(len(name) + 7 for name in names) / room)
    place = {"loc": "outside lower center", "ncols": math.ceil(len(names) / rows)}
    axes.figure.legend(handles, names, fontsize="small", frameon=False, **place, **style)
    add_lines_of_text(axes.figure, rows)


def add_lines_of_text(figure: Any, count: float) -> None:
    """Make a figure of our own higher, so that some lines of text do not squeeze its panels."""
    figure.set_figheight(figure.get_figheight() + count * 1.3 * plt.rcParams["font.size"] / 72)


def shade_draws(axes: Any, x: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
    """Shade the band between two curves on a rising ``x``, such as percentiles of draws."""
    axes.fill_between(x, low, high, color="C1", alpha=0.4, linewidth=0, zorder=2.5, label="draws")


def check_figure(path: str | None, overwrite: bool, flag: str = "--plot") -> None:
    """Raise unless a figure can be saved at ``path``, or shown if there is none."""
    if not path:
        backend = plt.get_backend().lower()
        if backend in backend_registry.list_builtin(BackendFilter.NON_INTERACTIVE):
            raise ValueError(f"there is no screen for a figure; save it with {flag} figure.png")
    elif Path(path).suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"cannot save a figure as {path}; use a suffix such as .png or .pdf")
    else:
        check_target(path, overwrite)


def deliver_figure(figure: Any, path: str | None, overwrite: bool) -> None:
    """Save a figure, or show it if there is no path; then close it."""
    try:
        if path:
            with atomic_path(path, overwrite) as partial:
                dpi = plt.rcParams["savefig.dpi"]
                figure.savefig(partial, dpi=150 if dpi == "figure" else dpi)
        else:
            plt.show()
    finally:
        plt.close(figure)


def label(name: str, unit: u.UnitBase) -> str:
    """Return an axis label with its unit, if it has one."""
    if unit == u.one:
        return name
    gap = "\n" if len(str(unit)) > 20 else " "
    text = unit.to_string("latex_inline").replace(r"{1 \times 10", "{10")
    return f"{name}{gap}[{text}]"


def readable(unit: u.UnitBase, largest: float) -> u.UnitBase:
    """Return the unit in which people read values that files keep in m/s, Hz or m."""
    if unit == u.Hz and largest >= 1e6:
        return u.GHz if largest >= 2e9 else u.MHz
    if unit == u.m and largest < 1e-3:
        return u.um if largest > 1.2e-6 else u.AA
    return u.km / u.s if unit == u.m / u.s else unit


def axis_label(unit: u.UnitBase) -> str:
    """Return the label of a spectral axis."""
    kinds = {"Velocity": u.m / u.s, "Frequency": u.Hz, "Wavelength": u.m, "Channel": u.pix}
    names = (name for name, kind in kinds.items() if unit.is_equivalent(kind))
    return label(next(names, "Spectral axis"), unit)


def flux_label(unit: u.UnitBase) -> str:
    """Return the label of a flux axis."""
    kinds = {
        "Temperature": u.K,
        "Flux density": (u.Jy, u.W / u.m**3),
        "Optical depth or flux": u.one,
    }
    names = (name for name, kind in kinds.items() if unit.is_equivalent(kind))
    return label(next(names, "Intensity"), unit)


def _draw_channels(axes: Any, x: np.ndarray, y: np.ndarray, width: int, name: str) -> None:
    if width < 4:
        axes.plot(x, y, label=name, **data_pen())
        return
    axes.plot(x, y, label=name, **data_pen(0.17))
    # A bin with a channel that was left out stays empty.
    binned = (values[: x.size // width * width].reshape(-1, width).mean(1) for values in (x, y))
    axes.plot(*binned, label=f"{width}-channel mean", **data_pen(0.55))


def draw_data(top: Any, below: Any, flux: np.ndarray, residual: Any, narrowest: float) -> None:
    """Draw a spectrum between the limits that ``top`` has, and any ``below`` its residual.

    Where channels are so many that noise would hide the fit, their mean is drawn too, in bins
    well under the ``narrowest`` stddev.
    """
    x, (low, high) = residual.spectral_axis.value, top.get_xlim()
    order = np.argsort(x)
    order = order[max(np.sum(x < low) - 1, 0) : np.sum(x <= high) + 1]
    x, left_out = x[order], residual.mask[order]
    values = np.array([flux, residual.flux.value, residual.uncertainty.array])[:, order]
    flux, rest, error = np.where(left_out, np.nan, values)
    width = int(x.size * min(1 / 250, 0.5 * narrowest / (high - low)))
    _draw_channels(top, x, flux, width, "data")
    if below is not None:
        _draw_channels(below, x, rest, width, "residual")
        band = {"color": "C0", "alpha": 0.2, "linewidth": 0, "step": "mid", "zorder": 3}
        below.fill_between(x, -error, error, **band)
    if left_out[1:-1].any():
        edges = np.repeat(np.r_[x[0], (x[1:] + x[:-1]) / 2, x[-1]], 2)[1:-1]
        style = {"color": grey(0.08), "linewidth": 0, "transform": top.get_xaxis_transform()}
        top.fill_between(edges, 0, 1, np.repeat(left_out, 2), label="left out", zorder=0, **style)
