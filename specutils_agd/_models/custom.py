"""The models for which astropy has no class.

Each is built from a ``form``, which is not fitted, the unit of the axis (None for plain numbers),
and its parameters by name. That is all that `asdf` stores.
"""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from astropy.modeling.core import Fittable1DModel, Model
from astropy.modeling.parameters import Parameter
from astropy.modeling.polynomial import PolynomialModel

from .baselines import Baseline
from .instruments import Blur
from .shapes import Shape


class OnAxis:
    """A model whose form holds positions in the unit of one spectral axis."""

    form_class: ClassVar[Any]
    form: Any
    axis_unit: Any
    # Fitters strip the units from parameters and data, but cannot from the form.
    _input_units_allow_dimensionless = True
    # astropy would otherwise take the annotations of `evaluate` for units.
    return_units = None

    def __init__(self, form: Any, axis_unit: Any, **parameters: Any) -> None:
        self.form, self.axis_unit = form, axis_unit
        super().__init__(**parameters)

    @property
    def input_units(self) -> Any:
        return None if self.axis_unit is None else {"x": self.axis_unit}

    def _plain(self, value: Any) -> np.ndarray:
        """Return a position or a width as numbers in the unit of the axis."""
        return value.to_value(self.axis_unit) if hasattr(value, "unit") else np.asarray(value)

    def _parameter_units_for_data_units(self, inputs: Any, outputs: Any) -> dict[str, Any]:
        return {}


class Baseline1D(OnAxis, PolynomialModel):
    """A Chebyshev series or a cubic spline, plus waves and steps, with coefficients c0, c1, ..."""

    form_class = Baseline
    n_inputs = n_outputs = 1

    def __init__(self, form: Baseline, axis_unit: Any, **parameters: Any) -> None:
        super().__init__(form, axis_unit, degree=len(form.coefficients) - 1, **parameters)

    def evaluate(self, x: Any, *coefficients: Any) -> Any:
        unit = getattr(coefficients[0], "unit", None)
        values = np.hstack([c if unit is None else c.to_value(unit) for c in coefficients])
        return replace(self.form, coefficients=values)(self._plain(x)) * (unit or 1)

    def _parameter_units_for_data_units(self, inputs: Any, outputs: Any) -> dict[str, Any]:
        return dict.fromkeys(self.param_names, outputs["y"])


class OpaqueMultiplet1D(OnAxis, Fittable1DModel):
    """A pattern of lines with opacity.

    It is amplitude x (1 - exp(-tau x pattern)) / (1 - exp(-tau x the strongest line's share)).
    """

    form_class = Shape
    amplitude = Parameter(default=1)
    mean = Parameter(default=0)
    stddev = Parameter(default=1)
    tau = Parameter(default=1)

    # Without one of its own, astropy gives a class a constructor that takes only parameters.
    __init__ = OnAxis.__init__

    def evaluate(self, x: Any, *parameters: Any) -> Any:
        given = dict(zip(self.param_names, parameters, strict=True))
        amplitude, tau = given.pop("amplitude"), np.asarray(given.pop("tau"))
        plain = {name: self._plain(value) for name, value in given.items()}
        plain |= {"amplitude": np.ones(1), "tau": tau}
        params = np.hstack([plain[name] for name in self.form.parameter_names])[None]
        return amplitude * self.form.values(params, self._plain(x).ravel()).reshape(np.shape(x))

    def _parameter_units_for_data_units(self, inputs: Any, outputs: Any) -> dict[str, Any]:
        along = (name for name in self.param_names if name not in ("amplitude", "tau"))
        return {"amplitude": outputs["y"], **dict.fromkeys(along, self.axis_unit)}


class OpaqueVoigtMultiplet1D(OpaqueMultiplet1D):
    """The same, of Voigt profiles."""

    lorentz_fwhm = Parameter(default=0)

    __init__ = OnAxis.__init__


class _Instrument(OnAxis, Model):
    """Half of a convolution; the model to be convolved goes between the two halves."""

    form_class = Blur
    n_inputs = n_outputs = 1
    fittable = True
    fit_deriv = None
    col_fit_deriv = True
    standard_broadcasting = False

    def prepare_inputs(self, x: Any, **kwargs: Any) -> Any:
        (prepared,), shapes = super().prepare_inputs(x, **kwargs)
        return (prepared.reshape(np.shape(x)),), shapes  # astropy makes an array of a scalar

    def prepare_outputs(self, shapes: Any, *outputs: Any, **kwargs: Any) -> Any:
        return outputs


class SampleInstrument(_Instrument):
    """Replace each position by samples across the instrument's profile."""

    def evaluate(self, x: Any) -> Any:
        centres, blur = self._plain(x)[..., None], self.form
        samples = centres + blur.stddev(centres) * blur.nodes
        return samples << self.axis_unit if hasattr(x, "unit") else samples


class SumInstrument(_Instrument):
    """Sum those samples, weighted by the profile."""

    input_units = None

    def evaluate(self, x: Any) -> Any:
        weights = self.form.weights(self.form.nodes)
        return (x * (weights / weights.sum())).sum(axis=-1)
