"""Halve and double each tuned number of the search, and report what that does.

    python benchmarks/sensitivity.py [NAME ...]

It compiles a copy of the kernels that reads those numbers from a table, and takes about a
quarter of an hour. Scores are in thousandths, relative to the numbers in use.
"""

import contextlib
import ctypes
import re
import sys
import tempfile
import time
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

import astropy.units as u
import numpy as np
import pythran
from common import show, stack
from testbed import humans, physics, suites, wild

from specutils_agd import Settings, decompose_cube, read_cube, read_spectrum
from specutils_agd._build import build
from specutils_agd._inputs.spectra import unpack
from specutils_agd._kernels import select, tuning
from specutils_agd._solver.codes import STATUS_NAMES
from specutils_agd._solver.solution import parameters
from specutils_agd._solver.solver import Solver

SEED = 201
NUMBERS = {name: value for name, value in vars(tuning).items() if name.isupper()}
TRUSTED = [code for code, name in STATUS_NAMES.items() if name in ("ok", "no signal")]


def compile_tunable(folder):
    """Put such kernels in use, and return their table."""
    name = select.chosen()
    code = build.translate(folder, {key: 7770000.0 + i for i, key in enumerate(NUMBERS)})
    code = re.sub(r"\b777(\d{4})\.0\b", lambda found: f"tuned[{int(found[1])}]", code)
    table = f'extern "C" {{ [[gnu::visibility("default")]] double tuned[{len(NUMBERS)}]; }}\n'
    path = pythran.compile_cxxcode(
        "agd_kernels",
        table + code,
        str(folder / "agd_kernels.so"),
        extra_compile_args=build.builds()[name],
        extra_link_args=list(build.RECYCLE),
    )
    sys.modules[f"{select.__package__}._{name}"] = module_from_spec(
        spec_from_file_location("agd_kernels", path)
    )
    select.kernels.cache_clear()
    return (ctypes.c_double * len(NUMBERS)).in_dll(ctypes.CDLL(path), "tuned")


def one(spectrum, settings):
    """Return a call that gives a spectrum's components, and whether they are to be trusted."""
    spectra = unpack(spectrum)
    solver = Solver(spectra.axis, settings)

    def call():
        solution = solver.solve(spectra)
        lines = parameters(solution.components, ("amplitude", "mean", "stddev"))
        return lines, solution.fits["status"][0] in TRUSTED

    return call


def both_scores(found, truth):
    rules = (suites.PAPER_RULE, suites.STRICT_RULE)
    return np.mean([suites.f_score(found, truth, rule) for rule in rules])


def suite_trial(suite, shape=(-1,)):
    data = stack(suite.x, suite.flux.reshape(*shape, suite.x.size))

    def run():
        table = decompose_cube(data, workers=1).components
        lines = np.column_stack([table[name].value for name in ("amplitude", "mean", "stddev")])
        found = np.split(lines, np.searchsorted(table["spectrum"], range(1, len(suite.truth))))
        return both_scores(found, suite.truth), found

    return run


def model_trial(count):
    drawn = {kind: physics.make(kind, count, SEED) for kind in physics.KINDS}
    stacks = [physics.as_stack(kind, cases) for kind, cases in drawn.items()]
    truth = [case.truth for cases in drawn.values() for case in cases]

    def run():
        fits = (decompose_cube(data, workers=1, **options) for data, options in stacks)
        found = [lines for fit in fits for lines in physics.found_in(fit)]
        return both_scores(found, truth), found

    return run


def flaw_trial(kinds, count, settings=None, judge=lambda *a: wild.is_right(*a[:2])):
    """Score flawed spectra, by default under the settings that describe each flaw."""
    calls, truth = [], []
    for kind in kinds:
        for case in wild.make(kind, count // 8 if kind == "long" else count, SEED):
            calls.append(one(stack(*case[:3]), settings or Settings(**case.options)))
            truth.append(case.truth if settings else case.truth[case.truth[:, 0] > 0])

    def run():
        answers = [call() for call in calls]
        verdicts = [judge(a[0], lines, a[1]) for a, lines in zip(answers, truth, strict=True)]
        return np.mean(verdicts), [lines for lines, _ in answers]

    return run


def real_trial():
    """Score 21-SPONGE against its human fits; other real data only count as changed or not."""
    sightlines = humans.sponge()
    calls = [one(stack(s.x, s.tau, s.error), Settings()) for s in sightlines]
    for path in sorted((suites.DATA / "millennium/spectra").glob("*.txt"))[::3]:
        x, ratio = np.loadtxt(path, usecols=(0, 1), unpack=True)
        calls.append(one(stack(x, 1 - ratio), Settings(baseline=1)))
    for path in [
        *(suites.DATA / "spectra").glob("gbt_[hw]*"),
        *suites.DATA.glob("optical/spec*7*"),
    ]:
        calls.append(one(read_spectrum(path), Settings.auto()))
    calls.append(one(read_spectrum(path), Settings.auto(multiplet="nebular")))
    galaxy = read_cube(suites.DATA / "cubes/ngc4324_co.fits", axis_unit=u.km / u.s)
    galaxy = galaxy[:, *(slice(size // 2 - 15, size // 2 + 15) for size in galaxy.shape[1:])]

    def run():
        found = [call()[0] for call in calls]
        counts = decompose_cube(galaxy, workers=1).maps["n_components"].value.ravel()
        score = suites.f_score(found[: len(sightlines)], [s.published for s in sightlines])
        return score, found + [range(count) for count in counts]

    return run


def trials():
    def honest(found, truth, trusted):
        return not (trusted and wild.is_gross(found, truth))

    told_nothing = [kind for kind in wild.STATED + wild.UNSTATED if kind != "broad"]
    return {
        **{name: suite_trial(suites.make(name, 300, SEED)) for name in suites.NAMES[:-1]},
        "cube": suite_trial(suites.make_cube(16, SEED), (16, 16)),
        "models": model_trial(20),
        "stated": flaw_trial(wild.STATED, 32),
        "honest": flaw_trial(wild.UNSTATED, 6, Settings(), honest),
        "auto": flaw_trial(told_nothing, 16, Settings.auto()),
        "21-SPONGE": real_trial(),
    }


def measure(runs, table, **changes):
    """Return the scores, each spectrum's number of components, and the CPU time."""
    table[:] = list((NUMBERS | changes).values())
    start = time.process_time()
    scores, found = zip(*(run() for run in runs.values()), strict=True)
    counts = np.array([len(lines) for part in found for lines in part])
    return np.array(scores), counts, time.process_time() - start


def report(table, names):
    runs, lines = trials(), []
    scores, counts, _ = measure(runs, table)
    for name in names:
        for factor in (0.5, 2):
            moved, others, _ = measure(runs, table, **{name: factor * NUMBERS[name]})
            changes = np.rint(1000 * (moved - scores)).astype(int)
            lines.append([name, factor, int(np.sum(others != counts)), *changes.tolist()])
            print(*lines[-1], file=sys.stderr)
    show("sensitivity", ["Number", "Factor", f"Changed of {counts.size}", *runs], lines, False)


if __name__ == "__main__":
    # In the project's folder, Pythran's setuptools would build the project.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        report(compile_tunable(Path(folder)), sys.argv[1:] or NUMBERS)
