"""Many files into one catalogue."""

import numpy as np
import pytest
from astropy.table import QTable, Table
from numpy.testing import assert_allclose, assert_array_equal

from specutils_agd import read_result


@pytest.fixture
def files(table, tmp_path):
    table("a.csv", Tb=lambda v, line: line)
    table("b.csv", Tb=lambda v, line: 2 * line)
    (tmp_path / "bad.csv").touch()


def test_a_bad_file_costs_its_own_rows_and_the_exit_status(command, files, tmp_path):
    words = "-o all.fits --lines lines.csv --summary rows.ecsv --plot {name}.png --checkpoint kept"
    run = command(f"fit bad.csv a.csv b.csv {words}")
    assert run.status == 1 and len(run.err) == 1 and "error: bad.csv: " in run.err[0]
    assert "2 ok, 1 failed" in run.out
    lines = Table.read("lines.csv")
    assert (lines["spectrum"].tolist(), lines["spectrum_name"].tolist()) == (
        [1, 2],
        ["a.csv", "b.csv"],
    )
    assert_allclose(lines.columns[7], np.sqrt(8 * np.pi) * np.array([1, 2]), rtol=0.01)
    assert QTable.read("rows.ecsv")["status"].tolist() == ["failed", "ok", "ok"]
    assert sorted(path.name for path in tmp_path.glob("*.png")) == ["a.png", "b.png"]
    assert command("plot all.fits --row 2 --range 0 10 -o row.pdf").status == 0
    assert command("measure kept --range 0 10 -o sums.ecsv").status == 0
    assert_allclose(QTable.read("sums.ecsv")["area"].value[1:], lines.columns[7])
    assert "would replace the input" in command("fit a.csv b.csv --lines b.csv --overwrite").err[0]


@pytest.mark.parametrize("name", ["lines.fits", "lines.tex", "lines.parquet"])
def test_the_lines_go_to_any_format(command, files, name, tmp_path):
    assert command(f"fit a.csv b.csv --lines {name}").status == 0
    assert b"b.csv" in (tmp_path / name).read_bytes()


@pytest.mark.parametrize(
    "words",
    [
        "--range -20 30 --noise 0.006",
        "--tau --noise 0.006 --range -20 30",
        "--noise {name}-rms.csv --baseline 0",
    ],
)
def test_a_row_of_a_stored_catalogue_is_the_fit_of_its_file(command, table, words):
    for name, depth in (("a", 1), ("b", 2)):
        level = lambda v, line, depth=depth: np.exp(-depth * line) if "--tau" in words else line  # noqa: E731
        table(f"{name}.csv", flux=level)
        table(f"{name}-rms.csv", rms=lambda v, line: 0.03 + 0 * v)
    assert command(f"fit a.csv b.csv {words} -o all.fits").status == 0
    assert command(f"fit b.csv {words} -o one.fits").status == 0
    row, alone = read_result("all.fits")["b.csv"], read_result("one.fits")
    assert repr(row) == repr(alone)
    assert_array_equal(row.residual.mask, alone.residual.mask)
    assert_array_equal(row.residual.uncertainty.array, alone.residual.uncertainty.array)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("a.csv b.csv -o all.fits --link", "a list of spectra, not a cube"),
        ("a.csv b.csv --summary {name}.csv", "leave out {name}"),
        ("a.csv --summary rows.tex", "cannot write the summary"),
        ("bad.csv gone.csv -o all.fits", "no spectrum could be fitted"),
    ],
)
def test_what_a_catalogue_refuses(command, files, words, cause):
    run = command(f"fit {words}")
    assert run.status == 1 and len(run.err) == 1 and cause in run.err[0]


def test_wavelengths_in_air_give_a_redshift_that_is_higher_by_its_refraction(command):
    w = np.arange(6800, 7000.0)
    flux = np.exp(-((w - 6900) ** 2) / 8) + np.random.default_rng(0).normal(0, 0.001, w.size)
    np.savetxt("a.txt", np.c_[w, flux])
    words = "fit a.txt --axis-unit Angstrom --flux-unit Jy --rest 6564.61Angstrom"
    assert command(f"{words} --summary vacuum.ecsv").status == 0
    assert command(f"{words} --air --summary air.ecsv -o air.fits").status == 0
    vacuum, air = (1 + QTable.read(f"{name}.ecsv")["redshift"][0] for name in ("vacuum", "air"))
    assert_allclose(vacuum, 6900 / 6564.61, rtol=1e-6)
    assert_allclose(air / vacuum, 1.000276, rtol=2e-6)
    assert 1 + read_result("air.fits")[0].redshift == air
