"""Choose the rows of a catalogue that each simulated spectrum holds."""

from collections.abc import Callable
from typing import Any

import numpy as np
from astropy.table import Table

from .._settings import check_integer
from .catalogs import owners


def _check_range(n_components: Any, available: int) -> tuple[int, int]:
    if np.shape(n_components) not in ((), (2,)):
        raise ValueError(f"n_components must be a number, a pair or None, not {n_components}")
    low, high = np.broadcast_to(n_components, 2).tolist()
    low = check_integer("n_components", low, 0)
    high = check_integer("the upper end of n_components", high, low)
    if low > available:
        raise ValueError(
            f"catalog has {available} usable component(s), and a spectrum needs {low}; "
            "lower n_components"
        )
    return low, min(high, available)


def row_sampler(
    table: Table, usable: np.ndarray, means: np.ndarray, n_components: Any, rng: np.random.Generator
) -> Callable[[], np.ndarray]:
    """Return a function that draws some of the ``usable`` rows, in the order of their means."""
    if n_components is None:
        index = owners(table, "catalog")
        owner = np.zeros(usable.size) if index is None else index[usable]
        choices = np.unique(owner)
    else:
        low, high = _check_range(n_components, usable.size)

    def draw() -> np.ndarray:
        if n_components is None:
            drawn = usable[owner == rng.choice(choices)]
        else:
            drawn = rng.choice(usable, rng.integers(low, high + 1), replace=False)
        return drawn[np.argsort(means[drawn])]

    return draw
