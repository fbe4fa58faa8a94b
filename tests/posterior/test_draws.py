"""The matching of components to draws, against a comparison of every pair."""

import tracemalloc

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from specutils_agd._records.posterior import DRAWS, Draws


def drawn(lines, seed=0, spacing=1.0):
    """Return lines of either sign and many widths, and draws that scatter about most of them."""
    rng = np.random.default_rng(seed)
    centres = spacing * np.arange(lines)
    found = np.column_stack([rng.normal(size=lines), centres, np.exp(rng.normal(size=lines))])
    params = found * (1 + 0.2 * rng.uniform(-2, 2, (DRAWS, lines, 3)) * [1, 0, 1])
    params[..., 1] += 0.3 * found[:, 2] * rng.normal(size=(DRAWS, lines))
    kept = rng.random((DRAWS, lines)) < 0.95
    return found, Draws(params[kept], kept.nonzero()[0])


def matches(found, rows, strength, offset, width):
    ratio = found[:, None] / np.where(rows == 0, 1, rows)
    near = abs(found[:, None, 1] - rows[:, 1]) < offset * rows[:, 2]
    limits = np.array([strength, np.inf, width])
    return near & ((ratio < limits) & (ratio > 1 / limits))[..., ::2].all(axis=2)


@settings(max_examples=20, deadline=None)
@given(st.integers(0, 25), st.integers(0, 2**32))
def test_the_answers_are_those_of_comparing_every_pair(lines, seed):
    found, draws = drawn(lines, seed)
    each = [draws.params[draws.numbers == number] for number in range(DRAWS)]
    strict = [matches(found, rows, 1.5, 0.5, 1.5).any(axis=1) for rows in each]
    assert_array_equal(draws.probabilities(found), np.mean(strict, axis=0))
    loose = (matches(found, rows, 3, 1, 2) for rows in each)
    same = [m.shape[1] == lines and m.any(axis=0).all() and m.any(axis=1).all() for m in loose]
    assert_array_equal(draws.like(found), same)
    own = np.flatnonzero(draws.numbers == 7)
    assert_array_equal(draws.nearest(draws.params[own])[:, 7], own)


def test_the_summary_of_many_lines_takes_little_memory():
    found, draws = drawn(140, spacing=20)
    tracemalloc.start()
    try:
        draws.nearest(draws.medians(draws.best(found))[0])
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
