"""Results of single spectra on disk."""

import json
import tracemalloc

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import StdDevUncertainty
from astropy.table import QTable, Table
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from specutils import SpectralRegion, Spectrum
from synthetic import profile, white

import specutils_agd
from specutils_agd import AGDWarning, decompose, optical_depth, read_result
from specutils_agd._store.container import LongTable, open_container, write_container

KMS = u.km / u.s
V = np.linspace(30, -30, 121)
LINES = 2 * np.exp(-0.5 * (V - 4) ** 2) + np.exp(-0.5 * ((V + 1) / 3) ** 2)
NOISE = np.random.default_rng(0).normal(0, 0.02, V.size)


def plain(unit=u.K, lines=LINES):
    return decompose(Spectrum(flux=(lines + NOISE) * unit, spectral_axis=V * KMS))


def with_everything():
    spectrum = Spectrum(
        flux=(5 + 0.01 * V - LINES + NOISE) * u.Unit("1e-17 erg / (s cm2 AA)"),
        spectral_axis=(6563 + V) * u.AA,
        uncertainty=StdDevUncertainty(np.linspace(0.02, 0.03, V.size)),
        mask=V == 4,
        rest_value=6563 * u.AA,
        velocity_convention="optical",
    )
    region = SpectralRegion(6540 * u.AA, 6590 * u.AA)
    return decompose(spectrum, sign="negative", baseline=1, region=region, max_fwhm=900 * KMS)


def saturated():
    ratio = Spectrum(flux=(np.exp(-3 * LINES) + NOISE) * u.one, spectral_axis=V * KMS)
    with pytest.warns(AGDWarning, match="saturated"):
        return decompose(optical_depth(ratio))


@pytest.fixture
def stored(tmp_path):
    plain().write(tmp_path / "result.fits")
    return tmp_path / "result.fits"


@pytest.mark.parametrize(
    "make",
    [plain, with_everything, saturated, lambda: plain(lines=0), lambda: plain(u.Jy / u.beam / 3)],
)
def test_a_result_comes_back_exactly(tmp_path, make):
    result = make()
    result.write(tmp_path / "result.fits")
    again = read_result(tmp_path / "result.fits")
    assert (repr(again), again.settings) == (repr(result), result.settings)
    for name in ("components", "guesses"):
        for key, column in getattr(result, name).columns.items():
            assert_array_equal(getattr(again, name)[key].value, column.value)
    assert_array_equal(again.baseline.parameters, result.baseline.parameters)
    assert_array_equal(again.residual.flux.value, result.residual.flux.value)
    assert_array_equal(again.residual.mask, result.residual.mask)
    if len(result):
        assert_array_equal(again.model.cov_matrix.cov_matrix, result.model.cov_matrix.cov_matrix)


def test_any_fits_reader_finds_the_numbers_units_settings_and_versions(stored):
    with fits.open(stored, checksum=True) as hdus:
        hdus.verify("exception")
        assert hdus[0].header["AGDFMT"] == 3
        assert hdus[0].header["CREATOR"] == f"specutils-agd {specutils_agd.__version__}"
        assert json.loads(hdus["RECORD"].data["json"][0])["settings"]["sign"] == "positive"
        table, channels = (QTable.read(hdus[name]) for name in ("COMPONENTS", "SPECTRUM"))
        assert_allclose(table["mean"].to_value(KMS), [-1, 4], atol=0.1)
        assert_allclose(channels["fit"].to_value(u.K), LINES, atol=0.05)
        covariance = {(row, column): value for row, column, value in hdus["COVARIANCE"].data}
        assert_allclose(covariance[1, 1], table["mean_error"][0].value ** 2)


def test_components_alone_keep_their_units(tmp_path):
    result = plain()
    result.write(tmp_path / "lines.ecsv")
    result.write(tmp_path / "lines.csv")
    assert_array_equal(QTable.read(tmp_path / "lines.ecsv")["area"], result.components["area"])
    means = Table.read(tmp_path / "lines.csv")["mean [km / s]"]
    assert_array_equal(means, result.components["mean"].value)


def test_a_file_is_replaced_only_when_asked(stored):
    with pytest.raises(FileExistsError, match="overwrite=True"):
        plain(lines=0).write(stored)
    assert len(read_result(stored)) == 2
    plain(lines=0).write(stored, overwrite=True)
    assert len(read_result(stored)) == 0


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: b"", "not a result"),
        (lambda data: bytes(range(256)) * 20, "not a result"),
        (lambda data: data.replace(b"AGDKIND", b"OTHERKY"), "not a result"),
        (lambda data: data.replace(b"   3 / format", b"   4 / format"), "upgrade"),
        (lambda data: data[:-2880], "truncated or damaged"),
        (lambda data: data[:5760], "truncated or damaged"),
        (lambda data: data.replace(b'"positive"', b'"negative"'), "truncated or damaged"),
    ],
)
def test_a_damaged_result_is_refused(stored, spoil, cause):
    stored.write_bytes(spoil(stored.read_bytes()))
    with pytest.raises(ValueError, match=cause):
        read_result(stored)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.text("='\"\\\n\0 é星").map(lambda text: f"=1+'é\" {text} "))
def test_any_text_stays_text(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "text.fits"
    write_container(path, True, "spectrum", {"name": text}, [])
    with open_container(path) as (_, record, _):
        assert record == {"name": text}


def test_ten_times_the_channels_and_lines_take_ten_times_the_room(tmp_path):
    line, costs = profile(np.arange(200), 2, 100, 4), []
    for count in (2, 40, 400):  # the first pays for imports
        flux = np.tile(line, count) + 0.1 * white(200 * count)
        result = decompose(Spectrum(flux=flux * u.K, spectral_axis=np.arange(flux.size) * KMS))
        tracemalloc.start()
        assert result.residual.flux.std() < 0.11 * u.K
        result.write(tmp_path / f"{count}.fits")
        costs.append(
            [tracemalloc.get_traced_memory()[1], (tmp_path / f"{count}.fits").stat().st_size]
        )
        tracemalloc.stop()
    assert (np.divide(costs[2], costs[1]) < 11).all()


@settings(max_examples=25, deadline=None)
@given(st.lists(st.integers(0, 400), min_size=1, max_size=4), st.integers(0, 2**32))
def test_astropy_verifies_a_table_that_was_written_in_pieces(tmp_path_factory, sizes, seed):
    rng, path = np.random.default_rng(seed), tmp_path_factory.mktemp("pieces") / "table.fits"
    values = rng.normal(size=sum(sizes))
    table = QTable({"v": values * KMS, "up": values > 0, "n": (1e12 * values).astype(int)})
    table["small"], table["text"] = values.astype("i2"), values.astype("S2")
    pieces = (table[rows] for rows in np.split(np.arange(len(table)), np.cumsum(sizes)[:-1]))
    write_container(path, False, "spectrum", {}, [LongTable("ROWS", pieces)])
    with fits.open(path) as hdus:
        hdus.verify("exception")
        assert all(hdu.verify_checksum() == hdu.verify_datasum() == 1 for hdu in hdus)
    for name, column in QTable.read(path, "ROWS").items():
        assert_array_equal(column, table[name])
