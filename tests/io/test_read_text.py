"""Spectra in text files."""

import gzip
import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.nddata import InverseVariance, StdDevUncertainty, VarianceUncertainty
from astropy.table import MaskedColumn, QTable, Table
from numpy.testing import assert_allclose, assert_array_equal

from specutils_agd._exceptions import AGDWarning
from specutils_agd.io import read_spectrum

KMS = u.km / u.s
HEAD = "velocity (km/s),Tb (K),error (K)\n"
ROWS = "-1.5,0.25,0.1\n0.0,2.5,0.1\n1.5,-0.5,0.2\n"
CLEAN = HEAD + ROWS
SPACED = ROWS.replace(",", "  ")
PAIRS = "1 5\n2 6\n3 7\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "spectrum.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_spectrum(path, **options)

    return read


def assert_clean(spectrum):
    assert (spectrum.spectral_axis.unit, spectrum.flux.unit) == (KMS, u.K)
    assert_array_equal(spectrum.spectral_axis.value, [-1.5, 0, 1.5])
    assert_array_equal(spectrum.flux.value, [0.25, 2.5, -0.5])
    assert_array_equal(spectrum.uncertainty.array, [0.1, 0.1, 0.2])


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32")},
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    **{f"separator {s!r}": CLEAN.replace(",", s) for s in (";", "\t", "|", ", ", " ")},
    **{f"comment {c}": f"{c} 1 2 3\n{c} v[km/s] T[K] rms\n{SPACED}{c} end" for c in "#%!"},
    "trailing comment": CLEAN.replace("0.2\n", "0.2 # noisy\n"),
    "titles": "Scan 7, 2020, 5, 1\nA title\n\n" + CLEAN,
    "units row": "v,flux,sigma\n[km/s],[K],[K]\n-----\n" + ROWS,
    "units in names": "v_lsr_km_s T_mb_K e_T_mb\n" + SPACED,
    "quotes": '"velocity (km/s)","Tb (K)","error (K)"\n' + ROWS.replace("2.5", '"2.5"'),
    "trailing separators": CLEAN.replace("\n", ",\n") + ",,,\n",
    "trailing separators in the rows only": HEAD + ROWS.replace("\n", ",\n"),
    "trailing separators in some rows": CLEAN.replace("0.2\n", "0.2,,\n"),
    "trailing separator in the header only": HEAD.replace("\n", ",\n") + ROWS,
    "remark under the header": HEAD + "# smoothed by hand\n# once, twice, thrice\n" + ROWS,
    "remark under a commented header": "# v[km/s] T[K] rms\n# smoothed by hand\n" + SPACED,
    "CASA viewer": "#title: Spectral profile - a.image\n#xLabel: radio velocity [km/s]\n"
    "#yLabel: [K] Mean\n#eLabel: [K] rmse\n\n# a.image Region 1\n" + SPACED,
    "typographic minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "one typographic minus": CLEAN.replace("-0.5", "\N{MINUS SIGN}0.5") + "# \N{MICRO SIGN}",
    "fortran exponent": CLEAN.replace("2.5", "0.25D+01"),
    "reversed": "\n".join(",".join(line.split(",")[::-1]) for line in CLEAN.splitlines()),
    "text column": "name," + HEAD + "".join(f"=a,{row}\n" for row in ROWS.split()),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_other_ways_of_saving_give_the_same_spectrum_and_no_warning(read, content):
    assert_clean(read(content))


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (CLEAN.replace(",", ";").replace(".", ","), "commas read as decimal marks"),
        (CLEAN.replace(",", " ").replace(".", ","), "commas read as decimal marks"),
        (("# Région\n" + CLEAN).encode("cp1252"), "Windows-1252"),
        (("# Zürich\n" + CLEAN).encode("cp437"), "not UTF-8"),
        ("RADIO Ta rms\nkm/s-LSR YY YY\n" + SPACED, "'km/s-LSR' read as km / s"),
        ("# v [km/s], T [K], rest (MHz): 1420\n#x y err\n" + SPACED, "K taken from the comments"),
        ("# v [km/s], T [K], R 8000 (37 km/s)\n#x y err\n" + SPACED, "unit km / s taken"),
        (HEAD + "".join(ROWS.splitlines(True)[k] for k in (0, 2, 1)), "rows sorted"),
        (CLEAN + "nan,3,1\nnan,nan,nan\n", "1 row.* left out"),
        ("chan," + HEAD + "".join(f"7,{row}\n" for row in ROWS.split()), "and not the others"),
    ],
)
def test_doubtful_text_gives_the_same_spectrum_and_one_warning(read, content, note):
    with pytest.warns(AGDWarning, match=note) as caught:
        assert_clean(read(content))
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (HEAD, "no rows with two or more numbers"),
        (b"\x89PNG\r\n\x1a\n\x00\x00", "neither FITS nor text"),
        (CLEAN + "3.0,0.", "line 5 .* 3 plain numbers"),
        (CLEAN.replace("-1.5", "(1.5)"), r"line 2 \('\(1.5\)"),
        (CLEAN.replace("0.0", "#DIV/0!"), "line 3"),
        (CLEAN + '"1,002.5",1,1\n', "line 5"),
        ("999.5\t1\n1,000\t2\n", "comma on line 2 and a point on line 1"),
        (CLEAN + ROWS, "turns back at -1.5"),
        ("1 2\n", "two channels"),
        ("1 nan 1\n2 nan 1\n", "not clear"),
        (ROWS, r"--columns\) as AXIS,FLUX\[,ERROR\] from: 1, 2, 3"),
        ("v tau Tb\n" + SPACED, "1 v, 2 tau, 3 Tb"),
        ("age(s) y(K)\n" + PAIRS, "axis is in s"),
        ("v(km/s) y(K) err(Jy)\n" + SPACED, "uncertainty is in Jy"),
        ("1 " * 20_000, "limit of 20000 characters"),
        ('<VOTABLE><TABLE nrows="9000000000">', "claims more data"),
        ('<VOTABLE><STREAM href="other.bin"/>', "another file"),
        (gzip.compress(CLEAN.encode())[:-12], "gzip data are truncated"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_bad_text_gives_one_line_with_the_cause(read, content, cause):
    with pytest.raises(
        (ValueError, OSError, u.UnitsError), match=f"spectrum.txt: .*{cause}"
    ) as error:
        read(content)
    assert "\n" not in str(error.value)


def test_bare_numbers_are_usable_and_take_the_units_given(read):
    with pytest.warns(AGDWarning, match="line 1 .* title.*pixels.*dimensionless") as caught:
        spectrum = read("Scan number 7\n" + PAIRS)
    assert len(caught) == 1
    assert_array_equal(spectrum.spectral_axis, [1, 2, 3] * u.pix)
    assert_clean(read(ROWS, columns="1,2,3", axis_unit="km/s", flux_unit=u.K))


@pytest.mark.parametrize("separator", [", ", " ,", " , "])
def test_whole_numbers_beside_a_comma_and_a_space(read, separator):
    spectrum = read(f"v (km/s){separator}T (K)\n" + PAIRS.replace(" ", separator))
    assert_array_equal([spectrum.spectral_axis.value, spectrum.flux.value], [[1, 2, 3], [5, 6, 7]])


@pytest.mark.parametrize(
    ("content", "first"),
    [
        ("0,1\n1.0,5.0\n2.0,6.0\n3.0,7.0\n", [1, 5]),
        (",0,1\n0,1.0,5.0\n1,2.0,6.0\n2,3.0,7.0\n", [1, 5]),
        (",v,flux\n0,1.0,5.0\n1,2.0,6.0\n2,3.0,7.0\n", [1, 5]),
        ("0,1\n" + PAIRS.replace(" ", ","), [0, 1]),
    ],
    ids=["numbered", "numbered with index", "named with index", "channel 0 holds 1"],
)
def test_the_headers_of_pandas(read, content, first):
    with warnings.catch_warnings(action="ignore"):
        spectrum = read(content, axis_unit="km/s", flux_unit="K")
    assert [spectrum.spectral_axis.value[0], spectrum.flux.value[0]] == first


@pytest.mark.parametrize("frame", "TOPO GEO HEL BAR LSR LSD GAL CMB".split())
@pytest.mark.parametrize(
    ("name", "unit", "convention"),
    [("Frequency", "GHz", None), ("OPTICAL", "km/s", "optical"), ("TRUE", "m/s", "relativistic")],
)
def test_each_frame_of_gbtidl(read, frame, name, unit, convention):
    with pytest.warns(AGDWarning, match=f"'{unit}-{frame}' read as"):
        spectrum = read(
            f"Scan: 7 W43G 2017-09-04 +03 39 51.0\n{name} Ta\n{unit}-{frame} YY\n{PAIRS}"
        )
    assert (spectrum.spectral_axis.unit, spectrum.flux.unit) == (unit, u.K)
    assert spectrum.meta["velocity_convention"] == convention


def test_air_wavelengths_of_the_casa_viewer(read):
    content = "#xLabel: air wavelength [Angstrom]\n#yLabel: [Jy/beam] Mean\n6562.8 1\n6563.8 2\n"
    with pytest.warns(AGDWarning, match="rest value is taken as in vacuum"):
        spectrum = read(content, axis_unit="km/s", rest_value="6564.61 Angstrom")
    assert_allclose(spectrum.spectral_axis.value, [0, 45.7], atol=0.3)


@pytest.mark.parametrize("columns", ["1, 2, 3", (1, "tb", 3), ["velocity", "Tb (K)", "error"]])
def test_columns_are_chosen_by_name_or_number(read, columns):
    assert_clean(read(CLEAN, columns=columns))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"columns": "1"}, "two or three"),
        ({"columns": "0,1"}, "'0' does not exist.*1 velocity"),
        ({"columns": "1,1"}, "repeated"),
        ({"row": 0}, "leave out row="),
        ({"hdu": 1}, "leave out hdu="),
        ({"axis_unit": "K"}, "must be a velocity"),
        ({"axis_unit": "pix"}, "does not convert to pix"),
        ({"flux_unit": "bananas" * 20}, "give a unit"),
        ({"flux_unit": "Jy"}, "does not convert to Jy"),
        ({"axis_unit": "MHz"}, r"rest_value= \(--rest\)"),
        ({"rest_value": 1420}, "with its unit"),
        ({"rest_value": "-3 GHz"}, "positive"),
        ({"velocity_convention": "fast"}, "radio, optical, relativistic"),
    ],
)
def test_wrong_options_are_named(read, options, cause):
    with pytest.raises((ValueError, u.UnitsError), match=cause):
        read(CLEAN, **options)


@pytest.mark.parametrize("label", ["(11,11)", "(11, 11)", "[3,4,5]", "(7)", "(x,y)"])
@pytest.mark.parametrize("name", ["", "Ta "])
def test_the_label_of_a_pixel_is_no_unit(read, name, label):
    text, options = f"# VEL\t{name}{label}\n" + PAIRS.replace(" ", "\t"), {"axis_unit": "km/s"}
    for columns in (None, f"VEL,{name}{label}"):
        spectrum = read(text, columns=columns, flux_unit="K", **options)
        assert_array_equal(spectrum.flux, [5, 6, 7] * u.K)


def test_only_columns_that_can_be_read_are_offered(read):
    with pytest.raises(ValueError, match=r"from: 1 a, 3 b, 4 c$"):
        read("a,source,b,c\n1,M31,2,3\n2,M31,4,6\n")


def test_a_chosen_column_of_text_is_refused(read):
    with pytest.raises(ValueError, match="'name' holds text such as '=a'"):
        read(SAME["text column"], columns="2,1")


def test_missing_cells_are_masked_and_an_empty_error_column_is_dropped(read):
    with pytest.warns(AGDWarning, match="uncertainties ignored"):
        spectrum = read(HEAD + "1,2,0\n2,,0\n3,4,0\n4,#N/A,0\n")
    assert spectrum.mask.tolist() == [False, True, False, True]
    assert spectrum.uncertainty is None


@pytest.mark.parametrize(
    ("name", "kind", "factor"),
    [
        ("fluxerr", StdDevUncertainty, 1e3),
        ("sigma(mJy)", StdDevUncertainty, 1),
        ("variance", VarianceUncertainty, 1e6),
        ("ivar", InverseVariance, 1e-6),
    ],
)
def test_uncertainties_follow_the_flux_into_another_unit(read, name, kind, factor):
    spectrum = read(f"v(km/s) flux(Jy) {name}\n" + SPACED, flux_unit="mJy")
    assert spectrum.flux[1] == 2500 * u.mJy
    assert type(spectrum.uncertainty) is kind
    assert_allclose(spectrum.uncertainty.array[0], 0.1 * factor)


@pytest.mark.parametrize(
    ("unit", "rest", "convention", "expected"),
    [("GHz", "2 GHz", "radio", [0.5, 0, -0.5]), ("um", "4 um", "optical", [-0.75, -0.5, -0.25])],
)
def test_the_usual_convention_is_assumed_aloud(read, unit, rest, convention, expected):
    shared = len(u.spectral())
    with pytest.warns(AGDWarning, match=f"{convention} velocities assumed"):
        spectrum = read(f"x({unit}) y(K)\n" + PAIRS, axis_unit="km/s", rest_value=rest)
    assert_allclose(spectrum.spectral_axis.value / 299792.458, expected, atol=1e-12)
    assert len(u.spectral()) == shared


@pytest.mark.parametrize("kind", ["ascii.ecsv", "votable", "ascii.ipac", "ascii.mrt"])
def test_declared_formats_keep_units_and_gaps(tmp_path, kind):
    flux = MaskedColumn([0.25, 2.5, -0.5], mask=[0, 1, 0], unit="K")
    table = Table({"v": [-1.5, 0, 1.5] * KMS, "flux": flux, "err": [0.1, 0.1, 0.2] * u.K})
    with warnings.catch_warnings(action="ignore"):
        table.write(tmp_path / "table", format=kind)
    spectrum = read_spectrum(tmp_path / "table")
    assert_array_equal(spectrum.spectral_axis, [-1.5, 0, 1.5] * KMS)
    assert_array_equal(spectrum.flux, [0.25, np.nan, -0.5] * u.K)
    assert_array_equal(spectrum.uncertainty.array, [0.1, 0.1, 0.2])


def test_ecsv_keeps_the_rest_value_convention_and_mask(tmp_path):
    columns = {"nu": [1, 2, 3] * u.GHz, "flux": [1, 2, 3] * u.Jy, "mask": [True, False, False]}
    table = QTable(columns, meta={"RESTFRQ": 2e9, "VELDEF": "OPTI-LSR"})
    table.write(tmp_path / "line.ecsv")
    spectrum = read_spectrum(tmp_path / "line.ecsv")
    assert_allclose(spectrum.velocity[0].to_value(KMS), 299792.458)
    assert spectrum.mask.tolist() == [True, False, False]


@pytest.mark.parametrize(("separator", "mark"), [" .", ",.", ";,", "\t,"])
def test_a_long_file_with_a_few_irregular_rows(read, separator, mark):
    flux = np.random.default_rng(0).normal(size=3500).round(4)
    rows = [f"{i}{separator}{str(value).replace('.', mark)}" for i, value in enumerate(flux)]
    rows[1200], rows[1300], flux[1200] = f"1200{separator}NA", rows[1300] + " # seen twice", np.nan
    with warnings.catch_warnings(action="ignore"):
        assert_array_equal(read("\n".join(rows)).flux.value, flux)
    with pytest.raises(ValueError, match="line 3401 "):
        read("\n".join([*rows[:3400], "3400", *rows[3401:]]))
    if mark == ",":
        with pytest.raises(ValueError, match="comma on line 1 and a point on line 2501"):
            read("\n".join([*rows[:2500], rows[2500].replace(",", "."), *rows[2501:]]))
