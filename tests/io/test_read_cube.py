"""Cubes in FITS files and CASA images."""

import errno
import tracemalloc
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
import spectral_cube
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal

from specutils_agd._exceptions import AGDWarning
from specutils_agd.io import read_cube, read_spectrum
from specutils_agd.io._read import holds_cube

DATA = np.arange(60, dtype="f4").reshape(5, 3, 4)
AXES = {
    "x": {"CTYPE": "RA---SIN", "CRVAL": 30.0, "CDELT": -0.01, "CUNIT": "deg"},
    "y": {"CTYPE": "DEC--SIN", "CRVAL": 10.0, "CDELT": 0.01, "CUNIT": "deg"},
    "v": {"CTYPE": "VRAD", "CRVAL": 10.0, "CDELT": 2.0, "CUNIT": "km/s"},
    "f": {"CTYPE": "FREQ", "CRVAL": 990.0, "CDELT": 2.0, "CUNIT": "MHz"},
    "s": {"CTYPE": "STOKES", "CRVAL": 1.0, "CDELT": 1.0},
    "-": {"CTYPE": "", "CRVAL": 0.0, "CDELT": 0.0},
}


def image(data=DATA, order="xyv", kind=fits.PrimaryHDU, **cards):
    hdu = kind(data)
    for i, name in enumerate(order, 1):
        hdu.header.update({f"{key}{i}": x for key, x in (AXES[name] | {"CRPIX": 1.0}).items()})
    hdu.header.update({"BUNIT": "K"} | cards)
    return hdu


@pytest.fixture
def save(tmp_path):
    def save(*hdus, name="cube.fits"):
        fits.HDUList(list(hdus)).writeto(tmp_path / name, overwrite=True)
        return tmp_path / name

    return save


def assert_standard(cube, data=DATA):
    assert_array_equal(cube.filled_data[:], data * u.K)
    assert cube.spectral_axis.unit == u.km / u.s
    assert_allclose(cube.spectral_axis.value, [10, 12, 14, 16, 18])
    assert_allclose(cube.wcs.celestial.wcs_pix2world(0, 0, 0), [30, 10])


@pytest.mark.parametrize(
    ("hdu", "name"),
    [
        (image(), "cube.fits"),
        (image(), "cube.fits.gz"),
        (image(DATA[None], "xyvs"), "cube.fits"),
        (image(DATA[:, None], "xysv"), "cube.fits"),
        (image(DATA.transpose(1, 2, 0), "vxy"), "cube.fits"),
        (image(DATA, "xyvs"), "cube.fits"),
        (image(CD1_1=-0.01, CD2_2=0.01), "cube.fits"),
        (image(**{"OBSGEO-X": 2.2e6, "OBSGEO-Y": -5.4e6, "OBSGEO-Z": -2.5e6}), "cube.fits"),
    ],
    ids="plain gzip stokes-last stokes-third spectral-first extra-wcs cd-matrix site".split(),
)
def test_layouts_give_the_same_cube(save, tmp_path, hdu, name):
    path = save(hdu, name=name)
    cube = read_cube(path)
    assert_standard(cube)
    assert holds_cube(path)
    assert (cube.meta["filename"], cube.meta["hdu"]) == (str(path), 0)
    assert (cube.header["CUNIT3"], cube.header["CRVAL3"]) == ("km s-1", pytest.approx(10))


@pytest.mark.parametrize(
    ("hdu", "note"),
    [
        (image(CUNIT1="DEGREE", CUNIT3="KM/S", BUNIT="K (Tmb)"), "DEGREE.*KM/S.*Tmb"),
        (image(DATA[None], "xyv-"), "zero CDELT"),
        (image(CTYPE3="VELO-LSR", VELREF=257), "read as VRAD"),
        (image(np.stack([-DATA, DATA]), "xyvs", CRVAL4=2, CDELT4=-1), "Stokes I of Q, I"),
        (image(np.stack([DATA, -DATA]), "xyvs", CRVAL4=-5, CDELT4=-1), "Stokes XX of XX, YY"),
    ],
)
def test_repairs_are_told_once(save, hdu, note):
    with pytest.warns(AGDWarning, match=note) as caught:
        cube = read_cube(save(hdu))
    assert_standard(cube)
    assert len(caught) == 1


def test_scaled_integers_blanks_and_flux_unit(save):
    hdu = image(DATA.astype("i2"), BUNIT="kK")
    hdu.header.update(BSCALE=0.5, BZERO=1.0, BLANK=7)
    cube = read_cube(save(hdu), flux_unit="K")
    assert_standard(cube, np.where(DATA == 7, np.nan, DATA * 500 + 1000))
    assert np.count_nonzero(cube.mask.exclude()) == 1


def test_a_tile_compressed_extension(save):
    path = save(fits.PrimaryHDU(), image(DATA.astype("i4"), kind=fits.CompImageHDU))
    assert_standard(read_cube(path))
    assert [holds_cube(path, hdu) for hdu in (None, 0, 1)] == [True, False, True]


def test_beams_of_each_plane_are_kept(save):
    major = np.array([1, 2, np.nan, 4, 5] + [9] * 5) * u.arcsec
    rows = {"BMAJ": major, "BMIN": major / 2, "BPA": [0.0] * 10, "POL": [0] * 5 + [1] * 5}
    beams = fits.BinTableHDU(Table(rows), name="BEAMS")
    with pytest.warns(AGDWarning, match="Stokes I.*1 plane.* masked"):
        cube = read_cube(save(image(np.stack([DATA, -DATA]), "xyvs"), beams))
    assert_array_equal(cube.unmasked_beams.major, major[:5])
    assert_array_equal(cube.unitless_filled_data[:, 0, 0], [0, 12, np.nan, 36, 48])
    beams = fits.BinTableHDU(Table(rows)[5:], name="BEAMS")
    assert_array_equal(read_cube(save(image(), beams)).beams.minor, major[5:] / 2)


@pytest.mark.parametrize(
    ("order", "cards", "options"),
    [
        ("xyf", {"RESTFRQ": 1e9, "VELREF": 257}, {"axis_unit": "km/s"}),
        ("xyf", {}, {"axis_unit": "km/s", "rest_value": "30 cm", "velocity_convention": "optical"}),
        ("xyf", {"CD1_1": -0.01, "CD2_2": 0.01}, {"axis_unit": "cm"}),
        ("xyv", {"RESTFRQ": 1e9}, {"axis_unit": "GHz"}),
        ("xyv", {"RESTFRQ": 1e9}, {"rest_value": "1.1 GHz"}),
        ("xyv", {"RESTWAV": 0.21}, {"velocity_convention": "relativistic"}),
        ("xyv", {"CTYPE3": "VOPT"}, {"rest_value": "1 GHz", "velocity_convention": "radio"}),
        ("xyv", {"CTYPE3": "VOPT"}, {"rest_value": "1 GHz", "axis_unit": "MHz"}),
    ],
)
def test_axis_conversions_agree_with_those_of_one_spectrum(save, order, cards, options):
    # Cubes are converted by wcslib and spectra by astropy.units, so each checks the other.
    cube = read_cube(save(image(DATA, order, **cards)), **options)
    one = read_spectrum(save(image(DATA[:, :1, :1], order, **cards), name="one.fits"), **options)
    assert cube.spectral_axis.unit == one.spectral_axis.unit
    assert_allclose(cube.spectral_axis.value, one.spectral_axis.value, rtol=1e-9, atol=1e-6)
    assert cube.meta["velocity_convention"] == one.meta["velocity_convention"]
    if one.rest_value is not None:
        rest = cube.wcs.wcs.restfrq * u.Hz if cube.wcs.wcs.restfrq else cube.wcs.wcs.restwav * u.m
        assert_allclose(rest.to_value(one.rest_value.unit, u.spectral()), one.rest_value.value)


@pytest.mark.parametrize(
    ("hdu", "options", "cause"),
    [
        (image(DATA[0], "xy"), {}, "no HDU holds a cube"),
        (image(CTYPE3="TIME"), {}, "no spectral axis"),
        (image(PC3_1=0.1), {}, "changes from pixel to pixel"),
        (image(np.stack([DATA, DATA]), "xyv-", CDELT4=1), {}, "two sky axes"),
        (image(), {"axis_unit": "pix"}, "cannot be in pixels"),
    ],
)
def test_images_that_are_not_cubes_are_refused(save, hdu, options, cause):
    with pytest.raises((ValueError, u.UnitsError), match=cause):
        read_cube(save(hdu), **options)


def test_text_is_not_a_cube(tmp_path):
    (tmp_path / "line.txt").write_text("1 2\n3 4\n")
    assert not holds_cube(tmp_path / "line.txt")
    with pytest.raises(ValueError, match="use read_spectrum"):
        read_cube(tmp_path / "line.txt")


def test_a_large_cube_stays_on_disk(tmp_path):
    header = image(CUNIT3="KM/S").header
    header.update(NAXIS1=360, NAXIS2=400, NAXIS3=500)
    with (tmp_path / "large.fits").open("wb") as stream:
        stream.write(header.tostring().encode())
        stream.truncate(stream.tell() + 288_000_000)
    tracemalloc.start()
    try:
        with pytest.warns(AGDWarning):
            cube = read_cube(tmp_path / "large.fits")
        block = cube.unitless_filled_data[:, 100:116, 200:216]
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()
    assert_array_equal(block, np.zeros((500, 16, 16)))


# casa-formats-io leaves its files for the garbage collector to close.
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_casa_image():
    path = Path(spectral_cube.__file__).parent / "tests" / "data" / "basic.image"
    if not path.exists():
        pytest.skip("spectral-cube was installed without its sample image")
    with pytest.warns(AGDWarning, match="Stokes"):
        cube = read_cube(path, axis_unit="GHz", flux_unit="mJy/beam")
    assert holds_cube(path)
    assert cube.shape == (3, 4, 5)
    assert np.nanmax(cube.filled_data[:]) == 1000 * u.mJy / u.beam
    assert_allclose(cube.spectral_axis[0].value, 1.4219292543)


def test_a_long_header_is_kept_with_the_beam_in_its_history(tmp_path):
    hdu = image(**{f"K{i}": i for i in range(500)})
    hdu.header["HISTORY"] = "AIPS   CLEAN BMAJ=  2.0000E-02 BMIN=  1.0000E-02 BPA=  30.00"
    hdu.writeto(tmp_path / "cube.fits")
    cube = read_cube(tmp_path / "cube.fits")[1:]
    assert (cube.beam.major, cube.header["BMIN"], cube.header["K499"]) == (0.02 * u.deg, 0.01, 499)


def test_a_limit_on_address_space_is_named(tmp_path, monkeypatch):
    def refuse(*args):
        raise OSError(errno.ENOMEM, "Cannot allocate memory")

    image().writeto(tmp_path / "cube.fits")
    monkeypatch.setattr(np, "memmap", refuse)
    with pytest.raises(OSError, match="limit on address space"):
        read_cube(tmp_path / "cube.fits")
