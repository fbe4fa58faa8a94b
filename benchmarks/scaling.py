"""Cost against the size of the job.

    python benchmarks/scaling.py [PART...] [--write]

The parts are overheads, real_cubes, sizes, models, results and differentiator; by default, all.
Memory is measured as Linux reports it.
"""

import copy
import multiprocessing
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import astropy.units as u
import numpy as np
from common import CUBES, megabytes, real_image, real_spectra, seconds, show, stack
from scipy.linalg import solveh_banded
from specutils import Spectrum
from testbed import suites

from specutils_agd import Settings, decompose, decompose_cube
from specutils_agd._inputs.axis import Axis
from specutils_agd._inputs.spectra import unpack_stack
from specutils_agd._kernels.select import chosen, kernels
from specutils_agd._solver.solution import make_table
from specutils_agd._solver.solver import Solver

BOTH = (False, True)
# Settings, and the first value and the step of an axis that suits them.
VELOCITY, OPTICAL = [-400, 0.1] * (u.km / u.s), [6500, 0.1] * u.AA
MODELS = {
    "default": (Settings(), VELOCITY),
    "auto": (Settings.auto(), VELOCITY),
    "lorentzian": (Settings(profile="lorentzian"), VELOCITY),
    "voigt": (Settings(profile="voigt"), VELOCITY),
    "absorption": (Settings(absorption=True), VELOCITY),
    "resolution": (Settings(absorption=True, resolution=0.4 * u.km / u.s), VELOCITY),
    "nh3_11": (Settings(multiplet="nh3_11"), VELOCITY),
    "halpha_nii": (Settings(multiplet="halpha_nii"), OPTICAL),
    "mgii": (Settings(multiplet="mgii", absorption=True), OPTICAL),
}
# Channels, lines and spectra: one job, and then ten times each in turn.
JOBS = [(8000, 2, 10), (80000, 2, 10), (8000, 20, 10), (8000, 2, 100)]


def scipy_derivative(flux, alpha):
    """The same reweighted solution, with the same rule for stopping, by SciPy's banded solver."""
    stiffness = np.full(flux.size - 2, alpha / 0.1)
    for _ in range(30):
        bands = np.zeros((3, flux.size))
        bands[0] = 1 + np.convolve(stiffness, [1, 4, 1])
        bands[1, :-1] = np.convolve(stiffness, [-2, -2])
        bands[2, :-2] = stiffness
        curve = solveh_banded(bands, flux, lower=True, check_finite=False)
        before, stiffness = stiffness, alpha / np.hypot(np.diff(curve, 2), 0.1)
        if np.sum((stiffness / before - 1) ** 2) < 1e-10:
            break
    return np.gradient(curve)


def forest(channels, lines, copies=1):
    """Spectra of evenly spaced lines, 3 channels in stddev and 20 times the noise."""
    x = np.arange(float(channels))
    flux = np.random.default_rng(0).normal(0, 0.05, (copies, channels))
    for mean in (np.arange(lines) + 0.5) * channels / lines:
        flux += suites.evaluate(x, [1, mean, 3])
    return x, flux


def differentiator():
    lines = []
    for size in 10 ** np.arange(2, 7):
        x, (flux,) = forest(size, 1)
        arguments = x, flux / abs(flux).max(), np.ones(size), 1.12, 1
        np.testing.assert_allclose(
            kernels().derivative(*arguments), scipy_derivative(arguments[1], 10**1.12), atol=1e-7
        )
        ours = seconds(kernels().derivative, *arguments, repeat=7, clock=time.perf_counter)
        theirs = seconds(
            scipy_derivative, arguments[1], 10**1.12, repeat=7, clock=time.perf_counter
        )
        lines.append([size, f"{1e9 * ours / size:.0f}", f"{theirs / ours:.1f}"])
    return ["Channels", "ns a channel", "SciPy's banded solver, times our cost"], lines


def sizes():
    lines = []
    jobs = [(10**power, 1) for power in range(2, 7)] + [
        (16384, n) for n in (1, 3, 10, 30, 100, 300)
    ]
    for channels, count in jobs:
        copies = max(2 * 10**6 // channels // count, 3)
        spectra = stack(*forest(channels, count, copies))
        cost = seconds(decompose_cube, spectra, workers=1) / copies
        lines.append([channels, count, f"{1e3 * cost:.3g}", f"{1e9 * cost / channels:.0f}"])
    return ["Channels", "Lines", "ms a spectrum", "ns a channel"], lines


def model_stack(name, channels, lines, copies):
    """Spectra of one of `MODELS`, with lines like those of `forest`, but unevenly spaced."""
    (settings, (first, step)), random = MODELS[name], np.random.default_rng(0)
    x = first + step * np.arange(channels)
    solver = Solver(Axis(x.value, x.unit), settings)
    places = (np.arange(lines) + random.uniform(0.3, 0.7, lines)) * 0.9 * channels / lines
    values = {"mean": x.value[(places + 0.05 * channels).astype(int)], "stddev": 3 * step.value}
    values["lorentz_fwhm"] = 3 * step.value
    table = {key: np.broadcast_to(values.get(key, 1.0), lines) for key in solver.parameter_names}
    flux = solver.observed(make_table(table), np.array([lines]))
    if settings.baseline == "auto":  # a continuum with a standing wave
        t = np.linspace(-1, 1, channels)
        flux += 5 + np.cos(2 * t) + 0.1 * np.sin(30 * t)
    flux = random.normal(flux, 0.05, (copies, channels))
    return Spectrum(flux=flux * u.one, spectral_axis=x, spectral_axis_index=1)


def model_cost(name, job):
    """Return the seconds and the added MB that a job takes, and the share of lines reported."""
    settings = MODELS[name][0]
    decompose_cube(model_stack(name, 2000, 1, 2), settings, workers=1)  # to pay for imports
    spectra = model_stack(name, *job)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before, start = megabytes("VmRSS"), time.process_time()
    found = len(decompose_cube(spectra, settings, workers=1))
    return time.process_time() - start, megabytes("VmHWM") - before, found / job[1] / job[2]


def models():
    lines = []
    decompose_cube(model_stack("default", 2000, 1, 2), workers=1)
    # A process for each job, so that none finds memory that another has freed.
    with multiprocessing.get_context("fork").Pool(1, maxtasksperchild=1) as pool:
        for name in MODELS:
            cost, memory, share = np.transpose([pool.apply(model_cost, (name, j)) for j in JOBS])
            lines.append(
                [
                    name,
                    f"{1e3 * cost[0] / JOBS[0][2]:.3g}",
                    f"{memory[0]:.0f}",
                    *(f"{cost[i] / cost[0]:.1f} x; {memory[i]:.0f} MB" for i in (1, 2, 3)),
                    f"{share.min():.2f} to {share.max():.2f}",
                ]
            )
    tenfold = [f"10 x {what}" for what in ("channels", "lines", "spectra")]
    return ["Model", "ms a spectrum", "MB", *tenfold, "Components a line"], lines


def results():
    """Cost of what a result makes on demand, for a band and for one ten times as long and full."""
    costs = []
    with tempfile.TemporaryDirectory() as folder:
        uses = {
            "model": lambda result: result.model,
            "residual": lambda result: result.residual,
            "measure": lambda result: result.measure(),
            "write": lambda result: result.write(f"{folder}/result.fits", overwrite=True),
        }
        for count in (2, 100, 1000):  # the first pays for imports
            x, (flux,) = forest(500 * count, count)
            result = decompose(stack(x, flux))
            costs.append([seconds(use, copy.deepcopy(result), repeat=1) for use in uses.values()])
    lines = [
        [f"``{name}``", f"{1e3 * short:.0f}", f"{long / short:.1f}"]
        for name, _, short, long in zip(uses, *costs, strict=True)
    ]
    return ["Use", "ms for 100 lines in 50,000 channels", "10 x both, times the cost"], lines


def real_cubes():
    lines = []
    for name in CUBES:
        flux = real_spectra(name)
        x = np.arange(float(flux.shape[1]))
        spectra = unpack_stack(stack(x, flux))
        solver = Solver(spectra.axis, Settings())
        each = [
            seconds(solver.solve, spectra.rows([i] * 4), clock=time.perf_counter) / 4
            for i in range(0, len(flux), len(flux) // 1500 + 1)
        ]
        copies = int(np.ceil(np.sqrt(4000 / len(flux))))
        image = stack(x, np.tile(real_image(name), (copies, copies, 1)))
        # In turns, so that a slow spell of the machine falls on both.
        alone, helped = np.min(
            [
                [seconds(decompose_cube, image, neighbors=n, workers=1, repeat=1) for n in BOTH]
                for _ in range(3)
            ],
            axis=0,
        )
        tail = np.percentile(each, 99) / np.mean(each)
        lines.append([name, f"{tail:.1f}", f"{helped / alone:.1f}"])
    return ["Cube", "99th percentile / mean", "Neighbours / none"], lines


def import_cost():
    """Return what our modules add to ``import astropy.modeling``, in seconds."""
    code = (
        "import importlib.metadata as m, time\n"
        "(ours,) = m.entry_points(group='astropy.modeling', name='AGDFitter')\n"
        "m.entry_points = lambda **_: m.EntryPoints(); import astropy.modeling\n"
        "start = time.perf_counter(); ours.load(); print(time.perf_counter() - start)"
    )
    return min(float(subprocess.check_output([sys.executable, "-P", "-c", code])) for _ in range(3))


def overheads():
    suite = suites.make("co", 2000, 1)
    many, singles = stack(suite.x, np.tile(suite.flux, (10, 1))), suite.flux[:300]
    singles = [stack(suite.x, flux) for flux in singles]
    one, two = (seconds(decompose_cube, many, workers=n, clock=time.perf_counter) for n in (1, 2))
    call = seconds(lambda: [decompose(spectrum) for spectrum in singles]) / len(singles)
    return ["Quantity", "Value"], [
        ["Kernels", chosen()],
        [
            "``decompose`` on one co spectrum, times its cost in a batch",
            f"{call / one * 20000:.1f}",
        ],
        ["Two workers, times the rate of one", f"{one / two:.2f}"],
        ["Added to import astropy.modeling", f"{1e3 * import_cost():.0f} ms"],
    ]


PARTS = {
    part.__name__: part for part in (overheads, real_cubes, sizes, models, results, differentiator)
}


def report(write, names=PARTS):
    for name in names:
        show(name, *PARTS[name](), write)


if __name__ == "__main__":
    report("--write" in sys.argv, [word for word in sys.argv[1:] if word != "--write"] or PARTS)
