"""How often the posterior's probabilities and intervals come true.

python benchmarks/posterior.py [--write]
"""

import sys
import time

import numpy as np
from common import by_spectrum, rows, show, stack
from testbed import suites

from specutils_agd import decompose_cube

COUNT, SEED = 600, 301


def grade(name):
    """Return a row of the table, and each component's stated probability and outcome."""
    suite, start = suites.make(name, COUNT, SEED), time.process_time()
    fit = decompose_cube(stack(*suite[:3]), posterior=True, workers=1)
    took, table = time.process_time() - start, fit.components
    pairs = list(zip(rows(table), (suite.truth[i] for i in table["spectrum"]), strict=True))
    true = np.array([suites.matches(row, truth, suites.STRICT_RULE) > 0 for row, truth in pairs])

    def nearest(row, truth):
        sizes = (np.log(row[::2] / truth[:, ::2]) ** 2).sum(axis=1)
        return truth[np.argmin(sizes + ((row[1] - truth[:, 1]) / row[2]) ** 2)]

    truths, stated = np.array([nearest(*pair) for pair in pairs]), np.asarray(table["probability"])
    within = np.mean((rows(table, "_low") <= truths) & (truths <= rows(table, "_high")))
    offset = (
        abs(np.bincount(np.minimum(5 * stated, 4).astype(int), stated - true)).sum() / true.size
    )
    plain = decompose_cube(stack(*suite[:3]))
    scores = (suites.f_score(by_spectrum(f), suite.truth, suites.STRICT_RULE) for f in (plain, fit))
    cells = [*(f"{score:.3f}" for score in scores), f"{offset:.3f}", f"{within:.0%}"]
    return [name, *cells, f"{1e3 * took / COUNT:.0f}"], stated, true


if __name__ == "__main__":
    write, names = "--write" in sys.argv, ("sponge", "hi_emission", "co", "co_hanning", "blends")
    lines, stated, true = zip(*map(grade, names), strict=True)
    header = [
        "Suite",
        "Strict F without",
        "Strict F with",
        "Stated less actual",
        "Truths within the intervals",
        "ms a spectrum",
    ]
    show("posterior", header, list(lines), write)
    stated, true = np.concatenate(stated), np.concatenate(true)
    bins = [np.minimum(10 * stated, 9).astype(int) == i for i in range(10)]
    points = [
        (stated[b].mean(), true[b].mean(), true[b].std() / b.sum() ** 0.5)
        for b in bins
        if b.sum() > 10
    ]
    show("calibration", ["Stated", "Actual", "Error"], np.round(points, 3).tolist(), write)
