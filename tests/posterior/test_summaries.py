"""What results say of the posterior."""

import json
import pickle

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from synthetic import (
    KMS,
    LINES,
    NOISE,
    X,
    assert_finds,
    assert_identical,
    cube,
    observed,
    profile,
    spectrum,
    white,
)
from testbed.line_oracle import nebula

from specutils_agd import AGDWarning, Population, Settings, decompose, decompose_cube, read_result
from specutils_agd._models.population import histograms_in
from specutils_agd._solver.solver import Solver

BLEND = spectrum(observed([[1, 0, 1.5], [0.7, 2.6, 1.5], [0.07, -15, 1.5]], noise=0.05, seed=2))


@pytest.fixture(scope="module")
def survey():
    return decompose_cube(cube(), posterior=True)


def test_clear_lines_have_the_errors_of_least_squares():
    # In a spectrum now and then, many draws make two lines of one, which widens its errors.
    noisy = [spectrum(profile(X, LINES) + NOISE * white(X.size, seed)) for seed in range(9)]
    pairs = [(decompose(each, posterior=True), decompose(each)) for each in noisy]
    for name in ("amplitude_error", "mean_error", "fwhm_error", "area_error"):
        ratios = [
            (sampled.components[name] / plain.components[name]).value
            for sampled, plain in pairs
            if len(sampled) == len(plain) == 3
        ]
        assert len(ratios) >= 8
        assert_allclose(np.median(ratios, axis=0), 1.1, atol=0.25)
        own, tables = name.removesuffix("_error"), [sampled.components for sampled, _ in pairs]
        widths = np.concatenate([(t[f"{own}_high"] - t[f"{own}_low"]) / t[name] for t in tables])
        # 3.92 for a Gaussian; far more where over 2.5% of the draws make two lines of it.
        assert 3.3 < np.percentile(widths, 25) < 4.7


def test_clear_lines_are_certain():
    plain, result = decompose(spectrum()), decompose(spectrum(), posterior=True)
    assert_finds(result)
    table = result.components
    assert table["probability"].min() > 0.9 and result.count_probabilities.argmax() == 3
    totals, lines = result.measure(), result.lines
    assert totals["area_low"] < plain.measure()["area"] < totals["area_high"]
    assert ((lines["flux_low"] < lines["flux"]) & (lines["flux"] < lines["flux_high"])).all()
    assert "probability" in repr(result)


def test_without_the_posterior_there_is_none():
    result = decompose(spectrum())
    assert [result.draws, result.rivals, result.probability, result.count_probabilities] == [
        None
    ] * 4
    assert "probability" not in result.components.colnames
    with pytest.raises(ValueError, match="posterior=True"):
        result.plot(rivals=True)


def test_a_doubtful_blend_has_rivals():
    result = decompose(BLEND, posterior=True)
    assert (
        result.count_probabilities.sum() == pytest.approx(1)
        and result.count_probabilities.max() < 0.9
    )
    counts = np.bincount(np.bincount(result.draws["draw"], minlength=200)) / 200
    assert_array_equal(counts, result.count_probabilities)
    assert {len(rival) for rival in result.rivals} - {len(result)}
    assert all(0 < rival.probability < 0.9 and rival.reduced_chi2 < 1.3 for rival in result.rivals)
    assert len(result.plot(rivals=True, title="blend").axes) == 1 + len(result.rivals)
    assert "draws" in result.plot().axes[0].get_legend_handles_labels()[1]


def test_noise_has_no_components():
    result = decompose(spectrum(white(X.size)), posterior=True)
    assert (result.status, len(result.lines)) == ("no signal", 0)
    assert result.count_probabilities[0] > 0.8


def test_a_chain_that_has_not_mixed_is_told(monkeypatch):
    whole = Solver.sample
    monkeypatch.setattr(Solver, "sample", lambda *given: (*whole(*given)[:2], np.zeros(1, bool)))
    with pytest.warns(AGDWarning, match="did not mix"):
        decompose(spectrum(), posterior=True)


def test_a_galaxys_lines_get_intervals():
    x = np.arange(4700, 6900, 1.0)
    flux = 3 + nebula(x, 0.02, 100, Halpha=300, Hbeta=100, OIII=200, NII=80) + white(x.size)
    lines = decompose(
        spectrum(flux, x, u.one, u.AA), multiplet="nebular", baseline=0, posterior=True
    ).lines
    (row,) = lines[lines["name"] == "Hbeta"]
    assert row["flux_low"].value < 100 < row["flux_high"].value
    assert u.isclose(row["flux_high"] - row["flux_low"], 3.92 * row["flux_error"], rtol=0.35)


def test_one_result_for_any_workers_blocks_or_resumption(survey, tmp_path):
    assert_identical(
        decompose_cube(cube(), posterior=True, workers=1, block_size=5, checkpoint=tmp_path), survey
    )
    assert_identical(decompose_cube(cube(), posterior=True, checkpoint=tmp_path), survey)
    assert read_result(tmp_path).population == survey.population


def test_a_pixels_draws_are_made_again(tmp_path):
    stack = spectrum(BLEND.flux.value + 0.02 * white((5, X.size)))
    decompose_cube(stack, posterior=True).write(tmp_path / "fit.fits")
    fit = read_result(tmp_path / "fit.fits", cube=stack)
    assert [fit[i].count_probabilities[len(fit[i])] for i in range(5)] == fit.maps[
        "count_probability"
    ].value.tolist()


def test_a_sampled_cube_is_linked(survey):
    assert survey.link().table["n_pixels"].max() > 30


def test_a_population_is_stored_plotted_and_converted(survey, tmp_path):
    population = survey.population
    population.write(tmp_path / "population.json")
    settings = Settings(posterior=True, population=tmp_path / "population.json")
    assert settings.population == population == pickle.loads(pickle.dumps(population))
    settings.write(tmp_path / "settings.json")
    assert Settings.read(tmp_path / "settings.json") == settings
    assert len(population.plot().axes) == 3 and "components a spectrum" in repr(population)
    ours = histograms_in(population, (u.mK, u.m / u.s))
    theirs = histograms_in(population, (u.K, KMS))
    assert_allclose(np.exp(ours.cells[[0, 2]]), 1e3 * np.exp(theirs.cells[[0, 2]]))
    for each in (ours, theirs):
        assert each.centres.sum() * each.cells[5] == pytest.approx(1)
        assert each.density.sum() * each.cells[1] * each.cells[3] == pytest.approx(1)
    with pytest.raises(u.UnitsError, match="population is in 'K' and these data in 'Jy'"):
        decompose(spectrum(unit=u.Jy), settings)


@pytest.mark.parametrize(
    "change", [{"format": "other"}, {"format_version": 4}, {"counts": [0, 1]}, {"density": []}]
)
def test_a_damaged_population_is_refused(survey, tmp_path, change):
    survey.population.write(path := tmp_path / "population.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(ValueError, match="not a usable population"):
        Population.read(path)


def test_a_population_needs_the_posterior(survey):
    with pytest.raises(ValueError, match="needs posterior=True"):
        Settings(population=survey.population)
    with pytest.raises(TypeError, match="must be a Population"):
        Settings(posterior=True, population=3)
