"""Remake the tables and figures of docs/validation.rst: ``python benchmarks/paper.py``.

The surveys are read from the folder that SPECUTILS_AGD_DATA names. Rows headed
"Published" quote Lindner et al. (2015); everything else is measured here, from fixed seeds.
"""

import argparse
import csv
from functools import cache, lru_cache
from pathlib import Path

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from astropy.nddata import StdDevUncertainty
from astropy.table import Table
from specutils import Spectrum
from testbed import humans, suites

from specutils_agd import (
    Settings,
    TrainingSet,
    accuracy,
    compare,
    completeness,
    decompose,
    simulate,
    train,
)

KMS = u.km / u.s
AXIS = np.linspace(-100, 100, 501) * KMS
# The published alphas belong to channels a quarter as wide as the surveys' own.
FINE = 4
START = {"one phase": 3.0, "two phases": (1.3, 3.0)}
PUBLISHED = {"one phase": Settings.paper(1.29), "two phases": Settings.paper((1.12, 2.73))}
REPEATS = 20


def millennium(count, seed, noise=1e-2, resample=FINE):
    """Draw absorption spectra from the Millennium catalogue, by the published recipe."""
    rows = Table.read(suites.CATALOGUE)
    catalog = {"amplitude": rows["tau"], "mean": rows["velocity_kms"], "fwhm": rows["fwhm_kms"]}
    return simulate(
        AXIS, catalog, count, noise=noise, absorption=True, resample=resample, seed=seed
    )


def decompositions(known, settings):
    return [decompose(spectrum, settings) for spectrum in one_by_one(known)]


@lru_cache(maxsize=1)
def one_by_one(known):
    """Split a stack, which takes specutils longer than the decompositions take."""
    return [known.spectra[i, :] for i in range(len(known))]


def found(known, settings):
    """Return what training scores: the guesses, or with refinement the components."""
    results = decompositions(known, settings)
    return [result.components if settings.refine else result.guesses for result in results]


def spread(values, digits=2):
    values = np.reshape(values, (len(values), -1))
    pairs = zip(values.mean(axis=0), values.std(axis=0, ddof=1), strict=True)
    return ", ".join(f"{mean:.{digits}f} ± {std:.{digits}f}" for mean, std in pairs)


def save(figure, path):
    figure.savefig(path, dpi=80)
    plt.close(figure)


def training(folder):
    """Repeat the published training on fresh sets of 20, and test each on a fresh 100."""
    sets = [(millennium(20, [1, k]), millennium(100, [2, k])) for k in range(REPEATS)]
    quoted = {"one phase": ("1.29", "0.78", "0.71"), "two phases": ("1.12, 2.73", "0.81", "0.79")}
    yield "", "Trained log alpha", "Training accuracy", "Test accuracy"
    for name, start in START.items():
        runs = [train(known, Settings.paper(start), holdout=test) for known, test in sets]
        yield f"Published, {name}", *quoted[name]
        columns = [(r.settings.log_alpha, r.accuracy, r.holdout_accuracy) for r in runs]
        yield f"Paper mode, {name}", *map(spread, zip(*columns, strict=True))
    save(runs[0].plot(), folder / "tracks.png")
    scores = [[accuracy(found(s, Settings()), s.truth) for s in pair] for pair in sets]
    yield "Default, untrained", "", *map(spread, np.transpose(scores))


def causes(folder):
    """Score the published alphas on variants of the recipe."""
    modes = [*PUBLISHED.values(), Settings()]
    yield "", "One phase", "Two phases", "Default"
    yield "Published test accuracy", "0.71", "0.79", ""

    def row(name, results, truth):
        return name, *(f"{accuracy(each, truth):.2f}" for each in results)

    known = millennium(500, 3)
    results = [found(known, mode) for mode in modes]
    yield row("The recipe", results, known.truth)
    clear = [table[table["amplitude"] > 5e-2] for table in known.truth]
    share = 1 - sum(map(len, clear)) / sum(map(len, known.truth))
    yield *row(f"Not counting the {share:.0%} of true lines under 5 sigma", results[:2], clear), ""
    variants = {"Noise of 0.001": {"noise": 1e-3}, "Left on 0.4 km/s channels": {"resample": 1}}
    for name, change in variants.items():
        known = millennium(500, 3, **change)
        yield row(name, [found(known, mode) for mode in modes], known.truth)


@cache
def sponge(resample=1):
    """Return the 21-SPONGE spectra that have human fits, and those fits."""
    spectra, fits = [], []
    for line in humans.sponge():
        x = np.linspace(line.x[0], line.x[-1], (line.x.size - 1) * resample + 1)
        x = x if resample > 1 else line.x
        tau, error = (np.interp(x, line.x, values) for values in (line.tau, line.error))
        spectra.append(
            Spectrum(flux=tau * u.one, spectral_axis=x * KMS, uncertainty=StdDevUncertainty(error))
        )
        fits.append(Table(line.published, names=("amplitude", "mean", "stddev")))
    return spectra, fits


def five_fold():
    """Decompose each spectrum with the penalty learned from the human fits of other folds."""
    spectra, fits = sponge()
    settings = []
    for fold in range(5):
        others = [i for i in range(len(fits)) if i % 5 != fold]
        known = TrainingSet([spectra[i] for i in others], [fits[i] for i in others])
        settings.append(train(known, holdout=0).settings)
    return [decompose(spectrum, settings[i % 5]) for i, spectrum in enumerate(spectra)]


def human_fits(folder):
    """Compare with the human fits of 21-SPONGE."""
    (native, fits), (fine, _) = sponge(), sponge(FINE)
    yield "", "Accuracy", "ΔN", "f_rms", "Median f_rms", "KS p: amplitude, FWHM, area"
    yield "Published, one phase", "", "-0.14", "+29%", "", ""
    yield "Published, two phases", "", "+0.1", "-2.2%", "", "all consistent"
    runs = {
        f"Paper mode, {name}": [decompose(spectrum, settings) for spectrum in fine]
        for name, settings in PUBLISHED.items()
    }
    runs["The same, on 0.4 km/s channels"] = [decompose(s, Settings.paper()) for s in native]
    runs["Default"] = [decompose(spectrum) for spectrum in native]
    runs["Default, trained five-fold"] = five_fold()
    for name, results in runs.items():
        c = compare(results, fits, refit=True)
        median = np.median(c.table["rms"].value / c.table["rms_reference"].value) - 1
        tests = ", ".join(f"{p:.2f}" for p in c.ks_pvalues.values())
        figures = f"{c.accuracy:.3f}", f"{c.delta_n:+.2f}", f"{c.f_rms:+.1%}", f"{median:+z.1%}"
        yield name, *figures, tests
        if name == "Paper mode, two phases":
            unfitted = compare(results, fits)
            median = np.median(unfitted.table["rms"] / unfitted.table["rms_reference"]).value - 1
            name = "The same, human fits not refitted"
            yield name, "", "", f"{unfitted.f_rms:+.1%}", f"{median:+z.1%}", ""


def injection(folder):
    """Measure completeness at a noise of 1e-3 in 0.4 km/s channels."""
    amplitude = 7e-3 * 1.3 ** np.arange(-10, 5)
    fwhm = 2.0 ** np.arange(-1, 4.5, 0.5) * KMS
    options = {"amplitude": amplitude, "fwhm": fwhm, "noise": 1e-3, "absorption": True, "seed": 4}
    yield (
        "",
        "Mean, for tau ≥ 0.007 and FWHM ≥ 1 km/s",
        "At that corner",
        "Tau of 50%, at FWHM 1, 4, 16 km/s",
        "False lines in a spectrum",
    )
    yield "Published", "about 100%", "", "", ""
    for name, settings, resample in (
        ("Paper mode", Settings.paper(), FINE),
        ("Default", Settings(), 1),
    ):
        result = completeness(AXIS, settings, resample=resample, n_trials=100, **options)
        clear = result.fraction[10:, 2:]
        halves = [
            np.interp(0.5, np.maximum.accumulate(result.fraction[:, j]), amplitude)
            for j in (2, 6, 10)
        ]
        corner = f"{clear[0, 0]:.0%} ± {result.fraction_error[10, 2]:.1%}"
        halves = ", ".join(f"{half:.4f}" for half in halves)
        yield name, f"{clear.mean():.1%}", corner, halves, f"{result.false_rate:.3f}"
        figure = result.plot()
        figure.suptitle(name)
        save(figure, folder / f"completeness-{name.split()[0].lower()}.png")


def noise(folder):
    """Follow the guess of one line, of tau 0.1 and FWHM 3 km/s, as the noise grows."""
    line, stddev = {"amplitude": [0.1], "mean": [0], "fwhm": [3]}, 3 / suites.FWHM_PER_STDDEV
    yield "", "Noise", "Found", "Within one stddev", "FWHM / true: 16th, 50th, 84th percentile"
    yield "Published", "0.001 to 0.016", "", "about 100%", "within 20%"
    for name, settings, resample in (
        ("One phase, guesses", PUBLISHED["one phase"], FINE),
        ("Two phases, guesses", PUBLISHED["two phases"], FINE),
        ("Two phases, fitted", PUBLISHED["two phases"], FINE),
        ("Default, fitted", Settings(), 1),
    ):
        for rms in 1e-3 * 2 ** np.arange(5):
            options = {"n_components": 1, "absorption": True, "resample": resample, "seed": 5}
            results = decompositions(simulate(AXIS, line, 200, noise=rms, **options), settings)
            tables = [r.guesses if "guesses" in name else r.components for r in results]
            rows = [table[np.argmax(table["amplitude"])] for table in tables if len(table)]
            mean, width = np.transpose([(row["mean"].value, row["stddev"].value) for row in rows])
            ratios = ", ".join(f"{r:.2f}" for r in np.percentile(width / stddev, [16, 50, 84]))
            shares = len(rows) / 200, np.mean(np.abs(mean) < stddev)
            yield name * bool(rms == 1e-3), f"{rms:.3f}", *(f"{s:.0%}" for s in shares), ratios


def main():
    parts = {part.__name__: part for part in (training, causes, human_fits, injection, noise)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, nargs="+", default=parts)
    parser.add_argument(
        "--folder", type=Path, default=Path(__file__).parents[1] / "docs/validation"
    )
    arguments = parser.parse_args()
    for name in arguments.only:
        rows = list(parts[name](arguments.folder))
        with (arguments.folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as stream:
            csv.writer(stream, lineterminator="\n").writerows(rows)
        print(*(" | ".join(row) for row in rows), "", sep="\n", flush=True)


if __name__ == "__main__":
    main()
