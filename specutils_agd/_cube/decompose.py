"""Decompose a cube or a stack of spectra."""

import os
import warnings
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from .._core.advice import advise_on_cube, check_continuum
from .._exceptions import AGDWarning
from .._inputs.cubes import Source
from .._inputs.spectra import Spectra, warn_of_bad_errors
from .._records.records import CubeFit
from .._settings import Settings, check_integer, resolve
from .._solver.solver import Solver
from .._store import describe_folder
from .._store.blocks import StoredSolution
from .._store.parts import solver_of_format
from .assembly import solve_blocks
from .baselines.learning import learn_baselines, with_baselines
from .blocks import Block, default_block_size, fingerprint, plan, sign_block, solve_block
from .checkpoint import Checkpoint, describe_run, reserved
from .data import Data, origin_of, watch
from .engine import Engine, Run
from .lists import Entries, decompose_list, is_list, warn_of_failures
from .population import with_own_population
from .result import CubeDecomposition
from .sample import pool_noise, read_sample

__all__ = ["decompose_cube"]


def decompose_cube(
    cube: Any,
    settings: Settings | None = None,
    *,
    noise: Any = None,
    region: Any = None,
    neighbors: bool | None = None,
    workers: int | None = None,
    client: Any = None,
    block_size: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **overrides: Any,
) -> CubeDecomposition:
    """Decompose every spectrum of a cube, a stack or a list.

    The result is the same, bit for bit, for any ``workers``, ``client``, ``block_size`` or
    ``checkpoint``, provided that all machines run the same build of the kernels.

    Parameters
    ----------
    cube : spectral-cube cube, `~specutils.Spectrum`, list or mapping
        A cube of any class, of which Stokes I is used; a spectrum of several dimensions; or
        spectra that each have their own channels. Those are a list or a mapping of spectra or
        paths, a ``SpectrumList`` or a ``SpectrumCollection``; see :doc:`/catalogues`.
    settings : `Settings`, optional
    noise : `~astropy.units.Quantity`, array-like or cube, optional
        One value, a map, one value for each channel, or one for each value of the cube. As in
        `decompose` it sets the weights, and its level is checked against each spectrum. For a list,
        give one value, or one for each spectrum.
    region : `~specutils.SpectralRegion` or pair of `~astropy.units.Quantity`, optional
        Fit only these channels.
    neighbors : bool, optional
        Whether adjacent spectra supply starting points and evidence, and share an automatic
        baseline. By default they do where there are two spatial axes and ``refine`` is on.
    workers : int, optional
        The number of threads; by default, one for each core.
    client : ``dask.distributed.Client``, optional
        A cluster to use in place of threads.
    block_size : int, optional
        The most spectra in one task. Working memory follows it.
    checkpoint : path-like, optional
        A folder in which to keep finished blocks. The same call then resumes from it. The
        result stays there, and is read as it is needed; `read_result` opens it again.
    progress : bool, optional
        Whether to show a progress bar; by default, on a terminal or in a notebook.
    **overrides
        Fields of `Settings`. For a stack or a list, ``redshift`` may have a value for each.

    Returns
    -------
    fit : `CubeDecomposition`

    Examples
    --------
    >>> import astropy.units as u, numpy as np
    >>> from specutils import Spectrum
    >>> from specutils_agd import decompose_cube
    >>> v = np.linspace(-20, 20, 101)
    >>> flux = np.exp(-v**2 / 8) + np.random.default_rng(0).normal(0, 0.1, (2, 3, v.size))
    >>> fit = decompose_cube(Spectrum(flux=flux * u.K, spectral_axis=v * u.km / u.s))
    >>> fit.maps["n_components"].value.tolist()
    [[1, 1, 1], [1, 1, 1]]
    """
    engine = Engine(workers, client)
    if is_list(cube, overrides.get("redshift")):
        if neighbors:
            raise ValueError("neighbors need two spatial axes, and these spectra are a list")
        entries = Entries(cube, settings, overrides, noise, region)
        result = decompose_list(entries, engine, block_size, checkpoint, progress)
        warn_of_failures(result)
        return result
    settings = resolve(settings, overrides)
    source = Source(cube, noise)
    neighbors = use_neighbors(neighbors, source, settings)
    inside = None if region is None else source.axis.select(region)
    solver = Solver(source.axis, settings, inside)
    _check_channels(solver)
    block_size = use_block_size(block_size, source, engine)
    run = Run(engine, block_size, checkpoint, progress)
    fit = fit_source(run, source, solver, neighbors, [noise is not None])
    return CubeDecomposition(fit, Data(fit, source))


def _pool(
    source: Source, sample: Spectra, solver: Solver, neighbors: bool
) -> dict[str, Any] | None:
    """Measure what the pixels of one cube share: their baselines' form, and their noise."""
    check_continuum(sample, solver.settings)
    pooled = learn_baselines(source, sample, solver) if neighbors else None
    if pooled is None and source.frame.is_image and solver.settings.refine:
        return pool_noise(source, sample, solver)
    return pooled


def fit_source(
    run: Run, source: Source, solver: Any, neighbors: bool, noise_given: list[bool]
) -> CubeFit:
    """Decompose one cube or several, and warn the caller's caller of what many spectra share."""
    check_files, sample = watch(source), read_sample(source)[1]
    pooled = None if solver.keys else _pool(source, sample, solver, neighbors)
    with ExitStack() as stack:
        store, block_size, version = None, run.block_size, solver.version
        if run.checkpoint is not None:
            described = describe_run(source, solver, neighbors, fingerprint(sample))
            folder = stack.enter_context(reserved(run.checkpoint))
            store = Checkpoint(folder, described, block_size, pooled)
            block_size, pooled, version = store.block_size, store.pooled, store.version
        if not solver.keys:
            solver = solver_of_format(version, source.axis, solver.settings, solver.inside, pooled)
        shared = "baseline" in (pooled or {})
        prepared = with_baselines(source, solver, run.engine) if shared else source
        solver = with_own_population(prepared, solver)
        blocks = plan(source.frame.plane, block_size, halo=int(neighbors))
        done = set() if store is None else _resume(run.engine, prepared, blocks, store)
        work = partial(solve_block, solver=solver, store=None if store is None else store.blocks)
        solution, bad_errors, _ = solve_blocks(
            run, prepared, blocks, work, store, done, check_files, solver.complete
        )
        origin = origin_of(source, sample, noise_given)
        fit = CubeFit(source.frame, source.unit, solver, solution, neighbors, origin)
        if isinstance(solution, StoredSolution):
            describe_folder(fit, solution)
    warn_of_bad_errors(bad_errors, stacklevel=3)
    if advice := advise_on_cube(fit, sample):
        warnings.warn(advice, AGDWarning, stacklevel=3)
    return fit


def use_block_size(block_size: Any, source: Source, engine: Engine) -> int:
    """Check the argument ``block_size``, or choose it."""
    if block_size is None:
        rows, columns = source.frame.plane
        block_size = default_block_size(rows * columns, source.axis.values.size, engine.workers)
    return check_integer("block_size", block_size, 1)


def use_neighbors(neighbors: Any, source: Source, settings: Settings) -> bool:
    """Check the argument ``neighbors``, or choose it."""
    if neighbors is None:
        return source.frame.is_image and settings.refine
    if not isinstance(neighbors, bool | np.bool_):
        raise TypeError(f"neighbors must be True, False or None, not {neighbors!r}")
    if neighbors and not source.frame.is_image:
        raise ValueError(f"neighbors need two spatial axes, not the shape {source.frame.shape}")
    if neighbors and not settings.refine:
        raise ValueError("neighbors need refine=True, which tests what they suggest")
    return bool(neighbors)


def _check_channels(solver: Solver) -> None:
    count = solver.axis.values.size if solver.inside is None else np.count_nonzero(solver.inside)
    needed = solver.fewest_channels
    if count < needed:
        raise ValueError(f"too few channels: there are {count}, and a decomposition needs {needed}")


def _resume(engine: Engine, source: Source, blocks: list[Block], store: Checkpoint) -> set[Block]:
    """Find the finished blocks, and check them against the data before any is added."""
    loaded = ((block, store.blocks.load(block.first, len(block))) for block in blocks)
    stored = {block: outcome.fingerprint for block, outcome in loaded if outcome}

    def compare(block: Block, found: str) -> None:
        if found != stored[block]:
            raise store.refusal("data or noise")

    engine.run(source, list(stored), sign_block, compare)
    return set(stored)
