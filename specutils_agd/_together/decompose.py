"""Decompose several spectra of one source at once."""

import os
from typing import Any

from .._core.decompose import fit_spectrum
from .._cube.data import Data
from .._cube.decompose import fit_source, use_block_size, use_neighbors
from .._cube.engine import Engine, Run
from .._cube.sample import lattice
from .._inputs.spectra import unpack
from .._models.species_tables import find_species
from .cube import TogetherCubeDecomposition
from .inputs import (
    JoinedSource,
    check_frames,
    join_spectra,
    keyed,
    own_settings,
    own_value,
    together_solver,
)
from .result import TogetherDecomposition
from .telescopes import check_beams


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
        "NH3"; linear molecules such as "13CO"; ions such as "FeII"; or the files of tables. Without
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
    molecular = any(one.model != "ion" for one in species)
    single = [len(getattr(data, "shape", ())) < 2 for data in spectra.values()]
    if not any(single):
        engine, source = Engine(workers, client), JoinedSource(spectra, noise)
        check_frames(spectra, [part.axis for part in source.sources])
        check_beams(spectra, molecular)
        box = lattice(source.frame.plane, source.axis.values.size)
        samples = {
            key: part.part(box).spectra() for key, part in zip(spectra, source.sources, strict=True)
        }
        solver = together_solver(spectra, samples, each, species, region)
        neighbors = use_neighbors(neighbors, source, each[0])
        stated = [own_value("noise", noise, key, spectra) is not None for key in spectra]
        run = Run(engine, use_block_size(block_size, source, engine), checkpoint, progress)
        fit = fit_source(run, source, solver, neighbors, stated)
        return TogetherCubeDecomposition(fit, Data(fit, source))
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
    check_beams(spectra, molecular)
    solver = together_solver(spectra, parts, each, species, region)
    return TogetherDecomposition(fit_spectrum(join_spectra(list(parts.values())), solver, 2))
