"""The tables and maps of a cube that need its data, made block by block."""

import warnings
from collections.abc import Callable

import numpy as np
from astropy.table import QTable

from .._exceptions import AGDWarning
from .._inputs.axis import Region
from .._records.catalog import place_columns, summary_columns
from .._records.maps import Maps
from .._records.quantities import line_model
from .._records.records import CubeFit, StackFit
from .blocks import Block, light_blocks, plan
from .data import Data
from .engine import on_threads

# The sampler cannot be interrupted, so it gets few spectra at a time.
_SAMPLED_SPECTRA = 16


def lack_of(data: Data) -> str | None:
    """Return the reason that a result's data are not at hand, if they are not."""
    try:
        data.source()
    except ValueError as error:
        return str(error)
    return None


def each_block(
    fit: CubeFit, data: Data, work: Callable[[int, StackFit], None], sampled: bool = False
) -> None:
    """Call ``work`` on runs of spectra, each after the index of its first; with or without data."""
    lack = lack_of(data)

    def run(block: Block) -> None:
        solution = fit.solution.rows(block.first, block.first + len(block))
        if lack is None:
            work(block.first, StackFit(data.read(block.box, solution), fit.solver, solution))
        else:
            work(block.first, StackFit.without_data(fit.solver, solution, fit.unit, lack))

    on_threads(run, plan(fit.frame.plane, _SAMPLED_SPECTRA) if sampled else light_blocks(fit))


def _joined(pieces: dict[int, dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    ordered = [pieces[first] for first in sorted(pieces)]
    return {name: np.concatenate([piece[name] for piece in ordered]) for name in ordered[0]}


def measure_cube(fit: CubeFit, data: Data, region: Region) -> Maps:
    """Return `CubeDecomposition.measure`."""
    maps = Maps(fit.frame)
    if lack := lack_of(data):
        told = f"residual_area is NaN, and errors take all channels as equal, because {lack}"
        warnings.warn(told, AGDWarning, stacklevel=3)

    def work(first: int, some: StackFit) -> None:
        found = some.totals(region)
        if lack and "residual_area" in found:
            found["residual_area"] *= np.nan
        maps.add(first, found)

    each_block(fit, data, work, fit.solver.settings.posterior)
    return maps


def cube_lines(fit: CubeFit, data: Data) -> QTable:
    """Return `CubeDecomposition.lines`."""
    pieces = {}

    def work(first: int, some: StackFit) -> None:
        columns = some.with_data().line_columns()
        places = place_columns(fit.frame, first + columns.pop("pixel"))
        if "spectrum" in columns:  # it names one of several cubes
            places = {"pixel": places.pop("spectrum")} | places
        pieces[first] = places | columns

    each_block(fit, data, work, fit.solver.settings.posterior)
    return QTable(_joined(pieces), copy=False)


def cube_summary(fit: CubeFit, data: Data) -> QTable:
    """Return `CubeDecomposition.summary`."""
    pieces: dict[int, dict[str, np.ndarray]] = {}
    if line_model(fit.solver).places(fit.solver, fit.solution.rows(0, 1)) is not None:
        each_block(fit, data, lambda first, some: pieces.update({first: some.redshifts()}))
    columns = summary_columns(fit, 0, fit.whole(), _joined(pieces or {0: {}}))
    # Several spectra have the noise of the first band, in its own unit.
    first = fit.solver.slices.index(fit.solver.channels.bands[0].channels)
    columns["noise"] = columns["noise"].value << fit.solver.members_in(fit.unit)[first].unit
    return QTable(columns, copy=False)
