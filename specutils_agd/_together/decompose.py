"""Decompose several spectra of one source at once."""

import hashlib
import os
import warnings
from contextlib import ExitStack
from dataclasses import replace
from itertools import repeat
from typing import Any

import astropy.units as u

from .._core.advice import advise
from .._cube.blocks import fingerprint, plan
from .._cube.checkpoint import Checkpoint, describe_run, reserved
from .._cube.data import Data, origin_of, watch
from .._cube.decompose import fit_blocks, use_block_size, use_neighbors, warn_of_cube
from .._cube.engine import Engine
from .._cube.sample import lattice, read_sample
from .._exceptions import AGDWarning
from .._inputs.spectra import unpack, warn_of_bad_errors
from .._models.species_tables import find_species
from .._records.posterior import summarize
from .._records.records import SpectrumFit
from .._store.parts import axis_columns, solver_record
from .cube import TogetherCubeDecomposition
from .inputs import (
    JoinedSource,
    check_beams,
    check_frames,
    join_spectra,
    keyed,
    own_settings,
    own_value,
    together_solver,
)
from .result import TogetherDecomposition


def decompose_together(
    spectra: Any,
    settings: Any = None,
    *,
    species: Any = None,
    noise: Any = None,
    region: Any = None,
    neighbors: bool | None = None,
    workers: int | None = None,
    client: Any = None,
    block_size: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **overrides: Any,
) -> TogetherDecomposition | TogetherCubeDecomposition:
    """Find one set of clouds, each with one velocity and one width, in several spectra at once.

    Parameters
    ----------
    spectra : list or mapping
        Spectra, stacks of one length, or cubes on one sky grid. Their channels, units, noise and
        resolution may all differ.
    settings : `Settings`, optional
        These, each override, ``noise`` and ``region`` may be mappings with the keys of ``spectra``.
    species : str, path-like or list of them, optional
        "NH3"; any of "CO", "13CO" and "C18O"; ions such as "FeII"; or the files of tables. Without
        it, a cloud's amplitude in each spectrum is free. :doc:`/together` has the models.
    noise, region : optional
        As in `decompose` and `decompose_cube`. With ``species``, a region in km/s on an axis with
        no velocities says where, about each line, to look for clouds.
    neighbors, workers, client, block_size, checkpoint, progress : optional
        For stacks and cubes, as in `decompose_cube`.
    **overrides
        Fields of `Settings`.

    Returns
    -------
    result : `TogetherDecomposition` or `TogetherCubeDecomposition`

    Examples
    --------
    >>> import astropy.units as u, numpy as np
    >>> from specutils import Spectrum
    >>> from specutils_agd import decompose_together
    >>> v, noise = np.linspace(-20, 20, 201), np.random.default_rng(0).normal(0, 0.05, (2, 201))
    >>> line = np.exp(-v**2 / 2)
    >>> spectra = {
    ...     name: Spectrum(flux=(peak * line + own) * u.K, spectral_axis=v * u.km / u.s)
    ...     for name, peak, own in zip(["13CO", "C18O"], [4, 0.8], noise)
    ... }
    >>> decompose_together(spectra).components["area_C18O"].round()
    <Quantity [2.] K km / s>
    """
    spectra, species = keyed(spectra), find_species(species)
    each = own_settings(list(spectra), settings, overrides, species)
    single = [len(getattr(data, "shape", ())) < 2 for data in spectra.values()]
    if not any(single):
        engine, source = Engine(workers, client), JoinedSource(spectra, noise)
        check_frames(spectra, [part.axis for part in source.sources])
        check_beams([part.frame.beam for part in source.sources])
        box = lattice(source.frame.plane, source.axis.values.size)
        samples = {
            key: part.part(box).spectra() for key, part in zip(spectra, source.sources, strict=True)
        }
        solver = together_solver(samples, each, species, region)
        neighbors = use_neighbors(neighbors, source, each[0])
        stated = [own_value("noise", noise, key, spectra) is not None for key in spectra]
        return _decompose_cubes(
            engine, source, solver, neighbors, block_size, checkpoint, progress, stated
        )
    if not all(single):
        raise ValueError("spectra mixes single spectra with stacks or cubes; give one kind")
    given = {
        "neighbors": neighbors,
        "client": client,
        "block_size": block_size,
        "checkpoint": checkpoint,
    }
    if wrong := [name for name, value in given.items() if value is not None]:
        raise ValueError(f"these are single spectra, not stacks or cubes; leave out {wrong[0]}")
    parts = {
        key: unpack(data, own_value("noise", noise, key, spectra)) for key, data in spectra.items()
    }
    check_frames(spectra, [part.axis for part in parts.values()])
    check_beams([(data.meta or {}).get("beam") for data in spectra.values()])
    solver = together_solver(parts, each, species, region)
    joined = join_spectra(list(parts.values()))
    warn_of_bad_errors(joined.count_bad_errors(), stacklevel=2)
    fit = SpectrumFit(joined, solver, summarize(solver, joined, solver.solve(joined)))
    if advice := advise(fit, ("fit without the species",)):
        warnings.warn(advice, AGDWarning, stacklevel=2)
    return TogetherDecomposition(fit)


def _decompose_cubes(
    engine: Engine,
    source: JoinedSource,
    solver: Any,
    neighbors: bool,
    block_size: int | None,
    checkpoint: Any,
    progress: bool | None,
    noise_given: list[bool],
) -> TogetherCubeDecomposition:
    sample = read_sample(source)[1]
    block_size = use_block_size(block_size, source, engine)
    watches = [watch(part) for part in source.sources]

    def check_files() -> None:
        for check in watches:
            check()

    with ExitStack() as stack:
        store = None
        if checkpoint is not None:
            axes = hashlib.sha256(axis_columns(solver)["axis"].astype("<f8").data).hexdigest()
            run = describe_run(source, solver, neighbors, fingerprint(sample))
            record = solver_record(solver, u.one)
            shared = {name: record[name] for name in ("spectra", "species", "span")}
            run |= {"spectral axis": axes, "spectra or species": shared}
            store = Checkpoint(stack.enter_context(reserved(checkpoint)), run, block_size, None)
            block_size = store.block_size
        blocks = plan(source.frame.plane, block_size, halo=int(neighbors))
        members = tuple(map(origin_of, source.sources, repeat(sample), noise_given))
        origin = replace(origin_of(source, sample, False), members=members)
        fit, bad_errors = fit_blocks(
            engine, source, solver, blocks, origin, store, progress, check_files
        )
    warn_of_cube(fit, sample, bad_errors, stacklevel=3)
    return TogetherCubeDecomposition(fit, Data(fit, source))
