"""How well components are linked into clouds, and what that costs.

    python benchmarks/linking.py [--write]

Real cubes are read from the folder that SPECUTILS_AGD_DATA names.
"""

import sys
import tracemalloc

import clouds
import numpy as np
import suites
from common import by_spectrum, seconds, show, stack

from specutils_agd import decompose_cube, read_cube

SEEDS = range(101, 106)
REAL = {
    "GHIGLS (H I)": ("cubes/GHIGLS_DFN_Tb.fits", None),
    "L1448 (13CO)": ("cubes/l1448_13co.fits", None),
    "N2H+": ("cubes/n2hp_10_37.fits", "n2hp_10"),
    "NH3": ("lines/ammonia_11_cutout.fits", "nh3_11"),
}


def simulated(side, seed):
    suite, owners = clouds.make(side, seed)
    return stack(suite.x, suite.flux.reshape(side, side, -1)), suite.truth, owners


def link_scores():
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


def link_costs():
    cubes = {"Simulated": (simulated(128, SEEDS[0])[0], None)}
    for name, (file, multiplet) in REAL.items():
        cubes[name] = read_cube(suites.DATA / file, axis_unit="km/s"), multiplet
    lines = []
    for name, (cube, multiplet) in cubes.items():
        fit = decompose_cube(cube, multiplet=multiplet)
        cost = seconds(fit.link, repeat=1)
        cost /= seconds(decompose_cube, cube, multiplet=multiplet, repeat=1)
        tracemalloc.start()
        linked = fit.link()
        memory = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        share = np.mean(linked.components["cloud"] >= 0)
        lines.append(
            [
                name,
                len(fit),
                len(linked.components),
                len(linked),
                f"{share:.0%}",
                f"{cost:.1f}",
                f"{memory / 1e6:.0f}",
            ]
        )
    header = [
        "Cube",
        "Components",
        "After linking",
        "Clouds",
        "In a cloud",
        "Times the decomposition's cost",
        "MB",
    ]
    return header, lines


if __name__ == "__main__":
    for part in (link_scores, link_costs):
        show(part.__name__, *part(), "--write" in sys.argv)
