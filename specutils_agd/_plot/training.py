"""The figures of training and validation."""

from collections.abc import Callable
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from .._settings import Settings
from .common import label, new_figure

_BEST: dict[str, Any] = {"marker": "*", "color": "C3", "markersize": 14, "ls": "", "zorder": 5}
_LOG_ALPHA = r"$\log \alpha$"


def _draw_tracks(
    axes: Any,
    settings: Settings,
    history: QTable,
    accuracy: float,
    score: Callable[..., float],
    step: float,
) -> None:
    steps = history[history["track"] > 0]
    points, best = np.array(steps["log_alpha"]), np.array(settings.log_alpha, ndmin=1)
    grids = []
    for values, centre in zip(points.T, best, strict=True):
        spacing = step * max(1, np.ceil(np.ptp(values) * best.size**2 / (40 * step)))
        low, high = (np.array([values.min(), values.max()]) - centre) / spacing
        grids.append(centre + spacing * np.arange(np.floor(low) - 1, np.ceil(high) + 2))
    nodes = np.stack(np.meshgrid(*grids), axis=-1)
    surface = np.apply_along_axis(score, -1, nodes)
    if best.size == 1:
        axes.plot(grids[0], surface, color="0.7", linewidth=3)
        points, best = np.column_stack([points, steps["accuracy"]]), np.r_[best, accuracy]
        axes.set(xlabel=_LOG_ALPHA, ylabel="Accuracy")
    else:
        image = axes.pcolormesh(*grids, surface, cmap="viridis")
        axes.figure.colorbar(image, ax=axes, label="Accuracy")
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())  # or the diagonal would widen them
        axes.axline((best[0], best[0]), slope=1, color="0.75", linestyle="--", label="equal phases")
        axes.set(xlabel=f"{_LOG_ALPHA}, narrow phase", ylabel=f"{_LOG_ALPHA}, broad phase")
    for number in np.unique(steps["track"]):
        track = points[steps["track"] == number]
        axes.plot(*track.T, ".-", color="black", linewidth=0.8, markersize=3)
        name = "start" if number == 1 else None
        axes.plot(*track[0], "o", color="black", markerfacecolor="white", label=name)
    axes.plot(*best, label="trained", **_BEST)


def plot_training(
    settings: Settings,
    history: QTable,
    accuracy: float,
    initial_accuracy: float,
    score: Callable[..., float],
    step: float,
) -> Any:
    """Draw `Training.plot`; ``score`` gives the accuracy at a log alpha, sampled every ``step``."""
    count = settings.refine + (settings.log_alpha is not None)
    figure, (panels,) = new_figure(1, count, figsize=(5.5 * count, 4.2), squeeze=False)
    if settings.refine:
        scan = history[history["track"] == 0]
        panels[0].semilogx(scan["penalty"], scan["accuracy"], ".-", color="black", linewidth=0.8)
        chosen = scan[scan["penalty"] == settings.penalty]
        panels[0].plot(chosen["penalty"], chosen["accuracy"], label="trained", **_BEST)
        panels[0].set(xlabel=f"Penalty (trained: {settings.penalty:g})", ylabel="Accuracy")
        panels[0].xaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
        panels[0].xaxis.set_major_formatter("{x:g}")
        panels[0].xaxis.set_minor_formatter(NullFormatter())
    if settings.log_alpha is not None:
        _draw_tracks(panels[-1], settings, history, accuracy, score, step)
    figure.legend(*panels[-1].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    title = f"Accuracy {accuracy:.2f}, from {initial_accuracy:.2f}"
    figure.suptitle(title, fontsize="medium")
    return figure


def _scale(*values: np.ndarray) -> str:
    """Choose a logarithmic axis only for over a decade, as its labels collide on less."""
    every = np.concatenate(values)
    return "log" if every.size and 0 < 10 * every.min() < every.max() else "linear"


def plot_comparison(
    table: QTable,
    ours: QTable,
    theirs: QTable,
    accuracy: float,
    delta_n: float,
    f_rms: float,
    ks_pvalues: dict[str, float],
) -> Any:
    """Draw the figure of `compare`."""
    figure, ((counts, rms, shapes), below) = new_figure(2, 3, figsize=(11, 6.6))
    pairs, repeats = np.unique(
        [table["n_reference"], table["n_components"]], axis=1, return_counts=True
    )
    counts.scatter(*pairs, s=25 * repeats / max(1, repeats.max() / 12))
    counts.set(xlabel="Components, reference", ylabel="Components, AGD")
    counts.set_title(rf"$\Delta N$ = {delta_n:+.2f}")
    for axis in (counts.xaxis, counts.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    rms.plot(table["rms_reference"].value, table["rms"].value, "o", markersize=5)
    unit = table["rms"].unit
    rms.set(xlabel=label("Residual rms, reference", unit), ylabel=label("Residual rms, AGD", unit))
    rms.set_title(rf"$f_\mathrm{{rms}}$ = {f_rms:+.1%}")
    scale = _scale(table["rms"].value, table["rms_reference"].value)
    rms.set(xscale=scale, yscale=scale)
    for axes in (counts, rms):
        ends = np.r_[axes.get_xlim(), axes.get_ylim()]
        ends = ends.min(), ends.max()
        axes.plot(ends, ends, color="0.6", linewidth=1, zorder=0)
        axes.set(xlim=ends, ylim=ends)

    titles = {"amplitude": "|Amplitude|", "fwhm": "FWHM", "area": "|Area|"}
    labels = {name: label(title, ours[name].unit) for name, title in titles.items()}
    for side, name, marker, color in ((ours, "AGD", "s", "C0"), (theirs, "reference", "o", "C1")):
        values = {key: np.abs(side[key].value) for key in titles}
        style = {"color": color, "label": name}
        shapes.plot(values["amplitude"], values["fwhm"], marker, ms=4, fillstyle="none", **style)
        for axes, key in zip(below, titles, strict=True):
            if len(side):
                axes.ecdf(values[key], **style)
            axes.set(xlabel=labels[key], title=f"KS p = {ks_pvalues[key]:.2g}")
    shapes.set(xlabel=labels["amplitude"], ylabel=labels["fwhm"])
    shapes.set_title(f"Accuracy {accuracy:.2f}")
    shapes.legend(fontsize="small")
    below[0].set_ylabel("Cumulative share")
    for axes, key in zip(below, titles, strict=True):
        axes.set_xscale(_scale(np.abs(ours[key].value), np.abs(theirs[key].value)))
    shapes.set(xscale=below[0].get_xscale(), yscale=below[1].get_xscale())
    return figure


def plot_completeness(
    amplitudes: u.Quantity,
    widths: u.Quantity,
    fraction: np.ndarray,
    fraction_error: np.ndarray,
    false_rate: float,
    shapes: tuple[np.ndarray, np.ndarray] | None,
) -> Any:
    """Draw the figure of `completeness`."""
    figure, axes = new_figure(figsize=(5.5, 4.2))
    amplitude, fwhm = np.abs(amplitudes.value), widths.value
    name = label("|Amplitude|", amplitudes.unit)
    if min(fraction.shape) == 1:  # too few points for contours
        along = fwhm if amplitude.size == 1 else amplitude
        axes.errorbar(along, fraction.ravel(), fraction_error.ravel(), marker="o")
        name = label("FWHM", widths.unit) if amplitude.size == 1 else name
        axes.set(xscale=_scale(along), xlabel=name, ylabel="Completeness")
    else:
        filled = axes.contourf(amplitude, fwhm, fraction.T, np.linspace(0, 1, 11), cmap="Blues")
        figure.colorbar(filled, label="Completeness")
        axes.set_facecolor("0.8")  # beyond the grid; white would read as zero
        if shapes is not None:
            axes.plot(*shapes, "o", color="C1", markersize=3)
        axes.set(xscale=_scale(amplitude), yscale=_scale(fwhm))
        lines = axes.contour(amplitude, fwhm, fraction.T, [0.1, 0.5, 0.9], colors=["k", "k", "w"])
        axes.clabel(lines, fontsize="small")
        axes.set(xlabel=name, ylabel=label("FWHM", widths.unit))
    axes.set_title(f"{false_rate:.2g} false components in each spectrum", fontsize="medium")
    return figure
