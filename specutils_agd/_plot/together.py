"""The transitions of several spectra, stacked on one velocity axis."""

from typing import Any

import numpy as np
from astropy.table import QTable

from .._inputs.axis import Axis, Region
from .._inputs.frames import KMS, LIGHT
from .._inputs.spectra import Spectra
from .._inputs.windows import coverage, line_velocities, velocity_shift
from .._records.member import MemberFit
from .._records.records import SpectrumFit
from .._solver.together import TogetherSolver
from .common import (
    add_legend,
    given_axes,
    label,
    new_figure,
    region_view,
    set_title,
    shade_draws,
    split_axes,
    whole_figure,
)
from .spectrum import draw_derivatives
from .style import component_pen, data_pen, figure_size, grey, pen, total_pen

# More panels than this take two columns.
_MOST_ROWS = 7


def _shown(fit: SpectrumFit[TogetherSolver]) -> list[int]:
    lines = enumerate(fit.solver.shape.lines)
    return [g for g, seen in lines if seen.member == fit.index or not isinstance(fit, MemberFit)]


def _view(fit: SpectrumFit[TogetherSolver], lines: list[int]) -> tuple[float, float]:
    """Return the velocities that hold the clouds, with their hyperfine lines and wings."""
    solver, rows = fit.solver, fit.solution.components
    ranges = coverage(solver.members, [solver.shape.lines[g] for g in lines])
    if len(rows) == 0:
        return solver.band
    pattern = max(LIGHT * np.ptp(np.log(solver.shape.lines[g].rest)) for g in lines) / 2
    wings = max((each.wings for each in solver.species), default=0) * (
        rows["amplitude"].max() > 1e5
    )
    reach = 5 * rows["stddev"] + 12 * solver.coding.step + pattern + wings
    low, high = (rows["mean"] - reach).min(), (rows["mean"] + reach).max()
    margin = 0.15 * (high - low)
    return max(low - margin, ranges.min()), min(high + margin, ranges.max())


def _has_data(fit: SpectrumFit[TogetherSolver], g: int, view: tuple[float, float]) -> bool:
    """Tell whether a panel would show data: a band may reach only the edge of a transition."""
    seen = fit.solver.shape.lines[g]
    velocities = line_velocities(fit.solver.members, seen)[fit.used[fit.solver.slices[seen.member]]]
    return bool(np.sum((velocities >= view[0]) & (velocities <= view[1])) > 1)


def name_transition(axes: Any, solver: TogetherSolver, g: int) -> None:
    """Write its name in the corner of a panel that its lines leave free."""
    absorbing, name = solver.settings.absorption, solver.shape.transition_name(g)
    place = {"x": 0.02, "y": 0.08 if absorbing else 0.92, "va": "bottom" if absorbing else "top"}
    axes.text(s=name, transform=axes.transAxes, fontsize="small", parse_math=False, **place)


def _draw(
    axes: Any,
    fit: SpectrumFit[TogetherSolver],
    g: int,
    view: tuple[float, float],
    curves: dict[str, Any],
) -> None:
    solver = fit.solver
    seen = solver.shape.lines[g]
    member, own = solver.members[seen.member], solver.slices[seen.member]
    velocities = line_velocities(solver.members, seen)
    order = np.argsort(velocities)
    order = order[(velocities[order] >= view[0]) & (velocities[order] <= view[1])]
    x, absorbing = velocities[order] + curves["shift"], member.settings.absorption
    part = {
        name: values[..., own][..., order] for name, values in curves.items() if np.ndim(values)
    }
    level = part["baseline"] if absorbing else 1
    axes.plot(x, part["data"] / level, label="data", **data_pen())
    if len(fit.solution.others):
        axes.plot(x, part["all"] / level, label="other lines", **pen(grey(0.35), 1.2))
    for k, cloud in enumerate(part["clouds"] if len(part["clouds"]) > 1 else []):
        axes.plot(x, cloud if absorbing else cloud + part["baseline"], **component_pen(k))
    if "draws" in part:
        shade_draws(axes, x, *part["draws"] / level)
    axes.plot(x, part["total"] / level, **total_pen())
    name_transition(axes, solver, g)
    axes.set_ylabel("I / I0" if absorbing else label("", member.unit).strip())
    axes.set_xlim(np.add(view, curves["shift"]))
    axes.margins(y=0.12)


def plot_together(
    fit: SpectrumFit[TogetherSolver],
    *,
    guesses: bool = False,
    derivatives: bool = False,
    ax: Any = None,
    region: Region = None,
    title: str | None = None,
    table: QTable,
    draws: tuple[np.ndarray, np.ndarray] | None = None,
) -> Any:
    """Draw `TogetherDecomposition.plot`, or its panels of one member; there are no guesses."""
    solver, rows = fit.solver, fit.solution.components
    lines = _shown(fit)
    shift, view = velocity_shift(solver.members), _view(fit, lines)
    if region is not None:
        ends = region_view(
            Axis(np.linspace(solver.band[0], solver.band[1], 10_000) + shift, KMS), region
        )
        view = ends[0] - shift, ends[1] - shift
    if ax is None or np.size(ax) != len(lines) + derivatives:
        lines = [g for g in lines if _has_data(fit, g, view)] or lines
    size = len(lines) + derivatives
    columns = 1 + (ax is None and size > _MOST_ROWS)
    count = -(-size // columns)
    if ax is None:
        inches = figure_size(0.5 + 0.5 * columns, 0.3 + 0.25 * count)
        grid = new_figure(count, columns, sharex=True, figsize=inches, squeeze=False)[1]
        panels = list(grid.T.flat)
        for spare in panels[size:]:
            spare.remove()
    else:
        panels = given_axes(ax, [1, size], f"one to divide, or one for each of the {size} lines")
        panels = split_axes(panels[0], size) if len(panels) < size else panels
    curves: dict[str, Any] = {part: fit.evaluate(part) for part in ("total", "all", "baseline")}
    curves |= {"data": np.where(fit.used, fit.spectrum.flux[0], np.nan), "shift": shift}
    curves["clouds"] = solver.light(rows, np.ones(len(rows), int))
    curves["draws"] = np.array(draws)
    for axes, g in zip(panels, lines, strict=False):
        _draw(axes, fit, g, view, curves)
    if derivatives:
        velocities = line_velocities(solver.members, solver.shape.lines[lines[0]]) + shift
        data = Spectra(Axis(velocities, KMS), fit.member.unit, curves["data"][None, fit.own])
        draw_derivatives(
            panels[size - 1], data, fit.summary["log_alpha"], (view[0] + shift, view[1] + shift)
        )
    for number, axes in enumerate(panels[:size], 1):
        last = number in (count, size)
        axes.tick_params(labelbottom=last)
        axes.set_xlabel(label("Velocity", KMS) if last else "")
    style = {"fontsize": "x-small", "ha": "center", "va": "top", "clip_on": True}
    for row in table if "probability" in table.colnames else ():
        place, along_top = (row["velocity"].value, 0.98), panels[0].get_xaxis_transform()
        panels[0].text(*place, f"{row['probability']:.2f}", transform=along_top, **style)
    set_title(panels[0], title, f"{len(rows)} cloud{'s' * (len(rows) != 1)}, {fit.status}")
    if ax is None:
        add_legend(panels[0], outside=True)
    return whole_figure(panels[0])
