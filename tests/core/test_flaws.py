"""Flaws of real spectra: in the noise, the baseline, the channels and the depth of lines."""

import warnings

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from specutils import SpectralRegion
from synthetic import (
    KMS,
    LINES,
    NOISE,
    X,
    assert_finds,
    assert_same,
    observed,
    profile,
    rows,
    spectrum,
    white,
)

from specutils_agd import AGDWarning, decompose, optical_depth


@pytest.mark.parametrize("noise", [None, 1])
@pytest.mark.parametrize("size", [40, 52, 70])
def test_bright_lines_that_fill_half_of_a_short_window(size, noise):
    x = np.arange(size) - size / 2
    lines = np.array([[12, -9, 1.8], [70, 0, 1.8], [30, 12.5, 1.8]])
    result = decompose(spectrum(observed(lines, x, 1) + 40 + 0.05 * x, x), baseline=1, noise=noise)
    assert_finds(result, lines)
    assert (result.status, result.noise.value) == ("ok", pytest.approx(1, abs=0.4))


@pytest.mark.parametrize("level", [0.5, 5, 50, 500])
def test_a_continuum_under_a_short_band_is_named(level):
    x = np.arange(120.0)
    with pytest.warns(AGDWarning, match="baseline="):
        result = decompose(spectrum(observed([3, 50, 4, 1.5, 76, 6], x, 0.1) + level, x))
    assert result.status == "poor fit"


@pytest.mark.parametrize("factor", [1e-3, 0.05, 20, 50, 1e3])
def test_stated_errors_are_not_overruled_tenfold_in_silence(factor):
    with pytest.warns(AGDWarning, match="stated uncertainties") as caught:
        assert_finds(decompose(spectrum(), noise=factor * NOISE))
    assert len(caught) == 1


@pytest.mark.parametrize("baseline", [None, 0, 1, 3])
def test_noise_that_steps_up_at_the_ends_gives_no_lines_there(baseline):
    x, false = np.arange(-120, 120, 0.2), 0
    level = NOISE * np.where((x < -95) | (x > 80), 4, 1)
    for seed in range(10):
        flux = profile(x, LINES) + level * white(x.size, seed)
        result = decompose(spectrum(flux, x), baseline=baseline)
        real = abs(rows(result)[:, 1]) < 15
        assert_finds(result.components[real])
        assert abs(result.baseline(0 * KMS).value) < NOISE / 3
        false += np.count_nonzero(~real)
    assert false <= 1


def resampled(flux, how, factor):
    if how == "boxcar":
        return np.convolve(flux, np.ones(factor) / factor, "same"), X
    fine = np.linspace(X[0], X[-1], (X.size - 1) * factor + 1)
    return np.interp(fine, X, flux), fine


@pytest.mark.parametrize(
    ("how", "factor"), [("finer", 5), ("finer", 8), ("finer", 12), ("boxcar", 3), ("boxcar", 5)]
)
def test_resampled_channels_give_the_components_and_errors_of_the_original(how, factor):
    # Smoothing widens each line by the variance of its kernel.
    spread, ratios = 0.2**2 * ((factor**2 - 1) / 12 if how == "boxcar" else 1 / 6), []
    for seed in range(10):
        flux = observed(LINES * [0.4, 1, 1.5], seed=seed)
        original = decompose(spectrum(flux))
        result = decompose(spectrum(*resampled(flux, how, factor)))
        amplitude, mean, stddev = rows(original).T
        wider = np.sqrt(stddev**2 + spread)
        if len(result) == len(original):
            assert_finds(result, np.column_stack([amplitude * stddev / wider, mean, wider]), 0.5)
            ratios.append(rows(result, "_error") / rows(original, "_error"))
    assert len(ratios) >= 9  # a boxcar of five leaves only 60 independent channels
    assert_allclose(np.mean(ratios, axis=0), 1, atol=0.2)


@pytest.mark.parametrize("baseline", [0, 1, 3])
@pytest.mark.parametrize(
    "others", [[-0.5, -15, 3], [-1, -15, 2, -1, 15, 2]], ids=["negative line", "ghosts"]
)
def test_a_baseline_does_not_sink_to_negative_lines(others, baseline):
    with pytest.warns(AGDWarning, match="sign=") as caught:
        result = decompose(spectrum(5 + observed([2, 0, 2, *others])), baseline=baseline)
    assert len(caught) == 1
    assert_finds(result, [[2, 0, 2]])
    assert result.baseline(0 * KMS).value == pytest.approx(5, abs=NOISE / 2)


def test_a_line_wider_than_half_the_band_over_a_baseline():
    result = decompose(spectrum(observed([20, 1, 15]) + 3 + 0.02 * X), baseline=1)
    assert_finds(result, [[20, 1, 15]])
    assert "at_limit" not in result.components["flags"][0]


@pytest.mark.filterwarnings("ignore::specutils_agd.AGDWarning")
@pytest.mark.parametrize("limit", [{"min_fwhm": 5}, {"max_fwhm": 4.4}])
def test_a_width_that_rests_on_a_limit_is_flagged(limit):
    (line,) = decompose(spectrum(observed([0.5, 0, 2])), **limit).components
    assert line["fwhm"].value == pytest.approx(*limit.values())
    assert "at_limit" in line["flags"]


@pytest.mark.parametrize(
    ("value", "where"),
    [(0, np.s_[89:92]), (0, np.s_[172:174]), (-999, np.s_[90]), (-9999, np.s_[20:60:7])],
)
def test_zeros_in_a_line_and_sentinels_are_left_out(value, where):
    flux = observed()
    flux[where] = value
    with pytest.warns(AGDWarning, match="left out channels") as caught:
        result = decompose(spectrum(flux))
    assert (len(caught), result.status) == (1, "ok")
    assert_array_equal(result.ignored, flux == value)
    assert_same(result, decompose(spectrum(mask=flux == value)))


def depth(tau, seed, noise=0.02):
    ratio = np.exp(-profile(X, tau, 0, 2)) + noise * white(X.size, seed)
    with warnings.catch_warnings(action="ignore", category=AGDWarning):
        return optical_depth(spectrum(ratio, unit=u.one))


@pytest.mark.parametrize("cut", ["whole", "slice", "region"])
@pytest.mark.parametrize("tau", [3, 5, 8])
def test_one_deep_cloud_is_one_saturated_component(tau, cut):
    region = SpectralRegion(-20 * KMS, 15 * KMS) if cut == "region" else None
    for seed in range(8):
        data = depth(tau, seed)
        result = decompose(data[50:226] if cut == "slice" else data, region=region)
        assert_finds(result, [[tau, 0, 2]])
        assert "saturated" in result.components["flags"][0]


def test_channels_that_noise_takes_below_zero_are_no_proof_of_depth():
    clouds = [depth(2, seed, noise=0.1) for seed in range(20)]
    assert np.mean([cloud.meta["saturated"].any() for cloud in clouds]) > 0.9
    heights = [decompose(cloud).model(0 * KMS).value for cloud in clouds]
    assert np.median(heights) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("seed", range(8))
def test_the_crests_of_a_fast_wave_do_not_pass_for_lines(seed):
    x = np.arange(400.0)
    flux = 30 + 2.5 * np.sin(x * (0.2 + 0.01 * seed)) + profile(x, 30, 200, 2) + white(400, seed)
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = decompose(spectrum(flux, x), baseline=1)
    assert len(result) == 1 or (result.status == "poor fit" and caught)


@pytest.mark.parametrize("seed", range(6))
def test_a_bright_narrow_blend_is_not_taken_for_noise_that_grows(seed):
    x, lines = np.arange(300.0), [[430, 150, 1.15], [55, 150.2, 1.9]]
    result = decompose(spectrum(profile(x, lines) + white(300, seed), x))
    assert len(result) == 2 and "growth" not in repr(result)
