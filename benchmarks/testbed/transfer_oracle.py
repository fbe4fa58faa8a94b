"""Two-phase radiative transfer and its derivatives in NumPy, sharing no code with the kernels."""

from dataclasses import dataclass

import numpy as np

# Columns of `Gas.rows`. The last differs between absorbers and emission-only components.
PEAK, MEAN, STDDEV = 0, 1, 2
SPIN = FRONT = 3


@dataclass(frozen=True, eq=False)
class Gas:
    """One arrangement of the gas along a sight line.

    ``rows`` holds the absorbers (peak optical depth, mean, stddev, spin temperature) and then
    the emission-only components (peak brightness, mean, stddev, fraction in front of the
    absorbers). ``order`` lists the absorbers from the nearest to the farthest.
    """

    rows: np.ndarray
    order: np.ndarray
    background: float

    def _terms(self, v: np.ndarray) -> tuple[np.ndarray, ...]:
        n = self.order.size
        peak, mean, stddev, last = self.rows.T[:, :, None]
        z = (v - mean) / stddev
        shape = np.exp(-0.5 * np.minimum(z * z, 200))  # denormal numbers are slow
        profile = peak * shape
        reaching = np.ones((n + 1, v.size))
        reaching[1:] = np.exp(-np.cumsum(profile[self.order], axis=0))
        through = reaching[-1]
        # A component's light is its spin temperature, or its profile, times its share.
        share = np.empty_like(shape)
        share[self.order] = reaching[:-1] - reaching[1:]
        share[n:] = last[n:] + (1 - last[n:]) * through
        light = np.vstack([last[:n] * share[:n], profile[n:] * share[n:]])
        return np.vstack([light, self.background * (through - 1)]), z, shape, share, reaching

    def parts(self, v: np.ndarray) -> np.ndarray:
        """Return the light that arrives from each component, then the dip in the background."""
        return self._terms(v)[0]

    def slopes(self, v: np.ndarray) -> np.ndarray:
        """Return the derivatives of the brightness by ``rows.ravel()``."""
        n, order = self.order.size, self.order
        parts, z, shape, share, reaching = self._terms(v)
        peak, _, stddev, last = self.rows.T[:, :, None]
        warm = peak[n:] * shape[n:]
        behind = reaching[-1] * (self.background + ((1 - last[n:]) * warm).sum(axis=0))
        behind = behind + parts[:n].sum(axis=0) - np.cumsum(parts[order], axis=0)
        # More opacity adds a cloud's own light, and hides that of everything behind it.
        by_profile = share.copy()
        by_profile[order] = last[order] * reaching[1:] - behind
        slopes = np.empty((len(self.rows), 4, z.shape[1]))
        slopes[:, PEAK] = by_profile * shape
        slopes[:, MEAN] = slopes[:, PEAK] * z * (peak / stddev)
        slopes[:, STDDEV] = slopes[:, MEAN] * z
        slopes[:n, SPIN] = share[:n]
        slopes[n:, FRONT] = warm * (1 - reaching[-1])
        return slopes.reshape(-1, z.shape[1])
