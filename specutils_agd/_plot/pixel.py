"""The viewer's panel of one pixel: its spectrum, its fit and its fitted values."""

from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from .._inputs.frames import KMS
from .._inputs.windows import line_velocities, velocity_shift
from .._records.quantities import component_columns
from .._records.records import CubeFit, SpectrumFit
from .._records.tables import format_value
from .._solver.together import TogetherSolver
from .clouds import cloud_colors
from .common import axis_label, flux_label, label, readable
from .style import data_pen, grey, pen, total_pen
from .together import name_transition
from .velocities import add_velocities, number_axis, with_velocities
from .views import height

# More components than this, times the channels, are drawn only in their sum.
_MOST_VALUES = 2**21
_LISTED = 6
_TITLES = {"velocity_fwhm": "fwhm", "kinetic_temperature": "Tkin", "excitation_temperature": "Tex"}
# More transitions than this take another column.
_MOST_ROWS = 5
_MARGINS = {"left": 0.15, "right": 0.97, "bottom": 0.31, "hspace": 0.06}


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
            title = _TITLES.get(name, name) + (f" [{unit}]".replace(" / ", "/") * bool(unit))
            columns.append([title, *(format_value(*p).replace(" +/- ", "±") for p in pairs)])
    columns = [[cell.rjust(max(map(len, cells))) for cell in cells] for cells in columns]
    if "probability" in table:
        columns.append(["P   ", *(f"{chance:.2f}" for chance in table["probability"])])
    columns.append(["flags", *table["flags"].astype(str)])
    lines = ["  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]
    more = [f"and {len(every) - len(rows)} less significant"] * (len(every) > len(rows))
    return "\n".join(lines + more)


class _Trace:
    """Some channels of a pixel, on one axes. Its artists are updated, never made anew."""

    def __init__(self, axes: Any, channels: np.ndarray, x: np.ndarray) -> None:
        order = np.argsort(x)
        self.axes, self.channels, self.x = axes, channels[order], x[order]
        (self.data,) = axes.plot([], [], label="data", **data_pen())
        self.parts = axes.add_collection(LineCollection([], linewidths=1.5, label="components"))
        (self.total,) = axes.plot([], [], **total_pen())
        self.marker = axes.axvline(self.x[0], visible=False, **pen(grey(0.7), 0.7, ":"))
        self.numbers: list[Any] = []

    def in_view(self) -> np.ndarray:
        low, high = sorted(self.axes.get_xlim())
        return (self.x >= low) & (self.x <= high)

    def show(self, curves: dict[str, np.ndarray], used: np.ndarray, clouds: Any) -> None:
        """Draw the channels of some curves; ``clouds`` numbers the components, or is None."""
        flux, total, parts, base = (
            curves[name][..., self.channels] for name in ("data", "total", "parts", "baseline")
        )
        heights = np.nan_to_num(np.abs(parts - base))
        shown = np.where(heights > 0.005 * heights.max(axis=1, keepdims=True), parts, np.nan)
        self.data.set_data(self.x, flux)
        self.total.set_data(self.x, total)
        self.parts.set_segments([np.column_stack([self.x, curve]) for curve in shown])
        self.parts.set_color("C0" if clouds is None else cloud_colors(clouds))
        while self.numbers:
            self.numbers.pop().remove()
        numbered = [] if clouds is None else clouds
        for cloud, curve, peak in zip(numbered, parts, heights.argmax(axis=1), strict=False):
            if cloud >= 0:
                where = {"ha": "center", "va": "bottom", "clip_on": True, "fontweight": "bold"}
                number = self.axes.text(self.x[peak], curve[peak], cloud, zorder=4, **where)
                number.set_path_effects([withStroke(linewidth=2.5, foreground=grey(0))])
                self.numbers.append(number)
        seen = self.in_view()
        self.axes.set_ylim(height(flux[seen], total[seen & used[self.channels]]))


class PixelPanel:
    """The data, components and values of one pixel.

    Its own channels run through the traces in turn, and along each with the rising axis.
    """

    def __init__(self, figure: Any, traces: list[_Trace]) -> None:
        self.figure, self.traces = figure, traces
        self.channels = np.concatenate([trace.channels for trace in traces])
        self.x = np.concatenate([trace.x for trace in traces])
        self.owners = np.repeat(np.arange(len(traces)), [trace.x.size for trace in traces])
        self.title = figure.text(0.56, 0.98, "", ha="center", va="top", fontsize=10)
        self.values = figure.text(0.06, 0.215, "", va="top", family="monospace", fontsize=8.5)

    def show(self, fit: SpectrumFit, place: str, linked: bool) -> None:
        table, has_data = fit.solution.components, fit.lack is None
        curves = {part: fit.evaluate(part) for part in ("total", "baseline")}
        curves["data"] = np.where(fit.used & has_data, fit.spectrum.flux[0], np.nan)
        curves["parts"] = _each_alone(fit)
        for trace in self.traces:
            trace.show(curves, fit.used, table["cloud"] if linked else None)
        self.title.set_text(
            f"{place}\n{len(table)} component{'s' * (len(table) != 1)}, {fit.status}; reduced "
            f"χ² {fit.summary['reduced_chi2']:.2f}{'' if has_data else '; data not at hand'}"
        )
        self.values.set_text(list_values(fit, linked))

    def brightest(self) -> int:
        """Return the channel in which the fit stands out most."""
        totals = [np.nan_to_num(trace.total.get_ydata()) for trace in self.traces]
        return int(np.concatenate([abs(total - np.median(total)) for total in totals]).argmax())

    def channel_at(self, axes: Any, x: float) -> int | None:
        """Return the channel under a click, if that was on a spectrum."""
        for index, trace in enumerate(self.traces):
            if axes is trace.axes:
                return int(np.where(self.owners == index, abs(self.x - x), np.inf).argmin())
        return None

    def mark(self, channel: int | None) -> None:
        """Draw a line at one channel, or at none."""
        for index, trace in enumerate(self.traces):
            trace.marker.set_visible(channel is not None and self.owners[channel] == index)
            trace.marker.set_xdata([self.x[channel or 0]] * 2)

    def describe(self, channel: int) -> tuple[str, u.UnitBase, u.UnitBase]:
        """Return where a channel is, in words, and the units of its data and components."""
        raise NotImplementedError


class SpectrumPanel(PixelPanel):
    """A pixel of one cube, above its residual."""

    def __init__(self, figure: Any, fit: CubeFit) -> None:
        self.fit, (axis, name) = fit, with_velocities(fit.solver.axis)
        self.axis = axis
        margins = _MARGINS | {"top": 0.83 if axis.has_velocity else 0.9}
        top, self.below = figure.subplots(2, sharex=True, height_ratios=[3, 1], gridspec_kw=margins)
        super().__init__(figure, [_Trace(top, np.arange(axis.values.size), axis.values)])
        (self.residual,) = self.below.plot([], [], label="residual", **data_pen())
        self.noise = [self.below.axhline(0, **pen("C0", 0.5)) for _ in range(2)]
        inside = axis.values if fit.solver.inside is None else axis.values[fit.solver.inside]
        top.set(xlim=(inside.min(), inside.max()), ylabel=flux_label(fit.unit))
        self.below.set(xlabel=axis_label(number_axis(self.below, axis)), ylabel="Residual")
        number_axis(top, axis)
        add_velocities(top, axis, name)
        # Ticks, and placing labels clear of them, are most of the cost of drawing.
        for axes, count in ((top, 5), (self.below, 2)):
            axes.yaxis.set_major_locator(MaxNLocator(count))
            axes.yaxis.set_label_coords(-0.1, 0.5)
        self.below.xaxis.set_major_locator(MaxNLocator(6))
        self.below.xaxis.set_label_coords(0.5, -0.3)

    def show(self, fit: SpectrumFit, place: str, linked: bool) -> None:
        super().show(fit, place, linked)
        (trace,) = self.traces
        residual = trace.data.get_ydata() - trace.total.get_ydata()
        self.residual.set_data(self.x, residual)
        noise = np.nan_to_num(fit.summary["noise"]) * np.array([-1, 1])
        for line, level in zip(self.noise, noise, strict=True):
            line.set_ydata([level, level])
        self.below.set_ylim(height(residual[trace.in_view()], 2 * noise))

    def channel_at(self, axes: Any, x: float) -> int | None:
        return super().channel_at(self.traces[0].axes if axes is self.below else axes, x)

    def describe(self, channel: int) -> tuple[str, u.UnitBase, u.UnitBase]:
        axis, fit = self.axis, self.fit
        unit = KMS if axis.has_velocity else readable(axis.unit, abs(axis.values).max())
        place = axis.quantity[self.channels[channel]].to_value(unit, axis.equivalencies)
        where = f"at {place:.6g} {unit.to_string('latex_inline')}"
        return where, fit.unit, fit.solver.strength_unit(fit.unit)


class TransitionsPanel(PixelPanel):
    """A pixel of several cubes, with their transitions stacked on one velocity axis."""

    def __init__(self, figure: Any, fit: CubeFit[TogetherSolver]) -> None:
        solver = fit.solver
        self.solver, traces, count = solver, [], len(solver.shape.lines)
        shift, columns = velocity_shift(solver.members), 1 + (count - 1) // _MOST_ROWS
        rows, margins = -(-count // columns), _MARGINS | {"top": 0.9, "wspace": 0.25}
        grid = figure.subplots(rows, columns, sharex=True, squeeze=False, gridspec_kw=margins)
        for spare in grid.T.flat[count:]:
            spare.remove()
        for g, (seen, axes) in enumerate(zip(solver.shape.lines, grid.T.flat, strict=False)):
            own = solver.channels.bands[solver.homes[g]].grid.source
            own = np.arange(solver.members[seen.member].axis.values.size)[own]
            velocities = line_velocities(solver.members, seen)[own] + shift
            traces.append(_Trace(axes, solver.slices[seen.member].start + own, velocities))
            name_transition(axes, solver, g)
            last = g + 1 == count or (g + 1) % rows == 0
            axes.tick_params(labelbottom=last, labelsize="small")
            axes.set_xlabel(label("Velocity", KMS) if last else "")
            axes.set_ylabel(label("", solver.members[seen.member].unit).strip())
            axes.yaxis.set_major_locator(MaxNLocator(3))
        grid[0, 0].xaxis.set_major_locator(MaxNLocator(6 // columns + 1))
        grid[0, 0].set_xlim(np.add(solver.band, shift))
        super().__init__(figure, traces)

    def describe(self, channel: int) -> tuple[str, u.UnitBase, u.UnitBase]:
        g, shape = int(self.owners[channel]), self.solver.shape
        member, name = shape.members[shape.lines[g].member], shape.transition_name(g)
        where = (
            f"of {name.replace('$', '')} at {self.x[channel]:.6g} {KMS.to_string('latex_inline')}"
        )
        return where, member.unit, u.one if member.settings.absorption else member.unit
