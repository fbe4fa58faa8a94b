"""The habits of specutils, astropy.modeling and spectral-cube are honoured."""

import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.fitting import FittingWithOutlierRemoval
from astropy.modeling.models import Gaussian1D
from astropy.stats import sigma_clip
from astropy.utils.masked import Masked
from files import SKY, axis, line_cube, write
from numpy.testing import assert_allclose
from specutils import SpectralRegion, Spectrum
from specutils.fitting import fit_generic_continuum, fit_lines

import specutils_agd as agd

KMS = u.km / u.s
V = np.linspace(-20, 20, 201)
NOISE = np.random.default_rng(0).normal(size=V.size)
LINE = np.exp(-(V**2) / 8)


@pytest.mark.parametrize("convention", ["radio", "optical", "relativistic"])
@pytest.mark.parametrize("motion", [{"redshift": 0.01}, {"radial_velocity": 100 * KMS}])
def test_velocity_is_that_of_the_spectrum_and_derived_spectra_keep_it(tmp_path, convention, motion):
    doppler = {"rest_value": 6564.61 * u.AA, "velocity_convention": convention}
    spectrum = Spectrum(
        flux=(LINE + 1e-9) * u.one, spectral_axis=(6630 + V) * u.AA, **doppler, **motion
    )
    result = agd.decompose(spectrum)
    result.write(tmp_path / "fit.fits")
    stored = agd.read_result(tmp_path / "fit.fits")
    for fit in (result, stored):
        assert_allclose(fit.components["velocity"], spectrum.velocity[100], rtol=1e-6)
    for derived in (result.residual, stored.residual, agd.optical_depth(spectrum)):
        assert_allclose(derived.velocity, spectrum.velocity)


@pytest.mark.parametrize("rest", [2100 / u.cm, 1e4 / 2100 * u.um])
def test_a_wavenumber_axis_has_velocities(rest):
    doppler = {"rest_value": rest, "velocity_convention": "radio"}
    spectrum = Spectrum(flux=LINE * u.K, spectral_axis=(2079 + V) / u.cm, **doppler)
    found = agd.decompose(spectrum, region=SpectralRegion(1000 * KMS, 5000 * KMS)).components
    assert_allclose(found["velocity"].value, [2997.92458], rtol=1e-6)


def test_optical_depth_takes_a_continuum_fitted_by_specutils():
    flux = (5 + 0.01 * V) * np.exp(-0.8 * LINE)
    spectrum = Spectrum(flux=flux * u.Jy, spectral_axis=(5890 + V) * u.AA)
    with warnings.catch_warnings(action="ignore"):
        line = [SpectralRegion(5880 * u.AA, 5900 * u.AA)]
        continuum = fit_generic_continuum(spectrum, exclude_regions=line)
    assert_allclose(agd.optical_depth(spectrum, continuum).flux.value, 0.8 * LINE, atol=0.01)


def test_the_fitter_takes_the_keywords_of_astropy():
    spectrum = Spectrum(flux=(3 * LINE + 0.05 * NOISE) * u.K, spectral_axis=V * KMS)
    options = {"maxiter": 200, "acc": 1e-7, "epsilon": 1e-8, "estimate_jacobian": True}
    model = fit_lines(spectrum, Gaussian1D(), fitter=agd.AGDFitter(), inplace=False, **options)
    assert_allclose(model.parameters, [3, 0, 2], atol=0.05)
    given = Gaussian1D()
    assert agd.AGDFitter()(given, V, 3 * LINE, inplace=True) is given
    assert_allclose(given.parameters, [3, 0, 2], atol=1e-4)
    with pytest.raises(ValueError, match="leave out inplace"):
        agd.AGDFitter()(given + given, V, 3 * LINE, inplace=True)
    with pytest.raises(TypeError, match="give weights= by name"):
        agd.AGDFitter()(given, V, 3 * LINE, np.ones(V.size))


@pytest.mark.parametrize("peak", [3, 0])
@pytest.mark.parametrize("weights", [None, np.full(V.size, 20.0)])
def test_the_fitter_inside_outlier_removal(peak, weights):
    flux = peak * LINE + 0.05 * NOISE
    flux[[30, 150]] -= 0.3
    fitter = FittingWithOutlierRemoval(agd.AGDFitter(), sigma_clip, sigma=4)
    with pytest.warns(agd.AGDWarning, match="single channels stand out"):  # until they are clipped
        model, clipped = fitter(Gaussian1D(), V, flux, weights=weights)
    assert np.flatnonzero(clipped).tolist() == [30, 150]
    assert_allclose(model(V), peak * LINE, atol=0.05)


@pytest.mark.parametrize("mask", [Masked, np.ma.masked_array])
@pytest.mark.parametrize("unit", [u.K, 1])
def test_the_fitter_leaves_out_masked_values(mask, unit):
    bad = abs(V - 10) < 1
    flux = mask((3 * LINE + 0.05 * NOISE + 9 * bad) * unit, mask=bad)
    assert_allclose(agd.AGDFitter()(Gaussian1D(), V, flux).parameters, [3, 0, 2], atol=0.05)


@pytest.mark.parametrize("unit", [u.Hz, KMS])
def test_a_joint_pair_in_two_conventions(unit):
    rest, tau = 1420.405752 * u.MHz, 0.8 * LINE
    frequency = ((1500 + V) * KMS).to(u.Hz, u.doppler_radio(rest))
    optical = frequency.to(unit, u.doppler_optical(rest))
    bright = (60 - 2.73) * (1 - np.exp(-tau)) + 0.05 * NOISE[::-1]
    pair = [
        Spectrum(flux=flux, spectral_axis=x, rest_value=rest, velocity_convention=convention)
        for flux, x, convention in (
            ((tau + 0.002 * NOISE) * u.one, optical, "optical"),
            (bright * u.K, frequency, "radio"),
        )
    ]
    # The two conventions are 7.5 km/s apart here, which is more than the line's width.
    found = agd.decompose_joint(*pair).components
    assert_allclose(found["spin_temperature"].value, [60], atol=1)


def test_a_pixel_of_a_binned_dask_cube(tmp_path):
    path = write(tmp_path / "cube.fits", line_cube(), SKY | axis(3, "VRAD", 0.0, 0.5, "km/s"))
    with warnings.catch_warnings(action="ignore"):
        binned = agd.read_cube(path).downsample_axis(2, axis=0)
    assert_allclose(agd.decompose(binned[:, 1, 1]).components["mean"].value, [12], atol=0.03)
    assert_allclose(agd.decompose_cube(binned).components["mean"].value, [12] * 6, atol=0.03)
