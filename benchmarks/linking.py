"""How well components are linked into clouds, and what that costs.

    python benchmarks/linking.py [scores] [repeats] [moments] [dendrogram] [memory] [--write]

Real cubes are read from the folder that SPECUTILS_AGD_DATA names. ``dendrogram`` needs astrodendro.
"""

import sys
import tempfile
from pathlib import Path

import astropy.units as u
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


def moments():
    """Measure a Gaussian cloud with a velocity gradient, over its true values, in ten cubes."""
    y, x, v = np.ogrid[-20:20, -20:20, -20:20:0.5]
    cloud = np.exp(-(x**2) / 50 - y**2 / 18 - (v - 0.3 * x) ** 2 / 4.5)
    truth = {"flux": cloud.sum() / 2, "major_stddev": 5, "minor_stddev": 3, "dispersion": 4.5**0.5}
    rng, lines = np.random.default_rng(101), []
    for peak in (5, 15, 50, 150):
        copies = (stack(v.ravel(), cloud + rng.normal(0, 1 / peak, cloud.shape)) for _ in range(10))
        rows = [decompose_cube(each).link().table[0] for each in copies]
        ratios = (np.mean([row[name].value for row in rows]) / truth[name] for name in truth)
        error = np.mean([row["flux_error"].value for row in rows]) / truth["flux"]
        lines.append([peak, *(f"{ratio:.2f}" for ratio in (*ratios, error))])
    return [
        "Peak over the noise",
        "Flux",
        "Major axis",
        "Minor axis",
        "Dispersion",
        "Error of the flux",
    ], lines


def dendrogram():
    """Measure the ring of NGC 4324 with astrodendro: in our cloud, and in its own largest trunk."""
    from astrodendro import Dendrogram
    from astrodendro.analysis import PPVStatistic, ScalarStatistic

    cube = read_cube(suites.DATA / "cubes/ngc4324_co.fits", axis_unit="km/s")
    fit, values = decompose_cube(cube), np.nan_to_num(cube.unitless_filled_data[:])
    pixel, noise = abs(cube.wcs.wcs.cdelt[1]) * u.deg, np.nanmedian(fit.maps["noise"].value)
    known = {"data_unit": cube.unit, "beam_major": cube.beam.major, "beam_minor": cube.beam.minor}
    known |= {"spatial_scale": pixel, "velocity_scale": abs(np.diff(cube.spectral_axis)[0])}
    clouds, names = fit.link(), ("flux", "major_stddev", "minor_stddev", "position_angle")
    found = {"``Clouds.table``": [clouds.table[name][0] for name in (*names, "dispersion")]}
    voxels = np.nonzero(clouds.label_cube().unitless_filled_data[:] == 0)
    trunks = Dendrogram.compute(values, 2 * noise, noise, min_npix=50).trunk
    structures = {
        "astrodendro, where ``label_cube`` is 0": ScalarStatistic(values[voxels], voxels),
        "astrodendro's largest trunk above 2 sigma": max(trunks, key=lambda t: t.get_npix()),
    }
    for name, structure in structures.items():
        peer = PPVStatistic(structure, known | {"vaxis": 0})
        sizes = peer.flux * known["velocity_scale"], peer.major_sigma, peer.minor_sigma
        # Its angle counts from +x, and east is towards -x.
        angle = (peer.position_angle - 90 * u.deg) % (180 * u.deg)
        found[name] = [*sizes, angle, peer.v_rms]
    units = u.Jy * u.km / u.s, u.arcsec, u.arcsec, u.deg, u.km / u.s
    lines = [
        [name, *(f"{value.to_value(unit):.1f}" for value, unit in zip(each, units, strict=True))]
        for name, each in found.items()
    ]
    header = ["Flux (Jy km/s)", "Major (arcsec)", "Minor (arcsec)", "Angle (deg)"]
    return ["NGC 4324", *header, "Dispersion (km/s)"], lines


def memory():
    """Measure the peak memory of a raw cube's fit, of linking and of phases, at two sizes."""
    suite, sides, peaks = clouds.make(64, SEEDS[0])[0], (80, 253), []
    signal = [suites.evaluate(suite.x, row) + 0.3 + suite.x / 100 for row in suite.truth]
    uses = {
        "``fit --auto --checkpoint``": "a.decompose_cube(a.read_cube(cube), a.Settings.auto(), "
        "workers=1, checkpoint=cube + '.agd')",
        "``read_result``, ``link`` and ``write``": "a.read_result(cube + '.agd').link(workers=1)"
        ".write(cube + '.clouds.fits')",
        "``read_result``, ``phases`` and ``write``": "a.read_result(cube + '.agd').phases()"
        ".write(cube + '.phases.fits')",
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
    parts = scores, repeats, moments, dendrogram, memory
    for part in [part for part in parts if part.__name__ in sys.argv] or parts:
        show(f"link_{part.__name__}", *part(), "--write" in sys.argv)
