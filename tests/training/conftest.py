import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable

from specutils_agd import simulate


@pytest.fixture(scope="session")
def velocity():
    return np.linspace(-30, 30, 241) * u.km / u.s


@pytest.fixture
def catalog():
    """Four clear lines that do not overlap."""
    return QTable(
        {
            "amplitude": [1.0, 2.0, 3.0, 1.5] * u.K,
            "mean": [-18.0, -6.0, 6.0, 18.0] * u.km / u.s,
            "stddev": [0.8, 1.5, 1.0, 2.0] * u.km / u.s,
        }
    )


@pytest.fixture
def known(velocity, catalog):
    return simulate(velocity, catalog, 10, noise=0.05 * u.K, n_components=(2, 4), seed=0)
