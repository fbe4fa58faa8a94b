"""Turn the kernels' flat answers into a `Solution`."""

from functools import cache

import numpy as np

from .._inputs.axis import Grid
from .._kernels import layout
from .._models.profiles import AREA_PER_STDDEV, FWHM_PER_STDDEV
from .._models.shapes import Shape
from .codes import FLAGS
from .encoding import decode_params
from .solution import PARAMETERS, Solution, parameters

# Where the kernels put each column of `Solution.fits`.
_FITS = {
    "status": layout.STATUS,
    "noise": layout.NOISE,
    "noise_correlation": layout.NOISE_CORRELATION,
    "noise_length": layout.NOISE_LENGTH,
    "reduced_chi2": layout.REDUCED_CHI2,
    "log_alpha": layout.GUESS_ALPHA,
    "n_components": layout.COUNT,
    "n_guesses": layout.N_GUESSES,
    "n_terms": layout.N_TERMS,
    "n_ignored": layout.N_IGNORED,
    "doubts": layout.DOUBTS,
}


def _kind(*names: str) -> np.dtype:
    whole = ("n_", "status", "flags", "first", "last", "doubts")
    return np.dtype([(name, np.int32 if name.startswith(whole) else float) for name in names])


@cache
def _kinds(names: tuple[str, ...], areas: tuple[str, ...]) -> dict[str, np.dtype]:
    errors = [f"{name}_error" for name in (*names, *areas)]
    errors += ["lorentz_share_error"] * ("lorentz_fwhm" in names)
    return {
        "fits": _kind(*_FITS),
        "components": _kind(*names, *errors, "significance", "flags"),
        "guesses": _kind(*PARAMETERS),
        "terms": _kind("value"),
        "ignored": _kind("first", "last"),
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
    """The tables of one line model on one grid; ``kinds`` are their columns."""

    def __init__(self, shape: Shape, grid: Grid, sign: float, channels: int, chosen: bool) -> None:
        self.shape, self.grid, self.sign = shape, grid, sign
        self.channels, self.chosen = channels, chosen
        self.kinds = _kinds(shape.parameter_names, shape.area_names)
        self._width = len(shape.parameter_names)

    def _table(self, name: str, columns: np.ndarray) -> np.ndarray:
        """Name the columns of an array that has them in the table's order."""
        table = np.empty(len(columns), self.kinds[name])
        for column, values in zip(table.dtype.names or (), columns.T, strict=True):
            table[column] = values
        return table

    def _rows(self, flat: np.ndarray) -> np.ndarray:
        return flat.reshape(-1, self._width * (2 + self._width) + layout.N_TRAILING)

    def _plain_errors(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return what `_errors` does, for single Gaussians, without its matrices."""
        scale = [self.sign, self.grid.step, self.grid.step]
        params, errors = (
            rows[:, :3] * scale + [0, self.grid.origin, 0],
            rows[:, 3:6] * np.abs(scale),
        )
        linked = rows[:, 8] * self.sign * np.sign(params[:, 0])  # of height and width
        with np.errstate(invalid="ignore", over="ignore"):
            height, width = errors[:, 0] * params[:, 2], errors[:, 2] * abs(params[:, 0])
            area = np.hypot(height + linked * width, np.sqrt(abs(1 - linked**2)) * width)
        area = np.where(np.isnan(area), np.inf, AREA_PER_STDDEV * self.shape.stretches[0] * area)
        return params, np.column_stack([errors, *[area] * len(self.shape.area_names)])

    def _errors(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the parameters, and the errors of those and of the areas."""
        width = self._width
        coded, errors = rows[:, :width], rows[:, width : 2 * width]
        correlation = rows[:, 2 * width : -layout.N_TRAILING].reshape(-1, width, width)
        params, slopes = decode_params(coded, self.shape, self.grid, self.sign)
        slopes = np.concatenate([slopes, self.shape.area_slopes(params) @ slopes], axis=1)
        return params, _carried(slopes, errors, correlation)

    def _components(self, flat: np.ndarray) -> np.ndarray:
        rows, width, shape = self._rows(flat), self._width, self.shape
        plain = shape.profile == "gaussian" and shape.shares.size == 1 and width == 3
        params, errors = self._plain_errors(rows) if plain else self._errors(rows)
        share = rows[:, width + 3 : width + 3 + (shape.profile == "voigt")]
        trailing = rows[:, -layout.N_TRAILING :][:, [layout.SIGNIFICANCE, layout.FLAGS]]
        columns = [params, errors, share, trailing]
        return self._table("components", np.concatenate(columns, axis=1))

    def sources(self, flat: np.ndarray) -> np.ndarray:
        """Return the row that each fitted component had among those given."""
        return self._rows(flat)[:, layout.SOURCE - layout.N_TRAILING].astype(np.int64)

    def _ignored(self, runs: np.ndarray, fits: np.ndarray) -> np.ndarray:
        """Turn runs on the grid into runs of the user's channels, and count them in ``fits``."""
        if len(runs) == 0:
            return np.empty(0, self.kinds["ignored"])
        grid, owners = self.grid, np.repeat(np.arange(len(fits)), fits["n_ignored"])
        affected, rows = np.unique(owners, return_inverse=True)
        steps = np.zeros((affected.size, grid.x.size + 1), np.int8)
        steps[rows, runs[:, 0]], steps[rows, runs[:, 1] + 1] = 1, -1
        marks = np.zeros((affected.size, self.channels + 2), np.int8)
        marks[:, 1:-1][:, grid.source] = steps.cumsum(1, np.int8)[:, :-1][:, grid.target]
        (rows, first), (_, after) = (np.nonzero(np.diff(marks) == step) for step in (1, -1))
        fits["n_ignored"] = np.bincount(affected[rows], minlength=len(fits))
        return self._table("ignored", np.column_stack([first, after - 1]))

    def solution(self, summary: np.ndarray, *flat: np.ndarray) -> Solution:
        """Decode the summaries, components, guesses, terms and ignored runs."""
        components, guesses, terms, ignored = flat
        fits = self._table("fits", summary[:, list(_FITS.values())])
        grid = self.grid
        guesses = guesses.reshape(-1, 3) * [self.sign, grid.step, grid.step] + [0, grid.origin, 0]
        return Solution(
            fits,
            self._components(components),
            self._table("guesses", guesses),
            # A chosen form lies among the terms, so those keep the kernels' sign.
            self._table("terms", (terms if self.chosen else self.sign * terms)[:, None]),
            self._ignored(ignored.reshape(-1, 2).astype(int), fits),
        )

    def summary(self, solution: Solution) -> np.ndarray:
        """Return `Solution.fits` as the kernels laid it out."""
        summary = np.zeros((len(solution), layout.N_SUMMARY))
        summary[:, list(_FITS.values())] = parameters(solution.fits, list(_FITS))
        return summary
