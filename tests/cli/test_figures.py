"""What the figure of a spectrum shows."""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.nddata import StdDevUncertainty
from numpy.testing import assert_allclose
from specutils import SpectralRegion, Spectrum

from specutils_agd import decompose

KMS = u.km / u.s
V = np.linspace(-100, 100, 401)


def spectrum(flux, v=V, noise=0.02, unit=u.K, **options):
    flux = np.random.default_rng(0).normal(flux, noise, v.size)
    return Spectrum(flux=flux * unit, spectral_axis=v * KMS, **options)


def line(mean, stddev, v=V):
    return np.exp(-0.5 * ((v - mean) / stddev) ** 2)


def curves(axes):
    return {curve.get_label(): curve.get_ydata() for curve in axes.lines}


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def test_a_line_on_a_continuum_fills_the_view():
    data = spectrum(40 + 2 * line(10, 2) - 40 * (V > 80), mask=V == 20)
    result = decompose(data, baseline=0, region=SpectralRegion(-100 * KMS, 70 * KMS))
    top, below = result.plot().axes
    assert (top.get_ylabel(), below.get_ylabel()) == (r"Temperature [$\mathrm{K}$]", "Residual")
    assert below.get_xlabel().startswith("Velocity [")
    assert -20 < top.get_xlim()[0] < 0 < 20 < top.get_xlim()[1] < 40
    assert_allclose(top.get_ylim(), [40, 42], atol=0.3)
    assert_allclose([curves(top)[key].max() for key in ("total", "baseline")], [42, 40], atol=0.05)
    assert "left out" in top.get_legend_handles_labels()[1]


def test_a_faint_broad_line_in_many_channels_is_shown_binned():
    v = np.linspace(-100, 100, 4000)
    top, _ = decompose(spectrum(line(0, 20, v), v, noise=1)).plot().axes
    binned = curves(top)["16-channel mean"]
    assert_allclose(np.std(binned - line(0, 20, v).reshape(-1, 16).mean(1)), 0.25, rtol=0.15)


def test_a_spike_is_drawn_no_higher_than_the_data():
    top, _ = decompose(spectrum(5.0 * ((V == 0) | (V == 0.5)))).plot().axes
    assert_allclose(curves(top)["total"].max(), 5, rtol=0.1)


def test_a_frequency_axis_also_shows_velocities():
    axis = (V * KMS).to(u.GHz, u.doppler_radio(100 * u.GHz))
    doppler = {"rest_value": 100 * u.GHz, "velocity_convention": "radio"}
    flux = spectrum(line(0, 20), unit=u.Unit("1e-17 erg / (s cm2 Hz)")).flux
    figure = decompose(Spectrum(flux=flux, spectral_axis=axis, **doppler)).plot()
    figure.draw_without_rendering()
    (upper,) = figure.axes[0].child_axes
    # The highest velocity is at the lowest frequency, on the left.
    left = figure.axes[0].transAxes.transform((0, 0))[0]
    assert_allclose(upper.transData.transform((100, 0))[0], left)
    assert figure.axes[0].get_ylabel().startswith("Flux density\n")


@pytest.mark.parametrize("flux", [0, np.nan])
def test_a_result_without_components_is_drawn(flux):
    figure = decompose(spectrum(flux)).plot(guesses=True, derivatives=True)
    assert figure.axes[0].get_title().startswith("0 components")


def test_a_weak_line_at_the_edge_does_not_widen_the_view():
    result = decompose(spectrum(line(0, 2) + 0.1 * line(99.5, 1)))
    assert result.components["flags"].tolist() == ["", "edge"]
    assert result.plot().axes[0].get_xlim()[1] < 30


def test_one_huge_error_bar_does_not_set_the_scale():
    error = np.where(V == 3, 1e4, 0.02)
    data = spectrum(line(0, 10) + 9e3 * (V == 3), uncertainty=StdDevUncertainty(error))
    top, below = decompose(data).plot().axes
    assert_allclose(top.get_ylim(), [0, 1], atol=0.2)
    assert_allclose(below.get_ylim(), [0, 0], atol=0.1)


def test_narrow_lines_far_apart_get_close_ups():
    v = np.linspace(-1000, 1000, 4000)
    _, _, left, right = decompose(spectrum(line(-700, 1, v) + line(600, 1, v), v)).plot().axes
    assert_allclose([left.get_xlim(), right.get_xlim()], [[-715, -685], [585, 615]], atol=1)


def test_metres_per_second_are_read_as_kilometres():
    data = spectrum(line(0, 20))
    figure = decompose(Spectrum(flux=data.flux, spectral_axis=V * 1e3 * u.m / u.s)).plot()
    assert "km" in figure.axes[1].get_xlabel()
    assert figure.axes[1].xaxis.get_major_formatter()(5e4) == "50"


@pytest.mark.filterwarnings("ignore:.*single channels:specutils_agd.AGDWarning")
def test_a_fitted_spike_sets_the_scale_of_its_close_up_alone():
    v = np.arange(2000.0)
    result = decompose(spectrum(line(500, 20, v) + 60 * np.isin(v, [900, 1500]), v))
    top, _, close, *_ = result.plot().axes
    assert_allclose(top.get_ylim(), [0, 1], atol=0.2)
    assert close.get_ylim()[1] > 60
