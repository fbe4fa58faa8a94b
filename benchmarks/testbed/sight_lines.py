"""Sight lines of 21 cm absorption and emission, simulated and real, and the scores of their fits.

The published temperatures are those of Murray et al. (2015) for 21-SPONGE and Heiles & Troland
(2003) for Millennium.
"""

from collections import Counter

import astropy.units as u
import numpy as np
from astropy.table import Table
from scipy.optimize import linear_sum_assignment
from specutils import Spectrum

from specutils_agd import decompose_joint, optical_depth, read_spectrum

KMS = u.km / u.s
FWHM = np.sqrt(8 * np.log(2))


def gaussian(v, peak, mean, fwhm):
    return peak * np.exp(-0.5 * ((v - mean) * FWHM / fwhm) ** 2)


def sight_line(rng, slabs=2):
    """Return two spectra, the clouds (tau, mean, FWHM, spin temperature) and the total column.

    Light is carried through one layer at a time. The warm gas has an opacity of its own, and
    each component is cut into ``slabs`` that lie at random between the clouds.
    """
    n, k = rng.integers(1, 6), rng.integers(1, 4)
    spin = np.exp(rng.uniform(np.log(25), np.log(200), n))
    fwhm = np.sqrt(spin / 21.87 + rng.uniform(0.5, 4, n) ** 2)
    clouds = np.c_[10 ** rng.uniform(-1.6, 0.4, n), rng.uniform(-12, 12, n), fwhm, spin]
    warm = np.c_[rng.uniform(2, 15, k), rng.uniform(-15, 15, k), rng.uniform(18, 35, k)]
    cut = [
        (share * peak / 7000, mean, width, 7000)
        for peak, mean, width in warm
        for share in rng.dirichlet(np.ones(slabs))
    ]
    layers = rng.permutation(np.vstack([clouds, cut]))
    v_tau, v = np.arange(-50, 50, 0.4), np.arange(80, -80, -0.16)
    bright = np.full(v.size, 2.73)
    for *line, temperature in layers:
        passed = np.exp(-gaussian(v, *line))
        bright = bright * passed + temperature * (1 - passed)
    tau = sum(gaussian(v_tau, *line) for *line, _ in layers)
    tau = rng.normal(tau, 10 ** rng.uniform(-3, -2.3))
    noise = np.convolve(rng.normal(0, rng.uniform(0.1, 0.4), v.size), [0.25, 0.5, 0.25], "same")
    column = 1.823e18 * 1.0645 * (layers[:, 0] * layers[:, 2] * layers[:, 3]).sum()
    return (
        Spectrum(flux=tau * u.one, spectral_axis=v_tau * KMS),
        Spectrum(flux=(bright - 2.73 + noise) * u.K, spectral_axis=v * KMS),
        clouds,
        column,
    )


def match(result, known, slack=0.0):
    """Return the known and fitted spin temperatures, and the error, of the clouds found.

    A match lies within half a FWHM (plus ``slack``), and within a factor of 2 in width and 3 in
    optical depth. Temperatures play no part in it.
    """
    found = result.components[np.isfinite(result.components["spin_temperature"])]
    tau, mean, fwhm, spin = known.T[:, :, None]
    offsets = np.abs(
        [
            (found["mean"].value - mean) / (0.5 * fwhm + slack),
            np.log2(found["fwhm"].value / fwhm),
            np.log(found["optical_depth"].value / tau) / np.log(3),
        ]
    )
    allowed = offsets.max(axis=0) < 1
    i, j = linear_sum_assignment(np.where(allowed, (offsets**2).sum(axis=0), 1e6))
    fitted = (found[name].value[j] for name in ("spin_temperature", "spin_temperature_error"))
    return np.column_stack([spin[i, 0], *fitted])[allowed[i, j]]


def synthetic(count, slabs, seed):
    """Return rows of truth, value and error for temperatures and for columns, and the clouds."""
    rng, spins, columns, clouds = np.random.default_rng(seed), [], [], 0
    for _ in range(count):
        absorption, emission, known, column = sight_line(rng, slabs)
        result = decompose_joint(absorption, emission)
        deep = known[known[:, 0] > 0.05]
        clouds += len(deep)
        spins.append(match(result, deep))
        columns.append([column, result.column_density.value, result.column_density_error.value])
    return np.vstack(spins), np.array(columns), clouds


def read_pair(path):
    if path.suffix == ".fits":
        return read_spectrum(path, columns="1,2,3"), read_spectrum(path, columns="4,5,6")
    return optical_depth(read_spectrum(path, columns="1,2")), read_spectrum(path, columns="1,3")


def survey(sight_lines, slack):
    """Fit each (pair, published clouds); return the offsets in dex, the clouds and the statuses."""
    statuses, matched, clouds = Counter(), [], 0
    for pair, known in sight_lines:
        result = decompose_joint(*pair)
        statuses[result.status] += 1
        known = known[(known[:, 0] > 0.1) & (known[:, 3] > 0)]
        clouds += len(known)
        matched.append(match(result, known, slack))
    published, value, _ = np.vstack(matched).T
    return np.log10(value / published), clouds, statuses


def sponge(folder, every=1):
    table = Table.read(folder / "sponge/SPONGE_DR1_absparams.fits")
    names = np.char.strip(np.array(table["NAMES"], str))
    known = np.column_stack([np.array(table[n], float) for n in ("TAU0", "VCEN", "FWHM0", "TS")])
    for path in sorted(folder.glob("sponge/spectra/*.fits"))[::every]:
        # A source that was later split into lobes is compared once, with the first.
        own = names == (path.stem if path.stem in names else path.stem.removesuffix("A"))
        yield read_pair(path), known[own]


def millennium(folder, every=1):
    table = Table.read(folder / "millennium/component_fit_params.csv")
    table = table[table["CNM"] != -99]
    known = np.column_stack([table[name] for name in ("tau", "VLSR", "DelV", "Tspin")])
    for path in sorted(folder.glob("millennium/spectra/*.txt"))[::every]:
        yield read_pair(path), known[table["Name"] == path.stem]
