"""What adjacent spectra add, and what they must not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter
from synthetic import CUBE_X, cube, hanning, profile, white

from specutils_agd import decompose_cube


def field(amplitude, noise=0.1):
    line = profile(CUBE_X, 1, 24, 1.5)[:, None, None]
    return cube(amplitude * line + noise * white((CUBE_X.size, *np.shape(amplitude))))


def test_faint_cloud_is_recovered():
    faint = field(np.full((16, 16), 0.17))  # a signal-to-noise ratio of 4
    assert np.mean(decompose_cube(faint, neighbors=False).maps["n_components"] == 1) < 0.6
    assert np.mean(decompose_cube(faint).maps["n_components"] == 1) > 0.95


@pytest.mark.parametrize("height", [0.5, 5, 500])
@pytest.mark.parametrize("where", [np.s_[4, 4], np.s_[0, 0], np.s_[:, 5:], np.s_[3]])
def test_point_sources_edges_and_filaments_stay_as_they_are(where, height):
    amplitude = np.zeros((9, 9))
    amplitude[where] = height
    maps = decompose_cube(field(amplitude)).maps
    assert_array_equal(maps["n_components"].value, amplitude > 0)
    assert_allclose(maps["amplitude"].value[where], height, atol=0.2)


@pytest.mark.parametrize("beam", [0, 0.8, 2])
def test_blank_sky_stays_blank_under_a_beam(beam):
    noise = gaussian_filter(white((CUBE_X.size, 50, 50)), (0, beam, beam), mode="wrap")
    assert len(decompose_cube(cube(noise))) < 0.02 * 2500


def test_each_pixel_sets_its_own_amplitude_and_errors_hold():
    amplitude = np.random.default_rng(1).uniform(1, 2, (20, 20))
    table = decompose_cube(field(amplitude)).components
    table = table[table["significance"] > 10]
    pulls = (table["amplitude"].value - amplitude.ravel()) / table["amplitude_error"].value
    assert 0.85 < pulls.std() < 1.1


def test_noise_correlation_is_pooled_over_the_cube():
    fit = decompose_cube(cube(np.moveaxis(hanning((12, 12, CUBE_X.size)), -1, 0)))
    assert fit[0, 0].noise_correlation == fit[7, 3].noise_correlation
    assert fit[0, 0].noise_correlation == pytest.approx(2 / 3, abs=0.03)


@pytest.mark.parametrize("threshold", [3, 5])
def test_a_threshold_that_the_user_sets_is_a_floor(threshold):
    faint = field(np.full((16, 16), 0.17))
    assert decompose_cube(faint).components["significance"].min() < 3
    fit = decompose_cube(faint, snr_threshold=threshold)
    for result in (fit, fit.link()):
        assert len(result.components) > 3
        assert result.components["significance"].min() >= threshold


@pytest.mark.parametrize("fwhm", [1.2, 2, 3])
def test_twenty_channels_share_their_noise_and_keep_their_flux(fwhm):
    channel, y, x = np.ogrid[:20, -20:20, -20:20]
    height = 8 * np.exp(-((np.hypot(x, y) / 13) ** 4))
    model = height * np.exp(-0.5 * ((channel - 9.5 - x / 4) * 2.355 / fwhm) ** 2)
    fit = decompose_cube(cube(model + white(model.shape)))
    # Alone, twenty channels would give the noise to 16%, and these would be 0.74 and 1.26.
    assert_allclose(np.percentile(fit.maps["noise"].value, [5, 95]), 1, atol=0.18)
    masked = np.broadcast_to(height > 2, model.shape)
    found = fit.model_cube().filled_data[:].value
    assert found[masked].sum() == pytest.approx(model[masked].sum(), rel=0.1)
    assert np.mean(fit.maps["n_components"].value[height[0] < 0.1] > 0) < 0.01
