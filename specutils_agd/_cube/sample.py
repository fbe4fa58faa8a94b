"""What a sparse lattice of spectra tells of a whole cube."""

import math

import astropy.units as u
import numpy as np

from .._boundary.axis import Axis
from .._boundary.cubes import Source
from .._boundary.records import SpectrumFit
from .._boundary.solution import Solution
from .._boundary.solver import MAX_LAG, Solver
from .._boundary.spectra import Spectra
from .._core.advice import advise
from .._settings import Settings

_SAMPLE_VALUES = 2**15
_FEWEST_POOLED = 1000


def lattice(plane: tuple[int, ...], channels: int) -> tuple[slice, slice]:
    """Choose rows and columns spread over a plane, the same for any run."""
    wanted = min(max(_SAMPLE_VALUES // channels, 9), 400)
    count = max(math.isqrt(wanted), wanted // plane[1])
    down = -(-plane[0] // count)
    across = -(-plane[1] // max(wanted // min(count, plane[0]), 1))
    return slice(down // 2, None, down), slice(across // 2, None, across)


def read_sample(source: Source) -> tuple[np.ndarray, Spectra]:
    """Return the row-major indices of the lattice, and its spectra."""
    plane = source.frame.plane
    rows, columns = lattice(plane, source.axis.values.size)
    index = np.arange(plane[0])[rows, None] * plane[1] + np.arange(plane[1])[columns]
    return index.ravel(), source.part((rows, columns)).spectra()


def pool_correlation(sample: Spectra, solver: Solver) -> dict[str, float] | None:
    """Measure the noise correlation on many spectra at once; None if too few are line-free.

    Their line-free residuals, scaled and laid end to end, are measured as one long spectrum.
    """
    solution = solver.solve(sample)
    noise = solution.fits["noise"][:, None]
    lines = solver.evaluate(solution, "components")
    quiet = sample.usable() & (np.abs(lines) < 2 * noise) & (sample.flux != 0)
    quiet &= noise > 1e-5 * np.abs(np.where(quiet, sample.flux, 0) + lines).max(1, keepdims=True)
    if solver.inside is not None:
        quiet &= solver.inside
    if np.count_nonzero(quiet) < _FEWEST_POOLED:
        return None
    with np.errstate(all="ignore"):
        residual = sample.flux - lines - solver.evaluate(solution, "baseline")
        residual = np.where(quiet, residual / (1 if sample.error is None else sample.error), 0)
        # Emission too faint to fit is an offset, which would pass for long-range correlation.
        residual -= quiet * residual.sum(1, keepdims=True) / quiet.sum(1, keepdims=True)
        residual /= np.sqrt((residual**2).sum(1, keepdims=True) / quiet.sum(1, keepdims=True))
    placed = solver.grid.place(np.where(quiet, residual, np.nan))
    joined = np.pad(placed, [(0, 0), (0, MAX_LAG)], constant_values=np.nan).ravel()[: 2**20]
    axis = Axis(np.arange(float(joined.size)), u.pix)
    measured = Solver(axis, Settings(penalty=1e12)).solve(Spectra(axis, u.one, joined[None]))
    return {name: float(measured.fits[f"noise_{name}"][0]) for name in ("correlation", "length")}


def advise_on_sample(
    index: np.ndarray, sample: Spectra, solver: Solver, solution: Solution
) -> str | None:
    """Return the advice that most of a few sampled spectra need, if any."""
    fitted = np.flatnonzero(solution.fitted[index])
    chosen = fitted[:: -(-fitted.size // 5) or 1]
    rows = [(sample.rows(slice(i, i + 1)), solution.rows(index[i], index[i] + 1)) for i in chosen]
    advice = [advise(SpectrumFit(spectrum, solver, part)) for spectrum, part in rows]
    given = [text for text in advice if text]
    if 2 * len(given) > len(advice):
        return f"in {len(given)} of {len(advice)} spectra sampled, {given[0]}"
    return None
