"""Measure completeness by injecting lines and looking for them."""

from dataclasses import dataclass, replace
from typing import Any

import astropy.units as u
import numpy as np

from .._inputs.axis import Axis
from .._inputs.spectra import Spectra, to_flux
from .._models.profiles import FWHM_PER_STDDEV
from .._progress import progress_bar
from .._settings import Settings, check_integer
from .._solver.solver import Solver
from .catalogs import as_rows, as_table
from .known import unpack_batches
from .lines import resolve_model, with_shape
from .matching import PAPER_LIMITS, Limits, by_spectrum, check_limits, tally
from .observe import Noise, check_depths, observe

# False lines are rare, so counting them takes more spectra than a point of the grid does.
_BLANKS_PER_TRIAL = 10


@dataclass(frozen=True, eq=False, repr=False)
class Completeness:
    """The share of injected lines that were found; `completeness` describes the attributes."""

    amplitude: u.Quantity
    fwhm: u.Quantity
    fraction: np.ndarray
    fraction_error: np.ndarray
    false_rate: float
    _axis: Axis

    def __repr__(self) -> str:
        return (
            f"<Completeness: {self.amplitude.size} amplitudes by {self.fwhm.size} widths, "
            f"{self.fraction.min():.0%} to {self.fraction.max():.0%}; "
            f"{self.false_rate:.2g} false components in each spectrum>"
        )

    def _shapes(self, components: Any) -> tuple[np.ndarray, np.ndarray]:
        table = as_table(components, "components")
        rows = as_rows(table, self._axis, self.amplitude.unit, "components")
        return np.abs(rows[:, 0]), FWHM_PER_STDDEV * rows[:, 2]

    def at(self, components: Any) -> np.ndarray:
        """Return the completeness at each component of a table or a decomposition.

        It is linear in the logarithms of amplitude and width. Beyond the grid it keeps the
        value at the edge.
        """
        from scipy.ndimage import map_coordinates

        grids = np.abs(self.amplitude.value), self.fwhm.value
        places = [
            np.interp(np.log(values), np.log(grid), np.arange(grid.size))
            for values, grid in zip(self._shapes(components), grids, strict=True)
        ]
        return map_coordinates(self.fraction, places, order=1, mode="nearest")

    def plot(self, components: Any = None) -> Any:
        """Plot contours, and any table or decomposition over them; return the figure."""
        from .._plot.training import plot_completeness

        shapes = None if components is None else self._shapes(components)
        return plot_completeness(
            self.amplitude, self.fwhm, self.fraction, self.fraction_error, self.false_rate, shapes
        )


def _as_array(values: Any) -> Any:
    """Join a list of quantities, which NumPy would strip of their units."""
    listed = isinstance(values, list | tuple) and any(hasattr(value, "unit") for value in values)
    return u.Quantity(values) if listed else values


def _check_grid(values: Any, name: str) -> np.ndarray:
    grid = np.unique(np.asarray(values, float))
    if not (grid.size and np.all((grid > 0) & (grid < np.inf))):
        raise ValueError(
            f"{name} must hold finite values above zero (amplitudes, for negative lines, may all "
            f"be below it and need sign='negative' or 'both'), not {values}"
        )
    return grid


def _anchor(solver: Solver) -> tuple[float, float, np.ndarray]:
    """Return the offset and stretch of the line to put in the band, and where it can fall.

    That is a multiplet's reference line, unless no redshift brings it there.
    """
    x, shape = solver.axis.values, solver.shape
    low, high = (-np.inf, np.inf) if solver.placement is None else solver.placement.mean_range
    lines = [(0.0, 1.0), *zip(shape.offsets, shape.stretches, strict=True)]
    places = [(x >= at + stretch * low) & (x <= at + stretch * high) for at, stretch in lines]
    best = 0 if places[0].any() else np.argmax(np.sum(places, axis=1))
    return *lines[best], places[best]


def _injected(blank: Spectra, solver: Solver, line: tuple[float, float], rng: Any) -> np.ndarray:
    """Place a line in each spectrum, clear of the ends; return amplitudes, means and stddevs."""
    x, (amplitude, fwhm), (offset, stretch, possible) = blank.axis.values, line, _anchor(solver)
    steps, means = np.gradient(x), []
    for usable in blank.usable():
        channels = np.flatnonzero(usable & possible)
        if channels.size == 0:
            raise ValueError("a spectrum is masked wherever the multiplet can fall; leave it out")
        room = np.minimum(x[channels] - x[channels].min(), x[channels].max() - x[channels])
        channel = rng.choice(channels[room >= min(2 * fwhm, 0.8 * room.max())])
        means.append((x[channel] + steps[channel] * rng.uniform(-0.5, 0.5) - offset) / stretch)
    return np.array([(amplitude, mean, fwhm / FWHM_PER_STDDEV) for mean in means])


def _signal(truth: np.ndarray, solver: Solver, continuum: Any) -> np.ndarray:
    """Return what one line in each spectrum adds to it."""
    seen = solver.observed(with_shape(truth, {}, solver, "the grid"), np.ones(len(truth), int))
    return continuum * (seen - 1) if solver.settings.absorption else seen


def completeness(
    spectra: Any,
    settings: Settings | None = None,
    *,
    amplitude: Any,
    fwhm: Any,
    noise: Any = None,
    n_trials: int = 50,
    absorption: bool = False,
    hanning: bool = False,
    resample: int = 1,
    limits: Limits = PAPER_LIMITS,
    seed: Any = None,
    progress: bool | None = None,
    **overrides: Any,
) -> Completeness:
    """Measure how often a lone line is recovered, over a grid of amplitude and width.

    Parameters
    ----------
    spectra : `~astropy.units.Quantity`, `~specutils.Spectrum` or list of spectra
        A spectral axis, on which noise is simulated; or line-free spectra to inject into.
    settings : `Settings`, optional
        The lines are of its model, with the shape that `simulate` gives by default. With its
        ``absorption``, amplitudes are optical depths, which dim each spectrum's own baseline.
    amplitude, fwhm : `~astropy.units.Quantity` or array-like
        The grid; plain numbers are in the units of the spectra. Each trial puts one line at
        a random place, two FWHM from the ends if there is room.
    noise : `~astropy.units.Quantity` or array-like, optional
        The rms to simulate, which an axis needs. For spectra, it replaces their uncertainty.
    n_trials : int
        The number of lines at each point of the grid.
    absorption, hanning, resample
        As for `simulate`. The last two apply only to simulated noise.
    limits : five floats
        What counts as recovered; see `accuracy`.
    seed : int or `~numpy.random.Generator`, optional
    progress : bool, optional
        Whether to show progress; by default, only on a terminal or in a notebook.
    **overrides
        Fields of `Settings`.

    Returns
    -------
    completeness : object
        It has:

        - ``amplitude``, ``fwhm``: the grid, in order of size;
        - ``fraction``: the share recovered, of shape (amplitudes, widths);
        - ``fraction_error``: half its one-sigma Wilson interval, which is never zero;
        - ``false_rate``: the mean number of components in a spectrum with no line injected;
        - ``at(components)``: the completeness at each row of a table or a decomposition;
        - ``plot(components=None)``: a figure of contours.

    Examples
    --------
    >>> import astropy.units as u, numpy as np
    >>> from specutils_agd import completeness
    >>> v = np.linspace(-20, 20, 201) * u.km / u.s
    >>> completeness(v, amplitude=[0.001, 2], fwhm=[1, 4], noise=0.1, seed=0).fraction.round(1)
    array([[0., 0.],
           [1., 1.]])
    """
    (settings, as_tau), limits = (
        resolve_model(settings, overrides, absorption),
        check_limits(limits),
    )
    n_trials, rng = check_integer("n_trials", n_trials, 1), np.random.default_rng(seed)
    amplitude, fwhm = _as_array(amplitude), _as_array(fwhm)
    source, level = None, float(settings.absorption)

    def simulated(source: Noise, count: int) -> Spectra:
        return observe(source.draw(count, rng), np.array(level), False)

    if isinstance(spectra, u.Quantity):
        unit = getattr(amplitude, "unit", getattr(noise, "unit", u.one))
        source = Noise(spectra, noise, unit, hanning, resample)
        batches = [simulated(source, _BLANKS_PER_TRIAL * n_trials)]
    elif hanning or resample != 1:
        raise ValueError("hanning and resample shape simulated noise; drop them, or pass an axis")
    else:
        batches = unpack_batches(spectra, noise)
    axis, unit = batches[0].axis, batches[0].unit
    if any(batch.unit != unit or batch.axis.unit != axis.unit for batch in batches):
        raise ValueError("spectra differ in their units; convert them to the same ones")
    unit = u.one if settings.absorption and source is None else unit
    check_depths(unit, as_tau or settings.absorption)
    heights = to_flux(amplitude, unit, "amplitude")
    sign = -1 if settings.sign == "negative" else 1
    sign = -1 if settings.sign == "both" and np.all(heights < 0) else sign
    heights = sign * _check_grid(heights if sign > 0 else np.abs(heights), "amplitude")
    widths = _check_grid([axis.to_width(width, "fwhm") for width in np.ravel(fwhm)], "fwhm")

    solvers = [Solver(batch.axis, settings) for batch in batches]
    batches = [batch.rows(np.flatnonzero(batch.usable().sum(axis=1) >= 8)) for batch in batches]
    sizes = np.array([len(batch.flux) for batch in batches])
    if sizes.sum() == 0:
        raise ValueError("no spectrum has the 8 usable channels that a decomposition needs")
    live = np.flatnonzero(sizes)
    blanks = {k: solvers[k].solve(batches[k]) for k in live.tolist()}
    false = sum(len(solution.components) for solution in blanks.values())
    if as_tau and source is None:  # back from tau to the noise of I/I0
        batches = [replace(batch, flux=-np.expm1(-batch.flux)) for batch in batches]

    hits = np.zeros((heights.size, widths.size))
    with progress_bar(progress, desc="Injecting", total=hits.size, unit=" shapes") as bar:
        for i, j in np.ndindex(hits.shape):
            # No spectrum is used again until all have been.
            picks = np.resize(rng.permutation(sizes.sum()), n_trials)
            for k, first in enumerate(np.cumsum(sizes) - sizes):
                rows = picks[(picks >= first) & (picks < first + sizes[k])] - first
                if rows.size == 0:
                    continue
                blank = simulated(source, n_trials) if source else batches[k].rows(rows)
                solver, continuum = solvers[k], np.array(level)
                if settings.absorption and source is None:
                    continuum = solver.evaluate(blanks[k].take(rows), "baseline")
                truth = _injected(blank, solver, (heights[i], widths[j]), rng)
                found = solver.solve(observe(blank, _signal(truth, solver, continuum), as_tau))
                hits[i, j] += tally(by_spectrum(found), list(truth[:, None]), limits)[:, 0].sum()
            bar.update()
    error = np.sqrt(hits * (n_trials - hits) / n_trials + 0.25) / (n_trials + 1)
    grid = heights << unit, widths << axis.unit
    return Completeness(*grid, hits / n_trials, error, float(false / sizes.sum()), axis)
