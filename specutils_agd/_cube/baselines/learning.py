"""Learn what the baselines of a cube share, and then find that of every pixel."""

import copy
import math
import tempfile
import warnings
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from ..._exceptions import AGDWarning
from ..._inputs.cubes import Part, Source
from ..._inputs.spectra import Spectra
from ..._solver.pooled import BASELINE_CAUSES, Design, PooledSolver, band_places
from ..._solver.solution import Solution
from ..._solver.solver import Solver
from ..blocks import Block, cut_tiles
from ..engine import Engine
from ..sample import pool_correlation, pool_noise
from . import tuning
from .channels import bad_channels
from .design import choose_design
from .robust import SMOOTHING, least_squares, smoothed
from .tiles import Tile

# The coefficients of a larger cube are kept in a temporary file.
_KEPT_VALUES = 2**18
_UPWARDS = {"positive": 1, "negative": -1}


def _span(solver: Solver) -> slice:
    """Return the channels from the first that is fitted to the last."""
    inside = (
        [0, solver.axis.values.size - 1] if solver.inside is None else solver.inside.nonzero()[0]
    )
    return slice(inside[0], inside[-1] + 1)


def _tile(spectra: Spectra, block: Block, solver: Solver, bad: np.ndarray) -> Tile | None:
    # Some pipelines write zero for a blank.
    good = spectra.usable() & ~bad & (spectra.flux != 0)
    values = np.where(good if solver.inside is None else good & solver.inside, spectra.flux, np.nan)
    return Tile.of(values[:, _span(solver)], (len(block.rows), len(block.columns)))


def _turned(tile: Tile, upwards: int) -> Tile:
    if upwards > 0:
        return tile
    return replace(tile, values=-tile.values, unit=-tile.unit)


def _sample_tiles(source: Source, solver: Solver, bad: np.ndarray) -> list[tuple[Block, Tile]]:
    """Read tiles spread over the image, passing over those that are mostly blank."""
    blocks, found = cut_tiles(source.frame.plane, tuning.TILE), []
    wanted = min(tuning.SAMPLED_TILES, 1 + tuning.SAMPLED_VALUES // (bad.size * len(blocks[0])))
    # Steps of the golden ratio spread evenly, wherever they stop.
    order = np.argsort((np.arange(len(blocks)) * (math.sqrt(5) - 1) / 2 + 0.5) % 1, kind="stable")
    for block in (blocks[i] for i in order[: tuning.TRIED_TILES]):
        tile = _tile(source.part(block.box).spectra(), block, solver, bad)
        if tile is not None and tile.count >= tuning.FEWEST_PIXELS:
            found.append((block, tile))
        if len(found) == wanted:
            break
    return found


def _lean(tiles: list[Tile], terms: np.ndarray) -> int:
    """Return the sign of the strongest lines, from the skew of the means less some terms."""
    means = np.array([tile.mean for tile in tiles])
    rest = means - least_squares(terms, means, np.ones(means.shape)) @ terms.T
    return -1 if np.sum(smoothed(rest, SMOOTHING) ** 3) < 0 else 1


def _choose(tiles: list[Tile], place: np.ndarray, sign: str) -> tuple[Design, int]:
    """Return the design, and the sign of the usual lines; each can mislead as to the other."""
    upwards = _UPWARDS.get(sign) or _lean(tiles, Design(tuning.USUAL_DEGREE).terms(place))
    design = choose_design([_turned(tile, upwards) for tile in tiles], place)
    if sign in _UPWARDS or _lean(tiles, design.terms(place)) == upwards:
        return design, upwards
    return choose_design([_turned(tile, -upwards) for tile in tiles], place), -upwards


def _level_sample(
    source: Source, sampled: list[tuple[Block, np.ndarray]], terms: np.ndarray, count: int
) -> Spectra:
    """Take about ``count`` spectra from some tiles, less the baselines of their coefficients."""
    parts = []
    for block, coefficients in sampled:
        spectra = source.part(block.box).spectra()
        rows = np.flatnonzero(spectra.usable().any(axis=1))
        rows = rows[:: max(len(rows) * len(sampled) // count, 1)]
        some, baselines = spectra.rows(rows), coefficients.reshape(-1, len(block)).T[rows] @ terms.T
        error = None if some.error is None else np.broadcast_to(some.error, baselines.shape)
        parts.append((np.where(some.usable(), some.flux - baselines, np.nan), error))
    flux, error = (None if p[0] is None else np.vstack(p) for p in zip(*parts, strict=True))
    return Spectra(source.axis, source.unit, np.asarray(flux), error)


def _usual_sign(solution: Solution) -> str:
    """Return the sign of nearly all lines of a sample, or "both"."""
    for name, upwards in _UPWARDS.items():
        contrary = np.unique(solution.owners()[upwards * solution.components["amplitude"] < 0])
        if contrary.size <= tuning.RARE_SIGN * solution.fitted.sum():
            return name
    return "both"


def _give_up() -> Any:
    warnings.warn(
        "the pixels share no baseline that could be told from their lines, so each chose its own "
        "and broad lines may be wrong; give a band with more line-free channels, or baseline= "
        "(--baseline) the degree that you expect",
        AGDWarning,
        stacklevel=6,
    )


def learn_baselines(source: Source, sample: Spectra, solver: Solver) -> dict[str, Any] | None:
    """Return ``pooled`` for a `PooledSolver`, or None if each spectrum must choose for itself."""
    settings, place = solver.settings, band_places(solver)
    span = _span(solver)
    if settings.baseline != "auto" or settings.absorption:
        return None
    bad = bad_channels(sample, solver) if settings.clean else np.zeros(place.size, bool)
    if not (sampled := _sample_tiles(source, solver, bad)):
        return None
    design, upwards = _choose([tile for _, tile in sampled], place[span], settings.sign)
    tiles = [_turned(tile, upwards) for _, tile in sampled]
    fits = [tile.fit(design.terms(place[span])) for tile in tiles]
    good = [(block, fit) for (block, _), fit in zip(sampled, fits, strict=True) if fit is not None]
    clear = min(float(tile.fit_mean(design.terms(place[span]))[1].sum()) for tile in tiles)
    if 2 * len(good) <= len(tiles):
        # Lines fill the band, so no baseline can be measured; but there may be none.
        if not all(tile.rests_on_zero() for tile in tiles):
            return _give_up()
        design, clear = Design(), 0.0
    if design.size:
        sample = _level_sample(source, good, design.terms(place), len(sample.flux))
    sample = replace(sample, mask=~sample.usable() | bad)

    level = Solver(solver.axis, replace(settings, baseline=None), solver.inside)
    solution = level.solve(sample)
    unsuited = solution.fits["doubts"] & BASELINE_CAUSES > 0
    if design.size:  # a continuum that is too rich for the design, as of stars, is still there
        unsuited |= [each.kind != "none" for each in solver.baselines(solver.solve(sample))]
    if unsuited.sum() > tuning.MOST_UNSUITED * solution.fitted.sum():
        return None
    sign = _usual_sign(solution) if settings.sign == "both" else settings.sign
    level = Solver(solver.axis, replace(level.settings, sign=sign), solver.inside)
    noise = pool_correlation(sample, level) if design.size else pool_noise(source, sample, level)
    shared = {"bad": np.flatnonzero(bad).tolist(), "sign": sign, "upwards": upwards}
    shared["fewest_clear"] = int(tuning.FEWEST_CLEAR * clear)
    shared |= asdict(design) | {"wavenumbers": list(design.wavenumbers)}
    return (noise or {}) | {"baseline": shared}


def _fit_tile(part: Part, block: Block, solver: PooledSolver) -> np.ndarray | None:
    tile = _tile(part.spectra(), block, solver, solver.bad)
    terms = solver.design.terms(band_places(solver)[_span(solver)])
    return None if tile is None else _turned(tile, solver.pooled["baseline"]["upwards"]).fit(terms)


def with_baselines(source: Source, solver: PooledSolver, engine: Engine) -> Source:
    """Return a source whose parts also have ``baseline``: its coefficients, or NaN for unknown."""
    if solver.design.size == 0:
        return source
    shape = (*source.frame.plane, solver.design.size)
    if math.prod(shape) <= _KEPT_VALUES:
        coefficients = np.empty(shape)
    else:
        with tempfile.TemporaryFile() as file:
            coefficients = np.asarray(np.memmap(file, float, "w+", shape=shape))
    maps = np.moveaxis(coefficients, -1, 0)

    def keep(block: Block, found: np.ndarray | None) -> None:
        maps[(slice(None), *block.box)] = np.nan if found is None else found

    engine.run(
        source, cut_tiles(source.frame.plane, tuning.TILE), partial(_fit_tile, solver=solver), keep
    )
    richer = copy.copy(source)
    richer.arrays = source.arrays | {"baseline": maps}
    return richer
