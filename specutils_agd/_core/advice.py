"""Put the causes of doubt into words: each cause, and the option that helps."""

from collections import Counter

import numpy as np

from .._inputs.spectra import Spectra
from .._records.records import CubeFit, SpectrumFit
from .._settings import Settings
from .._solver.calls import BandSolver
from .._solver.codes import CAUSES, FLAGS
from .._solver.solution import Solution

ALSO = "; also, "
AUTO = "use Settings.auto() (--auto)"
# Each cause, with its remedies.
_TEXTS = {
    "edges": ("the band falls away at its ends, as at a filter's edges", AUTO, "give a region"),
    "light in core": (
        "the cores of deep lines are not black, as with a wrong zero level or partial covering",
        "use zero_level='fit' (--zero-level)",
    ),
    "ripple": ("the baseline has standing waves, so components may be their crests", AUTO),
    "spikes": ("single channels stand out, as interference does", AUTO, "use clean=True (--clean)"),
    "blended with others": (
        "the {owner} lines are blended with others, or are not in its ratios, so the "
        "components there are uncertain",
        "mask the other lines",
        "fit without the {pattern}",
    ),
    "structure": (
        "the residual has structure that is neither lines nor a baseline",
        "look at the plot, and give a region without it",
    ),
    "out of work": (
        "the search was stopped before it had explained the spectrum",
        "check the baseline, the profile and the limits on widths",
    ),
    "blanks": (
        "left out channels that hold exactly zero, or a marker such as -999, amid other data",
    ),
    "errors overruled": (
        "the measured noise is far from the stated uncertainties, and was used in their place",
        "check their unit, and that the band has channels free of lines",
    ),
    "unclear baseline": (
        "the data cannot tell broad lines from the baseline, and the flux depends on which they "
        "are",
        "give baseline= (--baseline) the degree that you expect",
    ),
    "unclear spikes": (
        "some narrow features were left out as interference, and the data cannot tell those from "
        "unresolved lines, nor smooth interference from lines",
        "look at the plot; clean=False keeps them all",
    ),
    "cancelling": (
        "components of opposite signs nearly cancel, so their strengths mean little",
        "look at the plot, and give sign= if you know it",
    ),
    "foreign lines": (
        "the clearest line is not one of the {owner}",
        "check the {pattern} and the redshift",
    ),
    "unmixed": (
        "the sampler did not mix, so the probabilities and intervals are rough",
        "give a narrower region",
    ),
    "ambiguous": (
        "the components flagged 'ambiguous' may be other lines: another redshift fits as well, or "
        "one of their lines is missing",
        "give redshift= (--redshift) or a region",
    ),
}
# Each of these explains those after it.
_EXPLAINING = (
    *("edges", "light in core", "continuum", "ripple", "spikes", "blended with others"),
    *("other sign", "structure", "out of work"),
)
# A few spectra of any large cube are doubted by chance; the status map shows those.
_WORTH_TELLING = 0.05
# A rest value is taken for another line's beyond so many km/s, which is under the offset of air.
_OTHER_TRANSITION = 30.0
_FIT_CONTINUUM = "fit the continuum with baseline= (--baseline)"


def _continuum_text(settings: Settings, spectra: Spectra) -> tuple[str, ...]:
    if settings.baseline is not None:
        cause = f"the continuum bends more than baseline={settings.baseline} can"
        return f"{cause}, so components may be continuum", AUTO, "give a narrower region"
    flux = spectra.flux[spectra.usable()]
    if settings.absorption:
        return "the continuum is not 1", _FIT_CONTINUUM, AUTO
    if flux.size and 0.7 < (level := np.median(flux)) < 1.3 and flux.max() < 2:
        return (
            f"the spectrum lies near {level:.2g}, not zero",
            "if it is I/I0, pass it through optical_depth (--tau) first, or use absorption=True "
            f"(--absorption); else {_FIT_CONTINUUM}",
            AUTO,
        )
    return (
        "the spectrum does not return to zero, so components may be continuum",
        _FIT_CONTINUUM,
        AUTO,
    )


def _text(cause: str, solver: BandSolver, spectra: Spectra, without: tuple[str, ...]) -> str:
    """Name a cause, and those of its remedies that do not start with any of ``without``."""
    settings, pattern = solver.settings, "species" if solver.species else "multiplet"
    if cause == "continuum":
        told = _continuum_text(settings, spectra)
    elif cause != "other sign":
        owner = "species'" if pattern == "species" else "multiplet's"
        told = tuple(part.format(pattern=pattern, owner=owner) for part in _TEXTS[cause])
    elif settings.absorption:
        told = "the data rise clearly above the continuum", "use sign='both' (--sign)", AUTO
    else:
        other = "negative" if settings.sign == "positive" else "positive"
        told = (
            f"there is a clear {other} line, and only {settings.sign} lines were looked for",
            f"use sign='{other}' or sign='both' (--sign)",
            AUTO,
        )
    without += ("fit without the species",)  # the clouds would lose their columns
    without += (AUTO,) * (settings.baseline == "auto" and settings.clean)
    remedies = ", or ".join(remedy for remedy in told[1:] if not remedy.startswith(without))
    return f"{told[0]}; {remedies}" if remedies else told[0]


def _count_causes(solution: Solution) -> Counter[str]:
    """Count the spectra that each cause concerns; a spectrum has at most one of `_EXPLAINING`."""
    bits, counts = solution.fits["doubts"], Counter[str]()
    explained = np.zeros(len(bits), bool)
    for cause, bit in CAUSES.items() if bits.any() else ():
        raised = (bits & bit > 0) & ~(explained & (cause in _EXPLAINING))
        counts[cause], explained = int(raised.sum()), explained | raised
    if (ambiguous := solution.components["flags"] & FLAGS["ambiguous"] > 0).any():
        counts["ambiguous"] = np.unique(solution.owners()[ambiguous]).size
    return +counts


def _about_the_axis(solver: BandSolver) -> list[str]:
    """Return what is doubtful of the axis itself."""
    axis, placement, told = solver.axis, solver.placement, []
    if placement is not None and axis.rest is not None and solver.settings.redshift is None:
        if (offset := placement.rest_offset()) > _OTHER_TRANSITION:
            told.append(
                f"the spectrum's rest value, {axis.rest:.8g}, is {offset:.0f} km/s from any line "
                "of "
                "the multiplet, which may be of another transition; velocities are about the "
                "multiplet's own reference"
            )
    converted = axis.air and not axis.unit.is_equivalent("m")
    if converted and (axis.rest is None or abs(axis.air_offset()) > 1):
        told.append(
            "the axis was converted from wavelengths in air as if they were in vacuum, so mean is "
            "off; convert it with read_spectrum(axis_unit=)"
        )
    return told


def check_continuum(spectra: Spectra, settings: Settings) -> None:
    """Refuse absorption with no baseline in data that plainly were never divided by theirs."""
    if settings.absorption and settings.baseline is None and not spectra.unit.is_equivalent(""):
        flux = spectra.flux[spectra.usable()]
        if flux.size and not 0.5 < (level := np.percentile(flux, 90)) < 2:
            raise ValueError(
                f"absorption=True without a baseline fits I/I0, but the continuum is not 1: it is "
                f"about {level:.3g} {spectra.unit}; {_FIT_CONTINUUM}, or divide by it first"
            )


def advise(fit: SpectrumFit, without: tuple[str, ...] = ()) -> str | None:
    """Return what to warn of, if anything, less remedies that start with any of ``without``."""
    told = [_text(c, fit.solver, fit.spectrum, without) for c in _count_causes(fit.solution)]
    return ALSO.join(_about_the_axis(fit.solver) + told) or None


def advise_on_cube(fit: CubeFit, sample: Spectra) -> str | None:
    """Return what to warn of, with counts, if it concerns more than a few spectra."""
    counts, fitted = Counter[str](), 0
    for _, solution in fit.pieces():
        counts += _count_causes(solution)
        fitted += int(solution.fitted.sum())
    told = [
        f"in {count} of {fitted} spectra, {_text(cause, fit.solver, sample, ())}"
        for cause, count in counts.most_common()
        if count > _WORTH_TELLING * fitted or cause == "blanks"
    ]
    return "; ".join(_about_the_axis(fit.solver) + told) or None
