"""The viewer's panel of one pixel: its spectrum, its fit and its fitted values."""

from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from .._inputs.frames import KMS
from .._records.records import CubeFit, SpectrumFit
from .._records.tables import component_columns, format_value
from .clouds import cloud_colors
from .common import axis_label, flux_label, readable
from .style import data_pen, grey, pen, total_pen
from .velocities import add_velocities, number_axis, with_velocities
from .views import height

# More components than this, times the channels, are drawn only in their sum.
_MOST_VALUES = 2**21
_LISTED = 6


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


def list_values(fit: SpectrumFit, linked: bool) -> str:
    """Tabulate the most significant components, in the order of their means."""
    every = fit.solution.components
    rows = every[np.sort(np.argsort(-every["significance"])[:_LISTED])]
    if len(rows) == 0:
        return ""
    table: Any = component_columns(fit.solver, rows, fit.spectrum.unit)
    names = ("velocity", "velocity_fwhm") if "velocity" in table else ("mean", "fwhm")
    along = KMS if "velocity" in table else readable(table["mean"].unit, abs(rows["mean"]).max())
    columns = [["cloud", *(str(n) if n >= 0 else "-" for n in rows["cloud"])]] if linked else []
    units = {"amplitude": None} | dict.fromkeys(names, along) | {"tau": None}
    units |= {"kinetic_temperature": u.K, "excitation_temperature": u.K}
    for name, unit in units.items():
        if name in table:
            pairs = zip(*(table[name + end].to_value(unit) for end in ("", "_error")), strict=True)
            title = name.removeprefix("velocity_") + (f" [{unit}]".replace(" / ", "/") * bool(unit))
            columns.append([title, *(format_value(*p).replace(" +/- ", "±") for p in pairs)])
    columns = [[cell.rjust(max(map(len, cells))) for cell in cells] for cells in columns]
    if "probability" in table:
        columns.append(["P   ", *(f"{chance:.2f}" for chance in table["probability"])])
    columns.append(["flags", *table["flags"].astype(str)])
    lines = ["  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]
    more = [f"and {len(every) - len(rows)} less significant"] * (len(every) > len(rows))
    return "\n".join(lines + more)


class PixelPanel:
    """The data, components and residual of one pixel. Its artists are updated, never made anew."""

    def __init__(self, figure: Any, fit: CubeFit) -> None:
        self.figure, (axis, name) = figure, with_velocities(fit.solver.axis)
        self.axis = axis
        top = 0.83 if axis.has_velocity else 0.9
        margins = {"left": 0.15, "right": 0.97, "top": top, "bottom": 0.31, "hspace": 0.06}
        self.top, self.below = figure.subplots(
            2, sharex=True, height_ratios=[3, 1], gridspec_kw=margins
        )
        self.order = np.argsort(axis.values)
        self.x = axis.values[self.order]
        (self.data,) = self.top.plot([], [], label="data", **data_pen())
        self.parts = self.top.add_collection(LineCollection([], linewidths=1.5, label="components"))
        (self.total,) = self.top.plot([], [], **total_pen())
        (self.residual,) = self.below.plot([], [], label="residual", **data_pen())
        self.noise = [self.below.axhline(0, **pen("C0", 0.5)) for _ in range(2)]
        self.channel = self.top.axvline(self.x[0], visible=False, **pen(grey(0.7), 0.7, ":"))
        self.title = figure.text(0.56, 0.98, "", ha="center", va="top", fontsize=10)
        self.values = figure.text(0.06, 0.215, "", va="top", family="monospace", fontsize=8.5)
        self.numbers: list[Any] = []
        inside = axis.values if fit.solver.inside is None else axis.values[fit.solver.inside]
        self.top.set(xlim=(inside.min(), inside.max()), ylabel=flux_label(fit.unit))
        self.below.set(xlabel=axis_label(number_axis(self.below, axis)), ylabel="Residual")
        number_axis(self.top, axis)
        add_velocities(self.top, axis, name)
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
                number = self.top.text(self.x[peak], curve[peak], row["cloud"], zorder=4, **where)
                number.set_path_effects([withStroke(linewidth=2.5, foreground=grey(0))])
                self.numbers.append(number)
        noise = np.nan_to_num(fit.summary["noise"]) * np.array([-1, 1])
        for line, level in zip(self.noise, noise, strict=True):
            line.set_ydata([level, level])
        low, high = sorted(self.top.get_xlim())
        seen = (self.x >= low) & (self.x <= high)
        self.top.set_ylim(height(flux[seen], total[seen & fit.used[self.order]]))
        self.below.set_ylim(height((flux - total)[seen], 2 * noise))
        self.title.set_text(
            f"{place}\n{len(table)} component{'s' * (len(table) != 1)}, {fit.status}; reduced "
            f"χ² {fit.summary['reduced_chi2']:.2f}{'' if has_data else '; data not at hand'}"
        )
        self.values.set_text(list_values(fit, linked))
