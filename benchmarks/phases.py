"""How well `phases` divides hydrogen, on simulated gas and on real sight lines.

    python benchmarks/phases.py [simulated] [real] [--write]

Real spectra are read from the folder that SPECUTILS_AGD_DATA names.
"""

import sys

import numpy as np
from common import seconds, show, stack
from testbed import gas, suites
from testbed.sight_lines import millennium, sponge

from specutils_agd import decompose, decompose_cube, decompose_joint

SEEDS = range(501, 505)  # not those on which the numbers were set


def columns(found, suffix=""):
    return np.array([found[f"column_density_{n}{suffix}"].value for n in gas.PHASES]) / 1.823e18


def simulated():
    lines = []
    for name, options in gas.KINDS.items():
        runs = []
        for seed in SEEDS:
            truth = gas.make(32, seed, **options)
            found = decompose_cube(stack(truth.x, truth.flux)).phases()
            areas = np.array(list(truth.areas.values()))
            off, means = columns(found) - areas, areas.mean(axis=(1, 2))
            covered = np.mean(abs(off[0]) < 2 * columns(found, "_error")[0])
            errors = np.sqrt(np.mean(off**2, axis=(1, 2))) / means
            runs.append([*errors, 1 + off[0].mean() / means[0], covered])
        *figures, covered = np.mean(runs, axis=0)
        lines.append([name, *(f"{each:.2f}" for each in figures), f"{covered:.0%}"])
    image = stack(truth.x, truth.flux)
    cost = seconds(decompose_cube(image).phases) / seconds(decompose_cube, image)
    print(f"phases takes {cost:.2f} of the decomposition's time")
    return ["Gas", "Cold", "Lukewarm", "Warm", "Cold gas found", "Within two errors"], lines


def real():
    """Compare the cold fraction from emission with that from absorption and emission together."""
    lines = []
    for name, read in (("21-SPONGE", sponge), ("Millennium", millennium)):
        pairs = []
        for (tau, emission), _ in read(suites.DATA):
            both = decompose_joint(tau, emission)
            if both.status == "ok":
                alone = decompose(emission).phases()["cold_fraction"]
                pairs.append([float(both.cold_fraction), float(alone)])
        joint, alone = np.transpose(pairs)
        figures = joint.mean(), alone.mean(), np.sqrt(np.mean((alone - joint) ** 2)), joint.std()
        lines.append([name, len(pairs), *(f"{each:.2f}" for each in figures)])
    header = ["Survey", "Sight lines", "Mean, with absorption", "Mean, from emission"]
    return [*header, "R.m.s. difference", "R.m.s. if the mean is guessed"], lines


if __name__ == "__main__":
    parts = simulated, real
    for part in [part for part in parts if part.__name__ in sys.argv] or parts:
        show(f"phases_{part.__name__}", *part(), "--write" in sys.argv)
