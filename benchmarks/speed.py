"""Time us beside the other decomposers.

    python benchmarks/speed.py [--gausspy PYTHON] [--gausspyplus PYTHON] [--write]

PHSpectra and pyspeckit are timed if they are installed. PYTHON is an interpreter that can import
that peer. Real cubes are read from the folder that SPECUTILS_AGD_DATA names.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path
from time import process_time

import numpy as np
from common import by_spectrum, real_spectra, seconds, show, stack
from scipy.stats import gmean
from testbed import physics, suites

from specutils_agd import decompose_cube

SUITES = ("co", "co_hanning", "blends", "hi_emission")
# The smoothing widths, in channels, among which GaussPy's convolution mode gets its best.
WIDTHS = [(1.5, 5), (2, 8), (3, 8), (3, 15), (5, 15)]


def rounded(value):
    """Write three digits, with no exponent."""
    return f"{float(f'{value:.3g}'):g}"


def batches(count, seed):
    """Yield a name, the axis, flux and error, and the truth if it is known."""
    for name in SUITES:
        yield name, *suites.make(name, count, seed)
    for name in ("GRS", "GHIGLS"):
        flux = np.random.default_rng(seed).permutation(real_spectra(name))[:count]
        x = np.arange(flux.shape[1], dtype=float)
        noise = decompose_cube(stack(x, flux)).maps["noise"].value
        yield name, x, flux, np.broadcast_to(noise[:, None], flux.shape), None


def run_peer(python, peer, file, count, **options):
    """Return a peer's components, its mean CPU seconds for a spectrum, and its crashes."""
    output = file.with_suffix(".json")
    command = [python, Path(__file__).with_name("peer.py"), peer, file, output, str(count)]
    subprocess.run(command + [f"{k}={v}" for k, v in options.items()], check=True)
    answer = json.loads(output.read_text())
    return answer["found"], np.mean(answer["seconds"]), answer["failed"]


def peers(arguments, name, file, truth):
    """Yield each peer's name, components, time and crashes."""
    count = arguments.count
    if find_spec("phspectra"):
        yield "PHSpectra", *run_peer(sys.executable, "phspectra", file, count)
    if arguments.gausspy:
        widths = WIDTHS if truth else WIDTHS[1:2]
        tried = [
            run_peer(arguments.gausspy, "gausspy", file, count, conv=1, a1=narrow, a2=broad)
            for narrow, broad in widths
        ]
        best = max(tried, key=lambda run: suites.f_score(run[0], truth) if truth else 0)
        yield "GaussPy (convolution)", *best
        yield "GaussPy (regularized)", *run_peer(arguments.gausspy, "gausspy", file, count)
    if arguments.gausspyplus:
        hi = int(name in ("hi_emission", "GHIGLS"))
        yield "GaussPy+", *run_peer(arguments.gausspyplus, "gausspyplus", file, count, hi=hi)


def compare(arguments, file):
    rows = []
    for name, x, flux, error, truth in batches(arguments.count, arguments.seed):
        # Repeating the spectra spreads the fixed cost of a call, as a survey would.
        many = stack(x, np.tile(flux, (30, 1)))
        ours = seconds(decompose_cube, many, workers=1) / len(many.flux)
        found = by_spectrum(decompose_cube(stack(x, flux)))
        np.savez(file, x=x, flux=flux, error=error)
        for who, lines, time, crashes in [
            ("specutils-agd", found, ours, 0),
            *peers(arguments, name, file, truth),
        ]:
            score = f"{suites.f_score(lines, truth):.2f}" if truth else ""
            rows.append([name, who, score, crashes, rounded(1e3 * time), rounded(time / ours)])
    for who in dict.fromkeys(row[1] for row in rows[1:] if row[1] != "specutils-agd"):
        ratio = gmean([float(row[-1]) for row in rows if row[1] == who])
        rows.append(["Geometric mean", who, "", "", "", rounded(ratio)])
    return ["Spectra", "Decomposer", "F-score", "Crashes", "ms a spectrum", "Times our cost"], rows


def hyperfine(count, seed):
    """Compare with pyspeckit, which tries up to three clouds."""
    import peer_pyspeckit

    rows = []
    for kind in physics.KINDS[:3]:
        cases = physics.make(kind, count, seed)
        many, options = physics.as_stack(kind, 10 * cases)
        ours = seconds(decompose_cube, many, workers=1, **options) / len(many.flux)
        found = physics.found_in(decompose_cube(many, **options))[:count]
        fits, crashes, start = [], 0, process_time()
        for case in cases:
            try:
                fits.append(peer_pyspeckit.fit(case.x, case.flux, case.error, kind, 3))
            except Exception:
                fits.append(np.empty((0, 4)))
                crashes += 1
        theirs = (process_time() - start) / count
        for fit in fits:
            fit[:, 0] *= fit[:, 3]  # its amplitude is our strength over tau
        described = [physics.describe(physics.physics(kind), fit) for fit in fits]
        for who, lines, time, failed in [
            ("specutils-agd", found, ours, 0),
            ("pyspeckit", described, theirs, crashes),
        ]:
            score = f"{suites.f_score(lines, [case.truth for case in cases]):.2f}"
            rows.append([kind, who, score, failed, rounded(1e3 * time), rounded(time / ours)])
    return ["Spectra", "Decomposer", "F-score", "Crashes", "ms a spectrum", "Times our cost"], rows


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--gausspy", metavar="PYTHON")
    parser.add_argument("--gausspyplus", metavar="PYTHON")
    parser.add_argument("--count", type=int, default=36, help="spectra of each kind")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--write", action="store_true", help="update the tables of the manual")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        show("peers", *compare(arguments, Path(folder, "spectra.npz")), arguments.write)
    if find_spec("pyspeckit"):
        show("hyperfine", *hyperfine(arguments.count // 3, arguments.seed), arguments.write)


if __name__ == "__main__":
    main()
