"""Results that stay on disk, share nothing with the user, and know their data."""

import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
import threading
import tracemalloc
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable, Table
from numpy.testing import assert_array_equal
from specutils import SpectralRegion
from synthetic import CUBE_X, KMS, X, assert_identical, cube, cube_values, rows, spectrum, white

import specutils_agd
from specutils_agd import AGDWarning, decompose, decompose_cube, read_cube, read_result
from specutils_agd._cube import decompose as module
from specutils_agd._cube.blocks import solve_block
from specutils_agd._solver.solver import Solver


@pytest.fixture(scope="module")
def expected():
    return decompose_cube(cube())


@pytest.fixture
def path(tmp_path):
    cube().write(tmp_path / "cube.fits")
    return tmp_path / "cube.fits"


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr("specutils_agd._records.records._PIECE_SPECTRA", 5)
    monkeypatch.setattr("specutils_agd._records.maps._SPOOLED_BYTES", 100)
    monkeypatch.setattr("specutils_agd._cube.frames._PARTITION_SPECTRA", 11)
    monkeypatch.setattr("specutils_agd._store.blocks._CACHED_BYTES", 0)


def test_a_checkpoint_is_a_result(expected, tmp_path, small_pieces):
    decompose_cube(cube(), checkpoint=tmp_path / "saved", block_size=4)
    moved = shutil.move(tmp_path / "saved", tmp_path / "moved")
    fit = read_result(moved, cube=cube())
    assert_identical(fit, expected)
    assert (repr(fit), len(fit)) == (repr(expected), len(expected))
    assert_array_equal(fit[4, 5].residual.flux, expected[4, 5].residual.flux)
    assert_array_equal(fit.measure()["w20_error"].value, expected.measure()["w20_error"].value)
    assert_array_equal(*(r.model_cube().filled_data[:, 1:, 2:] for r in (fit, expected)))
    fit.write(tmp_path / "fit.fits")
    assert_identical(read_result(tmp_path / "fit.fits"), expected)
    assert_identical(pickle.loads(pickle.dumps(read_result(moved))), expected)


def test_folders_that_are_not_whole_results(tmp_path):
    with pytest.raises(IsADirectoryError, match="not a checkpoint"):
        read_result(tmp_path)
    decompose_cube(cube(), checkpoint=tmp_path / "one", block_size=7)
    decompose_cube(cube(), checkpoint=tmp_path / "other", block_size=7, penalty=30)
    with pytest.raises(ValueError, match="open its folder"):
        read_result(tmp_path / "one/description.fits")
    shutil.copy(min(tmp_path.glob("other/block*")), tmp_path / "one")
    with pytest.raises(OSError, match="missing or damaged"):
        read_result(tmp_path / "one")[0, 0]
    (tmp_path / "one/description.fits").unlink()
    with pytest.raises(ValueError, match="unfinished"):
        read_result(tmp_path / "one")


def test_memory_does_not_follow_the_number_of_spectra(tmp_path, monkeypatch):
    monkeypatch.setattr("specutils_agd._records.records._PIECE_SPECTRA", 200)
    monkeypatch.setattr("specutils_agd._records.maps._SPOOLED_BYTES", 100)
    monkeypatch.setattr("specutils_agd._store.blocks._CACHED_BYTES", 0)
    peaks = []
    for repeats in (1, 1, 10):  # the first pays for imports
        data = spectrum(np.tile(cube_values((20, 20)).reshape(96, -1).T, (repeats, 1)), CUBE_X)
        folder = tmp_path / str(len(peaks))
        decompose_cube(data, checkpoint=folder, block_size=200)
        tracemalloc.start()
        fit = read_result(folder)
        assert fit.maps["mean"].shape == (400 * repeats,)
        fit.write(folder / "fit.fits")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # The solution itself takes over 250 bytes a spectrum.
    assert peaks[2] - peaks[1] < 100 * 3600


@pytest.mark.parametrize("stored", [False, True])
def test_tables_in_pieces_are_the_whole_table(expected, tmp_path, small_pieces, stored):
    fit = decompose_cube(cube(), checkpoint=tmp_path / "saved" if stored else None)
    for suffix in ("ecsv", "csv", "parquet"):
        fit.write(tmp_path / f"fit.{suffix}")
    frame = fit.to_dask()
    assert (frame.npartitions, list(frame.columns)) == (4, fit.components.colnames)
    area = expected.components["area"]
    assert_array_equal(frame["area"].compute(), area.value)
    assert_array_equal(frame["spectrum"].compute(), expected.components["spectrum"])
    assert_array_equal(QTable.read(tmp_path / "fit.ecsv")["area"], area)
    assert_array_equal(QTable.read(tmp_path / "fit.parquet")["area"], area)
    assert_array_equal(Table.read(tmp_path / "fit.csv")["area [K km / s]"], area.value)


def test_parquet_keeps_flags_and_may_be_empty(tmp_path):
    result = decompose(spectrum())
    result.write(tmp_path / "some.parquet")
    assert list(QTable.read(tmp_path / "some.parquet")["flags"]) == list(result.components["flags"])
    decompose(spectrum(white(X.size))).write(tmp_path / "none.parquet")
    assert len(QTable.read(tmp_path / "none.parquet")) == 0


def test_error_maps_are_those_of_the_tallest(expected):
    table = expected[1, 2].components
    tallest = table[table["amplitude"].argmax()]
    for name in ("amplitude_error", "mean_error", "stddev_error", "fwhm_error"):
        assert expected.maps[name].value[1, 2] == tallest[name].value


def test_editing_what_a_result_hands_out_changes_nothing_else(expected, tmp_path):
    fit = decompose_cube(cube())
    fit.components.sort("amplitude")
    fit.components["mean"] *= 2
    fit.maps["noise"].value[:] = 0
    assert_array_equal(rows(fit[0, 0]), rows(expected[0, 0]))
    fit.write(tmp_path / "fit.fits")
    assert_identical(read_result(tmp_path / "fit.fits"), expected)
    one = fit[0, 0]
    one.components["mean"] *= 2
    one.guesses["mean"] *= 2
    one.residual.flux[:] = 0
    one.ignored[:] = True
    assert repr(one) == repr(expected[0, 0])
    assert_array_equal(one.model.parameters, expected[0, 0].model.parameters)


def test_results_pickle_after_any_use():
    rest = 1.42 * u.GHz
    frequency = (X * KMS).to_value(u.Hz, u.doppler_radio(rest))
    data = spectrum(x=frequency, axis_unit=u.Hz, rest_value=rest, velocity_convention="radio")
    result = decompose(data, region=SpectralRegion(-25 * KMS, 25 * KMS))
    assert [result.model, result.residual, result.components, result.measure()]
    again = pickle.loads(pickle.dumps(result))
    assert repr(again) == repr(result)
    assert_array_equal(again.residual.flux, result.residual.flux)
    fit = decompose_cube(cube(), region=SpectralRegion(0 * KMS, 24 * KMS))
    assert [fit.maps, fit.components, fit[1, 1].residual, fit.measure()]
    again = pickle.loads(pickle.dumps(fit))
    assert_identical(again, fit)
    assert_array_equal(again[1, 1].residual.flux, fit[1, 1].residual.flux)


@pytest.mark.parametrize(
    "unit", [u.def_unit("tick", 3 * u.mK), u.def_unit("blip") / u.s, u.imperial.BTU], ids=str
)
def test_a_unit_of_the_users_own_comes_back(tmp_path, unit):
    result = decompose(spectrum(unit=unit))
    result.write(tmp_path / "result.fits")
    again = read_result(tmp_path / "result.fits")
    assert repr(again) == repr(result)
    assert str(again.model(0 * KMS).decompose()) == str(result.model(0 * KMS).decompose())


def test_one_edited_pixel_is_noticed_wherever_it_is_read(tmp_path):
    cube(cube_values((40, 40))).write(tmp_path / "cube.fits")
    decompose_cube(read_cube(tmp_path / "cube.fits")).write(tmp_path / "fit.fits")
    with fits.open(tmp_path / "cube.fits", mode="update") as hdus:
        hdus[0].data[5, 38, 0] *= -1
    fit = read_result(tmp_path / "fit.fits")
    assert len(fit[38, 0]) == 2
    assert fit[38, 1].residual.flux.std() < 0.2 * u.K
    for use in (lambda: fit[38, 0].residual, fit.measure, fit.residual_cube().max):
        with pytest.raises(ValueError, match=r"cube\.fits has changed"):
            use()


def during_run(monkeypatch, action):
    def solve(part, block, **others):
        if block.first == 14:
            action()
        return solve_block(part, block, **others)

    monkeypatch.setattr(module, "solve_block", solve)


def test_a_cube_replaced_during_the_run_is_named(path, monkeypatch):
    cube(cube_values(seed=1)).write(path.with_name("new.fits"))
    during_run(monkeypatch, lambda: os.replace(path.with_name("new.fits"), path))
    with pytest.raises(OSError, match=r"cube\.fits.*(changed|replaced)"):
        decompose_cube(read_cube(path), block_size=7, workers=1)


def test_a_second_run_is_kept_out_of_a_checkpoint(expected, tmp_path, monkeypatch):
    def intrude():
        with pytest.raises(OSError, match="in use by another run"):
            decompose_cube(cube(), checkpoint=tmp_path)

    during_run(monkeypatch, intrude)
    assert_identical(decompose_cube(cube(), checkpoint=tmp_path, block_size=7), expected)


def test_a_checkpoint_of_another_version_keeps_its_blocks(expected, tmp_path, monkeypatch):
    decompose_cube(cube(), checkpoint=tmp_path)
    manifest = tmp_path / "checkpoint.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"version": "0.0.7"}))
    monkeypatch.setattr(module, "solve_block", lambda *_, **__: 1 / 0)
    with pytest.warns(AGDWarning, match=f"0.0.7, and this is {specutils_agd.__version__}"):
        assert_identical(decompose_cube(cube(), checkpoint=tmp_path), expected)


def test_a_noise_cube_is_said_to_be_gone(tmp_path):
    fit = decompose_cube(cube(), noise=0.1 + 0.001 * white((96, 6, 7)))
    fit.write(tmp_path / "fit.fits")
    with pytest.warns(AGDWarning, match="noise= is not stored"):
        assert_identical(read_result(tmp_path / "fit.fits", cube=cube()), fit)


@pytest.mark.parametrize("workers", [1, 2])
def test_an_interrupt_does_not_wait_for_the_block(monkeypatch, workers):
    solved, solve, heard = [], Solver.solve, threading.Event()

    def counted(self, spectra, stencil=None, **others):
        if stencil is not None:
            solved.append(len(stencil))
            if len(solved) == 1:
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            heard.wait(10)
        return solve(self, spectra, stencil, **others)

    def interrupt(*_):
        heard.set()
        raise KeyboardInterrupt

    monkeypatch.setattr(Solver, "solve", counted)
    usual = signal.signal(signal.SIGINT, interrupt)
    try:
        with pytest.raises(KeyboardInterrupt):
            decompose_cube(spectrum(white((8000, 96)), CUBE_X), workers=workers, block_size=4000)
    finally:
        signal.signal(signal.SIGINT, usual)
    assert sum(solved) < 4000


def test_the_start_method_is_left_to_the_user():
    code = (
        "import multiprocessing, numpy, astropy.units as u, specutils, specutils_agd\n"
        "data = specutils.Spectrum(numpy.eye(2, 50) * u.K, numpy.arange(50) * u.km / u.s)\n"
        "specutils_agd.decompose_cube(data, progress=True)\n"
        "multiprocessing.set_start_method('spawn')"
    )
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, timeout=120)


@pytest.mark.filterwarnings("ignore:.*was begun by specutils-agd 0.1.0")
def test_what_version_1_stored_becomes_the_present_version(tmp_path):
    frozen = Path(__file__).parents[1] / "frozen/1"
    for name in ("spectrum.fits", "cube.fits"):
        old = read_result(frozen / name)
        old.write(tmp_path / name)
        assert fits.getval(tmp_path / name, "AGDFMT") == 3
        assert repr(read_result(tmp_path / name)) == repr(old)
    folder = shutil.copytree(frozen / "checkpoint", tmp_path / "checkpoint")
    with pytest.raises(ValueError, match="version 1; run the same decomposition again"):
        read_result(folder)
    decompose_cube(cube(np.load(frozen / "cube.npy")), noise=0.1, checkpoint=folder)
    assert_array_equal(rows(read_result(folder)), rows(old))
