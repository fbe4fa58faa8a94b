"""The quantities of clouds that several spectra share: of each cloud, of all, and of each line."""

import astropy.units as u
import numpy as np

from .._inputs.axis import Axis, Region
from .._inputs.frames import KMS, LIGHT, doppler_ratio, doppler_slope
from .._inputs.spectra import Spectra
from .._inputs.windows import stretch_of, velocity_shift
from .._models.profiles import FWHM_PER_STDDEV
from .._models.shapes import derivatives
from .._solver.calls import Measured
from .._solver.solution import Solution, parameters
from .._solver.together import TogetherSolver
from .errors import SIGMAS, Columns, Quantities, average, detections, with_errors

# A transition is integrated on so many samples in the narrowest stddev, but on no more than this.
_SAMPLES_PER_STDDEV = 2.0
_MOST_SAMPLES = 2**14


def cloud_columns(solver: TogetherSolver, rows: np.ndarray, unit: u.UnitBase) -> Columns:
    """Return the values, errors and unit of clouds that several spectra share."""
    shape, axis = solver.shape, solver.members[0].axis
    slope = doppler_slope(rows["mean"], shape.convention)
    width = rows["stddev"] / slope, rows["stddev_error"] / slope
    pairs = {
        "velocity": (rows["mean"] + velocity_shift(solver.members), rows["mean_error"], KMS),
        "velocity_fwhm": (*(FWHM_PER_STDDEV * part for part in width), KMS),
    }
    if axis.unit.is_equivalent(u.m) or solver.settings.redshift is not None:
        stretch = stretch_of(solver.members) / doppler_ratio(rows["mean"], shape.convention)
        pairs["redshift"] = stretch - 1, stretch * rows["mean_error"] / (LIGHT * slope), u.one
    if shape.model == "ion":
        pairs["doppler_b"] = (*(2**0.5 * part for part in width), KMS)
    if shape.profile == "voigt":
        pairs["lorentz_fwhm"] = (
            rows["lorentz_fwhm"] / slope,
            rows["lorentz_fwhm_error"] / slope,
            KMS,
        )
    for name, floor in (("kinetic", 0), ("excitation", shape.background)):
        if f"log_{name}" in shape.parameter_names:
            above = np.exp(rows[f"log_{name}"])
            pairs[f"{name}_temperature"] = floor + above, above * rows[f"log_{name}_error"], u.K
    areas = shape.areas(parameters(rows, shape.parameter_names))[:, 1:]
    seen = solver.covers(rows["mean"])
    for j, (name, its_unit) in enumerate(zip(shape.names, shape.area_units(), strict=True)):
        known = np.where(seen[:, j], 1, np.nan)
        column = f"{'column_density' if solver.species else 'area'}_{name}"
        pairs[column] = known * areas[:, j], known * rows[f"area_{name}_error"], its_unit
    return pairs


def cloud_weights(solver: TogetherSolver, solution: Solution) -> tuple[np.ndarray, np.ndarray]:
    """Return each cloud's height times its width, and the slopes of that."""
    params = parameters(solution.components, solver.parameter_names)
    slopes = np.zeros_like(params)
    slopes[:, 0], slopes[:, 2] = params[:, 2], params[:, 0]
    return params[:, 0] * params[:, 2], slopes


def _moments(solver: TogetherSolver, solution: Solution, rows: np.ndarray) -> Quantities:
    """Return the mean velocity of some clouds, and their dispersion about it."""
    values, slopes = (each[rows] for each in cloud_weights(solver, solution))
    owners, (_, mean, stddev) = solution.owners()[rows], parameters(solution.components[rows]).T
    weights = Measured(abs(values), owners, rows, np.sign(values)[:, None] * slopes)
    by_mean, by_stddev = np.eye(slopes.shape[1])[1:3]
    velocity = average(weights, mean + velocity_shift(solver.members), by_mean, len(solution))
    offset = mean + velocity_shift(solver.members) - velocity.values[owners]
    slopes = 2 * (offset[:, None] * by_mean + stddev[:, None] * by_stddev)
    variance = average(weights, offset**2 + stddev**2, slopes, len(solution))
    root, slope = np.sqrt(variance.values), doppler_slope(velocity.values, solver.shape.convention)
    slopes = variance.slopes / (2 * root * slope)[owners, None]
    dispersion = variance._replace(values=root / slope, slopes=slopes)
    return {"velocity": (velocity, KMS), "velocity_dispersion": (dispersion, KMS)}


def cloud_totals(
    solver: TogetherSolver, solution: Solution, unit: u.UnitBase, region: Region
) -> Quantities:
    """Sum each name's column or area over the clouds whose velocities lie in a region."""
    shape, owners = solver.shape, solution.owners()
    params = parameters(solution.components, solver.parameter_names)
    picked = solver.covers(params[:, 1])
    if region is not None:
        velocities = params[:, 1] + velocity_shift(solver.members)
        picked &= Axis(np.array(solver.band), KMS).within(region, velocities)[:, None]
    areas, slopes = (each[:, 1:] for each in derivatives(shape.areas, params))
    found, kind = {}, "column_density" if solver.species else "area"
    for j, (name, its_unit) in enumerate(zip(shape.names, shape.area_units(), strict=True)):
        rows = np.flatnonzero(picked[:, j])
        total = np.bincount(owners[rows], areas[rows, j], len(solution)).astype(float)
        found[f"{kind}_{name}"] = Measured(total, owners[rows], rows, slopes[rows, j]), its_unit
    return found | _moments(solver, solution, np.flatnonzero(picked.any(axis=1)))


def measure_clouds(
    spectra: Spectra, solver: TogetherSolver, solution: Solution, region: Region
) -> dict[str, u.Quantity]:
    """Return `TogetherDecomposition.measure`, with a value for each spectrum."""
    found = with_errors(spectra, solver, solution, cloud_totals(solver, solution, u.one, region))
    for name in (f"column_density_{each.name}" for each in solver.species):
        found[f"{name}_limit"] = found[name] + SIGMAS * found[f"{name}_error"]
    return found


def samples(solver: TogetherSolver, params: np.ndarray, g: int) -> np.ndarray:
    """Return even velocities that take in a transition of all clouds."""
    if len(params) == 0:
        return np.arange(2.0)
    reach = 8 * params[:, 2] + LIGHT * np.ptp(np.log(solver.shape.lines[g].rest))
    if solver.shape.profile != "gaussian":
        reach += np.ptp(solver.channels.bands[solver.homes[g]].ends) / 2
    low, high = (params[:, 1] - reach).min(), (params[:, 1] + reach).max()
    count = _SAMPLES_PER_STDDEV * (high - low) / params[:, 2].min()
    return np.linspace(low, high, int(min(count, _MOST_SAMPLES)) + 2)


def line_area(
    solver: TogetherSolver, params: np.ndarray, g: int, sloped: bool = True
) -> tuple[float, np.ndarray]:
    """Integrate a transition of one spectrum's clouds over km/s; in absorption, 1 - I/I0.

    Also return the slopes by the parameters, which are left at zero unless ``sloped``.
    """
    x, first = samples(solver, params, g), 0 if sloped else params.shape[1]
    each, slopes = derivatives(lambda rows: solver.shape.profile_of(rows, g, x), params, first)
    weights, total = (x[1] - x[0]) / doppler_slope(x, solver.shape.convention), each.sum(axis=0)
    if solver.settings.absorption:
        total, slopes = -np.expm1(-total), slopes * np.exp(-total)[:, None]
    return total @ weights, np.einsum("nxp,x->np", slopes, weights)


def _strength(solver: TogetherSolver) -> tuple[str, np.ndarray, u.UnitBase]:
    """Return the name of the lines' strength, the factors from `line_area`, and the unit."""
    lines = solver.shape.lines
    if solver.shape.model == "ion":
        lengths = u.Hz.to(u.AA, np.array([seen.transition.rest for seen in lines]), u.spectral())
        return "rest_equivalent_width", lengths / LIGHT, u.AA
    units = [u.one if solver.settings.absorption else solver.members[s.member].unit for s in lines]
    if all(unit.is_equivalent(units[0]) for unit in units):
        return "area", np.array([unit.to(units[0]) for unit in units]), units[0] * KMS
    return "area", np.ones(len(lines)), u.one  # each is in its own spectrum's unit


def _identities(solver: TogetherSolver) -> dict[str, np.ndarray]:
    """Return the spectrum, the name and the rest value of each transition."""
    shape, members = solver.shape, [solver.members[seen.member] for seen in solver.shape.lines]
    known = [
        bool(solver.species or m.settings.multiplet) or m.axis.rest is not None for m in members
    ]
    rest = np.where(known, [seen.transition.rest for seen in shape.lines], np.nan) << u.Hz
    return {
        "spectrum": np.array([str(m.key) for m in members]),
        "name": np.array([shape.transition_name(g) for g in range(len(members))]),
        "rest": rest.to(u.AA if shape.convention == "optical" else u.MHz, u.spectral()),
    }


def cloud_lines(
    spectra: Spectra, solver: TogetherSolver, solution: Solution
) -> dict[str, np.ndarray]:
    """Return the columns of `TogetherDecomposition.lines`, after one that numbers the ``pixel``."""
    params, starts = parameters(solution.components, solver.parameter_names), solution.starts()
    name, factors, unit = _strength(solver)
    pixels, lines = np.nonzero(np.outer(solution.counts(), factors))
    values, clouds, slopes = np.zeros(pixels.size), [np.empty(0, int)], [params[:0]]
    for row, (pixel, g) in enumerate(zip(pixels, lines.tolist(), strict=True)):
        clouds.append(np.arange(starts[pixel], starts[pixel + 1]))
        area, by_parameters = line_area(solver, params[clouds[-1]], g)
        values[row] = factors[g] * area
        slopes.append(factors[g] * by_parameters)
    owners = np.repeat(np.arange(pixels.size), solution.counts()[pixels])
    measured = Measured(values, owners, np.concatenate(clouds), np.concatenate(slopes))
    found = with_errors(spectra, solver, solution, {name: (measured, unit)})
    labels = {label: each[lines] for label, each in _identities(solver).items()}
    return {"pixel": pixels} | labels | found | detections(found, name)


def drawn_cloud_lines(
    solver: TogetherSolver, solution: Solution, drawn: Solution, unit: u.UnitBase
) -> dict[str, np.ndarray]:
    """Return (rows, draws): the strengths in one spectrum's table of lines in each of its draws."""
    name, factors, _ = _strength(solver)
    if len(solution.components) == 0:
        return {name: np.empty((0, len(drawn)))}
    each = np.split(parameters(drawn.components, solver.parameter_names), drawn.starts()[1:-1])
    areas = [[line_area(solver, p, g, False)[0] for p in each] for g in range(factors.size)]
    return {name: factors[:, None] * areas}
