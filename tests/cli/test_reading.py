"""The options of the command that concern its inputs and outputs."""

import os
import tempfile
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from files import SKY, axis, line_cube, write
from numpy.testing import assert_allclose

from specutils_agd import read_result

VRAD = axis(3, "VRAD", 0.0, 500.0, "m/s")
SIGMA = np.broadcast_to(np.linspace(0.01, 0.05, 64)[:, None, None], (64, 2, 3))
FLUX = line_cube(sigma=SIGMA)


def shape_of_errors(*pixel):
    result = read_result("out.fits")
    error = (result[pixel] if pixel else result).residual.uncertainty.array
    return error[-1] / error[0]


def test_the_summary_names_the_errors_and_the_mask(command):
    flags = np.zeros(FLUX.shape, "u1")
    flags[50:54] = 1
    write("cube.fits", FLUX, SKY | VRAD, ERR=SIGMA, DQ=flags)
    done = command("fit cube.fits -o out.fits")
    assert "errors from ERR; 6.25% of the values masked (DQ)" in done.out
    assert_allclose(shape_of_errors(1, 1), 5)
    done = command("fit cube.fits --ignore errors,mask")
    assert (done.status, done.err, "ERR" in done.out) == (0, [], False)
    write("one.fits", FLUX[:, 0, 0], axis(1, "VRAD", 0.0, 0.5, "km/s"), MASK=flags[:, 0, 0])
    assert "noise measured; 4 of 64 channels masked (MASK)" in command("fit one.fits").out


def test_noise_is_a_number_or_a_file(command):
    cards = axis(1, "VRAD", 0.0, 500.0, "m/s")
    write("one.fits", FLUX[:, 0, 0], cards)
    write("one-err.fits", 1e3 * SIGMA[:, 0, 0], cards | {"BUNIT": "mK"})
    done = command("fit one.fits --noise {name}-err.fits -o out.fits")
    assert "errors from one-err.fits" in done.out
    assert_allclose(shape_of_errors(), 5)
    assert "errors from an rms of 30mK" in command("fit one.fits --noise 30mK").out
    write("cube.fits", FLUX, SKY | VRAD)
    write("cube-err.fits", SIGMA, SKY | VRAD)
    write("map.fits", np.full((2, 3), 0.03), SKY)
    errors = []
    for noise in ("cube-err.fits", "one-err.fits", "map.fits", "0.03"):
        assert command(f"fit cube.fits --noise {noise} -o out.csv --overwrite").status == 0
        errors.append(Table.read("out.csv")["amplitude_error [K]"])
    assert_allclose(errors[0], errors[1])
    assert_allclose(errors[2], errors[3])
    assert not np.allclose(errors[0], errors[2], rtol=0.01)
    columns = {"v": 500.0 * np.arange(64), "sigma": SIGMA[:, 0, 0]}
    Table(columns).write("rms.csv")
    assert (
        command("fit one.fits --axis-unit m/s --noise rms.csv -o out.fits --overwrite").status == 0
    )
    assert_allclose(shape_of_errors(), 5)
    Table(columns | {"flux": FLUX[:, 0, 0]}).write("both.csv")
    assert "errors alone" in command("fit one.fits --noise both.csv").err[0]
    write("shifted.fits", SIGMA[:, 0, 0], cards | {"CRVAL1": 900.0})
    for noise, cause in (("shifted.fits", "another spectral axis"), ("0.3x", "neither a number")):
        assert cause in command(f"fit one.fits --noise {noise}").err[0]


def test_velocities_are_shown_in_kilometres_a_second(command):
    write("one.fits", line_cube(sigma=1e-3)[:, 0, 0], axis(1, "VRAD", 0.0, 500.0, "m/s"))
    done = command("fit one.fits --range 2000 25000")
    assert "mean [km / s]" in done.out
    assert float(done.out.splitlines()[3].split()[3]) == pytest.approx(12, abs=0.01)
    typed = command("fit one.fits --range 2 25")
    assert typed.out == done.out
    assert "--range read as km/s" in typed.err[0]


def test_joint_takes_rows_and_hdus(command):
    v, noise = np.arange(-20, 20, 0.2), np.random.default_rng(0).normal(size=(2, 200))
    tau = 0.8 * np.exp(-(v**2) / 8)
    cards, bright = (
        axis(1, "VRAD", -20.0, 0.2, "km/s"),
        57.27 * (1 - np.exp(-tau)) + 0.05 * noise[1],
    )
    rows = np.stack([0 * tau, tau + 0.002 * noise[0]])
    emission = (np.stack([bright, 0 * tau]), cards | {"BUNIT": "K"})
    write("pair.fits", rows, cards | {"BUNIT": "tau"}, TB=emission)
    options = "--hdu 0 --row 1 --emission-hdu TB --emission-row 0 --emission-noise 0.05"
    done = command(f"joint pair.fits {options} --range -15 15 -o out.fits")
    assert "emission: errors from an rms of 0.05" in done.out
    assert_allclose(read_result("out.fits").components["spin_temperature"].value, [60], atol=1)


@pytest.mark.parametrize("file", ["line.csv", "cube.fits"])
def test_train_keeps_to_its_range(command, table, file):
    table(Tb=lambda v, line: 2 * line + np.roll(line, 60))
    flux = np.loadtxt("line.csv", delimiter=",", skiprows=1)[:, 1]
    write(
        "cube.fits",
        np.tile(flux[:, None, None], (1, 2, 2)),
        SKY | axis(3, "VRAD", -50.0, 0.5, "km/s"),
    )
    Path("truth.csv").write_text("spectrum;Amplitude;Mean;Stddev\n0;2;5;2\n0;1;35;2\n")
    done = command(f"train {file} --truth truth.csv --range -20 20 -o out.json")
    assert "1 spectra, 1 components" in done.out
    assert "accuracy 1.000" in done.out


def test_plot_shows_a_range(command, table, monkeypatch):
    figures = []
    monkeypatch.setattr(
        "specutils_agd._plot.common.deliver_figure", lambda f, *_: figures.append(f)
    )
    command("fit -o out.fits", table())
    assert command("plot out.fits --range -40 -20 -o a.png").status == 0
    assert figures[0].axes[0].get_xlim() == (-40, -20)
    assert "--row needs the result of a stack" in command("plot out.fits --row 0 -o a.png").err[0]


def test_a_name_that_starts_with_a_tilde(command, table):
    assert command("fit -o ~new.fits --plot ~new.png", table("~old.csv")).status == 0
    assert fits.getval("./~new.fits", "AGDKIND")
    assert command("plot ~new.fits -o ~again.png").status == 0


@pytest.mark.parametrize(
    "words",
    [
        "fit line.csv -o link.csv",
        "fit line.csv --noise rms.csv -o rms.csv",
        "train line.csv --settings s.json -o s.json",
        "joint line.csv --emission rms.csv -o ./rms.csv",
        "plot s.json -o s.json",
    ],
)
def test_an_output_that_is_an_input_is_refused(command, table, words):
    os.link(table(), "link.csv")
    table("rms.csv")
    Path("s.json").write_text('{"format": "specutils-agd settings", "format_version": 1}')
    before = {path: path.read_bytes() for path in Path().iterdir()}
    done = command(f"{words} --overwrite")
    assert (done.status, len(done.err)) == (1, 1)
    assert "would replace the input" in done.err[0]
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_folder_that_takes_no_files_is_refused_before_the_work(command, monkeypatch):
    def refuse(**options):
        raise OSError(30, "Read-only file system")

    # Permissions would not stop root.
    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)
    (line,) = command("fit absent.fits -o out.fits").err
    assert "takes no files (Read-only file system)" in line
