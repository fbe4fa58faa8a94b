"""Turn the fitted trials into a table of components and the totals of the sight line."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._models.profiles import AREA_PER_STDDEV, FWHM_PER_STDDEV, line_shape, line_values
from .._records.phases import COLUMN_PER_AREA
from .._records.quantities import component_columns
from .._records.records import SpectrumFit
from .._solver.codes import FLAGS
from .._solver.joint import KELVIN_PER_VARIANCE, MEAN, PEAK, SPIN, STDDEV, GasFit, Priors
from .._solver.solution import PARAMETERS, parameters
from .bins import Bins
from .measure import AREA, TOTALS, measure
from .tuning import BROADEST, COLDEST

_Z = np.linspace(-6, 6, 49)  # in stddevs
_PER_CM2 = u.cm**-2


def _warm_lines(bins: Bins, rows: np.ndarray, errors: np.ndarray, kind: np.dtype) -> np.ndarray:
    """Lay out the emission-only components as those of a solution."""
    v, mean, stddev = bins.v, rows[:, [MEAN]], rows[:, [STDDEV]]
    lines = np.zeros(len(rows), kind)
    for name, column in zip(PARAMETERS, (PEAK, MEAN, STDDEV), strict=True):
        lines[name], lines[f"{name}_error"] = rows[:, column], errors[:, column]
    lines["area_error"] = errors[:, AREA]
    signal = line_values(v, rows) / bins.noise
    lines["significance"] = np.linalg.norm(signal, axis=1)
    fwhm = FWHM_PER_STDDEV * stddev
    blended = (abs(mean - mean.T) < (fwhm + fwhm.T) / 2).sum(axis=1, keepdims=True) > 1
    edge = np.minimum(mean - v[0], v[-1] - mean) < fwhm
    lines["flags"] = (FLAGS["blended"] * blended + FLAGS["edge"] * edge)[:, 0]
    return lines


def _lowest_spin(absorption: SpectrumFit, rows: np.ndarray) -> np.ndarray:
    """Return the spin temperatures below which emission lines would show in absorption."""
    used = absorption.used
    if not (len(rows) and absorption.summary["noise"] > 0):
        return np.full(len(rows), np.nan)
    v, cold = absorption.spectrum.axis.values[used], parameters(absorption.solution.components)
    error = absorption.channel_noise()[used]
    error = error * np.sqrt(absorption.summary["noise_length"])
    shapes = line_values(v, rows) / error
    # What the absorbers could imitate, by changing their own shapes, would not show.
    z = (v - cold[:, [MEAN]]) / cold[:, [STDDEV]]
    imitations = line_values(v, cold) / (cold[:, [PEAK]] * error)
    imitations = np.vstack([imitations, imitations * z, imitations * z * z])
    shapes -= np.linalg.lstsq(imitations.T, shapes.T)[0].T @ imitations
    # A line is found once it pays the penalty.
    limit = np.linalg.norm(shapes, axis=1) / np.sqrt(absorption.solver.settings.penalty)
    seen = abs(v - rows[:, [MEAN]]).min(axis=1) < rows[:, STDDEV]
    return np.where(seen & (limit > COLDEST), limit, np.nan)


def report(
    absorption: SpectrumFit,
    covered: np.ndarray,
    step: float,
    fitted: tuple[Bins, Priors, GasFit] | None,
) -> tuple[QTable, dict[str, list[float]]]:
    """Return the components and the totals; ``covered`` marks the absorbers that were fitted."""
    cold = absorption.solution.components
    (spin, spin_error, area_error), n = np.full((3, len(cold)), np.nan), covered.sum()
    warm, totals = cold[:0], np.full((2, 3), np.nan)
    if fitted is not None:
        (rows, errors), totals = measure(*fitted)
        spin[covered] = rows[:n, SPIN]
        spin_error[covered], area_error[covered] = errors[:n, [SPIN, AREA]].T
        warm = _warm_lines(fitted[0], rows[n:], errors[n:], cold.dtype)
    lines, blank = np.concatenate([cold, warm]), np.full(len(warm), np.nan)
    # The transfer is evaluated at the channels' centres, so the emission must resolve a line too.
    narrow = FWHM_PER_STDDEV * lines["stddev"] < 2 * step
    lines["flags"] |= FLAGS["unresolved"] * narrow
    absorbs = np.arange(len(lines)) < len(cold)
    # A table is slow to change, so it is made last.
    table: dict[str, Any] = {"kind": np.where(absorbs, "absorption", "emission")}
    table |= component_columns(absorption.solver, lines, u.K)

    tau, tau_error, stddev = cold["amplitude"], cold["amplitude_error"], cold["stddev"]
    column = np.append(spin * AREA_PER_STDDEV * tau * stddev, table["area"].value[~absorbs])
    column_error = np.append(area_error, warm["area_error"])
    opaque = -np.expm1(-tau[:, None] * line_shape("gaussian", _Z, 1, 0))
    for name, per_kelvin in (
        ("amplitude", opaque.max(axis=1)),
        ("area", np.trapezoid(opaque, _Z) * stddev),
    ):
        table[name].value[absorbs] = spin * per_kelvin
        table[f"{name}_error"].value[absorbs] = spin_error * per_kelvin
    kinetic = KELVIN_PER_VARIANCE * lines["stddev"] ** 2
    kinetic_error = 2 * kinetic * lines["stddev_error"] / lines["stddev"]
    spin, spin_error = np.append(spin, blank), np.append(spin_error, blank)
    for name, value, error, unit in (
        ("optical_depth", np.append(tau, blank), np.append(tau_error, blank), 1),
        ("spin_temperature", spin, spin_error, u.K),
        ("max_kinetic_temperature", kinetic, kinetic_error, u.K),
        ("column_density", column, column_error, COLUMN_PER_AREA * _PER_CM2),
    ):
        table[name], table[f"{name}_error"] = value * unit, error * unit
    limit = np.where(spin - COLDEST < spin_error, spin + 2 * spin_error, np.nan)
    limit[~absorbs] = _lowest_spin(absorption, parameters(warm))
    table["spin_temperature_limit"] = limit * u.K
    raised = {
        "upper_limit": absorbs & np.isfinite(limit),
        "lower_limit": ~absorbs & np.isfinite(limit),
        "too_warm": spin - kinetic > np.hypot(spin_error, kinetic_error),
        "too_broad": kinetic > BROADEST * (spin + 2 * spin_error),
        "no_emission": absorbs & np.isnan(spin),
    }
    flags = [
        ",".join(filter(None, [text, *(name for name, on in raised.items() if on[k])]))
        for k, text in enumerate(np.array(table.pop("flags"), str))
    ]
    table["flags"] = np.array(flags, str)
    order = np.argsort(lines["mean"], kind="stable")
    ordered = QTable({name: values[order] for name, values in table.items()}, copy=False)
    return ordered, dict(zip(TOTALS, totals.T.tolist(), strict=True))
