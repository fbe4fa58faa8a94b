"""The parameters that a cloud has in all of its spectra, and the quantities that they stand for.

The amplitude is the height that the brightest of its names would have if it were thin. A name is a
species, or a spectrum whose amplitudes are free.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np

from .._inputs.frames import KMS, LIGHT, doppler_slope, doppler_velocity
from .._inputs.placement import CROSS_SECTION
from .._inputs.windows import Member, Seen, common_convention, stretch_of
from .._kernels import layout
from .._models.excitation import background, contrast, depth_per_column, metastable_share
from .._models.profiles import line_area, line_shape
from .._models.shapes import derivatives
from .._models.species_tables import Species
from .solution import PARAMETERS

# For ln(excitation temperature less the background) and ln(kinetic temperature): the limits, and
# the centre and scatter of a broad prior, in kelvin. They are a judgement of what molecular clouds
# have.
_EXCITATION = {"ammonia": (0.05, 100.0, 4.0, 1.5), "linear rotor": (0.1, 300.0, 12.0, 1.5)}
_KINETIC = (5.0, 1000.0, 15.0, 0.7)
_CURVE_INTERVALS = 48
# The scatter, in ln, of a name's strength about its typical one.
_SCATTER = 1.2
COLUMN = u.cm**-2


class CloudShape:
    """What `Shape` is to one spectrum, for clouds seen in the transitions ``lines``.

    ``areas`` are the names' column densities, or if they are free their areas over km/s.
    """

    opacity = False

    def __init__(
        self, members: Sequence[Member], species: Sequence[Species], lines: Sequence[Seen]
    ) -> None:
        self.members, self.species, self.lines = members, species, lines
        self.model = species[0].model if species else "free"
        self.convention = common_convention(members)
        self.profile = "damped" if self.model == "ion" else members[0].settings.profile
        self.names = tuple(each.name for each in species) or tuple(str(m.key) for m in members)
        self.has_ratios = len(self.names) > 1
        self.temperatures = {"ammonia": 2, "linear rotor": 1}.get(self.model, 0)
        self.parameter_names = (
            *PARAMETERS,
            *("lorentz_fwhm",) * (self.profile == "voigt"),
            *("log_excitation", "log_kinetic")[: self.temperatures],
            *(f"ratio_{name}" for name in self.names if self.has_ratios),
        )
        self.area_names = ("area", *(f"area_{name}" for name in self.names))
        self.background = background(species[0]) if species else 0.0
        self.owners = np.array([seen.owner for seen in lines])

    def transition_name(self, g: int) -> str:
        """Return the name of a transition, after that of any species."""
        seen = self.lines[g]
        species = f"{self.species[seen.owner].name} " if self.species else ""
        return species + seen.transition.name

    def _by_name(self, values: np.ndarray, how: Any) -> np.ndarray:
        return np.stack(
            [how(values[..., self.owners == j], axis=-1) for j in range(len(self.names))], -1
        )

    def _contrast(self, seen: Seen, kelvin: np.ndarray) -> np.ndarray:
        return contrast(self.species[seen.owner], seen.transition, kelvin)

    def _thin(self, log_excitation: np.ndarray) -> np.ndarray:
        """Return (values, transitions): the area that a unit column has where it is thin."""
        if self.model == "ion":
            each = [
                CROSS_SECTION * s.transition.strength * LIGHT / s.transition.rest
                for s in self.lines
            ]
            return np.tile(each, (log_excitation.size, 1))
        kelvin = self.background + np.exp(log_excitation)
        return np.column_stack(
            [
                depth_per_column(self.species[s.owner], s.transition, kelvin)
                * self._contrast(s, kelvin)
                for s in self.lines
            ]
        )

    def _populations(self, log_kinetic: np.ndarray) -> np.ndarray:
        if self.model != "ammonia":
            return np.ones((log_kinetic.size, len(self.lines)))
        return np.column_stack(
            [metastable_share(s.transition, np.exp(log_kinetic)) for s in self.lines]
        )

    def _relative(self, values: np.ndarray, how: Any = None) -> np.ndarray:
        """Divide each transition's values by the largest, or the norm, of its name's."""
        norms = self._norms(values) if how is None else self._by_name(values, how)
        return values / norms[..., self.owners]

    def _norms(self, values: np.ndarray) -> np.ndarray:
        return self._by_name(values, np.max if self.model == "ion" else np.linalg.norm)

    @cached_property
    def shares(self) -> np.ndarray:
        """Each transition's height for a name of unit height, apart from the temperatures."""
        return (
            self._relative(self._thin(np.zeros(1)))[0]
            if self.model == "ion"
            else np.ones(len(self.lines))
        )

    def temperature_rows(self) -> np.ndarray:
        """Return the kernels' rows for the temperatures."""
        rows = np.array([_EXCITATION.get(self.model, _KINETIC), _KINETIC])[: self.temperatures]
        return np.column_stack([np.log(rows[:, :3]), rows[:, 3]])

    def curves(self) -> np.ndarray:
        """Tabulate, for the kernels, how each transition's strength follows the temperatures."""
        if not self.temperatures:
            return np.empty((0, 0))
        places = np.arange(-1, _CURVE_INTERVALS + 2) / _CURVE_INTERVALS
        nodes = [low + (high - low) * places for low, high, *_ in self.temperature_rows()]
        kelvin = self.background + np.exp(nodes[0])
        curves: dict[int, Any] = {
            layout.BRIGHTNESS_CURVE: self._relative(self._thin(nodes[0])).T,
            layout.POPULATION_CURVE: self._relative(self._populations(nodes[-1]), np.max).T,
            layout.CONTRAST_CURVE: [self._contrast(seen, kelvin) for seen in self.lines],
        }
        return (
            np.log(np.stack([curves[row] for row in range(3)], 1)).reshape(-1, places.size).copy()
        )

    def typical_heights(self) -> np.ndarray:
        """Return (names, 2): the centre of the prior on each name's height, and its scatter."""
        heights, scatter = np.ones(len(self.names)), _SCATTER
        if (
            self.species
            and np.isfinite(logs := [each.log_abundance for each in self.species]).all()
        ):
            heights = 10.0 ** np.array(logs) * self._norms(self._thin(np.full(1, 2.0)))[0]
        elif self.species:
            scatter *= 2
        return np.column_stack([heights / heights.max(), np.full(heights.size, scatter)])

    def heights(self, params: np.ndarray) -> np.ndarray:
        """Return (components, names): the thin height of each name."""
        return params[:, [0]] * (params[:, -len(self.names) :] if self.has_ratios else 1)

    def _factors(self, params: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._thin(params[:, min(3, params.shape[1] - 1)]), self._populations(
            params[:, 2 + self.temperatures]
        )

    def areas(self, params: np.ndarray) -> np.ndarray:
        """Return (components, `area_names`)."""
        wing = params[:, 3] if self.profile == "voigt" else 0
        width = line_area(self.profile, params[:, 2], wing) / doppler_slope(
            params[:, 1], self.convention
        )
        each = self.heights(params) * width[:, None]
        if self.species:
            thin, populations = self._factors(params)
            each = each / (self._norms(thin) * self._by_name(populations, np.max))
        else:
            each = each * [
                s.shares.sum() / m.scale for s, m in zip(self.lines, self.members, strict=True)
            ]
        return np.column_stack([each.sum(axis=1), each])

    def area_slopes(self, params: np.ndarray) -> np.ndarray:
        """Return the derivatives (components, `area_names`, P) of `areas`."""
        return derivatives(self.areas, params)[1]

    def area_units(self) -> list[u.UnitBase]:
        """Return the unit of each name's."""
        if self.species:
            return [COLUMN] * len(self.names)
        return [(u.one if m.settings.absorption else m.unit) * KMS for m in self.members]

    def profile_of(self, params: np.ndarray, g: int, velocities: np.ndarray) -> np.ndarray:
        """Return (components, velocities): transition ``g`` before any instrument.

        That is an optical depth in absorption, and else in the unit of its spectrum.
        """
        seen, (mean, stddev) = self.lines[g], params[:, 1:3, None].transpose(1, 0, 2)
        member = self.members[seen.member]
        pattern = np.zeros(np.broadcast_shapes(mean.shape, velocities.shape))
        natural = seen.transition.damping / (2 * np.pi * seen.transition.rest) * LIGHT
        wing = (
            params[:, [3]]
            if self.profile == "voigt"
            else natural * doppler_slope(mean, self.convention)
        )
        ratios = seen.rest * stretch_of(self.members) / seen.transition.rest
        for (offset, stretch), share in zip(
            shifts(ratios, self.convention), seen.shares, strict=True
        ):
            pattern += share * line_shape(
                self.profile, (velocities - offset) / stretch - mean, stddev, wing
            )
        height = self.shares[g] * self.heights(params)[:, [seen.owner]]
        if not self.temperatures:
            return height * pattern / (1 if member.settings.absorption else member.scale)
        thin, populations = self._factors(params)
        thin = self._relative(thin)[:, [g]]
        populations = self._relative(populations, np.max)[:, [g]]
        thick = self._contrast(seen, self.background + np.exp(params[:, [3]]))
        return -thick * np.expm1(-height * thin * populations * pattern / thick) / member.scale


def shifts(ratios: np.ndarray, convention: str) -> np.ndarray:
    """Return (lines, 2): the offsets and stretches of lines at ``ratios`` times a frequency."""
    stretches = ratios if convention == "radio" else 1 / ratios
    return np.column_stack([doppler_velocity(ratios, convention), stretches])
