"""Pieces of the kernels, in their plain-Python form, against NumPy."""

import ast
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kernel_fit import jacobian_of, loaded, parameters_of
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from synthetic import observed, profile, seeded, spectrum, white

from specutils_agd import Settings
from specutils_agd._build.flatten import flatten
from specutils_agd._inputs.axis import Axis
from specutils_agd._inputs.spectra import unpack
from specutils_agd._kernels import exports, layout, tuning
from specutils_agd._kernels.fitting.groups import discard
from specutils_agd._kernels.fitting.levenberg import NO_GOAL, minimize
from specutils_agd._kernels.likelihood.baseline import adopt_design
from specutils_agd._kernels.likelihood.correlation import autocorrelation
from specutils_agd._kernels.likelihood.loading import load
from specutils_agd._kernels.model import footprint
from specutils_agd._kernels.model.components import select
from specutils_agd._kernels.numerics import channels, derivative, skyline, special
from specutils_agd._kernels.proposals import peaks
from specutils_agd._solver import calls
from specutils_agd._solver.solver import Solver

CHANNELS = np.arange(200.0)
TRUTH = np.array([[1.0, 90, 4], [0.6, 99, 6], [0.3, 196, 5], [0.5, 40, 0.8]])


PLAIN = Solver(Axis(CHANNELS, u.pix), Settings())


def jacobian(lines):
    u = (CHANNELS - lines[:, [1]]) / lines[:, [2]]
    return (np.exp(-u * u / 2)[:, None] * u[:, None] ** np.arange(3)[:, None]).reshape(
        -1, u.shape[1]
    )


@seeded
@given(st.floats(-50, 50))
def test_bell_is_a_gaussian(u):
    assert special.bell(u) == pytest.approx(np.exp(-u * u / 2), abs=1e-10)


@seeded
@given(st.floats(-300, 500), st.floats(0.3, 300))
def test_a_drawn_line_is_a_gaussian(mean, stddev):
    fit, _ = loaded(PLAIN, np.ones(200), [[1, mean, stddev]], averaged=False)
    assert_allclose(1 - fit.residual.values[:200], profile(CHANNELS, [1, mean, stddev]), atol=1e-9)


def test_a_line_narrower_than_a_channel_keeps_its_area():
    for mean in (50, 50.3, 50.5):
        fit, _ = loaded(PLAIN, np.ones(200), [[1, mean, 0.3]])
        assert np.sum(1 - fit.residual.values[:200]) == pytest.approx(
            0.3 * np.sqrt(2 * np.pi), rel=2e-3
        )


@pytest.mark.parametrize("by_moments", [True, False])
def test_moments_and_columns_give_the_normal_matrix(by_moments):
    fit, components = loaded(PLAIN, np.ones(200), TRUTH, averaged=False)
    fit.model.plain = by_moments
    assert_allclose(jacobian_of(fit, components)[:, :200], jacobian(TRUTH), atol=1e-5)
    normal, expected = fit.equations.normal, jacobian(TRUTH) @ jacobian(TRUTH).T
    for i, (first, at) in enumerate(zip(normal.first[:12], normal.at[:12], strict=True)):
        assert_allclose(
            normal.matrix[at + first : at + i + 1], expected[i, first : i + 1], atol=1e-5
        )
        assert_allclose(expected[i, :first], 0, atol=1e-5)


def refitted(fit, components, tolerance, iterations):
    select(components, 0, components.count, fit.search.fresh)
    minimize(fit, components, fit.search.fresh, tolerance, NO_GOAL, iterations)
    return fit.search.fresh


def test_the_optimiser_agrees_with_scipy_under_a_bound_and_a_prior():
    flux = profile(CHANNELS, TRUTH[:2]) + 0.01 * white(CHANNELS.size)
    flux, start = flux / flux.max(), TRUTH[:2] * [0.5, 1.02, 0.7]
    solver = Solver(PLAIN.axis, Settings(max_fwhm=5 * np.sqrt(8 * np.log(2))))
    fit, components = loaded(solver, flux, start, 0.01, averaged=False)
    components.rows[0, [layout.PRIOR_CENTRE + 1, layout.PRIOR_WEIGHT + 1]] = 89, 0.05**-2
    expected = least_squares(
        lambda p: np.append((profile(CHANNELS, p) - flux) / 0.01, (p[1] - 89) / 0.05),
        start.ravel(),
        bounds=(0, [np.inf, np.inf, 5] * 2),
        ftol=1e-14,
    )
    found = refitted(fit, components, 1e-12, 100)
    assert_allclose(parameters_of(found).ravel(), expected.x, rtol=1e-4)
    assert parameters_of(found)[1, 2] == pytest.approx(5, rel=1e-12)
    assert not found.rows[:2, layout.RAISED].any()


def test_the_optimiser_flags_a_fit_that_it_did_not_finish():
    flux = profile(CHANNELS, TRUTH[:2])
    fit, components = loaded(PLAIN, flux / flux.max(), TRUTH[:2] * [0.2, 1.05, 2], 0.01)
    assert (refitted(fit, components, 1e-9, 1).rows[:2, layout.RAISED] == layout.UNCONVERGED).all()


def test_every_tuned_number_is_used():
    source = "".join(p.read_text("utf-8") for p in Path(exports.__file__).parent.glob("*/*.py"))
    assert [name for name in vars(tuning) if name.isupper() and name not in source] == []


@seeded
@given(
    st.lists(st.integers(0, 3), max_size=5),
    st.lists(st.integers(0, 9), min_size=1, max_size=8),
    st.integers(0, 99),
)
def test_skyline_solves_what_numpy_solves(blocks, heights, seed):
    heights = [3 * height + row for height in blocks for row in range(3)] + heights
    size, random = len(heights), np.random.default_rng(seed)
    sky, dense = skyline.new_skyline(), np.zeros((size, size))
    skyline.resize(sky, size)
    sky.first[:size] = np.maximum(np.arange(size) - heights, 0)
    skyline.plan(sky)
    sky.matrix[:] = random.normal(size=sky.matrix.size)
    for i, (first, at) in enumerate(zip(sky.first[:size], sky.at[:size], strict=True)):
        sky.matrix[at + i] = 30
        dense[i, first : i + 1] = dense[first : i + 1, i] = sky.matrix[at + first : at + i + 1]
    vector, product = random.normal(size=size), np.empty(size)
    skyline.multiply(sky, sky.matrix, vector, product)
    assert_allclose(product, dense @ vector, atol=1e-12)
    skyline.factorize(sky, np.zeros(size))
    skyline.solve(sky, product, 0)
    assert_allclose(product, vector, atol=1e-12)
    skyline.set_unit(product, size, start := seed % size)
    assert skyline.solve(sky, product, start) == pytest.approx(product[start])
    assert_allclose(product, np.linalg.inv(dense)[start], atol=1e-12)


@seeded
@given(st.floats(-1, 1), st.booleans())
def test_merging_undoes_a_split(lean, nested):
    fit, line = loaded(PLAIN, np.ones(200), [[-2.0, 5, 3]])
    pair, merged = fit.search.old, fit.search.fresh
    footprint.split(line, 0, lean, nested, pair)
    footprint.merge(pair, 0, 1, merged)
    assert_allclose(parameters_of(merged), parameters_of(line))
    assert footprint.pair_shape(pair, 0, 1)[1] == nested


def test_plain_errors_are_those_of_the_general_formula():
    data = unpack(spectrum(-observed()))
    solver = Solver(data.axis, Settings(sign="negative"))
    rows = calls.kernels().decompose_batch(*solver.inputs(data), np.zeros((1, 1), np.int64), False)[
        1
    ]
    rows = solver.decoder._rows(rows)
    assert len(rows) == 3
    for plain, general in zip(
        solver.decoder._plain_errors(rows, solver.shape), solver.decoder._errors(rows), strict=True
    ):
        assert_allclose(plain, general, rtol=1e-5)


def test_autocorrelation_of_hanning_smoothing():
    band = autocorrelation(2 / 3, 8 / 3)
    assert_allclose(band[:3], [1, 2 / 3, 1 / 6], atol=0.02)
    assert 2 * band.sum() - 1 == pytest.approx(8 / 3, abs=0.02)


def test_flattened_source_is_one_module_of_functions_with_its_constants_written_out():
    source = flatten(Path(exports.__file__), {"LONE_PENALTY": 8.125})
    tree = ast.parse(source)
    assert {type(node) for node in tree.body} <= {ast.Import, ast.FunctionDef}
    assert "8.125" in source and "LONE_PENALTY" not in {
        n.id for n in ast.walk(tree) if isinstance(n, ast.Name)
    }
    assert source.count("pythran export") == Path(exports.__file__).read_text().count(
        "# pythran export"
    )


@pytest.mark.parametrize("text", ["LIMIT = 1", "def limit(): pass"])
def test_flattening_refuses_a_name_defined_twice(tmp_path, text):
    (tmp_path / "one.py").write_text(f"from .other import more\n{text}")
    (tmp_path / "other.py").write_text(text)
    with pytest.raises(ValueError, match="two kernel modules define"):
        flatten(tmp_path / "one.py")


@seeded
@given(st.lists(st.integers(-3, 3) | st.floats(-9, 9), min_size=1, max_size=60), st.floats(0, 1))
def test_a_rank_is_that_of_the_sorted_values(values, share):
    padded = np.array([99.0, *values, -99.0])
    wanted = sorted(values)[min(int(share * len(values)), len(values) - 1)]
    assert channels.ranked(padded, 1, len(values) + 1, share) == wanted
    assert (padded[0], sorted(padded[1:-1]), padded[-1]) == (99, sorted(values), -99)


@seeded
@given(st.floats(0.7, 40), st.integers(0, 199), st.integers(0, 30))
def test_the_smoother_solves_its_system_across_a_gap(length, start, gap):
    values, valid = white(200), 1.0 * ((CHANNELS < start) | (CHANNELS >= start + gap))
    bends = np.diff(np.eye(200), 2, axis=0)
    exact = np.linalg.solve(np.diag(valid) + length**4 * bends.T @ bends, valid * values)
    found = derivative.smooth(values, valid, length)
    assert_allclose(found[valid > 0], exact[valid > 0], atol=0.01 * abs(exact).max())


def test_binning_what_a_move_changed_is_binning_all():
    fit, components = loaded(PLAIN, profile(CHANNELS, TRUTH) + 0.1 * white(200), TRUTH, 0.1)
    peaks.bin_residual(fit)
    before = fit.search.sums.copy()
    discard(fit, components, 3)
    peaks.bin_trial(fit)
    updated = fit.search.sums.copy()
    peaks.bin_residual(fit)
    assert_allclose(updated, fit.search.sums, atol=1e-12)
    assert 0 < np.count_nonzero(updated != before) < 60


def test_the_baseline_s_matrix_with_waves_is_its_terms_products():
    fit, _ = loaded(PLAIN, np.ones(200))
    design = fit.baseline.design[0]
    design[[layout.POLYNOMIAL, layout.N_WAVES]] = 0, 2
    design[layout.WAVENUMBERS :][:2] = 31, 77
    adopt_design(fit)
    place = CHANNELS / 199
    terms = [np.ones(200)] + [
        ramp * wave(k * place)
        for k in (31, 77)
        for ramp in (1, 2 * place - 1)
        for wave in (np.cos, np.sin)
    ]
    expected = np.array(terms) @ np.transpose(terms)
    assert_allclose(fit.baseline.normal.matrix[:45], expected[np.tril_indices(9)], atol=1e-9)


def test_no_weights_are_left_over_from_the_spectrum_before():
    flux = white(64)
    solver = Solver(Axis(np.arange(64.0), u.pix), Settings(), None)
    fit, components = loaded(solver, flux)
    fit.noise.stepped[:32], fit.noise.grown[16:] = 0.5, 0.9
    load(fit, components, flux[None], 0, np.empty((0, 64)))
    assert np.all(fit.noise.weight[:64] == 1)
