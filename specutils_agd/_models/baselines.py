"""Baselines: their values and their descriptions."""

from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np


@dataclass(frozen=True, eq=False)
class Baseline:
    """A Chebyshev series over a band, or a cubic spline with ``knots``, plus standing waves.

    Knots are fractions of the band, and wavenumbers are radians across it. Each wave has four
    coefficients, which come last: of its cosine and sine, and of both times a ramp from -1 to 1.
    """

    band: tuple[float, float]
    coefficients: np.ndarray
    knots: Any = ()
    wavenumbers: Any = ()

    def __call__(self, x: np.ndarray) -> np.ndarray:
        place = (x - self.band[0]) / (self.band[1] - self.band[0])
        smooth, waves = np.split(self.coefficients, [self._n_smooth])
        if len(self.knots):
            from scipy.interpolate import BSpline

            spline = BSpline(np.pad(self.knots, 3, "edge"), smooth, 3)
            values = spline(np.clip(place, self.knots[0], self.knots[-1]))
        else:
            values = np.polynomial.chebyshev.chebval(2 * place - 1, np.append(smooth, 0))
        for wavenumber, (a, b, c, d) in zip(self.wavenumbers, waves.reshape(-1, 4), strict=True):
            phase, ramp = wavenumber * place, 2 * place - 1
            values += (a + c * ramp) * np.cos(phase) + (b + d * ramp) * np.sin(phase)
        return values

    @property
    def _n_smooth(self) -> int:
        return len(self.coefficients) - 4 * len(self.wavenumbers)

    @property
    def kind(self) -> str:
        """What `describe` says, without its numbers."""
        smooth = "spline" if len(self.knots) else "polynomial" if self._n_smooth else "none"
        return smooth + " with standing waves" * bool(len(self.wavenumbers))

    def describe(self, axis_unit: u.UnitBase) -> str:
        """Say in a few words what it is."""
        text = {0: "none", 1: "a constant", 2: "a straight line"}.get(
            self._n_smooth, f"a polynomial of degree {self._n_smooth - 1}"
        )
        if len(self.knots):
            text = f"a spline with {len(self.knots)} knots"
        if len(self.wavenumbers):
            # The ramps turn a wave's phase across the band, which is a change of its period.
            a, b, c, d = self.coefficients[self._n_smooth :].reshape(-1, 4).T
            turn = np.angle((a + c + 1j * (b + d)) * (a - c - 1j * (b - d)))
            periods = 2 * np.pi * (self.band[1] - self.band[0]) / (self.wavenumbers - turn)
            listed = " and ".join(f"{period:.3g}" for period in periods)
            waves = f"standing waves of period {listed} {axis_unit}".rstrip()
            text = f"{text}, and {waves}" if self._n_smooth else waves
        return text
