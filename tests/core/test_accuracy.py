"""Floors under the scores on seeded spectra with known components; testbed draws them.

The floors leave room for the scatter of these small samples, and for little else.
"""

import warnings
from functools import cache

import numpy as np
import pytest
from astropy.nddata import StdDevUncertainty
from synthetic import rows, spectrum
from testbed import suites, wild

from specutils_agd import AGDWarning, Settings, decompose, decompose_cube

# F-scores under the paper's rule and the strict one.
FLOORS = {
    "paper": (0.80, 0.70),
    "sponge": (0.915, 0.85),
    "hi_emission": (0.925, 0.855),
    "co": (0.925, 0.865),
    "co_hanning": (0.885, 0.805),
    "blends": (0.93, 0.83),
}
# The others are optical depths, whose noise follows the lines and has to be stated.
EMISSION = ("hi_emission", "co", "co_hanning", "blends")
CASES = 50


def by_spectrum(fit, suffix=""):
    counts = fit.maps["n_components"].value.ravel()
    return np.split(rows(fit, suffix), np.cumsum(counts)[:-1])


def fit_suite(suite, settings=None, errors=True):
    uncertainty = StdDevUncertainty(suite.error) if errors else None
    return decompose_cube(spectrum(suite.flux, suite.x, uncertainty=uncertainty), settings)


@pytest.mark.parametrize(
    ("name", "errors"), [(name, True) for name in FLOORS] + [(name, False) for name in EMISSION]
)
def test_recovery(request, name, errors):
    if name not in EMISSION:  # drawn from a published catalogue
        request.getfixturevalue("data_dir")
    suite = suites.make(name, 300, 1)
    fit = fit_suite(suite, errors=errors)
    found, (loose, strict) = by_spectrum(fit), FLOORS[name]
    assert suites.f_score(found, suite.truth) > loose
    assert suites.f_score(found, suite.truth, suites.STRICT_RULE) > strict
    assert np.mean(fit.maps["status"] > 1) < 0.04  # sound spectra are not doubted


@pytest.mark.parametrize("name", EMISSION)
def test_auto_loses_little_on_clean_spectra(name):
    suite = suites.make(name, 300, 1)
    plain, free = (by_spectrum(fit_suite(suite, s)) for s in (None, Settings.auto()))
    assert suites.f_score(free, suite.truth) > suites.f_score(plain, suite.truth) - 0.025


@pytest.fixture(scope="module")
def image():
    suite = suites.make_cube(30, 1)
    data = spectrum(suite.flux.reshape(30, 30, -1), suite.x)
    return suite.truth, {use: decompose_cube(data, neighbors=use) for use in (False, True)}


def test_recovery_with_neighbors(image):
    truth, fits = image
    assert suites.f_score(by_spectrum(fits[True]), truth) > 0.93
    assert suites.f_score(by_spectrum(fits[True]), truth, suites.STRICT_RULE) > 0.77


def offsets(fit, truth, cloud):
    """Return the offsets of mean and stddev from one true cloud's, and their errors."""
    pairs = []
    for found, errors, true in zip(
        by_spectrum(fit), by_spectrum(fit, "_error"), truth, strict=True
    ):
        line = true[cloud]
        distance = abs(found[:, 1] - line[1]) / line[2] + abs(np.log(found[:, 2] / line[2]))
        if distance.min(initial=np.inf) < 1.5:
            pairs.append([(found - line)[distance.argmin(), 1:], errors[distance.argmin(), 1:]])
    return np.moveaxis(pairs, 1, 0)


@pytest.mark.parametrize("cloud", range(5))
def test_centres_and_widths_under_neighbors(image, cloud):
    truth, fits = image
    (alone, _), (helped, errors) = (offsets(fits[use], truth, cloud) for use in (False, True))
    scatter = [np.percentile(abs(off), 68.3, axis=0) for off in (alone, helped, helped / errors)]
    assert (scatter[1] < 0.95 * scatter[0]).all()
    assert ((scatter[2] > 0.55) & (scatter[2] < 1.2)).all()


@cache
def flawed(kind):
    def given(case):
        error = None if case.error is None else StdDevUncertainty(case.error)
        return spectrum(case.flux, case.x, uncertainty=error)

    return [(case, given(case)) for case in wild.make(kind, 15 if kind == "long" else CASES, 1)]


def tally(kind, settings=None):
    """Count the cases that are not right, grossly wrong, and silently so.

    By default, each has the settings that describe its flaw.
    """
    outcomes = []
    for case, data in flawed(kind):
        chosen = settings or Settings(**case.options)
        with warnings.catch_warnings(record=True, action="always", category=AGDWarning) as caught:
            result = decompose(data, chosen)
        truth = case.truth[case.truth[:, 0] > 0] if settings is None else case.truth
        gross = wild.is_gross(rows(result), truth)
        trusted = not caught and result.status in ("ok", "no signal")
        outcomes.append([not wild.is_right(rows(result), truth), gross, gross and trusted])
    return np.sum(outcomes, axis=0)


@pytest.mark.parametrize("kind", wild.STATED)
def test_flaws_that_the_settings_describe(kind):
    assert (tally(kind) <= [4, 2, 1]).all()


@pytest.mark.parametrize("baseline", [None, 1])
@pytest.mark.parametrize("kind", wild.UNSTATED)
def test_a_wrong_answer_under_wrong_settings_says_so(kind, baseline):
    assert tally(kind, Settings(baseline=baseline))[2] <= 3


# Nothing in the data tells a "broad" line from a continuum.
@pytest.mark.parametrize("kind", [k for k in wild.STATED + wild.UNSTATED if k != "broad"])
def test_auto_is_told_of_no_flaw(kind):
    most = 9 if kind in ("short", "everything") else 5
    assert (tally(kind, Settings.auto()) <= [most, 3, 2]).all()
