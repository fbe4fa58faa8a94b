"""Spectra of molecular and atomic clouds, by direct sums that share no code with the package."""

import astropy.units as u
import numpy as np
from astropy.constants import c, h, k_B
from astropy.modeling.physical_models import BlackBody
from scipy.special import wofz
from specutils import Spectrum

from .line_oracle import LIGHT, blurred, line_table

KELVIN = (h / k_B).to_value(u.K / u.Hz)
AMMONIA = {1: (23694.4955e6, 1.712e-7), 2: (23722.633335e6, 2.291e-7)}
ROTORS = {"13CO": (55101.0e6, 0.11046), "C18O": (54891.42e6, 0.11049)}  # B in Hz, dipole in debye
ROTORS |= {"CS": (24495.4e6, 1.958), "HCO+": (44594.2e6, 3.93)}
ROTORS |= {"HCN": (44315.9e6, 2.985), "N2H+": (46586.9e6, 3.4)}
IONS = {
    "MgII": [(2796.3543, 0.6155, 2.625e8), (2803.5315, 0.3058, 2.595e8)],
    "FeII": [(2586.65, 0.0691, 2.72e8), (2600.1729, 0.239, 2.70e8)],
}


def white(shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def spectrum(flux, x, unit=u.K, axis_unit=u.km / u.s, **others):
    if np.ndim(flux) > 1 and hasattr(Spectrum, "spectral_axis_index"):
        others.setdefault("spectral_axis_index", np.ndim(flux) - 1)
    return Spectrum(flux=flux * unit, spectral_axis=x * axis_unit, **others)


def brightness(hertz, kelvin, tau):
    each = [BlackBody(t * u.K)(hertz * u.Hz) for t in (kelvin, 2.7255)]
    above = (each[0] - each[1]).to_value(u.K, u.brightness_temperature(hertz * u.Hz))
    return -above * np.expm1(-tau)


def gaussian_depth(v, velocity, sigma, hertz, einstein, upper, kelvin):
    section = (
        (c.cgs.value / hertz) ** 3 * einstein / (8 * np.pi) * np.expm1(KELVIN * hertz / kelvin)
    )
    return (
        section
        * upper
        * np.exp(-0.5 * ((v - velocity) / sigma) ** 2)
        / (1e5 * sigma * np.sqrt(2 * np.pi))
    )


def rotor(name, j, v, velocity, sigma, kelvin, column):
    """The J to J - 1 line, with its Einstein coefficient from the dipole moment."""
    constant, debye = ROTORS[name]
    hertz, levels = 2 * constant * j, np.arange(80)
    einstein = (
        64
        * np.pi**4
        * hertz**3
        * (1e-18 * debye) ** 2
        / (3 * h.cgs.value * c.cgs.value**3)
        * j
        / (2 * j + 1)
    )
    weights = (2 * levels + 1) * np.exp(-KELVIN * constant * levels * (levels + 1) / kelvin)
    upper = column * weights[j] / weights.sum()
    return brightness(
        hertz, kelvin, gaussian_depth(v, velocity, sigma, hertz, einstein, upper, kelvin)
    )


def ammonia(j, v, velocity, sigma, kinetic, excitation, column):
    rotation = kinetic / (1 + kinetic / 41.18 * np.log(1 + 0.6 * np.exp(-15.7 / kinetic)))
    weights = {
        n: (2 * n + 1) * np.exp(-KELVIN * (298117.06e6 * n + 186726.36e6 * n * n) / rotation)
        for n in (1, 2, 4, 5, 7)
    }
    (hertz, einstein), table = AMMONIA[j], line_table(f"nh3_{j}{j}")
    upper = column * weights[j] / sum(weights.values()) / (1 + np.exp(KELVIN * hertz / excitation))
    offsets = LIGHT * (1 - table["rest"].to_value(u.Hz) / hertz)
    depths = gaussian_depth(
        v[:, None] - offsets, velocity, sigma, hertz, einstein, upper, excitation
    )
    return brightness(hertz, excitation, depths @ table["strength"] / table["strength"].sum())


def radio(flux, v, hertz, **others):
    return spectrum(flux, v, rest_value=hertz * u.Hz, velocity_convention="radio", **others)


def ammonia_pair(clouds, noise=0.05, shape=(), seed=0):
    v = np.arange(-30, 30, 0.1)
    each = [
        sum(ammonia(j, v, *cloud) for cloud in clouds) + noise * white((*shape, v.size), seed + j)
        for j in (1, 2)
    ]
    return [radio(flux, v, AMMONIA[j][0]) for j, flux in zip((1, 2), each, strict=True)]


def ion_depth(x, z, b, **columns):
    total = 0 * x
    for name, column in columns.items():
        for rest, f, damping in IONS[name]:
            place = LIGHT * (x / (rest * (1 + z)) - 1) / b + 1j * damping * rest * 1e-13 / (
                4 * np.pi * b
            )
            total += 1.49736e-15 * column * f * rest / b * wofz(place).real
    return total


def quasar(x, clouds, fwhm=0.3, noise=0.01):
    flux = blurred(
        lambda fine: np.exp(-sum(ion_depth(fine, *cloud[:2], **cloud[2]) for cloud in clouds)),
        x,
        fwhm,
    )
    return flux + noise * white(x.size)
