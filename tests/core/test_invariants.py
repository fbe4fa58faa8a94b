"""Properties that hold for any spectrum."""

import warnings

import astropy.units as u
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from synthetic import X, observed, rows, seeded, spectrum

from specutils_agd import AGDWarning, Settings, decompose

# Clear lines: where two decompositions fit alike, rounding may choose between them.
clear = st.tuples(
    *(
        st.tuples(st.floats(1, 10), st.floats(centre - 3, centre + 3), st.floats(0.4, 2))
        for centre in (-16, 0, 16)
    )
)
seeds = st.integers(0, 1000)


def assert_matches(result, expected, reference, scale=(1, 1, 1)):
    assert len(result) == len(expected)
    assert (abs(rows(result) - expected) < 0.1 * rows(reference, "_error") * scale).all()


@seeded
@given(clear, seeds, st.floats(-30, 30), st.floats(-8, 8), st.floats(-1e4, 1e4))
def test_scaling_and_shifting(lines, seed, height, width, shift):
    flux, scale = observed(lines, seed=seed), np.array([10**height, 10**width, 10**width])
    plain = decompose(spectrum(flux))
    moved = decompose(spectrum(flux * scale[0], (X + shift) * scale[1]))
    assert_matches(moved, (rows(plain) + np.array([0, shift, 0])) * scale, plain, scale)
    assert_allclose(rows(moved, "_error"), rows(plain, "_error") * scale, rtol=0.01)


@seeded
@given(clear, seeds)
def test_mirroring(lines, seed):
    flux = observed(lines, seed=seed)
    plain, mirrored = decompose(spectrum(flux)), decompose(spectrum(flux[::-1]))
    assert_matches(plain, rows(mirrored)[::-1] * [1, -1, 1], plain)


@seeded
@given(clear, seeds)
def test_negating(lines, seed):
    flux = observed(lines, seed=seed)
    negated = decompose(spectrum(-flux), sign="negative")
    assert_allclose(rows(negated), rows(decompose(spectrum(flux))) * [-1, 1, 1], rtol=1e-12)


any_settings = st.builds(
    Settings,
    log_alpha=st.none() | st.floats(-10, 10) | st.tuples(st.floats(-10, 10), st.floats(-10, 10)),
    snr_threshold=st.floats(0, 10),
    curvature_threshold=st.floats(0, 10),
    refine=st.booleans(),
    penalty=st.floats(1, 1e3),
    sign=st.sampled_from(["positive", "negative", "both"]),
    baseline=st.none() | st.integers(0, 16),
    max_components=st.none() | st.integers(1, 3),
)


@settings(seeded, max_examples=300)
@given(st.data(), st.integers(2, 200), any_settings)
def test_any_input_gives_a_well_formed_result(data, size, chosen):
    values = st.floats(-1e150, 1e150) | st.floats(-3, 3) | st.sampled_from([np.nan, np.inf, 0.0])
    flux = data.draw(arrays(float, size, elements=values))
    x = np.cumsum(data.draw(arrays(float, size, elements=st.floats(0.01, 100))))
    noise = data.draw(st.none() | arrays(float, size, elements=st.floats(1e-100, 1e100)))
    with warnings.catch_warnings(action="ignore", category=AGDWarning):
        result = decompose(spectrum(flux, x), chosen, noise=noise)
    amplitude, mean, stddev = rows(result).T
    assert np.isfinite(rows(result)).all()
    assert not np.isnan(rows(result, "_error")).any()
    assert len(result) <= (chosen.max_components or size)
    assert (np.diff(mean) >= 0).all()
    assert ((mean > x[0] - 100) & (mean < x[-1] + 100) & (stddev > 0)).all()
    if chosen.sign != "both":
        assert ((amplitude > 0) == (chosen.sign == "positive")).all()


def test_a_fit_does_not_depend_on_the_one_before():
    first = decompose(spectrum()).components
    assert decompose(spectrum(axis_unit=u.AA, x=X + 100)).components["mean"].unit == u.AA
    assert decompose(spectrum(axis_unit=u.nm, x=X + 100)).components["mean"].unit == u.nm
    assert len(decompose(spectrum(), snr_threshold=1e4)) == 0
    for _ in range(2):
        assert (decompose(spectrum()).components["mean"] == first["mean"]).all()
