"""A window with a cube's maps beside the spectrum of a chosen pixel."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from matplotlib.widgets import RadioButtons

from .._exceptions import AGDWarning
from .._records.catalog import sky_columns
from .._records.records import CubeFit, SpectrumFit
from .clouds import cloud_colors, cloud_image
from .common import axis_label, flux_label, label
from .cube import map_style
from .style import data_pen

NO_SCREEN = "there is no screen to explore on; use a desktop, or %matplotlib widget in a notebook"
_MOVES = {"left": (-1, 0), "right": (1, 0), "down": (0, -1), "up": (0, 1)}
# More components than this, times the channels, are drawn only in their sum.
_MOST_VALUES = 2**21

# Gives a spectrum's record and, if its data are not at hand, the reason.
Pixel = Callable[[int], tuple[SpectrumFit, str | None]]


def has_screen() -> bool:
    """Tell whether matplotlib's back end can answer clicks."""
    from matplotlib.backends import BackendFilter, backend_registry

    backend = plt.get_backend().lower()
    still = backend in backend_registry.list_builtin(BackendFilter.NON_INTERACTIVE)
    return not (still or "inline" in backend)


def _each_alone(fit: SpectrumFit) -> np.ndarray:
    """Evaluate each component by itself, on the baseline."""
    components, bare = fit.solution.components, fit.solution.fits.copy()
    if not 0 < len(components) * fit.spectrum.flux.size <= _MOST_VALUES:
        return np.empty((0, fit.spectrum.flux.size))
    bare["n_components"] = 0
    copies = replace(fit.solution, fits=bare).take(np.zeros(len(components), int))
    fits = copies.fits.copy()
    fits["n_components"] = 1
    return fit.solver.evaluate(replace(copies, fits=fits, components=components))


def _limits(*curves: np.ndarray) -> tuple[float, float]:
    values = np.concatenate([curve[np.isfinite(curve)] for curve in curves])
    low, high = (values.min(), values.max()) if values.size else (0, 0)
    margin = 0.06 * (high - low) or abs(high) or 1
    return low - margin, high + margin


class _SpectrumPanel:
    """The data, components and residual of one pixel. Its artists are updated, never made anew."""

    def __init__(self, figure: Any, fit: CubeFit) -> None:
        self.figure, axis = figure, fit.solver.axis
        margins = {"left": 0.13, "right": 0.97, "top": 0.86, "hspace": 0.06}
        self.top, self.below = figure.subplots(
            2, sharex=True, height_ratios=[3, 1], gridspec_kw=margins
        )
        self.order = np.argsort(axis.values)
        self.x = axis.values[self.order]
        (self.data,) = self.top.plot([], [], label="data", **data_pen())
        self.parts = self.top.add_collection(LineCollection([], linewidths=1.5, label="components"))
        (self.total,) = self.top.plot(
            [], [], color="k" if fit.is_linked else "C3", linewidth=1, label="total", zorder=3
        )
        (self.residual,) = self.below.plot([], [], label="residual", **data_pen())
        self.data.set_color("0.6")
        self.noise = [self.below.axhline(0, color="C0", linewidth=0.8) for _ in range(2)]
        self.title = figure.text(0.55, 0.88, "", ha="center")
        self.numbers: list[Any] = []
        inside = axis.values if fit.solver.inside is None else axis.values[fit.solver.inside]
        self.top.set(xlim=(inside.min(), inside.max()), ylabel=flux_label(fit.unit))
        self.below.set(xlabel=axis_label(axis.unit), ylabel="Residual")
        # Ticks, and placing labels clear of them, are most of the cost of drawing.
        for axes, count in ((self.top, 5), (self.below, 2)):
            axes.yaxis.set_major_locator(MaxNLocator(count))
            axes.yaxis.set_label_coords(-0.1, 0.5)
        self.below.xaxis.set_major_locator(MaxNLocator(6))
        self.below.xaxis.set_label_coords(0.5, -0.3)

    def show(self, fit: SpectrumFit, has_data: bool, place: str, linked: bool) -> None:
        table, total = fit.solution.components, fit.evaluate()[self.order]
        flux = np.where(fit.used & has_data, fit.spectrum.flux[0], np.nan)[self.order]
        curves, base = _each_alone(fit)[:, self.order], fit.evaluate("baseline")[self.order]
        heights = np.abs(curves - base)
        shown = np.where(heights > 0.005 * heights.max(axis=1, keepdims=True), curves, np.nan)
        self.data.set_data(self.x, flux)
        self.total.set_data(self.x, total)
        self.residual.set_data(self.x, flux - total)
        self.parts.set_segments([np.column_stack([self.x, curve]) for curve in shown])
        self.parts.set_color(cloud_colors(table["cloud"]) if linked else "C0")
        while self.numbers:
            self.numbers.pop().remove()
        for row, curve, peak in zip(
            table if linked else [], curves, heights.argmax(axis=1), strict=False
        ):
            if row["cloud"] >= 0:
                where = {"ha": "center", "va": "bottom", "clip_on": True, "fontweight": "bold"}
                self.numbers.append(self.top.text(self.x[peak], curve[peak], row["cloud"], **where))
        noise = np.nan_to_num(fit.summary["noise"]) * np.array([-1, 1])
        for line, level in zip(self.noise, noise, strict=True):
            line.set_ydata([level, level])
        low, high = sorted(self.top.get_xlim())
        seen = (self.x >= low) & (self.x <= high)
        self.top.set_ylim(_limits(flux[seen], total[seen & fit.used[self.order]]))
        self.below.set_ylim(_limits((flux - total)[seen], 2 * noise))
        self.title.set_text(
            f"{place}\n{len(table)} component{'s' * (len(table) != 1)}, {fit.status}; reduced "
            f"χ² {fit.summary['reduced_chi2']:.2f}{'' if has_data else '; data not at hand'}"
        )


class _Explorer:
    """The figure, and its answers to the mouse and the keys."""

    def __init__(self, fit: CubeFit, maps: Mapping[str, Any], pixel: Pixel) -> None:
        self.fit, self.maps, self.pixel = fit, maps, pixel
        self.figure = plt.figure(figsize=(13, 5.5), layout="none")
        grid = self.figure.add_gridspec(1, 2, width_ratios=[7, 6])
        left, right = (self.figure.add_subfigure(grid[i]) for i in range(2))
        right.set_facecolor(self.figure.get_facecolor())
        self.panel = _SpectrumPanel(right, fit)
        self.sky = left.add_axes((0.33, 0.11, 0.54, 0.77))
        self.sky.set(xlabel="x" if fit.frame.is_image else "Spectrum", ylabel="y")
        for side in (self.sky.xaxis, self.sky.yaxis):
            side.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        aspect: Any = "equal" if fit.frame.is_image else "auto"
        self.image = self.sky.imshow(
            np.zeros(fit.frame.plane), origin="lower", interpolation="nearest", aspect=aspect
        )
        self.bar = left.colorbar(self.image, cax=left.add_axes((0.89, 0.11, 0.02, 0.77)))
        first = "integrated_intensity"
        names = ["clouds"] * fit.is_linked + [first, *(name for name in maps if name != first)]
        menu = left.add_axes((0, 0.11, 0.26, 0.77), frame_on=False)
        self.menu = RadioButtons(menu, names, useblit=False, label_props={"fontsize": [9]})
        self.menu.on_clicked(self.choose_map)
        # The marker is drawn over a saved copy of the map, since a large image is slow to draw.
        self.behind: Any = None
        self.marker = Rectangle((0, 0), 1, 1, fill=False, color="lime", linewidth=2)
        self.marker.set_path_effects([withStroke(linewidth=5, foreground="k")])
        self.sky.add_patch(self.marker).set_animated(self.figure.canvas.supports_blit)
        self.choose_map(names[0])
        brightest = np.nan_to_num(np.abs(np.asarray(maps[first]))).argmax()
        y, x = divmod(int(brightest), fit.frame.plane[1])
        self.choose_pixel(x, y)
        # matplotlib holds methods weakly; these functions keep the explorer alive with its figure.
        connect = self.figure.canvas.mpl_connect
        connect("button_press_event", lambda event: self.on_click(event))
        connect("key_press_event", lambda event: self.on_key(event))
        connect("draw_event", lambda event: self.on_draw(event))

    def choose_map(self, name: str | None) -> None:
        if name == "clouds":
            self.image.set_data(cloud_image(self.fit))
            self.sky.set_title("The cloud of the brightest component", fontsize="medium")
        elif name is not None:
            values = np.asarray(self.maps[name], float).reshape(self.fit.frame.plane)
            colors, limits, ticks = map_style(name, values)
            self.image.set(data=values, cmap=colors, clim=limits)
            self.bar.locator = ticks
            self.sky.set_title(label(name, self.maps[name].unit), fontsize="medium")
        self.bar.ax.set_visible(name != "clouds")
        self.figure.canvas.draw_idle()

    def choose_pixel(self, x: int, y: int) -> None:
        frame, canvas = self.fit.frame, self.figure.canvas
        self.x, self.y = min(max(x, 0), frame.plane[1] - 1), min(max(y, 0), frame.plane[0] - 1)
        place = f"x = {self.x}, y = {self.y}" if frame.is_image else f"spectrum {self.x}"
        for name, angle in sky_columns(frame, np.array([self.x]), np.array([self.y])).items():
            place += f", {name} {angle.value[0]:.5f}°"
        spectrum, lack = self.pixel(self.y * frame.plane[1] + self.x)
        self.panel.show(spectrum, lack is None, place, self.fit.is_linked)
        self.marker.set_xy((self.x - 0.5, self.y - 0.5))
        if self.behind is None:
            canvas.draw_idle()
            return
        canvas.restore_region(self.behind)  # type: ignore[attr-defined]
        self.figure.draw_artist(self.marker)
        self.figure.draw_artist(self.panel.figure)
        canvas.blit(self.figure.bbox)

    def on_draw(self, event: Any) -> None:
        canvas: Any = self.figure.canvas
        # Saving draws at another size, and with the marker.
        self.behind = None
        if self.marker.get_animated() and not canvas.is_saving():
            self.behind = canvas.copy_from_bbox(self.figure.bbox)
            self.marker.draw(event.renderer)

    def on_click(self, event: Any) -> None:
        if event.inaxes is self.sky and not self.figure.canvas.widgetlock.locked():
            self.choose_pixel(round(event.xdata), round(event.ydata))

    def on_key(self, event: Any) -> None:
        if event.key in _MOVES:
            across, up = _MOVES[event.key]
            self.choose_pixel(self.x + across, self.y + up)


def explore(fit: CubeFit, maps: Mapping[str, Any], pixel: Pixel) -> Any:
    """Open `CubeDecomposition.explore`."""
    figure = _Explorer(fit, maps, pixel).figure
    if has_screen():
        plt.show()
    else:
        warnings.warn(NO_SCREEN, AGDWarning, stacklevel=3)
    return figure
