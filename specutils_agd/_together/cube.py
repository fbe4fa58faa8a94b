"""The clouds of several cubes or stacks."""

from typing import Any

import astropy.units as u
import dask
import numpy as np
from astropy.table import QTable

from .._core.writable import record_of
from .._cube.blocks import light_blocks
from .._cube.data import Data
from .._cube.lazy import as_input, can_be_cube, lazy_values
from .._cube.result import Clouds, CubeDecomposition
from .._records.maps import Maps
from .._records.records import SpectrumFit
from .._records.together import measure_totals
from .result import TogetherDecomposition, settings_of


class _WithoutData(TogetherDecomposition):
    """A pixel whose data are not at hand, for a ``reason``."""

    def __init__(self, record: SpectrumFit, reason: str) -> None:
        self._record, self._reason = record, reason

    def _refuse(self, *args: Any, **kwargs: Any) -> Any:
        raise ValueError(self._reason)

    lines = draws = rivals = count_probabilities = probability = property(_refuse)  # type: ignore[assignment]
    measure = plot = write = __getitem__ = _refuse


class TogetherCubeDecomposition(CubeDecomposition):
    """The clouds of several cubes or stacks, as `decompose_together` and `read_result` return them.

    It is a `CubeDecomposition` with the columns of `TogetherDecomposition.components`, and
    ``fit[y, x]`` is a `TogetherDecomposition`. Maps that are not sums are of the most significant
    cloud. `model_cube`, `baseline_cube` and `residual_cube` give a dictionary with a cube for
    each key, or for stacks a `~specutils.Spectrum`.

    Examples
    --------
    >>> import astropy.units as u, numpy as np
    >>> from specutils import Spectrum
    >>> from specutils_agd import decompose_together
    >>> v, noise = np.linspace(-20, 20, 201), np.random.default_rng(0).normal(0, 0.05, (2, 3, 201))
    >>> stacks = [
    ...     Spectrum(flux=(peak * np.exp(-v**2 / 2) + own) * u.K, spectral_axis=v * u.km / u.s)
    ...     for peak, own in zip([4, 0.8], noise)
    ... ]
    >>> decompose_together(stacks).maps["area_1"].round()
    <Quantity [2., 2., 2.] K km / s>
    """

    def _wrap(self, fit: SpectrumFit, lack: str | None) -> Any:
        return TogetherDecomposition(fit) if lack is None else _WithoutData(fit, lack)

    @property
    def settings(self) -> Any:
        """The `Settings` that were used; a dictionary of them, if the cubes had their own."""
        return settings_of(self._record.solver)

    @property
    def lines(self) -> QTable:  # type: ignore[override]
        """`TogetherDecomposition.lines` of every spectrum, after its index ``pixel``."""
        tables = [
            self[np.unravel_index(i, self._record.frame.shape)].lines
            for i in range(len(self._record.solution))
        ]
        filled = [table for table in tables if len(table)] or tables[:1]
        pixel = np.repeat(np.arange(len(tables)), list(map(len, tables)))
        return QTable(
            {"pixel": pixel}
            | {name: np.concatenate([t[name] for t in filled]) for name in filled[0].colnames}
        )

    def _measure(self, region: Any) -> Maps:
        fit, maps = self._record, Maps(self._record.frame)
        for block in light_blocks(fit):
            solution = fit.solution.rows(block.first, block.first + len(block))
            maps.add(
                block.first,
                measure_totals(self._data.read(block.box, solution), fit.solver, solution, region),
            )
        return maps

    def _cube(self, part: str, data: Data | None = None) -> dict[Any, Any]:
        fit, solver = self._record, self._record.solver
        frames = fit.frame.members or [fit.frame] * len(solver.members)
        values = lazy_values(fit, data, part)
        if not all(map(can_be_cube, frames)):
            values = values.persist(scheduler=dask.get)  # once, and not for each spectrum
        plain = part == "components" and solver.settings.absorption
        return {
            member.key: as_input(values[own], frame, member.axis, u.one if plain else member.unit)
            for member, own, frame in zip(solver.members, solver.slices, frames, strict=True)
        }

    def link(self, *, workers: int | None = None, client: Any = None) -> Any:
        """Join the components into `Clouds`, as `CubeDecomposition.link` does."""
        return TogetherClouds(record_of(super().link(workers=workers, client=client)), self._data)


class TogetherClouds(Clouds, TogetherCubeDecomposition):
    """Linked clouds whose pixels are of several spectra."""
