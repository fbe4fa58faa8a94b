"""Clouds, on cubes whose clouds are known."""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.table import QTable
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter
from synthetic import CUBE_X, KMS, assert_identical, cube, cube_values, rows, spectrum, white
from testbed import clouds as simulated
from testbed import gas, suites

from specutils_agd import Clouds, Multiplet, decompose_cube, decompose_together, read_result
from specutils_agd._cube.linking.surfaces import QUADRIC, Surfaces

V, Y, X = CUBE_X[:, None, None], *np.ogrid[:30, :30]
RADIUS = np.hypot(X - 14.5, Y - 14.5)


def line(amplitude, mean, stddev):
    return amplitude * np.exp(-0.5 * ((V - mean) / stddev) ** 2) * np.ones((30, 30))


def linked(*lines, **options):
    return decompose_cube(cube(sum(lines) + 0.1 * white((96, 30, 30))), **options).link()


@pytest.fixture(scope="module")
def clouds():
    return decompose_cube(cube()).link()


@pytest.mark.parametrize("second", [(0.8, 1.6), (1.5, 1.2)], ids=["unlike", "twins"])
def test_clouds_keep_their_identity_through_a_crossing(second):
    slope = 0.3 * (X - 14.5) + 0 * Y
    found = linked(line(1.5, 24 + slope, 1.2), line(second[0], 24 - slope, second[1]))
    rising, falling = sorted(range(2), key=lambda i: found[i]["mean"].value[15, 0])
    for i, sign in ((rising, 1), (falling, -1)):
        off = abs(found[i]["mean"].value - 24 - sign * slope)
        assert np.mean(off[abs(slope) > 1.5] < 0.7) > 0.97
    assert found.table["n_pixels"][2:].sum() < 100
    members = found.components[found.components["cloud"] >= 0]
    assert len(np.unique(members["spectrum", "cloud"])) == len(members)


@pytest.mark.parametrize(
    "height",
    [2 * np.exp(-RADIUS / 9), 2 * np.exp(-((RADIUS - 10) ** 2) / 18)],
    ids=["disc", "ring"],
)
def test_a_rotating_galaxy_is_one_cloud(height):
    found = linked(line(height, 24 + 8 * (X - 14.5) / np.hypot(RADIUS, 4), 1.5))
    assert found.table["n_pixels"][0] > 0.95 * len(found.components)


def test_a_disc_whose_lines_a_beam_has_skewed_is_one_cloud():
    radius = np.hypot(Y - 14.5, (X - 14.5) / 0.5)
    mean = 24 + 12 * np.tanh(radius / 4) * (Y - 14.5) / radius
    disc = gaussian_filter(line(3 * np.exp(-((radius / 12) ** 4)), mean, 1.0), (0, 1.2, 1.2))
    area = linked(disc).table["area"]
    assert area[0] > 0.8 * area.sum()


def test_a_narrow_cloud_that_fades_on_a_broad_one_keeps_its_own_lines():
    found = linked(line(3 * np.exp(-(RADIUS**2) / 80), 22 + X / 10, 0.7), line(1, 23 + Y / 10, 4))
    assert np.nanmin(found[0]["stddev"].value) > 2 > np.nanmax(found[1]["stddev"].value)


@pytest.mark.parametrize(("gap", "count"), [(2.5, 1), (4.5, 2)])
def test_like_clumps_are_two_clouds_if_the_dip_between_them_is_deep(gap, count):
    height = sum(np.exp(-((X - 14.5 + s * gap) ** 2 + (Y - 15) ** 2) / 18) for s in (-1.5, 1.5))
    assert len(linked(line(3 * height, 20, 1.2))) == count


def test_the_smallest_cloud_has_five_pixels():
    four, five = (X < 2) & (Y < 2), (X == 20) & (abs(Y - 20) < 3)
    assert linked(line(four + five, 20, 1.2)).table["n_pixels"].tolist() == [5]


def test_turbulent_clouds_are_whole_and_repeatable_but_a_gap_parts_them():
    truth, x = gas.make(24, 4), np.arange(24)[:, None]
    flux = truth.flux * (abs(x - 11.5) > 2) + 0.1 * white(truth.flux.shape)
    copies = (flux + 0.014 * white(flux.shape, seed) for seed in (1, 2))
    one, two = (decompose_cube(spectrum(each, truth.x)).link() for each in copies)
    assert simulated.kept_flux(one.components, two.components) > 0.75
    assert one.table["n_pixels"].max() in range(220, 250)


def turbulence(slope):
    frequency = np.hypot(*np.meshgrid(*[np.fft.fftfreq(30)] * 2))
    spectra = np.fft.fft2(white((3, 30, 30), 2)) * np.where(frequency > 0, frequency, 1e9) ** -slope
    height, mean, width = (part / part.std() for part in np.fft.ifft2(spectra).real)
    return line(np.exp(0.5 * height), 24 + 2.5 * mean, 1.5 * np.exp(0.25 * width))


def test_a_turbulent_cloud_is_not_given_components_where_its_parts_meet():
    assert len(linked(turbulence(1.8)).components) == pytest.approx(900, rel=0.06)


def test_scores_on_twelve_clouds_that_overlap_and_cross():
    suite, owners = simulated.make(48, 1)
    found = decompose_cube(spectrum(suite.flux.reshape(48, 48, -1), suite.x)).link()
    edges = np.cumsum(found.maps["n_components"].value)[:-1]
    lines, labels = np.split(rows(found), edges), np.split(found.components["cloud"].value, edges)
    assert suites.f_score(lines, suite.truth) > 0.87
    assert simulated.link_score(lines, labels, suite.truth, owners) > 0.78


def test_clouds_of_a_multiplet():
    v, y, x = np.ogrid[-25:25:0.1, :12, :12]
    pattern = Multiplet(
        (np.array([0, -8, 9]) * KMS).to(u.GHz, u.doppler_radio(90 * u.GHz)), [5, 3, 1], opacity=True
    )

    def cloud(height, mean, tau):
        depth = sum(
            s / 9 * np.exp(-((v - mean - o) ** 2) / 0.18) for o, s in ((0, 5), (-8, 3), (9, 1))
        )
        return height * -np.expm1(-tau * depth)

    flux = cloud(2, -1 + x / 20, 4) + cloud(1.5 * (y < 7), 1.5, 1) + 0.05 * white((500, 12, 12))
    found = decompose_cube(spectrum(np.moveaxis(flux, 0, -1), v.ravel()), multiplet=pattern).link()
    assert_allclose(found.table["n_pixels"], [144, 84], atol=2)
    assert_allclose(found.table["velocity"].value, [-0.725, 1.5], atol=0.02)
    assert_allclose([np.nanmedian(maps["tau"].value) for maps in found], [4, 1], atol=0.25)


def test_priors_sharpen_a_faint_cloud():
    mean = 20 + X / 10 + 0 * Y
    fit = decompose_cube(cube(line(0.3, mean, 1.2) + 0.1 * white((96, 30, 30))), neighbors=False)
    before, after = fit.maps["mean"].value - mean, fit.link()[0]["mean"].value - mean
    assert np.isfinite(after).mean() > max(np.isfinite(before).mean(), 0.98)
    assert np.nanstd(after) < 0.5 * np.nanstd(before)


def test_a_point_source_and_a_sharp_edge_survive():
    point, spike = (X == 7) & (Y == 7), (X == 9) & (Y == 20)
    found = linked(line((X < 15) * (1 + 2 * spike), 15, 1.2), line(0.6 * point, 35, 1.2))
    inside = np.isfinite(found[0]["mean"].value)
    assert inside[:, :15].mean() > 0.99
    assert inside[:, 15:].sum() <= 3
    assert found.maps["amplitude"].value[20, 9] == pytest.approx(3, abs=0.25)
    alone = found.components[abs(found.components["mean"] - 35 * KMS) < 1 * KMS]
    assert alone["x", "y", "cloud"].as_array().tolist() == [(7, 7, -1)]


def test_emission_and_absorption_are_different_clouds():
    found = linked(line(np.where(X < 15, 1, -1), 20, 1.2), 2, sign="both", baseline=0)
    assert sorted(np.sign(found.table["amplitude"].value)) == [-1, 1]


def test_noise_and_blanks_have_no_clouds(tmp_path):
    found = linked(np.where(X < 3, np.nan, 0))
    assert (len(found), len(found.table)) == (0, 0)
    assert "0 clouds" in repr(found)
    found.write(tmp_path / "none.fits")
    plt.close(found.plot())


def test_table_describes_the_clouds(clouds):
    broad, narrow = clouds.table
    assert (broad["n_pixels"], broad["x"]) == (42, pytest.approx(3, abs=0.05))
    assert u.isclose(narrow["mean"], 15.75 * KMS, atol=0.03 * KMS)
    assert u.isclose(narrow["fwhm"], 2.355 * 1.2 * KMS, rtol=0.02)
    assert u.isclose(narrow["area"], 42 * 2 * 1.2 * np.sqrt(2 * np.pi) * u.K * KMS, rtol=0.02)
    assert u.isclose(narrow["glon"], 29.97 * u.deg, atol=1e-3 * u.deg)
    # A quarter of a km/s for each pixel of 0.01 degrees, and x runs to the west.
    assert u.isclose(narrow["gradient"], 25 * KMS / u.deg, rtol=0.05)
    assert u.isclose(narrow["gradient_angle"], 270 * u.deg, atol=4 * u.deg)
    plain = decompose_cube(spectrum(np.moveaxis(cube_values(), 0, -1), CUBE_X)).link().table[1]
    assert u.isclose(plain["gradient"], 0.25 * KMS / u.pix, rtol=0.05)
    assert u.isclose(plain["gradient_angle"], 270 * u.deg, atol=4 * u.deg)


def test_indexing(clouds):
    assert [maps["mean"].wcs.has_celestial for maps in clouds] == [True, True]
    assert clouds[-1]["mean"].value[2, 3] == clouds[2, 3].components["mean"][0].value
    assert clouds.link() is clouds
    with pytest.raises(IndexError, match="no cloud 2"):
        clouds[2]


def test_blocks_and_workers_do_not_matter(clouds, tmp_path, monkeypatch):
    monkeypatch.setattr("specutils_agd._cube.blocks._BLOCK_VALUES", 96 * 8)
    other = decompose_cube(cube(), workers=3, block_size=5, checkpoint=tmp_path).link()
    assert_identical(other, clouds)


def test_clouds_are_stored(clouds, tmp_path):
    clouds.write(tmp_path / "clouds.fits")
    again = read_result(tmp_path / "clouds.fits", cube=cube())
    assert isinstance(again, Clouds)
    assert_identical(again, clouds)
    assert repr(again) == repr(clouds)
    assert_array_equal(again.measure()["area"].value, clouds.measure()["area"].value)
    assert_array_equal(
        QTable.read(tmp_path / "clouds.fits", hdu="CLOUDS")["area"], clouds.table["area"]
    )
    clouds.write(tmp_path / "clouds.ecsv")
    assert_array_equal(QTable.read(tmp_path / "clouds.ecsv")["cloud"], clouds.components["cloud"])


def test_figure(clouds):
    figure = clouds.plot()
    figure.canvas.draw()
    assert figure.get_suptitle() == "2 clouds; status: 42 ok"
    plt.close(figure)


def test_linking_needs_an_image_and_its_data(tmp_path):
    with pytest.raises(ValueError, match="two spatial axes"):
        decompose_cube(spectrum(cube_values()[:, 0].T, CUBE_X)).link()
    decompose_cube(cube()).write(tmp_path / "fit.fits")
    with pytest.raises(ValueError, match="cube=cube"):
        read_result(tmp_path / "fit.fits").link()


def test_clouds_of_a_sampled_fit_and_of_several_spectra():
    sampled = decompose_cube(cube(cube_values((3, 4))), posterior=True).link()
    assert sampled.table["n_pixels"].tolist() == [12, 12]
    assert (sampled.components["probability"] > 0.9).all()
    both = decompose_together([cube(), cube(cube_values(seed=1))]).link(workers=1)
    assert both.table["n_pixels"].tolist() == [42, 42]
    assert u.allclose(both.table["area_0"], both.table["area_1"], rtol=0.03)
    assert "stability" in repr(both)


def test_stability_tells_a_clear_cloud_from_a_part_of_turbulent_gas(clouds):
    assert (clouds.table["stability"] > 0.95).all()
    stability = linked(turbulence(1.3)).table["stability"]
    assert 0 < np.median(stability) < 0.85


def test_lines_on_pedestals_are_linked_and_not_refitted():
    lines = line(2, 20 + X / 10, 0.7) + line(0.8, 21 + Y / 10, 5)
    fit = decompose_cube(cube(lines + 0.1 * white((96, 30, 30))))
    found = fit.link()
    assert_array_equal(rows(found), rows(fit))
    assert (found.table["n_pixels"][:2] > 880).all()


def test_a_little_more_noise_leaves_the_clouds_as_they_were():
    suite, _ = simulated.make(32, 5)
    copies = (suite.flux + 0.013 * white(suite.flux.shape, seed) for seed in (1, 2))
    one, two = (decompose_cube(spectrum(c.reshape(32, 32, -1), suite.x)).link() for c in copies)
    assert simulated.kept_flux(one.components, two.components) > 0.88


def test_joined_surfaces_are_those_of_all_their_points():
    xy, values, group = 1000 + 5 * white((60, 2)), white(60, 1), np.arange(60) % 2
    parts = Surfaces.of(group, xy, values, np.ones(60), QUADRIC)
    x, y = (xy - 1000).T
    terms = np.column_stack([x**0, x, y, x * x, x * y, y * y])
    whole = parts.joined(np.array([0]), np.array([1]))
    assert_allclose(whole.misfit(), np.linalg.lstsq(terms, values)[1], rtol=1e-4)
