"""Formats that specutils and spectral-cube can read are not refused."""

import warnings
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
import spectral_cube
import specutils
from astropy.io import fits, registry
from astropy.nddata import StdDevUncertainty
from astropy.table import QTable
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal
from specutils import Spectrum, SpectrumList
from specutils.io.registers import data_loader

from specutils_agd import AGDWarning, read_cube, read_spectrum
from specutils_agd._inputs.spectra import spectrum_class
from specutils_agd.io._read import holds_cube

FLUX = np.arange(12.0).reshape(2, 6) + 1


def sample(package, name):
    path = Path(package.__file__).parent / name
    if not path.exists():
        pytest.skip(f"{package.__name__} was installed without {name}")
    return path


def multispec(path, flux):
    hdu = fits.PrimaryHDU(flux)
    hdu.header.update(WCSDIM=flux.ndim, CTYPE1="MULTISPE", CTYPE2="MULTISPE", CTYPE3="LINEAR")
    hdu.header["WAT0_001"] = "system=multispec"
    hdu.header["WAT1_001"] = "wtype=multispec label=Wavelength units=angstroms"
    # Aperture, beam, linear, first wavelength, step, channels, redshift, aperture limits.
    hdu.header["WAT2_001"] = 'wtype=multispec spec1 = "1 1 0 5000. 2. 6 0. 1. 2."'.ljust(67) + " "
    hdu.header["WAT2_002"] = ' spec2 = "2 2 0 5008. 3. 6 0. 3. 4."'
    hdu.writeto(path)
    return path


def test_echelle_orders_of_iraf_are_rows(tmp_path):
    path = multispec(tmp_path / "echelle.fits", FLUX)
    with pytest.raises(ValueError, match=r"holds 2 spectra; choose one with row="):
        read_spectrum(path)
    with pytest.warns(AGDWarning, match="dimensionless"):
        order = read_spectrum(path, row=1)
    assert_allclose(order.spectral_axis.to_value(u.AA), 5008 + 3 * np.arange(6))
    assert_array_equal(order.flux.value, FLUX[1])


def test_a_loader_that_fails_is_named(tmp_path):
    hdus = [fits.PrimaryHDU(), fits.table_to_hdu(QTable({"flux": FLUX[0], "loglam": FLUX[1]}))]
    hdus[0].header.update(TELESCOP="SDSS 2.5-M", FIBERID=1, VERS2D="v5")
    hdus[1].columns.add_col(fits.Column("ivar", "D", array=FLUX[0]))
    fits.HDUList(hdus).writeto(tmp_path / "spec.fits")
    with pytest.raises(ValueError, match=r"not clear which columns.*SDSS.* loader failed too"):
        read_spectrum(tmp_path / "spec.fits")


@pytest.mark.parametrize("slits", [1, 2])
def test_jwst_extracted_spectra(tmp_path, slits):
    hdus = fits.HDUList([fits.PrimaryHDU(), fits.BinTableHDU(name="ASDF")])
    hdus[0].header["TELESCOP"] = "JWST"
    for k in range(slits):
        columns = {"WAVELENGTH": (np.arange(6) + 1.0 + k) * u.um, "DQ": [0, 0, 4, 1, 0, 0]}
        columns |= {"FLUX": FLUX[k] * u.Jy, "FLUX_ERROR": 0.1 * FLUX[k] * u.Jy}
        columns |= {"SURF_BRIGHT": FLUX[k] * u.MJy / u.sr, "SB_ERROR": FLUX[k] * u.MJy / u.sr}
        hdus.append(fits.table_to_hdu(QTable(columns)))
        hdus[-1].header.update(EXTNAME="EXTRACT1D", EXTVER=k + 1, SRCTYPE="POINT")
    hdus.writeto(tmp_path / "x1d.fits")
    with pytest.warns(AGDWarning, match="DQ masks"):
        spectrum = read_spectrum(tmp_path / "x1d.fits", row=None if slits == 1 else 1)
    assert np.flatnonzero(spectrum.mask) == [3]
    assert spectrum.spectral_axis[0] == slits * u.um
    assert_array_equal(spectrum.flux, FLUX[slits - 1] * u.Jy)
    assert_allclose(spectrum.uncertainty.array, 0.1 * FLUX[slits - 1])


def test_desi_arms_and_fibres_are_rows():
    path = sample(specutils, "io/default_loaders/tests/desi_test_data/coadd-sv3-dark-26065.fits")
    with warnings.catch_warnings(action="ignore"):
        red = SpectrumList.read(path, format="DESI coadd")[1]
        spectrum = read_spectrum(path, row=7)  # Five fibres to an arm.
    assert_array_equal(spectrum.flux, red.flux[2])
    assert_allclose(spectrum.uncertainty.array, red.uncertainty.array[2])
    assert_array_equal(spectrum.spectral_axis, red.spectral_axis)


def test_a_loader_of_the_users_own_is_used(tmp_path):
    def load(path):
        return Spectrum(flux=np.load(path) * u.K, spectral_axis=np.arange(6) * u.km / u.s)

    def identify(origin, path, *args, **kwargs):
        return str(path).endswith(".npy")

    np.save(tmp_path / "scan.npy", FLUX[0])
    data_loader("own", identify, autogenerate_spectrumlist=False)(load)
    try:
        assert_array_equal(read_spectrum(tmp_path / "scan.npy").flux, FLUX[0] * u.K)
    finally:
        registry.unregister_reader("own", spectrum_class())
        registry.unregister_identifier("own", spectrum_class())


def test_a_table_of_several_spectra_that_specutils_wrote(tmp_path):
    stack = Spectrum(
        flux=FLUX * u.Jy,
        spectral_axis=np.arange(1, 7) * u.um,
        uncertainty=StdDevUncertainty(0.1 * FLUX),
        mask=FLUX == 9,
    )
    stack.write(tmp_path / "stack.fits", format="tabular-fits")
    spectrum = read_spectrum(tmp_path / "stack.fits", row=1)
    assert_array_equal(spectrum.flux, stack.flux[1])
    assert_array_equal(spectrum.mask, stack.mask[1])
    assert_allclose(spectrum.uncertainty.array, 0.1 * FLUX[1])


@pytest.mark.parametrize(
    ("i", "cards"), [(1, {"CTYPE1": "WAVE"}), (2, {"CTYPE2": "WAVE"}), (1, {"DISPAXIS": 1})]
)
def test_an_image_with_a_spectrum_in_each_row(tmp_path, i, cards):
    hdu = fits.PrimaryHDU(FLUX if i == 1 else FLUX.T)
    axis = {"CUNIT": "nm", "CRVAL": 500, "CDELT": 2, "CRPIX": 1}
    hdu.header.update({f"{key}{i}": value for key, value in axis.items()}, BUNIT="Jy", **cards)
    hdu.writeto(tmp_path / "rows.fits")
    with pytest.raises(ValueError, match="from 0 to 1"):
        read_spectrum(tmp_path / "rows.fits")
    spectrum = read_spectrum(tmp_path / "rows.fits", row=1)
    assert_array_equal(spectrum.flux, FLUX[1] * u.Jy)
    assert_allclose(spectrum.spectral_axis.to_value(u.nm), 500 + 2 * np.arange(6))


def test_a_grism_axis(tmp_path):
    hdu = fits.PrimaryHDU(np.ones(2000))
    hdu.header.update(CTYPE1="WAVE-GRI", CUNIT1="nm", CRVAL1=520, CDELT1=0.05, CRPIX1=1000)
    hdu.header.update(PV1_0=3.16e5, PV1_1=1, PV1_2=13.9, BUNIT="Jy")
    hdu.writeto(tmp_path / "grism.fits")
    found = read_spectrum(tmp_path / "grism.fits").spectral_axis.to_value(u.m)
    assert_allclose(found, WCS(hdu.header).wcs_pix2world(np.arange(2000), 0)[0], rtol=1e-12)
    assert np.ptp(np.diff(found)) > 1e-3 * np.diff(found).mean()


def test_a_gildas_cube_agrees_with_its_fits_export():
    path = sample(spectral_cube, "tests/data/example_cube.lmv")
    with pytest.warns(AGDWarning, match="GILDAS"):
        cube = read_cube(path, axis_unit="GHz")
    with pytest.warns(AGDWarning):
        exported = read_cube(path.with_suffix(".fits"), axis_unit="GHz")
    assert holds_cube(path)
    assert_allclose(cube.spectral_axis, exported.spectral_axis, rtol=1e-10)
    assert_allclose(cube.filled_data[:], exported.filled_data[:], atol=1e-6 * cube.unit)
    assert_allclose(cube.beam.major, exported.beam.major, rtol=1e-5)
    with pytest.raises(ValueError, match="use read_cube"):
        read_spectrum(path)


def test_a_cube_with_a_tabulated_axis_names_the_way_round(tmp_path):
    hdu = fits.PrimaryHDU(np.ones((3, 2, 2)))
    hdu.header.update(CTYPE1="RA---TAN", CTYPE2="DEC--TAN", CTYPE3="WAVE-TAB")
    hdu.writeto(tmp_path / "s3d.fits")
    with pytest.raises(ValueError, match=r"Spectrum\.read"):
        read_cube(tmp_path / "s3d.fits")
