"""How the kernels are built and chosen; and each build against its source, run as Python.

Python checks the indices that the compiled code does not. It is also slow, so spectra are short.
"""

import os
import shutil
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from importlib.machinery import EXTENSION_SUFFIXES

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from numpy.testing import assert_allclose, assert_array_equal
from specutils import Spectrum
from synthetic import (
    KMS,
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

from specutils_agd import (
    AGDWarning,
    Settings,
    decompose,
    decompose_cube,
    decompose_joint,
    decompose_together,
    optical_depth,
    regularized_derivative,
)
from specutils_agd._cli import main
from specutils_agd._core.writable import record_of
from specutils_agd._kernels import select

COMPILED = select.runnable()[:-1]
GAPPED = np.delete(np.geomspace(20, 80, 260) - 50, np.s_[110:120])
BLEND = [[4.8, 0, 1.3], [1.2, 2.6, 1.2], [1, -4, 6], [2, -3, 0.5], [1, 6, 0.6], [3, 29, 1]]
RAW = (observed() + 20 + np.cos(X / 9) + 0.3 * np.sin(X)) * np.tanh((30.2 - abs(X)) / 0.8)
RAW[[50, 260]] += [4, -3]
SHORT = X[115:185]
ONE = observed([3, 0, 0.6], SHORT)
TROUGH = np.exp(-profile(SHORT, [9, 0, 0.7]))
with warnings.catch_warnings(action="ignore", category=AGDWarning):
    SATURATED = optical_depth(spectrum(TROUGH + 0.01 * white(SHORT.size), SHORT, u.one))
OFFSETS = np.linspace(-3, 3, 13)
SKEWED = QTable({"offset": 0.3 * OFFSETS * KMS, "response": profile(OFFSETS, 1, 0, 1, 0.3, 1.5, 1)})


def on_wavelengths(first, step, flux):
    axis = (first + step * np.arange(flux.size)) * u.AA
    return Spectrum(flux=flux * u.one, spectral_axis=axis)


CASES = {
    "default": (spectrum(), {}),
    "noise": (spectrum(white(X.size)), {}),
    "constant": (spectrum(np.ones(X.size)), {}),
    "blank": (spectrum(mask=X > X[3]), {}),
    "model": (spectrum(profile(SHORT, [3, 0, 1]).round(12), SHORT), {"noise": NOISE}),
    "hanning": (spectrum(profile(X, LINES) + NOISE * hanning(X.size)), {"baseline": 1}),
    "weights": (spectrum(mask=abs(X + 12) < 0.3), {"noise": NOISE * np.linspace(1, 2, X.size)}),
    "uneven": (spectrum(observed(LINES * [-1, 1, 1], GAPPED), GAPPED), {"sign": "both"}),
    "blend": (spectrum(observed(BLEND)), {}),
    "spike": (spectrum(observed([5, 0, 0.01])), {}),
    "step": (spectrum(profile(X, LINES[0]) + np.where(X > 5, 0.3, 0.05) * white(X.size)), {}),
    "limit": (spectrum(), {"max_components": 2, "min_fwhm": 2.5, "max_fwhm": 7}),
    "two phases": (spectrum(), {"settings": Settings.paper((0, 2))}),
    "short": (
        spectrum(observed([3, 0, 0.6], X[130:170]) + 9, X[130:170]),
        {"baseline": 1, "noise": NOISE},
    ),
    "cubic": (spectrum(observed() + 2), {"baseline": 3}),
    "continuum": (spectrum(ONE + 2, SHORT), {}),
    "auto": (spectrum(RAW), {"settings": Settings.auto()}),
    "raw": (spectrum(RAW[::3], X[::3]), {"max_components": 4}),
    "ripple": (spectrum(ONE + 0.3 * np.sin(2.5 * SHORT), SHORT), {"baseline": 1}),
    "hump": (spectrum(observed([[2, -3, 4], [1, 5, 4], [2, 0, 1]]) + 3), {"baseline": "auto"}),
    "notch": (
        spectrum(observed([[3, 0, 3], [-2.5, 0.3, 1], [-1, 20, 1]], seed=2)),
        {"sign": "both"},
    ),
    "blanks": (
        spectrum(np.where(abs(X - 0.2) < 0.25, 0, np.where(X == X[9], -999, observed()))),
        {},
    ),
    "lorentzian": (spectrum(0.1 * white(X.size) + 3 / (1 + X**2)), {"profile": "lorentzian"}),
    "voigt": (spectrum(observed([2, 0, 1]) + 2 / (1 + X**2)), {"profile": "voigt"}),
    "hyperfine": (
        spectrum(observed([[1, -7.06, 0.5], [3.6, 0, 0.5], [2.6, 4.84, 0.5]])),
        {"multiplet": "hcn_10"},
    ),
    "absorption": (
        spectrum((5 + 0.01 * X) * np.exp(-profile(X, LINES[:2])) + NOISE * white(X.size)),
        {"absorption": True, "baseline": 1, "resolution": 0.6 * KMS},
    ),
    "zero level": (
        spectrum(0.2 + 0.8 * TROUGH + 0.01 * white(SHORT.size), SHORT, u.one),
        {"absorption": True, "zero_level": "fit"},
    ),
    "saturated": (SATURATED, {}),
    "instrument": (spectrum(ONE, SHORT), {"resolution": 0.6 * KMS}),
    "tabulated instrument": (spectrum(ONE, SHORT), {"resolution": SKEWED}),
    "other sign": (spectrum(ONE - profile(SHORT, [2, 4, 0.4]), SHORT), {}),
    "foreign line": (
        spectrum(observed([[0.72, -7.06, 0.5], [3.6, 0, 0.5], [2.16, 4.84, 0.5], [2, 20, 0.7]])),
        {"multiplet": "hcn_10"},
    ),
    "nebular": (
        on_wavelengths(6700, 0.6, 2 + observed([[3, 0, 0.6], [1, 7.1, 0.6], [0.34, -5, 0.6]])),
        {"settings": Settings.auto(multiplet="nebular")},
    ),
    "doublet": (
        on_wavelengths(
            5580, 0.2, np.exp(-profile(X, [[6, -7, 1], [3, 7.4, 1]])) + 0.03 * white(X.size)
        ),
        {"multiplet": "mgii", "absorption": True},
    ),
}


def covariance_of(result):
    return record_of(result).covariance.toarray()


def others_of(result):
    return np.array(record_of(result).solution.others.tolist())


@pytest.fixture
def use(monkeypatch):
    def switch(name):
        monkeypatch.setenv(select.VARIABLE, name)
        select.kernels.cache_clear()

    monkeypatch.setattr(select, "_told", set())
    yield switch
    select.kernels.cache_clear()


def test_kernels_are_compiled():
    if os.environ.get(select.VARIABLE) == "python":
        pytest.skip("plain Python was asked for")
    assert "baseline" in COMPILED


@pytest.mark.filterwarnings("ignore::specutils_agd.AGDWarning")
@pytest.mark.parametrize("case", CASES)
def test_builds_decompose_alike(use, case):
    data, arguments = CASES[case]
    use("python")
    expected = decompose(data, **arguments)
    covariance, noise = covariance_of(expected), expected.residual.uncertainty.array
    rest = expected.residual.flux.value
    # A covariance near zero has no relative precision, so correlations are compared.
    scale = np.sqrt(np.outer(*[covariance.diagonal()] * 2))
    for name in COMPILED:
        use(name)
        result = decompose(data, **arguments)
        assert_same(result, expected, 1e-4)
        assert result.status == expected.status
        assert_allclose(rows(result.guesses), rows(expected.guesses), rtol=1e-5)
        assert_array_equal(result.components["flags"], expected.components["flags"])
        assert_array_equal(result.ignored, expected.ignored)
        assert_allclose(others_of(result), others_of(expected), rtol=1e-4, atol=1e-6)
        assert (abs(covariance_of(result) - covariance) <= 1e-3 * scale).all()
        assert_allclose(result.residual.uncertainty.array, noise, rtol=1e-6)
        assert_allclose(result.residual.flux.value, rest, atol=1e-3 * NOISE)


def test_builds_use_neighbors_alike(use):
    data = cube(cube_values((2, 3)))
    use("python")
    expected = decompose_cube(data, noise=0.1, baseline=0, workers=1)
    for name in COMPILED:
        use(name)
        assert_same(decompose_cube(data, noise=0.1, baseline=0), expected, 1e-4)


def test_builds_refit_and_measure_alike(use):
    def run():
        clouds = decompose_cube(cube(cube_values((2, 3))), baseline=0, workers=1).link()
        return clouds, clouds.measure()["area_error"].value

    use("python")
    expected, error = run()
    for name in COMPILED:
        use(name)
        clouds, found = run()
        assert_same(clouds, expected, 1e-3)
        assert_allclose(found, error, rtol=1e-3)


def test_builds_fit_a_pair_alike(use):
    x = X[::3]
    near, far = profile(x, [0.8, 0, 1.2]), profile(x, [0.3, 3, 1.5])
    light = 60 * -np.expm1(-near) + 90 * -np.expm1(-far) * np.exp(-near) + profile(x, [5, 1, 7])
    tau = spectrum(near + far + 0.005 * white(x.size), x, u.one)
    pair = tau, spectrum(light + 0.1 * white(x.size, 1), x)
    use("python")
    expected = decompose_joint(*pair)
    fit = expected.residual.flux.value
    for name in COMPILED:
        use(name)
        result = decompose_joint(*pair)
        assert len(result.components) == len(expected.components) == 3
        assert_allclose(result.residual.flux.value, fit, atol=1e-3)


@pytest.mark.parametrize("species", [None, ["13CO", "C18O"]])
def test_builds_fit_several_spectra_alike(use, species):
    lines = {"13CO": (3, 110.201354), "C18O": (0.6, 109.782173)}
    spectra = {
        name: spectrum(
            observed([peak, 0, 0.6], SHORT, seed=seed),
            SHORT,
            rest_value=rest * u.GHz,
            velocity_convention="radio",
        )
        for seed, (name, (peak, rest)) in enumerate(lines.items())
    }
    use("python")
    expected = decompose_together(spectra, species=species).components
    assert len(expected) == 1
    for name in COMPILED:
        use(name)
        found = decompose_together(spectra, species=species).components
        for column in (each for each in expected.colnames if f"{each}_error" in expected.colnames):
            error = np.nan_to_num(expected[f"{column}_error"].value).max()
            assert_allclose(found[column].value, expected[column].value, 1e-6, 1e-2 * error)


def test_builds_take_the_same_draws(use):
    # The generator needs integers of 64 bits, and one wrong number changes every later draw.
    fit = record_of(decompose(spectrum(observed([[1, -1, 0.6], [0.15, 2, 0.8]], SHORT), SHORT)))

    def sample(name):
        use(name)
        return fit.solver.sample(fit.spectrum, fit.solution, None, np.array([2**40 + 1]), 4)

    expected, numbers, _ = sample("python")
    assert len(np.unique(expected, axis=0)) >= 4
    for name in COMPILED:
        params, draws, _ = sample(name)
        assert_array_equal(draws, numbers)
        assert_allclose(params, expected, rtol=1e-4)


def test_integers_reach_the_kernels_as_longs_of_any_size(monkeypatch):
    """On Windows a long has 32 bits, and an export refuses an array of any other integers."""
    source, kinds = select.kernels(), {}

    def spy(name):
        def call(*arguments):
            flat = [a for each in arguments for a in (each if type(each) is tuple else [each])]
            kinds[name] = {a.dtype for a in flat if np.ndim(a) and a.dtype.kind == "i"}
            raise InterruptedError

        return call

    result = decompose(spectrum())
    record = record_of(result)
    monkeypatch.setattr(np, "long", np.int32)
    calls = {
        "decompose_batch": lambda: decompose(spectrum()),
        "inspect_batch": result.measure,
        "evaluate_batch": lambda: record.solver.evaluate(record.solution),
        "sample_batch": lambda: record.solver.sample(
            record.spectrum, record.solution, None, np.array([1]), 4
        ),
    }
    for name, call in calls.items():
        monkeypatch.setattr(source, name, spy(name))
        with pytest.raises(InterruptedError):
            call()
    assert kinds == {name: {np.dtype(np.int32)} for name in calls}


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


@pytest.fixture
def spoil(use, monkeypatch, tmp_path):
    """Put files that the system's loader refuses in place of some builds."""
    package = import_module(select.__package__)
    monkeypatch.setattr(package, "__path__", [str(tmp_path), *package.__path__])
    monkeypatch.setattr(select, "_NEEDS", {"fastest": (), "baseline": ()})

    def replace(*names):
        use("")
        for name in names:
            (tmp_path / f"_{name}{EXTENSION_SUFFIXES[0]}").write_bytes(b"not a library")
            monkeypatch.delitem(sys.modules, f"{select.__package__}._{name}", raising=False)

    return replace


def test_a_build_that_cannot_be_loaded_gives_way_with_one_warning(spoil, capsys):
    spoil("fastest")
    with pytest.warns(AGDWarning, match=r"fastest .* loaded \(.+\), .* baseline build") as caught:
        with ThreadPoolExecutor(4) as threads:
            loaded = {job.result() for job in [threads.submit(select.kernels) for _ in range(4)]}
        fit = decompose_cube(cube(cube_values((2, 3))), workers=2)
        assert main(["--version"]) == 0
    assert (len(caught), len(fit.components), loaded) == (1, 12, {select.load("baseline")})
    assert "(kernels: baseline)" in capsys.readouterr().out


def test_python_runs_if_no_build_can_be_loaded(spoil):
    spoil("fastest", "baseline")
    with pytest.warns(AGDWarning, match="cannot be loaded .* as plain Python") as caught:
        assert len(decompose(spectrum(ONE, SHORT))) == 1
    assert (len(caught), select.chosen()) == (1, "python")


def test_a_forced_build_that_cannot_be_loaded_is_an_error(spoil, use):
    spoil("fastest")
    use("fastest")
    with pytest.raises(ValueError, match=r"KERNELS is 'fastest', but .* cannot be loaded \(.+\)"):
        decompose(spectrum())


@pytest.fixture(scope="module")
def build():
    return import_module("specutils_agd._build.build")


def test_the_patch_of_pythran_still_drops_the_test_for_negative_indices(build, tmp_path):
    source = tmp_path / "kernels.py"
    source.write_text("# pythran export at(float[], int)\ndef at(x, i):\n    return x[i]\n")
    assert ".fast(i)" in build.to_cpp(source)
    assert ".fast(i)" not in str(build.pythran.generate_cxx("plain", source.read_text())[0])


@pytest.mark.skipif(sys.platform != "linux", reason="g++ may be another compiler's name")
@pytest.mark.parametrize(("compiler", "unknown"), [("g++", ()), ("clang++", "--param")])
def test_a_compiler_gets_the_flags_that_it_knows(build, compiler, unknown):
    if not shutil.which(compiler):
        pytest.skip(f"{compiler} is not installed")
    expected = [flag for flag in build.FLAGS if not flag.startswith(unknown)]
    assert build.builds_for([compiler])["baseline"] == expected


def test_a_compiler_for_another_processor_makes_only_the_baseline(build):
    refuse = [sys.executable, "-S", "-c", "import sys; sys.exit('x86' in sys.argv[-5])"]
    assert list(build.builds_for(refuse)) == ["baseline"]
    assert list(build.builds_for([sys.executable, "-S", "-c", "pass"])) == ["baseline", "avx2"]


def test_a_missing_compiler_does_not_stop_the_installation(build):
    assert build.builds_for(["no-such-compiler"]) == {"baseline": []}
