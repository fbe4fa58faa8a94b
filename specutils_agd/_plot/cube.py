"""The overview of a decomposed cube or stack."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.ticker import AutoLocator, MaxNLocator

from .._boundary.catalog import cube_columns, describe
from .._boundary.codes import NOT_FITTED
from .._boundary.cubes import Frame
from .._boundary.maps import make_maps
from .._boundary.records import CubeFit
from .common import axis_label, label, new_figure

_PANELS = {
    "integrated_intensity": ("Integrated intensity", "inferno"),
    "n_components": ("Components", "viridis"),
    "noise": ("Noise", "cividis"),
    "mean": ("Centre of the tallest", "RdBu_r"),
    "fwhm": ("FWHM of the tallest", "plasma"),
    "reduced_chi2": (r"Reduced $\chi^2$", "cividis"),
}
_SKY_NAMES = {"DEC": "Dec", "GLON": "Galactic longitude", "GLAT": "Galactic latitude"}


def map_style(name: str, values: np.ndarray) -> tuple[Any, tuple[float, float], Any]:
    """Return the colours of a map, their limits, and the locator of their ticks."""
    shown = values[np.isfinite(values)]
    low, high = np.percentile(shown, [0.5, 99.5]) if shown.size else (0, 1)
    colors, ticks = plt.get_cmap(_PANELS.get(name, ("", "viridis"))[1]), AutoLocator()
    if name in ("n_components", "status"):
        most = int(shown.max(initial=0))
        low, high, colors = -0.5, most + 0.5, colors.resampled(most + 1)
        ticks = MaxNLocator(integer=True, min_n_ticks=1)  # type: ignore[assignment]
    return colors.with_extremes(bad="0.8"), (low, high), ticks


def sky_axes(frame: Frame) -> tuple[dict[str, Any], list[str]]:
    """Return the options of axes that show a frame, and the names of their sides."""
    if frame.wcs is None:
        return {}, ["x", "y"]
    kinds = [kind.split("-")[0] for kind in frame.wcs.celestial.wcs.ctype]
    return {"projection": frame.wcs.celestial}, [_SKY_NAMES.get(kind, kind) for kind in kinds]


def _draw_map(axes: Any, name: str, values: np.ndarray, title: str) -> None:
    colors, limits, ticks = map_style(name, values)
    image = axes.imshow(values, cmap=colors, clim=limits, origin="lower", interpolation="nearest")
    axes.figure.colorbar(image, ax=axes, ticks=ticks, shrink=0.85)
    axes.set_title(title, fontsize="medium")


def plot_overview(fit: CubeFit) -> Any:
    """Draw `CubeDecomposition.plot`: maps for an image, and runs along the index for a stack."""
    frame, maps = fit.frame, make_maps(fit)
    sky, names = sky_axes(frame)
    figure, panels = new_figure(2, 3, figsize=(13, 7.5), subplot_kw=sky)
    fitted = ~np.isin(maps["status"].value, NOT_FITTED)
    for axes, (name, (title, _)) in zip(panels.flat, _PANELS.items(), strict=True):
        values = np.where(fitted, maps[name].value, np.nan)
        title = label(title, maps[name].unit)
        if frame.is_image:
            _draw_map(axes, name, values, title)
            axes.set(xlabel=names[0], ylabel=names[1])
            continue
        if name == "mean":
            lines: Any = cube_columns(fit, 0, fit.whole())
            axes.plot(lines["spectrum"], lines["mean"].value, ".", markersize=3, rasterized=True)
            title = f"All components: {axis_label(lines['mean'].unit)}"
        else:
            axes.plot(values.ravel(), ".", markersize=3, rasterized=True)
        axes.set(xlabel="Spectrum", ylabel=title)
    figure.suptitle("; ".join(describe(fit).replace("<", "").replace(">", "").splitlines()[:2]))
    return figure
