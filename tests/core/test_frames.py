"""One source gives one answer, on every kind of axis, in any flux unit, medium and redshift."""

import astropy.units as u
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from specutils.utils.wcs_utils import vac_to_air
from synthetic import KMS, seeded, spectrum, white
from testbed.line_oracle import LIGHT, gaussian

from specutils_agd import Multiplet, decompose, decompose_cube

REST = np.array([6564.61, 4862.68])
BALMER = Multiplet(REST * u.AA, names=["Halpha", "Hbeta"])
F_LAMBDA = u.erg / (u.s * u.cm**2 * u.AA)
FLUXES = np.array([2.86e-15, 1e-15])


def source(z, noise=1e-3, fluxes=FLUXES, shape=()):
    """Return vacuum wavelengths and f_lambda, for lines of 100 km/s."""
    x = np.geomspace(4700, 6700, 2400) * (1 + z)
    centres = REST * (1 + z)
    stddevs = centres * 100 / LIGHT
    peaks = fluxes / (stddevs * np.sqrt(2 * np.pi))
    lines = sum(gaussian(x, *line) for line in zip(peaks, centres, stddevs, strict=True))
    return x * u.AA, (lines + noise * peaks[0] * white((*shape, x.size))) * F_LAMBDA


@seeded
@given(
    st.sampled_from(["Angstrom", "um", "THz", "eV", "1/cm", "air", "optical", "radio"]),
    st.sampled_from([F_LAMBDA, u.Jy, u.W / u.m**2 / u.um]),
    st.sampled_from([0, 0.03, 1.2, 6]),
    st.booleans(),
)
def test_fluxes_redshift_and_width_do_not_depend_on_the_frame(axis, unit, z, stated):
    x, flux = source(z)
    flux, others = flux.to(unit, u.spectral_density(x)), {}
    if axis == "air":
        x, others = vac_to_air(x, "Edlen1953"), {"meta": {"medium": "air"}}
    elif axis in ("optical", "radio"):
        x = x.to(KMS, getattr(u, f"doppler_{axis}")(REST[0] * u.AA))
        others = {"rest_value": REST[0] * u.AA, "velocity_convention": axis}
    else:
        x = x.to(axis, u.spectral())
    data = spectrum(flux.value, x.value, unit, x.unit, **others)
    result = decompose(data, multiplet=BALMER, redshift=z + 0.002 if stated else None)
    (row,), lines = result.components, result.lines
    assert row["redshift"].value == pytest.approx(z, abs=3e-6 * (1 + z))
    assert row["velocity_fwhm"].value == pytest.approx(235.5, rel=0.005)
    found = [
        lines["flux"][lines["name"] == name][0].to_value(F_LAMBDA * u.AA) for name in BALMER.names
    ]
    assert_allclose(found, FLUXES, rtol=0.006)


def test_errors_of_lines_match_a_monte_carlo_and_limits_hold():
    fluxes = np.array([3e-15, 4e-17])  # the second is under one sigma
    x, flux = source(0.1, 0.03, fluxes, (300,))
    stack = spectrum((flux.value + 2e-16) * 1e17, x.value, 1e-17 * F_LAMBDA, u.AA)
    lines = decompose_cube(stack, multiplet=BALMER, baseline=0, redshift=0.1).lines
    bright, faint = (lines[lines["name"] == name] for name in BALMER.names)
    assert len(bright) == len(faint) == 300
    for name, truth in (
        ("flux", 3e-15 * F_LAMBDA * u.AA),
        ("mean", 1.1 * REST[0] * u.AA),
        ("rest_equivalent_width", -15 / 1.1 * u.AA),
    ):
        pulls = ((bright[name] - truth) / bright[f"{name}_error"]).to_value(u.one)
        assert (pulls.mean(), pulls.std()) == pytest.approx((0, 1), abs=0.17)
    assert bright["detected"].all() and faint["detected"].mean() < 0.06
    assert np.mean(faint["flux_limit"] > fluxes[1] * F_LAMBDA * u.AA) > 0.99


def test_measure_sums_the_lines_in_a_region_and_maps_have_each_lines_flux():
    x, flux = source(0.1, shape=(2, 2))
    fit = decompose_cube(spectrum(flux.value, x.value, F_LAMBDA, u.AA), multiplet=BALMER)
    assert_allclose(fit.maps["flux_Hbeta"].value, FLUXES[1], rtol=0.01)
    assert_allclose(fit[0, 0].measure((5300, 5400) * u.AA)["flux"].value, FLUXES[1], rtol=0.01)


def test_a_redshift_that_puts_no_line_in_the_band():
    x, flux = source(0)
    with pytest.raises(ValueError, match="at redshift=2; no line is in the band"):
        decompose(spectrum(flux.value, x.value, F_LAMBDA, u.AA), multiplet=BALMER, redshift=2)
