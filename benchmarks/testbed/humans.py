"""Real 21-SPONGE absorption spectra, their published human fits, and the paper's comparison.

Needs NumPy, SciPy and astropy. Components are rows of (amplitude, mean, stddev) in km/s.
"""

from __future__ import annotations

import csv
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from astropy.io import fits
from scipy.optimize import least_squares
from scipy.stats import ks_2samp

from .suites import DATA, FWHM_PER_STDDEV, evaluate, f_score

SPONGE = DATA / "sponge"


class Sightline(NamedTuple):
    name: str
    x: np.ndarray  # km/s, ascending
    tau: np.ndarray
    error: np.ndarray
    published: np.ndarray  # the human fit as published
    refitted: np.ndarray  # the same components, fitted again to this reduction of the data


def sightline(
    name: str, x: np.ndarray, tau: np.ndarray, error: np.ndarray, published: np.ndarray
) -> Sightline:
    """Sort the channels, drop the padding and refit, so that residuals compare fairly."""
    keep = np.flatnonzero(np.isfinite(x + tau + error))
    keep = keep[np.argsort(x[keep])]
    x, tau, error = x[keep], tau[keep], error[keep]
    floor = np.tile([0, -np.inf, 0.1], len(published))
    fit = least_squares(
        lambda p: (evaluate(x, p) - tau) / error,
        np.maximum(published.ravel(), floor + 1e-5),
        bounds=(floor, np.inf),
        x_scale="jac",
    )
    return Sightline(name, x, tau, error, published, fit.x.reshape(-1, 3))


def sponge() -> list[Sightline]:
    """The 25 spectra with a human fit (Murray et al. 2015): 117 components."""
    fitted: dict[str, list] = {}
    with open(SPONGE / "dr1_human_components.csv") as table:
        for row in csv.DictReader(table):
            if row["file"]:
                fitted.setdefault(row["file"], []).append(
                    (
                        float(row["tau"]),
                        float(row["velocity_kms"]),
                        float(row["fwhm_kms"]) / FWHM_PER_STDDEV,
                    )
                )
    lines = []
    for name, components in sorted(fitted.items()):
        data = fits.getdata(SPONGE / "spectra" / name)
        columns = (np.array(data[c], float).ravel() for c in ("v_tau", "tau", "sigma_tau"))
        lines.append(sightline(name, *columns, np.array(components)))
    return lines


def compare(found: Sequence, lines: Sequence[Sightline]) -> dict[str, float]:
    """Mean excess of components, mean change in residual rms, F-score and the lowest KS p-value."""
    found = [np.reshape(f, (-1, 3)) for f in found]

    def rms(line: Sightline, components: np.ndarray) -> float:
        return np.sqrt(np.mean((line.tau - evaluate(line.x, components)) ** 2))

    def shapes(components: Sequence) -> tuple:
        amplitude, _, stddev = np.vstack(components).T
        return amplitude, stddev, amplitude * stddev

    published = [line.published for line in lines]
    return {
        "delta_n": float(
            np.mean([len(f) - len(p) for f, p in zip(found, published, strict=False)])
        ),
        "f_rms": float(
            np.mean(
                [rms(s, f) / rms(s, s.refitted) - 1 for f, s in zip(found, lines, strict=False)]
            )
        ),
        "f_score": f_score(found, published),
        "ks_p": float(
            min(
                ks_2samp(a, b).pvalue
                for a, b in zip(shapes(found), shapes(published), strict=False)
            )
        ),
    }
