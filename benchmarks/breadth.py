"""The cost of every feature, as a ratio to a plain job on the same input.

    python benchmarks/breadth.py [WORD] [--write]

Only the jobs whose names have WORD are timed. Real data are read from the folder that
SPECUTILS_AGD_DATA names. Memory is measured as Linux reports it.
"""

import contextlib
import ctypes
import io
import shutil
import subprocess
import sys
import tempfile
import time
from copy import copy  # a copy of an unused result has nothing cached
from functools import cache, partial
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.modeling.models import Gaussian1D
from astropy.table import Table
from common import megabytes, show, stack
from matplotlib.figure import Figure
from specutils import Spectrum
from specutils.fitting import fit_lines
from testbed.suites import DATA

import specutils_agd as agd

KMS = u.km / u.s
AUTO = agd.Settings.auto
one, many = agd.decompose, partial(agd.decompose_cube, workers=1)
together = partial(agd.decompose_together, species="NH3")


@cache
def spectrum(name, **options):
    return agd.read_spectrum(DATA / name, **options)


@cache
def cube(name, **options):
    return agd.read_cube(DATA / name, **options)


def python(*words):
    subprocess.run([sys.executable, *words], check=True, capture_output=True)


def draw(figure):
    figure.savefig(io.BytesIO(), format="png")


def beside(name, plain, jobs):
    """Give each of some jobs the same plain job, and the name of that."""
    return {key: (job, name, plain) for key, job in jobs.items()}


def files(scale):
    """Spectra of 10,000 channels, and a command on three files."""
    x = np.arange(10_000.0 * scale)
    flux = np.random.default_rng(0).normal(size=x.size)
    text, image = f"long{scale}.txt", f"long{scale}.fits"
    np.savetxt(text, np.column_stack([x, flux]), "%.5f", header="velocity (km/s) flux (K)")
    cards = {"CTYPE1": "VRAD", "CUNIT1": "km/s", "CRVAL1": 0.0, "CDELT1": 1.0, "BUNIT": "K"}
    fits.writeto(image, flux, fits.Header(cards))
    names = [shutil.copy(DATA / "spectra/grs_13co.fits", f"f{i}.fits") for i in range(3 * scale)]
    command = "-m", "specutils_agd", "fit", *names, "-o", "o{name}.fits", "--overwrite"
    least = f"import specutils, astropy.io.fits as f; [f.getdata(n) for n in {names}]"
    return {
        "read_spectrum, FITS": (
            lambda: agd.read_spectrum(image),
            "getdata and Spectrum",
            lambda: stack(x, fits.getdata(image)),
        ),
        "read_spectrum, text": (
            lambda: agd.read_spectrum(text),
            "loadtxt and Spectrum",
            lambda: stack(*np.loadtxt(text).T),
        ),
        "the command, many files": (
            lambda: python(*command),
            "imports and getdata",
            lambda: python("-c", least),
        ),
    }


def single(scale):
    """One spectrum of three lines in 600 channels."""
    x, rng = np.arange(600.0 * scale), np.random.default_rng(0)
    means = x[100::200] + rng.uniform(-40, 40, 3 * scale)
    clean = sum(rng.uniform(1, 2) * np.exp(-((x - mean) ** 2) / 32) for mean in means)
    data = stack(x, clean + rng.normal(0, 0.05, x.size))
    absorbed = Spectrum((np.exp(-clean) + rng.normal(0, 0.02, x.size)) * u.one, x * KMS)
    result, table = one(data), Table([x, clean, clean])
    stored, plain = f"result{scale}.fits", f"table{scale}.fits"
    copy(result).write(stored)
    table.write(plain)
    jobs = {
        "decompose, auto": lambda: one(data, AUTO()),
        "decompose, voigt": lambda: one(data, profile="voigt"),
        "decompose, absorption": lambda: one(absorbed, absorption=True),
        "decompose, resolution": lambda: one(data, resolution=3 * KMS),
        "decompose, posterior": lambda: one(data, posterior=True),
        "AGDFitter in fit_lines": lambda: fit_lines(data, Gaussian1D(), fitter=agd.AGDFitter()),
        "find_lines_agd": lambda: agd.find_lines_agd(data),
        "result.components": lambda: copy(result).components,
        "result.lines": lambda: copy(result).lines,
        "result.model": lambda: copy(result).model,
        "result.measure": lambda: copy(result).measure(),
    }
    return beside("decompose", lambda: one(data), jobs) | {
        "result.plot": (
            lambda: draw(copy(result).plot()),
            "a bare plot",
            lambda: draw(Figure().subplots().plot(x, data.flux.value)[0].figure),
        ),
        "result.write": (
            lambda: copy(result).write("out.fits", overwrite=True),
            "Table.write",
            lambda: table.write("out.fits", overwrite=True),
        ),
        "read_result": (lambda: agd.read_result(stored), "Table.read", lambda: Table.read(plain)),
    }


def cubes(scale):
    """Corners of real cubes, of 4 to 324 pixels."""

    def corner(whole, side):
        return whole[:, : round(side * scale**0.5), : round(side * scale**0.5)]

    co = corner(cube("cubes/l1448_13co.fits")[:, 30:, 30:], 18)
    hi = corner(cube("cubes/GHIGLS_DFN_Tb.fits"), 6)
    grs = corner(cube("cubes/grs-test_field_10x10.fits")[:, 3:, 3:], 2)
    raw = corner(cube("optical/muse_udf_subcube.fits"), 8)
    nh3 = [corner(cube(f"together/nh3_g23481_{n}.fits"), 3) for n in (11, 22)]
    fit, gas, hyperfine = many(co), many(hi), many(nh3[0], multiplet="nh3_11")
    clouds, joined, parts = fit.link(workers=1), together(nh3, workers=1), copy(fit).components
    stored, plain = f"cube{scale}.fits", f"parts{scale}.fits"
    copy(fit).write(stored)
    parts.write(plain)
    of_co = {
        "cube, neighbours": lambda: many(co),
        "fit.components": lambda: copy(fit).components,
        "fit.maps": lambda: copy(fit).maps["area"],
        "fit.lines": lambda: copy(fit).lines,
        "fit.summary": lambda: copy(fit).summary,
        "fit.measure": fit.measure,
        "fit.model_cube": lambda: fit.model_cube().unmasked_data[:],
        "fit.residual_cube": lambda: fit.residual_cube().unmasked_data[:],
        "fit.link": lambda: fit.link(workers=1),
        "clouds.table": lambda: copy(clouds).table,
        "clouds.label_cube": lambda: copy(clouds).label_cube().unmasked_data[:],
    }
    of_pair = {
        "together, cubes": lambda: together(nh3, workers=1),
        "together, cubes: lines": lambda: copy(joined).lines,
    }
    jobs = beside("the fit without neighbours", lambda: many(co, neighbors=False), of_co)
    jobs |= beside("a fit of each", lambda: list(map(many, nh3)), of_pair)
    for name, job, data in [
        ("cube, auto", lambda: many(raw, AUTO()), raw),
        ("cube, posterior", lambda: many(grs, posterior=True), grs),
        ("cube, nh3_11", lambda: many(nh3[0], multiplet="nh3_11"), nh3[0]),
        ("fit.link, nh3_11", lambda: hyperfine.link(workers=1), nh3[0]),
        ("fit.phases", lambda: copy(gas).phases(), hi),
    ]:
        jobs[name] = job, "decompose_cube", partial(many, data)
    for suffix in ("fits", "ecsv", "csv", "parquet"):
        jobs[f"fit.write, {suffix}"] = (
            lambda name=f"out.{suffix}": copy(fit).write(name, overwrite=True),
            "Table.write",
            partial(parts.write, f"plain.{suffix}", overwrite=True),
        )
    return jobs | {
        "fit[y, x]": (
            lambda: fit[3, 3].components,
            "selecting rows",
            lambda: parts[parts["spectrum"] == 3],
        ),
        "read_result, cube": (
            lambda: agd.read_result(stored),
            "Table.read",
            lambda: Table.read(plain),
        ),
    }


def training(scale):
    """Sets of 15 simulated spectra, and 100 trials of completeness."""
    rng, axis = np.random.default_rng(0), np.linspace(-60, 60, 801) * KMS
    catalog = {"amplitude": rng.uniform(0.5, 4, 99), "mean": rng.normal(0, 12, 99)}
    catalog["fwhm"] = rng.uniform(1.5, 12, 99)
    simulate = partial(agd.simulate, axis, catalog, 15 * scale, noise=0.05, seed=0)
    known, blank = simulate(), stack(axis.value, rng.normal(0, 0.1, (100 * scale, axis.size)))
    grid = {"amplitude": [0.1, 1] * u.K, "fwhm": [1, 4] * KMS, "noise": 0.1 * u.K}
    trials = partial(agd.completeness, axis, **grid, n_trials=25 * scale, seed=0, progress=False)
    jobs = {"simulate": simulate, "train": lambda: agd.train(known, progress=False)}
    jobs = beside("decompose_cube", lambda: many(known.spectra), jobs)
    return jobs | beside("decompose_cube", lambda: many(blank), {"completeness": trials})


def real():
    """Real files, which have one size."""
    galaxy = spectrum("optical/spec-0266-51602-0107.fits")
    core, hi = spectrum("spectra/carta_g31_profile.tsv"), spectrum("spectra/lab_l100_b0.txt")
    quasar = partial(one, spectrum("optical/UM184_nF.fits"))
    quasar = partial(quasar, noise=spectrum("optical/UM184_nE.fits"))
    ifu = cube("optical/ngc3081_cube.fits", axis_unit="Angstrom")[:, 3:4, 2:4]
    pair = [cube(f"together/nh3_g23481_{n}.fits")[:, 6, 6] for n in (11, 22)]
    ammonia, nebular = partial(one, pair[0], multiplet="nh3_11"), AUTO(multiplet="nebular")
    columns = "v_tau,tau,sigma_tau", "v_Tb,Tb,sigma_Tb"
    tau, tb = (spectrum("sponge/spectra/3C225B.fits", columns=each) for each in columns)
    jobs = {}
    for name, file in [
        ("SDSS", "optical/spec-0266-51602-0107.fits"),
        ("BOSS", "spectra/sdss_spec_3872-55382-0001.fits"),
        ("GRS", "spectra/grs_13co.fits"),
    ]:
        calls = partial(agd.read_spectrum, DATA / file), partial(fits.getdata, DATA / file)
        jobs[f"read_spectrum, {name}"] = calls[0], "getdata", calls[1]
    image = DATA / "cubes/GHIGLS_DFN_Tb.fits"
    return jobs | {
        "read_cube": (lambda: agd.read_cube(image), "getdata", lambda: fits.getdata(image).sum()),
        "import": (
            lambda: python("-c", "from specutils_agd import decompose"),
            "import specutils",
            lambda: python("-c", "import specutils"),
        ),
        "the command, --help": (
            lambda: python("-m", "specutils_agd", "--help"),
            "import argparse",
            lambda: python("-c", "import argparse"),
        ),
        "hot core, auto": (lambda: one(core, AUTO()), "decompose", lambda: one(core)),
        "hot core, posterior": (lambda: one(core, posterior=True), "decompose", lambda: one(core)),
        "Galactic HI, voigt": (lambda: one(hi, profile="voigt"), "decompose", lambda: one(hi)),
        "galaxy, nebular": (lambda: one(galaxy, nebular), "auto mode", lambda: one(galaxy, AUTO())),
        "IFU, nebular": (lambda: many(ifu, nebular), "auto mode", lambda: many(ifu, AUTO())),
        "quasar, civ at a redshift": (
            lambda: quasar(multiplet="civ", resolution=4100, redshift=2.93),
            "absorption",
            lambda: quasar(absorption=True),
        ),
        "ammonia, posterior": (lambda: ammonia(posterior=True), "nh3_11", ammonia),
        "together, spectra": (lambda: together(pair), "a fit of each", lambda: [*map(one, pair)]),
        "joint": (
            lambda: agd.decompose_joint(tau, tb),
            "a fit of each",
            lambda: (one(tau), one(tb)),
        ),
    }


def cost(call):
    """Return the least CPU seconds of up to five calls, with children, and the MB that they add."""
    import resource

    def clock():
        return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before, times = megabytes("VmRSS"), []
    while len(times) < 5 and sum(times) < 1:
        start = clock()
        call()
        times.append(clock() - start)
    return min(times), megabytes("VmHWM") - before


def figure(value):
    """Round to two figures, which is all that times are good to."""
    return f"{float(f'{value:.2g}'):g}"


def report(write, word=""):
    header = ["Job", "ms", "Plain job", "Times that", "Times a tenth of the input", "MB"]
    lines = []
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        small, large = (files(n) | single(n) | cubes(n) | training(n) for n in (1, 10))
        for name, (job, plain_name, plain) in (large | real()).items():
            if word in name:
                tenth = cost(small[name][0])[0] if name in small else None
                seconds, memory = cost(job)
                ratios = figure(seconds / cost(plain)[0]), figure(seconds / tenth) if tenth else ""
                lines.append([name, figure(1e3 * seconds), plain_name, *ratios, round(memory)])
    show("breadth", header, lines, write and not word)


if __name__ == "__main__":
    report("--write" in sys.argv, *(word for word in sys.argv[1:] if word != "--write"))
