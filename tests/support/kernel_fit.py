"""A spectrum loaded into the kernels' plain-Python form."""

import numpy as np

from specutils_agd._kernels import layout
from specutils_agd._kernels.allocation import new_components, new_fit, room_for
from specutils_agd._kernels.fitting.covariance import linearize_at
from specutils_agd._kernels.likelihood.loading import load
from specutils_agd._kernels.likelihood.trial import project, rebuild
from specutils_agd._kernels.likelihood.weights import reweigh
from specutils_agd._kernels.model.footprint import note_footprints
from specutils_agd._kernels.prior.penalty import set_penalty
from specutils_agd._kernels.quality.restoring import add_given
from specutils_agd._solver.calls import with_entries


def loaded(solver, flux, coded=(), noise=1.0, averaged=True):
    """Return the fit and its components, for a flux whose peak is one."""
    setup = with_entries(solver.setup, {layout.AVERAGED: averaged})
    fit = new_fit(setup, len(coded))
    components = new_components(fit.model, room_for(fit))
    load(fit, components, flux[None], 0, np.empty((0, flux.size)))
    fit.noise.variance[:], fit.residual.cutoff[:] = noise**2, 1e-12
    reweigh(fit, components)
    add_given(fit, components, np.reshape(coded, (-1, len(fit.model.parameters))), 0, len(coded))
    note_footprints(fit, components)
    rebuild(fit, components)
    set_penalty(fit, 17.0)
    fit.search.capacity, fit.search.work_left = 20, np.inf
    return fit, components


def parameters_of(components):
    rows = components.rows[: components.count, layout.AMPLITUDE :]
    return rows[np.argsort(rows[:, 1])]


def jacobian_of(fit, components):
    """Return (unknowns, channels), by projecting each channel in turn."""
    linearize_at(fit, components, 0)
    columns = np.zeros((fit.bands.x.size, fit.equations.normal.size))
    for channel, out in zip(np.eye(len(columns)), columns, strict=True):
        for k in range(components.count):
            project(fit, components, k, channel, 0, 0, len(fit.bands.owner), out)
    return columns.T
