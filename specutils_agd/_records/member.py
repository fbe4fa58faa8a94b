"""One spectrum's part in a fit of several."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import starmap
from operator import add

import astropy.units as u
import numpy as np
from astropy.modeling import Model
from astropy.table import QTable

from .._inputs.axis import Region
from .._inputs.windows import line_velocities
from .._models.profiles import AREA_PER_STDDEV, FWHM_PER_STDDEV
from .._models.shapes import derivatives
from .._settings import Settings
from .._solver.calls import Measured
from .._solver.solution import Solution, parameters
from .._solver.solver import Solver
from .._solver.together import TogetherSolver
from .errors import Quantities, detections, with_errors
from .lines import rest_factors
from .measures import pattern_totals
from .posterior import as_rows, with_ends
from .records import SpectrumFit
from .together import line_area, samples

_COLUMNS = ("amplitude", "mean", "stddev", "fwhm", "area")


def _as_seen(
    solver: TogetherSolver, params: np.ndarray, g: int, sloped: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Return (clouds, `_COLUMNS`) of a transition, on its spectrum's own axis; and the slopes."""
    shape, x = solver.shape, samples(solver, params, g)
    velocities = line_velocities(solver.members, shape.lines[g])
    order = np.argsort(velocities)
    velocities, places = velocities[order], solver.members[shape.lines[g].member].axis.values[order]
    steps = abs(np.gradient(places, velocities))

    def describe(rows: np.ndarray) -> np.ndarray:
        mean, step = (np.interp(rows[:, 1], velocities, each) for each in (places, steps))
        height, stddev = shape.profile_of(rows, g, rows[:, [1]])[:, 0], step * rows[:, 2]
        area = step * (x[1] - x[0]) * shape.profile_of(rows, g, x).sum(axis=1)
        return np.column_stack([height, mean, stddev, FWHM_PER_STDDEV * stddev, area])

    return derivatives(describe, params, 0 if sloped else params.shape[1])


@dataclass(frozen=True, eq=False)
class MemberFit(SpectrumFit[TogetherSolver]):
    """The whole fit as spectrum ``index`` shows it; channels between windows are not fitted."""

    @property
    def _transitions(self) -> list[int]:
        """This spectrum's transitions, the strongest first."""
        shape = self.solver.shape
        params = parameters(self.solution.components, shape.parameter_names)
        own = [g for g, seen in enumerate(shape.lines) if seen.member == self.index]
        return sorted(own, key=lambda g: -abs(shape.profile_of(params, g, params[:, [1]])).sum())

    @property
    def _absorbs(self) -> bool:
        return self.member.settings.absorption

    @property
    def _strength_unit(self) -> u.UnitBase:
        return u.one if self._absorbs else self.member.unit

    @cached_property
    def _plain(self) -> Solver:
        """A solver of single Gaussians on this spectrum's axis, which measures its lines."""
        axis = self.member.axis
        return Solver(replace(axis, density=None) if self._absorbs else axis, Settings())

    def table(self) -> QTable:
        """Put the height, place and widths of the strongest line here before the clouds' own."""
        solver, g, along = self.solver, self._transitions[0], self.member.axis.unit
        params = parameters(self.solution.components, solver.parameter_names)
        (values, slopes), rows = _as_seen(solver, params, g), np.arange(len(params))
        units = self._strength_unit, along, along, along, self._strength_unit * along
        quantities = {
            name: (Measured(values[:, q], rows, rows, slopes[:, q]), units[q])
            for q, name in enumerate(_COLUMNS)
        }
        own = with_errors(self.spectrum, solver, self.solution, quantities)
        if self.solver.settings.posterior and self.lack is None:
            drawn = np.vstack([_as_seen(solver, self.draws().params, g, False)[0], [np.nan] * 5])
            nearest = drawn.T[:, self.draws().nearest(params)]
            own = with_ends(own, dict(zip(_COLUMNS, nearest, strict=True)))
        return QTable(own | dict(super().table().columns))

    def guesses(self) -> np.ndarray:
        return np.empty((0, 3))  # clouds are not started from guesses

    def lines(self) -> QTable:
        """Add to this spectrum's rows of the table of lines what a spectrum alone would have."""
        lines = super().lines()
        lines = lines[lines["spectrum"] == str(self.member.key)]
        each = [self._measured(g, None) for g in sorted(self._transitions)]
        names = {"mean": "centroid", "flux": "flux" if "flux" in each[0] else "area"}
        columns = {
            name + end: np.concatenate([found[own + end] for found in each])[: len(lines)]
            for name, own in (names | {"equivalent_width": "equivalent_width"}).items()
            for end in ("", "_error", "_low", "_high")
            if own + end in each[0]
        }
        factors = rest_factors(self._plain, np.asarray(columns["mean"]), lines["rest"])
        columns |= {f"rest_{n}": factors * c for n, c in columns.items() if n.startswith("equiv")}
        columns["flux_limit"] = detections(columns, "flux")["flux_limit"]
        columns = {name: column for name, column in columns.items() if name not in lines.colnames}
        return QTable({"source": np.zeros(len(lines), int)} | dict(lines.columns) | columns)

    def _tabulated(self, part: str, unit: u.UnitBase, blank: float) -> Model:
        from astropy.modeling.models import Tabular1D

        axis, values = self.member.axis, self.evaluate(part)[self.own]
        order, values = np.argsort(axis.values), np.where(np.isnan(values), blank, values)
        x, halves = axis.values[order], axis.channel_widths()[order] / 2
        # The end channels are whole.
        x = np.concatenate([x[:1] - halves[0], x, x[-1:] + halves[-1]])
        table = np.pad(values[order], 1, "edge") << unit
        return Tabular1D(x << axis.unit, table, bounds_error=False, fill_value=blank * unit)

    def model(self) -> Model:
        """Return Gaussians where the lines are such, and else a table of channels."""
        from astropy.modeling.models import Gaussian1D

        settings = self.member.settings
        plain = not (self.solver.species or settings.absorption or settings.multiplet)
        plain &= settings.profile == "gaussian" and settings.resolution is None
        if plain and len(self.solution.components):
            lines = self.table()["amplitude", "mean", "stddev"].iterrows()
            return reduce(add, starmap(Gaussian1D, lines))
        return self._tabulated("components", self._strength_unit, float(settings.absorption))

    def baseline(self) -> Model:
        return self._tabulated("baseline", self.member.unit, np.nan)

    def _as_gaussians(self, solution: Solution, rows: np.ndarray, g: int) -> Quantities:
        """Measure a transition of some clouds, as Gaussians of their areas, means and widths."""
        params = parameters(solution.components[rows], self.solver.parameter_names)
        values, slopes = _as_seen(self.solver, params, g, len(solution) == 1)
        stddev, change = values[:, [2]], slopes[:, :3].copy()
        height = values[:, [-1]] / (AREA_PER_STDDEV * stddev)
        change[:, 0] = (slopes[:, -1] / AREA_PER_STDDEV - height * slopes[:, 2]) / stddev
        plain, fits = self._plain, solution.fits.copy()
        fits["n_components"] = np.bincount(solution.owners()[rows], minlength=len(solution))
        fits["n_terms"] = 0
        components = as_rows(plain, np.hstack([height, values[:, 1:3]]))
        lines = replace(solution, fits=fits, components=components, terms=solution.terms[:0])
        found = {}
        for name, (each, unit) in pattern_totals(plain, lines, self._strength_unit, None).items():
            chained = np.einsum("np,npk->nk", each.slopes, change[each.components])
            found[name] = Measured(each.values, each.owners, rows[each.components], chained), unit
        return found

    def _totals(self, solution: Solution, g: int, region: Region) -> Quantities:
        """Measure transition ``g`` of the clouds that have it in a region."""
        solver, axis, rows = self.solver, self.member.axis, self._picked(solution, g, region)
        found, b = self._as_gaussians(solution, rows, g), solver.homes[g]
        area, centroid = found["area"][0], np.nan_to_num(found["centroid"][0].values)
        order = np.argsort(axis.values)
        if self._absorbs:
            params = parameters(solution.components[rows], solver.parameter_names)
            each = np.split(params, np.searchsorted(area.owners, np.arange(1, len(solution))))
            widths, slopes = zip(
                *(line_area(solver, p, g, len(each) == 1) for p in each), strict=True
            )
            step = (1 - solver.zero_levels(self.solution)[0, b]) / axis.scale.own_speed(centroid)
            slopes = step[area.owners, None] * np.concatenate(slopes)
            width = area._replace(values=step * widths, slopes=slopes)
            del found["continuum"]
            return found | {"equivalent_width": (width, axis.unit)}
        # The continuum is taken at the centroid, and each cloud carries a share of its error.
        velocities = line_velocities(solver.members, solver.references[b])
        level, velocity = (
            np.interp(centroid, axis.values[order], each[order])
            for each in (self.evaluate("baseline")[self.own], velocities)
        )
        share = 1 / (solver.channels.bands[b].scale * np.bincount(area.owners)[area.owners])
        area = area._replace(channels=solver.channels.nearest(b, velocity[area.owners]))
        continuum = area._replace(values=level, slopes=0 * area.slopes, by_level=share)
        width = area._replace(
            values=-area.values / level,
            slopes=-area.slopes / level[area.owners, None],
            by_level=share * (area.values / level**2)[area.owners],
        )
        return found | {"equivalent_width": (width, axis.unit), "continuum": (continuum, u.one)}

    def _picked(self, solution: Solution, g: int, region: Region) -> np.ndarray:
        """List the clouds whose transition ``g`` is centred in the spectrum, and in a region."""
        params = parameters(solution.components, self.solver.parameter_names)
        inside = self.solver.shows(params[:, 1])[:, g]
        if region is not None:
            inside &= self.member.axis.within(
                region, _as_seen(self.solver, params, g, False)[0][:, 1]
            )
        return np.flatnonzero(inside)

    @np.errstate(divide="ignore", invalid="ignore")
    def _measured(self, g: int, region: Region) -> dict[str, u.Quantity]:
        """Return `_totals` with their errors, and any intervals."""
        totals = self._totals(self.solution, g, region)
        found = with_errors(self.spectrum, self.solver, self.solution, totals)
        if not self.solver.settings.posterior or self.lack is not None:
            return found
        drawn = self._totals(self.drawn(), g, region)
        return with_ends(found, {name: each.values for name, (each, _) in drawn.items()})

    def measure(self, region: Region) -> dict[str, u.Quantity]:
        """Measure the strongest transition that lies in a region."""
        axis, used, own = self.member.axis, self.used[self.own], self._transitions
        g = next((g for g in own if self._picked(self.solution, g, region).size), own[0])
        within = np.isfinite(self.evaluate()[self.own])
        within &= True if region is None else axis.select(region)
        found = self._measured(g, region)
        left = np.where(used & within, (self.spectrum.flux[0] - self.evaluate())[self.own], 0)
        residual = left @ axis.channel_widths() << self.member.unit * axis.unit
        if not self._absorbs:  # area is a flux
            model = np.where(within, self.evaluate("components")[self.own], 0)
            residual += model @ axis.channel_widths() * residual.unit - found["area"][0]
        return {name: values[0] for name, values in found.items()} | {"residual_area": residual}
