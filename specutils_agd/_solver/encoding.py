"""Settings and components in the kernels' terms, on the kernels' grid, and back."""

import math
from typing import Any

import numpy as np

from .._inputs.axis import Axis, Grid
from .._inputs.placement import Placement
from .._kernels import layout
from .._kernels.model.limits import MOST_LORENTZ
from .._models.baselines import Baseline
from .._models.multiplets import atomic_data
from .._models.profiles import FWHM_PER_STDDEV
from .._models.shapes import Shape
from .._settings import MOST_COMPONENTS, Settings, is_unset

_PROFILES = {
    "gaussian": layout.GAUSSIAN,
    "lorentzian": layout.LORENTZIAN,
    "voigt": layout.VOIGT,
    "damped": layout.DAMPED,
}
_POOLED = {
    "correlation": (layout.POOLED_CORRELATION, -1),
    "length": (layout.POOLED_LENGTH, 1),
    "noise": (layout.POOLED_NOISE, 0),
    "weight": (layout.POOLED_WEIGHT, 0),
    "gain": (layout.POOLED_GAIN, 1),
}
# Optical depths stop here: a black Gaussian core, and a column of 1e23 in Lyman alpha.
DEEPEST = 100.0
_DEEPEST_DAMPED = 1e11
# The instrument's profile has this many samples in a stddev, and reaches this many stddevs.
_SAMPLES_PER_STDDEV = 4.0
_BLUR_REACH = 4.5


def _width_limits(settings: Settings, axis: Axis, grid: Grid) -> tuple[float, float]:
    least, most = 0.0, grid.x[-1]
    if settings.min_fwhm is not None:
        least = axis.to_width(settings.min_fwhm, "min_fwhm") / grid.step
    if settings.max_fwhm is not None:
        most = axis.to_width(settings.max_fwhm, "max_fwhm") / grid.step
    if not max(least, 0.1) <= min(most, 1e3 * grid.x[-1]) and (
        settings.min_fwhm is not None or settings.max_fwhm is not None
    ):
        raise ValueError(
            f"min_fwhm and max_fwhm leave no width to fit: they come to {least:g} and "
            f"{most:g} channels, in a band of {grid.x.size}; a plain number is in "
            f"the unit of the axis, {axis.unit}"
        )
    return least / FWHM_PER_STDDEV, min(most, 1e3 * grid.x[-1]) / FWHM_PER_STDDEV


def _encode_search(vector: np.ndarray, settings: Settings, placement: Placement | None) -> None:
    if settings.log_alpha is not None:
        log_alpha = np.atleast_1d(settings.log_alpha)
        vector[layout.PHASES] = log_alpha.size
        vector[layout.LOG_ALPHA : layout.LOG_ALPHA + log_alpha.size] = log_alpha
    vector[layout.SNR_THRESHOLD] = settings.snr_threshold
    vector[layout.FLOOR] = 0 if is_unset(settings.snr_threshold) else settings.snr_threshold
    vector[layout.CURVATURE_THRESHOLD] = settings.curvature_threshold
    vector[layout.REFINE] = settings.refine
    vector[layout.PENALTY] = max(settings.penalty, settings.snr_threshold**2)
    vector[layout.SIGNS] = layout.BOTH if settings.sign == "both" else layout.POSITIVE
    if placement is not None:
        multiplet = placement.multiplet
        named = len(set(multiplet.names or ())) > 1
        # A spectrum with such lines holds others too, of either sign.
        if named or (settings.sign == "both" and atomic_data(multiplet) is not None):
            vector[layout.SIGNS] = layout.POSITIVE_ONLY
    vector[layout.DEGREE] = settings.baseline if isinstance(settings.baseline, int) else -1
    vector[layout.AUTO_BASELINE] = settings.baseline == "auto"
    vector[layout.CLEAN] = settings.clean
    vector[layout.MAX_COMPONENTS] = settings.max_components or MOST_COMPONENTS


def _encode_shape(vector: np.ndarray, shape: Shape, grid: Grid) -> None:
    names = shape.parameter_names
    vector[layout.N_PARAMETERS] = len(names)
    vector[layout.PROFILE] = _PROFILES[shape.profile]
    vector[layout.LORENTZ_AT] = names.index("lorentz_fwhm") if shape.profile == "voigt" else 0
    vector[layout.OPACITY_AT] = names.index("tau") if shape.opacity else 0
    if shape.has_ratios:
        vector[layout.RATIOS_AT] = len(names) - len(shape.names)
        vector[layout.N_NAMES] = len(shape.names)
    vector[layout.N_LINES] = shape.shares.size
    lines = vector[layout.PATTERN :].reshape(-1, layout.LINE_ENTRIES)
    lines[:, layout.OFFSET] = (shape.offsets + (shape.stretches - 1) * grid.origin) / grid.step
    lines[:, layout.STRETCH] = shape.stretches
    lines[:, layout.SHARE] = shape.shares
    lines[:, layout.NAME] = shape.owners
    lines[:, layout.DAMPING] = shape.wings / (2 * grid.step)
    single = len(lines) == 1 and lines[0, layout.OFFSET] == 0 and shape.stretches[0] == 1
    plain = single and shape.profile == "gaussian" and not shape.opacity
    vector[layout.MODEL] = layout.MOMENTS if plain else layout.COLUMNS


def _encode_instrument(vector: np.ndarray, blur: tuple[float, float], grid: Grid) -> None:
    vector[layout.BLUR] = (blur[0] + blur[1] * grid.origin) / grid.step
    vector[layout.BLUR + 1] = blur[1]
    channels = abs(vector[layout.BLUR] + blur[1] * grid.x[1:]) / np.diff(grid.x)
    if FWHM_PER_STDDEV * np.median(channels) > 0.5 * grid.x.size:
        raise ValueError(
            f"resolution comes to {FWHM_PER_STDDEV * np.median(channels):g} channels, in a band of "
            f"{grid.x.size}; a plain number is a resolving power, and a width needs its unit"
        )
    vector[layout.BLUR_REACH] = min(math.ceil(_BLUR_REACH * channels.max() + 0.5), grid.x.size)
    samples = _SAMPLES_PER_STDDEV / max(np.median(channels), 1e-3)
    vector[layout.SAMPLES] = min(math.ceil(samples), layout.MOST_PHASES)
    vector[layout.MODEL] = layout.COLUMNS


def with_absorption(vector: np.ndarray) -> np.ndarray:
    """Return settings in which the components absorb."""
    vector = vector.copy()
    vector[[layout.ABSORPTION, layout.MODEL]] = 1, layout.COLUMNS
    damped = vector[layout.PROFILE] == layout.DAMPED
    vector[layout.MAX_AMPLITUDE] = _DEEPEST_DAMPED if damped else DEEPEST
    return vector


def encode_settings(
    settings: Settings,
    axis: Axis,
    grid: Grid,
    shape: Shape,
    placement: Placement | None,
    blur: tuple[float, float] | None,
    pooled: dict[str, Any] | None,
) -> np.ndarray:
    """Return the kernels' ``settings``."""
    vector = np.zeros(layout.PATTERN + layout.LINE_ENTRIES * shape.shares.size)
    vector[layout.N_CHANNELS] = grid.x.size
    vector[layout.EVEN] = np.array_equal(grid.x, np.arange(grid.x.size))
    vector[layout.SAMPLES] = 1
    vector[layout.MAX_AMPLITUDE] = 1e300
    vector[layout.MIN_STDDEV], vector[layout.MAX_STDDEV] = _width_limits(settings, axis, grid)
    for name, (entry, default) in _POOLED.items():
        vector[entry] = (pooled or {}).get(name, default)
    _encode_search(vector, settings, placement)
    _encode_shape(vector, shape, grid)
    low, high = 0.0, grid.x[-1]
    if placement is not None:
        # Some line must lie in the band, which a region may have narrowed.
        lines = vector[layout.PATTERN :].reshape(-1, layout.LINE_ENTRIES)
        means = (np.array([[low], [high]]) - lines[:, layout.OFFSET]) / shape.stretches
        allowed = (placement.mean_range - grid.origin) / grid.step
        low, high = np.clip([means.min(), means.max()], *allowed)
    vector[[layout.LOWEST_MEAN, layout.HIGHEST_MEAN]] = low, high
    if blur is not None:
        _encode_instrument(vector, blur, grid)
    return with_absorption(vector) if settings.absorption else vector


def encode_params(params: np.ndarray, shape: Shape, grid: Grid, sign: float) -> np.ndarray:
    """Turn the parameters that ``shape`` names into the kernels'."""
    coded = np.array(params, float, order="C")
    coded[:, 0] *= sign
    coded[:, 1] -= grid.origin
    coded[:, 1:3] /= grid.step
    if shape.profile == "voigt":
        coded[:, 3] = np.minimum(params[:, 3] / (FWHM_PER_STDDEV * params[:, 2]), MOST_LORENTZ)
    if shape.opacity:
        coded[:, -1] = np.log1p(params[:, -1])
    return coded


def decode_params(
    coded: np.ndarray, shape: Shape, grid: Grid, sign: float
) -> tuple[np.ndarray, np.ndarray]:
    """Invert `encode_params`; also return the derivatives (n, P, P) by the kernels' parameters."""
    scale = np.ones(coded.shape[1])
    scale[:3] = sign, grid.step, grid.step
    params, slopes = coded * scale, np.tile(np.diag(scale), (len(coded), 1, 1))
    params[:, 1] += grid.origin
    if shape.profile == "voigt":
        slopes[:, 3, 2] = FWHM_PER_STDDEV * grid.step * coded[:, 3]
        slopes[:, 3, 3] = FWHM_PER_STDDEV * params[:, 2]
        params[:, 3] *= slopes[:, 3, 3]
    if shape.opacity:
        params[:, -1] = np.expm1(coded[:, -1])
        slopes[:, -1, -1] = 1 + params[:, -1]
    return params, slopes


def split_terms(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split one spectrum's chosen baseline into the kernels' form and its coefficients."""
    form = np.zeros(layout.FORM_SIZE)
    form[layout.FORM_DEGREE] = -1
    size = layout.KNOTS + int(terms[layout.N_KNOTS]) if len(terms) else 0
    form[:size] = terms[:size]
    return form, terms[size:]


def decode_baseline(
    terms: np.ndarray, chosen: bool, band: tuple[float, float], sign: float
) -> Baseline:
    """Return one spectrum's baseline; ``terms`` start with its form if that was ``chosen``."""
    if not chosen:
        return Baseline(band, terms)
    form, coefficients = split_terms(terms)
    knots = form[layout.KNOTS :][: int(form[layout.N_KNOTS])]
    wavenumbers = form[layout.WAVENUMBERS :][: int(form[layout.N_WAVES])]
    return Baseline(band, sign * coefficients, knots, wavenumbers)
