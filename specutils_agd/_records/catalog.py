"""The table of a cube's components, and the summary of its clouds."""

from collections.abc import Iterator
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._inputs.cubes import Frame
from .._solver.codes import CAUSES, FLAGS, STATUS_NAMES
from .._solver.solution import Solution, column_names
from .lists import ListFit
from .records import CubeFit, ManyFit
from .summaries import describe_statuses
from .tables import Description, flag_text

_LISTED_CLOUDS = 10


def sky_columns(frame: Frame, x: np.ndarray, y: np.ndarray) -> dict[str, u.Quantity]:
    """Return the sky coordinates of pixels, such as ``ra`` and ``dec``, if they are known."""
    if frame.wcs is None or not frame.wcs.has_celestial:
        return {}
    sky = frame.wcs.celestial
    world = sky.wcs_pix2world(x, y, 0)
    return {
        sky.wcs.lngtyp.lower(): world[sky.wcs.lng] << u.deg,
        sky.wcs.lattyp.lower(): world[sky.wcs.lat] << u.deg,
    }


def place_columns(frame: Frame, spectrum: np.ndarray) -> dict[str, Any]:
    """Return the columns that say where spectra are."""
    if not frame.is_image:
        return {"spectrum": spectrum}
    y, x = (index.astype(np.int32) for index in divmod(spectrum, frame.shape[1]))
    return {"spectrum": spectrum, "x": x, "y": y, **sky_columns(frame, x, y)}


def _named_places(fit: ManyFit, spectrum: np.ndarray) -> dict[str, Any]:
    names = fit.names(spectrum)
    return place_columns(fit.frame, spectrum) | ({} if names is None else {"spectrum_name": names})


def cube_columns(fit: ManyFit, first: int, solution: Solution) -> dict[str, Any]:
    """Return the rows of `CubeDecomposition.components` for a piece that starts at ``first``."""
    columns = _named_places(fit, first + solution.owners())
    if "cloud" in column_names(solution.components):
        columns["cloud"] = solution.components["cloud"].copy()
    return columns | fit.columns(solution)


def doubt_text(solution: Solution) -> np.ndarray:
    """Name each spectrum's causes of doubt, with commas between them."""
    ambiguous = solution.components["flags"] & FLAGS["ambiguous"] > 0
    ambiguous = np.bincount(solution.owners(), ambiguous, len(solution)) > 0
    kinds, rows = np.unique(2 * solution.fits["doubts"] + ambiguous, return_inverse=True)
    bits = {name: 2 * bit for name, bit in CAUSES.items()} | {"ambiguous": 1}
    return np.array([",".join(n for n, bit in bits.items() if kind & bit) for kind in kinds])[rows]


def summary_columns(
    fit: ManyFit, first: int, solution: Solution, redshifts: dict[str, u.Quantity]
) -> dict[str, Any]:
    """Return the rows of `CubeDecomposition.summary` for a piece that starts at ``first``."""
    fits, index = solution.fits, first + np.arange(len(solution))
    names = fit.names(index)
    statuses = np.array([STATUS_NAMES[code] for code in sorted(STATUS_NAMES)])
    return place_columns(fit.frame, index) | {
        "name": index.astype(f"U{len(str(len(fit.solution)))}") if names is None else names,
        "status": statuses[fits["status"]],
        "n_components": fits["n_components"].copy(),
        "noise": fit.noise(solution),
        "reduced_chi2": fits["reduced_chi2"].copy(),
        **redshifts,
        "doubts": doubt_text(solution),
    }


def list_summary(fit: ListFit, first: int, solution: Solution) -> QTable:
    """Return the rows of a list's summary for a piece that starts at ``first``."""
    redshifts = {n: c for n, c in fit.converted(solution, "fits").items() if n != "noise"}
    columns = summary_columns(fit, first, solution, redshifts)
    return QTable(columns | {"message": fit.messages(solution)}, copy=False)


def list_lines(fit: ListFit, first: int, solution: Solution) -> QTable:
    """Return those of its table of lines."""
    places = _named_places(fit, first + solution.owners("lines"))
    return QTable(places | fit.converted(solution, "lines"), copy=False)


def table_pieces(fit: ManyFit) -> Iterator[QTable]:
    """Yield `CubeDecomposition.components` in pieces, whose columns are all of the same types."""
    flags = [np.unique(solution.components["flags"]) for _, solution in fit.pieces()]
    text = flag_text(np.concatenate(flags)).dtype
    for piece in fit.pieces():
        columns = cube_columns(fit, *piece)
        yield QTable(columns | {"flags": columns["flags"].astype(text)}, copy=False)


def describe_clouds(fit: CubeFit, table: QTable) -> Description:
    """Return the summary that `Clouds` print."""
    shape = " x ".join(map(str, fit.frame.shape))
    title = (
        f"<Clouds: {len(table)} cloud{'s' * (len(table) != 1)}, with {table['n_pixels'].sum()} of "
        f"the {fit.n_components} components in {shape} spectra>"
    )
    if len(table) == 0:
        return [title, describe_statuses(fit)]
    speeds = ("velocity", "velocity_fwhm") if "velocity" in table.colnames else ("mean", "fwhm")
    names = ("cloud", "n_pixels", "x", "y", "amplitude", *speeds, "stability")
    shown = table[[name for name in names if name in table.colnames]][:_LISTED_CLOUDS]
    for name in shown.colnames[2:]:
        if shown[name].unit == u.m / u.s:
            shown[name] = shown[name].to(u.km / u.s)
        shown[name].info.format = (
            ".1f" if name in ("x", "y") else ".5g" if name == speeds[0] else ".3g"
        )
    more = [f"and {len(table) - len(shown)} more"] * (len(table) > len(shown))
    return [title, describe_statuses(fit), shown, *more]
