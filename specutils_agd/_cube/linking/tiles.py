"""Link one tile of a cube, with a margin around it, on any machine."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._inputs.cubes import Part
from ..._inputs.spectra import Spectra
from ..._records.checksums import with_checksums
from ..._settings import threshold_of
from ..._solver.calls import fitted_channels
from ..._solver.solution import Solution, column_names, make_table
from ..blocks import Block, default_block_size, plan
from ..data import checked
from ..stopping import stop_if_asked
from . import tuning
from .seams import Edges, edges_of
from .steps import link

# A tile of up to this many values is read once, not in every pass.
_KEPT_VALUES = 2**23
# Spectra are refitted so many at a time, so that Ctrl-C is prompt.
_REFITTED = 1024
# The noise's correlation is measured within so many pixels of a tile's middle.
_NOISE_REACH = 12


@dataclass(frozen=True, eq=False)
class LinkedTile:
    """A tile without its margin, whose components have a ``cloud`` and its ``stability``."""

    solution: Solution
    edges: Edges


class _Refitter:
    """The `Refit` of the spectra of a part."""

    def __init__(self, part: Part, original: Solution, solver: Any, filename: str | None) -> None:
        self.part, self.original, self.solver, self.filename = part, original, solver, filename
        channels = solver.axis.values.size
        size = min(default_block_size(len(original), 2 * channels, 1), _REFITTED)
        self.blocks = plan(part.arrays["flux"].shape[1:], size)
        self.keep = len(original) * channels <= _KEPT_VALUES
        self.read: dict[Block, Spectra] = {}

    def _block(
        self, block: Block, *proposal: np.ndarray
    ) -> tuple[Solution, np.ndarray, np.ndarray]:
        old = self.original.rows(block.first, block.first + len(block))
        spectra = self.read.get(block)
        spectra = spectra or checked(self.part.cut(block.box).spectra(), old, self.filename)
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
        edges, done = np.append(0, np.cumsum(counts)), []
        for block in self.blocks:
            stop_if_asked()
            spectra = slice(block.first, block.first + len(block))
            rows = slice(edges[spectra.start], edges[spectra.stop])
            new, kept, excess = self._block(block, start[rows], counts[spectra], priors[rows])
            done.append((new, kept + rows.start, excess))
        parts, kept, excess = zip(*done, strict=True)
        return Solution.join(parts), np.concatenate(kept), np.concatenate(excess)


def _noise_pixels(part: Part, solution: Solution, solver: Any) -> float:
    """Return over how many pixels the noise is shared, from the residual of the part's middle.

    That is the sum of its correlation over all offsets, which is taken to be a Gaussian.
    """
    plane = part.arrays["flux"].shape[1:]
    fitted = np.argwhere(solution.fitted.reshape(plane))
    if len(fitted) == 0:
        return 1.0
    middle = fitted[abs(fitted - np.median(fitted, axis=0)).sum(axis=1).argmin()]
    rows, columns = (slice(max(at - _NOISE_REACH, 0), at + _NOISE_REACH) for at in middle)
    index = np.arange(len(solution)).reshape(plane)[rows, columns]
    spectra, some = part.cut((rows, columns)).spectra(), solution.take(index.ravel())
    used = fitted_channels(spectra, solver, some) & some.fitted[:, None]
    residual = np.nan_to_num(np.where(used, spectra.flux - solver.evaluate(some, "all"), 0))
    # By their signs alone, spikes and bands of other units weigh no more than the rest.
    signs, pixels = np.sign(residual).reshape(*index.shape, -1), 1.0
    for each in (signs, signs.swapaxes(0, 1)):
        products = each[1:] * each[:-1]
        correlation = np.sin(np.pi / 2 * products.sum() / max(np.count_nonzero(products), 1))
        pixels *= np.sum(max(correlation, 0) ** np.arange(-_NOISE_REACH, _NOISE_REACH + 1) ** 2)
    return pixels


def with_clouds(solution: Solution, **columns: np.ndarray) -> Solution:
    """Set or add some columns of the components."""
    table = solution.components
    old = {name: table[name] for name in column_names(table)}
    return replace(solution, components=make_table(old | columns))


def link_tile(part: Part, tile: Block, solver: Any, filename: str | None) -> LinkedTile:
    """Link a part that also holds the ``solution`` of its spectra."""
    arrays, (rows, columns) = dict(part.arrays), tile.box
    original = with_checksums(arrays.pop("solution"))
    refit = _Refitter(Part(part.axis, part.unit, arrays), original, solver, filename)
    plane = rows.stop - rows.start, columns.stop - columns.start
    settings = solver.settings
    # A refit would not have the probabilities and intervals of a sampled fit.
    solution, cloud, stability = link(
        original, plane, None if settings.posterior else refit, threshold_of(settings)
    )
    solution = with_clouds(
        solution,
        cloud=cloud.astype(np.int32),
        stability=np.append(stability, np.nan)[cloud],
        noise_pixels=np.full(cloud.size, _noise_pixels(refit.part, original, solver)),
    )
    return LinkedTile(solution.take(tile.stencil()[:, 0]), edges_of(solution, tile))
