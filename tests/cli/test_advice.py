"""Spectra that plainly need another option get one warning that names it, and others none."""

import warnings

import astropy.units as u
import numpy as np
import pytest
from specutils import Spectrum

from specutils_agd import decompose

X = np.linspace(-1, 1, 600)


def line(mean, stddev=0.02):
    return np.exp(-0.5 * ((X - mean) / stddev) ** 2)


@pytest.mark.parametrize(
    ("flux", "options", "advice"),
    [
        (1 - 0.5 * line(0), {}, "optical_depth"),
        (44 + 3 * line(0), {}, "baseline="),
        (5 * np.cos(X * np.pi / 2) ** 0.3, {}, "--auto"),
        (0.025 * X + line(0), {}, "baseline="),
        (-line(0), {}, "sign='negative'"),
        (line(0), {"sign": "negative"}, "sign='positive'"),
        (44 - line(0), {"baseline": 0}, "sign='negative'"),
        (44 - line(0), {"baseline": 0, "sign": "both"}, None),
        (0 * X, {}, None),
        (line(0, 0.3), {}, None),
        (line(1, 0.2), {}, None),
        (line(0.5) - 0.1 * line(0), {}, "sign='both'"),  # at a signal-to-noise ratio of 33
        (line(0.5) - 0.01 * line(0), {}, None),
    ],
)
def test_advice(flux, options, advice):
    noisy = np.random.default_rng(0).normal(flux, 0.01)
    with warnings.catch_warnings(record=True, action="always") as caught:
        decompose(Spectrum(flux=noisy * u.one, spectral_axis=X * u.km / u.s), **options)
    assert [advice in str(told.message) for told in caught] == ([True] if advice else [])
