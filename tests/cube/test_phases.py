"""The phases of 21 cm emission, against lines and gas whose columns are known."""

import pickle

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from spectral_cube import Projection, SpectralCube
from specutils import SpectralRegion
from synthetic import KMS, cube_wcs, observed, profile, seeded, spectrum, white
from testbed import gas

from specutils_agd import AGDWarning, decompose, decompose_cube, read_result
from specutils_agd._cli import main

V = np.arange(-60, 60, 0.5)
LINES = np.array([[8.0, -20, 1.2], [4.0, 15, 4.2], [3.0, -5, 11.0]])
COLUMNS = 1.823e18 * np.sqrt(2 * np.pi) * LINES[:, 0] * LINES[:, 2]
NAMES = [f"column_density_{name}" for name in gas.PHASES]


def columns(found, suffix=""):
    return np.array([u.Quantity(found[name + suffix]).to_value(u.cm**-2) for name in NAMES])


def image(flux):
    return decompose_cube(spectrum(flux + 0.05 * white(flux.shape), V))


@pytest.fixture(scope="module")
def result():
    return decompose(spectrum(observed(LINES, V), V))


@pytest.fixture(scope="module")
def turbulent():
    truth = gas.make(24, 1)
    values = np.moveaxis(truth.flux, -1, 0).copy()
    values[:, 0, 0] = np.nan
    cube = SpectralCube(values * u.K, cube_wcs(truth.x))
    return cube, decompose_cube(cube)


def test_lines_of_three_widths_are_three_phases(result):
    found = result.phases()
    assert_allclose(columns(found), COLUMNS, rtol=0.12)
    assert (abs(columns(found) - COLUMNS) < 2 * columns(found, "_error")).all()
    assert found["cold_fraction"].value == pytest.approx(COLUMNS[0] / COLUMNS.sum(), rel=0.12)
    for suffix in ("", "_error"):
        area = result.measure()[f"area{suffix}"].value
        assert found[f"column_density{suffix}"].value == pytest.approx(1.823e18 * area, rel=1e-3)


def test_edges_move_gas_between_phases(result):
    found = columns(result.phases(edges=[17e3, 60e3] * u.m / u.s))
    assert_allclose(found / COLUMNS.sum(), [0.445, 0.555, 0], atol=0.02)


@seeded
@given(st.floats(-50, 40), st.floats(1, 60))
def test_phases_add_up_to_the_model_in_a_region(result, low, length):
    x = np.linspace(low, low + length, 4001)
    # Parts that overlap count once.
    region = SpectralRegion([(x[0] * KMS, x[3000] * KMS), (x[1000] * KMS, x[-1] * KMS)])
    expected = 1.823e18 * np.trapezoid(result.model(x * KMS).value, x)
    assert columns(result.phases(region)).sum() == pytest.approx(expected, rel=1e-4)


def test_units_do_not_matter(result):
    other = decompose(spectrum(1e3 * observed(LINES, V), 1e3 * V, u.mK, u.m / u.s))
    for name, value in other.phases().items():
        assert u.isclose(value, result.phases()[name], rtol=1e-3)


def test_errors_of_one_spectrum_cover_the_gas_in_a_blend():
    truth = gas.make(16, 2)
    found = decompose_cube(spectrum(truth.flux.reshape(256, -1), truth.x)).phases()
    off = columns(found) - 1.823e18 * np.reshape(list(truth.areas.values()), (3, -1))
    assert (np.mean(abs(off) < 2 * columns(found, "_error"), axis=1) > 0.75).all()
    plt.close(found.plot())
    alone = decompose(spectrum(truth.flux[0, 5], truth.x)).phases()
    assert_allclose(columns(found, "_error")[:, 5], columns(alone, "_error"))


@pytest.mark.parametrize("kind", ["Turbulent", "Faster and noisier"])
def test_maps_of_simulated_gas(kind):
    truth = gas.make(32, 3, **gas.KINDS[kind])
    found = decompose_cube(spectrum(truth.flux, truth.x)).phases()
    expected = 1.823e18 * np.array(list(truth.areas.values()))
    errors = np.sqrt(np.mean((columns(found) - expected) ** 2, (1, 2))) / expected.mean((1, 2))
    assert (errors < [0.25, 0.45, 0.15]).all()
    assert np.mean(abs(columns(found) - expected)[0] < 2 * columns(found, "_error")[0]) > 0.85


def test_a_gradient_and_a_second_cloud_are_not_turbulence():
    y, x = np.ogrid[:16, :16]
    mean = (x - 20 + 0 * y)[..., None] + 60 * (white((16, 16, 1)) > 0)
    found = image(5 * np.exp(-0.5 * (V - mean) ** 2)).phases()
    assert_allclose(found.edges.value, [7, 14], atol=0.05)
    assert "7.0 and 14.0" in repr(found)
    assert len(pickle.loads(pickle.dumps(found))) == len(found) == 10


def test_sharp_features_that_the_data_show_are_not_smoothed():
    cold = (np.indices((12, 12)).sum(axis=0) % 2)[..., None]
    found = image(np.where(cold, profile(V, 10, 0, 1), profile(V, 1, 0, 10))).phases()
    assert_allclose(found["cold_fraction"].value, cold[..., 0], atol=0.05)


def test_noise_has_no_gas():
    found = image(np.zeros((5, 5, V.size))).phases()
    assert (columns(found) == 0).all()
    assert np.isnan(found["cold_fraction"].value).all()
    plt.close(found.plot())


def test_cubes_add_up_to_the_model_and_integrate_to_the_maps(turbulent):
    _, fit = turbulent
    found = fit.phases()
    cubes = np.array([found.cube(name).unitless_filled_data[:] for name in gas.PHASES])
    assert_allclose(cubes.sum(axis=0), fit.model_cube().unitless_filled_data[:], atol=1e-9)
    # The widest lines reach a little beyond the band.
    assert_allclose(0.8 * 1.823e18 * cubes.sum(axis=1), columns(found), rtol=0.02)
    assert np.nanmin(cubes) >= 0
    part = fit.phases((0 * KMS, 60 * KMS)).cube("warm").unitless_filled_data[:, 3, 3]
    assert (part[:64] == 0).all()
    assert part[65] > 0
    with pytest.raises(ValueError, match="'lukewarm' or 'warm'"):
        found.cube("hot")


def test_a_checkpoint_in_tiles_gives_the_same_maps(turbulent, tmp_path, monkeypatch):
    cube, fit = turbulent
    expected = fit.phases(edges=[7, 14] * KMS)
    monkeypatch.setattr("specutils_agd._cube.phases._TILE", 8)
    decompose_cube(cube, checkpoint=tmp_path, block_size=100)
    found = read_result(tmp_path, cube=cube).phases(edges=[7, 14] * KMS)
    for name, values in expected.items():
        assert_allclose(found[name].value, values.value, rtol=1e-9)
    assert np.isnan(found["column_density"].value).sum() == 1
    with pytest.warns(AGDWarning, match="all channels as equal"):
        blind = read_result(tmp_path).phases(edges=[7, 14] * KMS)
    assert_allclose(columns(blind), columns(expected), rtol=0.02)


def test_the_command_writes_maps_and_a_figure(turbulent, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    turbulent[0].write("cube.fits")
    assert main("fit cube.fits -o fit.fits".split()) == 0
    assert main("measure fit.fits --phases --edges 7 14 -o maps.fits --plot a.png".split()) == 0
    assert "7.0 and 14.0" in capsys.readouterr().out
    with fits.open("maps.fits") as hdus:
        cold = Projection.from_hdu(hdus["column_density_cold"])
    expected = turbulent[1].phases(edges=[7, 14] * KMS)["column_density_cold"]
    assert u.allclose(cold.quantity, expected.quantity, rtol=1e-3, equal_nan=True)
    assert cold.wcs.wcs.compare(expected.wcs.wcs, cmp=1)
    assert (tmp_path / "a.png").exists()
    assert main("measure fit.fits --edges 7 14".split()) == 1


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({"unit": u.Jy}, {}, "convert them to kelvin"),
        ({"axis_unit": u.kHz}, {}, "axis_unit='km/s'"),
        ({"rest_value": 115 * u.GHz, "velocity_convention": "radio"}, {}, "21 cm line"),
        ({}, {"profile": "voigt"}, "plain Gaussians"),
        ({}, {"sign": "negative"}, "decompose_joint"),
    ],
)
@pytest.mark.filterwarnings("ignore::specutils_agd.AGDWarning")
def test_other_data_are_refused(data, options, message):
    with pytest.raises((ValueError, u.UnitsError), match=message):
        decompose(spectrum(observed(LINES, V), V + 100, **data), **options).phases()


@pytest.mark.parametrize("edges", [(7, 14), "wide", 7 * KMS, [14, 7] * KMS, [0, np.nan] * KMS])
def test_bad_edges_are_refused(result, edges):
    with pytest.raises((ValueError, u.UnitsError), match="two rising FWHM"):
        result.phases(edges=edges)
