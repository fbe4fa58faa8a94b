"""Divide the 21 cm emission of spectra into cold, lukewarm and warm gas, by the width of its lines.

A component near an edge between two phases is shared between them, so that a small change of its
width moves little gas.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from scipy.special import ndtr

from .._inputs.axis import Region
from .._inputs.frames import KMS
from .._inputs.spectra import Spectra
from .._models.profiles import FWHM_PER_STDDEV
from .._solver.calls import BandSolver, Measured
from .._solver.solution import Solution, parameters, runs
from .._solver.solver import Solver

PHASES = ("cold", "lukewarm", "warm")
COLUMN_PER_AREA = 1.823e18  # atoms / cm^2 for each K km/s
HYDROGEN = 1420.405752 * u.MHz
# The FWHM in km/s of gas at 500 K and at 5,000 K, as lines show it when the gas is quiet.
EDGES = np.array([7.0, 14.0])
# These were set on the simulated gas of benchmarks/testbed/gas.py.
SOFTNESS = 0.22  # the stddev of an edge, in the log of the width
EDGE_DOUBT = 0.12  # the error of its place, likewise
# Another decomposition would move this share of a blended component into the next phase.
BLEND_DOUBT = 0.35
# Under other lines, one of this signal-to-noise ratio is often fitted as a part of them.
MISSED = 6.0

_NUDGE = 1e-6


def check_hydrogen(solver: BandSolver, unit: u.UnitBase) -> None:
    """Raise unless a result is of Gaussians in 21 cm emission, in kelvin against velocity."""
    settings = solver.settings
    plain = not solver.keys and settings.profile == "gaussian"
    if not plain or settings.multiplet is not None:
        raise ValueError(
            "phases needs plain Gaussians; decompose the 21 cm emission alone, with no multiplet "
            "or profile"
        )
    if settings.absorption or settings.sign == "negative":
        raise ValueError("phases needs emission; with absorption, use decompose_joint")
    if not unit.is_equivalent(u.K):
        raise u.UnitsError(
            f"phases needs brightness temperatures, and the data are in '{unit}'; convert them to "
            "kelvin, as cube.to(u.K) does, and decompose them again"
        )
    if not solver.axis.scale.is_velocity:
        raise u.UnitsError(
            f"phases needs a velocity axis, and this one is in '{solver.axis.unit}'; read the data "
            "with axis_unit='km/s', and decompose them again"
        )
    rest = solver.axis.rest
    # Some headers give the middle of the band in place of the line.
    if rest is not None and not u.isclose(rest.to(u.MHz, u.spectral()), HYDROGEN, rtol=0.1):
        raise ValueError(
            f"phases is for the 21 cm line, and the rest value is {rest:.6g}; use measure for "
            "other lines"
        )


def check_edges(edges: Any) -> np.ndarray:
    """Return a user's two FWHM in km/s."""
    rule = "edges must be two rising FWHM, such as [7, 14] * u.km / u.s"
    try:
        values = u.Quantity(edges).to_value(KMS)
    except (TypeError, u.UnitsError):
        raise u.UnitsError(f"{rule}, not {edges!r}") from None
    if np.shape(values) != (2,) or not 0 < values[0] < values[1] < np.inf:
        raise ValueError(f"{rule}, not {edges}")
    return values


def _joined(spans: list[np.ndarray]) -> np.ndarray:
    """Cut ranges so that they do not overlap."""
    low, high = np.array(sorted(span.tolist() for span in spans if np.isfinite(span).all())).T
    reached = np.maximum.accumulate(high)
    return np.column_stack([np.maximum(low, np.append(-np.inf, reached[:-1])), reached])


def _totals(owners: np.ndarray, parts: np.ndarray, count: int) -> np.ndarray:
    return np.array([np.bincount(owners, part, count) for part in parts], float)


class Columns(NamedTuple):
    """Column densities in cm^-2. All but the last have a row for each phase."""

    values: np.ndarray
    scatter: np.ndarray  # the variance from the noise and from the choice of decomposition
    bias: np.ndarray  # and from the place of the edges, which no averaging lowers
    total_error: np.ndarray

    def named(self) -> dict[str, u.Quantity]:
        """Return the quantities of ``phases``."""
        total, errors = self.values.sum(axis=0), np.sqrt(self.scatter + self.bias)
        found = {"column_density": total, "column_density_error": self.total_error}
        for name, values, error in zip(PHASES, self.values, errors, strict=True):
            found |= {f"column_density_{name}": values, f"column_density_{name}_error": error}
        total = np.where(total > 0, total, np.nan)
        fraction = self.values[0] / total
        error = np.hypot(errors[0], fraction * self.total_error) / total
        return {name: values << u.cm**-2 for name, values in found.items()} | {
            "cold_fraction": fraction << u.one,
            "cold_fraction_error": error << u.one,
        }


@dataclass(frozen=True, eq=False)
class Division:
    """How the components of a solver's spectra are divided. ``edges`` are FWHM in km/s."""

    solver: Solver
    unit: u.UnitBase
    region: Region
    edges: np.ndarray

    def __post_init__(self) -> None:
        if self.region is not None:
            self.solver.axis.select(self.region)

    def columns(self, params: np.ndarray) -> np.ndarray:
        """Return the column density that each component has in the region."""
        axis, (amplitude, mean, stddev) = self.solver.axis, params.T
        spans = [(-np.inf, np.inf)] if self.region is None else _joined(axis.spans(self.region))
        inside = sum(ndtr((b - mean) / stddev) - ndtr((a - mean) / stddev) for a, b in spans)
        scale = COLUMN_PER_AREA * (self.unit * axis.unit).to(u.K * KMS)
        return scale * np.sqrt(2 * np.pi) * amplitude * stddev * inside

    def shares(self, params: np.ndarray) -> np.ndarray:
        """Return each component's share in each phase, as (3, components)."""
        fwhm = FWHM_PER_STDDEV * self.solver.axis.unit.to(KMS, params[:, 2])
        return np.diff(
            ndtr(np.log(self.edges[:, None] / fwhm) / SOFTNESS), axis=0, prepend=0, append=1
        )

    def _parts(self, params: np.ndarray) -> np.ndarray:
        return self.columns(params) * self.shares(params)

    def _blend_variances(self, solution: Solution, params: np.ndarray) -> np.ndarray:
        """Return each phase's variance from the other ways in which blends could be divided."""
        owners, shares, columns = solution.owners(), self.shares(params), self.columns(params)
        counts = solution.counts()[owners]
        i, j = np.repeat(np.arange(owners.size), counts), runs(solution.starts()[owners], counts)
        mean, stddev = params[:, 1], params[:, 2]
        both = stddev[i] ** 2 + stddev[j] ** 2
        overlap = np.sqrt(2 * stddev[i] * stddev[j] / both)
        overlap *= np.exp(-0.5 * (mean[i] - mean[j]) ** 2 / both)
        moved = BLEND_DOUBT * overlap * np.minimum(abs(columns[i]), abs(columns[j]))
        # Each pair is listed twice.
        return _totals(owners[i], (moved * (shares[:, i] - shares[:, j])) ** 2 / 2, len(solution))

    def _missed(self, solution: Solution) -> np.ndarray:
        """Return each phase's variance from a line, as wide as its edge, that was not found."""
        fits, axis = solution.fits, self.solver.axis
        channel = axis.unit.to(KMS, self.solver.grid.step) * fits["noise_length"]
        width = 2 * np.sqrt(np.pi) * self.edges[[0, 1, 1], None] / FWHM_PER_STDDEV
        return (MISSED * COLUMN_PER_AREA * self.unit.to(u.K, fits["noise"])) ** 2 * width * channel

    def measure(self, spectra: Spectra, solution: Solution) -> Columns:
        """Divide the gas of each spectrum."""
        params, owners, count = parameters(solution.components), solution.owners(), len(solution)
        parts, steps = self._parts(params), _NUDGE * params[:, [0, 2, 2]]
        slopes = np.dstack(
            [(self._parts(params + steps * one) - parts) / (steps @ one) for one in np.eye(3)]
        )
        values, rows = _totals(owners, parts, count), np.arange(owners.size)
        measured = [Measured(values[0], owners, rows, s) for s in (*slopes, slopes.sum(axis=0))]
        *errors, total_error = self.solver.errors_of(spectra, solution, measured)
        # An unconstrained component has no finite error, but a phase has no more than all the gas.
        most = np.bincount(owners, abs(self.columns(params)), count) ** 2
        scatter = np.fmin(np.square(errors) + self._blend_variances(solution, params), most)
        moved = (replace(self, edges=self.edges * np.exp(side * EDGE_DOUBT)) for side in (-1, 1))
        lower, higher = (np.cumsum(_totals(owners, m._parts(params), count), axis=0) for m in moved)
        first, second, _ = ((higher - lower) / 2) ** 2
        missed, fitted = self._missed(solution), np.where(solution.fitted, 1, np.nan)
        return Columns(
            fitted * values,
            fitted * (scatter + missed),
            fitted * np.array([first, first + second, second]),
            fitted * np.where(solution.counts() > 0, total_error, np.sqrt(missed[-1]) / MISSED),
        )


def spectrum_phases(
    spectrum: Spectra, solver: Any, solution: Solution, region: Region, edges: Any
) -> dict[str, u.Quantity]:
    """Return `Decomposition.phases`."""
    check_hydrogen(solver, spectrum.unit)
    edges = EDGES if edges is None else check_edges(edges)
    found = Division(solver, spectrum.unit, region, edges).measure(spectrum, solution)
    return {name: each[0] for name, each in found.named().items()}
