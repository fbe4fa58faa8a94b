"""Simulated sets of several spectra, against direct sums and against their own fits."""

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from numpy.testing import assert_allclose, assert_array_equal
from synthetic import KMS
from testbed import cloud_oracle as oracle

from specutils_agd import accuracy, decompose_together, simulate, train

FWHM = np.sqrt(8 * np.log(2))
CM2 = u.cm**-2
V = np.arange(-20, 20, 0.1)
CLOUDS = [(-3, 0.2, 12, 6, 3e14), (1.5, 0.4, 22, 8, 2e14), (5, 0.3, 16, 5, 6e14)]
AXES = [each.spectral_axis for each in oracle.ammonia_pair(CLOUDS)]
FREE = {"velocity": [-5, 3], "velocity_fwhm": [1, 2], "area_a": [4, 1], "area_b": [-1, 2]}


def ammonia(**changes):
    velocity, sigma, kinetic, excitation, column = np.transpose(CLOUDS)
    columns = {"velocity": velocity * KMS, "velocity_fwhm": FWHM * sigma * KMS}
    columns |= {"kinetic_temperature": kinetic * u.K, "excitation_temperature": excitation * u.K}
    columns |= {"column_density_NH3": column * CM2} | changes
    return {name: values for name, values in columns.items() if values is not None}


def whole(axes, catalog, **options):
    return simulate(axes, catalog, 1, n_components=None, **{"noise": 1e-9} | options)


def test_ammonia_is_the_direct_sum():
    known = whole(AXES, ammonia(), species="NH3")
    for j, stack in zip((1, 2), known.spectra, strict=True):
        expected = sum(oracle.ammonia(j, AXES[0].value, *cloud) for cloud in CLOUDS)
        assert_allclose(stack.flux[0].to_value(u.K), expected, atol=2e-3 * expected.max())
    assert sorted(known.truth[0].colnames) == sorted(ammonia())
    for name, values in ammonia().items():
        assert u.allclose(known.truth[0][name], values, rtol=1e-10)


def test_a_ladder_on_falling_frequencies_is_the_direct_sum():
    rests = {("13CO", 1): 110201.3543e6, ("13CO", 2): 220398.6842e6, ("C18O", 2): 219560.3541e6}
    axes = [(V * KMS).to(u.GHz, u.doppler_radio(hertz * u.Hz)) for hertz in rests.values()]
    columns = {"13CO": 2e16, "C18O": 1e15}
    catalog = {"velocity": [2], "velocity_fwhm": [0.6 * FWHM], "excitation_temperature": [18]}
    catalog |= {f"column_density_{name}": [column] for name, column in columns.items()}
    known = whole(axes, catalog, species=list(columns))
    for (name, j), stack in zip(rests, known.spectra, strict=True):
        expected = oracle.rotor(name, j, V, 2, 0.6, 18, columns[name])
        assert_allclose(stack.flux[0].value, expected, atol=0.02 * expected.max())


def test_ions_in_a_long_spectrum_are_faddeeva_profiles():
    x = np.arange(5150, 5650, 0.08)
    clouds = [(1.0, 8.0, {"MgII": 3e12, "FeII": 2e12}), (1.0004, 12.0, {"MgII": 8e13, "FeII": 0})]
    catalog = {"velocity": [0, 0.0002 * oracle.LIGHT], "doppler_b": [8, 12]}
    catalog |= {"column_density_MgII": np.log10([3e12, 8e13]) * u.dex(CM2)}
    catalog |= {"column_density_FeII": [2e12, np.nan]}
    options = {"species": ["MgII", "FeII"], "redshift": 1, "resolution": 0.3 * u.AA}
    known = whole([x * u.AA], catalog, **options)
    assert_allclose(known.spectra[0].flux[0].value, oracle.quasar(x, clouds, noise=0), atol=2e-3)
    assert_allclose(known.truth[0]["redshift"], [1, 1.0004], rtol=1e-9)


def test_free_amplitudes_have_their_own_signs_units_and_instruments():
    axes, noise = (
        {"a": V * KMS, "b": 1e3 * V[::-2] * u.m / u.s},
        {"a": 1e-9 * u.Jy, "b": 1e-9 * u.K},
    )
    spectra = whole(axes, FREE, noise=noise, resolution={"b": 1.5 * KMS}).spectra
    for key, v, blur in (("a", V, 0), ("b", V[::-2], 1.5)):
        sigma = np.hypot(FREE["velocity_fwhm"], blur) / FWHM
        shapes = np.exp(-0.5 * ((v[:, None] - FREE["velocity"]) / sigma) ** 2) / sigma
        # Widths are in the cloud's own frame, which differs by a part in 1e5.
        expected = shapes @ FREE[f"area_{key}"] / np.sqrt(2 * np.pi)
        assert_allclose(spectra[key].flux[0].to_value(noise[key].unit), expected, atol=1e-4)


def test_each_spectrum_has_its_own_noise():
    axes, options = {"a": V * KMS, "b": V * KMS}, {"noise": {"a": 1, "b": 3}, "n_components": 0}
    made = [simulate(axes, FREE, 50, hanning={"b": True}, seed=4, **options) for _ in range(2)]
    a, b = (made[0].spectra[key].flux.value for key in "ab")
    assert_allclose([a.std(), b.std()], [1, 3], rtol=0.03)
    lags = [np.mean(each[:, 1:] * each[:, :-1]) / each.var() for each in (a, b)]
    assert_allclose([*lags, np.mean(a * b) / 3], [0, 2 / 3, 0], atol=0.03)
    assert_array_equal(made[1].spectra["b"].flux.value, b)


def test_a_set_is_recovered_and_its_fit_serves_as_a_catalogue():
    known = simulate(AXES, ammonia(), 20, noise=0.05, n_components=(1, 3), species="NH3", seed=0)
    fit = decompose_together(known.spectra, species="NH3")
    assert accuracy(fit, known.truth) > 0.97
    assert accuracy(fit[0], QTable(ammonia(velocity=[9, 11, 13] * KMS))) == 0
    again = simulate(AXES, fit, 30, noise=0.05, n_components=None, species="NH3", seed=0)
    assert {len(table) for table in again.truth} == {1, 2, 3}
    assert repr(again).startswith("<TrainingSet: 30 sets of 2 spectra")
    with pytest.raises(TypeError, match="train fits one at a time"):
        train(known)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"kinetic_temperature": None}, "needs the column kinetic_temperature"),
        ({"kinetic_temperature": [10, 20, 3000]}, "kinetic_temperature .* from 5 to 1000 K"),
        ({"excitation_temperature": [2, 5, 5]}, "excitation_temperature .* from 2.78"),
        ({"column_density_NH3": [1e14, -1e14, 1e14]}, "negative column"),
        ({"column_density_NH3": [1e14, 0, 1e14]}, "row 1 of catalog has no column density"),
        ({"column_density_NH3": [1, 1, 1] * u.K}, "is in 'K'"),
        ({"velocity_fwhm": [1, 0, 1]}, "above zero"),
        ({"velocity": [0, np.nan, 1]}, "missing or infinite"),
        ({"velocity": [90, 91, 92]}, "none of the 3 clouds"),
        ({"velocity": [9e3, 9e3, 9e3]}, "no line of NH3"),
    ],
)
def test_a_bad_catalogue_is_refused(changes, message):
    with pytest.raises((ValueError, u.UnitsError), match=message):
        whole(AXES, ammonia(**changes), species="NH3")


def test_a_species_needs_a_list_of_axes():
    with pytest.raises(TypeError, match="put one axis in a list"):
        whole(AXES[0], ammonia(), species="NH3")


@pytest.mark.parametrize("log_column", [19, 20.3, 21.3])
@pytest.mark.parametrize("baseline", [None, 1])
def test_a_damped_lyman_alpha_line_is_a_cloud_and_no_foreign_line(log_column, baseline):
    catalog = {"velocity": [20], "doppler_b": [30], "column_density_HI": [10.0**log_column]}
    options = {"species": "HI", "redshift": 2, "resolution": 5000}
    known = whole([np.arange(3400, 3900, 0.3) * u.AA], catalog, noise=0.03, seed=0, **options)
    total = decompose_together(known.spectra, baseline=baseline, **options)[0].measure()
    assert np.log10(total["column_density_HI"].value) == pytest.approx(log_column, abs=0.05)
