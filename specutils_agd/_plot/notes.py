"""Words within a panel: the names of lines, and the probabilities of components."""

import re
from typing import Any

import astropy.units as u
import numpy as np
from matplotlib.patheffects import withStroke
from matplotlib.text import Annotation

from .._models.multiplets import has_rest
from .._records.lines import find_sources
from .._records.parts import Parts
from .._records.records import SpectrumFit
from .._solver.solver import Solver
from .style import component_pen, grey

_GREEK = ("alpha", "beta", "gamma", "delta", "epsilon")
# A line that is not a hyperfine one is named if it has about this signal-to-noise ratio.
_NAMED = 2.0
# The share of a panel's height that is added above the curves, for notes.
_HEADROOM = 0.16


class _Note(Annotation):
    """Text that is left out wherever it would cover an earlier note, or leave its panel."""

    box: Any = None

    def draw(self, renderer: Any) -> None:
        axes: Any = self.axes
        self.box = None
        box = self.get_window_extent(renderer).padded(renderer.points_to_pixels(0.6))
        if not (axes.bbox.containsx(box.x0) and axes.bbox.containsx(box.x1)):
            return
        earlier = sorted(axes.texts, key=lambda text: text.zorder)  # as matplotlib draws them
        boxes = (getattr(note, "box", None) for note in earlier[: earlier.index(self)])
        if not any(other is not None and box.overlaps(other) for other in boxes):
            self.box = box
            super().draw(renderer)


def add_note(axes: Any, text: str, place: Any, rise: float = 3, **options: Any) -> None:
    """Write ``rise`` points above a place, or below it. Add the most important notes first."""
    outline = [withStroke(linewidth=2, foreground=grey(0))]
    style: dict[str, Any] = {"ha": "center", "va": "bottom" if rise > 0 else "top"}
    style |= {"fontsize": "x-small", "annotation_clip": True}
    style |= {"path_effects": outline, "zorder": 5, "in_layout": False, **options}
    axes.add_artist(_Note(text, place, (0, rise), textcoords="offset points", **style))


def add_headroom(axes: Any, above: bool = True) -> None:
    """Make room for notes above the curves, or below them."""
    low, high = axes.get_ylim()
    room = _HEADROOM * (high - low)
    axes.set_ylim(low - room * (not above), high + room * above)


def _spell(name: str) -> str:
    """Write "Halpha" and "OIII4363" as a paper would."""
    if greek := re.fullmatch(rf"([A-Z][a-z]?)({'|'.join(_GREEK)})", name):
        return rf"{greek[1]}$\{greek[2]}$"
    ion = re.fullmatch(r"([A-Z][a-z]?)([IVX]+)(\d*)", name)
    return " ".join(filter(None, ion.groups())) if ion else name.replace("_", " ")


def line_names(solver: Solver) -> list[str]:
    """Name each of a multiplet's lines; by its rest value, where that alone tells them apart."""
    multiplet, rows = solver.placement.multiplet, solver.shape.rows  # type: ignore[union-attr]
    names = [_spell(name) for name in multiplet.names or [""] * multiplet.rest.size]
    if len(set(names)) == 1 and has_rest(multiplet):
        rest, unit = multiplet.rest.value, multiplet.rest.unit
        gap = np.diff(np.unique(rest)).min(initial=rest.max() / 100)
        fewest, most = int(not unit.is_equivalent(u.m)), 2 if unit == u.MHz else 6
        digits = int(np.clip(np.ceil(-np.log10(gap)), fewest, most))
        # Wavelengths are cut, not rounded, by custom: Mg II 2803.53 is "2803".
        rest = np.floor(rest) if digits == 0 else rest
        names = [f"{names[0]} {value:.{digits}f}".lstrip() for value in rest]
    return [names[row] for row in rows]


def label_lines(axes: Any, fit: SpectrumFit[Solver]) -> None:
    """Mark where each cloud has its lines, along the top; and name them once for each source."""
    solver, components = fit.solver, fit.solution.components
    if solver.shape.offsets.size < 2 or len(components) == 0:
        return
    parts, (low, high) = Parts(solver, fit.solution), axes.get_xlim()
    shares, centres, *_ = solver.shape.lines(parts.params)
    strength = components["significance"][:, None] * shares / shares.max(axis=1, keepdims=True)
    shown = (centres >= max(low, solver.band[0])) & (centres <= min(high, solver.band[1]))
    shown &= (strength >= _NAMED) | (not solver.shape.has_ratios)
    if not shown.any():
        return
    add_headroom(axes)
    along_top = axes.get_xaxis_transform()
    for k, places in enumerate(np.where(shown, centres, np.nan)):
        style = component_pen(k) | {"linestyle": "none", "marker": 3, "markersize": 4}
        axes.plot(places, np.ones(places.size), transform=along_top, scalex=False, **style)
    names, sources, named = line_names(solver), find_sources(parts), set()
    for k, line in np.argwhere(shown)[np.argsort(-strength[shown], kind="stable")]:
        if names[line] and (sources[k], line) not in named:
            named.add((sources[k], line))
            add_note(axes, names[line], (centres[k, line], 1), -5.5, xycoords=along_top)


def probabilities(fit: SpectrumFit[Solver], table: Any) -> np.ndarray:
    """Return each component's probability from a table that may have been sorted; else NaN."""
    means = fit.solution.components["mean"]
    found = np.full(means.size, np.nan)
    if table is not None and "probability" in table.colnames:
        values: np.ndarray = np.ma.filled(np.ma.asarray(table["probability"], float), np.nan)
        for mean, value in zip(table["mean"].to_value(fit.spectrum.axis.unit), values, strict=True):
            found[abs(means - mean).argmin()] = value
    return found


def probability_text(value: float) -> str:
    """Write a probability, which rounding must not turn into a certainty."""
    return ">99%" if value > 0.99 else "<1%" if value < 0.01 else f"{value:.0%}"
