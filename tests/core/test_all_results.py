"""One contract for every kind of result: of one source, and of many."""

import pickle
from functools import cache
from html.parser import HTMLParser
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from numpy.testing import assert_allclose, assert_array_equal
from synthetic import KMS, profile, spectrum, white
from testbed.line_oracle import LIGHT

from specutils_agd import (
    Decomposition,
    decompose,
    decompose_cube,
    decompose_together,
    read_result,
)

X, REST, VELOCITY, STDDEV = np.linspace(-20, 20, 161), 110.2 * u.GHz, 3.0, 1.5
AREA = 2 * STDDEV * np.sqrt(2 * np.pi)
REDSHIFT = 1 / (1 - VELOCITY / LIGHT) - 1


def observe(*shape, seed=0, level=5):
    flux = level + profile(X, 2, VELOCITY, STDDEV) + 0.05 * white((*shape, X.size), seed)
    return spectrum(flux, X, rest_value=REST, velocity_convention="radio")


def pair(*shape):
    return {"a<b": observe(*shape), "other": observe(*shape, seed=1)}


# Each kind's data, and the function that takes them.
MANY = {
    "stack": (observe(3), decompose_cube),
    "list": ([observe(seed=seed) for seed in range(3)], decompose_cube),
    "image": (observe(2, 2), decompose_cube),
    "stacks together": (pair(3), decompose_together),
}


@cache
def many(kind, posterior=False):
    data, function = MANY[kind]
    return function(data, baseline=0, posterior=posterior)


def first(fit):
    return fit[(0,) * fit.maps["noise"].ndim]


ALONE = {
    "spectrum": lambda posterior: decompose(observe(), baseline=0, posterior=posterior),
    "together": lambda posterior: decompose_together(pair(), baseline=0, posterior=posterior),
    "member": lambda posterior: source("together", posterior)["a<b"],
    "member of a pixel": lambda posterior: source("stacks together", posterior)["a<b"],
}


@cache
def source(kind, posterior=False):
    return ALONE[kind](posterior) if kind in ALONE else first(many(kind, posterior))


SOURCES = [*ALONE, *MANY]
SPECTRA = [kind for kind in SOURCES if "together" not in kind]


def strength(columns):
    """Name the column of how much light there is."""
    return next(name for name in ("flux", "area", "area_a<b") if name in columns.keys())


def assert_same_columns(ours, theirs):
    assert list(ours.keys()) == list(theirs.keys())
    for name in ours.keys():
        assert_array_equal(ours[name], theirs[name], name)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)

    def handle_data(self, data):
        self.texts.append(data)


@pytest.mark.parametrize("kind", SOURCES)
def test_a_source_has_its_flux_and_its_redshift(kind):
    result = source(kind)
    assert (len(result), result.status, result.rivals) == (1, "ok", None)
    assert abs(result.redshift - REDSHIFT) < 4 * result.redshift_error
    assert u.isclose(
        result.redshift_error * LIGHT * KMS,
        result.components["mean_error" if kind in SPECTRA else "velocity_error"][0],
        rtol=1e-3,
    )
    for columns in (result.components, result.lines[:1], result.measure()):
        name = strength(columns)
        assert abs(columns[name].value - AREA) < 4 * columns[f"{name}_error"].value < 0.5


@pytest.mark.parametrize("kind", SOURCES)
def test_a_sampled_source_has_intervals_draws_and_rivals(kind):
    result = source(kind, True)
    for columns in (result.components, result.lines, result.measure()):
        low, value, high = (columns[strength(columns) + end] for end in ("_low", "", "_high"))
        assert np.all((low < value) & (value < high))
        error = columns[f"{strength(columns)}_error"]
        # Normal errors give 3.92; draws with a faint second component add a tail.
        assert np.all((3 * error < high - low) & (high - low < 10 * error))
    assert result.probability > 0.5 and result.count_probabilities.argmax() == 1
    assert len(set(result.draws["draw"])) == 200
    assert len(result.plot(rivals=True).axes) >= 1 + len(result.rivals)


@pytest.mark.parametrize("kind", SOURCES)
def test_a_source_is_stored_and_copied_as_what_it_is(kind, tmp_path):
    result = source(kind)
    result.write(tmp_path / "fit.fits")
    for again in (read_result(tmp_path / "fit.fits"), pickle.loads(pickle.dumps(result))):
        assert (type(again), repr(again)) == (type(result), repr(result))
        assert_same_columns(again.components, result.components)
        assert again.redshift == result.redshift
    result.write(tmp_path / "fit.ecsv")
    assert QTable.read(tmp_path / "fit.ecsv").colnames == result.components.colnames


@pytest.mark.parametrize("kind", SPECTRA)
def test_a_spectrum_is_its_model_its_baseline_and_its_residual(kind):
    result, v = source(kind), X * KMS
    assert type(result) is Decomposition
    assert_allclose(result.model(v) + result.baseline(v) + result.residual.flux, observe().flux)
    assert result.noise.value == pytest.approx(0.05, rel=0.15) and not result.ignored.any()
    assert result.guesses.colnames == ["amplitude", "mean", "stddev"]
    plain, full = result.plot(), result.plot(guesses=True, derivatives=True)
    assert len(full.axes) == len(plain.axes) + 1


@pytest.mark.parametrize("kind", SPECTRA)
def test_a_spectrum_is_measured_as_if_it_were_alone(kind):
    found, alone = source(kind).measure(), source("spectrum").measure()
    assert list(found) == list(alone)
    for name in ("area", "centroid", "dispersion", "w50", "equivalent_width"):
        assert abs(found[name] - alone[name]) < 3 * alone[f"{name}_error"], name
        # A second spectrum, or a neighbour, can only help.
        assert 0.3 < found[f"{name}_error"] / alone[f"{name}_error"] < 1.1, name
    assert source(kind).measure((10, 15) * KMS)["area"] == 0
    (line,), (own,) = source(kind).lines, source("spectrum").lines
    assert set(own.colnames) <= set(line.colnames) and line["detected"]
    for name in ("mean", "flux", "rest_equivalent_width"):
        assert abs(line[name] - own[name]) < 3 * own[f"{name}_error"], name


@pytest.mark.parametrize("kind", [kind for kind in SOURCES if "together" in kind])
def test_several_spectra_are_their_models_their_baselines_and_their_residuals(kind):
    result, v = source(kind), X * KMS
    for key, data in pair().items():
        total = result.model[key](v) + result.baseline[key](v) + result.residual[key].flux
        assert_allclose(total, data.flux)
        assert result.noise[key].value == pytest.approx(0.05, rel=0.15)


def test_a_member_with_no_cloud_has_empty_tables():
    member = decompose_together([spectrum(white(X.size, seed), X) for seed in (1, 2)])[0]
    assert (len(member), len(member.lines), member.measure()["area"].value) == (0, 0, 0)
    assert np.isnan(member.redshift)


@pytest.mark.parametrize("posterior", [False, True])
@pytest.mark.parametrize("kind", MANY)
def test_many_sources_give_what_each_one_gives(kind, posterior):
    fit, one = many(kind, posterior), source(kind, posterior)
    maps = fit.measure()
    assert list(maps) == list(one.measure())
    for name, value in one.measure().items():
        assert_allclose(maps[name].value.flat[0], value.value, 1e-6, 1e-9, err_msg=name)
    for table in ("components", "lines"):
        ours, theirs = getattr(fit, table), getattr(one, table)
        for name in theirs.colnames:
            if theirs[name].dtype.kind == "f":
                assert_allclose(ours[name][: len(theirs)], theirs[name], 1e-6, err_msg=name)
    row = fit.summary[0]
    assert (row["name"], row["status"], row["n_components"], row["doubts"]) == ("0", "ok", 1, "")
    assert (row["reduced_chi2"], row["redshift"]) == (one.reduced_chi2, one.redshift)
    assert u.isclose(row["redshift_error"], one.redshift_error)


@pytest.mark.parametrize("kind", MANY)
def test_many_sources_are_stored_with_or_without_their_data(kind, tmp_path):
    fit = many(kind)
    fit.write(tmp_path / "fit.fits")
    again = read_result(tmp_path / "fit.fits", cube=MANY[kind][0])
    for table in ("components", "lines", "summary"):
        assert_same_columns(getattr(again, table), getattr(fit, table))
    assert first(again).measure() == first(fit).measure()
    bare = read_result(tmp_path / "fit.fits")
    assert_array_equal(bare.summary["redshift"], fit.summary["redshift"])
    with pytest.raises(ValueError, match="does not hold the data"):
        first(bare).plot()


@pytest.mark.parametrize("kind", [*SOURCES, *(f"all of {kind}" for kind in MANY)])
def test_a_notebook_shows_a_table(kind):
    result = source(kind) if kind in SOURCES else many(kind.removeprefix("all of "))
    page = Page(result._repr_html_())
    assert page.texts[0] == repr(result).splitlines()[0][1:-1]
    assert set(page.tags) == {"p", "b", "table", "thead", "tbody", "tr", "th", "td"}
    assert page.tags.count("b") == 1  # the key "a<b" stays text
    assert page.tags.count("tr") > len(result) and any("±" in text for text in page.texts)


def test_a_notebook_shows_clouds_and_joint_fits():
    clouds = decompose_cube(observe(3, 3, level=0)).link()
    joint = read_result(Path(__file__).parents[1] / "frozen/3/joint.fits")
    for result, heading in ((clouds, "n_pixels"), (joint, "Ts [K]")):
        page = Page(result._repr_html_())
        assert heading in page.texts and page.tags.count("tr") == 1 + len(result)


@pytest.mark.parametrize("options", [{}, {"zero_level": 0.1}, {"posterior": True}])
def test_an_absorber_is_measured_alike_alone_and_as_a_member(options):
    w = np.linspace(4995, 5005, 401)
    flux = 0.1 * bool(options.get("zero_level"))
    flux += (1 - flux) * np.exp(-profile(w, 2, 5000.5, 0.3)) + 0.01 * white(w.size)
    data = spectrum(flux, w, u.one, u.AA, rest_value=5000 * u.AA, velocity_convention="optical")
    alone = decompose(data, absorption=True, **options).measure()
    found = decompose_together([data], absorption=True, **options)[0].measure()
    assert list(found) == list(alone)
    for name in ("area", "centroid", "velocity_dispersion", "equivalent_width"):
        assert abs(found[name] - alone[name]) < 0.5 * alone[f"{name}_error"], name
        rough = 0.3 if "posterior" in options else 0.02
        assert u.isclose(found[f"{name}_error"], alone[f"{name}_error"], rtol=rough), name
