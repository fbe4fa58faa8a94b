import astropy.units as u
import numpy as np
import pytest
from astropy.table import vstack
from astropy.tests.helper import assert_quantity_allclose
from scipy.stats import chisquare
from specutils import SpectralAxis

from specutils_agd import AGDWarning, TrainingSet, accuracy, decompose, decompose_cube, simulate

KMS = u.km / u.s


def signal(known):
    x = known.spectra.spectral_axis.value
    rows = [[(a.value, m.value, s.value) for a, m, s in t] for t in known.truth]
    return np.array(
        [sum((a * np.exp(-0.5 * ((x - m) / s) ** 2) for a, m, s in r), 0 * x) for r in rows]
    )


def correlation(noise, lag):
    return np.mean(noise[:, lag:] * noise[:, :-lag]) / noise.var()


@pytest.mark.parametrize(("hanning", "expected"), [(False, [0, 0, 0]), (True, [2 / 3, 1 / 6, 0])])
def test_noise_has_the_rms_and_correlation_asked_for(velocity, catalog, hanning, expected):
    known = simulate(velocity, catalog, 60, noise=50 * u.mK, hanning=hanning, seed=1)
    noise = known.spectra.flux.to_value(u.K) - signal(known)
    # 14,000 samples measure each to about 0.01.
    assert noise.std() == pytest.approx(0.05, rel=0.03)
    assert [correlation(noise, lag) for lag in (1, 2, 3)] == pytest.approx(expected, abs=0.04)
    assert_quantity_allclose(known.spectra.uncertainty.quantity, 0.05 * u.K)


def test_resampling_interpolates_the_noise_and_not_the_lines(velocity, catalog):
    known = simulate(velocity[::-1], catalog, 2, noise=0.05, resample=4, seed=1)
    assert_quantity_allclose(np.diff(known.spectra.spectral_axis.quantity), -0.0625 * KMS)
    noise = known.spectra.flux.value - signal(known)
    np.testing.assert_allclose(noise[:, 1::4], 0.75 * noise[:, :-1:4] + 0.25 * noise[:, 4::4])


def test_absorption_has_even_noise_in_transmission_and_no_deep_lines(velocity, catalog):
    catalog["amplitude"] = catalog["amplitude"].value
    known = simulate(velocity, catalog, 40, noise=0.01, absorption=True, seed=2)
    assert set(vstack(known.truth)["amplitude"].value) == {1, 1.5, 2}
    tau, exact = known.spectra.flux.value, signal(known)
    noise = np.exp(-tau) - np.exp(-exact)
    assert [noise[exact > 1].std(), noise.std()] == pytest.approx([0.01, 0.01], rel=0.1)
    np.testing.assert_allclose(known.spectra.uncertainty.array, 0.01 * np.exp(tau))


def test_counts_are_uniform_and_no_line_is_drawn_twice(velocity, catalog):
    truth = simulate(velocity, catalog, 100, noise=1, n_components=(0, 3), seed=3).truth
    assert chisquare(np.bincount([len(t) for t in truth], minlength=4)).pvalue > 0.01
    assert all(np.all(np.diff(t["mean"]) > 0) for t in truth)


def test_the_seed_fixes_the_spectra(velocity, catalog):
    a, b, c = (simulate(velocity, catalog, 2, noise=1, seed=k).spectra.flux for k in (4, 4, 5))
    assert np.array_equal(a, b) and not np.array_equal(a, c)


def test_a_catalogue_in_velocity_goes_on_a_frequency_axis(velocity, catalog):
    rest = 1420.405752 * u.MHz
    frequency = velocity.to(u.MHz, u.doppler_radio(rest))
    axis = SpectralAxis(frequency, doppler_rest=rest, doppler_convention="radio")
    options = {"noise": 0.05, "n_components": 4, "seed": 0}
    known = simulate(axis, catalog, 1, **options)
    # The radio convention is linear, so every channel keeps its value.
    expected = simulate(velocity, catalog, 1, **options).spectra.flux
    assert_quantity_allclose(known.spectra.flux, expected, atol=1e-8 * u.K)
    with pytest.raises(u.UnitsError, match=r"mean of catalog is in 'km / s'.*rest value"):
        simulate(frequency, catalog, 1, **options)


def test_a_finished_decomposition_is_a_catalogue(velocity, known):
    fit = decompose_cube(known.spectra, workers=1)
    again = simulate(velocity, fit, 6, noise=0.05, n_components=None, seed=0)
    assert all(any(accuracy(t, original) == 1 for original in known.truth) for t in again.truth)
    one = decompose(known.spectra[0, :])
    again = simulate(velocity, one, 1, noise=0.05, n_components=None, seed=0)
    assert accuracy(again.truth, known.truth[:1]) == 1
    assert accuracy(TrainingSet(known.spectra, fit).truth, known.truth) == 1


def test_a_set_that_falls_short_says_by_how_much_and_why(velocity):
    catalog = {"amplitude": [0.1] + [2.9] * 40, "mean": [0] * 41, "stddev": [1] * 41}
    options = {"noise": 0.05, "n_components": 1, "absorption": True, "seed": 0}
    with pytest.warns(AGDWarning, match=r"made \d+ of 20 spectra.*five sigma of zero"):
        known = simulate(velocity, catalog, 20, **options)
    assert 0 < len(known) < 20 and np.isfinite(known.spectra.flux).all()
    with pytest.raises(ValueError, match="made 0 of 2 spectra"):
        simulate(velocity, catalog, 2, **{**options, "n_components": 2})


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"n_spectra": 0}, ValueError, "n_spectra must be"),
        ({"noise": 0}, ValueError, "noise must be one positive value"),
        ({"noise": [1, 2]}, ValueError, "one for each of the 241 channels"),
        ({"noise": 1 * u.Jy}, u.UnitsError, "noise of the spectra is in 'Jy'"),
        ({"n_components": 5}, ValueError, "4 usable component.*needs 5"),
        ({"n_components": (3, 2)}, ValueError, "upper end of n_components"),
        ({"n_components": (1, 2, 3)}, ValueError, "a number, a pair or None"),
        ({"absorption": True}, u.UnitsError, "optical depths, so cannot be in 'K'"),
        ({"spectral_axis": np.arange(50)}, TypeError, "1-D Quantity"),
        ({"spectral_axis": np.arange(5) * KMS}, ValueError, "too few channels"),
        ({"spectral_axis": np.arange(50, 99) * KMS}, ValueError, "none of the 4.*50 to 98"),
    ],
)
def test_bad_arguments_of_simulate(velocity, catalog, change, error, message):
    good = {"spectral_axis": velocity, "catalog": catalog, "n_spectra": 2, "noise": 0.01}
    with pytest.raises(error, match=message):
        simulate(**{**good, **change})


def test_own_fits_take_the_units_of_each_spectrum(known, catalog):
    first = known.spectra[0, :]
    own = TrainingSet([first, first.with_flux_unit(u.mK)], [catalog, catalog])
    assert repr(own) == "<TrainingSet: 2 spectra, 8 components>"
    assert [t["amplitude"][0].value for t in own.truth] == [1, 1000]


def test_an_empty_or_mismatched_set_is_refused(known, catalog):
    spectrum = known.spectra[0, :]
    with pytest.raises(ValueError, match="spectra is empty"):
        TrainingSet([], [])
    with pytest.raises(TypeError, match="Spectrum or a list"):
        TrainingSet(np.ones((2, 50)), [catalog] * 2)
    with pytest.raises(ValueError, match="truth covers 9 spectra, not 10"):
        TrainingSet(known.spectra, known.truth[:9])
    with pytest.raises(ValueError, match="truth covers 11 spectra, not 10"):
        TrainingSet(known.spectra, {**catalog.columns, "spectrum": [0, 1, 2, 10]})
    with pytest.warns(AGDWarning, match="2 of the 4 true components lie outside"):
        TrainingSet([spectrum], [{**catalog.columns, "mean": 2 * catalog["mean"]}])
    with pytest.raises(ValueError, match=r"4 of the 4.*check their units"):
        TrainingSet([spectrum], [{**catalog.columns, "mean": 1000 * catalog["mean"].value}])


def test_units_in_the_names_of_columns_are_used():
    v = np.linspace(-2e4, 2e4, 201) * u.m / u.s
    named = {"amplitude [K]": [2], "mean [km / s]": [3], "fwhm (km/s)": [2.3548]}
    (truth,) = simulate(v, named, 1, noise=0.1, n_components=1).truth
    assert_quantity_allclose([truth["mean"], truth["stddev"]], [[3], [1]] * KMS, rtol=1e-4)
    with pytest.raises(ValueError, match=r"'mean \[fast\]' is unknown"):
        simulate(v, {"amplitude": [2], "mean [fast]": [3], "fwhm": [2]}, 1, noise=0.1)


def test_a_catalogue_in_other_units_than_the_spectra_is_refused():
    v, plain = np.linspace(-2e4, 2e4, 201) * u.m / u.s, {"mean": [3], "fwhm": [2]}
    with pytest.raises(ValueError, match="far narrower than a channel"):
        simulate(v, {"amplitude": [2], **plain}, 1, noise=0.1, n_components=1)
    with pytest.raises(u.UnitsError, match="amplitude of catalog is in 'K'"):
        simulate(v, {"amplitude": [2] * u.K, **plain}, 1, noise=0.1 * u.one, n_components=1)
