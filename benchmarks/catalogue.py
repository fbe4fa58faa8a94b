"""Many files into one catalogue: how the time and the memory follow their number.

    python benchmarks/catalogue.py [--small] [--write]

Each file is a FITS table of 1,000 channels of its own, with H alpha and [N II] at its own redshift.
Times are of the processor, without that of starting Python. ``--small`` takes a fifth of the files.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from astropy.io import fits
from common import run_python, show

# Each takes the folder of files, and prints its seconds.
START = """
import glob, sys, time, warnings
from specutils_agd import decompose, decompose_cube, read_spectrum
from specutils_agd._cli import main
folder = sys.argv[1]
files = sorted(glob.glob(folder + "/*.fits"))
decompose_cube(files[:2], multiplet="halpha_nii")
start = time.process_time()
"""
USES = {
    "A loop over ``decompose``, keeping its tables": """
results = (decompose(read_spectrum(file), multiplet="halpha_nii") for file in files)
kept = [(result.components, result.lines, result.redshift) for result in results]
""",
    "``decompose_cube(files)``, then ``summary``": """
decompose_cube(files, multiplet="halpha_nii", workers=1).summary
""",
    "``fit --checkpoint -o --lines``": """
paths = "--checkpoint", folder + ".agd", "-o", folder + ".fits", "--lines", folder + ".csv"
assert main(["fit", *files, "--multiplet", "halpha_nii", "--workers", "1", *paths]) == 0
""",
}
LINES = np.array([[6564.61, 30], [6585.27, 12], [6549.86, 4]])


def write_files(folder, count):
    folder.mkdir()
    random = np.random.default_rng(0)
    for number in range(count):
        stretch = 1 + random.uniform(0, 0.3)
        w = stretch * random.uniform(6000, 6400) + random.uniform(0.8, 1.2) * np.arange(1000)
        shapes = np.exp(-0.5 * ((w / (stretch * LINES[:, :1]) - 1) / 3e-4) ** 2)
        flux = LINES[:, 1] @ shapes + random.normal(size=w.size)
        columns = [
            fits.Column("wavelength", "D", "Angstrom", array=w),
            fits.Column("flux", "E", "erg / (s cm2 Angstrom)", array=flux),
        ]
        fits.BinTableHDU.from_columns(columns).writeto(folder / f"{number:05d}.fits")
    return folder


if __name__ == "__main__":
    sizes, lines = (60, 600) if "--small" in sys.argv else (300, 3000), []
    with tempfile.TemporaryDirectory() as name:
        folders = [write_files(Path(name, str(size)), size) for size in sizes]
        for use, code in USES.items():
            program = f"{START}{code}print(time.process_time() - start)"
            (short, few), (long, many) = (run_python(program, folder) for folder in folders)
            times = f"{1e3 * float(long) / sizes[1]:.0f}", f"{float(long) / float(short):.1f}"
            lines.append([use, *times, f"{few:.0f}", f"{many:.0f}"])
    header = ["Use", "ms for each file", f"Time for {sizes[1]:,} over {sizes[0]:,}"]
    header += [f"MB for {size:,}" for size in sizes]
    show("catalogue", header, lines, "--write" in sys.argv)
