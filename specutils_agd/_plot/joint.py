"""The figure of a joint fit: emission above absorption."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._inputs.axis import Region
from .._inputs.frames import KMS
from .._records.records import JointFit
from .._solver.joint import Gas
from .common import (
    add_legend,
    axis_label,
    draw_data,
    given_axes,
    new_figure,
    region_view,
    set_title,
    split_axes,
    whole_figure,
)
from .notes import add_headroom, add_note
from .style import component_pen, figure_size, pen, total_pen
from .views import worth_viewing


def _view(fit: JointFit, region: Region) -> tuple[float, float]:
    """Return the velocities of a region, or else those where components stand out from nothing."""
    both = np.append(fit.emission.axis.values, fit.absorption.spectrum.axis.values)
    table = fit.components
    if region is not None:
        return region_view(replace(fit.absorption.spectrum.axis, values=both), region)
    if len(table) == 0:
        return both.min(), both.max()
    peak, mean, stddev = (table[name].value for name in ("amplitude", "mean", "stddev"))
    shown = peak > 0.03 * np.nan_to_num(peak).max()
    shown[table["kind"] == "absorption"] = worth_viewing(fit.absorption.solution.components)
    reach = 3 * stddev + 5
    return max(both.min(), (mean - reach)[shown].min()), min(
        both.max(), (mean + reach)[shown].max()
    )


def _draw_curves(axes: Any, v: np.ndarray, curves: np.ndarray, style: dict[str, Any]) -> None:
    for k, curve in enumerate(curves):
        shown = np.where(curve > 0.003 * curve.max(), curve, np.nan)
        axes.plot(v, shown, **(style | {"label": None} if k else style))


def _note_temperatures(axes: Any, fit: JointFit) -> None:
    """Write each absorber's spin temperature at its peak; the largest columns have first claim."""
    table = fit.components[np.isfinite(fit.components["spin_temperature"])]
    for row in table[np.argsort(-table["column_density"])]:
        limited = "upper_limit" in row["flags"]
        spin = row["spin_temperature_limit" if limited else "spin_temperature"].value
        place = row["mean"].value, float(row["optical_depth"])
        add_note(axes, f"{'<' * limited}{spin:.0f} K", place)


def _title(fit: JointFit) -> str:
    column, cold, correction = (value for value, _ in fit.totals.values())
    return (
        f"N(H I) = {column / 1e20:.3g}$\\times10^{{20}}\\,$cm$^{{-2}}$, cold fraction {cold:.2f}, "
        f"opacity correction {correction:.2f} ({fit.status})"
    )


def _panels(ax: Any) -> list[Any]:
    """Return the axes of the emission, its residual, the absorption and its residual, or None."""
    if ax is None:
        size = figure_size(high=1.5)
        figure, panels = new_figure(4, sharex=True, height_ratios=[3, 1, 3, 1], figsize=size)
        figure.align_ylabels()
        return list(panels)
    meaning = "one to divide, two for emission and absorption, or four to add their residuals"
    given = given_axes(ax, [1, 2, 4], meaning)
    given = split_axes(given[0], 2) if len(given) == 1 else given
    return given if len(given) == 4 else [given[0], None, given[1], None]


def plot_joint(
    fit: JointFit, *, ax: Any = None, region: Region = None, title: str | None = None
) -> Any:
    """Draw `JointDecomposition.plot`."""
    absorption, n_cold, (low, high) = fit.absorption, len(fit.orders[0]), _view(fit, region)
    bright, bright_rest, deep, deep_rest = _panels(ax)
    for axes in filter(None, (bright, bright_rest, deep, deep_rest)):
        axes.set(xlim=(low, high), ylabel="Residual")
    base = absorption.evaluate("baseline")
    narrowest = fit.components["stddev"].value.min(initial=np.inf)
    draw_data(bright, bright_rest, fit.emission.flux[0], fit.residual(), narrowest)
    draw_data(deep, deep_rest, absorption.spectrum.flux[0] - base, absorption.residual(), narrowest)

    gas = Gas(fit.rows, np.array(fit.orders, int), fit.weights, fit.options["background"])
    v = np.union1d(np.linspace(low, high, 1000), np.clip(gas.grid(), low, high))
    parts, depths = gas.light(v), absorption.solver.profiles(absorption.solution.components, v)
    for axes, curves in ((bright, parts), (deep, depths)):
        axes.plot(v, curves.sum(axis=0), **total_pen())
    cold = component_pen() | {"label": "absorbing"}
    _draw_curves(bright, v, parts[:n_cold], cold)
    _draw_curves(bright, v, parts[n_cold:-1], pen("C1", 0.9, ":") | {"label": "emission only"})
    _draw_curves(deep, v, depths, cold)
    _note_temperatures(deep, fit)
    add_headroom(deep)

    bright.set_ylabel(r"$T_\mathrm{B}$ [K]")
    deep.set_ylabel("Optical depth")
    (deep_rest or deep).set_xlabel(axis_label(KMS))
    set_title(bright, title, _title(fit))
    add_legend(bright, outside=ax is None)
    return whole_figure(bright)
