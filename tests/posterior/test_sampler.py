"""The sampler itself, against its prior, quadrature, and the ranks of simulated truths."""

from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import kstest
from synthetic import profile, spectrum, white

from specutils_agd import Settings
from specutils_agd._inputs.spectra import unpack_stack
from specutils_agd._models.multiplets import Multiplet
from specutils_agd._models.population import Histograms
from specutils_agd._solver.solver import Solver

X = np.arange(64.0)
# Even in ln(amplitude) from 0.5 to 8, in ln(stddev) from 1.5 to 6, and in the mean from 12 to 52.
CELLS = np.array([np.log(0.5), np.log(16), np.log(1.5), np.log(4), 12, 40])
COUNTS = np.array([0.2, 0.3, 0.3, 0.2, 1e-12])


def prior(counts=COUNTS):
    return Histograms(
        CELLS, np.array([[1 / (CELLS[1] * CELLS[3])]]), np.array([1 / 40]), counts, 1e-12
    )


def drawn(flux, histograms, draws, noise=1.0, x=X, **options):
    """Sample under noise of a known level."""
    data = unpack_stack(spectrum(np.atleast_2d(flux), x), noise=1)
    solver = Solver(data.axis, Settings(**options))
    start = solver.solve(data)
    fits = start.fits.copy()
    fits["noise"], fits["noise_correlation"], fits["noise_length"] = noise, 0, 1
    return solver.sample(data, replace(start, fits=fits), histograms, np.arange(len(fits)), draws)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sign": "both"},
        {"profile": "voigt"},
        {"multiplet": Multiplet([0, 5] * u.km / u.s, names=["a", "b"], reference=1 * u.GHz)},
    ],
)
def test_with_no_data_it_returns_the_prior(options):
    params, draws, _ = drawn(white(X.size), prior(), 20_000, noise=1e6, **options)
    assert_allclose(
        np.bincount(np.bincount(draws, minlength=20_000)) / 20_000, COUNTS[:4], atol=0.03
    )
    places = [np.log(abs(params[:, 0])), np.log(params[:, 2]), params[:, 1]]
    for values, (low, width) in zip(places, CELLS.reshape(3, 2), strict=True):
        assert kstest((values - low) / width, "uniform").statistic < 0.03
    assert np.mean(params[:, 0] < 0) == pytest.approx(0.5 * ("sign" in options), abs=0.03)
    if "profile" in options:
        assert kstest(params[:, 3] / (2.3548 * 0.99 * params[:, 2]), "uniform").statistic < 0.03
    if "multiplet" in options:
        assert (
            kstest(np.log(1 + 20 * params[:, 3:].min(axis=1)) / np.log(21), "uniform").statistic
            < 0.03
        )


@pytest.mark.parametrize("peak", [1.0, 1.5, 4])
def test_it_agrees_with_quadrature(peak):
    flux = profile(X, peak, 30, 3) + white(X.size, 3)
    middles = [
        low + width * (np.arange(n) + 0.5) / n
        for (low, width), n in zip(CELLS.reshape(3, 2), (80, 40, 200), strict=True)
    ]
    amplitude, stddev, mean = (
        np.exp(middles[0])[:, None, None],
        np.exp(middles[1])[:, None],
        middles[2],
    )
    # A channel averages the line, which adds a twelfth to its variance.
    seen = np.hypot(stddev, 12**-0.5)[..., None]
    shapes = stddev[..., None] / seen * np.exp(-0.5 * ((X - mean[:, None]) / seen) ** 2)
    weights = np.exp(amplitude * (shapes @ flux) - 0.5 * amplitude**2 * (shapes**2).sum(axis=-1))
    params, _, _ = drawn(flux, prior(np.array([0.8, 0.2, 1e-30])), 20_000)
    assert len(params) / 20_000 == pytest.approx(weights.mean() / (weights.mean() + 4), abs=0.03)
    for values, found in zip((amplitude, mean, stddev), params.T, strict=True):
        centre = np.sum(weights * values) / weights.sum()
        scatter = np.sqrt(np.sum(weights * (values - centre) ** 2) / weights.sum())
        assert (found.mean(), found.std()) == pytest.approx((centre, scatter), abs=0.12 * scatter)


def test_the_ranks_of_the_truth_among_the_draws_are_uniform():
    rng, size = np.random.default_rng(1), 300
    counts = rng.choice(4, size, p=COUNTS[:4])
    truths = [CELLS[::2] + CELLS[1::2] * rng.random((count, 3)) for count in counts]
    truths = [np.column_stack([np.exp(t[:, 0]), t[:, 2], np.exp(t[:, 1])]) for t in truths]
    params, draws, _ = drawn(
        [profile(X, truth) + rng.normal(size=X.size) for truth in truths], prior(), 200
    )
    for statistic in (
        lambda p: np.ones(len(p)),
        lambda p: p[:, 0] * p[:, 2],
        lambda p: p[:, 2],
        lambda p: p[:, 1],
    ):
        sums = np.bincount(draws, statistic(params), 200 * size).reshape(size, 200)
        true = np.array([[statistic(truth).sum()] for truth in truths])
        ranks = np.mean(sums < true, axis=1) + rng.random(size) * np.mean(sums == true, axis=1)
        assert kstest(ranks, "uniform").pvalue > 0.005
