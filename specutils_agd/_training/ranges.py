"""Cut the data and the tables of a training to a region."""

from dataclasses import replace
from typing import Any

import numpy as np
from astropy.nddata import StdDevUncertainty
from astropy.table import Table

from .._inputs.axis import Axis
from .._inputs.spectra import is_spectrum, radio_axis, to_spectrum, unpack
from .catalogs import means


def _span(inside: np.ndarray) -> slice:
    first, last = np.flatnonzero(inside)[[0, -1]]
    return slice(first, last + 1)


def cut_spectrum(spectrum: Any, region: Any) -> Any:
    """Keep the stretch that a region spans, and mask its gaps."""
    data = unpack(spectrum)
    span = _span(inside := data.axis.select(region))
    return to_spectrum(
        replace(data.axis, values=data.axis.values[span]),
        data.flux[0, span] << data.unit,
        uncertainty=None if data.error is None else StdDevUncertainty(data.error[0, span]),
        mask=(~inside if data.mask is None else ~inside | data.mask[0])[span],
    )


def cut_cube(cube: Any, region: Any) -> Any:
    """As `cut_spectrum`."""
    span = _span(inside := radio_axis(cube).select(region))
    return cube[span] if inside[span].all() else cube[span].with_mask(inside[span, None, None])


def cut_table(table: Table, data: Any, region: Any, name: str) -> Table:
    """Keep the components whose centres are in the region, on the axis of a spectrum or cube."""
    axis = Axis.of(data.spectral_axis) if is_spectrum(data) else radio_axis(data)
    centres, keep = means(table, axis, name), np.zeros(len(table), bool)
    for bounds in region.subregions:
        low, high = sorted(float(axis.to_values(bound, "region")) for bound in bounds)
        keep |= (centres >= low) & (centres <= high)
    return table[keep]
