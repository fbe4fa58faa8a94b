"""Link a cube's result tile by tile, and put the tiles together.

The tiles depend only on the cube's shape, so any workers give one result. A result that is on disk
stays there: the linked one is kept in a temporary folder for as long as it is in use.
"""

import shutil
import tempfile
import weakref
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from ..._inputs.cubes import Box, Part
from ..._records.records import CubeFit
from ..._solver.solution import Solution
from ..._store.blocks import BlockFolder, Outcome, StoredSolution
from ..blocks import Block, cut_tiles
from ..data import Data
from ..engine import Engine
from . import tuning
from .seams import Edges, number_clouds
from .sky import is_whole_circle
from .tiles import LinkedTile, link_tile, with_clouds

_BLOCK_SPECTRA = 4096


def _indices(box: Box, plane: tuple[int, ...]) -> np.ndarray:
    rows, columns = (np.arange(side.start, side.stop) for side in box)
    return (rows[:, None] * plane[1] + columns).ravel()


class _Solved:
    """A source whose parts carry their solutions, so that workers need not see the result."""

    def __init__(self, fit: CubeFit, data: Data) -> None:
        self.fit, self.source = fit, data.source()

    def part(self, box: Box) -> Part:
        part, solution = self.source.part(box), self.fit.solution
        own = solution.take(_indices(box, self.fit.frame.plane))
        return Part(part.axis, part.unit, part.arrays | {"solution": own})


class _Finished:
    """The linked tiles, in memory or in a folder."""

    def __init__(self, folder: BlockFolder | None) -> None:
        self.folder = folder
        self.edges: dict[Block, Edges] = {}
        self.solutions: dict[Block, Solution] = {}

    def add(self, tile: Block, linked: LinkedTile) -> None:
        self.edges[tile] = linked.edges
        if self.folder is None:
            self.solutions[tile] = linked.solution
        else:
            self.folder.save(tile.first, Outcome(linked.solution, 0, ""))

    def _take(self, tile: Block, numbers: np.ndarray) -> Solution:
        stored: Any = self.folder and self.folder.load(tile.first, len(tile))
        solution = self.solutions.pop(tile) if self.folder is None else stored.solution
        cloud = np.append(numbers, np.int32(-1))[solution.components["cloud"]]
        return with_clouds(solution, cloud=cloud)

    def runs(self, tiles: list[Block], whole_circle: bool) -> Iterator[Solution]:
        """Yield the spectra in row-major order, with their clouds numbered for the whole cube."""
        numbers = dict(
            zip(
                tiles,
                number_clouds(tiles, [self.edges[t] for t in tiles], whole_circle),
                strict=True,
            )
        )
        for _, group in groupby(tiles, lambda tile: tile.rows):
            band = list(group)
            joined = Solution.join([self._take(tile, numbers[tile]) for tile in band])
            places = [tile.indices() for tile in band]
            order = np.argsort(np.concatenate(places))
            for first in range(0, order.size, _BLOCK_SPECTRA):
                yield joined.take(order[first : first + _BLOCK_SPECTRA])


def _stored(runs: Iterator[Solution], solver: Any) -> StoredSolution:
    blocks, edges = BlockFolder(Path(tempfile.mkdtemp(prefix="agd-clouds-")), ""), [0]
    weakref.finalize(blocks, shutil.rmtree, blocks.folder, ignore_errors=True)
    for run in runs:
        blocks.save(edges[-1], Outcome(run, 0, ""))
        edges.append(edges[-1] + len(run))
    return StoredSolution(blocks, edges, solver.complete)


def link_cube(fit: CubeFit, data: Data, engine: Engine) -> CubeFit:
    """Return the refitted result, with a column ``cloud`` that counts from the brightest."""
    if not fit.frame.is_image:
        raise ValueError(f"clouds need two spatial axes, not the shape {fit.frame.shape}")
    source: Any = _Solved(fit, data)
    tiles = cut_tiles(fit.frame.plane, tuning.TILE, tuning.MARGIN)
    circle = is_whole_circle(fit.frame)
    work = partial(link_tile, solver=fit.solver, filename=fit.origin.filename)
    if isinstance(fit.solution, Solution) or len(tiles) == 1:
        engine.run(source, tiles, work, (finished := _Finished(None)).add)
        return replace(fit, solution=Solution.join(list(finished.runs(tiles, circle))))
    with tempfile.TemporaryDirectory(prefix="agd-tiles-") as folder:
        engine.run(source, tiles, work, (finished := _Finished(BlockFolder(Path(folder), ""))).add)
        return replace(fit, solution=_stored(finished.runs(tiles, circle), fit.solver))
