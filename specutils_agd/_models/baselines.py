"""Baselines as astropy models."""

import astropy.units as u
import numpy as np
from astropy.modeling.core import Model
from astropy.modeling.models import Const1D, Polynomial1D, Shift


def polynomial_model(
    series: np.ndarray, band: tuple[float, float], axis_unit: u.UnitBase, unit: u.UnitBase
) -> Model:
    """Turn a Chebyshev series over ``band`` into a polynomial in the offset from its centre."""
    if len(series) < 2:
        return Const1D(series.sum() * unit)
    powers = np.polynomial.chebyshev.cheb2poly(series)
    half = 0.5 * (band[1] - band[0])
    terms = {
        f"c{n}": (powers[n] if n < len(powers) else 0.0) / half**n * (unit / axis_unit**n)
        for n in range(len(series))
    }
    return Shift(-(band[0] + half) * axis_unit) | Polynomial1D(len(series) - 1, **terms)
