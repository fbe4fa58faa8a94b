"""Settings and components in the kernels' terms, and back."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._kernels import layout
from .._models.profiles import FWHM_PER_STDDEV
from .._models.shapes import Shape
from .._settings import MOST_COMPONENTS, Settings, threshold_of
from .clouds import CloudShape

_PROFILES = {
    "gaussian": layout.GAUSSIAN,
    "lorentzian": layout.LORENTZIAN,
    "voigt": layout.VOIGT,
    "damped": layout.DAMPED,
}
# Optical depths stop here: a black Gaussian core, and a column of 1e23 in Lyman alpha.
DEEPEST = 100.0
_DEEPEST_DAMPED = 1e11
# Beyond these a line's shape no longer changes.
_OPACITIES = (0.01, 100.0)
_MOST_LORENTZ = 0.99


@dataclass(frozen=True)
class Coding:
    """The kernels' parameters of a line model; a mean is ``origin`` plus ``step`` times theirs."""

    shape: Shape | CloudShape
    origin: float
    step: float
    sign: float = 1.0

    def encode(self, params: np.ndarray) -> np.ndarray:
        """Turn the parameters that ``shape`` names into the kernels'."""
        coded, shape = np.array(params, float, order="C"), self.shape
        coded[:, 0] *= self.sign
        coded[:, 1] -= self.origin
        coded[:, 1:3] /= self.step
        if shape.profile == "voigt":
            coded[:, 3] = np.minimum(params[:, 3] / (FWHM_PER_STDDEV * params[:, 2]), _MOST_LORENTZ)
        if shape.opacity:
            at = shape.parameter_names.index("tau")
            coded[:, at] = np.log1p(params[:, at])
        return coded

    def decode(self, coded: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Invert `encode`; also return the derivatives (n, P, P) by the kernels' parameters."""
        scale, shape = np.ones(coded.shape[1]), self.shape
        scale[:3] = self.sign, self.step, self.step
        params, slopes = coded * scale, np.tile(np.diag(scale), (len(coded), 1, 1))
        params[:, 1] += self.origin
        if shape.profile == "voigt":
            slopes[:, 3, 2] = FWHM_PER_STDDEV * self.step * coded[:, 3]
            slopes[:, 3, 3] = FWHM_PER_STDDEV * params[:, 2]
            params[:, 3] *= slopes[:, 3, 3]
        if shape.opacity:
            at = shape.parameter_names.index("tau")
            params[:, at] = np.expm1(coded[:, at])
            slopes[:, at, at] = 1 + params[:, at]
        return params, slopes


def search_settings(settings: Settings, shape: Shape | CloudShape) -> np.ndarray:
    """Return the kernels' vector of settings, but for what depends on the axis."""
    vector, names = np.zeros(layout.N_SETTINGS), shape.parameter_names
    if settings.log_alpha is not None:
        log_alpha = np.atleast_1d(settings.log_alpha)
        vector[layout.N_ALPHAS] = log_alpha.size
        vector[layout.LOG_ALPHA : layout.LOG_ALPHA + log_alpha.size] = log_alpha
    vector[layout.SNR_THRESHOLD] = threshold_of(settings)
    vector[layout.FLOOR] = settings.snr_threshold or 0
    vector[layout.CURVATURE_THRESHOLD] = settings.curvature_threshold
    vector[layout.REFINE] = vector[layout.AVERAGED] = settings.refine
    vector[layout.PENALTY] = max(settings.penalty, threshold_of(settings) ** 2)
    vector[layout.BOTH_SIGNS] = settings.sign == "both"
    vector[layout.ONE_SIGN_EXPECTED] = settings.sign != "both"
    vector[layout.MAX_COMPONENTS] = settings.max_components or MOST_COMPONENTS
    vector[layout.PROFILE] = _PROFILES[shape.profile]
    vector[layout.STRENGTHS] = layout.OPAQUE if shape.opacity else layout.THIN
    vector[layout.LORENTZ_AT] = 3 * (shape.profile == "voigt")
    vector[layout.SHAPE_AT] = min(3 + (shape.profile == "voigt"), len(names) - 1)
    vector[layout.RATIOS_AT] = len(names) - len(shape.names) if shape.has_ratios else 0
    vector[layout.PHASES] = 1
    return vector


def parameter_table(
    shape: Shape | CloudShape, absorbing: bool, means: Any, stddevs: Any
) -> np.ndarray:
    """Tabulate the parameters' limits, given those of the mean and stddev in the kernels' unit."""
    names = shape.parameter_names
    table = np.zeros((len(names), layout.PARAMETER_COLUMNS))
    deepest = _DEEPEST_DAMPED if shape.profile == "damped" else DEEPEST
    highest = deepest if absorbing else layout.HUGE
    table[:3, : layout.USUAL] = (-highest, highest), means, stddevs
    if shape.profile == "voigt":
        table[3] = 0, _MOST_LORENTZ, 0.4, 0
    if shape.opacity:
        table[names.index("tau")] = *np.log1p(_OPACITIES), 1, 0
    return table


def line_table(columns: dict[int, Any], mean: float) -> np.ndarray:
    """Tabulate lines in the order in which they lie at a typical ``mean``."""
    table = np.zeros((np.size(columns[layout.SHARE]), layout.LINE_COLUMNS))
    for column, values in columns.items():
        table[:, column] = values
    places = table[:, layout.OFFSET] + table[:, layout.STRETCH] * mean
    return table[np.lexsort((places, table[:, layout.BAND]))]
