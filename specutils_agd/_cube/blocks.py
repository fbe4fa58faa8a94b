"""Cut a cube into blocks that can be decomposed in any order, anywhere."""

import hashlib
import time
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any

import numpy as np

from .._inputs.cubes import Box, Part
from .._inputs.spectra import Spectra
from .._records.checksums import checksums, with_checksums
from .._records.posterior import summarize
from .._records.records import CubeFit
from .._solver.calls import BandSolver
from .._solver.solution import Solution
from .._store.blocks import BlockFolder, Outcome
from .stopping import stop_if_asked

# A block of this many values takes 16 MB, and a few times that while it is being worked on.
_BLOCK_VALUES = 2**21
# A call to the kernels aims to last this long, so that Ctrl-C is prompt. It starts with few
# spectra, and never has so many that slow ones after fast ones would hold it up for long.
_SLICE_SECONDS = 0.2
_FIRST_SLICE = 4
_LONGEST_SLICE = 256
_AROUND = [(dy, dx) for dy in (0, -1, 1) for dx in (0, -1, 1)]


@dataclass(frozen=True)
class Block:
    """A rectangle of spectra. Those of `plan` are runs: whole rows, or part of one."""

    rows: range
    columns: range
    plane: tuple[int, ...]
    halo: int  # pixels read on each side, for their evidence

    def __len__(self) -> int:
        return len(self.rows) * len(self.columns)

    @property
    def first(self) -> int:
        return self.rows.start * self.plane[1] + self.columns.start

    @property
    def box(self) -> Box:
        """What to read."""
        rows, columns = (
            slice(max(side.start - self.halo, 0), min(side.stop + self.halo, size))
            for side, size in zip((self.rows, self.columns), self.plane, strict=True)
        )
        return rows, columns

    def indices(self) -> np.ndarray:
        """List its spectra, without the halo."""
        return (np.array(self.rows)[:, None] * self.plane[1] + self.columns).ravel()

    def stencil(self) -> np.ndarray:
        """List for each spectrum its place in the box, and those of its neighbours."""
        rows, columns = self.box
        shape = (rows.stop - rows.start, columns.stop - columns.start)
        places = np.pad(np.arange(shape[0] * shape[1]).reshape(shape), 1, constant_values=-1)
        y = np.array(self.rows)[:, None] - rows.start + 1
        x = np.array(self.columns) - columns.start + 1
        around = _AROUND if self.halo else _AROUND[:1]
        return np.column_stack([places[y + dy, x + dx].ravel() for dy, dx in around])


def default_block_size(spectra: int, channels: int, workers: int) -> int:
    """Keep blocks small in memory, and numerous enough for workers to finish together."""
    share = max(-(-spectra // (8 * workers)), 32) if workers > 1 else spectra
    return max(min(_BLOCK_VALUES // channels, 4096, share), 1)


def plan(plane: tuple[int, ...], size: int, halo: int = 0) -> list[Block]:
    """Cover a plane with blocks of at most ``size`` spectra."""
    height, width = plane
    tall = max(size // width, 1)
    return [
        Block(range(y, min(y + tall, height)), range(x, min(x + size, width)), plane, halo)
        for y in range(0, height, tall)
        for x in range(0, width, size)
    ]


def cut_tiles(plane: tuple[int, ...], side: int, halo: int = 0) -> list[Block]:
    """Cover a plane with rectangles of about ``side`` pixels, whose spectra are not one run."""
    edges = (np.linspace(0, n, max(round(n / side), 1) + 1).astype(int) for n in plane)
    rows, columns = ([range(*pair) for pair in pairwise(each.tolist())] for each in edges)
    return [Block(down, across, plane, halo) for down, across in product(rows, columns)]


def light_blocks(fit: CubeFit) -> list[Block]:
    """Cover a result with blocks for work that needs several copies of their data."""
    channels = fit.solver.axis.values.size
    return plan(fit.frame.plane, default_block_size(len(fit.solution), 2 * channels, 1))


def fingerprint(spectra: Spectra) -> str:
    """Digest all in some spectra that bears on their decomposition."""
    usable = spectra.usable()
    digest = hashlib.sha256(np.packbits(usable).data)
    for values in (spectra.flux, spectra.error):
        if values is not None:
            digest.update(np.where(usable, values, 0).astype("<f8", order="C", copy=False).data)
    return digest.hexdigest()


def given(part: Part, rows: Any) -> dict[str, Any]:
    """Return what else the solver takes for some spectra of a part: any pooled baselines."""
    maps = part.arrays.get("baseline")
    return {} if maps is None else {"baselines": maps.reshape(len(maps), -1).T[rows]}


def _solve_in_slices(
    spectra: Spectra, stencil: np.ndarray, solver: BandSolver, part: Part
) -> Solution:
    """Call the kernels, which cannot be interrupted, on a few spectra at a time."""
    parts, done, size = [], 0, _FIRST_SLICE
    while done < len(stencil):
        stop_if_asked()
        some, start = stencil[done : done + size], time.perf_counter()
        rows, places, alone = some[:, 0], np.arange(len(some))[:, None], some.shape[1] == 1
        if not alone:
            rows = np.unique(some[some >= 0])
            places = np.where(some < 0, -1, np.searchsorted(rows, some))
        needed = spectra.rows(rows)
        found = solver.solve(needed, places, **given(part, rows))
        parts.append(summarize(solver, needed if alone else needed.rows(places[:, 0]), found))
        done += size
        wanted = size * _SLICE_SECONDS / max(time.perf_counter() - start, 1e-6)
        size = int(np.clip(wanted, 1, _LONGEST_SLICE))
    return Solution.join(parts)


def solve_block(
    part: Part, block: Block, solver: BandSolver, store: BlockFolder | None
) -> Outcome | None:
    """Read and decompose one block. Store it if this machine can, or else return it."""
    spectra, stencil = part.spectra(), block.stencil()
    own = spectra.rows(stencil[:, 0]) if block.halo else spectra
    solution = _solve_in_slices(spectra, stencil, solver, part)
    solution = with_checksums(solution, checksums(own))
    outcome = Outcome(solution, own.count_bad_errors(), fingerprint(spectra) if store else "")
    return outcome if store is None else store.keep(block.first, outcome)


def sign_block(part: Part, block: Block) -> str:
    """Read one block and take its fingerprint."""
    return fingerprint(part.spectra())
