"""Fitted components as an astropy model."""

from typing import Any

import numpy as np
from astropy.modeling.core import Fittable1DModel, Model
from astropy.modeling.fitting import Covariance, StandardDeviations
from astropy.modeling.models import Const1D, Exponential1D
from astropy.modeling.parameters import Parameter

from .profiles import line_arguments, line_class
from .shapes import Shape, derivatives

# The instrument's profile is summed out to this many stddevs, in at most this many steps a side.
_BLUR_REACH = 5.0
_MOST_STEPS = 400


class OpaqueMultiplet1D(Fittable1DModel):
    """A pattern of lines with opacity, for which astropy has no model.

    It is amplitude x (1 - exp(-tau x pattern)) / (1 - exp(-tau x the strongest line's share)).
    """

    amplitude = Parameter(default=1)
    mean = Parameter(default=0)
    stddev = Parameter(default=1)
    tau = Parameter(default=1)

    def __init__(self, shape: Shape, axis_unit: Any, *args: Any, **kwargs: Any) -> None:
        self._shape, self._axis_unit = shape, axis_unit  # the pattern is in that unit
        super().__init__(*args, **kwargs)

    def _values(self, x: Any, *parameters: Any) -> Any:
        def plain(value: Any, name: str) -> Any:
            along = name in ("x", "mean", "stddev", "lorentz_fwhm") and hasattr(value, "unit")
            return value.to_value(self._axis_unit) if along else getattr(value, "value", value)

        given = zip(parameters, self._shape.parameter_names, strict=True)
        params = np.hstack([plain(value, name) for value, name in given])[None]
        values = self._shape.values(params, np.ravel(plain(x, "x")))[0].reshape(np.shape(x))
        return values * getattr(parameters[0], "unit", 1)

    def evaluate(self, x: Any, amplitude: Any, mean: Any, stddev: Any, tau: Any) -> Any:
        return self._values(x, amplitude, mean, stddev, tau)

    @property
    def input_units(self) -> Any:
        return None if self.mean.unit is None else {"x": self.mean.unit}

    def _parameter_units_for_data_units(self, inputs: Any, outputs: Any) -> dict[str, Any]:
        along = (name for name in self.param_names if name not in ("amplitude", "tau"))
        return {"amplitude": outputs["y"], **dict.fromkeys(along, self._axis_unit)}


class OpaqueVoigtMultiplet1D(OpaqueMultiplet1D):
    """The same, of Voigt profiles."""

    lorentz_fwhm = Parameter(default=0)

    def evaluate(self, x: Any, amplitude: Any, mean: Any, stddev: Any, tau: Any, wing: Any) -> Any:  # type: ignore[override]
        return self._values(x, amplitude, mean, stddev, wing, tau)


class _Instrument(Model):
    """Half of a convolution with a Gaussian whose stddev is ``blur[0] + blur[1] * x``."""

    n_inputs = n_outputs = 1
    standard_broadcasting = False

    def __init__(self, blur: tuple[float, float], nodes: np.ndarray, axis_unit: Any) -> None:
        self._blur, self._nodes, self._axis_unit = blur, nodes, axis_unit
        super().__init__()

    def prepare_outputs(self, shapes: Any, *outputs: Any, **kwargs: Any) -> Any:
        return outputs


class SampleInstrument(_Instrument):
    """Replace each position by samples across the instrument's profile."""

    @property
    def input_units(self) -> Any:
        return None if isinstance(self._axis_unit, int) else {"x": self._axis_unit}

    def evaluate(self, x: Any) -> Any:
        centres = np.asarray(x, float)[..., None]
        return (centres + (self._blur[0] + self._blur[1] * centres) * self._nodes) * self._axis_unit


class SumInstrument(_Instrument):
    """Sum those samples, weighted by the profile."""

    def evaluate(self, x: Any) -> Any:
        weights = np.exp(-0.5 * self._nodes**2)
        return (x * (weights / weights.sum())).sum(axis=-1)


def _balanced_sum(models: list[Model]) -> Model:
    # A plain chain of 200 terms overflows Python's stack when it is evaluated.
    middle = (len(models) + 1) // 2
    if len(models) == 1:
        return models[0]
    return _balanced_sum(models[:middle]) + _balanced_sum(models[middle:])


def _terms(shape: Shape, params: np.ndarray, axis_unit: Any, unit: Any) -> tuple[list[Model], Any]:
    """Return a model for each term, and their parameters' derivatives (n, each one's, P)."""
    if shape.opacity:
        kind = OpaqueVoigtMultiplet1D if shape.profile == "voigt" else OpaqueMultiplet1D
        order = [shape.parameter_names.index(name) for name in kind.param_names]
        units = [unit, axis_unit, axis_unit, 1, axis_unit]
        models = [
            kind(shape, axis_unit, *(value * units[i] for i, value in enumerate(row)))
            for row in params[:, order]
        ]
        return models, np.tile(np.eye(len(order))[order], (len(params), 1, 1))

    def arguments(params: np.ndarray) -> np.ndarray:
        shares, *others = shape.lines(params)
        columns = line_arguments(shape.profile, params[:, [0]] * shares, *others)
        return np.stack(columns, axis=-1).reshape(len(params), -1)

    kind, (values, slopes) = line_class(shape.profile), derivatives(arguments, params)
    units = [unit if name.startswith("amplitude") else axis_unit for name in kind.param_names]
    rows = values.reshape(-1, len(units))
    return [kind(*(v * its for v, its in zip(row, units, strict=True))) for row in rows], slopes


def compound_model(
    shape: Shape,
    params: np.ndarray,
    covariance: Any,
    units: tuple[Any, Any],
    absorption: bool,
    blur: tuple[float, float] | None,
) -> Model:
    """Return the components after the response and the instrument, with their covariance.

    ``units`` are those of the axis and of the amplitudes; 1 gives plain values.
    """
    from scipy.sparse import block_diag, eye_array

    axis_unit, unit = units
    if len(params) == 0:
        return Const1D(float(absorption) * unit)
    terms, slopes = _terms(shape, params, axis_unit, unit)
    model, fixed = _balanced_sum(terms), 0
    if absorption:
        fixed = 2
        model |= Exponential1D(1 * unit, -1 * unit, fixed={"amplitude": True, "tau": True})
    if blur is not None:
        widest = np.abs(blur[0] + blur[1] * params[:, 1]).max()
        steps = np.clip(_BLUR_REACH * 3 * widest / params[:, 2].min(), 15, _MOST_STEPS)
        nodes = np.linspace(-_BLUR_REACH, _BLUR_REACH, 2 * int(steps) + 1)
        instrument = blur, nodes, axis_unit
        model = SampleInstrument(*instrument) | model | SumInstrument(*instrument)
    if slopes.shape[1:] != (3, 3) or shape.profile != "gaussian" or fixed:
        change = block_diag(list(slopes), "csr")
        change = eye_array(change.shape[0] + fixed, change.shape[0]) @ change
        covariance = change @ covariance @ change.T
    matrix = covariance.toarray()
    model.cov_matrix = Covariance(matrix, model.param_names)
    model.stds = StandardDeviations(matrix, model.param_names)
    return model
