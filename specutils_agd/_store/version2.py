"""The line model of files of formats 1 and 2, which keep the numbers that they had."""

from dataclasses import replace

import astropy.units as u
import numpy as np

from .._inputs.frames import KMS, LIGHT
from .._inputs.placement import Placement
from .._inputs.resolution import place_instrument
from .._inputs.spectra import Spectra
from .._models import multiplets
from .._models.instruments import Blur
from .._models.shapes import Shape
from .._solver.solution import Solution
from .._solver.solver import Solver

_NEBULAR_LINES = 13


def _multiplet(given: multiplets.Multiplet | str) -> multiplets.Multiplet:
    if given != "nebular":
        return multiplets.find_multiplet(given)
    record, size = multiplets.to_record(multiplets.find_multiplet(given)), _NEBULAR_LINES
    record |= {key: record[key][:size] for key in ("strengths", "names")}
    record |= {"rest": [record["rest"][0][:size], record["rest"][1]]}
    return multiplets.from_record(record | {"typical": [row[:size] for row in record["typical"]]})


class Version2Solver(Solver):
    """A `Solver` whose components mean what they did in those files."""

    version = 2

    def _place_lines(self) -> tuple[Placement | None, Shape]:
        settings, x = self.settings, self.axis.values
        if settings.multiplet is None:
            return super()._place_lines()
        # Strengths were ratios of areas, whatever the flux's unit.
        placement = Placement(_multiplet(settings.multiplet), replace(self.axis, density=None))
        shape = placement.shape(settings.profile, settings.absorption)
        # Natural wings were those at the middle of the band, as they are about a far origin.
        middle = float(x.min() + x.max()) / 2
        origin = middle - 1e12 * abs(middle - shape.origin)
        return placement, replace(shape, wings=1e-12 * shape.wings / shape.stretches, origin=origin)

    def _place_instrument(self) -> Blur:
        # A resolving power was the same number of km/s all along a velocity axis.
        width = self.settings.resolution
        plain = not isinstance(width, u.Quantity) and self.axis.scale.is_velocity
        return place_instrument(LIGHT / width * KMS if plain else width, self._framed)

    def speeds(self, positions: np.ndarray) -> np.ndarray:
        # A plain line's width was in the axis's convention, not in the source's frame.
        if self.placement is None:
            return self.axis.scale.velocities(positions)[1]
        return super().speeds(positions)

    def _has_even_noise(self, spectrum: Spectra, solution: Solution) -> bool:
        return False  # the files do not say
