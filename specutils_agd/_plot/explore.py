"""A window with a cube's maps beside the spectrum of a chosen pixel."""

import contextlib
import textwrap
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.backend_bases import key_press_handler
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, MaxNLocator, ScalarFormatter
from matplotlib.widgets import RadioButtons

from .._exceptions import AGDWarning
from .._inputs.cubes import Source
from .._models.shapes import Shape
from .._records.catalog import sky_columns
from .._records.records import CubeFit, SpectrumFit
from .._solver.clouds import CloudShape
from .._solver.codes import STATUS_NAMES
from .clouds import cloud_image
from .common import label
from .cube import map_style, name_sides, readable_map, sky_axes, total_map
from .pixel import PixelPanel, SpectrumPanel, TransitionsPanel

NO_SCREEN = "there is no screen to explore on; use a desktop, or %matplotlib widget in a notebook"
_HINT = "Pixel: click the map, or use the arrows.   Channel: click the spectrum, or use , and ."
_MOVES = {"left": (-1, 0), "right": (1, 0), "down": (0, -1), "up": (0, 1)}
_STEPS = {",": -1, ".": 1}
# The share of the window's height that an entry of the list of maps takes.
_ENTRY = 0.034
_PANELS: dict[type, Callable[..., PixelPanel]] = {
    Shape: SpectrumPanel,
    CloudShape: TransitionsPanel,
}

Pixel = Callable[[int], SpectrumFit]


def has_screen() -> bool:
    """Tell whether matplotlib's back end can answer clicks."""
    from matplotlib.backends import BackendFilter, backend_registry

    backend = plt.get_backend().lower()
    still = backend in backend_registry.list_builtin(BackendFilter.NON_INTERACTIVE)
    return not (still or "inline" in backend)


def _fitted_channel(fit: CubeFit, index: int) -> np.ndarray:
    """Sum each spectrum's components at one channel."""
    pieces = (piece for _, piece in fit.pieces())
    return np.concatenate(
        [np.where(p.fitted, fit.solver.at_channel(p, index), np.nan) for p in pieces]
    )


def _observed_channel(source: Source, index: int) -> np.ndarray:
    for part in source.sources:  # several cubes, whose channels lie end to end
        if index < part.axis.values.size:
            return _observed_channel(part, index)
        index -= part.axis.values.size
    if source.cube is not None:
        return source.cube.filled_data[index].value
    good = source.arrays["good"][index] if "good" in source.arrays else True
    return np.where(good, source.arrays["flux"][index], np.nan)


class _Explorer:
    """The figure, and its answers to the mouse and the keys."""

    def __init__(
        self,
        fit: CubeFit,
        maps: Mapping[str, Any],
        pixel: Pixel,
        source: Callable[[], Source] | None,
    ) -> None:
        self.fit, self.maps, self.pixel, self.source = fit, maps, pixel, source
        self.figure = plt.figure(figsize=(13, 6.5), layout="none")
        grid = self.figure.add_gridspec(1, 2, width_ratios=[7, 6])
        left, right = (self.figure.add_subfigure(grid[i]) for i in range(2))
        right.set_facecolor(self.figure.get_facecolor())
        self.panel: PixelPanel = _PANELS[type(fit.solver.shape)](right, fit)
        self._add_map(left)
        first = total_map(maps)
        others = [name for name in maps if name != first]
        self.names = ["clouds"] * fit.is_linked + [first, "channel", *others]
        self._add_menu(left)
        left.text(0.6, 0.015, _HINT, ha="center", fontsize=8)
        self.choose_map(self.names[0])
        brightest = np.nan_to_num(np.abs(np.asarray(maps[first]))).argmax()
        y, x = divmod(int(brightest), fit.frame.plane[1])
        self.choose_pixel(x, y)
        self.channel = self.panel.brightest()
        self._connect()

    def _add_map(self, figure: Any) -> None:
        frame = self.fit.frame
        projection, names = sky_axes(frame)
        self.sky = figure.add_axes((0.34, 0.14, 0.49, 0.76), **projection)
        aspect: Any = "equal" if frame.is_image else "auto"
        self.image = self.sky.imshow(
            np.zeros(frame.plane), origin="lower", interpolation="nearest", aspect=aspect
        )
        name_sides(self.sky, names if frame.is_image else ["Spectrum", ""])
        for side in () if projection else (self.sky.xaxis, self.sky.yaxis):
            side.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        self.bar = figure.colorbar(self.image, cax=figure.add_axes((0.85, 0.14, 0.02, 0.76)))
        self.bar.ax.tick_params(labelsize=9)
        # The marker is drawn over a saved copy of the map, since a large image is slow to draw.
        self.behind: Any = None
        self.marker = Rectangle((0, 0), 1, 1, fill=False, color="lime", linewidth=2)
        self.marker.set_path_effects([withStroke(linewidth=5, foreground="k")])
        self.sky.add_patch(self.marker).set_animated(self.figure.canvas.supports_blit)

    def _add_menu(self, figure: Any) -> None:
        """List the maps. A list that is longer than the window is scrolled."""
        length = _ENTRY * (len(self.names) + 1)
        axes = figure.add_axes((-0.02, 1 - length, 0.25, length), frame_on=False)
        self.menu = RadioButtons(axes, self.names, useblit=False, label_props={"fontsize": [9]})
        self.menu.on_clicked(self.choose_map)

    def _connect(self) -> None:
        canvas: Any = self.figure.canvas
        # The toolbar takes left and right for back and forward, so it gets only the other keys.
        self.has_default_keys = canvas.manager.key_press_handler_id is not None
        canvas.mpl_disconnect(canvas.manager.key_press_handler_id)
        # matplotlib holds methods weakly; these functions keep the explorer alive with its figure.
        canvas.mpl_connect("button_press_event", lambda event: self.on_click(event))
        canvas.mpl_connect("key_press_event", lambda event: self.on_key(event))
        canvas.mpl_connect("scroll_event", lambda event: self.on_scroll(event))
        canvas.mpl_connect("draw_event", lambda event: self.on_draw(event))

    def _channel_map(self) -> tuple[np.ndarray, str]:
        """Return the chosen channel of the data or, without those, of the fit; and a title."""
        index = int(self.panel.channels[self.channel])
        where, unit, strength = self.panel.describe(self.channel)
        if self.source is not None:
            with contextlib.suppress(OSError, ValueError):
                return _observed_channel(self.source(), index), label(f"Data {where}", unit)
        return _fitted_channel(self.fit, index), label(f"Components {where}", strength)

    def choose_map(self, name: Any) -> None:
        if name == "clouds":
            self.image.set_data(cloud_image(self.fit))
            title = "The cloud of the brightest component"
        else:
            if name == "channel":
                values, title = self._channel_map()
            else:
                values, unit = readable_map(name, self.maps[name], self.fit)
                title = label(name, unit)
            values = np.asarray(values, float).reshape(self.fit.frame.plane)
            colors, limits, ticks = map_style(name, values)
            self.image.set(data=values, cmap=colors, clim=limits)
            self.bar.locator = ticks
            self.bar.formatter = FuncFormatter(_status) if name == "status" else ScalarFormatter()
        self.sky.set_title(title, fontsize="medium")
        self.bar.ax.set_visible(name != "clouds")
        self.panel.mark(self.channel if name == "channel" else None)
        self.behind = None
        self.figure.canvas.draw_idle()

    def choose_channel(self, channel: int) -> None:
        self.channel = min(max(channel, 0), self.panel.x.size - 1)
        self.menu.set_active(self.names.index("channel"))

    def choose_pixel(self, x: int, y: int) -> None:
        frame, canvas = self.fit.frame, self.figure.canvas
        self.x, self.y = min(max(x, 0), frame.plane[1] - 1), min(max(y, 0), frame.plane[0] - 1)
        place = f"x = {self.x}, y = {self.y}" if frame.is_image else f"spectrum {self.x}"
        for name, angle in sky_columns(frame, np.array([self.x]), np.array([self.y])).items():
            place += f", {name} {angle.value[0]:.5f}°"
        self.panel.show(self.pixel(self.y * frame.plane[1] + self.x), place, self.fit.is_linked)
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
        if self.figure.canvas.widgetlock.locked():  # the toolbar is zooming or panning
            return
        if event.inaxes is self.sky:
            self.choose_pixel(round(event.xdata), round(event.ydata))
        elif (channel := self.panel.channel_at(event.inaxes, event.xdata)) is not None:
            self.choose_channel(channel)

    def on_key(self, event: Any) -> None:
        if event.key in _MOVES:
            across, up = _MOVES[event.key]
            self.choose_pixel(self.x + across, self.y + up)
        elif event.key in _STEPS:
            self.choose_channel(self.channel + _STEPS[event.key])
        elif self.has_default_keys:
            key_press_handler(event)

    def on_scroll(self, event: Any) -> None:
        left, bottom, width, length = self.menu.ax.get_position().bounds
        if event.inaxes is self.menu.ax and length > 1:
            bottom = min(max(bottom - 3 * _ENTRY * event.step, 1 - length), 0)
            self.menu.ax.set_position((left, bottom, width, length))
            self.figure.canvas.draw_idle()


def _status(code: float, _: Any) -> str:
    return textwrap.fill(STATUS_NAMES.get(round(code), ""), 9)


def explore(
    fit: CubeFit, maps: Mapping[str, Any], pixel: Pixel, source: Callable[[], Source] | None = None
) -> Any:
    """Open `CubeDecomposition.explore`; ``source`` returns the data, for the map of a channel."""
    figure = _Explorer(fit, maps, pixel, source).figure
    if has_screen():
        plt.show()
    else:
        warnings.warn(NO_SCREEN, AGDWarning, stacklevel=3)
    return figure
