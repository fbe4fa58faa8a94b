"""Turn the kernels' flat answers into a `Solution`."""

from functools import cache

import numpy as np

from .._kernels import layout
from .._models.excitation import HOTTEST_AMMONIA
from .._models.profiles import AREA_PER_STDDEV, FWHM_PER_STDDEV
from .._models.shapes import Shape
from .bands import Channels
from .codes import FLAGS
from .encoding import Coding
from .solution import OTHERS, PARAMETERS, Solution, parameters

# Where the kernels put each column of `Solution.fits`.
_FITS = {
    "status": layout.STATUS,
    "noise": layout.N_SUMMARY + layout.NOISE,
    "noise_correlation": layout.N_SUMMARY + layout.NOISE_CORRELATION,
    "noise_length": layout.N_SUMMARY + layout.NOISE_LENGTH,
    "reduced_chi2": layout.REDUCED_CHI2,
    "log_alpha": layout.GUESS_ALPHA,
    "n_components": layout.COUNT,
    "n_guesses": layout.N_GUESSES,
    "n_terms": layout.N_TERMS,
    "n_ignored": layout.N_IGNORED,
    "doubts": layout.CAUSES,
    "n_others": layout.N_OTHERS,
    "noise_terms": layout.TERMS_ON,
}
_NOISE = ("noise", "noise_correlation", "noise_length")


def of_band(name: str, b: int) -> str:
    """Name a band's own column of `Solution.fits`."""
    return f"{name}_{b}" if b else name


def _kind(*names: str) -> np.dtype:
    whole = ("n_", "status", "flags", "first", "last", "doubts", "noise_terms")
    return np.dtype([(name, np.int32 if name.startswith(whole) else float) for name in names])


@cache
def _fit_columns(bands: int, totals: tuple[str, ...]) -> dict[str, int]:
    """Place the columns; a ``covariance_<total>`` is its variance over the sum of its parts'."""
    later = [of_band(name, b) for b in range(1, bands) for name in _NOISE]
    later += [f"covariance_{name}" for name in totals]
    return _FITS | {name: layout.N_SUMMARY + len(_NOISE) + i for i, name in enumerate(later)}


@cache
def _kinds(
    fits: tuple[str, ...], names: tuple[str, ...], areas: tuple[str, ...]
) -> dict[str, np.dtype]:
    errors = [f"{name}_error" for name in (*names, *areas)]
    errors += ["lorentz_share_error"] * ("lorentz_fwhm" in names)
    return {
        "fits": _kind(*fits),
        "components": _kind(*names, *errors, "significance", "flags"),
        "guesses": _kind(*PARAMETERS),
        "terms": _kind("value"),
        "ignored": _kind("first", "last"),
        "others": OTHERS,
    }


def _carried(slopes: np.ndarray, errors: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """Return the errors (n, Q) of quantities with these derivatives (n, Q, P), at any scale."""
    with np.errstate(invalid="ignore", over="ignore"):
        parts = np.where(slopes == 0, 0, slopes * errors[:, None])
        size = np.abs(parts).max(axis=2, initial=1e-300)
        parts /= size[..., None]
        total = size * np.sqrt(np.abs(((parts @ correlation) * parts).sum(axis=2)))
    return np.where(np.isnan(total), np.inf, total)


def flag_saturated(components: np.ndarray, positions: np.ndarray, step: float) -> None:
    """Flag the components that have any of ``positions`` within their half-maximum width."""
    for row in components if len(positions) else ():
        reach = 0.5 * (FWHM_PER_STDDEV * row["stddev"] + step)
        if np.abs(positions - row["mean"]).min() <= reach:
            row["flags"] |= FLAGS["saturated"] | FLAGS["masked"]


class Decoder:
    """The tables of one line model on some bands; ``kinds`` are their columns."""

    def __init__(self, coding: Coding, channels: Channels) -> None:
        self.coding, self.channels, self.shape = coding, channels, coding.shape
        shape, bands = coding.shape, channels.bands
        totals = ("area", *(f"area_{name}" for name in shape.names if shape.has_ratios))
        self._fits = _fit_columns(len(bands), totals)
        self.kinds = _kinds(tuple(self._fits), shape.parameter_names, shape.area_names)
        self._width = len(shape.parameter_names)
        # A chosen design lies among the terms, so those keep the kernels' sign.
        self.terms_sign = 1.0 if any(band.chosen for band in bands) else coding.sign
        self._scales = {of_band("noise", b): abs(band.scale) for b, band in enumerate(bands)}

    def _table(self, name: str, columns: np.ndarray) -> np.ndarray:
        """Name the columns of an array that has them in the table's order."""
        table = np.empty(len(columns), self.kinds[name])
        for column, values in zip(table.dtype.names or (), columns.T, strict=True):
            table[column] = values
        return table

    def _rows(self, flat: np.ndarray) -> np.ndarray:
        return flat.reshape(-1, self._width * (2 + self._width) + layout.N_TRAILING)

    def _plain_errors(self, rows: np.ndarray, shape: Shape) -> tuple[np.ndarray, np.ndarray]:
        """Return what `_errors` does, for single Gaussians, without its matrices."""
        coding = self.coding
        scale = [coding.sign, coding.step, coding.step]
        params, errors = rows[:, :3] * scale + [0, coding.origin, 0], rows[:, 3:6] * np.abs(scale)
        linked = rows[:, 8] * coding.sign * np.sign(params[:, 0])  # of height and width
        with np.errstate(invalid="ignore", over="ignore"):
            height, width = errors[:, 0] * params[:, 2], errors[:, 2] * abs(params[:, 0])
            area = np.hypot(height + linked * width, np.sqrt(abs(1 - linked**2)) * width)
        area = np.where(np.isnan(area), np.inf, AREA_PER_STDDEV * shape.stretches[0] * area)
        return params, np.column_stack([errors, *[area] * len(shape.area_names)])

    def _errors(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the parameters, and the errors of those and of the areas."""
        width = self._width
        coded, errors = rows[:, :width], rows[:, width : 2 * width]
        correlation = rows[:, 2 * width : -layout.N_TRAILING].reshape(-1, width, width)
        params, slopes = self.coding.decode(coded)
        slopes = np.concatenate([slopes, self.shape.area_slopes(params) @ slopes], axis=1)
        return params, _carried(slopes, errors, correlation)

    def _components(self, flat: np.ndarray) -> np.ndarray:
        rows, width, shape = self._rows(flat), self._width, self.shape
        if isinstance(shape, Shape) and shape.is_gaussian:
            params, errors = self._plain_errors(rows, shape)
        else:
            params, errors = self._errors(rows)
        share = rows[:, width + 3 : width + 3 + (shape.profile == "voigt")]
        trailing = rows[:, -layout.N_TRAILING :][:, [layout.SIGNIFICANCE, layout.FLAGS]]
        columns = [params, errors, share, trailing]
        table = self._table("components", np.concatenate(columns, axis=1))
        if "log_kinetic" in shape.parameter_names:
            table["flags"][table["log_kinetic"] > np.log(HOTTEST_AMMONIA)] |= FLAGS["too_hot"]
        return table

    def sources(self, flat: np.ndarray) -> np.ndarray:
        """Return the row that each fitted component had among those given."""
        return self._rows(flat)[:, layout.GIVEN_ROW - layout.N_TRAILING].astype(np.int64)

    def _ignored(self, runs: np.ndarray, fits: np.ndarray) -> np.ndarray:
        """Turn runs on the grid into runs of the user's channels, and count them in ``fits``."""
        if len(runs) == 0:
            return np.empty(0, self.kinds["ignored"])
        owners = np.repeat(np.arange(len(fits)), fits["n_ignored"])
        affected, rows = np.unique(owners, return_inverse=True)
        steps = np.zeros((affected.size, self.channels.x.size + 1), np.int8)
        steps[rows, runs[:, 0]], steps[rows, runs[:, 1] + 1] = 1, -1
        marks = np.pad(self.channels.take(steps.cumsum(1, np.int8), 0), [(0, 0), (1, 1)])
        (rows, first), (_, after) = (np.nonzero(np.diff(marks) == step) for step in (1, -1))
        fits["n_ignored"] = np.bincount(affected[rows], minlength=len(fits))
        return self._table("ignored", np.column_stack([first, after - 1]))

    def solution(self, summary: np.ndarray, *flat: np.ndarray) -> Solution:
        """Decode the summaries, components, guesses, terms, ignored runs and other lines."""
        components, guesses, terms, ignored, others = flat
        fits, coding = self._table("fits", summary[:, list(self._fits.values())]), self.coding
        for name, scale in self._scales.items():
            fits[name] /= scale
        scales, origins = [1, coding.sign, coding.step, coding.step, 1], [0, 0, coding.origin, 0, 0]
        return Solution(
            fits,
            self._components(components),
            self._table("guesses", guesses.reshape(-1, 3) * scales[1:4] + origins[1:4]),
            self._table("terms", self.terms_sign * terms[:, None]),
            self._ignored(ignored.reshape(-1, 2).astype(int), fits),
            self._table("others", others.reshape(-1, layout.OTHER_COLUMNS) * scales + origins),
        )

    def noises(self, solution: Solution) -> np.ndarray:
        """Return (spectra, bands): the noise of a typical channel."""
        return parameters(solution.fits, list(self._scales))

    def summary(self, solution: Solution) -> np.ndarray:
        """Return `Solution.fits` as the kernels laid it out."""
        summary = np.zeros((len(solution), len(self._fits)))
        for name, column in self._fits.items():
            summary[:, column] = solution.fits[name] * self._scales.get(name, 1)
        return summary
