"""The accuracy of fits of several spectra, and how their cost grows.

    python benchmarks/together.py [--write]

The spectra come from the independent sums of ``testbed``.
"""

import sys

import astropy.units as u
import numpy as np
from common import run_python, show
from testbed import cloud_oracle as oracle

from specutils_agd import decompose_together

COUNT = 300
V = np.arange(-25, 25, 0.12)
REST = {("13CO", 1): 110201.3543e6, ("13CO", 2): 220398.6842e6, ("C18O", 2): 219560.3541e6}


def draw(rng, narrowest, broadest):
    """Return the velocities and stddevs of one to four clouds, two to seven stddevs apart."""
    stddev = np.exp(rng.uniform(np.log(narrowest), np.log(broadest), rng.integers(1, 5)))
    velocity = np.cumsum(
        np.append(0, rng.uniform(1, 3.5, stddev.size - 1) * (stddev[1:] + stddev[:-1]))
    )
    return velocity - velocity.mean(), stddev


def ammonia(rng):
    velocity, stddev = draw(rng, 0.12, 0.6)
    kinetic, column = rng.uniform(9, 25, stddev.size), 10 ** rng.uniform(13.7, 14.7, stddev.size)
    clouds = np.column_stack([velocity, stddev, kinetic, rng.uniform(4, 8, stddev.size), column])
    result = decompose_together(
        oracle.ammonia_pair(clouds, 0.1, seed=rng.integers(2**30)), species="NH3"
    )
    return result, velocity, stddev, {"kinetic_temperature": kinetic, "column_density_NH3": column}


def ladder(rng):
    velocity, stddev = draw(rng, 0.25, 1.5)
    kelvin, column = (
        rng.uniform(8, 30, stddev.size),
        stddev * 10 ** rng.uniform(14.7, 16.3, stddev.size),
    )
    spectra = []
    for (name, j), rest in REST.items():
        clouds = zip(velocity, stddev, kelvin, column / (1 if name == "13CO" else 8), strict=True)
        spectra.append(
            oracle.radio(
                rng.normal(sum(oracle.rotor(name, j, V, *c) for c in clouds), 0.15), V, rest
            )
        )
    result = decompose_together(spectra, species=["13CO", "C18O"])
    return (
        result,
        velocity,
        stddev,
        {"excitation_temperature": kelvin, "column_density_13CO": column},
    )


def ions(rng):
    velocity, stddev = draw(rng, 2, 7)
    magnesium = 10 ** rng.uniform(11.7, 13.5, stddev.size)
    columns = [{"MgII": n, "FeII": n * 10 ** rng.uniform(-1, 0)} for n in magnesium]
    clouds = list(zip(1 + 2 * velocity / oracle.LIGHT, 2**0.5 * stddev, columns, strict=True))
    spectra = []
    for rest, *_ in [*oracle.IONS["MgII"], *oracle.IONS["FeII"]]:
        x = 2 * rest + np.arange(-3, 3, 0.04)
        spectra.append(
            oracle.spectrum(rng.normal(oracle.quasar(x, clouds, 0.12, 0), 0.02), x, u.one, u.AA)
        )
    result = decompose_together(
        spectra, species=["MgII", "FeII"], redshift=1, resolution=0.12 * u.AA
    )
    return result, velocity, stddev, {"column_density_MgII": magnesium}


def grade(kind):
    """Clouds match within one stddev, and a factor of two in width."""
    rng, total, matched, misses = np.random.default_rng(1), 0, 0, {}
    for _ in range(COUNT):
        result, velocity, stddev, truth = kind(rng)
        table, total = result.components, total + len(result) + velocity.size
        for row in table:
            k = np.argmin(abs(row["velocity"].value - velocity))
            width = row["velocity_fwhm"].value / (2.355 * stddev[k])
            if abs(row["velocity"].value - velocity[k]) < stddev[k] and 0.5 < width < 2:
                matched, velocity = (
                    matched + 1,
                    np.where(np.arange(stddev.size) == k, np.inf, velocity),
                )
                for name, values in truth.items():
                    miss = abs(row[name].value - values[k])
                    misses.setdefault(name, []).append(
                        [miss / values[k], miss / row[f"{name}_error"].value]
                    )
    for name, pairs in misses.items():
        share, pulls = np.transpose(pairs)
        cells = f"{np.median(share):.1%}", f"{np.mean(pulls < 1):.0%}", f"{np.mean(pulls < 3):.0%}"
        yield [kind.__name__, f"{2 * matched / total:.3f}", f"``{name}``", *cells]


SIZED = """
import sys, time, numpy as np, astropy.units as u
from specutils import Spectrum
from specutils_agd import decompose_together
def spectra(count):
    x = np.arange(200.0 * count)
    noise = np.random.default_rng(0).normal(size=(3, x.size))
    flux = 8 * np.exp(-0.5 * ((x % 200 - 100) / 4) ** 2) + noise
    return [Spectrum(flux=row * u.K, spectral_axis=x * u.km / u.s) for row in flux]
decompose_together(spectra(1))
data, start = spectra(int(sys.argv[1])), time.process_time()
print(len(decompose_together(data)), round(time.process_time() - start, 3))
"""

if __name__ == "__main__":
    write = "--write" in sys.argv
    header = ["Model", "F", "Quantity", "Median miss", "Within 1 error", "Within 3"]
    show(
        "together", header, [row for kind in (ammonia, ladder, ions) for row in grade(kind)], write
    )
    runs = {count: run_python(SIZED, count) for count in (10, 100, 1000)}
    sizes = [[600 * count, *said.split(), round(peak)] for count, (said, peak) in runs.items()]
    show("together_sizes", ["Channels", "Clouds", "Seconds", "Peak MB"], sizes, write)
