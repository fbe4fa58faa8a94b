"""Read-only records of results. Files and figures are made from these, and results wrap them."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Protocol

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty
from astropy.table import QTable

from .._inputs.cubes import Frame
from .._inputs.spectra import Spectra, to_spectrum
from .._solver.calls import fitted_channels
from .._solver.codes import STATUS_NAMES
from .._solver.pooled import PooledSolver
from .._solver.solution import Solution, column_names, parameters, read_only
from .._solver.together import TogetherSolver
from .lines import drawn_lines, line_columns
from .measures import measure, measure_values
from .posterior import ENDS, Draws, as_solution, settle, take_draws, with_ends
from .tables import component_columns
from .together import measure_totals, together_lines, total_quantities

# A cube's solution is worked through in pieces of this many spectra.
_PIECE_SPECTRA = 4096


def _frozen(spectra: Spectra) -> Spectra:
    arrays = {name: a for name, a in vars(spectra).items() if isinstance(a, np.ndarray)}
    return replace(spectra, **{name: read_only(a) for name, a in arrays.items()})  # type: ignore[arg-type]


class _Record:
    def __reduce__(self: Any) -> tuple[Any, ...]:
        # Without what is cached; and the constructor makes the arrays read-only again.
        return type(self), tuple(getattr(self, field.name) for field in fields(self))


@dataclass(frozen=True, eq=False)
class SpectrumFit(_Record):
    """One spectrum and its decomposition."""

    spectrum: Spectra
    solver: Any  # a `Solver`, or for spectra end to end a `TogetherSolver`
    solution: Solution
    stored_covariance: Any = None  # from a file, where it outlives changes to the kernels

    def __post_init__(self) -> None:
        object.__setattr__(self, "spectrum", _frozen(self.spectrum))

    @property
    def summary(self) -> np.void:
        """The spectrum's row of `Solution.fits`."""
        return self.solution.fits[0]

    @property
    def status(self) -> str:
        return STATUS_NAMES[int(self.summary["status"])]

    @cached_property
    def used(self) -> np.ndarray:
        """Mark the channels that were fitted."""
        return read_only(fitted_channels(self.spectrum, self.solver, self.solution)[0])

    @property
    def ignored(self) -> np.ndarray:
        """Mark the channels that the fit left out by itself."""
        return self.solution.ignored_channels(self.solver.axis.values.size)[0]

    @cached_property
    def covariance(self) -> Any:
        """The sparse covariance of the components' parameters."""
        if self.stored_covariance is not None:
            return self.stored_covariance
        return self.solver.covariance(self.spectrum, self.solution)

    def evaluate(self, part: str = "total") -> np.ndarray:
        """Return the fit, its components or its baseline, for each channel."""
        return self.solver.evaluate(self.solution, part)[0]

    def channel_noise(self) -> np.ndarray:
        return self.solver.channel_noise(self.spectrum, self.solution)

    def table(self) -> QTable:
        """Make `Decomposition.components`."""
        columns = component_columns(self.solver, self.solution.components, self.spectrum.unit)
        return QTable({**columns, "flags": columns["flags"].astype(str)}, copy=False)

    def lines(self) -> QTable:
        """Make `Decomposition.lines`."""
        if isinstance(self.solver, TogetherSolver):
            return QTable(together_lines(self.spectrum, self.solver, self.solution), copy=False)
        columns = line_columns(self.spectrum, self.solver, self.solution)
        del columns["spectrum"]
        if self.sampled is not None:
            columns = with_ends(
                columns, drawn_lines(self.solver, self.solution, self.drawn(), self.spectrum.unit)
            )
        return QTable(columns, copy=False)

    def measure(self, region: Any) -> dict[str, u.Quantity]:
        """Make `Decomposition.measure`."""
        solver, together = self.solver, isinstance(self.solver, TogetherSolver)
        found = (measure_totals if together else measure)(
            self.spectrum, solver, self.solution, region
        )
        found = {name: values[0] for name, values in found.items()}
        if self.sampled is None:
            return found
        if together:
            totals = total_quantities(solver, self.drawn(), region)
            return with_ends(found, {name: each.values for name, (each, _) in totals.items()})
        return with_ends(found, measure_values(solver, self.drawn(), self.spectrum.unit, region))

    @cached_property
    def sampled(self) -> tuple[Solution, Draws] | None:
        """The fit from which the chain starts, and its draws; they are made again, not stored."""
        if not self.solver.settings.posterior:
            return None
        pooled = isinstance(self.solver, PooledSolver)
        given = {"baselines": self.solver.given_baselines(self.solution)} if pooled else {}
        start = self.solver.solve(self.spectrum, **given)
        return start, take_draws(self.solver, self.spectrum, start)[0][0]

    def drawn(self) -> Solution:
        """Return the draws of a sampled fit, each as a spectrum of a solution."""
        sampled: Any = self.sampled
        return as_solution(self.solver, self.solution, sampled[1])

    def band_of_draws(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the ends of the 95% interval of the fit in each channel, if it was sampled."""
        if self.sampled is None:
            return None
        drawn = self.solver.evaluate(self.drawn())
        low, high = np.quantile(drawn, list(ENDS.values()), axis=0)
        return low, high

    def rivals(self) -> list["SpectrumFit"]:
        """Return the other probable decompositions of a sampled fit."""
        sampled: Any = self.sampled
        (start, draws), fits = sampled, []
        for rows in draws.rivals(parameters(self.solution.components)):
            fits.append(
                SpectrumFit(
                    self.spectrum,
                    self.solver,
                    settle(self.solver, self.spectrum, start, [draws], [rows]),
                )
            )
            vars(fits[-1])["sampled"] = sampled
        return fits

    def residual(self) -> Any:
        """Make `Decomposition.residual`."""
        data, error = self.spectrum, StdDevUncertainty(self.channel_noise())
        flux = (data.flux[0] - self.evaluate()) << data.unit
        if data.saturated is not None:
            flux[data.saturated[0]] = np.nan
        return to_spectrum(data.axis, flux, uncertainty=error, mask=~self.used)


@dataclass(frozen=True, eq=False)
class Origin(_Record):
    """What is needed to find the data of a stored result, and to know them again."""

    fingerprint: str
    filename: str | None
    hdu: int | None
    noise: np.ndarray | None  # (channels, rows, columns), unless it was a whole cube
    noise_dropped: bool = False  # whether it was
    ignore: str = ""  # what was declined of the file's errors and mask
    members: tuple["Origin", ...] = ()  # those of each of several cubes that were fitted together

    @property
    def cubes(self) -> tuple["Origin", ...]:
        """The origin of each cube, be there one or several."""
        return self.members or (self,)


class Solutions(Protocol):
    """A `Solution`, or one that stays on disk."""

    def __len__(self) -> int: ...
    def rows(self, first: int, last: int) -> Solution: ...
    def take(self, index: np.ndarray) -> Solution: ...


@dataclass(frozen=True, eq=False)
class CubeFit(_Record):
    """The decomposition of a cube or a stack, without its data."""

    frame: Frame
    unit: u.UnitBase
    solver: Any
    solution: Solutions
    neighbors: bool
    origin: Origin

    def pieces(self) -> Iterator[tuple[int, Solution]]:
        """Yield runs of spectra, each with the index of its first."""
        for first in range(0, len(self.solution), _PIECE_SPECTRA):
            yield first, self.solution.rows(first, first + _PIECE_SPECTRA)

    def whole(self) -> Solution:
        """Return the solution in memory."""
        return self.solution.rows(0, len(self.solution))

    @cached_property
    def n_components(self) -> int:
        return sum(len(solution.components) for _, solution in self.pieces())

    @cached_property
    def is_linked(self) -> bool:
        """Whether the components have a column ``cloud``."""
        return "cloud" in column_names(self.solution.rows(0, 1).components)


@dataclass(frozen=True, eq=False)
class JointFit(_Record):
    """The joint fit of a sight line. ``rows``, ``orders`` and ``weights`` are its trials."""

    absorption: SpectrumFit
    emission: Spectra  # less its baseline, with the measured noise
    fitted: np.ndarray  # the model of the emission, for each channel
    rows: np.ndarray
    orders: list[list[int]]
    weights: np.ndarray
    components: QTable
    totals: dict[str, list[float]]
    status: str
    options: dict[str, float]

    def __post_init__(self) -> None:
        object.__setattr__(self, "emission", _frozen(self.emission))

    def table(self) -> QTable:
        """Make `JointDecomposition.components`."""
        return self.components.copy()

    def residual(self) -> Any:
        """Make `JointDecomposition.residual`."""
        data: Any = self.emission
        flux, error = (data.flux[0] - self.fitted) << u.K, StdDevUncertainty(data.error[0].copy())
        return to_spectrum(data.axis, flux, uncertainty=error, mask=data.mask[0].copy())
