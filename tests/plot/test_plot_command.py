"""What ``plot`` and ``view`` take, and what they refuse."""

import importlib
import sys

import pytest
from numpy.testing import assert_allclose
from synthetic import cube, cube_values, observed, spectrum

from specutils_agd import decompose, decompose_cube, decompose_together
from specutils_agd._cli import main


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    decompose(spectrum()).write(folder / "one.fits")
    decompose_cube(cube(cube_values((2, 2)))).write(folder / "cube.fits")
    decompose_together([spectrum(), spectrum(observed(seed=1))]).write(folder / "pair.fits")
    return folder


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ("plot one.fits --pixel 0 0 -o a.png", "leave out --pixel"),
        ("plot cube.fits --pixel 5 0 -o a.png", "--pixel is not in the cube"),
        ("plot cube.fits --guesses -o a.png", "need one spectrum"),
        ("plot cube.fits --range 1 9 -o a.png", "--range needs one spectrum"),
        ("view one.fits", "draw it with 'plot'"),
    ],
)
def test_an_option_that_does_not_suit_the_result_is_refused(
    folder, monkeypatch, capsys, words, reason
):
    monkeypatch.chdir(folder)
    assert main(words.split()) == 1
    assert reason in capsys.readouterr().err


@pytest.mark.parametrize("name", ["one.fits", "pair.fits"])
def test_a_range_is_in_the_unit_of_the_figures_axis(folder, monkeypatch, name):
    figures = []
    monkeypatch.chdir(folder)
    monkeypatch.setattr(
        "specutils_agd._plot.common.deliver_figure", lambda figure, *_: figures.append(figure)
    )
    assert main(f"plot {name} --range -15 3 -o a.png".split()) == 0
    assert_allclose(figures[0].axes[0].get_xlim(), [-15, 3])


def test_without_matplotlib_the_error_says_what_to_install(monkeypatch):
    package = importlib.import_module("specutils_agd._plot")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        importlib.reload(package)
