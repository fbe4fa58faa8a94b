"""Seeded spectra that have one plain answer and one real-world flaw each. Needs NumPy alone.

The lines are clear and well apart. What varies is all that `suites.py` holds fixed: the length of
the band, the widths, the contrast, the baseline and the noise. ``make("ripple", 100, seed=1)``
returns a list of `Case`; ``x`` is in km/s.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .suites import STRICT_RULE, evaluate, matches

# Flaws that `Case.options` describe, and flaws that only `Settings.auto()` can know.
STATED = ("plain", "short", "steps", "oversampled", "dips", "zeros", "bright", "broad", "long")
UNSTATED = ("continuum", "absorption", "ripple", "spikes", "edges", "everything", "empty")


class Case(NamedTuple):
    x: np.ndarray
    flux: np.ndarray
    error: np.ndarray | None  # right where given; half of the spectra have none
    truth: np.ndarray  # rows of (amplitude, mean, stddev), of either sign
    options: dict  # what a user who knows the flaw would set


def _between(rng: np.random.Generator, low: float, high: float, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def _lines(
    rng, size: int, count: int, widest: float, significance=(15, 300), margin=0.08
) -> np.ndarray:
    """Up to ``count`` lines in channel units and unit noise, with no two overlapping much."""
    lines: list = []
    for _ in range(200):
        stddev = _between(rng, 1.2, max(widest, 1.3))
        mean = rng.uniform(margin * size + 3 * stddev, (1 - margin) * size - 3 * stddev)
        if len(lines) < count and all(abs(mean - m) > 2.5 * (stddev + s) for _, m, s in lines):
            lines.append((_between(rng, *significance) / np.sqrt(1.77 * stddev), mean, stddev))
    return np.reshape(lines, (-1, 3))


def _case(kind: str, rng: np.random.Generator) -> Case:
    sizes = {"short": (24, 64), "long": (8000, 20000), "oversampled": (100, 300)}
    size = int(_between(rng, *sizes.get(kind, (300, 3000))))
    x = np.arange(float(size))
    t = 2 * x / (size - 1) - 1
    flaws = {kind}
    if kind in ("everything", "empty"):
        flaws = {"continuum", *rng.choice(["ripple", "spikes", "edges", "steps"], 2, replace=False)}
    truth = _lines(rng, size, 0 if kind == "empty" else rng.integers(1, 7), size / 100)
    sigma, options = np.ones(size), {"baseline": 1}
    baseline = rng.uniform(-20, 100) + rng.normal(0, 5) * t
    if kind == "plain":
        baseline, options = 0 * t, {}
    elif kind == "short":
        truth = _lines(rng, size, rng.integers(1, 3), size / 20, (30, 1000), margin=0.05)
    elif kind == "bright":
        truth = _lines(rng, size, rng.integers(2, 9), 3, (1e2, 1e5))
    elif kind == "broad":
        truth = np.array(
            [
                [
                    rng.uniform(100, 500),
                    rng.uniform(0.45, 0.55) * size,
                    rng.uniform(0.15, 0.28) * size,
                ]
            ]
        )
    elif kind == "long":
        truth, options = _lines(rng, size, rng.integers(5, 30), 15), {"baseline": 3}
        baseline = baseline + rng.normal(0, 10) * t**2 + rng.normal(0, 10) * t**3
    elif kind == "dips":  # frequency switching, P Cygni profiles, a second species in absorption
        truth = _lines(rng, size, rng.integers(2, 7), size / 100)
        truth[1:, 0] *= rng.choice([-1, -1, 1], len(truth) - 1)
    elif kind == "absorption":
        truth[:, 0] *= -1
        flaws.add("continuum")
    elif kind == "zeros":
        truth, baseline, options = _lines(rng, size, rng.integers(1, 4), size / 100), 0 * t, {}
        truth[0] = rng.uniform(15, 60), truth[0, 1], max(truth[0, 2], 3)
    if "continuum" in flaws:  # smooth, but no low polynomial
        baseline = (
            baseline
            + 300
            + sum(
                rng.normal(0, 12 / k) * np.cos(rng.uniform(1.5, 2.5) * k * t + rng.uniform(0, 7))
                for k in range(1, 6)
            )
        )
    if "ripple" in flaws:  # a standing wave of 4 to 20 periods
        baseline = baseline + rng.uniform(0.5, 5) * np.sin(
            np.pi * _between(rng, 4, 20) * t + rng.uniform(0, 7)
        )
    if "steps" in flaws:  # the ends had less time, and lines there are as much brighter
        sigma = np.where(
            (t < rng.uniform(-0.8, -0.4)) | (t > rng.uniform(0.4, 0.8)), rng.uniform(2, 6), 1.0
        )
        truth[:, 0] *= [
            sigma[max(int(m - 2 * s), 0) : int(m + 2 * s) + 1].max() for _, m, s in truth
        ]
    if "edges" in flaws:  # the filter takes the continuum to zero in the outer few per cent
        baseline = (
            (baseline + 100) * 0.5 * (1 + np.tanh((0.97 - np.abs(t)) / rng.uniform(0.005, 0.015)))
        )
    flux = evaluate(x, truth) + baseline + sigma * rng.normal(size=size)
    if "spikes" in flaws:  # interference in single channels, off the lines
        spots = [
            c
            for c in rng.integers(0, size, rng.integers(1, 8))
            if np.all(np.abs(c - truth[:, 1]) > 3 * truth[:, 2])
        ]
        flux[spots] += (
            rng.choice([-1, 1], len(spots)) * _between(rng, 8, 300, len(spots)) * sigma[spots]
        )
    if kind == "zeros":  # flagged channels that an imager filled with zeros
        start = int(truth[0, 1] + rng.uniform(-1, 0.5) * truth[0, 2])
        flux[start : start + rng.integers(2, 4)] = 0
    if kind == "oversampled":
        fine = np.linspace(0, size - 1, int(size * rng.uniform(5, 12)))
        truth = _lines(rng, size, rng.integers(1, 4), 5, (15, 60))
        truth[:, 2] = np.maximum(truth[:, 2], 2)
        x, flux, sigma = (
            fine,
            np.interp(fine, x, evaluate(x, truth) + rng.normal(size=size)),
            np.ones(fine.size),
        )
        options = {}
    step, start, scale = _between(rng, 0.05, 20), rng.normal(0, 100), _between(rng, 1e-4, 1e2)
    error = scale * sigma if rng.random() < 0.5 else None
    return Case(
        start + step * x, scale * flux, error, truth * [scale, step, step] + [0, start, 0], options
    )


def make(kind: str, count: int, seed: int) -> list[Case]:
    """Draw ``count`` spectra of one of `STATED` or `UNSTATED`."""
    rng = np.random.default_rng([seed, 100 + (STATED + UNSTATED).index(kind)])
    return [_case(kind, rng) for _ in range(count)]


def is_right(found: np.ndarray, truth: np.ndarray) -> bool:
    """Every line was found, by the strict rule, and nothing else."""
    return len(found) == len(truth) == matches(found, truth, STRICT_RULE)


def is_gross(found: np.ndarray, truth: np.ndarray) -> bool:
    """More than a slip of one component: two or more are lost or false, or half the flux is."""
    hits = matches(found, truth)
    area, true_area = (np.abs(c[:, 0] * c[:, 2]).sum() for c in (found, truth))
    lost_flux = len(truth) > 0 and not 0.5 < area / true_area < 2
    return len(truth) - hits >= 2 or len(found) - hits >= 2 or lost_flux
