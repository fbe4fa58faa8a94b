"""Learn the sampler's prior from a fixed sample of a cube's own spectra."""

import math
from itertools import compress

import numpy as np

from .._inputs.cubes import Source
from .._models.population import learn_population
from .._records.posterior import Draws, population_units, take_draws
from .._solver.calls import BandSolver
from .._solver.solution import Solution, parameters
from .blocks import given

# The sample has so many spectra at most, and so many values.
_SPECTRA = 900
_VALUES = 2**22
# Rounds of expectation and maximisation. Each takes so many draws of a spectrum, and keeps some.
_ROUNDS = 2
_DRAWS = 20
_KEPT = 4


def with_own_population(source: Source, solver: BandSolver) -> BandSolver:
    """Give a solver that samples, and has no population, that of a lattice of the spectra."""
    if not solver.settings.posterior or solver.settings.population is not None:
        return solver
    plane = source.frame.plane
    wanted = min(max(_VALUES // source.axis.values.size, 9), _SPECTRA)
    down = -(-plane[0] // max(math.isqrt(wanted), wanted // plane[1]))
    across = -(-plane[1] // max(wanted // -(-plane[0] // down), 1))
    part = source.part((slice(down // 2, None, down), slice(across // 2, None, across)))
    sample = part.spectra()
    # In pieces, so that Ctrl-C is prompt.
    runs = [slice(first, first + 16) for first in range(0, len(sample.flux), 16)]
    pieces = [sample.rows(run) for run in runs]
    starts = [solver.solve(sample.rows(run), **given(part, run)) for run in runs]
    catalogue, units = Solution.join(starts), population_units(solver, source.unit)
    params, counts = parameters(catalogue.components), catalogue.counts()[catalogue.fitted]
    solver = solver.with_population(learn_population(params, counts, units))
    # A catalogue lacks the faint and the blended, which draws under its own population restore.
    for _ in range(_ROUNDS):
        every: list[Draws] = []
        for piece, start in zip(pieces, starts, strict=True):
            every += compress(take_draws(solver, piece, start, _DRAWS)[0], start.fitted)
        kept = range(_DRAWS // _KEPT - 1, _DRAWS, _DRAWS // _KEPT)
        params = np.concatenate(
            [params[:0], *(d.params[np.isin(d.numbers, kept), :3] for d in every)]
        )
        counts = np.array([draws.counts[kept] for draws in every]).ravel().astype(int)
        solver = solver.with_population(learn_population(params, counts, units, _KEPT))
    return solver
