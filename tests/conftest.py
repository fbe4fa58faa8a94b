import os
from pathlib import Path

import matplotlib.pyplot as plt
import pytest


@pytest.fixture(autouse=True)
def _close_figures():
    plt.close("all")  # some tests count the figures, and the manual's examples leave theirs open
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real spectra and cubes, which is not part of the project."""
    folder = os.environ.get("SPECUTILS_AGD_DATA")
    if not folder:
        pytest.skip("SPECUTILS_AGD_DATA is not set")
    return Path(folder)
