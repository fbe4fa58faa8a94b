"""Pieces of the kernels, in their plain-Python form, against NumPy."""

from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from specutils_agd._kernels.model.forward import reweigh
from specutils_agd._kernels.noise.correlation import autocorrelation
from specutils_agd._kernels.search.loading import load, new_data
from synthetic import X, observed, profile, seeded, spectrum, white

from specutils_agd import Settings, decompose
from specutils_agd._build.flatten import flatten
from specutils_agd._inputs.axis import Axis
from specutils_agd._kernels import exports, layout, tuning
from specutils_agd._kernels.fitting.covariance import linearize_at
from specutils_agd._kernels.fitting.groups import fit_replacement
from specutils_agd._kernels.fitting.levenberg import NO_GOAL, minimize
from specutils_agd._kernels.model import footprint
from specutils_agd._kernels.model.gaussian import draw_bell
from specutils_agd._kernels.model.limits import find_limits
from specutils_agd._kernels.numerics import skyline, special
from specutils_agd._solver import solver

CHANNELS = np.arange(200.0)
TRUTH = np.array([[1.0, 90, 4], [0.6, 99, 6], [0.3, 196, 5], [0.5, 40, 0.8]])


def loaded(flux, model=layout.MOMENTS):
    """Return data, settings and state, for a spectrum whose peak is at most one."""
    settings = solver.Solver(Axis(CHANNELS, u.pix), Settings())._vector
    settings[layout.MODEL] = model
    data = new_data(CHANNELS, settings)
    state = load(data, settings, flux[None] / abs(flux).max(), 0, np.empty((0, flux.size)))
    state[layout.VARIANCE] = 1e-4
    reweigh(data, settings, state, TRUTH, 0)
    return data, settings, state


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
def test_the_recurrence_draws_a_gaussian(mean, stddev):
    data, settings, _ = loaded(np.ones(CHANNELS.size))
    draw_bell(data, settings, layout.X, 0, 25, mean, stddev)
    assert_allclose(data[layout.LINE, :200], profile(CHANNELS, [1, mean, stddev]), atol=2e-10)


@pytest.mark.parametrize("model", [layout.MOMENTS, layout.COLUMNS])
def test_integrals_moments_and_columns_give_the_normal_matrix(model):
    *_, rows, matrix = linearize_at(*loaded(np.ones(CHANNELS.size), model), TRUTH, 0)
    expected = jacobian(TRUTH) @ jacobian(TRUTH).T
    for i, (first, at) in enumerate(rows):
        assert_allclose(matrix[at + first : at + i + 1], expected[i, first : i + 1], atol=1e-5)
        assert_allclose(expected[i, :first], 0, atol=1e-5)


def test_the_optimiser_agrees_with_scipy_under_a_bound_and_a_prior():
    flux = profile(CHANNELS, TRUTH[:2]) + 0.01 * white(CHANNELS.size)
    flux /= flux.max()
    data, settings, state = loaded(flux)
    lines, notes = TRUTH[:2] * [0.5, 1.02, 0.7], layout.new_notes(2)
    notes[0, layout.PRIOR_CENTRE + 1], notes[0, layout.PRIOR_WEIGHT + 1] = 89, 0.05**-2
    limits = find_limits(data, settings, lines)
    limits[1, 3 + layout.STDDEV] = 5
    expected = least_squares(
        lambda p: np.append((profile(CHANNELS, p) - flux) / 0.01, (p[1] - 89) / 0.05),
        lines.ravel(),
        bounds=(0, [np.inf] * 5 + [5]),
        ftol=1e-14,
    )
    minimize(data, settings, state, lines[:0], lines, notes, limits, 1e-12, NO_GOAL, 100)
    assert_allclose(lines.ravel(), expected.x, rtol=1e-4)
    assert lines[1, 2] == 5
    assert not notes[:, layout.RAISED].any()


def test_the_optimiser_flags_a_fit_that_it_did_not_finish():
    data, settings, state = loaded(profile(CHANNELS, TRUTH[:2]))
    lines, notes = TRUTH[:2] * [0.2, 1.05, 2], layout.new_notes(2)
    fit_replacement(data, settings, state, lines[:0], notes[:0], lines, notes, 1e-9, NO_GOAL, 1)
    assert (notes[:, layout.RAISED] == layout.UNCONVERGED).all()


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
    rows = np.column_stack([np.maximum(np.arange(size) - heights, 0), np.zeros(size, int)])
    matrix, dense = random.normal(size=skyline.index_rows(rows)), np.zeros((size, size))
    for i, (first, at) in enumerate(rows):
        matrix[at + i] = 30
        dense[i, first : i + 1] = dense[first : i + 1, i] = matrix[at + first : at + i + 1]
    factor, vector, product = np.empty_like(matrix), random.normal(size=size), np.empty(size)
    skyline.multiply(matrix, rows, vector, product)
    assert_allclose(product, dense @ vector, atol=1e-12)
    skyline.factorize(matrix, rows, np.zeros(size), factor)
    skyline.solve(factor, rows, product, 0)
    assert_allclose(product, vector, atol=1e-12)
    skyline.set_unit(product, start := seed % size)
    assert skyline.solve(factor, rows, product, start) == pytest.approx(product[start])
    assert_allclose(product, np.linalg.inv(dense)[start], atol=1e-12)


@seeded
@given(st.floats(-1, 1), st.booleans())
def test_merging_undoes_a_split(lean, nested):
    line, pair, merged = np.array([[-2.0, 5, 3]]), np.zeros((2, 3)), np.zeros((1, 3))
    footprint.split(line, 0, lean, nested, pair)
    footprint.merge(pair, 0, 1, merged)
    assert_allclose(merged, line)
    assert footprint.pair_shape(pair, 0, 1)[1] == nested


def test_autocorrelation_of_hanning_smoothing():
    band = autocorrelation(2 / 3, 8 / 3)
    assert_allclose(band[:3], [1, 2 / 3, 1 / 6], atol=0.02)
    assert 2 * band.sum() - 1 == pytest.approx(8 / 3, abs=0.02)


def test_flattened_source_gives_the_same_answers(monkeypatch):
    data = spectrum(observed()[:150], X[:150])
    monkeypatch.setattr(solver, "kernels", lambda: exports)
    expected = decompose(data).model.parameters
    flat = type(exports)("flat")
    exec(flatten(Path(exports.__file__)), vars(flat))
    monkeypatch.setattr(solver, "kernels", lambda: flat)
    assert decompose(data).model.parameters.tolist() == expected.tolist()


@pytest.mark.parametrize("text", ["LIMIT = 1", "def limit(): pass"])
def test_flattening_refuses_a_name_defined_twice(tmp_path, text):
    (tmp_path / "one.py").write_text(f"from .other import more\n{text}")
    (tmp_path / "other.py").write_text(text)
    with pytest.raises(ValueError, match="two kernel modules define"):
        flatten(tmp_path / "one.py")
