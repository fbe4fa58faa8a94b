"""Time and memory for large FITS cubes, and the size of results.

    python benchmarks/survey.py [--spectra N] [--write]

It writes a temporary cube of 1.7 kB a spectrum, and needs Linux to measure memory.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from common import run_python, show, stack, write_cube
from testbed import suites

from specutils_agd import decompose_cube

RUN = """
import sys, time
from specutils_agd import decompose_cube, read_cube
cube = read_cube(sys.argv[1])
start = time.perf_counter()
fit = decompose_cube(cube, checkpoint=sys.argv[2], progress=False)
print(time.perf_counter() - start, len(fit))
fit.write(sys.argv[3])
"""


def survey(folder, spectra):
    """Decompose 424 channels of five smoothly varying clouds."""
    x, lines = np.arange(424) * 0.2, []
    tile = np.array([suites.evaluate(x, t) for t in suites.make_cube(100, 1).truth])
    for count in (spectra // 10, spectra):
        path, result = folder / f"{count}.fits", folder / f"{count}-result.fits"
        write_cube(path, tile.T.reshape(-1, 100, 100), count // 200, 200)
        answer, memory = run_python(RUN, path, folder / f"{count}.agd", result)
        elapsed, components = map(float, answer.split())
        sizes = [path.stat().st_size / 1e6, memory, result.stat().st_size / 1e6]
        times = f"{elapsed:.0f}", f"{1e3 * elapsed / count:.3f}"
        lines.append([count, int(components), *times, *(f"{size:.0f}" for size in sizes)])
    header = ["Spectra", "Components", "s", "ms a spectrum", "Cube, MB", "Memory, MB", "Result, MB"]
    return header, lines


def compression(folder, count):
    x, random = np.arange(16384.0), np.random.default_rng(0)
    lines = random.uniform([0.3, 200, 3], [3, 16200, 40], (count, 10, 3))
    flux = np.array([suites.evaluate(x, some) + random.normal(0, 0.1, x.size) for some in lines])
    fit = decompose_cube(stack(x, flux))
    fit.write(folder / "long.fits")
    stored = (folder / "long.fits").stat().st_size
    return ["Kept", "Times smaller than the single-precision spectra"], [
        [
            f"Three numbers for each of {len(fit) / count:.1f} lines",
            f"{flux.size / 3 / len(fit):.0f}",
        ],
        ["The result file, with errors and guesses", f"{4 * flux.size / stored:.0f}"],
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--spectra", type=int, default=200_000, help="a multiple of 2,000")
    parser.add_argument("--write", action="store_true", help="update the tables of the manual")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        long_spectra = min(arguments.spectra // 200, 1000)
        show("compression", *compression(Path(name), long_spectra), arguments.write)
        show("survey", *survey(Path(name), arguments.spectra), arguments.write)
