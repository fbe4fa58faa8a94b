"""Programs that follow the manual keep working, and stored data of every format open."""

import argparse
import ast
import inspect
import json
import re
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

FROZEN = Path(__file__).parent / "frozen"
BUILT_BY_USERS = ("AGDFitter", "Multiplet", "Settings", "TrainingSet")


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))


def public_surface():
    surface = {}
    for name in agd.__all__:
        item = getattr(agd, name)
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


def parameters_of(text):
    """List a recorded signature's positional names, and all its parameters with their defaults."""
    text = re.sub("<.*?>", lambda quantity: repr(quantity[0]), text)
    arguments = ast.parse(f"def f{text}: pass").body[0].args
    names = [argument.arg for argument in arguments.args]
    defaults = [None] * (len(names) - len(arguments.defaults)) + arguments.defaults
    keywords = zip([a.arg for a in arguments.kwonlyargs], arguments.kw_defaults, strict=True)
    pairs = [*zip(names, defaults, strict=True), *keywords]
    return names, {name: default and ast.unparse(default) for name, default in pairs}


def test_every_call_in_the_manual_is_still_accepted():
    surface = public_surface()
    for name, was in json.loads((FROZEN / "api.json").read_text()).items():
        if not was.startswith("("):
            assert set(was.split()) <= set(surface[name].split()), name
            continue
        (old_order, old), (order, new) = parameters_of(was), parameters_of(surface[name])
        assert old.items() <= new.items(), name
        assert all(new[added] is not None for added in new.keys() - old.keys()), name
        assert order[: len(old_order)] == old_order, name


def assert_has_columns(result, path):
    for name, column in QTable.read(path).columns.items():
        if name in ("flags", "kind"):
            assert_array_equal(result.components[name], np.ma.filled(column, ""))
        else:  # derived columns are computed anew, and may differ by rounding
            assert_allclose(result.components[name], column, rtol=1e-9)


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


def test_settings_of_version_2():
    doublet = agd.Multiplet([1667.359, 1665.402] * u.MHz, [9, 5])
    expected = agd.Settings.auto(multiplet=doublet, profile="voigt", resolution=0.2 * KMS)
    assert agd.Settings.read(FROZEN / "2/settings.json") == expected


def test_raw_band_of_version_2():
    result = agd.read_result(FROZEN / "2/spectrum.fits")
    assert_has_columns(result, FROZEN / "2/spectrum.ecsv")
    assert (result.status, result.settings) == ("ok", agd.Settings.auto())
    v = result.residual.spectral_axis
    assert_allclose(result.baseline(v).value, 5 + 0.3 * np.sin(v.value), atol=0.05)
    assert np.flatnonzero(result.ignored).tolist() == [40]
    assert result.measure()["area"].value == pytest.approx(2 * np.sqrt(2 * np.pi), rel=0.05)


def test_absorber_of_version_2():
    result = agd.read_result(FROZEN / "2/absorber.fits")
    assert_has_columns(result, FROZEN / "2/absorber.ecsv")
    assert (result.settings.multiplet, result.settings.resolution) == ("civ", 10000)
    assert result.residual.flux.value.std() == pytest.approx(0.01, rel=0.15)


@pytest.mark.parametrize("version", ["2", "3"])
@pytest.mark.parametrize("name", ["clouds.fits", "checkpoint"])
def test_stored_cube(tmp_path, name, version):
    folder = shutil.copytree(FROZEN / version, tmp_path / version)
    fit = agd.read_result(folder / name, cube=frozen_cube())
    table = "cube.ecsv" if name == "checkpoint" else "clouds.ecsv"
    assert_has_columns(fit, FROZEN / version / table)
    assert_allclose(fit.residual_cube().std().value, 0.1, rtol=0.1)


@pytest.mark.parametrize("version", ["2", "3"])
@pytest.mark.filterwarnings("ignore:.*was begun by specutils-agd")
def test_checkpoint_resumes_without_new_work(tmp_path, monkeypatch, version):
    folder = shutil.copytree(FROZEN / version / "checkpoint", tmp_path / "checkpoint")
    monkeypatch.setattr("specutils_agd._cube.decompose.solve_block", lambda *_, **__: 1 / 0)
    fit = agd.decompose_cube(frozen_cube(), checkpoint=folder)
    assert_has_columns(fit, FROZEN / version / "cube.ecsv")


def test_joint_fit_of_version_2():
    result = agd.read_result(FROZEN / "2/joint.fits")
    assert_has_columns(result, FROZEN / "2/joint.ecsv")
    assert len(result.absorption) == 1
    assert result.residual.flux.std() < 0.12 * u.K


def test_settings_and_population_of_version_3():
    population = agd.Population.read(FROZEN / "3/population.json")
    expected = agd.Settings(posterior=True, population=population, baseline=1)
    assert agd.Settings.read(FROZEN / "3/settings.json") == expected


def test_sampled_raw_band_of_version_3():
    result = agd.read_result(FROZEN / "3/spectrum.fits")
    assert_has_columns(result, FROZEN / "3/spectrum.ecsv")
    assert (result.status, result.count_probabilities.argmax()) == ("ok", 1)
    v = result.residual.spectral_axis
    assert_allclose(result.baseline(v).value, 5 + 0.3 * np.sin(v.value), atol=0.05)
    assert np.flatnonzero(result.ignored).tolist() == [40]
    totals = result.measure()
    assert totals["area_low"] < totals["area"] < totals["area_high"]
    assert totals["area"].value == pytest.approx(2 * np.sqrt(2 * np.pi), rel=0.03)


def test_ammonia_of_version_3():
    result = agd.read_result(FROZEN / "3/ammonia.fits")
    assert_has_columns(result, FROZEN / "3/ammonia.ecsv")
    assert result.components["kinetic_temperature"].value == pytest.approx([15], rel=0.1)
    assert result[1].residual.flux.value.std() == pytest.approx(result[1].noise.value, rel=0.1)


def test_joint_fit_of_version_3():
    result = agd.read_result(FROZEN / "3/joint.fits")
    assert_has_columns(result, FROZEN / "3/joint.ecsv")
    assert result.residual.flux.std() < 0.12 * u.K
