"""Judge a joint fit: its status, and the words of its warning."""

import numpy as np

from .._core.advice import AUTO, advise
from .._records.records import SpectrumFit
from .._solver.codes import FLAGS
from .._solver.joint import GasFit
from .tuning import MOST_BEND, MOST_WARM, POOR_CHI2


def _is_unsettled(absorption: SpectrumFit) -> bool:
    """Tell whether the absorbers did not converge; the emission's own Gaussians are not used."""
    return bool((absorption.solution.components["flags"] & FLAGS["unconverged"]).any())


def doubts_about(name: str, fit: SpectrumFit) -> list[str]:
    """Return what to warn of in the decomposition of one spectrum."""
    bad = fit.spectrum.count_bad_errors()
    left_out = bad and f"left out {bad} channel(s) whose uncertainty is zero, negative or NaN"
    advice = advise(fit, without=(AUTO, "use sign="))  # neither suits a joint fit
    return [f"{name}: {doubt}" for doubt in (left_out, advice) if doubt]


def _may_have_lost_gas(emission: SpectrumFit) -> bool:
    """Tell whether a freely chosen baseline bends enough to be warm gas, which is as broad."""
    if emission.solver.settings.baseline != "auto":
        return False
    v, flux = emission.spectrum.axis.values[emission.used], emission.spectrum.flux[0, emission.used]
    baseline = emission.evaluate("baseline")[emission.used]
    bend = baseline - np.polynomial.Polynomial.fit(v, baseline, 1)(v)
    return bool(abs(bend).sum() > MOST_BEND * abs(flux - baseline).sum())


def failure(absorption: SpectrumFit, emission: SpectrumFit, fit: GasFit) -> str | None:
    """Return what is wrong with the fit of the gas, if anything."""
    if _may_have_lost_gas(emission):
        return (
            "the baseline chosen for the emission bends, and may have taken warm gas with it; "
            "give baseline= (--baseline) a low degree, or subtract the baseline first"
        )
    if _is_unsettled(absorption):
        return "the fit to the absorption did not converge; try a larger penalty"
    if not fit.converged:
        return "the fit to the emission did not converge; try a narrower region"
    if np.mean(fit.residual**2) > POOR_CHI2:
        return (
            "no arrangement of the gas explains the emission; check the background, and that "
            "the spectra share a velocity frame"
        )
    return None


def status(absorption: SpectrumFit, emission: SpectrumFit, fit: GasFit) -> str:
    """Return `JointDecomposition.status`."""
    # A doubted baseline or noise is the joint fit's too, however small its own residual.
    if "poor fit" in (absorption.status, emission.status) or failure(absorption, emission, fit):
        return "poor fit"
    count, absorbers = fit.best.rows.shape[1], fit.best.orders.shape[1]
    if "component limit" in (absorption.status, emission.status) or count - absorbers == MOST_WARM:
        return "component limit"
    return "ok" if count or len(absorption.solution.components) else "no signal"
