"""The Gaussian line shape."""

import math
from typing import Any

import numpy as np
from astropy.modeling.core import Model
from astropy.modeling.fitting import Covariance, StandardDeviations
from astropy.modeling.models import Const1D, Gaussian1D

FWHM_PER_STDDEV = math.sqrt(8 * math.log(2))
AREA_PER_STDDEV = math.sqrt(2 * math.pi)


def _balanced_sum(models: list[Model]) -> Model:
    # A plain chain of 200 terms overflows Python's stack when it is evaluated.
    middle = (len(models) + 1) // 2
    if len(models) == 1:
        return models[0]
    return _balanced_sum(models[:middle]) + _balanced_sum(models[middle:])


def line_model(lines: np.ndarray, covariance: np.ndarray, axis_unit: Any, unit: Any) -> Model:
    """Sum the Gaussians with rows of amplitude, mean and stddev; a unit of 1 gives plain values."""
    if len(lines) == 0:
        return Const1D(0.0 * unit)
    model = _balanced_sum(
        [Gaussian1D(a * unit, m * axis_unit, s * axis_unit) for a, m, s in lines[:, :3]]
    )
    model.cov_matrix = Covariance(covariance, model.param_names)
    model.stds = StandardDeviations(covariance, model.param_names)
    return model


def line_values(x: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Evaluate each row of amplitude, mean and stddev, as (lines, channels)."""
    return Gaussian1D.evaluate(x, *lines[:, :3].T[:, :, None])
