"""Programs and files of every release keep working. Add to these records; never change them."""

import argparse
import inspect
import json
import shutil
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from numpy.testing import assert_allclose, assert_array_equal
from radio_beam import Beam
from synthetic import KMS, cube

import specutils_agd as agd
from specutils_agd._cli import _make_parser
from specutils_agd._training.comparison import Comparison
from specutils_agd._training.injection import Completeness

FROZEN = Path(__file__).parent / "frozen"
BUILT_BY_USERS = ("AGDFitter", "Settings", "TrainingSet")


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))


def public_surface():
    surface = {}
    named = {name: getattr(agd, name) for name in agd.__all__}
    for name, item in (named | {"Comparison": Comparison, "Completeness": Completeness}).items():
        if not inspect.isclass(item):
            surface[name] = signature(item)
            continue
        surface[name] = signature(item) if name in BUILT_BY_USERS else "class"
        ours = [base for base in item.__mro__ if base.__module__.startswith("specutils_agd")]
        for member in {m for base in ours for m in (*vars(base), *inspect.get_annotations(base))}:
            if member == "__call__" or not member.startswith("_"):
                value = getattr(item, member, None)
                surface[f"{name}.{member}"] = signature(value) if callable(value) else "attribute"
    (commands,) = (a for a in _make_parser()._actions if isinstance(a, argparse._SubParsersAction))
    for name, parser in commands.choices.items():
        flags = (flag for action in parser._actions for flag in action.option_strings)
        surface[f"specutils-agd {name}"] = " ".join(sorted(flags))
    return surface


def test_public_signatures_and_flags():
    assert public_surface() == json.loads((FROZEN / "api.json").read_text())


def assert_has_columns(result, path):
    for name, column in QTable.read(path).columns.items():
        assert_array_equal(
            result.components[name], np.ma.filled(column, "") if name == "flags" else column
        )


def test_settings_of_version_1():
    assert agd.Settings.read(FROZEN / "1/settings.json") == agd.Settings(
        log_alpha=(1.12, 2.73),
        snr_threshold=5,
        refine=False,
        sign="both",
        baseline=1,
        min_fwhm=0.5 * KMS,
        max_fwhm=30,
        max_components=9,
    )


def test_spectrum_of_version_1():
    result = agd.read_result(FROZEN / "1/spectrum.fits")
    assert_has_columns(result, FROZEN / "1/spectrum.ecsv")
    assert (result.status, result.settings.baseline, result.noise) == ("ok", 1, 0.1 * u.K)
    assert u.isclose(result.baseline(20 * KMS), 3 * u.K, atol=0.03 * u.K)
    assert result.model.mean_1.std == pytest.approx(result.components["mean_error"][1].value)
    assert np.flatnonzero(result.residual.mask).tolist() == [0, 1, 2, 3, 20, 93, 94, 95]
    assert len(result.guesses) == 2


def frozen_cube():
    return cube(np.load(FROZEN / "1/cube.npy"), beam=Beam(2 * u.arcmin))


def test_cube_of_version_1():
    fit = agd.read_result(FROZEN / "1/cube.fits", cube=frozen_cube())
    assert_has_columns(fit, FROZEN / "1/cube.ecsv")
    assert fit.maps["noise"].beam == Beam(2 * u.arcmin)
    assert_allclose(fit.residual_cube().std().value, 0.1, rtol=0.1)


@pytest.mark.filterwarnings("ignore:.*was begun by specutils-agd 0.1.0")
def test_checkpoint_of_version_1_resumes_without_new_work(tmp_path, monkeypatch):
    folder = shutil.copytree(FROZEN / "1/checkpoint", tmp_path / "checkpoint")
    monkeypatch.setattr("specutils_agd._cube.decompose.solve_block", lambda *_, **__: 1 / 0)
    fit = agd.decompose_cube(frozen_cube(), noise=0.1, checkpoint=folder)
    expected = QTable.read(FROZEN / "1/cube.ecsv")
    for name in ("spectrum", "amplitude", "mean", "stddev_error", "area_error", "significance"):
        assert_array_equal(fit.components[name], expected[name])
    assert_allclose(fit.maps["noise"].value, 0.1, rtol=0.3)
    assert_allclose(fit.maps["reduced_chi2"].value, 1, atol=0.5)


def test_joint_fit_of_version_1():
    result = agd.read_result(FROZEN / "1/joint.fits")
    assert_has_columns(result, FROZEN / "1/joint.ecsv")
    assert result.cold_fraction == pytest.approx(0.65, abs=0.05)
    assert len(result.absorption) == 1
    assert result.residual.flux.std() < 0.1 * u.K
