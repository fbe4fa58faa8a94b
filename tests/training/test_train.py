import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table
from hypothesis import given, settings
from hypothesis import strategies as st
from specutils import Spectrum

from specutils_agd import (
    AGDWarning,
    Settings,
    Training,
    TrainingSet,
    accuracy,
    decompose,
    regularized_derivative,
    simulate,
    train,
)
from specutils_agd._training.search import descend, learn_penalty, search

KMS = u.km / u.s
# Two ways to describe one blend, which differ by about 100 in chi-squared at a noise of 0.03.
PAIR = {"amplitude": [2, 2], "mean": [-0.8, 0.8], "stddev": [1, 1]}
SINGLE = {"amplitude": [3], "mean": [0], "stddev": [1.3]}


def counts(score, found=10**6, true=10**6):
    """Return a tally of one spectrum with this F-score."""
    return np.array([[round(score * (found + true) / 2), found, true]])


def guess_accuracy(known, settings):
    guesses = [decompose(known.spectra[i, :], settings).guesses for i in range(len(known))]
    return accuracy(guesses, known.truth)


@pytest.mark.parametrize(("start", "top"), [([3.0], [1.0]), ([0.0, 4.5], [1.0, 3.0])])
def test_descent_reaches_the_top_of_a_known_surface(start, top):
    def count(tried):
        return counts(0.9 * np.exp(-0.1 * np.sum((np.array(tried.log_alpha) - top) ** 2)))

    best, tracks = search(count, Settings.paper(start), [np.array(start)])
    assert np.ravel(best.log_alpha) == pytest.approx(top)
    assert tracks[1][0].settings == Settings.paper(start)


def test_steps_follow_the_momentum_rule():
    # -ln(accuracy) has the slope 1/16 everywhere, so the steps are 1/8, 1/8 + 0.6/8, ...
    def count(tried):
        return counts(0.2 * np.exp(-tried.log_alpha / 16))

    track = descend(count, Settings.paper(0), np.zeros(1))
    expected = -np.cumsum(np.cumsum(0.6 ** np.arange(8))) / 8
    # Scores are taken at the nearest eighth.
    assert [v.settings.log_alpha for v in track[1:9]] == pytest.approx(expected, abs=1 / 16)


def test_a_second_start_escapes_a_local_top():
    def count(tried):
        a = tried.log_alpha
        return counts(0.1 + 0.4 * np.exp(-(a**2)) + 0.8 * np.exp(-((a - 6) ** 2)))

    starts = [np.array([0.5]), np.array([5.0])]
    assert search(count, Settings.paper(0.5), starts[:1])[0].log_alpha == 0
    assert search(count, Settings.paper(0.5), starts)[0].log_alpha == 6


def test_of_penalties_that_score_alike_the_one_with_the_true_count_wins():
    def count(tried):
        found = max(round(1000 - 50 * np.log2(tried.penalty / 64)), 0)
        return counts(0.8 if 20 < tried.penalty < 1000 else 0.5, found, 1000)

    assert learn_penalty(count, Settings(penalty=16))[0].penalty == 64


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 2**32), st.booleans(), st.lists(st.floats(-10, 10), min_size=1, max_size=2))
def test_the_search_never_ends_below_its_start(seed, refine, log_alpha):
    rng, seen = np.random.default_rng(seed), {}

    def count(tried):
        return seen.setdefault(tried, counts(rng.uniform(), 50, 50))

    start = Settings(log_alpha=log_alpha, refine=refine)
    best, _ = search(count, start, [np.array(log_alpha), rng.uniform(-2, 5, len(log_alpha))])
    assert best == start or count(best)[0, 0] > count(start)[0, 0]


@pytest.mark.parametrize("log_alpha", [-2, (-2, -1)], ids=["one phase", "two phases"])
def test_paper_training_scores_the_guesses(known, velocity, catalog, log_alpha):
    start = Settings.paper(log_alpha)
    test = simulate(velocity, catalog, 5, noise=0.2, seed=9)
    training = train(known, start, holdout=test)
    assert training.initial_accuracy == guess_accuracy(known, start) < 0.9
    assert training.accuracy == guess_accuracy(known, training.settings) > 0.95
    assert training.holdout_accuracy == guess_accuracy(test, training.settings)
    assert training.settings == Settings.paper(training.settings.log_alpha)
    assert set(training.history["track"]) == {1, 2, 3}

    (x0, x1), (y0, y1) = (axes := training.plot().axes[0]).get_xlim(), axes.get_ylim()
    x, y = np.vstack([line.get_xydata() for line in axes.lines if line.get_marker() != "None"]).T
    assert x0 < x.min() and x.max() < x1 and y0 < y.min() and y.max() < y1
    assert x[-1] == np.ravel(training.settings.log_alpha)[0]


def test_the_penalty_learns_how_finely_lines_are_split(velocity):
    fine = simulate(velocity, PAIR, 6, noise=0.03, n_components=2, seed=0)
    coarse = TrainingSet(fine.spectra, [SINGLE] * 6)
    assert train(fine, holdout=0).settings == Settings()
    training = train(coarse, holdout=0)
    assert training.holdout_accuracy is None and "held out" not in repr(training)
    assert training.history.colnames == ["track", "penalty", "accuracy"]
    fresh = simulate(velocity, PAIR, 1, noise=0.03, n_components=2, seed=1).spectra
    assert (len(decompose(fresh)), len(decompose(fresh, training.settings))) == (2, 1)
    star = training.plot().axes[0].lines[-1].get_xydata()
    assert star.tolist() == [[training.settings.penalty, training.accuracy]]


def test_penalty_and_log_alpha_train_together(known, capsys):
    training = train(known, log_alpha=1, starts=[2], holdout=0, progress=True)
    assert set(training.history["track"]) == {0, 1, 2}
    assert len(training.plot().axes) == 2
    assert "Training" in capsys.readouterr().err


def test_held_out_spectra_are_not_learned_from(velocity):
    # Only the first spectrum can teach a higher penalty, and only it gains from one.
    blend = simulate(velocity, PAIR, 1, noise=0.03, n_components=2, seed=0).spectra
    lone = simulate(velocity, SINGLE, 1, noise=0.03, n_components=1, seed=0).spectra
    mixed = TrainingSet([blend, lone], [SINGLE, SINGLE])
    trainings = [train(mixed, holdout=0.5, seed=seed) for seed in range(4)]
    assert {round(t.holdout_accuracy, 2) for t in trainings} == {0.67, 1}
    assert {(t.settings, t.accuracy) for t in trainings} == {(trainings[0].settings, 1)}
    assert "held out" in repr(trainings[0])


def test_a_start_of_zero_accuracy_is_reported(known):
    with pytest.warns(AGDWarning, match="accuracy is zero at the start"):
        assert train(known, Settings.paper(7)).accuracy > 0.9
    with pytest.raises(ValueError, match=r"zero at the start.*wherever training went.*sign"):
        train(known, Settings.paper(1), sign="negative")


def test_bad_arguments_of_train(known, catalog):
    blank = TrainingSet(known.spectra, [catalog[:0]] * 10)
    with pytest.raises(ValueError, match="training_set has no true components"):
        train(blank)
    with pytest.raises(ValueError, match="holdout has no true components"):
        train(known, holdout=blank)
    with pytest.raises(TypeError, match="must be a TrainingSet, not list"):
        train([])
    with pytest.raises(ValueError, match=r"holdout must be from 0 to 0\.9"):
        train(known, holdout=1)
    with pytest.raises(ValueError, match="log_alpha is None"):
        train(known, refine=False)
    with pytest.raises(ValueError, match="starts must be a list of values like"):
        train(known, Settings.paper(), starts=[1, 2])


@pytest.mark.parametrize("log_alpha", [1.12, 1.29, 2.73, 4])
def test_the_published_scale_is_a_third_of_the_period_that_is_halved(log_alpha):
    scale, x = Training.log_alpha_to_scale(log_alpha), np.arange(3000.0)
    assert Training.scale_to_log_alpha(scale) == pytest.approx(log_alpha)
    k = 2 * np.pi / (3 * scale)
    wave = Spectrum(flux=np.sin(k * x) * u.K, spectral_axis=x * KMS)
    slope = regularized_derivative(wave, log_alpha).value[500:-500]
    # Theory halves the period 11.2 x 1.78**log_alpha, which the published 1.8 exceeds by 1%
    # for each unit of log alpha.
    assert np.sqrt(2) * slope.std() / k == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("scale", [0, 5 * KMS])
def test_a_scale_is_a_positive_number_of_channels(scale):
    with pytest.raises(ValueError, match="positive number of channels"):
        Training.scale_to_log_alpha(scale)


@pytest.mark.parametrize("start", [(0.1, 4.0), (2.2, 4.0)])
def test_training_on_the_millennium_catalogue_finds_the_published_alphas(data_dir, start):
    rows = Table.read(data_dir / "millennium/absorption_components.csv")
    catalog = {"amplitude": rows["tau"], "mean": rows["velocity_kms"], "fwhm": rows["fwhm_kms"]}
    axis = np.linspace(-100, 100, 501) * KMS
    known = simulate(axis, catalog, 40, noise=0.01, absorption=True, resample=4, seed=0)
    training = train(known, Settings.paper(start), starts=[], holdout=0)
    published = guess_accuracy(known, Settings.paper((1.12, 2.73)))
    assert training.accuracy > published - 0.01 > training.initial_accuracy
    # The top is broad; docs/validation.rst has the scatter between training sets.
    assert training.settings.log_alpha == pytest.approx((1.12, 2.73), abs=0.7)


def test_the_penalty_is_not_taken_from_beyond_a_cliff():
    scores = {10.1: 0.915, 12.0: 0.939, 14.3: 0.929}

    def count(tried):
        score = scores.get(tried.penalty, 0.9 * (17 / tried.penalty) ** 0.1)
        return counts(score, round(556 - 8 * np.clip(tried.penalty - 10, 0, 30)), 556)

    assert learn_penalty(count, Settings())[0].penalty == 12
