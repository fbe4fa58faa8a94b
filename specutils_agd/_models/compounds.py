"""Fitted components and baselines as astropy models."""

import gc
import math
import mmap
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.modeling.core import Model
from astropy.modeling.fitting import Covariance, StandardDeviations
from astropy.modeling.models import Const1D, Linear1D

from . import custom
from .baselines import Baseline
from .instruments import Blur
from .profiles import line_arguments, line_class
from .shapes import Shape, derivatives

# The instrument's profile is sampled this often in the narrowest line's stddev, within limits.
_STEPS_PER_STDDEV = 3
_STEPS = (15, 400)
_LARGE_MATRIX = 700  # rows; NumPy asks for huge pages from 4 MB


@contextmanager
def _without_collection() -> Iterator[None]:
    """Pause the garbage collector, which would search the whole heap again as a model grows.

    Nothing made meanwhile is garbage. For 2,000 lines this saves a quarter of the time.
    """
    running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()


def _balanced_sum(models: list[Model]) -> Model:
    # A plain chain of 200 terms overflows Python's stack when it is evaluated.
    middle = (len(models) + 1) // 2
    if len(models) == 1:
        return models[0]
    return _balanced_sum(models[:middle]) + _balanced_sum(models[middle:])


def _dense(sparse: Any) -> np.ndarray:
    """Return the whole matrix that astropy wants; a large one's zeros take no memory."""
    size, elements = sparse.shape[0], sparse.tocoo()
    if size < _LARGE_MATRIX:
        return elements.toarray()
    # NumPy would ask for huge pages, all of which the diagonal touches.
    pages = mmap.mmap(-1, 8 * size**2, access=mmap.ACCESS_COPY)
    matrix = np.frombuffer(pages).reshape(size, size)
    matrix[elements.row, elements.col] = elements.data
    return matrix


def _or_none(unit: Any) -> Any:
    return None if isinstance(unit, int) else unit


def _terms(shape: Shape, params: np.ndarray, axis_unit: Any, unit: Any) -> tuple[list[Model], Any]:
    """Return a model for each term, and their parameters' derivatives (n, each one's, P)."""
    if shape.opacity:
        voigt = shape.profile == "voigt"
        kind = custom.OpaqueVoigtMultiplet1D if voigt else custom.OpaqueMultiplet1D
        order = [shape.parameter_names.index(name) for name in kind.param_names]
        units = {"amplitude": unit, "tau": 1}
        rows = (zip(kind.param_names, row, strict=True) for row in params[:, order])
        models = [
            kind(shape, _or_none(axis_unit), **{n: v * units.get(n, axis_unit) for n, v in row})
            for row in rows
        ]
        return models, np.tile(np.eye(len(order))[order], (len(params), 1, 1))

    def arguments(params: np.ndarray) -> np.ndarray:
        shares, *others = shape.lines(params)
        columns = line_arguments(shape.profile, params[:, [0]] * shares, *others)
        return np.stack(columns, axis=-1).reshape(len(params), -1)

    kind, (values, slopes) = line_class(shape.profile), derivatives(arguments, params)
    each = [unit if name.startswith("amplitude") else axis_unit for name in kind.param_names]
    lines = values.reshape(-1, len(each))
    models = [kind(*(v * its for v, its in zip(row, each, strict=True))) for row in lines]
    for model in models if "fwhm_G" in kind.param_names else ():
        # Voigt1D overflows if a fitter takes either width through zero.
        model.fwhm_L.min, model.fwhm_G.min = (
            0.5 * min(model.fwhm_L.value, 1e-3 * model.fwhm_G.value),
            0.01 * model.fwhm_G.value,
        )
    return models, slopes


def compound_model(
    shape: Shape,
    params: np.ndarray,
    covariance: Any,
    units: tuple[Any, Any],
    absorption: bool,
    blur: Blur | None,
    zero_level: float = 0.0,
) -> Model:
    """Return the components after the response and the instrument, with their covariance.

    ``units`` are those of the axis and of the amplitudes; 1 gives plain values.
    """
    from scipy.sparse import block_diag, eye_array

    axis_unit, unit = units
    if len(params) == 0:
        return Const1D(float(absorption) * unit)
    with _without_collection():
        terms, slopes = _terms(shape, params, axis_unit, unit)
        model = _balanced_sum(terms)
    if absorption:
        # astropy's fitters cannot follow the units through a composition with Exponential1D.
        model = Const1D(unit / math.e, fixed={"amplitude": True}) ** model
    if zero_level:
        covered, floor = (
            Const1D(v * unit, fixed={"amplitude": True}) for v in (1 - zero_level, zero_level)
        )
        model = floor + covered * model
    if blur is not None:
        ratio = max(blur.stddev(params[:, 1]).max() / params[:, 2].min(), 1)
        steps = int(np.clip(blur.reach * _STEPS_PER_STDDEV * ratio, *_STEPS))
        instrument = replace(blur, steps=steps), _or_none(axis_unit)
        model = custom.SampleInstrument(*instrument) | model | custom.SumInstrument(*instrument)
    plain = slopes.shape[1:] == (3, 3) and shape.profile == "gaussian" and shape.stretches[0] == 1
    if absorption or not plain:
        change, fixed = block_diag(list(slopes), "csr"), int(absorption) + 2 * bool(zero_level)
        change = eye_array(change.shape[0] + fixed, change.shape[0], k=-fixed) @ change
        covariance = change @ covariance @ change.T
    matrix = _dense(covariance)
    # Otherwise astropy lists the constraints of all parameters anew for each one.
    model.sync_constraints = False
    model.cov_matrix = Covariance(matrix, model.param_names)
    model.sync_constraints = True
    model.stds = StandardDeviations(matrix, model.param_names)
    return model


def baseline_model(baseline: Baseline, axis_unit: Any, unit: Any) -> Model:
    """Return a baseline as one of astropy's own models, where one keeps its digits and units."""
    coefficients, (low, high) = baseline.coefficients, baseline.band
    if baseline.kind in ("none", "polynomial") and len(coefficients) < 2:
        return Const1D(coefficients.sum() * unit)
    if baseline.kind == "polynomial" and len(coefficients) == 2:
        slope = 2 * coefficients[1] / (high - low)
        intercept = coefficients[0] - slope * (low + high) / 2
        return Linear1D(slope * unit / axis_unit, intercept * unit)
    terms = {f"c{n}": value * unit for n, value in enumerate(coefficients)}
    return custom.Baseline1D(baseline, axis_unit, **terms)
