"""Line models written out from their definitions, with SciPy and astropy alone."""

from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.constants import c
from astropy.table import QTable
from scipy.ndimage import gaussian_filter1d
from scipy.special import voigt_profile

import specutils_agd

LIGHT = c.to_value(u.km / u.s)
FWHM = np.sqrt(8 * np.log(2))
# Table 2 of Morton (2003): the wavelength in vacuum, f, and the damping constant.
IONS = {
    "lya": [(1215.67, 0.4164, 6.265e8)],
    "civ": [(1548.204, 0.1899, 2.643e8), (1550.781, 0.09475, 2.628e8)],
    "mgii": [(2796.3543, 0.6155, 2.625e8), (2803.5315, 0.3058, 2.595e8)],
    "nai_d": [(5891.5833, 0.6408, 6.157e7), (5897.5581, 0.3201, 6.139e7)],
}


def line_table(name):
    if name in IONS:
        names = "rest", "oscillator_strength", "damping"
        return QTable(rows=IONS[name], names=names, units=(u.AA, None, 1 / u.s))
    return QTable.read(Path(specutils_agd.__file__).parent / f"_models/tables/{name}.ecsv")


def gaussian(x, amplitude, mean, stddev):
    return amplitude * np.exp(-0.5 * ((x - mean) / stddev) ** 2)


def lorentzian(x, amplitude, mean, stddev):
    return amplitude / (1 + (2 * (x - mean) / (FWHM * stddev)) ** 2)


def voigt(x, amplitude, mean, stddev, lorentz_fwhm):
    """Of a given height and whole FWHM, by the formula of Olivero & Longbothum for that."""
    sigma = np.sqrt((FWHM * stddev - 0.5346 * lorentz_fwhm) ** 2 - 0.2166 * lorentz_fwhm**2) / FWHM
    gamma = lorentz_fwhm / 2
    return amplitude * voigt_profile(x - mean, sigma, gamma) / voigt_profile(0, sigma, gamma)


def hyperfine(name):
    """Return a molecule's spectrum as a function of radio velocity, in km/s."""
    table = line_table(name)
    ratios = (table["rest"] / u.Quantity(table.meta["reference"])).to_value(u.one)[:, None]
    shares = np.array(table["strength"])[:, None] / sum(table["strength"])

    def values(v, amplitude, mean, stddev, tau):
        centres = LIGHT - ratios * (LIGHT - mean)
        depth = tau * gaussian(v, shares, centres, stddev * ratios).sum(axis=0)
        return amplitude * np.expm1(-depth) / np.expm1(-tau * shares.max())

    return values


def optical_depth(name, wavelength, column, z, b):
    """Of an ion, for wavelengths in Angstrom, a column in 1/cm2 and b in km/s."""
    total = 0
    for rest, f, damping in line_table(name).iterrows():
        rest = rest.to_value(u.AA)
        v = LIGHT * (wavelength / (rest * (1 + z)) - 1)
        gamma = damping.value * rest * 1e-13 / (4 * np.pi)
        total += column * f * rest / 3.768e14 * voigt_profile(v, b / 2**0.5, gamma)
    return total


def nebula(wavelength, z, sigma, **fluxes):
    """Emission lines of given total fluxes, with a velocity dispersion in km/s."""
    table, total = line_table("nebular"), 0 * wavelength
    for name, flux in fluxes.items():
        rows = table[table["name"] == name]
        for rest, strength in rows.iterrows("rest", "strength"):
            centre = rest.value * (1 + z)
            stddev, share = centre * sigma / LIGHT, strength / sum(rows["strength"])
            total += gaussian(
                wavelength, flux * share / stddev / np.sqrt(2 * np.pi), centre, stddev
            )
    return total


def blurred(function, x, fwhm, fine=8):
    """Convolve a function with a Gaussian, and sample it at the even positions ``x``."""
    step, pad = (x[1] - x[0]) / fine, 40 * fine
    grid = x[0] + step * np.arange(-pad, fine * x.size + pad)
    return gaussian_filter1d(function(grid), fwhm / FWHM / step, truncate=6)[pad:-pad:fine]
