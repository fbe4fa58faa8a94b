"""The profile of an instrument, along one spectral axis."""

from dataclasses import dataclass
from typing import Any

import numpy as np

# A Gaussian profile is summed out to this many stddevs.
GAUSSIAN_REACH = 5.0


@dataclass(frozen=True, eq=False)
class Blur:
    """A profile whose stddev is ``constant + slope * x``, or else ``stddevs`` at ``positions``.

    It is Gaussian, unless ``response`` tabulates it at ``offsets``, which are in those stddevs and
    ascend. An astropy model samples it at ``steps`` points on each side.
    """

    constant: float = 0.0
    slope: float = 0.0
    steps: int = 0
    positions: Any = ()
    stddevs: Any = ()
    offsets: Any = ()
    response: Any = ()

    def stddev(self, x: Any) -> Any:
        """Return the stddev at some positions."""
        if len(self.positions):
            return np.interp(x, self.positions, self.stddevs)
        return np.abs(self.constant + self.slope * x)

    @property
    def is_gaussian(self) -> bool:
        return len(self.offsets) == 0

    @property
    def reach(self) -> float:
        """How far it spreads light, in stddevs."""
        return GAUSSIAN_REACH if self.is_gaussian else float(np.abs(self.offsets).max())

    @property
    def nodes(self) -> np.ndarray:
        return np.linspace(-self.reach, self.reach, 2 * self.steps + 1)

    def weights(self, nodes: np.ndarray) -> np.ndarray:
        """Return how much of the light that belongs so many stddevs from a place lands on it."""
        if self.is_gaussian:
            return np.exp(-0.5 * nodes**2)
        return np.interp(-nodes, self.offsets, self.response, 0, 0)
