"""Cut a cube into blocks that can be decomposed in any order, anywhere."""

import hashlib
from dataclasses import dataclass

import numpy as np

from .._boundary.cubes import Box, Part
from .._boundary.solution import Solution
from .._boundary.solver import Solver
from .._boundary.spectra import Spectra

# A block of this many values takes 16 MB, and a few times that while it is being worked on.
_BLOCK_VALUES = 2**21
_AROUND = [(dy, dx) for dy in (0, -1, 1) for dx in (0, -1, 1)]


@dataclass(frozen=True)
class Block:
    """A run of spectra in row-major order: whole rows, or part of one."""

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


def fingerprint(spectra: Spectra) -> str:
    """Digest all in some spectra that bears on their decomposition."""
    usable = spectra.usable()
    digest = hashlib.sha256(np.packbits(usable).data)
    for values in (spectra.flux, spectra.error):
        if values is not None:
            digest.update(np.where(usable, values, 0).astype("<f8", order="C", copy=False).data)
    return digest.hexdigest()


@dataclass(frozen=True, eq=False)
class Outcome:
    """A finished block."""

    solution: Solution
    bad_errors: int
    fingerprint: str


def solve_block(part: Part, block: Block, solver: Solver, sign: bool) -> Outcome:
    """Read and decompose one block; with ``sign``, also take its fingerprint."""
    spectra, stencil = part.spectra(), block.stencil()
    own = spectra.rows(stencil[:, 0]) if block.halo and spectra.error is not None else spectra
    return Outcome(
        solver.solve(spectra, stencil), own.count_bad_errors(), fingerprint(spectra) if sign else ""
    )


def sign_block(part: Part, block: Block) -> str:
    """Read one block and take its fingerprint."""
    return fingerprint(part.spectra())
