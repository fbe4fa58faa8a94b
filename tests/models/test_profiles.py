"""Each profile, its derivatives and its fit, against SciPy."""

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import Gaussian1D, Lorentz1D, Voigt1D
from hypothesis import given
from hypothesis import strategies as st
from kernel_fit import jacobian_of, loaded
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.optimize import curve_fit
from scipy.special import wofz
from synthetic import KMS, seeded, spectrum, white
from testbed import line_oracle
from testbed.line_oracle import FWHM, LIGHT, blurred, gaussian, hyperfine, lorentzian, voigt

from specutils_agd import Settings, decompose
from specutils_agd._inputs.axis import Axis
from specutils_agd._kernels.numerics.special import faddeeva
from specutils_agd._solver.solver import Solver

V = np.linspace(-30, 30, 320)
LYA = np.linspace(1213, 1219, 320)
RED = np.linspace(6540, 6620, 320)


def lyman(x, depth, mean, stddev):
    b = 2**0.5 * LIGHT * stddev / mean
    column = depth * b * np.pi**0.5 * 3.768e14 / (0.4164 * 1215.67)
    return line_oracle.optical_depth("lya", x, column, mean / 1215.67 - 1, b)


def halpha(x, amplitude, mean, stddev, hydrogen, nitrogen):
    stretch = np.array([[6564.61], [6585.27], [6549.86]]) / 6564.61
    heights = [[hydrogen], [nitrogen], [nitrogen / 2.96 * 6585.27 / 6549.86]]
    return amplitude * gaussian(x, np.array(heights), mean * stretch, stddev * stretch).sum(axis=0)


@seeded
@given(st.floats(-60, 60), st.floats(-8, 2))
def test_faddeeva_is_scipys(x, log_y):
    z = complex(x, 10**log_y)
    slope = 2j / np.pi**0.5 - 2 * z * wofz(z)
    assert_allclose(faddeeva(x, z.imag), [wofz(z).real, slope.real, -slope.imag], atol=2e-6)


@pytest.mark.parametrize(
    ("options", "x", "function", "params"),
    [
        ({}, V, gaussian, [1, 2.1, 1.7]),
        ({"profile": "lorentzian"}, V, lorentzian, [1, 2.1, 1.7]),
        ({"profile": "voigt"}, V, voigt, [1, 2.1, 1.7, 0.2]),
        ({"profile": "voigt"}, V, voigt, [1, 2.1, 1.7, 3.7]),
        ({"multiplet": "nh3_11"}, V, hyperfine("nh3_11"), [1, 2.1, 0.4, 0.1]),
        ({"multiplet": "n2hp_10"}, V, hyperfine("n2hp_10"), [1, 2.1, 0.4, 20]),
        ({"multiplet": "lya", "absorption": True}, LYA, lyman, [1, 1216, 0.05]),
        ({"multiplet": "halpha_nii"}, RED, halpha, [1, 6570, 2, 1, 0.4]),
    ],
)
def test_the_kernels_columns_are_the_derivatives(options, x, function, params):
    solver = Solver(Axis(x, KMS if x is V else u.AA), Settings(**options))
    coded, size = solver.coding.encode(np.array([params])), len(params)
    fit, components = loaded(solver, np.ones(x.size), coded, averaged=False)

    # The kernels move a centre and a width in units of that width.
    steps = 1e-5 * np.diag([1, coded[0, 2], coded[0, 2], *[1] * (size - 3)])
    above, below = (solver.coding.decode(coded + s * steps)[0] for s in (1, -1))
    seen = (lambda *p: np.exp(-function(*p))) if solver.settings.absorption else function
    slopes = [(seen(x, *a) - seen(x, *b)) / 2e-5 for a, b in zip(above, below, strict=True)]
    assert_allclose(1 - fit.residual.values[: x.size], seen(x, *params), atol=1e-5)
    assert_allclose(jacobian_of(fit, components)[:, : x.size], slopes, atol=3e-5)


def absorbed(x, *params):
    return np.exp(-gaussian(x, *params))


def seen_through(function, fwhm):
    return lambda x, *params: blurred(lambda fine: function(fine, *params), x, fwhm)


@pytest.mark.parametrize(
    ("options", "function", "truth"),
    [
        ({"profile": "lorentzian"}, lorentzian, [1, 2.1, 1.7]),
        ({"profile": "voigt"}, voigt, [1, 2.1, 1.7, 2]),
        ({"multiplet": "nh3_22"}, hyperfine("nh3_22"), [1, 2.1, 0.4, 5]),
        ({"multiplet": "hcn_10"}, hyperfine("hcn_10"), [1, 2.1, 0.6, 3]),
        ({"absorption": True}, absorbed, [3, 2.1, 1.7]),
        ({"resolution": 2 * KMS}, seen_through(gaussian, 2), [1, 2.1, 1]),
        ({"absorption": True, "resolution": 1 * KMS}, seen_through(absorbed, 1), [3, 2.1, 0.7]),
    ],
)
def test_fits_and_errors_are_those_of_curve_fit(options, function, truth):
    flux = function(V, *truth) + 0.01 * white(V.size)
    result = decompose(spectrum(flux, V, u.one), **options)
    sigma = np.full(V.size, result.noise.value)
    best, covariance = curve_fit(function, V, flux, truth, sigma, absolute_sigma=True)
    (row,), errors = result.components, np.sqrt(np.diag(covariance))
    names = [n for n in ("amplitude", "mean", "stddev", "lorentz_fwhm", "tau") if n in row.colnames]
    assert (result.status, row["flags"]) == ("ok", "")
    assert (abs([row[name].value for name in names] - best) < 0.05 * errors).all()
    assert_allclose([row[f"{name}_error"].value for name in names], errors, rtol=0.05)
    assert_allclose(result.model(V * KMS).value, function(V, *best), atol=5e-4)


@pytest.mark.parametrize(
    ("profile", "function", "kind"),
    [
        ("gaussian", gaussian, Gaussian1D),
        ("lorentzian", lorentzian, Lorentz1D),
        ("voigt", lambda x, *params: voigt(x, *params, 1.5), Voigt1D),
    ],
)
def test_columns_describe_astropys_model(profile, function, kind):
    result = decompose(spectrum(function(V, 2, 3, 1) + 0.01 * white(V.size), V), profile=profile)
    (row,), model = result.components, result.model
    assert type(model) is kind
    assert model(row["mean"]).value == pytest.approx(row["amplitude"].value)
    half = model(row["mean"] + row["fwhm"] / 2) / row["amplitude"]
    assert half.value == pytest.approx(0.5, abs=2e-4)
    area = quad(lambda v: model(v * KMS).value, -np.inf, np.inf, epsabs=1e-5)[0]
    assert row["area"].value == pytest.approx(area, rel=1e-4)


def test_a_resolving_power_is_a_velocity_and_widths_are_intrinsic():
    x = np.linspace(5000, 5020, 400)
    flux = gaussian(x, 1, 5010, np.hypot(0.3, 5010 / 5000 / FWHM)) + 0.01 * white(x.size)
    for resolution in (5000, LIGHT / 5000 * KMS, 0.1002 * u.nm):
        (row,) = decompose(spectrum(flux, x, axis_unit=u.AA), resolution=resolution).components
        assert abs(row["stddev"] - 0.3 * u.AA) < 3 * row["stddev_error"] < 0.02 * u.AA


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("options", "flux", "flag", "name", "most"),
    [
        (
            {"multiplet": "hcn_10"},
            hyperfine("hcn_10")(V, 0.3, 0, 1, 0.01),
            "unconstrained",
            "tau",
            2,
        ),
        ({"absorption": True}, absorbed(V, 100, 0, 1), "saturated", "amplitude", 1e3),
        ({"resolution": 3 * KMS}, gaussian(V, 0.5, 0, 3 / FWHM), "unresolved", "fwhm", 1.2),
    ],
)
def test_what_the_data_do_not_bound_is_flagged(options, flux, flag, name, most, seed):
    (row,) = decompose(spectrum(flux + 0.02 * white(V.size, seed), V, u.one), **options).components
    assert flag in row["flags"]
    assert 0 <= row[name].value < most
    assert np.isfinite(row[f"{name}_error"])


@pytest.mark.parametrize(
    ("resolution", "axis_unit", "error", "cause"),
    [
        (2 * u.K, KMS, u.UnitsError, "resolution is in 'K' and the spectral axis in 'km / s'"),
        (2 * u.AA, KMS, u.UnitsError, "give the FWHM in the axis's unit or as a velocity"),
        (2000, u.pix, u.UnitsError, "a resolving power, which means nothing"),
        (0.56, KMS, ValueError, "wider than the whole band; a plain number is a resolving power"),
        (-1 * KMS, KMS, ValueError, "one positive, finite width"),
        ("2 km/s", KMS, TypeError, "not the text"),
    ],
)
def test_a_wrong_resolution(resolution, axis_unit, error, cause):
    with pytest.raises(error, match=cause):
        decompose(spectrum(axis_unit=axis_unit), resolution=resolution)
