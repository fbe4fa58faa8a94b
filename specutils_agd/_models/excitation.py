"""How bright and how deep a molecule's transitions are, at given temperatures.

The formulas are those of Mangum & Shirley (2015, PASP 127, 266), for a cloud that fills the beam.
"""

from typing import Any

import numpy as np
from astropy import constants

from .species_tables import Species, Transition

_BACKGROUND = 2.7255  # K
# Above these kelvin, ammonia's (1,1) and (2,2) lines give only a lower limit to its temperature.
HOTTEST_AMMONIA = 40.0
_KELVIN_PER_HZ = float((constants.h / constants.k_B).si.value)
_LIGHT_CM = float(constants.c.cgs.value)
# Ammonia's rotational constants B and C in Hz (Poynter & Kakar 1975, ApJS 29, 87), and the
# metastable levels of its para form.
_AMMONIA_B, _AMMONIA_C = 298117.06e6, 186726.36e6
_PARA = np.array([1, 2, 4, 5, 7, 8, 10, 11])
_ROTOR_LEVELS = np.arange(200)


def background(species: Species) -> float:
    """Return the kelvin of the cosmic background where a molecule is."""
    return _BACKGROUND * (1 + species.redshift)


def contrast(species: Species, transition: Transition, excitation: Any) -> Any:
    """Return the Rayleigh-Jeans kelvin by which we see a thick line exceed the background."""
    quantum = _KELVIN_PER_HZ * transition.rest
    line, behind = (quantum / np.expm1(quantum / t) for t in (excitation, background(species)))
    return (line - behind) / (1 + species.redshift)


def _rotor_share(species: Species, transition: Transition, temperature: Any) -> Any:
    """Return the share of a rigid rotor's molecules that are in a transition's upper level."""
    lowest = min(species.transitions, key=lambda each: each.upper)
    step = _KELVIN_PER_HZ * lowest.rest / (2 * lowest.upper) / np.asarray(temperature)[..., None]
    levels = (2 * _ROTOR_LEVELS + 1) * np.exp(-step * _ROTOR_LEVELS * (_ROTOR_LEVELS + 1))
    return levels[..., transition.upper] / levels.sum(axis=-1)


def depth_per_column(species: Species, transition: Transition, excitation: Any) -> Any:
    """Return the optical depth, integrated over km/s, of one molecule in a square cm.

    For ammonia the molecule is one in the transition's two levels.
    """
    ratio = _KELVIN_PER_HZ * transition.rest / excitation
    if species.model == "ammonia":
        upper = 1 / (1 + np.exp(ratio))
    else:
        upper = _rotor_share(species, transition, excitation)
    section = (_LIGHT_CM / transition.rest) ** 3 * transition.strength / (8e5 * np.pi)
    return section * upper * np.expm1(ratio)


def metastable_share(transition: Transition, kinetic: Any) -> Any:
    """Return the share of para-ammonia in a transition's levels.

    The rotational temperature is that of Swift et al. (2005, ApJ 620, 823), for cold gas.
    """
    rotation = kinetic / (1 + kinetic / 41.18 * np.log1p(0.6 * np.exp(-15.7 / kinetic)))
    energies = _KELVIN_PER_HZ * (_AMMONIA_B * _PARA + _AMMONIA_C * _PARA**2)
    levels = (2 * _PARA + 1) * np.exp(-energies / np.asarray(rotation)[..., None])
    return levels[..., _PARA.tolist().index(transition.upper)] / levels.sum(axis=-1)
