"""The spectra of a list, and what was given for each. Files are opened only by their tasks."""

import hashlib
import os
from collections.abc import Iterator, Mapping, MappingView, Sequence
from dataclasses import dataclass, replace
from typing import Any

import astropy.units as u
import numpy as np

from ..._atomic import local_path
from ..._core.preparing import marked_as_air, to_optical_depth
from ..._exceptions import AGDWarning
from ..._inputs.axis import region_parts
from ..._inputs.cubes import Box
from ..._inputs.spectra import (
    Spectra,
    check_noise,
    is_spectrum,
    owned,
    unpack,
    unpack_stack,
    with_noise,
)
from ..._quiet import quietly
from ..._settings import Settings, resolve
from ..blocks import fingerprint


def _has_each(value: Any) -> bool:
    return isinstance(value, Mapping | list | tuple) or np.ndim(value) > 0


def _is_collection(data: Any) -> bool:
    from specutils import SpectrumCollection

    return isinstance(data, SpectrumCollection)


def is_list(data: Any, redshift: Any) -> bool:
    """Tell whether data are spectra that must each be prepared on its own."""
    if getattr(getattr(data, "dtype", None), "kind", "f") in "OSTU":  # a column of paths or spectra
        return True
    listed = isinstance(data, Mapping | MappingView | list | tuple | Iterator)
    return listed or _is_collection(data) or _has_each(redshift)


def digest(*parts: Any) -> int:
    """Digest some texts or bytes as an integer."""
    found = hashlib.sha256()
    for part in parts:
        found.update(part.encode(errors="surrogateescape") if isinstance(part, str) else part)
    return int.from_bytes(found.digest()[:8], signed=True)


def checksum(spectrum: Spectra) -> int:
    """Digest all in a spectrum that bears on its decomposition."""
    axis = spectrum.axis
    frame = [axis.unit, axis.rest, axis.convention, axis.radial_velocity, axis.air, spectrum.unit]
    return digest(fingerprint(spectrum), axis.values.astype("<f8").data, *map(str, frame))


def _file_digest(path: str) -> bytes:
    try:
        if not os.path.isfile(path):  # a pipe would never end
            return b""
        with open(path, "rb") as stream:
            return hashlib.file_digest(stream, "sha256").digest()
    except OSError:
        return b""


def reason_of(error: Exception) -> str:
    """Say on one line why a spectrum failed."""
    text = " ".join(str(error).split())
    return text if isinstance(error, OSError | ValueError | TypeError) else f"{error!r}"


@dataclass(frozen=True, eq=False)
class Entry:
    """One spectrum: a path, its arrays, or the error that they gave.

    ``noise`` may be the path of a file of errors, and ``region`` a function of the spectral axis.
    ``reading`` has the options of `read_spectrum`, and the command's ``air`` and ``tau``.
    """

    data: str | Spectra | Exception
    settings: Settings
    reading: dict[str, Any]
    noise: Any
    region: Any

    def stamp(self) -> int:
        """Digest the input, without the cost of reading a file as a spectrum."""
        if isinstance(self.data, str):
            return digest(*(_file_digest(p) for p in (self.data, self.noise) if isinstance(p, str)))
        return checksum(self.data) if isinstance(self.data, Spectra) else 0

    def _read(self, path: str) -> tuple[Spectra, Any]:
        from astropy.nddata import StdDevUncertainty

        from ...io._read import read_spectrum
        from ...io._read.noise import read_errors

        options = {
            name: value for name, value in self.reading.items() if name not in ("air", "tau")
        }
        spectrum, noise = read_spectrum(path, **options), self.noise
        if isinstance(noise, str):
            options.pop("columns", None)
            noise = read_errors(noise, spectrum, options.pop("row", None), options)
        spectrum = marked_as_air(spectrum) if self.reading.get("air") else spectrum
        region = self.region(spectrum.spectral_axis) if callable(self.region) else self.region
        spectra = unpack(spectrum, noise)
        if not self.reading.get("tau"):
            return spectra, region
        if noise is not None and spectra.error is not None:
            spectrum.uncertainty = StdDevUncertainty(spectra.error[0], unit=spectra.unit)
        return unpack(to_optical_depth(spectrum, self.settings, region)), region

    def open(self) -> tuple[Spectra, Any, list[str]]:
        """Return the spectrum, its region, and what was repaired or assumed in reading it."""
        if isinstance(self.data, Exception):
            raise self.data
        if isinstance(self.data, Spectra):
            return self.data, self.region, []
        with quietly() as caught:
            spectrum, region = self._read(self.data)
        notes = [self.unnamed(text) for kind, text in caught if issubclass(kind, AGDWarning)]
        return owned(spectrum), region, notes

    def unnamed(self, message: str) -> str:
        """Take the file's name from a message, which many files may then share."""
        return message.removeprefix(f"{self.data}: ") if isinstance(self.data, str) else message


@dataclass(frozen=True)
class Batch:
    """The entries of one task. Dask would search a plain list for tasks of its own."""

    entries: list[Entry]


def make_entry(
    item: Any, settings: Settings, reading: dict[str, Any], noise: Any, region: Any
) -> Entry:
    """Make the entry of a path or a spectrum, which can then travel to a worker."""
    data: str | Spectra | Exception = item
    try:
        if isinstance(item, Spectra):
            data = owned(with_noise(item, noise))
        elif not isinstance(item, str):
            data = owned(unpack(item, noise))
    except (ValueError, TypeError) as error:
        data = error
    return Entry(data, settings, reading, noise, region)


def _rows_of(data: Any) -> list[Spectra]:
    """Split a stack, whose rows have a redshift each."""
    if not is_spectrum(data) or data.flux.ndim != 2:
        raise ValueError(
            "redshift has a value for each spectrum, which needs a list or a stack of them; give "
            "a cube one value"
        )
    stack = unpack_stack(data)
    return [stack.rows(slice(i, i + 1)) for i in range(len(stack.flux))]


def _item(key: Any, item: Any) -> Any:
    """Return a spectrum as it is, and a path as one that any worker can follow."""
    if isinstance(item, str | bytes | os.PathLike):
        return os.path.abspath(local_path(os.fsdecode(item)))
    if not (isinstance(item, Spectra) or hasattr(item, "spectral_axis")):
        raise TypeError(
            f"item {key!r} is of type {type(item).__name__}; give spectra or the paths of files, "
            "and wrap an array in Spectrum(flux=, spectral_axis=)"
        )
    return item


def list_items(data: Any) -> tuple[list[Any], list[Any], list[str]]:
    """Return the keys and the items of a list, and any names that they have."""
    if _is_collection(data):
        data = [data[index if index[1:] else index[0]] for index in np.ndindex(data.shape)]
    elif not is_list(data, None):
        data = _rows_of(data)
    keys, given = (
        (list(data), list(data.values())) if isinstance(data, Mapping) else ([], list(data))
    )
    if not given:
        raise ValueError("there are no spectra in the list; check the pattern that found the files")
    names = list(map(str, keys))
    if not keys:
        paths = [isinstance(item, str | bytes | os.PathLike) for item in given]
        keys = [os.fsdecode(item) if paths[i] else i for i, item in enumerate(given)]
        names = list(map(str, keys)) if any(paths) else []
    return keys, list(map(_item, keys, given)), names


def _for_each(name: str, value: Any, keys: Sequence[Any]) -> Sequence[Any]:
    """Return each spectrum's part of an argument; None where it has none."""
    if isinstance(value, Mapping):
        value = {os.fspath(k) if isinstance(k, os.PathLike) else k: v for k, v in value.items()}
        known = [os.fspath(key) if isinstance(key, os.PathLike) else key for key in keys]
        if unknown := value.keys() - set(known):
            raise ValueError(f"{name} has the key {unknown.pop()!r}, which no spectrum has")
        values = [value.get(key) for key in known]
    elif not _has_each(value):
        return [value] * len(keys)
    elif len(values := list(value)) != len(keys):
        raise ValueError(
            f"{name} has {len(values)} values, and there are {len(keys)} spectra; give one value, "
            "or one for each spectrum"
        )
    if any(map(_has_each, values)):
        raise ValueError(f"{name} must have one number for each spectrum, not arrays")
    # Catalogues mark what is not known with a mask or with NaN.
    return [None if getattr(v, "mask", False) or v != v else v for v in values]


class Entries:
    """A list of spectra or paths, with their settings."""

    def __init__(
        self,
        data: Any,
        settings: Settings | None,
        overrides: dict[str, Any],
        noise: Any = None,
        region: Any = None,
        reading: dict[str, Any] | None = None,
    ) -> None:
        keys, self.items, self.names = list_items(data)
        self.redshifts: Sequence[float | None] | None = None
        if _has_each(redshift := overrides.get("redshift")):
            overrides = overrides | {"redshift": None}
        self.settings, self.reading, self.region = (
            resolve(settings, overrides),
            reading or {},
            region,
        )
        if _has_each(redshift):
            each = _for_each("redshift", redshift, keys)
            self.redshifts = [resolve(self.settings, {"redshift": z}).redshift for z in each]
        self.noises = _for_each("noise", noise, keys)
        # Only the command gives files of errors, and regions that depend on the axis.
        if reading is None:
            for value in self.noises if _has_each(noise) else [noise]:
                if value is not None:
                    check_noise(value, getattr(value, "unit", u.one))
            if region is not None:
                region_parts(region)

    def __len__(self) -> int:
        return len(self.items)

    @property
    def files(self) -> list[str]:
        return [item if isinstance(item, str) else "" for item in self.items]

    def _entry(self, index: int) -> Entry:
        settings = self.settings
        if self.redshifts is not None:
            settings = replace(settings, redshift=self.redshifts[index])
        return make_entry(
            self.items[index], settings, self.reading, self.noises[index], self.region
        )

    def part(self, box: Box) -> Batch:
        """Return the entries in some columns of a frame that is one row."""
        return Batch([self._entry(index) for index in range(len(self))[box[1]]])
