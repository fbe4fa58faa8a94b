"""What a telescope did to the lines of a molecule: its beam, and its scale of temperature."""

import warnings
from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np

from .._exceptions import AGDWarning
from .._units import temperature_scale

# Beams differ if their major or their minor axes do by this share.
_SAME_BEAM = 0.1
_DONE = "set meta['temperature_scale'] = 'Tmb'"


def _header(data: Any) -> Any:
    # A cube makes its public header anew at each use.
    header = (data.meta or {}).get("header", getattr(data, "_header", None))
    return header if hasattr(header, "get") else {}


def _number(header: Any, keyword: str) -> float:
    value = header.get(keyword)
    return float(value) if isinstance(value, int | float) else 0.0


def _beam_axes(data: Any) -> tuple[float, float]:
    """Return the FWHM of the beam's two axes in arcsec; zero if they are not known."""
    meta, header = data.meta or {}, _header(data)
    if (beams := getattr(data, "beams", None)) is not None:
        beam = beams[np.argsort(beams.sr)[len(beams) // 2]]
    elif "beam" in meta:
        beam = meta["beam"]
    else:
        major = 3600 * _number(header, "BMAJ")
        return major, 3600 * _number(header, "BMIN") or major
    if not hasattr(beam, "major"):
        return 0.0, 0.0
    return beam.major.to_value(u.arcsec), beam.minor.to_value(u.arcsec)


def check_beams(spectra: Mapping[Any, Any], molecular: bool) -> None:
    """Raise if ratios of lines from different beams would give temperatures; else warn."""
    axes = np.array([_beam_axes(data) for data in spectra.values()])
    axes = axes[axes[:, 0] > 0]
    if not len(axes) or np.all(axes.max(axis=0) <= (1 + _SAME_BEAM) * axes.min(axis=0)):
        return
    sizes = (f"{a:.3g}" if a == b else f"{a:.3g} x {b:.3g}" for a, b in np.unique(axes, axis=0))
    fault = f"the beams differ ({', '.join(sizes)} arcsec), which biases ratios of lines"
    if molecular:
        raise ValueError(
            f"{fault} and so temperatures and columns; convolve cubes to the largest beam, as "
            "cube.convolve_to(beam) does, or if the cloud fills every beam set meta['beam'] = None"
        )
    warnings.warn(f"{fault}; convolve the data to a common beam", AGDWarning, stacklevel=3)


def main_beam_factor(key: Any, data: Any) -> float:
    """Return what turns a spectrum's or a cube's kelvin into main-beam temperatures."""
    header = _header(data)
    stated = (data.meta or {}).get("temperature_scale")
    scale = temperature_scale(stated, header.get("BUNIT"), header.get("TEMPSCAL"))
    efficiency, source = _number(header, "ETAMB"), "ETAMB"
    if scale is None and 0 < efficiency < 1:
        warnings.warn(
            f"spectrum {key} has ETAMB but names no scale, so its kelvin are taken as main-beam "
            "temperatures; set meta['temperature_scale'] to 'Ta*' or 'Tmb'",
            AGDWarning,
            stacklevel=5,
        )
    if scale in (None, "Tmb"):
        return 1.0
    # CLASS makes these two equal for as long as the main beam's efficiency is not known.
    if not efficiency and 0 < _number(header, "BEAMEFF") < _number(header, "FORWEFF"):
        efficiency, source = header["BEAMEFF"] / header["FORWEFF"], "BEAMEFF / FORWEFF"
    if scale != "Ta*" or not 0 < efficiency <= 1:
        header_way = "give its header ETAMB, the main beam's efficiency, or " * (scale == "Ta*")
        raise ValueError(
            f"spectrum {key} is in {scale}, and molecules need main-beam temperatures; "
            f"{header_way}convert it and {_DONE}"
        )
    warnings.warn(
        f"spectrum {key} is in Ta*, so it is divided by {source} = {efficiency:.3g} for "
        f"temperatures and columns; if you have converted it already, {_DONE}",
        AGDWarning,
        stacklevel=5,
    )
    return 1 / efficiency
