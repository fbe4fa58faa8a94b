"""Auto mode on five flaws that set none of its constants, and that no term was made for.

python benchmarks/unforeseen.py [--write]
"""

import sys
import warnings

import astropy.units as u
import numpy as np
from common import show
from specutils import Spectrum
from testbed import suites

from specutils_agd import AGDWarning, Settings, decompose

X = np.arange(1000.0)


def glitch(rng, lines, noise):
    """A detector's jump that decays, as after a cosmic ray."""
    start = rng.uniform(100, 900)
    return (
        lines
        + noise
        + rng.uniform(5, 20) * (start < X) * np.exp(-abs(X - start) / rng.uniform(10, 60))
    )


def quantised(rng, lines, noise):
    """Steps of digitisation that are up to twice the noise."""
    step = rng.uniform(1, 2)
    return step * np.round((lines + noise) / step + rng.uniform())


def comb(rng, lines, noise):
    """Every so many channels are offset, as by an interleaved sampler."""
    return lines + noise + rng.uniform(3, 10) * (X % rng.choice([32, 64]) == 7)


def scallops(rng, lines, noise):
    """A polyphase filter's dips, between equal sub-bands."""
    return (
        lines + noise - rng.uniform(3, 10) * np.cos(np.pi * X / rng.choice([125, 200, 250])) ** 20
    )


def swelling(rng, lines, noise):
    """Noise that rises smoothly to several times its level, as under an ozone line."""
    bump = np.exp(-0.5 * ((X - rng.uniform(0, 1000)) / rng.uniform(40, 120)) ** 2)
    return lines + noise * (1 + rng.uniform(1, 3) * bump)


def grade(flaw, count=200):
    """Return the shares that are right, that are warned of, and that are wrong in silence."""
    rng, outcomes = np.random.default_rng(1), []
    for _ in range(count):
        size = rng.integers(1, 4)
        means = rng.permutation([250, 500, 750])[:size] + rng.uniform(-80, 80, size)
        truth = np.column_stack([rng.uniform(8, 30, size), means, rng.uniform(2, 8, size)])
        flux = flaw(rng, suites.evaluate(X, truth), rng.normal(size=X.size))
        with warnings.catch_warnings(record=True, action="always", category=AGDWarning) as caught:
            result = decompose(
                Spectrum(flux=flux * u.K, spectral_axis=X * u.km / u.s), Settings.auto()
            )
        found = np.column_stack(
            [result.components[n].value for n in ("amplitude", "mean", "stddev")]
        )
        right = len(found) == size == suites.matches(found, truth, suites.STRICT_RULE)
        doubted = bool(caught) or result.status not in ("ok", "no signal")
        outcomes.append([right, not right and doubted, not right and not doubted])
    return np.mean(outcomes, axis=0)


if __name__ == "__main__":
    rows = [
        [flaw.__doc__.rstrip("."), *(f"{share:.0%}" for share in grade(flaw))]
        for flaw in (glitch, quantised, comb, scallops, swelling)
    ]
    header = ["Flaw", "Right", "Wrong, with a warning", "Wrong, with none"]
    show("unforeseen", header, rows, "--write" in sys.argv)
