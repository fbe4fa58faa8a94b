"""Baselines: their values and their descriptions."""

from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np


@dataclass(frozen=True, eq=False)
class Baseline:
    """A Chebyshev series over a band, or a cubic spline with ``knots``, plus waves and steps.

    Knots and steps are at fractions of the band, and wavenumbers are radians across it. After the
    smooth part's coefficients each wave has four: of its cosine and sine, and of both times a ramp
    from -1 to 1. The steps' heights come last.
    """

    band: tuple[float, float]
    coefficients: np.ndarray
    knots: Any = ()
    wavenumbers: Any = ()
    steps: Any = ()

    def __call__(self, x: np.ndarray) -> np.ndarray:
        place = (x - self.band[0]) / (self.band[1] - self.band[0])
        smooth, waves, heights = self._parts
        if len(self.knots):
            from scipy.interpolate import BSpline

            spline = BSpline(np.pad(self.knots, 3, "edge"), smooth, 3)
            values = spline(np.clip(place, self.knots[0], self.knots[-1]))
        else:
            values = np.polynomial.chebyshev.chebval(2 * place - 1, np.append(smooth, 0))
        for wavenumber, (a, b, c, d) in zip(self.wavenumbers, waves, strict=True):
            phase, ramp = wavenumber * place, 2 * place - 1
            values += (a + c * ramp) * np.cos(phase) + (b + d * ramp) * np.sin(phase)
        for step, height in zip(self.steps, heights, strict=True):
            values += height * (place > step)
        return values

    @property
    def _n_smooth(self) -> int:
        return len(self.coefficients) - 4 * len(self.wavenumbers) - len(self.steps)

    @property
    def _parts(self) -> tuple[np.ndarray, ...]:
        ends = [self._n_smooth, len(self.coefficients) - len(self.steps)]
        smooth, waves, heights = np.split(self.coefficients, ends)
        return smooth, waves.reshape(-1, 4), heights

    @property
    def kind(self) -> str:
        """What `describe` says, without its numbers."""
        smooth = "spline" if len(self.knots) else "polynomial" if self._n_smooth else "none"
        others = ["standing waves"] * bool(len(self.wavenumbers)) + ["steps"] * bool(
            len(self.steps)
        )
        return f"{smooth} with {' and '.join(others)}" if others else smooth

    def describe(self, axis_unit: u.UnitBase) -> str:
        """Say in a few words what it is."""
        text = {0: "none", 1: "a constant", 2: "a straight line"}.get(
            self._n_smooth, f"a polynomial of degree {self._n_smooth - 1}"
        )
        if len(self.knots):
            text = "a spline"
        if len(self.wavenumbers):
            # The ramps turn a wave's phase across the band, which is a change of its period.
            a, b, c, d = self._parts[1].T
            turn = np.angle((a + c + 1j * (b + d)) * (a - c - 1j * (b - d)))
            periods = 2 * np.pi * (self.band[1] - self.band[0]) / (self.wavenumbers - turn)
            listed = " and ".join(f"{period:.3g}" for period in periods)
            waves = f"standing waves of period {listed} {axis_unit}".rstrip()
            text = f"{text}, and {waves}" if self._n_smooth else waves
        if len(self.steps):
            places = self.band[0] + np.sort(self.steps) * (self.band[1] - self.band[0])
            listed = " and ".join(f"{place:.5g}" for place in places)
            text = f"{text}, and step{'s' * (places.size > 1)} at {listed} {axis_unit}".rstrip()
        return text
