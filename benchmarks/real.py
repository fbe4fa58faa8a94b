"""Measure what real spectra can show with no truth: ``python benchmarks/real.py [--write]``."""

import sys

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Table
from common import real_spectra, rows, show, stack
from specutils import Spectrum
from testbed import suites

from specutils_agd import Settings, decompose

KMS = u.km / u.s


def sponge(*columns):
    """Return the distinct spectra of 21-SPONGE, as (x, flux, error)."""
    found = {}
    for file in sorted((suites.DATA / "sponge" / "spectra").glob("*.fits")):
        values = np.array([np.ravel(fits.getdata(file)[name]) for name in columns], float)
        values = values[:, np.isfinite(values).all(axis=0)]
        found[values[1].tobytes()] = values
    return list(found.values())


def pixels(name, rng):
    return [(np.arange(f.size) * 1.0, f, None) for f in rng.permutation(real_spectra(name))[:200]]


def repeat_rate(spectra, rng):
    """Return how often the components survive changes that carry no information."""
    same = []
    for x, flux, error in spectra:
        first = decompose(stack(x, flux, error))
        found = rows(first.components)
        shaken = flux + rng.normal(0, 0.01 * first.noise.value, flux.size)
        for sign, cut, values in (1, np.s_[1:], flux), (-1, np.s_[:-1], flux), (1, ..., shaken):
            changed = stack(sign * x[cut], values[cut], None if error is None else error[cut])
            again = rows(decompose(changed).components) * [1, sign, 1]
            same.append(
                len(again) == len(found) == suites.matches(again, found, suites.STRICT_RULE)
            )
    return np.mean(same)


def repeats():
    rng = np.random.default_rng(301)
    sets = {
        "21-SPONGE absorption": sponge("v_tau", "tau", "sigma_tau"),
        "21-SPONGE emission": sponge("v_Tb", "Tb", "sigma_Tb"),
        **{name: pixels(name, rng) for name in ("GHIGLS", "GRS", "L1448", "NGC 2403")},
    }
    lines = [[name, len(each), f"{repeat_rate(each, rng):.2f}"] for name, each in sets.items()]
    return ["Data", "Spectra", "The same components"], lines


def galaxies():
    folder, shares = suites.DATA / "galaxies", []
    for row in Table.read(folder / "reference.csv"):
        data = fits.getdata(folder / row["file"])
        band = Spectrum(flux=data["FLUX"] * u.mJy, spectral_axis=data["VHELIO"] * KMS)
        region = row["low_kms"] * KMS, row["high_kms"] * KMS
        area = decompose(band, Settings.auto()).measure(region)["area"]
        shares.append(area.value / row["flux_mjy_kms"])
    within, lost = np.sum(abs(np.subtract(shares, 1)) < 0.2), np.sum(np.less(shares, 0.5))
    return ["Galaxies", "Flux within 20%", "Over half lost"], [[len(shares), within, lost]]


if __name__ == "__main__":
    for part in repeats, galaxies:
        show(part.__name__, *part(), "--write" in sys.argv)
