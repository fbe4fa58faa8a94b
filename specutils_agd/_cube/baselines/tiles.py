"""Fit one design of baseline to a tile of neighbouring spectra."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import dct
from scipy.special import chdtri

from . import tuning
from .robust import (
    SMOOTHING,
    fit_beneath,
    fit_free,
    least_squares,
    line_free,
    median,
    noise_level,
    smoothed,
)
from .smoothing import slow_patterns, smooth_maps

_NOISE_MAPS = 32


def _some(rows: np.ndarray) -> np.ndarray:
    """Take enough pixels to tell what is typical."""
    return rows[:: 1 + len(rows) // tuning.SAMPLED_PIXELS]


@dataclass(frozen=True, eq=False)
class Tile:
    """Spectra as (pixels, channels), with NaN for what is not known and their usual lines upwards.

    They are in units of ``unit``, their typical noise. ``levels`` is each one's own noise.
    """

    shape: tuple[int, ...]
    values: np.ndarray
    levels: np.ndarray
    unit: float

    @classmethod
    def of(cls, values: np.ndarray, shape: tuple[int, ...]) -> "Tile | None":
        """Return a tile, or None if no spectrum has noise to measure."""
        levels = noise_level(values)
        if not (known := levels > 1e-9 * median(np.abs(values))).any():
            return None
        unit = float(np.median(levels[known]))
        values = np.where(known[:, None], values / unit, np.nan)
        return cls(shape, values, np.where(known, levels / unit, np.inf), unit)

    @property
    def count(self) -> int:
        return int(np.isfinite(self.levels).sum())

    @property
    def _weights(self) -> np.ndarray:
        return np.maximum(self.levels, 1) ** -2.0

    @cached_property
    def mean(self) -> np.ndarray:
        """The mean spectrum without compact sources, in the channels that most pixels have."""
        known = np.isfinite(self.levels)
        # A pixel that is left out of a channel must take neither its offset nor the drift with it.
        offsets = median(self.values[known])[:, None]
        values, terms = (self.values[known] - offsets).T, slow_patterns(self.shape)[known]
        usual = self._weights[known]
        trend = least_squares(terms, values, usual) @ terms.T
        strays = np.abs(smoothed((values - trend).T, 3 * SMOOTHING).T) * np.sqrt(usual)
        usual_stray = np.median(_some(strays.T), axis=0)[:, None] / 0.6745
        weights = usual * (strays <= tuning.LINE_SIGMAS * usual_stray)
        trend = least_squares(terms, values, weights) @ terms.T
        mean = np.average(trend + offsets.T, axis=1, weights=usual)
        counts = np.isfinite(values).sum(axis=1)
        return np.where(counts > 0.5 * counts.max(), mean, np.nan)

    @cached_property
    def departures(self) -> np.ndarray:
        """Some of the spectra less the mean, each in units of its own noise."""
        rows = _some(np.flatnonzero(np.isfinite(self.levels)))
        return (self.values[rows] - self.mean) / self.levels[rows, None]

    @cached_property
    def noise(self) -> float:
        """The noise of the smoothed mean: a pixel's, less the gain of averaging fine detail."""
        rest = self.departures
        ours, theirs = (median(np.abs(np.diff(v, 4)).ravel()) for v in (self.mean, rest))
        return float((min(ours / theirs, 1) if theirs > 0 else 1) * self._pixel_noise)

    @cached_property
    def _pixel_noise(self) -> float:
        """The noise of a typical pixel after smoothing."""
        return float(np.fmax(median(noise_level(self.departures, SMOOTHING)), SMOOTHING**-0.5))

    @property
    def tolerance(self) -> float:
        return float(np.hypot(self.noise, tuning.TOLERANCE))

    def fit_mean(self, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the coefficients of the mean's baseline, and its line-free channels."""
        mean, noise = self.mean[None], np.array([self.noise])
        coefficients = fit_beneath(terms, mean, np.array([self.tolerance]))[0]
        free = line_free(mean - coefficients @ terms.T, noise)[0]
        return coefficients[0], free

    def is_enough(self, free: np.ndarray) -> bool:
        """Tell whether so many line-free channels can fix a baseline."""
        return free.sum() >= max(
            tuning.LEAST_FREE * np.isfinite(self.mean).sum(), tuning.FEWEST_FREE
        )

    def rests_on_zero(self) -> bool:
        """Tell whether the spectra come down to zero, and do not go clearly below it."""
        levels = np.maximum(self.levels, 1)[:, None]  # few channels tell a pixel's own badly
        values = (smoothed(self.values, SMOOTHING) / levels)[np.isfinite(self.values)]
        lowest, low = np.percentile(values, [0.1, 1])
        return bool(lowest < 0 and low > -tuning.LINE_SIGMAS / np.sqrt(SMOOTHING))

    def returns_to_zero(self) -> bool:
        """Tell whether nearly every spectrum has its lowest stretch at zero."""
        known, width = np.isfinite(self.levels), 3 * SMOOTHING
        means = smoothed(self.values[known], width) + 0 * self.values[known]
        lowest = np.nanmin(means, axis=1) / self.levels[known]
        lowest /= self._pixel_noise * np.sqrt(SMOOTHING / width)
        return bool(np.mean((lowest > -tuning.LINE_SIGMAS) & (lowest < 1)) > tuning.AT_ZERO)

    def fit(self, terms: np.ndarray) -> np.ndarray | None:
        """Return the coefficients (terms, rows, columns), or None if too little is line-free."""
        free = self.fit_mean(terms)[1]
        size = terms.shape[1]
        if not self.is_enough(free):
            return None
        if size == 0:
            return np.empty((0, *self.shape))
        # In these terms the coefficients of one spectrum have equal and independent errors.
        turn = np.linalg.inv(np.linalg.qr(terms[free], "r"))
        even, noise = terms @ turn, self.levels * self._pixel_noise
        rest = np.where(free, self.values - self.mean, np.nan)
        own, rows = least_squares(even, rest, free), np.arange(len(rest))
        used = ~np.isnan(rest)
        for _ in range(3):  # a pixel may have lines that the mean does not show
            clear = line_free(rest[rows] - own[rows] @ even.T, noise[rows])
            changed = (clear != used[rows]).any(axis=1)
            rows = rows[changed]
            used[rows] = clear[changed]
            own[rows] = least_squares(even, rest[rows], used[rows])
        residual, share = (rest - own @ even.T)[:, free], used.sum(axis=1) / free.sum()
        known = np.isfinite(self.levels) & (share > 0.5)
        scatter = median(np.abs(residual)) / (0.6745 * self.levels)
        if not median(np.append(scatter[known], np.nan)) < tuning.MOST_SCATTER:
            return None

        chance = dct(np.where(used[:, free], residual, 0), norm="ortho")
        chance = chance[:, min(2 * size, free.sum() // 2) :][:, :_NOISE_MAPS]
        levels = np.where(known, self.levels / share.clip(0.5), np.inf).reshape(self.shape)
        maps, chance = ((v * known[:, None]).T.reshape(-1, *self.shape) for v in (own, chance))
        maps = smooth_maps(maps, chance, levels).reshape(size, -1)
        # A compact source of continuum is unlike its neighbours, and yet is all baseline.
        chi2 = ((own.T - maps) ** 2).sum(axis=0) / (SMOOTHING * noise**2)
        apart = (chi2 > chdtri(size, tuning.OWN_BASELINE_CHANCE)) & (share > tuning.OWN_FREE)
        common = fit_free(terms, np.where(free, self.mean, np.nan), self.noise)
        found = common[:, None] + turn @ np.where(apart, own.T, maps)
        # The last digits of a matrix product can depend on the number of threads.
        return self.unit * found.round(5).reshape(size, *self.shape)
