"""Every model with every other part of the package."""

from types import SimpleNamespace

import asdf
import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import Gaussian1D
from astropy.table import QTable
from numpy.testing import assert_allclose, assert_array_equal
from specutils import Spectrum
from specutils.fitting import fit_lines
from synthetic import KMS, assert_identical, spectrum, white
from testbed.line_oracle import gaussian, hyperfine

import specutils_agd as agd
from specutils_agd import Settings
from specutils_agd._models.asdf import extensions

V = np.linspace(-30, 30, 300) * KMS
LINE = {"amplitude": [2.0], "mean": [4.0], "stddev": [0.8]}
NOISE = 0.02
CASES = {
    "lorentzian": (V, LINE, Settings(profile="lorentzian", baseline=3)),
    "voigt": (V, LINE | {"lorentz_fwhm": [1.0]}, Settings(profile="voigt", baseline=1)),
    "opaque": (V, LINE | {"tau": [5]}, Settings(multiplet="hcn_10")),
    "opaque voigt": (V, LINE | {"tau": [5]}, Settings(multiplet="hcn_10", profile="voigt")),
    "instrument": (V, LINE, Settings(resolution=1 * KMS)),
    "absorption": (V, LINE, Settings.auto(absorption=True)),
    "auto": (V, LINE, Settings.auto()),
    "names": (
        np.linspace(6650, 6750, 300) * u.AA,
        {"amplitude": [2.0], "mean": [6700], "stddev": [2], "area_Halpha": [3], "area_NII": [2]},
        Settings(multiplet="halpha_nii"),
    ),
    "ion": (
        np.linspace(4630, 4670, 300) * u.AA,
        {"amplitude": [2.0], "mean": [4645], "stddev": [0.4]},
        Settings(multiplet="civ", absorption=True, resolution=10000),
    ),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    x, catalog, settings = CASES[request.param]
    unit = u.one if settings.absorption else u.K
    known = agd.simulate(
        x, catalog, 3, noise=NOISE * unit, n_components=1, settings=settings, seed=0
    )
    flux, place = known.spectra.flux.value.copy(), np.linspace(-1, 1, x.size)
    if settings.baseline == "auto":
        continuum = 1 + 0.2 * place**2 + 0.1 * np.sin(15 * place)
        flux = flux * continuum if settings.absorption else flux + continuum
        flux[:, 40] += 3
    data = spectrum(flux[0], x.value, unit, x.unit)
    result = agd.decompose(data, settings)
    fit = result.model * result.baseline if settings.absorption else result.model + result.baseline
    stack = spectrum(flux, x.value, unit, x.unit)
    return SimpleNamespace(
        x=x, settings=settings, known=known, data=data, stack=stack, result=result, fit=fit
    )


def test_what_is_simulated_is_recovered(case):
    (row,), (truth,) = case.result.components, case.known.truth[0]
    for name in truth.colnames:
        assert abs(row[name] - truth[name]) < 4 * row[f"{name}_error"], name


def test_the_model_evaluates_to_the_fit(case):
    fitted = case.data.flux - case.result.residual.flux
    for x in (case.x, case.x.si):
        assert u.allclose(case.fit(x), fitted, atol=0.01 * NOISE * fitted.unit)
    assert case.fit(case.x[7]).shape == ()
    assert case.result.model.cov_matrix.cov_matrix.shape == (case.result.model.parameters.size,) * 2


# Freed from each other and from the atom, an ion's Voigt profiles are degenerate.
@pytest.mark.parametrize("case", [name for name in CASES if name != "ion"], indirect=True)
def test_astropy_fits_the_model_again(case):
    # Brighter data have the same fit, but brighter.
    data = Spectrum(flux=1.1 * case.data.flux, spectral_axis=case.x, mask=case.result.ignored)
    change = fit_lines(data, case.fit)(case.x) - 1.1 * case.fit(case.x)
    assert np.sqrt(np.mean(change.value**2)) < 0.25 * NOISE


def test_the_model_is_saved_as_asdf(case, tmp_path):
    with asdf.config_context() as config:
        config.add_extension(extensions()[0])
        asdf.AsdfFile({"fit": case.fit}).write_to(tmp_path / "fit.asdf")
        with asdf.open(tmp_path / "fit.asdf") as file:
            assert_allclose(file["fit"](case.x), case.fit(case.x), atol=1e-12)


def test_a_result_is_read_back_whole(case, tmp_path):
    result = case.result
    for name in ("result.fits", "result.ecsv"):
        result.write(tmp_path / name)
    stored, table = agd.read_result(tmp_path / "result.fits"), QTable.read(tmp_path / "result.ecsv")
    assert (stored.settings, repr(stored)) == (case.settings, repr(result))
    assert_array_equal(stored.ignored, result.ignored)
    assert_array_equal(stored.baseline(case.x), result.baseline(case.x))
    assert_array_equal(stored.model(case.x), result.model(case.x))
    for name in result.components.colnames[:-1]:
        assert_array_equal(stored.components[name], result.components[name])
        assert_array_equal(table[name], result.components[name])


def test_the_finder_and_the_fitter(case):
    (line,) = agd.find_lines_agd(case.data, case.settings)
    assert line["line_center"] == case.result.components["mean"][0]
    assert line["line_type"] == ("absorption" if case.settings.absorption else "emission")
    fitter = agd.AGDFitter(case.settings)
    for model in (
        fit_lines(case.data, Gaussian1D(), fitter=fitter),
        fitter(case.result.model, case.x, case.data.flux),
    ):
        assert_allclose(model(case.x), case.result.model(case.x), atol=1e-9)


@pytest.mark.filterwarnings("ignore:.*cannot tell broad lines")  # of the short, wavy band of "auto"
def test_checkpoints_and_comparisons(case, tmp_path):
    fit = agd.decompose_cube(case.stack, case.settings, checkpoint=tmp_path / "run", workers=1)
    assert_identical(agd.read_result(tmp_path / "run"), fit)
    assert agd.accuracy(fit, case.known.truth) == 1
    moved = [{**t.columns, "mean": t["mean"] + 0.3 * t["stddev"]} for t in case.known.truth]
    assert agd.compare(fit, moved).f_rms < -0.2
    assert agd.compare(fit, moved, refit=True).f_rms == pytest.approx(0, abs=2e-3)


def test_the_figure_draws_the_fit(case):
    top = case.result.plot(guesses=True).axes[0]
    curves = {curve.get_label(): curve.get_xydata().T for curve in top.lines}
    for x, y in (curves["total"], curves["components"]):
        drawn = np.isfinite(y)
        assert_allclose(y[drawn], case.fit(x[drawn] * case.x.unit).value, atol=0.1 * NOISE)
    # Every line of the pattern is in view.
    strong = case.x.value[abs(case.fit(case.x) - case.result.baseline(case.x)).value > 0.2]
    assert top.get_xlim()[0] < strong.min() < strong.max() < top.get_xlim()[1]


def test_completeness_runs_from_none_to_all(case):
    grid = {"amplitude": [0.1 * NOISE, 30 * NOISE], "fwhm": 2.355 * case.known.truth[0]["stddev"]}
    options = {"noise": NOISE, "n_trials": 2, "seed": 0, "progress": False}
    found = agd.completeness(case.x, case.settings, **grid, **options)
    assert found.fraction.ravel().tolist() == [0, 1]


def test_completeness_where_the_reference_line_is_beyond_the_band():
    x = np.linspace(4800, 5400, 400) * u.AA
    grid = {"amplitude": [30], "fwhm": [6], "noise": 1, "n_trials": 4, "seed": 1}
    assert agd.completeness(x, multiplet="nebular", **grid, progress=False).fraction.min() >= 0.75


def test_completeness_dims_a_real_continuum():
    blank = spectrum(50 + V.value / 5 + 0.5 * white((4, V.size)), V.value)
    grid = {"amplitude": [0.001, 0.3], "fwhm": [2], "n_trials": 4, "seed": 0, "progress": False}
    found = agd.completeness(blank, Settings(absorption=True, baseline=1), **grid)
    assert found.fraction.ravel().tolist() == [0, 1]


def test_simulated_clouds_follow_the_definition():
    known = agd.simulate(V, LINE | {"tau": [5]}, 1, noise=1e-9, n_components=1, multiplet="hcn_10")
    assert_allclose(known.spectra.flux[0], hyperfine("hcn_10")(V.value, 2, 4, 0.8, 5), atol=1e-7)
    known = agd.simulate(V, LINE, 1, noise=1e-9, n_components=1, settings=Settings(absorption=True))
    assert_allclose(known.spectra.flux[0], np.exp(-gaussian(V.value, 2, 4, 0.8)), atol=1e-7)


@pytest.mark.parametrize(
    ("column", "options", "cause"),
    [
        ({"tau": [-1]}, {"multiplet": "hcn_10"}, "finite and not negative"),
        ({"lorentz_fwhm": [9]}, {"profile": "voigt"}, "from zero to the whole fwhm"),
        ({"area_NII": [0]}, {"multiplet": "halpha_nii"}, "all zero or missing"),
    ],
)
def test_a_catalogue_with_an_impossible_shape(column, options, cause):
    with pytest.raises(ValueError, match=cause):
        agd.simulate(V, LINE | column, 1, noise=0.1, n_components=1, **options)


def test_training_learns_the_penalty_of_a_multiplet():
    start, faint = Settings(multiplet="hcn_10", penalty=300), LINE | {"amplitude": [0.4]}
    known = agd.simulate(V, faint, 8, noise=0.1, n_components=1, settings=start, seed=0)
    with pytest.warns(agd.AGDWarning, match="accuracy is zero at the start"):
        training = agd.train(known, start, holdout=0, progress=False)
    assert (training.accuracy, training.settings.multiplet) == (1, "hcn_10")


@pytest.mark.filterwarnings("ignore:.*flagged .ambiguous.")  # such faint lines may be satellites
def test_neighbours_vouch_for_a_faint_multiplet():
    flux = hyperfine("hcn_10")(V.value, 0.13, 4, 0.8, 1) + 0.1 * white((8, 8, V.size))
    data, counts = spectrum(flux, V.value), []
    for neighbors in (False, True):
        fit = agd.decompose_cube(data, multiplet="hcn_10", neighbors=neighbors, workers=1)
        counts.append(np.sum(abs(fit.components["mean"].value - 4) < 1))
    assert counts[1] > counts[0] + 8
    assert len(fit) <= counts[1] + 2
