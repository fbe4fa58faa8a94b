"""The command's table of lines, its posterior, and its fits of several files."""

import csv
from pathlib import Path

import astropy.units as u
import latex
import numpy as np
import pytest
from astropy.table import QTable
from synthetic import KMS, cube, white
from testbed import cloud_oracle as oracle
from testbed.line_oracle import nebula

from specutils_agd import read_result


@pytest.fixture
def galaxy(tmp_path):
    x = np.arange(4700, 6900, 1.0)
    flux = 3 + nebula(x, 0.02, 100, Halpha=300, Hbeta=100, OIII=200, NII=80) + white(x.size)
    QTable({"wavelength": x * u.AA, "flux": flux * u.Unit("1e-17 erg / (s cm2 AA)")}).write(
        tmp_path / "galaxy.ecsv"
    )
    return "galaxy.ecsv --multiplet nebular --baseline 0 --redshift 0.02"


@pytest.mark.parametrize("suffix", ["ecsv", "csv", "fits"])
def test_the_lines_are_written(command, galaxy, suffix):
    assert command(f"fit {galaxy} --lines lines.{suffix} -o fit.fits").status == 0
    table, stored = (
        QTable.read(f"lines.{suffix}", **{"csv": {"format": "ascii.csv"}}.get(suffix, {})),
        read_result("fit.fits").lines,
    )
    (flux,) = (name for name in table.colnames if name.split()[0] == "flux")
    assert np.asarray(table[flux]) == pytest.approx(stored["flux"].value)
    assert len(QTable.read("fit.fits", "LINES")) == len(stored)
    assert "exists" in command(f"fit {galaxy} --lines lines.{suffix}").err[0]


def test_the_lines_are_printed_and_typeset(command, galaxy):
    out = command(f"fit {galaxy} --lines").out
    assert "HeI" in out and "False" in out
    command(f"fit {galaxy} --lines lines.tex")
    rows = {
        row.split("&")[1].strip(): row
        for row in Path("lines.tex").read_text().splitlines()
        if "&" in row
    }
    assert rows["Halpha"].count(r"\pm") == 3
    assert any("$<" in row for row in rows.values())
    assert "_" not in rows["name"]


def test_the_posterior_and_a_table_of_the_instrument(command, table):
    offsets = np.linspace(-3, 3, 31)
    QTable({"offset": offsets * KMS, "response": np.exp(-(offsets**2) / 2)}).write("profile.ecsv")
    assert (
        "probability"
        in command(f"fit {table()} --posterior --resolution profile.ecsv -o fit.fits").out
    )
    assert read_result("fit.fits").components["stddev"].value == pytest.approx(3**0.5, abs=0.02)


def test_files_are_fitted_together(command):
    for name, data in zip(
        ("one", "two"), oracle.ammonia_pair([(0, 0.3, 15, 7, 4e14)]), strict=True
    ):
        frequency = data.spectral_axis.to(u.GHz).quantity
        QTable({"frequency": frequency, "flux": data.flux}).write(f"{name}.ecsv")
    done = command("fit one.ecsv two.ecsv --species NH3 -o {name}.fits --plot fit.png --lines")
    assert (done.status, done.err) == (0, []) and "NH3 (2,2)" in done.out
    assert read_result("one.fits").components["kinetic_temperature"].value == pytest.approx(
        15, abs=0.5
    )
    assert "column_density_NH3" in command("measure one.fits").out
    assert command("plot one.fits -o again.png").status == 0
    assert (
        "replace the input"
        in command("fit one.ecsv two.ecsv --together -o two.ecsv --overwrite").err[0]
    )


def test_cubes_are_fitted_together(command):
    for name in "ab":
        cube().write(f"{name}.fits")
    assert command("fit a.fits b.fits --together --link -o fit.fits --plot fit.png").status == 0
    maps = read_result("fit.fits").maps
    assert maps["area_a"].value == pytest.approx(maps["area_b"].value, rel=1e-3)
    assert command("measure fit.fits").status == 0
    assert "replace the input" in command("measure fit.fits -o b.fits --overwrite").err[0]


AWKWARD = ["=1+1", "@SUM(1)", "-x", "+y", "[CII]_50%", "*a&b", "Ly\N{GREEK SMALL LETTER ALPHA}<~^"]


@pytest.fixture
def awkward(table):
    """Return the arguments that fit files whose names mean something to other programs."""
    return " ".join(["fit --together", *(f"./{table(f'{name}.csv')}" for name in AWKWARD)])


def test_no_cell_of_a_csv_file_is_a_formula(command, awkward):
    assert command(f"{awkward} --lines lines.csv -o clouds.csv").status == 0
    files = [Path(name).read_text("utf-8").splitlines() for name in ("lines.csv", "clouds.csv")]
    lines, clouds = (list(csv.reader(file)) for file in files)
    assert [row[0] for row in lines[1:]] == [f"'{name}" for name in AWKWARD[:4]] + AWKWARD[4:]
    assert not any(cell.startswith(("=", "@")) for row in lines + clouds for cell in row)


@pytest.mark.parametrize("suffix", ["ecsv", "fits"])
def test_names_come_back_from_other_files_as_they_were(command, awkward, suffix):
    command(f"{awkward} --lines lines.{suffix}")
    assert QTable.read(f"lines.{suffix}")["spectrum"][:4].tolist() == AWKWARD[:4]


def test_the_table_for_a_paper_is_valid_latex(command, galaxy, awkward):
    for name, fit in (("galaxy", f"fit {galaxy}"), ("awkward", awkward)):
        assert command(f"{fit} --lines {name}.tex").status == 0
        assert latex.faults(Path(f"{name}.tex")) == []
