"""Joint fits of simple sight lines, against closed forms."""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import StdDevUncertainty
from astropy.table import QTable
from numpy.testing import assert_allclose, assert_array_equal
from specutils import SpectralRegion, Spectrum

from specutils_agd import AGDWarning, Settings, decompose_joint, optical_depth, read_result
from specutils_agd._joint import decompose as joint
from specutils_agd._joint import fit as solving

KMS = u.km / u.s
V_TAU, V = np.arange(-40, 40, 0.4), np.arange(60, -60, -0.25)
ROOT_2PI = np.sqrt(2 * np.pi)


def line(v, peak, mean, stddev):
    return peak * np.exp(-0.5 * ((v - mean) / stddev) ** 2)


def absorption(tau, **options):
    flux = np.random.default_rng(1).normal(tau, 0.002, V_TAU.size)
    return Spectrum(flux=flux * u.one, spectral_axis=V_TAU * KMS, **options)


def emission(bright, v=V, noise=0.05, **options):
    flux = np.random.default_rng(2).normal(bright, noise, v.size)
    return Spectrum(flux=flux * u.K, spectral_axis=v * KMS, **options)


def cloud(spin=50, mean=0, stddev=1.5, v=V, sky=2.73):
    return (spin - sky) * -np.expm1(-line(v, 1, mean, stddev))


TAU = absorption(line(V_TAU, 1, 0, 1.5))
BRIGHT = cloud() + line(V, 4, 25, 5)


@pytest.fixture(scope="module")
def result():
    return decompose_joint(TAU, emission(BRIGHT))


def spin_of(result):
    (spin,) = result.components["spin_temperature"][result.components["kind"] == "absorption"]
    return spin.to_value(u.K)


def test_components_and_totals_of_one_cloud_beside_warm_gas(result):
    table = result.components
    assert (result.status, table["kind"].tolist()) == ("ok", ["absorption", "emission"])
    assert_allclose(spin_of(result), 50, rtol=0.01)
    assert_allclose(table["optical_depth"], [1, np.nan], rtol=0.01)
    assert_allclose(table["amplitude"].to_value(u.K), [50 * (1 - np.exp(-1)), 4], rtol=0.01)
    kinetic = 21.87 * 8 * np.log(2) * np.array([1.5, 5]) ** 2
    assert_allclose(table["max_kinetic_temperature"].to_value(u.K), kinetic, rtol=0.02)
    columns = 1.823e18 * ROOT_2PI * np.array([50 * 1.5, 4 * 5])
    assert_allclose(table["column_density"].to_value("cm-2"), columns, rtol=0.01)
    assert_allclose(result.column_density, table["column_density"].sum())
    assert_allclose(result.cold_fraction, columns[0] / columns.sum(), rtol=0.01)
    thin = 1.823e18 * 0.25 * BRIGHT.sum()
    assert_allclose(result.opacity_correction, columns.sum() / thin, rtol=0.01)
    assert 0 < result.column_density_error < 0.02 * result.column_density
    assert 0 < result.cold_fraction_error < 0.02
    assert 0 < result.opacity_correction_error < 0.02
    assert_allclose(result.residual.flux.std().to_value(u.K), 0.05, rtol=0.1)


def test_warm_gas_gets_the_limit_at_which_it_would_have_absorbed(result):
    warm = result.components[1]
    assert warm["flags"] == "lower_limit"
    # A matched filter: the optical depth whose chi-squared equals the penalty.
    depth = 0.002 * np.sqrt(result.settings.penalty / (line(V_TAU, 1, 25, 5) ** 2).sum())
    assert_allclose(warm["spin_temperature_limit"].to_value(u.K), 4 / depth, rtol=0.25)
    assert f"Ts>{warm['spin_temperature_limit'].value:.0f}" in repr(result)


def test_the_unknown_place_of_warm_gas_sets_the_error():
    warm, tau = line(V, 20, 0, 12), line(V, 1, 0, 1.5)
    behind = decompose_joint(TAU, emission(cloud() + warm * np.exp(-tau)))
    # The same spectrum has 50 K with the warm gas behind, and 30 K with it in front.
    assert_allclose(spin_of(behind), 40, atol=2)
    assert 8 < np.nanmax(behind.components["spin_temperature_error"].value) < 11


def test_the_unknown_order_of_clouds_sets_the_error():
    near, far = (1.5, -1.2, 1.2), (1.5, 1.5, 1.5)
    light = 120 * -np.expm1(-line(V, *far)) * np.exp(-line(V, *near))
    light += 30 * -np.expm1(-line(V, *near))
    tau = absorption(line(V_TAU, *near) + line(V_TAU, *far))
    table = decompose_joint(tau, emission(light), background=0).components
    # Here the shape of the line tells the order, and the wrong one has little weight.
    assert_allclose(table["spin_temperature"].value, [30, 120], rtol=0.06)
    assert (
        abs(table["spin_temperature"].value - [30, 120]) < table["spin_temperature_error"].value
    ).all()


def test_a_brighter_sky_means_a_warmer_cloud(result):
    brighter = decompose_joint(TAU, emission(BRIGHT), background=12730 * u.mK)
    assert_allclose(spin_of(brighter) - spin_of(result), 10, atol=0.05)


def test_centres_and_widths_move_only_within_their_bounds():
    moved = emission(cloud(mean=0.3, stddev=1.6))
    free = decompose_joint(TAU, moved)
    assert len(free) == 1
    assert_allclose(spin_of(free), 50, rtol=0.02)
    assert abs(free.components["mean"][0]) < 0.01 * KMS  # the absorption's own
    held = decompose_joint(TAU, moved, max_shift=100 * u.m / u.s, max_width_change=0.02)
    moves = held._record.rows[:, 0, 1:3] - [0, 1.5]
    assert_allclose(moves.max(axis=0), [0.1, 0.03], atol=0.005)


def test_units_and_direction_do_not_matter(result):
    plain, rest = emission(BRIGHT), 1420.405752 * u.MHz
    other = Spectrum(
        flux=plain.flux[::-1].to(u.mK),
        spectral_axis=(V[::-1] * KMS).to(u.MHz, u.doppler_radio(rest)),
        rest_value=rest,
        velocity_convention="radio",
    )
    tau = Spectrum(flux=TAU.flux, spectral_axis=(V_TAU * KMS).to(u.m / u.s))
    again = decompose_joint(tau, other, min_fwhm=1000.0, noise=(0.002, 50 * u.mK))
    assert_allclose(again.components["column_density"], result.components["column_density"], 1e-3)


@pytest.mark.parametrize("convention", ["optical", "relativistic"])
def test_doppler_conventions_are_reconciled(convention):
    # At 1500 km/s the conventions differ by 4 to 8 km/s, which is more than the line's width.
    rest, doppler = 1420.405752 * u.MHz, getattr(u, f"doppler_{convention}")

    def restated(spectrum, name, equivalency):
        frequency = (spectrum.spectral_axis.value + 1500) * KMS
        frequency = frequency.to(u.MHz, u.doppler_radio(rest))
        axis = frequency.to(KMS, equivalency(rest))
        return Spectrum(
            flux=spectrum.flux, spectral_axis=axis, rest_value=rest, velocity_convention=name
        )

    tau = restated(TAU, "radio", u.doppler_radio)
    found = decompose_joint(tau, restated(emission(BRIGHT), convention, doppler))
    assert (found.status, len(found)) == ("ok", 2)
    assert_allclose(found.components["mean"].value, [1500, 1525], atol=0.05)
    assert_allclose(spin_of(found), 50, rtol=0.01)


def test_masks_regions_and_baselines(result):
    spoiled = emission(BRIGHT + 3 + 0.02 * V + 500 * (abs(V + 10) < 1) + 9 * (V < -52))
    spoiled.mask = abs(V + 10) < 1
    again = decompose_joint(TAU, spoiled, baseline=1, region=SpectralRegion(-50 * KMS, 60 * KMS))
    assert_allclose(again.column_density, result.column_density, rtol=0.01)
    assert_array_equal(again.residual.mask, spoiled.mask | (V < -50))


def test_noisy_ends_of_the_band_are_not_taken_for_lines():
    noise = np.where(abs(V) > 35, 0.25, 0.05)
    assert len(decompose_joint(TAU, emission(cloud(), noise=noise))) == 1


def test_without_absorption_the_column_is_the_optically_thin_one():
    thin = decompose_joint(absorption(0), emission(line(V, 4, 10, 8)))
    assert (thin.status, thin.components["kind"].tolist()) == ("ok", ["emission"])
    assert_allclose(thin.column_density.value, 1.823e18 * ROOT_2PI * 32, rtol=0.01)
    assert (thin.cold_fraction, thin.opacity_correction) == (0, 1)


@pytest.mark.parametrize(
    ("bright", "flag"),
    [
        (emission(0), "upper_limit"),
        (emission(cloud(400)), "too_warm"),
        (emission(cloud(v=V[::8]), V[::8]), "unresolved"),
    ],
)
def test_flags(bright, flag):
    found = decompose_joint(TAU, bright)
    assert flag in found.components["flags"][found.components["kind"] == "absorption"][0]
    plt.close(found.plot())


def test_saturated_absorption_is_fitted_from_its_wings():
    ratio = absorption(np.exp(-line(V_TAU, 8, 0, 1.5)))
    with pytest.warns(AGDWarning, match="saturated"):
        tau = optical_depth(ratio)
    found = decompose_joint(tau, emission(47.27 * -np.expm1(-line(V, 8, 0, 1.5))))
    assert "saturated" in found.components["flags"][0]
    assert_allclose(spin_of(found), 50, rtol=0.02)


@pytest.mark.filterwarnings("ignore:masked .* saturated")
@pytest.mark.parametrize("depth", [3, 4, 5, 6, 8])
@pytest.mark.parametrize("noise", [0.003, 0.03])
def test_one_deep_cloud_is_one_absorber(depth, noise):
    rng, bright = np.random.default_rng(depth), 47.27 * -np.expm1(-line(V, depth, 0, 1.5))
    for _ in range(8):
        ratio = rng.normal(np.exp(-line(V_TAU, depth, 0, 1.5)), noise)
        tau = optical_depth(Spectrum(flux=ratio * u.one, spectral_axis=V_TAU * KMS))
        found = decompose_joint(tau, emission(bright))
        assert (found.status, len(found)) == ("ok", 1)
        assert_allclose(spin_of(found), 50, rtol=0.02)


def test_an_absorber_that_the_emission_misses_has_no_temperature():
    with pytest.warns(AGDWarning, match="no data at 1 absorption"):
        found = decompose_joint(TAU, emission(BRIGHT, mask=abs(V) < 7))
    assert found.components["flags"][0] == "no_emission"
    assert np.isnan(spin_of(found))
    assert_allclose(found.column_density, found.components["column_density"][1])


def test_doubts_about_both_spectra_make_one_warning():
    errors = StdDevUncertainty(np.where(V_TAU == V_TAU[5], 0, 0.002))
    tau = absorption(line(V_TAU, 1, 0, 1.5), uncertainty=errors)
    with pytest.warns(AGDWarning, match=r"absorption: left out 1 .* emission: .*negative") as told:
        decompose_joint(tau, emission(-cloud()))
    assert len(told) == 1
    assert "sign=" not in str(told[0].message)


def test_emission_that_no_gas_could_give_is_a_poor_fit():
    with pytest.warns(AGDWarning, match="negative"):
        assert decompose_joint(TAU, emission(cloud() - line(V, 60, 9, 4))).status == "poor fit"


def test_emission_that_the_gas_does_not_explain_is_a_poor_fit():
    # Each spectrum is sound, but a sky this bright would show the cloud as a dip, 9 km/s away.
    tau = absorption(line(V_TAU, 1, 9, 1.5))
    with pytest.warns(AGDWarning, match="^no arrangement .* check the background"):
        found = decompose_joint(tau, emission(cloud()), background=200, penalty=3000)
    assert found.status == "poor fit"


@pytest.mark.parametrize(
    ("name", "pair"),
    [
        ("absorption", (absorption(line(V_TAU, 1, 0, 1.5) + 0.05), emission(BRIGHT))),
        ("emission", (TAU, emission(BRIGHT + 2))),
    ],
)
def test_a_doubt_about_either_spectrum_is_one_about_the_pair(name, pair):
    with pytest.warns(AGDWarning, match=f"{name}: .* does not return to zero"):
        assert decompose_joint(*pair).status == "poor fit"
    mended = decompose_joint(*pair, baseline="auto")
    assert mended.status == "ok"
    assert_allclose(spin_of(mended), 50, rtol=0.01)


def test_a_chosen_baseline_that_could_be_warm_gas_is_doubted():
    bent = emission(BRIGHT + 3 * (V / 60) ** 2 - 1)
    with pytest.warns(AGDWarning, match="may have taken warm gas"):
        assert decompose_joint(TAU, bent, baseline="auto").status == "poor fit"
    assert decompose_joint(TAU, bent, baseline=2).status == "ok"


def test_spikes_in_the_emission_are_doubted_or_cleaned(result):
    spiked = emission(BRIGHT + 5 * np.isin(V, [-30, -12, 44]))
    with pytest.warns(AGDWarning, match="emission: single channels"):
        assert decompose_joint(TAU, spiked).status == "poor fit"
    cleaned = decompose_joint(TAU, spiked, clean=True)
    assert cleaned.status == "ok"
    assert_allclose(cleaned.column_density, result.column_density, rtol=0.003)


def test_a_fit_that_is_cut_short_is_a_poor_fit(monkeypatch):
    whole = solving.fit_gas
    monkeypatch.setattr(solving, "fit_gas", lambda *given: whole(*given)._replace(converged=False))
    with pytest.warns(AGDWarning, match="^the fit to the emission did not converge"):
        found = decompose_joint(TAU, emission(BRIGHT))
    assert found.status == "poor fit"


def test_the_number_of_absorbers_is_limited(monkeypatch):
    monkeypatch.setattr(joint, "MOST_ABSORBERS", 1)
    tau = absorption(line(V_TAU, 1, 0, 1.5) + line(V_TAU, 0.01, 20, 1.5))
    found = decompose_joint(tau, emission(cloud()))
    assert (len(found.absorption), found.status) == (1, "component limit")


def with_axis(spectrum, axis):
    return Spectrum(flux=spectrum.flux, spectral_axis=axis)


@pytest.mark.parametrize(
    ("pair", "options", "cause"),
    [
        ((TAU, emission(0, V + 200)), {}, "do not overlap"),
        ((emission(0), TAU), {}, "swapped"),
        ((emission(0), emission(0)), {}, "must be an optical depth"),
        ((TAU, TAU), {}, "in kelvin"),
        ((TAU, Spectrum(flux=V * u.Jy, spectral_axis=V * KMS)), {}, "its unit is 'Jy'"),
        ((TAU, with_axis(emission(0), (1420 + V) * u.MHz)), {}, "rest value"),
        ((TAU, emission(0)), {"sign": "both"}, "sign must be 'positive'"),
        ((TAU, emission(0)), {"profile": "voigt"}, "drop profile"),
        ((TAU, emission(0)), {"settings": Settings(absorption=True)}, "through optical_depth"),
        ((TAU, emission(0)), {"noise": 0.1}, "must be a pair"),
        ((TAU, emission(0)), {"background": 3 * u.Jy}, "background is in 'Jy'"),
        ((TAU, emission(0)), {"max_shift": -1}, "max_shift must be"),
        ((TAU, emission(0)), {"max_width_change": 10}, "from 0 to 0.9"),
    ],
)
def test_wrong_input_is_named(pair, options, cause):
    with pytest.raises((ValueError, TypeError, u.UnitsError), match=cause):
        decompose_joint(*pair, **options)


@pytest.mark.parametrize(
    ("tau", "bright", "status"),
    [
        (TAU, emission(BRIGHT), "ok"),
        (absorption(0), emission(0), "no signal"),
        (absorption(0), emission(0, noise=0), "no signal"),
        (absorption(0), emission(np.nan), "no data"),
    ],
)
def test_any_result_is_stored_and_drawn(tmp_path, tau, bright, status):
    found = decompose_joint(tau, bright)
    found.write(tmp_path / "joint.fits")
    again = read_result(tmp_path / "joint.fits")
    assert (again.status, again.settings, repr(again)) == (status, found.settings, repr(found))
    for name in found.components.colnames:
        assert_array_equal(again.components[name], found.components[name])
    assert_array_equal(again.residual.flux, found.residual.flux)
    assert_array_equal(again.cold_fraction_error, found.cold_fraction_error)
    assert len(fits.getdata(tmp_path / "joint.fits", "COMPONENTS")) == len(found)
    plt.close(again.plot())


def test_components_are_written_with_their_units(tmp_path, result):
    result.write(tmp_path / "joint.ecsv")
    stored = QTable.read(tmp_path / "joint.ecsv")
    assert_array_equal(stored["column_density"], result.components["column_density"])


def test_the_figure_has_emission_above_absorption_and_gives_the_temperature(result):
    figure = result.plot()
    bright, _, deep, _ = figure.axes
    for axes, peak in ((bright, BRIGHT.max()), (deep, 1)):
        (total,) = (curve for curve in axes.lines if curve.get_label() == "total")
        assert_allclose(total.get_ydata().max(), peak, rtol=0.01)
    assert [text.get_text() for text in deep.texts] == ["50 K"]
    plt.close(figure)


def test_a_ripple_with_no_emission_to_match_is_flagged():
    tau = absorption(line(V_TAU, 1, 25, 1.5) + line(V_TAU, 0.01, -10, 9))
    table = decompose_joint(tau, emission(cloud(mean=25))).components
    flags = table["flags"][table["kind"] == "absorption"]
    assert ["too_broad" in text for text in flags] == [True, False]
