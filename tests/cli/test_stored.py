"""The commands that work on stored results: measure and view; and fit --link."""

import errno
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable
from numpy.testing import assert_array_equal
from synthetic import CUBE_X, cube, cube_values, spectrum

from specutils_agd import decompose_cube, read_result


def test_measure_a_spectrum(command, table):
    assert "area [" in command(f"fit {table()} -o line.fits").out
    done = command("measure line.fits --range 0 10 -o line.ecsv")
    printed = dict(line.split(maxsplit=1) for line in done.out.splitlines())
    assert (done.status, done.err, printed["equivalent_width"]) == (0, [], "--")
    assert float(printed["w50"].split()[0]) == pytest.approx(2.355 * 2, abs=0.02)
    assert QTable.read("line.ecsv")["area"].value == pytest.approx([4 * (2 * np.pi) ** 0.5], 0.01)
    assert command("measure line.fits -o row.fits").status == 0
    assert len(QTable.read("row.fits", hdu="MEASURES")) == 1
    assert "would replace the input" in command("measure line.fits -o line.fits --overwrite").err[0]
    assert "not the result of a cube" in command("view line.fits").err[0]
    assert "leave out --link" in command("fit line.csv --link").err[-1]


def test_from_a_cube_to_clouds_and_maps(command):
    cube().with_spectral_unit(u.m / u.s).write("cube.fits")
    assert "2 clouds" in command("fit cube.fits --link --checkpoint saved -o clouds.fits").out
    assert len(read_result("clouds.fits")) == 2
    done = command("measure saved --range 25km/s 40km/s -o maps.fits")
    assert (done.status, done.err) == (0, [])
    assert "the 42 spectra" in done.out
    assert "K km / s" in done.out
    with fits.open("maps.fits") as hdus:
        assert np.allclose(hdus["CENTROID"].data, 33000, atol=300)
        assert hdus["CENTROID"].header["CTYPE1"] == "GLON-CAR"
    assert command("measure clouds.fits -o maps.parquet").status == 0
    expected = read_result("clouds.fits").measure()["w20"].value.ravel()
    assert_array_equal(QTable.read("maps.parquet")["w20"].value, expected)
    assert "would replace the input" in command("measure saved -o cube.fits --overwrite").err[0]
    assert command("plot clouds.fits --pixel 1 1 -o pixel.png").status == 0


def test_view_needs_a_display(command, monkeypatch):
    decompose_cube(spectrum(cube_values()[:, 0].T, CUBE_X)).write("stack.fits")
    done = command("view stack.fits")
    assert (done.status, len(done.err)) == (1, 1)
    assert "no display" in done.err[0]
    shown = []
    monkeypatch.setattr("specutils_agd._plot.explore.has_screen", lambda: True)
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: shown.append(True))
    assert (command("view stack.fits").status, shown) == (0, [True])


@pytest.mark.parametrize("option", ["-o closed/fit.fits", "--checkpoint closed/saved"])
def test_a_folder_that_takes_no_files_is_refused_before_the_work(command, monkeypatch, option):
    def refuse(*args, **kwargs):  # permissions would not stop root
        raise PermissionError(errno.EROFS, "Read-only file system")

    cube().write("cube.fits")
    Path("closed").mkdir()
    monkeypatch.setattr("tempfile.TemporaryFile" if "-o" in option else "os.mkdir", refuse)
    monkeypatch.setattr("specutils_agd._cube.decompose.solve_block", lambda *_, **__: 1 / 0)
    done = command(f"fit cube.fits {option}")
    assert (done.status, len(done.err)) == (1, 1)
    assert "Read-only file system" in done.err[0]
