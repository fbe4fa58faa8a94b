"""Call the kernels of the joint 21 cm fit. Units are km/s and K."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._kernels import layout
from .._kernels.joint_tuning import SPIN_SCATTER
from .._kernels.layout import AMPLITUDE as PEAK
from .._kernels.layout import MEAN, STDDEV
from .._kernels.model import layer_priors
from .._kernels.model.layer_priors import FRONT, KELVIN_PER_VARIANCE, SPIN
from .._kernels.select import kernels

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

_GRID = np.arange(-40, 41)  # in steps of an eighth to a quarter of a stddev


def _settings(channels: int, absorbers: int, background: float, *priors: np.ndarray) -> np.ndarray:
    head = np.zeros(layout.PATTERN + layer_priors.EXPECTED_GAS)
    head[[layout.MODEL, layout.N_PARAMETERS, layout.SAMPLES]] = layout.LAYERS, 4, 1
    head[layout.N_CHANNELS] = channels
    head[layout.PATTERN + layer_priors.N_ABSORBERS] = absorbers
    head[layout.PATTERN + layer_priors.SKY] = background
    return np.concatenate([head, *(part.ravel() for part in priors)])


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
    padded = -(-channels // layout.BLOCK) * layout.BLOCK
    return shapes.reshape(factors.size, padded)[:, :channels] * factors[:, None]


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
        orders, weights = np.array(self.orders, np.int64, order="C"), np.array(self.weights, float)
        absorbers = orders.shape[1]
        params = (self.rows / _units(self.rows.shape[1], absorbers)).reshape(-1, 4).copy()
        settings = _settings(v.size, absorbers, self.background)
        return kernels().evaluate_layers(np.array([v, factors]), params, orders, weights, settings)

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
    steps: int,
    movable: np.ndarray,
    orders: np.ndarray,
    fronts: np.ndarray,
) -> GasFit:
    """Add emission-only components to the absorbers of ``start``, then refit in each of ``orders``.

    ``emission`` is ascending velocities, fluxes and errors. The search may move the absorbers
    ``movable`` along the sight line, and each of its fits takes at most ``steps``. ``fronts``
    (components, trials) holds the fractions in front, for as many components as may be added.
    """
    (v, flux, error), n = emission, len(priors.centres)
    units = _units(n + 1, n)
    settings = _settings(v.size, n, start.background, priors.centres / units[:n], priors.tie)
    settings[[layout.PENALTY, layout.PATTERN + layer_priors.MOST_STEPS]] = penalty, steps
    orders = np.vstack([start.orders, orders]).astype(np.int64, order="C")
    gases, chi2, residual, shapes, triangle, converged = kernels().fit_layers(
        np.array([v, 1 / error, flux]),
        np.array(start.rows[0] / units[:n], order="C"),
        np.hstack([priors.low / units, priors.high / units]),
        np.array(movable, np.int64),
        orders,
        np.array(fronts, float, order="C"),
        settings,
    )
    count = gases.shape[1] // 4
    rows = gases.reshape(len(gases), count, 4) * _units(count, n)
    factors, curvature = _per_parameter(rows[0], n), np.zeros((4 * count, 4 * count))
    lower = np.tri(4 * count, dtype=bool)
    curvature[lower] = curvature.T[lower] = triangle
    best = replace(start, rows=rows[:1], orders=orders[:1])
    weights = 1 / (abs(chi2) + 1e-12)
    return GasFit(
        best,
        residual[: v.size],
        _slopes(shapes, factors, v.size),
        curvature * factors * factors[:, None],
        Gas(rows[1:], orders[1:], weights / weights.sum(), start.background) if chi2.size else best,
        bool(converged),
    )
