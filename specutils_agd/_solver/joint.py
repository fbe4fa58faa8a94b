"""Call the kernels of the joint 21 cm fit. Units are km/s and K."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._inputs.axis import Grid
from .._kernels import layout
from .._kernels.model import layer_priors
from .._kernels.model.layer_priors import FRONT, KELVIN_PER_VARIANCE, SPIN
from .._kernels.select import kernels
from .._kernels.tuning import SPIN_SCATTER
from .._models.shapes import Shape
from .._settings import Settings
from .bands import Band, Channels
from .calls import Setup, whole_numbers
from .encoding import line_table, search_settings

__all__ = [
    "FRONT",
    "KELVIN_PER_VARIANCE",
    "MEAN",
    "PEAK",
    "SPIN",
    "SPIN_SCATTER",
    "STDDEV",
    "Gas",
    "GasFit",
    "Priors",
    "fit_gas",
]

PEAK, MEAN, STDDEV = range(3)
_GRID = np.arange(-40, 41)  # in steps of an eighth to a quarter of a stddev


def _setup(v: np.ndarray, penalty: float = 1.0, limits: Any = 0) -> Setup:
    """Describe one band in km/s; ``limits`` (4, 2) bound any emission-only component."""
    band = Band(Grid(v - v[0], v[0], 1.0, slice(None), slice(None)), Settings(), slice(None))
    channels, vector = Channels([band], v.size), search_settings(Settings(penalty=penalty), Shape())
    vector[[layout.STRENGTHS, layout.SHAPE_AT, layout.AVERAGED]] = layout.LAYERED, 3, 0
    parameters = np.zeros((4, layout.PARAMETER_COLUMNS))
    parameters[:, : layout.USUAL], parameters[FRONT, layout.USUAL] = limits, 0.5
    lines = line_table({layout.STRETCH: 1, layout.SHARE: 1}, 0)
    table, taps, _ = channels.instrument(False)
    return vector, table, channels.band_table(), taps, lines, parameters, np.empty((0, 0))


def _shift(v: np.ndarray) -> np.ndarray:
    """Return what is taken from the parameters, as the kernels' axis starts at zero."""
    return np.array([0, v[0], 0, 0])


def _layers(rows: np.ndarray, background: float) -> np.ndarray:
    return np.vstack([rows, np.full(rows.shape[1], float(background))])


def _ranks(orders: np.ndarray) -> np.ndarray:
    return whole_numbers(np.argsort(orders, axis=1))


def _units(count: int, absorbers: int) -> np.ndarray:
    """Return (count, 4): the units of the kernels' parameters."""
    units = np.ones((count, 4))
    units[:absorbers, SPIN] = layer_priors.SPIN_UNIT
    return units


def _per_parameter(rows: np.ndarray, absorbers: int) -> np.ndarray:
    """Return the change in each of the kernels' unknowns for a unit change in ``rows.ravel()``."""
    factors = rows[:, [PEAK]] / _units(len(rows), absorbers)
    factors[:, PEAK] = 1
    factors[:, [MEAN, STDDEV]] /= rows[:, [STDDEV]]
    return factors.ravel()


def _slopes(shapes: np.ndarray, factors: np.ndarray, channels: int) -> np.ndarray:
    return shapes[:, :channels] * factors[:, None]


@dataclass(frozen=True, eq=False)
class Gas:
    """Arrangements of the gas along a sight line, with weights that sum to one.

    ``rows`` (arrangements, components, 4) holds the absorbers (peak optical depth, mean, stddev,
    spin temperature) and then the emission-only components (peak brightness, mean, stddev,
    fraction in front of the absorbers). Each of ``orders`` lists the absorbers, the nearest first.
    """

    rows: np.ndarray
    orders: np.ndarray
    weights: np.ndarray
    background: float

    def _evaluate(self, v: np.ndarray, factors: np.ndarray) -> tuple[np.ndarray, ...]:
        rows = (self.rows - _shift(v)) / _units(self.rows.shape[1], self.orders.shape[1])
        layers = _layers(np.empty((0, 1)), self.background)
        gas = rows.reshape(-1, 4).copy(), _ranks(self.orders), np.array(self.weights, float)
        return kernels().evaluate_layers(_setup(v), np.array(factors, float), layers, *gas)

    def light(self, v: np.ndarray) -> np.ndarray:
        """Return the mean light that arrives from each component, then the dip in the sky."""
        ascending = np.argsort(v)
        light = self._evaluate(v[ascending], np.zeros(v.size))[0]
        return light[:, np.argsort(ascending)]

    def grid(self) -> np.ndarray:
        """Return ascending velocities that resolve every component of the first arrangement."""
        # Steps that are powers of two let the components share most of their points.
        step = 2 ** np.floor(np.log2(self.rows[0][:, [STDDEV]] / 4))
        return np.unique(step * (np.round(self.rows[0][:, [MEAN]] / step) + _GRID))

    def integrate(self, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Integrate each one's brightness over ascending ``v``, by the trapezoid rule.

        Also return the last integral's derivatives by that arrangement's parameters.
        """
        widths = np.convolve(np.diff(v), [0.5, 0.5])
        _, areas, shapes = self._evaluate(v, widths)
        factors = _per_parameter(self.rows[-1], self.orders.shape[1])
        return areas, _slopes(shapes, factors, v.size).sum(axis=1)


class Priors(NamedTuple):
    """What is known before the emission is fitted, for n absorbers laid out as in `Gas.rows`."""

    centres: np.ndarray  # (n, 4)
    tie: np.ndarray  # (3n, 3n): the inverse covariance of their peaks, means and stddevs
    low: np.ndarray  # (n + 1, 4): their bounds, then those of any emission-only component
    high: np.ndarray


class GasFit(NamedTuple):
    """The best arrangement, its normal equations, and the trials."""

    best: Gas
    residual: np.ndarray  # in units of the error
    slopes: np.ndarray  # (parameters, channels), in the same units
    curvature: np.ndarray  # with the priors
    trials: Gas  # each weighted by one over the variance of its residual
    converged: bool


def fit_gas(
    emission: tuple[np.ndarray, np.ndarray, np.ndarray],
    start: Gas,
    priors: Priors,
    penalty: float,
    orders: np.ndarray,
    fronts: np.ndarray,
) -> GasFit:
    """Add emission-only components to the absorbers of ``start``, then refit in each of ``orders``.

    ``emission`` is ascending velocities, fluxes and errors. ``fronts`` (components, trials) holds
    the fractions in front, for as many components as may be added.
    """
    (v, flux, error), n = emission, len(priors.centres)
    units = _units(n + 1, n)
    low, high = ((limits - _shift(v)) / units for limits in (priors.low, priors.high))
    layers = np.hstack([(priors.centres - _shift(v)) / units[:n], low[:n], high[:n]])
    gases, chi2, ranks, residual, shapes, triangle, converged = kernels().fit_layers(
        _setup(v, penalty, np.column_stack([low[n], high[n]])),
        *(np.array([values], float) for values in (flux, error)),
        _layers(layers, start.background),
        np.array(priors.tie, order="C"),
        np.array((start.rows[0] - _shift(v)) / units[:n], order="C"),
        _ranks(np.vstack([start.orders, orders])),
        np.array(fronts, float, order="C"),
    )
    count = gases.shape[1] // 4
    rows = gases.reshape(len(gases), count, 4) * _units(count, n) + _shift(v)
    factors, curvature = _per_parameter(rows[0], n), np.zeros((4 * count, 4 * count))
    lower = np.tri(4 * count, dtype=bool)
    curvature[lower] = curvature.T[lower] = triangle[: lower.sum()]
    best = replace(start, rows=rows[:1], orders=np.argsort(ranks)[None])
    weights = 1 / (abs(chi2) + 1e-12)
    return GasFit(
        best,
        residual[: v.size],
        _slopes(shapes, factors, v.size),
        curvature * factors * factors[:, None],
        Gas(rows[1:], orders, weights / weights.sum(), start.background) if chi2.size else best,
        bool(converged),
    )
