"""Notice spectra that need other settings than they were given."""

from dataclasses import replace

import numpy as np

from .._boundary.records import SpectrumFit
from .._boundary.solver import Solver


def _level(flux: np.ndarray) -> float:
    return float(np.partition(flux, flux.size // 2)[flux.size // 2])


def _has_continuum(flux: np.ndarray) -> bool:
    """Tell whether a spectrum is off zero at both ends, all along one, or nearly everywhere."""
    noise = _level(np.abs(flux[4:] - 2 * flux[2:-2] + flux[:-4])) / (0.6745 * 6**0.5)
    spread, size = np.ptp(flux), max(flux.size // 20, 3)
    # The medians of five blocks from each end inwards.
    blocks = np.array([flux[: 5 * size], flux[: -5 * size - 1 : -1]]).reshape(2, 5, size)
    levels = np.partition(blocks, size // 2)[..., size // 2]
    margin = max(3 * noise, 0.01 * spread)
    if abs(levels[:, 0]).min() > margin or np.mean(np.abs(flux) > margin) > 0.9:
        return True
    # A faint continuum shows only in the medians, and is flatter than the wing of a line.
    faint = max(noise * max(1, 5 / size**0.5), 0.003 * spread)
    levels *= np.sign(levels[:, :1])
    return bool((levels.min(axis=1) > np.maximum(faint, 0.4 * levels.max(axis=1))).any())


def _has_other_sign(fit: SpectrumFit, flux: np.ndarray, sign: float) -> bool:
    """Tell whether clear lines of the sign that was not looked for would fit better."""
    if (degree := fit.solver.settings.baseline) is not None:
        # Not the fitted baseline, which lines of the wrong sign may have dragged away.
        x = fit.spectrum.axis.values[fit.used]
        flux = flux - np.polynomial.Chebyshev.fit(x, flux, degree, full=True)[0](x)
    flux = flux - _level(flux)
    if len(fit.solution.components) > 0 and (sign * flux).max() > -(sign * flux).min():
        return False
    solver = fit.solver
    settings = replace(solver.settings, sign="negative" if sign > 0 else "positive")
    other = Solver(solver.axis, settings, solver.inside).solve(fit.spectrum)
    if other.components["significance"].max(initial=0) < 7:
        return False
    # With a baseline, many lines of the wrong sign can imitate one of the right sign.
    ours, theirs = (
        (fit.spectrum.flux - solver.evaluate(solution))[0, fit.used].var()
        for solution in (fit.solution, other)
    )
    price = settings.penalty * (len(other.components) - len(fit.solution.components))
    return bool(flux.size * (ours - theirs) > price * theirs)


def advise(fit: SpectrumFit) -> str | None:
    """Return what to warn of, if anything."""
    settings = fit.solver.settings
    flux = fit.spectrum.flux[0, fit.used].astype(float)
    if flux.size < 16 or flux.min() == flux.max():
        return None
    if settings.baseline is None and _has_continuum(flux):
        level = _level(flux)
        if 0.7 < level < 1.3 and flux.max() < 2:
            return (
                f"the spectrum lies near {level:.2g}, not zero: if it is I/I0, pass it through "
                "optical_depth (--tau) first; else fit the continuum with baseline= (--baseline)"
            )
        return (
            "the spectrum does not return to zero, so components may be continuum; "
            "fit that with baseline= (--baseline), a polynomial degree"
        )
    if settings.sign != "both":
        sign, other = (1, "negative") if settings.sign == "positive" else (-1, "positive")
        if _has_other_sign(fit, flux, sign):
            return (
                f"there is a clear {other} line, and only {settings.sign} lines were looked for; "
                f"use sign='{other}' or sign='both' (--sign)"
            )
    return None
