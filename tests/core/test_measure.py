"""Measurements, against theory and against the scatter in simulations."""

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks
from scipy.special import erf, voigt_profile
from specutils import SpectralRegion
from synthetic import KMS, X, cube, hanning, observed, profile, spectrum, white

from specutils_agd import AGDWarning, Multiplet, Settings, decompose, decompose_cube, read_result

BLEND = np.array([[2.0, -2.0, 1.5], [1.2, 2.0, 2.0]])
NAMES = ("area", "centroid", "dispersion", "w50", "w20", "midpoint", "equivalent_width")


def by_quadrature(lines, continuum):
    x = np.linspace(-30, 30, 600001)
    y = profile(x, lines)
    area, centroid = np.trapezoid(y, x), np.average(x, weights=y)
    shape = y / y[abs(y).argmax()]
    peaks = shape[find_peaks(shape)[0]]  # there are one or two
    half, fifth = ([x[shape >= q * peaks[i]][i] for i in (0, -1)] for q in (0.5, 0.2))
    widths = np.ptp(half), np.ptp(fifth), np.mean(half)
    dispersion = np.average((x - centroid) ** 2, weights=y) ** 0.5
    return dict(zip(NAMES, (area, centroid, dispersion, *widths, -area / continuum), strict=True))


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(
    "lines", [BLEND[:1], BLEND, -BLEND * [1, -1, -1], [[1, -9, 1], [0.6, 9, 2]]], ids=str
)
def test_values_are_those_of_the_summed_profile(lines, direction):
    x = X[::direction]
    data = spectrum(5 + observed(lines, x, noise=1e-5), x)
    found = decompose(data, baseline=0, sign="both").measure()
    for name, expected in by_quadrature(lines, 5).items():
        assert found[name].value == pytest.approx(expected, abs=1e-3), name
    assert (found["area"].unit, found["equivalent_width"].unit) == (u.K * KMS, KMS)


@pytest.mark.parametrize("noise", [white, hanning])
def test_errors_match_the_scatter(noise):
    flux = 3 + profile(X, BLEND) + 0.04 * noise((400, X.size))
    found = decompose_cube(spectrum(flux), baseline=1).measure()
    for name, expected in by_quadrature(BLEND, 3).items():
        pulls = (found[name].value - expected) / found[f"{name}_error"].value
        assert np.percentile(abs(pulls), 68.3) == pytest.approx(1, abs=0.18), name


GALAXY_X = np.arange(-1000, 1000, 5.0)


def galaxy(tilt):
    """Two horns on a plateau, whose sides are at half height near -250 and 250 km/s."""
    x = np.clip(GALAXY_X / 250, -1, 1)
    return (1 + erf((250 - abs(GALAXY_X)) / 15)) / 2 * (1 + x**2) * (1 + tilt * x)


@pytest.mark.filterwarnings("ignore:single channels stand out")
@pytest.mark.parametrize("tilt", [0.3, -0.45, 0.55])
def test_each_horn_of_a_lopsided_galaxy_sets_its_own_side(tilt):
    flux = 20 * galaxy(tilt) + white(400)
    flux[180] += 100  # interference
    found = decompose(spectrum(flux, GALAXY_X)).measure()
    assert found["w50"].value == pytest.approx(500, abs=15)
    assert found["midpoint"].value == pytest.approx(0, abs=8)


@pytest.mark.parametrize("height", [1.0, 1.7])
def test_the_width_of_a_faint_galaxy_is_not_that_of_one_horn(height):
    flux = height * galaxy(0.2) + hanning((100, 400))
    found = decompose_cube(spectrum(flux, GALAXY_X)).measure()
    for name, expected in (("w50", 503), ("midpoint", 0)):
        assert np.mean(abs(found[name].value - expected) > 4 * found[f"{name}_error"].value) < 0.04


def test_a_line_on_a_pedestal_has_the_usual_width():
    x, lines = np.linspace(-30, 30, 600001), [[3, 0, 1], [1, 1, 6]]
    y, found = profile(x, lines), decompose(spectrum(observed(lines, noise=1e-4))).measure()
    assert found["w50"].value == pytest.approx(np.ptp(x[y > y.max() / 2]), rel=1e-3)


def test_errors_cover_a_plateau_that_was_not_fitted():
    flux = profile(GALAXY_X, 6, 230, 15) + 2.5 * (abs(GALAXY_X) < 250) + white(400)
    fit = decompose(spectrum(flux, GALAXY_X), max_fwhm=50 * KMS, snr_threshold=12)
    found = fit.measure()
    assert len(fit) == 1
    assert 500 - found["w50"].value < 3 * found["w50_error"].value < 1000


def test_the_midpoint_of_any_line_of_a_multiplet_is_the_source_s_velocity():
    x, doublet = np.linspace(4900, 5100, 801), Multiplet([4950, 5050] * u.AA, [1, 0.5])
    data = spectrum(
        observed([[2, 4954.95, 1.5], [0.98, 5055.05, 1.53]], x, 0.002), x, axis_unit=u.AA
    )
    found = decompose(data, multiplet=doublet).measure((5030 * u.AA, 5080 * u.AA))
    assert found["midpoint"].value == pytest.approx(5055.05, abs=0.01)
    assert u.isclose(found["velocity_midpoint"], found["velocity"], rtol=1e-4)


def test_a_blend_is_known_better_than_its_parts():
    result = decompose(spectrum(observed(BLEND)))
    quadrature = np.linalg.norm(result.components["area_error"])
    assert result.measure()["area_error"] < 0.6 * quadrature


@pytest.mark.parametrize(
    "region", [SpectralRegion(-11.9 * KMS, -20 * KMS), SpectralRegion(60 * u.pix, 120 * u.pix)]
)
def test_a_region_takes_whole_components(region):
    result = decompose(spectrum())
    found, first = result.measure(region), result.components[0]
    for ours, theirs in (("area", "area"), ("centroid", "mean"), ("w50", "fwhm")):
        assert u.isclose(found[ours], first[theirs], rtol=1e-4)
        assert u.isclose(found[f"{ours}_error"], first[f"{theirs}_error"], rtol=0.02)


def test_nothing_to_measure():
    found = decompose(spectrum()).measure(SpectralRegion(20 * KMS, 30 * KMS))
    assert found["area"] == 0
    assert all(np.isnan(found[name]) for name in (*NAMES[1:], "area_error"))
    assert all(map(np.isnan, decompose(spectrum(X * np.nan)).measure().values()))
    with pytest.raises(ValueError, match="no channel"):
        decompose(spectrum()).measure(SpectralRegion(50 * KMS, 60 * KMS))
    with pytest.raises(TypeError, match="SpectralRegion"):
        decompose(spectrum()).measure((0, 1))


@pytest.mark.parametrize("baseline", [None, 1])
def test_no_continuum_no_equivalent_width(baseline):
    assert np.isnan(decompose(spectrum(), baseline=baseline).measure()["equivalent_width"])


def test_area_and_residual_add_up_to_the_flux_observed():
    flux = observed([[2, 0, 1], [1, 29, 2]]) + 0.01
    found = decompose(spectrum(flux)).measure()
    assert (found["area"] + found["residual_area"]).value == pytest.approx(0.2 * flux.sum())


@pytest.mark.parametrize("ends", [(-4.1, 0.1), (0.1, 20.1)])
def test_they_also_add_up_in_a_region_that_cuts_lines(ends):
    flux = observed(BLEND)
    found = decompose(spectrum(flux)).measure(ends * KMS)
    expected = 0.2 * flux[(X > ends[0]) & (X < ends[1])].sum()
    assert (found["area"] + found["residual_area"]).value == pytest.approx(expected)


def test_velocities_are_those_of_a_velocity_axis():
    rest = 1.42 * u.GHz
    frequency = (X * KMS).to_value(u.Hz, u.doppler_radio(rest))
    data = spectrum(x=frequency, axis_unit=u.Hz, rest_value=rest, velocity_convention="radio")
    found, expected = decompose(data).measure(), decompose(spectrum()).measure()
    pairs = {"velocity": "centroid", "velocity_midpoint": "midpoint"}
    pairs |= {f"velocity_{n}": n for n in ("area", "dispersion", "w20")}
    for ours, theirs in pairs.items():
        assert u.isclose(found[ours], expected[theirs], rtol=1e-3)
        assert u.isclose(found[f"{ours}_error"], expected[f"{theirs}_error"], rtol=0.01)


def test_a_cube_gives_maps_of_its_pixels_measurements(tmp_path):
    fit, region = decompose_cube(cube()), SpectralRegion(25 * KMS, 40 * KMS)
    maps = fit.measure(region)
    assert maps["w50"].wcs.has_celestial
    for name, value in fit[2, 3].measure(region).items():
        assert_allclose(maps[name].value[2, 3], value.value)
    fit.write(tmp_path / "fit.fits")
    with pytest.warns(AGDWarning, match="residual_area is NaN.*cube=cube"):
        blind = read_result(tmp_path / "fit.fits").measure(region)
    assert_array_equal(blind["area"].value, maps["area"].value)
    # Without the data, a noise that varies along the band is taken to be even.
    assert_allclose(blind["area_error"].value, maps["area_error"].value, rtol=0.05)
    assert np.isnan(blind["residual_area"].value).all()


@pytest.mark.parametrize("resolution", [None, 2 * KMS])
def test_equivalent_width_of_saturated_absorption(resolution):
    lines = [[3.0, -2.0, 1.0], [1.0, 2.0, 1.5]]
    ratio = np.exp(-profile(X, lines))
    if resolution is not None:
        ratio = gaussian_filter1d(ratio, 2 / 2.355 / 0.2)
    flux = (4 + 0.02 * X) * ratio + 0.04 * white((200, X.size))
    fit = decompose_cube(spectrum(flux), absorption=True, baseline=1, resolution=resolution)
    found = fit.measure()
    width, error = found["equivalent_width"].value, found["equivalent_width_error"].value
    pulls = (width - 0.2 * (1 - ratio).sum()) / error
    assert np.percentile(abs(pulls), 68.3) == pytest.approx(1, abs=0.25)
    assert np.median(found["area"].to_value(KMS)) == pytest.approx(4.5 * 2.5066, rel=0.03)
    assert abs(np.median(found["residual_area"].value)) < 0.02


def test_widths_of_a_voigt_profile():
    x = np.linspace(-30, 30, 600001)
    y = voigt_profile(x, 0.3, 1.5) / voigt_profile(0, 0.3, 1.5)
    found = decompose(spectrum(y[::2000] + 1e-4 * white(301)), profile="voigt").measure()
    assert found["w50"].value == pytest.approx(np.ptp(x[y > 0.5]), rel=2e-3)
    assert found["w20"].value == pytest.approx(np.ptp(x[y > 0.2]), rel=2e-3)


def test_a_multiplet_has_the_width_of_one_line_and_the_flux_of_all():
    x, doublet = np.linspace(4900, 5100, 801), Multiplet([4950, 5050] * u.AA, [1, 0.5])
    lines, continuum = (
        np.array([[2, 4950, 1.5], [4950 / 5050, 5050, 1.5 * 5050 / 4950]]),
        3 + (x - 5000) / 100,
    )
    data = spectrum(continuum + observed(lines, x, 0.002), x, axis_unit=u.AA)
    found = decompose(data, multiplet=doublet, baseline=1).measure()
    areas = 2.5066 * lines[:, 0] * lines[:, 2]
    assert found["area"].value == pytest.approx(areas.sum(), rel=0.02)
    assert found["w50"].value == pytest.approx(2.355 * 1.5, rel=0.01)
    assert found["equivalent_width"].value == pytest.approx(-(areas / [2.5, 3.5]).sum(), rel=0.02)
    assert u.isclose(found["velocity"], 0 * KMS, atol=1 * KMS)


def test_channels_that_were_cleaned_away_are_no_flux(tmp_path):
    flux = 3 + observed()
    flux[250] += 50
    result = decompose(spectrum(flux), Settings.auto())
    result.write(tmp_path / "result.fits")
    for each in (result, read_result(tmp_path / "result.fits")):
        assert each.ignored[250]
        assert_array_equal(each.residual.mask, each.ignored)
        assert "1 channel ignored" in repr(each)
        assert abs(each.measure()["residual_area"].value) < 0.5
