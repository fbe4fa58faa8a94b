"""The figure of a joint fit: emission above absorption."""

from typing import Any

import numpy as np

from .._records.records import JointFit
from .._solver.joint import Gas
from .common import draw_data, new_figure
from .views import worth_viewing

_COLD = {"color": "C0", "label": "absorbing"}
_WARM = {"color": "C1", "label": "emission only", "linestyle": "--"}


def _view(fit: JointFit) -> tuple[float, float]:
    """Return the velocities within which the components stand out from nothing."""
    both = np.append(fit.emission.axis.values, fit.absorption.spectrum.axis.values)
    table = fit.components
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
        axes.plot(v, shown, linewidth=1, **(style | {"label": None} if k else style))


def plot_joint(fit: JointFit) -> Any:
    """Draw `JointDecomposition.plot`."""
    figure, panels = new_figure(4, sharex=True, height_ratios=[3, 1, 3, 1], figsize=(9, 8.5))
    bright, bright_rest, deep, deep_rest = panels
    absorption, n_cold, (low, high) = fit.absorption, len(fit.orders[0]), _view(fit)
    bright.set(xlim=(low, high), ylabel="Brightness temperature [K]")
    base = absorption.evaluate("baseline")
    narrowest = fit.components["stddev"].value.min(initial=np.inf)
    draw_data(bright, bright_rest, fit.emission.flux[0], fit.residual(), narrowest)
    draw_data(deep, deep_rest, absorption.spectrum.flux[0] - base, absorption.residual(), narrowest)

    gas = Gas(fit.rows, np.array(fit.orders, int), fit.weights, fit.options["background"])
    v = np.union1d(np.linspace(low, high, 1000), np.clip(gas.grid(), low, high))
    parts, depths = gas.light(v), absorption.solver.profiles(absorption.solution.components, v)
    for axes, curves in ((bright, parts), (deep, depths)):
        axes.plot(v, curves.sum(axis=0), color="C3", linewidth=1.2, label="total", zorder=3)
    _draw_curves(bright, v, parts[:n_cold], _COLD)
    _draw_curves(bright, v, parts[n_cold:-1], _WARM)
    _draw_curves(deep, v, depths, _COLD)

    # Label the largest columns first, each at its own peak, and skip labels that would collide.
    table, placed = fit.components, np.empty((0, 2))
    table = table[np.isfinite(table["spin_temperature"])]
    for row in table[np.argsort(-table["column_density"])]:
        mean, height = row["mean"].value, float(row["optical_depth"])
        spot = np.array([mean / (high - low), height / depths.sum(axis=0).max()])
        if not (abs(placed - spot) < [0.05, 0.045]).all(axis=1).any():
            placed = np.vstack([placed, spot])
            limited = "upper_limit" in row["flags"]
            spin = row["spin_temperature_limit" if limited else "spin_temperature"].value
            where = {"xytext": (0, 4), "textcoords": "offset points", "ha": "center"}
            box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5}
            deep.annotate(f"{'<' * limited}{spin:.0f} K", (mean, height), size=8, bbox=box, **where)

    deep.margins(y=0.1)
    deep.set_ylabel("Optical depth")
    bright_rest.set_ylabel("Residual [K]")
    deep_rest.set(ylabel="Residual", xlabel="Velocity [km s$^{-1}$]")
    bright.legend(fontsize="small")
    column, cold, correction = (value for value, _ in fit.totals.values())
    bright.set_title(
        f"$N$(H I) = {column / 1e20:.3g} $\\times 10^{{20}}$ cm$^{{-2}}$, "
        f"cold fraction {cold:.2f}, "
        f"opacity correction {correction:.2f} ({fit.status})",
        fontsize="medium",
    )
    figure.align_ylabels()
    return figure
