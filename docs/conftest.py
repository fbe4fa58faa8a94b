import os
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

# The files of examples.rst, and where the folder of real data has them.
REAL = {
    "AGBT05B_047_01.getps.acs.fits": "spectra/gbt_ngc5291_sdfits.fits",
    "n2hp_opha_example.fits": "lines/n2hp_opha_example.fits",
    "spec-0266-51602-0107.fits": "optical/spec-0266-51602-0107.fits",
}


@pytest.fixture(autouse=True)
def scratch_folder(request, tmp_path, monkeypatch):
    """Let the examples write files and open figures."""
    if request.path.name == "examples.rst":
        if not (folder := os.environ.get("SPECUTILS_AGD_DATA")):
            pytest.skip("SPECUTILS_AGD_DATA is not set")
        for name, source in REAL.items():
            (tmp_path / name).symlink_to(Path(folder, source).resolve())
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")
