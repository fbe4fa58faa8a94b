"""Tables as people read them: as text, or in a notebook."""

import html
from collections.abc import Iterable

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._inputs.axis import Axis
from .._inputs.frames import KMS
from .._solver.codes import FLAGS
from .._solver.solution import PARAMETERS

# What a result shows: lines of text, and tables of cells that are ready to print.
Description = list[str | QTable]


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


def format_value(value: float, error: float) -> str:
    """Print "value +/- error", rounded to two digits of the error."""
    if not (0 < error < np.inf and np.isfinite(value)):
        return f"{value:.4g}"
    # A value smaller than its error still shows two digits of its own.
    decimals = 1 - int(np.floor(np.log10(np.clip(abs(value), error / 100, error))))
    power = int(np.floor(np.log10(max(abs(value), error))))
    if -4 <= power < 6 or (power >= 6 and decimals >= -2):
        return f"{value:.{max(decimals, 0)}f} +/- {error:.{max(decimals, 0)}f}"
    digits = max(decimals + power, 0)
    return f"({value / 10.0**power:.{digits}f} +/- {error / 10.0**power:.{digits}f})e{power}"


def shown_table(table: QTable, pairs: tuple[str, ...], plain: tuple[str, ...] = ()) -> QTable:
    """Return columns as text with their errors, and then ``plain``."""
    shown, units = QTable(), {name: table[name].unit for name in (*pairs, *plain)}
    # Files keep velocities in m/s, and people read them in km/s.
    units |= {name: KMS for name in pairs if units[name] == u.m / u.s}
    if "mean" in table.colnames and table["mean"].unit == u.m / u.s:
        units |= {name: table["amplitude"].unit * KMS for name in pairs if name.startswith("area")}
    for name in pairs:
        cells = zip(
            *(u.Quantity(table[n], units[name]).value for n in (name, f"{name}_error")), strict=True
        )
        shown[name] = np.array([format_value(*cell) for cell in cells], dtype=str)
    for name in plain:
        shown[name] = [
            f"{v:.{1 + (name == 'probability')}f}" if isinstance(v, float) else v
            for v in table[name].value.tolist()
        ]
    for name, unit in units.items():
        if str(unit or ""):
            shown.rename_column(name, f"{name} [{unit}]")
    return shown


def as_text(parts: Iterable[str | QTable]) -> str:
    """Print a description."""
    each = ([part] if isinstance(part, str) else part.pformat(-1, -1) for part in parts)
    return "\n".join(line.rstrip() for lines in each for line in lines)


def as_html(parts: Iterable[str | QTable]) -> str:
    """Write a description for a notebook; its first line is a title in angle brackets."""

    def row(tag: str, cells: Iterable[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(c)}</{tag}>" for c in cells) + "</tr>"

    title, *others = parts
    text = [f"<p><b>{html.escape(str(title)[1:-1])}</b></p>"]
    for part in others:
        if isinstance(part, str):
            text += [f"<p>{html.escape(part)}</p>"] * bool(part)
            continue
        columns = (column.info.iter_str_vals() for column in part.itercols())
        cells = ([cell.replace("+/-", "±") for cell in column] for column in columns)
        units = (f" [{c.unit}]" if str(c.unit or "") else "" for c in part.itercols())
        head = row("th", map(str.__add__, part.colnames, units))
        body = "".join(row("td", each) for each in zip(*cells, strict=True))
        text.append(f"<table><thead>{head}</thead><tbody>{body}</tbody></table>")
    return "\n".join(text)
