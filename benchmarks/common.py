"""What the benchmarks share."""

import csv
import re
import subprocess
import sys
import time
import warnings
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.nddata import StdDevUncertainty
from astropy.table import Table
from specutils import Spectrum
from testbed import suites

from specutils_agd import AGDWarning, read_cube

TABLES = Path(__file__).parents[1] / "docs" / "measured"
CUBES = {
    "GRS": "grs-test_field_10x10.fits",
    "GHIGLS": "GHIGLS_DFN_Tb.fits",
    "L1448": "l1448_13co.fits",
    "NGC 2403": "ngc2403.regrid.testcube.0.fits",
}

warnings.simplefilter("ignore", AGDWarning)


def stack(x, flux, error=None):
    """Make a Spectrum whose last axis is spectral."""
    return Spectrum(
        flux=flux * u.K,
        spectral_axis=x * u.km / u.s,
        spectral_axis_index=flux.ndim - 1,
        uncertainty=None if error is None else StdDevUncertainty(error),
    )


def real_image(name):
    """Return a real cube as an array (y, x, channels)."""
    cube = read_cube(suites.DATA / "cubes" / CUBES[name])
    return np.moveaxis(np.asarray(cube.unitless_filled_data[:], float), 0, -1)


def real_spectra(name):
    """Return the spectra of a real cube that lack no channel."""
    image = real_image(name)
    return image[np.isfinite(image).all(axis=-1)]


def rows(table, suffix=""):
    return np.column_stack([table[n + suffix].value for n in ("amplitude", "mean", "stddev")])


def by_spectrum(fit, suffix=""):
    """Split a cube's components, or their errors, into one array for each spectrum."""
    return np.split(rows(fit.components, suffix), np.cumsum(fit.maps["n_components"].value)[:-1])


def seconds(call, *args, repeat=3, clock=time.process_time, **kwargs):
    """Return the least time of a few calls."""
    times = []
    for _ in range(repeat):
        start = clock()
        call(*args, **kwargs)
        times.append(clock() - start)
    return min(times)


def write_cube(path, tile, height, width):
    """Write a FITS cube that repeats ``tile`` (channels, y, x), with fresh noise everywhere."""
    random, (channels, tall, wide) = np.random.default_rng(0), tile.shape
    header = fits.PrimaryHDU(np.empty((1, 1, 1), np.float32)).header
    header.update(NAXIS1=width, NAXIS2=height, NAXIS3=channels, BUNIT="K")
    header.update(CTYPE1="GLON-CAR", CTYPE2="GLAT-CAR", CDELT1=-0.01, CDELT2=0.01)
    header.update(CTYPE3="VRAD", CUNIT3="m/s", CDELT3=200, CRPIX3=1, CRVAL3=0)
    with fits.StreamingHDU(str(path), header) as stream:
        for plane in tile:
            image = plane[np.ix_(np.arange(height) % tall, np.arange(width) % wide)]
            stream.write((image + random.normal(0, 0.13, image.shape)).astype(">f4"))


def megabytes(field, process="self"):
    """Return one of Linux's figures for the memory of a process; 0 if that has ended."""
    found = re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{process}/status").read_text())
    return 1024e-6 * int(found[1]) if found else 0


def run_python(code, *arguments):
    """Run code in a new interpreter; return its last line, and its peak memory in MB.

    Pages that are mapped from files do not count, since the system takes them back at need.
    """
    command, peak = [sys.executable, "-c", code, *map(str, arguments)], 0
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as run:
        while run.poll() is None:
            peak = max(peak, megabytes("RssAnon", run.pid))
            time.sleep(0.01)
        if run.returncode:
            raise subprocess.CalledProcessError(run.returncode, command)
        return run.stdout.read().rstrip().rpartition("\n")[2], peak


def show(name, header, lines, write):
    """Print a table, and with ``write`` store it for the manual."""
    print(f"\n{name}", *Table(rows=lines, names=header).pformat(-1, -1), sep="\n", flush=True)
    if write:
        with (TABLES / f"{name}.csv").open("w", newline="", encoding="utf-8") as stream:
            csv.writer(stream, lineterminator="\n").writerows([header, *lines])
