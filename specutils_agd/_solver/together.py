"""The solver of several spectra of one source, whose channels lie end to end."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import astropy.units as u
import numpy as np

from .._inputs.axis import Axis, make_grid
from .._inputs.frames import KMS, LIGHT
from .._inputs.resolution import place_instrument
from .._inputs.windows import (
    WINDOW_MARGIN,
    Member,
    coverage,
    cut_windows,
    line_velocities,
    stretch_of,
)
from .._kernels import layout
from .._models.instruments import Blur
from .._models.profiles import FWHM_PER_STDDEV
from .._models.species_tables import Species
from .bands import Band, Channels
from .calls import BandSolver, Setup
from .clouds import CloudShape, shifts
from .encoding import Coding, line_table, parameter_table, search_settings
from .solver import check_widths, width_limits


def _blur_in_velocity(member: Member, velocities: np.ndarray, marks: np.ndarray) -> Blur | None:
    """Place the instrument on a spectrum's own axis, and carry it over to a window's velocities."""
    if member.settings.resolution is None:
        return None
    blur, x = place_instrument(member.settings.resolution, member.axis), member.axis.values[marks]
    order, slopes = np.argsort(velocities[marks]), np.gradient(velocities[marks], x)
    stddevs = blur.stddev(x) * abs(slopes)
    blur = replace(blur, positions=velocities[marks][order], stddevs=stddevs[order])
    if blur.is_gaussian or slopes[0] > 0:
        return blur
    return replace(blur, offsets=-blur.offsets[::-1], response=blur.response[::-1])


class TogetherSolver(BandSolver):
    """Clouds between the velocities ``span``, in some spectra. Each window is a band.

    Every band is on km/s about its first transition, and a component's mean is its velocity.
    """

    shape: CloudShape
    inside: np.ndarray
    span: tuple[float, float]
    position_unit = KMS

    def __init__(
        self, members: Sequence[Member], species: Sequence[Species], span: tuple[float, float]
    ) -> None:
        self.members, self.species, self.span = tuple(members), tuple(species), span
        self.settings, windows = members[0].settings, cut_windows(members, species, span)
        ends = np.cumsum([0, *(member.axis.values.size for member in members)])
        self.slices = [slice(*pair) for pair in pairwise(ends.tolist())]
        self.axis, self.inside = Axis(np.arange(float(ends[-1])), u.pix), np.zeros(ends[-1], bool)
        self.shape = CloudShape(members, species, [seen for group, _ in windows for seen in group])
        self.homes = [b for b, (group, _) in enumerate(windows) for _ in group]
        self.references = [group[0] for group, _ in windows]
        bands, self.reaches = [], []
        for seen, (_, marks) in zip(self.references, windows, strict=True):
            member, own = members[seen.member], self.slices[seen.member]
            velocities = line_velocities(members, seen)
            self.inside[own] |= marks
            grid = make_grid(Axis(velocities, KMS), marks)
            blur = _blur_in_velocity(member, velocities, marks)
            bands.append(Band(grid, member.settings, own, blur, None, member.scale, member.stated))
            self.reaches.append((grid.source, velocities[grid.source]))
        self._coverage = coverage(self.members, self.shape.lines)
        # At the very end of the windows, any other line there could pass for a cloud.
        reach = min(0.2 * (span[1] - span[0]), WINDOW_MARGIN / 2) if species else np.inf
        low, high = self._coverage.min(), self._coverage.max()
        self.band = max(low, span[0] - reach), min(high, span[1] + reach)
        self.channels = Channels(bands, int(ends[-1]))
        self.coding = Coding(self.shape, span[0], min(band.grid.step for band in bands))
        self.setup = self.make_setup()

    def __reduce__(self) -> tuple[object, ...]:
        members = [replace(member, axis=replace(member.axis)) for member in self.members]
        return TogetherSolver, (members, self.species, self.span)

    def strength_unit(self, unit: u.UnitBase) -> u.UnitBase:
        """Return the unit of the amplitudes."""
        return u.K if self.shape.temperatures else u.one

    def shows(self, velocities: np.ndarray) -> np.ndarray:
        """Return (clouds, transitions): whether each is in its spectrum at each velocity."""
        low, high = self._coverage.T
        return (velocities[:, None] >= low) & (velocities[:, None] <= high)

    def covers(self, velocities: np.ndarray) -> np.ndarray:
        """Return (clouds, names): whether a name has a line in its spectrum at each velocity."""
        owners = self.shape.owners[:, None] == np.arange(len(self.shape.names))
        return self.shows(velocities) @ owners

    def _lines(self) -> np.ndarray:
        shape, coding, parts = self.shape, self.coding, []
        for g, (seen, b) in enumerate(zip(shape.lines, self.homes, strict=True)):
            reference = self.references[b].transition.rest / stretch_of(self.members)
            offsets, stretches = shifts(seen.rest / reference, shape.convention).T
            own = stretches * coding.step / self.channels.bands[b].grid.step
            columns = {
                layout.BAND: b,
                layout.TRANSITION: g,
                layout.NAME: seen.owner,
                layout.OFFSET: self.channels.position(b, offsets + stretches * coding.origin),
                layout.STRETCH: own,
                layout.SHARE: shape.shares[g] * seen.shares,
                layout.DAMPING: own * seen.transition.damping / (4 * np.pi * seen.transition.rest),
            }
            parts.append(
                {name: np.broadcast_to(values, own.shape) for name, values in columns.items()}
            )
        joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return line_table(joined, (sum(self.span) / 2 - coding.origin) / coding.step)

    def _widths(self) -> tuple[float, float]:
        """Return the limits on the stddev, in the kernels' unit."""
        axis, span = Axis(np.array(self.band), KMS), (self.band[1] - self.band[0]) / FWHM_PER_STDDEV
        least, most = width_limits(self.settings, axis, False)[0] / self.coding.step
        if least or most:
            check_widths(
                least,
                most or span / self.coding.step,
                FWHM_PER_STDDEV * span / self.coding.step,
                KMS,
            )
        return least, most or span / self.coding.step

    def make_setup(self, bare: bool = False) -> Setup:
        shape, coding, settings = self.shape, self.coding, self.settings
        vector, free = search_settings(settings, shape), not self.species
        both = any(member.settings.sign == "both" for member in self.members)
        vector[layout.BOTH_SIGNS], vector[layout.ONE_SIGN_EXPECTED] = both and free, not both
        vector[layout.OTHER_LINES] = not free
        vector[layout.STRENGTHS] = layout.THERMAL if shape.temperatures else layout.THIN
        origin = LIGHT if shape.convention == "radio" else -LIGHT
        vector[layout.SOURCE_ORIGIN] = (origin - coding.origin) / coding.step
        means = (np.array(self.band) - coding.origin) / coding.step
        table = parameter_table(shape, settings.absorption, means, self._widths())
        table[3 : 3 + shape.temperatures] = shape.temperature_rows()
        if shape.has_ratios:
            table[-len(shape.names) :, layout.USUAL :] = shape.typical_heights()
            table[-len(shape.names) :, layout.LOWEST] = -1.0 * (both and free)
        sampled = settings.absorption or shape.temperatures > 0 or shape.profile != "gaussian"
        channels, taps, vector[layout.PHASES] = self.channels.instrument(sampled)
        bands = self.channels.band_table(bare=bare)
        return vector, channels, bands, taps, self._lines(), table, shape.curves()
