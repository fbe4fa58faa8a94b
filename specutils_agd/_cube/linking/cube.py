"""Link a cube's result: read its spectra, block by block, for each pass."""

from dataclasses import replace

import numpy as np

from ..._inputs.spectra import Spectra
from ..._records.checksums import with_checksums
from ..._records.records import CubeFit
from ..._solver.calls import fitted_channels
from ..._solver.solution import Solution, column_names, make_table
from ..blocks import Block, light_blocks
from ..data import Data
from ..engine import on_threads
from . import tuning
from .passes import link

# A cube of up to this many values is read once, not in every pass.
_KEPT_VALUES = 2**23


class _Refitter:
    """The `Refit` of a whole cube."""

    def __init__(self, fit: CubeFit, data: Data) -> None:
        self.solver, self.data, self.blocks = fit.solver, data, light_blocks(fit)
        self.original = with_checksums(fit.whole())
        self.keep = len(self.original) * fit.solver.axis.values.size <= _KEPT_VALUES
        self.read: dict[Block, Spectra] = {}

    def _block(
        self, block: Block, *proposal: np.ndarray
    ) -> tuple[Solution, np.ndarray, np.ndarray]:
        old = self.original.rows(block.first, block.first + len(block))
        spectra = self.read.get(block) or self.data.read(block.box, old)
        if self.keep:
            self.read[block] = spectra
        new, kept = self.solver.refit(spectra, old, *proposal, floor=tuning.LEAST_SEEN)
        channels = fitted_channels(spectra, self.solver, old).sum(axis=1)
        before, after = (
            s.fits["reduced_chi2"] * (channels - len(self.solver.parameter_names) * s.counts())
            for s in (old, new)
        )
        # Correlated noise, and a fit that was poor already, both stretch chi-squared.
        stretch = old.fits["noise_length"] * np.fmax(old.fits["reduced_chi2"], 1)
        return with_checksums(new, old.fits["checksum"]), kept, (after - before) / stretch

    def __call__(
        self, start: np.ndarray, counts: np.ndarray, priors: np.ndarray
    ) -> tuple[Solution, np.ndarray, np.ndarray]:
        edges, done = np.append(0, np.cumsum(counts)), {}

        def work(block: Block) -> None:
            spectra = slice(block.first, block.first + len(block))
            rows = slice(edges[spectra.start], edges[spectra.stop])
            new, kept, excess = self._block(block, start[rows], counts[spectra], priors[rows])
            done[block] = new, kept + rows.start, excess

        on_threads(work, self.blocks)
        parts, kept, excess = zip(*(done[block] for block in self.blocks), strict=True)
        return Solution.join(parts), np.concatenate(kept), np.concatenate(excess)


def link_cube(fit: CubeFit, data: Data) -> CubeFit:
    """Return the refitted result, with a column ``cloud`` that counts from the brightest."""
    if not fit.frame.is_image:
        raise ValueError(f"clouds need two spatial axes, not the shape {fit.frame.shape}")
    data.source()
    refit = _Refitter(fit, data)
    solution, cloud = link(
        refit.original, fit.frame.plane, refit, fit.solver.settings.snr_threshold
    )
    table = solution.components
    light = np.bincount(cloud + 1, np.abs(table["amplitude"]) * table["stddev"], 1)[1:]
    rank = np.append(np.argsort(np.argsort(-light, kind="stable")), -1).astype(np.int32)
    columns = {name: table[name] for name in column_names(table)} | {"cloud": rank[cloud]}
    return replace(fit, solution=replace(solution, components=make_table(columns)))
