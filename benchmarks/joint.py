"""Measure the joint 21 cm fit: ``python benchmarks/joint.py [synthetic] [surveys] [--write]``.

The surveys are read from the folder that SPECUTILS_AGD_DATA names.
"""

import os
import sys
from pathlib import Path

import numpy as np
from common import seconds, show
from testbed.sight_lines import millennium, sponge, survey, synthetic

from specutils_agd import decompose, decompose_joint


def agreement(rows):
    """Describe rows of truth, value and error."""
    truth, value, error = rows.T
    low, middle, high = np.percentile(value / truth, [16, 50, 84])
    within = (f"{np.mean(abs(value - truth) < reach * error):.0%}" for reach in (1, 2))
    return [f"{middle:.2f}", f"{low:.2f} to {high:.2f}", *within]


def joint_synthetic():
    runs = {slabs: synthetic(150, slabs, seed=slabs) for slabs in (1, 2, 12)}
    lines = [
        ["Spin temperature", slabs, f"{len(spins)} of {clouds}", *agreement(spins)]
        for slabs, (spins, _, clouds) in runs.items()
    ]
    columns = np.vstack([run[1] for run in runs.values()])
    lines.append(["Total column", "all", "", *agreement(columns)])
    header = ["Quantity", "Slabs", "Clouds found", "Median over truth", "68% of ratios"]
    return [*header, "Within 1 error", "Within 2 errors"], lines


def joint_surveys():
    def fit_all(pairs):
        return [decompose_joint(*pair) for pair in pairs]

    def fit_apart(pairs):
        return [decompose(spectrum) for pair in pairs for spectrum in pair]

    folder, lines = Path(os.environ["SPECUTILS_AGD_DATA"]), []
    # The published velocities of 21-SPONGE come from an earlier reduction, up to 0.5 km/s off.
    for name, read, slack in (("21-SPONGE", sponge, 0.5), ("Millennium", millennium, 0)):
        sight_lines = list(read(folder))
        offsets, clouds, statuses = survey(sight_lines, slack)
        pairs = [pair for pair, _ in sight_lines]
        cost, apart = seconds(fit_all, pairs), seconds(fit_apart, pairs)
        found = f"{statuses['ok']} of {len(pairs)}", f"{offsets.size} of {clouds}"
        offset = f"{np.median(offsets):+.2f}", f"{np.median(abs(offsets)):.2f}"
        lines.append(
            [name, *found, *offset, f"{1e3 * cost / len(pairs):.0f}", f"{cost / apart:.1f}"]
        )
    header = ["Survey", 'Pairs "ok"', "Clouds found", "Median offset (dex)", "Median size (dex)"]
    return [*header, "CPU a pair (ms)", "Times its two spectra's"], lines


if __name__ == "__main__":
    parts = {"synthetic": joint_synthetic, "surveys": joint_surveys}
    for name in [name for name in parts if name in sys.argv] or parts:
        if name == "surveys" and not os.environ.get("SPECUTILS_AGD_DATA"):
            print("Set SPECUTILS_AGD_DATA to measure the surveys too.")
        else:
            show(parts[name].__name__, *parts[name](), "--write" in sys.argv)
