"""Inputs that have broken other line fitters."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import astropy.units as u
import numpy as np
import pytest
from astropy.nddata import InverseVariance, StdDevUncertainty, VarianceUncertainty
from numpy.testing import assert_allclose, assert_array_equal
from specutils import SpectralRegion, Spectrum
from synthetic import (
    KMS,
    LINES,
    NOISE,
    X,
    assert_finds,
    assert_same,
    cube,
    observed,
    profile,
    rows,
    scipy_fit,
    spectrum,
    white,
)

from specutils_agd import AGDWarning, Settings, decompose, optical_depth


@pytest.mark.parametrize("scale", [1e-200, 1e-17, 1e12, 1e200])
def test_any_flux_scale(scale):
    scaled = decompose(spectrum(scale * observed()))
    for suffix in ("", "_error"):
        expected = rows(decompose(spectrum()), suffix) * [scale, 1, 1]
        assert_allclose(rows(scaled, suffix), expected, rtol=1e-8)


@pytest.mark.parametrize(("zero", "step", "unit"), [(1.42e9, 4.7e3, u.Hz), (6.5e-7, 2e-12, u.m)])
def test_any_axis_scale(zero, step, unit):
    found = rows(decompose(spectrum(x=zero + step * X, axis_unit=unit)))
    assert_allclose((found - [0, zero, 0]) / [1, step, step], rows(decompose(spectrum())), 1e-6)


@pytest.mark.parametrize("kind", [bool, int])
def test_masked_feature_leaves_no_trace(kind):
    mask = (abs(X - 20) < 2).astype(kind)
    clean = decompose(spectrum(mask=mask))
    spoilt = decompose(spectrum(observed() + 1e6 * mask, mask=mask))
    assert_array_equal(rows(spoilt), rows(clean))
    assert_array_equal(rows(spoilt.guesses), rows(clean.guesses))
    assert spoilt.noise == clean.noise
    assert_finds(spoilt)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize(
    "where", [np.s_[30], np.s_[230:260], np.s_[:12], np.s_[-12:], np.s_[88:93], np.s_[::3]]
)
def test_bad_channels_are_left_out(value, where):
    flux = observed()
    flux[where] = value
    good = np.isfinite(flux)
    result = decompose(spectrum(flux))
    best, _ = scipy_fit(X[good], flux[good], LINES, NOISE)
    assert (abs(rows(result).ravel() - best) < 0.1 * rows(result, "_error").ravel()).all()
    assert_array_equal(result.residual.mask, ~good)


def test_line_with_a_masked_peak_is_flagged():
    flags = decompose(spectrum(mask=abs(X + 12) < 0.3)).components["flags"]
    assert ["masked" in text for text in flags] == [True, False, False]


@pytest.mark.parametrize("value", [0, -1, np.nan])
def test_unusable_uncertainty_leaves_its_channel_out(value):
    error = np.full(X.size, NOISE)
    error[90] = value
    with pytest.warns(AGDWarning, match="left out 1 channel") as caught:
        result = decompose(spectrum(), noise=error)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    masked = decompose(spectrum(mask=np.arange(X.size) == 90), noise=NOISE)
    assert_array_equal(rows(result), rows(masked))


def test_uneven_uncertainties_give_the_weighted_fit():
    error = np.where(X < 0, 0.1, 1.0)
    flux = profile(X, 10, 0, 3) + error * white(X.size)
    result = decompose(spectrum(flux, uncertainty=StdDevUncertainty(error)))
    best, covariance = scipy_fit(X, flux, [10, 0, 3], error)
    assert_allclose(rows(result, "_error")[0], np.sqrt(np.diag(covariance)), rtol=0.01)
    assert (abs(rows(result)[0] - best) < 0.05 * np.sqrt(np.diag(covariance))).all()
    assert_allclose(result.residual.uncertainty.array, error)


@pytest.mark.parametrize(
    "make",
    [
        lambda e: VarianceUncertainty(e**2),
        lambda e: InverseVariance(e**-2),
        lambda e: StdDevUncertainty(1e3 * e, unit=u.mK),
    ],
)
def test_all_kinds_of_uncertainty_agree(make):
    error = NOISE * np.linspace(0.9, 1.1, X.size)
    expected = decompose(spectrum(uncertainty=StdDevUncertainty(error)))
    assert_same(decompose(spectrum(uncertainty=make(error))), expected, 1e-6)
    assert_same(decompose(spectrum(), noise=1e3 * error * u.mK), expected, 1e-6)


def test_noise_is_estimated_when_not_given():
    result = decompose(spectrum())
    assert result.noise.to_value(u.K) == pytest.approx(NOISE, rel=0.15)  # 3 sigma
    assert_finds(result)


@pytest.mark.parametrize("noise", [None, NOISE])
@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_model_spectrum_gives_its_components(noise, kind):
    with pytest.warns(AGDWarning, match="stated uncertainties") if noise else nullcontext():
        result = decompose(spectrum(profile(X, LINES).astype(kind)), noise=noise)
    assert_allclose(rows(result), LINES, rtol=1e-5 if noise is None else 1e-3)


@pytest.mark.parametrize("level", [0, 1, -3e-20])
def test_constant_has_no_components(level):
    result = decompose(spectrum(np.full(X.size, float(level))))
    assert (len(result), result.status) == (0, "no signal")
    assert result.model(X * KMS).sum() == 0 * u.K
    assert len(result.components) == len(result.guesses) == 0
    assert_array_equal(result.residual.flux.value, level)


@pytest.mark.parametrize("form", [">f8", "<f4", ">f4", "<i4", ">i2", "read-only", "strided"])
def test_any_array_layout(form):
    whole = np.rint(200 * observed())
    flux = np.repeat(whole, 2)[::2] if form == "strided" else whole.copy()
    if form[0] in "<>":
        flux = whole.astype(form)
    flux.flags.writeable = form != "read-only"
    given = Spectrum(u.Quantity(flux, u.K, flux.dtype, copy=False), spectral_axis=X * KMS)
    assert_array_equal(rows(decompose(given)), rows(decompose(spectrum(whole))))
    assert_array_equal(flux, whole)


def test_descending_axis():
    result = decompose(spectrum(observed()[::-1], X[::-1]))
    assert_same(result, decompose(spectrum()), 1e-6)
    assert_allclose(result.residual.flux[::-1], decompose(spectrum()).residual.flux, atol=1e-9)


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("bounds", [(-25, -4), (-4, -25)])
def test_region_in_either_order(direction, bounds):
    data = spectrum(observed()[::direction], X[::direction])
    result = decompose(data, region=SpectralRegion(*(bounds * KMS)))
    assert_finds(result, LINES[:1])
    assert np.count_nonzero(~result.residual.mask) == 106


@pytest.mark.parametrize(
    "x",
    [
        np.geomspace(20, 80, 400) - 50,
        np.round(np.arange(-30, 30, 0.1612), 2),
        np.delete(X, np.s_[110:140]),
        np.r_[X, X + 5000],
    ],
    ids=["logarithmic", "rounded", "gap", "two bands"],
)
def test_uneven_axes(x):
    assert_finds(decompose(spectrum(observed(x=x), x)))


def test_rounded_axis_is_taken_as_even():
    exact = np.arange(-30, 30, 0.1612)
    flux = observed(x=exact, noise=1e-4)
    assert_allclose(rows(decompose(spectrum(flux, exact.round(2)))), LINES, rtol=1e-3)


def test_flux_of_one_row_or_several():
    assert_same(decompose(spectrum(observed()[None])), decompose(spectrum()), 0)
    with pytest.raises(ValueError, match="decompose_cube"):
        decompose(spectrum(np.tile(observed(), (2, 1))))
    with pytest.raises(TypeError, match="decompose_cube"):
        decompose(cube())


def test_line_cut_by_the_edge():
    result = decompose(spectrum(observed([3, 29.5, 2])))
    assert_finds(result, [[3, 29.5, 2]])
    assert result.components["flags"][0] == "edge"


@pytest.mark.parametrize("line", [(5, 0, 0.01), (5, 0.07, 0.07)], ids=["spike", "narrow"])
def test_spike_is_flagged_and_has_usable_errors(line):
    with pytest.warns(AGDWarning, match="interference") if line[2] < 0.05 else nullcontext():
        (found,) = decompose(spectrum(observed(line))).components
    assert found["flags"] == "unresolved"
    assert found["fwhm"] < 0.4 * KMS
    assert abs(found["mean"]) < 0.15 * KMS
    assert found["mean_error"] < 0.2 * KMS
    assert found["amplitude_error"] < 3 * found["amplitude"]


@pytest.mark.parametrize("seed", range(5))
def test_narrow_pair_three_stddev_apart(seed):
    pair = np.array([[1, 0, 0.25], [1, 0.75, 0.25]])
    assert_finds(decompose(spectrum(observed(pair, noise=0.03, seed=seed))), pair)


@pytest.mark.parametrize("seed", range(5))
def test_very_bright_line_is_one_component(seed):
    assert_finds(decompose(spectrum(observed([1, 2, 3], noise=1e-5, seed=seed))), [[1, 2, 3]])


def test_saturated_line_is_fitted_from_its_wings():
    ratio = np.exp(-profile(X, 9, 0, 2)) + 0.01 * white(X.size)
    assert ratio.min() < 0
    with pytest.warns(AGDWarning, match="saturated") as caught:
        tau = optical_depth(spectrum(ratio, unit=u.one))
    assert len(caught) == 1
    assert tau.mask[ratio <= 0].all()
    result = decompose(tau)
    assert_finds(result, [[9, 0, 2]])
    assert "saturated" in result.components["flags"][0]


@pytest.mark.parametrize("seed", range(3))
def test_fit_does_not_pass_below_a_saturated_trough(seed):
    # Steep walls: the wings alone say nothing of the depth between them.
    ratio = np.exp(-profile(X, 0.5, 0, 6)) * (abs(X) > 1.5) + 0.01 * white(X.size, seed)
    with pytest.warns(AGDWarning, match="saturated"):
        result = decompose(optical_depth(spectrum(ratio, unit=u.one)))
    assert result.model(X[abs(X) < 1.2] * KMS).min() > 3


@pytest.mark.parametrize(
    ("flux", "remedy"),
    [
        (np.exp(-profile(X, LINES)) + 0.01 * white(X.size), "optical_depth"),
        (observed() + 40 + 0.1 * X, "baseline="),
        (-observed(), "sign="),
    ],
)
def test_spectrum_that_needs_other_settings_gets_one_warning(flux, remedy):
    with pytest.warns(AGDWarning, match=remedy) as caught:
        decompose(spectrum(flux, unit=u.one))
    assert len(caught) == 1


def test_line_forest_gives_a_usable_model():
    x, random = np.arange(16384.0), np.random.default_rng(0)
    means = np.linspace(40, 16340, 300) + random.uniform(-15, 15, 300)
    lines = np.column_stack([random.uniform(1, 5, 300), means, random.uniform(1.5, 6, 300)])
    result = decompose(spectrum(observed(lines, x), x))
    table = result.components
    assert len(table) <= 302  # noise gives about 0.2 lines in so long a band
    assert_finds(table[table["significance"] > 6], lines, sigmas=5)
    for model in (
        result.model,
        copy.deepcopy(result.model),
        pickle.loads(pickle.dumps(result.model)),
    ):
        assert_allclose(model(x[::50] * KMS).value, profile(x[::50], rows(result)), atol=1e-12)
        variances = np.diag(model.cov_matrix.cov_matrix)
        assert_allclose(variances, rows(result, "_error").ravel() ** 2)


@pytest.mark.parametrize(
    ("usable", "status"), [(0, "no data"), (1, "too few channels"), (4, "too few channels")]
)
def test_too_few_usable_channels_is_a_status(usable, status):
    result = decompose(spectrum(mask=np.arange(X.size) >= usable))
    assert (len(result), result.status) == (0, status)
    assert status in repr(result)
    assert result.residual.flux.size == X.size


def test_too_short_a_spectrum_says_so():
    assert decompose(spectrum(observed()[:4], X[:4])).status == "too few channels"
    with pytest.raises(ValueError, match="too few channels"):
        decompose(spectrum(observed()[:1], X[:1]))


@pytest.mark.parametrize("log_alpha", [-10, 10, (-10, 10), (10, -10)])
def test_extreme_smoothing(log_alpha):
    assert_finds(decompose(spectrum(), log_alpha=log_alpha))
    assert np.isfinite(rows(decompose(spectrum(), Settings.paper(log_alpha)))).all()


def test_impossible_settings_give_the_rule():
    with pytest.raises(ValueError, match="log_alpha must be from -10 to 10"):
        decompose(spectrum(), log_alpha=300)
    with pytest.raises(TypeError, match="did you mean penalty"):
        decompose(spectrum(), penaltie=3)


def test_calls_are_independent_in_turn_and_in_threads():
    choices = [{}, {"max_components": 1}, {"baseline": 2}, {"log_alpha": 1, "refine": False}] * 8
    data = spectrum()
    alone = [rows(decompose(data, **choice)) for choice in choices]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda choice: rows(decompose(data, **choice)), choices))
    for one, other, first in zip(alone, together, alone[:4] * 8, strict=True):
        assert_array_equal(one, other)
        assert_array_equal(one, first)


def test_result_does_not_follow_later_changes_to_the_input():
    data = spectrum()
    result = decompose(data)
    data.flux[:] = 0
    assert_array_equal(result.residual.flux, decompose(spectrum()).residual.flux)


def test_four_million_channels_and_two_thousand_lines():
    x = np.arange(2.0**22)
    flux = 0.1 * white(x.size)
    flux.reshape(2048, -1)[:, 1000:1061] += profile(np.arange(61), 3, 30, 4)
    found = rows(decompose(spectrum(flux, x), penalty=40))
    assert_allclose(found[:, 1], 1030 + 2048 * np.arange(2048), atol=0.5)


def test_limits_are_refused_at_once():
    x = np.arange(2.0**23 + 1)
    with pytest.raises(ValueError, match="the limit is 8388608"):
        decompose(spectrum(np.zeros(x.size), x))
    with pytest.raises(ValueError, match="max_components must be from 1 to 4096"):
        Settings(max_components=5000)
