"""Seeded spectra whose lines are not plain Gaussians.

A component is a row of (area, mean, width): the integral over all its lines, the centre of its
reference line, and that line's FWHM / 2.355 before any opacity or instrument acts. In absorption
the area is that of the optical depth.
"""

from __future__ import annotations

import csv
from collections.abc import Callable
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty
from scipy.ndimage import gaussian_filter1d
from scipy.special import voigt_profile
from specutils import Spectrum

from .suites import DATA, FWHM_PER_STDDEV

KINDS = (
    "nh3_11",
    "n2hp_10",
    "hcn_10",
    "halpha_nii",
    "voigt",
    "lorentzian",
    "saturated",
    "instrument",
)
TABLE = DATA / "lines/multiplets.csv"
HALPHA_NII = np.array([6564.61, 6549.86, 6585.27])  # Angstrom, in vacuum
RESOLUTION = 1.2  # FWHM in km/s, of the "instrument" kind


class Case(NamedTuple):
    x: np.ndarray  # km/s; for "halpha_nii", Angstrom
    flux: np.ndarray
    error: float
    parameters: np.ndarray  # rows of (strength, mean, stddev, shape)
    truth: np.ndarray


class Physics(NamedTuple):
    profile: Callable  # (x, strength, mean, stddev, shape) to one component
    observe: Callable = lambda x, total: total(x)  # from the sum of the components to the data
    width: Callable = lambda stddev, shape: stddev


def _bell(x, mean, stddev):
    return np.exp(-0.5 * ((x - mean) / stddev) ** 2)


def _hyperfine(species: str) -> Callable:
    with open(TABLE) as table:
        rows = [row for row in csv.DictReader(table) if row["species"] == species]
    offsets, shares = np.array(
        [[row["velocity_offset_kms"], row["relative_strength"]] for row in rows], float
    ).T
    # strength * (1 - exp(-tau)) / tau, so that a thin line still has a finite strength
    return lambda x, strength, mean, stddev, tau: (
        -np.expm1(-tau * shares @ _bell(x, mean + offsets[:, None], stddev)) * strength / tau
    )


def _nebular(x, strength, mean, stddev, ratio):
    stretch = (HALPHA_NII / HALPHA_NII[0])[:, None]
    return (
        strength
        * np.array([1, ratio / 2.96, ratio])
        @ (_bell(x, mean * stretch, stddev * stretch) / stretch)
    )


def _voigt(x, strength, mean, stddev, ratio):
    return (
        strength
        * voigt_profile(x - mean, stddev, ratio * stddev)
        / voigt_profile(0, stddev, ratio * stddev)
    )


def _voigt_width(stddev, ratio):  # Olivero & Longbothum (1977), good to 0.02%
    lorentz = 2 * ratio / FWHM_PER_STDDEV
    return stddev * (0.5346 * lorentz + np.sqrt(0.2166 * lorentz**2 + 1))


def _through_instrument(x, total):
    fine = x[0] + (x[1] - x[0]) / 8 * np.arange(8 * len(x))
    return gaussian_filter1d(
        np.exp(-total(fine)), RESOLUTION / FWHM_PER_STDDEV / (fine[1] - fine[0])
    )[::8]


def physics(kind: str) -> Physics:
    def gaussian(x, strength, mean, stddev, _):
        return strength * _bell(x, mean, stddev)

    if kind in KINDS[:3]:
        return Physics(_hyperfine(kind))
    return {
        "halpha_nii": Physics(_nebular),
        "voigt": Physics(_voigt, width=_voigt_width),
        "lorentzian": Physics(
            lambda x, a, m, s, _: a / (1 + (2 * (x - m) / (FWHM_PER_STDDEV * s)) ** 2)
        ),
        "saturated": Physics(gaussian, lambda x, total: np.exp(-total(x))),
        "instrument": Physics(gaussian, _through_instrument),
    }[kind]


def evaluate(model: Physics, x: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    rows = np.reshape(parameters, (-1, 4))
    return model.observe(
        x, lambda at: sum((model.profile(at, *row) for row in rows), np.zeros(len(at)))
    )


def describe(model: Physics, parameters: np.ndarray) -> np.ndarray:
    """Rows of (area, mean, width), from a grid that reaches a Lorentzian's wings."""
    rows = []
    for row in np.reshape(parameters, (-1, 4)):
        x = row[1] + np.concatenate(
            [-np.geomspace(1e6, 61, 400), np.linspace(-60, 60, 12001), np.geomspace(61, 1e6, 400)]
        )
        rows.append((np.trapezoid(model.profile(x, *row), x), row[1], model.width(*row[2:])))
    return np.reshape(rows, (-1, 3))


def _draw(kind: str, rng: np.random.Generator) -> tuple:
    def between(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high), count))

    if kind in KINDS[:3]:  # one to three clouds within a few km/s, as in a filament
        count = rng.choice([1, 2, 2, 3])
        stddev, tau = between(0.1, 0.7), between(0.2, 3 if kind == "hcn_10" else 10)
        mean = rng.uniform(-3, 0) + np.cumsum(rng.uniform(2.4, 7, count) * stddev.mean())
        peak = 0.1 * between(4, 50)
        return (
            np.arange(-400, 500) * 0.075,
            0.1,
            (peak * tau / -np.expm1(-0.3 * tau), mean, stddev, tau),
        )
    if kind == "halpha_nii":  # anywhere in the band; a second component is an outflow
        count = rng.integers(1, 3)
        stddev = np.sort(between(1.2, 6))
        mean = (
            rng.uniform(6700, 7700)
            + np.arange(count) * rng.choice([-1, 1]) * rng.uniform(1, 2.5) * stddev.sum()
        )
        return (
            6500 * 10 ** (1e-4 * np.arange(850)),
            1.0,
            (between(4, 80), mean, stddev, between(0.08, 2)),
        )
    if kind in ("voigt", "lorentzian"):
        count = rng.integers(1, 5)
        shape = between(0.1, 2) if kind == "voigt" else np.ones(count)
        return (
            np.arange(800) * 0.5,
            0.1,
            (0.1 * between(6, 300), rng.uniform(60, 340, count), between(1, 5), shape),
        )
    if kind == "saturated":
        count = rng.integers(1, 5)
        depth = np.append(rng.uniform(2.5, 8), between(0.1, 3)[1:])
        return (
            np.arange(-200, 200) * 0.25,
            between(0.004, 0.03)[0],
            (depth, rng.normal(0, 10, count), between(0.8, 3), np.ones(count)),
        )
    count = rng.integers(1, 5)  # narrower than the instrument's profile, and often saturated
    return (
        np.arange(-100, 100) * 0.3,
        0.005,
        (between(0.1, 4), rng.uniform(-12, 12, count), between(0.25, 1), np.ones(count)),
    )


def make(kind: str, count: int, seed: int) -> list[Case]:
    """Draw ``count`` spectra of one of `KINDS`."""
    rng, model, cases = np.random.default_rng([seed, 200 + KINDS.index(kind)]), physics(kind), []
    for _ in range(count):
        x, error, columns = _draw(kind, rng)
        parameters = np.column_stack(columns)
        flux = evaluate(model, x, parameters) + rng.normal(0, error, x.size)
        cases.append(Case(x, flux, error, parameters, describe(model, parameters)))
    return cases


def as_stack(kind: str, cases: list[Case]) -> tuple[Spectrum, dict]:
    """Return the cases as one stack of spectra, and the settings that name their physics."""
    options = {
        "voigt": {"profile": "voigt"},
        "lorentzian": {"profile": "lorentzian"},
        "saturated": {"absorption": True},
        "instrument": {"absorption": True, "resolution": RESOLUTION * u.km / u.s},
    }.get(kind, {"multiplet": kind})
    flux = np.array([case.flux for case in cases])
    error = np.array([np.full(flux.shape[1], case.error) for case in cases])
    stack = Spectrum(
        flux=flux * (u.one if "absorption" in options else u.K),
        spectral_axis=cases[0].x * (u.AA if kind == "halpha_nii" else u.km / u.s),
        spectral_axis_index=-1,
        uncertainty=StdDevUncertainty(error),
    )
    return stack, options


def found_in(fit) -> list[np.ndarray]:
    """Return the components of each spectrum of a decomposed stack, as the truth lists them."""
    table = fit.components
    rows = np.column_stack([table[name].value for name in ("area", "mean", "fwhm")])
    return np.split(rows / [1, 1, FWHM_PER_STDDEV], np.cumsum(fit.maps["n_components"].value)[:-1])
