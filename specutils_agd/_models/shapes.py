"""The shape of a component on one spectral axis: a profile, repeated in a pattern."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .profiles import line_area, line_shape

# Where each line of an opaque pattern is sampled for its area, in stddevs. With these steps the
# trapezium rule holds to 1e-5 up to a tau of 100; the outer ones reach a Lorentzian's wings.
_CORE = np.linspace(-6, 6, 41)
_WINGS = np.sinh(np.linspace(-14, 14, 281))
_MOST_VALUES = 2**20


@dataclass(frozen=True, eq=False)
class Shape:
    """Line i lies at ``offsets[i] + stretches[i] * mean``, and is ``stretches[i] * stddev`` wide.

    The methods take ``params`` (components, P) in the order of `parameter_names`. The amplitude is
    the height of the strongest line on its own, and each name's ratio is its own strongest
    line's height over that.
    """

    profile: str = "gaussian"
    offsets: np.ndarray = field(default_factory=lambda: np.zeros(1))
    stretches: np.ndarray = field(default_factory=lambda: np.ones(1))
    # Each line's share of its name's strongest line; with opacity, of tau.
    shares: np.ndarray = field(default_factory=lambda: np.ones(1))
    # Each line's place in ``names``.
    owners: np.ndarray = field(default_factory=lambda: np.zeros(1, int))
    # The natural FWHM of damped lines, over the mean's distance from ``origin``.
    wings: np.ndarray = field(default_factory=lambda: np.zeros(1))
    names: tuple[str, ...] = ()
    opacity: bool = False
    origin: float = 0.0
    # Each line's row in its multiplet.
    rows: np.ndarray = field(default_factory=lambda: np.zeros(1, int))

    @property
    def has_ratios(self) -> bool:
        return len(self.names) > 1

    @cached_property
    def is_gaussian(self) -> bool:
        """Whether a component is one Gaussian."""
        return self.profile == "gaussian" and self.shares.size == 1 and not self.opacity

    @cached_property
    def parameter_names(self) -> tuple[str, ...]:
        return (
            *("amplitude", "mean", "stddev"),
            *("lorentz_fwhm",) * (self.profile == "voigt"),
            *("tau",) * self.opacity,
            *(f"ratio_{name}" for name in self.names if self.has_ratios),
        )

    @cached_property
    def area_names(self) -> tuple[str, ...]:
        return ("area", *(f"area_{name}" for name in self.names))

    def lines(self, params: np.ndarray) -> list[np.ndarray]:
        """Return each line's share, mean, stddev and wing, as (components, lines)."""
        mean, stddev = params[:, [1]], params[:, [2]]
        shares = np.broadcast_to(self.shares, (len(params), self.shares.size))
        if self.has_ratios:
            shares = shares * params[:, -len(self.names) :][:, self.owners]
        wings = self.wings * abs(mean - self.origin)
        if self.profile == "voigt":
            wings = params[:, [3]] * self.stretches
        centres = self.offsets + self.stretches * mean
        return [shares, centres, self.stretches * stddev, np.broadcast_to(wings, shares.shape)]

    def _pattern(self, params: np.ndarray, x: np.ndarray) -> np.ndarray:
        total = np.zeros(np.broadcast_shapes((len(params), 1), x.shape))
        for share, centre, stddev, wing in np.transpose(self.lines(params), (2, 0, 1))[..., None]:
            total += share * line_shape(self.profile, x - centre, stddev, wing)
        return total

    def _saturated(self, params: np.ndarray, pattern: np.ndarray) -> np.ndarray:
        tau = params[:, [self.parameter_names.index("tau")]]
        return np.expm1(-tau * pattern) / np.expm1(-tau * self.shares.max())

    def values(self, params: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Evaluate each component at ``x``, which is (positions,) or (components, positions)."""
        pattern = self._pattern(params, x)
        return params[:, [0]] * (self._saturated(params, pattern) if self.opacity else pattern)

    def _opaque_area(self, params: np.ndarray) -> np.ndarray:
        """Share the integrand out among the lines, and integrate each around its own centre."""
        nodes = _CORE if self.profile == "gaussian" else _WINGS
        shares, centres, stddevs, wings = (part[..., None] for part in self.lines(params))
        x = (centres + stddevs * nodes).reshape(len(params), shares.shape[1] * nodes.size)
        pattern = np.maximum(self._pattern(params, x), 1e-200)  # wings may underflow
        own = shares * line_shape(self.profile, stddevs * nodes, stddevs, wings)
        weights = (own * stddevs * np.gradient(nodes)).reshape(x.shape)
        return (weights * self._saturated(params, pattern) / pattern).sum(axis=1)

    def areas(self, params: np.ndarray) -> np.ndarray:
        """Return (components, `area_names`): the integral over all lines, and over each name's."""
        if self.opacity:
            pieces = 1 + len(params) * self.shares.size * _WINGS.size // _MOST_VALUES
            total = np.concatenate([self._opaque_area(p) for p in np.array_split(params, pieces)])
            ratios = (
                params[:, -len(self.names) :]
                if self.has_ratios
                else np.ones((len(params), len(self.names)))
            )
            return (params[:, 0] * total)[:, None] * np.column_stack([np.ones(len(params)), ratios])
        shares, _, stddevs, wings = self.lines(params)
        each = line_area(self.profile, stddevs, wings, params[:, [0]] * shares)
        named = (each[:, self.owners == i].sum(axis=1) for i in range(len(self.names)))
        return np.column_stack([each.sum(axis=1), *named])

    def area_slopes(self, params: np.ndarray) -> np.ndarray:
        """Return the derivatives (components, `area_names`, P) of `areas`."""
        unit = params.copy()
        unit[:, 0] = 1
        areas, slopes = derivatives(self.areas, unit, first=2)  # a shift changes no area
        slopes *= params[:, [0], None]
        slopes[..., 0] = areas
        return slopes


def derivatives(function: Any, params: np.ndarray, first: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Return ``function(params)``, (n, Q), and its derivatives by the parameters, (n, Q, P).

    Those by the parameters before ``first`` are left at zero.
    """
    values = function(params)
    slopes = np.zeros((*values.shape, params.shape[1]))
    for p in range(first, params.shape[1]):
        size = params[:, 2] if p == 1 else np.abs(params[:, p])
        step = 1e-6 * np.where(size > 0, size, np.minimum(params[:, 2], 1))
        moved = params.copy()
        moved[:, p] += np.maximum(step, 8 * np.spacing(np.abs(params[:, p])))
        slopes[..., p] = (function(moved) - values) / (moved - params)[:, [p]]
    return values, slopes
