"""Workers, blocks, clusters and checkpoints never change the answer."""

import errno
import json
import os
import signal
import subprocess
import sys
import tracemalloc

import astropy.units as u
import dask.array as da
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable
from distributed import Client, LocalCluster
from hypothesis import given
from hypothesis import strategies as st
from spectral_cube import DaskSpectralCube, SpectralCube
from specutils import SpectralRegion
from synthetic import (
    KMS,
    X,
    assert_identical,
    cube,
    cube_values,
    cube_wcs,
    observed,
    seeded,
    spectrum,
    white,
)

from specutils_agd import AGDWarning, decompose_cube, read_cube
from specutils_agd._cube import decompose as module
from specutils_agd._cube.blocks import solve_block
from specutils_agd._inputs.cubes import Part

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def expected():
    return decompose_cube(cube(), workers=1)


def write_cube(path, values):
    header = cube_wcs().to_header()
    header["BUNIT"] = "K"
    fits.writeto(path, values, header)
    return path


@seeded
@given(st.integers(1, 50), st.integers(1, 4))
def test_any_block_size_and_worker_count(expected, block_size, workers):
    assert_identical(decompose_cube(cube(), block_size=block_size, workers=workers), expected)


def test_progress_shows_rate_and_time_left(capsys):
    decompose_cube(cube())
    assert capsys.readouterr().err == ""
    decompose_cube(cube(), progress=True)
    assert "<?, ? spectra/s]" in capsys.readouterr().err


@pytest.mark.parametrize("reader", [read_cube, SpectralCube.read])
def test_working_memory_follows_the_block_size(tmp_path, reader):
    values = white((1024, 60, 100)).astype(np.float32)
    data = reader(write_cube(tmp_path / "cube.fits", values))
    tracemalloc.start()
    decompose_cube(data, block_size=100, workers=1, neighbors=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 3


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster,
        Client(cluster) as connected,
    ):
        yield connected


@pytest.mark.parametrize("kind", [SpectralCube, DaskSpectralCube])
def test_cluster_is_sent_blocks_of_a_cube_in_memory(client, expected, kind):
    assert_identical(decompose_cube(cube(kind=kind), client=client, block_size=4), expected)


@pytest.mark.parametrize("there", [True, False], ids=["on the cluster", "on threads"])
def test_cube_persisted_on_the_cluster(client, expected, there):
    values = client.persist(da.from_array(cube_values(), chunks=(-1, 2, 3)))
    data = DaskSpectralCube(values, cube_wcs(), meta={"BUNIT": "K"}).with_spectral_unit(KMS)
    fit = decompose_cube(data, client=client if there else None, block_size=7)
    assert_identical(fit, expected)
    np.testing.assert_array_equal(fit[1, 2].residual.flux, expected[1, 2].residual.flux)


def test_workers_read_their_own_files_of_a_list(client, tmp_path, monkeypatch):
    QTable({"velocity": X * KMS, "flux": observed() * u.K}).write(tmp_path / "a.ecsv")
    given = [tmp_path / "a.ecsv", spectrum(observed(x=X[::2]), X[::2])]
    expected = decompose_cube(given)
    monkeypatch.setattr("specutils_agd.io._read.read_spectrum", None)  # only here
    assert_identical(decompose_cube(given, client=client), expected)
    assert_identical(decompose_cube(given, client=client, checkpoint=tmp_path / "kept"), expected)


def test_workers_write_their_own_blocks(client, expected, tmp_path, monkeypatch):
    monkeypatch.setattr("specutils_agd._store.blocks.BlockFolder.save", None)  # only here
    fit = decompose_cube(cube(), client=client, block_size=7, checkpoint=tmp_path)
    assert_identical(fit, expected)
    assert fit.to_dask()["area"].sum().compute() == pytest.approx(
        fit.components["area"].value.sum()
    )


def test_blocks_come_back_from_workers_that_cannot_see_the_folder(expected, tmp_path, monkeypatch):
    monkeypatch.setattr("specutils_agd._store.blocks.BlockFolder.is_visible", lambda _: False)
    assert_identical(decompose_cube(cube(), block_size=7, checkpoint=tmp_path), expected)


def test_cluster_reads_a_file_itself(client, expected, tmp_path, monkeypatch):
    data = read_cube(write_cube(tmp_path / "cube.fits", cube_values()), axis_unit="km/s")
    fetch, fetched = Part.fetch, []
    monkeypatch.setattr(Part, "fetch", lambda part: fetched.append(part) or fetch(part))
    fit = decompose_cube(data, client=client, block_size=7, checkpoint=tmp_path / "saved")
    assert len(fetched) == 1  # the sample
    assert_identical(fit, expected)
    assert_identical(decompose_cube(data, client=client, checkpoint=tmp_path / "saved"), expected)


def test_cluster_survives_a_killed_worker(client, expected, tmp_path, monkeypatch):
    marker = tmp_path / "killed"

    def fatal_once(part, block, **others):
        if block.first == 14 and not marker.exists():
            marker.write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)
        return solve_block(part, block, **others)

    monkeypatch.setattr(module, "solve_block", fatal_once)
    assert_identical(decompose_cube(cube(), client=client, block_size=7), expected)
    assert int(marker.read_text()) != os.getpid()


def test_cluster_without_workers_says_that_it_waits():
    with (
        LocalCluster(n_workers=0, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as idle,
        pytest.raises(AGDWarning, match="no workers"),  # warnings are errors here
    ):
        decompose_cube(cube(), client=idle)


@pytest.fixture
def solved(monkeypatch):
    """The first spectra of the blocks that get decomposed."""
    firsts = []

    def counted(part, block, **others):
        firsts.append(block.first)
        return solve_block(part, block, **others)

    monkeypatch.setattr(module, "solve_block", counted)
    return firsts


KILLED_RUN = """
import os, signal, sys
from specutils_agd import decompose_cube, read_cube
from specutils_agd._store.blocks import BlockFolder

def save(self, block, outcome, real=BlockFolder.save):
    real(self, block, outcome)
    if len(list(self.folder.glob("block*"))) == 4:
        os.kill(os.getpid(), signal.SIGKILL)

BlockFolder.save = save
cube = read_cube(sys.argv[1], axis_unit="km/s")
decompose_cube(cube, checkpoint=sys.argv[2], block_size=7, workers=1)
"""


def test_killed_run_resumes_with_other_workers(expected, tmp_path, solved):
    path, folder = write_cube(tmp_path / "cube.fits", cube_values()), tmp_path / "saved"
    run = subprocess.run([sys.executable, "-c", KILLED_RUN, path, folder], timeout=120)
    assert run.returncode == -signal.SIGKILL
    fit = decompose_cube(read_cube(path, axis_unit="km/s"), checkpoint=folder, workers=3)
    assert_identical(fit, expected)
    assert len(solved) == 2


@pytest.mark.parametrize("damage", ["empty", "truncated", "flipped", "swapped", "missing"])
def test_damaged_block_is_redone(expected, tmp_path, solved, damage):
    decompose_cube(cube(), checkpoint=tmp_path, block_size=7)
    first, second = sorted(tmp_path.glob("block*"))[:2]
    whole = first.read_bytes()
    first.unlink()
    flipped = whole[:1500] + bytes([whole[1500] ^ 1]) + whole[1501:]
    contents = {"empty": b"", "truncated": whole[:-200], "flipped": flipped}
    if damage != "missing":
        first.write_bytes(contents.get(damage, second.read_bytes()))
    solved.clear()
    assert_identical(decompose_cube(cube(), checkpoint=tmp_path), expected)
    assert solved == [0]


@pytest.mark.parametrize(
    ("change", "what"),
    [
        ({"penalty": 30}, "settings"),
        ({"noise": 0.1}, "data or noise"),
        ({"neighbors": False}, "use of neighbors"),
        ({"region": SpectralRegion(0 * KMS, 24 * KMS)}, "region"),
        ({"cube": cube()[:, 1:]}, "shape"),
        ({"cube": cube(cube_values(seed=1))}, "data or noise"),
    ],
)
def test_checkpoint_of_another_run_is_refused(tmp_path, change, what):
    decompose_cube(cube(), checkpoint=tmp_path)
    with pytest.raises(ValueError, match=f"differs in its {what}"):
        decompose_cube(**{"cube": cube(), **change}, checkpoint=tmp_path)


def test_one_changed_value_is_noticed_before_anything_is_added(tmp_path):
    values = cube_values((40, 40))
    decompose_cube(cube(values), checkpoint=tmp_path, block_size=400)
    sorted(tmp_path.glob("block*"))[0].unlink()
    before = sorted(tmp_path.iterdir())
    values[5, 38, 0] += 1e-9
    with pytest.raises(ValueError, match="differs in its data"):
        decompose_cube(cube(values), checkpoint=tmp_path)
    assert sorted(tmp_path.iterdir()) == before


def test_only_a_checkpoint_or_an_empty_folder_is_used(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for path in (tmp_path, tmp_path / "notes.txt"):
        with pytest.raises(FileExistsError, match="not a checkpoint"):
            decompose_cube(cube(), checkpoint=path)
    (tmp_path / "checkpoint.json").write_text(json.dumps({"format": "", "format_version": 2}))
    with pytest.raises(ValueError, match="upgrade"):
        decompose_cube(cube(), checkpoint=tmp_path)


@pytest.mark.parametrize(
    "failure", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()]
)
def test_full_disk_or_interrupt_leaves_only_whole_blocks(expected, tmp_path, monkeypatch, failure):
    def failing(path, real=np.savez, **arrays):
        real(path, **arrays)
        if arrays["notes"][1] == "21":
            raise failure

    with monkeypatch.context() as patch, pytest.raises(type(failure)) as caught:
        patch.setattr(np, "savez", failing)
        decompose_cube(cube(), checkpoint=tmp_path, block_size=7, workers=2)
    if isinstance(failure, OSError):
        assert caught.match("cannot write .*block.*: No space left")
    assert not [*tmp_path.glob(".partial*"), *tmp_path.glob("*21.npz")]
    assert_identical(decompose_cube(cube(), checkpoint=tmp_path), expected)
