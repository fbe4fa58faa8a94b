"""The overview of a decomposed cube or stack."""

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.ticker import AutoLocator, MaxNLocator

from .._inputs.cubes import Frame
from .._records.catalog import cube_columns
from .._records.maps import make_maps
from .._records.records import ManyFit
from .._solver.codes import NOT_FITTED
from .common import axis_label, label, new_figure, readable
from .style import figure_size, grey

_PANELS = {
    "integrated_intensity": ("Integrated intensity", "inferno"),
    "n_components": ("Components", "viridis"),
    "noise": ("Noise", "cividis"),
    "mean": ("Centre of the tallest", "RdBu_r"),
    "fwhm": ("FWHM of the tallest", "plasma"),
    "reduced_chi2": (r"Reduced $\chi^2$", "cividis"),
}
_VELOCITIES = {"mean": "velocity", "fwhm": "velocity_fwhm"}
# Maps whose unit has that of the spectral axis as a factor.
_ALONG = ("mean", "stddev", "fwhm", "lorentz_fwhm", "area", "integrated_intensity")
_SKY_NAMES = {"DEC": "Dec", "GLON": "Galactic longitude", "GLAT": "Galactic latitude"}


def map_style(name: str, values: np.ndarray) -> tuple[Any, tuple[float, float], Any]:
    """Return the colours of a map, their limits, and the locator of their ticks."""
    shown = values[np.isfinite(values)]
    low, high = np.percentile(shown, [0.5, 99.5]) if shown.size else (0, 1)
    like = {speed: plain for plain, speed in _VELOCITIES.items()}.get(name, name)
    colors, ticks = plt.get_cmap(_PANELS.get(like, ("", None))[1]), AutoLocator()
    if name in ("n_components", "status"):
        most = int(shown.max(initial=0))
        low, high, colors = -0.5, most + 0.5, colors.resampled(most + 1)
        ticks = MaxNLocator(integer=True, min_n_ticks=1)  # type: ignore[assignment]
    return colors.with_extremes(bad=grey(0.2)), (low, high), ticks


def readable_map(name: str, image: Any, fit: ManyFit) -> tuple[np.ndarray, Any]:
    """Return the values and the unit of a map, with km/s in place of m/s, and the like."""
    axis = fit.axis
    along = readable(axis.unit, abs(axis.values).max())
    if name.startswith(_ALONG) or (name.startswith("flux") and image.unit == fit.unit * axis.unit):
        return image.value * axis.unit.to(along), image.unit / axis.unit * along
    return image.value, image.unit


def name_sides(axes: Any, names: list[str]) -> None:
    """Label the sides of a map, whose sky coordinates must not run into one another."""
    axes.set(xlabel=names[0], ylabel=names[1])
    for side in getattr(axes, "coords", ()):
        side.set_ticklabel(exclude_overlapping=True)


def sky_axes(frame: Frame) -> tuple[dict[str, Any], list[str]]:
    """Return the options of axes that show a frame, and the names of their sides."""
    if frame.wcs is None:
        return {}, ["x", "y"]
    kinds = [kind.split("-")[0] for kind in frame.wcs.celestial.wcs.ctype]
    return {"projection": frame.wcs.celestial}, [_SKY_NAMES.get(kind, kind) for kind in kinds]


def draw_map(axes: Any, name: str, values: np.ndarray, title: str) -> None:
    colors, limits, ticks = map_style(name, values)
    image = axes.imshow(values, cmap=colors, clim=limits, origin="lower", interpolation="nearest")
    axes.figure.colorbar(image, ax=axes, ticks=ticks, shrink=0.85)
    axes.set_title(title, fontsize="medium")


def total_map(maps: Mapping[str, Any]) -> str:
    """Name the map of how much there is in each pixel."""
    totals = ("integrated_intensity", "column_density", "area")
    return next(name for name in maps if name.startswith(totals))


def _panels(maps: Mapping[str, Any]) -> dict[str, str]:
    """Choose the overview's maps, with their titles. Several spectra have no one noise or flux."""
    titles = {name: title for name, (title, _) in _PANELS.items()}
    if "integrated_intensity" in maps:
        return titles
    wanted = ("kinetic_temperature", "excitation_temperature", "significance")
    first, third = total_map(maps), next(name for name in wanted if name in maps)
    names = (first, "n_components", third, "mean", "fwhm", "reduced_chi2")
    return {name: titles.get(name, name.replace("_", " ")) for name in names}


def plot_overview(fit: ManyFit, described: list[str]) -> Any:
    """Draw `CubeDecomposition.plot`: maps for an image, and runs along the index for a stack."""
    frame, maps = fit.frame, make_maps(fit)
    sky, names = sky_axes(frame)
    dots = {"markersize": 3, "rasterized": True}
    figure, panels = new_figure(2, 3, figsize=figure_size(2, 1.55), subplot_kw=sky)
    fitted = ~np.isin(maps["status"].value, NOT_FITTED)
    for axes, (name, title) in zip(panels.flat, _panels(maps).items(), strict=True):
        shown = _VELOCITIES.get(name, name) if "velocity" in maps else name
        values, unit = readable_map(shown, maps[shown], fit)
        values = np.where(fitted, values, np.nan)
        if name == "integrated_intensity" and fit.settings.absorption:
            title = "Integrated optical depth"
        title = label(title, unit)
        if frame.is_image:
            draw_map(axes, name, values, title)
            name_sides(axes, names)
            continue
        if name == "mean":
            lines: Any = cube_columns(fit, 0, fit.whole())
            axes.plot(lines["spectrum"], lines[shown].to_value(unit), ".", **dots)
            title = f"All components: {axis_label(unit)}"
        else:
            axes.plot(values.ravel(), ".", **dots)
        axes.set(xlabel="Spectrum", ylabel=title)
    title, status, *more = described
    figure.suptitle("\n".join([f"{title[1:-1]}; {status}", *more[1:]]), fontsize="medium")
    return figure
