"""How well components are linked into clouds, and what that costs.

    python benchmarks/linking.py [scores] [repeats] [memory] [--write]

Real cubes are read from the folder that SPECUTILS_AGD_DATA names.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from common import by_spectrum, run_python, seconds, show, stack, write_cube
from testbed import clouds, suites

from specutils_agd import decompose_cube, read_cube

SEEDS = range(101, 106)
REAL = {
    "GHIGLS (H I)": ("cubes/GHIGLS_DFN_Tb.fits", None),
    "GRS (13CO)": ("cubes/grs-test_field_10x10.fits", None),
    "L1448 (13CO)": ("cubes/l1448_13co.fits", None),
    "N2H+": ("cubes/n2hp_10_37.fits", "n2hp_10"),
    "NH3": ("lines/ammonia_11_cutout.fits", "nh3_11"),
}


def simulated(side, seed):
    suite, owners = clouds.make(side, seed)
    return stack(suite.x, suite.flux.reshape(side, side, -1)), suite.truth, owners


def scores():
    runs = []
    for seed in SEEDS:
        image, truth, owners = simulated(64, seed)
        linked = (fit := decompose_cube(image)).link()
        found = by_spectrum(linked)
        labels = np.split(linked.components["cloud"].value, np.cumsum([len(f) for f in found])[:-1])
        runs.append(
            [
                suites.f_score(by_spectrum(fit), truth),
                suites.f_score(found, truth),
                clouds.link_score(found, labels, truth, owners),
            ]
        )
    header = ["F of the components, before", "And after", "F of the links"]
    return header, [[f"{np.mean(v):.3f} ± {np.std(v, ddof=1):.3f}" for v in np.transpose(runs)]]


def noisier(fit, data, rng):
    """Add a tenth of a cube's noise again, with the power spectrum of its residual."""
    level = fit.maps["noise"].value[..., None]
    power = np.abs(np.fft.fftn(np.nan_to_num(fit.residual_cube().flux.value / level)))
    noise = np.fft.ifftn(power * np.fft.fftn(rng.normal(size=data.shape))).real
    return data + 0.1 * level * noise / noise.std()


def repeats():
    """Link two noisier copies of each real cube, and see what `stability` foretells."""
    rng, lines, foretold = np.random.default_rng(101), [], []
    for name, (file, multiplet) in REAL.items():
        cube = read_cube(suites.DATA / file, axis_unit="km/s")
        x, data = cube.spectral_axis.value, np.moveaxis(cube.unmasked_data[:].value, 0, -1)
        fit = decompose_cube(stack(x, data), multiplet=multiplet)
        cost = seconds(fit.link, repeat=1)
        cost /= seconds(decompose_cube, stack(x, data), multiplet=multiplet, repeat=1)
        copies = (stack(x, noisier(fit, data, rng)) for _ in range(2))
        one, two = (decompose_cube(c, multiplet=multiplet).link() for c in copies)
        shared = clouds.shared_flux(one.components, two.components)
        union = np.add.outer(one.table["area"].value, two.table["area"].value) - shared
        foretold += zip(one.table["stability"], (shared / union).max(axis=1), strict=True)
        agreement = suites.f_score(by_spectrum(one), by_spectrum(two), suites.STRICT_RULE)
        kept = clouds.kept_flux(one.components, two.components)
        share = one.table["area"].sum() / one.components["area"].sum()
        figures = f"{share.value:.1%}", f"{agreement:.2f}", f"{kept:.0%}", f"{cost:.1f}"
        lines.append([name, len(one), *figures])
    stability, overlap = np.transpose(foretold)
    for low, high in ((0, 0.6), (0.6, 0.8), (0.8, 1)):
        some = overlap[(stability > low) & (stability <= high)]
        print(
            f"stability {low} to {high}: {some.size} clouds, median overlap {np.median(some):.2f}"
        )
    header = [
        "Cube",
        "Clouds",
        "Flux in clouds",
        "F between copies",
        "Flux that stays in its cloud",
    ]
    return [*header, "Times the decomposition's cost"], lines


def memory():
    """Measure the peak memory of a raw cube's fit, and of linking, at two sizes."""
    suite, sides, peaks = clouds.make(64, SEEDS[0])[0], (80, 253), []
    signal = [suites.evaluate(suite.x, row) + 0.3 + suite.x / 100 for row in suite.truth]
    uses = {
        "``fit --auto --checkpoint``": "a.decompose_cube(a.read_cube(cube), a.Settings.auto(), "
        "workers=1, checkpoint=cube + '.agd')",
        "``read_result``, ``link`` and ``write``": "a.read_result(cube + '.agd').link(workers=1)"
        ".write(cube + '.clouds.fits')",
    }
    with tempfile.TemporaryDirectory() as folder:
        for side in sides:
            path = Path(folder, f"{side}.fits")
            write_cube(path, np.reshape(np.transpose(signal), (-1, 64, 64)), side, side)
            start = "import sys, specutils_agd as a; cube = sys.argv[1]; "
            peaks.append([run_python(start + code, path)[1] for code in uses.values()])
    lines = [
        [name, f"{few:.0f}", f"{many:.0f}", f"{many / few:.2f}"]
        for name, few, many in zip(uses, *peaks, strict=True)
    ]
    return ["Use", *(f"MB at {side**2:,} spectra" for side in sides), "Ratio"], lines


if __name__ == "__main__":
    parts = scores, repeats, memory
    for part in [part for part in parts if part.__name__ in sys.argv] or parts:
        show(f"link_{part.__name__}", *part(), "--write" in sys.argv)
