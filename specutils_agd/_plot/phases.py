"""The figure of the phases of hydrogen."""

from typing import Any

import astropy.units as u
import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.ticker import NullFormatter, ScalarFormatter

from .._inputs.frames import KMS
from .._models.profiles import FWHM_PER_STDDEV
from .._records.maps import Maps
from .._records.phases import PHASES, Division
from .._records.records import CubeFit
from .._solver.solution import parameters
from .common import axis_label, label, new_figure
from .cube import draw_map, name_sides, sky_axes
from .style import figure_size, grey, pen

_SAMPLED_SPECTRA = 20_000
_BINS = 60
_COLUMN_UNIT = u.Unit("1e19 cm-2")


def _draw_widths(axes: Any, fit: CubeFit, division: Division) -> None:
    """Show how much gas there is at each velocity and width."""
    stride = 1 + len(fit.solution) // _SAMPLED_SPECTRA
    params = np.vstack([parameters(piece.components)[::stride] for _, piece in fit.pieces()])
    columns, scale = division.columns(params), fit.solver.axis.unit.to(KMS)
    shown = columns > 1e-6 * columns.max(initial=0)
    if shown.any():
        mean, fwhm = scale * params[shown, 1], FWHM_PER_STDDEV * scale * params[shown, 2]
        ends = np.quantile(mean, [0.002, 0.998], weights=columns[shown], method="inverted_cdf")
        bins = np.linspace(ends[0] - 5, ends[1] + 5, _BINS), np.geomspace(1, 100, _BINS)
        axes.hist2d(mean, fwhm, bins, weights=columns[shown], cmap="Blues", norm=PowerNorm(0.5))
    for edge in division.edges:
        axes.axhline(edge, **pen(grey(1), 0.7, "--"))
    axes.set(yscale="log", xlabel=axis_label(KMS), ylabel=label("FWHM", KMS))
    axes.yaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    axes.set_title("Components, and the edges", fontsize="medium")


def plot_phases(fit: CubeFit, division: Division, maps: Maps) -> Any:
    """Draw `Phases.plot`."""
    sky, names = sky_axes(fit.frame)
    figure, panels = new_figure(2, 3, figsize=figure_size(2, 1.55), subplot_kw=sky)
    titles = {f"column_density_{name}": name.capitalize() for name in PHASES}
    titles |= {"column_density": "All gas", "cold_fraction": "Cold fraction"}
    for axes, (name, title) in zip(panels.flat, titles.items(), strict=False):
        unit = u.one if name == "cold_fraction" else _COLUMN_UNIT
        values = u.Quantity(maps.read(name)).to_value(unit)
        if fit.frame.is_image:
            draw_map(axes, "integrated_intensity", values, label(title, unit))
            name_sides(axes, names)
        else:
            axes.plot(values.ravel(), ".", markersize=3, rasterized=True)
            axes.set(xlabel="Spectrum", ylabel=label(title, unit))
    panels[-1, -1].remove()
    _draw_widths(figure.add_subplot(2, 3, 6), fit, division)
    return figure
