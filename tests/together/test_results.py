"""What a fit of several spectra gives, stores and refuses."""

import pickle

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.backend_bases import MouseEvent
from numpy.testing import assert_allclose, assert_array_equal
from radio_beam import Beam
from synthetic import KMS, X, assert_identical, cube, cube_values, observed, spectrum, white
from testbed import cloud_oracle as oracle

from specutils_agd import (
    AGDWarning,
    Decomposition,
    Settings,
    decompose_together,
    read_cube,
    read_result,
    simulate,
)

CLOUD = (0, 0.3, 15, 7, 4e14)
PAIR = oracle.ammonia_pair([CLOUD])


def cubes():
    return {
        "13CO 1-0": cube(),
        "other": cube(0.5 * cube_values() + 0.05 * white(cube_values().shape, 5)),
    }


@pytest.fixture(scope="module")
def fit():
    return decompose_together(cubes())


@pytest.mark.parametrize(
    "options",
    [{}, {"baseline": "auto", "clean": True}, {"posterior": True, "region": (-25, 25) * KMS}],
)
def test_a_result_is_stored_whole(tmp_path, options):
    result = decompose_together(
        dict(zip(["(1,1)", "é 2"], PAIR, strict=True)), species="NH3", **options
    )
    result.write(tmp_path / "fit.fits")
    for again in (read_result(tmp_path / "fit.fits"), pickle.loads(pickle.dumps(result))):
        assert repr(again) == repr(result)
        assert again.measure() == result.measure()
        assert_array_equal(again["é 2"].residual.flux, result["é 2"].residual.flux)


def test_each_spectrum_has_its_decomposition():
    result = decompose_together(PAIR, species="NH3")
    one, v = pickle.loads(pickle.dumps(result[0])), PAIR[0].spectral_axis
    assert isinstance(one, Decomposition) and "amplitude" in repr(one)
    assert_allclose(one.model(v) + one.baseline(v) + one.residual.flux, PAIR[0].flux, atol=1e-12)
    assert_allclose(one.model(v).value, oracle.ammonia(1, v.value, *CLOUD), atol=0.06)
    assert u.isclose(one.measure()["area"], one.lines["area"][0], rtol=1e-3)
    assert u.isclose(one.measure()["area_error"], one.lines["area_error"][0], rtol=1e-2)
    assert one.measure((5, 9) * KMS)["area"] == 0
    assert (len(one.guesses), one.ignored.any(), one.noise_correlation, one.rivals) == (
        0,
        False,
        0,
        None,
    )
    with pytest.raises(KeyError, match=r"\[0, 1\]"):
        result[2]


def test_the_figure_stacks_the_lines_on_one_velocity_axis():
    result = decompose_together(
        oracle.ammonia_pair([CLOUD, (3, *CLOUD[1:])]), species="NH3", posterior=True
    )
    axes = result.plot(title="core").axes
    assert [each.texts[0].get_text() for each in axes] == ["NH3 (1,1)", "NH3 (2,2)"]
    assert axes[0].get_xlim() == axes[1].get_xlim() and axes[0].get_title() == "core"
    own = plt.subplots()[1]
    assert len(result.plot(ax=own, region=(-2, 5) * KMS).axes) == 2
    assert own.get_xlim() == pytest.approx((-2, 5))
    assert len(result[1].plot().axes) == 1
    assert len(result[1].rivals) == len(result.rivals)


def test_cubes_give_one_result_for_any_blocks_and_from_a_checkpoint(fit, tmp_path):
    assert_identical(decompose_together(cubes(), workers=1, block_size=5, checkpoint=tmp_path), fit)
    assert_identical(decompose_together(cubes(), checkpoint=tmp_path), fit)
    assert_identical(read_result(tmp_path), fit)
    with pytest.raises(ValueError, match="differs in its"):
        decompose_together(cubes(), checkpoint=tmp_path, baseline={"other": 0})


def test_cubes_give_maps_and_models(fit):
    assert np.nanmedian(
        fit.maps["area_other"].value / fit.maps["area_13CO 1-0"].value
    ) == pytest.approx(0.5, abs=0.03)
    assert_allclose(fit.measure()["area_other"].value, fit.maps["area_other"].value)
    assert_allclose(
        fit.measure()["area_other_error"].value, fit.maps["area_other_error"].value, rtol=0.05
    )
    parts = [each()["other"] for each in (fit.model_cube, fit.baseline_cube, fit.residual_cube)]
    total = sum(part.unitless_filled_data[:] for part in parts)
    assert_allclose(total, cubes()["other"].unitless_filled_data[:], atol=1e-6)
    assert set(fit.lines["pixel"]) == set(fit.components["spectrum"])
    assert fit.settings == Settings() and fit.plot().axes


def test_stacks_give_a_spectrum_for_each_key():
    stacks = oracle.ammonia_pair([CLOUD], shape=(3,))
    fit = decompose_together(stacks, species="NH3")
    total = fit.model_cube()[1].flux + fit.baseline_cube()[1].flux + fit.residual_cube()[1].flux
    assert_allclose(total, stacks[1].flux, atol=1e-12)


@pytest.mark.parametrize("stored", ["fit.fits", "checkpoint"])
def test_stored_cubes_are_found_again_with_their_skies_and_noise(tmp_path, stored):
    given, beams = {}, {"a": Beam(2 * u.arcmin), "b": Beam(2.1 * u.arcmin)}
    for (key, beam), data in zip(beams.items(), cubes().values(), strict=True):
        data.with_beam(beam)[:: 1 + (key == "b")].to("Jy/beam").write(tmp_path / f"{key}.fits")
        given[key] = read_cube(tmp_path / f"{key}.fits").to("K")
    fit = decompose_together(given, noise={"b": 0.07 * u.K}, checkpoint=tmp_path / "checkpoint")
    fit.write(tmp_path / "fit.fits")
    again = read_result(tmp_path / stored)
    assert again[2, 3].measure() == fit[2, 3].measure()
    for key, residual in again.residual_cube().items():
        assert residual.wcs.wcs.compare(given[key].wcs.wcs, 1, 1e-9)
        assert (residual.beam, residual.unit) == (beams[key], u.K)
        assert u.allclose(residual.spectral_axis, given[key].spectral_axis)
        assert residual.std().value < 0.11
    (tmp_path / "b.fits").unlink()
    with pytest.raises(ValueError, match=r"b\.fits has moved"):
        read_result(tmp_path / stored).residual_cube()


@pytest.mark.parametrize(
    "conventions",
    [("radio", "optical"), ("optical", "radio"), ("relativistic", "optical"), (None, "optical")],
)
def test_doppler_conventions_are_reconciled_without_a_rest_value(tmp_path, conventions):
    v, rest, spectra = np.arange(2800, 3200, 2.0), 1 * u.GHz, []
    seen = {
        name: (0.99 * rest).to_value(KMS, getattr(u, f"doppler_{name or 'optical'}")(rest))
        for name in ("radio", "optical", "relativistic", None)
    }
    for seed, name in enumerate(conventions):
        flux = np.exp(-0.5 * ((v - seen[name]) / 10) ** 2) + 0.02 * white(v.size, seed)
        spectra.append(spectrum(flux, v, meta={"velocity_convention": name}))
    decompose_together(spectra).write(tmp_path / "fit.fits")
    result = read_result(tmp_path / "fit.fits")
    common = {"relativistic": "radio"}.get(conventions[0], conventions[0])
    assert result.components["velocity"].value == pytest.approx([seen[common]], abs=0.3)
    for key, name in enumerate(conventions):
        assert result[key].components["mean"].value == pytest.approx([seen[name]], abs=0.3)
        assert result[key].residual.meta.get("velocity_convention") == name


def test_a_band_that_reaches_only_the_edge_of_a_transition_gets_no_panel_for_it():
    axes = [(rest + np.arange(-25, 25, 0.025)) * u.MHz for rest in (23694.5, 23722.6)]
    cloud = {"velocity": [45], "velocity_fwhm": [2], "column_density_NH3": [5e14]}
    cloud |= {"kinetic_temperature": [18], "excitation_temperature": [6]}
    known = simulate(axes, cloud, 1, noise=0.05 * u.K, n_components=None, species="NH3", seed=0)
    result = decompose_together([each[0, :] for each in known.spectra], species="NH3")
    panels = result.plot().axes
    assert len(panels) < len(result.lines)
    assert all(np.isfinite(panel.lines[0].get_ydata()).sum() > 5 for panel in panels)


def test_cubes_are_linked_stored_and_explored(fit, tmp_path):
    clouds = fit.link()
    assert clouds.table["n_pixels"].max() > 30
    assert u.isclose(
        clouds.table["area_other"][0], np.nansum(clouds[0]["area_other"].value) * u.K * KMS
    )
    assert "Clouds" in repr(clouds) and clouds.plot().axes
    clouds.write(tmp_path / "clouds.fits")
    with pytest.raises(ValueError, match="does not hold the data"):
        read_result(tmp_path / "clouds.fits")[2, 3].plot()
    assert (
        read_result(tmp_path / "clouds.fits", cube=cubes())[2, 3].measure()
        == clouds[2, 3].measure()
    )


def test_the_viewer_stacks_the_transitions_and_maps_the_channel_that_is_clicked(fit):
    with pytest.warns(AGDWarning, match="screen"):
        figure = fit.explore()
    figure.canvas.draw()
    sky, panels = figure.subfigs[0].axes[0], figure.subfigs[1].axes
    assert [panel.texts[0].get_text() for panel in panels] == list(cubes())
    for panel, data in zip(panels, cubes().values(), strict=True):
        assert_allclose(panel.lines[0].get_xdata(), data.spectral_axis.to_value(KMS))
        place = panel.transData.transform((panel.lines[0].get_xdata()[40], 0))
        MouseEvent("button_press_event", figure.canvas, *place, 1)._process()
        assert_array_equal(sky.images[0].get_array(), data.filled_data[40].value)
        assert panel.texts[0].get_text() in sky.get_title()


def framed(name):
    return spectrum(meta={"header": {"SPECSYS": name}})


@pytest.mark.parametrize(
    ("spectra", "options", "error", "cause"),
    [
        (spectrum(), {}, TypeError, "a list or a mapping"),
        ([], {}, ValueError, "give 1 to 32"),
        ({"a": spectrum(), "A": spectrum()}, {}, TypeError, "more than case"),
        ([spectrum(), spectrum(x=X + 500)], {}, ValueError, "no velocities in common"),
        ([framed("LSRK"), framed("BARYCENT")], {}, ValueError, "different frames"),
        ([spectrum(), spectrum(x=X + 500, axis_unit=u.AA)], {}, ValueError, "has no rest value"),
        ([spectrum(), spectrum(observed()[:5], X[:5])], {}, ValueError, "too few channels"),
        ([spectrum(), cube()], {}, ValueError, "give one kind"),
        ([cube(), cube()[:, 1:]], {}, ValueError, "reproject"),
        ([cube()[:, :-1], cube()[:, 1:]], {}, ValueError, "reproject"),
        ([spectrum()], {"species": "CO"}, ValueError, "has no rest value"),
        ([spectrum()], {"multiplet": "nh3_11"}, ValueError, "give species="),
        (PAIR, {"species": "H2O"}, ValueError, "neither a file nor one of 13CO, AlII"),
        (PAIR, {"species": 3}, TypeError, "names or paths"),
        (PAIR, {"species": "CO"}, ValueError, "no line of CO falls"),
        (PAIR, {"species": ["NH3", "CO"]}, ValueError, "separately"),
        (PAIR, {"species": ["NH3", "NH3"]}, ValueError, "twice"),
        (PAIR, {"species": "NH3", "profile": "voigt"}, ValueError, "drop multiplet and profile"),
        (PAIR, {"species": "NH3", "sign": "negative"}, ValueError, "in emission"),
        (PAIR, {"penalty": {0: 30}}, ValueError, "penalty differs"),
        (PAIR, {"baseline": {5: 1}}, ValueError, "has the key 5"),
        (PAIR, {"refine": False}, ValueError, "refine=True"),
        (PAIR, {"checkpoint": "folder"}, ValueError, "leave out checkpoint"),
        (
            [oracle.radio(observed(), X, 115.2712e9, unit=u.Jy)],
            {"species": "CO"},
            u.UnitsError,
            "convert it to K",
        ),
        (
            [oracle.radio(observed(), X, 115.2712e9)],
            {"species": ["CO", "C18O"]},
            ValueError,
            "no line of C18O",
        ),
    ],
)
def test_what_cannot_be_fitted_together_is_refused(spectra, options, error, cause):
    with pytest.raises(error, match=cause):
        decompose_together(spectra, **options)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("rest,oscillator_strength,damping\n2796,0.6,1e8", "needs a unit"),
        ("rest (Angstrom),oscillator_strength\n2796,0.6", "no column 'damping'"),
        ("rest (GHz),einstein_a,upper\n115,-1,1", "must be positive"),
    ],
)
def test_a_wrong_table_of_a_species(tmp_path, text, cause):
    (tmp_path / "mine.csv").write_text(text)
    with pytest.raises(ValueError, match=cause):
        decompose_together(PAIR, species=tmp_path / "mine.csv")


def test_differing_beams_and_a_spectrum_with_no_line_give_warnings():
    with pytest.warns(AGDWarning, match="beams differ .30, 60 arcsec"):
        decompose_together([cube(beam=Beam(size * u.arcsec)) for size in (30, 60)])
    with pytest.warns(AGDWarning, match="no line falls in spectrum 2"):
        assert (
            len(decompose_together([*PAIR, oracle.radio(observed(), X, 9e10)], species="NH3")) == 1
        )
