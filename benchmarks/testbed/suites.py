"""Seeded synthetic spectra with known components, and the rules that score them.

Needs NumPy alone. ``make("co", 300, seed=1)`` returns a `Suite`; components are
rows of (amplitude, mean, stddev) in the units of ``x`` (km/s).
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

FWHM_PER_STDDEV = 2.0 * np.sqrt(2.0 * np.log(2.0))
DATA = Path(os.environ.get("SPECUTILS_AGD_DATA", "SPECUTILS_AGD_DATA is not set"))
CATALOGUE = DATA / "millennium/absorption_components.csv"
NAMES = ("paper", "sponge", "hi_emission", "co", "co_hanning", "blends", "noise")

# (lowest, highest amplitude ratio, offset in true stddevs, lowest, highest width ratio)
PAPER_RULE = (0.0, 10.0, 1.0, 0.3, 2.5)
STRICT_RULE = (1 / 1.5, 1.5, 0.5, 1 / 1.5, 1.5)


class Suite(NamedTuple):
    x: np.ndarray  # (channels,)
    flux: np.ndarray  # (spectra, channels)
    error: np.ndarray  # (spectra, channels), one sigma
    truth: list  # one (components, 3) array per spectrum


def evaluate(x: np.ndarray, components: np.ndarray) -> np.ndarray:
    amplitude, mean, stddev = np.reshape(components, (-1, 3)).T[:, :, None]
    return (amplitude * np.exp(-0.5 * ((x - mean) / stddev) ** 2)).sum(axis=0)


def _hanning(rng: np.random.Generator, size: int) -> np.ndarray:
    return np.convolve(rng.normal(size=size + 2), [1, 2, 1], "valid") / np.sqrt(6)


def _absorption(rng: np.random.Generator, rms: float, resample: bool) -> tuple:
    """3 to 8 Millennium components; noise added to I/I0 in 0.4 km/s channels."""
    rows = np.loadtxt(CATALOGUE, delimiter=",", skiprows=1, usecols=(1, 2, 3))
    rows = rows[rows[:, 0] < 3.0] / [1, 1, FWHM_PER_STDDEV]
    x = np.linspace(-100, 100, 501)
    while True:  # redraw sums so deep that noise could push I/I0 below zero
        truth = rows[rng.choice(len(rows), rng.integers(3, 9), replace=False)]
        if evaluate(x, truth).max() < 3.0:
            break
    noise = rng.normal(0, rms, x.size)
    if resample:
        fine = np.linspace(-100, 100, 2001)
        x, noise = fine, np.interp(fine, x, noise)
    transmission = np.exp(-evaluate(x, truth)) + noise
    return x, -np.log(transmission), rms / transmission, truth


def _emission(name: str, rng: np.random.Generator) -> tuple:
    if name == "hi_emission":  # narrow cold gas on top of broad warm gas
        x, rms = np.arange(320) * 0.8 - 128, 0.1
        phases = [
            (rng.integers(1, 4), 1, 3, 8),
            (rng.integers(0, 2), 3, 6, 20),
            (rng.integers(1, 3), 8, 14, 20),
        ]
        truth = np.array(
            [
                (rng.uniform(1, 15), rng.normal(0, spread), rng.uniform(low, high))
                for count, low, high, spread in phases
                for _ in range(count)
            ]
        )
    else:
        x, rms = np.arange(424) * 0.2, 0.13
        if name == "blends":  # neighbours 1.5 to 3 stddevs apart
            count = rng.integers(2, 4)
            stddev = rng.uniform(0.6, 1.6, count)
            gaps = rng.uniform(1.5, 3, count - 1) * (stddev[1:] + stddev[:-1]) / 2
            mean = rng.uniform(20, 55) + np.concatenate([[0], np.cumsum(gaps)])
            truth = np.column_stack([rng.uniform(5, 40, count) * rms, mean, stddev])
        else:
            count = 0 if name == "noise" else rng.integers(1, 9)
            truth = np.column_stack(
                [
                    np.exp(rng.uniform(np.log(2.5), np.log(40), count)) * rms,
                    rng.uniform(10, 75, count),
                    np.exp(rng.uniform(np.log(0.25), np.log(3), count)),
                ]
            )
    smoothed = name == "co_hanning" or (name == "noise" and rng.random() < 0.5)
    noise = _hanning(rng, x.size) if smoothed else rng.normal(size=x.size)
    return x, evaluate(x, truth) + rms * noise, np.full(x.size, rms), truth


def make(name: str, count: int, seed: int) -> Suite:
    """Draw ``count`` spectra of one of `NAMES`."""
    rng = np.random.default_rng([seed, NAMES.index(name)])
    draw = {
        "paper": lambda: _absorption(rng, 1e-2, resample=True),
        "sponge": lambda: _absorption(rng, 1e-3, resample=False),
    }
    rows = [draw.get(name, lambda: _emission(name, rng))() for _ in range(count)]
    x, flux, error, truth = zip(*rows, strict=False)
    return Suite(x[0], np.array(flux), np.array(error), list(truth))


def make_cube(side: int, seed: int) -> Suite:
    """Five faint, partly blended clouds that vary smoothly over ``side`` x ``side`` pixels.

    Spectra are in row-major order. The fields vary over about 25 pixels, whatever ``side`` is.
    """
    rng = np.random.default_rng([seed, len(NAMES)])
    x, rms = np.arange(256) * 0.2, 0.13
    rows, columns = np.indices((side, side)).reshape(2, -1, 1)

    def field() -> np.ndarray:  # zero mean, unit variance
        k_row, k_column = rng.normal(0, 2 * np.pi / 35, (2, 12))
        return np.cos(rows * k_row + columns * k_column + rng.uniform(0, 7, 12)).sum(1) / 6**0.5

    clouds = [
        (rms * peak * np.exp(0.45 * field()), mean + 0.5 * field(), width * np.exp(0.15 * field()))
        for peak, mean, width in [
            (2, 10, 0.5),
            (8, 22, 0.7),
            (5, 24, 0.9),
            (7, 37, 0.5),
            (2.5, 37.5, 2),
        ]
    ]
    truth = list(np.transpose(clouds, (2, 0, 1)))
    flux = np.array([evaluate(x, t) for t in truth]) + rng.normal(0, rms, (side * side, x.size))
    return Suite(x, flux, np.full_like(flux, rms), truth)


def matches(found: np.ndarray, truth: np.ndarray, rule: tuple = PAPER_RULE) -> int:
    """Count one-to-one matches, taken in order of decreasing amplitude."""
    low_a, high_a, offset, low_s, high_s = rule
    left = sorted(np.reshape(found, (-1, 3)).tolist(), reverse=True)
    count = 0
    for a, m, s in sorted(np.reshape(truth, (-1, 3)).tolist(), reverse=True):
        for guess in left:
            if (
                low_a < guess[0] / a < high_a
                and abs(guess[1] - m) < offset * s
                and low_s < guess[2] / s < high_s
            ):
                left.remove(guess)
                count += 1
                break
    return count


def f_score(found: Sequence, truth: Sequence, rule: tuple = PAPER_RULE) -> float:
    """Balanced F-score, 2 correct / (found + true), summed over all spectra."""
    correct = sum(matches(f, t, rule) for f, t in zip(found, truth, strict=False))
    return 2 * correct / (sum(map(len, found)) + sum(map(len, truth)))
