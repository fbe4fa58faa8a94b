"""Each form of the instrument, the zero level, and users' tables of lines."""

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from numpy.testing import assert_allclose
from synthetic import KMS, spectrum, white
from testbed.line_oracle import FWHM, gaussian

from specutils_agd import AGDWarning, Multiplet, decompose, read_result

X = np.arange(-40, 40, 0.1)
OFFSETS = np.arange(-60, 61) * 0.1
SKEWED = gaussian(OFFSETS, 1, 0, 0.5) + gaussian(OFFSETS, 0.3, 1.5, 0.8)


def assert_row(row, **truth):
    for name, value in truth.items():
        assert abs(row[name].value - value) < 3.5 * row[f"{name}_error"].value < 0.2


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("absorption", [False, True])
def test_a_tabulated_profile_is_taken_out_of_the_line(tmp_path, step, absorption):
    line = np.expm1(-gaussian(X, 1, 3, 0.7)) if absorption else gaussian(X, 1, 3, 0.7)
    flux = absorption + np.convolve(line, SKEWED / SKEWED.sum(), "same") + 0.003 * white(X.size)
    table = QTable({"offset": OFFSETS * KMS, "response": SKEWED})
    result = decompose(
        spectrum(flux[::step], X[::step], u.one), resolution=table, absorption=absorption
    )
    (row,) = result.components
    assert_row(row, amplitude=1, mean=3, stddev=0.7)
    assert_allclose(result.model(X * KMS).value, flux, atol=0.015)
    result.write(tmp_path / "fit.fits")
    assert read_result(tmp_path / "fit.fits").settings == result.settings


def test_a_resolution_for_each_channel():
    fwhm = np.linspace(1, 4, X.size)
    seen = {mean: np.hypot(1, np.interp(mean, X, fwhm) / FWHM) for mean in (-25, 25)}
    flux = sum(gaussian(X, 1 / width, mean, width) for mean, width in seen.items())
    for row in decompose(
        spectrum(flux + 0.005 * white(X.size), X), resolution=fwhm * KMS
    ).components:
        assert_row(row, amplitude=1, stddev=1)


@pytest.mark.parametrize(
    ("resolution", "cause"),
    [
        (np.ones(7) * KMS, "has 7 values, and the spectrum has 800"),
        (QTable({"offset": OFFSETS * KMS, "response": -SKEWED}), "positive"),
        (QTable({"offset": OFFSETS * KMS}), "response"),
    ],
)
def test_a_wrong_instrument(resolution, cause):
    with pytest.raises(ValueError, match=cause):
        decompose(spectrum(white(X.size), X), resolution=resolution)


@pytest.mark.parametrize("zero", [0.2, "fit"])
def test_light_in_a_black_core(zero):
    data = spectrum(0.2 + 0.8 * np.exp(-gaussian(X, 20, 0, 2)) + 0.01 * white(X.size), X, u.one)
    result = decompose(data, absorption=True, zero_level=zero)
    assert len(result) == 1
    assert result.components["stddev"].value == pytest.approx(2, abs=0.06)
    assert result.model(0 * KMS).value == pytest.approx(0.2, abs=0.01)


def test_light_in_a_core_that_was_not_stated_is_named():
    data = spectrum(0.1 + 0.9 * np.exp(-gaussian(X, 50, 0, 3)) + 0.01 * white(X.size), X, u.one)
    with pytest.warns(AGDWarning, match="zero_level='fit'"):
        assert decompose(data, absorption=True).status == "poor fit"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("lines.hfs", "2 ! lines\n0.0 0.75\n6.0 0.25\n"),
        ("lines.csv", "# opacity: true\noffset (km/s);strength\n0;3\n6;1\n"),
    ],
)
def test_a_table_of_velocity_offsets(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    flux = -np.expm1(-gaussian(X, 1.5, 2, 0.5) - gaussian(X, 0.5, 8, 0.5)) + 0.005 * white(X.size)
    for others in ({}, {"rest_value": 90 * u.GHz, "velocity_convention": "radio"}):
        (row,) = decompose(spectrum(flux, X, **others), multiplet=tmp_path / name).components
        assert_row(row, velocity=2, tau=2)


def test_offsets_need_velocities():
    with pytest.raises(ValueError, match="only velocity offsets"):
        decompose(
            spectrum(white(X.size), X + 100, axis_unit=u.GHz), multiplet=Multiplet([0, 6] * KMS)
        )
