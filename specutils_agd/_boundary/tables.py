"""Put the units back: tables of components."""

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._models.profiles import AREA_PER_STDDEV, FWHM_PER_STDDEV
from .axis import KMS, Axis
from .codes import FLAGS
from .solution import PARAMETERS


def flag_text(bits: np.ndarray) -> np.ndarray:
    """Spell out flags, as bytes: a large table of them takes a quarter of the memory of text."""
    codes = bits.astype(np.uint16)
    present = np.bincount(codes, minlength=1)
    spelled = [
        ",".join(name for name, bit in FLAGS.items() if code & bit) if count else ""
        for code, count in enumerate(present)
    ]
    return np.array(spelled, dtype="S")[codes]


def guess_table(guesses: np.ndarray, axis: Axis, unit: u.UnitBase) -> QTable:
    """Tabulate rows of amplitude, mean and stddev."""
    units = (unit, axis.unit, axis.unit)
    return QTable({name: guesses[:, i] * units[i] for i, name in enumerate(PARAMETERS)}, copy=False)


def component_columns(lines: np.ndarray, axis: Axis, unit: u.UnitBase) -> dict[str, np.ndarray]:
    """Return the columns of the table of Gaussian components, which share no memory."""
    amplitude, mean, stddev = (lines[name].copy() for name in PARAMETERS)
    mean_error, stddev_error = lines["mean_error"].copy(), lines["stddev_error"].copy()
    columns = {
        "amplitude": amplitude << unit,
        "amplitude_error": lines["amplitude_error"] * unit,
        "mean": mean << axis.unit,
        "mean_error": mean_error << axis.unit,
        "stddev": stddev << axis.unit,
        "stddev_error": stddev_error << axis.unit,
        "fwhm": (FWHM_PER_STDDEV * stddev) << axis.unit,
        "fwhm_error": (FWHM_PER_STDDEV * stddev_error) << axis.unit,
        "area": (AREA_PER_STDDEV * amplitude * stddev) << unit * axis.unit,
        "area_error": lines["area_error"] * (unit * axis.unit),
    }
    if axis.has_velocity:
        centre, below, above = (
            ((mean + offset * stddev) << axis.unit).to(KMS, axis.equivalencies)
            for offset in (0, -0.5, 0.5)
        )
        slope = abs(above - below) / stddev
        columns["velocity"] = centre
        columns["velocity_error"] = slope * mean_error
        columns["velocity_fwhm"] = slope * (FWHM_PER_STDDEV * stddev)
        columns["velocity_fwhm_error"] = slope * (FWHM_PER_STDDEV * stddev_error)
    columns["significance"] = lines["significance"].copy()
    columns["flags"] = flag_text(lines["flags"])
    return columns


def format_table(table: QTable, pairs: tuple[str, ...], plain: tuple[str, ...] = ()) -> str:
    """Print columns as "value +/- error", rounded to two digits of the error, then ``plain``."""

    def pair(value: float, error: float) -> str:
        if not (0 < error < np.inf and np.isfinite(value)):
            return f"{value:.4g}"
        # A value smaller than its error still shows two digits of its own.
        decimals = 1 - int(np.floor(np.log10(np.clip(abs(value), error / 100, error))))
        power = int(np.floor(np.log10(max(abs(value), error))))
        if -4 <= power < 6 or (power >= 6 and decimals >= -2):
            return f"{value:.{max(decimals, 0)}f} +/- {error:.{max(decimals, 0)}f}"
        digits = max(decimals + power, 0)
        return f"({value / 10.0**power:.{digits}f} +/- {error / 10.0**power:.{digits}f})e{power}"

    shown, units = QTable(), {name: table[name].unit for name in (*pairs, *plain)}
    # Files keep velocities in m/s, and people read them in km/s.
    units |= {name: KMS for name in pairs if units[name] == u.m / u.s}
    for name in pairs:
        cells = zip(
            *(u.Quantity(table[n], units[name]).value for n in (name, f"{name}_error")), strict=True
        )
        shown[name] = np.array([pair(*cell) for cell in cells], dtype=str)
    for name in plain:
        shown[name] = [
            f"{v:.1f}" if isinstance(v, float) else v for v in table[name].value.tolist()
        ]
    for name, unit in units.items():
        if str(unit or ""):
            shown.rename_column(name, f"{name} [{unit}]")
    return "\n".join(line.rstrip() for line in shown.pformat(max_lines=-1, max_width=-1))
