"""Put the kernels' doubts into words: the cause, and the option that helps."""

from collections import Counter

import numpy as np

from .._inputs.spectra import Spectra
from .._records.records import CubeFit, SpectrumFit
from .._settings import Settings
from .._solver.codes import DOUBTS, FLAGS
from .._solver.solution import Solution

_AUTO = "use Settings.auto() (--auto)"
_TEXTS = {
    "edges": f"the band falls away at its ends, as at a filter's edges; {_AUTO}, or a region",
    "ripple": f"the baseline has standing waves, so components may be their crests; {_AUTO}",
    "spikes": f"single channels stand out, as interference does; {_AUTO}, or clean=True (--clean)",
    "out of work": (
        "the search was stopped before it had explained the spectrum; check the baseline, the "
        "profile and the limits on widths"
    ),
    "blanks": "left out channels that hold exactly zero, or a marker such as -999, amid other data",
    "errors overruled": (
        "the measured noise is far from the stated uncertainties, and was used in their place; "
        "check their unit, and that the band has channels free of lines"
    ),
    "ambiguous": (
        "the components flagged 'ambiguous' may be other lines: another redshift fits as well, or "
        "one of their lines is missing; narrow the search with a region"
    ),
}
# Each of these explains those after it.
_CAUSES = ("edges", "continuum", "ripple", "spikes", "other sign", "out of work")
# A few spectra of any large cube are doubted by chance; the status map shows those.
_WORTH_TELLING = 0.05


def _continuum_text(settings: Settings, spectra: Spectra) -> str:
    if settings.baseline is not None:
        return (
            f"the continuum bends more than baseline={settings.baseline} can, so components may "
            f"be continuum; {_AUTO}, or a narrower region"
        )
    flux = spectra.flux[spectra.usable()]
    if settings.absorption:
        return f"the continuum is not 1; fit it with baseline= (--baseline), or {_AUTO}"
    if flux.size and 0.7 < (level := np.median(flux)) < 1.3 and flux.max() < 2:
        return (
            f"the spectrum lies near {level:.2g}, not zero: if it is I/I0, pass it through "
            "optical_depth (--tau) first, or use absorption=True (--absorption); else fit the "
            f"continuum with baseline= (--baseline), or {_AUTO}"
        )
    return (
        "the spectrum does not return to zero, so components may be continuum; "
        f"fit that with baseline= (--baseline), a polynomial degree, or {_AUTO}"
    )


def _text(doubt: str, settings: Settings, spectra: Spectra) -> str:
    if doubt == "continuum":
        return _continuum_text(settings, spectra)
    if doubt != "other sign":
        return _TEXTS[doubt]
    if settings.absorption:
        return f"the data rise clearly above the continuum; use sign='both' (--sign), or {_AUTO}"
    other = "negative" if settings.sign == "positive" else "positive"
    return (
        f"there is a clear {other} line, and only {settings.sign} lines were looked for; "
        f"use sign='{other}' or sign='both' (--sign), or {_AUTO}"
    )


def _count_doubts(solution: Solution) -> Counter[str]:
    """Count the spectra that each doubt concerns; a spectrum has at most one of `_CAUSES`."""
    bits, counts = solution.fits["doubts"], Counter[str]()
    explained = np.zeros(len(bits), bool)
    for doubt, bit in DOUBTS.items() if bits.any() else ():
        raised = (bits & bit > 0) & ~(explained & (doubt in _CAUSES))
        counts[doubt], explained = int(raised.sum()), explained | raised
    if (ambiguous := solution.components["flags"] & FLAGS["ambiguous"] > 0).any():
        counts["ambiguous"] = np.unique(solution.owners()[ambiguous]).size
    return +counts


def advise(fit: SpectrumFit) -> str | None:
    """Return what to warn of, if anything."""
    doubts = _count_doubts(fit.solution)
    return "; also, ".join(_text(d, fit.solver.settings, fit.spectrum) for d in doubts) or None


def advise_on_cube(fit: CubeFit, sample: Spectra) -> str | None:
    """Return what to warn of, with counts, if it concerns more than a few spectra."""
    counts, fitted = Counter[str](), 0
    for _, solution in fit.pieces():
        counts += _count_doubts(solution)
        fitted += int(solution.fitted.sum())
    told = (
        f"in {count} of {fitted} spectra, {_text(doubt, fit.solver.settings, sample)}"
        for doubt, count in counts.most_common()
        if count > _WORTH_TELLING * fitted or doubt == "blanks"
    )
    return "; ".join(told) or None
