"""Each move of the search, and each cost, by itself."""

import astropy.units as u
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kernel_fit import loaded, parameters_of
from numpy.testing import assert_allclose
from synthetic import profile, white

from specutils_agd import Settings
from specutils_agd._inputs.axis import Axis
from specutils_agd._kernels import tuning
from specutils_agd._kernels.likelihood.trial import evaluate, open_trial
from specutils_agd._kernels.model.limits import start_component
from specutils_agd._kernels.prior.evidence import data_cost
from specutils_agd._kernels.prior.penalty import penalty_of, total_penalty
from specutils_agd._kernels.search import blends, rearrange, refine
from specutils_agd._solver.solver import Solver

X = np.arange(200.0)
PLAIN = Solver(Axis(X, u.pix), Settings())


def started(truth, start, solver=PLAIN):
    """Fit ``start`` to a spectrum of ``truth``; also return the factor that made its peak one."""
    flux = profile(X, truth) + 0.01 * white(X.size)
    scale = np.array([1 / abs(flux).max(), 1, 1])
    fit, components = loaded(
        solver, flux * scale[0], np.reshape(start, (-1, 3)) * scale, 0.01 * scale[0]
    )
    refine.refit(fit, components)
    return fit, components, scale


def add(fit, components):
    refine.add_components(fit, components, tuning.ADD_SCREEN)


PAIR = np.array([[1, 95, 4], [0.7, 104, 4]])


@pytest.mark.parametrize(
    ("move", "truth", "start"),
    [
        (add, [[1, 50, 3], [0.1, 150, 5]], [[1, 50, 3]]),
        (refine._split_components, PAIR, [[1, 99, 7]]),
        (lambda *fit: refine.prune(*fit, 0), [[1, 50, 3]], [[1, 50, 3], [0.003, 150, 2]]),
        (lambda *fit: refine.prune(*fit, 0), [[1, 50, 3]], [[0.5, 49.5, 3], [0.5, 50.5, 3]]),
    ],
    ids=["birth", "split", "death", "merge"],
)
def test_a_move_reaches_the_truth_and_lowers_the_cost(move, truth, start):
    fit, components, scale = started(truth, start)
    before = data_cost(fit) + total_penalty(fit, components)
    move(fit, components)
    assert data_cost(fit) + total_penalty(fit, components) < before
    assert_allclose(parameters_of(components) / scale, truth, rtol=0.15)
    # The residual is kept up to date, and never made afresh.
    assert_allclose(
        fit.residual.values[:200] / fit.noise.weight[0],
        fit.data.flux[:200] - profile(X, parameters_of(components)),
        atol=1e-4,
    )


@pytest.mark.parametrize(
    "move", [add, refine._split_components, rearrange.rearrange, blends.converge]
)
def test_no_move_changes_the_right_answer(move):
    fit, components, _ = started(PAIR, PAIR)
    before = parameters_of(components).copy()
    move(fit, components)
    assert_allclose(parameters_of(components), before)


BLEND = np.array([[0.5, 88, 3], [1, 100, 9], [0.4, 106, 2.5]])


@pytest.mark.parametrize(
    "start",
    [[[0.8, 90, 5], [1, 100, 3], [1, 107, 5]], [[0.5, 85 + 7 * k, 4] for k in range(5)]],
    ids=["side by side", "too many"],
)
def test_a_blend_reaches_the_truth_from_another_minimum(start):
    fit, components, scale = started(BLEND, start)
    blends.converge(fit, components)
    assert_allclose(parameters_of(components) / scale, BLEND, rtol=0.05)


LINES = st.lists(
    st.tuples(st.floats(0.05, 1), st.floats(85, 115), st.floats(2, 8)), min_size=3, max_size=3
)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(LINES, LINES)
def test_no_step_of_the_search_raises_the_cost(truth, start):
    fit, components, _ = started(truth, start)
    for move in (add, refine._split_components, rearrange.rearrange, blends.converge):
        before = data_cost(fit) + total_penalty(fit, components)
        move(fit, components)
        assert data_cost(fit) + total_penalty(fit, components) < before + 1e-6


def test_the_penalty_is_the_callers_for_an_ordinary_line_and_rises_for_rare_ones():
    fit, components = loaded(PLAIN, np.ones(200), [[0.1, 30, 3], [0.1, 100, 0.5], [0.1, 170, 60]])
    usual, narrow, broad = (penalty_of(fit, components, k) for k in range(3))
    assert usual == pytest.approx(17, abs=0.4)
    assert narrow == pytest.approx(17 + 4 * tuning.NARROW_PENALTY, abs=0.1)
    assert broad == pytest.approx(17 + 0.9 * tuning.BROAD_PENALTY, abs=0.1)


def test_ten_times_the_channels_keep_the_rate_of_false_lines():
    penalties = []
    for size in (1000, 10_000):
        fit, _ = loaded(Solver(Axis(np.arange(float(size)), u.pix), Settings()), np.ones(size))
        penalties.append(fit.search.penalty)
    assert np.exp(np.diff(penalties) / 2) == pytest.approx(10)


def test_a_trial_gains_what_least_squares_gains_with_the_baseline_refitted():
    flux = profile(X, PAIR) + 0.01 * white(X.size) + X / 1000
    flux /= flux.max()
    fit, components = loaded(Solver(PLAIN.axis, Settings(baseline=2)), flux, PAIR[:1], 0.01)
    start_component(fit.model, fit.search.fresh, 0, 0, 0.5, 100, 6)
    fit.search.fresh.count = 1
    open_trial(fit, components)
    before, after = (
        np.polyfit(X, flux - profile(X, line), 2, full=True)[1][0]
        for line in (PAIR[0], [0.5, 100, 6])
    )
    assert evaluate(fit, fit.search.fresh, False) == pytest.approx(
        (before - after) / 0.01**2, rel=1e-6
    )
