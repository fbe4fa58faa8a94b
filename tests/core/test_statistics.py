"""Fits, errors and noise, against SciPy and against theory."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from scipy.optimize import approx_fprime, curve_fit
from synthetic import (
    KMS,
    LINES,
    NOISE,
    X,
    assert_finds,
    hanning,
    observed,
    profile,
    rows,
    scipy_fit,
    spectrum,
    white,
)

from specutils_agd import Settings, decompose, decompose_cube


def correlation(covariance):
    return covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))


@pytest.mark.parametrize("settings", [Settings(), Settings.paper(0.8)], ids=["default", "paper"])
@pytest.mark.parametrize("sign", [1, -1])
def test_fit_and_covariance_match_scipy(settings, sign):
    flux, name = sign * observed(), "positive" if sign > 0 else "negative"
    result = decompose(spectrum(flux), settings, noise=NOISE, sign=name)
    best, covariance = scipy_fit(X, flux, LINES * [sign, 1, 1], NOISE)
    errors = np.sqrt(np.diag(covariance))
    assert (abs(result.model.parameters - best) < 0.03 * errors).all()
    assert_allclose(result.model.stds.stds, errors, rtol=2e-3)
    assert_allclose(rows(result, "_error").ravel(), errors, rtol=2e-3)
    assert_allclose(
        correlation(result.model.cov_matrix.cov_matrix), correlation(covariance), 0, 3e-3
    )


def test_area_and_its_error_follow_from_the_covariance():
    result = decompose(spectrum(observed([2, 0, 3])))
    (line,), covariance = result.components, result.model.cov_matrix.cov_matrix
    slopes = np.sqrt(2 * np.pi) * np.array([line["stddev"].value, 0, line["amplitude"].value])
    assert line["area"].value == pytest.approx(np.trapezoid(result.model(X * KMS).value, X))
    assert line["area_error"].value == pytest.approx(np.sqrt(slopes @ covariance @ slopes))
    matched = np.sqrt(np.sum(result.model(X * KMS) ** 2)) / result.noise
    assert line["significance"] == pytest.approx(matched.value, rel=1e-4)


def test_errors_under_hanning_smoothing_match_the_sandwich_formula():
    x = np.arange(-600, 600, 0.2)
    result = decompose(spectrum(profile(x, LINES) + NOISE * hanning(x.size), x), noise=NOISE)
    assert result.noise_correlation == pytest.approx(2 / 3, abs=0.03)
    jacobian = approx_fprime(rows(result).ravel(), lambda p: profile(X, p))
    solved = np.linalg.pinv(jacobian)
    noise = NOISE**2 * toeplitz(np.r_[1, 2 / 3, 1 / 6, np.zeros(X.size - 3)])
    expected = solved @ noise @ solved.T
    assert_allclose(rows(result, "_error").ravel(), np.sqrt(np.diag(expected)), rtol=0.05)
    assert_allclose(correlation(result.model.cov_matrix.cov_matrix), correlation(expected), 0, 0.02)


@pytest.mark.parametrize("noise", [white, hanning])
@pytest.mark.parametrize("stated", [None, 0.5 * NOISE, 2 * NOISE])
def test_errors_match_the_scatter_whatever_is_stated(noise, stated):
    flux = profile(X, 1, 0, 1.5) + NOISE * noise((1000, X.size))
    table = decompose_cube(spectrum(flux), noise=stated).components
    assert 1000 <= len(table) <= 1020
    table = table[table["significance"] > 15]
    pulls = (rows(table) - [1, 0, 1.5]) / rows(table, "_error")
    assert_allclose(np.percentile(abs(pulls), 68.3, axis=0), 1, atol=0.1)  # 3 sigma


@pytest.mark.parametrize("noise", [white, hanning])
def test_noise_alone_rarely_gives_a_component(noise):
    assert len(decompose_cube(spectrum(noise((2000, X.size))))) < 0.02 * 2000


def test_noise_that_steps_along_the_band_is_followed():
    x = np.arange(-200, 200, 0.2)
    level = NOISE * np.where(abs(x) > 120, 5, 1)
    result = decompose(spectrum(profile(x, LINES) + level * white(x.size), x))
    assert_finds(result)
    clear = abs(abs(x) - 120) > 10
    assert_allclose(result.residual.uncertainty.array[clear], level[clear], rtol=0.2)
    _, covariance = scipy_fit(x, profile(x, LINES), LINES, level)
    assert_allclose(rows(result, "_error").ravel(), np.sqrt(np.diag(covariance)), rtol=0.2)


def test_heavily_masked_stretches_do_not_pass_for_steps_in_the_noise():
    x = np.arange(1500.0)
    mask = (np.random.default_rng(0).random((200, x.size)) < 0.2) & (x > 500)
    assert len(decompose_cube(spectrum(white(mask.shape), x, mask=mask))) < 15


def test_a_line_that_is_not_gaussian_widens_only_its_own_errors():
    plain = decompose(spectrum(observed(LINES[0])))
    mixed = decompose(spectrum(observed(LINES[0]) + 30 * (abs(X - 15) < 3)))
    assert_allclose(rows(mixed, "_error")[0], rows(plain, "_error")[0], rtol=0.2)
    assert rows(mixed, "_error")[1:, 0].min() > 5 * rows(plain, "_error")[0, 0]


def test_line_that_fills_the_band_is_not_taken_for_noise():
    x = np.arange(53.0)
    fit = decompose_cube(spectrum(profile(x, 0.5, 25, 14) + 0.15 * white((200, 53)), x))
    assert np.mean(fit.maps["n_components"] == 1) > 0.95


def test_line_with_a_shoulder_is_not_taken_for_a_core_on_a_wing():
    lines = np.array([[4.8, 0, 1.3], [1.2, 2.6, 1.2]])
    for flux in profile(X, lines) + 0.05 * white((30, X.size)):
        fits = rows(decompose(spectrum(flux))), scipy_fit(X, flux, lines, 0.05)[0]
        ours, best = (np.sum((flux - profile(X, fit)) ** 2) / 0.05**2 for fit in fits)
        assert ours < best + 1.5


@pytest.mark.parametrize(("sign", "factor"), [("positive", 1), ("negative", -1), ("both", -1)])
def test_baseline_is_fitted_with_the_lines(sign, factor):
    lines = LINES * [factor, 1, 1]
    flux = observed(lines) + 40 + 0.2 * X - 0.004 * X**2
    result = decompose(spectrum(flux), baseline=2, sign=sign, noise=NOISE)

    def whole(x, *p):
        return profile(x, p[:9]) + np.polyval(p[9:], x)

    start = [*lines.ravel(), 0, 0, 40]
    best, covariance = curve_fit(whole, X, flux, start, np.full(X.size, NOISE), True)
    errors = np.sqrt(np.diag(covariance))[:9]
    assert (abs(rows(result).ravel() - best[:9]) < 0.05 * errors).all()
    assert_allclose(rows(result, "_error").ravel(), errors, rtol=0.01)
    assert_allclose(result.baseline(X * KMS).value, np.polyval(best[9:], X), atol=1e-3)
    assert_allclose(result.residual.flux.value, flux - whole(X, *best), atol=2e-3)


def test_both_signs():
    lines = np.array([[3, -12, 1], [2, 5, 4], [-1.5, 6, 0.7]])
    assert_finds(decompose(spectrum(observed(lines)), sign="both"), lines)


def test_higher_penalty_keeps_the_components_that_are_worth_it():
    flux = observed([[3, -12, 1], [0.15, 10, 1]])  # chi-squared of 32000 and 80
    counts = [len(decompose(spectrum(flux), penalty=p)) for p in (17, 300, 1e4, 1e5)]
    assert counts == [2, 1, 1, 0]
    assert len(decompose(spectrum(flux), snr_threshold=15)) == 1


def test_component_limit_keeps_the_most_needed():
    result = decompose(spectrum(), max_components=2)
    assert result.status == "component limit"
    assert_allclose(rows(result)[:, 1], [-12, 6], atol=0.5)


def test_width_limits():
    widths = decompose(spectrum(), min_fwhm=2.2, max_fwhm=5000 * KMS / 1e3).components["fwhm"]
    assert_allclose([widths.value.min(), widths.value.max()], [2.2, 5])
