"""Put several spectra of one source on common velocities, and cut windows around their lines."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import astropy.units as u
import numpy as np

from .._models.multiplets import about, atomic_data, find_multiplet, has_rest
from .._models.species_tables import Species, Transition
from .._settings import Settings
from .axis import Axis
from .frames import KMS, LIGHT, doppler_ratio, doppler_velocity
from .placement import REDSHIFT_REACH

# In a long spectrum, clouds are looked for within so many km/s of where the lines agree best. A
# window goes on for a margin beyond that.
CLOUD_REACH = 500.0
WINDOW_MARGIN = 100.0
_FEWEST_CHANNELS = 8
# A rest value is that of a transition if it lies within so many km/s.
_SAME_LINE = 100.0
# Lines are located in bins of so many km/s, against a continuum of so many bins. No one line counts
# for more than so many sigma, and a stated redshift is good to about so many km/s.
_BIN = 50.0
_CONTINUUM_BINS = 41
_CLEAREST = 8.0
_REDSHIFT_ERROR = 700.0


@dataclass(frozen=True, eq=False)
class Member:
    """One of a fit's spectra, with its own settings; ``scale`` takes its flux to the kernels'."""

    key: str | int | None  # None if it was given alone
    axis: Axis
    unit: u.UnitBase
    settings: Settings
    inside: np.ndarray | None = None
    stated: bool = False  # whether it has uncertainties
    scale: float = 1.0


class Seen(NamedTuple):
    """A transition in one of the spectra. Its lines' frequencies are at the stated redshift."""

    member: int
    owner: int  # its species, or its spectrum if amplitudes are free
    transition: Transition
    rest: np.ndarray
    shares: np.ndarray


def has_only_velocities(axis: Axis) -> bool:
    """Tell whether an axis is in velocities about a rest value that is not known."""
    return axis.scale.is_velocity and axis.rest is None


def common_convention(members: Sequence[Member]) -> str:
    """Choose radio or optical velocities, in either of which a pattern of lines moves linearly."""
    # Velocities with no convention and no rest value are taken to be in that of the others.
    axes = [member.axis for member in members]
    axis = next((a for a in axes if a.convention or not has_only_velocities(a)), axes[0])
    if axis.convention in ("radio", "optical"):
        return axis.convention
    return "optical" if axis.unit.is_equivalent(u.m) else "radio"


def stretch_of(members: Sequence[Member]) -> float:
    """Return 1 + z of the stated redshift."""
    return 1 + (members[0].settings.redshift or 0.0)


def velocity_shift(members: Sequence[Member]) -> float:
    """Return what is added to a cloud's fitted velocity to give the one that is reported."""
    axis = members[0].axis
    return axis.radial_velocity * axis.has_velocity


def at_redshift(
    members: Sequence[Member], species: Sequence[Species], span: tuple[float, float]
) -> tuple[Species, ...]:
    """Put molecules at the redshift of their source: any stated one, and that of its velocities."""
    ratio = doppler_ratio(sum(span) / 2, common_convention(members))
    # Motions within and around a galaxy are no part of it, and are rounded away.
    redshift = max(stretch_of(members) * round(float(1 / ratio), 2) - 1, 0.0)
    return tuple(one if one.model == "ion" else one._replace(redshift=redshift) for one in species)


def velocities_about(axis: Axis, rest: float, convention: str) -> np.ndarray:
    """Return each channel's km/s about a frequency; a velocity axis with no rest is that."""
    if not has_only_velocities(axis):
        return doppler_velocity(axis.scale.frequencies(axis.values) / rest, convention)
    velocities = axis.unit.to(KMS, axis.values)
    if axis.convention is None or axis.convention == convention:
        return velocities
    return doppler_velocity(doppler_ratio(velocities, axis.convention), convention)


def _own_line(index: int, member: Member, stretch: float) -> Seen:
    """Return the line of a spectrum whose amplitudes are free."""
    axis, name = member.axis, str(member.key)
    multiplet = member.settings.multiplet and find_multiplet(member.settings.multiplet)
    if multiplet and (
        multiplet.opacity
        or len(set(multiplet.names or ())) > 1
        or atomic_data(multiplet) is not None
    ):
        raise ValueError(
            f"the multiplet of spectrum {name} has more than one free strength, which cannot be "
            "tied to other spectra; give species=, or a Multiplet of fixed ratios"
        )
    rest = None if axis.rest is None else axis.scale.rest_frequency
    if multiplet and not has_rest(multiplet):
        multiplet = about(multiplet, (rest or 1e9) * u.Hz)
    if multiplet:
        rest = float(multiplet.reference.to_value(u.Hz, u.spectral()))
    elif rest is None and not axis.scale.is_velocity:
        raise ValueError(
            f"spectrum {name} is in '{axis.unit}' and has no rest value, so it has no velocities; "
            "give it one, or give species="
        )
    lines = multiplet.rest.to_value(u.Hz, u.spectral()) if multiplet else np.array([rest or 1.0])
    shares = multiplet.strengths / multiplet.strengths.max() if multiplet else np.ones(1)
    return Seen(index, index, Transition(name, rest or 1.0, 1.0), lines / stretch, shares)


def candidates(members: Sequence[Member], species: Sequence[Species]) -> list[Seen]:
    """List every transition in every spectrum, wherever it may fall."""
    stretch, found = stretch_of(members), []
    for index, member in enumerate(members):
        axis = member.axis
        if not species:
            found.append(_own_line(index, member, stretch))
        elif not (axis.scale.is_spectral or (axis.scale.is_velocity and axis.rest is not None)):
            raise ValueError(
                f"spectrum {member.key} is in '{axis.unit}' and has no rest value, so its lines "
                "cannot be told; give it one (rest_value=, --rest)"
            )
        for owner, each in enumerate(species):
            for transition in each.transitions:
                rest, shares = transition.pattern()
                found.append(Seen(index, owner, transition, rest / stretch, shares))
    return found


def line_velocities(members: Sequence[Member], seen: Seen) -> np.ndarray:
    """Return the velocity of a cloud that puts a transition on each channel of its spectrum."""
    rest = seen.transition.rest / stretch_of(members)
    return velocities_about(members[seen.member].axis, rest, common_convention(members))


def coverage(members: Sequence[Member], lines: Sequence[Seen]) -> np.ndarray:
    """Return (lines, 2): the velocities at which each transition is in its spectrum."""
    ends = []
    for member in members:
        values = member.axis.values if member.inside is None else member.axis.values[member.inside]
        ends.append(
            replace(
                member, axis=replace(member.axis, values=np.array([values.min(), values.max()]))
            )
        )
    return np.sort([line_velocities(ends, seen) for seen in lines], axis=1)


def _is_anchor(members: Sequence[Member], seen: Seen) -> bool:
    """Tell whether a spectrum's rest value names this transition."""
    axis = members[seen.member].axis
    return (
        axis.rest is not None
        and LIGHT * abs(math.log(axis.scale.rest_frequency / seen.transition.rest)) < _SAME_LINE
    )


def _allowed(
    members: Sequence[Member], lines: Sequence[Seen], free: bool
) -> tuple[np.ndarray, bool]:
    """Return `coverage`, cut to where the source may be; and whether rest values said where."""
    ranges = coverage(members, lines)
    anchors = np.array([free or _is_anchor(members, seen) for seen in lines])
    anchored = bool(anchors.any()) and members[0].settings.redshift is None
    low, high = (
        (ranges[anchors].min(), ranges[anchors].max())
        if anchored
        else (-REDSHIFT_REACH, REDSHIFT_REACH)
    )
    return np.clip(ranges, low, high), anchored


def _common_range(
    members: Sequence[Member], lines: Sequence[Seen], ranges: np.ndarray
) -> np.ndarray:
    """Return the stretch of velocities at which every spectrum has a line, and they have most."""
    edges = np.unique(ranges)
    middles = (edges[1:] + edges[:-1]) / 2
    covered = (ranges[:, [0]] < middles) & (middles < ranges[:, [1]])
    owners = np.array([seen.member for seen in lines])
    present = np.unique(owners[covered.any(axis=1)])
    common = np.all([covered[owners == member].any(axis=0) for member in present], axis=0)
    if not common.any():
        told = (
            f"{members[m].key}: {ranges[owners == m].min():.6g} to {ranges[owners == m].max():.6g}"
            for m in present
        )
        raise ValueError(
            f"the spectra have no velocities in common ({'; '.join(told)} km/s); check their rest "
            "values and frames, and give redshift= if the source is far"
        )
    nearness = -abs(np.clip(0, edges[:-1], edges[1:]))
    best = np.lexsort((nearness, common * covered.sum(axis=0)))[-1]
    runs = np.cumsum(~common)
    run = np.flatnonzero(common & (runs == runs[best]))
    return edges[[run[0], run[-1] + 1]]


def _excess(velocities: np.ndarray, flux: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return how many sigma the flux in each bin lies above a running median."""
    from scipy.ndimage import median_filter

    good = np.isfinite(flux)
    counts, sums = (np.histogram(velocities[good], edges, weights=w)[0] for w in (None, flux[good]))
    found, filled = np.zeros(counts.size), counts > 0
    if filled.sum() > 2:
        means = sums[filled] / counts[filled]
        left = means - median_filter(means, _CONTINUUM_BINS, mode="reflect")
        found[filled] = left / (1.4826 * np.median(abs(left)) + 1e-3 * abs(left).max() + 1e-300)
    return found


def _locate(
    members: Sequence[Member], lines: Sequence[Seen], fluxes: Sequence[np.ndarray], span: np.ndarray
) -> float:
    """Return the velocity at which most of the transitions show a line."""
    edges = np.arange(span[0], span[1] + _BIN, _BIN)
    middles = edges[1:] - _BIN / 2
    score = -((middles / _REDSHIFT_ERROR) ** 2)
    for seen in lines:
        settings = members[seen.member].settings
        sign = -1 if settings.absorption or settings.sign == "negative" else 1
        excess = _excess(line_velocities(members, seen), sign * fluxes[seen.member], edges)
        score += np.clip(excess, 0, _CLEAREST) ** 2
    return float(middles[np.convolve(score, [0.25, 0.5, 0.25], "same").argmax()])


def choose_span(
    members: Sequence[Member], species: Sequence[Species], fluxes: Sequence[np.ndarray]
) -> tuple[float, float]:
    """Return the velocities between which to look for clouds, given each spectrum's mean flux."""
    lines = candidates(members, species)
    ranges, anchored = _allowed(members, lines, not species)
    if not (ranges[:, 0] < ranges[:, 1]).any():
        raise no_line(" or ".join(each.name for each in species) or "the spectra")
    span = _common_range(members, lines, ranges)
    if species and not anchored and np.ptp(span) > 2 * CLOUD_REACH:
        narrow = [
            s
            for s, r in zip(lines, ranges, strict=True)
            if r[0] < r[1] and not species[s.owner].wings
        ]
        span = np.clip(
            _locate(members, narrow, fluxes, span) + np.array([-1, 1]) * CLOUD_REACH, *span
        )
    return float(span[0]), float(span[1])


def no_line(name: str) -> ValueError:
    """Return the error for a species that no spectrum covers."""
    return ValueError(
        f"no line of {name} falls in any spectrum; check the rest values and the axes' units, "
        "and give redshift= (--redshift) if the source is far"
    )


def cut_windows(
    members: Sequence[Member], species: Sequence[Species], span: tuple[float, float]
) -> list[tuple[list[Seen], np.ndarray]]:
    """Group the transitions that are seen into windows, and mark each window's channels."""
    lines = candidates(members, species)
    ranges = coverage(members, lines)
    windows: list[tuple[list[Seen], np.ndarray]] = []
    for seen, (low, high) in zip(lines, ranges, strict=True):
        inside = members[seen.member].inside
        marks = (
            np.ones(members[seen.member].axis.values.size, bool)
            if inside is None
            else inside.copy()
        )
        if species:
            if high < span[0] or low > span[1]:
                continue
            margin = WINDOW_MARGIN + species[seen.owner].wings * seen.transition.strength / max(
                each.strength for each in species[seen.owner].transitions
            )
            velocities = line_velocities(members, seen)
            marks &= (velocities > span[0] - margin) & (velocities < span[1] + margin)
        joined = [seen]
        for other in [w for w in windows if w[0][0].member == seen.member and (w[1] & marks).any()]:
            windows = [window for window in windows if window is not other]
            joined, marks = other[0] + joined, other[1] | marks
        windows.append((sorted(joined, key=lambda each: -each.transition.rest), marks))
    windows = [window for window in windows if window[1].sum() >= _FEWEST_CHANNELS]
    for owner, each in enumerate(species):
        if not any(seen.owner == owner for group, _ in windows for seen in group):
            raise no_line(each.name)
    if not windows or (not species and len(windows) < len(members)):
        raise ValueError(
            f"too few channels: each spectrum, or its region, needs {_FEWEST_CHANNELS}"
        )
    return sorted(windows, key=lambda window: (window[0][0].member, window[1].argmax()))
