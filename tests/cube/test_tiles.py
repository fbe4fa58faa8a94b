"""Linking in tiles: seams, results on disk, and clusters."""

import gc

import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from synthetic import CUBE_X, assert_identical, cube, white

from specutils_agd import Settings, decompose_cube, read_result

V, Y, X = CUBE_X[:, None, None], *np.ogrid[:24, :36]
RING = 2 * np.exp(-((np.hypot(X - 23.5, Y - 11.5) - 7) ** 2) / 6)
LINES = (X < 34) * 1.5 * np.exp(-0.5 * (V - 10 - X / 8) ** 2) + RING * np.exp(-0.5 * (V - 30) ** 2)
DATA = LINES + 0.1 * white((96, 24, 36))
DATA[:, 12:, :12] = np.nan


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr("specutils_agd._cube.linking.tuning.TILE", 12)
    monkeypatch.setattr("specutils_agd._cube.linking.tuning.MARGIN", 5)
    monkeypatch.setattr("specutils_agd._cube.linking.cube._BLOCK_SPECTRA", 100)


@pytest.fixture(scope="module")
def fit():
    return decompose_cube(cube(DATA))


@pytest.fixture(scope="module")
def whole(fit):
    return fit.link()


def test_clouds_are_joined_across_seams(fit, whole, small_tiles):
    tiled = fit.link(workers=1)
    assert len(tiled) == len(whole) == 2
    for name in ("n_pixels", "area", "mean", "x"):
        assert_allclose(tiled.table[name], whole.table[name], rtol=0.03)
    members = tiled.components[tiled.components["cloud"] >= 0]
    assert len(np.unique(members["spectrum", "cloud"])) == len(members)
    assert_array_equal(np.isnan(tiled.maps["noise"]), np.isnan(DATA[0]))


def test_the_clouds_of_a_checkpoint_stay_on_disk(fit, small_tiles, tmp_path, monkeypatch):
    expected = fit.link(workers=1)
    monkeypatch.setattr("specutils_agd._cube.linking.tiles._KEPT_VALUES", 0)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    decompose_cube(cube(DATA), block_size=50, checkpoint=tmp_path / "fit")
    stored = read_result(tmp_path / "fit", cube=cube(DATA)).link(workers=2)
    assert len(list(tmp_path.glob("agd-*/block-*"))) > 5
    assert_identical(stored, expected)
    stored.write(tmp_path / "clouds.fits")
    for name in expected.table.colnames:
        assert_array_equal(read_result(tmp_path / "clouds.fits").table[name], expected.table[name])
    assert_array_equal(stored[1]["mean"].value, expected[1]["mean"].value)
    del stored
    gc.collect()
    assert not list(tmp_path.glob("agd-*"))


def test_a_cluster_gives_the_same_baselines_and_clouds(small_tiles):
    raw, auto = cube((DATA + 1 + X * V / 900)[:, :12]), Settings.auto()
    expected = decompose_cube(raw, auto, workers=1).link(workers=1)
    assert_allclose(expected.baseline_cube()[0].value, 1, atol=0.05)
    quiet = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, protocol="tcp://", **quiet) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        assert_identical(decompose_cube(raw, auto, client=client).link(client=client), expected)
