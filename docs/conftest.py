import os

import latex
import matplotlib.pyplot as plt
import pytest


@pytest.fixture(autouse=True)
def scratch_folder(request, tmp_path, monkeypatch):
    """Let the examples write files and open figures, and keep them off the network.

    Any table that they write for a paper must compile.
    """
    if request.path.parent.name == "tutorials" and not os.environ.get("SPECUTILS_AGD_DATA"):
        pytest.skip("SPECUTILS_AGD_DATA is not set")
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")
    for table in tmp_path.glob("*.tex"):
        assert latex.faults(table) == [], table.name
