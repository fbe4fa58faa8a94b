"""The ways in and out: specutils, astropy.modeling and spectral-cube."""

import re

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import Const1D, Gaussian1D, Linear1D, Lorentz1D
from astropy.nddata import StdDevUncertainty, UnknownUncertainty
from numpy.testing import assert_allclose, assert_array_equal
from spectral_cube import DaskSpectralCube, SpectralCube
from specutils import SpectralRegion
from specutils.fitting import find_lines_threshold, fit_lines
from synthetic import (
    CUBE_X,
    KMS,
    LINES,
    NOISE,
    X,
    assert_finds,
    assert_same,
    cube,
    cube_values,
    observed,
    profile,
    rows,
    spectrum,
    white,
)

from specutils_agd import AGDFitter, AGDWarning, Settings, decompose, find_lines_agd, optical_depth

REST = 1420.405751768 * u.MHz


def test_model_is_a_sum_of_gaussians_with_units():
    result = decompose(spectrum())
    assert [type(part) for part in result.model] == [Gaussian1D] * 3
    assert result.model.mean_1.unit == KMS
    assert result.model.mean_1.std == pytest.approx(result.components["mean_error"][1].value)
    assert u.allclose(result.model(X * KMS) + result.residual.flux, observed() * u.K)
    assert isinstance(decompose(spectrum(observed(LINES[0]))).model, Gaussian1D)
    assert isinstance(decompose(spectrum(white(X.size))).model, Const1D)
    assert result.baseline(0 * KMS) == 0 * u.K
    assert result.settings == Settings()


def test_components_table():
    table = decompose(spectrum()).components
    pairs = [n + s for n in ("amplitude", "mean", "stddev", "fwhm", "area") for s in ("", "_error")]
    assert table.colnames == [*pairs, "significance", "flags"]
    assert table["area"].unit == u.K * KMS
    assert u.allclose(table["fwhm"], np.sqrt(8 * np.log(2)) * table["stddev"])
    pair = decompose(spectrum(observed([[2, 0, 4], [2, 1, 1]]))).components
    assert pair["flags"].tolist() == ["blended", "blended"]


@pytest.mark.parametrize(
    ("scale", "shown"), [(1, r"3\.0\d\d \+/- 0\.02\d"), (1e-17, r"\(3\.0\d\d \+/- 0\.02\d\)e-17")]
)
def test_repr_rounds_to_the_errors(scale, shown):
    assert re.search(shown, repr(decompose(spectrum(scale * observed()))))


def on_frequency_axis():
    frequency = (X * KMS).to_value(u.MHz, u.doppler_radio(REST))
    return spectrum(x=frequency, axis_unit=u.MHz, rest_value=REST, velocity_convention="radio")


def test_frequency_axis_also_gives_velocities():
    result, expected = decompose(on_frequency_axis()), decompose(spectrum()).components[::-1]
    table = result.components
    assert table["mean"].unit == u.MHz
    for ours, theirs in (("velocity", "mean"), ("velocity_fwhm", "fwhm")):
        assert u.allclose(table[ours], expected[theirs], atol=0.003 * KMS)
        assert u.allclose(table[f"{ours}_error"], expected[f"{theirs}_error"], rtol=0.01)
    assert "velocity [km / s]" in repr(result)
    assert u.allclose(result.residual.velocity, X * KMS, atol=1e-6 * KMS)


def test_region_and_widths_may_be_velocities_on_a_frequency_axis():
    region = SpectralRegion(-25 * KMS, -4 * KMS)
    (line,) = decompose(on_frequency_axis(), region=region, min_fwhm=2.5 * KMS).components
    assert u.isclose(line["velocity_fwhm"], 2.5 * KMS)


def test_region_of_several_intervals_or_in_pixels():
    region = SpectralRegion([(-30, -20) * KMS, (-5, 30) * KMS])
    assert_finds(decompose(spectrum(), region=region), LINES[1:])
    assert_finds(decompose(spectrum(), region=SpectralRegion(0 * u.pix, 125 * u.pix)), LINES[:1])


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"region": (0, 1)}, TypeError, "SpectralRegion"),
        ({"region": SpectralRegion(50 * KMS, 60 * KMS)}, ValueError, "holds no channel"),
        ({"region": SpectralRegion(1 * u.GHz, 2 * u.GHz)}, u.UnitsError, "rest value"),
        ({"noise": 1 * u.Jy}, u.UnitsError, "noise is in 'Jy'"),
        ({"noise": 0}, ValueError, "noise must be positive"),
        ({"noise": "low"}, TypeError, "real numbers"),
        ({"noise": [1, 2]}, ValueError, "one for each of the 301"),
        ({"min_fwhm": 100}, ValueError, "no width to fit"),
        ({"max_fwhm": 1 * u.K}, u.UnitsError, "max_fwhm is in 'K'"),
        ({"settings": "file.json"}, TypeError, "Settings.read"),
    ],
)
def test_wrong_arguments_name_the_cause(arguments, error, message):
    with pytest.raises(error, match=message):
        decompose(spectrum(), **arguments)


def test_wrong_spectra_name_the_cause():
    with pytest.raises(TypeError, match=r"make one with Spectrum"):
        decompose(observed())
    with pytest.raises(TypeError, match="unknown kind"):
        decompose(spectrum(uncertainty=UnknownUncertainty(np.ones(X.size))))
    with pytest.raises(ValueError, match="more than once"):
        AGDFitter()(Gaussian1D(), X.round(), observed())
    with pytest.raises(ValueError, match="NaN or infinite"):
        AGDFitter()(Gaussian1D(), np.where(X > 9, np.nan, X), observed())
    with pytest.raises(ValueError, match="differ by more than"):
        AGDFitter()(Gaussian1D(), np.r_[X[:-1], 1e15], observed())
    with pytest.raises(ValueError, match="1-D and alike"):
        AGDFitter()(Gaussian1D(), X, observed()[1:])


@pytest.mark.parametrize("kind", [SpectralCube, DaskSpectralCube])
def test_pixel_of_a_cube_honours_its_mask(kind):
    values = cube_values()
    whole = cube(values, kind)
    result = decompose(
        whole.with_mask(np.broadcast_to(CUBE_X[:, None, None] < 24, whole.shape))[:, 2, 4]
    )
    assert_same(result, decompose(spectrum(values[:, 2, 4], CUBE_X, mask=CUBE_X >= 24)), 1e-6)
    assert len(result) == 1


@pytest.mark.filterwarnings("ignore:Spectrum is not below")
def test_finder_gives_the_table_of_specutils_finders():
    lines = np.array([[-2, -15, 1], [3, 0, 1], [2, 10, 2]])
    data = spectrum(observed(lines)[::-1], X[::-1], uncertainty=StdDevUncertainty([NOISE] * X.size))
    table, theirs = find_lines_agd(data), find_lines_threshold(data, 10)
    assert table.colnames == [*theirs.colnames, "amplitude", "stddev"]
    assert table["line_type"].tolist() == ["emission", "emission", "absorption"]
    assert table["line_center_index"].tolist() == [100, 150, 225]
    assert len(SpectralRegion.from_line_list(table, width=1 * KMS)) == 3
    with pytest.warns(AGDWarning, match="clear negative line"):
        assert len(find_lines_agd(data, sign="positive")) == 2
    assert len(find_lines_agd(spectrum(white(X.size)))) == 0


def test_fitter_through_fit_lines():
    fitter = AGDFitter()
    model = fit_lines(spectrum(), Gaussian1D(), fitter=fitter)
    assert_array_equal(model.parameters, decompose(spectrum()).model.parameters)
    assert model(0 * KMS).unit == u.K
    assert (fitter.fit_info["n_components"], fitter.fit_info["status"]) == (3, "ok")


def test_fitter_rebuilds_the_channels_that_fit_lines_removes():
    mask, error = abs(X + 2) < 3, NOISE * np.linspace(0.8, 1.2, X.size)
    data = spectrum(mask=mask, uncertainty=StdDevUncertainty(error))
    fitter = AGDFitter(penalty=20)
    fit_lines(data, Gaussian1D() + Gaussian1D(), fitter=fitter, weights="unc")
    assert_same(fitter.fit_info["decomposition"], decompose(data, penalty=20))


def test_fitter_on_plain_arrays_in_any_order():
    order = np.random.default_rng(0).permutation(X.size)
    flux = np.ma.masked_array(observed(), X > 25)
    model = AGDFitter()(Gaussian1D(), X[order], flux[order])
    assert model.mean_0.unit is None
    assert_allclose(model.parameters, decompose(spectrum(mask=X > 25)).model.parameters)
    with pytest.raises(TypeError, match="only Gaussians"):
        AGDFitter()(Lorentz1D(), X, flux)


def test_optical_depth_propagates_uncertainty():
    ratio = np.exp(-profile(X, 2, 0, 2))
    data = spectrum(5 * ratio, unit=u.Jy, uncertainty=StdDevUncertainty([0.05] * X.size))
    tau = optical_depth(data, 5000 * u.mJy)
    assert_allclose(tau.flux.value, profile(X, 2, 0, 2), atol=1e-12)
    assert_allclose(tau.uncertainty.array, 0.01 / ratio)


def test_optical_depth_from_any_kind_of_continuum():
    level = 5 + 0.02 * X
    data = spectrum(level * np.exp(-profile(X, 1, 0, 2)) + 0.01 * white(X.size), unit=u.Jy)
    fitted = decompose(data, sign="negative", baseline=1).baseline
    for continuum in (level, level * u.Jy, Linear1D(0.02, 5), fitted):
        assert_allclose(rows(decompose(optical_depth(data, continuum))), [[1, 0, 2]], atol=0.01)


@pytest.mark.parametrize(
    ("continuum", "message"),
    [(None, "not I/I0"), (-1, "must be positive"), ([1, 2], "has 2 values"), (1 * u.Jy, "in 'Jy'")],
)
def test_optical_depth_refuses_a_wrong_continuum(continuum, message):
    with pytest.raises((ValueError, u.UnitsError), match=message):
        optical_depth(spectrum(observed() + 5), continuum)


@pytest.mark.filterwarnings("ignore:.*Spectrum1D.*deprecated")
def test_spectrum1d_goes_wherever_a_spectrum_does():
    from specutils import Spectrum1D

    from specutils_agd import decompose_cube

    given = spectrum()
    old = Spectrum1D(flux=given.flux, spectral_axis=given.spectral_axis)
    assert_same(decompose(old), decompose(given))
    stack = Spectrum1D(flux=np.stack([given.flux] * 2), spectral_axis=given.spectral_axis)
    assert_same(decompose_cube(stack)[1], decompose(given))
