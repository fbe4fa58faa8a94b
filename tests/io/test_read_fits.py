"""Spectra in FITS files, the size limits, and ``Spectrum.read``."""

import gzip
import os
import tracemalloc

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import StdDevUncertainty
from astropy.table import MaskedColumn, Table
from files import noted
from numpy.testing import assert_allclose, assert_array_equal
from specutils.io.registers import identify_spectrum_format

from specutils_agd._exceptions import AGDWarning
from specutils_agd._files import opening
from specutils_agd._inputs.spectra import spectrum_class
from specutils_agd._units import parse_unit
from specutils_agd.io import read_cube, read_spectrum
from specutils_agd.io._read import holds_cube

C = 299792.458
KMS = u.km / u.s
FLUX = np.array([1.0, 4.0, 2.0, 0.5])
AXIS = {"CTYPE1": "VRAD", "CUNIT1": "km/s", "CRVAL1": 10.0, "CDELT1": 2.0, "CRPIX1": 1.0}
FREQ = {"CTYPE1": "FREQ", "CUNIT1": "Hz", "CRVAL1": 1e9, "CDELT1": -1e4, "RESTFREQ": 1e9}


def image(data=FLUX, kind=fits.PrimaryHDU, **cards):
    hdu = kind(data)
    cards = {"BUNIT": "K"} | AXIS | cards
    hdu.header.update({key: value for key, value in cards.items() if value is not None})
    return hdu


@pytest.fixture
def save(tmp_path):
    def save(*hdus, name="file.fits"):
        first = [] if isinstance(hdus[0], fits.PrimaryHDU) else [fits.PrimaryHDU()]
        fits.HDUList([*first, *hdus]).writeto(tmp_path / name, overwrite=True)
        return tmp_path / name

    return save


def read_noted(path, note, **options):
    with pytest.warns(AGDWarning, match=note) as caught:
        spectrum = read_spectrum(path, **options)
    assert len(caught) == 1
    return spectrum


@pytest.mark.parametrize(
    ("unit", "spellings"),
    [
        (KMS, ["KM/S", "Km/s", "kms", "kms-1", "km s-1", "km/s-LSR", "km/sec"]),
        (u.m / u.s, ["M/S", "ms-1"]),
        (u.K, ["K (Tmb)", "K(Ta*)", "Ta", "TA*", "Kelvin", "K (T_B)"]),
        (u.mK, ["mK", "mK (Tmb)"]),
        (u.MHz, ["MHZ", "mhz"]),
        (u.Jy / u.beam, ["JY/BEAM", "Jy/Beam"]),
        (u.MJy / u.sr, ["MJy/sr"]),
        (u.AA, ["Angstroms", "A", "\N{ANGSTROM SIGN}"]),
        (None, ["MJY/BEAM", "YY"]),
    ],
    ids=str,
)
def test_unit_spellings(unit, spellings):
    assert [parse_unit(text) for text in spellings] == [unit] * len(spellings)


@pytest.mark.parametrize("name", ["file.fits", "file.fits.gz"])
def test_standard_image_is_read_with_its_errors_mask_and_rest_value(save, name):
    extras = [
        fits.ImageHDU(FLUX / 10, name="ERR"),
        fits.ImageHDU(np.array([0, 0, 4, 0], "i2"), name="MASK"),
        fits.ImageHDU(FLUX, name="VAR", ver=2),
        fits.ImageHDU(np.ones((2, 2)), name="WEIGHTS"),
    ]
    path = save(image(RESTFRQ=1e9), *extras, name=name)
    spectrum = read_spectrum(path)
    assert not holds_cube(path)
    assert_allclose(spectrum.spectral_axis.to_value(KMS), [10, 12, 14, 16])
    assert_array_equal(spectrum.flux, FLUX * u.K)
    assert_array_equal(spectrum.uncertainty.array, FLUX / 10)
    assert spectrum.mask.tolist() == [False, False, True, False]
    assert (spectrum.rest_value, spectrum.velocity_convention) == (1 * u.GHz, "radio")


@pytest.mark.parametrize(
    ("cards", "options", "convention", "note"),
    [
        ({"CUNIT1": "KM/S", "BUNIT": "K (Tmb)"}, {}, "radio", "'KM/S'.*'K \\(Tmb\\)' read as K"),
        ({"CUNIT1": None, "CRVAL1": 1e4, "CDELT1": "2e3"}, {}, "radio", "m / s assumed"),
        ({"CUNIT1": None}, {"axis_unit": "km/s"}, "radio", "km / s assumed"),
        ({"CUNIT1": "speed"}, {"axis_unit": "km/s"}, "radio", "'speed' is not understood"),
        ({"CRPIX1": None, "CRVAL1": 8, "CDELT1": None, "CD1_1": 2}, {}, "radio", "no CRPIX1"),
        ({"CTYPE1": "VELO-LSR", "VELREF": 257}, {}, "radio", "read as VRAD"),
        ({"CTYPE1": "VELO-HEL"}, {}, "optical", "read as VOPT"),
        ({"CTYPE1": "VELO-HEL"}, {"velocity_convention": "radio"}, "radio", "read as VRAD"),
        ({"CTYPE1": "VELOCITY"}, {}, "radio", "radio velocity"),
        ({"CTYPE1": "LINEAR", "CUNIT1": None}, {"axis_unit": "km/s"}, None, None),
        ({"BUNIT": "furlongs!"}, {"flux_unit": "K"}, "radio", "not understood"),
    ],
)
def test_repaired_velocity_axes(save, cards, options, convention, note):
    path = save(image(**cards))
    spectrum = read_noted(path, note, **options) if note else read_spectrum(path, **options)
    assert_allclose(spectrum.spectral_axis.to_value(KMS), [10, 12, 14, 16])
    assert (spectrum.flux.unit, spectrum.meta["velocity_convention"]) == (u.K, convention)


@pytest.mark.parametrize(
    ("cards", "note"),
    [
        ({"CRVAL1": 0.0, "VELO-LSR": 20e3, "CUNIT1": None}, "offsets from the rest frequency"),
        ({"VELO-LSR": -20.0, "VLSRUNIT": "km/s"}, "to LSRK by VELO-LSR"),
    ],
    ids=["CLASS", "SALSA"],
)
def test_frequencies_are_put_in_the_frame_of_the_velocities(save, cards, note):
    data = FLUX.reshape(1, 1, 1, 4)
    path = save(image(data, **(FREQ | cards), CTYPE2="RA---GLS", CDELT2=0.0, CTYPE4=""))
    spectrum = read_noted(path, f"zero CDELT.*{note}")
    assert_allclose(spectrum.velocity.to_value(KMS), 20 + np.arange(4) * C * 1e-5, atol=1e-3)
    assert not holds_cube(path)


def test_blank_integers_and_unreadable_cards(save):
    path = save(image(np.array([2, -9, 4, 6], "i2"), BLANK=-9, FILLER=1.5, EMPTY=fits.Undefined()))
    content = path.read_bytes().replace(
        b"FILLER  =                  1.5", b"BSCALE  = 0.5".ljust(30)
    )
    path.write_bytes(
        content.replace(b"EXTEND  ", b"OTHER   ").replace(b"EMPTY   =   ", b"CROTA3  = 1-")
    )
    assert_array_equal(read_noted(path, "card CROTA3").flux.value, [1, np.nan, 2, 3])


def test_wavelength_axes(save):
    cards = {"CTYPE1": "WAVE", "CUNIT1": None, "CRVAL1": 5000.0}
    assert_allclose(read_noted(save(image(**cards)), "Angstrom").spectral_axis.value[1], 5002)
    assert read_noted(save(image(**cards)), "nm", axis_unit="nm").spectral_axis.unit == u.nm
    cards |= {"CTYPE1": "LINEAR", "CRVAL1": 3.0, "CDELT1": 1.0, "DC-FLAG": 1}
    path = save(image(**cards, WAT1_001="wtype=linear label=Wavelength units=angstroms"))
    axis = read_noted(path, "'angstroms'", hdu=0).spectral_axis
    assert_allclose(axis.to_value(u.AA), [1e3, 1e4, 1e5, 1e6])


def test_an_image_with_no_axis_is_numbered_by_channel(save):
    spectrum = read_noted(save(fits.PrimaryHDU(FLUX)), "numbered from 0")
    assert_array_equal(spectrum.spectral_axis, np.arange(4) * u.pix)


def test_velocities_are_converted_to_another_rest_value_or_convention(save):
    path, radio = save(image(RESTFRQ=1e9)), np.array([10, 12, 14, 16])
    optical = read_spectrum(path, velocity_convention="optical").spectral_axis.value
    assert_allclose(optical, radio / (1 - radio / C))
    moved = read_spectrum(path, rest_value="2 GHz").spectral_axis.value
    assert_allclose(moved, (C + radio) / 2)


@pytest.mark.parametrize(
    ("hdu", "options", "cause"),
    [
        (image(CUNIT1=None), {}, "implausible in m / s.*--axis-unit"),
        (image(CUNIT1="speed"), {}, "'speed' is not a unit"),
        (image(CUNIT1="Hz"), {}, "VRAD axis cannot be in Hz"),
        (image(CDELT1=0), {}, "non-zero CDELT1"),
        (image(CTYPE1="VRAD-TAB"), {}, "not supported"),
        (image(CTYPE1="MULTISPE", WAT1_001="wtype=multispec"), {}, "multispec"),
        (image(), {"columns": "1,2"}, "an image"),
        (image(), {"hdu": 3}, "HDU 3 does not hold.*0 PRIMARY"),
        (image(), {"velocity_convention": "optical"}, "needs a rest frequency"),
        (image(np.ones((3, 3))), {}, "holds 3 spectra"),
        (image(np.ones((3, 3, 3))), {}, "use read_cube"),
    ],
)
def test_images_that_cannot_be_read_rightly_are_refused(save, hdu, options, cause):
    with pytest.raises((ValueError, u.UnitsError), match=cause):
        read_spectrum(save(hdu), **options)


def test_choice_of_hdu(save):
    left, right = (image(FLUX * k, fits.ImageHDU, EXTNAME=n) for k, n in ((1, "L"), (2, "R")))
    path = save(left, right)
    with pytest.raises(ValueError, match=r"--hdu\) from: 1 L, 2 R"):
        read_spectrum(path)
    assert [read_spectrum(path, hdu=hdu).flux.value[0] for hdu in (1, "2", "r")] == [1, 2, 2]
    assert read_noted(save(image(), right), "read HDU 0").flux.value[0] == 1


def sdfits(data):
    rows = {"OBJECT": ["A", "B"], "DATA": data, "CRVAL1": [2e9, 1e9], "TUNIT2": ["Ta", "Jy"]}
    hdu = fits.table_to_hdu(Table(rows | {"VFRAME": [0, 30e3], "TCOLD": [np.nan] * 2}))
    hdu.header.update(CTYPE1="FREQ-OBS", CDELT1=1e3, CRPIX1=1, RESTFREQ=1e9, VELDEF="OPTI-HEL")
    return hdu


def test_sdfits_rows(save):
    path = save(sdfits([FLUX, 2 * FLUX]))
    for row in (None, 2, -1):
        with pytest.raises(ValueError, match=r"1: OBJECT=B\).*--row\), from 0 to 1"):
            read_spectrum(path, row=row)
    spectrum = read_noted(path, "to BARYCENT by VFRAME", row=1)
    assert_array_equal(spectrum.flux, 2 * FLUX * u.Jy)
    # The telescope recedes at 30 km/s, so a line seen at rest approaches at that speed.
    assert_allclose(spectrum.velocity[0].to_value(KMS), -30, atol=2e-3)
    assert read_noted(path, "'Ta' read as K", row=0).spectral_axis[0] == 2 * u.GHz
    with pytest.raises(ValueError, match=r"shape \(2, 4\)"):
        read_spectrum(save(sdfits(np.ones((2, 2, 4)))), row=0)


def test_tables_with_null_values_or_a_spectrum_in_each_row(save):
    flux = MaskedColumn([1, 2, 3], mask=[0, 1, 0], unit="K")
    hdu = fits.table_to_hdu(Table({"VRAD": [1, 2, 3] * KMS, "T": flux}, meta={"RESTFRQ": 1e9}))
    spectrum = read_spectrum(save(hdu))
    assert_array_equal(spectrum.flux.value, [1, np.nan, 3])
    assert (spectrum.rest_value, spectrum.velocity_convention) == (1 * u.GHz, "radio")
    rows = {"WAVE": [[1, 2, 3]] * u.nm, "FLUX": [[4, 5, 6]] * u.Jy, "SNR": [9.0]}
    path = save(fits.table_to_hdu(Table(rows)))
    assert_array_equal(read_noted(path, "not the others").flux, [4, 5, 6] * u.Jy)
    with pytest.raises(ValueError, match="differ in shape"):
        read_spectrum(path, columns="WAVE,SNR")


def test_survey_files_go_to_the_loader_in_specutils(save):
    primary = fits.PrimaryHDU()
    primary.header.update(TELESCOP="SDSS 2.5-M", FIBERID=1, VERS2D="v5")
    table = Table({"flux": FLUX, "loglam": [3.0, 3.1, 3.2, 3.3], "ivar": FLUX, "and_mask": [0] * 4})
    spectrum = read_spectrum(save(primary, fits.table_to_hdu(table)))
    assert spectrum.spectral_axis[0] == 1000 * u.AA
    assert_allclose(spectrum.uncertainty.represent_as(StdDevUncertainty).array, FLUX**-0.5)
    table.remove_column("and_mask")  # Now that loader fails, and the general one takes over.
    with pytest.raises(ValueError, match="1 flux, 2 loglam"):
        read_spectrum(save(primary, fits.table_to_hdu(table)))


def test_spectrum_read_gains_a_format_and_keeps_its_own(save, tmp_path):
    assert identify_spectrum_format(str(save(image()))) == "wcs1d-fits"
    with pytest.warns(AGDWarning):
        assert (
            spectrum_class().read(save(sdfits([FLUX, FLUX])), format="agd", row=1).flux.unit == u.Jy
        )
    content = b"v (km/s),T (K)\n1,5\n2,6\n"
    for name, data in (("line.csv", content), ("line.csv.gz", gzip.compress(content))):
        (tmp_path / name).write_bytes(data)
        assert_array_equal(spectrum_class().read(tmp_path / name).flux, [5, 6] * u.K)
    (tmp_path / "line.doc").write_bytes(content)
    assert not identify_spectrum_format(str(tmp_path / "line.doc"))


@pytest.mark.parametrize("read", [read_spectrum, read_cube])
def test_paths_that_are_not_files(tmp_path, read):
    with pytest.raises(FileNotFoundError, match="no such file"):
        read(tmp_path / "absent.fits")
    with pytest.raises(IsADirectoryError, match="a folder"):
        read(tmp_path)
    if hasattr(os, "mkfifo"):
        os.mkfifo(tmp_path / "pipe")
        with pytest.raises(OSError, match="not a regular file"):
            read(tmp_path / "pipe")


def test_a_file_of_many_hdus_is_not_opened_for_each_loader(save, monkeypatch):
    path = save(image(), *[fits.ImageHDU()] * 1100)
    opened, plain = [], fits.open
    monkeypatch.setattr(fits, "open", lambda *a, **k: opened.append(a) or plain(*a, **k))
    assert_array_equal(read_spectrum(path).flux.value, image().data)
    assert len(opened) == 2
    monkeypatch.setattr(opening, "MAX_HEADER_BYTES", opening.MIB)
    with pytest.raises(OSError, match="limit of 1 MiB for all headers"):
        read_spectrum(path)


def test_scaled_integers_with_a_blank_outlast_the_loaders_look_at_them(save):
    hdu = fits.PrimaryHDU(np.array([[[2, 99, 4, 6]]], "i2"), image().header)
    hdu.header.update(BSCALE=0.5, BZERO=1, BLANK=99)
    assert_array_equal(read_spectrum(save(hdu)).flux.value, [2, np.nan, 3, 4])


def test_a_unit_is_known_only_while_it_is_enabled():
    flick = u.def_unit("flick", u.K)
    assert parse_unit("flick") is None
    with u.add_enabled_units(flick):
        assert parse_unit("flick") is flick
    assert parse_unit("flick") is None


def header_bytes(**cards):
    header = image().header
    header.update(cards)
    return header.tostring().encode()


@pytest.mark.parametrize(
    ("start", "length", "cause"),
    [
        (header_bytes(NAXIS1=10**12), 5760, "claims 8000000000000 bytes"),
        (gzip.compress(header_bytes(NAXIS1=10**12)), None, "limit of 256 MiB"),
        (gzip.compress(header_bytes(NAXIS1=10**6)), None, "truncated"),
        (header_bytes(NAXIS1=-360), None, "impossible size"),
        (header_bytes(TFIELDS=10**9), 5760, "impossible size"),
        (header_bytes(NAXIS=2), 5760, "damaged"),
        (header_bytes(NAXIS1=2**23), 2880 + 2**26, "limit of 4194304"),
        (header_bytes()[:400], None, "truncated inside a FITS header"),
        (header_bytes()[:80], 2**26, "no END card"),
        (b"1 2\n", 2**26, "limit of 32 MiB"),
        (gzip.compress(b"1 2\n" * 2**18) * 1000, None, "limit of 32 MiB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_oversized_and_truncated_files_are_refused_in_little_memory(tmp_path, start, length, cause):
    with (tmp_path / "file").open("wb") as stream:
        stream.write(start)
        stream.truncate(length)
    tracemalloc.start()
    try:
        with pytest.raises((OSError, ValueError), match=cause):
            read_spectrum(tmp_path / "file")
        assert tracemalloc.get_traced_memory()[1] < 24 * opening.MIB
    finally:
        tracemalloc.stop()


def hi_table(convention, rest=1420.4058 * u.MHz):
    """A table like ALFALFA's, whose frequencies are seen from a telescope that moves at 20 km/s."""
    frequency = np.linspace(1340, 1365, 64) * u.MHz
    doppler = getattr(u, f"doppler_{convention}")(rest)
    velocity = frequency.to_value(u.km / u.s, doppler).round(2)
    columns = {
        "VHELIO": ("KM/S", velocity),
        "FREQ": ("MHz", frequency.value * (1 + 20 / 3e5)),
        "FLUXDENS": ("mJy", np.where(velocity < 12000, np.nan, 3.0)),
        "BASELINE": ("mJy", np.ones(64)),
    }
    made = [fits.Column(name, "64D", unit, array=[x]) for name, (unit, x) in columns.items()]
    return fits.BinTableHDU.from_columns(made, fits.Header({"RESTFRQ": rest.to_value(u.Hz)}))


@pytest.mark.parametrize("convention", ["radio", "optical", "relativistic"])
@pytest.mark.parametrize("columns", [None, "VHELIO,FLUXDENS", "FREQ,FLUXDENS"])
def test_velocities_beside_frequencies_show_their_convention(save, convention, columns):
    path = save(fits.PrimaryHDU(), hi_table(convention), hi_table(convention))
    spectrum, note = noted(read_spectrum, path, columns=columns)
    assert "read HDU 1 of: 1, 2" in note
    assert spectrum.velocity_convention == convention
    assert np.nanmax(spectrum.flux) == 3 * u.mJy


def test_tables_that_differ_need_a_choice(save):
    with pytest.raises(ValueError, match="several HDUs could be meant"):
        read_spectrum(save(fits.PrimaryHDU(), hi_table("radio"), hi_table("optical")))
