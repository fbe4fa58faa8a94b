"""Spin temperatures against simulated truth and published values; see benchmarks/joint.py."""

import numpy as np
import pytest
from testbed import sight_lines

# The surveys' files need repairs, and some of their lines are saturated.
pytestmark = pytest.mark.filterwarnings("ignore::specutils_agd.AGDWarning")


def test_layered_sight_lines_are_unbiased_and_their_errors_fair():
    runs = [sight_lines.synthetic(60, slabs, seed=100 + slabs) for slabs in (1, 2, 12)]
    spins, columns = (np.vstack([run[k] for run in runs]) for k in (0, 1))
    assert len(spins) > 0.9 * sum(run[2] for run in runs)
    for (truth, value, error), bias, most in ((spins.T, 0.02, 0.9), (columns.T, 0.005, 0.8)):
        assert abs(np.median(value / truth) - 1) < bias
        # With 180 sight lines, a fraction of two thirds scatters by 0.035.
        assert 0.6 < np.mean(abs(value - truth) < error) < 0.76
        assert np.mean(abs(value - truth) < 2 * error) > most


def test_21_sponge_agrees_with_the_published_temperatures(data_dir):
    offsets, clouds, _ = sight_lines.survey(sight_lines.sponge(data_dir, every=2), 0.5)
    assert offsets.size > 0.8 * clouds
    assert np.median(abs(offsets)) < 0.2


def test_millennium_agrees_with_the_published_temperatures(data_dir):
    offsets, clouds, _ = sight_lines.survey(sight_lines.millennium(data_dir, every=4), 0)
    assert offsets.size > 0.7 * clouds
    assert np.median(abs(offsets)) < 0.2
