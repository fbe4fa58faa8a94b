"""Call the kernels' regularized derivative."""

import numpy as np

from .._inputs.axis import make_grid
from .._inputs.spectra import Spectra
from .._kernels.select import kernels


def derivative_values(data: Spectra, log_alpha: float, order: int) -> np.ndarray:
    """Differentiate a batch of one; channels that are left out give NaN."""
    grid, usable = make_grid(data.axis), data.usable()
    if np.count_nonzero(usable) < 3:
        raise ValueError(f"too few channels: a derivative needs 3, and {usable.sum()} are usable")
    flux = grid.place(np.where(usable, data.flux, np.nan))[0]
    valid = np.isfinite(flux)
    flux = np.where(valid, flux, 0.0)
    peak = np.abs(flux).max() or 1.0
    on_grid = kernels().derivative(grid.x, flux / peak, valid.astype(float), log_alpha, order)
    values = np.empty(usable.size)
    values[grid.source] = on_grid[grid.target] * peak / grid.step**order
    return np.where(usable[0], values, np.nan)
