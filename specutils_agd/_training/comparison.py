"""Compare decompositions with reference fits of the same spectra."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from astropy.table import QTable

from .._core.result import Decomposition
from .._core.writable import record_of
from .._models.profiles import FWHM_PER_STDDEV
from .._records.records import SpectrumFit
from .._solver.solution import parameters
from .catalogs import Catalog
from .lines import with_shape
from .matching import PAPER_LIMITS, Limits, check_limits, f_score, tally


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """How decompositions differ from reference fits; `compare` describes the attributes."""

    accuracy: float
    delta_n: float
    f_rms: float
    ks_pvalues: dict[str, float]
    table: QTable
    _shapes: tuple[QTable, QTable]

    def __repr__(self) -> str:
        tests = ", ".join(f"{name} {p:.2g}" for name, p in self.ks_pvalues.items())
        return (
            f"<Comparison of {len(self.table)} spectra: accuracy {self.accuracy:.2f}, "
            f"delta N {self.delta_n:+.2f}, f_rms {self.f_rms:+.1%}; KS p-values: {tests}>"
        )

    def plot(self) -> Any:
        """Plot counts, residuals and the shapes of the components; return the figure."""
        from .._plot.training import plot_comparison

        return plot_comparison(
            self.table, *self._shapes, self.accuracy, self.delta_n, self.f_rms, self.ks_pvalues
        )


def _decompositions(results: Any) -> list[Decomposition]:
    if hasattr(results, "maps"):
        results = [results[index] for index in np.ndindex(results.maps["n_components"].shape)]
    results = list(results) if isinstance(results, list | tuple) else [results]
    if not all(isinstance(r, Decomposition) and not record_of(r).solver.keys for r in results):
        raise TypeError(
            "results must come from decompose or decompose_cube; to score tables, use accuracy"
        )
    if not results:
        raise ValueError("results is empty; give at least one decomposition")
    return results


def _residual_rms(fit: SpectrumFit, lines: np.ndarray, refit: bool) -> tuple[float, float]:
    """Return the rms that the result leaves in the channels it fitted, and that ``lines`` leave."""
    if not fit.used.any():
        return np.nan, np.nan
    solver, counts = fit.solver, np.array([len(lines)])
    if refit and len(lines) and fit.solution.fitted[0]:
        free = np.tile([0, np.inf], (len(lines), 3, 1))
        other = solver.refit(fit.spectrum, fit.solution, lines, counts, free, keep_all=True)[0]
    else:
        fits = fit.solution.fits.copy()
        fits["n_components"] = counts
        other = replace(fit.solution, fits=fits, components=lines)
    flux = fit.spectrum.flux[0]
    ours, theirs = ((flux - solver.evaluate(s)[0])[fit.used] for s in (fit.solution, other))
    return np.sqrt(np.mean(ours**2)), np.sqrt(np.mean(theirs**2))


def compare(
    results: Any, reference: Any, *, refit: bool = False, limits: Limits = PAPER_LIMITS
) -> Comparison:
    """Compare decompositions with other fits of the same spectra, as Lindner et al. (2015) do.

    Parameters
    ----------
    results : list of `Decomposition`, or `CubeDecomposition`
    reference : list of tables or decompositions
        The components of each spectrum, in the forms that `accuracy` takes. They are taken to be
        of the results' line model, with the columns of shape that `simulate` describes.
    refit : bool
        Fit the reference components, and the baseline, to the data before taking their residual.
        That is fairer if they come from another reduction. Only the rms and ``f_rms`` change.
    limits : five floats
        What counts as a match; see `accuracy`.

    Returns
    -------
    comparison : object
        It has a ``plot()`` method, and:

        - ``accuracy``: the F-score;
        - ``delta_n``: the mean excess of components over the reference;
        - ``f_rms``: the mean fractional excess of residual rms, with the fitted baseline in both;
        - ``ks_pvalues``: two-sample Kolmogorov-Smirnov tests of ``amplitude``, ``fwhm`` and
          ``area`` (the equivalent width), as a dict; NaN if either side has no components;
        - ``table``: ``n_components``, ``n_reference``, ``n_matched``, ``rms`` and
          ``rms_reference`` for each spectrum.

    Examples
    --------
    >>> import astropy.units as u, numpy as np
    >>> from specutils_agd import compare, decompose, simulate
    >>> catalog = {"amplitude": [1, 2, 3], "mean": [-9, 0, 7], "stddev": [1, 2, 1]}
    >>> known = simulate(np.linspace(-40, 40, 401) * u.km / u.s, catalog, 5, noise=0.05, seed=0)
    >>> comparison = compare([decompose(known.spectra[i, :]) for i in range(5)], known.truth)
    >>> comparison.accuracy, comparison.delta_n
    (1.0, 0.0)
    """
    from scipy.stats import ks_2samp

    results, limits = _decompositions(results), check_limits(limits)
    fits = list(map(record_of, results))
    homes = [(fit.spectrum.axis, fit.solver.strength_unit(fit.spectrum.unit)) for fit in fits]
    axis_unit, unit, strength = homes[0][0].unit, fits[0].spectrum.unit, homes[0][1]
    if (
        len({(x.unit, its, fit.spectrum.unit) for (x, its), fit in zip(homes, fits, strict=True)})
        > 1
    ):
        raise ValueError("results differ in their units; convert the spectra to the same ones")
    found = [parameters(fit.solution.components) for fit in fits]
    catalog = Catalog(reference, "reference")
    known = catalog.rows(homes)
    counts = tally(found, known, limits)
    parts = zip(known, catalog.shapes(len(fits)), fits, strict=True)
    others = [with_shape(rows, more, fit.solver, "reference") for rows, more, fit in parts]
    pairs = zip(fits, others, strict=True)
    rms, theirs = np.transpose([_residual_rms(*pair, refit) for pair in pairs])
    table = QTable(
        [counts[:, 1], counts[:, 2], counts[:, 0], rms << unit, theirs << unit],
        names=("n_components", "n_reference", "n_matched", "rms", "rms_reference"),
    )

    def shapes(tables: list[np.ndarray]) -> QTable:
        amplitude, _, stddev = np.vstack(list(map(parameters, tables))).T
        solvers = zip((fit.solver for fit in fits), tables, strict=True)
        areas = [s.shape.areas(parameters(t, s.parameter_names))[:, 0] for s, t in solvers]
        columns = [amplitude, FWHM_PER_STDDEV * stddev, np.concatenate(areas)]
        units = [strength, axis_unit, strength * axis_unit]
        return QTable(columns, names=("amplitude", "fwhm", "area"), units=units)

    a, b = shapes([fit.solution.components for fit in fits]), shapes(others)
    tests = {
        name: float(ks_2samp(a[name].value, b[name].value).pvalue) if len(a) and len(b) else np.nan
        for name in a.colnames
    }
    excess = rms[theirs > 0] / theirs[theirs > 0] - 1
    f_rms = float(excess.mean()) if excess.size else np.nan
    delta_n = float(np.mean(counts[:, 1] - counts[:, 2]))
    return Comparison(f_score(counts), delta_n, f_rms, tests, table, (a, b))
