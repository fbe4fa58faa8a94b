"""Match found components to true ones, and score the result."""

from typing import Any

import astropy.units as u
import numpy as np

from .._inputs.axis import Axis
from .._inputs.frames import KMS
from .._settings import check_number
from .._solver.solution import Solution, parameters
from .catalogs import Catalog, table_of, values_in

Limits = tuple[float, float, float, float, float]
PAPER_LIMITS: Limits = (0.0, 10.0, 1.0, 0.3, 2.5)


def check_limits(limits: Any) -> Limits:
    """Return the five limits of a match as floats, or raise."""
    if np.shape(limits) == (5,):
        c1, c2, c3, c4, c5 = (check_number("each of limits", limit, 0) for limit in limits)
        if c1 < 1 < c2 and c3 > 0 and c4 < 1 < c5:
            return c1, c2, c3, c4, c5
    raise ValueError(
        "limits must be the least and greatest ratio of amplitudes, the greatest offset and the "
        f"least and greatest ratio of widths, and admit an exact match, as {PAPER_LIMITS} does; "
        f"not {limits}"
    )


def count_matches(found: np.ndarray, truth: np.ndarray, limits: Limits) -> int:
    """Count one-to-one matches between rows of amplitude, mean and stddev, strongest first."""
    c1, c2, c3, c4, c5 = limits
    # Position and width break ties, so that the order of the rows cannot matter.
    free, wanted = (
        sorted(rows[:, :3].tolist(), key=lambda row: (-abs(row[0]), row)) for rows in (found, truth)
    )
    for amplitude, mean, stddev in wanted:
        for k, (a, m, s) in enumerate(free):
            if c1 < a / amplitude < c2 and abs(m - mean) < c3 * stddev and c4 < s / stddev < c5:
                del free[k]
                break
    return len(found) - len(free)


def tally(found: list[np.ndarray], truth: list[np.ndarray], limits: Limits) -> np.ndarray:
    """Count the correct, found and true components of each spectrum, as (spectra, 3)."""
    pairs = zip(found, truth, strict=True)
    return np.reshape([(count_matches(f, t, limits), len(f), len(t)) for f, t in pairs], (-1, 3))


def f_score(counts: np.ndarray) -> float:
    """Return the balanced F-score of a `tally`; finding nothing in nothing is perfect."""
    correct, found, true = counts.sum(axis=0)
    return float(2 * correct / (found + true)) if found + true else 1.0


def by_spectrum(solution: Solution, guesses: bool = False) -> list[np.ndarray]:
    """Split the lines, or the guesses, of a batch."""
    name = "guesses" if guesses else "components"
    return np.split(parameters(solution.tables[name]), solution.starts(name)[1:-1])


def _by_velocity(source: Any, name: str) -> Any:
    """Describe clouds as Gaussians of one height, which match by velocity and width alone."""
    if isinstance(source, list | tuple):
        return [_by_velocity(item, f"{name}[{i}]") for i, item in enumerate(source)]
    table = table_of(source, name)
    mean, fwhm = (values_in(table, key, KMS, name) for key in ("velocity", "velocity_fwhm"))
    index = {"spectrum": table["spectrum"]} if "spectrum" in table.colnames else {}
    return {"amplitude": np.ones(len(table)), "mean": mean, "fwhm": fwhm} | index


def _holds_clouds(source: Any, name: str) -> bool:
    if isinstance(source, list | tuple):
        return bool(source) and _holds_clouds(source[0], f"{name}[0]")
    names = table_of(source, name).colnames
    return "velocity_fwhm" in names and "amplitude" not in names


def accuracy(found: Any, truth: Any, *, limits: Limits = PAPER_LIMITS) -> float:
    """Score components against the true ones by the F-score of Lindner et al. (2015).

    Parameters
    ----------
    found, truth : table, decomposition or list of them
        Columns ``amplitude``, ``mean`` and ``stddev`` (or ``fwhm``). For many spectra, give a
        list with an item for each, or one table whose ``spectrum`` column counts from zero. The
        clouds of `decompose_together` are matched by ``velocity`` and ``velocity_fwhm`` alone.
    limits : five floats
        A match needs a ratio of found to true amplitude between the first two, an offset under
        the third (in true stddevs), and a ratio of widths between the last two. Matches are one
        to one, and the strongest components are paired first.

    Returns
    -------
    accuracy : float
        Twice the matches over the number of found and true components, all summed over the
        spectra; 1 if there are no components at all.

    Examples
    --------
    >>> from astropy.table import Table
    >>> from specutils_agd import accuracy
    >>> truth = Table({"amplitude": [3, 2, 1], "mean": [0, 10, 20], "stddev": [1, 1, 1]})
    >>> accuracy(truth[:2], truth)
    0.8
    """
    limits = check_limits(limits)
    if _holds_clouds(found, "found") or _holds_clouds(truth, "truth"):
        found, truth = _by_velocity(found, "found"), _by_velocity(truth, "truth")
    sides = Catalog(found, "found"), Catalog(truth, "truth")
    count = max(map(len, sides))
    if count == 0:
        raise ValueError("found and truth are empty; give a table for each spectrum")

    def unit(key: str) -> u.UnitBase:
        return next((given for side in sides if (given := side.unit(key)) is not None), u.one)

    homes = [(Axis(np.empty(0), unit("mean")), unit("amplitude"))] * count
    return f_score(tally(sides[0].rows(homes), sides[1].rows(homes), limits))
