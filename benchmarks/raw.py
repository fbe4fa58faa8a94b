"""What automatic baselines recover in raw cubes, and what they cost.

    python benchmarks/raw.py [--write]

Each cube holds a cloud with a velocity gradient, and one flaw in units of the noise.
"""

import sys
import warnings

import numpy as np
from common import by_spectrum, seconds, show, stack
from testbed import suites

from specutils_agd import AGDWarning, Settings, decompose_cube

X = np.linspace(-30, 30, 256)


def cloud(side):
    """Return the components of each pixel, as (rows, columns, components, 3)."""
    y, x = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    broad = [1 + 3 * np.exp(-(x**2) - y**2), 3 * y - 2, 3.5 + 0 * x]
    narrow = [3 + x, 9 + 2 * x, 0.8 + 0 * x]
    return np.moveaxis([broad, narrow], (0, 1), (2, 3))


def flaws(side, rng):
    """Return some baselines, by name."""
    y, x, t = np.meshgrid(*(np.linspace(-1, 1, n) for n in (side, side, X.size)), indexing="ij")

    def cubic(*shape):
        return sum(rng.normal(0, 2, (*shape, 1)) * t**power for power in range(4))

    return {
        "None": 0 * t,
        "A drifting cubic": cubic(1, 1) + x * cubic(1, 1) + y * cubic(1, 1),
        "A cubic for each scan row": cubic(side, 1),
        "A cubic for each pixel": cubic(side, side),
        "A standing wave": np.sin(23 * t + 2 * x),
        "A wave with a phase for each row": np.sin(23 * t + rng.uniform(0, 7, (side, 1, 1))),
        "A continuum source": 30 * np.exp(-(x**2 + y**2) * 50) * (1 + t / 10),
    }


def raw_baselines(side=80):
    rng, truth, lines = np.random.default_rng(7), cloud(side), []
    truth = list(truth.reshape(-1, 2, 3))
    data = np.reshape([suites.evaluate(X, row) for row in truth], (side, side, -1))
    data += rng.normal(size=data.shape)
    default = seconds(decompose_cube, stack(X, data), workers=1, repeat=1)
    for name, baseline in flaws(side, rng).items():
        image = stack(X, data + baseline)
        fits = [decompose_cube(image, Settings.auto(), neighbors=n) for n in (False, True)]
        scores = [suites.f_score(by_spectrum(fit), truth, suites.STRICT_RULE) for fit in fits]
        errors = [np.sqrt(np.mean((f.baseline_cube().flux.value - baseline) ** 2)) for f in fits]
        cost = seconds(decompose_cube, image, Settings.auto(), workers=1, repeat=1) / default
        lines.append([name, *(f"{value:.2f}" for value in (*scores, *errors)), f"{cost:.1f}"])
    header = ["Baseline", "Strict F, alone", "F, pooled", "Error / noise, alone", "Error, pooled"]
    return [*header, "Times the default's cost"], lines


if __name__ == "__main__":
    warnings.simplefilter("ignore", AGDWarning)
    show("raw_baselines", *raw_baselines(), "--write" in sys.argv)
