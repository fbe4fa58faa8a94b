"""Errors, masks and flux units reach the fit as the file means them."""

import pickle
import tracemalloc

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from files import SKY, C, axis, line_cube, noted, write
from numpy.testing import assert_allclose, assert_array_equal

from specutils_agd import (
    AGDWarning,
    decompose,
    decompose_cube,
    read_cube,
    read_result,
    read_spectrum,
)
from specutils_agd._units import parse_unit

CARDS = SKY | axis(3, "WAVE", 6000.0, 1.0, "Angstrom") | {"RESTWAV": 6e-7}
SIGMA = 0.02 * np.random.default_rng(1).uniform(1, 2, (64, 2, 3))
SIGMA[45:50] *= 30
FLUX = line_cube(sigma=SIGMA)
FLAGS = np.zeros(FLUX.shape, "i4")
FLAGS[10:12] = 4
# Without their errors, the five noisy channels are rightly doubted.
UNWEIGHTED = "ignore:.*clear negative line:specutils_agd.AGDWarning"
FLAM = u.erg / u.s / u.cm**2 / u.AA


def weights(fit, y, x):
    """Return the errors of a pixel's fit over their median, since their level is checked."""
    error = fit[y, x].residual.uncertainty.array
    return error / np.nanmedian(error)


@pytest.mark.parametrize(
    "errors",
    [
        {"ERR": SIGMA},
        {"ERR": (1e3 * SIGMA, {"BUNIT": "mK"})},
        {"STAT": (SIGMA**2, {"BUNIT": "K2"})},
        {"VAR": (SIGMA**2, {"BUNIT": "K"})},
        {"IVAR": SIGMA**-2},
        {"UNCERT": (SIGMA**2, {"UTYPE": "VarianceUncertainty"})},
    ],
    ids=lambda errors: next(iter(errors)),
)
def test_errors_and_flags_beside_a_cube_reach_the_fit(tmp_path, errors):
    path = write(tmp_path / "cube.fits", FLUX + FLAGS, CARDS, DQ=FLAGS, **errors)
    cube, note = noted(read_cube, path, flux_unit="mK")
    assert f"{next(iter(errors))} sets the weights" in note
    assert "DQ masks 3.12% of the values, which ignore='mask' (--ignore mask)" in note
    fit = decompose_cube(cube)
    expected = decompose_cube(
        noted(read_cube, path, flux_unit="mK", ignore="errors")[0], noise=SIGMA * u.K
    )
    assert len(fit) == 6
    for name in ("amplitude", "amplitude_error"):
        assert_allclose(fit.components[name], expected.components[name], rtol=1e-6)


@pytest.mark.filterwarnings(UNWEIGHTED)
def test_errors_and_flags_can_be_declined_and_a_stored_result_remembers(tmp_path):
    path = write(tmp_path / "cube.fits", FLUX + FLAGS, CARDS, DQ=FLAGS, ERR=SIGMA)
    for ignore, weighted, masked in ((None, 1, 2), ("errors", 0, 2), (["mask", "errors"], 0, 0)):
        decompose_cube(noted(read_cube, path, ignore=ignore)[0]).write(
            tmp_path / "fit.fits", overwrite=True
        )
        residual = read_result(tmp_path / "fit.fits")[1, 2].residual
        error = residual.uncertainty.array[12:]
        assert np.allclose(error / error[0], SIGMA[12:, 1, 2] / SIGMA[12, 1, 2]) == weighted
        assert np.count_nonzero(residual.mask) == masked
    with pytest.raises(ValueError, match="must be errors, mask"):
        read_cube(path, ignore="DQ")


@pytest.mark.filterwarnings(UNWEIGHTED)
# Raised inside the oldest spectral-cube.
@pytest.mark.filterwarnings("ignore:Conversion of an array with ndim > 0:DeprecationWarning")
def test_errors_follow_a_cube_or_are_said_to_be_lost(tmp_path):
    cube, _ = noted(read_cube, write(tmp_path / "cube.fits", FLUX, CARDS, ERR=SIGMA))
    masked = cube.with_mask(np.ones(cube.shape, bool))
    for changed, sigma in (
        (cube[4:60, 1:, 1:], SIGMA[4:60, 1, 1]),
        (cube[::-1], SIGMA[::-1, 0, 0]),
        (cube.spectral_slab(6005 * u.AA, 6055 * u.AA), SIGMA[5:56, 0, 0]),
        (masked.with_spectral_unit("km/s", "optical")[:, :, 2:], SIGMA[:, 0, 2]),
        (pickle.loads(pickle.dumps(cube)).rechunk((-1, 1, 1)), SIGMA[:, 0, 0]),
    ):
        assert_allclose(weights(decompose_cube(changed), 0, 0), sigma / np.median(sigma))
    error = decompose(cube[:, 1, 2]).residual.uncertainty.array
    assert_allclose(error / error[0], SIGMA[:, 1, 2] / SIGMA[0, 1, 2])
    for fit, changed in ((decompose_cube, cube * 2), (decompose, cube[:, 0, 0][5:])):
        with pytest.warns(AGDWarning, match="errors in ERR no longer apply"):
            fit(changed)


def test_a_block_of_a_flagged_cube_reads_only_that_block(tmp_path):
    ones = np.ones((200, 150, 150), "f4")
    path = write(tmp_path / "cube.fits", ones, CARDS, VAR=ones, DQ=np.zeros(ones.shape, "u1"))
    cube, _ = noted(read_cube, path, flux_unit="mK")
    decompose_cube(cube[:, :1, :1])
    tracemalloc.start()
    try:
        decompose_cube(cube[:, 50:54, 50:54], workers=1)
        assert tracemalloc.get_traced_memory()[1] < ones.nbytes / 4
    finally:
        tracemalloc.stop()


def test_an_err_extension_that_holds_variances_is_recognised(tmp_path):
    path = write(tmp_path / "cube.fits", 1e-16 * FLUX, CARDS, ERR=(1e-16 * SIGMA) ** 2)
    cube, note = noted(read_cube, path)
    assert "ERR read as variances" in note
    assert_allclose(weights(decompose_cube(cube), 0, 0), SIGMA[:, 0, 0] / np.median(SIGMA[:, 0, 0]))


def test_an_image_of_flags_masks_whole_spectra(tmp_path):
    path = write(tmp_path / "cube.fits", FLUX, CARDS, MASK=np.array([[0, 1, 0], [0, 0, 0]], "u1"))
    assert_array_equal(
        noted(read_cube, path)[0].mask.exclude().sum(axis=0), [[0, 64, 0], [0, 0, 0]]
    )


def test_of_the_flags_of_jwst_only_do_not_use_masks(tmp_path):
    flags = FLAGS + (np.arange(64) == 30)[:, None, None].astype("i4")
    path = write(tmp_path / "cube.fits", FLUX, CARDS | {"TELESCOP": "JWST"}, DQ=flags)
    assert np.flatnonzero(noted(read_cube, path)[0].mask.exclude().any(axis=(1, 2))) == [30]


def table(path, primary=(), **columns):
    columns = {"wave": (6000 + np.arange(64.0)) * u.AA, "flux": FLUX[:, 0, 0] * u.Jy} | columns
    first = fits.PrimaryHDU(header=fits.Header(dict(primary)))
    fits.HDUList([first, fits.table_to_hdu(Table(columns))]).writeto(path)
    return path


@pytest.mark.parametrize("name", ["DQ", "FLAGS", "quality"])
def test_a_column_of_flags(tmp_path, name):
    path = table(tmp_path / "t.fits", err=SIGMA[:, 0, 0], **{name: FLAGS[:, 0, 0]})
    spectrum, note = noted(read_spectrum, path)
    assert np.flatnonzero(spectrum.mask).tolist() == [10, 11]
    assert f"{name} masks 3.12%" in note
    spectrum = read_spectrum(path, ignore="errors,mask")
    assert (spectrum.mask, spectrum.uncertainty) == (None, None)


GOOD = (np.arange(64) >= 5).astype(int)


@pytest.mark.parametrize(
    ("primary", "columns"),
    [({}, {"ivar": 2500.0 * GOOD, "mask": GOOD}), ({"PYPELINE": "Echelle"}, {"mask": GOOD})],
)
def test_a_mask_in_which_one_is_good(tmp_path, primary, columns):
    spectrum, note = noted(read_spectrum, table(tmp_path / "t.fits", primary, **columns))
    assert_array_equal(spectrum.mask, GOOD == 0)
    assert "marking the good channels" in note


def test_a_mask_that_removes_most_channels_names_the_way_out(tmp_path):
    spectrum, note = noted(read_spectrum, table(tmp_path / "t.fits", mask=GOOD))
    assert_array_equal(spectrum.mask, GOOD == 1)
    assert "mask masks 92.2% of the values, which ignore='mask' (--ignore mask)" in note


def test_sdss_bits_that_are_remarks_mask_nothing(tmp_path):
    bits = np.where(np.arange(64) == 7, 1 << 24, 4 + 16)
    columns = {"loglam": 3.8 + 1e-4 * np.arange(64), "ivar": np.ones(64), "and_mask": bits}
    hdu = fits.table_to_hdu(Table({"flux": FLUX[:, 0, 0]} | columns))
    first = fits.PrimaryHDU()
    first.header.update(TELESCOP="SDSS 2.5-M", FIBERID=1, VERS2D="v5")
    fits.HDUList([first, hdu]).writeto(tmp_path / "spec.fits")
    assert np.flatnonzero(read_spectrum(tmp_path / "spec.fits").mask) == [7]


@pytest.mark.parametrize(
    ("fibre", "rows", "row"), [(0, 6, 3), (1, 5, None)], ids=["plate", "spSpec"]
)
def test_the_bits_of_sdss_images(tmp_path, fibre, rows, row):
    bits = np.full((rows, 64), 16, "i4")
    bits[3, 7] = 1 << 25
    cards = axis(1, "LINEAR", 3.8, None) | {"CD1_1": 1e-4, "CD2_2": 1.0, "DC-FLAG": 1}
    cards |= {"TELESCOP": "SDSS 2.5-M", "FIBERID": fibre, "BUNIT": "1E-17 erg/cm^2/s/Ang"}
    others = dict.fromkeys(["IVAR", "ANDMASK", "ORMASK", "WAVEDISP"], bits)
    path = write(tmp_path / "sdss.fits", bits.astype("f4"), cards, **others)
    fits.append(path, np.array(Table({"FIBERID": np.arange(rows)})))
    assert np.flatnonzero(noted(read_spectrum, path, row=row)[0].mask) == [7]


def test_a_table_before_an_asdf_extension_and_out_of_order(tmp_path):
    order = np.random.default_rng(0).permutation(64)
    columns = {"wave": (6000.0 + order) * u.AA, "flux": order * u.Jy, "flux_error": order + 1.0}
    path = table(tmp_path / "x1d.fits", DQ=(order == 3).astype(int), **columns)
    with fits.open(path, mode="append") as hdus:
        hdus.append(fits.BinTableHDU(Table({"ASDF_METADATA": [np.ones(9, "u1")]}), name="ASDF"))
    spectrum, note = noted(read_spectrum, path)
    channels = spectrum.spectral_axis.value - 6000
    assert "rows sorted" in note
    assert_array_equal([spectrum.flux.value, spectrum.uncertainty.array], [channels, channels + 1])
    assert channels[spectrum.mask] == [3]


def test_null_is_the_stored_number(tmp_path):
    flux = fits.Column("flux", "I", unit="Jy", null=30, array=np.array([10, 30, 3000], "i2"))
    wave = fits.Column("wave", "D", unit="nm", array=[1.0, 2.0, 3.0])
    fits.BinTableHDU.from_columns([wave, flux]).writeto(tmp_path / "t.fits")
    fits.setval(tmp_path / "t.fits", "TSCAL2", value=0.01, ext=1)
    assert_allclose(read_spectrum(tmp_path / "t.fits").flux.value, [0.1, np.nan, 30])


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("erg/cm2/s/A", FLAM),
        ("ERG/CM2/S/A", FLAM),
        ("erg s-1 cm-2 A-1", FLAM),
        ("erg/cm2/s/A/arcsec2", FLAM / u.arcsec**2),
        ("1E-17 erg/s/cm^2/Ang/spaxel", 1e-17 * FLAM / u.pix),
        ("10^-17 ergs/cm^2/s/Angstrom", 1e-17 * FLAM),
        ("10^{-17} erg/cm^2/s/A", 1e-17 * FLAM),
        ("10**(-20)*erg/s/cm**2/Angstrom", 1e-20 * FLAM),
        ("FLAM", FLAM),
    ],
)
def test_flux_units(text, unit):
    assert parse_unit(text) == u.Unit(unit)


@pytest.mark.parametrize(
    ("stated", "unit", "factor"),
    [("DN/s", "adu/s", 1), ("electron", "ct", 1), ("2.5 Jy", "Jy", 2.5)],
)
def test_a_cube_in_a_unit_that_fits_does_not_know(tmp_path, stated, unit, factor):
    cube, _ = noted(read_cube, write(tmp_path / "cube.fits", FLUX, CARDS | {"BUNIT": stated}))
    assert_allclose(cube[1:].filled_data[:].to_value(unit), factor * FLUX[1:])


def test_a_density_in_frequency_converts_to_one_in_wavelength(tmp_path):
    factor = 1e-23 * C * 1e13 / (6000 + np.arange(64.0)) ** 2
    path = table(tmp_path / "t.fits", err=SIGMA[:, 0, 0])
    spectrum = read_spectrum(path, flux_unit="erg/s/cm2/Angstrom")
    assert_allclose(spectrum.flux.to_value(FLAM), FLUX[:, 0, 0] * factor)
    assert_allclose(spectrum.uncertainty.array, SIGMA[:, 0, 0] * factor)
    path = write(tmp_path / "cube.fits", FLUX, CARDS | {"BUNIT": "Jy/pixel"})
    cube = read_cube(path, flux_unit=FLAM / u.pix, axis_unit="GHz")
    assert_allclose(cube.unitless_filled_data[:], FLUX * factor[:, None, None])


def test_real_optical_files(data_dir):
    red = noted(read_spectrum, data_dir / "optical/spec-0266-51602-0013.fits")[0]
    assert red.mask is None
    jwst = noted(read_spectrum, data_dir / "optical/ceers_1027_x1d.fits")[0]
    assert (jwst.flux.unit, jwst.meta["errors_from"]) == (u.Jy, "FLUX_ERROR")
    gmos, note = noted(read_cube, data_dir / "optical/ngc3081_cube.fits")
    assert gmos.unit == FLAM / u.arcsec**2
    assert_allclose(gmos.spectral_axis[0].to_value(u.AA), 5627.89)
    assert "ERR read as variances" in note
    path = data_dir / "optical/muse_udf_subcube.fits"
    fit = decompose_cube(noted(read_cube, path)[0][:, 15:17, 15:17], baseline=1)
    stated = np.sqrt(fits.getdata(path, "STAT")[:, 15, 15])
    assert np.corrcoef(weights(fit, 0, 0), stated)[0, 1] > 0.95
