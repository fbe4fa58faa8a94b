"""Learn the sampler's prior from a fixed sample of a cube's own spectra."""

import math
from typing import Any

from .._inputs.cubes import Source
from .._models.population import learn_population
from .._records.posterior import population_units
from .._solver.solution import Solution, parameters

# The sample has so many spectra at most, and so many values.
_SPECTRA = 900
_VALUES = 2**22


def with_own_population(source: Source, solver: Any) -> Any:
    """Give a solver that samples, and has no population, that of a lattice of the spectra."""
    if not solver.settings.posterior or solver.settings.population is not None:
        return solver
    plane = source.frame.plane
    wanted = min(max(_VALUES // source.axis.values.size, 9), _SPECTRA)
    down = -(-plane[0] // max(math.isqrt(wanted), wanted // plane[1]))
    across = -(-plane[1] // max(wanted // -(-plane[0] // down), 1))
    sample = source.part((slice(down // 2, None, down), slice(across // 2, None, across))).spectra()
    # In pieces, so that Ctrl-C is prompt.
    pieces = [solver.solve(sample.rows(slice(i, i + 16))) for i in range(0, len(sample.flux), 16)]
    solution, units = Solution.join(pieces), population_units(solver, source.unit)
    counts = solution.counts()[solution.fitted]
    return solver.with_population(learn_population(parameters(solution.components), counts, units))
