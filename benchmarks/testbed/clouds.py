"""A seeded cube of clouds that overlap and cross, and the score for linking them."""

from __future__ import annotations

import numpy as np
from scipy.optimize import linear_sum_assignment

from .suites import Suite, evaluate


def make(side: int, seed: int) -> tuple[Suite, list[np.ndarray]]:
    """Return the cube, and for each spectrum the cloud of each true component above 3 sigma."""
    rng = np.random.default_rng([seed, 300])
    x, rms, count = np.arange(256) * 0.2, 0.13, 12
    rows, columns = np.indices((side, side)).reshape(2, -1, 1) / side - rng.uniform(
        0.1, 0.9, (2, 1, count)
    )

    def field() -> np.ndarray:  # zero mean, unit variance, one for each cloud
        k_row, k_column, phase = rng.normal(0, 9, (3, 8, 1, count))
        return np.cos(rows * k_row + columns * k_column + phase).sum(0) / 2

    angle = rng.uniform(0, np.pi, count)
    along, across = (
        rows * np.cos(angle) + columns * np.sin(angle),
        columns * np.cos(angle) - rows * np.sin(angle),
    )
    distance = (along / rng.uniform(0.12, 0.3, count)) ** 2 + (
        across / rng.uniform(0.05, 0.14, count)
    ) ** 2
    amplitude = rms * rng.uniform(8, 30, count) * np.exp(0.25 * field() - 0.5 * distance)
    mean = rng.uniform(17, 34, count) + rng.normal(0, 5, count) * along + 0.25 * field()
    stddev = rng.uniform(0.35, 1.1, count) * np.exp(0.12 * field())
    lines = np.stack([amplitude, mean, stddev], axis=-1)
    flux = np.array([evaluate(x, row) for row in lines]) + rng.normal(0, rms, (side * side, x.size))
    seen = amplitude / rms * np.sqrt(1.77 * stddev / 0.2) > 3
    truth = [row[keep] for row, keep in zip(lines, seen, strict=True)]
    return Suite(x, flux, np.full_like(flux, rms), truth), [np.flatnonzero(keep) for keep in seen]


def link_score(found: list, labels: list, truth: list, clouds: list) -> float:
    """F-score of "these two are one cloud", over pairs of found components that match true ones.

    A label of -1 is a cloud of its own.
    """
    pairs = []
    for lines, names, true, owners in zip(found, labels, truth, clouds, strict=True):
        for (_, mean, stddev), name in zip(lines, names, strict=True):
            offsets = np.abs(true[:, 1] - mean) / true[:, 2] + np.abs(np.log(true[:, 2] / stddev))
            if len(true) and offsets.min() < 1:
                pairs.append((name if name >= 0 else -1 - len(pairs), owners[offsets.argmin()]))

    def together(keys: np.ndarray) -> float:
        sizes = np.unique(keys, axis=0, return_counts=True)[1]
        return float(np.sum(sizes * (sizes - 1)))

    pairs = np.array(pairs)
    return 2 * together(pairs) / (together(pairs[:, 0]) + together(pairs[:, 1]))


def shared_flux(first, second):
    """Return the flux that each cloud of one table of components shares with each of another."""
    a, b = (table[table["cloud"] >= 0] for table in (first, second))
    shared, reach = np.zeros((a["cloud"].max() + 1, b["cloud"].max() + 1)), np.median(a["fwhm"]) / 2
    start, stop = (np.searchsorted(b["spectrum"], a["spectrum"], s) for s in ("left", "right"))
    for step in range((stop - start).max()):
        ours, theirs = a[start + step < stop], b[(start + step)[start + step < stop]]
        near = abs(ours["mean"] - theirs["mean"]) < reach
        flux = near * np.minimum(ours["area"], theirs["area"]).value
        np.add.at(shared, (ours["cloud"], theirs["cloud"]), flux)
    return shared


def kept_flux(first, second):
    """Return the share of one table's linked flux that stays in its cloud in another."""
    shared, whole = shared_flux(first, second), first["area"][first["cloud"] >= 0].value.sum()
    return shared[linear_sum_assignment(shared, maximize=True)].sum() / whole
