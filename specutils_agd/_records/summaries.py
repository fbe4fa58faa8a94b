"""What results print."""

from collections import Counter

import numpy as np
from astropy.table import QTable

from .._solver.codes import NOISE_TERMS, STATUS_NAMES
from .._solver.solution import parameters
from .records import CubeFit, ManyFit, SpectrumFit
from .tables import Description, shown_table

# The baselines of a larger cube are counted in an even sample of about this many spectra.
_SAMPLED_BASELINES = 4096


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def describe_band(fit: SpectrumFit) -> str:
    """Say what the fit chose by itself: the baseline, and the channels to leave out."""
    solver, member, told = fit.solver, fit.member, []
    bands = solver.bands_of(fit.index)
    if member.settings.baseline == "auto" and fit.solution.fitted[0] and len(bands) == 1:
        baseline = solver.band_baselines(fit.solution)[0][bands[0]]
        told.append(f"baseline: {baseline.describe(solver.position_unit)}")
    if (ignored := int(fit.ignored[fit.own].sum())) or member.settings.clean:
        told.append(f"{_counted(ignored, 'channel')} ignored")
    return "; ".join(told + _describe_noise(fit))


def _describe_noise(fit: SpectrumFit) -> list[str]:
    """Name the optional terms of the noise that are on, and count the unreported lines."""
    terms = [name for name, bit in NOISE_TERMS.items() if fit.summary["noise_terms"] & bit]
    others = len(fit.solution.others)
    told = [f"noise: {', '.join(terms)}"] * bool(terms)
    return told + [f"{_counted(others, 'other line')} fitted and left out"] * bool(others)


def _plain_columns(table: QTable) -> tuple[str, ...]:
    return tuple(
        name for name in ("significance", "probability", "flags") if name in table.colnames
    )


def _shown_columns(table: QTable) -> tuple[str, ...]:
    names = table.colnames
    place = next(name for name in ("redshift", "velocity", "mean") if name in names)
    # Lines of the Galaxy have redshifts like 1e-5.
    if place == "redshift" and np.all(abs(table["redshift"]) < 0.003):
        place = "velocity"
    if "column_density" in names:
        return "amplitude", place, "doppler_b", "column_density"
    width = "velocity_fwhm" if "velocity_fwhm" in names else "fwhm"
    return "amplitude", place, width, *(n for n in ("lorentz_fwhm", "tau") if n in names), "area"


def _detected_lines(lines: QTable) -> Description:
    """Tabulate the lines that are detected, and count the others."""
    shown = shown_table(lines[lines["detected"]], ("mean", "flux"), ("name",))
    missing = int(np.count_nonzero(~lines["detected"]))
    return ["", shown, *[f"and limits on {_counted(missing, 'more line')}"] * bool(missing)]


def describe_spectrum(fit: SpectrumFit) -> Description:
    """Return the summary that a `Decomposition` shows."""
    table, member = fit.table(), fit.member
    whose = "" if member.key is None else f" of spectrum {member.key}"
    title = (
        f"<Decomposition{whose}: {_counted(len(table), 'component')}, {fit.status}, noise "
        f"{fit.typical('noise') * member.unit:.3g}, reduced chi2 {fit.summary['reduced_chi2']:.2f}>"
    )
    text: Description = [title, *filter(None, [describe_band(fit)])]
    if len(table):
        text.append(shown_table(table, _shown_columns(table), _plain_columns(table)))
    if len(table) and fit.solver.placement is not None and fit.solver.shape.has_ratios:
        text += _detected_lines(fit.lines())
    return text


def describe_together(fit: SpectrumFit) -> Description:
    """Return the summary that a `TogetherDecomposition` shows."""
    table, count = fit.table(), len(fit.solver.members)
    title = (
        f"<TogetherDecomposition: {_counted(len(table), 'cloud')} in {count} "
        f"{'spectrum' if count == 1 else 'spectra'}, {fit.status}, "
        f"reduced chi2 {fit.summary['reduced_chi2']:.2f}>"
    )
    hidden = ("redshift", "velocity_fwhm") if "doppler_b" in table.colnames else ("redshift",)
    shown = tuple(n for n in table.colnames if f"{n}_error" in table.colnames and n not in hidden)
    text: Description = [title, *filter(None, ["; ".join(_describe_noise(fit))])]
    return text + [shown_table(table, shown, _plain_columns(table))] * bool(len(table))


def describe_bands(fit: CubeFit) -> list[str]:
    """Say which baselines a cube's spectra chose, and what they left out."""
    kinds, ignored, touched = Counter[str](), 0, 0
    solver, stride = fit.solver, 1 + len(fit.solution) // _SAMPLED_BASELINES
    for _, solution in fit.pieces():
        ignored += int((solution.ignored["last"] - solution.ignored["first"] + 1).sum())
        touched += int(np.count_nonzero(solution.counts("ignored")))
        if solver.settings.baseline == "auto" and solution.fitted.any():
            sample = solution.take(np.flatnonzero(solution.fitted)[::stride])
            kinds.update(each.kind for row in solver.band_baselines(sample) for each in row)
    shares = [(kind, count / kinds.total()) for kind, count in kinds.most_common()]
    listed = (f"{share:.0%} {kind}" if share > 0.005 else f"<1% {kind}" for kind, share in shares)
    told = solver.shared() + [f"baselines: {', '.join(listed)}"] * bool(kinds)
    if ignored or solver.settings.clean:
        told.append(f"ignored: {_counted(ignored, 'channel')}, in {touched} of the spectra")
    return told


def describe_statuses(fit: ManyFit) -> str:
    """Count a cube's spectra of each status."""
    size = max(STATUS_NAMES) + 1
    each = [np.bincount(solution.fits["status"], minlength=size) for _, solution in fit.pieces()]
    counts = enumerate(np.sum(each, axis=0))
    return "status: " + ", ".join(f"{n} {STATUS_NAMES[k]}" for k, n in counts if n)


def describe_many(fit: ManyFit) -> list[str]:
    """Return the title of many spectra, and count their statuses."""
    shape = " x ".join(map(str, fit.frame.shape))
    title = f"<CubeDecomposition: {fit.n_components} components in {shape} spectra>"
    return [title, describe_statuses(fit)]


def describe_summary(table: QTable, count: int) -> Description:
    """Tabulate the first rows of the summary of ``count`` spectra."""
    pairs = ("redshift",) if "redshift" in table.colnames else ()
    places = ("name", "status", "n_components")
    shown = _places_first(table, places, pairs, ("doubts",))
    return [shown, *[f"and {count - len(table)} more"] * (count > len(table))]


def _places_first(
    table: QTable, places: tuple[str, ...], pairs: tuple[str, ...], plain: tuple[str, ...]
) -> QTable:
    shown = shown_table(table, pairs, (*places, *plain))
    return shown[[*places, *(name for name in shown.colnames if name not in places)]]


def describe_cube(fit: CubeFit) -> list[str]:
    """Return the summary that a `CubeDecomposition` prints."""
    most, typical = 0, []
    for _, solution in fit.pieces():
        fits = solution.fits
        most = max(most, fits["n_components"].max())
        measured = fits[np.isfinite(fits["reduced_chi2"])]
        typical.append(parameters(measured, ("n_components", "noise", "reduced_chi2")))
    text = describe_many(fit)
    if any(map(len, typical)):
        count, noise, chi2 = (np.median(np.hstack([p[:, i] for p in typical])) for i in range(3))
        # Several spectra have no one noise.
        level = "" if fit.solver.keys else f"noise {noise * fit.unit:.3g}, "
        text.append(
            f"median: {count:g} components (at most {most}), {level}reduced chi2 {chi2:.2f}"
        )
    return text + describe_bands(fit)


def describe_components(table: QTable, count: int) -> Description:
    """Tabulate the first of the ``count`` components of many spectra."""
    if len(table) == 0:
        return []
    names = table.colnames
    pairs = tuple(n for n in names if f"{n}_error" in names)
    pairs = _shown_columns(table) if "amplitude" in names else pairs
    places = ("x", "y") if "x" in names else ("spectrum",)
    shown = _places_first(table, places, pairs, _plain_columns(table))
    return [shown, *[f"and {count - len(table)} more"] * (count > len(table))]


def describe_lines(lines: QTable) -> QTable:
    """Tabulate all of a table of lines that fits on a screen."""
    given = (n for n in ("mean", "flux", "area", "rest_equivalent_width") if n in lines.colnames)
    pairs = (name for name in given if np.isfinite(lines[name]).any() or name == "flux")
    plain = tuple(
        name
        for name in ("x", "y", "spectrum", "spectrum_name", "name", "detected")
        if name in lines.colnames
    )
    return shown_table(lines, tuple(pairs), plain)
