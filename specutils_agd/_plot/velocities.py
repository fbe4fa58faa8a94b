"""Number a spectral axis as people read it, and add velocities wherever they are known."""

from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np
from matplotlib.ticker import Formatter, MaxNLocator

from .._inputs.axis import Axis
from .._inputs.frames import KMS, in_air, usual_convention
from .._records.parts import line_groups
from .._records.records import SpectrumFit
from .._solver.solver import Solver
from .common import label, readable
from .notes import line_names

# Below this redshift, velocities are counted from rest, as in the printed table.
_NEARBY = 0.003
# Velocities about one line say little in a view that is wider than this share of its wavelength.
_WIDEST = 0.05


def number_axis(axes: Any, axis: Axis) -> u.UnitBase:
    """Number the ticks in a readable unit, and return it. Positions stay in the axis's own."""
    unit = readable(axis.unit, abs(axis.values).max())
    scale = axis.unit.to(unit)
    axes.xaxis.set_major_formatter(lambda x, _: Formatter.fix_minus(f"{x * scale:.12g}"))
    axes.fmt_xdata = lambda x: f"{x * scale:.8g}"  # under the mouse
    return unit


def with_velocities(axis: Axis) -> tuple[Axis, str]:
    """Give an axis that has only a rest value the usual convention; also name its velocities."""
    if axis.rest is not None and axis.convention is None and axis.scale.is_spectral:
        axis = replace(axis, convention=usual_convention(1 * axis.unit))
    return axis, f"{str(axis.convention).capitalize()} velocity"


def _about(solver: Solver, frequency: float) -> Axis:
    """Return the solver's axis, with a frequency in Hz as the zero of its velocities."""
    axis, rest = solver.axis, frequency * u.Hz
    convention = solver.placement.scale.convention  # type: ignore[union-attr]
    rest = in_air(rest) if axis.air else rest
    return replace(axis, rest=rest, convention=convention, radial_velocity=0.0)


def doppler_axis(fit: SpectrumFit[Solver], view: Any = None) -> tuple[Axis, str]:
    """Return the axis with the rest value that it has or that a multiplet gives, and its name.

    A multiplet's velocities are those of its reference line, or if that is not in ``view``, of the
    strongest that is. They are counted from the redshift of the clearest component, if it is far.
    """
    solver, axis, rows = fit.solver, fit.spectrum.axis, fit.solution.components
    placement = solver.placement
    if axis.has_velocity or placement is None or not axis.scale.is_spectral or len(rows) == 0:
        return with_velocities(axis)
    mean = rows["mean"][rows["significance"].argmax()]
    rests = placement.rest[solver.shape.rows]
    centres = solver.shape.offsets + solver.shape.stretches * mean
    line, rest = abs(rests - placement.reference).argmin(), placement.reference
    if view is not None:
        within = (centres >= view[0]) & (centres <= view[1])
        if np.ptp(view) > _WIDEST * abs(np.mean(view)):
            return axis, ""
        if within.any() and not within[line] and line_groups(solver).any():
            line, rest = within.argmax(), rests[within.argmax()]
    redshift = placement.reference / placement.scale.frequencies(mean) - 1
    name = "Velocity"
    if line_groups(solver).any():  # a hyperfine pattern counts as one line
        name = f"Velocity of {line_names(solver)[line]}"
    if abs(redshift) < _NEARBY:
        return _about(solver, rest), name
    return _about(solver, rest / (1 + redshift)), f"{name} at $z$={redshift:.5f}"


def add_velocities(axes: Any, axis: Axis, name: str) -> Any:
    """Mark velocities along the top, if the axis is a frequency or wavelength that has them."""

    def convert(start: Any, end: Any) -> Any:
        def apply(values: np.ndarray) -> np.ndarray:
            with np.errstate(all="ignore"):  # matplotlib tries values far outside the band
                return u.Quantity(values, start).to_value(end, axis.equivalencies)

        return apply

    if not axis.has_velocity:
        return None
    both_ways = convert(axis.unit, KMS), convert(KMS, axis.unit)
    axes.tick_params(axis="x", which="both", top=False)  # some styles repeat the lower ticks there
    upper = axes.secondary_xaxis("top", functions=both_ways)
    upper.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    upper.set_xlabel(label(name, KMS), **({"fontsize": "small"} if "$z$" in name else {}))
    return upper
