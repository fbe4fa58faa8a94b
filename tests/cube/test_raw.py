"""Baselines and bad channels that are found from the whole cube."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from synthetic import KMS, assert_identical, cube, hanning, rows, spectrum, white

from specutils_agd import AGDWarning, Settings, decompose_cube, read_result
from specutils_agd._cube.baselines.smoothing import smooth_maps

AXIS, SHAPE = np.linspace(-30, 30, 192), (12, 14, 192)
Y, X, T = np.meshgrid(*(np.linspace(-1, 1, n) for n in SHAPE), indexing="ij")
BROAD = 3 * np.exp(-0.5 * ((AXIS + 2 - 2 * Y) / 3) ** 2)
LINES = BROAD + 4 * np.exp(-0.5 * ((AXIS - 10 - X) / 0.8) ** 2)
DATA = LINES + white(SHAPE)
DRIFT = 2 + X - (3 + Y) * T + (2 + X * Y) * T**3
RAW = DRIFT + np.sin(25 * T + X)


def image(flux, axis=AXIS, **others):
    return spectrum(flux, axis, **others)


def auto(flux, **options):
    return decompose_cube(image(flux), Settings.auto(), **options)


def error(fit, baseline):
    return np.sqrt(np.nanmean((fit.baseline_cube().flux.value - baseline) ** 2))


def assert_flux(fit, sign=1):
    area = np.nanmean(fit.maps["integrated_intensity"].value)
    assert area == pytest.approx(sign * np.trapezoid(LINES, AXIS).mean(), rel=0.08)


@pytest.fixture(scope="module")
def raw():
    return auto(DATA + RAW + 12 * (np.arange(192) == 20))


def test_a_drift_a_wave_and_a_bad_channel_are_removed_and_named(raw):
    assert error(raw, RAW) < 0.15
    assert_flux(raw)
    assert "degree 3, and standing waves of period 7.5" in repr(raw)
    assert "bad channels: 20\n" in repr(raw)
    residual = raw.residual_cube().flux.value
    assert np.isnan(residual[..., 20]).all()
    assert np.nanstd(residual) == pytest.approx(1, abs=0.03)
    assert_allclose(raw[3, 4].baseline(AXIS * KMS), raw.baseline_cube().flux[3, 4], atol=1e-9)


@pytest.mark.parametrize(
    ("baseline", "most"),
    [
        (2 * white((12, 1, 1), 1) + 2 * white((12, 1, 1), 2) * T**2, 0.13),
        (2 * white((1, 14, 1), 1) * T, 0.1),
        (2 * white((12, 14, 1), 1) + 2 * white((12, 14, 1), 2) * T, 0.2),
        (np.sin(25 * T + 9 * np.pi * Y), 0.1),
        ((1.5 + T) * np.sin(25 * T), 0.1),
        (30 * np.exp(-30 * (X**2 + Y**2)), 0.15),
        (30.0 * (X == X[0, 5, 0]) * (Y == Y[5, 0, 0]), 0.1),
    ],
    ids=["rows", "columns", "pixels", "phases", "ramp", "source", "point"],
)
def test_baselines_are_as_smooth_as_the_data_say(baseline, most):
    fit = auto(DATA + baseline)
    assert error(fit, baseline) < most
    assert_flux(fit)


def test_a_level_cube_loses_nothing():
    fit = auto(DATA)
    assert "baseline: none; bad channels: none" in repr(fit)
    default = decompose_cube(image(DATA))
    same = fit.maps["n_components"].value == default.maps["n_components"].value
    assert same.mean() > 0.98


def test_noise_has_no_lines():
    fit = auto(hanning(SHAPE) + RAW)
    assert len(fit) <= 3
    assert error(fit, RAW) < 0.2


def test_a_short_band_of_noise_is_level_and_its_faint_source_is_kept():
    source = 4 * (X**2 + Y**2 < 0.1) * np.exp(-0.5 * (AXIS / 0.5) ** 2)
    fit = decompose_cube(
        image((source + white(SHAPE, 4))[..., 84:108], AXIS[84:108]), Settings.auto()
    )
    assert "baseline: none" in repr(fit)
    assert (fit.maps["n_components"].value[5:7, 6:8] == 1).all()


def test_a_continuum_that_no_design_suits_is_left_to_each_spectrum():
    stars = 20 + 3 * np.interp(AXIS, np.linspace(-30, 30, 14), white(14, 5))
    fit = auto((stars * (1.5 + X) + white(SHAPE))[:5, :6])
    assert "whole cube" not in repr(fit)


def test_a_band_full_of_lines_is_level_or_warned_of():
    full = 9 * np.exp(-0.5 * ((AXIS - 9 * X) / 9) ** 2) + DATA
    assert "baseline: none" in repr(auto(full[:6, ::2]))
    with pytest.warns(AGDWarning, match="share no baseline|cannot tell broad lines") as told:
        fit = decompose_cube(image(full[:6, ::2, ::4] - 5, AXIS[::4]), Settings.auto())
    assert "share no baseline" in str(told[0].message)
    assert "whole cube" not in repr(fit)


@pytest.mark.parametrize("sign", ["both", "negative"])
def test_lines_may_point_down(sign):
    fit = auto(RAW - DATA, sign=sign, clean=False)
    assert error(fit, RAW) < 0.15
    assert_flux(fit, -1)


def test_a_rare_absorber_and_a_common_one_are_found():
    dip = np.exp(-0.5 * ((AXIS + 20) / 0.8) ** 2)
    for where in ((X == X[0, 5, 0]) & (Y == Y[5, 0, 0]), X < 0):
        fit = auto(DATA + RAW - 5 * where * dip)
        assert rows(fit[5, 5])[0] == pytest.approx([-5, -20, 0.8], rel=0.4)


def test_a_region_of_a_descending_axis_with_stated_errors():
    flux = np.where(AXIS < -24, 50, DATA + RAW)[..., ::-1]
    region, noise = (-24 * KMS, 30 * KMS), np.ones(192) * u.K
    fit = decompose_cube(image(flux, AXIS[::-1]), Settings.auto(), region=region, noise=noise)
    assert error(fit, np.where(AXIS < -24, np.nan, RAW)[..., ::-1]) < 0.2


def test_small_and_blank_cubes_fall_back_to_single_spectra():
    sparse = np.where((X < -0.5) & (Y < -0.5), DATA + 2, np.nan)
    for flux in (DATA[:3, :3] + 2, sparse, np.zeros(SHAPE)):
        assert "whole cube" not in repr(auto(flux))
    assert "whole cube" not in repr(auto(DATA[:6, :6], neighbors=False))


def test_any_blocks_and_any_resumption_give_one_result(tmp_path, monkeypatch):
    flux = np.tile((DATA + DRIFT)[:4], (1, 4, 1)) + white((4, 56, 192), 3)
    flux[:, :18], flux[1, 30] = np.nan, np.nan
    whole = auto(flux, workers=1)
    assert "whole cube" in repr(whole)
    assert np.isnan(whole.baseline_cube().flux[1, 30]).all()
    monkeypatch.setattr("specutils_agd._cube.baselines.learning._KEPT_VALUES", 10)
    auto(flux, workers=2, block_size=9, checkpoint=tmp_path)
    for path in sorted(tmp_path.glob("block-*"))[::3]:
        path.unlink()
    resumed = auto(flux, checkpoint=tmp_path)
    assert_identical(resumed, whole)
    assert_array_equal(resumed.baseline_cube().flux, whole.baseline_cube().flux)


def test_baselines_are_stored_and_outlast_linking(raw, tmp_path):
    raw.write(tmp_path / "raw.fits")
    baselines = raw.baseline_cube().flux
    for other in (read_result(tmp_path / "raw.fits"), pickle.loads(pickle.dumps(raw))):
        assert repr(other) == repr(raw)
        assert_array_equal(other.baseline_cube().flux, baselines)
    raw[3, 4].write(tmp_path / "one.fits")
    assert_allclose(read_result(tmp_path / "one.fits").residual.flux, raw[3, 4].residual.flux)
    assert np.isfinite(raw.measure()["area_error"]).all()
    clouds = raw.link()
    assert_array_equal(clouds.baseline_cube().flux, baselines)
    assert clouds.table["n_pixels"][:2].tolist() == [168, 168]
    assert_flux(clouds)


def test_the_posterior_keeps_the_shared_baseline():
    fit = auto((DATA + RAW)[:5, :6], posterior=True)
    assert error(fit, RAW[:5, :6]) < 0.3
    pixel = fit[2, 2]._record
    assert_array_equal(pixel.sampled[0].terms, pixel.solution.terms)


def test_the_baseline_cube_is_of_the_kind_that_came_in():
    fit = decompose_cube(cube(2 + 0.1 * white((96, 2, 3))), baseline=0)
    assert fit.baseline_cube().wcs.has_celestial
    assert u.allclose(fit.baseline_cube().unmasked_data[:], 2 * u.K, atol=0.05 * u.K)


def test_smoothing_pools_a_trend_across_a_hole():
    trend, levels = 20 * (X * Y)[..., 0], np.ones(SHAPE[:2])
    levels[:3, :3] = np.inf
    maps, noise = (np.isfinite(levels) * white((n, *SHAPE[:2]), n) for n in (1, 32))
    found = smooth_maps(np.isfinite(levels) * trend + maps, noise, levels)
    assert abs(found - trend).max() < 0.6
