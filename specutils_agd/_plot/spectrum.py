"""The figure of one decomposed spectrum."""

from dataclasses import replace
from typing import Any

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.ticker import MaxNLocator

from .._inputs.axis import Region
from .._inputs.spectra import Spectra
from .._models.profiles import line_values
from .._records.records import SpectrumFit
from .._records.summaries import describe_band
from .._solver.codes import FLAGS
from .._solver.derivative import derivative_values
from .._solver.solution import PARAMETERS, parameters
from .._solver.solver import Solver
from . import notes, views
from .common import (
    add_legend,
    add_lines_of_text,
    axis_label,
    draw_data,
    flux_label,
    given_axes,
    region_view,
    set_flux_label,
    set_title,
    shade_draws,
    whole_figure,
)
from .style import component_pen, data_pen, figure_size, grey, pen, total_pen
from .velocities import add_velocities, doppler_axis, number_axis

_AROUND = np.linspace(-4, 4, 81)
# A component is drawn where it is this share of its own peak.
_DRAWN = 3e-4
# Lines are drawn between the channels too if that takes no more values than this.
_MOST_VALUES = 2**23


class _Curves:
    """A fit on a rising axis, from which any part of it is drawn."""

    def __init__(self, fit: SpectrumFit[Solver], table: Any = None, draws: Any = None) -> None:
        self.fit, self.residual, self.draws = fit, fit.residual(), draws
        self.probabilities = notes.probabilities(fit, table)
        self.order = order = np.argsort(fit.spectrum.axis.values)
        given = np.flatnonzero((fit.used | fit.ignored)[order])
        # The channels from the first that had data to the last.
        self.band = order[given[0] : given[-1] + 1] if given.size > 1 else order
        self.x, self.used = fit.spectrum.axis.values[order], fit.used[order]
        self.flux, self.noise = fit.spectrum.flux[0, order], self.residual.uncertainty.array[order]
        self.base, self.total = fit.evaluate("baseline")[order], fit.evaluate()[order]
        self.ignored, self.zero = fit.ignored[order], fit.solver.zero_levels(fit.solution)[0, 0]
        # Beyond the channels that it was fitted to, a baseline may do anything.
        within = np.maximum.accumulate(self.used) & np.maximum.accumulate(self.used[::-1])[::-1]
        self.fitted = np.where(within, self.base, np.nan)

    def _between(self, view: views.Range) -> slice:
        return slice(max(self.x.searchsorted(view[0]) - 1, 0), self.x.searchsorted(view[1]) + 1)

    def _alone(self, line: np.ndarray, part: slice, fine: np.ndarray) -> np.ndarray:
        """Return what one component adds; in absorption, its optical depth as it is seen."""
        solver, x = self.fit.solver, self.x[part]
        # Between channels an unresolved line has any height at all, so it is drawn as they see it.
        if solver.blur is None and not line["flags"][0] & FLAGS["unresolved"]:
            return solver.profiles(line, fine)[0]
        seen = solver.observed(line, np.ones(1, int))[0, self.order][part]
        if solver.settings.absorption:
            zero = 0 if solver.settings.zero_level == "fit" else self.zero  # as `observed` has it
            seen = -np.log(np.maximum((seen - zero) / (1 - zero), 1e-30))
        return np.interp(fine, x, seen)

    def _on(self, base: np.ndarray, values: np.ndarray) -> np.ndarray:
        if not self.fit.solver.settings.absorption:
            return base + values
        return base * (self.zero + (1 - self.zero) * np.exp(-values))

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
                style = component_pen(k * patterned)
                axes.plot(fine[span], curve, label=name, **style)
                if patterned:
                    fill = {"color": style["color"], "alpha": 0.15, "linewidth": 0}
                    axes.fill_between(fine[span], base[span], curve, **fill)
                self._note_probability(axes, k, fine[span], curve - base[span], base[span])
                name = None
        total = self._on(base, summed) if exact else self.total[part] + 0 * base
        axes.plot(fine, total, **total_pen())
        if solver.settings.baseline is not None:
            axes.plot(x, self.fitted[part], label="baseline", zorder=4, **pen("C1", 0.6, "-."))
        if self.draws is not None:
            shade_draws(axes, x, *(np.asarray(edge)[self.order][part] for edge in self.draws))
        return fine, total

    def _note_probability(
        self, axes: Any, k: int, x: np.ndarray, line: np.ndarray, base: np.ndarray
    ) -> None:
        """Write a component's probability, if it has one, at the tip of what is drawn of it."""
        if np.isfinite(self.probabilities[k]):
            tip = np.nan_to_num(abs(line)).argmax()
            text, place = (
                notes.probability_text(self.probabilities[k]),
                (x[tip], (base + line)[tip]),
            )
            # Where they collide, the doubtful component is the one to be labelled.
            rank = 5 + self.probabilities[k]
            notes.add_note(axes, text, place, np.copysign(3, line[tip]), zorder=rank)

    def draw_others(self, axes: Any, view: views.Range) -> None:
        """Draw the lines that were fitted and are not components, such as those a pattern lacks."""
        if len(self.fit.solution.others) == 0:
            return
        part = self._between(view)
        x, total, every = self.x[part], self.total[part], self.fit.evaluate("all")[self.order][part]
        shown = (abs(every - total) > 0.02 * self.noise[part]) & np.isfinite(self.fitted[part])
        if np.any(shown & (abs(every - total) > 0.3 * self.noise[part])):
            every = np.where(np.convolve(shown, np.ones(3))[1:-1] > 0, every, np.nan)
            style = {"facecolor": grey(0.22), "edgecolor": grey(0.5), "linewidth": 0.6}
            axes.fill_between(x, total, every, label="other lines", zorder=1.5, **style)

    def draw_ignored(self, axes: Any, view: views.Range) -> None:
        """Draw the data that the fit left out by itself, and mark them, however narrow."""
        part = self._between(view)
        x, ignored = self.x[part], self.ignored[part]
        if ignored.any():
            near = np.convolve(ignored, np.ones(3))[1:-1] > 0
            style = data_pen() | {"color": "C4", "alpha": 0.6}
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
        self.draw_others(top, view)
        self._scale(top, below, view, places, drawn)
        if parts:
            known = self.fit.solution.components["amplitude"][np.isfinite(self.probabilities)]
            for upward in set((known > 0) & (not self.fit.solver.settings.absorption)):
                notes.add_headroom(top, upward)
            notes.label_lines(top, self.fit)

    def _scale(
        self, top: Any, below: Any, view: views.Range, places: np.ndarray, drawn: np.ndarray
    ) -> None:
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
            axes.plot(near, curve, label=None if k else "guesses", **pen("C2", 0.7, ":"))


def draw_derivatives(axes: Any, data: Spectra, log_alpha: float, view: views.Range) -> None:
    """Draw the second to fourth derivatives of one spectrum."""
    x, order = data.axis.values, np.argsort(data.axis.values)
    order = order[(x[order] >= view[0]) & (x[order] <= view[1])]
    for degree, name, line in ((2, "2nd", "-"), (3, "3rd", "--"), (4, "4th", ":")):
        values = derivative_values(data, log_alpha, degree)[order]
        scaled = values / (np.nanmax(np.abs(values), initial=0) or 1)
        axes.plot(x[order], scaled, label=name, **pen(f"C{degree - 2}", 0.7, line))
    axes.set_ylabel("Derivative")
    small = {"fontsize": "x-small", "title_fontsize": "x-small"}
    axes.legend(title=f"log α = {log_alpha:.2f}", ncols=3, **small)  # noqa: RUF001


def _draw_insets(row: Any, curves: _Curves, ranges: list[views.Range], whole: bool) -> list[Any]:
    """Fill a row of the figure with the whole band, or with close-ups."""
    grid, panels = row.subgridspec(1, len(ranges)), []
    for i, view in enumerate(ranges):
        axes = grid.figure.add_subplot(grid[i])
        curves.draw(axes, None, view, parts=not whole)
        number_axis(axes, curves.fit.spectrum.axis)
        axes.tick_params(labelsize="small")
        axes.xaxis.set_major_locator(MaxNLocator("auto" if len(ranges) == 1 else 2))
        panels.append(axes)
    panels[0].set_ylabel("Whole band" if whole else "Close-ups")
    return panels


def _title(fit: SpectrumFit[Solver]) -> str:
    count = len(fit.solution.components)
    return (
        f"{count} component{'s' * (count != 1)} ({fit.status}); "
        f"noise {fit.summary['noise']:.3g}, reduced $\\chi^2$ {fit.summary['reduced_chi2']:.2f}"
        f"\n{describe_band(fit)}"
    ).rstrip()


def _flux_name(fit: SpectrumFit[Solver]) -> str:
    if fit.spectrum.saturated is not None:  # only optical_depth marks saturation
        return "Optical depth"
    if fit.solver.settings.absorption and fit.spectrum.unit == u.one:
        return "Flux" if len(fit.solution.terms) else "I / I0"
    return flux_label(fit.spectrum.unit)


def _new_panels(
    curves: _Curves, main: views.Range, near: list[views.Range], derivatives: bool, is_chosen: bool
) -> list[Any]:
    """Make a figure, with any close-ups and whole band drawn; return its main panels."""
    fit, x = curves.fit, curves.fit.spectrum.axis.values[curves.band]
    band = x[0], x[-1]
    # What the fit found, or chose by itself, is never left unseen.
    centres = views.seen_lines(fit, fit.solution.components)[:, 1]
    centres = np.clip(np.append(centres, fit.solution.others["mean"]), *band)
    hidden = bool(describe_band(fit)) or bool(np.any((centres < main[0]) | (centres > main[1])))
    whole = not is_chosen and main != band and hidden

    heights = [3, 1, *[1.5] * derivatives]
    rows = [sum(heights), *[1.6] * bool(near), *[1.3] * whole]
    figure = plt.figure(figsize=figure_size(high=sum(rows) / 4), layout="constrained")
    grid = figure.add_gridspec(len(rows), height_ratios=rows)
    panels: Any = grid[0].subgridspec(len(heights), 1, height_ratios=heights).subplots(sharex=True)
    if near:
        _draw_insets(grid[1], curves, near, False)
    if whole:
        (strip,) = _draw_insets(grid[-1], curves, [band], True)
        strip.axvspan(*main, color="C0", alpha=0.12, linewidth=0)
    figure.align_ylabels(panels)
    return list(panels)


def plot_decomposition(
    fit: SpectrumFit[Solver],
    guesses: bool = False,
    derivatives: bool = False,
    *,
    ax: Any = None,
    region: Region = None,
    title: str | None = None,
    table: Any = None,
    draws: tuple[np.ndarray, np.ndarray] | None = None,
) -> Any:
    """Draw `Decomposition.plot`.

    ``table`` holds the components, with or without a column ``probability``. ``draws`` is the lower
    and the upper edge of a band to shade, each with a value for each channel of the spectrum.
    """
    components, curves = fit.solution.components, _Curves(fit, table, draws)
    x = fit.spectrum.axis.values[curves.band]
    lines = views.seen_lines(fit, components[views.worth_viewing(components)])
    main = (
        views.main_view(x, lines) if region is None else region_view(doppler_axis(fit)[0], region)
    )
    if ax is None:
        near = views.close_ups(x, lines, main, plt.rcParams["figure.figsize"][0])
        panels = _new_panels(curves, main, near, derivatives, region is not None)
    elif derivatives:
        panels = given_axes(ax, [3], "three, for the fit, the residual and the derivatives")
    else:
        panels = given_axes(ax, [1, 2], "one for the fit, or two to add the residual")

    top, below = panels[0], panels[1] if len(panels) > 1 else None
    curves.draw(top, below, main)
    if guesses:
        curves.draw_guesses(top)
    if derivatives and fit.used.sum() >= 3:
        data = replace(fit.spectrum, mask=~fit.used[None])
        draw_derivatives(panels[2], data, fit.summary["log_alpha"], main)
    set_flux_label(top, _flux_name(fit))
    if below is not None:
        below.set_ylabel("Residual")
    for axes in panels:
        axes.set_xlim(main)
        unit = number_axis(axes, fit.spectrum.axis)
    panels[-1].set_xlabel(axis_label(unit))
    upper = add_velocities(top, *doppler_axis(fit, main))
    set_title(top, title, _title(fit))
    add_legend(top, outside=ax is None)
    if ax is None:
        add_lines_of_text(top.figure, top.get_title().count("\n") + 2.5 * (upper is not None))
    return whole_figure(top)
