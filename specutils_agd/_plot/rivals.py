"""The figure of a source in the form that suits its line model, alone or beside its rivals."""

from collections.abc import Callable, Sequence
from typing import Any

from .._inputs.axis import Region
from .._models.shapes import Shape
from .._records.records import SpectrumFit
from .._solver.clouds import CloudShape
from .common import new_figure
from .spectrum import plot_decomposition
from .style import figure_size
from .together import plot_together

_COLUMNS = 3
_FIGURES: dict[type, Callable[..., Any]] = {Shape: plot_decomposition, CloudShape: plot_together}


def plot_fit(fit: SpectrumFit, **options: Any) -> Any:
    """Draw a fit, with the options of `plot_decomposition`."""
    return _FIGURES[type(fit.solver.shape)](fit, **options)


def plot_rivals(
    rivals: Sequence[tuple[SpectrumFit, float]], region: Region, title: str | None
) -> Any:
    """Draw each decomposition under its probability."""
    rows, columns = -(-len(rivals) // _COLUMNS), min(len(rivals), _COLUMNS)
    size = figure_size(0.65 * columns, 0.65 * rows)
    figure, panels = new_figure(rows, columns, figsize=size, squeeze=False)
    for axes, (fit, probability) in zip(panels.flat, rivals, strict=False):
        count = len(fit.solution.components)
        told = f"{count} component{'s' * (count != 1)}, probability {probability:.2f}"
        plot_fit(fit, ax=axes, region=region, title=told, table=fit.table())
        axes.set_xlim(panels.flat[0].get_xlim())
    for axes in panels.flat[len(rivals) :]:
        axes.remove()
    if title:
        figure.suptitle(title)
    return figure
