"""Cubes whose wavelengths are in air, though their headers do not say so."""

import astropy.units as u
import numpy as np
import pytest
from files import SKY, axis, noted, write
from numpy.testing import assert_allclose
from spectral_cube import SpectralCube
from synthetic import KMS, profile, white

from specutils_agd import AGDWarning, decompose, decompose_cube, read_cube, read_result
from specutils_agd._cli import main

W = 6500 + 0.7 * np.arange(200)
HALPHA = 6564.61 * u.AA  # in vacuum; the lines below are at rest, in air
LINES = profile(W, [3, 6562.80, 1.5, 1, 6583.45, 1.5, 0.338, 6548.05, 1.5])
OPTIONS = {"multiplet": "halpha_nii", "workers": 1}


@pytest.fixture
def path(tmp_path):
    cards = SKY | axis(3, "WAVE", 6500, 0.7, "Angstrom") | {"RESTWAV": HALPHA.to_value(u.m)}
    values = LINES[:, None, None] + 0.02 * white((W.size, 2, 3))
    return write(tmp_path / "cube.fits", values, cards)


def in_air(cube):
    cube.meta["medium"] = "air"
    return cube


def assert_at_rest(result):
    assert len(result) > 0
    assert_allclose(result.components["velocity"].to_value(KMS), 0, atol=2)


@pytest.mark.parametrize(
    "change",
    [
        lambda cube: cube,
        lambda cube: cube[20:, :, 1:],
        lambda cube: cube.with_spectral_unit(u.nm),
        lambda cube: cube.with_spectral_unit(u.THz),
        lambda cube: cube.with_spectral_unit(KMS, velocity_convention="optical"),
    ],
    ids=["as read", "cut", "nm", "frequency", "velocity"],
)
def test_every_route_gives_the_velocities_of_vacuum(path, change):
    cube = change(in_air(read_cube(path)))
    assert_at_rest(decompose_cube(cube, **OPTIONS))
    assert_at_rest(decompose(cube[:, 1, 1], multiplet="halpha_nii"))


def test_a_cube_that_spectral_cube_read_and_converted(path):
    cube = in_air(SpectralCube.read(path))
    assert_at_rest(decompose_cube(cube, **OPTIONS))
    # spectral-cube converts the wavelengths as if they were in vacuum.
    converted = cube.with_spectral_unit(u.THz)
    with pytest.warns(AGDWarning, match="in air"):
        assert_at_rest(decompose(converted[:, 1, 1], multiplet="halpha_nii"))


def test_a_single_line_is_measured_from_the_rest_value_in_the_header(path):
    cube = in_air(read_cube(path, velocity_convention="optical"))
    assert_at_rest(decompose_cube(cube, region=(6555, 6572) * u.AA))
    converted = cube.with_spectral_unit(KMS)
    assert_allclose(decompose_cube(converted).maps["mean"].value, 0, atol=2)


def test_the_command_and_the_files_that_follow_from_it(path, tmp_path):
    fit = tmp_path / "fit.fits"
    assert main(["fit", str(path), "--air", "--multiplet", "halpha_nii", "-o", str(fit)]) == 0
    result = read_result(fit)
    assert_at_rest(result)
    assert np.std(result[0, 0].residual.flux.value) < 0.03
    result.model_cube().write(tmp_path / "model.fits")
    assert_at_rest(decompose_cube(noted(read_cube, tmp_path / "model.fits")[0], **OPTIONS))


def test_a_checkpoint_does_not_mix_air_and_vacuum(path, tmp_path):
    decompose_cube(read_cube(path), checkpoint=tmp_path / "blocks", **OPTIONS)
    with pytest.raises(ValueError, match="differs in its medium"):
        decompose_cube(in_air(read_cube(path)), checkpoint=tmp_path / "blocks", **OPTIONS)
