"""The table of lines: a row for each line of each source, summed over that source's components."""

import astropy.units as u
import numpy as np

from .._inputs.spectra import Spectra
from .._models.multiplets import has_rest
from .._models.profiles import FWHM_PER_STDDEV
from .._solver.calls import Measured
from .._solver.solution import Solution
from .._solver.solver import SOURCE_REACH, Solver
from .columns import flux_factors
from .errors import Quantities, detections, with_errors
from .parts import Parts, Sums


def _reach(parts: Parts) -> np.ndarray:
    """Return how far each component reaches towards others of its source."""
    half = 0.5 * FWHM_PER_STDDEV * parts.params[:, 2]
    if (placement := parts.solver.placement) is None:
        return half
    return np.maximum(half, 0.5 * SOURCE_REACH / placement.scale.own_speed(parts.params[:, 1]))


def find_sources(parts: Parts) -> np.ndarray:
    """Number the components by source: those that are near, or blended, with one another."""
    mean, half = parts.params[:, 1], _reach(parts)
    # Complex numbers compare by their real part first, which keeps the spectra apart.
    low, high = (parts.spectrum + 1j * (mean + side * half) for side in (-1, 1))
    order, sources = np.argsort(low), np.zeros(mean.size, int)
    sources[order[1:]] = np.cumsum(low[order[1:]] > np.maximum.accumulate(high[order])[:-1])
    return sources


def _mean(sums: Sums) -> Measured:
    """Average the lines' centres by their areas; where those are nothing, by the components'."""
    parts = sums.parts
    areas, slopes = (values[sums.index] for values in parts.areas)
    empty = (sums.total(abs(areas)) == 0)[sums.owners]
    weights = np.where(empty, abs(parts.areas[0]).sum(axis=1)[sums.components], abs(areas))
    total, centres = sums.total(weights), parts.centres[sums.index]
    mean, total = sums.total(weights * centres) / total, total[sums.owners]
    slopes = slopes * (np.sign(areas) * (centres - mean[sums.owners]) / total)[:, None]
    slopes[:, 1] += weights * parts.stretches[sums.index[1]] / total
    return Measured(mean, sums.owners, sums.components, slopes)


def line_quantities(sums: Sums, unit: u.UnitBase) -> Quantities:
    """Return what is measured of each row, with its unit."""
    solver = sums.parts.solver
    factors = flux_factors(solver, sums.parts.centres, unit)
    return {
        "mean": (_mean(sums), solver.axis.unit),
        "flux": (sums.area(factors.value), factors.unit),
        "equivalent_width": (sums.equivalent_width(), solver.axis.unit),
    }


def _identities(parts: Parts) -> tuple[np.ndarray, u.Quantity]:
    """Return the name and the rest value, in vacuum, of each of a component's lines."""
    solver, placement = parts.solver, parts.solver.placement
    if placement is None:
        unit = solver.axis.unit if solver.axis.scale.is_spectral else u.Hz
        rest = solver.axis.scale.rest
        return np.array([""]), np.atleast_1d(np.nan * unit if rest is None else rest)
    multiplet, rows = placement.multiplet, solver.shape.rows[parts.main]
    rest = multiplet.rest[rows].copy()
    rest[parts.reference] = multiplet.reference.to(rest.unit, u.spectral())
    rest = rest if has_rest(multiplet) else np.nan * rest
    title = solver.settings.multiplet if isinstance(solver.settings.multiplet, str) else ""
    return np.array(multiplet.names or [title] * multiplet.rest.size)[rows], rest


def rest_factors(solver: Solver, mean: np.ndarray, rest: u.Quantity) -> np.ndarray:
    """Return the widths that lines would have at rest, over those that are seen."""
    scale = solver.axis.scale if solver.placement is None else solver.placement.scale
    if scale.is_velocity:
        return scale.own_speed(mean) / scale.unit.to(u.km / u.s)
    return rest.to_value(scale.unit, u.spectral()) / mean if scale.is_spectral else np.nan * mean


def table_rows(parts: Parts, sources: np.ndarray) -> tuple[Sums, np.ndarray]:
    """Give a row to each source's lines that are in the band; also return each row's key."""
    keys = sources[:, None] * parts.main.size + np.arange(parts.main.size)
    wanted = np.unique(keys[parts.in_band | (parts.main.size == 1)])
    rows = np.where(np.isin(keys, wanted), np.searchsorted(wanted, keys), -1)
    return Sums(parts, rows, wanted.size), wanted


def pattern_lines(spectra: Spectra, solver: Solver, solution: Solution) -> dict[str, np.ndarray]:
    """Return the columns of `Decomposition.lines`, after one that numbers the ``pixel``."""
    parts = Parts(solver, solution)
    sums, keys = table_rows(parts, find_sources(parts))
    sources, lines = np.divmod(keys, parts.main.size)
    spectrum = np.zeros(keys.size, int)
    spectrum[sums.owners] = parts.spectrum[sums.components]
    names, rest = (values[lines] for values in _identities(parts))
    measured = line_quantities(sums, spectra.unit)
    if not solver.settings.absorption:
        measured["continuum"] = sums.continuum(), u.one
    found = with_errors(spectra, solver, solution, measured)
    # A line whose channels are all masked has no part in the fit.
    unknown = (found["flux"] == 0) & (found["flux_error"] == 0)
    factors = rest_factors(solver, found["mean"].value, rest)
    for end in ("", "_error"):
        found[f"flux{end}"][unknown] = found[f"equivalent_width{end}"][unknown] = np.nan
        found[f"rest_equivalent_width{end}"] = factors * found[f"equivalent_width{end}"]
    labels = {"pixel": spectrum, "source": sources - sources[np.searchsorted(spectrum, spectrum)]}
    columns = labels | {"name": names, "rest": rest} | found | detections(found, "flux")
    order = np.lexsort((found["mean"].value, sources))
    return {name: values[order] for name, values in columns.items()}


def drawn_pattern_lines(
    solver: Solver, solution: Solution, drawn: Solution, unit: u.UnitBase
) -> dict[str, np.ndarray]:
    """Return (rows, draws): the measurements of one spectrum's table of lines in each of its draws.

    A draw's component belongs to the source of the nearest reported one, if it is near that at all.
    """
    parts, theirs = Parts(solver, solution), Parts(solver, drawn)
    sources = find_sources(parts)
    own, keys = table_rows(parts, sources)
    if keys.size == 0:
        return dict.fromkeys(
            ("mean", "flux", "equivalent_width", "rest_equivalent_width"), np.empty((0, len(drawn)))
        )
    apart = abs(theirs.params[:, [1]] - parts.params[:, 1]) / (
        _reach(theirs)[:, None] + _reach(parts)
    )
    their_keys = sources[apart.argmin(axis=1), None] * parts.main.size + np.arange(parts.main.size)
    rows = np.searchsorted(keys, their_keys) * len(drawn) + theirs.spectrum[:, None]
    near = np.isin(their_keys, keys) & (apart.min(axis=1, keepdims=True) < 1)
    sums = Sums(theirs, np.where(near, rows, -1), keys.size * len(drawn))
    measured, mean = line_quantities(sums, unit), _mean(own).values
    found = {name: each.values.reshape(keys.size, -1) for name, (each, _) in measured.items()}
    factors = rest_factors(solver, mean, _identities(parts)[1][keys % parts.main.size])
    found["rest_equivalent_width"] = factors[:, None] * found["equivalent_width"]
    order = np.lexsort((mean, keys // parts.main.size))
    return {name: values[order] for name, values in found.items()}
