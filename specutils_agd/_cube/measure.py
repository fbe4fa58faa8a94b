"""Measure every spectrum of a cube."""

import warnings
from typing import Any

import numpy as np
from astropy.table import QTable

from .._exceptions import AGDWarning
from .._inputs.spectra import Spectra
from .._records.catalog import place_columns
from .._records.lines import line_columns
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


def cube_lines(fit: CubeFit, data: Data) -> QTable:
    """Return `CubeDecomposition.lines`."""
    pieces = []
    for block in light_blocks(fit):
        solution = fit.solution.rows(block.first, block.first + len(block))
        columns = line_columns(data.read(block.box, solution), fit.solver, solution)
        pieces.append(place_columns(fit.frame, block.first + columns.pop("spectrum")) | columns)
    return QTable({name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]})
