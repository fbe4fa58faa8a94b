"""Read-only records of results. Files and figures are made from these, and results wrap them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, Protocol, Self

import astropy.units as u
import numpy as np
from astropy.modeling import Model
from astropy.nddata import StdDevUncertainty
from astropy.table import QTable

from .._inputs.axis import Axis, Region
from .._inputs.cubes import Frame
from .._inputs.spectra import Spectra, to_spectrum
from .._inputs.windows import Member
from .._settings import Settings
from .._solver.calls import BandSolver, fitted_channels
from .._solver.codes import STATUS_NAMES
from .._solver.decoding import of_band
from .._solver.solution import Solution, column_names, parameters, read_only
from .._solver.solver import Solver
from .errors import with_errors
from .posterior import ENDS, Draws, as_solution, settle, take_draws, with_ends
from .quantities import component_columns, line_model
from .redshifts import source_redshifts

if TYPE_CHECKING:
    from typing_extensions import TypeVar

    S = TypeVar("S", bound=BandSolver, default=BandSolver, covariant=True)
else:  # a default needs Python 3.13
    from typing import TypeVar

    S = TypeVar("S")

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
class StackFit(_Record, Generic[S]):
    """Some spectra and their decompositions.

    If the data are not at hand, ``lack`` is the reason, and the flux is the fit itself.
    """

    spectrum: Spectra
    solver: S
    solution: Solution
    lack: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "spectrum", _frozen(self.spectrum))

    @classmethod
    def without_data(cls, solver: Any, solution: Solution, unit: u.UnitBase, reason: str) -> Self:
        """Make the record of spectra that are not at hand."""
        return cls(Spectra(solver.axis, unit, solver.evaluate(solution)), solver, solution, reason)

    def with_data(self) -> Self:
        """Return the record, or raise `ValueError` if it lacks its data."""
        if self.lack is not None:
            raise ValueError(self.lack)
        return self

    @cached_property
    def sampled(self) -> tuple[Solution, list[Draws]]:
        """The fits from which the chains start, and their draws, which are never stored."""
        start = self.solver.solve_again(self.with_data().spectrum, self.solution)
        return start, take_draws(self.solver, self.spectrum, start)[0]

    def _with_intervals(
        self, columns: dict[str, Any], values: Callable[[Solution, Solution], dict[str, np.ndarray]]
    ) -> dict[str, Any]:
        """Add any intervals, from the ``values`` that each spectrum's solution has in its draws."""
        if not self.solver.settings.posterior or self.lack is not None:
            return columns
        each = []
        for i, draws in enumerate(self.sampled[1]):
            own = self.solution.rows(i, i + 1)
            each.append(values(own, as_solution(self.solver, own, draws)))
        return with_ends(columns, {name: np.vstack([e[name] for e in each]) for name in each[0]})

    # A spectrum with no component has no centroid, width or redshift: NaN is the answer.
    @np.errstate(divide="ignore", invalid="ignore")
    def line_columns(self) -> dict[str, np.ndarray]:
        """Return the table of lines, after a column that numbers the ``pixel``."""
        solver, model, unit = self.solver, line_model(self.solver), self.spectrum.unit
        columns = model.lines(self.spectrum, solver, self.solution)
        return self._with_intervals(columns, lambda *both: model.drawn_lines(solver, *both, unit))

    @np.errstate(divide="ignore", invalid="ignore")
    def totals(self, region: Region) -> dict[str, u.Quantity]:
        """Return what ``measure`` gives, with a value for each spectrum."""
        solver, model = self.solver, line_model(self.solver)

        def values(_: Solution, drawn: Solution) -> dict[str, np.ndarray]:
            totals = model.totals(solver, drawn, self.spectrum.unit, region)
            return {name: each.values for name, (each, _) in totals.items()}

        found = model.measure(self.spectrum, solver, self.solution, region)
        found = self._with_intervals(found, values)
        return {name: np.where(self.solution.fitted, each, np.nan) for name, each in found.items()}

    @np.errstate(divide="ignore", invalid="ignore")
    def redshifts(self) -> dict[str, u.Quantity]:
        """Return each spectrum's ``redshift`` and its error; nothing if the axis can give none."""
        if (places := line_model(self.solver).places(self.solver, self.solution)) is None:
            return {}
        quantities = {"redshift": source_redshifts(places, self.solution)}
        return with_errors(self.spectrum, self.solver, self.solution, quantities)


@dataclass(frozen=True, eq=False)
class SpectrumFit(StackFit[S]):
    """A stack of one: a spectrum, or several end to end, and the components of its source."""

    stored_covariance: Any = None  # from a file, where it outlives changes to the kernels
    index: int = 0  # of the member that `residual`, `noise` and the like are of

    @property
    def member(self) -> Member:
        return self.solver.members_in(self.spectrum.unit)[self.index]

    @property
    def own(self) -> slice:
        """The member's channels."""
        return self.solver.slices[self.index]

    def typical(self, name: str) -> float:
        """Return the median, over the member's bands, of a column that describes the noise."""
        bands = self.solver.bands_of(self.index)
        return float(np.median([self.summary[of_band(name, b)] for b in bands]))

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

    def guesses(self) -> np.ndarray:
        return parameters(self.solution.guesses)

    def model(self: "SpectrumFit[Any]") -> Model:
        """Make `Decomposition.model`."""
        return self.solver.model(self.solution, self.covariance, self.spectrum.unit)

    def baseline(self: "SpectrumFit[Any]") -> Model:
        """Make `Decomposition.baseline`."""
        return self.solver.baseline_model(self.solution, self.spectrum.unit)

    def lines(self) -> QTable:
        """Make `Decomposition.lines`."""
        columns = self.line_columns()
        del columns["pixel"]
        return QTable(columns, copy=False)

    def measure(self, region: Region) -> dict[str, u.Quantity]:
        """Make `Decomposition.measure`."""
        return {name: values[0] for name, values in self.totals(region).items()}

    def draws(self) -> Draws:
        """Return the draws of a sampled fit."""
        return self.sampled[1][0]

    def drawn(self) -> Solution:
        """Return those, each as a spectrum of a solution."""
        return as_solution(self.solver, self.solution, self.draws())

    def band_of_draws(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the ends of the 95% interval of the fit in each channel, if it was sampled."""
        if not self.solver.settings.posterior:
            return None
        low, high = np.quantile(self.solver.evaluate(self.drawn()), list(ENDS.values()), axis=0)
        return low, high

    def rivals(self) -> list[Self]:
        """Return the other probable decompositions of a sampled fit."""
        (start, draws), fits = self.sampled, []
        for rows in self.draws().rivals(parameters(self.solution.components)):
            solution = settle(self.solver, self.spectrum, start, draws, [rows])
            fits.append(replace(self, solution=solution, stored_covariance=None))
            vars(fits[-1])["sampled"] = self.sampled
        return fits

    def residual(self) -> Any:
        """Make `Decomposition.residual`."""
        data, member, own = self.with_data().spectrum, self.member, self.own
        flux = (data.flux[0] - self.evaluate())[own] << member.unit
        if data.saturated is not None:
            flux[data.saturated[0]] = np.nan
        error = StdDevUncertainty(self.channel_noise()[own])
        return to_spectrum(member.axis, flux, uncertainty=error, mask=~self.used[own])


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


class ManyFit(_Record):
    """The decompositions of many spectra, without their data."""

    frame: Frame
    solution: Solutions
    # These describe the tables: the units of their positions and fluxes, and the shared settings.
    axis: Axis
    unit: u.UnitBase
    settings: Settings

    def columns(self, solution: Solution) -> dict[str, np.ndarray]:
        """Return the table of components of a piece; ``flags`` are bytes."""
        raise NotImplementedError

    def noise(self, solution: Solution) -> u.Quantity:
        """Return the noise of each spectrum of a piece."""
        return solution.fits["noise"] * self.unit

    def names(self, index: np.ndarray) -> np.ndarray | None:
        """Return the names of some spectra, unless they have only their numbers."""
        return None

    def rows(self, first: int, last: int) -> Solution:
        """Return the solution of the spectra from ``first`` up to ``last``."""
        return self.solution.rows(first, last)

    @property
    def piece_size(self) -> int:
        return _PIECE_SPECTRA

    def pieces(self) -> Iterator[tuple[int, Solution]]:
        """Yield runs of spectra, each with the index of its first."""
        for first in range(0, len(self.solution), self.piece_size):
            yield first, self.rows(first, first + self.piece_size)

    def whole(self) -> Solution:
        """Return the solution in memory."""
        return self.rows(0, len(self.solution))

    @cached_property
    def n_components(self) -> int:
        return sum(len(solution.components) for _, solution in self.pieces())


@dataclass(frozen=True, eq=False)
class CubeFit(ManyFit, Generic[S]):
    """Those of a cube or a stack, whose spectra share one solver."""

    frame: Frame
    unit: u.UnitBase
    solver: S
    solution: Solutions
    neighbors: bool
    origin: Origin

    def __post_init__(self) -> None:
        vars(self).update(axis=self.solver.axis, settings=self.solver.settings)

    @property
    def files(self) -> list[str | None]:
        return [origin.filename for origin in self.origin.cubes]

    def columns(self, solution: Solution) -> dict[str, np.ndarray]:
        return component_columns(self.solver, solution.components, self.unit)

    @cached_property
    def is_linked(self) -> bool:
        """Whether the components have a column ``cloud``."""
        return "cloud" in column_names(self.solution.rows(0, 1).components)


@dataclass(frozen=True, eq=False)
class JointFit(_Record):
    """The joint fit of a sight line. ``rows``, ``orders`` and ``weights`` are its trials."""

    absorption: SpectrumFit[Solver]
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
