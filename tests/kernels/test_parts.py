"""Pieces of the kernels, in their plain-Python form, against NumPy."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from specutils_agd._kernels.flatten import flatten
from synthetic import X, observed, seeded, spectrum

from specutils_agd import decompose
from specutils_agd._boundary import solver
from specutils_agd._kernels import exports, layout, lineshape, noise, skyline


@seeded
@given(st.floats(-50, 50))
def test_bell_is_a_gaussian(u):
    assert lineshape.bell(u) == pytest.approx(np.exp(-u * u / 2), abs=1e-10)


@seeded
@given(st.lists(st.integers(0, 5), min_size=1, max_size=12), st.integers(0, 99))
def test_skyline_solves_what_numpy_solves(heights, seed):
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


@seeded
@given(st.floats(-1, 1), st.booleans())
def test_merging_undoes_a_split(lean, nested):
    lines = layout.new_components(4)
    layout.set_component(lines, 0, -2.0, 5.0, 3.0)
    lineshape.split(lines, 0, lean, nested, lines, 1)
    lineshape.merge(lines, 1, 2, lines, 3)
    assert_allclose(lines[3], lines[0])
    assert lineshape.pair_shape(lines, 1, 2)[1] == nested


def test_autocorrelation_of_hanning_smoothing():
    band = noise.autocorrelation(2 / 3, 8 / 3)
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
