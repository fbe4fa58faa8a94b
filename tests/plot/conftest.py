import matplotlib.pyplot as plt
import pytest


@pytest.fixture(autouse=True)
def _close_figures():
    plt.close("all")  # some tests count the figures, and other folders may leave theirs open
    yield
    plt.close("all")
