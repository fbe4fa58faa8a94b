"""Score decompositions of spectra with known components, and of gas seen by two telescopes.

python benchmarks/accuracy.py [PART ...] [--write]
"""

import sys

import numpy as np
from astropy.io import fits
from common import by_spectrum, rows, show, stack
from testbed import physics, suites, wild

from specutils_agd import Settings, decompose, decompose_cube

SEEDS = range(101, 106)
COUNT = 1000
# Sight lines of both surveys: the file of Millennium, and that of 21-SPONGE.
SEEN_TWICE = {
    "3C225a": "3C225A",
    "3C236": "3C236",
    "3C409": "3C409A",
    "3C454.3": "3C454.3",
    "P0531+19": "PKS0531",
}


def spread(values, digits=3):
    return f"{np.mean(values):.{digits}f} ± {np.std(values, ddof=1):.{digits}f}"


def scores(found, truth):
    return [suites.f_score(found, truth, rule) for rule in (suites.PAPER_RULE, suites.STRICT_RULE)]


def recovery():
    lines = []
    for name in suites.NAMES[:-1]:
        runs = []
        for seed in SEEDS:
            x, flux, error, truth = suites.make(name, COUNT, seed)
            given, blind = (by_spectrum(decompose_cube(stack(x, flux, e))) for e in (error, None))
            auto = by_spectrum(decompose_cube(stack(x, flux), Settings.auto()))
            runs.append([*scores(given, truth), *(suites.f_score(f, truth) for f in (blind, auto))])
        lines.append([name, *map(spread, np.transpose(runs))])
    return ["Suite", "F", "Strict F", "F with no uncertainties", "The same, auto"], lines


def pulls(name, seed):
    """Offsets from the truth over the errors, for clear lines that overlap no other."""
    x, flux, error, truth = suites.make(name, COUNT, seed)
    fit, offsets = decompose_cube(stack(x, flux, error)), []
    for found, errors, true in zip(
        by_spectrum(fit), by_spectrum(fit, "_error"), truth, strict=True
    ):
        for line in true[(true[:, 0] > 1) & (true[:, 2] > 0.5)]:
            alone = np.sum(abs(true[:, 1] - line[1]) < 4 * (true[:, 2] + line[2])) == 1
            near = np.flatnonzero(abs(found[:, 1] - line[1]) < line[2])
            if alone and len(near) == 1:
                offsets.append((found[near[0]] - line) / errors[near[0]])
    return np.percentile(np.abs(offsets), 68.3, axis=0)


def errors():
    lines = [
        [name, *(spread(v, 2) for v in np.transpose([pulls(name, seed) for seed in SEEDS]))]
        for name in ("co", "co_hanning")
    ]
    return ["Suite", "Amplitude", "Mean", "Stddev"], lines


def strays():
    """The share of components with no true line within 3.5 errors in all three parameters."""
    lines = []
    for name in ("co", "blends", "hi_emission", "sponge"):
        runs = []
        for seed in SEEDS:
            x, flux, error, truth = suites.make(name, COUNT, seed)
            fit = decompose_cube(stack(x, flux, error))
            triples = zip(by_spectrum(fit), by_spectrum(fit, "_error"), truth, strict=True)
            far = [
                (abs(found[:, None] - true) > 3.5 * errors[:, None]).any(axis=2).all(axis=1)
                for found, errors, true in triples
            ]
            runs.append(np.concatenate(far).mean())
        lines.append([name, spread(runs)])
    return ["Suite", "Share of components"], lines


def line_models():
    lines = []
    for kind in physics.KINDS:
        runs = []
        for seed in SEEDS:
            cases = physics.make(kind, COUNT // 10, seed)
            data, options = physics.as_stack(kind, cases)
            found = physics.found_in(decompose_cube(data, **options))
            runs.append(scores(found, [case.truth for case in cases]))
        lines.append([kind, *map(spread, np.transpose(runs))])
    return ["Suite", "F", "Strict F"], lines


def flaws():
    """The share of flawed spectra that come out right, and that are grossly wrong but trusted."""
    lines = []
    for kind in wild.STATED + wild.UNSTATED:
        cases = [case for seed in SEEDS for case in wild.make(kind, COUNT // 20, seed)]
        line = [kind]
        for auto in (False, True):
            right, silent = [], []
            for case in cases:
                settings = Settings.auto() if auto else Settings(**case.options)
                result = decompose(stack(*case[:3]), settings)
                found = rows(result.components)
                unasked = kind == "dips" and not auto
                truth = case.truth[case.truth[:, 0] > 0] if unasked else case.truth
                right.append(wild.is_right(found, truth))
                silent.append(wild.is_gross(found, truth) and result.status in ("ok", "no signal"))
            line += [f"{np.mean(right):.1%}", f"{np.mean(silent):.1%}"]
        lines.append(line)
    return ["Flaw", "Right", "Silently wrong", "Right, auto", "Silently wrong, auto"], lines


def telescopes():
    """Count components, with the status and the noise in thousandths, and those that match."""
    lines = []
    for name, other in SEEN_TWICE.items():
        x, ratio = np.loadtxt(suites.DATA / f"millennium/spectra/{name}.txt", usecols=(0, 1)).T
        table = fits.getdata(suites.DATA / f"sponge/spectra/{other}.fits")
        columns = np.array([np.ravel(table[c]) for c in ("v_tau", "tau", "sigma_tau")], float)
        v, tau, error = columns[:, np.isfinite(columns).all(axis=0)]
        both = (x > v.min()) & (x < v.max())
        arecibo = decompose(stack(x[both], -np.log(ratio[both])), baseline=1)
        vla = decompose(stack(v, tau, error))
        cells = [f"{len(r)} ({r.status}; {1e3 * r.noise.value:.1f})" for r in (arecibo, vla)]
        lines.append([name, *cells, suites.matches(rows(arecibo.components), rows(vla.components))])
    return ["Sight line", "Arecibo", "VLA", "In both"], lines


def false_lines():
    runs = [len(decompose_cube(stack(*suites.make("noise", COUNT, s)[:2]))) / COUNT for s in SEEDS]
    return ["Suite", "Components a spectrum"], [["noise", spread(runs)]]


def neighbors():
    lines, cubes = [], [suites.make_cube(40, seed) for seed in SEEDS]
    for use in (False, True):
        results = [
            decompose_cube(stack(c.x, c.flux.reshape(40, 40, -1)), neighbors=use) for c in cubes
        ]
        runs = [scores(by_spectrum(fit), c.truth) for fit, c in zip(results, cubes, strict=True)]
        lines.append(["with" if use else "without", *map(spread, np.transpose(runs))])
    return ["Neighbours", "F", "Strict F"], lines


PARTS = (recovery, false_lines, errors, strays, neighbors, line_models, flaws, telescopes)

if __name__ == "__main__":
    chosen = [word for word in sys.argv[1:] if word != "--write"]
    for part in PARTS:
        if part.__name__ in chosen or not chosen:
            show(part.__name__, *part(), "--write" in sys.argv)
