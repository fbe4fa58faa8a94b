"""The maps, and the table, of a cube's components."""

from typing import Any

import astropy.units as u
import numpy as np

from .codes import STATUS_NAMES
from .records import CubeFit


def cube_columns(fit: CubeFit, rows: slice = slice(None)) -> dict[str, np.ndarray]:
    """Return some rows of `CubeDecomposition.components`."""
    frame, solution = fit.frame, fit.solution
    lines = np.arange(*rows.indices(len(solution.components)))
    columns: dict[str, Any] = {"spectrum": np.searchsorted(solution.starts(), lines, "right") - 1}
    if frame.is_image:
        y, x = (index.astype(np.int32) for index in divmod(columns["spectrum"], frame.shape[1]))
        columns |= {"x": x, "y": y}
        if frame.wcs is not None:
            sky = frame.wcs.celestial
            world = sky.wcs_pix2world(x, y, 0)
            columns[sky.wcs.lngtyp.lower()] = world[sky.wcs.lng] << u.deg
            columns[sky.wcs.lattyp.lower()] = world[sky.wcs.lat] << u.deg
    return columns | fit.solver.columns(solution.components[rows], fit.unit)


_OF_TALLEST = ("amplitude", "mean", "stddev", "fwhm")


def make_maps(fit: CubeFit) -> dict[str, Any]:
    """Return `CubeDecomposition.maps`."""
    from spectral_cube.lower_dimensional_structures import Projection

    frame, solution = fit.frame, fit.solution
    fits, owners = solution.fits, solution.owners()
    table: Any = fit.solver.columns(solution.components, fit.unit)
    total = np.where(solution.fitted, np.bincount(owners, table["area"].value, len(fits)), np.nan)
    columns = {
        "n_components": (fits["n_components"].astype(np.int32), u.one),
        "status": (fits["status"].astype(np.int32), u.one),
        "noise": (fits["noise"].copy(), fit.unit),
        "reduced_chi2": (fits["reduced_chi2"].copy(), u.one),
        "integrated_intensity": (total, table["area"].unit),
    }
    order = np.lexsort((-np.abs(solution.components["amplitude"]), owners))
    tallest = order[solution.starts()[:-1][solution.counts() > 0]]
    for name in _OF_TALLEST:
        values = np.full(len(fits), np.nan)
        values[owners[tallest]] = table[name].value[tallest]
        columns[name] = values, table[name].unit
    kind, place = u.Quantity, {}
    if frame.wcs is not None:
        kind, place = Projection, {"wcs": frame.wcs.celestial, "beam": frame.beam}
    return {
        name: kind(values.reshape(frame.shape), unit=its_unit, dtype=values.dtype, **place)
        for name, (values, its_unit) in columns.items()
    }


def describe(fit: CubeFit) -> str:
    """Return the summary that a `CubeDecomposition` prints."""
    fits, shape = fit.solution.fits, " x ".join(map(str, fit.frame.shape))
    counts = np.bincount(fits["status"])
    text = [
        f"<CubeDecomposition: {len(fit.solution.components)} components in {shape} spectra>",
        "status: " + ", ".join(f"{n} {STATUS_NAMES[k]}" for k, n in enumerate(counts) if n),
    ]
    measured = fits[np.isfinite(fits["reduced_chi2"])]
    if len(measured):
        count, noise, chi2 = (
            np.median(measured[n]) for n in ("n_components", "noise", "reduced_chi2")
        )
        text.append(
            f"median: {count:g} components (at most {fits['n_components'].max()}), "
            f"noise {noise * fit.unit:.3g}, reduced chi2 {chi2:.2f}"
        )
    return "\n".join(text)
