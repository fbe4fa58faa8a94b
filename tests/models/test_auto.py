"""What `Settings.auto` chooses, what it tells, and how honest its errors are."""

import warnings

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose
from synthetic import spectrum, white
from testbed.line_oracle import gaussian

from specutils_agd import AGDWarning, Settings, decompose, decompose_cube
from specutils_agd._models.baselines import Baseline

X = np.linspace(-100, 100, 800)
BASELINES = {
    "none": 0 * X,
    "a straight line": 3 + X / 100,
    "a polynomial of degree 3": 3 + (X / 100) ** 2 - (X / 100) ** 3,
    "standing waves": 3 + 0.4 * np.sin(2 * np.pi * X / 37),
    "a spline": 3 + np.tanh((X + 50) / 12),
}


@pytest.mark.parametrize("name", BASELINES)
def test_errors_match_the_scatter(name):
    most = 1.5 if name == "standing waves" else 1.25
    truth = {"amplitude": 1, "mean": 20, "stddev": 3, "area": 3 * np.sqrt(2 * np.pi)}
    flux = BASELINES[name] + gaussian(X, 1, 20, 3) + 0.1 * white((150, X.size))
    with warnings.catch_warnings(action="ignore", category=AGDWarning):  # a spline may be unclear
        fit = decompose_cube(spectrum(flux, X), Settings.auto(), workers=1)
    rows = fit.components[fit.maps["n_components"].value[fit.components["spectrum"]] == 1]
    # The spline's one sharp bend is sometimes taken for lines; see docs/limits.rst.
    assert len(rows) >= (110 if name == "a spline" else 130)
    for column, value in truth.items():
        pulls = (rows[column].value - value) / rows[f"{column}_error"].value
        # The rms of 150 pulls is good to 6%, and it includes any bias.
        assert 0.7 < np.sqrt(np.mean(pulls**2)) < most, column
    assert sum(name in repr(fit[i]).splitlines()[1] for i in range(11)) > 5
    assert_allclose(fit[0].baseline(X * u.km / u.s).value, BASELINES[name], atol=0.1)


def test_the_period_told_is_that_of_the_whole_wave():
    # cos(40 x - 0.2 r) is close to cos(40 x) + 0.2 r sin(40 x), where r = 2 x - 1.
    wave, x = Baseline((0, 1), np.array([1, 0, 0, 0.2]), (), np.array([40.0])), np.linspace(0, 1)
    assert_allclose(wave(x), np.cos(39.6 * x + 0.2), atol=0.021)
    assert wave.describe(u.MHz) == f"standing waves of period {2 * np.pi / 39.6:.3g} MHz"


def test_the_summary_and_the_figure_hide_nothing():
    flux = 5 + X / 100 + gaussian(X, 1, 20, 1) + 0.05 * white(X.size)
    flux[[100, 490]] += 3
    result = decompose(spectrum(flux, X), Settings.auto())
    assert np.flatnonzero(result.ignored).tolist() == [100, 490]
    told = "baseline: a straight line; 2 channels ignored"
    assert repr(result).splitlines()[1] == told
    top, _, whole = result.plot().axes
    assert told in top.get_title()
    assert 0 < top.get_xlim()[0] < X[490] < top.get_xlim()[1] < 40
    assert_allclose(top.get_ylim(), [5, 6.3], atol=0.2)
    curves = {curve.get_label(): curve for curve in whole.lines}
    assert curves["ignored"].get_xdata().tolist() == X[[100, 490]].tolist()
    assert_allclose(curves["baseline"].get_ydata(), 5 + X / 100, atol=0.02)
    assert whole.get_ylim()[1] < 7


def test_a_cubes_summary_counts_baselines_and_ignored_channels():
    flux = 0.05 * white((4, X.size)) + [[0], [0], [0], [2]]
    flux[:2, 100] += 9
    with pytest.warns(AGDWarning, match="in 2 of 4 spectra, some narrow features were left out"):
        fit = decompose_cube(spectrum(flux, X), Settings.auto(), workers=1)
    assert repr(fit).splitlines()[-2:] == [
        "baselines: 75% none, 25% polynomial",
        "ignored: 2 channels, in 2 of the spectra",
    ]


def test_wings_that_the_baseline_takes_are_warned_of():
    wings = 2 / (1 + (X / 25) ** 2) ** 0.7
    flux = gaussian(X, 30, -8, 6) + gaussian(X, 20, 12, 5) + wings + 0.1 * white((20, X.size))
    for row in flux:
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = decompose(spectrum(row, X), Settings.auto())
        kept = result.measure()["area"].value / np.trapezoid(row - wings[0], X)
        assert kept > 0.8 or "cannot tell broad lines" in str(caught[0].message)
