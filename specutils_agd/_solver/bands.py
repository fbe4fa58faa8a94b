"""Lay the bands of one or several spectra end to end, as the kernels take them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._inputs.axis import Grid
from .._kernels import layout
from .._models.instruments import Blur
from .._models.profiles import FWHM_PER_STDDEV
from .._settings import Settings

_POOLED = {
    "correlation": (layout.POOLED_CORRELATION, -1),
    "length": (layout.POOLED_LENGTH, 1),
    "noise": (layout.POOLED_NOISE, 0),
    "weight": (layout.POOLED_WEIGHT, 0),
    "gain": (layout.POOLED_GAIN, 1),
}
# The instrument's profile has this many samples in a stddev, up to so many in a channel.
_SAMPLES_PER_STDDEV = 4.0
_MOST_PHASES = 6
# Channels share their taps if their profiles' widths agree to this, in the logarithm.
_SAME_WIDTH = 0.005


@dataclass(frozen=True, eq=False)
class Band:
    """One spectrum, or one window of it, with its own baseline, noise and instrument.

    ``channels`` is its spectrum's part of the caller's channels, to which ``grid`` refers.
    """

    grid: Grid
    settings: Settings
    channels: slice
    blur: Blur | None = None
    pooled: dict[str, Any] | None = None
    scale: float = 1.0  # what the flux is multiplied by
    stated: bool = True  # whether the caller's errors are its own

    @property
    def ends(self) -> tuple[float, float]:
        return self.grid.origin, self.grid.origin + self.grid.step * self.grid.x[-1]

    @property
    def chosen(self) -> bool:
        """Whether the baseline is chosen from the data."""
        return self.settings.baseline == "auto"

    @property
    def degree(self) -> int:
        return self.settings.baseline if isinstance(self.settings.baseline, int) else -1

    def blur_stddevs(self) -> np.ndarray:
        """Return the instrument's stddev along the grid, in its unit."""
        grid = self.grid
        if self.blur is None:
            return np.zeros(grid.x.size)
        return self.blur.stddev(grid.origin + grid.step * grid.x) / grid.step

    def blur_channels(self) -> np.ndarray:
        """Return that in the channels of the middle of each block."""
        widths = self.blur_stddevs() / np.gradient(self.grid.x)
        if FWHM_PER_STDDEV * np.median(widths) > 0.5 * widths.size:
            raise ValueError(
                f"resolution comes to {FWHM_PER_STDDEV * np.median(widths):g} channels, in a band "
                f"of {widths.size}; a plain number is a resolving power, and a width needs its unit"
            )
        middles = np.arange(0, widths.size, layout.BLOCK) + layout.BLOCK // 2
        return widths[np.minimum(middles, widths.size - 1)]


def _taps(blur: Blur | None, width: float, phases: int, reach: int) -> np.ndarray:
    """Weigh the samples around a channel, for a profile of ``width`` channels."""
    offsets = np.arange(-reach, reach + 1) + (np.arange(phases)[:, None] + 0.5) / phases - 0.5
    taps = np.zeros(offsets.shape) if blur is None else blur.weights(offsets / width)
    if not taps.sum() > 1e-3 * abs(taps).max() > 0:  # narrower than the samples: the nearest serve
        taps = 1.0 * (abs(offsets) < 0.51 / phases)
    return np.where(abs(taps) > 1e-7 * taps.max(), taps, 0).ravel() / taps.sum()


class Channels:
    """The kernels' channels of some bands. Each starts a block, and padding follows it."""

    def __init__(self, bands: Sequence[Band], size: int) -> None:
        self.bands, self.size = bands, size
        sizes = np.array([band.grid.x.size for band in bands])
        self._padded = (sizes + 2 * layout.BLOCK - 1) // layout.BLOCK * layout.BLOCK
        self.firsts = np.cumsum(self._padded) - self._padded
        self.lasts = self.firsts + sizes
        self.x, start = np.empty(self._padded.sum()), 0.0
        for band, first, last, size in zip(
            bands, self.firsts, self.lasts, self._padded, strict=True
        ):
            x = band.grid.x
            self.x[first:last] = start + x
            self.x[last : first + size] = (
                start + x[-1] + (x[-1] - x[-2]) * np.arange(1, first + size - last + 1)
            )
            start = self.x[first + size - 1] + 1

    def position(self, b: int, values: Any) -> Any:
        """Convert positions on the axis of band ``b`` to the kernels'."""
        grid = self.bands[b].grid
        return self.x[self.firsts[b]] + (values - grid.origin) / grid.step

    def nearest(self, b: int, values: np.ndarray) -> np.ndarray:
        """Return the kernels' channel at some positions on the axis of band ``b``."""
        own = np.arange(self.firsts[b], self.lasts[b])
        return np.rint(np.interp(self.position(b, np.nan_to_num(values)), self.x[own], own))

    def place(self, array: np.ndarray, signed: bool) -> np.ndarray:
        """Put fluxes, or if not ``signed`` their errors, in the kernels' channels; NaN in gaps."""
        parts = []
        for band in self.bands:
            part, scale = band.grid.place(array[:, band.channels]), band.scale
            scale = scale if signed else abs(scale) if band.stated else -np.inf
            parts.append(
                part
                if scale == 1
                else scale * part
                if np.isfinite(scale)
                else np.full(part.shape, scale)
            )
        if len(parts) == 1:
            return parts[0]
        placed = np.full((len(array), self.lasts[-1]), np.nan)
        for first, last, part in zip(self.firsts, self.lasts, parts, strict=True):
            placed[:, first:last] = part
        return placed

    def take(self, placed: np.ndarray, blank: Any) -> np.ndarray:
        """Return values of the kernels' channels in the caller's, with ``blank`` in the others."""
        array = np.full((len(placed), self.size), blank, placed.dtype)
        for band, first, last in zip(self.bands, self.firsts, self.lasts, strict=True):
            array[:, band.channels][:, band.grid.source] = placed[:, first:last][
                :, band.grid.target
            ]
        return array

    def each(self, values: Sequence[float]) -> np.ndarray:
        """Give each of the kernels' channels, up to the last band's end, its band's value."""
        return np.repeat(values, self._padded)[: self.lasts[-1]]

    def band_table(self, absorbing: bool = False, bare: bool = False) -> np.ndarray:
        """Tabulate the bands; if ``bare``, without baselines or zero levels."""
        table = np.zeros((len(self.bands), layout.BAND_COLUMNS))
        table[:, layout.FIRST], table[:, layout.LAST] = self.firsts, self.lasts
        for row, band in zip(table, self.bands, strict=True):
            settings, zero = band.settings, band.settings.zero_level or 0
            row[layout.ABSORBS] = absorbing or settings.absorption
            row[layout.DEGREE] = -1 if bare else band.degree
            row[layout.CHOSEN], row[layout.CLEAN] = band.chosen and not bare, settings.clean
            row[layout.ZERO_LEVEL] = 0 if bare else np.nan if zero == "fit" else zero
            for name, (column, default) in _POOLED.items():
                row[column] = (band.pooled or {}).get(name, default)
        return table

    def instrument(self, sampled: bool) -> tuple[np.ndarray, np.ndarray, int]:
        """Return the tables of channels and of taps, and the samples in a channel.

        Unless the lines must be ``sampled``, Gaussian profiles widen them by formula.
        """
        table = np.zeros((3, self.x.size))
        table[layout.POSITION] = self.x
        blurs = [band.blur for band in self.bands if band.blur is not None]
        if not blurs:
            return table, np.empty((0, 0)), 1
        widths = [band.blur_channels() for band in self.bands]
        for band, first, size in zip(self.bands, self.firsts, self._padded, strict=True):
            stddevs = band.blur_stddevs()
            table[layout.BLUR, first : first + size] = np.pad(
                stddevs, (0, size - stddevs.size), "edge"
            )
        if not sampled and all(blur.is_gaussian for blur in blurs):
            return table, np.empty((0, 0)), 1
        blurred = [
            (b.blur, w) for b, w in zip(self.bands, widths, strict=True) if b.blur is not None
        ]
        finest = max(min(np.median(w) for _, w in blurred), 1e-3)
        phases = min(math.ceil(_SAMPLES_PER_STDDEV / finest), _MOST_PHASES)
        reach = min(math.ceil(max(0.9 * b.reach * w.max() for b, w in blurred) + 1), self.x.size)
        taps: list[np.ndarray] = []
        for band, first, width in zip(self.bands, self.firsts, widths, strict=True):
            middle = np.median(width) + 1e-300
            steps, rows = np.unique(
                np.rint(np.log((width + 1e-300) / middle) / _SAME_WIDTH), return_inverse=True
            )
            table[layout.KERNEL, first:][: layout.BLOCK * rows.size] = np.repeat(
                len(taps) + rows, layout.BLOCK
            )
            taps += [
                _taps(band.blur, middle * np.exp(_SAME_WIDTH * step), phases, reach)
                for step in steps
            ]
        return table, np.array(taps), phases
