"""Measure every spectrum of a cube."""

import warnings
from typing import Any

import numpy as np

from .._exceptions import AGDWarning
from .._inputs.spectra import Spectra
from .._records.maps import Maps
from .._records.measures import measure
from .._records.records import CubeFit
from .blocks import Block, light_blocks
from .data import Data
from .engine import on_threads


def measure_cube(fit: CubeFit, data: Data, region: Any) -> Maps:
    """Return `CubeDecomposition.measure`."""
    maps, solver, lack = Maps(fit.frame), fit.solver, None
    if region is not None:
        solver.axis.select(region)
    try:
        data.source()
    except ValueError as error:
        lack = f"residual_area is NaN, and errors take all channels as equal, because {error}"
        warnings.warn(lack, AGDWarning, stacklevel=3)

    def work(block: Block) -> None:
        solution = fit.solution.rows(block.first, block.first + len(block))
        if lack:
            spectra = Spectra(solver.axis, fit.unit, solver.evaluate(solution))
        else:
            spectra = data.read(block.box, solution)
        found = measure(spectra, solver, solution, region)
        if lack:
            found["residual_area"] *= np.nan
        maps.add(block.first, found)

    on_threads(work, light_blocks(fit))
    return maps
