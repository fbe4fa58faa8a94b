"""The fit, joint and plot commands, on simulated files."""

import errno
import sys
from pathlib import Path

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable, Table
from numpy.testing import assert_allclose, assert_array_equal

from specutils_agd import Settings, read_result

KMS = u.km / u.s


def only_line():
    (row,) = Table.read("out.ecsv")
    return list(row["amplitude", "mean", "stddev"])


@pytest.fixture
def cube(tmp_path):
    """Three by two spectra, each with a line at 30 km/s whose peak is 1 + x + 3 y."""
    line = np.exp(-0.5 * ((np.arange(64.0) - 30) / 3) ** 2)
    data = line[:, None, None] * np.arange(1, 7).reshape(2, 3)
    hdu = fits.PrimaryHDU(np.random.default_rng(0).normal(data, 0.02))
    hdu.header.update(CTYPE1="GLON-CAR", CTYPE2="GLAT-CAR", CTYPE3="VRAD", CUNIT3="km/s", BUNIT="K")
    hdu.header.update(CRPIX3=1, CRVAL3=0, CDELT3=1)
    hdu.writeto(tmp_path / "cube.fits")
    return "cube.fits"


def test_fit_prints_writes_and_plots_and_plot_draws_the_result(command, table):
    run = command(f"fit {table()} -o out.fits --plot fit.svg")
    result = read_result("out.fits")
    assert (run.status, run.err, run.out) == (0, [], f"{result!r}\n")
    assert_allclose(result.model.parameters, [2, 5, 2], rtol=0.01)
    assert "<svg" in Path("fit.svg").read_text()
    assert command("plot out.fits --guesses --derivatives -o plot.pdf").status == 0
    assert Path("plot.pdf").read_bytes().startswith(b"%PDF")
    assert "not the result of a cube" in command("plot out.fits --pixel 0 0 -o x.png").err[0]
    assert plt.get_fignums() == []


@pytest.mark.parametrize(
    "part",
    ["--range 20 -2e1", "--range -20000m/s 20km/s", "--range -20 -5 --range -4 20"],
)
def test_range_leaves_out_the_rest(command, table, part):
    table(Tb=lambda v, line: 2 * line + 9 * (v > 30))
    assert command(f"fit line.csv {part} -o out.ecsv").status == 0
    assert_allclose(only_line(), [2, 5, 2], rtol=0.01)


def test_axis_options_convert_the_axis(command, table):
    command(f"fit {table()} --axis-unit MHz --rest 1GHz --convention radio -o out.ecsv")
    (row,) = QTable.read("out.ecsv")
    assert_allclose(row["mean"].to_value(u.MHz), 1000 * (1 - 5 / 299792.458), atol=1e-4)
    assert_allclose(row["velocity"].to_value(KMS), 5, atol=0.02)


@pytest.mark.parametrize(
    ("column", "continuum", "options"),
    [
        ("ratio", lambda v: 1, ""),
        ("flux (Jy)", lambda v: 3 + 0.01 * v, "--baseline 1"),
        ("flux (Jy)", lambda v: 3 * (v < 40), "--baseline 0 --range -50 35"),
    ],
)
def test_tau_fits_the_optical_depth(command, table, column, continuum, options):
    table(**{column: lambda v, line: continuum(v) * np.exp(-1.5 * line)})
    run = command(f"fit line.csv --tau {options} -o out.ecsv")
    assert run.status == 0
    assert "saturated" not in str(run.err)
    assert_allclose(only_line(), [1.5, 5, 2], rtol=0.01)


def test_options_are_laid_over_the_settings_file(command, table, tmp_path):
    Settings(penalty=30, sign="negative").write(tmp_path / "my.json")
    command(f"fit {table()} --settings my.json --sign both --min-fwhm 1 --max-fwhm 9km/s -o r.fits")
    expected = Settings(penalty=30, sign="both", min_fwhm=1, max_fwhm=9 * KMS)
    assert read_result("r.fits").settings == expected


def test_a_bad_file_does_not_stop_the_others_and_warnings_name_their_file(command, table):
    Path("empty.csv").touch()
    table("=dip é.csv", Tb=lambda v, line: -line)
    run = command("fit -o {name}.ecsv empty.csv", "=dip é.csv", table())
    assert run.status == 1
    assert run.err[0] == "specutils-agd: error: empty.csv: the file is empty"
    assert run.err[1].startswith("specutils-agd: warning: =dip é.csv: there is a clear negative")
    assert len(run.err) == 2
    assert "\nline.csv\n<Decomposition: 1 component" in run.out
    assert sorted(path.name for path in Path().glob("*.ecsv")) == ["=dip é.ecsv", "line.ecsv"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("fit missing.fits", "no such file"),
        ("fit .", "a folder"),
        ("fit line.csv -o old.fits", "--overwrite"),
        ("fit line.csv -o line.csv --overwrite", "would replace the input"),
        ("fit line.csv -o out.txt", "use .fits"),
        ("fit line.csv -o nowhere/out.fits", "does not exist"),
        ("fit line.csv old.fits --plot out.png", "put {name} in the path"),
        ("fit line.csv a/line.csv -o {name}.fits", "files of one name"),
        ("fit line.csv -o out.fits --plot out.doc", "such as .png"),
        ("fit line.csv --plot", "no screen"),
        ("fit line.csv --range 1 x", "--range needs a number"),
        ("fit line.csv --range 1 1", "two different"),
        ("fit line.csv --range 100 200", "holds no channel"),
        ("fit line.csv --range 1GHz 2GHz", "csv: region is in 'GHz'"),
        ("fit line.csv --tau", "add --baseline"),
        ("fit line.csv --baseline 99", "from 0 to 16"),
        ("fit line.csv line.csv --axis-unit furlongs", "--axis-unit"),
        ("fit line.csv --settings old.fits", "not a usable settings file"),
        ("fit line.csv --checkpoint c", "leave out --checkpoint"),
        ("fit cube.fits --tau --row 0", "leave out --row and --tau"),
        ("fit cube.fits --scheduler nonsense://x", "cannot reach a Dask scheduler"),
        ("plot line.csv -o out.png", "not a result"),
        ("plot missing.fits -o out.png", "missing.fits: No such file"),
        ("joint line.csv", "--emission or --emission-columns"),
        ("joint line.csv old.fits --emission line.csv", "share one --emission"),
        ("joint line.csv --emission-columns 1,3", "(--emission-columns)"),
        ("joint line.csv --emission line.csv", "must be an optical depth"),
        ("joint line.csv --emission old.fits -o old.fits --overwrite", "replace the input"),
    ],
)
def test_a_mistake_is_one_line_and_changes_no_file(command, table, cube, words, cause):
    table()
    Path("old.fits").write_text("mine")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    run = command(words)
    assert (run.status, len(run.err), run.out) == (1, 1, "")
    assert cause in run.err[0]
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_full_disk_keeps_the_old_file_and_still_prints_the_result(command, table, monkeypatch):
    def fill(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("out.fits").write_text("mine")
    monkeypatch.setattr("os.fsync", fill)
    run = command(f"fit {table()} -o out.fits --overwrite")
    assert (run.status, len(run.err), Path("out.fits").read_text()) == (1, 1, "mine")
    assert "cannot write out.fits: No space" in run.err[0]
    assert "1 component" in run.out
    assert len(list(Path().iterdir())) == 2


@pytest.mark.parametrize("words", ["fit line.csv --plot", "demo --plot"])
def test_with_a_screen_and_no_path_the_figure_is_shown(command, table, monkeypatch, words):
    shown = []
    monkeypatch.setattr(plt, "get_backend", lambda: "QtAgg")
    monkeypatch.setattr(plt, "show", lambda: shown.append(len(plt.get_fignums())))
    table()
    assert (command(words).status, shown) == (0, [1])


def test_a_cube_is_fitted_stored_and_drawn(command, cube):
    run = command(f"fit {cube} --workers 1 --no-neighbors --checkpoint {{name}}-kept -o out.fits")
    result = read_result("out.fits")
    assert (run.status, run.err, run.out) == (0, [], f"{result!r}\n")
    assert_allclose(result.components["amplitude"].value, np.arange(1, 7), atol=0.05)
    assert any(Path("cube-kept").iterdir())
    assert command("plot out.fits --pixel 2 1 --guesses -o pixel.png").status == 0
    assert "not in the cube" in command("plot out.fits --pixel 1 2 -o x.png").err[0]
    assert "need one spectrum" in command("plot out.fits --guesses -o x.png").err[0]


def test_a_cluster_gives_the_result_of_threads(command, cube):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **local) as cluster:
        run = command(f"fit {cube} -o cluster.ecsv --scheduler {cluster.scheduler_address}")
        assert run.status == 0
        assert cluster.scheduler.n_tasks > 0
    command(f"fit {cube} -o threads.ecsv")
    assert_array_equal(QTable.read("cluster.ecsv")["mean"], QTable.read("threads.ecsv")["mean"])


def test_a_cluster_needs_distributed(command, cube, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "pip install distributed" in command(f"fit {cube} --scheduler x").err[0]


@pytest.mark.parametrize(
    "words",
    [
        "both.csv --columns 1,2 --tau --emission-columns 1,3",
        "tau.csv --emission {name}-off.csv --flux-unit K --range -30 30 --max-shift 0.2",
    ],
)
def test_joint_finds_the_spin_temperature(command, table, words):
    def bright(v, line):
        return (80 - 5) * (1 - np.exp(-line))

    table("both.csv", ratio=lambda v, line: np.exp(-line), Tb=bright)
    table("tau.csv", tau=lambda v, line: line)
    table("tau-off.csv", off=bright)
    run = command(f"joint {words} --background 5 -o out.fits")
    result = read_result("out.fits")
    assert (run.status, run.out) == (0, f"{result!r}\n")
    assert_allclose(result.components["spin_temperature"].value, [80], rtol=0.01)


def test_common_mistakes_name_their_remedy(command, table):
    assert command("fit -o result.fits", table()).status == 0
    assert "a stored result" in command("fit result.fits").err[0]
    assert "see 'specutils-agd fit --help'" in command("fit line.csv --paper").err[0]
    assert "optical depth already" in command("fit --tau", table(tau=lambda v, g: g)).err[0]


def test_max_components(command, table):
    pair = table(Tb=lambda v, g: g + np.roll(g, 60))
    assert "2 components" in command("fit", pair).out
    assert "1 component," in command("fit --max-components 1", pair).out
