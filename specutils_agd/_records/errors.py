"""Turn quantities, which are values with their slopes, into columns with errors and limits."""

import astropy.units as u
import numpy as np

from .._inputs.spectra import Spectra
from .._solver.calls import BandSolver, Measured
from .._solver.solution import Solution

Quantities = dict[str, tuple[Measured, u.UnitBase]]
# Each component's value and error, and their unit.
Columns = dict[str, tuple[np.ndarray, np.ndarray, u.UnitBase]]

# A line is detected at this many of its errors, and its limit lies as many above its flux.
SIGMAS = 3.0
# A continuum counts as one if it is this many of its own errors above zero.
_CLEAR_CONTINUUM = 3.0


def average(weights: Measured, values: np.ndarray, slopes: np.ndarray, count: int) -> Measured:
    """Average a value of each part; ``weights`` has the parts' own weights as its values."""
    owners, total = weights.owners, np.bincount(weights.owners, weights.values, count)
    mean = np.bincount(owners, weights.values * values, count) / total
    slopes = weights.slopes * (values - mean[owners])[:, None] + weights.values[:, None] * slopes
    return Measured(mean, owners, weights.components, slopes / total[owners, None])


def with_errors(
    spectra: Spectra, solver: BandSolver, solution: Solution, quantities: Quantities
) -> dict[str, u.Quantity]:
    """Return each quantity and its error, from the full covariance; NaN for a sum of nothing.

    A quantity ``continuum`` only says where there is an ``equivalent_width``.
    """
    errors = solver.errors_of(spectra, solution, [each for each, _ in quantities.values()])
    columns = {}
    for (name, (each, unit)), error in zip(quantities.items(), errors, strict=True):
        known = (np.bincount(each.owners, minlength=error.size) > 0) & np.isfinite(each.values)
        columns[name] = each.values * unit
        columns[f"{name}_error"] = np.where(known, error, np.nan) << unit
    if "continuum" in columns:
        clear = columns.pop("continuum") > _CLEAR_CONTINUUM * columns.pop("continuum_error")
        for name in ("equivalent_width", "equivalent_width_error"):
            columns[name][~clear] = np.nan
    return columns


def detections(columns: dict[str, u.Quantity], name: str) -> dict[str, np.ndarray]:
    """Return whether each line is detected in a column, and that column's upper limit."""
    size, margin = abs(columns[name]), SIGMAS * columns[f"{name}_error"]
    return {"detected": size > margin, f"{name}_limit": size + margin}
