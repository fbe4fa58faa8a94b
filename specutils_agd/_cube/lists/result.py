"""The decomposition of a list of spectra."""

import json
import os
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._core.decompose import solver_for
from ..._core.result import Decomposition
from ..._exceptions import AGDWarning
from ..._inputs.spectra import to_spectrum
from ..._records.catalog import list_lines, list_summary
from ..._records.lists import ListFit, common_units, factor
from ..._records.maps import Maps
from ..._records.records import SpectrumFit
from ..._records.summaries import describe_many, describe_summary
from ..._records.tables import Description, as_html
from ..._settings import Settings
from ..._solver.codes import FAILED
from ..._solver.solution import Solution
from ..._units import restore_unit
from ..result import CubeDecomposition
from .entries import checksum, make_entry, reason_of

_SHOWN_SPECTRA = 10


class ListDecomposition(CubeDecomposition):
    """A `CubeDecomposition` of spectra that each have their own channels.

    ``items`` are the spectra or their paths, with "" for one that is not at hand.
    """

    _record: ListFit  # type: ignore[assignment]

    def __init__(self, record: ListFit, items: Sequence[Any]) -> None:
        self._record, self._items = record, items

    def __reduce__(self) -> tuple[Any, ...]:
        # Spectra of specutils do not always pickle, and their arrays do.
        settings = self._record.settings
        items = [make_entry(item, settings, {}, None, None).data for item in self._items]
        return type(self), (self._record, ["" if isinstance(i, Exception) else i for i in items])

    def _described(self) -> Description:
        fit = self._record
        first = list_summary(fit, 0, fit.rows(0, _SHOWN_SPECTRA))
        return [*describe_many(fit), *describe_summary(first, len(fit.solution))]

    def _repr_html_(self) -> str:
        return as_html(self._described())

    @cached_property
    def _places(self) -> dict[str, int]:
        return {self._record.name(i): i for i in reversed(range(len(self._items)))}

    def __getitem__(self, pixel: Any) -> Decomposition:
        if isinstance(pixel, str | os.PathLike):
            if os.fspath(pixel) not in self._places:
                raise KeyError(f"no spectrum is named {os.fspath(pixel)!r}; summary has the names")
            pixel = self._places[os.fspath(pixel)]
        return super().__getitem__(pixel)

    def _pixel(self, index: int) -> SpectrumFit:
        from specutils import SpectralRegion

        fit, item = self._record, self._items[index]
        own, name = fit.solution.rows(index, index + 1), fit.name(index)
        row = own.fits[0]
        if row["status"] == FAILED:
            raise ValueError(f"spectrum {name} failed: {fit.texts[int(row['message'])]}")
        if isinstance(item, str) and not item:
            raise ValueError(
                "a stored result does not hold the data; open it with read_result(path, "
                "cube=spectra)"
            )
        given = json.loads(fit.texts[int(row["given"])])
        unit, region = restore_unit(given["axis_unit"]), given["region"]
        region = region and SpectralRegion([(low * unit, high * unit) for low, high in region])
        settings = replace(fit.settings, redshift=given["redshift"])
        spectrum = make_entry(item, settings, fit.reading, given["noise"], region).open()[0]
        if checksum(spectrum) != row["checksum"]:
            raise ValueError(
                f"spectrum {name} is not the one that was decomposed; restore it, or decompose it "
                "again"
            )
        solver = solver_for(spectrum.axis, settings, region)
        solution = Solution(*(own.tables[table] for table in Solution.NAMES))
        return SpectrumFit(spectrum, solver, solver.complete(solution))

    def _each(self, work: Callable[[SpectrumFit], Any]) -> Iterator[tuple[int, Any]]:
        """Yield the index of each spectrum that was fitted, and what ``work`` makes of it."""
        fit, errors, count = self._record, [], 0
        for first, piece in fit.pieces():
            for index in (first + np.flatnonzero(piece.fits["status"] != FAILED)).tolist():
                count += 1
                try:
                    found = work(self._pixel(index))
                except (OSError, ValueError) as error:
                    errors.append(f"{fit.name(index)}: {reason_of(error)}")
                    if len(errors) == count == fit.n_fitted:
                        raise
                    continue
                yield index, found
        if errors:
            told = f"left out {len(errors)} of {count} spectra, such as {errors[0]}"
            warnings.warn(told, AGDWarning, stacklevel=5)

    def _maps(self, work: Callable[[SpectrumFit], Mapping[str, u.Quantity]]) -> Maps:
        """Gather some values of each spectrum, in the units that most of them have."""
        size, kinds = len(self._items), dict[tuple[Any, ...], int]()
        which, values = np.full(size, -1), dict[str, np.ndarray]()
        for index, found in self._each(work):
            which[index] = kinds.setdefault(
                tuple((n, v.unit) for n, v in found.items()), len(kinds)
            )
            for name, value in found.items():
                if name not in values:
                    values[name] = np.full(size, np.nan)
                values[name][index] = value.value
        maps, counts = Maps(self._record.frame), Counter(which.tolist())
        for name, unit in common_units((dict(k), counts[i]) for k, i in kinds.items()).items():
            factors = np.array([*(factor(dict(own).get(name), unit) for own in kinds), np.nan])
            maps.add(0, {name: values[name] * factors[which] << unit})
        return maps

    @cached_property
    def summary(self) -> QTable:
        """`CubeDecomposition.summary`, with each spectrum's warning or failure as ``message``."""
        return list_summary(self._record, 0, self._record.whole())

    @cached_property
    def lines(self) -> QTable:
        """`Decomposition.lines` of every spectrum, which were measured when it was fitted."""
        return list_lines(self._record, 0, self._record.whole())

    def _pieces(self, name: str) -> Iterator[QTable]:
        make = list_lines if name == "lines" else list_summary
        return (make(self._record, *piece) for piece in self._record.pieces())

    @property
    def settings(self) -> Settings:
        """The `Settings` that the spectra share."""
        return self._record.settings

    def _measure(self, region: Any) -> Maps:
        return self._maps(lambda fit: fit.measure(region))

    def phases(self, region: Any = None, edges: Any = None) -> Any:
        """Return `Decomposition.phases`, with a value for each spectrum."""
        return self._maps(lambda fit: Decomposition(fit).phases(region, edges))

    def _spectra(self, part: str) -> dict[str, Any]:
        def work(fit: SpectrumFit) -> Any:
            if part == "residual":
                return fit.residual()
            unit = fit.spectrum.unit
            unit = fit.solver.strength_unit(unit) if part == "components" else unit
            return to_spectrum(fit.spectrum.axis, fit.evaluate(part) << unit)

        return {self._record.name(index): found for index, found in self._each(work)}

    def model_cube(self) -> dict[str, Any]:
        """Return the sum of each spectrum's components, by name."""
        return self._spectra("components")

    def baseline_cube(self) -> dict[str, Any]:
        """Return each spectrum's baseline, by name."""
        return self._spectra("baseline")

    def residual_cube(self) -> dict[str, Any]:
        """Return each spectrum's residual, by name."""
        return self._spectra("residual")

    def to_dask(self) -> Any:
        """Return `components` as a Dask DataFrame, without units."""
        from ..frames import list_frame

        return list_frame(self._record)

    def plot(self) -> Any:
        """Plot the main quantities against each spectrum's place in the list."""
        from ..._plot.cube import plot_overview

        return plot_overview(self._record, describe_many(self._record))

    def link(self, *, workers: int | None = None, client: Any = None) -> NoReturn:
        """Refuse: clouds need neighbours."""
        raise ValueError("link needs an image with two spatial axes, and these spectra are a list")

    def explore(self) -> NoReturn:
        """Refuse: the viewer has one spectral axis."""
        raise ValueError(
            "explore needs spectra on one axis; draw one of these with fit[name].plot()"
        )
