"""Measurements, against theory and against the scatter in simulations."""

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from specutils import SpectralRegion
from synthetic import KMS, X, cube, hanning, observed, profile, spectrum, white

from specutils_agd import AGDWarning, decompose, decompose_cube, read_result

BLEND = np.array([[2.0, -2.0, 1.5], [1.2, 2.0, 2.0]])
NAMES = ("area", "centroid", "dispersion", "w50", "w20", "equivalent_width")


def by_quadrature(lines, continuum):
    x = np.linspace(-30, 30, 600001)
    y = profile(x, lines)
    area, centroid = np.trapezoid(y, x), np.average(x, weights=y)
    widths = [np.ptp(x[y / y[abs(y).argmax()] >= level]) for level in (0.5, 0.2)]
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
    assert np.isnan(decompose(spectrum(X * np.nan)).measure()["area"])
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


def test_velocities_are_those_of_a_velocity_axis():
    rest = 1.42 * u.GHz
    frequency = (X * KMS).to_value(u.Hz, u.doppler_radio(rest))
    data = spectrum(x=frequency, axis_unit=u.Hz, rest_value=rest, velocity_convention="radio")
    found, expected = decompose(data).measure(), decompose(spectrum()).measure()
    pairs = {"velocity": "centroid"} | {f"velocity_{n}": n for n in ("area", "dispersion", "w20")}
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
    assert_allclose(blind["area_error"].value, maps["area_error"].value)
    assert np.isnan(blind["residual_area"].value).all()
