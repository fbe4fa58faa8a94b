"""Rival decompositions of one spectrum, side by side."""

from collections.abc import Sequence
from typing import Any

from .._records.records import SpectrumFit
from .common import new_figure
from .spectrum import plot_decomposition
from .style import figure_size

_COLUMNS = 3


def plot_rivals(rivals: Sequence[tuple[SpectrumFit, float]], region: Any, title: str | None) -> Any:
    """Draw each decomposition under its probability."""
    rows, columns = -(-len(rivals) // _COLUMNS), min(len(rivals), _COLUMNS)
    size = figure_size(0.65 * columns, 0.65 * rows)
    figure, panels = new_figure(rows, columns, figsize=size, squeeze=False)
    for axes, (fit, probability) in zip(panels.flat, rivals, strict=False):
        table = fit.table()
        told = f"{len(table)} component{'s' * (len(table) != 1)}, probability {probability:.2f}"
        plot_decomposition(fit, ax=axes, region=region, title=told, table=table)
        axes.set_xlim(panels.flat[0].get_xlim())
    for axes in panels.flat[len(rivals) :]:
        axes.remove()
    if title:
        figure.suptitle(title)
    return figure
