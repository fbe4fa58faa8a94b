"""The figure of one decomposed spectrum."""

import textwrap
from dataclasses import replace
from typing import Any

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.ticker import Formatter, MaxNLocator

from .._inputs.axis import Axis
from .._inputs.frames import KMS
from .._models.profiles import line_values
from .._records.records import SpectrumFit
from .._records.summaries import describe_band
from .._solver.codes import FLAGS
from .._solver.derivative import derivative_values
from .._solver.solution import PARAMETERS, parameters
from . import views
from .common import axis_label, draw_data, flux_label, label, readable

_AROUND = np.linspace(-4, 4, 81)
# A colour tells which lines of a multiplet are one cloud's.
_CLOUDS = ("C0", "C2", "C5", "C9", "C6", "C8")
# A component is drawn where it is this share of its own peak.
_DRAWN = 3e-4
# Lines are drawn between the channels too if that takes no more values than this.
_MOST_VALUES = 2**23


class _Curves:
    """A fit on a rising axis, from which any part of it is drawn."""

    def __init__(self, fit: SpectrumFit) -> None:
        self.fit, self.residual = fit, fit.residual()
        self.order = order = np.argsort(fit.spectrum.axis.values)
        given = np.flatnonzero((fit.used | fit.ignored)[order])
        # The channels from the first that had data to the last.
        self.band = order[given[0] : given[-1] + 1] if given.size > 1 else order
        self.x, self.used = fit.spectrum.axis.values[order], fit.used[order]
        self.flux, self.noise = fit.spectrum.flux[0, order], self.residual.uncertainty.array[order]
        self.base, self.total = fit.evaluate("baseline")[order], fit.evaluate()[order]
        self.ignored = fit.ignored[order]
        # Beyond the channels that it was fitted to, a baseline may do anything.
        within = np.maximum.accumulate(self.used) & np.maximum.accumulate(self.used[::-1])[::-1]
        self.fitted = np.where(within, self.base, np.nan)

    def _between(self, view: views.Range) -> slice:
        return slice(max(self.x.searchsorted(view[0]) - 1, 0), self.x.searchsorted(view[1]) + 1)

    def _alone(self, line: np.ndarray, part: slice, fine: np.ndarray) -> np.ndarray:
        """Return what one component adds; in absorption, its optical depth as it is seen."""
        solver, x = self.fit.solver, self.x[part]
        if solver.blur is not None:
            seen = solver.observed(line, np.ones(1, int))[0, np.argsort(solver.axis.values)][part]
            depth = -np.log(np.maximum(seen, 1e-30))
            return np.interp(fine, x, depth if solver.settings.absorption else seen)
        # Between channels an unresolved line has any height at all, so it is not drawn there.
        at = x if line["flags"][0] & FLAGS["unresolved"] else fine
        return np.interp(fine, at, solver.profiles(line, at)[0])

    def _on(self, base: np.ndarray, values: np.ndarray) -> np.ndarray:
        return base * np.exp(-values) if self.fit.solver.settings.absorption else base + values

    def draw_fit(self, axes: Any, view: views.Range, parts: bool) -> tuple[Any, Any]:
        """Draw the total, the baseline and, with ``parts``, each component; return the total."""
        solver, lines, part = self.fit.solver, self.fit.solution.components, self._between(view)
        fine = x = self.x[part]
        seen = views.seen_lines(self.fit, lines)
        exact = parts and solver.blur is None
        if exact and _AROUND.size * len(seen) ** 2 < _MOST_VALUES:
            fine = np.union1d(x, np.clip(seen[:, [1]] + seen[:, [2]] * _AROUND, x[0], x[-1]))
        base, summed = np.interp(fine, x, self.fitted[part]), np.zeros(fine.size)
        name: str | None = "components"
        patterned = solver.shape.offsets.size > 1
        for k, line in enumerate(lines[:, None] if parts else ()):
            values = self._alone(line, part, fine)
            summed += values
            peak = abs(line["amplitude"][0])
            shown = abs(values) > _DRAWN * (min(peak, 1) if solver.settings.absorption else peak)
            if shown.any():
                span = slice(*np.flatnonzero(shown)[[0, -1]] + [0, 1])
                curve = np.where(shown, self._on(base, values), np.nan)[span]
                color = _CLOUDS[k % len(_CLOUDS) if patterned else 0]
                axes.plot(fine[span], curve, color=color, linewidth=1, label=name)
                if patterned:
                    axes.fill_between(fine[span], base[span], curve, color=color, alpha=0.2, lw=0)
                name = None
        total = self._on(base, summed) if exact else self.total[part] + 0 * base
        axes.plot(fine, total, color="C3", linewidth=1.1, alpha=0.85, label="total", zorder=3)
        if solver.settings.baseline is not None:
            style = {"color": "C1", "linewidth": 1, "zorder": 4}
            axes.plot(x, self.fitted[part], "--", label="baseline", **style)
        return fine, total

    def draw_ignored(self, axes: Any, view: views.Range) -> None:
        """Draw the data that the fit left out by itself, and mark them, however narrow."""
        part = self._between(view)
        x, ignored = self.x[part], self.ignored[part]
        if ignored.any():
            near = np.convolve(ignored, np.ones(3))[1:-1] > 0
            style = {"color": "C4", "linewidth": 0.6, "alpha": 0.6, "drawstyle": "steps-mid"}
            axes.plot(x, np.where(near, self.flux[part], np.nan), zorder=1, **style)
            marks = {"color": "C4", "label": "ignored", "transform": axes.get_xaxis_transform()}
            axes.plot(x[ignored], np.ones(ignored.sum()), "|", markersize=12, **marks)

    def draw(self, top: Any, below: Any, view: views.Range, parts: bool = True) -> None:
        """Draw the data and the fit, scaled to the lines; and the residual, if there is a panel."""
        top.set_xlim(view)
        lines = views.seen_lines(self.fit, self.fit.solution.components)
        stddevs = lines[~views.is_lost(lines, view), 2]
        draw_data(top, below, self.fit.spectrum.flux[0], self.residual, stddevs.min(initial=np.inf))
        self.draw_ignored(top, view)
        places, drawn = self.draw_fit(top, view, parts)
        shown = self.used & (self.x >= view[0]) & (self.x <= view[1]) & np.isfinite(self.total)
        shown &= ~views.near_spikes(self.fit, self.x, view)
        if not shown.any() or not np.isfinite(self.noise[shown]).all():
            return
        shown[shown] = views.telling(self.noise[shown], (self.total - self.base)[shown])
        total, rest = self.total[shown], (self.flux - self.total)[shown]
        # Noise stays in view, and so does all that is wider than a channel.
        noise, smooth = self.noise[shown], views.without_spikes(rest)
        rest = np.clip(rest, smooth - 4 * noise, smooth + 4 * noise)
        drawn = drawn[np.interp(places, self.x, shown) == 1]
        top.set_ylim(views.height(total, total + rest, drawn, self.base[shown]))
        if below is not None:
            below.set_ylim(views.height(rest, 2 * np.median(noise) * np.array([-1, 1])))

    def draw_guesses(self, axes: Any) -> None:
        for k, guess in enumerate(parameters(self.fit.solution.guesses, PARAMETERS)):
            near = guess[1] + guess[2] * _AROUND
            base = np.interp(near, self.x, self.base, np.nan, np.nan)
            curve = self._on(base, line_values(near, guess[None])[0])
            axes.plot(near, curve, ":", color="C2", linewidth=1, label=None if k else "guesses")


def _draw_derivatives(axes: Any, fit: SpectrumFit, view: views.Range) -> None:
    log_alpha, x = fit.summary["log_alpha"], fit.spectrum.axis.values
    data, order = replace(fit.spectrum, mask=~fit.used[None]), np.argsort(x)
    order = order[(x[order] >= view[0]) & (x[order] <= view[1])]
    for degree, name, line in ((2, "2nd", "-"), (3, "3rd", "--"), (4, "4th", ":")):
        values = derivative_values(data, log_alpha, degree)[order]
        scaled = values / (np.nanmax(np.abs(values), initial=0) or 1)
        axes.plot(x[order], scaled, line, linewidth=1, label=name)
    axes.set_ylabel("Derivative / its peak")
    axes.legend(title=f"log α = {log_alpha:.2f}", ncols=3, fontsize="small")  # noqa: RUF001


def _number_axis(axes: Any, axis: Axis) -> u.UnitBase:
    """Number the ticks in a readable unit, and return it. Positions stay in the axis's own."""
    unit = readable(axis.unit, abs(axis.values).max())
    scale = axis.unit.to(unit)
    axes.xaxis.set_major_formatter(lambda x, _: Formatter.fix_minus(f"{x * scale:.12g}"))
    return unit


def _add_velocities(axes: Any, axis: Axis) -> None:
    """Mark velocities along the top, since the printed table gives those."""

    def convert(start: Any, end: Any) -> Any:
        def apply(values: np.ndarray) -> np.ndarray:
            with np.errstate(all="ignore"):  # matplotlib tries values far outside the band
                return u.Quantity(values, start).to_value(end, axis.equivalencies)

        return apply

    both_ways = convert(axis.unit, KMS), convert(KMS, axis.unit)
    upper = axes.secondary_xaxis("top", functions=both_ways)
    upper.set_xlabel(label(f"{str(axis.convention).capitalize()} velocity", KMS))


def _draw_insets(row: Any, curves: _Curves, ranges: list[views.Range], whole: bool) -> list[Any]:
    """Fill a row of the figure with the whole band, or with close-ups."""
    grid, panels = row.subgridspec(1, len(ranges)), []
    for i, view in enumerate(ranges):
        axes = grid.figure.add_subplot(grid[i])
        curves.draw(axes, None, view, parts=not whole)
        _number_axis(axes, curves.fit.spectrum.axis)
        axes.tick_params(labelsize="small")
        axes.xaxis.set_major_locator(MaxNLocator(8 if len(ranges) == 1 else 3))
        panels.append(axes)
    panels[0].set_ylabel("Whole band" if whole else "Close-ups")
    return panels


def _title(fit: SpectrumFit) -> str:
    count = len(fit.solution.components)
    return (
        f"{count} component{'s' * (count != 1)} ({fit.status}); "
        f"noise {fit.summary['noise']:.3g}, reduced $\\chi^2$ {fit.summary['reduced_chi2']:.2f}"
        f"\n{textwrap.fill(describe_band(fit), 85)}"
    ).rstrip()


def plot_decomposition(
    fit: SpectrumFit, guesses: bool, derivatives: bool, view: views.Range | None = None
) -> Any:
    """Draw `Decomposition.plot`, over the range ``view`` if given."""
    data, components, curves = fit.spectrum, fit.solution.components, _Curves(fit)
    x = data.axis.values[curves.band]
    lines = views.seen_lines(fit, components[views.worth_viewing(components)])
    main, band = view or views.main_view(x, lines), (x[0], x[-1])
    near = views.close_ups(x, lines, main)
    # What the fit found, or chose by itself, is never left unseen.
    centres = np.clip(views.seen_lines(fit, components)[:, 1], *band)
    hidden = bool(describe_band(fit)) or bool(np.any((centres < main[0]) | (centres > main[1])))
    whole = view is None and main != band and hidden

    heights = [3, 1, *[1.5] * derivatives]
    rows = [sum(heights), *[1.6] * bool(near), *[1.3] * whole]
    figure = plt.figure(figsize=(9, 1.4 * sum(rows)), layout="constrained")
    grid = figure.add_gridspec(len(rows), height_ratios=rows)
    panels: Any = grid[0].subgridspec(len(heights), 1, height_ratios=heights).subplots(sharex=True)
    top, below = panels[:2]
    curves.draw(top, below, main)
    if guesses:
        curves.draw_guesses(top)
    if derivatives and fit.used.sum() >= 3:
        _draw_derivatives(panels[2], fit, main)
    if near:
        _draw_insets(grid[1], curves, near, False)
    if whole:
        (strip,) = _draw_insets(grid[-1], curves, [band], True)
        strip.axvspan(*main, color="C0", alpha=0.12, linewidth=0)

    normalized = fit.solver.settings.absorption and len(fit.solution.terms) == 0
    name = "I / I0" if normalized and data.unit == u.one else ""
    # Only optical_depth marks saturation.
    name = "Optical depth" if data.saturated is not None else name
    top.set_ylabel(name or flux_label(data.unit))
    top.set_title(_title(fit), fontsize="medium")
    top.legend(fontsize="small", loc="best")
    below.set_ylabel("Residual")
    panels[-1].set_xlabel(axis_label(_number_axis(panels[-1], data.axis)))
    if data.axis.has_velocity:
        _add_velocities(top, data.axis)
    figure.align_ylabels(panels)
    return figure
