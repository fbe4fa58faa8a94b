"""With any optional term of the model switched off, its flaw gives a warning or the right lines."""

from dataclasses import replace

import numpy as np
import pytest
from synthetic import profile, spectrum, white
from testbed import suites

from specutils_agd import Settings
from specutils_agd._inputs.spectra import unpack_stack
from specutils_agd._kernels import layout
from specutils_agd._solver.calls import with_entries
from specutils_agd._solver.codes import TERMS
from specutils_agd._solver.solution import parameters
from specutils_agd._solver.solver import Solver

X = np.arange(900.0)
LINES = np.array([[12, 300, 5], [8, 560, 7]])


SKY = X % 37 == 20


def flawed(term, seed):
    noise, lines, rng = white(X.size, seed), profile(X, LINES), np.random.default_rng(seed + 100)
    spikes = np.isin(X, rng.choice(X, 6)) * 25
    return {
        "steps": lines + noise * np.where(X > 750, 4, 1),
        "growth with the signal": 20 * lines + noise * (1 + 0.6 * lines),
        "red noise": lines + noise + 0.25 * np.cumsum(white(X.size, seed + 50)),
        "residuals of sky lines": lines + noise * (1 + 9 * SKY),
        "waves": lines + noise + 2 * np.sin(X / 9 + seed),
        "level steps": lines + noise + 2.5 * (X > 430) - 3.5 * (X > 700),
        "defects": lines + noise + spikes,
    }[term]


# Without splines, waves and broad lines together can describe a curved continuum, and nothing
# tells.
@pytest.mark.parametrize("term", [term for term in TERMS if term != "spline"])
def test_a_flaw_without_its_term_is_not_silently_wrong(term):
    data = unpack_stack(spectrum(np.array([flawed(term, seed) for seed in range(20)]), X))
    data = replace(data, error=1.0 + 2 * SKY[None]) if "sky" in term else data
    truth = LINES * [20 if "growth" in term else 1, 1, 1]
    # Without their term, a step up and a step down are a flat-topped line, as a galaxy is.
    for without in (0,) if term == "level steps" else (0, TERMS[term]):
        solver = Solver(data.axis, Settings.auto())
        solver.setup = with_entries(solver.setup, {layout.WITHOUT: without})
        solution = solver.solve(data)
        found = np.split(parameters(solution.components), solution.starts()[1:-1])
        mistakes = np.array([len(rows) + 2 - 2 * suites.matches(rows, truth) for rows in found])
        doubted = (solution.fits["doubts"] > 0) | (solution.fits["status"] > layout.NO_SIGNAL)
        # Noise within lines can also pass for more lines, and then leaves no residual.
        most = 6 if without and "growth" in term else 2
        assert np.count_nonzero((mistakes > 1) & ~doubted) <= most
        assert without or np.count_nonzero(mistakes) <= 4
