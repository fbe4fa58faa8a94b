"""What all figures share."""

from pathlib import Path
from typing import Any

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.backends import BackendFilter, backend_registry

from .._atomic import atomic_path, check_target

DATA_STYLE: dict[str, Any] = {"color": "0.25", "linewidth": 0.8, "drawstyle": "steps-mid"}


def new_figure(*args: Any, **kwargs: Any) -> tuple[Any, Any]:
    """Make a figure and its axes, as ``pyplot.subplots`` does."""
    return plt.subplots(*args, layout="constrained", **kwargs)


def check_figure(path: str | None, overwrite: bool, flag: str = "--plot") -> None:
    """Raise unless a figure can be saved at ``path``, or shown if there is none."""
    if not path:
        backend = plt.get_backend().lower()
        if backend in backend_registry.list_builtin(BackendFilter.NON_INTERACTIVE):
            raise ValueError(f"there is no screen for a figure; save it with {flag} figure.png")
    elif Path(path).suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"cannot save a figure as {path}; use a suffix such as .png or .pdf")
    else:
        check_target(path, overwrite)


def deliver_figure(figure: Any, path: str | None, overwrite: bool) -> None:
    """Save a figure, or show it if there is no path; then close it."""
    try:
        if path:
            with atomic_path(path, overwrite) as partial:
                figure.savefig(partial, dpi=150)
        else:
            plt.show()
    finally:
        plt.close(figure)


def label(name: str, unit: u.UnitBase) -> str:
    """Return an axis label with its unit, if it has one."""
    if unit == u.one:
        return name
    gap = "\n" if len(str(unit)) > 20 else " "
    return f"{name}{gap}[{unit.to_string('latex_inline')}]"


def readable(unit: u.UnitBase, largest: float) -> u.UnitBase:
    """Return the unit in which people read values that files keep in m/s, Hz or m."""
    if unit == u.Hz and largest >= 1e6:
        return u.GHz if largest >= 2e9 else u.MHz
    if unit == u.m and largest < 1e-3:
        return u.um if largest > 1.2e-6 else u.AA
    return u.km / u.s if unit == u.m / u.s else unit


def axis_label(unit: u.UnitBase) -> str:
    """Return the label of a spectral axis."""
    kinds = {"Velocity": u.m / u.s, "Frequency": u.Hz, "Wavelength": u.m, "Channel": u.pix}
    names = (name for name, kind in kinds.items() if unit.is_equivalent(kind))
    return label(next(names, "Spectral axis"), unit)


def flux_label(unit: u.UnitBase) -> str:
    """Return the label of a flux axis."""
    kinds = {
        "Temperature": u.K,
        "Flux density": (u.Jy, u.W / u.m**3),
        "Optical depth or flux": u.one,
    }
    names = (name for name, kind in kinds.items() if unit.is_equivalent(kind))
    return label(next(names, "Intensity"), unit)


def _draw_channels(axes: Any, x: np.ndarray, y: np.ndarray, width: int, name: str) -> None:
    if width < 4:
        axes.plot(x, y, label=name, **DATA_STYLE)
        return
    axes.plot(x, y, label=name, **DATA_STYLE | {"color": "0.8"})
    # A bin with a channel that was left out stays empty.
    binned = (values[: x.size // width * width].reshape(-1, width).mean(1) for values in (x, y))
    axes.plot(*binned, label=f"{width}-channel mean", **DATA_STYLE)


def draw_data(top: Any, below: Any, flux: np.ndarray, residual: Any, narrowest: float) -> None:
    """Draw a spectrum between the limits that ``top`` has, and any ``below`` its residual.

    Where channels are so many that noise would hide the fit, their mean is drawn too, in bins
    well under the ``narrowest`` stddev.
    """
    x, (low, high) = residual.spectral_axis.value, top.get_xlim()
    order = np.argsort(x)
    order = order[max(np.sum(x < low) - 1, 0) : np.sum(x <= high) + 1]
    x, left_out = x[order], residual.mask[order]
    values = np.array([flux, residual.flux.value, residual.uncertainty.array])[:, order]
    flux, rest, error = np.where(left_out, np.nan, values)
    width = int(x.size * min(1 / 250, 0.5 * narrowest / (high - low)))
    _draw_channels(top, x, flux, width, "data")
    if below is not None:
        _draw_channels(below, x, rest, width, "residual")
        band = {"color": "C0", "alpha": 0.25, "linewidth": 0, "step": "mid", "zorder": 3}
        below.fill_between(x, -error, error, **band)
    if left_out[1:-1].any():
        edges = np.repeat(np.r_[x[0], (x[1:] + x[:-1]) / 2, x[-1]], 2)[1:-1]
        style = {"color": "0.92", "linewidth": 0, "transform": top.get_xaxis_transform()}
        top.fill_between(edges, 0, 1, np.repeat(left_out, 2), label="left out", zorder=0, **style)
