"""Seeded 21 cm cubes of turbulent gas whose cold, lukewarm and warm columns are known.

No line in them is a Gaussian: each is the sum of many cells along the sight line, at their own
temperatures and speeds.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.special import expit

# In K, as Marchal et al. (2019) divide them.
PHASES = {"cold": (0, 500), "lukewarm": (500, 5000), "warm": (5000, np.inf)}
KINDS: dict[str, dict[str, float]] = {
    "Turbulent": {},
    "Faster and noisier": {"speed": 5.5, "noise": 0.2, "beam": 1.5},
    "Slow": {"speed": 2.5},
    "Fast, with little noise": {"speed": 6.5, "noise": 0.04},
    "Noisy": {"noise": 0.35},
    "Rich in cold gas": {"rarity": 1.7, "beam": 0.7},
    "Poor in cold gas": {"rarity": 2.5, "speed": 3.2, "beam": 2.0},
    "Cooler, in wide channels": {"warmest": 6500, "speed": 4.7, "channel": 1.3},
}


class Gas(NamedTuple):
    x: np.ndarray  # km/s
    flux: np.ndarray  # (y, x, channel), K
    areas: dict  # a map for each phase, K km/s


def _turbulence(rng: np.random.Generator, shape: tuple, slope: float) -> np.ndarray:
    k2 = sum(f**2 for f in np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij", sparse=True))
    field = np.fft.ifftn(np.fft.fftn(rng.normal(size=shape)) * (k2 + 48.0**-2) ** (-slope / 4)).real
    return (field - field.mean()) / field.std()


def make(
    side: int,
    seed: int,
    noise: float = 0.1,
    speed: float = 4.0,
    beam: float = 1.0,
    rarity: float = 2.1,
    warmest: float = 7500.0,
    channel: float = 0.8,
) -> Gas:
    """Observe optically thin cells of one parsec, at one pressure.

    ``beam`` is a stddev in pixels. Gas is cold where a random field is ``rarity`` stddevs high.
    """
    rng, shape = np.random.default_rng([seed, 400]), (side, side, 128)
    x = np.arange(-64, 64) * channel
    temperature = warmest / 100 ** expit((_turbulence(rng, shape, 3.3) - rarity) / 0.3)
    velocity = speed * _turbulence(rng, shape, 11 / 3)
    area = 3000 / temperature * 3.086e18 / 1.823e18
    stddev = np.sqrt(0.00825 * temperature + 0.6**2)
    flux = [
        np.einsum("xz,xzv->xv", a / s, np.exp(-0.5 * ((x - v[..., None]) / s[..., None]) ** 2))
        for a, v, s in zip(area / np.sqrt(2 * np.pi), velocity, stddev, strict=True)
    ]
    areas = {
        name: gaussian_filter(np.sum(area * (temperature >= low) * (temperature < high), -1), beam)
        for name, (low, high) in PHASES.items()
    }
    seen = gaussian_filter(np.array(flux), (beam, beam, 0))
    return Gas(x, seen + rng.normal(0, noise, seen.shape), areas)
