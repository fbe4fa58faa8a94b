"""Every compiled build against the same source run as Python, which checks its indices."""

import os

import numpy as np
import pytest
from numpy.testing import assert_allclose
from synthetic import (
    LINES,
    NOISE,
    X,
    assert_same,
    cube,
    cube_values,
    hanning,
    observed,
    profile,
    rows,
    spectrum,
    white,
)

from specutils_agd import AGDWarning, Settings, decompose, decompose_cube, regularized_derivative
from specutils_agd._core.writable import record_of
from specutils_agd._kernels import select

COMPILED = select.runnable()[:-1]
GAPPED = np.delete(np.geomspace(20, 80, 260) - 50, np.s_[110:120])
BLEND = [[4.8, 0, 1.3], [1.2, 2.6, 1.2], [1, -4, 6], [2, -3, 0.5], [1, 6, 0.6], [3, 29, 1]]
CASES = {
    "default": (spectrum(), {}),
    "noise": (spectrum(white(X.size)), {}),
    "constant": (spectrum(np.ones(X.size)), {}),
    "blank": (spectrum(mask=X > X[3]), {}),
    "model": (spectrum(profile(X, LINES).round(12)), {"noise": NOISE}),
    "hanning": (spectrum(profile(X, LINES) + NOISE * hanning(X.size)), {"baseline": 1}),
    "weights": (spectrum(mask=abs(X + 12) < 0.3), {"noise": NOISE * np.linspace(1, 2, X.size)}),
    "uneven": (spectrum(observed(LINES * [-1, 1, 1], GAPPED), GAPPED), {"sign": "both"}),
    "blend": (spectrum(observed(BLEND)), {}),
    "spike": (spectrum(observed([5, 0, 0.01])), {}),
    "step": (spectrum(profile(X, LINES[0]) + np.where(X > 5, 0.3, 0.05) * white(X.size)), {}),
    "limit": (spectrum(), {"max_components": 2, "min_fwhm": 2.5, "max_fwhm": 7}),
    "two phases": (spectrum(), {"settings": Settings.paper((0, 2))}),
}


def covariance_of(result):
    return record_of(result).covariance.toarray()


@pytest.fixture
def use(monkeypatch):
    def switch(name):
        monkeypatch.setenv(select.VARIABLE, name)
        select.kernels.cache_clear()

    yield switch
    select.kernels.cache_clear()


def test_kernels_are_compiled():
    if os.environ.get(select.VARIABLE) == "python":
        pytest.skip("plain Python was asked for")
    assert "baseline" in COMPILED


@pytest.mark.parametrize("case", CASES)
def test_builds_decompose_alike(use, case):
    data, arguments = CASES[case]
    use("python")
    expected = decompose(data, **arguments)
    covariance, noise = covariance_of(expected), expected.residual.uncertainty.array
    for name in COMPILED:
        use(name)
        result = decompose(data, **arguments)
        assert_same(result, expected, 1e-4)
        assert result.status == expected.status
        assert_allclose(rows(result.guesses), rows(expected.guesses), rtol=1e-5)
        assert_allclose(covariance_of(result), covariance, rtol=1e-3, atol=1e-12)
        assert_allclose(result.residual.uncertainty.array, noise, rtol=1e-6)


def test_builds_use_neighbors_alike(use):
    data = cube(cube_values((2, 3)))
    use("python")
    expected = decompose_cube(data, noise=0.1, baseline=0, workers=1)
    for name in COMPILED:
        use(name)
        assert_same(decompose_cube(data, noise=0.1, baseline=0), expected, 1e-4)


def test_builds_differentiate_alike(use):
    use("python")
    expected = regularized_derivative(spectrum(), 1, 4).value
    for name in COMPILED:
        use(name)
        assert_allclose(regularized_derivative(spectrum(), 1, 4).value, expected, atol=1e-9)


def test_forcing_an_unknown_build_lists_the_choices(use):
    use("sse9")
    with pytest.raises(ValueError, match=r"only .*python can run here"):
        decompose(spectrum())


def test_without_compiled_kernels_python_runs_and_warns_once(use, monkeypatch):
    monkeypatch.setattr(select, "find_spec", lambda *names: None)
    use("")
    with pytest.warns(AGDWarning, match="not compiled") as caught:
        counts = [len(decompose(spectrum())) for _ in range(2)]
    assert (counts, len(caught)) == ([3, 3], 1)
