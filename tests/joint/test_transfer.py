"""The radiative transfer, and the design of the trials."""

from collections import Counter
from dataclasses import replace

import astropy.units as u
import numpy as np
from astropy import constants
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from testbed.transfer_oracle import Gas

from specutils_agd._joint.average import _fronts, _orders, summarize
from specutils_agd._joint.bins import Bins
from specutils_agd._joint.fit import fit_emission, make_priors
from specutils_agd._kernels.model import layer_priors as tuning
from specutils_agd._records.phases import COLUMN_PER_AREA
from specutils_agd._solver import joint
from specutils_agd._solver.joint import KELVIN_PER_VARIANCE

V = np.linspace(-15, 15, 61)
SHAPE = (st.floats(-5, 5), st.floats(0.5, 5))


@st.composite
def gases(draw):
    cold = draw(st.lists(st.tuples(st.floats(0.01, 5), *SHAPE, st.floats(5, 300)), max_size=4))
    warm = st.tuples(st.floats(0.1, 50), *SHAPE, st.floats(0, 1))
    rows = np.array(cold + draw(st.lists(warm, min_size=1, max_size=2)))
    order = np.array(draw(st.permutations(range(len(cold)))), int)
    return Gas(rows, order, draw(st.floats(0, 10)))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(gases())
def test_the_oracles_brightness_is_that_of_light_carried_through_each_layer(gas):
    n = gas.order.size
    profiles = [peak * np.exp(-0.5 * ((V - mean) / s) ** 2) for peak, mean, s, _ in gas.rows]
    front = gas.rows[n:, 3]
    light = gas.background + (1 - front) @ profiles[n:]
    for k in gas.order[::-1]:
        light += (gas.rows[k, 3] - light) * (1 - np.exp(-profiles[k]))
    expected = light + front @ profiles[n:] - gas.background
    assert_allclose(gas.parts(V).sum(axis=0), expected, atol=1e-10)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(gases())
def test_the_oracles_slopes_are_the_finite_differences(gas):
    def brightness(values):
        return replace(gas, rows=values.reshape(-1, 4)).parts(V).sum(axis=0)

    numerical = approx_fprime(gas.rows.ravel(), brightness, 1e-7).T
    assert_allclose(gas.slopes(V), numerical, atol=2e-3)


def compiled(gas):
    return joint.Gas(gas.rows[None], gas.order[None], np.ones(1), gas.background)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(gases())
def test_the_kernels_carry_light_as_the_oracle_does(gas):
    # The kernels end a line at five stddevs, where 4e-6 of its peak is left.
    assert_allclose(compiled(gas).light(V[::-1]), gas.parts(V[::-1]), atol=0.01)
    area, slopes = compiled(gas).integrate(V)
    assert_allclose(area, np.trapezoid(gas.parts(V).sum(axis=0), V), atol=0.01)
    assert_allclose(slopes, np.trapezoid(gas.slopes(V), V), atol=0.1)


def test_a_fit_has_the_oracles_residual_jacobian_and_curvature():
    v, rng = np.linspace(-40, 40, 301), np.random.default_rng(0)
    cold = np.array([[2, -1, 1.2, 40], [0.5, 1.5, 2, 90], [0.1, 12, 1, 70]])
    truth = Gas(np.vstack([cold, [9, 3, 9, 0.3]]), np.array([0, 2, 1]), 3.0)
    error = rng.uniform(0.05, 0.2, v.size)
    flux = rng.normal(truth.parts(v).sum(axis=0), error)
    priors = make_priors(cold[:, :3], 1e-4 * (np.eye(9) + 0.3), v, 0.5, 0.1)
    fit = fit_emission(Bins(v, flux, error, error), priors, 3.0, 17.0)
    best = Gas(fit.best.rows[0], fit.best.orders[0], 3.0)
    assert_allclose(best.rows[:, :3], truth.rows[:, :3], rtol=0.05)
    assert_allclose(fit.residual, (flux - best.parts(v).sum(axis=0)) / error, atol=0.01)
    slopes = best.slopes(v) / error
    size = abs(slopes).max(axis=1, keepdims=True)
    assert_allclose(fit.slopes / size, slopes / size, atol=1e-3)

    def priors_of(values):
        rows = values.reshape(-1, 4)
        tied = np.linalg.cholesky(priors.tie).T @ (rows - truth.rows)[:3, :3].ravel()
        depth = rows[3, 0] / (KELVIN_PER_VARIANCE * rows[3, 2] ** 2) / tuning.HIDDEN_DEPTH
        hidden = tuning.HIDDEN_TAIL * np.arcsinh(depth / tuning.HIDDEN_TAIL)
        spins = np.log(rows[:3, 3]) / tuning.SPIN_SCATTER
        return np.r_[tied, spins, hidden, rows[3, 3] / tuning.FRONT_SCATTER]

    stacked = np.hstack([fit.slopes, approx_fprime(best.rows.ravel(), priors_of, 1e-7).T])
    assert_allclose(fit.curvature, stacked @ stacked.T, rtol=1e-5, atol=1e-6)


def test_constants_follow_from_atomic_physics():
    h, k, c = constants.h, constants.k_B, constants.c
    frequency, decay = 1420.405752 * u.MHz, 2.8843e-15 / u.s
    column = 32 * np.pi * k * frequency**2 / (3 * h * c**3 * decay) * u.K * u.km / u.s
    # The customary value dates from a decay rate that was half a percent lower.
    assert_allclose(COLUMN_PER_AREA, column.to_value(u.cm**-2), rtol=0.007)
    kelvin = (constants.m_p + constants.m_e) * (u.km / u.s) ** 2 / k
    assert_allclose(KELVIN_PER_VARIANCE, kelvin.to_value(u.K), rtol=1e-3)


def test_every_order_of_a_small_group_is_tried_equally_and_a_dozen_cost_no_more():
    group = np.repeat([0, 1, 2], [3, 1, 12])
    orders = _orders(group == group[:, None])
    assert (np.sort(orders) == np.arange(16)).all()
    counts = Counter(tuple(order[order < 3]) for order in orders)
    assert list(counts.values()) == [8] * 6
    place = np.argsort(orders)[:, 4:]
    in_front = (place[:, :, None] < place[:, None, :]).mean(axis=0)
    assert_allclose(in_front, 0.5 - 0.5 * np.eye(12))


def test_fractions_in_front_are_balanced_and_uncorrelated():
    for fractions in _fronts():
        assert Counter(fractions) == {0: 16, 0.5: 16, 1: 16}
    assert_allclose(np.corrcoef(_fronts()), np.eye(16), atol=0.13)
    assert_allclose(np.corrcoef(_fronts()[:3]), np.eye(3), atol=1e-12)


def test_errors_are_the_rms_or_else_hold_68_percent():
    mean, error = summarize(np.full(2, 0.5), np.array([[3.0, 10], [3.0, 20]]), np.array([4.0, 1]))
    assert_allclose(mean, [3, 15])
    # Humps at -5 and +5 of unit width hold 68.27% within 5.475.
    assert_allclose(error, [2, 5.475], rtol=4e-3)
    outlier = summarize(np.array([0.9, 0.1]), np.array([[0.0], [10]]), np.zeros(1))
    assert_allclose(outlier, [[1], [3]])
