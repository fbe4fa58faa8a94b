"""The data behind a cube's result: found again, and checked whenever they are read."""

import os
from collections.abc import Callable
from dataclasses import replace
from itertools import repeat
from typing import Any

from .._inputs.cubes import Box, Source
from .._inputs.spectra import Spectra
from .._records.checksums import have_changed
from .._records.records import CubeFit, Origin
from .._solver.solution import Solution
from .blocks import fingerprint
from .sample import read_sample

_NO_DATA = "a stored result does not hold the data"
_REMEDY = "open it with read_result(path, cube=cube)"


def _sign(sample: Spectra) -> str:
    return fingerprint(replace(sample, error=None))


def _filename(cube: Any) -> str | None:
    name = None if cube is None else cube.meta.get("filename")
    return os.path.abspath(name) if isinstance(name, str) else None


def origin_of(source: Source, sample: Spectra, noise_given: list[bool]) -> Origin:
    """Note where the data came from, given for each cube whether ``noise`` was stated."""
    if not source.sources:
        return _origin(source, sample, noise_given[0])
    members = tuple(map(_origin, source.sources, repeat(sample), noise_given))
    return replace(_origin(source, sample, False), members=members)


def _origin(source: Source, sample: Spectra, noise_given: bool) -> Origin:
    noise = source.arrays.get("error") if noise_given else None
    small = noise is not None and (len(noise) == 1 or noise[0].size == 1)
    meta: dict[str, Any] = {} if source.cube is None else source.cube.meta
    hdu = meta.get("hdu")
    return Origin(
        _sign(sample),
        _filename(source.cube),
        hdu if isinstance(hdu, int) else None,
        noise.copy() if noise is not None and small else None,
        noise_given and not small,
        meta.get("ignore", ""),
    )


def _stamp(name: str) -> tuple[int, ...] | None:
    try:
        status = os.stat(name)
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


def watch(source: Source) -> Callable[[], None]:
    """Return a function that raises if a file of the data has changed from now on."""
    cubes = (c for each in source.sources or [source] for c in (each.cube, each.noise_cube))
    names = filter(None, map(_filename, cubes))
    # A CASA image is a folder, in which merely opening it changes a lock file.
    stamps = {name: _stamp(name) for name in names if os.path.isfile(name)}

    def check() -> None:
        for name, stamp in stamps.items():
            if _stamp(name) != stamp:
                raise OSError(f"{name} was changed or replaced during the run; run it again")

    return check


def source_for(fit: CubeFit, cube: Any) -> Source:
    """Take ``cube`` as the data of a stored result, or raise `ValueError`."""
    source = cube if isinstance(cube, Source) else Source(cube)
    # A unit that the user defined comes back from a file with its name, but not its identity.
    same_unit = source.unit == fit.unit or str(source.unit) == str(fit.unit)
    same = same_unit and source.frame.shape == fit.frame.shape
    if not (same and _sign(read_sample(source)[1]) == fit.origin.fingerprint):
        raise ValueError(
            "cube is not the one that was decomposed: its shape, unit, mask or values differ"
        )
    source.axis, source.unit = fit.solver.axis, fit.unit
    for origin, own in zip(fit.origin.cubes, source.sources or [source], strict=False):
        if origin.noise is not None:
            own.noise_cube, own.arrays = None, own.arrays | {"error": origin.noise}
    return source


def checked(spectra: Spectra, solution: Solution, filename: str | None) -> Spectra:
    """Return spectra, or raise `ValueError` if they are not those that ``solution`` is of."""
    if have_changed(spectra, solution):
        raise ValueError(
            f"{filename or 'the cube'} has changed since it was decomposed; "
            "restore it, or decompose it again"
        )
    return spectra


class Data:
    """A result's spectra: a `Source`, a function that opens the cube when needed, or none."""

    def __init__(self, fit: CubeFit, source: Source | Callable[[], Any] | None) -> None:
        self._fit, self._source = fit, source
        self._lack = f"{_NO_DATA}; {_REMEDY}"

    def source(self) -> Source:
        """Return the source, or raise `ValueError` with the reason that there is none."""
        if callable(self._source):
            try:
                self._source = source_for(self._fit, self._source())
            except (OSError, ValueError):
                name = " or ".join(str(origin.filename) for origin in self._fit.origin.cubes)
                self._source = None
                self._lack = f"{_NO_DATA}, and {name} has moved or is not the same; {_REMEDY}"
        if not isinstance(self._source, Source):
            raise ValueError(self._lack)
        return self._source

    def read(self, box: Box, solution: Solution) -> Spectra:
        """Read the spectra that ``solution`` is of, or raise `ValueError`."""
        return checked(self.source().part(box).spectra(), solution, self._fit.origin.filename)
