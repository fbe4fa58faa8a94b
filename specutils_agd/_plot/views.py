"""Which parts of a spectrum to show, and how high."""

import numpy as np

from .._models.profiles import FWHM_PER_STDDEV
from .._records.records import SpectrumFit
from .._solver.codes import FLAGS
from .._solver.solution import parameters
from .._solver.solver import Solver

Range = tuple[float, float]

# Lines under this share of the strongest cannot be seen beside it.
_VISIBLE = 0.003
# Nor does a marginal line widen the view of one that is fifty times as significant.
_MINOR = 0.02
# A line is lost in a panel that is this many times its stddev wide: it covers some two pixels.
_LOST = 700
_CLOSE_UPS = 4
_CLOSE_UP_INCHES = 1.5
# Channels that are this many times noisier than most do not set the height of a panel.
_LOUD = 3.0


def worth_viewing(lines: np.ndarray) -> np.ndarray:
    """Mark the components that a view must hold: all but the weak that are suspect or minor."""
    suspect = lines["flags"] & (FLAGS["edge"] | FLAGS["unresolved"]) > 0
    visible = abs(lines["amplitude"]) >= _VISIBLE * abs(lines["amplitude"]).max(initial=0)
    suspect |= lines["significance"] < _MINOR * lines["significance"].max(initial=0)
    kept = visible & ~(suspect & (lines["significance"] < 10))
    return kept if kept.any() else visible


def seen_lines(fit: SpectrumFit[Solver], components: np.ndarray) -> np.ndarray:
    """Return the significance, centre and apparent stddev of each line of the components."""
    solver = fit.solver
    params = parameters(components, solver.parameter_names)
    shares, centres, stddevs, wings = solver.shape.lines(params)
    if solver.shape.profile == "damped":  # out to where the wings have an optical depth of a half
        stddevs = np.hypot(stddevs, np.sqrt(abs(params[:, [0]] * shares) * stddevs * wings))
    elif solver.shape.profile != "gaussian":
        stddevs = (
            stddevs + (wings if solver.shape.profile == "voigt" else stddevs) / FWHM_PER_STDDEV
        )
    if solver.blur is not None:
        stddevs = np.hypot(stddevs, solver.blur.stddev(centres))
    shares = shares / shares.max(axis=1, keepdims=True)
    rows = np.stack([components["significance"][:, None] * shares, centres, stddevs], axis=-1)
    (low, high) = solver.band
    return rows[(shares > _VISIBLE) & (centres + stddevs >= low) & (centres - stddevs <= high)]


def main_view(x: np.ndarray, lines: np.ndarray) -> Range:
    """Return all of ``x``, unless the `seen_lines` fill only a small part of it."""
    low, high = x.min(), x.max()
    if len(lines):
        _, mean, stddev = lines.T
        first, last = max(low, (mean - 3 * stddev).min()), min(high, (mean + 3 * stddev).max())
        if last - first < 0.35 * (high - low):
            margin = max(0.5 * (last - first), 30 * (high - low) / x.size)
            low, high = max(low, first - margin), min(high, last + margin)
    return low, high


def is_lost(lines: np.ndarray, view: Range) -> np.ndarray:
    """Mark the `seen_lines` that are too narrow to be made out in a view."""
    return _LOST * lines[:, 2] < view[1] - view[0]


def close_ups(x: np.ndarray, lines: np.ndarray, view: Range, inches: float) -> list[Range]:
    """Return ranges around the most significant of the `seen_lines` that are lost in a view.

    There are no more than fit in a figure that is so many ``inches`` wide.
    """
    ranges: list[Range] = []
    lost = lines[is_lost(lines, view) & (lines[:, 0] > 3)]
    for _, mean, stddev in lost[np.argsort(-lost[:, 0])]:
        at = np.searchsorted(x, mean)
        low = max(min(mean - 15 * stddev, x[max(at - 20, 0)]), x[0])
        high = min(max(mean + 15 * stddev, x[min(at + 20, x.size - 1)]), x[-1])
        if view[0] <= mean <= view[1] and not any(a <= mean <= b for a, b in ranges):
            ranges.append((low, high))
        if len(ranges) >= min(_CLOSE_UPS, inches // _CLOSE_UP_INCHES):
            break
    return sorted(ranges)


def near_spikes(fit: SpectrumFit[Solver], x: np.ndarray, view: Range) -> np.ndarray:
    """Mark the positions around lines that are lost in a view, and narrower than a channel."""
    lines, near = seen_lines(fit, fit.solution.components), np.zeros(x.size, bool)
    lines = lines[
        FWHM_PER_STDDEV * lines[:, 2] < np.interp(lines[:, 1], x, np.diff(x, prepend=x[0]))
    ]
    for at in x.searchsorted(lines[is_lost(lines, view), 1]):
        near[max(at - 3, 0) : at + 3] = True
    return near


def telling(noise: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """Mark the channels that may set a height: those of ordinary noise, or within a line."""
    return (noise <= _LOUD * np.median(noise)) | (abs(signal) > noise)


def without_spikes(values: np.ndarray) -> np.ndarray:
    """Return the running median of three channels."""
    padded = np.pad(values, 1, "reflect" if values.size > 1 else "edge")
    return np.median([padded[:-2], values, padded[2:]], axis=0)


def height(*curves: np.ndarray) -> Range:
    """Return limits that hold the curves, with a margin."""
    values = np.concatenate([curve[np.isfinite(curve)] for curve in curves])
    low, high = (values.min(), values.max()) if values.size else (0, 0)
    margin = 0.06 * (high - low) or abs(high) or 1
    return low - margin, high + margin
