"""Spectra and cubes with known components, and an independent fit to check against."""

import astropy.units as u
import numpy as np
from astropy.wcs import WCS
from hypothesis import settings
from scipy.optimize import curve_fit
from spectral_cube import BooleanArrayMask, SpectralCube
from testbed import cloud_oracle
from testbed.cloud_oracle import white

KMS = u.km / u.s
X = np.linspace(-30, 30, 301)
LINES = np.array([[3.0, -12.0, 1.0], [2.0, 5.0, 2.5], [1.5, 9.0, 0.8]])
NOISE = 0.05
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=40)


def profile(x, *parameters):
    amplitude, mean, stddev = np.reshape(parameters, (-1, 3)).T[:, :, None]
    return (amplitude * np.exp(-0.5 * ((x - mean) / stddev) ** 2)).sum(axis=0)


def hanning(shape, seed=0):
    """Unit noise with the autocorrelation (1, 2/3, 1/6)."""
    *rest, size = np.atleast_1d(shape)
    raw = white((*rest, size + 2), seed)
    return (raw[..., :-2] + 2 * raw[..., 1:-1] + raw[..., 2:]) / 6**0.5


def observed(lines=LINES, x=X, noise=NOISE, seed=0):
    return profile(x, lines) + noise * white(x.size, seed)


def spectrum(flux=None, x=X, unit=u.K, axis_unit=KMS, **others):
    return cloud_oracle.spectrum(observed() if flux is None else flux, x, unit, axis_unit, **others)


def rows(result, suffix=""):
    """Amplitude, mean and stddev (or their errors) as an array."""
    table = getattr(result, "components", result)
    return np.column_stack([table[n + suffix].value for n in ("amplitude", "mean", "stddev")])


def assert_finds(result, lines=LINES, sigmas=4):
    assert len(result) == len(lines), result
    assert (np.abs(rows(result) - lines) < sigmas * rows(result, "_error")).all(), result


def assert_same(result, other, tolerance=0.02):
    """The two agree to a small part of their errors."""
    assert len(result) == len(other)
    assert (np.abs(rows(result) - rows(other)) <= tolerance * rows(other, "_error")).all()
    np.testing.assert_allclose(rows(result, "_error"), rows(other, "_error"), rtol=tolerance)


def scipy_fit(x, flux, start, error):
    sigma = np.broadcast_to(error, x.shape)
    return curve_fit(profile, x, flux, np.ravel(start), sigma, absolute_sigma=True)


CUBE_X = np.arange(96) * 0.5


def cube_wcs(x=CUBE_X):
    wcs = WCS(naxis=3)
    wcs.wcs.ctype, wcs.wcs.cunit = ["GLON-CAR", "GLAT-CAR", "VRAD"], ["deg", "deg", "m/s"]
    wcs.wcs.cdelt, wcs.wcs.crpix = [-0.01, 0.01, 1e3 * (x[1] - x[0])], [1, 1, 1]
    wcs.wcs.crval, wcs.wcs.restfrq = [30, 0, 1e3 * x[0]], 1.42e9
    wcs.wcs.set()
    return wcs


def cube_values(shape=(6, 7), seed=0):
    """(channels, y, x): a line whose mean is 15 + x / 4, and another whose height is 1 + y / 5."""
    model = [
        [profile(CUBE_X, 2, 15 + x / 4, 1.2, 1 + y / 5, 33, 2) for x in range(shape[1])]
        for y in range(shape[0])
    ]
    return np.moveaxis(model + 0.1 * white((*shape, CUBE_X.size), seed), -1, 0)


def cube(values=None, kind=SpectralCube, **others):
    values = cube_values() if values is None else values
    wcs = cube_wcs()
    mask = BooleanArrayMask(np.isfinite(values), wcs)
    return kind(values * u.K, wcs, mask=mask, **others).with_spectral_unit(KMS)


def assert_identical(fit, other):
    """Two cube results are equal bit for bit."""
    assert fit.components.colnames == other.components.colnames
    for name in fit.components.colnames:
        np.testing.assert_array_equal(fit.components[name], other.components[name])
    for name in fit.maps:
        np.testing.assert_array_equal(fit.maps[name].value, other.maps[name].value)
