"""The table and the labels of clouds whose moments are known."""

import astropy.units as u
import numpy as np
import pytest
from astropy.table import vstack
from numpy.testing import assert_allclose, assert_array_equal
from radio_beam import Beam
from scipy.ndimage import gaussian_filter
from spectral_cube import SpectralCube
from synthetic import CUBE_X, KMS, cube, cube_values, cube_wcs, spectrum, white

from specutils_agd import decompose_cube, decompose_together, read_result

V, Y, X = CUBE_X[:, None, None], *np.ogrid[-14:14, -14:14]
# The major axis is 30 degrees east of north, and east is towards -x.
ALONG, ACROSS = 0.75**0.5 * Y - 0.5 * X, 0.75**0.5 * X + 0.5 * Y
CLOUD = 8 * np.exp(-(ALONG**2) / 24.5 - ACROSS**2 / 8 - (V - 24 - 0.4 * ALONG) ** 2 / 4.5)
SUM = CLOUD.sum() * 0.5 * KMS
TRUTH = {
    "flux": SUM * u.K * (0.01 * u.deg) ** 2,
    "major_stddev": 0.035 * u.deg,
    "minor_stddev": 0.02 * u.deg,
    "position_angle": 30 * u.deg,
    "dispersion": np.hypot(1.5, 0.4 * 3.5) * KMS,
}


def table(values, unit=u.K, wcs=None, **others):
    data = SpectralCube(values * unit, wcs or cube_wcs(), **others)
    return decompose_cube(data).link().table


@pytest.fixture(scope="module")
def bright():
    return CLOUD + 0.02 * white(CLOUD.shape)


def test_moments_of_a_gaussian_cloud(bright):
    row = table(bright)[0]
    for name, expected in TRUTH.items():
        assert u.isclose(row[name], expected, rtol=0.015), name
    assert "major_stddev_deconvolved" not in row.colnames


def test_the_beam_is_taken_out_of_the_flux_and_the_sizes(bright):
    fwhm = 0.01 * np.sqrt(8 * np.log(2)) * u.deg  # a stddev of one pixel
    row = table(bright, u.Jy / u.beam, beam=Beam(1.5 * fwhm, fwhm, 120 * u.deg))[0]
    assert u.isclose(row["flux"], SUM * u.Jy / (2 * np.pi * 1.5), rtol=0.01)
    assert u.isclose(row["major_stddev_deconvolved"], (3.5**2 - 1) ** 0.5 * 0.01 * u.deg, rtol=0.02)
    assert u.isclose(row["minor_stddev_deconvolved"], 1.75**0.5 * 0.01 * u.deg, rtol=0.04)
    row = table(bright, u.Jy / u.beam, beam=Beam(2.5 * fwhm))[0]
    assert np.isnan([row[f"minor_stddev_deconvolved{end}"].value for end in ("", "_error")]).all()


@pytest.mark.parametrize(
    ("unit", "pixel"), [(u.Jy, u.Jy), (u.Jy / u.pix, u.Jy), (u.MJy / u.sr, 0.030462 * u.Jy)]
)
def test_flux_in_other_units(bright, unit, pixel):
    assert u.isclose(table(bright, unit)["flux"][0], SUM * pixel, rtol=0.01)


def test_a_frequency_axis_gives_velocities(bright):
    rest = {"rest_value": 1.42 * u.GHz, "velocity_convention": "radio"}
    x = (CUBE_X * KMS).to_value(u.MHz, u.doppler_radio(rest["rest_value"]))
    data = spectrum(np.moveaxis(bright, 0, -1), x, u.Jy, u.MHz, **rest)
    row, expected = decompose_cube(data).link().table[0], TRUTH | {"flux": SUM * u.Jy}
    for name in ("flux", "dispersion"):
        assert u.isclose(row[name], expected[name], rtol=0.015)


def test_a_flux_density_on_wavelengths_gives_an_energy_flux(bright):
    data = spectrum(np.moveaxis(bright, 0, -1), 5000 + CUBE_X, u.Jy, u.AA)
    expected = SUM.value * u.Jy * u.AA * (1 / (5024 * u.AA) ** 2) * 299792.458 * KMS
    assert u.isclose(decompose_cube(data).link().table["flux"][0], expected, rtol=0.01)


def test_sizes_are_on_the_sky_or_else_in_pixels(bright):
    wcs = cube_wcs()
    wcs.wcs.crpix[1], wcs.wcs.cdelt[0] = -5985, -0.02  # at 60 degrees, the pixels are square
    row = table(bright, wcs=wcs)[0]
    for name, expected in TRUTH.items():
        assert u.isclose(row[name], expected, rtol=0.015), name
    row = decompose_cube(spectrum(np.moveaxis(bright, 0, -1), CUBE_X)).link().table[0]
    assert u.isclose(row["major_stddev"], 3.5 * u.pix, rtol=0.015)
    assert u.isclose(row["position_angle"], 30 * u.deg, rtol=0.015)


@pytest.mark.parametrize("beam", [0, 1.3], ids=["white", "smoothed"])
def test_errors_match_the_scatter(beam):
    cloud = (3 * CLOUD / CLOUD.max(axis=0) ** 0.8)[:, 6:22, 6:22]  # it has no faint edge
    noises = (gaussian_filter(white(cloud.shape, seed), (0, beam, beam)) for seed in range(16))
    rows = vstack([table(cloud + 0.1 * noise / noise.std())[:1] for noise in noises])
    # The errors take the cloud to be many beams wide, and are too large for this small one.
    least = 0.3 if beam else 0.6
    for name in TRUTH:
        assert least < rows[name].std() / np.median(rows[f"{name}_error"]) < 1.6, name


def test_errors_cover_the_outskirts_that_are_too_faint_to_find():
    row = table(CLOUD + 0.5 * white(CLOUD.shape))[0]
    for name, expected in TRUTH.items():
        assert abs(row[name] - expected) < 3.5 * row[f"{name}_error"] < 0.6 * expected, name


def test_a_cloud_on_the_seam_of_a_whole_circle_is_whole():
    wcs, x, y = cube_wcs(), np.arange(72), np.arange(-4, 5)[:, None]
    wcs.wcs.cdelt[:2], wcs.wcs.crpix[:2], wcs.wcs.crval[0] = (-5, 5), (36.5, 5), 0
    shape = np.exp(-(((x - 0.5 + 36) % 72 - 36) ** 2) / 18 - y**2 / 2)
    values = 9 * shape * np.exp(-((V - 24) ** 2) / 4.5) + 0.05 * white((96, 9, 72))
    (row,) = table(values, wcs=wcs)
    assert row["x"] == pytest.approx(0.5, abs=0.05)
    assert u.isclose(row["major_stddev"], 15 * u.deg, rtol=0.03)


def test_labels_are_of_the_brightest_cloud_above_the_noise(tmp_path):
    values = cube_values()
    values[:, 0, 0] = np.nan
    decompose_cube(cube(values)).link().write(tmp_path / "clouds.fits")
    clouds = read_result(tmp_path / "clouds.fits")  # the data are not needed
    clouds.label_cube().write(tmp_path / "labels.fits")
    labels = SpectralCube.read(tmp_path / "labels.fits")
    heights = np.array(
        [
            c["amplitude"].value * np.exp(-0.5 * ((V - c["mean"].value) / c["stddev"].value) ** 2)
            for c in clouds
        ]
    )
    seen = heights.sum(axis=0) > clouds.maps["noise"].value
    assert_array_equal(labels.unitless_filled_data[:], np.where(seen, heights.argmax(0), np.nan))
    assert labels.wcs.celestial.wcs.compare(cube().wcs.celestial.wcs, cmp=1)
    assert_allclose(labels.spectral_axis.to_value(KMS), CUBE_X, atol=1e-9)


def test_labels_of_absorption_and_of_several_cubes():
    dips = cube(5 * np.exp(-cube_values() / 5))
    clouds = decompose_cube(dips, absorption=True, baseline=0).link()
    assert_array_equal(clouds.label_cube()[:, 3, 3].value[[2, 31, 66]], [np.nan, 1, 0])
    assert "flux" not in clouds.table.colnames
    both = decompose_together({"a": cube(), "b": cube(cube_values(seed=1))}).link()
    assert_array_equal(both.label_cube()["b"][:, 3, 3].value[[2, 31, 66]], [np.nan, 1, 0])
