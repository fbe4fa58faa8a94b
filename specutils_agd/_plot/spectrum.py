"""The figure of one decomposed spectrum."""

from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np

from .._boundary.axis import Axis
from .._boundary.codes import FLAGS
from .._boundary.derivative import derivative_values
from .._boundary.records import SpectrumFit
from .._boundary.tables import KMS
from .common import axis_label, draw_data, flux_label, label, new_figure, view_of_lines

_AROUND = np.linspace(-4, 4, 81)


def _draw_lines(
    axes: Any,
    fit: SpectrumFit,
    x: np.ndarray,
    base: np.ndarray,
    lines: np.ndarray,
    name: str,
    **style: Any,
) -> None:
    for k, line in enumerate(lines):
        near = line["mean"] + line["stddev"] * _AROUND
        near = near[(near >= x[0]) & (near <= x[-1])]
        curve = fit.solver.profiles(lines[k : k + 1], near)[0] + np.interp(near, x, base)
        axes.plot(near, curve, linewidth=1, label=None if k else name, **style)


def _draw_derivatives(axes: Any, fit: SpectrumFit, order: np.ndarray) -> None:
    log_alpha = fit.summary["log_alpha"]
    data = replace(fit.spectrum, mask=~fit.used[None])
    for degree, name, line in ((2, "2nd", "-"), (3, "3rd", "--"), (4, "4th", ":")):
        values = derivative_values(data, log_alpha, degree)[order]
        scaled = values / (np.nanmax(np.abs(values), initial=0) or 1)
        axes.plot(data.axis.values[order], scaled, line, linewidth=1, label=name)
    axes.set_ylabel("Derivative / its peak")
    axes.legend(title=f"log α = {log_alpha:.2f}", ncols=3, fontsize="small")  # noqa: RUF001


def _draw_fit(axes: Any, fit: SpectrumFit, x: np.ndarray, base: np.ndarray) -> None:
    lines = fit.solution.components
    # Between channels an unresolved line has any height at all, so it is not drawn there.
    resolved = lines[lines["flags"] & FLAGS["unresolved"] == 0]
    fine = np.union1d(
        x, np.clip(resolved["mean"][:, None] + resolved["stddev"][:, None] * _AROUND, x[0], x[-1])
    )
    total = np.interp(fine, x, base)
    for line in lines[:, None]:
        at = x if line["flags"][0] & FLAGS["unresolved"] else fine
        total += np.interp(fine, at, fit.solver.profiles(line, at)[0])
    axes.plot(fine, total, color="C3", linewidth=1.1, alpha=0.85, label="total", zorder=3)
    _draw_lines(axes, fit, x, base, resolved, "components", color="C0")
    if fit.solver.settings.baseline is not None:
        axes.plot(x, base, "--", color="C1", linewidth=1, label="baseline")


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


def plot_decomposition(
    fit: SpectrumFit, guesses: bool, derivatives: bool, view: tuple[float, float] | None = None
) -> Any:
    """Draw `Decomposition.plot`, over the range ``view`` if given."""
    data, lines = fit.spectrum, fit.solution.components
    heights = [3, 1, 1.5] if derivatives else [3, 1]
    figure, panels = new_figure(
        len(heights), sharex=True, height_ratios=heights, figsize=(9, 1.4 * sum(heights))
    )
    top, below = panels[:2]
    order, inside = np.argsort(data.axis.values), fit.solver.inside
    if inside is not None and view is None:
        first, last = np.flatnonzero(inside[order])[[0, -1]]
        order = order[first : last + 1]
    low, high = view or view_of_lines(data.axis.values[order], lines)
    top.set_xlim(low, high)
    # What lies outside the view must not set its height.
    order = order[(data.axis.values[order] >= low) & (data.axis.values[order] <= high)]
    x = data.axis.values[order]
    base = fit.evaluate("baseline")[order]

    draw_data(top, below, data.flux[0], fit.residual(), lines["stddev"].min(initial=np.inf))
    _draw_fit(top, fit, x, base)
    if guesses:
        _draw_lines(top, fit, x, base, fit.solution.guesses, "guesses", color="C2", linestyle=":")
    if derivatives and fit.used.sum() >= 3:
        _draw_derivatives(panels[2], fit, order)

    # Only optical_depth marks saturation.
    top.set_ylabel(flux_label(data.unit) if data.saturated is None else "Optical depth")
    top.set_title(
        f"{len(lines)} component{'s' * (len(lines) != 1)} ({fit.status}); "
        f"noise {fit.summary['noise']:.3g}, reduced $\\chi^2$ {fit.summary['reduced_chi2']:.2f}",
        fontsize="medium",
    )
    top.legend(fontsize="small", loc="best")
    below.set_ylabel("Residual")
    panels[-1].set_xlabel(axis_label(data.axis.unit))
    panels[-1].ticklabel_format(axis="x", useOffset=False)
    if data.axis.has_velocity:
        _add_velocities(top, data.axis)
    figure.align_ylabels()
    return figure
