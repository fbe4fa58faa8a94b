"""Tables, maps, lazy cubes, figures and files."""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal
from radio_beam import Beam
from spectral_cube import DaskSpectralCube
from spectral_cube.lower_dimensional_structures import Projection
from specutils import SpectralRegion
from synthetic import CUBE_X, KMS, assert_identical, cube, cube_values, profile, rows, spectrum

from specutils_agd import AGDWarning, decompose_cube, read_cube, read_result

BEAM = Beam(2 * u.arcmin, 1 * u.arcmin, 30 * u.deg)
STACK = spectrum(cube_values()[:, 0].T, CUBE_X)
IMAGE = spectrum(np.moveaxis(cube_values(), 0, -1), CUBE_X)


@pytest.fixture(scope="module")
def fit():
    return decompose_cube(cube(beam=BEAM))


def test_components_say_where_they_are(fit):
    table = fit.components
    assert table.colnames[:6] == ["spectrum", "x", "y", "glon", "glat", "amplitude"]
    assert len(table) == len(fit) == 84
    assert_array_equal(table["spectrum"], 7 * table["y"] + table["x"])
    assert u.allclose(table["glon"], (30 - 0.01 * table["x"]) * u.deg)
    assert u.allclose(table["glat"], 0.01 * table["y"] * u.deg, atol=1e-9 * u.deg)
    assert_allclose(table["mean"].value[::2], 15 + table["x"][::2] / 4, atol=0.15)
    assert_array_equal(rows(fit[2, -3]), rows(table[table["spectrum"] == 18]))


def test_maps_are_projections_of_the_right_values(fit):
    y, x = np.indices((6, 7))
    for image in fit.maps.values():
        assert isinstance(image, Projection)
        assert image.wcs.wcs.compare(cube().wcs.celestial.wcs)
        assert image.beam == BEAM
    area = np.sqrt(2 * np.pi) * (2 * 1.2 + 2 * (1 + y / 5))
    assert u.allclose(fit.maps["integrated_intensity"].quantity, area * u.K * KMS, rtol=0.1)
    assert_allclose(fit.maps["mean"].value[:4], 15 + x[:4] / 4, atol=0.15)
    assert_allclose(fit.maps["fwhm"].value[:4], 2.355 * 1.2, rtol=0.15)
    assert_allclose(fit.maps["noise"].value, 0.1, rtol=0.4)


@pytest.mark.parametrize(
    ("pixel", "error"), [(3, TypeError), (np.s_[:, 1], TypeError), ((6, 0), IndexError)]
)
def test_wrong_pixel(fit, pixel, error):
    with pytest.raises(error, match=r"\(6, 7\) spectra"):
        fit[pixel]


def test_model_and_residual_cubes_are_lazy_and_add_up(fit):
    model, residual = fit.model_cube(), fit.residual_cube()
    assert isinstance(model, DaskSpectralCube)
    assert (model.unit, model.beam) == (u.K, BEAM)
    assert u.allclose(model.spectral_axis, cube().spectral_axis)
    assert model.spectral_axis.unit == KMS
    assert_allclose(model[:, 2, 4].value, profile(CUBE_X, rows(fit[2, 4])), atol=1e-9)
    assert_allclose((model.filled_data[:] + residual.filled_data[:]).value, cube_values())
    assert_allclose(residual[5:60:2, 1:, ::2].filled_data[:], residual.filled_data[5:60:2, 1:, ::2])
    assert u.allclose(model.moment0().quantity, fit.maps["integrated_intensity"].quantity, 1e-6)


def test_residual_cube_lacks_the_baseline_and_what_was_not_fitted():
    values = cube_values() + 5
    values[:, 0, 0] = np.nan
    fit = decompose_cube(cube(values), baseline=0, region=SpectralRegion(0 * KMS, 24.1 * KMS))
    residual = fit.residual_cube().filled_data[:].value
    assert np.isnan(residual[49:]).all()
    assert abs(residual[:49, 1:]).max() < 0.5
    assert np.isnan(fit.model_cube().filled_data[:, 0, 0]).all()


def test_stack_gives_spectra_and_plain_maps():
    fit = decompose_cube(STACK)
    assert u.allclose(fit.model_cube().flux + fit.residual_cube().flux, STACK.flux)
    assert type(fit.maps["noise"]) is u.Quantity


@pytest.mark.parametrize(
    ("data", "label"), [(cube(), "Galactic longitude"), (IMAGE, "x"), (STACK, "Spectrum")]
)
def test_overview(data, label):
    figure = decompose_cube(data).plot()
    figure.canvas.draw()
    assert figure.axes[0].get_xlabel() == label
    plt.close(figure)


@pytest.mark.parametrize("data", [cube(beam=BEAM), IMAGE, STACK], ids=["cube", "image", "stack"])
def test_file_opens_whole(tmp_path, data):
    fit = decompose_cube(data, baseline=1, noise=0.1 * np.linspace(0.9, 1.1, CUBE_X.size))
    fit.write(tmp_path / "fit.fits")
    stored = read_result(tmp_path / "fit.fits", cube=data)
    assert_identical(stored, fit)
    assert (repr(stored), stored.settings) == (repr(fit), fit.settings)
    pixel = 3 if data is STACK else (2, 3)
    for read in (lambda r: r.model.cov_matrix.cov_matrix, lambda r: r.residual.uncertainty.array):
        assert_array_equal(read(stored[pixel]), read(fit[pixel]))
    assert_array_equal(rows(stored[pixel].guesses), rows(fit[pixel].guesses))


def test_long_tables_are_written_in_pieces_that_verify(tmp_path, monkeypatch):
    values = cube_values()
    values[66, -1, -1] = np.nan  # only the last piece has a flag
    fit = decompose_cube(cube(values))
    monkeypatch.setattr("specutils_agd._records.records._PIECE_SPECTRA", 5)
    fit.write(tmp_path / "fit.fits")
    assert_identical(read_result(tmp_path / "fit.fits"), fit)
    with fits.open(tmp_path / "fit.fits") as hdus:
        assert [hdu.verify_datasum() for hdu in hdus[1:4]] == [1, 1, 1]
        start = hdus[1].fileinfo()["datLoc"]
    whole = bytearray((tmp_path / "fit.fits").read_bytes())
    whole[start + 50] ^= 1
    (tmp_path / "fit.fits").write_bytes(whole)
    with pytest.raises(ValueError, match="damaged"):
        read_result(tmp_path / "fit.fits")


def test_file_suits_other_readers(fit, tmp_path):
    fit.write(tmp_path / "fit.fits")
    fit.write(tmp_path / "fit.ecsv")
    for table in (QTable.read(tmp_path / "fit.fits", hdu=1), QTable.read(tmp_path / "fit.ecsv")):
        assert_array_equal(table["area"], fit.components["area"])
    with fits.open(tmp_path / "fit.fits") as hdus:
        image = Projection.from_hdu(hdus["NOISE"])
        assert WCS(hdus["NOISE"]).has_celestial
    assert_array_equal(image.quantity, fit.maps["noise"].quantity)


def test_file_without_its_data_has_models_but_no_residuals(fit, tmp_path):
    fit.write(tmp_path / "fit.fits")
    stored = read_result(tmp_path / "fit.fits")
    assert_array_equal(stored.model_cube().filled_data[:], fit.model_cube().filled_data[:])
    assert stored.model_cube().spectral_axis.unit == KMS
    assert stored.maps["noise"].beam == BEAM
    assert_allclose(stored[1, 1].model.cov_matrix.cov_matrix, fit[1, 1].model.cov_matrix.cov_matrix)
    for needs_data in (stored.residual_cube, stored[1, 1].plot, lambda: stored[1, 1].residual):
        with pytest.raises(ValueError, match="cube=cube"):
            needs_data()
    with pytest.raises(ValueError, match="not the one that was decomposed"):
        read_result(tmp_path / "fit.fits", cube=cube(cube_values(seed=1)))


def test_file_finds_its_cube_again_unless_that_changed(tmp_path):
    cube().write(tmp_path / "cube.fits")
    fit = decompose_cube(read_cube(tmp_path / "cube.fits"))
    fit.write(tmp_path / "fit.fits")
    assert_array_equal(
        read_result(tmp_path / "fit.fits")[1, 2].residual.flux, fit[1, 2].residual.flux
    )
    cube(cube_values(seed=1)).write(tmp_path / "cube.fits", overwrite=True)
    with pytest.raises(ValueError, match="does not hold the data"):
        read_result(tmp_path / "fit.fits").residual_cube()


@pytest.mark.filterwarnings("ignore::specutils_agd.AGDWarning")
@pytest.mark.parametrize(
    "name",
    [
        "grs-test_field_10x10",
        "l1448_13co",
        "GHIGLS_DFN_Tb",
        "ngc2403.regrid.testcube.0",
        "n2hp_10_37",
    ],
)
def test_real_cubes_leave_residuals_at_the_noise(data_dir, name):
    data = read_cube(data_dir / "cubes" / f"{name}.fits")[:, :45, :45]
    fit = decompose_cube(data)
    detected = fit.maps["n_components"].value > 0
    assert detected.mean() > 0.25
    residual = np.asarray(fit.residual_cube().unitless_filled_data[:])[:, detected]
    # Differences over three channels measure the noise without the lines or the fit's help.
    flux = np.asarray(data.unitless_filled_data[:])[:, detected]
    noise = np.nanmedian(abs(flux[6:] - 2 * flux[3:-3] + flux[:-6]), axis=0) / (0.6745 * 6**0.5)
    assert 0.65 < np.median(np.sqrt(np.nanmean(residual**2, axis=0)) / noise) < 1.15
    assert np.mean(fit.maps["status"].value[detected] == 0) > 0.95


@pytest.mark.filterwarnings("ignore::specutils_agd.AGDWarning")
def test_real_cubes_of_few_channels(data_dir):
    for name in ("noise_4d_casa", "spectral_cube_example"):
        with pytest.raises(ValueError, match="too few channels"):
            decompose_cube(read_cube(data_dir / "cubes" / f"{name}.fits"))
    assert "191 no data" in repr(
        decompose_cube(read_cube(data_dir / "cubes/small_perplanebeam.fits"))
    )


def test_flags_are_text_as_for_one_spectrum():
    fit = decompose_cube(cube(cube_values()[:72]))  # the band ends within the second line
    for table in (fit.components, fit.link().components):
        assert_array_equal(np.char.find(table["flags"], "edge") >= 0, table["mean"] > 30 * KMS)


def test_the_maps_of_an_image_with_no_sky_are_written(tmp_path):
    fit = decompose_cube(spectrum(np.moveaxis(cube_values(), 0, -1), CUBE_X))
    maps = [fit.maps["area"], fit.maps["status"], fit.measure()["centroid"], fit.link()[0]["mean"]]
    for image in maps:
        image.write(tmp_path / "map.fits", overwrite=True)
        values, header = fits.getdata(tmp_path / "map.fits", header=True)
        assert_array_equal(values << u.Unit(header["BUNIT"]), image.quantity)


def test_the_summary_of_clouds_counts_the_poor_fits():
    with pytest.warns(AGDWarning, match="continuum"):
        fit = decompose_cube(cube(cube_values() + 3))
    assert "status: 42 poor fit" in repr(fit.link())
